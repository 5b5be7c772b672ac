"""What `Case?`, `help` and tab completion show: our tables and keys, and nothing of the library that checks them."""

from collections.abc import Iterable
from inspect import Parameter, Signature, cleandoc
from textwrap import fill

from jmgtlab.case.data import Exact, Forcing, Initial
from jmgtlab.case.equation import Equation
from jmgtlab.case.media.medium import Medium, Region
from jmgtlab.case.numerics import Numerics, Record
from jmgtlab.case.receivers.receiver import Receiver
from jmgtlab.case.shapes.boundaries import Boundaries
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.transducer import PlacedTransducer
from jmgtlab.case.tables import SHAPES
from jmgtlab.syntax.table import Table, own_names

_NEEDED = ("geometry", "medium")
_OPTIONAL: dict[str, type[Table]] = {
    "source": Source,
    "receivers": Receiver,
    "regions": Region,
    "boundaries": Boundaries,
    "numerics": Numerics,
    "record": Record,
    "initial": Initial,
    "forcing": Forcing,
    "exact": Exact,
    "equation": Equation,
}

_SIGNATURE = Signature(
    [Parameter(name, Parameter.KEYWORD_ONLY) for name in _NEEDED]
    + [Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in (*_OPTIONAL, "sources")]
)


def _listed(keys: Iterable[str]) -> str:
    return fill(", ".join(keys), 100, initial_indent=" " * 4, subsequent_indent=" " * 4)


def _keys_by_table() -> str:
    """Return the text that lists each table's keys, with which the docstring of `Case` ends."""
    shapes = {f'geometry, with shape = "{name}"': shape for name, shape in SHAPES.items()}
    tables = shapes | {"medium": Medium} | _OPTIONAL | {"source.transducer": PlacedTransducer}
    return "\n".join(f"{name}\n{_listed(table.descriptions())}" for name, table in tables.items())


class ShowsItsKeys(type(Table)):  # type: ignore[misc]
    """The metaclass of `Case`, which gives it its signature, its list of keys and its names for tab completion."""

    def __init__(cls, *arguments: object, **options: object) -> None:
        super().__init__(*arguments, **options)
        cls.__doc__ = f"{cleandoc(cls.__doc__ or '')}\n\n{_keys_by_table()}"

    @property
    def __signature__(cls) -> Signature:
        return _SIGNATURE

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """pydantic offers its own, whenever it builds the class."""

    def __dir__(cls) -> list[str]:
        return own_names(super().__dir__())
