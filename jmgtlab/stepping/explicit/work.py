"""Laying out a problem, term by term, for the step's kernel. Time is counted in steps."""

import numpy as np

from jmgtlab.fem.fractional_memory import starting_rates
from jmgtlab.fem.nodal import Nodal
from jmgtlab.fem.problem import Problem
from jmgtlab.kernels import state
from jmgtlab.kernels.lanes import ROW_BYTES
from jmgtlab.kernels.relaxation import Relaxations
from jmgtlab.kernels.state import Coefficients, Constants, Fields, Work
from jmgtlab.kernels.stiffness import Stiffness
from jmgtlab.stepping.explicit import backward_difference, capturing
from jmgtlab.stepping.explicit.active_cells import SILENCE, ready
from jmgtlab.stepping.explicit.batches import Batches
from jmgtlab.stepping.explicit.drive_terms import DriveTerms
from jmgtlab.stepping.explicit.local_steps import Turns
from jmgtlab.stepping.explicit.operators import Operators
from jmgtlab.stepping.explicit.stability import NEGLIGIBLE_VISCOSITY
from jmgtlab.stepping.explicit.start import Start
from jmgtlab.stepping.explicit.threads import thread_count

# Folding a uniform B into A saves a third of the work, and shifts the reported energy by (ω b/c²)² of itself.
_FOLD_BELOW = 0.2
# A step works on about 16 fields.
_BLOCK_BYTES = 8_000_000
# A thread takes up to four batches at once, and fewer if they have more nodes than this together.
_CHUNK_NODES = 500
# A spare lane's damping margin.
_NO_LIMIT = 1e30


def viscous_form(problem: Problem, operators: Operators, dt: float) -> Stiffness | None:
    """Return B's tables, or None if B is folded into A."""
    uniform = problem.uniform_viscous_time
    foldable = NEGLIGIBLE_VISCOSITY if uniform is None else _FOLD_BELOW
    largest = max(map(abs, problem.viscous_times)) if uniform is None else abs(uniform)
    return None if largest <= foldable * dt else operators.viscous(problem.viscous_time)


def _coefficients(problem: Problem, operators: Operators, dt: float, folded: bool) -> Coefficients:
    space, k, batches, sigma = problem.space, problem.frozen_k, operators.batches, operators.layer_damping
    # The guards read k u from the frozen k, by one share for each cell.
    frozen = space.frozen.copy()
    frozen[space.frozen_share.varied] = space.frozen_share.values.mean(axis=1)
    return Coefficients(
        k=batches.coefficient(Nodal.of(k)),
        frozen=batches.pack(frozen),
        folded=batches.pack(problem.viscous_time.by_cell / dt * folded),
        outflow_ratio=batches.pack(space.outflow_ratio),
        margin=batches.pack(np.column_stack(problem.damping_margin), spare=_NO_LIMIT),
        layer=batches.coefficient(Nodal.uniform(0 * space.c) if sigma is None else sigma.times(dt)),
    )


def _relaxations(problem: Problem, batches: Batches, dt: float, z: np.ndarray) -> Relaxations:
    strengths = problem.relaxation_strengths
    s = batches.rows(batches.count, strengths.by_cell.shape[1], batches.nodes)
    if problem.ranks.max(z.any()):
        s[:] = batches.pack(z)[:, None]
    if np.any(rates := starting_rates(problem)):
        s -= batches.pack(problem.relaxation_times[: len(z), :, None] * rates)
    shares = batches.pack(dt / (dt + 2 * problem.relaxation_times))
    acts = strengths.by_cell != 0
    acts[strengths.varied] = strengths.values.any(axis=2)
    terms = (acts * np.arange(1, 1 + acts.shape[1])).max(axis=1, initial=0)
    return Relaxations(batches.most(terms), batches.coefficient(strengths), shares, s)


