"""The explicit scheme: leapfrog on w = z + k u²/2, with a fourth-order correction of the wave part.

With A, B, C and F taken after M⁻¹, and S = (1 + Δt C/2)⁻¹:

    a* = S (F − A z − B u_t − C z_t),      (w⁺ − 2w + w⁻)/Δt² = a* − Δt²/12 S A a*

Then τ u_t + u + k u²/2 = w gives u at each node, by BDF2, which is stable for every τ ≥ 0. The scheme
is second order in τ, k and b, and fourth order in the phase of a wave, the error that builds up.
"""

from functools import lru_cache

import numpy as np

from jmgtlab.fem.loads import Load, Stencil, forcing_loads, source_loads
from jmgtlab.fem.problem import Problem
from jmgtlab.stepping.explicit import local_kernels
from jmgtlab.stepping.explicit.operators import Operators
from jmgtlab.stepping.stepper import Stepper

# Folding B into A saves a third of the work, and shifts the reported energy by (ω b/c²)² of itself.
_FOLD_BELOW = 0.2


def _hat_stencils(dt: float) -> tuple[Stencil, Stencil]:
    """The mean of a signal, and of its slope, under the hat over two steps that a second difference implies."""
    points, weights = np.polynomial.legendre.leggauss(3)
    points, weights = (points + 1) / 2, weights / 2
    offsets = np.concatenate([-points, points]) * dt
    return (offsets, np.tile(weights * (1 - points), 2)), (offsets, np.concatenate([-weights, weights]) / dt)


