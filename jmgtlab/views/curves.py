"""Profiles, waveforms and spectra, as HoloViews curves."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.results import runs
from jmgtlab.results.acoustics import beam
from jmgtlab.results.dimensionless import units_of_result
from jmgtlab.results.layout import AXES, is_thermal
from jmgtlab.results.sampling import read_lengths
from jmgtlab.results.stores.stored_mesh import StoredMesh, stored_case
from jmgtlab.results.wording import prefixed
from jmgtlab.views.scales import one_field
from jmgtlab.views.stage import length_unit

if TYPE_CHECKING:
    import holoviews as hv

    from jmgtlab.images.reading import Lengths
    from jmgtlab.studies.dispersion import Frequencies, StatedMedium

_FLOOR_DB = -100
# A line spectrum has room for at least so many harmonics.
_FEWEST_LINES = 5

# A curve's x values and y values.
type _Line = tuple[np.ndarray, np.ndarray]
# A divisor, and the name of the unit that it gives.
type _Unit = tuple[float, str]


def _curve(x: np.ndarray, x_name: str, x_unit: _Unit, y: np.ndarray, y_name: str, y_unit: _Unit) -> "hv.Curve":
    import holoviews as hv

    named = ((x_name, x_unit[1]), (y_name, y_unit[1]))
    dimensions = [hv.Dimension(name, unit=None if unit == "1" else unit) for name, unit in named]
    return hv.Curve((x / x_unit[0], y / y_unit[0]), *dimensions)


def _runs(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the runs that did not fail, by their labels. A single run's label is empty."""
    if not runs.swept_dims(dataset):
        return {"": dataset}
    if found := {runs.label_of(keys): run for keys, run in runs.each_run(dataset) if not runs.failure_of(run)}:
        return found
    raise ResultError("Every one of these runs failed. Their reasons are in `failure`.")


def _overlaid(
    lines: dict[str, _Line], x_name: str, x_unit: _Unit, y_name: str, y_unit: _Unit
) -> "hv.Curve | hv.Overlay":
    """Return a single run's curve, or an overlay of a sweep's curves."""
    import holoviews as hv

    curves = [_curve(x, x_name, x_unit, y, y_name, y_unit).relabel(label) for label, (x, y) in lines.items()]
    return curves[0] if "" in lines else hv.Overlay(curves)


def _unit_for(lines: dict[str, _Line], axis: int, unit: str) -> _Unit:
    """Return the prefixed unit that suits the lines' largest x (`axis` 0) or y (`axis` 1)."""
    return prefixed(max((np.nanmax(np.abs(line[axis]), initial=0) for line in lines.values()), default=0), unit)


def profile(
    dataset: xr.Dataset,
    name: str | xr.DataArray = "u",
    *,
    along: str = "x",
    through: "Lengths | None" = None,
    time: float | str | None = None,
) -> "hv.Curve | hv.Overlay":
    """Plot a field on a line along one axis.

    To show the curve, call `holoviews.extension("bokeh")` first.

    Parameters
    ----------
    dataset : xarray.Dataset
        A result, or a sweep of results.
    name : str or xarray.DataArray, optional
        The field's name, which is "u" by default, or the field itself. For "harmonics", the first harmonic is drawn.
    along : {"x", "y", "z"}, optional
        The axis that the line runs along, which is x by default.
    through : sequence of float or str, optional
        A point on the line, in m or with units. The default is each run's own focus.
    time : float or str, optional
        The time, in s or with a unit, whose nearest snapshot is drawn. The default is the last snapshot.

    Returns
    -------
    holoviews.Curve or holoviews.Overlay
        The field against position, in prefixed units such as kPa and mm. A sweep gives an overlay, with a curve for
        each run that did not fail.

    Raises
    ------
    ResultError
        If the result has no such field or axis, or the point or the time is not valid.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"})
    >>> curve = jl.views.profile(jl.solve(case), "u_max", through=["3 mm"])
    >>> curve.kdims[0].unit, round(curve.range("x")[1])
    ('mm', 6)
    """
    lines, largest = {}, 0.0
    for label, run in _runs(dataset).items():
        own = name
        if isinstance(name, xr.DataArray):
            own = name.sel({dim: run[dim] for dim in runs.swept_dims(dataset) if dim in name.dims})
        mesh, field = StoredMesh(run), one_field(run, own, time)
        if along not in AXES[: mesh.dimension]:
            raise ResultError(f"along: must be one of {', '.join(AXES[: mesh.dimension])}, and is {along!r}.")
        if through is None:
            focus = run.jmgt.focus()
            point = np.array([float(focus[axis]) for axis in AXES[: mesh.dimension]])
        else:
            point = read_lengths("through", through, mesh.dimension)
        lines[label] = beam.profile(mesh, field, point, AXES.index(along))
        largest = max(largest, float(abs(field).max()))
    with units_of_result(dataset):
        unit = prefixed(largest, field.attrs.get("units", "1"))
    return _overlaid(lines, along, length_unit(mesh), field.attrs.get("long_name", "field"), unit)


