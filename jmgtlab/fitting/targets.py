"""What a fit compares: each measured array, what a run must record for it, and the run's own values there."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.instruments.quantities import SCANNED
from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError, ResultError
from jmgtlab.fitting.hydrophone import scanned
from jmgtlab.fitting.measurement import read_measurement
from jmgtlab.results.acoustics.phasors import phasors_at
from jmgtlab.results.files import storage
from jmgtlab.results.layout import AXES
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.text import suggestion
from jmgtlab.syntax.units import to_si

_OF_HARMONICS = ("harmonics", "harmonic_phases")
_OF_RECEIVERS = {"received_harmonics": "harmonics", "received_phases": "harmonic_phases"}
# The first of these are a tone's last period's, and the others the whole run's.
_STEADY_FIELDS = (*SCANNED, "harmonic_phases")
_FIELDS = (*_STEADY_FIELDS, "u_max", "u_min", "exposure")
_UNITS = {"intensity": ("W/m^2", "V"), "exposure": ("Pa^2 s", "V"), "harmonic_phases": ("rad",)}

# What a fit keeps of one run for one target: a cubic spline in time for a trace, and an array for a scan.
type Extract = Any


def _in_si(array: xr.DataArray, kinds: tuple[str, ...]) -> tuple[xr.DataArray, str]:
    """Return the array in SI units, by its `units` attribute if it has one, and which of `kinds` that unit is."""
    unit = str(array.attrs.get("units", kinds[0]))
    for kind in kinds:
        try:
            return array.copy(data=array.values * (1.0 if unit in (kind, "1") else to_si(f"1 {unit}", kind))), kind
        except (ValueError, KeyError):
            continue
    raise CaseError(f"measured: {array.name} is in '{unit}', and must be in a unit like {' or '.join(kinds)}.")


def _field(run: xr.Dataset, name: str) -> str | xr.DataArray:
    """Return the run's field that a scan of this name measures, or that field's name.

    A pulse has no steady extremes, and gives those of the whole run.
    """
    high, low = ("steady_max", "steady_min") if "steady_max" in run else ("u_max", "u_min")
    if name == "peak_to_peak":
        return (run[high] - run[low]).rename(name)
    return run.jmgt.intensity() if name == "intensity" else {"steady_max": high, "steady_min": low}.get(name, name)


def signals_at(trace: Extract, times: np.ndarray) -> np.ndarray:
    """Return a run's signals (time, probe). A steady state repeats, and any other run stays at its ends."""
    return trace(times if trace.extrapolate == "periodic" else np.clip(times, *trace.x[[0, -1]]))


def wrapped(phases: np.ndarray) -> np.ndarray:
    return (phases + np.pi) % (2 * np.pi) - np.pi


