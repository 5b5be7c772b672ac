"""The domain's shape: what all shapes share, and the interval, the box, the grid and the mesh file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from jmgtlab.syntax.table import Flag, Length, Point, Table, base_folder, resolve_path
from jmgtlab.syntax.units import unit_factor

if TYPE_CHECKING:
    from jmgtlab.cells.cell import Cell

BOX_FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


class Shape(Table):
    """The keys that `[geometry]` takes for every shape.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(absorbing_layer="3 mm").geometry.absorbing_layer
    0.003
    """

    is_grid: ClassVar[bool] = False

    absorbing_layer: Length | None = None
    """The thickness in m of a layer that stops echoes at each absorbing boundary. It is added outside a built shape,
    but taken from the inside of a mesh file. If it is left out, there is no layer."""

    @property
    def revolved(self) -> bool:
        """Whether the mesh is a meridian half-plane, with x the axis and y the radius."""
        return bool(getattr(self, "axisymmetric", False))


class BuiltShape(Shape):
    """A shape that jmgtlab meshes itself.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.geometry.boundary_names
    ('xmin', 'xmax')
    """

    source_boundary: ClassVar[str] = "xmin"

    @property
    def bounds(self) -> np.ndarray:
        """The lower and the upper corner as (corner, axis), without the absorbing layer."""
        raise NotImplementedError

    @property
    def dimension(self) -> int:
        return self.bounds.shape[1]

    @property
    def cell(self) -> Cell:
        from jmgtlab.cells.simplex import simplex  # with Basix, which reading a case does not need

        return simplex(self.dimension)

    @property
    def boundary_names(self) -> tuple[str, ...]:
        return BOX_FACES[: 2 * self.dimension]

    def clip(self, points: np.ndarray) -> np.ndarray:
        """Return the points (..., axis), with those in the absorbing layer moved to the nearest point of the domain."""
        return np.clip(points, *self.bounds)


def built(shape: Shape) -> BuiltShape:
    """Return the shape, which the caller knows to be no mesh file."""
    assert isinstance(shape, BuiltShape)
    return shape


class Interval(BuiltShape):
    """A one-dimensional domain from x = 0 to `length`, whose boundaries are `xmin` and `xmax`.

    Examples
    --------
    >>> jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500}).geometry.length
    0.006
    """

    shape: Literal["interval"]
    """The name `"interval"` selects this shape."""
    length: Length
    """The length of the interval in m. It is required."""

    @property
    def bounds(self) -> np.ndarray:
        return np.array([[0.0], [self.length]])


class Cuboid(BuiltShape):
    """The keys that a box and a grid share.

    Their boundaries are `xmin`, `xmax` and so on, up to `zmax`.

    Examples
    --------
    >>> box = {"shape": "box", "lower": [0, 0], "upper": ["6 mm", "4 mm"]}
    >>> jl.Case(geometry=box, medium={"c": 1500}).geometry.upper
    (0.006, 0.004)
    """

    lower: Point
    """The corner with the lowest coordinates, in m. Its one, two or three coordinates make the domain 1D, 2D or 3D. It
    is required."""
    upper: Point
    """The opposite corner, in m. It is required."""
    axisymmetric: Flag = False
    """With `true`, a 2D domain is revolved about the x axis, and y ≥ 0 is the radius. If it is left out, a 2D domain is
    a plane."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.lower and not self.upper:
            return self
        if not self.lower or not self.upper:
            raise ValueError("give both lower and upper, or leave both out.")
        if len(self.lower) != len(self.upper):
            raise ValueError("lower and upper need the same number of coordinates.")
        if any(low >= high for low, high in zip(self.lower, self.upper, strict=True)):
            raise ValueError("each coordinate of upper must exceed that of lower.")
        if self.axisymmetric and (len(self.lower) != 2 or self.lower[1] < 0):
            raise ValueError("about an axis there are two coordinates, and y is the radius: keep y ≥ 0.")
        return self

    @property
    def bounds(self) -> np.ndarray:
        return np.array([self.lower, self.upper])


