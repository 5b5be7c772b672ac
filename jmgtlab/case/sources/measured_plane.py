"""A plane of complex pressure P, where p = |P| sin(ωt + arg P): reading it, and packing it into a case."""

import base64
import os
import re
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from jmgtlab.case import RawTable
from jmgtlab.case.instruments.columns import Column, read_columns
from jmgtlab.case.instruments.headings import Heading, factor, kind_of
from jmgtlab.case.instruments.quantities import SCANNED, quantity_of
from jmgtlab.errors import JmgtlabWarning
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.formula import SPACE
from jmgtlab.syntax.table import as_list, resolve_path
from jmgtlab.syntax.units import to_si, unit_of

# A plane's file also takes `unit` and `columns`, as an array's table does.
READING_KEYS = {
    "pressure": (
        "A measured plane's complex pressure P, which sends |P| sin(ωt + arg P), as an array or the file of a scan. A "
        "plane needs either this, or `amplitude` and `phase`."
    ),
    "amplitude": "A measured plane's real amplitudes as an array, in place of `pressure`.",
    "phase": "The phases that belong to those amplitudes, as an array of the same shape.",
    "spacing": (
        "The step between a measured plane's points, in m, as one length or one for each axis. Give it only for plain "
        "arrays, which have no coordinates."
    ),
    "pressure_unit": (
        'The unit of a measured plane\'s pressures, such as `"kPa"`. If it is left out, a file must state its own '
        "unit, and an array with none is in Pa."
    ),
    "phase_unit": (
        'The unit of a measured plane\'s phases, such as `"deg"`. If it is left out, a file must state its own unit, '
        "and an array with none is in radians."
    ),
}
_FEWEST = 4
_PARTS = ("amplitude", "phase"), ("real", "imaginary")
# A table with no headings has the first of these.
_LAYOUTS = [(*axes, *parts) for axes in ("xy", "yz", "xyz") for parts in _PARTS]
# What turns each measure of a tone into its amplitude.
_TO_AMPLITUDE = {"peak_to_peak": 0.5, "steady_rms": 2**0.5}
# A scan's steps may differ by this share of a step.
_UNEVEN = 0.02


def packed(values: np.ndarray) -> str:
    """Return complex values as text: the shape, and then single-precision pairs in base 64."""
    return f"{'x'.join(map(str, values.shape))}:{base64.b64encode(values.astype('<c8').tobytes()).decode()}"


@lru_cache(maxsize=4)
def unpacked(samples: str) -> np.ndarray:
    """Return the complex pressures that `packed` wrote, as (width, height), or as (width,) in 2D."""
    try:
        counts, text = samples.split(":")
        values = np.frombuffer(base64.b64decode(text), "<c8").reshape([int(n) for n in counts.split("x")])
    except ValueError:
        raise ValueError("samples is damaged. Give the plane's pressure again.") from None
    if values.ndim > 2 or min(values.shape) < _FEWEST:
        raise ValueError(f"a plane has two axes, or one in 2D, each of {_FEWEST} points or more.")
    if not np.isfinite(values).all():
        raise ValueError("some points of the plane have no value. Crop it, or fill them, as with .fillna(0).")
    if not values.any():
        raise ValueError("the plane's pressure is 0 everywhere, so nothing would sound.")
    return values


def with_plane_read(table: RawTable) -> RawTable:
    """Return the transducer's keys with the measurement turned into `samples`, and into the plane's size and place."""
    reading = {key: table.pop(key) for key in (*READING_KEYS, "unit", "columns") if key in table}
    if not reading:
        return table
    if fixed := table.keys() & {"samples", "width", "height"}:
        raise ValueError(f"a measurement sets the plane's {min(fixed)}. Give the whole transducer anew, without it.")
    plane = _scan_file(reading) if isinstance(reading.get("pressure"), str | os.PathLike) else _from_arrays(reading)
    if reading:
        raise ValueError(f"{min(reading)} has no use with this kind of measurement. Remove it.")
    return _placed(plane, table)


