"""Choosing t_end: from ever longer pilots, and then from the run itself, whose harmonics settle later."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.case.sources import drive, time_scales
from jmgtlab.case.sources.source import Source
from jmgtlab.errors import CaseError
from jmgtlab.results.acoustics import measures
from jmgtlab.results.findings import Kind, findings_of
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.solver.accuracy import settling
from jmgtlab.solver.accuracy.first_guess import crossing_time, frequencies
from jmgtlab.solver.accuracy.pilot_probes import is_manufactured
from jmgtlab.solver.accuracy.received import heard_in
from jmgtlab.solver.accuracy.stages import LONGEST_SECONDS, QUICK_SECONDS, Stages, seconds_of
from jmgtlab.solver.guards.finished_run import round_off
from jmgtlab.solver.pilot_restart import PilotRestart, lengthened
from jmgtlab.syntax.units import pretty

_UNSETTLED = {Kind.UNSTEADY_HARMONIC, Kind.UNSETTLED_HEAT, Kind.UNSETTLED_FLOW, Kind.ENDED_EARLY}
# A pilot's length may double so often before its decay must show that more will help: in a closed domain, and if open.
_FREE_DOUBLINGS_IF_CLOSED, _FREE_DOUBLINGS = 4, 8
_LONGEST_PILOT_SECONDS = LONGEST_SECONDS / 5
# A pilot that goes on from the last one grows by this much. Any other starts again, and doubles.
_FURTHER = 1.3
# A change that comes after so many radians of a formula's fastest oscillation is not waited for.
_MOST_RADIANS = 2**15
# A run lasts at least this many times as long as the drive. A result counts as a pulse's only if it ends in silence.
_BEYOND_THE_RISE = 1.03
# Two tones whose beat takes more than so many periods are not waited for.
_LONGEST_BEAT = 200
# A harmonic's change in a period is taken to go on for so many more.
_DRIFTING_PERIODS = 2


class Ending(NamedTuple):
    """The chosen end of a run, its relative error, and a pilot run that led to it."""

    t_end: float
    error: float
    # The part of the error that lies beyond the pilot's own end.
    unseen: float
    # The shortest pilot that lasts until `t_end`, or else the longest.
    pilot: xr.Dataset


def _goes_on(source: Source) -> bool:
    """Return whether the source is a tone that never ends."""
    return source.is_tone and source.cycles is None


def refuse_a_distant_change(asked: Case) -> None:
    """Raise CaseError if a formula of the drive still changes at a time that is too late to wait for."""
    speed = derived.materials(asked)[0].c
    last_change, rate = drive.timing(asked, speed)
    sets_the_horizon = 2 * last_change >= drive.horizon(asked, speed)
    if sets_the_horizon and rate * last_change > _MOST_RADIANS:
        raise CaseError(
            f"numerics.t_end: a formula of the drive still changes at {pretty(last_change, 's')}, which is too long "
            f"to wait for beside its detail of {pretty(1 / rate, 's')}. Give t_end."
        )


def find_end(asked: Case, pilot: Case, stages: Stages, tolerance: float) -> Ending:
    """Return the end by which the wave has settled or gone, as pilot runs show it.

    A pilot is linear, so tones of several frequencies settle one by one. Two beats are then added, to show that their
    sum has settled.
    """
    tones = sorted({source.frequency or 0.0 for source in asked.sources if _goes_on(source)})
    endings = [
        _run_until_settled(asked, _with_one_tone(pilot, tone), stages, tolerance) for tone in tones[::-1] or [0.0]
    ]
    beat = 0.0
    if len(tones) > 1:
        beat = time_scales.steady_period(asked.replace(t_end=_rise(asked) + 2 * _LONGEST_BEAT / tones[-1])) or 0.0
    t_end = float(f"{1.005 * (max(each.t_end for each in endings) + 2.1 * beat):.3g}")
    error, unseen = max(each.error for each in endings), max(each.unseen for each in endings)
    return Ending(max([t_end, *(asked.record.times or ())]), error, unseen, endings[0].pilot)


def _with_one_tone(pilot: Case, frequency: float) -> Case:
    """Return the pilot with every endless tone of another frequency silenced."""
    others = [i for i, source in enumerate(pilot.sources) if _goes_on(source) and source.frequency != frequency]
    return pilot.replace(**{f"sources.{index}.amplitude": 0 for index in others})


def _run_until_settled(asked: Case, pilot: Case, stages: Stages, tolerance: float) -> Ending:
    """Return the end that ever longer runs of one pilot find.

    Raise CaseError if the wave in a closed domain does not settle in a time that can be afforded.
    """
    is_closed, first_span = derived.is_closed(asked), _first_span(asked, pilot)
    pilot = pilot.replace(t_end=first_span)
    first_seconds = seconds_of(pilot)
    goes_on = derived.tone_frequency(pilot) and not is_manufactured(pilot) and first_seconds > QUICK_SECONDS / 8
    restart, pilots = PilotRestart() if goes_on else None, []
    if restart:
        # A stop on the way costs nothing, and may spare the boundary's pilots a run.
        pilots.append(
            stages("pilot", pilot.replace(t_end=_span(asked, pilot, periods=2, crossings=1)), restart=restart)
        )
        pilot = lengthened(pilot, first_span, pilots[0].attrs["dt"])
    while True:
        heard, span = stages("pilot", pilot, restart=restart), pilot.numerics.end
        pilots.append(heard)
        found, margin = _settling(pilot, heard, len(asked.record.probes), tolerance)
        if found.unseen <= tolerance / 2:
            break
        needed = 2 * span
        if span >= first_span * 2 ** (_FREE_DOUBLINGS_IF_CLOSED if is_closed else _FREE_DOUBLINGS):
            needed = max(needed, span + _time_to_fall(found, tolerance / 2))
        if (
            first_seconds * span / first_span if restart else seconds_of(pilot)
        ) * needed / span > _LONGEST_PILOT_SECONDS:
            if is_closed:
                raise CaseError(
                    f"numerics.t_end: the wave {'has not gone' if derived.pulse_of(pilot) else 'is not steady'} after "
                    f"{pretty(span, 's')}, as happens between reflecting walls with little loss. Give t_end."
                )
            break
        pilot = lengthened(pilot, _FURTHER * span, heard.attrs["dt"]) if restart else pilot.replace(t_end=2 * span)
    t_end = max(found.time, _BEYOND_THE_RISE * _rise(pilot)) + margin
    lasting = (each for each in pilots if restart and each["step_time"][-1] >= t_end)
    return Ending(t_end, found.error, found.unseen, next(lasting, heard))


def _time_to_fall(found: settling.Settling, level: float) -> float:
    """Return the further time in which the error beyond the pilot's end decays to `level`."""
    return float(np.log(found.unseen / level) / found.decay) if found.decay > 0 else np.inf


