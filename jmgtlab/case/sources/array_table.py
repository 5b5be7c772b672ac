"""An array's element centres, from a maker's table into the array's own frame: x along the beam, from the apex."""

import os
from collections.abc import Sized

import numpy as np

from jmgtlab.case import RawTable
from jmgtlab.case.instruments.columns import Column, labelled_columns, read_columns
from jmgtlab.case.instruments.headings import Heading
from jmgtlab.case.sources.aperture import MOST_LISTED
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import as_list, resolve_path
from jmgtlab.syntax.text import fold
from jmgtlab.syntax.units import pretty, to_si, unit_of

# These keys say how to read a table. They are used up in the reading.
READING_KEYS = {
    "unit": (
        "The unit of an array's `centers`, or of the positions in a measured plane's file, such as `\"mm\"`. If it is "
        "left out, a file must state its own unit, and a plain list is in m."
    ),
    "origin": (
        'Where a maker\'s table of `centers` has its origin: at the `"apex"` or at the `"focus"`. Such a table has its '
        "beam along z, and a file requires this key. If it is left out, the centres are in the array's own frame."
    ),
    "columns": (
        "The columns to read from a table of centres or a measured plane's file, by their headings or by numbers from "
        "1. If it is left out, the headings tell them."
    ),
}
# These tolerances are shares of a size, and allow for a table's rounding.
_OVERLAP, _OFF_SPHERE, _OFF_PLANE = 0.02, 0.02, 1e-3
# Millimetres that are taken for inches leave gaps of more than this many diameters.
_WIDEST_GAP = 20
_LARGEST = 5.0
_NEIGHBOURS = 9


def with_centers_read(table: RawTable) -> RawTable:
    """Return the transducer's keys with its centres read, and without the keys that say how to read them."""
    unit, origin, columns = (table.pop(key, None) for key in READING_KEYS)
    stated = table.get("centers")
    if stated is None or (centers := _in_metres(stated, unit, origin, columns)) is None:
        return table
    if key := next((key for key in ("element_diameter", "element_width") if table.get(key) is not None), None):
        width = to_si(table[key], "m")
        if len(centers) > 1 and (gap := _closest_pair(centers)[2]) > _WIDEST_GAP * width:
            raise ValueError(
                f"the closest elements are {pretty(gap, 'm')} apart, and only {pretty(width, 'm')} wide. "
                f"Check unit and {key}."
            )
    if origin is not None:
        centers, table["facing"] = _in_own_frame(centers, fold(origin), table.get("facing"))
    return table | {"centers": np.round(centers, 12)}


def _in_metres(stated: RawValue, unit: object, origin: object, columns: object) -> np.ndarray | None:
    """Return a table's centres as (element, axis); None for a plain list, which is read like any other points."""
    if isinstance(stated, str | os.PathLike):
        if origin is None:
            raise ValueError(
                'a table of centres needs its unit and its origin. State origin = "apex" or "focus", and unit = "mm" '
                'or "inch" unless its headings have one.'
            )
        named = read_columns(resolve_path(stated), ["xyz"], columns)
    elif (labelled := labelled_columns(stated, ["xyz", "xy"], columns)) is not None:
        named = labelled
        is_bare = unit is None and origin is None and not any(column.heading.unit for column in named.values())
        unit = "m" if is_bare else unit
    elif columns is not None:
        raise ValueError("columns says how to read a table of centres. Name its file, or remove columns.")
    else:
        _check_count(len(stated) if isinstance(stated, Sized) else 0)
        heading = Heading("centers", unit_of(stated))
        if hasattr(stated, "magnitude"):
            stated, heading = stated.magnitude, Heading("centers", f"{stated.units:~C}")
        if unit is None and origin is None:
            return None
        if unit is None and heading.unit is None:
            raise ValueError('a table with an origin also needs its unit, such as unit = "mm".')
        return Column(np.array(stated, float, ndmin=2), heading).in_si("m", "unit", unit)
    _check_count(len(named["x"].values))
    return np.column_stack([column.in_si("m", "unit", unit) for column in named.values()])


def _check_count(count: int) -> None:
    if count > MOST_LISTED:
        raise ValueError(f"it lists {count:,} centres, and an array may have {MOST_LISTED:,}. Check the table.")


def _closest_pair(centers: np.ndarray) -> tuple[int, int, float]:
    """Return the indices of the two closest centres, and the distance between them."""
    from scipy.spatial import KDTree

    gaps, nearest = KDTree(centers).query(centers, 2)
    one = int(gaps[:, 1].argmin())
    return one, int(nearest[one][nearest[one] != one][0]), float(gaps[one, 1])


