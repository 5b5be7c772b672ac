"""The table of a receiver, and the points that cover its face."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from jmgtlab.case.shapes.geometry import Box
from jmgtlab.case.sources.aperture import Elements, Gap, Rows
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import Surface, surface_of
from jmgtlab.case.sources.transducer import PlacedTransducer
from jmgtlab.syntax.table import Count, Length, NonNegative, Table

_LAYOUT_KEYS = ("hole", "elements", "rows", "pitch", "kerf")


class Receiver(Table):
    """Each of `[[receivers]]` is a face that records its mean pressure, in one row of `received` for each element.

    The face does not disturb the sound. It is a `transducer` of its own, or the face of a `source`.

    Examples
    --------
    >>> box = {"shape": "box", "lower": [0, "-4 mm"], "upper": ["8 mm", "4 mm"]}
    >>> strip = {"shape": "disc", "aperture": "2 mm", "position": ["6 mm", 0], "direction": [-1, 0]}
    >>> case = jl.Case(geometry=box, medium={"c": 1500}, receivers=[{"transducer": strip, "elements": 4}])
    >>> case.receivers[0].elements
    4
    """

    alternatives = (("transducer", "source"),)

    transducer: PlacedTransducer | None = None
    """The shape and the place of the face, with the keys of a source's transducer. It may lie in a grid or in a mesh.
    About an axis it may lie off the axis too, as a hydrophone does."""
    source: Annotated[Count, NonNegative] | None = None
    """In place of `transducer`, the number of the source whose face listens, counted from 0. The receiver has that
    source's elements, without their weights and delays."""
    hole: Length | None = None
    """The diameter in m of a centre that does not listen. If it is left out, the whole face listens."""
    elements: Elements | None = None
    """A count of elements, or the `[from, to]` of each in m. They are rings on a round face, and otherwise strips. If
    it is left out, the face is one element."""
    rows: Rows | None = None
    """The number of rows of `elements` that share a rectangle's height, as for a source. If it is left out, there is
    one row."""
    pitch: Length | None = None
    """The spacing of counted elements in m. If it is left out, they fill the face, and rings have equal areas."""
    kerf: Gap | None = None
    """The gap between counted elements in m. If it is left out, there is none."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.transducer is None:
            if self.source is None:
                raise ValueError("give a transducer, or the number of the source whose face listens: source = 0.")
            if stated := [key for key in _LAYOUT_KEYS if getattr(self, key) is not None]:
                raise ValueError(f"a source's face listens with the source's own elements. Remove {stated[0]}.")
        elif self.transducer.samples:
            raise ValueError('a measured plane only sends. To listen there, use shape = "rectangle".')
        else:
            self.face(()).check_layout()
        return self

    def check_dimension(self, dimension: int, revolved: bool) -> None:
        """Raise ValueError if the receiver's own transducer does not suit a domain with so many axes."""
        transducer = self.transducer
        assert transducer is not None
        for key, point in transducer.stated_points.items():
            if len(point) != dimension and not (revolved and len(point) == 3):
                raise ValueError(f"the transducer's {key} has {len(point)} coordinate(s), and the domain {dimension}.")
        if dimension == 1 and (transducer.centers or transducer.curvature or self.face(()).layout_keys):
            raise ValueError('on a line a face is flat, and has no elements or hole. Give a "disc" and its position.')
        transducer.check_heights(is_in_space=dimension == 3 or revolved)

    def face(self, sources: Sequence[Source]) -> Source:
        """Return the source whose face listens, or else a source with no signal that has this face."""
        if self.source is not None:
            return sources[self.source]
        return _no_signal().model_copy(update={key: getattr(self, key) for key in ("transducer", *_LAYOUT_KEYS)})


@cache
def _no_signal() -> Source:
    return Source.model_construct()


@cache
def _unit_box(dimension: int, revolved: bool) -> Box:
    return Box(shape="box", lower=(0.0,) * dimension, upper=(1.0,) * dimension, axisymmetric=revolved)


def is_on_the_axis(transducer: PlacedTransducer) -> bool:
    """Return whether a transducer in an axisymmetric domain is axisymmetric itself."""
    if transducer.shape not in ("bowl", "disc") or any(len(point) != 2 for point in transducer.stated_points.values()):
        return False
    return not (transducer.origin(2)[1] or transducer.frame(2)[0, 1])


def _in_space(transducer: PlacedTransducer) -> PlacedTransducer:
    """Return the transducer with z = 0 added to each of its points that has two coordinates."""
    points = {key: getattr(transducer, key) for key in ("position", "direction", "target", "across", "facing")}
    padded: dict[str, object] = {key: (*point, 0.0)[:3] for key, point in points.items() if point}
    if transducer.centers:
        padded["centers"] = tuple((*point, 0.0)[:3] for point in transducer.centers)
    return transducer.model_copy(update=padded)


def with_its_space(face: Source, dimension: int, revolved: bool) -> tuple[Source, Box]:
    """Return a receiving transducer's face, and a box that has the axes along which it is laid out.

    Those are the domain's own. But about an axis, a face that is not axisymmetric is laid out in 3D.
    """
    assert face.transducer is not None
    if revolved and not is_on_the_axis(face.transducer):
        face, dimension, revolved = face.model_copy(update={"transducer": _in_space(face.transducer)}), 3, False
    return face, _unit_box(dimension, revolved)


def whole_face(face: Source, dimension: int, revolved: bool, spacing: float) -> Surface:
    """Return points about `spacing` apart on a receiving transducer, with the axes of its own space."""
    return surface_of(*with_its_space(face, dimension, revolved), spacing)


def about_the_axis(points: np.ndarray) -> np.ndarray:
    """Return points (x, y) or (x, y, z) as (x, radius)."""
    return np.column_stack([points[:, 0], np.linalg.norm(points[:, 1:], axis=1)])
