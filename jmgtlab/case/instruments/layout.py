"""Where a file's data lie, and what its headings and settings say of each column."""

import re
from dataclasses import dataclass
from itertools import pairwise

from jmgtlab.case.instruments.delimited import Row, is_comment, is_number, number
from jmgtlab.case.instruments.headings import INDEX, LENGTH, TIME, VOLTS, Heading, kind_of, read_heading
from jmgtlab.case.text import fold

_SETTINGS = {
    "vertical": ("vertical_units", "yunits", "vertical_unit"),
    "horizontal": ("horizontal_units", "xunits"),
    "increment": ("increment", "sample_interval", "xinc", "tinc", "x_increment"),
    "start": ("start", "xorg", "t0", "x_origin"),
    "source": ("source",),
}
# Tektronix puts a setting, its value and its unit to the left of each channel's two columns.
_BESIDE = ("record_length", "sample_interval")
_PLAIN_CELLS = "Save both columns with a number in each cell, and the unit in the heading alone."


@dataclass(frozen=True)
class Channel:
    """`axis` is the column of its times or places, if it has one."""

    column: int
    heading: Heading
    axis: int | None
    axis_heading: Heading


@dataclass(frozen=True)
class Layout:
    first_line: int
    channels: list[Channel]
    start: float = 0.0
    increment: float | None = None
    # Keysight leaves values empty at the ends of a record.
    blanks: bool = False


def _settings(rows: list[list[str]]) -> dict[str, list[str]]:
    pairs = [(cells[0], cells[1:]) for cells in rows if cells]
    pairs += [(name, [value]) for cells in rows for name, sign, value in (c.partition("=") for c in cells) if sign]
    found = {fold(name.strip(" :=")): [value.strip() for value in values if value.strip()] for name, values in pairs}
    return {key: found[name] for key, names in _SETTINGS.items() for name in names[::-1] if found.get(name)}


def _beside_settings(head: list[Row]) -> Layout | None:
    for line, cells in head[:30]:
        starts = [
            c
            for c, cell in enumerate(cells[:-4])
            if fold(cell) in _BESIDE and all(map(is_number, cells[c + 3 : c + 5]))
        ]
        if starts and not all(map(is_number, cells[starts[0] + 1 : starts[0] + 3])):
            channels = []
            for position, start in enumerate(starts, start=1):
                said = _settings([row[start : start + 2] for _, row in head[:60]])
                heading = Heading(said.get("source", [f"CH{position}"])[0], said.get("vertical", [VOLTS])[0])
                channels.append(
                    Channel(start + 4, heading, start + 3, Heading("time", said.get("horizontal", [TIME])[0]))
                )
            return Layout(line, channels)
    return None


def _is_header(cells: list[str]) -> bool:
    """Whether it names an axis. Channels may be named by numbers, but a setting is no header."""
    if is_number(cells[0]) or _settings([cells[:2]]) or sum(map(bool, cells)) < 2:
        return False
    axes = [cell for cell in cells if not is_number(cell) and read_heading(cell).kind in (TIME, LENGTH)]
    numbers = any(map(is_number, cells))
    return fold(cells[0]) == "sequence" or (cells[0] in axes if numbers else bool(axes))


