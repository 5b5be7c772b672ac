"""`fit`: least-squares estimates of a case's keys from measurements. The solver loads only when it is called."""

import math
import warnings
from collections.abc import Mapping, Sequence
from itertools import count
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jmgtlab.case import derived
from jmgtlab.case.model import Case, require_case
from jmgtlab.case.printing import units_of
from jmgtlab.errors import CaseError, JmgtlabError, JmgtlabWarning
from jmgtlab.fitting import report
from jmgtlab.fitting.hydrophone import face_of
from jmgtlab.fitting.search import Search
from jmgtlab.fitting.stand_in import SteadyTrials, anchored
from jmgtlab.fitting.targets import Target, targets_of
from jmgtlab.fitting.trials import Trials, last_time, recording
from jmgtlab.fitting.uncertainty import uncertainty
from jmgtlab.fitting.unknowns import unknowns_of, with_exponents_stated
from jmgtlab.solver.progress import Progress, progress_reporter
from jmgtlab.studies.jobs import Job, as_stored
from jmgtlab.studies.runner import Outcome, run_jobs
from jmgtlab.syntax.units import pretty, to_si
from jmgtlab.system.files import PathLike
from jmgtlab.version import FORMAT_VERSION

if TYPE_CHECKING:
    from distributed import Client

# Runs quicker than this are over before other processes have started.
_QUICK_SECONDS = 0.25


