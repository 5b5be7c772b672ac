"""A flat picture of what the sound travels through: tissues, cells, sources, receivers and probes."""

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jmgtlab.case.media.names import region_names
from jmgtlab.case.model import Case
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.syntax.units import shows_units
from jmgtlab.views import surfaces
from jmgtlab.views.drawing import drawing_of, sides_of_triangles
from jmgtlab.views.framing import SOURCE_COLOUR, label_axes
from jmgtlab.views.lattices import Lattice
from jmgtlab.views.marks import FOCUS, PROBE, QUIET, Marks
from jmgtlab.views.outlines import receiver_lines, source_lines
from jmgtlab.views.scenery import RECEIVER_COLOUR
from jmgtlab.views.solids import receiver_surfaces, region_colour, source_surfaces
from jmgtlab.views.stage import length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

# Matplotlib's keyword arguments for a line or a marker.
type _Style = dict[str, Any]

_MEDIUM_COLOUR, _CELL_COLOUR = "#e6f1f8", "#33475b"
_PROBE: _Style = {"marker": "o", "markersize": 6, "color": "#d62728"}
_FOCUS: _Style = {"marker": "+", "markersize": 11, "markeredgewidth": 1.8, "color": "#222222"}
_POINT_SOURCE: _Style = {"marker": "*", "markersize": 13, "color": SOURCE_COLOUR}
_TRANSDUCER: _Style = {"marker": "D", "markersize": 9, "color": SOURCE_COLOUR}
_RECEIVER: _Style = {"marker": "s", "markersize": 6, "color": RECEIVER_COLOUR}
_MARKS: dict[str, _Style] = {
    FOCUS: {"marker": "P", "markersize": 10, "color": "#d95f02"},
    QUIET: {"marker": "v", "markersize": 7, "color": "#2166ac"},
    PROBE: {"marker": "o", "markersize": 7, "color": "#ffd92f", "markeredgecolor": "#222222"},
}
_OWN_FACE: _Style = {"color": RECEIVER_COLOUR, "linewidth": 3, "solid_capstyle": "butt", "label": "receiver"}
# The source shows through the gaps.
_SOURCES_FACE: _Style = {"color": RECEIVER_COLOUR, "linewidth": 4, "dashes": (1, 1), "label": "source that listens"}
# A receiver is drawn as a line if it spans this share of the domain.
_LEAST_SEEN = 0.01
_PIXELS = 900
# A tissue's colour is dimmed to this fraction where its map has its highest impedance.
_DARKEST = 0.45


def _colour(number: int) -> tuple[float, float, float]:
    return to_rgb(region_colour(number) if number else _MEDIUM_COLOUR)


def _swatch(colour: tuple[float, float, float], label: str) -> Patch:
    """Return a legend's entry for one colour."""
    return Patch(facecolor=colour, edgecolor="#999999", linewidth=0.5, label=label.replace("$", r"\$"))


def _numbers(tissues: np.ndarray) -> list[int]:
    """Return the numbers of the tissues that occur, in rising order."""
    return np.unique(tissues[np.isfinite(tissues)]).astype(int).tolist()


def _tissue_keys(dataset: xr.Dataset, mesh: StoredMesh, case: Case) -> list[Patch]:
    """Return a legend's entry for each tissue, with its colour, name and sound speed."""
    speeds, tissues = np.broadcast_arrays(mesh.by_node(dataset["sound_speed"]), mesh.tissues)
    names = region_names(case)
    if dataset.attrs.get("has_lens"):
        names = [*names[:-1], "lens"]
    keys = []
    for number in _numbers(mesh.tissues):
        own = speeds[tissues == number]
        ends = dict.fromkeys(f"{speed:.4g}" for speed in (own.min(), own.max()))
        speed = " to ".join(ends)
        label = f"{names[number]}, {speed} m/s" if shows_units() else f"{names[number]}, c = {speed}"
        keys.append(_swatch(_colour(number), label))
    return keys


def _pixels(mesh: StoredMesh) -> np.ndarray:
    """Return the picture (row, column, RGB) of a grid's tissues. A map is darker where its impedance is higher."""
    ends = np.reshape(surfaces.plane_extent(mesh), (2, 2))[: mesh.dimension]
    lines = [np.linspace(low, high, 2 * _PIXELS + 1)[1::2] for low, high in ends]
    plane = Lattice(mesh, [*lines, *(np.array([z]) for z in mesh.in_plane(0, 0)[2:])])
    tissues, impedances = (plane.nearest(each).reshape(-1, _PIXELS) for each in (mesh.tissues, mesh.impedances))
    pixels = np.ones((*tissues.shape, 3))
    for number in _numbers(tissues):
        own = impedances[tissues == number]
        shares = (own - own.min()) / (np.ptp(own) or 1.0)
        pixels[tissues == number] = np.outer(1 - (1 - _DARKEST) * shares, _colour(number))
    return pixels


