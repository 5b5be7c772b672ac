"""The base of every table in a case, and the types of its values."""

import numbers
import re
import sys
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from inspect import cleandoc
from pathlib import Path
from textwrap import indent
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from jmgtlab.syntax import RawValue
from jmgtlab.syntax.formula import SPACE_TIME, read_formula
from jmgtlab.syntax.text import fold, suggestion
from jmgtlab.syntax.units import looks_like_quantity, to_si, with_own_unit

BETA_EXPLANATION = (
    "'beta' is ambiguous: the paper sets k = β/(ρc²), while acoustics has k = −2β/(ρc²) in this equation. "
    "Give k, the equation's coefficient, or B_over_A, the physical one (β = 1 + B/2A). "
    "The time scheme's β is newmark_beta."
)

_MOST_FAULTS = 10

# Where relative paths start; None for a case from an upload or a stored result, which may read no file.
base_folder: ContextVar[Path | None] = ContextVar("base_folder", default=Path())


def resolve_path(path: object) -> Path:
    """Return the absolute path of a file that a case names, or raise ValueError if this case may read no file."""
    folder = base_folder.get()
    if folder is None:
        raise ValueError("this case names a file, and cannot read one here. Run it with `jmgtlab run`.")
    return (folder / Path(str(path).strip().replace("\\", "/")).expanduser()).absolute()


def as_text_if_symbolic(value: RawValue) -> RawValue:
    """Return a SymPy expression as the text of a formula, and any other value as it is.

    In a dict, SymPy's numbers become text too. Its formulas are left to the table that it states.
    """
    # Whoever holds an expression has imported SymPy already.
    symbolic = getattr(sys.modules.get("sympy"), "Basic", ())
    if isinstance(value, dict):
        constants = {key: item for key, item in value.items() if isinstance(item, symbolic) and item.is_number}
        return value | {key: as_text_if_symbolic(item) for key, item in constants.items()}
    if not isinstance(value, symbolic):
        return value
    from jmgtlab.syntax.symbolic import formula_text

    return formula_text(value)


def quantity(si_unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: to_si(value, si_unit))


def quantity_or_formula(si_unit: str, variables: tuple[str, ...] = SPACE_TIME) -> BeforeValidator:
    def read(value: object) -> float | str:
        try:
            return to_si(value, si_unit)
        except ValueError as as_quantity:
            if not isinstance(value, str):
                raise
            try:
                return read_formula(value, variables).text
            except ValueError as as_formula:
                raise (as_quantity if looks_like_quantity(value) else as_formula) from None

    return BeforeValidator(read)


def _whole(value: object, unit: str = "") -> int:
    number = to_si(value, unit)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, and is {number:g}.")
    return int(number)


def as_list(value: RawValue) -> list[RawValue]:
    """Return a list from any sequence or array, or from one bare item."""
    if isinstance(value, str | Mapping | BaseModel | numbers.Number) or getattr(value, "ndim", 1) == 0:
        return [value]
    if hasattr(value, "__array__") and not hasattr(value, "magnitude"):
        return with_own_unit(np.asarray(value).tolist(), value)
    try:
        return list(value)
    except TypeError:
        raise ValueError(f"expected a list, and got {str(value)[:60]}.") from None


def _group_name(value: object) -> str:
    if not isinstance(value, str | numbers.Integral):
        raise ValueError(f"expected a name or a number, and got {str(value)[:60]}.")
    return str(value).strip()


Listed = BeforeValidator(as_list)
Caseless = BeforeValidator(lambda value: fold(value) if isinstance(value, str) else value)
Positive = Field(gt=0)
NonNegative = Field(ge=0)

Number = Annotated[float, quantity("")]
Count = Annotated[int, BeforeValidator(_whole)]
Cycles = Annotated[float, quantity("cycles")]
WholeCycles = Annotated[int, BeforeValidator(lambda value: _whole(value, "cycles"))]
Gain = Annotated[float, quantity("gain")]
Flag = Annotated[bool, BeforeValidator(lambda value: bool(value) if isinstance(value, np.bool_) else value)]
GroupName = Annotated[str, BeforeValidator(_group_name)]
Position = Annotated[float, quantity("m")]
Length = Annotated[Position, Positive]
Instant = Annotated[float, quantity("s"), NonNegative]
Duration = Annotated[float, quantity("s"), Positive]
Point = Annotated[tuple[Position, ...], Listed, Field(min_length=1, max_length=3)]


