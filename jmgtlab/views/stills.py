"""Still pictures of one field at one time, or of the medium of a case or a result."""

import math
from contextlib import AbstractContextManager, closing
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case.model import Case
from jmgtlab.case.printing import units_of
from jmgtlab.errors import ResultError
from jmgtlab.results.dimensionless import units_of_result
from jmgtlab.results.layout import is_thermal, spatial_dims
from jmgtlab.results.runs import swept_dims
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.syntax.units import pretty, shows_units, to_si
from jmgtlab.views import surfaces
from jmgtlab.views.canvas import DEFAULT_ORBIT, Canvas, Shot
from jmgtlab.views.marks import Marks, default_name, design_marks, is_design, sensitivity_title, sensor_marks
from jmgtlab.views.outlines import lesion_outline
from jmgtlab.views.render_thread import new_plotter, on_render_thread
from jmgtlab.views.scales import ColourScale, as_drawn, one_field, scale_of
from jmgtlab.views.scenery import Scenery
from jmgtlab.views.stage import SOLID_STYLES, Stage

if TYPE_CHECKING:
    import pyvista
    from matplotlib.axes import Axes

STILL_BUDGET = 400_000
_PROPERTIES = {"sound_speed": "m/s", "density": "kg/m^3"}
_SOLID_PIXELS = (1000, 720)


class _Subject(NamedTuple):
    """What a still picture shows: a field or the medium, with its mesh, colour scale and title."""

    dataset: xr.Dataset
    mesh: StoredMesh
    # With no field, the medium is drawn.
    field: xr.DataArray | None
    scale: ColourScale
    title: str = ""
    has_own_cells: bool = True
    marks: Marks | None = None


def _units_of(dataset: xr.Dataset | Case) -> AbstractContextManager[None]:
    """Return the context in which a case or a result is labelled, and raise ResultError if it is neither."""
    if isinstance(dataset, Case):
        return units_of(dataset)
    if not isinstance(dataset, xr.Dataset):
        raise ResultError(f'Expected a case or a result, and got a {type(dataset).__name__}. Try picture(ds, "u_max").')
    return units_of_result(dataset)


def _subject(
    dataset: xr.Dataset | Case, name: str | xr.DataArray, time: float | str | None, limit: float | str | None
) -> _Subject:
    if isinstance(dataset, Case):
        return _of_case(dataset, name, limit)
    if is_design(dataset):
        subject = _of_case(dataset.jmgt.case, name, limit)
        drawn = subject.dataset.assign_attrs(has_lens="thickness" in dataset)
        return subject._replace(dataset=drawn, marks=design_marks(dataset))
    if isinstance(name, str) and name == "u":
        name = default_name(dataset)
    mesh, key = StoredMesh(dataset), name if isinstance(name, str) else None
    if key == "medium":
        if swept := swept_dims(dataset):
            raise ResultError(f"The dataset holds several runs. Select one along {', '.join(swept)} with .sel().")
        if "sound_speed" not in dataset:
            raise ResultError("This dataset holds no medium. Draw its case: picture(ds.jmgt.case).")
        return _Subject(dataset, mesh, None, ColourScale(1.0, False, "medium"))
    if key in _PROPERTIES and key in dataset:
        name = _as_field(dataset, key)
    field = as_drawn(mesh.trimmed(one_field(dataset, name, time)).compute())
    unit = "m/s" if key == dataset.attrs.get("image_of") == "c" else _PROPERTIES.get(key or "", "Pa")
    scale = scale_of(field, None if limit is None else to_si(limit, unit))
    title = f"t = {pretty(float(field['time']), 's')}" if "time" in field.coords else sensitivity_title(dataset)
    return _Subject(dataset, mesh, field, scale, title)


