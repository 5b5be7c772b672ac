"""Aberration correction by time reversal: each element listens to a point source at the focus.

By reciprocity, the mean pressure on an element's face is what that element would send to the focus. A tone is corrected
by the opposite phase. A burst is corrected by delays, since it may be shorter than the tissue makes an element late.
"""

import shutil
from pathlib import Path

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import built
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import Surface, surface_of
from jmgtlab.errors import BlowUpError, Interrupted, NoSteadyState
from jmgtlab.fem.parallel import WORLD
from jmgtlab.fem.sources.emitters import emitters_of
from jmgtlab.results.acoustics.phasors import phasors_at
from jmgtlab.solver.accuracy import boundary
from jmgtlab.solver.accuracy.first_guess import first_guess
from jmgtlab.solver.checkpoint import folder_of
from jmgtlab.solver.process_state import warnings_kept_quiet
from jmgtlab.solver.progress import Progress
from jmgtlab.solver.run_to_end import prepared, run_to_end
from jmgtlab.solver.stand_in import steady_stand_in
from jmgtlab.system.files import PathLike, check_writable

# An element's face is sampled this densely. A burst takes fewer points, since each of them is a probe.
_POINTS_PER_WAVELENGTH, _PROBES_PER_WAVELENGTH = 6, 3
_RAMP_CYCLES, _SETTLING_CYCLES = 2, 8
# The straight path's travel time is multiplied by this, to allow for slower tissue and the first echoes.
_DETOUR = 1.3


def corrected(case: Case, progress: Progress = False, output: PathLike | None = None) -> Case:
    """Return the case with each `correction` replaced by what it finds. A bad `output` is refused first."""
    target = None if output is None else WORLD.agreed(lambda: check_writable(output))
    # Ranks write a result in parts, since each would otherwise hold it whole.
    scratch = folder_of(target) / "listening" / "run.nc" if target and WORLD.size > 1 else None
    arrivals = {i: _arrivals(case, i, progress, scratch) for i, source in enumerate(case.sources) if source.correction}
    changes: dict[str, object] = {}
    for index, own in arrivals.items():
        source, omega = case.sources[index], 2 * np.pi * (case.sources[index].frequency or 0.0)
        phases = np.array(source.phases or np.zeros(len(own)))
        if source.cycles is None:
            phases = phases + omega * own
        else:
            latest = max(arrivals[other].max() for other in derived.aimed_together(case, index) if other in arrivals)
            changes[f"sources.{index}.delays"] = np.round(np.array(source.delays or 0.0) + (latest - own), 13)
        changes[f"sources.{index}.phases"] = np.round(np.angle(np.exp(1j * phases)), 6)
        changes[f"sources.{index}.correction"] = None
    return case.replace(**changes) if changes else case


def _arrivals(case: Case, index: int, progress: Progress, scratch: Path | None) -> np.ndarray:
    """Return when each element's wave reaches the focus, uncorrected, in seconds and of shape (element,).

    A tone's arrival is known only within a period.
    """
    source = case.sources[index]
    assert source.frequency is not None
    wavelength = derived.materials(case)[0].c / source.frequency
    density = _POINTS_PER_WAVELENGTH if source.cycles is None else _PROBES_PER_WAVELENGTH
    surface = surface_of(source, shape := built(case.geometry), wavelength / density)
    points = shape.clip(surface.points)
    listening = _listening(case, source, points, wavelength)
    if source.cycles is None and (phasors := _steady_phasors(listening, points, progress)) is not None:
        travel = _tones_travel_times(phasors, source, surface)
    else:
        travel = _stepped_travel_times(listening, source, surface, points, progress, scratch)
    return _geometric_delays(listening, case, index) + travel


def _steady_phasors(listening: Case, points: np.ndarray, progress: Progress) -> np.ndarray | None:
    """Return the steady wave's phasors (point,), or None if a case that steps in time had better listen so too."""
    from jmgtlab.solver.steady.run import balanced

    # Between walls, a run from rest may be far from its steady state.
    stand_in = None if derived.is_closed(listening) else steady_stand_in(listening)
    if not (stand_in or listening.numerics.is_steady):
        return None
    try:
        with prepared(stand_in or listening) as problem:
            # A phasor's angle is the φ in sin(ωt + φ).
            return 1j * balanced(problem, progress).wave.at(points)[0].conj()
    except NoSteadyState:
        if stand_in is None:
            raise
    return None


