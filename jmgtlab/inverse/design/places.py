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
# Even a small region is so many samples' spacings wide. Its outline is found by halving a spacing so many times.
_FEWEST_STEPS, _BISECTIONS = 4, 10
# A region is measured on points that are denser by a factor in this range, which is lowered to keep to so many.
_DENSER, _MOST_MEASURED, _BATCH = (1.5, 5.0), 300_000, 10_000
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


def _box(root: Cells, key: str, region: Region) -> np.ndarray:
    """Return the corners (low-high, axis) of a box that holds the region's part of the domain."""
    shape, dimension = root.case.geometry, root.problem.domain.dimension
    _check_dimension(
        root, key, len(region.center) if region.center else max(dimension, *(a + 1 for a in region.ranges), 1)
    )
    corners = root.problem.domain.vertices.reshape(-1, dimension)
    low, high = shape.bounds if isinstance(shape, BuiltShape) else (corners.min(axis=0), corners.max(axis=0))
    ranges = dict(region.ranges)
    if region.center and region.radius:
        ranges = {axis: (x - region.radius, x + region.radius) for axis, x in enumerate(region.center)}
    return np.clip(np.transpose([ranges.get(axis, (-np.inf, np.inf)) for axis in range(dimension)]), low, high)


def _holds(root: Cells, region: Region, points: np.ndarray) -> np.ndarray:
    """Return whether each of the points (point, axis) lies both in the region and in the domain."""
    holds = np.array(region.contains(points))
    if holds.any():
        holds[holds] = np.concatenate([_is_inside(root, each) for each in in_batches(points[holds])])
    return holds


def _outline(root: Cells, region: Region, lattice: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """Return the points (point, axis) at which the lattice's lines leave the region, by bisection."""
    pairs = []
    for axis in range(holds.ndim):
        for way in (slice(None), slice(None, None, -1)):
            points, is_held = np.moveaxis(lattice, axis, 0)[way], np.moveaxis(holds, axis, 0)[way]
            leaves = is_held[:-1] & ~is_held[1:]
            pairs.append([points[:-1][leaves], points[1:][leaves]])
    inner, outer = np.concatenate(pairs, axis=1)
    for _ in range(_BISECTIONS):
        middle = (inner + outer) / 2
        is_inner = _holds(root, region, middle)[:, None]
        inner, outer = np.where(is_inner, middle, inner), np.where(is_inner, outer, middle)
    return inner


def _lattice(root: Cells, box: np.ndarray, density: float = 1.0) -> np.ndarray:
    """Return evenly spaced points (x, y, z, axis) that fill a box, with `density` times the usual number on a line."""
    spacing, widths = wavelength_of(root.case) / _SAMPLES[box.shape[1]], box[1] - box[0]
    # An odd count puts a point in the middle of even the smallest ball.
    counts = 2 * np.ceil(density * np.maximum(widths / spacing, _FEWEST_STEPS * (widths > 0)) / 2).astype(int) + 1
    return np.stack(np.meshgrid(*map(np.linspace, *box, counts), indexing="ij"), axis=-1)


def _samples(root: Cells, region: Region, lattice: np.ndarray) -> np.ndarray:
    """Return the lattice's points (point, axis) in the region, and then those of the region's outline."""
    holds = _holds(root, region, lattice.reshape(-1, lattice.shape[-1])).reshape(lattice.shape[:-1])
    return np.vstack([lattice[holds], _outline(root, region, lattice, holds)])


def _design_samples(root: Cells, key: str, region: Region) -> np.ndarray:
    lattice = _lattice(root, _box(root, key, region))
    if (count := np.count_nonzero(region.contains(lattice))) > _MOST_SAMPLES:
        raise CaseError(f"{key}: the region takes {count:,} samples, and may take {_MOST_SAMPLES:,}. Shrink it.")
    if not len(points := _samples(root, region, lattice)):
        raise CaseError(f"{key}: the region lies outside the domain. {UNIT_REMINDER}")
    return points


def denser_points(root: Cells, place: Place, designed: np.ndarray) -> np.ndarray:
    """Return the points (point, axis) at which a place is measured: the `designed` ones, and many between them."""
    if not isinstance(place, Region):
        return designed
    dimension = designed.shape[1]
    spacing = wavelength_of(root.case) / _SAMPLES[dimension]
    # A mask's own box is the whole domain.
    box = np.clip([designed.min(axis=0) - spacing, designed.max(axis=0) + spacing], *_box(root, "quiet", place))
    affordable = (_MOST_MEASURED / _lattice(root, box)[..., 0].size) ** (1 / dimension)
    return np.vstack([designed, _samples(root, place, _lattice(root, box, float(np.clip(affordable, *_DENSER))))])


def in_batches(points: np.ndarray) -> list[np.ndarray]:
    """Return the points (point, axis) in parts whose samplers take little memory."""
    return np.array_split(points, 1 + len(points) // _BATCH)


def points_of(root: Cells, key: str, place: Place) -> np.ndarray:
    """Return the points (point, axis) that stand for a place, or raise CaseError if it is not in the domain."""
    if isinstance(place, Region):
        return _design_samples(root, key, place)
    _check_dimension(root, key, len(place))
    if not _is_inside(root, place[None])[0]:
        raise CaseError(
            f"{key}: {place_text(place.tolist())} lies outside the domain. Move it, or widen the domain. Beyond a "
            f"plane of symmetry, give its mirror image. {UNIT_REMINDER}"
        )
    return place[None]
