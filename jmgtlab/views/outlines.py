"""Where a case's sources and receivers, its interfaces and a lesion lie in the flat picture."""

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.receivers.receiver import with_its_space
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.shapes.disc import Disc
from jmgtlab.case.shapes.geometry import BOX_FACES, BuiltShape
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import has_rings, on_the_curve, spans_of
from jmgtlab.case.sources.transducer import PlacedTransducer
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.syntax.text import fold
from jmgtlab.views.drawing import drawing_of
from jmgtlab.views.surfaces import plane_extent, zero_line


def _cut_surface(transducer: PlacedTransducer, dimension: int, depth: float) -> np.ndarray:
    """Return points (point, x-y-z) where the picture's plane cuts a bowl's sphere, or a flat transducer's plane.

    The whole sphere is cut, and not only the part that the bowl covers.
    """
    origin = np.pad(transducer.origin(dimension), (0, 3 - dimension))
    direction = np.pad(transducer.frame(dimension)[0], (0, 3 - dimension))
    along = np.linspace(-1, 1, 4001)[:, None]
    if transducer.curvature:
        centre = origin + (inward := direction / transducer.curvature)
        if (square := transducer.curvature**-2 - (depth - centre[2]) ** 2) <= 0:
            return np.empty((0, 3))
        angles = np.arctan2(-inward[1], -inward[0]) + np.pi * along
        points = centre[:2] + np.sqrt(square) * np.hstack([np.cos(angles), np.sin(angles)])
    else:
        if (lean := np.linalg.norm(direction[:2])) < 1e-6:
            return np.empty((0, 3))
        normal, reach = direction[:2] / lean, np.hypot(transducer.extent, transducer.height or 0.0) / 2
        middle = origin[:2] - normal * direction[2] * (depth - origin[2]) / lean
        points = middle + reach * along * [-normal[1], normal[0]]
    return np.column_stack([points, np.full(len(points), depth)])


