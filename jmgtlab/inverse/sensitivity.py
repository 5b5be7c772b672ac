"""`sensitivity`: how one reading of a steady wave changes with the medium everywhere, with τ and with the drive."""

from collections.abc import Sequence
from itertools import count
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.printing import units_of
from jmgtlab.errors import CaseError
from jmgtlab.inverse.tones import as_steady, steady_case
from jmgtlab.results.findings import Kind, as_attrs, findings_of
from jmgtlab.results.integrals import Quadrature
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.solver.process_state import warn
from jmgtlab.solver.progress import Progress, progress_reporter
from jmgtlab.syntax.units import shown_unit

if TYPE_CHECKING:
    from jmgtlab.solver.steady.adjoint import Adjoint
    from jmgtlab.solver.steady.balance import Balance

# Each property's symbol and unit.
PROPERTIES = {
    "c": ("c", "m/s"),
    "rho": ("ρ", "kg/m^3"),
    "attenuation": ("the attenuation", "Np/m"),
    "k": ("k", "1/Pa"),
    "B_over_A": ("B/A", "1"),
}
_QUANTITIES = {"amplitude": "Pa", "phase": "rad"}
# A reading under this share of its harmonic's peak has no phase, and its amplitude has a kink.
_SILENT = 1e-9
# A map is infinite at a point, so its colours end at this quantile of its size.
_SHOWN = 0.995


def sensitivity(
    case: Case,
    *,
    probe: int | Sequence[float | str] | None = None,
    receiver: int | None = None,
    harmonic: int = 1,
    of: str = "amplitude",
    progress: Progress = None,
) -> xr.Dataset:
    """Find how one harmonic at a probe or a receiver changes with the medium everywhere, with τ and with the drive.

    One adjoint solve of the steady scheme gives all the derivatives, with the coupling between the harmonics.
    Each derivative holds the case's other stated values, so a tissue keeps its B/A and its attenuation as c changes.

    Parameters
    ----------
    case : Case
        A case with a steady tone. It is solved by the steady scheme, whichever scheme it states.
    probe : int or sequence, optional
        The number of one of the case's probes, counted from 0, or a point. The default is the first probe, or the
        first receiver if the case has no probe.
    receiver : int, optional
        A place along a result's dimension `receiver`, counted from 0, to read in place of a probe.
    harmonic : int, default 1
        The multiple of the source's frequency that is read.
    of : {"amplitude", "phase"}, default "amplitude"
        What is read. The phase is φ in sin(nωt + φ).
    progress : bool or callable, optional
        Whether to show a bar, or a function to call before each linear solve, as for `solve`.

    Returns
    -------
    xarray.Dataset
        The fields `c`, `rho`, `attenuation`, `k` and `B_over_A` give the reading's change for a unit change of that
        property in a unit volume. So a small change δc(x) changes it by ``slopes.jmgt.integrate(slopes.c * δc)``.
        `tau` is its derivative by τ, and `weight` and `phase` are those by each element's weight and phase, over
        `element`. `amplitude` is the harmonic's own amplitude there.

    Raises
    ------
    CaseError
        If the case is no steady tone, if it has no such probe or receiver, or if the harmonic is zero there.

    Examples
    --------
    A plane wave's amplitude falls as exp(−αx). So at 3 mm, 100 kPa fall by 300 Pa for each Np/m.

    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa"},
    ...                numerics={"q": 5, "h": "0.5 mm", "scheme": "steady"})
    >>> slopes = jl.sensitivity(case, probe=["3 mm"])
    >>> round(float(slopes.jmgt.integrate("attenuation")), -1)
    -300.0
    """
    case = as_steady(case, "jl.sensitivity")
    if of not in _QUANTITIES:
        raise CaseError(f'of: must be "amplitude" or "phase", and is {of!r}.')
    if not _is_a_number(harmonic) or harmonic < 1:
        raise CaseError(f"harmonic: must be a whole number from 1 up, and is {harmonic!r}.")
    case, kind, row = _with_sensor(case, probe, receiver)
    case = case.replace(harmonics=max(case.record.harmonics, int(harmonic)))
    with units_of(case):
        slopes = _solved(steady_case(case, "jl.sensitivity", progress), kind, row, int(harmonic), of, progress)
    for finding in findings_of(slopes):
        warn(str(finding))
    return slopes