def _first_data_row(head: list[Row]) -> int:
    """Anything may stand above a header. Below it, a row with a number in it is data, even a damaged one."""
    numeric = [[column for column, cell in enumerate(cells) if is_number(cell)] for _, cells in head]
    if not (typical := sorted((columns for columns in numeric[len(head) // 2 :] if columns), key=len)):
        raise ValueError("no row holds two numbers. Save it as CSV with the columns time and pressure.")
    lead = typical[len(typical) // 2][0]
    is_data = [lead in columns for columns in numeric]
    header = -1
    for index, (_, cells) in enumerate(head):
        if index >= 4 and all(is_data[index - 4 : index]):
            break
        header = index if not is_data[index] and _is_header(cells) else header
    if (first := next((index for index in range(header + 1, len(head)) if is_data[index]), None)) is None:
        raise ValueError("no row under the header holds two numbers. Check the file.")
    # Under a title such as "2024", the data begin with the first full row.
    while header < 0 and first + 1 < len(head) and len(numeric[first]) < min(2, len(typical[len(typical) // 2])):
        first += 1
    while first > header + 1 and numeric[first - 1] and not is_comment(cells := head[first - 1][1]):
        is_damaged = header >= 0 and re.fullmatch(r"[^:=]*\d[.,]\d[^:=]*", cells[0])
        is_setting = not is_damaged and re.search(r"[^\W\d]{4}|[:=]", cells[0])
        if is_setting or sum(map(bool, cells)) < 1 + (header < 0):
            break
        first -= 1
    return first


def _has_units(cells: list[str]) -> bool:
    """Whether it is a row of units, or names with their units."""
    return any(read_heading(cell).unit for cell in cells if not is_number(cell))


def _heading_rows(above: list[list[str]], width: int) -> list[list[str]]:
    """Without the settings among them, nor the rules and remarks between them and the data."""
    rows = [cells for cells in above if sum(map(bool, cells)) >= min(2, width) or (len(cells) > 1 and not cells[0])]
    rows = [cells for cells in rows if _is_header(cells) or not (_settings([cells[:2]]) or any(map(is_number, cells)))]
    rows = [cells for cells in rows if re.search(r"[^\W_]", "".join(cells))]
    if not (named := [index for index, cells in enumerate(rows) if _is_header(cells)]):
        return rows
    header, rest = rows[: named[-1] + 1], rows[named[-1] + 1 :]
    if rest and is_comment(rest[-1]):
        return header
    # Under bare names, words that we do not know may be their units.
    return header + ([cells for cells in rest if _has_units(cells)] or ([] if _has_units(header[-1]) else rest))[:1]


def _headings(above: list[list[str]], width: int) -> list[Heading]:
    """From a row of names, a row of units, or one above the other."""
    if not (rows := _heading_rows(above, width)):
        return []
    last = [Heading(cell) if is_number(cell) else read_heading(cell) for cell in rows[-1]]
    units = [each.unit if each.unit and not each.name else None for each in last]
    under_names = len(rows) > 1 and sum(map(bool, rows[-2])) >= sum(not is_number(c) for c in rows[-1] if c) - 1
    # A setting's name has several words.
    under_names = under_names and (" " not in rows[-2][0] or _is_header(rows[-2]))
    is_unknown = under_names and _is_header(rows[-2]) and not _is_header(rows[-1])
    if not under_names or not (any(units) or is_unknown or fold(rows[-1][0]) == "sequence"):
        return last
    names = [read_heading(cell) for cell in rows[-2]]
    names += [Heading()] * (len(last) - len(names))
    last += [Heading()] * (len(names) - len(last))
    return [
        below
        if below.kind == INDEX
        else Heading(
            name.name or below.name,
            name.unit or below.unit or (below.name if name.name and below.kind is None else None) or None,
        )
        for name, below in zip(names, last, strict=True)
    ]


def _setting(said: dict[str, list[str]], key: str) -> float | None:
    text = said.get(key, [""])[0].rpartition(":")[2].strip()
    return number(0, text, "," if "," in text else ".") if is_number(text) else None


def _with_sequence_named(head: list[Row]) -> list[Row]:
    """Rigol's row under Start and Increment, whatever its first word."""
    for index, ((_, names), (line, cells)) in enumerate(pairwise(head[:30]), start=1):
        if {"start", "increment"} <= set(map(fold, names[2:])) and cells[0] and not is_number(cells[0]):
            return [*head[:index], (line, ["Sequence", *cells[1:]]), *head[index + 1 :]]
    return head


def find_layout(head: list[Row]) -> Layout:
    if (beside := _beside_settings(head)) is not None:
        return beside
    head = _with_sequence_named(head)
    first = _first_data_row(head)
    above, data = [cells for _, cells in head[:first]], [cells for _, cells in head[first:] if not is_comment(cells)]
    said = _settings(above)
    filled = sorted({column for cells in data for column, cell in enumerate(cells) if is_number(cell)})
    headings = _headings(above, len(filled))
    if headings and filled[-1] >= len(headings):
        raise ValueError(
            "rows have more fields than the header. If commas mark decimals, separate fields by semicolons."
        )
    headings = headings or [Heading()] * (filled[-1] + 1)
    # Rigol heads two more columns with these settings.
    said |= _settings([[each.name, each.unit or ""] for each in headings if fold(each.name) in ("start", "increment")])
    is_sequence = len(filled) == 1 or ("increment" in said and all(headings[c].kind == VOLTS for c in filled))
    axes = [c for c in filled if headings[c].kind == TIME] or [c for c in filled if headings[c].kind == LENGTH]
    unread = [each for each in headings if each.kind == LENGTH or (each.kind == TIME and each.unit)]
    if not axes and unread and not said.get("increment"):
        raise ValueError(f"the column '{unread[0].name or unread[0].unit}' holds no plain numbers. {_PLAIN_CELLS}")
    if not axes and not is_sequence:
        swapped = len(filled) == 2 and headings[filled[0]].kind not in (None, INDEX)
        axes = [filled[swapped]]
    if len(axes) > 1 and all(headings[c].kind == LENGTH for c in axes):
        # A scanner writes every axis, of which one moves.
        moving = [c for c in axes if len({cells[c] for cells in data if c < len(cells)}) > 1]
        if len(moving) != 1:
            raise ValueError(
                "the scan moves along several axes. Save one line of it, or build a DataArray over points."
            )
        filled, axes = [c for c in filled if c not in axes], moving
    channels: list[Channel] = []
    if not (values := [c for c in filled if c not in axes]):
        raise ValueError(f"it has times or positions, but no column of values. {_PLAIN_CELLS}")
    for column in [c for c in values if headings[c].kind != INDEX] or values:
        axis = max((c for c in axes if c < column), default=axes[0] if axes else None)
        heading, along = headings[column], Heading("index") if axis is None else headings[axis]
        if not heading.unit and (units := said.get("vertical")):
            unit = units[min(len(channels), len(units) - 1)].rpartition(":")[2]
            heading = heading._replace(unit=unit if kind_of(unit) or heading.kind != VOLTS or len(unit) < 3 else None)
        if fold(heading.name) in ("", "value") and len(channels) < len(names := said.get("source", [])):
            heading = heading._replace(name=names[len(channels)])
        if not along.unit and along.kind != INDEX and "horizontal" in said:
            along = along._replace(unit=said["horizontal"][0])
        channels.append(Channel(column, heading, axis, along))
    is_keysight = any(fold(cells[0]) == "x_axis" for cells in above)
    return Layout(head[first][0], channels, _setting(said, "start") or 0.0, _setting(said, "increment"), is_keysight)