class Explicit(Stepper):
    """The state at step n includes u at n + 1, so that its time derivatives are centred."""

    def __init__(self, problem: Problem, dt: float, penalty: float | str) -> None:
        self.problem, self.dt, self.step = problem, dt, 0
        self._operators = operators = Operators(problem, penalty)
        self._batches = batches = operators.batches
        self.index = batches.index
        self._solve_boundary = operators.boundary_solver(dt)
        sigma = problem.space.layer_damping
        self._sigma = None if sigma is None else batches.pack(sigma)

        viscous = problem.uniform_viscous_time
        folded = viscous is not None and viscous <= _FOLD_BELOW * dt
        self._times = (dt, problem.tau, viscous if folded and viscous else 0.0)
        self._viscous_force = None if folded else batches.zeros()

        forcing = [self._after_mass(load) for load in forcing_loads(problem, dt)]
        sources = [self._after_mass(load) for load in source_loads(problem, dt, *_hat_stencils(dt))]
        self._loads = [(self.index[load.cells], load) for load in (*map(_hat_mean, forcing), *sources)]
        self._summary = np.zeros(3)
        self._start(forcing)
        self._look_ahead()

    def _after_mass(self, load: Load) -> Load:
        inverse, shape = self.problem.space.mass_inverse(load.cells), load.shape
        if callable(shape):
            return Load(load.cells, lru_cache(maxsize=3)(lambda step: inverse(shape(step))), load.scale)
        return Load(load.cells, inverse(shape), load.scale)

    def _start(self, forcing: list[Load]) -> None:
        """Taylor's series gives the levels before t = 0. Sources need none: their means start from silence."""
        operators, batches, dt, tau = self._operators, self._batches, self.dt, self.problem.tau
        u, u_t, u_tt = (batches.pack(data) for data in self.problem.initial_data)
        k = batches.pack(self.problem.nodal_k)
        z, z_t = u + tau * u_t, u_t + tau * u_tt
        sigma = 0.0 if self._sigma is None else self._sigma

        def force(weights: tuple[float, ...], z: np.ndarray, z_t: np.ndarray, u_t: np.ndarray) -> np.ndarray:
            total = -operators.A(z) - operators.B(u_t) - operators.C(z_t) - sigma * (2 * z_t + sigma * z)
            for load in forcing:
                total.reshape(-1)[self.index[load.cells]] += sum(w * load.at(n) for n, w in enumerate(weights))
            return total

        w_tt = force((1,), z, z_t, u_t)
        if tau == 0:
            u_tt = (w_tt - k * u_t**2) / (1 + k * u)
        w_ttt = force((-1.5 / dt, 2 / dt, -0.5 / dt), z_t, w_tt - k * (u * u_tt + u_t**2), u_tt)
        self._initial = {"u_t": u_t, "u_tt": u_tt, "z_t": z_t}
        self._initial = {name: batches.unpack(field) for name, field in self._initial.items()}

        self._state = state = local_kernels.State(*(batches.zeros() for _ in local_kernels.State._fields))
        state.w[:] = z + k * u**2 / 2
        state.v[:] = z_t + k * u * u_t - dt / 2 * (w_tt - dt**2 / 12 * operators.A(w_tt)) + dt**2 / 6 * w_ttt
        state.rate[:] = u_t
        state.stressed[:] = z + self._times[2] * u_t
        state.k[:] = k
        self._levels = (batches.zeros(), u, batches.zeros())
        self._levels[0][:] = u - dt * u_t + dt**2 / 2 * u_tt

    def _look_ahead(self) -> None:
        operators, state, dt = self._operators, self._state, self.dt
        operators.A(state.stressed, state.stiffness)
        if self._viscous_force is None:
            operators.combine(-1.0, state.stiffness, 0.0, state.stiffness, state.predicted)
        else:
            operators.combine(
                -1.0, state.stiffness, -1.0, operators.B(state.rate, self._viscous_force), state.predicted
            )
        for index, load in self._loads:
            shape = load.shape(self.step) if callable(load.shape) else load.shape
            local_kernels.add_to_cells(index, float(load.scale(self.step)), shape, state.predicted)
        # S (r − C z_t) = S (r + 2 z_t/Δt) − 2 z_t/Δt
        local_kernels.add_z_rate(operators.absorbing_index, 2 / dt, state, self._levels[1])
        self._solve_boundary(state.predicted)
        local_kernels.add_z_rate(operators.absorbing_index, -2 / dt, state, self._levels[1])
        if self._sigma is not None:
            local_kernels.damp_in_layer(operators.threads, self._batches.owned, dt, self._sigma, state)

        self._solve_boundary(operators.A(state.predicted, state.correction))
        local_kernels.update(
            self._batches.owned, self._times, state, self._levels, operators.mass, operators.scratch, self._summary
        )
        self.raw_u = self._levels[1][: self._batches.owned].reshape(-1)
        twice_energy, least, greatest = self._summary.tolist()
        self.energy, self.ku_range = twice_energy / 2, (least, greatest)

    def advance(self) -> None:
        self.step += 1
        self._levels = (self._levels[1], self._levels[2], self._levels[0])
        self._look_ahead()

    def field(self, name: str) -> np.ndarray:
        if name == "u":
            return self._batches.unpack(self._levels[1])
        if name == "z_tau":
            return self.field("u") + self.problem.tau * self.field("u_t")
        if self.step == 0:
            return self._initial[name]
        if name == "z_t":
            return self.field("u_t") + self.problem.tau * self.field("u_tt")
        before, now, after = self._levels
        difference = (after - before) / (2 * self.dt) if name == "u_t" else (after - 2 * now + before) / self.dt**2
        return self._batches.unpack(difference)

    def arrays(self) -> dict[str, np.ndarray]:
        state = {name: getattr(self._state, name) for name in ("w", "v", "rate", "stressed")}
        return state | dict(zip(("u_before", "u_now", "u_after"), self._levels, strict=True))


def _hat_mean(load: Load) -> Load:
    """The same mean for a smooth load, from its values at three steps. The first is extrapolated."""

    def shape(step: int) -> np.ndarray:
        centre = max(step, 1)
        return load.at(step) + (load.at(centre - 1) - 2 * load.at(centre) + load.at(centre + 1)) / 12

    return Load(load.cells, shape)
