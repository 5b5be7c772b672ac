"""`read_measurement`: a trace or a scan, shaped like what a result gives."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jmgtlab.case.instruments.reading import InstrumentFile, Record, about
from jmgtlab.case.table import as_list
from jmgtlab.case.text import fold, suggestion
from jmgtlab.case.units import to_si
from jmgtlab.case.waveform import baseline, cropped
from jmgtlab.files import PathLike
from jmgtlab.results.layout import AXES, variable

# What a scan of pressure holds, by the words in its heading.
_QUANTITIES = {"steady_min": r"neg|^p_$|min|rarefac", "steady_rms": "rms", "steady_max": r"pos|p\+|max|peak"}
SCANNED = ("harmonics", "steady_max", "steady_min", "steady_rms", "intensity")


def read_measurement(
    path: PathLike,
    *,
    channel: Any = None,
    at: Any = None,
    along: str | None = None,
    quantity: str | None = None,
    sensitivity: Any = None,
    unit: str | None = None,
    axis_unit: str | None = None,
    sample_interval: Any = None,
    window: Any = None,
    detrend: bool = False,
) -> xr.DataArray:
    """A CSV file's trace over `step_time`, or its scan over `point`, in SI units. Volts stay so without a sensitivity.

    channel: a name or a number; several, or "all", give a dimension `probe` for traces and `channel` for scans.
    at: where a trace was taken, one point to a channel; or the point from which a scan's positions count.
    along: a scan's axis, "x" for axial and "y" for lateral. quantity: the result's variable that it measures.
    unit, axis_unit, sample_interval: what the file does not say. window: a trace's times to keep.
    detrend: take a straight baseline off a trace.
    """
    with about(file := Path(path).expanduser()):
        source = InstrumentFile(file)
        channels = (
            source.names
            if isinstance(channel, str) and fold(channel) == "all"
            else as_list(channel)
            if channel is not None
            else [None]
        )
        units = ("axis_unit", axis_unit), ("unit", unit)
        records = [source.read(each, *units, sensitivity, sample_interval) for each in channels]
        first = records[0]
        if any(each.kind != first.kind or not np.array_equal(each.axis, first.axis) for each in records):
            raise ValueError("these channels differ in their times or their units. Read each by itself.")
        if first.axis_kind == "s":
            if along or quantity:
                raise ValueError(
                    'along and quantity describe a scan, and this is a trace. For a scan, state axis_unit="mm".'
                )
            array = _traces(records, at, window, detrend)
        elif window is not None or detrend:
            raise ValueError("window and detrend are for a trace, and this is a scan. Select its points with .where().")
        else:
            array = _scans(records, at, along, quantity)
    return array.assign_attrs(units=first.kind, long_name=f"measured {_NAMES[first.kind]}")


_NAMES = {"Pa": "pressure", "V": "voltage", "W/m^2": "intensity"}


def _points(at: Any) -> np.ndarray:
    items = as_list(at)
    rows = items if np.ndim(items[0]) or isinstance(items[0], list | tuple) else [items]
    try:
        return np.array([[to_si(x, "m") for x in as_list(row)] for row in rows])
    except ValueError as error:
        raise ValueError(f"at: {error}") from None


def _traces(records: list[Record], at: Any, window: Any, detrend: bool) -> xr.DataArray:
    kept = slice(None) if window is None else cropped(records[0].axis, window)
    values = np.column_stack(
        [(each.values - baseline(each.values) if detrend else each.values)[kept] for each in records]
    )
    coords = {"step_time": variable("step_time", ("step_time",), records[0].axis[kept])}
    array = xr.DataArray(values, coords, ("step_time", "probe"), "probe_u")
    array.coords["channel"] = "probe", [each.name for each in records]
    if at is not None:
        if len(points := _points(at)) != len(records):
            raise ValueError(
                f"at: has {len(points)} point(s) for {len(records)} channel(s). Write each as its own list."
            )
        array = array.assign_coords(
            {f"probe_{x}": variable(f"probe_{x}", ("probe",), row) for x, row in zip(AXES, points.T, strict=False)}
        )
    return array if len(records) > 1 else array.isel(probe=0)


def _scans(records: list[Record], at: Any, along: str | None, quantity: str | None) -> xr.DataArray:
    first = records[0]
    along = fold(along or ("y" if re.search(r"lateral|radi|transvers|^[yr]$", fold(first.axis_name)) else "x"))
    if (along := {"axial": "x", "lateral": "y"}.get(along, along)) not in AXES:
        raise ValueError(f'along: must be "x" (axial), "y" (lateral) or "z", and is {along}.')
    if at is None and along != "x":
        raise ValueError(
            'a lateral scan needs its depth. Give the point where it crosses the axis, as in at=["50 mm", 0].'
        )
    origin = np.zeros(1) if at is None else _points(at)[0]
    points = np.tile(np.pad(origin, (0, max(AXES.index(along) + 1 - len(origin), 0))), (len(first.axis), 1))
    points[:, AXES.index(along)] += first.axis
    if quantity is None:
        named = (name for name, words in _QUANTITIES.items() if re.search(words, fold(first.name)))
        quantity = "intensity" if first.kind == "W/m^2" else next(named, "harmonics")
    if quantity not in SCANNED:
        raise ValueError(f"quantity: unknown '{quantity}'. {suggestion(quantity, SCANNED)}")
    if first.kind != "V" and (quantity == "intensity") != (first.kind == "W/m^2"):
        raise ValueError(
            f'the values are in {first.kind}, which is no {quantity}. State their unit, as in unit="W/cm^2".'
        )
    coords = {x: variable(x, ("point",), row) for x, row in zip(AXES, points.T, strict=False)}
    array = xr.DataArray([each.values for each in records], coords, ("channel", "point"), quantity)
    array.coords["channel"] = [each.name for each in records]
    return array if len(records) > 1 else array.isel(channel=0)
