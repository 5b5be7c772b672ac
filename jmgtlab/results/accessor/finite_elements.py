"""The accessor's methods that treat a result's fields as finite element functions."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Self

import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.results.accessor.runs import RunAccess
from jmgtlab.results.layout import field_of, other_dims

if TYPE_CHECKING:
    import dolfinx

    from jmgtlab.fem.standalone import StandaloneSpace


def _field(dataset: xr.Dataset, name: object) -> xr.DataArray:
    if not isinstance(name, str | xr.DataArray):
        raise ResultError(f'Expected a field such as ds.u, or its name such as "u", and got a {type(name).__name__}.')
    return field_of(dataset, name)


class FiniteElementAccess(RunAccess):
    def integrate(self, *factors: str | xr.DataArray) -> xr.DataArray:
        """Integrate a field, or a product of fields, over the domain by the cells' own quadrature.

        Each factor stands for the polynomials of degree q through its values at the nodes, and their product is
        integrated exactly, on curved cells too. So ``integrate(ds.u, ds.u)`` is the exact square of u's L² norm.

        ``ds.u**2`` holds only the squares at the nodes. On a grid the nodes are Gauss points, so its integral is exact
        all the same. On a mesh you get the integral of the square's interpolant, whose error falls as h^(q+1) or
        faster.

        About an axis the weight is 2πy, which gives the integral over the solid. The absorbing layer is left out, and
        so is the mirror image beyond a plane of symmetry. A cell that reaches into the layer is cut at the layer's
        edge. The cut is exact on a flat side of a built-in shape, and elsewhere it is right to a small part of a cell.

        Parameters
        ----------
        *factors : str or xarray.DataArray
            One or more fields, or their names. A NaN, such as `where` leaves, counts as 0.

        Returns
        -------
        xarray.DataArray
            The integral in SI units, over the factors' other dimensions, such as time or a swept key. It is NaN where a
            factor is NaN throughout.

        Raises
        ------
        ResultError
            If a factor is not a field of this result, or two factors differ in their times or other labels.

        Examples
        --------
        >>> line, numerics = {"shape": "interval", "length": 1}, {"q": 2, "n": 4, "t_end": 0.01}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1}, initial={"u": "x**2"}, numerics=numerics))
        >>> round(float(ds.jmgt.integrate(ds.u, ds.u)[0]), 12)  # the integral of x⁴
        0.2
        """
        from jmgtlab.results.integrals import Quadrature

        if not factors:
            raise ResultError("integrate needs a field, as in ds.jmgt.integrate(ds.u**2).")
        try:
            fields = xr.align(*(_field(self._dataset, each) for each in factors), join="exact", copy=False)
        except ResultError:
            raise
        except ValueError as error:
            raise ResultError(f"The factors do not fit each other. Select the same part of each. {error}") from None
        # Factors may be taken at different times, so only the first keeps such labels.
        fields = (fields[0], *(field.reset_coords(drop=True) for field in fields[1:]))
        named = xr.Dataset({f"factor {position}": field for position, field in enumerate(fields)})

        def of_run(run: Self, part: xr.Dataset) -> xr.DataArray:
            return Quadrature(run._dataset, run._mesh).integral(list(part.data_vars.values()))

        return self._each_mesh(of_run, named)

    def to_dolfinx(self, name: str | xr.DataArray = "u", time: float | str | None = None) -> dolfinx.fem.Function:
        """Return a field as a DOLFINx function, with the very polynomials that the run computed.

        Its mesh is rebuilt from the result, so no mesh file is needed. It has the run's cells, including curved ones,
        except those that lie wholly in the absorbing layer. Each MPI rank gets the whole mesh. For a case about an axis
        the mesh is 2D, so a form needs the weight 2πy. If there is no layer, the function's unknowns are numbered as in
        `operators`.

        Parameters
        ----------
        name : str or xarray.DataArray, optional
            The name of a field, or an array such as ``ds.u_max - ds.u_min``. The default is "u", the pressure.
        time : float or str, optional
            A time in seconds. The snapshot nearest to it is taken, and the default is the last one.

        Returns
        -------
        dolfinx.fem.Function
            A function in the discontinuous Lagrange space of degree q. The functions of one dataset share a mesh, so
            they can stand in one form.

        Raises
        ------
        ResultError
            If the field is complex, or has a dimension besides space and time, or the time lies outside the snapshots.

        Examples
        --------
        >>> line, numerics = {"shape": "interval", "length": 1}, {"q": 2, "n": 4, "t_end": 0.01}
        >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1}, initial={"u": "x**2"}, numerics=numerics))
        >>> u_h = ds.jmgt.to_dolfinx("u", time=0)
        >>> x = u_h.function_space.tabulate_dof_coordinates()[:, 0]
        >>> bool(np.allclose(u_h.x.array, x**2))
        True
        """
        from jmgtlab.results.dimensionless import units_of_result
        from jmgtlab.results.files.export import at_time

        mesh, field = self._mesh, _field(self._dataset, name)
        label = str(field.name or "field")
        if field.sizes.get("time") == 0:
            raise ResultError("This run recorded no snapshots. Set record.snapshots, or take u_max.")
        if time is not None and "time" not in field.dims:
            raise ResultError(f"time: {label} has no snapshots to choose from. Leave the time out.")
        with units_of_result(self._dataset):
            field = at_time(field.to_dataset(name="field"), time)["field"]
        if others := other_dims(field):
            raise ResultError(f"{label} also runs over {', '.join(others)}. Select one with .sel() first.")
        if field.dtype.kind == "c":
            raise ResultError(f"{label} is complex, and DOLFINx's functions here are real. Take .real and .imag.")
        return self._space.function(mesh.trimmed(field).values, label)

    @cached_property
    def _space(self) -> StandaloneSpace:
        from jmgtlab.fem.standalone import StandaloneSpace

        return StandaloneSpace(self._mesh.element, self._mesh.vertices, self._mesh.curved)
