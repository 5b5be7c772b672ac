"""Where a run departs from what its case states, and where what it states cannot give a right answer."""

import math
from collections.abc import Iterator

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.extensions import has_curved_cells
from jmgtlab.case.media.attenuation import law_of
from jmgtlab.case.media.tissues import TISSUES
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.disc import Disc
from jmgtlab.fem.problem import Problem
from jmgtlab.meshing.sizes import curve_degree
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.solver.schemes import Plan
from jmgtlab.stepping.stepper import Stepper
from jmgtlab.syntax.units import pretty

# Ringing above this share of u_t or of u_tt, in the mean square, spoils that field where it is recorded.
_RINGING = 0.003
# Ringing above this share of u_t reaches u through the nonlinearity.
_RINGING_IN_U = 0.05
# The mesh's errors can be multiplied by this, and still be small.
_MOST_GAIN = 1e3
# Round-off in the rate is a random walk, so the mean of u moves as steps^1.5. This factor was measured on pulses.
_DRIFT_IN_SINGLE, _MOST_DRIFT = 4e-11, 0.02


def adjustments(problem: Problem, plan: Plan) -> list[str]:
    """Return a sentence for each stated value that the run did not use as it stands."""
    numerics, found = problem.case.numerics, []
    if numerics.dt and not math.isclose(numerics.dt, plan.dt, rel_tol=1e-9):
        found.append(f"The step is {pretty(plan.dt, 's', 6)}, so that it divides t_end.")
    if numerics.penalty is not None and (raised := _raised_penalty(problem, plan)):
        found.append(raised)
    if numerics.local_steps and plan.local is None:
        found.append("No local steps were taken, since none would lengthen this run's step.")
    if problem.is_manufactured and problem.labels.has_walls:
        found.append("The rigid walls take the flux g_N of the exact solution.")
    if flattened := _flattened_curves(problem):
        found.append(flattened)
    return [*found, *replaced_exponents(problem.case)]


def replaced_exponents(case: Case) -> Iterator[str]:
    """Yield a sentence for each table whose plain attenuation drops the exponent of the tissue beside it."""
    for number, table in enumerate((case.medium, *case.regions)):
        law = TISSUES[table.tissue].get("attenuation") if table.tissue else None
        exponent = law_of(law)[1] if law else 2
        is_plain = table.attenuation and not isinstance(table.attenuation, str)
        if is_plain and exponent != 2 and not (table.attenuation_exponent or getattr(table, "ct", None)):
            yield (
                f"The attenuation of {f'regions.{number - 1}' if number else 'the medium'} grows as the square of the "
                f"frequency. The exponent of {table.tissue} would be attenuation_exponent = {exponent:g}."
            )


def _flattened_curves(problem: Problem) -> str:
    """Return a sentence that says why the cells lost some of their curves, or an empty string if they did not."""
    case, whole = problem.case, problem.domain.whole
    stated, degree = getattr(case.geometry, "curved", False), curve_degree(case)
    if stated is False:
        return ""
    order = problem.ranks.agreed(lambda: whole.file_order if whole else 1)
    if order > 1 and not has_curved_cells(case):
        return "The mesh file's curved cells were used with straight sides. Set geometry.curved = true to keep them."
    if order > degree:
        return f"The mesh file's curves of order {order} were used at order q = {degree}. Raise q to keep them whole."
    if degree == 1 and isinstance(case.geometry, Disc):
        return "The disc's cells are straight, since their curves are of degree q = 1. Raise q to curve them."
    return ""


def _raised_penalty(problem: Problem, plan: Plan) -> str:
    """Return a sentence that says how far the stated penalty was raised, or an empty string if it was not."""
    cells, most = problem.space.raised_penalties(plan.penalty, problem.case.numerics.face_size)
    if not cells:
        return ""
    return (
        f"The stated penalty was raised in {cells:,} of {problem.domain.total:,} cells, by up to {most:.3g} times, "
        "to keep the method stable."
    )


def _short_wave_growth(problem: Problem) -> float:
    """Return the rate −b/(2τ(b + τc²)) at which a negative b amplifies the shortest waves."""
    viscous_time, tau = min(problem.viscous_times), problem.tau
    return -viscous_time / (2 * tau * (viscous_time + tau)) if viscous_time < 0 else 0.0


def stated_findings(problem: Problem, plan: Plan) -> Iterator[Finding]:
    if isinstance(problem.case.numerics.penalty, float) and (raised := _raised_penalty(problem, plan)):
        yield Finding(Kind.RAISED_PENALTY, raised, "State a larger one, or run it as it is with guards = false.")
    if (nepers := _short_wave_growth(problem) * problem.case.numerics.end) > math.log(_MOST_GAIN):
        yield Finding(
            Kind.ROUND_OFF,
            f"With this negative b, short waves grow by a factor of 1e{nepers / math.log(10):.0f} in the run. So do "
            "the mesh's errors, and they may swamp the result.",
            "End sooner, or take b nearer to 0. Another mesh shows whether the result holds.",
        )
    drift = _DRIFT_IN_SINGLE * plan.steps**1.5 * (derived.precision(problem.case) == "single")
    if drift > _MOST_DRIFT and derived.is_closed(problem.case) and not problem.space.has_released_faces:
        yield Finding(
            Kind.ROUND_OFF,
            f"Between rigid walls, single precision lets the mean pressure wander: over {plan.steps:,} steps, by up to "
            f"{min(drift, 1):.0%} of the amplitude.",
            'Set precision = "double".',
        )


def ringing_findings(problem: Problem, stepper: Stepper, energies: np.ndarray) -> Iterator[Finding]:
    """Yield a finding if u_t or u_tt rings from step to step by enough to spoil the result.

    The paper's scheme never damps an initial layer that is much shorter than its step.
    """
    case, largest_energy = problem.case, energies.max(initial=0)
    if stepper.ringing is None or problem.is_manufactured or not largest_energy > 0:
        return
    shares = {"u_t": stepper.ringing.rate / math.sqrt(2 * largest_energy), "u_tt": stepper.ringing.acceleration_share}
    shown = {*case.record.fields} if derived.snapshot_count(case) else set()
    shown |= {"u_t"} if case.exact or (not problem.is_linear and shares["u_t"] > _RINGING_IN_U) else set()
    if name := next((name for name, share in shares.items() if name in shown and share > _RINGING), None):
        yield Finding(
            Kind.RINGING,
            f"{name} rings from step to step, by {min(shares[name], 9.99):.1%} of its size. The initial u_tt is not "
            "the one that the equation asks for, and the paper's scheme keeps that misfit when τ is far below Δt.",
            'Set nonlinearity = "implicit", which takes the initial layer apart, or leave the scheme to the lab.',
            (name,),
        )