def _in_own_frame(centers: np.ndarray, origin: str, facing: object) -> tuple[np.ndarray, list[float] | None]:
    """Return a table's centres (element, axis) in the array's own frame, and the point that they face, if any.

    The table is turned, and never mirrored. Its x becomes the direction across the array.
    """
    if origin not in ("apex", "focus"):
        raise ValueError(f'origin is "apex" or "focus", and not \'{origin}\'.')
    if centers.shape[1] != 3:
        raise ValueError("a table with an origin has three columns: x, y, and z along the beam.")
    x, y, z = centers.T
    # A bowl opens along its beam.
    way = (-1 if z.sum() < 0 else 1) * (1 if origin == "apex" else -1)
    own = np.column_stack([way * z, x, way * y])
    point = None if facing is None else [to_si(each, "m") for each in as_list(facing)]
    if origin == "focus":
        point = point or [round(float(np.linalg.norm(own, axis=1).mean()), 12), 0.0, 0.0]
        own[:, 0] += point[0]
    if point is not None and len(point) == 3 and not _is_flat(own):
        radii, radius = np.linalg.norm(own - point, axis=1), float(np.linalg.norm(point))
        if np.abs(radii - radius).max() > _OFF_SPHERE * radius:
            raise ValueError(
                f"with the origin at the {origin}, the elements lie {pretty(radii.min(), 'm')} to "
                f"{pretty(radii.max(), 'm')} from the point that they face, and the apex {pretty(radius, 'm')}. "
                "Check origin, unit and facing. If the array is no bowl, list its centres with x along the beam."
            )
    return own, point


def _is_flat(centers: np.ndarray) -> bool:
    return bool(np.ptp(centers[:, 0]) <= _OFF_PLANE * np.ptp(centers, axis=0).max())


def check_centers(
    stated: tuple[tuple[float, ...], ...], width: float, facing: tuple[float, ...] | None, is_convex: bool
) -> None:
    """Raise ValueError if an array's centres seem to be in another unit, or have no valid point to face."""
    if len({len(point) for point in (*stated, facing or stated[0])}) > 1:
        raise ValueError("every centre, and facing, needs the same number of coordinates.")
    centers = np.array(stated)
    if (size := np.ptp(centers, axis=0).max()) > _LARGEST and size > _WIDEST_GAP * width * len(centers) ** 0.5:
        raise ValueError(f'the centres span {pretty(size, "m")}. Bare numbers are in metres; state unit = "mm".')
    if facing is None:
        if not _is_flat(centers):
            raise ValueError(
                'the centres differ along the beam. Give the point that they face, such as facing = ["75 mm", 0, 0]. '
                "If their beam runs along z, state their origin too."
            )
        return
    is_misplaced = facing[0] >= centers[:, 0].max() if is_convex else facing[0] <= centers[:, 0].min()
    if is_misplaced or np.linalg.norm(centers - facing, axis=1).min() < width / 2:
        raise ValueError(
            f"facing must lie {'behind the elements of a convex array' if is_convex else 'ahead of the elements'}. It "
            "is in the array's own frame, with x along the beam."
        )


def check_discs(centers: np.ndarray, diameter: float) -> None:
    """Raise ValueError if round elements overlap."""
    if len(centers) > 1:
        one, other, gap = _closest_pair(centers)
        if gap < (1 - _OVERLAP) * diameter:
            raise ValueError(
                f"elements {one + 1} and {other + 1} overlap: they are {pretty(gap, 'm')} apart, and "
                f"{pretty(diameter, 'm')} wide. Check unit and element_diameter."
            )


def check_rectangles(centers: np.ndarray, tangents: np.ndarray, sizes: np.ndarray) -> None:
    """Raise ValueError if rectangles overlap, which have these `sizes` along their `tangents` (element, size, axis)."""
    from scipy.spatial import KDTree

    # With the height scaled to the width, an element that overlaps another is among its nearest neighbours.
    scaled = centers / np.append(sizes[0], sizes)
    others = KDTree(scaled).query(scaled, np.arange(min(len(centers), _NEIGHBOURS)) + 1)[1]
    gaps = centers[others] - centers[:, None]
    is_within = (np.abs(gaps @ tangents.transpose(0, 2, 1)) < (1 - _OVERLAP) * sizes).all(axis=2)
    is_within &= np.linalg.norm(gaps, axis=2) < np.linalg.norm(sizes)
    if len(pairs := np.argwhere(is_within & (others != np.arange(len(centers))[:, None]))):
        one, place = pairs[0]
        gap = pretty(float(np.linalg.norm(gaps[one, place])), "m")
        raise ValueError(
            f"elements {one + 1} and {others[one, place] + 1} overlap: they are {gap} apart. "
            "Check unit, element_width and element_height."
        )
