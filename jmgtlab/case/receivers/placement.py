"""Checking that each receiver lies in the domain, and finding the part of it that a plane of symmetry cuts off."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.receivers.receiver import Receiver, about_the_axis, whole_face
from jmgtlab.case.shapes.geometry import BOX_FACES, BuiltShape, Cuboid
from jmgtlab.case.sources.placement import SLACK, is_wall
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.transducer import PlacedTransducer
from jmgtlab.case.tables import Tables
from jmgtlab.errors import CaseError
from jmgtlab.syntax.text import fold
from jmgtlab.syntax.units import pretty

_POINTS_ACROSS = 16


def check_receivers(case: Tables, dimension: int) -> None:
    for index, receiver in enumerate(case.receivers):
        try:
            if receiver.transducer is None:
                _check_source(case, receiver)
            else:
                receiver.check_dimension(dimension, case.geometry.revolved)
                _check_place(case, receiver, dimension)
        except ValueError as error:
            raise CaseError(f"receivers.{index}: {error}") from None


def _check_source(case: Tables, receiver: Receiver) -> None:
    assert receiver.source is not None
    if receiver.source >= len(case.sources):
        raise ValueError(f"there is no source {receiver.source}. The case has {len(case.sources)}, counted from 0.")
    if case.sources[receiver.source].position is not None:
        raise ValueError(f"source {receiver.source} is a point, and has no face. Use record.probes, or a transducer.")
    if (transducer := case.sources[receiver.source].transducer) and transducer.samples:
        raise ValueError(f'source {receiver.source} is a measured plane, which only sends. Listen with a "rectangle".')


def _coarse_points(case: Tables, face: Source, dimension: int) -> np.ndarray:
    assert face.transducer is not None
    surface = whole_face(face, dimension, case.geometry.revolved, face.transducer.size / _POINTS_ACROSS)
    return into_the_domain(case, face.transducer, surface.points)


def _check_place(case: Tables, receiver: Receiver, dimension: int) -> None:
    shape, points = case.geometry, _coarse_points(case, receiver.face(()), dimension)
    if not isinstance(shape, BuiltShape):
        return
    gaps = np.linalg.norm(np.clip(shape.clip(points), *shape.bounds) - points, axis=1)
    if gaps.max() > SLACK * np.ptp(shape.bounds, axis=0).max():
        raise ValueError(outside_message(points[gaps.argmax()]))


def listening_places(case: Tables) -> np.ndarray:
    """Return the probes, and points that span each receiver, as (point, axis). About an axis, y is the radius.

    A source's face is left out if it is a boundary of anything but a box.
    """
    shape = case.geometry
    if not isinstance(shape, BuiltShape):
        return np.array(case.record.probes)
    probes = np.reshape(case.record.probes, (-1, shape.dimension))
    places = [about_the_axis(probes) if shape.revolved else probes]
    for receiver in case.receivers:
        face = receiver.face(case.sources)
        if face.transducer is not None:
            places.append(_coarse_points(case, face, shape.dimension))
        elif isinstance(shape, Cuboid) and receiver.source is not None:
            axis, end = divmod(BOX_FACES.index(fold(derived.source_boundaries(case)[receiver.source])), 2)
            corners = shape.bounds
            for along, ends in face.ranges.items():
                corners[:, along] = np.clip(ends, *corners[:, along])
            corners[:, axis] = corners[end, axis]
            places.append(corners)
    return np.vstack(places)


def outside_message(point: np.ndarray) -> str:
    return (
        f"its face reaches ({', '.join(pretty(x, 'm') for x in point)}), which is outside the domain. Move it, or "
        'widen the domain. A bare number is in metres; write "30 mm" for millimetres.'
    )


def into_the_domain(case: Tables, transducer: PlacedTransducer, points: np.ndarray) -> np.ndarray:
    """Return the places (point, axis) in the domain that have the same pressure as these points of a transducer.

    A point is turned about the axis, and mirrored in a box's rigid sides, which stand for planes of symmetry. A side
    mirrors nothing if a source drives it, or if the transducer's own position lies beyond it.
    """
    shape = case.geometry
    points = about_the_axis(points) if shape.revolved else points.copy()
    if not isinstance(shape, Cuboid):
        return points
    driven, slack = [*map(fold, derived.source_boundaries(case))], SLACK * np.ptp(shape.bounds, axis=0).max()
    origin = transducer.origin(shape.dimension)
    for side, name in enumerate(BOX_FACES[: 2 if shape.revolved else 2 * shape.dimension]):
        axis, end = divmod(side, 2)
        wall, outward = shape.bounds[end, axis], 2 * end - 1
        if is_wall(case, name) and name not in driven and (origin[axis] - wall) * outward <= slack:
            points[:, axis] = wall - outward * np.abs(points[:, axis] - wall)
    return points
