"""The cell size that a case asks for at each place."""

from typing import Any, NamedTuple

import numpy as np

from jmgtlab.case.extent import Extent
from jmgtlab.case.geometry import BuiltShape
from jmgtlab.case.medium import Region
from jmgtlab.case.model import Case
from jmgtlab.case.numerics import Zone

CELLS_PER_CIRCLE = 12
_OVERSHOOT = 0.1


class Refinement(NamedTuple):
    """The size is `size` within `box`, and rises evenly to the case's h over `thickness` around it."""

    box: np.ndarray
    size: float
    thickness: float


def box_of(case: Case, extent: Extent, bounds: np.ndarray) -> np.ndarray:
    """An extent's corners. One that reaches the domain's side runs on, through the absorbing layer."""
    assert isinstance(case.geometry, BuiltShape)
    stated = case.geometry.bounds
    size = stated[1] - stated[0]
    box = bounds + _OVERSHOOT * np.array([-size, size])
    for axis, (low, high) in extent.ranges.items():
        if low > stated[0, axis] + 1e-9 * size[axis]:
            box[0, axis] = min(low, bounds[1, axis])
        if high < stated[1, axis] - 1e-9 * size[axis]:
            box[1, axis] = max(high, bounds[0, axis])
    if (center := getattr(extent, "center", None)) is not None:
        box = np.array(center) + np.array([[-1], [1]]) * getattr(extent, "radius", 0.0)
    return box


def refinements(case: Case, bounds: np.ndarray) -> list[Refinement]:
    """From each region's own h, or a ball's curvature."""
    h, grading, found = case.numerics.h, case.numerics.grading, []
    assert h is not None
    parts: list[Region | Zone] = [*case.regions, *(case.numerics.refine or ())]
    for region in parts:
        curved = getattr(region, "radius", None) if bounds.shape[1] > 1 else None
        size = min(region.h or np.inf, 2 * np.pi * (curved or np.inf) / CELLS_PER_CIRCLE)
        if size < h:
            found.append(Refinement(box_of(case, region, bounds), size, (h - size) / grading if grading else 2 * h))
    return found


def size_at(points: np.ndarray, h: float, zones: list[Refinement]) -> np.ndarray:
    sizes = np.full(len(points), h)
    for box, size, thickness in zones:
        distance = np.linalg.norm(points - np.clip(points, *box), axis=1)
        sizes = np.minimum(sizes, size + (h - size) * distance / thickness)
    return sizes


def set_size_field(fields: Any, h: float, zones: list[Refinement], unit: float) -> None:
    """`size_at`, for gmsh."""
    tags = []
    for box, size, thickness in zones:
        box = np.pad(box, ((0, 0), (0, 3 - box.shape[1])))
        settings = {"VIn": size, "VOut": h, "Thickness": thickness}
        settings |= {f"{x}{end}": box[i, a] for i, end in enumerate(("Min", "Max")) for a, x in enumerate("XYZ")}
        tags.append(fields.add("Box"))
        for name, value in settings.items():
            fields.setNumber(tags[-1], name, value / unit)
    if tags:
        smallest = fields.add("Min")
        fields.setNumbers(smallest, "FieldsList", tags)
        fields.setAsBackgroundMesh(smallest)
