"""Reading a source's `waveform` from a file or an array, with the keys beside it that say how."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from jmgtlab.case.sources.bad_samples import refuse_clipping, refuse_missing_marks
from jmgtlab.case.sources.waveform import Waveform, baseline, cropped, tell_doubts
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import Flag, resolve_path
from jmgtlab.syntax.text import fold
from jmgtlab.syntax.units import to_si

# The source's keys that say how to read its waveform. They are used up in the reading.
READING_KEYS = {
    "time_unit": (
        'The unit of a waveform\'s times, such as `"us"`. If it is left out, they have the unit that the data state, '
        "or else s."
    ),
    "pressure_unit": (
        'The unit of a waveform\'s values, such as `"kPa"`. If it is left out, they have the unit that the data state, '
        "or else Pa."
    ),
    "channel": (
        'The name or the number of the channel to read from a waveform\'s file. A list, or `"all"`, gives each element '
        "a channel of its own. If it is left out, the file must have just one channel, or just one of pressure."
    ),
    "sensitivity": (
        "The hydrophone's sensitivity, such as `\"50 mV/MPa\"`, which turns a waveform's volts into pascals. If it is "
        "left out, volts need a `pressure` to be scaled to."
    ),
    "sample_interval": (
        "The time between a waveform's samples, in s. Give it only for samples that have no times of their own."
    ),
    "window": (
        "The first and the last time to keep of a waveform, in s on its own clock. The part that is kept then starts "
        "at t = 0. If it is left out, the whole waveform is sent."
    ),
    "detrend": (
        "With `true`, a straight baseline is taken off a waveform. If it is left out, any offset or drift is sent too."
    ),
}
_VOLTS = (
    'its values are volts. Give the hydrophone\'s sensitivity, as in sensitivity = "50 mV/MPa", or the '
    'peak to scale them to, as in pressure = "1 MPa".'
)

type Reading = Mapping[str, RawValue]


def needs_reading(held: RawValue) -> bool:
    """Return whether a waveform is a file or an array, and not yet a table with one signal or with packed ones."""
    if not isinstance(held, Mapping) or hasattr(held, "data_vars"):
        return held is not None and not isinstance(held, Waveform)
    table = {fold(key): value for key, value in held.items()}
    pressure = table.get("pressure")
    first = pressure[0] if isinstance(pressure, tuple | list) and pressure else None
    has_rows = getattr(pressure, "ndim", 0) > 1 or isinstance(first, tuple | list) or getattr(first, "ndim", 0) > 0
    return table.keys() == {"time", "pressure"} and (has_rows or callable(pressure))


def read_waveform(held: RawValue, stated: Reading, peak: object) -> dict[str, np.ndarray]:
    """Return the times in s and the pressures in Pa that a file or an array holds, as the keys of a `Waveform`.

    `stated` has READING_KEYS. `peak` is the source's pressure, if any, without which volts need a sensitivity.
    """
    if isinstance(held, str | os.PathLike):
        times, values = _from_file(resolve_path(held), stated, peak)
        return {"time": _rounded(times), "pressure": _rounded(values)}
    if isinstance(held, dict):
        table = {fold(key): value for key, value in held.items()}
        held = table["time"], table["pressure"]
    try:
        times, values = _from_array(held, stated, peak)
    except ValueError as error:
        raise ValueError(f"waveform: {error}") from None
    return {"time": times, "pressure": values}


def _rounded(values: np.ndarray) -> np.ndarray:
    """Return the values to 15 digits, so that "0.5 us" and 5e-7 are the same case."""
    return np.reshape([float(f"{each:.15g}") for each in values.ravel().tolist()], values.shape)


def _kept(times: np.ndarray, stated: Reading) -> slice:
    return slice(None) if stated["window"] is None else cropped(times, stated["window"])


def _trimmed(times: np.ndarray, values: np.ndarray, stated: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the values (signal, sample), detrended and cut to the window where that is asked."""
    kept = _kept(times, stated)
    if TypeAdapter(Flag).validate_python(stated["detrend"] or False):
        values = values - [baseline(row) for row in values]
    if stated["window"] is None:
        return times, values
    return times[kept] - times[kept.start], values[:, kept]


def _scaled(values: np.ndarray, peak: object) -> np.ndarray:
    """Return values that are not in pascals, scaled to the source's pressure."""
    with suppress(ValueError):  # The source's own check names a bad pressure.
        return values * ((abs(to_si(peak, "Pa")) or 1.0) / (np.abs(values).max() or 1.0))
    return values


