"""Quadrature points on a transducer, which follow the outlines of its elements, and the area that each stands for."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.transducer import PlacedTransducer

# Gauss's two points, on [0, 1].
_PAIR = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_FEWEST_AROUND, _ON_A_RIM = 8, 1440


class Surface(NamedTuple):
    """The quadrature points of a transducer. About an axis, a point stands for its whole ring.

    `points` and `normals` are (point, axis), and the other arrays are (point,).
    """

    points: np.ndarray
    areas: np.ndarray
    # They point backwards, as a boundary's outward normal does for a source on it.
    normals: np.ndarray
    elements: np.ndarray
    # The radius on a round transducer, and else the place along its width.
    across: np.ndarray


def has_rings(transducer: PlacedTransducer, shape: BuiltShape) -> bool:
    return shape.revolved or (shape.dimension == 3 and not transducer.is_oblong)


def spans_of(source: Source, shape: BuiltShape) -> np.ndarray:
    """Return the two ends of each element across the transducer, as (element, end)."""
    assert source.transducer is not None
    half, is_round = source.transducer.extent / 2, has_rings(source.transducer, shape)
    if source.transducer.centers:
        aside = np.array(source.transducer.centers)[:, 1:]
        middles = np.linalg.norm(aside, axis=1) if is_round else aside[:, 0]
        return middles[:, None] + np.array([-0.5, 0.5]) * source.transducer.element_sizes[0]
    return np.tile(source.spans(0.0 if is_round else -half, half, is_round), (source.rows or 1, 1))


def _samples(low: float, high: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss points about `spacing` apart from `low` to `high`, and the length that each stands for."""
    panels = max(int(np.ceil((high - low) / (2 * spacing))), 1)
    places = low + (np.arange(panels)[:, None] + _PAIR).ravel() * (high - low) / panels
    return places, np.full(len(places), (high - low) / len(places))


def _bands(source: Source, shape: BuiltShape) -> Iterator[tuple[int, float, float]]:
    """Yield the element, the start and the end of each part of one row's elements that lies beside any hole."""
    hole = (source.hole or 0.0) / 2
    for element, (low, high) in enumerate(np.split(spans_of(source, shape), source.rows or 1)[0]):
        parts = [(low, min(high, -hole)), (max(low, hole), high)] if hole else [(low, high)]
        if not (parts := [(start, end) for start, end in parts if end > start]):
            raise ValueError("an element lies wholly within the hole.")
        yield from ((element, *part) for part in parts)