def _scan_file(reading: RawTable) -> xr.DataArray:
    """Return the complex pressure over (y, z) that a scan's file holds.

    Each row has two positions, and either an amplitude and a phase, or a real and an imaginary part.
    """
    columns = read_columns(path := resolve_path(reading.pop("pressure")), _LAYOUTS, reading.pop("columns", None))
    unit, pressure_unit, phase_unit = (reading.pop(key, None) for key in ("unit", "pressure_unit", "phase_unit"))
    places = [column.in_si("m", "unit", unit) for name, column in columns.items() if name in SPACE]
    depth, places = _across_the_beam(places) if len(places) > 2 else (0.0, places)
    (y, across), (z, up) = (np.unique(np.round(each, 9), return_inverse=True) for each in places)
    if not len(across) == len(y) * len(z) == len(np.unique(across * len(z) + up)):
        raise ValueError("the scan's positions are no full raster. Give one row to each point of a rectangle.")
    values = np.empty((len(y), len(z)), complex)
    if "phase" in columns:
        phases = columns["phase"].in_si("rad", "phase_unit", phase_unit)
        phases = -phases if re.search("(?i)lag|delay", columns["phase"].heading.text) else phases
        values[across, up] = _amplitudes(columns["amplitude"], pressure_unit, path) * _phasors(phases)
    else:
        real, imaginary = (columns[part].in_si("Pa", "pressure_unit", pressure_unit) for part in ("real", "imaginary"))
        values[across, up] = real + 1j * imaginary
    return xr.DataArray(values, {"x": depth, "y": y, "z": z}, ("y", "z"))