def _cut_tetrahedra(mesh: StoredMesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the polygons (cell, corner, x-y) in which the picture's plane cuts tetrahedra, and those cells' numbers.

    Each polygon has four corners, so a triangle repeats one.
    """
    heights = mesh.vertices[..., 2] - mesh.in_plane(0, 0)[2]
    cells = np.flatnonzero((heights > 0).any(axis=1) & (heights <= 0).any(axis=1))
    starts, ends = np.transpose(list(combinations(range(4), 2)))
    first, second, corners = heights[cells][:, starts], heights[cells][:, ends], mesh.vertices[cells][..., :2]
    is_cut = (first > 0) != (second > 0)
    shares = (first / np.where(is_cut, first - second, np.nan))[..., None]
    points = (1 - shares) * corners[:, starts] + shares * corners[:, ends]
    offsets = points - np.nanmean(points, axis=1, keepdims=True)
    order = np.argsort(np.arctan2(offsets[..., 1], offsets[..., 0]), axis=1)[:, :4, None]
    points = np.take_along_axis(points, order, axis=1)
    return np.where(np.isnan(points), points[:, :1], points), cells


def _polygons(mesh: StoredMesh) -> tuple[np.ndarray, np.ndarray]:
    """Return a mesh's cells as polygons (polygon, corner, x-y) in the picture, and each polygon's cell number."""
    if mesh.dimension == 3:
        return _cut_tetrahedra(mesh)
    corners, cells = mesh.vertices, np.arange(len(mesh.vertices))
    if mesh.dimension == 1:
        heights = np.repeat(surfaces.plane_extent(mesh)[2:], 2)
        return np.stack(np.broadcast_arrays(corners[:, [0, 1, 1, 0], 0], heights), axis=-1), cells
    if mesh.curved is not None:
        sides = sides_of_triangles(mesh)
        corners = np.concatenate([sides[:, 2, :-1], sides[:, 0, :-1], sides[:, 1, :0:-1]], axis=1)
    return (np.concatenate([corners, corners * [1, -1]]), np.tile(cells, 2)) if mesh.axisymmetric else (corners, cells)


def _draw_tissues(axes: "Axes", mesh: StoredMesh, with_cells: bool) -> None:
    divisor = length_unit(mesh)[0]
    if mesh.is_grid:
        extent = np.divide(surfaces.plane_extent(mesh), divisor)
        axes.imshow(_pixels(mesh), extent=tuple(extent), origin="lower", interpolation="nearest")
        outlines = drawing_of(mesh).edges()
        across = len(outlines) / min(mesh.dimension, 2)
    else:
        polygons, cells = _polygons(mesh)
        palette = np.array([_colour(number) for number in range(int(mesh.tissues.max()) + 1)])
        colours = palette[mesh.tissues[cells, 0].astype(int)]
        axes.add_collection(PolyCollection(list(polygons / divisor), facecolors=colours, edgecolors="face", lw=0.3))
        outlines = np.concatenate([polygons, polygons[:, :1]], axis=1)
        # Each edge is drawn from both sides.
        across = 2 * len(polygons) ** (1 / min(mesh.dimension, 2))
    if with_cells:
        faintness = float(np.clip(15 / across, 0.08, 0.35))
        axes.add_collection(LineCollection(list(outlines / divisor), colors=_CELL_COLOUR, lw=0.4, alpha=faintness))


def _mark(axes: "Axes", mesh: StoredMesh, points: "ArrayLike", label: str, style: _Style) -> list[Line2D]:
    """Mark points on the axes, and return their entries for the legend. A point off the picture's plane is hollow."""
    points = np.reshape(points, (-1, mesh.dimension))
    places = np.pad(points, ((0, 0), (0, 1)))[:, :2] / length_unit(mesh)[0]
    is_off = (np.abs(points[:, 2:] - mesh.in_plane(0, 0)[2:]) > 1e-3 * np.ptp(mesh.bounds)).any(axis=1)
    keys = []
    for chosen, text, fill in ((~is_off, label, "full"), (is_off, f"{label} off this plane", "none")):
        if chosen.any():
            keys += axes.plot(*places[chosen].T, ls="", label=text, fillstyle=fill, clip_on=False, zorder=4, **style)
    return keys


def _draw_sources(axes: "Axes", mesh: StoredMesh, case: Case) -> list[Line2D]:
    """Draw the sources and their stated foci, and return their entries for the legend."""
    divisor = length_unit(mesh)[0]
    style: _Style = {"color": SOURCE_COLOUR, "linewidth": 4, "solid_capstyle": "butt"}
    lines = [line for line in source_lines(mesh, case) if np.isfinite(line).any()]
    for line in lines:
        axes.plot(*(line / divisor).T, zorder=3, **style)
    keys = [Line2D([], [], label="source", **style)] * bool(lines)
    placed = [each.transducer for each in case.sources if each.transducer]
    if mesh.dimension == 3 and len(lines) < len(case.sources):
        keys += _mark(axes, mesh, [each.origin(3) for each in placed], "transducer's centre", _TRANSDUCER)
    undrawn = range(0 if lines else len(case.sources))
    nodes = np.concatenate([np.empty((0, mesh.dimension)), *map(mesh.nodes_on_source, undrawn)])
    nodes = np.concatenate([nodes, nodes * [1, -1]]) if mesh.axisymmetric else nodes
    nodes[:, 2:] = mesh.in_plane(0, 0)[2:]
    keys += _mark(axes, mesh, nodes, "source", {"marker": "s", "markersize": 3, "color": SOURCE_COLOUR})
    keys += _mark(axes, mesh, [each.position for each in case.sources if each.position], "point source", _POINT_SOURCE)
    return keys + _mark(axes, mesh, [each.focus for each in case.sources if each.focus], "stated focus", _FOCUS)


def _draw_receivers(axes: "Axes", mesh: StoredMesh, case: Case) -> list[Line2D]:
    """Draw the receivers, and return their entries for the legend. One that would not be seen gets a marker."""
    least, keys, unseen = _LEAST_SEEN * np.ptp(mesh.bounds, axis=0).max(), {}, []
    for receiver, line in zip(case.receivers, receiver_lines(mesh, case), strict=True):
        drawn = line[np.isfinite(line).all(axis=1)]
        if len(drawn) and np.linalg.norm(np.ptp(drawn, axis=0)) > least:
            style = _OWN_FACE if receiver.transducer else _SOURCES_FACE
            (keys[style["label"]],) = axes.plot(*(line / length_unit(mesh)[0]).T, zorder=3.5, **style)
        elif receiver.transducer:
            unseen.append(receiver.transducer.origin(mesh.dimension)[: mesh.dimension])
    return [*keys.values(), *_mark(axes, mesh, unseen, "receiver's centre", _RECEIVER)]


def _draw_marks(axes: "Axes", mesh: StoredMesh, marks: Marks) -> list[Line2D]:
    return [key for label, points in marks.items() for key in _mark(axes, mesh, points, label, _MARKS[label])]


def draw_sensor(axes: "Axes", mesh: StoredMesh, case: Case, marks: Marks) -> None:
    """Draw on a sensitivity the probe that it is of, or else the receivers."""
    if keys := _draw_marks(axes, mesh, marks) or _draw_receivers(axes, mesh, case):
        axes.legend(handles=keys, loc="upper right", fontsize="small")


def draw_medium(
    axes: "Axes", dataset: xr.Dataset, mesh: StoredMesh, case: Case, with_cells: bool, marks: Marks
) -> None:
    _draw_tissues(axes, mesh, with_cells)
    keys = [*_tissue_keys(dataset, mesh, case), *_draw_sources(axes, mesh, case), *_draw_receivers(axes, mesh, case)]
    keys += _mark(axes, mesh, case.record.probes, "probe", _PROBE)
    keys += _draw_marks(axes, mesh, marks)
    label_axes(axes, mesh, surfaces.plane_extent(mesh))
    axes.set_aspect("equal")
    axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False, fontsize="small")


def name_solids(axes: "Axes", mesh: StoredMesh, case: Case) -> None:
    """Add a legend for the regions and the transducers of a 3D view."""
    names = region_names(case)
    keys = [_swatch(_colour(number), names[number]) for number in _numbers(mesh.tissues) if number]
    keys += [_swatch(to_rgb(SOURCE_COLOUR), "source")] * any(True for _ in source_surfaces(case))
    keys += [_swatch(to_rgb(RECEIVER_COLOUR), "receiver")] * any(True for _ in receiver_surfaces(case))
    if keys:
        axes.legend(handles=keys, loc="upper left", frameon=False, fontsize="small")