def _profile(source: Source, shape: BuiltShape, spacing: float) -> tuple[np.ndarray, ...]:
    """Return the elements, the distances along the face and the lengths of points on a cut through the middle.

    Each is an array (point,).
    """
    assert source.transducer is not None
    curvature, is_bowl, parts = source.transducer.curvature, source.transducer.shape == "bowl", []
    for element, *ends in _bands(source, shape):
        # A bowl is measured straight across, and a bent rectangle along its curve.
        low, high = np.arcsin(np.clip(np.multiply(ends, curvature), -1, 1)) / curvature if is_bowl else ends
        arcs, lengths = _samples(low, high, spacing)
        parts.append((np.full(len(arcs), element), arcs, lengths))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def on_the_curve(arcs: np.ndarray, curvature: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how far ahead of the middle, and how far aside, the points lie that are `arcs` from it along the face."""
    aside = arcs * np.sinc(arcs * curvature / np.pi)
    return aside * np.tan(arcs * curvature / 2), aside


def _along_the_height(source: Source, spacing: float) -> tuple[np.ndarray, ...]:
    """Return the rows, the places and the lengths of points along a rectangle's height, each as (point,)."""
    assert source.transducer is not None and source.transducer.height is not None
    count, height = source.rows or 1, source.transducer.height
    half = (height / count - (source.kerf or 0.0) * (count > 1)) / 2
    if half <= 0:
        raise ValueError("the kerf is as wide as a row. Lower it, or take fewer rows.")
    places, lengths = _samples(-half, half, spacing)
    middles = np.unique(source.row_places) * height / 2
    return np.repeat(np.arange(count), len(places)), np.add.outer(middles, places).ravel(), np.tile(lengths, count)


def _flat_element(sizes: np.ndarray, dimension: int, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points (point, axis) on a strip, a rectangle or a disc of these sizes, and their areas (point,)."""
    if len(sizes) == dimension - 1:
        places, lengths = zip(*(_samples(-size / 2, size / 2, spacing) for size in sizes), strict=True)
        return np.array(list(product(*places))), reduce(np.multiply.outer, lengths).ravel()
    radii, widths = _samples(0, sizes[0] / 2, spacing)
    ring, aside, counts = _around(radii, spacing)
    return radii[ring, None] * aside, (2 * np.pi * radii * widths / counts)[ring]


def _around(radii: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spread points around rings, and return each one's ring, its unit vector from the axis, and each ring's count.

    The shapes are (point,), (point, 2) and (ring,).
    """
    # A multiple of four keeps the ring's symmetry about two planes.
    counts = 4 * np.ceil(np.maximum(2 * np.pi * radii / spacing, _FEWEST_AROUND) / 4).astype(int)
    ring = np.repeat(np.arange(len(radii)), counts)
    turns = 2 * np.pi * (np.arange(len(ring)) - (np.cumsum(counts) - counts)[ring] + 0.5) / counts[ring]
    return ring, np.column_stack([np.cos(turns), np.sin(turns)]), counts


def _array_surface(source: Source, shape: BuiltShape, spacing: float) -> Surface:
    assert source.transducer is not None
    centers, ways = source.transducer.element_poses()
    places, areas = _flat_element(source.transducer.element_sizes, shape.dimension, spacing)
    points = (centers[:, None] + places @ source.transducer.element_tangents()).reshape(-1, shape.dimension)
    elements = np.repeat(np.arange(len(centers)), len(areas))
    across = spans_of(source, shape).mean(axis=1)[elements]
    return Surface(points, np.tile(areas, len(centers)), -ways[elements], elements, across)


def rim_of(transducer: PlacedTransducer, shape: BuiltShape) -> np.ndarray:
    """Return points (point, axis) on the outline of a transducer that is no array: all around, or at its corners."""
    d, half, curvature = shape.dimension, transducer.extent / 2, transducer.curvature
    arc = np.arcsin(np.clip(half * curvature, -1, 1)) / curvature if transducer.shape == "bowl" else half
    ahead, half = map(float, on_the_curve(np.array(arc), curvature))
    if d == 3 and has_rings(transducer, shape):
        turns = 2 * np.pi * np.arange(_ON_A_RIM) / _ON_A_RIM
        aside = half * np.column_stack([np.cos(turns), np.sin(turns)])
    else:
        height = transducer.height or 0.0
        ends = [[half] if shape.revolved else [-half, half], [-height / 2, height / 2]]
        aside = np.array(list(product(*ends[: d - 1])))
    return transducer.origin(d) + np.column_stack([np.full(len(aside), ahead), aside]) @ transducer.frame(d)


def surface_of(source: Source, shape: BuiltShape, spacing: float) -> Surface:
    """Return points about `spacing` apart over the source's whole transducer, even where a wall cuts it."""
    transducer, d = source.transducer, shape.dimension
    assert transducer is not None
    origin, frame = transducer.origin(d), transducer.frame(d)
    if d == 1:
        return Surface(origin[None], np.ones(1), -frame, np.zeros(1, int), np.zeros(1))
    if transducer.centers:
        return _array_surface(source, shape, spacing)
    elements, arcs, areas = _profile(source, shape, spacing)
    ahead, across = on_the_curve(arcs, transducer.curvature)
    of_profile, aside, heights = np.arange(len(across)), np.ones((len(across), 1)), np.zeros(1)
    if shape.revolved:
        areas = 2 * np.pi * across * areas
    elif d == 3 and has_rings(transducer, shape):
        of_profile, aside, counts = _around(across, spacing)
        elements, areas = elements[of_profile], (2 * np.pi * across * areas / counts)[of_profile]
    elif d == 3:
        rows, places, lengths = _along_the_height(source, spacing)
        of_profile, heights = np.repeat(of_profile, len(places)), np.tile(places, len(across))
        aside, areas = np.tile([1.0, 0.0], (len(heights), 1)), np.outer(areas, lengths).ravel()
        elements = np.add.outer(elements, (elements.max() + 1) * rows).ravel()
    arcs, across, angles = arcs[of_profile], across[of_profile], arcs[of_profile] * transducer.curvature
    local = np.column_stack([ahead[of_profile], across[:, None] * aside])
    local[:, -1] += heights
    normals = np.column_stack([-np.cos(angles), np.sin(angles)[:, None] * aside])
    return Surface(origin + local @ frame, areas, normals @ frame, elements, arcs if transducer.is_oblong else across)