class Table(BaseModel):
    """A frozen table whose keys may come in any letter case.

    The string below a field describes its key, for `help` and for the manual's reference.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, use_attribute_docstrings=True)

    # Sets of keys that state the same thing in different ways.
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    # Pairs of a key, and another that no longer holds once the first is replaced.
    outdates: ClassVar[tuple[tuple[str, str], ...]] = ()
    # The descriptions of keys that are no fields, since they are used up while the table is read.
    reading_keys: ClassVar[dict[str, str]] = {}

    @classmethod
    def __pydantic_init_subclass__(cls, **options: object) -> None:
        """List the keys in the class's docstring, before its first section."""
        summary, *sections = re.split(r"\n\n(?=\w+\n---)", cleandoc(cls.__doc__ or ""), maxsplit=1)
        entries = (f"{key}\n{indent(text, ' ' * 4)}" for key, text in cls.descriptions().items())
        cls.__doc__ = "\n\n".join([summary, "\n".join(["Parameters", "-" * 10, *entries]), *sections])

    @classmethod
    def descriptions(cls) -> dict[str, str]:
        """Return the description of each key that a user may state, in Markdown."""
        return {key: field.description or "" for key, field in cls.model_fields.items()} | cls.reading_keys

    def __dir__(self) -> list[str]:
        return own_names(super().__dir__())

    @classmethod
    def key_named(cls, name: object) -> str | None:
        """Return the table's key that `name` spells in any letter case, or None."""
        return next((key for key in cls.model_fields if fold(key) == fold(name)), None)

    @classmethod
    def unknown_key(cls, name: object) -> str:
        """Return the message for a key that the table does not have."""
        if fold(name) in ("beta", "β"):
            return BETA_EXPLANATION
        return f"unknown key '{name}'. {suggestion(name, cls.model_fields)}"

    @classmethod
    def _prepared(cls, stated: Mapping[RawValue, RawValue]) -> Mapping[RawValue, RawValue]:
        """Return the keys to validate. A table overrides this to read a file that it names, or to add a default."""
        return stated

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, stated: object) -> object:
        if not isinstance(stated, Mapping):
            return stated
        table = {}
        for name, value in cls._prepared(stated).items():
            key = cls.key_named(name)
            if key is None:
                raise ValueError(cls.unknown_key(name))
            if key in table:
                raise ValueError(f"'{key}' is given twice. Remove one.")
            if value is not None:
                try:
                    table[key] = as_text_if_symbolic(value)
                except ValueError as error:
                    raise ValueError(f"{key}: {error}") from None
        for keys in cls.alternatives:
            if len(given := [key for key in keys if key in table]) > 1:
                raise ValueError(f"{' and '.join(given)} state the same thing. Keep one of them.")
        return table


def own_names(names: Iterable[str]) -> list[str]:
    """Return the names for tab completion, without those that every table has from pydantic or for its own checks."""
    return [name for name in names if name.startswith("__") or not (name in _INHERITED or name.startswith("_"))]


_INHERITED = {*dir(Table)}


def describe(error: ValidationError) -> str:
    """Return one line for each fault, led by the key at fault."""
    lines: list[str] = []
    for fault in error.errors():
        key = ".".join(str(part) for part in fault["loc"] if not str(part).startswith("<"))
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            message = "is missing. Add it."
        elif fault["type"] == "model_type":
            message = "must be a table of keys and values."
        elif fault["type"] == "too_short" and not isinstance(fault["input"], str) and len(lines):
            continue  # a consequence of the item's own fault
        elif fault["type"] != "value_error":
            message = f"{message.replace('Input should', 'must')}, and is {str(fault['input'])[:60]}."
        lines.append(f"{key}: {message}" if key else message)
    more = [f"… and {len(lines) - _MOST_FAULTS:,} more."] * (len(lines) > _MOST_FAULTS)
    return "\n".join(lines[:_MOST_FAULTS] + more)
