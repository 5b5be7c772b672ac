"""One harmonic's operator on a grid, as a sum of operators along its axes, and the choice of its solver."""

import math
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from jmgtlab.solver.size import Size
from jmgtlab.solver.sizing import grid_factor_cost
from jmgtlab.solver.steady.axis import Axis, along, spread
from jmgtlab.solver.steady.grid_factor import grid_inverse
from jmgtlab.solver.steady.helmholtz import FieldMap, Helmholtz, factored
from jmgtlab.solver.steady.separable import Separable
from jmgtlab.system.machine import memory_limit

# A stalled iteration gives way to a sparse factor if that takes at most so many seconds, and this share of the memory.
# The limit is lower in 3D, where stepping through the uneven part may take over.
_LONGEST_FACTOR, _MEMORY_SHARE = {2: 300.0, 3: 90.0}, 0.4
# The separable solver counts as exact if it multiplies double precision's round-off by no more than this.
_EXACT_UP_TO = 1e9


def on_axis(values: np.ndarray, axis: int, dimension: int) -> np.ndarray:
    """Return an axis's values (node,) in a shape that broadcasts against a field."""
    return values.reshape(-1, *[1] * (dimension - axis - 1))


class GridOperator:
    """The operator −∇·(κ∇u) − Ω²μu, with κ ∂_n u = −admittance × u on an absorbing side.

    κ, the `inertia` Ω²μ and the `admittance` have one node on any axis along which they are even.
    """

    def __init__(
        self, axes: list[Axis], kappa: np.ndarray, inertia: np.ndarray, admittance: np.ndarray, dtype: type
    ) -> None:
        self._axes, self._dtype, self._shape = axes, dtype, tuple(map(len, axes))
        self._kappa, self._inertia, self._admittance = np.broadcast_arrays(kappa, inertia, admittance)

    def _product(self, factors: dict[int, np.ndarray]) -> np.ndarray:
        """Return the product of the axes' volumes, with other factors for some axes."""
        lines = [factors.get(index, axis.volumes) for index, axis in enumerate(self._axes)]
        return reduce(np.multiply.outer, [line.astype(self._dtype) for line in lines])

    def flux_weights(self, index: int) -> np.ndarray:
        """Return κ as the operator along one axis takes it, with the volumes of the others."""
        return self._kappa.astype(self._dtype) * self._product({index: self._axes[index].flux_factor})

    def _mass(self) -> np.ndarray:
        return self._inertia.astype(self._dtype) * self._product({})

    def _end_terms(self) -> Iterator[tuple[int, sparse.csr_array, np.ndarray]]:
        """Yield the axis, the trace and the factor on u v of each absorbing or Robin side."""
        for index, axis in enumerate(self._axes):
            for side in axis.mixed_ends:
                trace, both = axis.trace(side), (self._kappa, self._admittance)
                at_end = (each if each.shape[index] == 1 else along(trace, each, index) for each in both)
                factor = axis.end_factor(side, *at_end) * self._product({index: np.ones(1)})
                yield index, trace, factor.astype(self._dtype)

    @cached_property
    def _terms(self) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]], list]:
        weights = [self.flux_weights(index) for index in range(len(self._axes))]
        lines = [(each, self._axes[index].penalties(each, index)) for index, each in enumerate(weights)]
        return -self._mass(), lines, list(self._end_terms())

    def apply(self, field: np.ndarray) -> np.ndarray:
        mass, lines, ends = self._terms
        load = mass * field
        for index, axis in enumerate(self._axes):
            load += axis.apply(field, index, *lines[index])
        for index, trace, factor in ends:
            load += along(trace.T, factor * along(trace, field, index), index)
        return load

    def matrix(self) -> sparse.csr_array:
        def others(index: int) -> tuple[int, int]:
            return math.prod(self._shape[:index]), math.prod(self._shape[index + 1 :])

        matrix = sparse.diags_array(-self._mass().ravel())
        for index, axis in enumerate(self._axes):
            matrix = matrix + axis.stiffness(self.flux_weights(index).ravel(), *others(index))
        for index, trace, factor in self._end_terms():
            traces = spread(trace, *others(index))
            matrix = matrix + traces.T @ (factor.reshape(-1, 1) * traces)
        return matrix

    def factor(self) -> FieldMap:
        """Return the exact inverse, by a sparse factor."""
        return grid_inverse(self.matrix().tocsr(), self._axes, self._dtype)

    def _averaged(self, index: int) -> list[np.ndarray]:
        """Return κ, the inertia and the admittance (node,) of the nearest medium that varies along this axis alone."""
        others = tuple(other for other in range(len(self._axes)) if other != index)
        means = 1 / (1 / self._kappa).mean(others), self._inertia.mean(others), self._admittance.mean(others)
        return [np.broadcast_to(each, self._shape[index]) for each in means]

    def _layered_axis(self) -> int:
        """Return the axis along which the medium varies most. In an even one, that is the axis with the most nodes."""
        slowness, indices = np.abs(self._inertia / self._kappa), range(len(self._axes))

        def left_out(index: int) -> float:
            others = tuple(other for other in indices if other != index)
            return float(np.abs(slowness - slowness.mean(axis=others, keepdims=True)).mean())

        varying = [index for index in indices if slowness.shape[index] > 1]
        if len(varying) > 1:
            return min(varying, key=left_out)
        return max(varying or indices, key=lambda index: (not self._axes[index].has("periodic"), self._shape[index]))

    def solver(self) -> Helmholtz:
        """Return the separable solver if that is exact, and else an iteration that it preconditions."""
        if len(self._axes) == 1:
            return Helmholtz(factored(self.matrix(), self._dtype))
        layered = self._layered_axis()
        kappa, inertia, admittance = self._averaged(layered)
        inverse = Separable(self._axes, layered, kappa, inertia, admittance, self._dtype)
        across = [axis for index, axis in enumerate(self._axes) if index != layered]
        # A side that absorbs has another wavenumber in each layer.
        is_separable = self._kappa.size == (
            1 if any(axis.has("absorbing") for axis in across) else self._kappa.shape[layered]
        )
        if is_separable and inverse.condition < _EXACT_UP_TO:
            return Helmholtz(inverse)
        nodes = (self._axes[0].line.degree + 1) ** len(self._axes)
        size = Size(len(self._axes), math.prod(self._shape) / nodes, nodes)
        seconds, memory = grid_factor_cost(size)
        fits = seconds < _LONGEST_FACTOR[size.dimension] and memory < _MEMORY_SHARE * memory_limit()
        return Helmholtz(inverse, self.apply, self.factor if fits else None)