class Target:
    """One measured trace or scan. `array` is in SI units, and `data` lists those of its values that are not NaN."""

    def __init__(self, array: xr.DataArray, case: Case) -> None:
        self._clock = next((str(dim) for dim in array.dims if dim in ("step_time", "time")), None)
        self.is_trace = self._clock is not None
        self.name = "probe_u" if self.is_trace else str(array.name or "harmonics" * ("harmonic" in array.dims))
        self.name = _OF_RECEIVERS.get(self.name, self.name)
        if self.is_trace and array.name in ("u_t", "u_tt", "z_tau"):
            raise CaseError(f"measured: a trace must be of pressure, and this one is of {array.name}.")
        if not self.is_trace and self.name not in _FIELDS:
            raise CaseError(
                "measured: a trace has the dimension step_time, and a scan is named after the field that it measures. "
                f"This one is '{self.name}'. {suggestion(self.name, _FIELDS)}"
            )
        self.is_phase, self.is_steady = self.name == "harmonic_phases", self.name in _STEADY_FIELDS
        array, self.unit = _in_si(array, _UNITS.get(self.name, ("Pa", "V")))
        inner = self._clock or "harmonic"
        places = [dim for dim in array.dims if dim != inner]
        spanned = {dim for x in AXES if x in array.coords for dim in array[x].dims}
        if len(places) > 1 and (self.is_trace or not spanned.issuperset(places)):
            raise CaseError(
                f"measured: has the dimensions {', '.join(map(str, array.dims))}. Select one set of points."
            )
        # The values are held as (time or harmonic, place).
        self._order = [dim for dim in (inner, *places) if dim in array.dims]
        self.array = array.assign_attrs(units=self.unit)
        grid = array.transpose(*self._order).values.reshape(array.sizes.get(inner, 1), -1)
        self._known = np.isfinite(grid)
        self.data = grid[self._known]
        # What a residual is measured against. A phase's own value says nothing of that.
        self.sizes = np.ones(len(self.data)) if self.is_phase else self.data
        if not self.sizes.any():
            raise CaseError("measured: holds only zeros or NaN. Check the channel.")
        if self.is_trace and inner not in array.coords:
            raise CaseError(f"measured: has no coordinate {inner}. Give it its times, in seconds.")
        self.times = _in_si(array[inner], ("s",))[0].values if self.is_trace else np.empty(0)
        harmonics = array["harmonic"].values if "harmonic" in array.coords else 1 + np.arange(len(grid))
        self.harmonics = np.atleast_1d(harmonics)
        self.highest_harmonic = int(self.harmonics.max()) if self.name in _OF_HARMONICS else 0
        self._omega = 2 * np.pi * (derived.shared_frequency(case) or 0.0)
        self._raster = [array.sizes[dim] for dim in places] or [1]
        # The rows of the case's own `received`, if that is what was measured.
        self.rows = self._rows(case) if "receiver" in array.coords else None
        self.points = self._points(case, places) if self.rows is None else None

    def _rows(self, case: Case) -> np.ndarray:
        rows = np.atleast_1d(self.array["receiver"].values)
        count = sum(each.face(case.sources).element_count or 1 for each in case.receivers)
        if rows.dtype.kind not in "iu" or not 0 <= rows.min() <= rows.max() < count:
            raise CaseError(
                f"measured: its coordinate `receiver` must count the case's {count} receiving element(s), from 0. "
                "State the receivers in the case."
            )
        return rows

    @property
    def is_at_probes(self) -> bool:
        """Whether it has no places of its own, and so lies at the case's probes."""
        return self.points is None and self.rows is None

    def _points(self, case: Case, places: list[Hashable]) -> np.ndarray | None:
        """Return the measured points (point, axis), or None for the case's own probes, which a fit may then move."""
        sizes, count = {dim: self.array.sizes[dim] for dim in places}, self._known.shape[1]
        for prefix in ("probe_", ""):
            if given := [x for x in AXES if prefix + x in self.array.coords]:
                points = np.zeros((count, AXES.index(given[-1]) + 1))
                for x in given:
                    places_in_si = _in_si(self.array[prefix + x], ("m",))[0]
                    points[:, AXES.index(x)] = places_in_si.variable.set_dims(sizes).values.ravel()
                shape = case.geometry
                dimension = getattr(shape, "dimension", None) or max(points.shape[1], 2)
                if shape.revolved and points.shape[1] == 3:
                    points = np.column_stack([points[:, 0], np.hypot(*points[:, 1:].T)])
                if points[:, dimension:].any():
                    raise CaseError(f"measured: lies off the axis, and the case has only {dimension} dimension(s).")
                return np.pad(points, ((0, 0), (0, 2)))[:, :dimension]
        if not self.is_trace:
            raise CaseError("measured: a scan needs its positions, as the coordinates x and y over `point`.")
        if len(case.record.probes) != count:
            raise CaseError(
                f"measured: has {count} trace(s) with no position, and the case has {len(case.record.probes)} "
                "probe(s). List their points under record.probes, or give `at` to read_measurement."
            )
        return None

    def extract(self, run: xr.Dataset, probes: slice, rows: np.ndarray | None) -> Extract:
        """Return what is kept of a run: a function of time for traces, and else the values at the measured points.

        It is read from these `rows` of `received`, or with none from the `probes` or from a field.
        """
        if self.is_trace:
            from scipy.interpolate import CubicSpline

            times = run["step_time"].values
            signals = run["probe_u"].values[:, probes] if rows is None else run["received"].values[:, rows]
            if run.jmgt.case.numerics.is_steady:
                return CubicSpline(times, np.vstack([signals[:-1], signals[:1]]), bc_type="periodic")
            return CubicSpline(times, signals)
        sampled: Extract
        if rows is not None:
            sampled = scanned(run, self.name, rows)
            sampled = sampled.sel(harmonic=self.harmonics) if "harmonic" in sampled.dims else sampled
        elif self.is_phase:
            assert self.points is not None
            sampled = np.angle([phasors_at(run, self.points, number) for number in self.harmonics])
        elif "harmonic" in (sampled := run.jmgt.sample(self.points, _field(run, self.name))).dims:
            sampled = sampled.sel(harmonic=self.harmonics)
        values = np.atleast_2d(sampled)[self._known]
        if not np.isfinite(values).all():
            raise ResultError("measured: some of its points lie outside the domain. Lengthen it, or drop those points.")
        # Negative peaks are often written without their sign.
        return np.abs(values) if self.name.endswith("_min") and (self.data >= 0).all() else values

    def modelled(self, extracted: Extract, delay: float, scale: float = 1.0) -> np.ndarray:
        """Return the model's values like `data`, from a run's extract, with the wave made later and larger.

        Each phase is in the turn that is nearest to the measured one.
        """
        if self.is_phase:
            numbers = np.broadcast_to(self.harmonics[:, None], self._known.shape)[self._known]
            return self.data + wrapped(extracted - numbers * self._omega * delay - self.data)
        return scale * (signals_at(extracted, self.times - delay)[self._known] if self.is_trace else extracted)

    def on_grid(self, values: np.ndarray, gaps: float = np.nan) -> np.ndarray:
        """Return values like `data` as an array (time or harmonic, place), with `gaps` where nothing was measured."""
        grid = np.full(self._known.shape, gaps)
        grid[self._known] = values
        return grid

    def as_series(self, values: np.ndarray) -> np.ndarray:
        """Return values like `data` as (series, …), with neighbours along the later axes, and 0 in the gaps."""
        grid = self.on_grid(values, 0.0)
        return grid.T if self.is_trace else grid.reshape(len(grid), *self._raster)

    def shaped(self, values: np.ndarray) -> xr.DataArray:
        """Return values like `data` with the dimensions and coordinates of the measured array."""
        ordered = self.array.transpose(*self._order)
        return ordered.copy(data=self.on_grid(values).reshape(ordered.shape)).transpose(*self.array.dims)

    def flattened(self, like: RawValue) -> np.ndarray:
        """Return a number, or an array that broadcasts against the measured one, as values like `data`."""
        spread = (xr.zeros_like(self.array, dtype=float).drop_attrs() + like).transpose(*self._order)
        return spread.values.reshape(self._known.shape)[self._known]


def from_file(path: Path, case: Case) -> xr.DataArray:
    """Return the measurement in an instrument's file, or in a NetCDF file."""
    if path.suffix.lower() != ".nc":
        return read_measurement(path, channel="all" if len(case.record.probes) > 1 else None)
    if not path.is_file():
        raise CaseError(f"There is no file {path}. Check the path.")
    dataset = storage.open_any(path)
    names = [name for name in ("measured", "probe_u", "received") if name in dataset][:1] or list(
        map(str, dataset.data_vars)
    )
    if len(names) != 1:
        raise CaseError(f"{path.name}: must hold one array, or a result's probe_u.")
    return dataset[names[0]].rename(dataset[names[0]].attrs.get("quantity", names[0]))


def targets_of(measured: RawValue, case: Case) -> list[Target]:
    arrays = []
    for item in measured if isinstance(measured, list | tuple) else [measured]:
        arrays.append(from_file(Path(item).expanduser(), case) if isinstance(item, str | os.PathLike) else item)
        if not isinstance(arrays[-1], xr.DataArray):
            raise CaseError(f"measured: expected a DataArray or a file, and got a {type(item).__name__}.")
    if not arrays:
        raise CaseError("measured: the list is empty.")
    return [Target(array, case) for array in arrays]
