"""A case's tables, before `model.Case` checks them against each other."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self, cast

from pydantic import BeforeValidator, Discriminator, Tag, field_validator, model_validator

from jmgtlab.case.data import Exact, Forcing, Initial
from jmgtlab.case.equation import Equation
from jmgtlab.case.media.material import merged
from jmgtlab.case.media.medium import Medium, Region
from jmgtlab.case.numerics import Numerics, Record
from jmgtlab.case.receivers.receiver import Receiver
from jmgtlab.case.shapes.beam_box import around_beam
from jmgtlab.case.shapes.beam_domains import Arc, Bowl, Piston
from jmgtlab.case.shapes.boundaries import Boundaries
from jmgtlab.case.shapes.disc import Disc
from jmgtlab.case.shapes.geometry import Box, Grid, Interval, MeshFile, Shape
from jmgtlab.case.sources.source import Source
from jmgtlab.syntax.table import Count, Listed, Table
from jmgtlab.syntax.text import fold, suggestion
from jmgtlab.version import FORMAT_VERSION

# This speed sizes the box around a beam where the medium has no single speed.
_WATER_SPEED = 1500.0
SHAPES: dict[str, type[Shape]] = {"interval": Interval, "box": Box, "grid": Grid, "arc": Arc, "bowl": Bowl}
SHAPES |= {"piston": Piston, "disc": Disc, "file": MeshFile}


def _spell_shape(table: object) -> dict[str, object]:
    """Return a geometry's keys with the shape's name in its standard spelling, which selects the table's class."""
    if isinstance(table, Shape):
        table = table.model_dump()
    if not isinstance(table, Mapping):
        raise ValueError("must be a table of keys and values.")
    key = next((key for key in table if fold(key) == "shape"), None)
    if key is None:
        raise ValueError(f"shape is missing. Choose from: {', '.join(SHAPES)}.")
    if fold(table[key]) not in SHAPES:
        raise ValueError(f"unknown shape '{table[key]}'. {suggestion(table[key], SHAPES)}")
    others = {name: value for name, value in table.items() if name != key and value is not None}
    return others | {"shape": fold(table[key])}


Geometry = Annotated[
    Annotated[Interval, Tag("<interval>")]
    | Annotated[Box, Tag("<box>")]
    | Annotated[Grid, Tag("<grid>")]
    | Annotated[Arc, Tag("<arc>")]
    | Annotated[Bowl, Tag("<bowl>")]
    | Annotated[Piston, Tag("<piston>")]
    | Annotated[Disc, Tag("<disc>")]
    | Annotated[MeshFile, Tag("<file>")],
    Discriminator(lambda table: f"<{table['shape'] if isinstance(table, Mapping) else table.shape}>"),
    BeforeValidator(_spell_shape),
]


class Tables(Table):
    """The tables of a case, each of which is valid by itself.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.medium.c, case.sources
    (1500.0, ())
    """

    reading_keys: ClassVar = {"source": "One source, in place of a list of `sources`."}

    format_version: Count = FORMAT_VERSION
    """The version of the case format, which is 1. A saved case states it, and you may leave it out."""
    geometry: Geometry
    """The shape and the size of the domain. Every case needs this table."""
    boundaries: Boundaries = Boundaries()
    """The conditions on the boundary of the domain. If it is left out, the boundary absorbs."""
    medium: Medium
    """The material that fills the domain. Every case needs this table."""
    equation: Equation | None = None
    """A term of your own, which is added to the equation. If it is left out, the JMGT equation is solved."""
    regions: Annotated[tuple[Region, ...], Listed] = ()
    """A list of parts of the domain that have a material or a cell size of their own. Where they overlap, the later one
    wins. If it is left out, the medium fills the whole domain."""
    sources: Annotated[tuple[Source, ...], Listed] = ()
    """A list of sources, which drive the wave. If there is none, only initial data or a forcing can make a wave."""
    receivers: Annotated[tuple[Receiver, ...], Listed] = ()
    """A list of faces that record their mean pressure, as a hydrophone or a transducer does. If there is none, the
    result has no `received`."""
    initial: Initial = Initial()
    """The field at t = 0, or an earlier result to go on from. If it is left out, the medium starts at rest."""
    forcing: Forcing = Forcing()
    """The right-hand sides of the equation and of its boundary conditions. If it is left out, they are 0."""
    exact: Exact | None = None
    """A known solution, against which errors are measured. If it is left out, no errors are recorded."""
    numerics: Numerics = Numerics()
    """The resolution and the end time, or an accuracy that chooses them. If it is left out, the accuracy is 5 %."""
    record: Record = Record()
    """What the result keeps. If it is left out, the result has snapshots of the pressure and its peaks."""

    @classmethod
    def key_named(cls, name: object) -> str | None:
        plurals = {"source": "sources", "region": "regions", "receiver": "receivers"}
        return plurals.get(fold(name)) or super().key_named(name)

    @field_validator("sources")
    @classmethod
    def _on_one_clock(cls, sources: tuple[Source, ...]) -> tuple[Source, ...]:
        """Return the sources, shifted in time so that any samples from before t = 0 are sent too.

        All sources move later by the same time, and so keep their relative delays.
        """
        lead = max((source.lead for source in sources), default=0.0)
        return tuple(source.after(lead - source.lead) for source in sources)

    @model_validator(mode="after")
    def _check_disc(self) -> Self:
        if not isinstance(disc := self.geometry, Disc):
            return self
        if self.numerics.n is not None:
            raise ValueError("numerics.n: equal cells do not fit a disc. Give h.")
        for index, source in enumerate(self.sources):
            if not (source.position or source.transducer):
                disc.check_source(source, f"sources.{index}")
        return self

    @model_validator(mode="after")
    def _fit_grid(self) -> Self:
        """Fit a grid around the beam if its corners are left out, or were fitted before."""
        if self.geometry.is_grid and ((grid := cast(Grid, self.geometry)).around_beam or not grid.lower):
            if {self.boundaries.default, *self.boundaries.listed.values()} != {"absorbing"}:
                raise ValueError("geometry: a side that reflects needs its place. Give the grid's lower and upper.")
            speed = c if isinstance(c := merged([self.medium]).get("c"), float) else _WATER_SPEED
            # The table is frozen, and still being made.
            vars(self)["geometry"] = around_beam(grid, self.sources, self.receivers, self.record.probes, speed)
        return self
