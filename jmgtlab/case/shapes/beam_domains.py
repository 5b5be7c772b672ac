"""The domains that are built on a source's face: an arc, a bowl and a piston."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.syntax.table import Flag, Length


class Transducer(BuiltShape):
    """The keys of a domain in which a source faces along x into a strip or a cylinder.

    An arc, a bowl and a piston share them.

    Examples
    --------
    >>> piston = {"shape": "piston", "length": "20 mm", "width": "12 mm", "aperture": "8 mm"}
    >>> jl.Case(geometry=piston, medium={"c": 1500}).geometry.aperture
    0.008
    """

    source_boundary: ClassVar[str] = "source"

    length: Length
    """The x of the domain's far end, in m. It is required."""
    width: Length
    """The full width of the strip, or the diameter of the cylinder, in m. It is required."""
    aperture: Length
    """The distance across the source from rim to rim, in m. It is required, and is at most `width`."""

    @property
    def sag(self) -> float:
        """The distance by which the source's centre lies behind its rim."""
        return 0.0

    @property
    def rim_x(self) -> float:
        return self.sag

    @property
    def radius(self) -> float:
        """The source's radius of curvature."""
        return (self.aperture**2 / 4 + self.sag**2) / (2 * self.sag) if self.sag else math.inf

    @property
    def dimension(self) -> int:
        return 2 if self.revolved else 3

    @property
    def bounds(self) -> np.ndarray:
        half = self.width / 2
        side = 0.0 if self.revolved else -half
        return np.array([[self.rim_x - self.sag, side, side], [self.length, half, half]])[:, : self.dimension]

    @property
    def boundary_names(self) -> tuple[str, ...]:
        return ("source", "baffle", "side", "end")

    def clip(self, points: np.ndarray) -> np.ndarray:
        radial = np.linalg.norm(points[..., 1:], axis=-1, keepdims=True)
        shrink = self.width / np.maximum(2 * radial, self.width)
        return np.concatenate([np.minimum(points[..., :1], self.length), points[..., 1:] * shrink], axis=-1)

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        if self.aperture > self.width:
            raise ValueError("the aperture is wider than the domain. Raise width or lower aperture.")
        if self.rim_x >= self.length:
            raise ValueError("the source is deeper than the domain is long. Raise length.")
        return self


def sag_of(aperture: float, depth: float | None, curvature_radius: float | None) -> float:
    """Return how far a spherical cap's centre lies behind its rim, from its depth or its radius of curvature."""
    half = aperture / 2
    if curvature_radius is not None:
        if curvature_radius < half:
            raise ValueError("curvature_radius must be at least half the aperture.")
        return curvature_radius - math.sqrt(curvature_radius**2 - half**2)
    if depth is None:
        raise ValueError("give the source's depth or its curvature_radius.")
    if depth > half:
        raise ValueError("depth must be at most half the aperture.")
    return depth


class CurvedTransducer(Transducer):
    """The keys that give the curvature of an arc or a bowl, of which exactly one is needed.

    Examples
    --------
    >>> bowl = {"shape": "bowl", "length": "20 mm", "width": "12 mm", "aperture": "8 mm", "depth": "2 mm"}
    >>> round(jl.Case(geometry=bowl, medium={"c": 1500}).geometry.radius, 6)
    0.005
    """

    alternatives = (("depth", "curvature_radius"),)

    depth: Length | None = None
    """How far the source's centre lies behind its rim, in m. It is at most half the aperture. Give either this or
    `curvature_radius`."""
    curvature_radius: Length | None = None
    """The source's radius of curvature, in m. It is at least half the aperture. Give either this or `depth`."""

    @property
    def sag(self) -> float:
        return sag_of(self.aperture, self.depth, self.curvature_radius)


class Arc(CurvedTransducer):
    """The paper's planar domain, in which the source's chord lies on x = 0 and its arc bulges behind that.

    Its boundaries are `source`, `baffle` (the wall around the source), `side` and `end`.

    Examples
    --------
    >>> arc = {"shape": "arc", "length": "20 mm", "width": "12 mm", "aperture": "8 mm", "depth": "2 mm"}
    >>> jl.Case(geometry=arc, medium={"c": 1500}).geometry.bounds.tolist()
    [[-0.002, -0.006], [0.02, 0.006]]
    """

    shape: Literal["arc"]
    """The name `"arc"` selects this shape."""

    @property
    def rim_x(self) -> float:
        return 0.0

    @property
    def dimension(self) -> int:
        return 2


class Bowl(CurvedTransducer):
    """A cylindrical domain whose source is a spherical cap with its apex at x = 0.

    Its boundaries are `source`, `baffle` (the wall around the source), `side` and `end`.

    Examples
    --------
    >>> bowl = {"shape": "bowl", "length": "20 mm", "width": "12 mm", "aperture": "8 mm", "depth": "2 mm"}
    >>> jl.Case(geometry=bowl, medium={"c": 1500}).geometry.dimension
    2
    """

    shape: Literal["bowl"]
    """The name `"bowl"` selects this shape."""
    axisymmetric: Flag = True
    """With `false`, the whole cylinder is solved in 3D. If it is left out, only a half-plane about the x axis is
    solved, in which y is the radius."""


class Piston(Transducer):
    """A cylindrical domain whose source is a flat disc at x = 0 in a rigid baffle.

    Its boundaries are `source`, `baffle` (the wall around the source), `side` and `end`.

    Examples
    --------
    >>> piston = {"shape": "piston", "length": "20 mm", "width": "12 mm", "aperture": "8 mm"}
    >>> jl.Case(geometry=piston, medium={"c": 1500}).replace(axisymmetric=False).geometry.dimension
    3
    """

    shape: Literal["piston"]
    """The name `"piston"` selects this shape."""
    axisymmetric: Flag = True
    """With `false`, the whole cylinder is solved in 3D. If it is left out, only a half-plane about the x axis is
    solved, in which y is the radius."""