def probe_signal(dataset: xr.Dataset, probe: int, name: str = "probe_u") -> tuple[np.ndarray, np.ndarray]:
    """Return the times (step,) and the values (step,) that one probe recorded, or one receiver if `name` says so."""
    dim, table = ("receiver", "it to receivers") if name == "received" else ("probe", "its point to record.probes")
    if name not in dataset or not 0 <= probe < dataset.sizes[dim]:
        raise ResultError(f"This run has no {dim} {probe}. Add {table} and solve again.")
    signal = dataset[name].isel({dim: probe})
    if signal.ndim > 1:
        raise ResultError("The dataset holds several runs. Select one with .sel().")
    signal = signal.dropna("step_time")
    return signal["step_time"].values, signal.values


def _sensor(dataset: xr.Dataset, probe: int, receiver: int | None) -> tuple[int, str]:
    """Return the index of the probe or the receiver that is meant, and the name of its signal."""
    if receiver is not None and probe:
        raise ResultError("Give either a probe or a receiver, and not both.")
    if receiver is not None or ("received" in dataset and not dataset.sizes.get("probe")):
        return receiver or probe, "received"
    return probe, "probe_u"


def amplitude_spectrum(times: np.ndarray, pressures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a signal's frequencies, and its levels at them in dB below the highest.

    The signal is taken from the wave's arrival on, under a Hann window.
    """
    arrived = pressures[np.argmax(np.abs(pressures) > 0.01 * np.abs(pressures).max()) :]
    if len(arrived) < 4 or not arrived.any():
        return np.empty(0), np.empty(0)
    window = np.hanning(len(arrived))
    amplitudes = np.abs(np.fft.rfft((arrived - np.average(arrived, weights=window)) * window, 4 * len(arrived)))
    levels = 20 * np.log10(np.maximum(amplitudes / max(amplitudes.max(), 1e-300), 10 ** (_FLOOR_DB / 20)))
    frequencies = np.fft.rfftfreq(4 * len(arrived), times[1] - times[0])
    shown = frequencies <= max(5.5 * frequencies[amplitudes.argmax()], frequencies[min(80, len(frequencies) - 1)])
    return frequencies[shown], levels[shown]


def line_spectrum(times: np.ndarray, pressures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outline of one whole period's spectrum: a line at each harmonic, in dB below the highest."""
    amplitudes = np.abs(np.fft.rfft(pressures[:-1]))[1:]
    numbers = np.flatnonzero(amplitudes > 10 ** (_FLOOR_DB / 20) * amplitudes.max()) + 1
    if not len(numbers):
        return np.empty(0), np.empty(0)
    multiples = np.r_[0, numbers.repeat(3), max(numbers[-1], _FEWEST_LINES) + 0.5]
    levels = np.full(len(multiples), float(_FLOOR_DB))
    levels[2:-1:3] = 20 * np.log10(amplitudes[numbers - 1] / amplitudes.max())
    return multiples / np.ptp(times), levels


def probe_spectrum(run: xr.Dataset, probe: int, name: str = "probe_u") -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies and the levels in dB at one probe, which for a steady state are lines."""
    signal, case = probe_signal(run, probe, name), stored_case(run)
    return line_spectrum(*signal) if case and case.numerics.is_steady else amplitude_spectrum(*signal)


def waveform(dataset: xr.Dataset, probe: int = 0, *, receiver: int | None = None) -> "hv.Curve | hv.Overlay":
    """Plot the pressure at a probe or a receiver against time, or the temperature in a result of `heat`.

    A steady state's curve is one period. To show the curve, call `holoviews.extension("bokeh")` first.

    Parameters
    ----------
    dataset : xarray.Dataset
        A result, or a sweep of results.
    probe : int, optional
        The probe's index in `record.probes`, which is 0 by default.
    receiver : int, optional
        The index along the result's dimension `receiver`, in place of a probe. A result that has receivers and no
        probes takes `probe` for this index.

    Returns
    -------
    holoviews.Curve or holoviews.Overlay
        The pressure or the temperature against time, in units such as kPa, °C and µs. A sweep gives an overlay, with a
        curve for each run that did not fail.

    Raises
    ------
    ResultError
        If the result has no such probe or receiver.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"}, record={"probes": [["3 mm"]]})
    >>> curve = jl.views.waveform(jl.solve(case))
    >>> curve.vdims[0].name, round(curve.range("time")[1])
    ('pressure', 10)
    """
    quantity, unit = ("temperature", "°C") if is_thermal(dataset) else ("pressure", "Pa")
    sensor = (
        (probe, "probe_temperature") if is_thermal(dataset) and receiver is None else _sensor(dataset, probe, receiver)
    )
    lines = {label: probe_signal(run, *sensor) for label, run in _runs(dataset).items()}
    with units_of_result(dataset):
        return _overlaid(lines, "time", _unit_for(lines, 0, "s"), quantity, _unit_for(lines, 1, unit))


def spectrum(dataset: xr.Dataset, probe: int = 0, *, receiver: int | None = None) -> "hv.Curve | hv.Overlay":
    """Plot the spectrum of the pressure at a probe or a receiver.

    The signal starts when the wave arrives. Its mean is removed, and it is tapered by a Hann window. A steady state has
    a line at each harmonic instead. To show the curve, call `holoviews.extension("bokeh")` first.

    Parameters
    ----------
    dataset : xarray.Dataset
        A result, or a sweep of results.
    probe : int, optional
        The probe's index in `record.probes`, which is 0 by default.
    receiver : int, optional
        The index along the result's dimension `receiver`, in place of a probe. A result that has receivers and no
        probes takes `probe` for this index.

    Returns
    -------
    holoviews.Curve or holoviews.Overlay
        The level, in dB below the highest line, against frequency. A sweep gives an overlay, with a curve for each run
        that did not fail.

    Raises
    ------
    ResultError
        If the result has no such probe or receiver.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"}, record={"probes": [["3 mm"]]})
    >>> curve = jl.views.spectrum(jl.solve(case))
    >>> round(float(curve["frequency"][curve["level"].argmax()]), 1), curve.kdims[0].unit
    (1.0, 'MHz')
    """
    lines = {label: probe_spectrum(run, *_sensor(dataset, probe, receiver)) for label, run in _runs(dataset).items()}
    with units_of_result(dataset):
        return _overlaid(lines, "frequency", _unit_for(lines, 0, "Hz"), "level", (1.0, "dB"))


def dispersion(medium: "StatedMedium", frequency: "Frequencies | None" = None, *, region: int = 0) -> "hv.Layout":
    """Plot a medium's attenuation and phase speed against frequency, side by side.

    `closed_forms.dispersion` returns the same curves as numbers.

    Parameters
    ----------
    medium : str, dict, Case or xarray.Dataset
        A tissue's name, a [medium] table, a case, or a result.
    frequency : sequence of float or str, optional
        The frequencies, in Hz or with units. By default they span the band where the loss changes its character.
    region : int, optional
        Which of a case's regions to take, counted from 1 as in a result. The default, 0, is the medium.

    Returns
    -------
    holoviews.Layout
        Two panels: the attenuation in Np/m, and the phase speed in m/s. For a case or a result, each shows the medium
        both as stated and as solved.

    Raises
    ------
    ResultError
        If `frequency` is a single value.

    Examples
    --------
    >>> [panel.vdims[0].unit for panel in jl.views.dispersion("liver")]
    ['Np/m', 'm/s']
    """
    import holoviews as hv

    from jmgtlab.studies.dispersion import dispersion_of

    if not hv.Store.loaded_backends():
        import holoviews.plotting.bokeh

    curves = dispersion_of(medium, frequency, region)
    if not curves.dims:
        raise ResultError("frequency: give several frequencies, or leave it out.")
    frequencies, panels = curves["frequency"].values, []
    x = frequencies, "frequency", prefixed(frequencies.max(), curves["frequency"].units)
    for name, label in (("attenuation", "attenuation"), ("phase_speed", "phase speed")):
        scales = {"logx": True, "logy": name == "attenuation" and bool((curves[name] > 0).all())}
        lines = [
            _curve(*x, curves[prefix + name].values, label, (1.0, curves[name].units)).relabel(title).opts(**scales)
            for prefix, title in (("", "stated"), ("solved_", "as solved"))
            if prefix + name in curves
        ]
        panels.append(hv.Overlay(lines) if len(lines) > 1 else lines[0].relabel(""))
    return hv.Layout(panels)
