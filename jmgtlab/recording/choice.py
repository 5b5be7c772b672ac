"""Which recorders a case calls for, beside its snapshots."""

from jmgtlab.case import derived
from jmgtlab.case.heat_recording import records_heat
from jmgtlab.case.sources import time_scales
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.emitters import emitters_of
from jmgtlab.recording.envelopes import LastPeriod, Remainder, Summaries
from jmgtlab.recording.error_norms import ErrorNorms
from jmgtlab.recording.flow import Flow
from jmgtlab.recording.harmonics import Harmonics
from jmgtlab.recording.heat_source import HeatSource
from jmgtlab.recording.pulse_duration import PulseDuration
from jmgtlab.recording.receivers import Receivers
from jmgtlab.recording.recorder import Diagnostics, Probes, Recorder
from jmgtlab.recording.sources import SourcePlaces, SourcePower
from jmgtlab.stepping.stepper import Stepper


def recorders_for(problem: Problem, stepper: Stepper, steps: int, penalty: float | str) -> list[Recorder]:
    case = problem.case
    recorders: list[Recorder] = [Summaries(problem, stepper), Diagnostics(problem, steps)]
    if case.geometry.shape in ("file", "disc") and problem.labels.sources:
        recorders.append(SourcePlaces(problem))
    if case.record.probes:
        recorders.append(Probes(problem, stepper, steps))
    if case.receivers:
        recorders.append(Receivers(problem, stepper, steps, penalty))
    pulse, period = derived.pulse_of(case), time_scales.averaging_period(case)
    if period is not None and not 2 * stepper.dt < period <= case.numerics.end:
        period = None
    if period is not None:
        recorders.append(LastPeriod(problem, stepper, steps, period))
    if pulse is not None:
        frequency = time_scales.mean_frequency(case) or 1 / pulse.duration
        recorders.append(PulseDuration(problem, stepper, steps, max(frequency, 1 / pulse.duration)))
        recorders.append(Remainder(problem, stepper, steps, min(1 / frequency, pulse.duration)))
    # A given pressure has no load from which to read the velocity.
    if (period or pulse) and not any(each.sets_the_pressure for each in emitters_of(problem)):
        recorders.append(SourcePower(problem, stepper, steps, 1 / period if period else None))
    if case.record.harmonics:
        recorders.append(Harmonics(problem, stepper, steps))
    if records_heat(case, problem.domain.total * problem.space.element.size):
        recorders.append(HeatSource(problem, stepper, steps))
    if case.record.velocity:
        recorders.append(Flow(problem, stepper, steps))
    if case.exact is not None:
        kinds = sorted(set(case.record.errors), reverse=True)
        recorders += [ErrorNorms(problem, stepper.dt, steps, kind) for kind in kinds]
    return recorders