def _fields(problem: Problem, batches: Batches, start: Start, dt: float) -> Fields:
    main, outflow = batches.rows(batches.count, state.MAIN_FIELDS, batches.nodes), batches.zeros()
    oldest = batches.zeros() if problem.tau else batches.rows(0, 0)
    if not start.is_silent:
        main[:, [state.U, state.HIGH, state.LOW]] = batches.pack(start.u)[:, None]
        main[:, state.U + 2], main[:, state.U + 1] = (batches.pack(start.earlier_u(steps)) for steps in (1, 2))
        if problem.tau:
            oldest = batches.pack(backward_difference.rate_weights(problem.tau / dt)[4] * start.earlier_u(3))
        main[:, state.W], main[:, state.V] = batches.pack(start.w), batches.pack(start.v)
        z_t = start.v - problem.frozen_k * start.u * start.rate
        outflow = batches.pack(z_t * (1 + problem.space.outflow_ratio[: len(z_t), None]) / 2)
    return Fields(main, oldest, outflow, batches.zeros())


def lay_out(
    problem: Problem,
    operators: Operators,
    viscous: Stiffness | None,
    turns: Turns,
    drive: DriveTerms,
    start: Start,
    shocks: capturing.Shocks,
    damping: np.ndarray,
) -> Work:
    """Return the kernel's state at step 0, with the traces of the initial data written."""
    batches, dt, unit, folded = operators.batches, turns.dt, operators.units.time, viscous is None
    coefficients = _coefficients(problem, operators, dt, folded)
    relaxations = _relaxations(problem, batches, dt, start.z)
    elastic = operators.with_room(operators.elastic, copies=2)
    viscous = viscous and operators.with_room(viscous, copies=1)
    boundary = operators.boundary(dt)
    local = turns.for_kernel(elastic, boundary)
    if not start.is_silent:
        rate = batches.pack(start.rate)
        operators.write_traces(elastic, batches.pack(start.z) + coefficients.folded[:, None] * rate)
        if viscous is not None:
            operators.write_traces(viscous, rate)
    chunk = int(np.clip(_CHUNK_NODES // batches.nodes, 1, 4))

    scratch_rows = (state.FREE + relaxations.s.shape[1]) * batches.nodes + operators.spare_rows
    return Work(
        constants=Constants(
            viscous=not folded,
            tau=float(problem.tau / dt),
            rate=tuple(backward_difference.rate_weights(problem.tau / dt).tolist()),
            crossing=float(problem.crossing_time / dt),
            silence=SILENCE[batches.dtype],
            block=max(_BLOCK_BYTES // (16 * batches.nodes * ROW_BYTES), 16 * chunk),
            chunk=chunk,
            nonlinear=not problem.is_linear,
            capturing=problem.captures_shocks,
            least_discriminant=0.0 if problem.case.numerics.guards else -np.inf,
        ),
        mass=operators.mass,
        elastic=elastic,
        viscous=viscous or elastic,
        local=local,
        coefficients=coefficients,
        relaxations=relaxations,
        loads=drive.predicting.arrays,
        correcting_loads=drive.correcting.arrays,
        absorbing=boundary,
        shocks=shocks,
        damper=capturing.damper_tables(operators, dt * damping, problem.captures_shocks),
        fields=_fields(problem, batches, start, dt),
        scales=batches.spread(-((dt / unit) ** 2), dt / unit),
        clock=np.zeros(3, dtype=np.int64),
        # Several ranks wake their batches `together`, so their kernels wake none.
        reach=np.minimum(operators.waking.reach, len(operators.waking.reach)) * (problem.ranks.size == 1),
        ready=ready(batches),
        swept=np.zeros(len(local.scales) + 1, dtype=np.int64),
        summary=np.zeros((batches.count, state.WORK + 1)),
        totals=np.append(np.zeros(state.NEXT_PEAK), np.abs(start.u).max(initial=0)),
        scratch=batches.rows(thread_count(problem.space), scratch_rows + 8),
    )
