"""The state before the first step, by Taylor's series. Sources need none: their means start from silence."""

from typing import NamedTuple

import numpy as np

from jmgtlab.fem.problem import Problem
from jmgtlab.kernels.stiffness import Stiffness
from jmgtlab.stepping.explicit.drive_terms import DriveTerms
from jmgtlab.stepping.explicit.local_steps import Turns
from jmgtlab.stepping.explicit.operators import Operators


class Start(NamedTuple):
    """Arrays (owned cell, node), with time counted in steps. Relaxations start at rest, s = z."""

    u: np.ndarray
    u_t: np.ndarray
    u_tt: np.ndarray
    u_ttt: np.ndarray
    z: np.ndarray
    w: np.ndarray
    v: np.ndarray

    @property
    def is_silent(self) -> bool:
        return not any(field.any() for field in self)

    def earlier_u(self, steps: int) -> np.ndarray:
        return self.u - steps * self.u_t + steps**2 / 2 * self.u_tt - steps**3 / 6 * self.u_ttt


def starting_state(
    problem: Problem, operators: Operators, viscous: Stiffness | None, turns: Turns, drive: DriveTerms, dt: float
) -> Start:
    """`viscous` is B, unless that is folded into A."""
    space, batches, k, tau = problem.space, operators.batches, problem.frozen_k, problem.tau / dt
    if not drive.forcing and not problem.ranks.max(any(data.any() for data in problem.initial_data)):
        return Start(*[np.broadcast_to(0.0, space.shape)] * len(Start._fields))
    u, u_t, u_tt = (data * dt**order for order, data in enumerate(problem.initial_data))
    z, z_t = u + tau * u_t, u_t + tau * u_tt
    sigma = 0.0 if space.layer_damping is None else dt * space.layer_damping.first(len(u))
    folded = problem.viscous_time.by_cell[: len(u), None] / dt * (viscous is None)

    def force(weights: tuple[float, ...], z: np.ndarray, z_t: np.ndarray, u_t: np.ndarray) -> np.ndarray:
        resisting = operators.add_C(dt, batches.pack(z_t), operators.A(dt, batches.pack(z + folded * u_t)))
        if viscous is not None:
            resisting += operators.B(viscous, dt, batches.pack(u_t))
        total = -batches.unpack(resisting) - sigma * (2 * z_t + sigma * z)
        for load in drive.forcing:
            total[load.cells] += sum(weight * load.at(step) for step, weight in enumerate(weights))
        return total

    w_tt = force((1,), z, z_t, u_t)
    if tau == 0:
        u_tt = (w_tt - k * u_t**2) / (1 + k * u)
    z_tt = w_tt - k * (u * u_tt + u_t**2)
    w_ttt = force((-1.5, 2, -0.5), z_t, z_tt, u_tt)
    # This is (z_tt − u_tt)/τ, less a transient that is over within a step.
    u_ttt = (z_tt - u_tt) * tau / (1 + tau**2)
    corrected = batches.unpack(turns.Q(batches.pack(w_tt)))
    for load in drive.correcting.loads:
        corrected[load.cells] -= load.at(0)
    relaxed = 1 + problem.relaxation_strengths.first(len(u)).sum(axis=1)
    v = z_t + k * u * u_t - corrected / 2 + w_ttt / 6
    if turns.local:
        # Q² = 1 − X/6 + O(X²), and it leaves no speed in a mode that Q would never slow down.
        rate = batches.pack(z_t)
        v += batches.unpack(operators.A(dt, rate) / 6 - rate + turns.Q(turns.Q(rate.copy())))
    return Start(u, u_t, u_tt, u_ttt, z, relaxed * z + k * u**2 / 2, v)
