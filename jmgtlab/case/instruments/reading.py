"""One channel of a file, in SI units."""

import csv
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jmgtlab.case.instruments.delimited import DelimitedFile
from jmgtlab.case.instruments.headings import INDEX, INTENSITY, LENGTH, PRESSURE, TIME, VOLTS, Heading, factor, kind_of
from jmgtlab.case.instruments.layout import Channel, find_layout
from jmgtlab.case.text import fold, plain
from jmgtlab.case.units import to_si
from jmgtlab.errors import CaseError, JmgtlabWarning


class Record(NamedTuple):
    """`axis` is in s or m, by its kind. The values' kind is Pa, V or W/m^2."""

    axis: np.ndarray
    axis_kind: str
    axis_name: str
    values: np.ndarray
    kind: str
    name: str


def volts_per_pascal(sensitivity: Any) -> float:
    text = plain(str(sensitivity)).strip()
    if level := re.fullmatch(r"(?i)(\S+?)\s*dB\s*(?:re\.?\s*1?\s*(V\s*/\s*\w+))?", text):
        if not level[2]:
            raise ValueError('sensitivity: a level needs its reference. Write it like "-266 dB re 1 V/uPa".')
        return 10 ** (to_si(level[1], "") / 20) * to_si(f"1 {level[2]}", "V/Pa")
    with suppress(ValueError, ZeroDivisionError):
        if parts := re.fullmatch(r"(.*Pa)\s*/\s*(\w?V)", text):
            return factor(parts[2], VOLTS) / to_si(parts[1], PRESSURE)
    try:
        value = to_si(sensitivity, "V/Pa")
    except ValueError as error:
        raise ValueError(f"sensitivity: {error}") from None
    if not 0 < abs(value) < 2:
        raise ValueError(f'sensitivity: {value:g} V/Pa fits no sensor. Give its unit, such as "50 mV/MPa".')
    return value