def fit(
    case: Case,
    measured: xr.DataArray | PathLike | Sequence[xr.DataArray | PathLike],
    vary: Mapping[str, Sequence[float | str]],
    *,
    noise: ArrayLike | None = None,
    hydrophone: float | str | Mapping[str, object] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    cache: bool | PathLike = True,
    progress: Progress = None,
) -> xr.Dataset:
    """Vary keys of a case within their bounds until it matches measurements.

    Trial runs first sample the range between the bounds, and a least-squares search then starts from the best of them.
    If the data are scans of a steady tone, the steady scheme makes most of the runs, provided that it is quicker. The
    standard errors assume that the case describes the experiment.

    Parameters
    ----------
    case : Case
        The case that describes the experiment.
    measured : xarray.DataArray, path or list of these
        Traces or scans: arrays like ``ds.probe_u`` or ``ds.jmgt.sample(...)``, or files that `read_measurement` reads.
        An array is in SI units unless it has a `units` attribute. A trace with no position is at the case's probes.
        Arrays like ``ds.received`` or ``ds.received_harmonics`` are compared with the case's receivers.
    vary : mapping
        The lower and upper bound of each key, in SI units or with a unit, as in ``{"tau": (0, "100 ns")}``. You may
        also vary "scale", which multiplies the computed values, and "delay", which is how late the measured traces are.
        Neither needs a new run.
    noise : float, str, array or list of these, optional
        The data's standard deviation, in their SI unit. A list has one value for each measurement. By default it is
        estimated from the residuals.
    hydrophone : float, str or mapping, optional
        The diameter of the hydrophone, in m or with a unit. The model is then the mean pressure on a disc of that size
        at each measured point, which faces the first source. For another shape or aim, give the keys of a receiver's
        `transducer` without its position. By default the hydrophone is a point.
    client : distributed.Client, optional
        A Dask cluster on which to solve. By default the runs are solved on this machine.
    workers : int, optional
        How many local processes solve the runs. By default this is chosen from the cores and the time of a run.
    cache : bool or path, optional
        The folder in which finished runs are kept. True, the default, means the user's cache, and False keeps none.
    progress : bool or callable, optional
        Whether to show a bar, or a function to call as runs finish, as for `sweep`. By default a bar is shown on a
        terminal and in Jupyter.

    Returns
    -------
    xarray.Dataset
        The fit. Each `key` has a `value`, a `standard_error`, a `numerical_error`, and the bounds `lower` and `upper`,
        all in that key's `unit`. Its `status` is "determined", "undetermined" or "on a bound". `correlation` runs over
        (key, other_key). `measured`, `fitted` and `residual` are shaped like the data, with ``_1``, ``_2`` added to the
        names for further measurements. The attribute `misfit` is the residual's norm divided by the data's.
        ``.jmgt.case`` is the fitted case.

    Raises
    ------
    CaseError
        If the measurements, the bounds or the noise cannot be used with this case.
    JmgtlabError
        If no trial run within the bounds succeeds.

    Examples
    --------
    A scan finds 80 kPa all along a plane wave that the case drives at 100 kPa.

    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"})
    >>> scan = xr.DataArray([81e3, 79e3, 80e3], {"x": ("point", [1e-3, 2e-3, 3e-3])}, "point", "harmonics")
    >>> round(jl.fit(case, scan, vary={"scale": (0.5, 2)}, cache=False)["value"].item(), 2)
    0.8
    """
    require_case(case)
    targets = targets_of(measured, case)
    unknowns = unknowns_of(case, vary, any(target.is_trace for target in targets))
    roles = {each.role: each for each in unknowns}
    if any(target.unit == "V" for target in targets) and "scale" not in roles:
        raise CaseError('measured: is in volts. Read it with a sensitivity, or vary "scale", which is then in V/Pa.')
    weights = _weights(targets, noise)
    face = None if hydrophone is None else face_of(hydrophone, case)
    if face and any(target.name == "intensity" for target in targets):
        raise CaseError("hydrophone: a face reads a pressure, and no intensity. Fit the steady_rms that it came from.")
    # The fitted delay of a lone source stands for all of it.
    delays_source = "delay" in roles and len(case.sources) == 1
    case = with_exponents_stated(case.replace(delay=0) if delays_source else case, unknowns)
    delays = (roles["delay"].low, roles["delay"].high) if "delay" in roles else (0.0, 0.0)

    from jmgtlab.fitting.numerics import fixed_numerics, stand_in_for
    from jmgtlab.solver.stand_in import rough_seconds

    base, seconds = fixed_numerics(recording(case, targets, *delays), unknowns, progress)
    steady = stand_in_for(base, targets, unknowns, seconds)
    with progress_reporter(progress, 0, None, "run") as advance:
        done = count(1)

        def run(jobs: list[Job]) -> list[Outcome]:
            stands_in = jobs[0].case.numerics.scheme != base.numerics.scheme
            is_quick = (rough_seconds(jobs[0].case) if stands_in else seconds) < _QUICK_SECONDS
            outcomes = run_jobs(
                jobs, client, 1 if len(jobs) == 1 else workers or (1 if is_quick else None), cache, False
            )
            for _ in jobs:
                advance(next(done))
            return outcomes

        trials = Trials(base, targets, unknowns, run, face)
        search, place = _searched(trials, steady, weights, noise is None)
        model, residual, serial = search.trials.modelled(place), search.residual(place), search.correlation(place)
        assert model is not None
        weighted = search.by_target(np.concatenate(search.weights) * model)
        jacobian = search.jacobian(place, central=True)
        found = uncertainty(place, jacobian, targets, search.by_target(residual), weighted, noise is not None)
        for index in found.suspects(place):
            if (rival := search.rival(place, index, serial)) is not None:
                found = found.given(rival - place, index)
        shift = found.response @ _solver_error(trials, place, search.weights, residual)

    with units_of(case):
        result = report.estimates(unknowns, place, found, shift)
        for index, (target, part) in enumerate(zip(targets, search.by_target(model), strict=True)):
            result = result.merge(report.comparison(target, part, index), compat="no_conflicts")
    fitted = base.replace(**trials.changes(place), snapshots=case.record.snapshots, times=case.record.times)
    fitted = fitted.replace(heat_source=case.record.heat_source, receivers=fitted.receivers or case.receivers)
    if delays_source:
        fitted = _delayed(fitted, trials.value_of(place, "delay", 0.0))
    best_run = trials.attrs(place)
    result.attrs = {"format_version": FORMAT_VERSION, "case": as_stored(fitted), "versions": best_run["versions"]}
    runs = sum(each.count for each in {trials, search.trials})
    result.attrs |= {"misfit": Search(trials, weights).misfit(place), "runs": runs, "failed_runs": len(trials.failures)}
    told = report.warnings_of(result, serial) + best_run["warnings"].splitlines()
    told += report.repeated_delays(fitted, result) if case.numerics.is_steady else []
    if not search.converged(place):
        told.append("The search stopped before it converged. Narrow the bounds, or start from the fitted case.")
    if (needed := last_time(targets) - trials.value_of(place, "delay", 0.0)) > (1 + 1e-9) * base.numerics.end:
        with units_of(case):
            end = pretty(needed, "s")
        told.append(
            f"At the fitted delay a trace runs to {end}, beyond the run's end, where the model is "
            "only a constant. Raise t_end, or narrow the bounds of delay."
        )
    if np.isnan(shift).any():
        told.append("The check on a finer mesh failed, so the standard errors leave out the solver's own error.")
    for message in told:
        warnings.warn(message, JmgtlabWarning, stacklevel=2)
    return result.assign_attrs(warnings="\n".join(told))