def _cut_cylinder(rectangle: PlacedTransducer, dimension: int, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points (point, x-y) where the picture's plane cuts a bent rectangle, and their places across it.

    A point is NaN if it lies beyond the rectangle's height.
    """
    frame, half = np.pad(rectangle.frame(dimension), (0, 3 - dimension)), (rectangle.height or 0.0) / 2
    arcs = rectangle.extent * np.linspace(-0.5, 0.5, 4001)
    middles = np.column_stack(on_the_curve(arcs, rectangle.curvature)) @ frame[:2]
    middles[:, :dimension] += rectangle.origin(dimension)
    if dimension == 2:
        return middles[:, :2], arcs
    if abs(frame[2, 2]) > 1e-3:
        heights = (depth - middles[:, 2:]) / frame[2, 2]
        return np.where(np.abs(heights) <= half, (middles + heights * frame[2])[:, :2], np.nan), arcs
    # The cylinder's axis lies along the plane, which so cuts it in a straight line.
    gaps = np.abs(middles[:, 2] - depth)
    ends = middles[gaps.argmin()] + np.outer([-half, half], frame[2])
    return ends[:, :2] * (1 if gaps.min() < 1e-3 * rectangle.extent else np.nan), arcs[[gaps.argmin()] * 2]


def _array_line(array: PlacedTransducer, depth: float) -> np.ndarray:
    """Return a polyline (point, x-y) of an array's elements within a diameter of the picture's plane.

    Each element is seen edge on, and NaN separates it from the next.
    """
    centers, ways = array.element_poses()
    gaps = np.abs(centers[:, 2:] - depth).sum(axis=1)
    is_near = gaps <= max(array.element_diameter or array.element_sizes[-1] / 2, gaps.min())
    turns = np.arctan2(ways[is_near, 1], ways[is_near, 0])
    along = np.column_stack([-np.sin(turns), np.cos(turns)])
    shadows = np.abs(np.vecdot(array.element_tangents()[is_near, :, :2], along[:, None]))
    along *= np.reshape(array.element_diameter or shadows @ array.element_sizes, (-1, 1)) / 2
    return (centers[is_near, None, :2] + np.array([-1, 1, np.nan])[:, None] * along[:, None]).reshape(-1, 2)


def _on_live_element(source: Source, spans: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return a mask of the positions in `across` that lie on an element that is not silent."""
    if (weights := source.element_weights) and len(weights) == len(spans):
        spans = spans[np.flatnonzero(weights)]
    return np.any((spans[:, :1] <= across) & (across <= spans[:, 1:]), axis=0)


def _transducer_line(mesh: StoredMesh, source: Source, shape: BuiltShape) -> np.ndarray:
    """Return the polyline (point, x-y) of a placed transducer, which is NaN where it is not driven."""
    transducer, dimension = source.transducer, shape.dimension
    assert transducer is not None
    if dimension == 1:
        return np.array([(transducer.origin(1)[0], y) for y in plane_extent(mesh)[2:]])
    depth = (*mesh.in_plane(0, 0), 0.0)[2]
    if transducer.centers:
        return _array_line(transducer, depth)
    if transducer.is_oblong and transducer.curvature:
        points, across = _cut_cylinder(transducer, dimension, depth)
        driven = _on_live_element(source, spans_of(source, shape), across) & (np.abs(across) >= (source.hole or 0) / 2)
        return np.where(driven[:, None], points, np.nan)
    points = _cut_surface(transducer, dimension, depth)[:, :dimension]
    local = (points - transducer.origin(dimension)) @ transducer.frame(dimension).T
    across = np.linalg.norm(local[:, 1:], axis=1) if has_rings(transducer, shape) else local[:, 1]
    driven = _on_live_element(source, spans_of(source, shape), across)
    driven &= (np.abs(across) >= (source.hole or 0) / 2) & (local[:, 0] * transducer.curvature <= 1)
    if transducer.height:
        driven &= np.abs(local[:, 2]) <= transducer.height / 2
    return np.where(driven[:, None], points[:, :2], np.nan)


def receiver_lines(mesh: StoredMesh, case: Case) -> list[np.ndarray]:
    """Return a polyline (point, x-y) for each receiver, as `source_lines` does. It is empty if none can be drawn."""
    lines = []
    for receiver in case.receivers:
        if receiver.source is None:
            lines.append(_transducer_line(mesh, *with_its_space(receiver.face(()), mesh.dimension, mesh.axisymmetric)))
        else:
            lines.append(np.vstack([np.empty((0, 2)), *source_lines(mesh, case, only=receiver.source)]))
    return lines


def source_lines(mesh: StoredMesh, case: Case, only: int | None = None) -> list[np.ndarray]:
    """Return a polyline (point, x-y) for each source of a built shape, or for `only` one.

    A line is NaN where the source's ranges leave the boundary out.
    """
    shape, lines, extent = case.geometry, [], plane_extent(mesh)
    if not isinstance(shape, BuiltShape):
        return []
    along = np.linspace(0, 1, 1001)
    placed = list(zip(case.sources, map(fold, derived.source_boundaries(case)), strict=True))
    for source, boundary in placed if only is None else [placed[only]]:
        if source.transducer:
            lines.append(_transducer_line(mesh, source, shape))
            continue
        if isinstance(shape, Transducer) and boundary == "source":
            y = shape.aperture * (along - 0.5)
            rise = shape.radius - np.sqrt(np.maximum(shape.radius**2 - y**2, 0)) if shape.sag else 0 * y
            line = np.column_stack([shape.rim_x - shape.sag + rise, y])
        elif isinstance(shape, Disc) and boundary == "rim":
            angles = 2 * np.pi * along
            line = shape.center + shape.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        elif boundary in BOX_FACES[:4]:
            side = BOX_FACES.index(boundary)
            start, end = extent[2:] if side < 2 else extent[:2]
            line = np.column_stack([np.full_like(along, extent[side]), start + (end - start) * along])
            line = line if side < 2 else line[:, ::-1]
        else:
            continue
        seen_from = np.column_stack([line[:, 0], np.abs(line[:, 1]) if shape.revolved else line[:, 1], 0 * along])
        driven = source.contains(seen_from)
        if source.layout_keys and driven.any():
            across, is_round = seen_from[:, derived.lateral_axis(case, boundary)], derived.is_round(case, boundary)
            across = np.abs(across) if is_round else across
            spans = source.spans(across[driven].min(), across[driven].max(), is_round)
            driven &= _on_live_element(source, spans, across)
            driven &= np.abs(across - (not is_round) * spans.mean()) >= (source.hole or 0) / 2
        lines.append(np.where(driven[:, None], line, np.nan))
    return lines


def lesion_outline(mesh: StoredMesh, hot: xr.Dataset) -> np.ndarray:
    """Return the segments (segment, end, x-y) on which the thermal dose is just lethal."""
    surface, excess = drawing_of(mesh).flat(), np.log(mesh.trimmed(hot["cem43"]).values / hot.lesion_dose)
    return zero_line(surface.points, surface.triangles, surface.values(excess))


def interfaces(mesh: StoredMesh, case: Case) -> np.ndarray:
    """Return the segments (segment, end, x-y) between regions whose media differ."""
    media = [(m.c, m.rho, m.b, m.k, m.relaxations.strengths) for m in derived.materials(case)]
    labels = np.array([media.index(each) for each in media], np.int16)[np.nan_to_num(mesh.regions).astype(np.int16)]
    return drawing_of(mesh).interfaces(labels)
