"""`heat`: the temperature, the thermal dose and the lesion from a result. DOLFINx loads only when it is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from jmgtlab.errors import CaseError, JmgtlabWarning
from jmgtlab.results.acoustics.timing import while_on
from jmgtlab.results.findings import as_attrs
from jmgtlab.results.layout import AXES, variable
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import as_list
from jmgtlab.syntax.text import fold
from jmgtlab.syntax.units import pretty, to_si
from jmgtlab.thermal.body import Body
from jmgtlab.thermal.course import Course, Outcome, course_of, outcome
from jmgtlab.thermal.dose import lesion
from jmgtlab.thermal.exposures import read_exposures, unfinished_drives
from jmgtlab.thermal.properties import ThermalMedia, borrowed_values, celsius, stated_in_si, thermal_media
from jmgtlab.version import FORMAT_VERSION

type Entries = dict[str, tuple[tuple[str, ...], np.ndarray | float]]
# A thermal value: one for all, or a mapping by region number or tissue. None leaves the default.
type ByRegion = float | str | Mapping[int | str, float | str] | None

_ASSUMPTIONS = (
    "Pennes's equation, with the boundary {}.{} Thermal and acoustic properties and the perfusion are held fixed as "
    "the tissue heats; there is no boiling, cavitation or flow, not even in water. The dose includes all the cooling. "
    "Pulses are averaged, unless their rate is given and they are long enough to show. "
    "For research, not for treatment planning."
)
_BOUNDARIES = {"insulated": "insulated", "fixed": "fixed at its starting temperature"}
_MIRRORED = " No heat crosses the {} of symmetry at {}, and the lesion and the power are those of the whole body."


class _Unasked(int):
    """A default, which can be told from the same count when it is asked for."""


_SNAPSHOTS = _Unasked(11)


def heat(
    dataset: xr.Dataset,
    *,
    on: float | str | None = None,
    off: float | str = 0,
    duty_cycle: float | str | None = None,
    repetition: float | str | None = None,
    pulse_length: float | str | None = None,
    trains: Mapping[str, float | str] | Sequence[Mapping[str, float | str]] | None = None,
    repeat: int = 1,
    exposures: Sequence[Mapping[str, object]] | None = None,
    specific_heat: ByRegion = None,
    conductivity: ByRegion = None,
    perfusion: ByRegion = None,
    absorbed_fraction: ByRegion = None,
    baseline: float | str = "37 °C",
    start: ByRegion = None,
    boundary: str = "insulated",
    lesion_dose: float | str = "240 min",
    snapshots: int | Sequence[float | str] | np.ndarray = _SNAPSHOTS,
) -> xr.Dataset:
    """Compute the temperature, the thermal dose and the lesion that a result's `heat_source` gives.

    It solves Pennes's equation for heat in perfused tissue, with all properties held fixed as the tissue heats. The
    dose, CEM43, is the number of minutes at 43 °C that would do the same harm. This is for research, not for treatment
    planning.

    Each of `specific_heat`, `conductivity`, `perfusion`, `absorbed_fraction` and `start` is one value for all, or a
    mapping by region number or tissue, such as ``{"fat": 0.8, 2: 0.5}``.

    Parameters
    ----------
    dataset : xarray.Dataset
        A result of `solve` that holds `heat_source`.
    on : float or str
        How long the sound heats, in s. It is needed unless every exposure gives its own.
    off : float or str, optional
        How long the sound then pauses, in s. The default is 0. The dose always includes the cooling after the end.
    duty_cycle : float or str, optional
        The share of `on` for which the source sounds, such as 0.1 or "10 %". By default it is always on. This argument
        and the next three mean the same as in ``Dataset.jmgt.summary``.
    repetition : float or str, optional
        The rate of the pulses in Hz, or their interval with its unit. If it is left out, the pulses heat by their mean
        power.
    pulse_length : float or str, optional
        How long each pulse lasts, in s. By default it follows from the two above, or is that of the run's own pulse.
    trains : mapping or sequence of mappings, optional
        Groups of pulses that repeat, listed from the shortest to the longest, such as
        ``{"length": "300 ms", "repetition": "0.5 Hz"}``. By default there are none.
    repeat : int, optional
        How many times the exposures run. By default they run once.
    exposures : sequence of mappings, optional
        Exposures that follow each other. Each may have any of the six keys from `on` to `trains`, and a `result` if it
        uses another beam. By default there is one, which the arguments above describe.
    specific_heat : float, str or mapping, optional
        The specific heat in J/kg/K. By default it is the tissue's, and it is needed where there is no tissue.
    conductivity : float, str or mapping, optional
        The thermal conductivity in W/m/K. By default it is the tissue's, and it is needed where there is no tissue.
    perfusion : float, str or mapping, optional
        The blood flow in 1/s, or with a unit, such as "860 ml/min/kg" or "15 kg/m^3/s". By default it is the tissue's,
        or 0.
    absorbed_fraction : float, str or mapping, optional
        The share of the wave's loss that becomes heat. The rest is scattered, and the default is 1.
    baseline : float or str, optional
        The blood's temperature, in °C. The default is 37 °C.
    start : float, str or mapping, optional
        The temperature at the start, in °C. The default is the baseline.
    boundary : {"insulated", "fixed"}, optional
        Whether the boundary lets no heat through, which is the default, or keeps its starting temperature.
    lesion_dose : float or str, optional
        The dose that kills tissue. A bare number is in minutes, and the default is 240 min.
    snapshots : int or sequence, optional
        The number of snapshots, or a list of their times in s. If you give a number, one more is taken at the end of
        the hottest exposure. The default is 11, and fewer on a large grid.

    Returns
    -------
    xarray.Dataset
        A result that you can save, sample and plot like any other. Its fields are `temperature` over `time` and
        `temperature_max`, in °C, and `cem43` in minutes. `peak_temperature` and any `probe_temperature` run over
        `step_time`. `lesion_volume`, `lesion_length`, `lesion_width`, `lesion_x` and `absorbed_power` are single
        numbers in SI units. On a mesh its cells may differ from the acoustic result's.

    Raises
    ------
    ResultError
        If `dataset` is not one run with a heat source, or the timing of the pulses does not add up.
    CaseError
        If another argument is missing or out of range.

    Examples
    --------
    A plane wave of 1 MPa warms liver by about one degree in a second.

    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"tissue": "liver", "k": 0},
    ...                source={"frequency": "1 MHz", "pressure": "1 MPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"}, record={"heat_source": True})
    >>> hot = jl.heat(jl.solve(case), on="1 s")
    >>> round(float(hot["peak_temperature"].max()))
    38
    """
    timing = {"duty_cycle": duty_cycle, "repetition": repetition, "pulse_length": pulse_length, "trains": trains}
    results, schedule = read_exposures({"result": dataset, "on": on, "off": off} | timing, exposures, repeat)
    if (boundary := fold(boundary)) not in _BOUNDARIES:
        raise CaseError(f'boundary: must be "insulated" or "fixed", and is {boundary}.')
    blood, lethal = celsius("baseline", baseline), _minutes(lesion_dose)
    body = _body_of(dataset, is_held=boundary == "fixed")
    mesh, case = body.mesh, dataset.jmgt.case
    if snapshots is _SNAPSHOTS:
        snapshots = min(snapshots, body.most_snapshots_unasked)
    times = _snapshot_times(snapshots, schedule.duration)
    stated = {"specific_heat": specific_heat, "conductivity": conductivity, "perfusion": perfusion}
    stated |= {"absorbed_fraction": absorbed_fraction, "start": start}
    media = body.blended(thermal_media(case, body.present, stated, blood))
    sources = [_absorbed(each, body, media) for each in results]

    from jmgtlab.solver.process_state import solver_threads, warn

    with solver_threads():
        course = course_of(body, media, sources, blood, schedule)
        reached = outcome(course.history)
    switches = course.history.switches[:-1]
    if np.ndim(snapshots) == 0 and len(times):
        hottest = switches[np.abs(switches - reached.steps[reached.peaks.argmax()]).argmin()]
        times = np.union1d(times[~np.isclose(times, hottest)], [hottest])
    findings = [*borrowed_values(case, body.present, stated), *course.findings, *reached.findings]
    findings += unfinished_drives(results)
    hot = course.conductor.labels().assign_attrs(
        format_version=FORMAT_VERSION,
        case=case.to_toml(),
        versions=dataset.attrs.get("versions", ""),
        axisymmetric=int(mesh.axisymmetric),
        complete=1,
        switch_times=switches,
        duty_cycles=np.array([phase.duty_cycle for phase in course.phases], dtype=float),
        lesion_dose=lethal,
        assumptions=_assumptions(boundary, mesh.mirror_planes),
        **as_attrs(findings),
    )
    powers = [course.conductor.power(source) * 2 ** len(mesh.mirrors) for source in sources]
    entries = _entries(course, reached, StoredMesh(hot), times, lethal)
    entries["absorbed_power"] = (), max(each.timing.duty_cycle * powers[each.source] for each in schedule.exposures)
    dimension = mesh.dimension + mesh.axisymmetric
    hot = hot.assign({name: variable(name, *each, dimension) for name, each in entries.items()})
    for name in ("temperature", "temperature_max"):
        hot[name].attrs["baseline"] = blood
    if np.ptp(media.start[body.present]):
        # It keeps the jumps of the start, and a polynomial through one would ring.
        hot["temperature_max"].attrs["jumps_at_interfaces"] = 1
    for finding in findings:
        warn(str(finding), JmgtlabWarning)
    return hot


def _absorbed(result: xr.Dataset, body: Body, media: ThermalMedia) -> np.ndarray:
    """Return the power density that heats while the source sounds, at the body's nodes."""
    source = body.heat_source(result)
    shares = while_on(result.jmgt.case) * media.absorbed_fraction
    return source * shares.astype(source.dtype)[body.blends]


