"""`dataset.jmgt`: the DG polynomials and the acoustic measures of a result."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.files import PathLike
from jmgtlab.results.layout import field_of

if TYPE_CHECKING:
    from jmgtlab.case.model import Case
    from jmgtlab.results.stored_mesh import StoredMesh

# This module loads with xarray itself, so what it needs is imported only where it is used.


@xr.register_dataset_accessor("jmgt")
class JmgtAccessor:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @cached_property
    def _mesh(self) -> StoredMesh:
        from jmgtlab.results.stored_mesh import StoredMesh

        return StoredMesh(self._dataset)

    @property
    def case(self) -> Case:
        """The case that was solved. For a study: the selected run's, or else the case it started from."""
        from jmgtlab.case.mesh_identity import cells_digest, pinned
        from jmgtlab.case.model import parse_case

        cases = self._dataset.get("case_text")
        text = cases.item() if cases is not None and cases.size == 1 else self._dataset.attrs.get("case")
        if text is None:
            raise ResultError("This dataset has lost its `case` attribute. Use the dataset as it was returned.")
        case = parse_case(text, folder=None)
        if case.geometry.shape == "file" and case.geometry.digest is None:
            with suppress(ResultError):  # a study of several meshes, or one with no fields
                return pinned(case, cells_digest(self._mesh.vertices))
        return case

    def sample(self, points: Any, name: str | xr.DataArray = "u") -> xr.DataArray:
        """A field's polynomial at `points` (point, axis), as (..., point). NaN outside the domain.

        `name` may be a DataArray over (cell, node). Axisymmetric runs take (x, y) or (x, y, z).
        """
        from jmgtlab.results.sampling import sample_points

        return self._each_mesh(
            lambda run, field: sample_points(run._mesh, field, points), field_of(self._dataset, name)
        )

    def to_grid(self, spacing: Any, names: Any = None) -> xr.Dataset:
        """The fields, or those in `names`, on a regular grid over x, y and z. NaN outside the domain."""
        from jmgtlab.results.sampling import sample_grid

        if names is None:
            names = [name for name, values in self._dataset.data_vars.items() if "node" in values.dims]
        fields = xr.Dataset(
            {name: field_of(self._dataset, name) for name in ([names] if isinstance(names, str) else names)}
        )
        grid = self._each_mesh(lambda run, part: sample_grid(run._mesh, part, spacing), fields)
        return grid.assign_attrs(self._dataset.attrs)

    def to_pyvista(self, time: Any = None, subdivisions: int | None = None) -> Any:
        """A `pyvista.UnstructuredGrid` in metres, with every field and the snapshot nearest to `time`.

        Each edge is cut into `subdivisions` parts, q by default.
        """
        from jmgtlab.results import export
        from jmgtlab.results.subdivision import Subdivision

        mesh = self._mesh
        if subdivisions is not None and not 1 <= subdivisions <= 50:
            raise ResultError(f"subdivisions: must be from 1 to 50, and is {subdivisions}.")
        subdivision = Subdivision(mesh.element, mesh.vertices, int(subdivisions or mesh.element.degree))
        return export.to_grid(export.at_time(self._dataset, time), mesh, subdivision)

    def to_paraview(self, path: PathLike) -> Path:
        """Write NAME.pvd, and one VTU file for each snapshot in NAME_frames/."""
        from jmgtlab.results import export

        return export.to_paraview(self._dataset, self._mesh, path)

    def focus(self, name: str | xr.DataArray = "u_max") -> xr.Dataset:
        """`peak`, position, and −6 dB `length` and `width` of a field. "harmonics" means the first."""
        from jmgtlab.results.beam import find_focus

        field = field_of(self._dataset, name)
        field = field.isel(harmonic=0, drop=True) if "harmonic" in field.dims else field
        swept = [str(dim) for dim in field.dims if dim not in ("cell", "node")]
        return self._each_mesh(lambda run, part: find_focus(run._mesh, part), field, swept)

    def intensity(self) -> xr.DataArray:
        """Time-averaged intensity p²/(ρc): of the recorded harmonics if any, else over the whole run."""
        dataset = self._dataset
        if "harmonics" in dataset:
            mean_square, period = (
                (dataset["harmonics"] ** 2).sum("harmonic", min_count=1) / 2,
                "the recorded harmonics",
            )
        else:
            mean_square = field_of(self._dataset, "exposure") / dataset["step_time"].where(
                dataset["energy"].notnull()
            ).max("step_time")
            period = "the whole run, silence included"
        intensity = (mean_square / (dataset["density"] * dataset["sound_speed"])).rename("intensity")
        assumptions = f"Locally a plane travelling wave; too high in standing waves. The mean is over {period}."
        return intensity.drop_attrs(deep=False).assign_attrs(
            units="W/m^2", long_name="intensity", assumptions=assumptions
        )

    def mechanical_index(self) -> xr.DataArray:
        """Peak negative pressure in MPa over the root of the source frequency in MHz, at each node."""
        from jmgtlab.case.derived import shared_frequency

        def index_of(run: JmgtAccessor, lowest: xr.DataArray) -> xr.DataArray:
            frequency = shared_frequency(run.case)
            if frequency is None:
                raise ResultError("The mechanical index needs sources with one frequency, and this case has none.")
            return (-lowest).clip(min=0) / 1e6 / np.sqrt(frequency / 1e6)

        lowest = field_of(self._dataset, "u_min")
        index = self._each_mesh(index_of, lowest, [str(dim) for dim in lowest.dims if dim not in ("cell", "node")])
        return (
            index.rename("mechanical_index")
            .drop_attrs(deep=False)
            .assign_attrs(
                units="1",
                long_name="mechanical index",
                assumptions="From the computed pressure, without the 0.3 dB/cm/MHz derating of the regulatory index.",
            )
        )

    def _each_mesh(self, work: Callable[[JmgtAccessor, Any], Any], data: Any, dims: list[str] | None = None) -> Any:
        """`work` on each run along `dims`, by default those along which a sweep's mesh differs."""
        from jmgtlab.results.stored_mesh import mesh_dims

        dims = mesh_dims(self._dataset) if dims is None else dims
        if not dims:
            return work(self, data)
        dim, parts = dims[0], {}
        for position in range(data.sizes[dim]):
            run = self._dataset.sel({dim: data[dim][position]}) if dim in self._dataset.dims else self._dataset
            if run["x"].notnull().any():  # a failed run has no mesh, and becomes NaN
                parts[position] = run.jmgt._each_mesh(work, data.isel({dim: position}, drop=True), dims[1:])
        joined = xr.concat(
            list(parts.values()),
            data[dim][list(parts)].reset_coords(drop=True),
            join="outer",
            coords="different",
            compat="equals",
        )
        return joined.reindex({dim: data[dim].values})
