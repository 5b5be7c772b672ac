"""The parts of λ·Au at each node, which are the operator's derivatives by its coefficients, on a grid or a mesh."""

from abc import ABC, abstractmethod
from functools import reduce
from typing import NamedTuple, cast

import numpy as np
from scipy.spatial import KDTree

from jmgtlab.case import derived
from jmgtlab.case.shapes.geometry import BOX_FACES, BuiltShape
from jmgtlab.fem.gradient import gradient_of
from jmgtlab.solver.steady.axis import along
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.grid_cells import GridCells
from jmgtlab.solver.steady.grid_operator import on_axis
from jmgtlab.solver.steady.mesh_cells import MeshCells
from jmgtlab.syntax.text import fold


class OnSides(NamedTuple):
    """The integrals of λu against each node's basis function: on open sides, on driven ones, and times Robin's γ."""

    open: np.ndarray
    driven: np.ndarray
    robin: np.ndarray


class Products(ABC):
    """Integrals against each node's basis function, which are called moments here, on some harmonics' cells."""

    @abstractmethod
    def of_slopes(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        """Return the moments of ∇λ·∇u."""

    @abstractmethod
    def of_values(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        """Return the moments of λu."""

    @abstractmethod
    def on_sides(self, adjoint: np.ndarray, field: np.ndarray) -> OnSides: ...

    @property
    @abstractmethod
    def places(self) -> list[np.ndarray]:
        """Each coordinate of the nodes at which the cells' `medium` has its values. A layer's lie on its side."""

    @abstractmethod
    def at_quadrature(self, values: np.ndarray) -> np.ndarray:
        """Return a coefficient that is given at the `places` at the cells' quadrature points."""

    @abstractmethod
    def for_the_medium(self, moments: np.ndarray) -> np.ndarray:
        """Return a field's moments at the `places`."""

    @abstractmethod
    def density(self, moments: np.ndarray, root: Cells) -> np.ndarray:
        """Return the stored field whose integrals are real moments `for_the_medium`.

        A layer has the medium of the side that it lies behind, so its part is counted there.
        """


class _OnGrid(Products):
    def __init__(self, cells: GridCells) -> None:
        self._cells, self._axes = cells, cells.axes

    def _volumes(self, index: int | None = None, factor: np.ndarray | None = None) -> np.ndarray:
        """Return the product of the axes' volumes, with another factor for one axis."""
        return reduce(np.multiply.outer, [factor if i == index else axis.volumes for i, axis in enumerate(self._axes)])

    def of_slopes(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        total = np.zeros(field.shape, complex)
        for index, axis in enumerate(self._axes):
            total += axis.by_kappa(adjoint, field, index) * self._volumes(index, axis.flux_factor)
        return total

    def of_values(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        return self._volumes() * adjoint * field

    def on_sides(self, adjoint: np.ndarray, field: np.ndarray) -> OnSides:
        found = OnSides(*np.zeros((3, *field.shape), complex))
        driven = set(map(fold, derived.source_boundaries(self._cells.case)))
        for index, axis in enumerate(self._axes):
            for side in axis.mixed_ends:
                trace, name = axis.trace(side), BOX_FACES[2 * index + side]
                weights = axis.end_factor(side, np.ones(1), np.ones(1)) * self._volumes(index, np.ones(1))
                total = found.robin if side in axis.has("robin") else found.driven if name in driven else found.open
                total += along(trace.T, weights * along(trace, adjoint, index) * along(trace, field, index), index)
        return found

    @property
    def places(self) -> list[np.ndarray]:
        return [on_axis(axis.nodes[axis.inner], index, len(self._axes)) for index, axis in enumerate(self._axes)]

    def at_quadrature(self, values: np.ndarray) -> np.ndarray:
        return self._cells.through_layers(values)

    def for_the_medium(self, moments: np.ndarray) -> np.ndarray:
        for index, axis in enumerate(self._axes):
            if axis.has("layer"):
                moments = np.add.reduceat(moments, np.r_[0, axis.inner.start + 1 : axis.inner.stop], index)
        return moments

    def density(self, moments: np.ndarray, root: Cells) -> np.ndarray:
        root, values = cast(GridCells, root), moments.astype(complex)
        for index, (own, stated) in enumerate(zip(self._axes, root.axes, strict=True)):
            if self._cells is not root:
                values = along(stated.moments_from(own), values, index)
            values = values / on_axis(stated.volumes[stated.inner].real, index, values.ndim)
        return root.stored(root.through_layers(values.real))


class _OnMesh(Products):
    def __init__(self, cells: MeshCells) -> None:
        self._cells, self._space, self._rule = cells, cells.problem.space, cells.rule

    def of_slopes(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        of_adjoint, of_field = (self._gradient(each) for each in (adjoint, field))
        if self._cells.is_matched:
            of_field = np.einsum("cpij,jcp->icp", self._cells.stretched(self._rule.points)[1], of_field)
        return self._cells.tested(self._rule.weights * (of_adjoint * of_field).sum(axis=0))

    def _gradient(self, field: np.ndarray) -> np.ndarray:
        """Return a field's gradient at the quadrature points, as (axis, cell, point)."""
        real, imaginary = (list(gradient_of(self._space)(part.astype(float))) for part in (field.real, field.imag))
        return self._rule.values(np.array(real) + 1j * np.array(imaginary))

    def of_values(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        values = self._rule.values
        return self._cells.tested(self._cells.nonlinear_weights * values(adjoint) * values(field))

    def on_sides(self, adjoint: np.ndarray, field: np.ndarray) -> OnSides:
        space, labels = self._space, self._cells.problem.labels
        driven = np.intersect1d(labels.absorbing, np.concatenate(labels.sources))
        found = OnSides(*np.zeros((3, *field.shape), complex))
        for total, faces in zip(found, (np.setdiff1d(labels.absorbing, driven), driven, labels.robin), strict=True):
            rule = space.face_rule(space.domain.owned_faces(faces))
            factors = (space.robin_coefficient or 0.0) if total is found.robin else self._cells.side_factors(rule)
            weighted = rule.weights * factors * rule.values(adjoint) * rule.values(field)
            np.add.at(total, (rule.cells[:, None], rule.nodes), weighted @ rule.basis)
        return found

    @property
    def places(self) -> list[np.ndarray]:
        shape, nodes = self._cells.case.geometry, self._space.nodes
        return list(np.moveaxis(shape.clip(nodes) if isinstance(shape, BuiltShape) else nodes, -1, 0))

    def at_quadrature(self, values: np.ndarray) -> np.ndarray:
        return self._rule.values(values)

    def for_the_medium(self, moments: np.ndarray) -> np.ndarray:
        return moments

    def density(self, moments: np.ndarray, root: Cells) -> np.ndarray:
        rule, nodes = self._rule, self._space.nodes
        masses = (rule.basis.T * rule.weights[:, None]) @ rule.basis
        values = np.linalg.solve(masses, moments[..., None])[..., 0]
        if not self._cells.is_matched:
            return root.stored(values)
        # The cells do not follow the layer's edge, so what lies beyond it goes to the nearest cell that is whole.
        shape = cast(BuiltShape, root.case.geometry)
        is_beyond = (rule.points != shape.clip(rule.points)).any(axis=-1)
        whole = np.flatnonzero(np.repeat(~is_beyond.any(axis=1), nodes.shape[1]))
        nearest = whole[KDTree(nodes.reshape(-1, nodes.shape[-1])[whole]).query(rule.points[is_beyond])[1]]
        moved = np.bincount(nearest, (rule.weights * rule.values(values))[is_beyond], moments.size)
        return root.stored(values + np.linalg.solve(masses, moved.reshape(*moments.shape, 1))[..., 0])


def products_on(cells: Cells) -> Products:
    return _OnGrid(cells) if isinstance(cells, GridCells) else _OnMesh(cast(MeshCells, cells))
