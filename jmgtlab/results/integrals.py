"""Integrals of fields over a result's domain, by quadrature on its cells."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.cells.clipping import clipped
from jmgtlab.results.layout import AXES, FIELD
from jmgtlab.results.stores.stored_mesh import StoredMesh

_VALUES_AT_ONCE = 2_000_000
# Where the absorbing layer's edge is not flat, each edge of a cell that it cuts has so many parts, by dimension.
_PARTS = {1: 64, 2: 12, 3: 4}


class _Rule(NamedTuple):
    """A rule on some cells or pieces of cells. The basis is (point, node), or (piece, point, node) for pieces."""

    cells: np.ndarray
    basis: np.ndarray
    weights: np.ndarray

    def of(self, fields: Sequence[np.ndarray]) -> complex:
        """Return the integral of the product of fields (cell, node)."""
        parts = (np.where(np.isnan(part), 0, part) for part in (field[self.cells] for field in fields))
        is_shared = self.basis.ndim == 2
        values = (part @ self.basis.T if is_shared else np.einsum("cpn,cn->cp", self.basis, part) for part in parts)
        return (self.weights * math.prod(values)).sum()


class Quadrature:
    """The rules on one run's domain. A mesh's cells need not follow the edge of its absorbing layer, and are cut."""

    def __init__(self, run: xr.Dataset, mesh: StoredMesh) -> None:
        shape = mesh.case.geometry if mesh.case else None
        self._bounds, self._layered = mesh.bounds, shape if shape and shape.absorbing_layer else None
        self._is_revolved, self._tolerance = mesh.axisymmetric, 1e-9 * np.ptp(mesh.bounds, axis=0).max()
        if len(mesh.all_vertices) > len(mesh.vertices):
            # A cell with every node in the layer may still hold a corner of the domain, so all cells are read.
            mesh = StoredMesh(xr.Dataset(coords={axis: run[axis].variable for axis in AXES if axis in run.variables}))
        self._mesh = mesh
        self._depth = mesh.trimmed(run["layer_depth"]).values if "layer_depth" in run.variables else None

    def _points(self, reference: np.ndarray, cells: np.ndarray) -> np.ndarray:
        mesh = self._mesh
        return reference @ mesh.vertices[cells] if mesh.curved is None else mesh.curved.points(reference, cells)

    def _volumes(self, reference: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the volume that each cell would have if it were everywhere as at a point, as (cell, point)."""
        mesh = self._mesh
        volumes = mesh.volumes[cells, None] if mesh.curved is None else mesh.curved.volumes(reference, cells)
        return volumes * 2 * np.pi * self._points(reference, cells)[..., 1] if self._is_revolved else volumes

    def _basis(self, reference: np.ndarray) -> np.ndarray:
        element = self._mesh.element
        return element.basis(reference.reshape(-1, reference.shape[-1])).reshape(*reference.shape[:-1], element.size)

    def _depths(self, reference: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return how deep points lie in the absorbing layer, as (cell, point). It is negative in the domain."""
        if self._depth is not None:
            return (self._basis(reference) @ self._depth[cells, :, None])[..., 0] - self._tolerance
        points = self._points(reference, cells)
        nearest = self._layered.clip(points) if isinstance(self._layered, BuiltShape) else points
        return np.linalg.norm(points - nearest, axis=-1) - self._tolerance

    def _whole_and_cut(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells that lie in the domain, and those that the layer's edge may cut."""
        mesh, cells = self._mesh, np.arange(len(self._mesh.vertices))
        # Only simplices are stored with their layer.
        if self._layered is None or mesh.dims != FIELD:
            return cells, cells[:0]
        depths = self._depths(mesh.element.nodes, cells)
        is_whole = (depths < 0).all(axis=1)
        return cells[is_whole], cells[~is_whole & (depths.min(axis=1) < mesh.diameters / mesh.element.degree)]

    def _pieces(self, cut: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells (piece,) and the corners (piece, corner, vertex) of simplices that fill the cut cells.

        They end exactly on the domain's bounds. Along any other edge of the layer they are small, and reach beyond it.
        """
        mesh = self._mesh
        cells, pieces = cut, np.tile(np.eye(mesh.dimension + 1), (len(cut), 1, 1))
        for axis, (low, high) in enumerate(self._bounds.T):
            for heights in (low - mesh.vertices[..., axis], mesh.vertices[..., axis] - high):
                cells, pieces = clipped(cells, pieces, heights * (np.abs(heights) > self._tolerance))
        is_whole = (self._depths(pieces, cells) < 0).all(axis=1)
        points, simplices = mesh.element.cell.lattice(_PARTS[mesh.dimension])
        small = (points[simplices] @ pieces[~is_whole, None]).reshape(-1, *pieces.shape[1:])
        cells = np.concatenate([cells[is_whole], np.repeat(cells[~is_whole], len(simplices))])
        pieces = np.concatenate([pieces[is_whole], small])
        touches = self._depths(pieces, cells).min(axis=1) < 0
        return cells[touches], pieces[touches]

    def _degree(self, factors: int) -> int:
        element, curved = self._mesh.element, self._mesh.curved
        degree = factors * element.degree + self._is_revolved
        if curved is not None:
            degree += (element.dimension + self._is_revolved) * (curved.element.degree - 1)
        return degree

    def _rules(self, factors: int) -> Iterator[_Rule]:
        """Yield rules that together integrate a product of so many fields over the domain."""
        element = self._mesh.element
        reference, shares = element.cell.quadrature(self._degree(factors))
        basis, (whole, cut) = element.basis(reference), self._whole_and_cut()
        for cells in np.array_split(whole, 1 + len(whole) * max(basis.shape) // _VALUES_AT_ONCE):
            yield _Rule(cells, basis, self._volumes(reference, cells) * shares)
        if not len(cut):
            return
        cells, pieces = self._pieces(cut)
        for first in range(0, len(cells), step := 1 + _VALUES_AT_ONCE // basis.size):
            owners, corners = cells[first : first + step], pieces[first : first + step]
            points, sizes = reference @ corners, np.abs(np.linalg.det(corners))[:, None]
            weights = self._volumes(points, owners) * sizes * shares * (self._depths(points, owners) < 0)
            yield _Rule(owners, self._basis(points), weights)

    def with_the_layer_gathered(self, density: np.ndarray) -> np.ndarray:
        """Return a density whose part in a mesh's absorbing layer is added to the domain's nearest whole cells."""
        from scipy.spatial import KDTree

        whole, cells, element = self._whole_and_cut()[0], np.arange(len(self._mesh.vertices)), self._mesh.element
        if len(whole) == len(cells):
            return density
        reference, shares = element.cell.quadrature(self._degree(2))
        basis = element.basis(reference)
        masses = (basis.T * (self._volumes(reference, cells) * shares)[:, None]) @ basis
        beyond = (masses @ density[..., None])[..., 0]
        for rule in self._rules(2):
            weighted = rule.weights[..., None] * (rule.basis @ density[rule.cells, :, None])
            np.subtract.at(beyond, rule.cells, (rule.basis.mT @ weighted)[..., 0])
        nodes = self._points(element.nodes, cells)
        nearest = KDTree(nodes[whole].reshape(-1, element.dimension)).query(nodes)[1]
        moved = np.bincount(nearest.ravel(), beyond.ravel(), len(whole) * element.size).reshape(len(whole), -1, 1)
        gathered = density.copy()
        gathered[whole] += np.linalg.solve(masses[whole], moved)[..., 0]
        return gathered

    def integral(self, factors: Sequence[xr.DataArray]) -> xr.DataArray:
        """Return the integral of the fields' product, over their other dimensions. A lazy field stays lazy."""
        dtype = np.result_type(float, *(factor.dtype for factor in factors))

        def each_layer(*parts: np.ndarray) -> np.ndarray:
            stacks = np.broadcast_arrays(*parts)
            found = np.zeros(stacks[0].shape[:-2], dtype)
            for rule in self._rules(len(stacks)):
                for layer in np.ndindex(found.shape):
                    found[layer] += rule.of([stack[layer] for stack in stacks])
            is_missing = np.any([np.isnan(stack).all(axis=(-2, -1)) for stack in stacks], axis=0)
            return np.where(is_missing, np.nan, found)

        return xr.apply_ufunc(
            each_layer,
            *map(self._mesh.trimmed, factors),
            input_core_dims=[FIELD] * len(factors),
            dask="parallelized",
            output_dtypes=[dtype],
            dask_gufunc_kwargs={"allow_rechunk": True},
            keep_attrs=False,
        ).rename("integral")
