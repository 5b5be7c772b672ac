"""A disc in the plane, whose cells follow its rim."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import field_validator

from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.case.sources.source import Source
from jmgtlab.syntax.table import Flag, Length, Point


class Disc(BuiltShape):
    """A disc in the x-y plane, which is meshed with triangles. Its one boundary is `rim`.

    Examples
    --------
    >>> disc = jl.Case(geometry={"shape": "disc", "radius": "5 mm"}, medium={"c": 1500}).geometry
    >>> disc.radius, disc.boundary_names
    (0.005, ('rim',))
    """

    source_boundary: ClassVar[str] = "rim"

    shape: Literal["disc"]
    """The name `"disc"` selects this shape."""
    radius: Length
    """The radius of the disc in m. It is required."""
    center: Point = (0.0, 0.0)
    """The two coordinates of the centre, in m. If it is left out, the centre is the origin."""
    curved: Flag = True
    """With `false` the cells are straight, so the explicit scheme can run, but the error falls only as h². If it is
    left out, the cells follow the rim and any round region with polynomials of degree q."""

    @field_validator("center")
    @classmethod
    def _check_center(cls, center: tuple[float, ...]) -> tuple[float, ...]:
        if len(center) != 2:
            raise ValueError(f"a disc lies in the x-y plane. Give two coordinates, and not {len(center)}.")
        return center

    @property
    def bounds(self) -> np.ndarray:
        return np.array(self.center) + np.array([[-self.radius], [self.radius]])

    @property
    def boundary_names(self) -> tuple[str, ...]:
        return ("rim",)

    def check_source(self, source: Source, key: str) -> None:
        """Raise ValueError if a source on the rim has a key that holds only for an arc that faces one way."""
        one_sided = {
            axis for axis, (low, high) in source.ranges.items() if axis < 2 and not low < self.center[axis] < high
        }
        if (names := [name for name in source.layout_keys if name != "focus"]) and 0 not in one_sided:
            raise ValueError(
                f"{key}.{names[0]}: is laid out along y, and the rim passes each y twice. "
                "Give the source a range of x on one side of the disc's centre."
            )
        if source.power and (source.ranges or source.focus) and not one_sided:
            raise ValueError(
                f"{key}.power: is not known for parts of the rim that face each other. State a pressure, "
                "or give the source a range on one side of the disc's centre."
            )

    def clip(self, points: np.ndarray) -> np.ndarray:
        offsets = points - np.array(self.center)
        distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
        on_rim = self.center + offsets * self.radius / np.maximum(distances, self.radius)
        return np.where(distances > self.radius, on_rim, points)