def _from_file(path: Path, stated: Reading, peak: object) -> tuple[np.ndarray, np.ndarray]:
    """Return a file's times, and the pressures (signal, sample) of its chosen channels."""
    from jmgtlab.case.instruments.reading import InstrumentFile, Stated, about

    with about(path):
        time_unit, unit = (Stated(key, stated[key]) for key in ("time_unit", "pressure_unit"))
        file = InstrumentFile(path, time_unit)
        records = file.read_several(stated["channel"], unit, stated["sensitivity"], stated["sample_interval"])
        times, kind = records[0].axes[0], records[0].kind
        for record in records:
            if record.axis_kind != "s" or record.kind == "W/m^2":
                raise ValueError("it holds a scan or an intensity, and a source needs pressure against time.")
            if record.kind == "V" and peak is None:
                raise ValueError(_VOLTS)
            if record.kind != kind or not np.array_equal(record.axes[0], times):
                raise ValueError(
                    f"the channels {records[0].name} and {record.name} differ in their times or their kind of unit. "
                    "Give all the elements one column of times, and fill empty cells with 0."
                )
            kept = _kept(times, stated)
            refuse_missing_marks(record.values[kept] / record.unit_size, is_scan=False)
            refuse_clipping(times[kept], record.values[kept])
        times, values = _trimmed(times, np.array([record.values for record in records]), stated)
    doubts = {key: doubt for record in reversed(records) for key, doubt in record.doubts.items()}
    # Values that are scaled to a peak need no unit.
    tell_doubts(path, {key: doubt for key, doubt in doubts.items() if key != unit.key or peak is None})
    return times, _scaled(values, peak) if kind == "V" else values


def _from_array(held: RawValue, stated: Reading, peak: object) -> tuple[np.ndarray, np.ndarray]:
    """Return an array's times, and its pressures (signal, sample)."""
    from jmgtlab.case.instruments.reading import Stated, in_si, values_in_si
    from jmgtlab.case.instruments.traces import traces_of

    if stated["channel"] is not None:
        raise ValueError("channel picks a column of a file. Select it from the array instead.")
    if stated["time_unit"] is not None and isinstance(held, tuple | list) and any(map(callable, held)):
        raise ValueError("a function takes its times in seconds. Remove time_unit.")
    clock, signals = traces_of(held, is_counted=stated["sample_interval"] is not None)
    if clock is None:
        times = _rounded(to_si(stated["sample_interval"], "s") * np.arange(len(signals[0].values)))
    elif stated["sample_interval"] is not None:
        raise ValueError("it has times of its own. Remove sample_interval.")
    elif not (clock.heading.unit or stated["time_unit"]) and set(np.diff(clock.values)) == {1}:
        raise ValueError('its times go up in ones, as counts of samples do. Give real times, or state time_unit = "s".')
    else:
        size, _ = in_si(clock.heading, Stated("time_unit", stated["time_unit"]), ("s",), "the label of its times")
        times = clock.values if size == 1 else _rounded(size * clock.values)
    if len(times) > 1 and (np.diff(times) < 0).all():
        raise ValueError(
            "its times run backwards. To send it in reverse, give the reversed pressures times that increase."
        )
    if len(times) != len(signals[0].values) or len(times) < 4 or (np.diff(times) <= 0).any():
        raise ValueError(
            f"it has {len(times):,} times for {len(signals[0].values):,} samples. It needs as many of each, at "
            "least 4, and times that increase."
        )
    unit = Stated("pressure_unit", stated["pressure_unit"])
    # An array's name tells nothing of what it holds, unlike an instrument's heading.
    headings = [each.heading._replace(name="") for each in signals]
    scales = [values_in_si(each, unit, stated["sensitivity"], False, "the label of its values") for each in headings]
    sizes, kinds = zip(*scales, strict=True)
    if "W/m^2" in kinds or len(set(kinds)) > 1:
        raise ValueError("it holds an intensity, or both volts and pascals. Give pressures.")
    if kinds[0] == "V" and peak is None:
        raise ValueError(_VOLTS)
    times, values = _trimmed(times, np.array([each.values for each in signals]) * np.array(sizes)[:, None], stated)
    return times, _scaled(values, peak) if kinds[0] == "V" else values
