"""`heat`. DOLFINx loads only when it is called."""

from typing import Any

import numpy as np
import xarray as xr

from jmgtlab.case.table import as_list
from jmgtlab.case.text import fold
from jmgtlab.case.units import pretty, to_si
from jmgtlab.errors import CaseError, JmgtlabWarning, ResultError
from jmgtlab.results.layout import AXES, FIELD, variable
from jmgtlab.results.stored_mesh import StoredMesh
from jmgtlab.thermal.dose import cem43
from jmgtlab.thermal.exposures import Phase, celsius, read_exposures
from jmgtlab.thermal.history import History
from jmgtlab.thermal.lesion import lesion
from jmgtlab.thermal.modes import reduced
from jmgtlab.thermal.properties import ThermalMedia, thermal_media
from jmgtlab.version import FORMAT_VERSION

_BOILING = 100.0
_ASSUMPTIONS = (
    "Pennes's equation, with the boundary {}. Thermal and acoustic properties and the perfusion are held fixed as the "
    "tissue heats; there is no boiling, cavitation or flow, not even in water. Pulses are averaged by the duty cycle. "
    "For research, not for treatment planning."
)
_BOUNDARIES = {"insulated": "insulated", "fixed": "fixed at the baseline"}


def heat(
    dataset: xr.Dataset,
    *,
    on: Any = None,
    off: Any = 0,
    duty_cycle: Any = None,
    repetition: Any = None,
    repeat: int = 1,
    exposures: Any = None,
    specific_heat: Any = None,
    conductivity: Any = None,
    perfusion: Any = None,
    absorbed_fraction: Any = None,
    baseline: Any = "37 °C",
    boundary: str = "insulated",
    lesion_dose: Any = "240 min",
    snapshots: Any = 11,
) -> xr.Dataset:
    """The temperature, the thermal dose and the lesion that a result's `heat_source` gives, by Pennes's equation.

    on, off: how long it heats, and then cools. duty_cycle, or a pulse's rate of repetition, thins the heating.
    exposures: a sequence of tables with any of those four keys, and `result` for another beam. It runs `repeat` times.
    specific_heat, conductivity, perfusion, absorbed_fraction: one value, or a mapping by region number or tissue.
    baseline: of the blood and at the start. boundary: "insulated" or "fixed". lesion_dose: a bare number is in minutes.
    snapshots: a count, to which the end of the hottest exposure is added, or a list of times.
    """
    schedule = {"result": dataset, "on": on, "off": off, "duty_cycle": duty_cycle, "repetition": repetition}
    results, phases = read_exposures(schedule, exposures, repeat)
    if (boundary := fold(boundary)) not in _BOUNDARIES:
        raise CaseError(f'boundary: must be "insulated" or "fixed", and is {boundary}.')
    start, lethal, mesh, case = celsius(baseline), _minutes(lesion_dose), StoredMesh(dataset), dataset.jmgt.case
    whole = dict(zip(FIELD, map(slice, mesh.all_nodes.shape), strict=False))
    kept = dataset[["region", *(["layer_depth"] * ("layer_depth" in dataset.variables)), *AXES[: mesh.dimension]]].isel(
        whole
    )
    region = kept["region"].values.astype(int)
    values = {"specific_heat": specific_heat, "conductivity": conductivity, "perfusion": perfusion}
    media = thermal_media(case, np.unique(region), values | {"absorbed_fraction": absorbed_fraction})
    media = ThermalMedia(*(each[region] for each in media))
    sources = [dataset["heat_source"].isel(whole).values, *(_on_mesh(other, mesh) for other in results[1:])]
    sources = [source * media.absorbed_fraction[:, None] for source in sources]
    times = _snapshot_times(snapshots, sum(phase.duration for phase in phases))

    from jmgtlab.fem.conduction import Conduction
    from jmgtlab.solver.process_state import solver_threads, warn

    with solver_threads():
        space = Conduction(
            mesh.all_nodes[:, : mesh.dimension + 1], mesh.element, mesh.axisymmetric, boundary == "fixed"
        )
        history = _history(space, media, sources, phases)
        steps = history.steps()
        highest, dose, peaks = _over_time(history, steps, start)
    if np.ndim(snapshots) == 0 and len(times):
        hottest = history.switches[np.abs(history.switches - steps[peaks.argmax()]).argmin()]
        times = np.union1d(times[~np.isclose(times, hottest)], [hottest])
    fields = {
        "temperature": (("time", *FIELD), start + space.field(history.amplitudes(times) @ history.shapes, 0.0)),
        "temperature_max": (FIELD, space.field(highest, start)),
        "cem43": (FIELD, space.field(dose, cem43(steps[[0, -1]], np.full((2, 1), start))[0])),
        "peak_temperature": (("step_time",), peaks),
        "absorbed_power": (
            (),
            max(phase.duty_cycle * space.tested(sources[phase.source]).sum() for phase in set(phases)),
        ),
        "time": (("time",), times),
        "step_time": (("step_time",), steps),
    }
    fields |= {name: ((), size) for name, size in lesion(mesh, fields["cem43"][1][mesh.cells], lethal).items()}
    if case.record.probes:
        matrix = mesh.sampler(np.array(case.record.probes))[0]
        shapes = [matrix @ space.field(shape, 0.0)[mesh.cells].ravel() for shape in history.shapes]
        at_probes = history.amplitudes(steps) @ np.reshape(shapes, (-1, len(case.record.probes)))
        fields["probe_temperature"] = ("step_time", "probe"), start + at_probes
    hot = kept.assign(
        {name: variable(name, *entry, mesh.dimension + mesh.axisymmetric) for name, entry in fields.items()}
    )
    for name in ("temperature", "temperature_max"):
        hot[name].attrs["baseline"] = start
    hot.attrs = {
        "format_version": FORMAT_VERSION,
        "case": case.to_toml(),
        "versions": dataset.attrs.get("versions", ""),
        "axisymmetric": int(mesh.axisymmetric),
        "complete": 1,
        "switch_times": history.switches,
        "duty_cycles": np.array([phase.duty_cycle for phase in phases], dtype=float),
        "lesion_dose": lethal,
        "assumptions": _ASSUMPTIONS.format(_BOUNDARIES[boundary]),
        "warnings": _warning(steps, peaks),
    }
    if hot.warnings:
        warn(hot.warnings, JmgtlabWarning)
    return hot


