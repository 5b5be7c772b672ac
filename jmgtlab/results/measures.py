"""Intensity, the mechanical index, and the summary of a beam.

The definitions are those of acoustic output tables: I_SPPA is the pulse intensity integral over the pulse duration,
I_SPTA the same times the repetition rate, and derating takes off 0.3 dB/cm/MHz.
"""

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.units import pretty, to_si
from jmgtlab.errors import ResultError
from jmgtlab.results import beam
from jmgtlab.results.layout import AXES, field_of
from jmgtlab.results.stored_mesh import StoredMesh

_PLANE = "Locally a plane travelling wave; too high in standing waves."
_DERATING_DB_PER_M_AND_HZ = 0.3 * 100 / 1e6


def peak_fields(run: xr.Dataset) -> tuple[str, str]:
    """The names of the highest and the lowest pressure: for a tone, those without its switch-on."""
    steady = "steady_max" in run and bool(run["steady_max"].notnull().any())
    return ("steady_max", "steady_min") if steady else ("u_max", "u_min")


def intensity(run: xr.Dataset, case: Case) -> xr.DataArray:
    pulse = derived.pulse_of(case)
    if pulse is not None:
        mean_square, span = (
            field_of(run, "exposure") / pulse.duration,
            f"the pulse, which lasts {pretty(pulse.duration, 's')}",
        )
    elif "steady_rms" in run:
        mean_square, span = run["steady_rms"] ** 2, "the last period"
    elif "harmonics" in run:
        mean_square, span = (run["harmonics"] ** 2).sum("harmonic", min_count=1) / 2, "the recorded harmonics"
    else:
        mean_square = field_of(run, "exposure") / run["step_time"].where(run["energy"].notnull()).max("step_time")
        span = "the whole run, silence included"
    values = (mean_square / (run["density"] * run["sound_speed"])).rename("intensity").drop_attrs(deep=False)
    return values.assign_attrs(units="W/m^2", long_name="intensity", assumptions=f"{_PLANE} The mean is over {span}.")


def mechanical_index(lowest: xr.DataArray, case: Case) -> xr.DataArray:
    frequency = derived.shared_frequency(case)
    if frequency is None:
        raise ResultError("The mechanical index needs sources with one frequency, and this case has none.")
    return (-lowest).clip(min=0) / 1e6 / np.sqrt(frequency / 1e6)


def duty_cycle_of(case: Case, duty_cycle: object, repetition: object) -> tuple[float, str]:
    pulse = derived.pulse_of(case)
    if duty_cycle is not None and repetition is not None:
        raise ResultError("duty_cycle and repetition state the same thing. Keep one of them.")
    if repetition is not None and pulse is None:
        raise ResultError("repetition: this run's source is no pulse. Give a duty_cycle.")
    try:
        duty = 1.0 if duty_cycle is None else to_si(duty_cycle, "")
        if pulse is not None and duty_cycle is None:
            duty = pulse.duration * (1 / case.numerics.end if repetition is None else to_si(repetition, "Hz"))
    except ValueError as error:
        raise ResultError(f"{'duty_cycle' if repetition is None else 'repetition'}: {error}") from None
    if not 0 < duty <= 1 and (duty_cycle, repetition) != (None, None):
        raise ResultError(f"The duty cycle must be above 0 and at most 1, and comes to {duty:.3g}.")
    unstated = " (one pulse to a run; give `repetition`)" * (
        pulse is not None and (duty_cycle, repetition) == (None, None)
    )
    return duty, f"a duty cycle of {100 * duty:.3g} %{unstated}"


def summary(run: xr.Dataset, mesh: StoredMesh, case: Case, duty_cycle: object, repetition: object) -> xr.Dataset:
    highest, lowest = (field_of(run, name) for name in peak_fields(run))
    flux, frequency = intensity(run, case), derived.shared_frequency(case) or np.nan
    focus = beam.find_focus(mesh, flux)
    point = np.array([float(focus[axis]) for axis in AXES[: mesh.dimension]])
    # Each peak lies at its own place along the focal lobe.
    x, along = beam.profile(mesh, xr.concat([flux, highest, -lowest], "field", combine_attrs="drop"), point, 0)
    line = np.column_stack([x, np.tile(point[1:], (len(x), 1))])
    along[:, mesh.near_point_source(line)] = np.nan
    flux_along, positive, negative = along[:, (lobe := beam.focal_lobe(x, along[0], point[0]))]
    depth = x[lobe] - mesh.bounds[0, 0]
    derating = 10 ** (-_DERATING_DB_PER_M_AND_HZ * frequency * depth / 20)
    derated = (negative * derating)[np.nan_to_num(flux_along * derating**2).argmax()]
    duty, repeated = duty_cycle_of(case, duty_cycle, repetition)
    power, root_mhz = run.get("source_power"), np.sqrt(frequency / 1e6)

    entries = {
        "peak_positive": (positive.max(), "Pa", "p+"),
        "peak_negative": (-negative.max(), "Pa", "p-"),
        **{str(name): (float(focus[name]), "m", focus[name].long_name) for name in focus.data_vars if name != "peak"},
        "mechanical_index": (max(negative.max(), 0) / 1e6 / root_mhz, "1", "MI in situ"),
        "derated_mechanical_index": (max(derated, 0) / 1e6 / root_mhz, "1", "MI derated"),
        "I_SPPA": (flux_along.max(), "W/m^2", "I_SPPA"),
        "I_SPTA": (duty * flux_along.max(), "W/m^2", "I_SPTA"),
        "power": (np.nan, "W", "power")
        if power is None
        else (float(power.max()), power.units, "power while the source is on"),
    }
    window = "the last period" if highest.name == "steady_max" else "the whole run"
    assumptions = [
        f"Peaks are over {window}, on the line along x through the focus and within its -6 dB lobe.",
        focus.assumptions,
        flux.assumptions,
        f"I_SPTA takes {repeated}.",
        "The derated MI takes 0.3 dB/cm/MHz off this run's own field, from the lowest x: it is the regulatory "
        "index only for a run in water.",
    ]
    variables = {
        name: ((), value, {"units": units, "long_name": text}) for name, (value, units, text) in entries.items()
    }
    return xr.Dataset(variables, attrs={"assumptions": "\n".join(assumptions)})


def as_text(summary: xr.Dataset) -> str:
    def shown(name: str, digits: int = 3) -> str:
        value, units = float(summary[name]), summary[name].units
        if units == "W/m^2" and name != "power":
            value, units = value / 1e4, "W/cm²"
        if np.isnan(value):
            return "open-ended" if units == "m" else "unknown"
        return (
            f"{value:.{digits}g}" if units == "1" else pretty(round(value, 9) if units == "m" else value, units, digits)
        )

    axes = [axis for axis in AXES if axis in summary]
    sizes = " × ".join(shown(name) for name in ("length", "width", "height")[: len(axes)])
    return "\n".join(
        [
            f"Focus: {', '.join(f'{axis} = {shown(axis)}' for axis in axes)}; −6 dB size {sizes}.",
            f"There: p+ {shown('peak_positive', 4)}, p− {shown('peak_negative', 4)}; MI {shown('mechanical_index')} in "
            f"situ, {shown('derated_mechanical_index')} derated.",
            f"I_SPPA {shown('I_SPPA')}, I_SPTA {shown('I_SPTA')}; power {shown('power')}.",
        ]
    )
