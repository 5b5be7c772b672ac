"""The `Case`, which holds everything that decides a result, and the reading of case files."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import tomli_w
from pydantic import ValidationError, model_validator

from jmgtlab.case import RawTable
from jmgtlab.case.consistency import check_consistency
from jmgtlab.case.data import is_result
from jmgtlab.case.editing import edited
from jmgtlab.case.introspection import ShowsItsKeys
from jmgtlab.case.maps.checks import save_voxels
from jmgtlab.case.printing import as_html, as_text, units_of
from jmgtlab.case.restart import check_restart, initial_as_kept
from jmgtlab.case.sources.source import Source
from jmgtlab.case.tables import Tables
from jmgtlab.errors import CaseError
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.sheet import Printer
from jmgtlab.syntax.table import base_folder, describe
from jmgtlab.syntax.text import fold, read_text
from jmgtlab.system.files import PathLike, atomic, check_writable
from jmgtlab.version import FORMAT_VERSION


class Case(Tables, metaclass=ShowsItsKeys):
    """Everything that decides one run.

    Each argument is a table: a dict with the same keys as in a case file. A bare number is in SI units, and a string
    carries its own unit, such as "1.5 mm". The beam runs along x. A case never changes: `replace` makes a new one.

    Raises
    ------
    CaseError
        If a key is unknown or missing, a value is invalid, or two tables contradict each other.

    Examples
    --------
    >>> case = jl.Case(
    ...     geometry={"shape": "interval", "length": "6 mm"},
    ...     medium={"tissue": "water"},
    ...     source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ... )
    >>> case.geometry.length
    0.006

    Notes
    -----
    The tables take the following keys. `help(case.medium)`, and so on for each table, describes them.
    """

    def __init__(self, /, **tables: RawValue) -> None:
        version = tables.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise CaseError(f"format_version: {version} is newer than this jmgtlab reads. Upgrade jmgtlab.")
        try:
            super().__init__(**tables)
        except ValidationError as error:
            message = describe(error)
            single = any(fold(name) == "source" and isinstance(t, Mapping) for name, t in tables.items())
            raise CaseError(message.replace("sources.0", "source") if single else message) from None
        for result in filter(is_result, tables.values()):
            check_restart(self, self.to_dict(), result)

    @model_validator(mode="after")
    def _check(self) -> Self:
        # The table is frozen, and still being made.
        vars(self)["initial"] = initial_as_kept(self)
        with units_of(self):
            check_consistency(self)
        return self

    def __repr__(self) -> str:
        return as_text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self)

    def _repr_pretty_(self, printer: Printer, _: bool) -> None:
        printer.text(as_text(self))

    @property
    def source(self) -> Source | None:
        """The first source, or None if the case has no source."""
        return self.sources[0] if self.sources else None

    def replace(self, /, **changes: object) -> Case:
        """Return a copy of the case with some keys changed.

        A key displaces its alternatives, so `steps=100` drops a `dt`. The value None removes a key.

        Parameters
        ----------
        **changes : object
            The new values, each by its bare name (`tau=0`), its dotted path (`"regions.1.k"`, counting from 0) or its
            table (`record={...}`). A bare name is looked up in medium, numerics, source, record and geometry, in that
            order. A bare number is in SI units, and a string carries its own unit.

        Returns
        -------
        Case
            The new case. This one stays as it is.

        Raises
        ------
        CaseError
            If a name is unknown, or the changed case is invalid.

        Examples
        --------
        >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
        >>> changed = case.replace(c=1600, **{"geometry.length": "8 mm"})
        >>> case.medium.c, changed.medium.c, changed.geometry.length
        (1500.0, 1600.0, 0.008)
        """
        return Case(**edited(self, changes))

    def to_dict(self) -> RawTable:
        """Return the case's tables as plain dicts, lists and numbers.

        Returns
        -------
        dict
            The tables by name, in SI units, such that `Case(**case.to_dict()) == case`.

        Examples
        --------
        >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
        >>> case.to_dict()["geometry"]
        {'shape': 'interval', 'length': 0.006}
        >>> jl.Case(**case.to_dict()) == case
        True
        """
        tables = self.model_dump(mode="json", exclude_none=True)
        for name in ("boundaries", "regions", "sources", "receivers", "initial", "forcing"):
            if getattr(self, name) == Case.model_fields[name].default:
                del tables[name]
        single = len(self.sources) == 1
        return dict(("source", t[0]) if single and name == "sources" else (name, t) for name, t in tables.items())

    def to_toml(self) -> str:
        """Return the text of a case file for this case.

        Returns
        -------
        str
            The tables of `to_dict` as TOML, in SI units. Use `save` to keep a map's voxels with them.

        Examples
        --------
        >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
        >>> "length = 0.006" in case.to_toml()
        True
        """
        return tomli_w.dumps(self.to_dict())

    def save(self, path: PathLike) -> None:
        """Write a case file that `load_case` reads back as this case.

        Parameters
        ----------
        path : str or path-like
            The TOML file to write. For NAME.toml, any maps and initial samples go into the folder NAME.maps/ beside it.

        Examples
        --------
        >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
        >>> case.save("mine.toml")
        >>> jl.load_case("mine.toml") == case
        True
        """
        target, tables = check_writable(path), self.to_dict()
        save_voxels(self, tables, target)
        with atomic(target) as draft:
            draft.write_text(tomli_w.dumps(tables), encoding="utf-8")


def parse_case(text: str, folder: Path | None) -> Case:
    """Return the case that a TOML text states.

    Its paths are relative to `folder`. With no `folder`, the text may read no other file.
    """
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise CaseError(_toml_message(text, str(error))) from None
    token = base_folder.set(folder)
    try:
        return Case(**tables)
    finally:
        base_folder.reset(token)


def _toml_message(text: str, reason: str) -> str:
    number = re.search(r"line (\d+)", reason)
    line = f": {text.split('\n')[int(number[1]) - 1].strip()[:80]}" if number else ""
    return (
        f"not valid TOML. {reason}{line}\n"
        'Put text and values with units in straight quotes ("1.5 mm"), write decimals with a point, '
        "start titles and comments with #, and write paths with /."
    )


def load_case(path: PathLike) -> Case:
    """Read a case from a TOML file.

    Parameters
    ----------
    path : str or path-like
        The case file. Paths within it are relative to its folder.

    Returns
    -------
    Case
        The case that the file states.

    Raises
    ------
    CaseError
        If the file cannot be read, is not valid TOML, or states an invalid case.

    Examples
    --------
    >>> jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500}).save("mine.toml")
    >>> jl.load_case("mine.toml").medium.c
    1500.0
    """
    file = Path(path).expanduser()
    text = read_text(file, "case file")
    try:
        return parse_case(text, file.parent)
    except CaseError as error:
        raise CaseError(f"{file.name}: {error}") from None


def require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise CaseError(f"Expected a Case, and got a {type(case).__name__}. Use load_case(path) or Case(**tables).")