def _rise(case: Case) -> float:
    """Return the time at which the drive has fallen silent, or has reached the strength that it keeps."""
    last_change = drive.timing(case, derived.materials(case)[0].c).last_change
    latest_element = max((delay for source in case.sources for delay in source.delays or ()), default=0.0)
    if pulse := derived.pulse_of(case):
        return max(pulse.end, last_change) + latest_element
    ends = [
        source.start + (source.duration or source.ramp_cycles / (source.frequency or np.inf)) for source in case.sources
    ]
    return max([*ends, last_change]) + latest_element


def _first_span(asked: Case, pilot: Case) -> float:
    """Return the first pilot's duration, in which the wave can cross the domain, and return if it may reflect."""
    impedances = [material.c * material.rho for material in derived.materials(asked)]
    has_walls = {asked.boundaries.default, *asked.boundaries.listed.values()} != {"absorbing"}
    echoes = has_walls or max(impedances) > 1.01 * min(impedances)
    return _span(asked, pilot, periods=5, crossings=2.2 if echoes else 1.2)


def _span(asked: Case, pilot: Case, periods: float, crossings: float) -> float:
    """Return the duration of the drive's rise, plus the given numbers of periods and of crossings of the domain."""
    crossing = crossing_time(asked)
    if not isinstance(asked.geometry, BuiltShape):
        slowest = min(each.c for each in derived.materials(asked))
        crossing = float(np.linalg.norm(np.ptp(pilot.record.probes, axis=0))) / slowest
    period = 1 / min([frequencies(asked)[0], *derived.frequencies(asked)])
    return _BEYOND_THE_RISE * _rise(asked) + periods * (asked.medium.tau + period) + crossings * crossing


