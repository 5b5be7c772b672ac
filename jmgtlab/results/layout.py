"""The dataset's variables: their units and long names."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.syntax.units import shown_unit

FIELD = ("cell", "node")
AXES = ("x", "y", "z")

NO_HEAT_SOURCE = (
    "This result has no heat_source. Solve again with heat_source = true under [record]: "
    "jl.solve(ds.jmgt.case.replace(heat_source=True)), or jmgtlab run CASE.toml --set heat_source=true."
)
CUT_GRID = (
    "A part of this grid was selected away. Keep the dataset whole: mask it with .where(), or select from a field "
    "afterwards."
)
# On a grid these are no polynomials: each node's value holds around it.
_LABELS = ("region", "sound_speed", "density", "on_source", "shock_viscosity", "shock_switch", "harmonic_damping")
# In a mirror, one of their components changes its sign.
VECTORS = ("velocity", "vector_intensity", "radiation_force")
_JUMPING = ("intensity", "heat_source", "velocity_rms", *VECTORS, *_LABELS)
# What a result of `heat` has in place of the fields that functions take by default.
_THERMAL_DEFAULTS = {"u": "temperature", "u_max": "temperature_max"}

# "{m}" stands for the root of the domain's measure in metres, which every L² norm carries.
_ERROR_NORMS = {
    "u": ("Pa {m}/s (mixed)", "energy semi-norm of the error in u"),
    "z": ("Pa {m}/s (mixed)", "energy semi-norm of the error in z"),
    "u_split": ("Pa {m}/s (mixed)", "energy semi-norm of the error in u, each part at its own maximum so far"),
    "z_split": ("Pa {m}/s (mixed)", "energy semi-norm of the error in z, each part at its own maximum so far"),
    "l2": ("Pa {m}", "L2 norm of the error in u"),
    "sip": ("Pa {m}/m", "interior penalty semi-norm of the error in u"),
    "full": ("Pa {m}/s (mixed)", "full norm of Theorem 1 of the error in u"),
}
_DESCRIPTIONS = {
    "time": ("s", "time"),
    "step_time": ("s", "time"),
    "harmonic": ("1", "multiple of the source frequency"),
    "probe": ("1", "probe number"),
    "receiver": ("1", "number of the receiving element, through all receivers"),
    "receiver_face": ("1", "the case's receiver that the element belongs to, counted from 0"),
    "receiver_element": ("1", "element of that receiver, counted from 1"),
    **{f"receiver_{axis}": ("m", f"{axis} of the receiving element's middle") for axis in AXES},
    **{axis: ("m", axis) for axis in AXES},
    **{f"probe_{axis}": ("m", f"{axis} of the probe") for axis in AXES},
    "u": ("Pa", "acoustic pressure"),
    "u_t": ("Pa/s", "rate of change of pressure"),
    "u_tt": ("Pa/s^2", "second derivative of pressure in time"),
    "z_tau": ("Pa", "u + tau u_t"),
    "component": ("1", "axis of a vector's component"),
    "velocity": ("m/s", "particle velocity"),
    "velocity_rms": ("m/s", "root mean square particle velocity in the last period"),
    "vector_intensity": ("W/m^2", "vector intensity"),
    "radiation_force": ("N/m^3", "radiation force"),
    "u_max": ("Pa", "highest pressure"),
    "u_min": ("Pa", "lowest pressure"),
    "steady_max": ("Pa", "highest pressure in the last period"),
    "steady_min": ("Pa", "lowest pressure in the last period"),
    "steady_rms": ("Pa", "root mean square pressure in the last period"),
    "unsettled": ("Pa", "change of a tone's root mean square in the last period, or what is then left of a pulse's"),
    "pulse_duration": ("s", "1.25 times the rise of the integral of the squared pressure from 10 to 90 %"),
    "harmonic_drift": ("1", "relative change of the amplitude in a period, where it is largest"),
    "harmonic_is_noise": ("1", "1 if the harmonic is no stronger than the run's numerical noise"),
    "harmonic_is_unresolved": ("1", "1 if the mesh cannot carry the harmonic where it is strong"),
    "source_power": ("W{per}", "acoustic power of the sources"),
    "emitted_power": ("W{per}", "power that the sources would radiate with no echo"),
    "source_pressure": ("Pa", "amplitude that gives the stated power"),
    "heat_source": ("W/m^3", "power lost by the wave"),
    "heat_power": ("W{per}", "power lost by the wave in the whole domain"),
    "heat_drift": ("1", "relative change of that power in the last period"),
    "temperature": ("°C", "temperature"),
    "temperature_max": ("°C", "highest temperature"),
    "peak_temperature": ("°C", "temperature of the hottest place"),
    "probe_temperature": ("°C", "temperature at the probe"),
    "cem43": ("min", "thermal dose, CEM43"),
    "absorbed_power": ("W{per}", "mean power that heats, in the strongest exposure"),
    "lesion_volume": ("{m2}", "volume of the lesion"),
    "lesion_length": ("m", "extent of the lesion along x"),
    "lesion_width": ("m", "extent of the lesion along y"),
    "lesion_x": ("m", "x of the lesion's centre"),
    "layer_depth": ("m", "depth into the absorbing layer; negative inside the domain"),
    "estimated_error": ("1", "estimated relative error"),
    "exposure": ("Pa^2 s", "time integral of the squared pressure"),
    "harmonics": ("Pa", "pressure amplitude"),
    "harmonic_phases": ("rad", "phase in sin(n omega t + phase)"),
    "element": ("1", "element, counted from 1 through the transducers"),
    "element_phases": ("rad", "phase of the element's drive"),
    "element_weights": ("1", "weight of the element's drive"),
    "element_source": ("1", "the case's source that the element belongs to, counted from 0"),
    "thickness": ("m", "thickness of the lens"),
    "focus": ("1", "focus of a design, counted from 0"),
    "focus_pressure": ("Pa", "amplitude of the fundamental at the focus"),
    "focus_phase": ("rad", "phase in sin(omega t + phase) at the focus"),
    "focus_peak": ("Pa", "largest |u| at the focus"),
    "quiet": ("1", "quiet place of a design, counted from 0"),
    "quiet_pressure": ("Pa", "largest amplitude of the fundamental in the quiet place"),
    "quiet_peak": ("Pa", "largest |u| in the quiet place"),
    "quiet_level": ("dB", "largest amplitude in the quiet place, relative to the weakest focus"),
    **{f"focus_{axis}": ("m", f"{axis} of the focus") for axis in AXES},
    **{f"quiet_{axis}": ("m", f"{axis} of the quiet place's loudest point") for axis in AXES},
    "probe_u": ("Pa", "pressure at the probe"),
    "received": ("Pa", "mean pressure on the receiver"),
    "received_harmonics": ("Pa", "amplitude of the mean pressure on the receiver"),
    "received_phases": ("rad", "phase in sin(n omega t + phase) of the mean pressure on the receiver"),
    "energy": ("Pa {m2}/s^2", "wave energy of z"),
    "total_energy": ("Pa {m2}/s^2", "wave energy of z, with what viscosity and the absorbing layer hold"),
    "mode": ("1", "mode number, from the lowest"),
    "growth_rate": ("1/s", "real part of s in exp(s t)"),
    "angular_frequency": ("rad/s", "imaginary part of s in exp(s t)"),
    "u_imag": ("Pa", "imaginary part of the mode's pressure"),
    "max_ku": ("1", "largest |k u|"),
    "peak_pressure": ("Pa", "largest |u|"),
    "damping_margin": ("m^2/s", "least b + (b + tau c^2) k u; short waves grow where it is negative"),
    "region": ("1", "0 for the medium, else the region counted from 1"),
    "on_source": ("1", "the source that a node lies on, counted from 1; else 0"),
    "sound_speed": ("m/s", "speed of sound"),
    "density": ("kg/m^3", "density"),
    "relaxation_time": ("s", "tau_j of each relaxation in the compressibility"),
    "relaxation_strength": ("1", "eta_j of each relaxation in the compressibility"),
    "frozen_speed": ("m/s", "speed of sound at infinite frequency"),
    "fit_band": ("Hz", "band over which a power law was fitted"),
    "fit_error": ("1", "largest relative error of the fitted attenuation over its band"),
    "shock_viscosity": ("m^2/s", "largest diffusivity that shock capturing added"),
    "shock_switch": ("1", "largest value of the shock sensor, from 0 to 1"),
    "harmonic_damping": ("1/s", "damping of the top modes where the mesh coarsens"),
    "case_text": ("1", "the run's case, as TOML"),
    "failure": ("1", "why the run failed; empty if it did not"),
    "warnings": ("1", "the run's warnings"),
    "findings": ("1", "the run's warnings as JSON: each one's kind, cause, mend and quantities"),
    "adjustments": ("1", "the stated values that the run did not use as they stand"),
    "scheme": ("1", "time scheme"),
    "axisymmetric": ("1", "1 if y is a radius"),
    "h_max": ("m", "longest edge of the mesh"),
    "dt": ("s", "time step"),
    "steps": ("1", "number of steps"),
    "unknowns": ("1", "number of unknowns"),
    "points_per_wavelength": ("1", "q times the wavelength over the longest edge"),
    "steps_per_period": ("1", "steps per period"),
    "harmonics_carried": ("1", "number of harmonics in the steady state"),
    "harmonic_unknowns": ("1", "number of complex unknowns in all the harmonics"),
    "sweeps": ("1", "number of sweeps through the harmonics"),
    "stepping_seconds": ("s", "wall time spent stepping"),
    "difference": ("Pa {m}", "largest L2 distance from the Westervelt run"),
    "difference_sip": ("Pa {m} s^0.5/m", "time integral of the sip distance from the Westervelt run"),
    **{f"error_{n}": (unit, f"{text}, against the interpolant") for n, (unit, text) in _ERROR_NORMS.items()},
    **{f"error_{n}_exact": (unit, f"{text}, against the exact solution") for n, (unit, text) in _ERROR_NORMS.items()},
}


def variable(name: str, dims: tuple[str, ...], values: object, measure_dimension: int = 3) -> xr.Variable:
    """Return the values as a variable with the units and the long name that belong to `name`."""
    units, long_name = _DESCRIPTIONS[name]
    units = units.format(
        m=f"m^{measure_dimension / 2:g}", m2=f"m^{measure_dimension}", per=("/m^2", "/m", "")[measure_dimension - 1]
    )
    # Wall time keeps its unit in a dimensionless case.
    units = units if name == "stepping_seconds" else shown_unit(units)
    return xr.Variable(dims, values, {"units": units, "long_name": long_name})


def described_numbers(entries: Mapping[str, tuple[object, str, str]]) -> dict[str, xr.Variable]:
    """Return a variable without dimensions for each entry, which holds its value, its units and its long name."""
    return {
        name: xr.Variable((), x, {"units": shown_unit(units), "long_name": text})
        for name, (x, units, text) in entries.items()
    }


def _grid_axes(data: xr.Dataset | xr.DataArray) -> tuple[str, ...]:
    """Return the names of a grid's axes, even of one that has been selected away. A mesh has none."""
    return tuple(axis for axis in AXES if axis in data.coords and "nodes_per_cell" in data.coords[axis].attrs)