def _assumptions(boundary: str, mirrors: dict[int, float]) -> str:
    planes = " and ".join(f"{AXES[axis]} = {pretty(place, 'm')}" for axis, place in mirrors.items())
    mirrored = _MIRRORED.format("planes" if len(mirrors) > 1 else "plane", planes) if mirrors else ""
    return _ASSUMPTIONS.format(_BOUNDARIES[boundary], mirrored)


def _entries(course: Course, reached: Outcome, mesh: StoredMesh, times: np.ndarray, lethal: float) -> Entries:
    """Return the variables of the thermal result by name, each as its dimensions and its values."""
    conductor, history = course.conductor, course.history
    unknowns = conductor.unknowns[mesh.cells]
    entries: Entries = {
        "temperature": (("time", *conductor.dims), conductor.stored(history.at(times)(slice(None)))),
        "temperature_max": (conductor.dims, conductor.stored(reached.highest)),
        "cem43": (conductor.dims, conductor.stored(reached.dose, is_dose=True)),
        "peak_temperature": (("step_time",), reached.peaks),
        "time": (("time",), times),
        "step_time": (("step_time",), reached.steps),
    }
    entries |= {name: ((), size) for name, size in lesion(mesh, reached.dose[unknowns], lethal).items()}
    if mesh.case and mesh.case.record.probes:
        weights, columns = mesh.sampler(np.array(mesh.case.record.probes))[0]
        around = history.at(reached.steps)(unknowns.ravel()[columns.ravel()])
        entries["probe_temperature"] = ("step_time", "probe"), np.vecdot(around.reshape(-1, *weights.shape), weights)
    return entries


