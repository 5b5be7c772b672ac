"""The parts of λ·Au at each node, which are the operator's derivatives by its coefficients, on a grid or a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum, auto
from functools import reduce
from typing import cast

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.shapes.geometry import BOX_FACES, BuiltShape
from jmgtlab.fem.gradient import gradient_of
from jmgtlab.solver.steady.axis import along
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.grid_cells import GridCells
from jmgtlab.solver.steady.grid_operator import on_axis
from jmgtlab.solver.steady.mesh_cells import MeshCells
from jmgtlab.syntax.text import fold


class Side(Enum):
    """A kind of side that has a term in u v."""

    OPEN = auto()
    # An absorbing side that has a source.
    DRIVEN = auto()
    ROBIN = auto()


class Products(ABC):
    """Integrals against each node's basis function, which are called moments here, on some harmonics' cells."""

    @abstractmethod
    def of_slopes(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        """Return the moments of ∇λ·∇u."""

    @abstractmethod
    def of_values(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        """Return the moments of λu."""

    @abstractmethod
    def on_sides(self, adjoint: np.ndarray, field: np.ndarray) -> Iterator[tuple[Side, np.ndarray]]:
        """Yield the moments of λu on the sides that have a term in it. On a Robin side they hold its coefficient."""

    @property
    @abstractmethod
    def places(self) -> list[np.ndarray]:
        """Each coordinate of the nodes at which the cells' `medium` has its values. A layer's lie on its side."""

    @abstractmethod
    def at_quadrature(self, values: np.ndarray) -> np.ndarray:
        """Return a coefficient that is given at the `places` at the cells' quadrature points."""

    @abstractmethod
    def for_the_medium(self, moments: np.ndarray) -> np.ndarray:
        """Return a field's moments at the `places`. They may share its memory, and change it."""

    @abstractmethod
    def density(self, moments: np.ndarray, root: Cells) -> np.ndarray:
        """Return the stored field whose integrals are real moments `for_the_medium`."""


class _OnGrid(Products):
    def __init__(self, cells: GridCells) -> None:
        self._cells, self._axes = cells, cells.axes

    def of_slopes(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        total = np.zeros_like(field)
        for index, axis in enumerate(self._axes):
            # A layer stretches the slope along its own axis.
            product = along(axis.gradient, adjoint, index)
            product *= along(axis.gradient, field, index)
            product *= on_axis(axis.weights * axis.flux_factor / axis.volumes, index, field.ndim).astype(field.dtype)
            total += product
        total *= self._cells.volumes
        return total

    def of_values(self, adjoint: np.ndarray, field: np.ndarray) -> np.ndarray:
        return self._cells.volumes * adjoint * field

    def on_sides(self, adjoint: np.ndarray, field: np.ndarray) -> Iterator[tuple[Side, np.ndarray]]:
        driven = set(map(fold, derived.source_boundaries(self._cells.case)))
        for index, axis in enumerate(self._axes):
            for side in axis.mixed_ends:
                trace, name = axis.trace(side), BOX_FACES[2 * index + side]
                lines = [np.ones(1) if each is axis else each.volumes for each in self._axes]
                weights = axis.end_factor(side, np.ones(1), np.ones(1)) * reduce(np.multiply.outer, lines)
                kind = Side.ROBIN if side in axis.has("robin") else Side.DRIVEN if name in driven else Side.OPEN
                yield kind, along(trace.T, weights * along(trace, adjoint, index) * along(trace, field, index), index)

    @property
    def places(self) -> list[np.ndarray]:
        return [on_axis(axis.nodes[axis.inner], index, len(self._axes)) for index, axis in enumerate(self._axes)]

    def at_quadrature(self, values: np.ndarray) -> np.ndarray:
        return self._cells.through_layers(values)

    def for_the_medium(self, moments: np.ndarray) -> np.ndarray:
        for index, axis in enumerate(self._axes):
            lines, inner = np.moveaxis(moments, index, 0), axis.inner
            lines[inner.start] += lines[: inner.start].sum(axis=0)
            lines[inner.stop - 1] += lines[inner.stop :].sum(axis=0)
            moments = np.moveaxis(lines[inner], 0, index)
        return moments

    def density(self, moments: np.ndarray, root: Cells) -> np.ndarray:
        root = cast(GridCells, root)
        for index, (own, stated) in enumerate(
            zip(self._axes, root.axes, strict=True) if self._cells is not root else ()
        ):
            moments = along(stated.moments_from(own), moments, index)
        return root.with_faces(moments / root.volumes[tuple(axis.inner for axis in root.axes)].real)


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

    def on_sides(self, adjoint: np.ndarray, field: np.ndarray) -> Iterator[tuple[Side, np.ndarray]]:
        space, labels = self._space, self._cells.problem.labels
        driven = np.intersect1d(labels.absorbing, np.concatenate(labels.sources))
        for kind, faces in zip(Side, (np.setdiff1d(labels.absorbing, driven), driven, labels.robin), strict=True):
            rule, total = space.face_rule(space.domain.owned_faces(faces)), np.zeros(field.shape, complex)
            factors = (space.robin_coefficient or 0.0) if kind == Side.ROBIN else self._cells.side_factors(rule)
            weighted = rule.weights * factors * rule.values(adjoint) * rule.values(field)
            np.add.at(total, (rule.cells[:, None], rule.nodes), weighted @ rule.basis)
            yield kind, total

    @property
    def places(self) -> list[np.ndarray]:
        shape, nodes = self._cells.case.geometry, self._space.nodes
        return list(np.moveaxis(shape.clip(nodes) if isinstance(shape, BuiltShape) else nodes, -1, 0))

    def at_quadrature(self, values: np.ndarray) -> np.ndarray:
        return self._rule.values(values)

    def for_the_medium(self, moments: np.ndarray) -> np.ndarray:
        return moments

    def density(self, moments: np.ndarray, root: Cells) -> np.ndarray:
        masses = (self._rule.basis.T * self._rule.weights[:, None]) @ self._rule.basis
        return root.stored(np.linalg.solve(masses, moments[..., None])[..., 0])


def products_on(cells: Cells) -> Products:
    return _OnGrid(cells) if isinstance(cells, GridCells) else _OnMesh(cast(MeshCells, cells))
