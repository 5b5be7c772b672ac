"""The accessor's methods that sample a result's fields and export them."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.results.accessor.runs import RunAccess
from jmgtlab.results.layout import field_names, field_of
from jmgtlab.system.files import PathLike

if TYPE_CHECKING:
    import pyvista


class FieldAccess(RunAccess):
    def sample(self, points: object, name: str | xr.DataArray = "u") -> xr.DataArray:
        """Evaluate a field's polynomials at any points.

        Parameters
        ----------
        points : array_like
            The points, as (point, axis). Coordinates are in metres, or carry their unit, as "8 mm" does. Axisymmetric
            runs take (x, y) or (x, y, z).
        name : str or xarray.DataArray, optional
            The name of a field, or an array such as a masked field. The default is "u", the pressure.

        Returns
        -------
        xarray.DataArray
            The values over (..., point), in the field's unit. They are NaN outside the domain.

        Raises
        ------
        ResultError
            If `name` is not a field, or if all the points lie outside the domain.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
        >>> (ds.jmgt.sample(["2 mm", "9 mm"], "steady_max") / 1e6).values.round(2).tolist()
        [0.1, nan]
        """
        from jmgtlab.results.sampling import labelled_for_mirrors, sample_points

        field = labelled_for_mirrors(self._dataset, field_of(self._dataset, name))
        return self._each_mesh(lambda run, part: sample_points(run._mesh, part, points), field)

    def to_grid(self, spacing: float | str, names: str | Iterable[str] | None = None) -> xr.Dataset:
        """Sample fields on a regular grid.

        Parameters
        ----------
        spacing : float or str
            The distance between the grid's points, in metres. The coordinates are multiples of it.
        names : str or list of str, optional
            The fields to sample. By default all are sampled.

        Returns
        -------
        xarray.Dataset
            The fields over (..., x, y, z), in their own units. They are NaN outside the domain.

        Raises
        ------
        ResultError
            If the spacing is larger than the domain, or so small that the grid would not fit in memory.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
        >>> (ds.jmgt.to_grid("2 mm").steady_max / 1e6).values.round(2).tolist()  # at 0, 2, 4 and 6 mm
        [0.1, 0.1, 0.1, 0.1]
        """
        from jmgtlab.results.sampling import sample_grid

        if names is None:
            names = field_names(self._dataset)
        names = [names] if isinstance(names, str) else names
        fields = xr.Dataset({name: field_of(self._dataset, name) for name in names})
        grid = self._each_mesh(lambda run, part: sample_grid(run._mesh, part, spacing), fields)
        return grid.assign_attrs(self._dataset.attrs)

    def plane(
        self, spacing: object, *, x: object = None, y: object = None, z: object = None, harmonic: int = 1
    ) -> xr.DataArray:
        """Return a tone's complex amplitude P on a plane, where p = |P| sin(nωt + arg P).

        It can be the `pressure` of a transducer whose shape is "plane". The run must have recorded `harmonics`.

        Parameters
        ----------
        spacing : float or str
            The distance between the plane's points, in metres.
        x, y, z : float or str, optional
            The coordinate that is fixed on the plane, in metres, such as ``x="20 mm"``. Give exactly one of them.
        harmonic : int, optional
            The multiple n of the source frequency. The default is 1.

        Returns
        -------
        xarray.DataArray
            P in Pa, over the other axes. It covers the whole beam, on both sides of an axis or a plane of symmetry.

        Raises
        ------
        ResultError
            If the result has no phase of that harmonic, or holds several runs.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> case = jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics)
        >>> ds = jl.solve(case.replace(harmonics=1))
        >>> round(abs(ds.jmgt.plane("0.5 mm", x="3 mm").item()) / 1e6, 2)
        0.1
        """
        from jmgtlab.results.acoustics.phasors import plane_of
        from jmgtlab.results.dimensionless import units_of_result

        cut = {axis: place for axis, place in zip("xyz", (x, y, z), strict=True) if place is not None}
        with units_of_result(self._dataset):
            return plane_of(self._dataset, self._mesh, spacing, cut, harmonic)

    def to_pyvista(self, time: float | str | None = None, subdivisions: int | None = None) -> pyvista.DataSet:
        """Return a PyVista grid with every field, at one time.

        Parameters
        ----------
        time : float or str, optional
            A time in seconds. The snapshot nearest to it is taken, and the default is the last one.
        subdivisions : int, optional
            The number of parts, from 1 to 50, into which each edge is cut. By default a mesh's edges are cut into q
            parts, and a grid keeps its stored points.

        Returns
        -------
        pyvista.DataSet
            An unstructured grid for a mesh, and a rectilinear one for a grid, in metres. The fields are its point data.

        Raises
        ------
        ResultError
            If the time lies outside the snapshots, or the dataset holds several runs.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
        >>> "u_max" in ds.jmgt.to_pyvista(time="5 us").point_data
        True
        """
        from jmgtlab.results.files import export

        mesh = self._mesh
        if subdivisions is not None and not 1 <= subdivisions <= 50:
            raise ResultError(f"subdivisions: must be from 1 to 50, and is {subdivisions}.")
        return export.to_pyvista(export.at_time(self._dataset, time), mesh, subdivisions and int(subdivisions))

    def to_paraview(self, path: PathLike) -> Path:
        """Write the snapshots as a time series for ParaView.

        Parameters
        ----------
        path : str or path-like
            The file to write, NAME.pvd. One file for each snapshot goes into the folder NAME_frames/ beside it.

        Returns
        -------
        pathlib.Path
            The path of the .pvd file.

        Raises
        ------
        ResultError
            If the name does not end in .pvd, or the dataset holds several runs.

        Examples
        --------
        >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
        >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
        >>> case = jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics)
        >>> ds = jl.solve(case.replace(snapshots=2))
        >>> ds.jmgt.to_paraview("run.pvd").name
        'run.pvd'
        """
        from jmgtlab.results.files import export

        return export.to_paraview(self._dataset, self._mesh, path)

    def to_stl(self, path: PathLike, *, height: float | str | None = None) -> Path:
        """Write the lens of a design as a closed surface for a 3D printer, in millimetres and in the case's frame.

        The file holds the whole lens, even if the case has planes of symmetry or an axis.

        Parameters
        ----------
        path : str or path-like
            The file to write, which ends in .stl.
        height : float or str, optional
            The length along z, in m, of a lens that was designed in the plane. By default it equals the lens's width.

        Returns
        -------
        pathlib.Path
            The path of the file.

        Raises
        ------
        ResultError
            If the dataset holds no lens, or the file cannot be written.

        Examples
        --------
        >>> grid = {"shape": "grid", "lower": ["-1 mm", 0], "upper": ["16 mm", "8 mm"], "axisymmetric": True}
        >>> source = {"transducer": {"shape": "disc", "aperture": "14 mm"}, "frequency": "0.5 MHz", "pressure": 1e4}
        >>> case = jl.Case(geometry=grid, medium={"c": 1500}, source=source,
        ...                numerics={"scheme": "steady", "q": 6, "h": "2.5 mm"})
        >>> best = jl.design(case, foci=[["13 mm", 0]], lens={"c": 2600, "rho": 1180})
        >>> best.jmgt.to_stl("lens.stl").name
        'lens.stl'
        """
        from jmgtlab.results.files.stl_export import to_stl

        return to_stl(self._dataset, path, height)

    def to_nifti(self, path: PathLike, name: str | xr.DataArray = "u_max", *, like: xr.DataArray) -> Path:
        """Write a field as NIfTI, on the voxels of the file that an image was read from.

        The field is NaN outside the domain.

        Parameters
        ----------
        path : str or path-like
            The file to write, which ends in .nii or .nii.gz.
        name : str or xarray.DataArray, optional
            The name of a field, or an array such as a masked field. The default is "u_max".
        like : xarray.DataArray
            The image as `read_image` returned it. For a 2D result, pass the slice in which it was solved.

        Returns
        -------
        pathlib.Path
            The path of the file.

        Raises
        ------
        ResultError
            If the field is complex or has dimensions besides space, or if the image has moved or misses the domain.

        Examples
        --------
        >>> head = jl.read_image("head.nii.gz")  # doctest: +SKIP
        >>> jl.open("run.nc").jmgt.to_nifti("peak.nii.gz", "u_max", like=head).name  # doctest: +SKIP
        'peak.nii.gz'
        """
        from jmgtlab.results.files.nifti_export import to_nifti
        from jmgtlab.results.sampling import labelled_for_mirrors

        return to_nifti(self._mesh, labelled_for_mirrors(self._dataset, field_of(self._dataset, name)), like, path)