@contextmanager
def about(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CaseError(f"Cannot read the waveform or scan {path}: {error.strerror}. Check the path.") from None
    except (ValueError, csv.Error) as error:
        raise CaseError(f"{path.name}: {error}") from None


def _unit(heading: Heading, stated: str | None, kinds: tuple[str, ...], key: str) -> tuple[float, str]:
    """The factor to SI and the kind, from the file and the user together. With neither it is the first kind's."""
    own = kind_of(heading.unit)
    if stated is None:
        if heading.unit is None:
            return 1.0, heading.kind if heading.kind in kinds else kinds[0]
        if own not in kinds:
            raise ValueError(
                f"in the header, '{heading.unit}' is not a unit like {' or '.join(kinds)}."
                + f" If it stands for one, state that as {key}." * (own is None)
            )
        return factor(heading.unit, own), own
    kind = kind_of(stated) if kind_of(stated) in kinds else kinds[0]
    assert kind is not None
    size = factor(stated, kind)
    if heading.unit and own == VOLTS and kind == PRESSURE:
        message = f"The file is in {heading.unit}, and {key} takes each as one {stated}. Give a sensitivity instead."
        warnings.warn(message, JmgtlabWarning, stacklevel=2)
    elif heading.unit and own and not (own == kind and np.isclose(factor(heading.unit, own), size, atol=0)):
        raise ValueError(f"the header says '{heading.unit}' and {key} '{stated}'. Remove the wrong one.")
    return size, kind


class InstrumentFile:
    """Raises ValueError, so use it within `about`."""

    def __init__(self, path: Path) -> None:
        self._file = DelimitedFile(path)
        self._layout = find_layout(self._file.head)
        names = [each.heading.name for each in self._layout.channels]
        self.names = [name if name and names.count(name) == 1 else str(place) for place, name in enumerate(names, 1)]

    def _pick(self, wanted: Any) -> tuple[Channel, str]:
        channels, names = self._layout.channels, self.names
        if wanted is None:
            pressures = [i for i, each in enumerate(channels) if each.heading.kind == PRESSURE]
            found = pressures if len(channels) > 1 else [0]
            if len(found) != 1:
                raise ValueError(
                    f'found {len(names) + 1} columns. Pick one of {", ".join(names)}, as in channel = "{names[0]}".'
                )
        else:
            word = re.sub(r"[^\w.]|_", "", fold(wanted))
            found = [i for i, name in enumerate(names) if re.sub(r"[^\w.]|_", "", fold(name)) == word]
            tail = re.sub(r"^(?:channel|ch)", "", word)
            found = found or [
                i for i, name in enumerate(names) if re.search(rf"(?:ch|c|ampl|_){re.escape(tail)}$", fold(name))
            ]
            if not found and word.isdecimal() and not any(re.search(r"\d", name) for name in names):
                found = [int(word) - 1][: 0 < int(word) <= len(names)]
            if len(found) != 1:
                raise ValueError(
                    f"channel: {'several are' if found else 'there is no'} '{wanted}'. Choose from: {', '.join(names)}."
                )
        return channels[found[0]], names[found[0]]

    def read(
        self,
        channel: Any = None,
        axis_unit: tuple[str, str | None] = ("time_unit", None),
        unit: tuple[str, str | None] = ("pressure_unit", None),
        sensitivity: Any = None,
        sample_interval: Any = None,
    ) -> Record:
        """Each stated unit comes with the key under which the user states it."""
        chosen, name = self._pick(channel)
        columns = [chosen.column] if chosen.axis is None else [chosen.axis, chosen.column]
        lines, numbers = self._file.numbers(self._layout.first_line, columns, self._layout.blanks)
        if not len(present := np.flatnonzero(~np.isnan(numbers[:, -1]))):
            raise ValueError(f"the channel {name} is empty.")
        lines, numbers = (each[present[0] : present[-1] + 1] for each in (lines, numbers))
        if len(present) < len(lines):
            raise ValueError(f"line {lines[np.isnan(numbers[:, -1]).argmax()]}: the value is missing. Mend the row.")
        axis = np.arange(len(lines), dtype=float) if chosen.axis is None else numbers[:, 0]
        axis, axis_kind = self._in_si(axis, chosen.axis_heading, axis_unit, sample_interval)
        heading = chosen.heading
        if sensitivity is not None and heading.unit is None:
            heading = Heading("voltage")
        if axis_kind == LENGTH and not (heading.unit or unit[1] or heading.kind):
            raise ValueError(f'a scan may hold pressure or intensity. State its unit, as in {unit[0]} = "W/cm^2".')
        size, kind = _unit(heading, unit[1], (PRESSURE, VOLTS, INTENSITY), unit[0])
        if sensitivity is not None:
            if kind != VOLTS:
                raise ValueError(f"sensitivity turns volts into pascals, and these values are in {kind}. Remove it.")
            size, kind = size / volts_per_pascal(sensitivity), PRESSURE
        return Record(
            _in_order(axis, axis_kind, lines), axis_kind, chosen.axis_heading.name, size * numbers[:, -1], kind, name
        )

    def _in_si(
        self, axis: np.ndarray, heading: Heading, unit: tuple[str, str | None], interval: Any
    ) -> tuple[np.ndarray, str]:
        counts = (np.diff(axis) == 1).all() and heading.unit is None
        step = self._layout.increment if interval is None else to_si(interval, "s")
        if heading.kind == INDEX or (counts and step is not None and unit[1] is None):
            if step is None or step <= 0:
                raise ValueError(
                    'its rows are counted and not timed. Give their spacing, as in sample_interval = "10 ns".'
                )
            return self._layout.start + step * axis, TIME
        if interval is not None:
            raise ValueError("it has times of its own. Remove sample_interval.")
        size, kind = _unit(heading, unit[1], (TIME, LENGTH), unit[0])
        if kind == LENGTH and not (heading.unit or unit[1]):
            raise ValueError(f'its positions have no unit. State it, as in {unit[0]} = "mm".')
        return size * axis, kind


def _in_order(axis: np.ndarray, kind: str, lines: np.ndarray) -> np.ndarray:
    steps = np.diff(axis)
    if kind == LENGTH or (steps > 0).all():
        return axis
    even = np.polynomial.Polynomial.fit(counted := np.arange(len(axis)), axis, 1)(counted)
    # An instrument that prints too few digits repeats its times, and its samples are even.
    if (
        (steps >= 0).all()
        and np.mean(steps == 0) > 0.05
        and len(axis) > 50
        and np.abs(axis - even).max() < 0.6 * steps.max()
    ):
        return even
    raise ValueError(
        f"line {lines[np.argmax(steps <= 0) + 1]}: time does not increase. If the file holds several captures, save "
        "each by itself; if it is one, mend or sort its rows."
    )
