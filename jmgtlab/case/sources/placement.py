"""Checking that each source suits the geometry, and that a transducer lies within its grid."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.shapes.geometry import BOX_FACES, BuiltShape, built
from jmgtlab.case.sources.power import POWER_UNITS
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import surface_of
from jmgtlab.case.sources.transducer import PlacedTransducer
from jmgtlab.case.tables import Tables
from jmgtlab.errors import CaseError
from jmgtlab.syntax.text import fold
from jmgtlab.syntax.units import pretty

_POINTS_ACROSS = 100
# The tolerance on a position, as a share of the domain's size.
SLACK = 1e-7
_ON_THE_AXIS = "about an axis it would be a ring. Put it at y = 0, or solve in 3D with axisymmetric = false."


def check_sources(case: Tables, dimension: int) -> None:
    for index, (source, boundary) in enumerate(zip(case.sources, derived.source_boundaries(case), strict=True)):
        try:
            _check_strength(source, dimension + case.geometry.revolved)
            _check_layout(case, source, fold(boundary), dimension)
            _check_placement(case, source)
        except ValueError as error:
            raise CaseError(f"sources.{index}: {error}") from None


def _check_strength(source: Source, measure: int) -> None:
    if getattr(source.power, "unit", "") not in ("", unit := POWER_UNITS[measure]):
        extent = {1: "a line stands for an endless plane wave", 2: "a planar domain is endless along z"}
        raise ValueError(f"give the power in {unit}: {extent.get(measure, 'this domain holds the whole beam')}.")
    if source.position is None or source.power:
        return
    if measure > 1 and source.distance is None:
        raise ValueError('a point has no pressure of its own. Say where it holds, such as distance = "10 mm".')
    if measure == 2 and source.main_frequency is None:
        raise ValueError("in the plane, a point's pressure holds at one frequency. Give it.")


def _check_layout(case: Tables, source: Source, boundary: str, dimension: int) -> None:
    shape = case.geometry
    if dimension == 1 and source.layout_keys:
        raise ValueError(f"on a line a source has no width, and so no {source.layout_keys[0]}. Remove it.")
    for key in ("focus", "position") if shape.revolved else ():
        if (point := getattr(source, key)) and point[1]:
            raise ValueError(f"the {key} is off the axis, and {_ON_THE_AXIS}")
    if shape.revolved and source.steering:
        raise ValueError("an axisymmetric beam cannot be steered aside. Use a planar or a 3D domain.")
    if isinstance(shape, Transducer) and boundary == "source":
        is_round = derived.is_round(case, boundary)
        source.spans(0 if is_round else -shape.aperture / 2, shape.aperture / 2, is_round)
    if boundary in map(fold, case.boundaries.pressure_release) and (source.power or source.normal_gradient is not None):
        raise ValueError("a pressure-release boundary takes its pressure as given. State a pressure or a waveform.")


def _check_placement(case: Tables, source: Source) -> None:
    if (transducer := source.transducer) is None:
        return
    shape = built(case.geometry)
    _check_keys(transducer, shape)
    points = surface_of(source, shape, transducer.extent / _POINTS_ACROSS).points
    for side, name in enumerate(shape.boundary_names):
        axis, end = divmod(side, 2)
        beyond = (points[:, axis] - shape.bounds[end, axis]) * (2 * end - 1) / np.ptp(shape.bounds, axis=0).max()
        if beyond.max() > SLACK and source.correction and is_wall(case, name):
            raise ValueError(f"a correction needs the whole transducer, and {name} cuts it. Widen the grid.")
        if beyond.max() > SLACK and not (is_wall(case, name) and _is_mirrored(source, shape, axis, end)):
            reach = points[beyond.argmax(), axis]
            raise ValueError(
                f"the transducer reaches {'xyz'[axis]} = {pretty(reach, 'm')}, beyond {name} at "
                f"{pretty(shape.bounds[end, axis], 'm')}. Widen the grid, or move it. Only a rigid wall that is a "
                "plane of its symmetry, and of its focus, may cut it, and none an array or a measured plane."
            )
        if source.correction and source.focus and (source.focus[axis] - shape.bounds[end, axis]) * (2 * end - 1) > 0:
            raise ValueError(f"a correction listens to the focus, which lies beyond {name}. Widen the grid.")
        if np.abs(beyond).max() < SLACK and derived.condition_of(case, name) == "pressure_release":
            raise ValueError(f'the transducer lies on {name}, where u = 0. Move it, or give boundary = "{name}".')


def is_wall(case: Tables, name: str) -> bool:
    return derived.condition_of(case, name) in ("rigid", "neumann")


def _check_keys(transducer: PlacedTransducer, shape: BuiltShape) -> None:
    for key, point in transducer.stated_points.items():
        if len(point) != shape.dimension:
            raise ValueError(f"the transducer's {key} has {len(point)} coordinate(s), and the grid {shape.dimension}.")
    if (transducer.centers or transducer.samples) and (shape.dimension == 1 or shape.revolved):
        raise ValueError("an array or a measured plane needs a planar or a 3D grid.")
    transducer.check_heights(is_in_space=shape.dimension == 3)
    if shape.dimension == 1 and transducer.curvature:
        raise ValueError(f'on a line a {transducer.shape} cannot focus. Use a 2D or a 3D grid, or shape = "disc".')
    origin, frame = transducer.origin(shape.dimension), transducer.frame(shape.dimension)
    if shape.revolved and (transducer.shape == "rectangle" or origin[1] or frame[0, 1] or frame[1, 1] < 0):
        raise ValueError(
            "about an axis a transducer is a bowl or a disc at y = 0 that faces along x. For any other, solve in 3D."
        )


def _is_mirrored(source: Source, shape: BuiltShape, axis: int, end: int) -> bool:
    """Return whether the source is its own mirror image in this side of the grid."""
    transducer, wall = source.transducer, shape.bounds[end, axis]
    assert transducer is not None
    if transducer.centers or transducer.samples:
        return False
    frame, slack = transducer.frame(shape.dimension), SLACK * np.ptp(shape.bounds, axis=0).max()
    points = np.array([transducer.origin(shape.dimension), *([source.focus] if source.focus else [])])
    if any(abs(point[axis] - wall) > slack for point in points) or abs(frame[0, axis]) > SLACK:
        return False
    if abs(frame[1, axis]) < SLACK:
        return _is_even(source, across_rows=True)
    if source.steering:
        return False
    if shape.dimension == 3 and transducer.shape != "rectangle":
        return True
    spans = source.spans(-transducer.extent / 2, transducer.extent / 2, False)
    is_even = np.allclose(spans, -spans[::-1, ::-1], atol=slack) and _is_even(source, across_rows=False)
    return bool(abs(frame[1, axis]) > 1 - SLACK and is_even)


def _is_even(source: Source, across_rows: bool) -> bool:
    """Return whether the elements are driven alike with their order reversed: that of the rows, or within each."""
    order = np.arange(source.element_count or 0).reshape(source.rows or 1, -1)
    images = np.flip(order, axis=0 if across_rows else 1).ravel()
    lists = [np.array(each) for each in (source.phases, source.delays, source.apodisation) if isinstance(each, tuple)]
    if (signals := source.element_signals) is not None:
        lists.append(signals.pressures)
    return all(np.abs(each - each[images]).max() <= SLACK * np.abs(each).max() for each in lists)


def share_within(case: Tables, points: np.ndarray) -> np.ndarray:
    """Return the share of each point's strength that lies within the grid, as (point,).

    It is 0 beyond a plane of symmetry, and a half on it, where the point is its own image.
    """
    shape = built(case.geometry)
    shares, slack = np.ones(len(points)), SLACK * np.ptp(shape.bounds, axis=0).max()
    for side, name in enumerate(BOX_FACES[: 2 * shape.dimension]):
        axis, end = divmod(side, 2)
        beyond = (points[:, axis] - shape.bounds[end, axis]) * (2 * end - 1)
        if is_wall(case, name):
            shares *= np.where(np.abs(beyond) <= slack, 0.5, beyond < 0)
    return shares
