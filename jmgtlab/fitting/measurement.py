"""`read_measurement`: a trace or a scan, shaped like what a result gives."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from jmgtlab.case.instruments.quantities import quantity_of, titles_of
from jmgtlab.case.instruments.reading import InstrumentFile, Record, Stated, about
from jmgtlab.case.sources.bad_samples import refuse_clipping, refuse_missing_marks
from jmgtlab.case.sources.waveform import baseline, cropped, tell_doubts
from jmgtlab.fitting.scan_axes import Axis, placed, stated_directions
from jmgtlab.fitting.scan_matrix import matrix_scan
from jmgtlab.results.layout import AXES, variable
from jmgtlab.syntax.table import as_list
from jmgtlab.syntax.text import fold
from jmgtlab.syntax.units import pretty, to_si
from jmgtlab.system.files import PathLike

_NAMES = {"Pa": "pressure", "V": "voltage", "W/m^2": "intensity"}


def read_measurement(
    path: PathLike,
    *,
    channel: str | int | Sequence[str | int] | None = None,
    at: float | str | Sequence[float | str | Sequence[float | str]] | np.ndarray | None = None,
    along: str | Sequence[str] | None = None,
    quantity: str | None = None,
    sensitivity: float | str | None = None,
    unit: str | None = None,
    axis_unit: str | None = None,
    sample_interval: float | str | None = None,
    window: Sequence[float | str] | None = None,
    detrend: bool = False,
) -> xr.DataArray:
    """Read a measured trace or scan from a CSV file, in SI units.

    A trace is pressure against time, and a scan is a value at many places. Files from oscilloscopes and spreadsheets
    are read as they were saved, with the units that they state. Any guess gives a warning.

    Parameters
    ----------
    path : str or path
        The file to read.
    channel : str, int or list of these, optional
        The name or the number of the column to read. A list, or "all", gives the result a dimension, which is `probe`
        for traces and `channel` for scans. The default is the file's only channel, or its only channel of pressure.
    at : point or list of points, optional
        For a trace, this is where it was taken, with one point for each channel. For a scan, it is the origin of the
        file's positions. Coordinates are in m. By default a trace has no position, and a scan has the file's own.
    along : str or list of str, optional
        The case's axis for each position that moves: "x" for axial, "y" for lateral, or "z". By default the headings
        decide.
    quantity : str, optional
        What a scan measures: "harmonics", "steady_max", "steady_min", "peak_to_peak", "steady_rms" or "intensity". By
        default the heading decides.
    sensitivity : float or str, optional
        The sensor's sensitivity in V/Pa, or with a unit, such as "50 mV/MPa" or "-266 dB re 1 V/uPa". Without it, volts
        stay volts.
    unit : str, optional
        The unit of the values, if the file does not say. A trace with no unit is in Pa.
    axis_unit : str, optional
        The unit of the times or the positions, if the file does not say. Times with no unit are in s.
    sample_interval : float or str, optional
        The time between rows, in s, for a file that has no times.
    window : pair of float or str, optional
        The first and the last time of a trace to keep, in s on the file's clock. By default all of it is kept.
    detrend : bool, optional
        Whether to subtract a straight baseline from a trace. The default is False.

    Returns
    -------
    xarray.DataArray
        A trace over `step_time`, or a scan over `point` or a raster's axes, in Pa, V or W/m^2. The attribute `read_as`
        says what was understood.

    Raises
    ------
    CaseError
        If the file cannot be read or understood, or has missing values or clipped samples.

    Examples
    --------
    >>> np.savetxt("scan.csv", [[10, 80], [20, 60], [30, 45]], delimiter=",", header="x (mm),pressure (kPa)")
    >>> scan = jl.read_measurement("scan.csv")
    >>> scan["x"].values.tolist(), scan.values.tolist()
    ([0.01, 0.02, 0.03], [80000.0, 60000.0, 45000.0])
    """
    with about(file := Path(path).expanduser()):
        stated_axis, stated_unit = Stated("axis_unit", axis_unit), Stated("unit", unit)
        source, matrix = InstrumentFile(file, stated_axis), None
        if channel is None:
            is_stated_2d = along is not None and len(stated_directions(along)) == 2
            matrix = matrix_scan(source, stated_axis, stated_unit, sensitivity, is_stated_2d)
        if matrix:
            records = [matrix]
        else:
            records = [source.read(c, stated_unit, sensitivity, sample_interval) for c in _chosen(source, channel)]
        first, doubts = records[0], {key: doubt for each in records for key, doubt in each.doubts.items()}
        if not all(each.kind == first.kind and np.array_equal(each.axes, first.axes) for each in records):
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
            array, assumed = _scans(records, titles_of(source), at, along, quantity)
            doubts |= assumed
    tell_doubts(file, doubts)
    return array.assign_attrs(units=first.kind, long_name=f"measured {_NAMES[first.kind]}")


def _chosen(source: InstrumentFile, channel: object) -> Sequence[str | int | None]:
    if isinstance(channel, str) and fold(channel) == "all":
        return source.names
    return [None] if channel is None else as_list(channel)


def _points(at: object) -> np.ndarray:
    """Return the one or more points that `at` states, as (point, axis) in metres."""
    items = as_list(at)
    rows = items if np.ndim(items[0]) or isinstance(items[0], list | tuple) else [items]
    try:
        return np.array([[to_si(x, "m") for x in as_list(row)] for row in rows])
    except ValueError as error:
        raise ValueError(f"at: {error}") from None


def _traces(records: list[Record], at: object, window: object, detrend: bool) -> xr.DataArray:
    """Return the channels as an array (step_time, probe), or over step_time alone if there is only one."""
    times = records[0].axes[0]
    kept = slice(None) if window is None else cropped(times, window)
    for each in records:
        refuse_missing_marks(each.values[kept] / each.unit_size, is_scan=False)
        refuse_clipping(times[kept], each.values[kept])
    columns = [each.values - baseline(each.values) if detrend else each.values for each in records]
    values = np.column_stack(columns)[kept]
    coords = {"step_time": variable("step_time", ("step_time",), times[kept])}
    array = xr.DataArray(values, coords, ("step_time", "probe"), "probe_u")
    array.coords["channel"] = "probe", [each.name for each in records]
    held = "; ".join(_described(each, _NAMES[each.kind]) for each in records)
    first, last = (pretty(time, "s") for time in times[kept][[0, -1]])
    array.attrs["read_as"] = f"A trace of {len(values)} samples from {first} to {last}: {held}."
    if at is not None:
        if len(points := _points(at)) != len(records):
            raise ValueError(
                f"at: has {len(points)} point(s) for {len(records)} channel(s). Write each as its own list."
            )
        for x, row in zip(AXES, points.T, strict=False):
            array.coords[f"probe_{x}"] = variable(f"probe_{x}", ("probe",), row)
    return array if len(records) > 1 else array.isel(probe=0)


def _on_grid(scan: xr.DataArray) -> xr.DataArray:
    """Return the scan with a raster's axes as its dimensions if its points fill most of one, and else unchanged.

    The points may have been visited in any order.
    """
    if len(moving := [x for x in AXES if x in scan.coords and np.ptp(scan[x].values)]) < 2:
        return scan
    places = np.column_stack([scan[x].values for x in moving])
    cells = math.prod(len(np.unique(column)) for column in places.T)
    if not cells / 2 < len(places) == len(np.unique(places, axis=0)):
        return scan
    fixed = {x: variable(x, (), scan[x].values[0]) for x in AXES if x in scan.coords and x not in moving}
    grid = scan.assign_coords(fixed).set_index(point=moving).unstack("point").sortby(moving)
    return grid.assign_coords({x: variable(x, (x,), grid[x].values) for x in moving})


def _scans(
    records: list[Record], titles: list[str], at: object, along: object, stated: str | None
) -> tuple[xr.DataArray, dict[str, str]]:
    """Return the channels as one scan, and what was assumed in reading it, by the argument that settles each doubt."""
    for each in records:
        refuse_missing_marks(each.values / each.unit_size, is_scan=True)
    quantities = [quantity_of(each.heading, titles, each.kind, stated) for each in records]
    if len({each.name for each in quantities}) > 1:
        held = ", ".join(f"{record.name} the {each}" for record, each in zip(records, quantities, strict=True))
        raise ValueError(f"these channels measure different things: {held}. Read each by itself.")
    axes = [Axis(heading.name, row) for heading, row in zip(records[0].axis_headings, records[0].axes, strict=True)]
    points, axes_in_words, doubts = placed(axes, None if at is None else _points(at)[0], along)
    coords = {x: variable(x, ("point",), row) for x, row in zip(AXES, points.T, strict=False)}
    array = xr.DataArray([each.values for each in records], coords, ("channel", "point"), quantities[0].name)
    array.coords["channel"] = [each.name for each in records]
    if max(harmonics := [each.harmonic for each in quantities]) > 1:
        array.coords["harmonic"] = "channel", harmonics
    if len(records) == 1:
        array = array.isel(channel=0)
    elif len(set(harmonics)) == len(records):
        array = array.swap_dims(channel="harmonic")
    held = "; ".join(map(_described, records, quantities))
    if doubted := [each.doubt for each in quantities if each.doubt]:
        doubts["quantity"] = doubted[0]
    return _on_grid(array).assign_attrs(read_as=f"A scan of {len(points)} points: {held}; {axes_in_words}."), doubts


def _described(record: Record, meaning: object) -> str:
    largest = pretty(np.nanmax(np.abs(record.values)), record.kind)
    return f"'{record.heading.text or record.name}' is the {meaning}, up to {largest}"