class Box(Cuboid):
    """A box from `lower` to `upper`, which is meshed with intervals, triangles or tetrahedra.

    Its boundaries are `xmin`, `xmax` and so on, up to `zmax`.

    Examples
    --------
    >>> box = {"shape": "box", "lower": [0, 0], "upper": ["6 mm", "4 mm"]}
    >>> jl.Case(geometry=box, medium={"c": 1500}).geometry.dimension
    2
    """

    shape: Literal["box"]
    """The name `"box"` selects this shape."""


class Grid(Cuboid):
    """A box of rectangular cells, which need not follow regions or transducers.

    Its boundaries are `xmin`, `xmax` and so on, up to `zmax`.

    Examples
    --------
    >>> bowl = {"shape": "bowl", "aperture": "14 mm", "curvature_radius": "14 mm"}
    >>> source = {"transducer": bowl, "frequency": "500 kHz", "pressure": "60 kPa", "ramp_cycles": 2}
    >>> jl.Case(geometry={"shape": "grid"}, medium={"c": 1500}, source=source).geometry.around_beam
    True
    """

    is_grid: ClassVar[bool] = True
    outdates = (("lower", "around_beam"), ("upper", "around_beam"))

    shape: Literal["grid"]
    """The name `"grid"` selects this shape."""
    lower: Point = ()
    """The corner with the lowest coordinates, in m. If both corners are left out, the grid is fitted around its
    transducers, focal zones and probes, with three wavelengths to spare."""
    upper: Point = ()
    """The opposite corner, in m. Give both corners, or neither."""
    around_beam: Flag | None = None
    """With `true`, the corners are fitted again whenever an edit takes the beam outside them. The case sets this itself
    when it fills in the corners. If it is left out, stated corners stay as they are."""

    @property
    def cell(self) -> Cell:
        from jmgtlab.cells.box import box

        return box(self.dimension)


class MeshFile(Shape):
    """A domain that is read from a gmsh file, whose physical groups name its boundaries and regions.

    Examples
    --------
    >>> mesh = {"shape": "file", "path": "lens.msh", "unit": "mm"}
    >>> jl.Case(geometry=mesh, medium={"c": 1500}, numerics={"q": 3, "t_end": "10 us"}).geometry.unit
    'mm'
    """

    outdates = (("path", "digest"),)

    shape: Literal["file"]
    """The name `"file"` selects this shape."""
    path: str
    """The gmsh file, in the format MSH 2.2 or 4.1, with intervals, triangles or tetrahedra. In a case file, the path is
    relative to that file. It is required."""
    unit: str | None = None
    """The unit of the file's coordinates, such as `"mm"`. If it is left out, they are in m."""
    axisymmetric: Flag = False
    """With `true`, a 2D mesh is revolved about the x axis, and y is the radius. If it is left out, a 2D mesh is a
    plane."""
    curved: Flag | None = None
    """With `true`, cells of order 2 and up keep their curves, which the explicit scheme cannot solve, and with `false`
    they are straight. If it is left out, they are curved only if the case states or needs another scheme."""
    digest: Annotated[str, Field(pattern="^(file|cells):[0-9a-f]{32}$")] | None = None
    """A checksum of the mesh, which the lab adds to a result's case. That case is refused if the mesh has changed
    since. If it is left out, the file is used as it is now."""

    def __eq__(self, other: object) -> bool:
        """Compare all keys but the digest, so that a result's case equals the one that was solved."""
        return isinstance(other, MeshFile) and vars(self) | {"digest": None} == vars(other) | {"digest": None}

    def __hash__(self) -> int:
        return hash(self.path)

    @field_validator("path", mode="before")
    @classmethod
    def _resolve(cls, path: object) -> str:
        return str(path) if base_folder.get() is None else str(resolve_path(path))

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str) -> str:
        unit_factor(unit.strip(), "m")
        return unit.strip()