def _is_a_number(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _with_sensor(case: Case, probe: int | Sequence[float | str] | None, receiver: int | None) -> tuple[Case, str, int]:
    """Return the case with the point that is asked for among its probes, and the sensor's kind and number."""
    if probe is not None and receiver is not None:
        raise CaseError("Give either a probe or a receiver, and not both.")
    if probe is None and (receiver is not None or (case.receivers and not case.record.probes)):
        if not _is_a_number(receiver or 0):
            raise CaseError(f"receiver: must be a whole number, and is {receiver!r}. State its face in the case.")
        return case, "receiver", receiver or 0
    if probe is None or _is_a_number(probe):
        return case, "probe", int(probe or 0)  # type: ignore[arg-type]
    point = case.replace(probes=[probe]).record.probes
    return case.replace(probes=[*case.record.probes, *point]), "probe", len(case.record.probes)


def _solved(case: Case, kind: str, row: int, number: int, of: str, progress: Progress) -> xr.Dataset:
    from jmgtlab.inverse.readings import Readings, sensor_count
    from jmgtlab.solver.run_to_end import prepared
    from jmgtlab.solver.steady.adjoint import Adjoint, widened
    from jmgtlab.solver.steady.run import balanced

    with prepared(case.replace(snapshots=0, heat_source=False, velocity=False)) as problem:
        if not 0 <= row < (sensors := sensor_count(problem, kind)):
            mend = f"They count from 0 to {sensors - 1}" if sensors else 'Give a point, such as probe=["20 mm", 0]'
            raise CaseError(f"{kind}: the case has no {kind} {row}. {mend}.")
        balance = balanced(problem, progress)
        readings, wave = Readings(balance, kind, np.array([row])), balance.wave
        reading = readings.of(number).item() if number <= len(wave.fields) else 0j
        if not abs(reading) > _SILENT * wave.peaks()[:number][-1]:
            mend = "Give the medium a k or a B_over_A" if number > 1 and derived.is_linear(case) else "Move it"
            raise CaseError(f"Harmonic {number} is zero at this {kind}, so its {of} has no derivative. {mend}.")
        # Re(u e^(−iθ)) is |u| sin(θ + φ), so φ falls as u's angle grows.
        factor = (abs(reading) if of == "amplitude" else 1j) / reading
        with progress_reporter(progress, 0, None, " solves") as report:
            solves = count(1)
            wide = widened(balance, number, lambda: report(next(solves)))
            adjoint = Adjoint(wide, {number: Readings(wide, kind, np.array([row])).load(number, np.array([factor]))})
        direct = {source: factor * each[0] for (source, own), each in readings.missed.items() if own == number}
        slopes = _dataset(balance, adjoint, direct, number, _QUANTITIES[of])
    amplitude = xr.Variable((), abs(reading), {"units": shown_unit("Pa"), "long_name": f"harmonic {number}"})
    return slopes.assign(amplitude=amplitude).assign_attrs({"harmonic": number, "sensitivity_of": of, kind: row})


def _dataset(
    balance: "Balance", adjoint: "Adjoint", direct: dict[int, np.ndarray], number: int, unit: str
) -> xr.Dataset:
    """Return the derivatives. `direct` has what each source's elements add to the reading beside the field."""
    from jmgtlab.recording.storing import storing_of
    from jmgtlab.solver.steady.derivatives import Derivatives, by_drive

    def derivative(dims: tuple[str, ...], values: object, by: str, per: str, **attrs: object) -> xr.Variable:
        units = shown_unit(f"{unit}/{per}" if per else unit)
        return xr.Variable(dims, values, {"units": units, "long_name": f"change with {by}", **attrs})

    problem, by_source = balance.problem, {(source, number): each.sum() for source, each in direct.items()}
    maps, by_tau = Derivatives(adjoint, direct=by_source).maps_and_tau()
    slopes, dims = medium_of(balance), storing_of(problem).dims
    quadrature = Quadrature(slopes, StoredMesh(slopes))
    volume = ("m", "m^2", "m^3")[problem.domain.dimension + problem.domain.axisymmetric - 1]
    for name, (symbol, per) in PROPERTIES.items():
        # A linear wave's fundamental does not change with k, to first order.
        values = maps[name] if name in maps else np.zeros_like(maps["c"])
        values = quadrature.with_the_layer_gathered(values)
        shown = float(np.quantile(np.abs(values.ravel()[:: 1 + values.size // 100_000]), _SHOWN))
        per = volume if per == "1" else f"({per})/{volume}"
        slopes[name] = derivative(dims, values, symbol, per, shown_limit=shown, jumps_at_interfaces=1)
    slopes["tau"] = derivative((), by_tau, "τ", "s")
    sources, by_weight, by_phase = by_drive(adjoint, direct if number == 1 else {})
    slopes["weight"] = derivative(("element",), by_weight, "the weight", "")
    slopes["phase"] = derivative(("element",), by_phase, "the phase", "rad")
    return slopes.assign_coords(element=1 + np.arange(len(sources)), element_source=("element", sources))


def medium_of(balance: "Balance") -> xr.Dataset:
    """Return a result with no sound, which has the cells, the medium and the warnings of the balance's own."""
    from jmgtlab.solver.steady.run import dataset_of

    run = dataset_of(balance, {})
    told = [finding for finding in findings_of(run) if finding.kind != Kind.COARSE_RESULT]
    kept = run[[name for name in ("region", "sound_speed", "density", "on_source") if name in run]]
    places = {name: run[name] for name in ("x", "y", "z", "layer_depth") if name in run.coords}
    return kept.assign_coords(places).assign_attrs(as_attrs(told))
