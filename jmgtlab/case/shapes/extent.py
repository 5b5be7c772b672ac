"""Coordinate ranges that pick out part of the domain or of its boundary."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from jmgtlab.syntax.table import Position, Table, as_list


def _pair(value: object) -> list[object]:
    ends = as_list(value)
    if len(ends) != 2:
        raise ValueError('a range has two ends, like ["5 mm", "20 mm"].')
    return ends


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("a range runs from low to high. Swap its ends.")
    return ends


Range = Annotated[tuple[Position, Position], BeforeValidator(_pair), AfterValidator(_ascending)]


class Extent(Table):
    """The keys that pick out a part of the domain, or of a boundary, by ranges of its coordinates.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(regions=[{"x": ["2 mm", "4 mm"], "c": 1600}]).regions[0].x
    (0.002, 0.004)
    """

    x: Range | None = None
    """The lowest and the highest x, in m. If it is left out, there is no limit along x."""
    y: Range | None = None
    """The lowest and the highest y, in m. If it is left out, there is no limit along y."""
    z: Range | None = None
    """The lowest and the highest z, in m. If it is left out, there is no limit along z."""

    @property
    def ranges(self) -> dict[int, tuple[float, float]]:
        """The ranges that are stated, by the number of their axis."""
        return {axis: ends for axis, ends in enumerate((self.x, self.y, self.z)) if ends is not None}

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return whether each of the points (..., axis) lies within all the ranges, as an array (...)."""
        inside = np.ones(points.shape[:-1], dtype=bool)
        for axis, (low, high) in self.ranges.items():
            slack = 1e-9 * min(high - low, max(abs(low), abs(high)))
            inside &= (points[..., axis] >= low - slack) & (points[..., axis] <= high + slack)
        return inside