def _as_field(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Return a property of the medium as a field, whose colours start just under its least value.

    A mesh stores one value for each cell, which is repeated at the cell's nodes.
    """
    values = dataset[name].broadcast_like(dataset["x"]).transpose(..., *spatial_dims(dataset))
    least = float(values.min())
    step = 100 if shows_units() else 10.0 ** math.floor(math.log10(least)) / 10
    return values.assign_attrs(baseline=step * (least // step))


def _of_case(case: Case, name: str | xr.DataArray, limit: float | str | None) -> _Subject:
    from jmgtlab.views.preview import preview

    if not isinstance(name, str) or name not in ("u", "medium", *_PROPERTIES):
        raise ResultError('A case has only "medium", "sound_speed" and "density". For its sound, draw jl.solve(case).')
    dataset, caption, has_own_cells = preview(case)
    subject = _subject(dataset, "medium" if name == "u" else name, None, limit)
    return subject._replace(title=caption if subject.field is None else "", has_own_cells=has_own_cells)


def _staged(plotter: "pyvista.Plotter", subject: _Subject, style: str, zoom: float) -> Stage:
    """Put the subject, its axes and any scenery on the plotter, aim the camera, and return the stage."""
    mesh, field = subject.mesh, subject.field
    if field is None and not (mesh.dimension == 3 and style in SOLID_STYLES):
        raise ResultError('A medium is drawn by picture with style="flat", or in 3D with style="slices" too.')
    if field is None:
        through = mesh.whole_bounds.mean(axis=0)
    else:  # slices cross at the field's largest magnitude
        through = mesh.places(np.nan_to_num(np.abs(field.values)).argmax()[None])[0]
    stage = Stage(plotter, mesh, "isosurface" if field is None else style, subject.scale, None, through, STILL_BUDGET)
    if field is not None:
        stage.show(field.values)
    scenery = Scenery(plotter, mesh) if style in SOLID_STYLES else None
    if scenery and style == "slices":
        scenery.cut_at(through)
    stage.add_axes()
    angles = (0.0, 89.9) if style == "flat" else DEFAULT_ORBIT[:2]
    stage.look_from(*angles, zoom, also=scenery.landmarks if scenery else None)
    return stage


def scene(
    dataset: xr.Dataset | Case,
    name: str | xr.DataArray = "u",
    *,
    time: float | str | None = None,
    style: str | None = None,
    limit: float | str | None = None,
) -> "pyvista.Plotter":
    """Return a PyVista plotter with a field on it, to show and turn by hand.

    All results have the styles "flat" and "relief". A 3D result has two more. "slices" draws planes through its largest
    value, and "isosurface" draws the surface at half of that value. Both show the regions and the transducers too. If
    you pass a case, it must be 3D. Only its regions and transducers are then shown, unless you name a property of its
    medium.

    Parameters
    ----------
    dataset : xarray.Dataset or Case
        One run's result, or a case, whose medium is drawn without solving it.
    name : str or xarray.DataArray, optional
        The field's name, or the field itself. The default is "u", or an image's own map, or a sensitivity's "c". For
        "harmonics", the first harmonic is drawn. The names "medium", "sound_speed" and "density" show the medium.
    time : float or str, optional
        The time, in s or with a unit, whose nearest snapshot is drawn. The default is the last snapshot.
    style : {"flat", "relief", "slices", "isosurface"}, optional
        How to draw the field. The default is "slices" in 3D, and otherwise "relief".
    limit : float or str, optional
        The end of the colour bar, in the field's SI unit or as in "2 MPa". The default is a round number that covers
        the field.

    Returns
    -------
    pyvista.Plotter
        The plotter, with axes and any field's colour bar. Call its `show()` to open it.

    Raises
    ------
    ResultError
        If the dataset holds several runs or no such field, or if the style does not suit it.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"})
    >>> plotter = jl.views.scene(jl.solve(case), "u_max", style="relief")
    >>> plotter.show()  # doctest: +SKIP
    >>> plotter.close()
    """
    with _units_of(dataset):
        subject = _subject(dataset, name, time, limit)
    plotter = new_plotter()
    stage = _staged(plotter, subject, style or ("slices" if subject.mesh.dimension == 3 else "relief"), 0.85)
    if stage.actor is not None:
        plotter.add_scalar_bar(
            subject.scale.label, mapper=stage.actor.mapper, color="#333333", fmt="%.3g", position_x=0.2, position_y=0.02
        )
    return plotter


def _render(subject: _Subject, shot: Shot) -> np.ndarray:
    """Return the subject's picture as RGB pixels (row, column, 3)."""
    if shot.style == "flat" and subject.field is not None:
        with closing(Canvas()) as canvas:
            return canvas.draw(subject.mesh, subject.field.values, shot)
    with closing(new_plotter(off_screen=True, window_size=list(shot.pixels))) as plotter:
        _staged(plotter, subject, shot.style, 1.0)
        return np.asarray(plotter.screenshot(return_img=True))


def picture(
    dataset: xr.Dataset | Case,
    name: str | xr.DataArray = "u",
    *,
    time: float | str | None = None,
    style: str = "flat",
    limit: float | str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a result's field, or a case's medium, on Matplotlib axes.

    For a case, or with the name "medium", the picture shows the tissues, the cells, the sources and the probes. For a
    result of `heat`, a flat picture also outlines the lesion. For a `design`, it shows the designed case and its foci.

    A 3D result has two more styles. "slices" draws planes through its largest value, and "isosurface" draws the surface
    at half of that value. Both show the regions and the transducers too.

    Parameters
    ----------
    dataset : xarray.Dataset or Case
        One run's result, or a case, whose medium is drawn without solving it.
    name : str or xarray.DataArray, optional
        The field's name, or the field itself. The default is "u", or an image's own map, or a sensitivity's "c". For
        "harmonics", the first harmonic is drawn. The names "medium", "sound_speed" and "density" show the medium.
    time : float or str, optional
        The time, in s or with a unit, whose nearest snapshot is drawn. The default is the last snapshot.
    style : {"flat", "relief", "slices", "isosurface"}, optional
        How to draw the field. The default is "flat". In 3D that shows the plane of constant z through the point at
        which the transducer aims, or else the plane z = 0.
    limit : float or str, optional
        The end of the colour bar, in the field's SI unit or as in "2 MPa". The default is a round number that covers
        the field.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.

    Raises
    ------
    ResultError
        If the dataset holds several runs or no such field, or if the style does not suit it.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"})
    >>> jl.views.picture(case).get_xlabel()
    'x (mm)'
    """
    with _units_of(dataset):
        return _drawn(_subject(dataset, name, time, limit), style, ax)


def _drawn(subject: _Subject, style: str, ax: "Axes | None") -> "Axes":
    """Draw the subject on the axes, or on a new figure if there are none, and return those axes."""
    from jmgtlab.views import framing, media

    mesh, case, is_flat = subject.mesh, subject.dataset.jmgt.case, style == "flat"
    left, right, bottom, top = surfaces.plane_extent(mesh)
    aspect = float(np.clip((top - bottom) / (right - left), 0.1, 1.5)) if is_flat else 0.72
    shot = Shot(subject.scale, (1400, round(1400 * aspect)) if is_flat else _SOLID_PIXELS, style, budget=STILL_BUDGET)
    pixels = None if is_flat and subject.field is None else on_render_thread(_render, subject, shot).result()
    axes = framing.new_axes(aspect) if ax is None else ax
    if pixels is None:
        media.draw_medium(axes, subject.dataset, mesh, case, subject.has_own_cells, subject.marks or {})
    elif subject.field is None:
        axes.imshow(pixels)
        axes.set_axis_off()
    else:
        # An image comes from many cases, and holds only the first one's sources.
        framing.frame(axes, pixels, mesh, case, shot, with_sources="image_of" not in subject.dataset.attrs)
        if is_flat and "sensitivity_of" in subject.dataset.attrs:
            media.draw_sensor(axes, mesh, case, sensor_marks(subject.dataset))
    if style in SOLID_STYLES:
        media.name_solids(axes, mesh, case)
    if is_thermal(subject.dataset) and is_flat:
        framing.draw_lesion(axes, mesh, lesion_outline(mesh, subject.dataset))
    titles = [subject.title] if is_flat or subject.field is not None else []
    if is_flat and mesh.dimension == 3 and (depth := round(mesh.in_plane(0, 0)[2], 9)):
        titles.append(f"z = {pretty(depth, 'm')}")
    if any(titles):
        axes.set_title(",  ".join(filter(None, titles)))
    if ax is None:
        framing.fit_figure(axes)
    return axes