def _stepped_travel_times(
    listening: Case, source: Source, surface: Surface, points: np.ndarray, progress: Progress, scratch: Path | None
) -> np.ndarray:
    """Return the time (element,) that the wave of a run in time takes to each element."""
    try:
        with warnings_kept_quiet():
            run = run_to_end(listening, scratch, progress, None, np.inf)
    except (BlowUpError, Interrupted) as stop:
        stop.partial = None
        reason = str(stop).partition(" What was computed")[0]
        stop.args = (f"The run from the focus, for the correction, did not end. {reason}",)
        raise
    if source.cycles is None:
        travel = _tones_travel_times(WORLD.agreed(lambda: phasors_at(run, points).values), source, surface)
    else:
        travel = WORLD.agreed(lambda: _bursts_travel_times(run, listening.sources[0], surface))
    if scratch and WORLD.is_root:
        shutil.rmtree(scratch.parent, ignore_errors=True)
    return travel


def _by_element(surface: Surface, values: np.ndarray) -> np.ndarray:
    """Return the integral of `values` (..., point) over each element's face, of shape (element, ...)."""
    sums = np.zeros((surface.elements.max() + 1, *values.shape[:-1]), values.dtype)
    np.add.at(sums, surface.elements, (values * surface.areas).T)
    return sums


def _tones_travel_times(phasors: np.ndarray, tone: Source, surface: Surface) -> np.ndarray:
    """Return each element's lag within a period, of shape (element,), from the phasors (point,) on the faces."""
    assert tone.frequency is not None
    return -np.angle(_by_element(surface, phasors)) / (2 * np.pi * tone.frequency)


def _bursts_travel_times(run: xr.Dataset, burst: Source, surface: Surface) -> np.ndarray:
    """Return the lag at which each element's signal matches the burst best, of shape (element,).

    Each lag is moved to the nearest time of equal phase.
    """
    from scipy.signal import correlate, hilbert

    assert burst.frequency is not None
    times, heard = run["step_time"].values, _by_element(surface, run["probe_u"].values.astype(float))
    matches = hilbert(correlate(heard, burst.modulation()(times)[None]))[:, len(times) - 1 :]
    best = np.abs(matches).argmax(axis=1)
    at_best = matches[np.arange(len(best)), best]
    # A point's wave leads or lags its signal by one phase everywhere.
    return times[best] - np.angle(at_best / at_best.sum()) / (2 * np.pi * burst.frequency)


def _listening(case: Case, source: Source, points: np.ndarray, wavelength: float) -> Case:
    """Return the case of a linear wave sent from the focus.

    It is on the case's own grid or, with an accuracy, on the first grid that a search tries.
    """
    assert source.focus is not None and source.frequency is not None
    farthest = np.linalg.norm(points - source.focus, axis=1).max()
    t_end = (_DETOUR * farthest / wavelength + _RAMP_CYCLES + _SETTLING_CYCLES) / source.frequency
    signal: dict[str, object] = {"frequency": source.frequency, "ramp_cycles": _RAMP_CYCLES}
    record: dict[str, object] = {"snapshots": 0, "heat_source": False}
    if source.cycles is None:
        t_end, record["harmonics"] = max(t_end, case.numerics.t_end or 0.0), 1
    else:
        cycles, record["probes"] = min(source.cycles, _SETTLING_CYCLES), points
        signal |= {"cycles": cycles, "ramp_cycles": min(_RAMP_CYCLES, cycles / 2)}
    tables = case.model_dump(exclude_none=True)
    tables["geometry"].pop("around_beam", None)
    tables["medium"]["k_scale"] = 0
    if (steps := tables["numerics"].pop("steps", None)) and not case.numerics.is_steady:
        tables["numerics"]["dt"] = case.numerics.end / steps
    tables["numerics"]["t_end"] = t_end
    tables["sources"] = [signal | {"position": source.focus, "pressure": 1.0, "distance": wavelength}]
    listening = Case(**tables | {"record": record} | dict.fromkeys(("initial", "forcing", "exact", "receivers")))
    if listening.numerics.accuracy is None:
        return listening
    guess = first_guess(listening).replace(t_end=t_end)
    layer = None if case.numerics.is_steady else boundary.first_layer(listening, guess)
    return layer.on(guess) if layer else guess


def _geometric_delays(listening: Case, case: Case, index: int) -> np.ndarray:
    """Return the delays in seconds that aim a source's elements without any correction, of shape (element,)."""
    together = derived.aimed_together(case, index)
    aimed = [case.sources[each].model_dump(exclude_none=True, exclude={"correction", "delays"}) for each in together]
    with WORLD.all_or_none(), prepared(listening.replace(sources=aimed, probes=())) as problem:
        return emitters_of(problem)[together.index(index)].delays[:, 0]
