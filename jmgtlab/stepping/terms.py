"""The terms of the semi-discrete equation, each under its own name:

M (z + k u²/2)_tt + C z_t + A z + B u_t + T = F,    z = u + τ u_t

T is the case's own term, if it has one. An absorbing layer adds 2σ M z_t + σ² M z.
Every term takes and returns arrays (owned cell, node).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jmgtlab.fem.fractional_memory import memory_loads
from jmgtlab.fem.given_pressure import given_pressure_loads
from jmgtlab.fem.loads import forcing_loads
from jmgtlab.fem.matrices import Matrix, assembler_of
from jmgtlab.fem.own_term import OwnTerm, State
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.source_loads import source_loads


class Layer(NamedTuple):
    """The absorbing layer's matrices, 2σ M and σ² M."""

    damping: Matrix
    stiffness: Matrix


class Terms:
    """The matrices are M, A and C. The space keeps them, so a change of τ, k or the source assembles nothing."""

    def __init__(self, problem: Problem, penalty: float | str) -> None:
        space, numerics = problem.space, problem.case.numerics
        self._problem, self._assembler, self.key = problem, assembler_of(space), (penalty, numerics.face_size)
        penalties = space.penalties(*self.key)
        self.M, self.A, self.C, self.layer = space.kept("matrices", self.key, lambda: self._assembled(penalties))
        # Where b/c² is one number, B is that multiple of A and has no matrix of its own.
        self.own_B: Matrix | None = None
        if problem.uniform_viscous_time is None:
            kappa, key = space.inverse_density.times(problem.viscous_time), (self.key, problem.viscous_times)
            self.own_B = space.kept("B", key, lambda: self._assembler.stiffness(kappa, penalties))
        varying_k = any(isinstance(material.k, str) or material.k_map for material in problem.materials)
        self.rule = space.medium_rule(3 * numerics.degree + 2 * varying_k)
        # These are the weights of M and of k M at the rule's points, (owned cell, point).
        self.mass_weights = self.rule.weights * self.rule.of(space.compressibility)
        self.k_weights = problem.k_at(self.rule.points) * (self.rule.weights * self.rule.of(space.load_weight))
        self._own = None if problem.case.equation is None else OwnTerm(problem)

    def _assembled(self, penalties: np.ndarray) -> tuple[Matrix, Matrix, Matrix, Layer | None]:
        space, assembler, layer = self._problem.space, self._assembler, None
        if space.layer_damping is not None:
            rule, owned = space.medium_rule(2 * space.element.degree + 2), space.domain.owned
            sigma = np.maximum(rule.values(np.broadcast_to(space.layer_damping.first(owned), space.shape)), 0)
            weights = rule.weights * rule.of(space.load_weight)
            layer = Layer(*(assembler.weighted_mass(rule, each * weights) for each in (2 * sigma, sigma**2)))
        return assembler.mass(), assembler.stiffness(space.inverse_density, penalties), assembler.absorption(), layer

    def viscous(self, u_t: np.ndarray) -> np.ndarray:
        """Return B u_t."""
        return self.A @ (self._problem.uniform_viscous_time * u_t) if self.own_B is None else self.own_B @ u_t

    def elastic_and_viscous(self, z: np.ndarray, u_t: np.ndarray) -> np.ndarray:
        """Return A z + B u_t, in one product where that will do."""
        if self.own_B is None:
            return self.A @ (z + self._problem.uniform_viscous_time * u_t)
        return self.A @ z + self.own_B @ u_t

    def absorbing_layer(self, z: np.ndarray, z_t: np.ndarray) -> np.ndarray | float:
        """Return 2σ M z_t + σ² M z."""
        return 0.0 if self.layer is None else self.layer.damping @ z_t + self.layer.stiffness @ z

    def nonlinear(self, *pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Return (k Σ v w, φ) over the pairs (v, w). The equation's own are (u, u_tt) and (u_t, u_t)."""
        products = sum(self.rule.values(one) * self.rule.values(other) for one, other in pairs)
        return (self.k_weights * products) @ self.rule.basis

    def own(self, time: float, state: State) -> np.ndarray | float:
        """Return T for the fields u, u_t and u_tt."""
        return 0.0 if self._own is None else self._own.load(time, state)

    def own_jacobian(self, time: float, state: State, slopes: Sequence[float]) -> list[tuple[float, Matrix]]:
        """Return T's derivative as the fields move at these slopes, as weighted matrices to be summed."""
        return [] if self._own is None else [(1.0, part) for part in self._own.jacobian(time, state, slopes)]

    def own_inertia(self, time: float, state: State) -> np.ndarray | float:
        """Return ∂T/∂u_tt at the nodes."""
        return 0.0 if self._own is None else self._own.inertia(time, state)

    def weighted_mass(self, weights: np.ndarray) -> Matrix:
        """Return the mass matrix with these weights (owned cell, point) at the rule's points."""
        return self._assembler.weighted_mass(self.rule, weights)


class Drive:
    """F: the forcing, the given pressures and the sources, at times that are `dt` apart."""

    def __init__(self, problem: Problem, dt: float, penalty: float | str) -> None:
        self._shape = problem.space.shape
        stated, given = forcing_loads(problem, dt), given_pressure_loads(problem, dt, penalty)
        remembered = memory_loads(problem, dt, stated, given, lambda field: Terms(problem, penalty).A @ field)
        self.forcing = stated + given + remembered
        slope = np.array([-dt / 2, dt / 2]), np.array([-1 / dt, 1 / dt])
        self.sources = source_loads(problem, dt, (np.zeros(1), np.ones(1)), slope)

    def at(self, step: int) -> np.ndarray:
        """Return F as (owned cell, node). A source may have a memory, so take each step once, and in order."""
        load = np.zeros(self._shape)
        for part in self.forcing:
            load[part.cells] += part.at(step)
        for part in self.sources:
            # At t = 0 half of a pressure's central difference lies before the start.
            load[part.cells] += part.at(step) * (2 if step == 0 and part.differenced else 1)
        return load
