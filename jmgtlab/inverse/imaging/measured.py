"""One case's measured harmonics and their noise, from any of the forms in which a user has them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError
from jmgtlab.results.layout import AXES
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.units import pretty, to_si

_CLOCKS, _TRACES = ("step_time", "time"), {"probe": "probe_u", "receiver": "received"}
# A trace has settled if its fundamental changes by less than this share from one period to the next.
_SETTLED = 0.05
# A stated place may be so many wavelengths from its sensor.
_MISPLACED = 0.02
# The model's error is taken as so many times its change on finer cells.
_BEYOND_THE_CHANGE = 1.5


class Measured(NamedTuple):
    """The harmonics (harmonic, row) that one kind of sensor read, with NaN where none was measured.

    They are complex amplitudes as the steady scheme has them, or else real ones with no phase. `noise` is the root mean
    square of each one's error.
    """

    kind: str
    rows: np.ndarray
    numbers: np.ndarray
    values: np.ndarray
    noise: np.ndarray

    def residual(self, readings: np.ndarray) -> np.ndarray:
        """Return the model's difference from the data, as real numbers that each have a noise of 1."""
        known = np.isfinite(self.values)
        if self.values.dtype.kind != "c":
            return ((np.abs(readings) - self.values) / self.noise)[known]
        return (np.sqrt(2) * (readings - self.values) / self.noise)[known].view(float)

    def factors(self, readings: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the factors on a change of the readings whose real sum is the weights times the residual's change."""
        known, factors = np.isfinite(self.values), np.zeros(readings.shape, complex)
        if self.values.dtype.kind == "c":
            factors[known] = np.sqrt(2) * np.ascontiguousarray(weights).view(complex).conj()
        else:
            factors[known] = weights * np.exp(-1j * np.angle(readings[known]))
        return np.where(known, factors / self.noise, 0)

    def with_errors(self, readings: np.ndarray, finer: np.ndarray) -> "Measured":
        """Return the same data with the model's own error counted as noise, from its readings on two sets of cells."""
        change = finer - readings if self.values.dtype.kind == "c" else np.abs(finer) - np.abs(readings)
        return self._replace(noise=np.hypot(self.noise, _BEYOND_THE_CHANGE * np.abs(change)))

    def without_noise(self, readings: np.ndarray) -> "Measured":
        """Return what these sensors would have measured of a model's readings."""
        values = readings if self.values.dtype.kind == "c" else np.abs(readings)
        return self._replace(values=np.where(np.isfinite(self.values), values, np.nan))


def arrays_of(item: RawValue, case: Case, least: int, key: str) -> list[tuple[str, xr.DataArray]]:
    """Return each kind of sensor with its harmonics over (harmonic, sensor). A trace gives at `least` so many."""
    if isinstance(item, xr.Dataset):
        _check_frequency(item, case, key)
        stated = {"probe": bool(case.record.probes), "receiver": bool(case.receivers)}
        found = [item[name] for kind, name in _TRACES.items() if name in item and stated[kind]]
        if not found:
            raise CaseError(f"{key}: holds nothing from the case's probes or receivers. Give probe_u or received.")
        return [each for array in found for each in arrays_of(array, case, least, key)]
    if not isinstance(item, xr.DataArray):
        item = _labelled(item, key)
    clock = next((name for name in _CLOCKS if name in item.dims), None)
    item = item.expand_dims("harmonic") if "harmonic" in item.coords and "harmonic" not in item.dims else item
    if not clock and "harmonic" not in item.dims:
        raise CaseError(f"{key}: needs the dimension harmonic, or step_time for traces. It has {item.dims}.")
    for name in (name for name in _TRACES if name in item.coords and name not in item.dims):
        item = item.expand_dims(name)
    others = [str(dim) for dim in item.dims if dim != (clock or "harmonic")]
    if len(others) > 1:
        raise CaseError(f"{key}: has the dimensions {item.dims}. Give one array for each case, over one of sensors.")
    item, sensor = (item, others[0]) if others else (item.expand_dims("sensor"), "sensor")
    if sensor not in _TRACES and case.receivers and case.record.probes:
        raise CaseError(f'{key}: the case has probes and receivers. Name the dimension "probe" or "receiver".')
    kind = sensor if sensor in _TRACES else "receiver" if case.receivers else "probe"
    item = _in_si(item, "Pa", key).transpose(clock or "harmonic", sensor).rename({sensor: kind})
    if clock:
        return [(kind, _of_traces(item, case, max(case.record.harmonics, least), key))]
    # A e^(iφ) stands for A sin(nωt + φ), which is the real part of i A e^(−iφ) e^(−inωt).
    return [(kind, 1j * item.conj() if item.dtype.kind == "c" else item)]


def _labelled(item: RawValue, key: str) -> xr.DataArray:
    try:
        values = np.asarray(item) + 0.0
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2:
        raise CaseError(f"{key}: must be a result, a DataArray, or an array of the shape (harmonic, sensor).")
    return xr.DataArray(values, dims=("harmonic", "sensor"))


def _in_si(array: xr.DataArray, unit: str, key: str) -> xr.DataArray:
    stated = str(array.attrs.get("units", unit))
    try:
        return array.copy(data=array.values * (1.0 if stated in (unit, "1") else to_si(f"1 {stated}", unit)))
    except (ValueError, KeyError):
        raise CaseError(f"{key}: {array.name or 'it'} is in '{stated}', and must be in a unit like {unit}.") from None


def _check_frequency(run: xr.Dataset, case: Case, key: str) -> None:
    if "case" in run.attrs and (theirs := derived.frequencies(run.jmgt.case)) != derived.frequencies(case):
        raise CaseError(
            f"{key}: was made at {pretty(min(theirs, default=0), 'Hz')}, and its case is at "
            f"{pretty(min(derived.frequencies(case)), 'Hz')}. List the data in the order of the cases."
        )


def _of_traces(traces: xr.DataArray, case: Case, count: int, key: str) -> xr.DataArray:
    """Return the complex amplitudes of the first so many harmonics, over the traces' last periods."""
    clock, frequency = traces.dims[0], min(derived.frequencies(case))
    if clock not in traces.coords:
        raise CaseError(f"{key}: has no coordinate {clock}. Give it its times, in seconds.")
    cycles, periods = frequency * _in_si(traces[clock], "s", key).values, case.record.harmonic_periods
    step = np.diff(cycles).max(initial=0)
    if len(cycles) < 2 or np.ptp(cycles) + 1.01 * step < 1 or 2 * (count + 1) * step > 1:
        raise CaseError(
            f"{key}: must cover a period of {pretty(1 / frequency, 's')}, with over {2 * (count + 1)} samples in it. "
            "Check the unit of its times, and the case's frequency."
        )

    def fitted(end: float) -> np.ndarray:
        """Return the harmonics in the periods up to an end. A few more are fitted, so that they do not leak in."""
        within = (cycles > end - periods + 1e-9) & (cycles <= end + 1e-9)
        turns = 2 * np.pi * np.outer(cycles[within], np.arange(1, min(count + 6, max(int(0.4 / step), count)) + 1))
        waves, signals = np.hstack([np.cos(turns), np.sin(turns), turns[:, :1] ** 0]), traces.values[within]
        parts = np.linalg.pinv(waves) @ signals
        return (parts[: turns.shape[1]] + 1j * parts[turns.shape[1] : -1])[:count]

    amplitudes, change = fitted(cycles[-1]), 0.0
    if np.ptp(cycles) > periods + 1:
        change = np.nansum(np.abs(amplitudes[0] - fitted(cycles[-1] - 1)[0]) ** 2) ** 0.5
    if change > _SETTLED * np.nansum(np.abs(amplitudes[0]) ** 2) ** 0.5:
        raise CaseError(
            f"{key}: its last periods do not repeat at {pretty(frequency, 'Hz')}. Check the case's frequency, and end "
            "the traces where the tone is steady."
        )
    places = {name: each for name, each in traces.coords.items() if clock not in each.dims}
    return xr.DataArray(amplitudes, places, ("harmonic", traces.dims[1]))


def numbers_of(array: xr.DataArray, key: str) -> np.ndarray:
    """Return the harmonics' numbers, which count from 1 unless the array names them."""
    numbers = array["harmonic"].values if "harmonic" in array.coords else 1 + np.arange(len(array))
    if numbers.dtype.kind not in "iuf" or (numbers % 1).any() or numbers.min() < 1 or len(set(numbers)) < len(numbers):
        raise CaseError(f"{key}: its harmonics must be different whole numbers from 1 up, and are {numbers.tolist()}.")
    return numbers.astype(int)


def matched(
    kind: str, array: xr.DataArray, places: np.ndarray, wavelength: float, noise: RawValue, key: str
) -> Measured:
    """Return the data of the case's sensors at these places (sensor, axis), or raise CaseError if they are others'."""
    rows = array[kind].values if kind in array.coords else np.arange(array.shape[1])
    is_numbered = kind in array.coords and rows.dtype.kind in "iu" and set(rows) <= set(range(len(places)))
    if not is_numbered and len(rows) != len(places):
        raise CaseError(
            f"{key}: has {len(rows)} {kind}(s), and its case has {len(places)}. State each sensor in the case, in the "
            "order of the data, and mark a missing value with NaN."
        )
    rows = rows if is_numbered else np.arange(len(places))
    for axis, own in zip(AXES, places[rows].T, strict=False):
        for name in {f"{kind}_{axis}", axis} & set(array.coords):
            if (off := np.abs(_in_si(array[name], "m", key).values - own)).max() > _MISPLACED * wavelength:
                raise CaseError(
                    f"{key}: its {kind} {rows[off.argmax()]} lies {pretty(off.max(), 'm')} along {axis} from that of "
                    "its case. List the data in the order of the cases, and state the same sensors."
                )
    values = np.where(np.isfinite(array.values), array.values, np.nan).astype(np.result_type(array.dtype, float))
    if not np.nan_to_num(values).any():
        raise CaseError(f"{key}: holds only zeros or NaN. Check the channels, or leave this case out.")
    if (values == 0).any():
        dead = rows[(values == 0).any(axis=0)][0]
        raise CaseError(f"{key}: its {kind} {dead} reads exactly 0, as a dead channel does. Mark that with NaN.")
    if values.dtype.kind != "c" and np.nanmin(values) < -0.2 * np.nanmax(np.abs(values)):
        raise CaseError(f"{key}: real values are amplitudes, and these are negative. Give phases as complex values.")
    return Measured(kind, rows, numbers_of(array, key), values, _noise(noise, values))


def _noise(stated: RawValue, values: np.ndarray) -> np.ndarray:
    """Return the noise (harmonic, 1) from a share of each harmonic's own root mean square, or from a pressure."""
    entries = list(stated) if isinstance(stated, list | tuple | np.ndarray) else [stated] * len(values)
    if len(entries) != len(values):
        raise CaseError(f"noise: has {len(entries)} entries, and the data have {len(values)} harmonic(s).")
    known = np.isfinite(values)
    sizes = np.sqrt((np.abs(np.where(known, values, 0)) ** 2).sum(axis=1) / np.maximum(known.sum(axis=1), 1))
    found = np.array([_in_pascals(entry, size) for entry, size in zip(entries, sizes, strict=True)])
    return np.where(found > 0, found, 1.0)[:, None]


def _in_pascals(entry: RawValue, size: float) -> float:
    mend = 'Give a share of the signal, such as "1 %" or 0.01, or a pressure with its unit, such as "50 Pa".'
    text = entry.strip() if isinstance(entry, str) else entry
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1) if isinstance(text, str) else text
        is_a_share = not hasattr(share, "units")
    except ValueError:
        is_a_share = False
    try:
        value = float(share) if is_a_share else to_si(entry, "Pa")
    except (TypeError, ValueError):
        raise CaseError(f"noise: cannot be {entry!r}. {mend}") from None
    if not 0 < value < (1 if is_a_share else np.inf):
        raise CaseError(f"noise: cannot be {entry!r}. {mend}")
    return value * size if is_a_share else value