def _searched(
    trials: Trials, steady: Case | None, weights: list[np.ndarray], fits_noise: bool
) -> tuple[Search, np.ndarray]:
    """Return the finished search and its best place. A `steady` case stands in for most runs, if it proves alike."""
    stand_ins = None if steady is None else SteadyTrials(trials, steady)
    search = Search(stand_ins or trials, weights)
    place = search.best()
    if fits_noise and (better := search.weights_by_noise(place)):
        search = Search(search.trials, better)
        place = search.refined(place)
    if stand_ins is None:
        return search, place
    own = anchored(search, stand_ins, place)
    return _searched(trials, None, weights, fits_noise) if own is None else (search, own)


def _delayed(case: Case, delay: float) -> Case:
    """Return the case with its lone source so much later, and a run in time as much longer. None can start early."""
    if case.numerics.is_steady:
        return case.replace(delay=delay if delay > 0 else delay % (1 / min(derived.frequencies(case))))
    if delay <= 0:
        return case
    step = case.numerics.end / (case.numerics.steps or 1)
    return case.replace(delay=delay, t_end=case.numerics.end + delay, dt=step)


def _weights(targets: list[Target], noise: ArrayLike | None) -> list[np.ndarray]:
    """Return each target's weights, the inverse of its noise. With no stated noise, each counts by its own size."""
    if noise is None:
        return [np.full(len(each.data), np.mean(each.sizes**2) ** -0.5) for each in targets]
    weights = []
    try:
        for target, stated in zip(targets, noise if isinstance(noise, list) else [noise] * len(targets), strict=True):
            spread = target.flattened(to_si(stated, target.unit) if isinstance(stated, str) else stated)
            if not (spread > 0).all():
                raise ValueError("must be positive everywhere")
            weights.append(1 / spread)
    except (ValueError, TypeError, IndexError) as error:
        raise CaseError(f"noise: give a number or an array for each measurement, in its unit ({error}).") from None
    return weights


def _solver_error(trials: Trials, place: np.ndarray, weights: list[np.ndarray], residual: np.ndarray) -> np.ndarray:
    """Return the solver's error in each residual, from one run that is finer in space and time; NaN if that fails."""
    from jmgtlab.solver.accuracy.refinement import rescaled

    case = trials.case
    ratio = 2.0 if getattr(case.geometry, "dimension", 3) == 1 else 1.35
    try:
        finer = rescaled(case, ratio)
        if case.numerics.is_steady:
            assert case.numerics.steady_tolerance is not None
            # Near a shock, the harmonics may not suffice for a smaller tolerance.
            shares = (ratio**-2, 1.0)
            changes = [{"steady_tolerance": max(share * case.numerics.steady_tolerance, 1e-8)} for share in shares]
        else:
            # Where loss limits the step, it goes as the square of the cell's size.
            changes = [{"steps": math.ceil(ratio**power * (case.numerics.steps or 1))} for power in (1.2, 2.2)]
        for change in changes:
            other = Search(trials.on(finer.replace(**change)), weights).residual(place)
            if np.isfinite(other).all():
                return (residual - other) / (1 - ratio**-2)
    except JmgtlabError:
        pass
    return np.full(len(residual), np.nan)
