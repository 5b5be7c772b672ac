"""A transducer inside a grid: its shape, its place, and the way that it faces."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from jmgtlab.case.shapes.beam_domains import sag_of
from jmgtlab.case.sources import array_table, measured_plane
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import Caseless, Flag, Length, Listed, Point, Table
from jmgtlab.syntax.text import fold

_KEYS = {
    "bowl": ("aperture", "depth", "curvature_radius", "convex"),
    "disc": ("aperture",),
    "rectangle": ("width", "height", "curvature_radius", "convex"),
    "array": ("centers", "element_diameter", "element_width", "element_height", "facing", "convex"),
    "plane": ("samples", "width", "height"),
}
# A direction runs along an axis if it is within this angle of it, in radians.
ALONG_AN_AXIS = 1e-5


def _not_zero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not any(vector):
        raise ValueError("is zero, and so points nowhere. Write it like [1, 0, 0].")
    return vector


_Direction = Annotated[Point, AfterValidator(_not_zero)]


class PlacedTransducer(Table):
    """A source's `transducer`, which lies anywhere inside a grid.

    It lets echoes through and radiates both ways. An array's `centers` and `facing` are in its own frame, whose origin
    is `position`, whose x runs along the beam, and whose y runs along `across`.

    Examples
    --------
    >>> bowl = {"shape": "bowl", "aperture": "8 mm", "curvature_radius": "5 mm"}
    >>> source = {"transducer": bowl, "frequency": "1 MHz", "pressure": "60 kPa", "ramp_cycles": 2}
    >>> case = jl.Case(geometry={"shape": "grid"}, medium={"c": 1500}, source=source)
    >>> case.source.transducer.aperture
    0.008
    """

    alternatives = (("depth", "curvature_radius"), ("direction", "target"), ("element_diameter", "element_width"))
    reading_keys = array_table.READING_KEYS | measured_plane.READING_KEYS

    shape: Annotated[Literal["bowl", "disc", "rectangle", "array", "plane"], Caseless]
    """The kind of transducer, which is required: `"bowl"`, `"disc"`, `"rectangle"`, `"array"` or `"plane"`. The last is
    a plane on which the pressure was measured."""
    aperture: Length | None = None
    """The diameter of a bowl or a disc, in m. Those two shapes require it."""
    depth: Length | None = None
    """How far a bowl's apex lies behind its rim, in m. A bowl needs either this or `curvature_radius`."""
    curvature_radius: Length | None = None
    """A bowl's radius of curvature, in m, in place of `depth`. It also bends a rectangle along its width, into part of
    a cylinder, or in the plane an arc. The width and the elements are then measured along the curve."""
    convex: Flag | None = None
    """Whether a bowl or a bent rectangle bulges towards the medium, so that its beam spreads. A convex array's elements
    face away from the point `facing`. If it is left out, a curved face is concave, and focuses."""
    width: Length | None = None
    """The width of a rectangle, in m, which that shape requires. A measured plane takes its width from its data."""
    height: Length | None = None
    """The height of a rectangle, in m, which it requires in 3D and lacks in the plane. A measured plane takes its
    height from its data."""
    centers: Annotated[tuple[Point, ...], Listed, Field(min_length=1)] | None = None
    """The centres of an array's elements, in m in the array's own frame, which an array requires. A maker's table of
    them also serves, as a file, a DataFrame or a DataArray."""
    element_diameter: Length | None = None
    """The diameter of an array's elements, in m. They are flat discs, or strips in the plane. An array needs either
    this or `element_width`."""
    element_width: Length | None = None
    """The width of an array's elements, in m, which makes them flat rectangles. It runs along `across`, and turns with
    the element as that faces `facing`."""
    element_height: Length | None = None
    """The height of an array's rectangular elements, in m, which they require in 3D and lack in the plane."""
    facing: Point | None = None
    """The point that an array's elements face, in m in the array's own frame. If it is left out, the array must be flat
    or have its `origin` at the focus."""
    samples: str | None = None
    """A measured plane's complex pressures, packed as text. Leave it out, since the case fills it in from `pressure`,
    or from `amplitude` and `phase`."""
    position: Point | None = None
    """The place of a bowl's or an array's apex, or else of the middle, in m. If it is left out, it is the origin, but a
    measured plane lies where its coordinates say."""
    direction: _Direction | None = None
    """A vector along which the transducer faces. If it is left out, the transducer faces along +x, but a measured plane
    faces along the axis that its data lack."""
    target: Point | None = None
    """A point to aim at, in m, in place of `direction`."""
    across: _Direction | None = None
    """A vector along which the width runs and strips follow each other, and towards which `steering` turns the beam. If
    it is left out, it is +y, or +x if the transducer faces exactly along y or z. State it for a transducer that faces
    obliquely backwards."""

    @classmethod
    def key_named(cls, name: object) -> str | None:
        name = fold(name).replace("centres", "centers")
        return name if name in cls.reading_keys else super().key_named(name)

    @classmethod
    def _prepared(cls, stated: Mapping[RawValue, RawValue]) -> Mapping[RawValue, RawValue]:
        """Return the keys with an array's centres, or a measured plane, read."""
        table = {cls.key_named(name) or name: value for name, value in stated.items() if value is not None}
        if not (reading := table.keys() & cls.reading_keys) and "centers" not in table:
            return stated
        if (shape := fold(table.get("shape"))) == "array":
            if table.get("convex") and "origin" in table:
                raise ValueError(
                    "origin reads the table of a bowl. List a convex array's centres with x along the beam."
                )
            table = array_table.with_centers_read(table)
        elif shape == "plane":
            table = measured_plane.with_plane_read(table)
        if unused := reading & table.keys():
            raise ValueError(f"a transducer of this shape has no {min(unused)}. Remove it, or give it to the source.")
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        own, named = _KEYS[self.shape], "an array" if self.shape == "array" else f"a {self.shape}"
        if foreign := [key for keys in _KEYS.values() for key in keys if key not in own and getattr(self, key)]:
            raise ValueError(f"{named} has no {foreign[0]}. Its sizes are: {', '.join(own)}.")
        if getattr(self, own[0]) is None:
            raise ValueError(f"{named} needs its {own[0].replace('samples', 'pressure')}. Add it.")
        if self.centers:
            self._check_elements()
        if self.samples and (self.width is None or self.pressures.ndim != len(self.sizes)):
            raise ValueError("a plane's samples need a width, and with two axes a height.")
        if self.target and self.target == (self.position or (0.0,) * len(self.target)):
            raise ValueError("the target is at the position, and so gives no direction. Move one of them.")
        if self.convex and not (self.curvature or self.facing):
            curve = "facing, a point behind it" if self.centers else "curvature_radius"
            raise ValueError(f"a flat face cannot be convex. Give its {curve}.")
        if self.is_oblong and abs(self.curvature) * self.extent > math.pi * (1 + 1e-9):
            raise ValueError("the rectangle is bent through over half a circle. Check width and curvature_radius.")
        _ = self.curvature
        return self

    def _check_elements(self) -> None:
        assert self.centers is not None
        if not (self.element_diameter or self.element_width):
            raise ValueError("an array needs its element_diameter, or for rectangles its element_width. Add it.")
        if self.element_diameter and self.element_height:
            raise ValueError("a round element has no element_height. Give element_width in place of the diameter.")
        array_table.check_centers(self.centers, self.element_sizes.max(), self.facing, bool(self.convex))
        centers = np.array(self.centers)
        if self.element_diameter:
            array_table.check_discs(centers, self.element_diameter)
        elif centers.shape[1] == len(self.element_sizes) + 1:
            array_table.check_rectangles(centers, self._own_element_frames()[:, 1:], self.element_sizes)

    @property
    def extent(self) -> float:
        """The transducer's diameter, or its width."""
        if self.centers:
            return 2 * float(np.linalg.norm(np.array(self.centers)[:, 1:], axis=1).max()) + self.element_sizes[0]
        return self.aperture or self.width or 0.0

    @property
    def size(self) -> float:
        """The larger of its extent and its height."""
        return max(self.extent, self.height or self.element_height or 0.0)

    @property
    def element_sizes(self) -> np.ndarray:
        """The diameter of an array's elements, or their width and any height, as an array."""
        return np.array([size for size in (self.element_diameter, self.element_width, self.element_height) if size])

    def check_heights(self, is_in_space: bool) -> None:
        """Raise ValueError unless an oblong face has a height in space, and none in the plane."""
        if self.is_oblong and (self.height is None) == is_in_space:
            raise ValueError(f"a {self.shape} has a height in 3D, and in the plane only a width.")
        if self.element_width and (self.element_height is None) == is_in_space:
            raise ValueError("rectangular elements have an element_height in 3D, and in the plane only a width.")

    @property
    def pressures(self) -> np.ndarray:
        """A measured plane's complex amplitudes, as (width, height), or as (width,) in 2D."""
        assert self.samples is not None
        return measured_plane.unpacked(self.samples)

    def levels_at(self, points: np.ndarray) -> np.ndarray:
        """Return a plane's amplitude over its peak, at the sample that is nearest to each point (point, axis)."""
        amplitudes, dimension = np.abs(self.pressures), points.shape[1]
        shares = (points - self.origin(dimension)) @ self.frame(dimension)[1:].T / self.sizes + 0.5
        nearest = np.rint(np.clip(shares, 0, 1) * (np.array(amplitudes.shape) - 1)).astype(int)
        return amplitudes[*nearest.T] / amplitudes.max()

    @property
    def sizes(self) -> np.ndarray:
        """The width and any height, as an array."""
        return np.array([size for size in (self.width, self.height) if size])

    @property
    def is_oblong(self) -> bool:
        return self.shape in ("rectangle", "plane")

    @property
    def stated_points(self) -> dict[str, tuple[float, ...]]:
        points = {key: getattr(self, key) for key in ("position", "direction", "target", "across", "facing")}
        points["first centre"] = self.centers and self.centers[0]
        return {key: point for key, point in points.items() if point}

    @property
    def curvature(self) -> float:
        """The inverse of the face's radius of curvature. It is negative if the face is convex, and 0 for an array."""
        sign = -1 if self.convex else 1
        if self.shape != "bowl":
            return sign / self.curvature_radius if self.curvature_radius else 0.0
        depth = sag_of(self.extent, self.depth, self.curvature_radius)
        return sign * 2 * depth / (self.extent**2 / 4 + depth**2)

    @property
    def sag(self) -> float:
        """How far a concave bowl's apex lies behind its rim. It is 0 for any other transducer."""
        is_concave_bowl = self.shape == "bowl" and not self.convex
        return sag_of(self.extent, self.depth, self.curvature_radius) if is_concave_bowl else 0.0

    @property
    def radius(self) -> float:
        """The radius of curvature, which is infinite for anything but a concave bowl."""
        return (self.extent**2 / 4 + self.sag**2) / (2 * self.sag) if self.sag else math.inf

    def origin(self, dimension: int) -> np.ndarray:
        return np.array(self.position or np.zeros(dimension))

    @property
    def delays_undo_curve(self) -> bool:
        """Whether `steering` makes its front flat. A hollow bowl or array keeps its focus, which is moved aside."""
        return bool(self.convex or (self.is_oblong and self.curvature))

    def lead_of(self, points: np.ndarray, steering: float) -> np.ndarray:
        """Return how far the points (..., axis) lie along a steered beam, as far as the delays make up for that."""
        direction, across, *_ = self.frame(dimension := points.shape[-1])
        depths = (points - self.origin(dimension)) @ direction * self.delays_undo_curve
        return points @ across * np.sin(steering) + depths * np.cos(steering)

    def centre(self, dimension: int) -> np.ndarray | None:
        """Return the point (axis,) at which its shape alone focuses, or None if it does not focus."""
        if self.convex or not (self.facing or self.curvature):
            return None
        if self.facing:
            return self.origin(dimension) + np.array(self.facing) @ self.frame(dimension)
        return self.origin(dimension) + (self.curvature_radius or self.radius) * self.frame(dimension)[0]

    def element_poses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return an array's centres in the grid's frame, and the unit vectors that they face, as (element, axis)."""
        own = np.array(self.centers)
        frame = self.frame(dimension := own.shape[1])
        return self.origin(dimension) + own @ frame, self._own_ways() @ frame

    def element_tangents(self) -> np.ndarray:
        """Return unit vectors in each element's plane, as (element, vector, axis): along its width, then its height."""
        assert self.centers is not None
        if self.element_diameter:
            return np.linalg.svd(self.element_poses()[1][:, None])[2][:, 1:]
        return self._own_element_frames()[:, 1:] @ self.frame(len(self.centers[0]))

    def _own_ways(self) -> np.ndarray:
        """Return the unit vectors (element, axis) that the elements face, in the array's own frame."""
        own = np.array(self.centers)
        if not self.facing:
            return np.broadcast_to(np.eye(own.shape[1])[0], own.shape)
        ways = np.subtract(self.facing, own) * (-1 if self.convex else 1)
        return ways / np.linalg.norm(ways, axis=1, keepdims=True)

    def _own_element_frames(self) -> np.ndarray:
        """Return each element's way, width and height as unit vectors (element, vector, axis), in the array's frame."""
        ways = self._own_ways()
        # The width stays level, in the plane of the beam and `across`.
        turns = np.arctan2(ways[:, 1], ways[:, 0])
        widths = np.column_stack([-np.sin(turns), np.cos(turns), 0 * turns])[:, : ways.shape[1]]
        return np.stack([ways, widths, *([np.cross(ways, widths)] if ways.shape[1] == 3 else [])], axis=1)

    def frame(self, dimension: int) -> np.ndarray:
        """Return unit vectors as (vector, axis): its direction, the way across it, and in 3D their cross product."""
        axes = np.eye(dimension)
        direction = self.target - self.origin(dimension) if self.target else np.array(self.direction or axes[0])
        if dimension == 1:
            return np.sign(direction)[None]
        direction /= np.linalg.norm(direction)
        nearest = np.abs(direction).argmax()
        # A measured plane's samples run along the other axes, in order.
        follows_the_axes = self.samples or np.abs(np.delete(direction, nearest)).max() < ALONG_AN_AXIS
        across = np.array(self.across or (np.delete(axes, nearest, axis=0)[0] if follows_the_axes else axes[1]))
        square = across - (across @ direction) * direction
        if np.linalg.norm(square) < 1e-6 * np.linalg.norm(across):
            raise ValueError("across runs along the direction. Let it point to one side.")
        square /= np.linalg.norm(square)
        return np.array([direction, square, *([np.cross(direction, square)] if dimension == 3 else [])])
