"""A measured waveform from a CSV file, however a spreadsheet or an oscilloscope saved it."""

import csv
import re
from pathlib import Path

import numpy as np

from jmgtlab.case.text import AMBIGUOUS_COMMA, fold, plain, read_text
from jmgtlab.case.units import unit_factor
from jmgtlab.errors import CaseError

_NUMERIC = re.compile(r"[+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}
_TIME_NAMES = ("t", "time", "times", "seconds")
_PRESSURE_NAMES = ("p", "u", "pressure", "amplitude", "value", "signal")

type Row = tuple[int, list[str]]


def _is_data(cells: list[str]) -> bool:
    return sum(_NUMERIC.fullmatch(cell) is not None for cell in cells) >= 2


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's #DIV/0! or #N/A is none."""
    return cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#{4,}", cells[0])


def _split(text: str) -> list[Row]:
    """Numbered rows, cut at the first delimiter that gives most rows two numbers."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;|"') and not line.lower().startswith("sep=")
    ]
    readings = []
    for delimiter in ";\t|, ":
        rows = []
        for number, line in lines:
            line = line.strip() if delimiter == " " else line
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            rows.append((number, [cell.strip().removeprefix("'").strip("'") for cell in cells]))
        readings.append(rows)
    counts = [sum(_is_data(cells) for _, cells in rows) for rows in readings]
    return next(rows for rows, count in zip(readings, counts, strict=True) if 2 * count >= max(counts))


def _name_and_unit(heading: str) -> tuple[str, str | None]:
    heading = heading.lstrip("#% ")
    parts = re.fullmatch(r"(.*?)\s*[(\[]\s*(.*?)\s*[)\]]", heading) or re.fullmatch(
        r"(.+?)(?:\s+in\s+|\s*[/_, -]\s*)([^\s/_,-]+)", heading
    )
    return (fold(parts[1]), parts[2]) if parts else (fold(heading), None)


def _names_time(cells: list[str]) -> bool:
    numeric = any(map(_NUMERIC.fullmatch, cells))
    return sum(map(bool, cells)) >= 2 and not numeric and any(_name_and_unit(c)[0] in _TIME_NAMES for c in cells)


def _first_data_row(rows: list[Row]) -> int:
    """Anything may stand above a header. Below it, a row with a number in it is data, even a damaged one."""
    header = max((index for index, (_, cells) in enumerate(rows) if _names_time(cells)), default=-1)
    first = next((index for index in range(header + 1, len(rows)) if _is_data(rows[index][1])), None)
    if first is None:
        raise ValueError("no row holds two numbers. Save it as CSV with the columns time and pressure.")
    if header >= 4 and all(_is_data(cells) for _, cells in rows[header - 4 : header]):
        raise ValueError(f"line {rows[header][0]}: a second table starts here. Keep one waveform in the file.")
    while (
        first > header + 1 and any(map(_NUMERIC.fullmatch, rows[first - 1][1])) and not _is_comment(rows[first - 1][1])
    ):
        first -= 1
    return first


def _headings(above: list[Row]) -> list[tuple[str, str | None]]:
    """Each column's name and unit, from the last rows above the numbers."""
    rows = [cells for _, cells in above if sum(map(bool, cells)) >= 2]
    named = [cells for cells in rows if _names_time(cells)]
    if not named:
        return [_name_and_unit(cell) for cell in rows[-1]] if rows else []
    headings = [_name_and_unit(cell) for cell in named[-1]]
    if rows[-1] is not named[-1] and not _is_comment(rows[-1]):  # a row of units under the names
        units = [cell.strip("()[]") for cell in rows[-1]]
        headings = [(name, unit or below or None) for (name, unit), below in zip(headings, units, strict=False)]
    return headings


def _columns(headings: list[tuple[str, str | None]], data: list[Row]) -> tuple[int, int]:
    filled = sorted({column for _, cells in data for column, cell in enumerate(cells) if cell})
    if headings and filled[-1] >= len(headings):
        raise ValueError(
            "rows have more fields than the header. If commas mark decimals, separate fields by semicolons."
        )
    times = [column for column, (name, _) in enumerate(headings) if name in _TIME_NAMES]
    pressures = [column for column, (name, _) in enumerate(headings) if name in _PRESSURE_NAMES]
    if len(times) == 1 and len(pressures) == 1:
        return times[0], pressures[0]
    if len(filled) != 2:
        raise ValueError(f"found {len(filled)} columns. Keep two, or head two of them 'time' and 'pressure'.")
    swapped = times == filled[1:] or pressures == filled[:1]
    return (filled[1], filled[0]) if swapped else (filled[0], filled[1])


def _decimal_mark(cells: list[tuple[int, str]]) -> str:
    """The mark that the file itself proves, since 1,500 alone could mean two things."""
    for _, cell in cells:
        if "," in cell and "." in cell:
            return max(",.", key=cell.rfind)
    for mark in ",.":
        if any(cell.count(mark) == 1 and not AMBIGUOUS_COMMA.fullmatch(cell.replace(mark, ",")) for _, cell in cells):
            return mark
    for line, cell in cells:
        if AMBIGUOUS_COMMA.fullmatch(cell):
            raise ValueError(f"line {line}: the comma in '{cell}' may mark decimals or thousands. Use a point.")
    return "."


def _number(line: int, cell: str, mark: str) -> float:
    digits = re.sub(rf"[^\d+{mark}-]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
    if not re.fullmatch(rf"[+-]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][+-]?\d+)?", digits):
        raise ValueError(
            f"line {line}: '{cell}' is not a number with the decimal mark '{mark}'. Mend or remove the row."
        )
    return float(digits.replace(",", "."))


def _scale(heading_unit: str | None, stated_unit: str | None, si_unit: str, key: str) -> float:
    try:
        from_heading = None if heading_unit is None else unit_factor(heading_unit, si_unit)
    except ValueError as error:
        if stated_unit is None:
            raise ValueError(f"in the header, {error} Or state the unit in source.{key}.") from None
        from_heading = None
    if stated_unit is None:
        return from_heading or 1.0
    stated = unit_factor(stated_unit, si_unit)
    if from_heading is not None and not np.isclose(from_heading, stated, atol=0):
        raise ValueError(f"the header says '{heading_unit}' and source.{key} '{stated_unit}'. Remove one.")
    return stated


def read_waveform(path: Path, time_unit: str | None, pressure_unit: str | None) -> dict[str, list[float]]:
    """Times in s and pressures in Pa. Units come from the header or the arguments, else they are SI."""
    text = plain(read_text(path, "waveform"))
    try:
        rows = _split(text)
        first = _first_data_row(rows)
        data = [row for row in rows[first:] if not _is_comment(row[1])]
        headings = _headings(rows[:first])
        columns = _columns(headings, data)
        picked = [[(line, cells[c] if c < len(cells) else "") for line, cells in data] for c in columns]
        mark = _decimal_mark(picked[0] + picked[1])
        time, pressure = (np.array([_number(line, cell, mark) for line, cell in cells]) for cells in picked)
        if (backwards := np.flatnonzero(np.diff(time) <= 0)).size:
            raise ValueError(f"line {data[backwards[0] + 1][0]}: time does not increase. Sort the rows by time.")
        units = [headings[column][1] if headings else None for column in columns]
        time *= _scale(units[0], time_unit, "s", "time_unit")
        pressure *= _scale(units[1], pressure_unit, "Pa", "pressure_unit")
    except (ValueError, csv.Error) as error:
        raise CaseError(f"{path.name}: {error}") from None
    return {
        "time": [float(f"{value:.15g}") for value in time],
        "pressure": [float(f"{value:.15g}") for value in pressure],
    }