def _steady_frequency(pilot: Case) -> float | None:
    """Return the one frequency with which the drive repeats at the pilot's end, or None if there is none."""
    sounding = [source for source in pilot.sources if source.amplitude and source.duration is None]
    if len(found := {source.frequency for source in sounding}) != 1 or not (frequency := found.pop()):
        return None
    times = pilot.numerics.end - drive.sample_times(1 / frequency, 64)
    for source in sounding:
        now, before = (drive.source_signals(pilot, source, times - lag) for lag in (0, 1.0 / frequency))
        if not np.abs(now - before).max() < 1e-3 * np.abs(now).max():
            return None
    return frequency


def _is_over(pilot: Case) -> bool:
    """Return whether nothing drives the wave in the pilot's last part."""
    if pilot.sources and derived.pulse_of(pilot) is None:
        return False
    count = drive.sample_count(pilot, derived.materials(pilot)[0].c, drive.SAMPLES // 8)
    times = drive.sample_times(pilot.numerics.end, count)
    levels = [np.abs(signals).max(axis=0) for _, signals in drive.forcing_signals(pilot, times)]
    return all(level[-len(times) // 8 :].max() <= 0.01 * level.max() for level in levels)


def _settling(pilot: Case, heard: xr.Dataset, own: int, tolerance: float) -> tuple[settling.Settling, float]:
    """Return when the pilot's probes settle, and the time for which the run should go on from there."""
    times, signals = heard["step_time"].values, heard["probe_u"].values
    # Each receiver's loudest element, and the loudest echo on it, count as the user's own probes do.
    received = [each.of(heard) for each in heard_in(heard, pilot)]
    signals = np.column_stack([*(rows[:, np.abs(rows).max(axis=0).argmax()] for rows in received), signals])
    own += len(received)
    # Only ratios matter, and the squares of a wave that grows must not overflow.
    signals = signals / (np.abs(signals).max() or 1.0)
    if _is_over(pilot):
        period = 1 / frequencies(pilot)[0]
        return settling.of_pulse(times, signals, own, period, tolerance), period
    if frequency := _steady_frequency(pilot):
        found = settling.of_tone(times, signals, own, frequency, tolerance)
        return found, (pilot.record.harmonic_periods + 0.5) / frequency
    found = settling.of_peaks(times, signals, own, tolerance)
    late, whole = (np.abs(signals[start:]).max() for start in (-len(times) // 4, 0))
    # A drive that fades may be a long pulse.
    is_fading = late < 0.3 * whole and not any(map(_goes_on, pilot.sources))
    return found._replace(unseen=max(found.unseen, tolerance * is_fading), time=times[-1]), 0.0


def drift_of(run: xr.Dataset) -> float:
    """Return the largest relative change that a resolved harmonic has yet to undergo."""
    if "harmonic_drift" not in run:
        return 0.0
    is_sound = (run["harmonic_is_noise"] == 0) & (run["harmonic_is_unresolved"] == 0)
    return _DRIFTING_PERIODS * float(run["harmonic_drift"].values[is_sound.values].max(initial=0))


def later_end(run: xr.Dataset, case: Case, tolerance: float) -> float | None:
    """Return a later t_end if the run's own harmonics, heat or summary have not settled, and otherwise None."""
    found = findings_of(run)
    if case.sources:
        found += findings_of(measures.summary(run, StoredMesh(run), case, None, None))
    is_unsettled = drift_of(run) > tolerance or any(finding.kind in _UNSETTLED for finding in found)
    if "harmonic_drift" in run and not derived.is_linear(case):
        # A weak harmonic is hidden until the fundamental has come to rest.
        is_unsettled |= bool((run["harmonic_is_noise"].values > round_off(run, case)).any())
    if not is_unsettled:
        return None
    return float(f"{case.numerics.end + max(0.2 * case.numerics.end, 4 / frequencies(case)[0]):.3g}")
