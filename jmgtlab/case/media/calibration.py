"""A user's own table from Hounsfield units to bone, stated inline or read from a CSV file."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from jmgtlab.case.instruments.columns import read_columns
from jmgtlab.case.media.attenuation import Attenuation, law_of
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import Listed, Number, Table, as_list, quantity, resolve_path
from jmgtlab.syntax.text import fold

_KEYS = ("hu", "rho", "c", "attenuation")
_EXAMPLE = "HU, density (kg/m^3), c (m/s), attenuation (dB/cm/MHz)"


class Calibration(Table):
    """A region's own `mapping`, which is a table from Hounsfield units to the properties of bone.

    Values are interpolated linearly between the rows, and the end values hold beyond them. Any column but `hu` may be
    one value for all rows. The values are copied into the case, so a result never depends on a file.

    Examples
    --------
    >>> table = {"hu": [300, 2000], "rho": [1200, 2100], "c": [1800, 3000], "attenuation": "8 dB/cm/MHz^1.1"}
    >>> jl.from_ct(jl.head_phantom("4 mm"), mapping=table).mapping.c
    (1800.0, 3000.0)
    """

    reading_keys: ClassVar = {
        "file": (
            "A CSV file whose headings name some or all of the columns. `mapping` may also be just this file's name."
        ),
        "rows": (
            "A list of rows, each `[hu, rho, c, attenuation]`, in place of the columns. `mapping` may also be just "
            "this list."
        ),
    }

    hu: Annotated[tuple[Number, ...], Listed]
    """The Hounsfield units of two or more rows, in increasing order. They are required."""
    rho: Annotated[tuple[Annotated[float, quantity("kg/m^3"), Field(gt=0)], ...], Listed]
    """The density of each row in kg/m³. It is required."""
    c: Annotated[tuple[Annotated[float, quantity("m/s"), Field(gt=0)], ...], Listed]
    """The speed of sound of each row in m/s. It is required."""
    attenuation: Annotated[tuple[Attenuation, ...], Listed]
    """The loss of each row, as a power law such as `"8 dB/cm/MHz^1.1"`, or in Np/m at the source frequency. It is
    required."""
    attenuation_exponent: Annotated[Number, Field(gt=0, le=2)] | None = None
    """The exponent of the power law, which is above 0 and at most 2. It is required unless the attenuation's unit has
    one."""

    @classmethod
    def _prepared(cls, stated: Mapping[RawValue, RawValue]) -> Mapping[RawValue, RawValue]:
        """Return the table as columns, whether it is stated as such, as rows or as a file."""
        table = {fold(key): value for key, value in stated.items() if value is not None}
        columns = _read_columns(resolve_path(table.pop("file")), table) if "file" in table else {}
        if "rows" in table:
            columns |= _columns_of(as_list(table.pop("rows")))
        if twice := sorted(columns.keys() & table.keys()):
            raise ValueError(f"'{twice[0]}' is given twice, in the rows and beside them. Remove one.")
        table |= columns
        for key in table.keys() & {"rho", "c", "attenuation"}:
            if len(column := as_list(table[key])) == 1:
                table[key] = column * len(as_list(table.get("hu", 0)))
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.hu) < 2 or {len(self.rho), len(self.c), len(self.attenuation)} != {len(self.hu)}:
            raise ValueError("a calibration needs two rows or more, each with hu, rho, c and attenuation.")
        if (np.diff(self.hu) <= 0).any():
            raise ValueError("a calibration's hu must increase. Sort the rows, and give each hu once.")
        if max(self.rho) < 100 or max(self.c) < 100:
            raise ValueError('a bare rho is in kg/m³ and a bare c in m/s. State another unit, as in "1.9 g/cm^3".')
        if len(self._exponents) != 1:
            raise ValueError(
                'a calibration needs one power of frequency. Write every attenuation like "8 dB/cm/MHz^1.1", '
                "or give attenuation_exponent."
            )
        return self

    @property
    def _exponents(self) -> set[float]:
        of_units = [law_of(value)[1] for value in self.attenuation if isinstance(value, str)]
        return {exponent for exponent in (*of_units, self.attenuation_exponent) if exponent is not None}

    @property
    def exponent(self) -> float:
        return self._exponents.pop()

    def attenuation_at(self, frequency: float) -> list[float]:
        """Return the attenuation of each row at this frequency, in Np/m."""
        factor = (frequency / 1e6) ** self.exponent
        return [law_of(value)[0] * factor if isinstance(value, str) else value for value in self.attenuation]


def _columns_of(rows: list[object]) -> dict[str, list[object]]:
    """Return the columns of these rows, each of which is a table, or a list of hu, rho, c and attenuation."""
    columns: dict[str, list[object]] = {}
    for row in rows:
        if not isinstance(row, Mapping):
            if len(as_list(row)) != len(_KEYS):
                raise ValueError("a calibration's row is [hu, rho, c, attenuation], or a table with those keys.")
            row = dict(zip(_KEYS, as_list(row), strict=True))
        for key, value in row.items():
            columns.setdefault(fold(key), []).append(value)
    if any(len(column) != len(rows) for column in columns.values()):
        raise ValueError("a calibration's rows must all have the same keys.")
    return columns


def _read_columns(path: Path, beside: Collection[str]) -> dict[str, list[object]]:
    """Return a file's columns as text with their units. It need not have the keys that are stated `beside` it."""
    columns = read_columns(path, [_KEYS, [key for key in _KEYS if key not in beside]], is_strict=True)
    if "attenuation" in columns and not columns["attenuation"].heading.unit:
        raise ValueError(f"the calibration's attenuation has no unit. Put it in the heading, as in: {_EXAMPLE}.")
    units = {key: "" if key == "hu" else column.heading.unit or "" for key, column in columns.items()}
    return {key: [f"{value:.12e} {units[key]}".strip() for value in column.values] for key, column in columns.items()}