def is_grid(data: xr.Dataset | xr.DataArray) -> bool:
    return bool(_grid_axes(data))


def spatial_dims(data: xr.Dataset | xr.DataArray) -> tuple[str, ...]:
    """Return the spatial dimensions of a field or a result: cell and node on a mesh, and x, y and z on a grid."""
    if set(FIELD) & set(data.dims):
        return FIELD
    return tuple(axis for axis in AXES if axis in data.dims or axis in _grid_axes(data)) or FIELD


def other_dims(field: xr.DataArray) -> list[str]:
    """Return the dimensions of a field that are not spatial, such as time."""
    return [str(dim) for dim in field.dims if dim not in spatial_dims(field)]


def field_names(dataset: xr.Dataset) -> list[str]:
    dims = set(spatial_dims(dataset))
    return [str(name) for name, values in dataset.data_vars.items() if dims <= set(values.dims)]


def is_label(field: xr.DataArray) -> bool:
    return field.name in _LABELS


def jumps_with_medium(field: xr.DataArray) -> bool:
    return field.name in _JUMPING or bool(field.attrs.get("jumps_at_interfaces"))


def field_of(dataset: xr.Dataset, name: str | xr.DataArray) -> xr.DataArray:
    """Return the variable of that name, or the array itself, and raise ResultError if it is not a field."""
    if isinstance(name, str) and is_thermal(dataset):
        name = _THERMAL_DEFAULTS.get(name, name)
    field = name if isinstance(name, xr.DataArray) else dataset.data_vars.get(name)
    dims = spatial_dims(dataset)
    if is_grid(dataset) and not set(dims) <= set(dataset.dims):
        raise ResultError(CUT_GRID)
    if field is None or not set(dims) <= set(field.dims):
        label = name if isinstance(name, str) else name.name
        if label == "heat_source":
            raise ResultError(NO_HEAT_SOURCE)
        if label in (*VECTORS, "velocity_rms") and "velocity" not in dataset:
            raise ResultError(f"This result has no {label}. Solve again with velocity = true under [record].")
        known = ", ".join(field_names(dataset))
        raise ResultError(f"'{label}' is not a field over ({', '.join(dims)}). This dataset has: {known}.")
    return field


def is_thermal(dataset: xr.Dataset) -> bool:
    """Return whether the dataset is a result of `heat`."""
    return "cem43" in dataset


def between_nodes(
    field: xr.DataArray, interpolate: Callable[[np.ndarray], np.ndarray]
) -> Callable[[np.ndarray], np.ndarray]:
    """Return `interpolate`, adapted to the kind of quantity that the field holds.

    A dose spans many decades within a cell, so its logarithm is interpolated. A phase wraps round, so its sine and its
    cosine are.
    """
    if field.name == "harmonic_phases":
        return lambda values: np.arctan2(interpolate(np.sin(values)), interpolate(np.cos(values)))
    return (lambda values: np.exp(interpolate(np.log(values)))) if is_dose(field) else interpolate


def is_dose(field: xr.DataArray) -> bool:
    return field.name == "cem43" and field.attrs.get("units") == "min" and not (field <= 0).any()
