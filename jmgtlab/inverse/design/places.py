"""Reading the foci and the quiet places of a design, and turning them into points of the domain."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from pydantic import ValidationError

from jmgtlab.case import RawTable, derived
from jmgtlab.case.consistency import UNIT_REMINDER
from jmgtlab.case.media.local import place_text
from jmgtlab.case.media.medium import Region
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BuiltShape, built
from jmgtlab.errors import CaseError
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import as_list, describe
from jmgtlab.syntax.units import to_si

type Place = np.ndarray | Region

# A quiet region is sampled so many times a wavelength, by the dimension, and may have so many samples.
_SAMPLES, _MOST_SAMPLES = {1: 12, 2: 6, 3: 4}, 100_000
# A grid that is fitted around the beam has so many wavelengths to spare around a focus.
_MARGIN = 3


def wavelength_of(case: Case) -> float:
    """Return the wavelength in the medium, in metres."""
    return derived.materials(case)[0].phase_speed / min(derived.frequencies(case))


def _listed(key: str, stated: RawValue) -> list[RawValue]:
    """Return a list of places, even if one stands alone."""
    if isinstance(stated, Mapping | Region):
        return [stated]
    if isinstance(stated, str) or not np.iterable(stated):
        raise CaseError(f'{key}: give a list of points, such as [["20 mm", "3 mm"], ["20 mm", "-3 mm"]].')
    items = as_list(stated)
    is_coordinate = [isinstance(each, str) or not (np.iterable(each) or isinstance(each, Region)) for each in items]
    return [items] if items and all(is_coordinate) else items


def _point(key: str, stated: RawValue) -> np.ndarray:
    if isinstance(stated, Mapping | Region):
        raise CaseError(f"{key}: a focus is a point. Only a quiet place may be a region.")
    try:
        return np.array([to_si(each, "m") for each in as_list(stated)])
    except ValueError as error:
        raise CaseError(f"{key}: {error}") from None


def _region(key: str, stated: RawValue) -> Region:
    try:
        region = stated if isinstance(stated, Region) else Region.model_validate(stated)
    except ValidationError as error:
        raise CaseError(f"{key}: {describe(error)}") from None
    if region.group is not None:
        raise CaseError(f"{key}: a mesh's group cannot be a quiet place. Give ranges, or a center and a radius.")
    return region


def read_foci(stated: RawValue) -> list[np.ndarray]:
    if not (listed := _listed("foci", stated)):
        raise CaseError('foci: the list is empty. Give at least one point, such as [["20 mm", 0]].')
    return [_point(f"foci.{index}", each) for index, each in enumerate(listed)]


def read_quiet(stated: RawValue) -> list[Place]:
    listed = [] if stated is None else _listed("quiet", stated)
    readers = (_region if isinstance(each, Mapping | Region) else _point for each in listed)
    return [read(f"quiet.{index}", each) for index, (read, each) in enumerate(zip(readers, listed, strict=True))]


def with_room_for(case: Case, places: list[Place]) -> Case:
    """Return the case with fixed corners. A grid that is fitted around its beam first grows to hold the points."""
    if not getattr(case.geometry, "around_beam", None):
        return case
    margin, dimension = _MARGIN * wavelength_of(case), built(case.geometry).dimension
    points = [each for each in places if isinstance(each, np.ndarray) and len(each) == dimension]
    balls = [(each.center, each.radius) for each in places if isinstance(each, Region) and each.center and each.radius]
    corners = [point + side * margin for point, side in product(points, (-1, 1))]
    corners += [np.add(center, side * radius) for (center, radius), side in product(balls, (-1, 1))]
    if case.geometry.revolved:
        corners = [np.array([x, abs(y)]) for x, y in corners]
    geometry: RawTable = case.replace(probes=[*case.record.probes, *corners]).to_dict()["geometry"]
    return case.replace(geometry=geometry | {"around_beam": None})


def _is_inside(root: Cells, points: np.ndarray) -> np.ndarray:
    """Return whether each of the points (point, axis) lies in the domain, and not in a layer."""
    is_found, shape = root.sampler(points).sum(axis=1) > 0.5, root.case.geometry
    if not isinstance(shape, BuiltShape):
        return is_found
    folded = np.column_stack([points[:, 0], np.abs(points[:, 1])]) if shape.revolved else points
    return is_found & (np.abs(shape.clip(folded) - folded).max(axis=1) < 1e-6 * np.ptp(shape.bounds, axis=0).max())


def _check_dimension(root: Cells, key: str, count: int) -> None:
    if count != (dimension := root.problem.domain.dimension):
        raise CaseError(f"{key}: has {count} coordinate(s), and the domain {dimension}. Give a list for each point.")


def _lattice(root: Cells, key: str, region: Region) -> np.ndarray:
    """Return evenly spaced points (point, axis) of the domain that fill a region."""
    shape, dimension = root.case.geometry, root.problem.domain.dimension
    _check_dimension(
        root, key, len(region.center) if region.center else max(dimension, *(a + 1 for a in region.ranges), 1)
    )
    corners = root.problem.domain.vertices.reshape(-1, dimension)
    low, high = shape.bounds if isinstance(shape, BuiltShape) else (corners.min(axis=0), corners.max(axis=0))
    ranges = dict(region.ranges)
    if region.center and region.radius:
        ranges = {axis: (x - region.radius, x + region.radius) for axis, x in enumerate(region.center)}
    spacing, lines = wavelength_of(root.case) / _SAMPLES[dimension], []
    for axis in range(dimension):
        start, end = np.clip(ranges.get(axis, (-np.inf, np.inf)), low[axis], high[axis])
        # An odd count puts a point in the middle of even the smallest ball.
        lines.append(np.linspace(start, end, 2 * int(np.ceil((end - start) / (2 * spacing))) + 1))
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dimension)
    points = points[region.contains(points)]
    if len(points) > _MOST_SAMPLES:
        raise CaseError(f"{key}: the region takes {len(points):,} samples, and may take {_MOST_SAMPLES:,}. Shrink it.")
    if not len(points) or not (is_inside := _is_inside(root, points)).any():
        raise CaseError(f"{key}: the region lies outside the domain. {UNIT_REMINDER}")
    return points[is_inside]


def points_of(root: Cells, key: str, place: Place) -> np.ndarray:
    """Return the points (point, axis) that stand for a place, or raise CaseError if it is not in the domain."""
    if isinstance(place, Region):
        return _lattice(root, key, place)
    _check_dimension(root, key, len(place))
    if not _is_inside(root, place[None])[0]:
        raise CaseError(
            f"{key}: {place_text(place.tolist())} lies outside the domain. Move it, or widen the domain. Beyond a "
            f"plane of symmetry, give its mirror image. {UNIT_REMINDER}"
        )
    return place[None]