def _across_the_beam(places: list[np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """Return the plane's x, and the two of three positions that move. A scanner's z has an origin of its own."""
    for beam in (2, 0):
        if np.ptp(places[beam]) < _UNEVEN * min(np.ptp(places[1]), np.ptp(places[2 - beam])):
            return (0.0, places[:2]) if beam else (float(places[0].mean()), places[1:])
    raise ValueError("the scan keeps neither x nor z fixed. Name the two positions across the beam first in columns.")


def _amplitudes(column: Column, unit: object, path: Path) -> np.ndarray:
    """Return a column's values as amplitudes in Pa.

    Its heading may say that they are peak to peak, the root mean square, or the negative peak.
    """
    pressures, quantity = column.in_si("Pa", "pressure_unit", unit), quantity_of(column.heading, [], "Pa", None)
    if quantity.doubt:
        warnings.warn(
            f"{path.name}: {quantity.doubt}. Head the column 'amplitude' if it is that.", JmgtlabWarning, stacklevel=2
        )
    return np.abs(pressures) if quantity.name == "steady_min" else _TO_AMPLITUDE.get(quantity.name, 1.0) * pressures


def _of_array(array: object, si_unit: str, key: str, stated: object) -> np.ndarray:
    """Return an array's values in SI units, which it has unless it or the case says otherwise."""
    own = unit_of(array)
    own = None if own == "1" else own
    # A phase that was computed from a pressure may still carry that pressure's unit.
    own = None if si_unit == "rad" and kind_of(own) else own
    if si_unit == "Pa" and own is not None and kind_of(own) != "Pa":
        raise ValueError(f"the plane is in {own}. Convert it to Pa, or read it with a sensitivity.")
    return Column(np.asarray(array), Heading(key, own)).in_si(si_unit, key, stated or (None if own else si_unit))


def _phasors(phases: np.ndarray) -> np.ndarray:
    """Return exp(i phase) for each phase, and refuse phases that look like degrees.

    Unwrapped phases may be large, but they change little from one point to the next.
    """
    steps = np.abs(np.diff(phases))
    if steps.size and steps.max() > 4 * np.pi:
        raise ValueError("the phases are read as radians, and look like degrees. Convert them, or state phase_unit.")
    return np.exp(1j * phases)


def _in_metres(array: RawValue) -> RawValue:
    """Return a DataArray with its coordinates in metres, and anything else as it is."""
    for x in set(SPACE) & set(getattr(array, "coords", ())):
        lengths = array[x].values * factor(unit_of(array[x]) or "m", "m")
        array = array.assign_coords({x: (array[x].dims, np.round(lengths, 15))})
    return array


def _from_arrays(reading: RawTable) -> xr.DataArray:
    """Return the complex pressure in Pa over the plane's axes, from a complex array or an amplitude and a phase."""
    if "pressure" in reading:
        if not np.iscomplexobj(stated := reading.pop("pressure")):
            raise ValueError("a plane's pressure is complex. Give real values as its amplitude, beside its phase.")
        turns: np.ndarray | float = 1.0
    elif {"amplitude", "phase"} <= reading.keys():
        stated, phase = _in_metres(reading.pop("amplitude")), _in_metres(reading.pop("phase"))
        if isinstance(stated, xr.DataArray) and isinstance(phase, xr.DataArray):
            phase = xr.align(stated, phase, join="exact")[1].transpose(*stated.dims)
        if np.shape(stated) != np.shape(phase):
            raise ValueError("amplitude and phase differ in their shapes. Give a phase to each point.")
        if (name := getattr(stated, "name", None)) in _TO_AMPLITUDE or (name == "steady_min" and stated.min() < 0):
            message = f"The plane's amplitude is named as the {SCANNED[name]}, and is taken as the amplitude itself."
            warnings.warn(f'{message} Convert it, and then add .rename("amplitude").', JmgtlabWarning, stacklevel=2)
        turns = _phasors(_of_array(phase, "rad", "phase_unit", reading.pop("phase_unit", None)))
    else:
        raise ValueError("a plane needs its complex pressure, or both its amplitude and its phase.")
    values = turns * _of_array(stated, "Pa", "pressure_unit", reading.pop("pressure_unit", None))
    if isinstance(stated, xr.DataArray):
        return _in_metres(stated).copy(data=values)
    if "spacing" not in reading or np.ndim(values) not in (1, 2):
        raise ValueError('a plain array has one or two axes, and needs the step along them: spacing = "0.5 mm".')
    steps = np.broadcast_to([to_si(step, "m") for step in as_list(reading.pop("spacing"))], np.ndim(values))
    lines = {x: step * (np.arange(n) - (n - 1) / 2) for x, step, n in zip("yz", steps, np.shape(values), strict=False)}
    return xr.DataArray(np.asarray(values), lines, tuple(lines))


def _placed(plane: xr.DataArray, table: RawTable) -> RawTable:
    """Return the transducer's keys with the plane's samples, size and place.

    The plane lies where its coordinates say, unless the table moves or turns it.
    """
    axes = SPACE[: plane.ndim + 1]
    own = [x for x in axes if x in plane.dims and x in plane.coords]
    if len(own) != plane.ndim or plane.ndim > 2:
        raise ValueError("a plane's dimensions are two of x, y and z, or in 2D one of x and y, with coordinates in m.")
    plane = plane.sortby(own).transpose(*own)
    for x in own:
        if len(steps := np.diff(plane[x].values)) and np.ptp(steps) > _UNEVEN * steps.mean():
            raise ValueError(f"the plane's steps along {x} are uneven. Scan or resample it in equal steps.")
    sizes = {key: float(np.ptp(plane[x].values)) for key, x in zip(("width", "height"), own, strict=False)}
    middle = [float(plane[x].min() + plane[x].max()) / 2 if x in plane.coords else 0.0 for x in axes]
    normal = np.array([x not in own for x in axes], float)
    aim, is_far_turned = table.get("direction"), False
    if aim is None and "target" in table:
        ends = [[to_si(x, "m") for x in as_list(end)] for end in (table["target"], table.get("position", middle))]
        aim = np.subtract(ends[0], ends[1])
    if aim is None:
        table["direction"] = normal
    elif len(way := [to_si(x, "m") for x in as_list(aim)]) == len(axes):
        # By default a plane's width runs along the first axis but the one that it faces most nearly.
        is_far_turned = normal @ way != 0 and np.abs(way).argmax() != normal.argmax()
        normal = -normal if normal @ way < 0 else normal
    # The second axis of the samples runs along direction × across.
    first, *second = np.eye(len(axes))[[axes.index(x) for x in own]]
    if is_far_turned:
        table.setdefault("across", first)
    is_reversed = bool(second) and np.cross(normal, first) @ second[0] < 0
    return {"position": middle} | table | sizes | {"samples": packed(plane.values[..., :: -1 if is_reversed else 1])}