def _minutes(dose: float | str) -> float:
    timed = hasattr(dose, "units") or (isinstance(dose, str) and dose.strip()[-1:].isalpha())
    minutes = stated_in_si("lesion_dose", dose, "s") / 60 if timed else stated_in_si("lesion_dose", dose, "")
    if minutes <= 0:
        raise CaseError(f'lesion_dose: must be positive, such as "240 min", and is {dose}.')
    return minutes


def _snapshot_times(snapshots: RawValue, end: float) -> np.ndarray:
    try:
        if np.ndim(snapshots) == 0 and snapshots in range(1001):
            return np.linspace(end, 0, int(snapshots))[::-1]
        times = np.unique([to_si(time, "s") for time in as_list(snapshots)])
        if np.ndim(snapshots) == 1 and (times >= 0).all() and (times <= end * (1 + 1e-12)).all():
            return times
    except ValueError:
        pass
    raise CaseError(f"snapshots: give a count up to 1000, or a list of times from 0 to {pretty(end, 's')}.")


def _body_of(result: xr.Dataset, is_held: bool) -> Body:
    """Return the result's domain as a mesh's or a grid's `Body`. Either kind loads DOLFINx.

    `is_held` says that the boundary keeps its starting temperature.
    """
    if not (mesh := StoredMesh(result)).is_grid:
        from jmgtlab.thermal.mesh.body import MeshBody

        return MeshBody(result, mesh, is_held)
    from jmgtlab.thermal.grid.body import GridBody

    return GridBody(result, mesh, is_held)
