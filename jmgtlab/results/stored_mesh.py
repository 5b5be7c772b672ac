"""The mesh and the polynomials, recovered from a dataset's node coordinates."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from jmgtlab.element import lagrange, node_count
from jmgtlab.errors import ResultError
from jmgtlab.locate import fold_about_axis, locate
from jmgtlab.results.layout import AXES, FIELD


def mesh_dims(dataset: xr.Dataset) -> list[str]:
    """The swept dimensions along which the mesh differs."""
    if "x" not in dataset.variables or not set(FIELD) <= set(dataset["x"].dims):
        raise ResultError("This dataset holds no fields. Use a result of solve or sweep, with its cells and nodes.")
    return [str(dim) for dim in dataset["x"].dims if dim not in FIELD]


class StoredMesh:
    """One run's mesh. A sweep pads smaller meshes with NaN, which is left out here."""

    def __init__(self, dataset: xr.Dataset) -> None:
        if swept := mesh_dims(dataset):
            raise ResultError(f"The mesh differs along {', '.join(swept)}. Select one run with .sel() first.")
        self.axisymmetric = bool(np.max(dataset.get("axisymmetric", dataset.attrs.get("axisymmetric", 0))))
        nodes = np.stack([dataset[axis].transpose(*FIELD).values for axis in AXES if axis in dataset.variables], -1)
        present = ~np.isnan(nodes[..., 0])
        cells, size = int(present[:, 0].sum()), int(present[0].sum())
        if cells == 0:
            raise ResultError("This run failed, and has no mesh. Its `failure` variable says why.")
        self._window = {"cell": slice(cells), "node": slice(size)}
        self.nodes = nodes[:cells, :size, ~np.isnan(nodes[0, 0])]
        self.dimension = self.nodes.shape[2]
        degree = next((q for q in range(1, size) if node_count(self.dimension, q) == size), None)
        if degree is None:
            raise ResultError("Some of each cell's nodes were selected away. Keep the whole node dimension.")
        self.element = lagrange(self.dimension, degree)
        self.vertices = self.nodes[:, : self.dimension + 1]

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.array([self.vertices.min(axis=(0, 1)), self.vertices.max(axis=(0, 1))])

    def in_plane(self, x: float, y: float) -> tuple[float, ...]:
        """The point at (x, y) of the flat picture, which in 3D is the plane z = 0 or else the middle one."""
        low, high = self.bounds[:, -1]
        return (x, y, 0.0 if low < 0 < high else float(low + high) / 2)[: self.dimension]

    def trimmed(self, field: xr.DataArray) -> xr.DataArray:
        """`field` without padding, with cell and node last."""
        return field.isel(self._window).transpose(..., *FIELD)

    def sampler(self, points: np.ndarray) -> tuple[Any, np.ndarray]:
        """The sparse matrix from flat nodal values to values at `points`, and which points lie inside."""
        import scipy.sparse

        cells, coordinates = locate(self.vertices, fold_about_axis(points) if self.axisymmetric else points)
        size = self.element.size
        columns = np.maximum(cells, 0)[:, None] * size + np.arange(size)
        entries = (self.element.basis(coordinates).ravel(), columns.ravel(), np.arange(len(points) + 1) * size)
        return scipy.sparse.csr_array(entries, shape=(len(points), len(self.nodes) * size)), cells >= 0

    def sample(self, field: xr.DataArray, sampler: tuple[Any, np.ndarray]) -> xr.DataArray:
        """`field` at a sampler's points, NaN outside. A lazy field stays lazy."""
        matrix, inside = sampler

        def evaluate(values: np.ndarray) -> np.ndarray:
            rows = [matrix @ row for row in values.reshape(-1, matrix.shape[1])]
            return np.where(inside, np.reshape(rows, (*values.shape[:-2], len(inside))), np.nan)

        return xr.apply_ufunc(
            evaluate,
            self.trimmed(field),
            input_core_dims=[FIELD],
            output_core_dims=[["point"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"point": len(inside)}, "allow_rechunk": True},
            keep_attrs=True,
        )