def _minutes(dose: Any) -> float:
    try:
        timed = hasattr(dose, "units") or (isinstance(dose, str) and dose.strip()[-1:].isalpha())
        minutes = to_si(dose, "s") / 60 if timed else to_si(dose, "")
    except ValueError as error:
        raise CaseError(f"lesion_dose: {error}") from None
    if minutes <= 0:
        raise CaseError(f'lesion_dose: must be positive, such as "240 min", and is {dose}.')
    return minutes


def _snapshot_times(snapshots: Any, end: float) -> np.ndarray:
    try:
        if np.ndim(snapshots) == 0 and snapshots in range(1001):
            return np.linspace(end, 0, int(snapshots))[::-1]
        times = np.unique([to_si(time, "s") for time in as_list(snapshots)])
        if np.ndim(snapshots) == 1 and (times >= 0).all() and (times <= end * (1 + 1e-12)).all():
            return times
    except ValueError:
        pass
    raise CaseError(f"snapshots: give a count up to 1000, or a list of times from 0 to {pretty(end, 's')}.")


def _on_mesh(result: xr.Dataset, mesh: StoredMesh) -> np.ndarray:
    other, source = StoredMesh(result), result["heat_source"]
    if other.all_nodes.shape == mesh.all_nodes.shape and np.array_equal(other.all_nodes, mesh.all_nodes):
        return source.values[tuple(map(slice, mesh.all_nodes.shape[:2]))]
    if (other.dimension, other.axisymmetric) != (mesh.dimension, mesh.axisymmetric):
        raise ResultError("exposures: the results differ in their dimension. Solve them all in one geometry.")
    # From just inside each cell, since the source jumps between tissues.
    points = mesh.all_nodes + 1e-6 * (mesh.all_nodes.mean(axis=1, keepdims=True) - mesh.all_nodes)
    sampled = other.sample(source, other.sampler(points.reshape(-1, mesh.dimension))).values
    return np.nan_to_num(sampled).reshape(points.shape[:2])


def _history(space: Any, media: ThermalMedia, sources: list[np.ndarray], phases: list[Phase]) -> History:
    mass, stiffness = space.matrix(media.capacity, 0 * media.capacity), space.matrix(media.cooling, media.conductivity)
    durations = [phase.duration for phase in phases]
    times = np.geomspace(min(phase.duration for phase in phases if phase.duty_cycle) / 10, sum(durations), 6)
    solve = space.solver(mass + np.sqrt(times[0] * times[-1]) / 6 * stiffness)
    return History([reduced(mass, stiffness, solve, space.load(source), times) for source in sources], phases)


def _over_time(history: History, steps: np.ndarray, start: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unknown's highest temperature and its dose, and the highest temperature at each step."""
    amplitudes, count = history.amplitudes(steps), history.shapes.shape[1]
    highest, dose, peaks = np.empty(count), np.empty(count), np.full(len(steps), start)
    # In pieces that stay in the cache.
    for first in range(0, count, size := 1 + 50_000 // len(steps)):
        piece = slice(first, first + size)
        temperatures = start + amplitudes @ history.shapes[:, piece]
        highest[piece], dose[piece] = temperatures.max(axis=0), cem43(steps, temperatures)
        np.maximum(peaks, temperatures.max(axis=1), out=peaks)
    return highest, dose, peaks


def _warning(steps: np.ndarray, peaks: np.ndarray) -> str:
    if peaks.max() <= _BOILING:
        return ""
    after = int(np.argmax(peaks > _BOILING))
    when = np.interp(_BOILING, peaks[after - 1 : after + 1], steps[after - 1 : after + 1])
    return (
        f"The temperature passes 100 °C after {pretty(when, 's')}, and reaches {peaks.max():.0f} °C. Tissue would "
        "boil, and its properties are held fixed here, so what follows is not physical. Lower the power or the time."
    )
