"""Points on a case's sources, with how strongly and when each one sounds."""

from typing import NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.shapes.geometry import BOX_FACES, BuiltShape
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import surface_of
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.syntax.text import fold

_POINTS_ACROSS, _POINTS_AROUND = 32, 6
# A measured plane's front is told by at most so many points, of those over this share of its peak.
_MOST_ON_A_PLANE, _LOUD = 1000, 0.25

# Points (point, axis), the areas that they stand for, and their elements. About an axis, they lie on both sides of it.
type Layout = tuple[np.ndarray, np.ndarray, np.ndarray]


class Patches(NamedTuple):
    """Points on the sources. Those of one `element` sound together."""

    points: np.ndarray
    weights: np.ndarray
    # How far sound travels while the point waits.
    lags: np.ndarray
    phases: np.ndarray
    element: np.ndarray


def means_by(element: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the weighted mean of the `values` (point,) on each element, as (element,)."""
    return np.bincount(element, weights * values) / np.maximum(np.bincount(element, weights), 1e-300)


def _face_of(shape: BuiltShape, source: Source, boundary: str) -> np.ndarray | None:
    """Return the corners (2, axis) of what a source covers, seen flat, or None if that is not known."""
    corners = shape.bounds
    if isinstance(shape, Transducer) and boundary == "source":
        corners[1, 0] = corners[0, 0]
        corners[:, 1:] = np.clip(corners[:, 1:], -shape.aperture / 2, shape.aperture / 2)
    elif boundary in BOX_FACES:
        axis, end = divmod(BOX_FACES.index(boundary), 2)
        corners[:, axis] = corners[end, axis]
    else:
        return None
    for axis, ends in source.ranges.items():
        corners[:, axis] = np.clip(ends, *corners[:, axis])
    return corners


def _on_both_sides(points: np.ndarray, areas: np.ndarray, element: np.ndarray) -> Layout:
    return np.vstack([points, points * [1, -1]]), np.tile(areas, 2), np.tile(element, 2)


def _on_nodes(case: Case, source: Source, boundary: str, points: np.ndarray) -> Layout | None:
    """Return the layout of a mesh file's source, from the nodes (point, axis) that lie on it, or None if none do."""
    if not len(points):
        return None
    is_round = derived.is_round(case, boundary)
    across = points[:, min(derived.lateral_axis(case, boundary), points.shape[1] - 1)]
    element = np.zeros(len(points), int)
    if source.elements is not None:
        spans = source.spans(across.min(), across.max(), is_round)
        element = np.abs(across[:, None] - spans.mean(axis=1)).argmin(axis=1)
    if case.geometry.revolved:
        return _on_both_sides(points, np.abs(points[:, 1]), element)
    return points, np.ones(len(points)), element


def _on_transducer(shape: BuiltShape, source: Source) -> Layout:
    """Return the layout of a whole transducer, even where a wall cuts it."""
    assert source.transducer is not None
    surface = surface_of(source, shape, source.transducer.size / _POINTS_ACROSS)
    layout = surface.points, surface.areas, surface.elements
    return _on_both_sides(*layout) if shape.revolved else layout


def laid_out(case: Case, source: Source, boundary: str) -> Layout | None:
    """Return the layout of a point source or of a source on a built shape, and None for any other."""
    shape = case.geometry
    if source.position:
        return np.array([source.position]), np.ones(1), np.zeros(1, int)
    if source.transducer and isinstance(shape, BuiltShape):
        return _on_transducer(shape, source)
    if not isinstance(shape, BuiltShape) or (face := _face_of(shape, source, boundary)) is None:
        return None
    if shape.dimension == 1:
        return face[:1], np.ones(1), np.zeros(1, int)
    axis, is_round = derived.lateral_axis(case, boundary), derived.is_round(case, boundary)
    is_disc = is_round and isinstance(shape, Transducer) and shape.dimension == 3
    low, high = (0.0, np.abs(face[:, 1:]).max()) if is_disc else face[:, axis]
    spans = source.spans(low, high, is_round)
    count, around = -(-_POINTS_ACROSS // len(spans)), _POINTS_AROUND if shape.dimension == 3 else 1 + shape.revolved
    element, along, turn = np.indices((len(spans), count, around)).reshape(3, -1)
    widths, turns = np.diff(spans)[element, 0], (turn + 0.5) / around
    across = spans[element, 0] + widths * (along + 0.5) / count
    points = face[0] + turns[:, None] * (face[1] - face[0])
    points[:, axis] = across
    if is_disc:
        points[:, 1:] = across[:, None] * np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    elif shape.revolved:
        points[:, 1] *= 1 - 2 * turn
    if isinstance(shape, Transducer) and shape.sag:
        points[:, 0] += shape.radius - np.sqrt(np.maximum(shape.radius**2 - across**2, 0))
    return points, widths / count * (np.abs(across) if is_round else 1), element


def _unwrapped(points: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return the phases (point,), unwrapped between nearest neighbours, since the points have no order."""
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
    from scipy.spatial.distance import cdist

    order, before = breadth_first_order(minimum_spanning_tree(cdist(points, points)), 0, directed=False)
    unwrapped = np.array(phases, float)
    for point in order[1:]:
        unwrapped[point] += 2 * np.pi * np.round((unwrapped[before[point]] - unwrapped[point]) / (2 * np.pi))
    return unwrapped


def _on_measured_plane(source: Source, speed: float) -> Patches:
    plane = source.transducer
    assert plane is not None and source.frequency is not None
    amplitudes, dimension = np.abs(plane.pressures), plane.pressures.ndim + 1
    loud = np.argwhere(amplitudes >= _LOUD * amplitudes.max())
    loud = np.random.default_rng(0).permutation(loud)[:_MOST_ON_A_PLANE]
    places = (loud / (np.array(amplitudes.shape) - 1) - 0.5) * plane.sizes
    points, values = plane.origin(dimension) + places @ plane.frame(dimension)[1:], plane.pressures[*loud.T]
    lags = speed * (source.start - _unwrapped(points, np.angle(values)) / (2 * np.pi * source.frequency))
    weights = np.abs(source.amplitude * values / amplitudes.max()).astype(float) * plane.sizes.prod() / amplitudes.size
    return Patches(points, weights, lags, np.full(len(points), source.phase), np.arange(len(points)))


def patches_of(case: Case, mesh: StoredMesh) -> list[Patches] | None:
    """Return each source's patches, or None if the result does not tell where all of them lie."""
    found = [part for index in range(len(case.sources)) if (part := _of_source(case, mesh, index))]
    if len(found) < len(case.sources):
        return None
    longest = [max(found[other][1] for other in derived.aimed_together(case, index)) for index in range(len(found))]
    return [patches._replace(lags=patches.lags + path) for (patches, _), path in zip(found, longest, strict=True)]


def _of_source(case: Case, mesh: StoredMesh, index: int) -> tuple[Patches, float] | None:
    """Return the patches, which reach their aim at the time 0, and the longest path there."""
    source, boundary = case.sources[index], fold(derived.source_boundaries(case)[index])
    transducer, speed = source.transducer, derived.materials(case)[0].c
    if transducer and transducer.samples:
        return _on_measured_plane(source, speed), 0.0
    layout = laid_out(case, source, boundary) or _on_nodes(case, source, boundary, mesh.nodes_on_source(index))
    if layout is None:
        return None
    points, areas, element = layout

    def by_element(values: tuple[float, ...] | None, default: float) -> np.ndarray:
        return np.array(values)[element] if isinstance(values, tuple) else np.full(len(element), default)

    weights = areas * np.abs(source.amplitude * by_element(source.element_weights, 1.0))
    # Beside a transducer's focus, phases and delays make up for the tissue on the way, and aim nowhere else.
    stated, delays = (None, None) if transducer and source.focus else (source.phases, source.element_delays)
    lags = speed * (source.start + by_element(delays, 0.0))
    if stated and transducer and transducer.centers and source.frequency:
        leads = _unwrapped(np.array(transducer.centers), np.array(stated)) / (2 * np.pi * source.frequency)
        lags, stated = lags - speed * leads[element], None
    phases = source.phase + by_element(stated, 0.0)
    if source.focus is not None:
        sign = -1 if _is_behind(case, mesh.bounds, source, points) else 1
        path = sign * np.linalg.norm(points - source.focus, axis=1)
    elif source.steering is not None and transducer:
        path = -transducer.lead_of(points, source.steering)
    elif source.steering is not None:
        path = -points[:, derived.lateral_axis(case, boundary)] * np.sin(source.steering)
    else:
        return Patches(points, weights, lags, phases, element), 0.0
    if source.element_count is None:
        element = np.arange(len(points))
    path = means_by(element, areas, path)[element]
    return Patches(points, weights, lags - path, phases, element), float(path.max())


def _is_behind(case: Case, bounds: np.ndarray, source: Source, points: np.ndarray) -> bool:
    """Return whether the focus lies beyond the side that the source is on, so that the wave spreads from it."""
    assert source.focus is not None
    if transducer := source.transducer:
        dimension = len(source.focus)
        return bool((source.focus - transducer.origin(dimension)) @ transducer.frame(dimension)[0] < 0)
    axis = 0 if isinstance(case.geometry, Transducer) else int(np.ptp(points, axis=0).argmin())
    inward = bounds[:, axis].mean() - points[:, axis].min()
    return bool((source.focus[axis] - points[:, axis].min()) * inward < 0)
