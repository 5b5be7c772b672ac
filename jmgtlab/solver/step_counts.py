"""The number of time steps that a wave's accuracy calls for, and the local time steps that it allows."""

import math

import numpy as np

from jmgtlab.fem.given_pressure import gives_pressure
from jmgtlab.fem.problem import Problem
from jmgtlab.solver.expected_wave import Wave, wave_at, whole_phase
from jmgtlab.solver.guards.resolution import AIM_FOR, phase_error, steps_per_period_needed
from jmgtlab.solver.schemes import Plan, Scheme
from jmgtlab.solver.size import Size
from jmgtlab.solver.step_error import StepError, drive_spectra, step_error
from jmgtlab.stepping.explicit.local_choice import Wish, local_steps_for
from jmgtlab.stepping.explicit.local_steps import LocalSteps
from jmgtlab.stepping.explicit.stability import undamped_limit

_FEWEST_STEPS, _FEWEST_IN_A_PERIOD = 100, 24
# A plain pulse has under 2 % of error with the steps of its mean frequency. The rate shows a weak, quick ripple too.
_MOST_ERROR = StepError(pressure=0.02, rate=0.1)
# The search for a drive's quick part raises the frequency by this factor at a time.
_HIGHER = 1.15
# In a run that is estimated to be shorter than this, finding local steps takes as long as they save.
_LOCAL_SECONDS, _LOCAL_STEPS = 3.0, 500
# Local steps may make a wave's phase lag by this many radians.
_MOST_LAG = 0.016
# Newmark's step is not held short by the mesh, so it must foresee a wave's harmonics.
_HARMONICS_IN_A_SHOCK_DISTANCE, _MOST_HARMONICS = 3.0, 10.0


def initial_softening(problem: Problem) -> float:
    """Return the largest −k u of the initial data."""
    return 0.0 if problem.is_linear else problem.ranks.max(-(problem.nodal_k * problem.initial_data[0]).min(initial=0))


def fastest_speed(problem: Problem) -> float:
    return float(problem.ranks.max(problem.space.c.max(initial=0)))


def steepening(problem: Problem, wave: Wave | None, strength: float) -> float:
    """Return about the highest harmonic that matters in a wave whose |k u| is `strength`."""
    if wave is None or problem.is_linear:
        return 1.0
    # Viscosity holds harmonics back, by Gol'dberg's number.
    viscous = 2 * np.pi * wave.frequency * min(problem.viscous_times[:-1])
    goldberg = strength / viscous if viscous > 0 else math.inf
    shock_distances = strength * whole_phase(problem, wave) / 2
    return min(1 + _HARMONICS_IN_A_SHOCK_DISTANCE * shock_distances, 1 + goldberg, _MOST_HARMONICS)


def accurate_steps(problem: Problem, wave: Wave | None, scheme: Scheme, strength: float = 0.0) -> int:
    """Return the fewest steps that follow the wave accurately, whether or not they are stable.

    They also follow the harmonics that grow in a wave whose |k u| is `strength`.
    """
    numerics = problem.case.numerics
    if wave is not None:
        steps = _steps_for(problem, wave, scheme, strength, problem.case.record.harmonics)
    else:
        # With no known frequency, follow whatever the mesh can carry.
        steps = 2 * numerics.degree * fastest_speed(problem) * numerics.end / problem.domain.h_max
    if quick := _quick_part(problem, wave, scheme):
        steps = max(steps, _steps_for(problem, quick, scheme, strength))
    capped = numerics.end / (numerics.max_dt or np.inf) * (1 - 1e-12)
    return max(math.ceil(steps), math.ceil(min(capped, 1e18)), _FEWEST_STEPS)


def _steps_for(problem: Problem, wave: Wave, scheme: Scheme, strength: float = 0.0, harmonics: int = 0) -> float:
    """Return the steps that a tone needs, with the `harmonics` that are recorded and those that grow."""
    recorded = steps_per_period_needed(scheme, wave.path_phase * max(harmonics, 1), AIM_FOR)
    grown = steepening(problem, wave, strength) * steps_per_period_needed(scheme, wave.path_phase, AIM_FOR)
    # Not by τ, so that the runs of a sweep over τ share their steps.
    return max(recorded, grown, _FEWEST_IN_A_PERIOD, 8 * harmonics) * wave.frequency * problem.case.numerics.end


def _quick_part(problem: Problem, wave: Wave | None, scheme: Scheme) -> Wave | None:
    """Return the lowest tone whose steps follow the whole drive, or None if the wave's own steps do."""
    spectra, t_end = drive_spectra(problem), problem.case.numerics.end

    def is_followed(tone: Wave) -> bool:
        dt = t_end / _steps_for(problem, tone, scheme)
        errors = (step_error(problem, scheme, dt, spectrum) for spectrum in spectra)
        return all(each.pressure <= _MOST_ERROR.pressure and each.rate <= _MOST_ERROR.rate for each in errors)

    if not spectra or (wave and is_followed(wave)):
        return None
    frequency = wave.frequency if wave else 1 / t_end
    while not is_followed(tone := wave_at(problem, frequency)):
        frequency *= _HIGHER
    return tone


def local_steps(problem: Problem, wave: Wave | None, plan: Plan, allowance: float, insists: bool) -> LocalSteps | None:
    """Return local time steps that are no fewer than the plan's, or None if they are not wanted or do not pay.

    A run with a given pressure has none, since that load is made for the plain step alone.
    """
    case, wanted = problem.case, problem.case.numerics.local_steps
    plain = math.ceil(case.numerics.end / undamped_limit(problem, plan.penalty))
    if wanted is None:
        seconds = plain * plan.scheme.step_seconds(case, Size.of(problem))
        wanted = seconds > _LOCAL_SECONDS and plain > _LOCAL_STEPS
    if not wanted or gives_pressure(problem):
        return None
    lagless, radians = _lagless_steps(problem, wave, plan.steps), 2 * np.pi * _periods(problem, wave, plan.steps)
    return local_steps_for(problem, Wish(plan.penalty, allowance, plain, plan.steps, lagless, radians, insists))


def _periods(problem: Problem, wave: Wave | None, accurate: int) -> float:
    """Return the number of periods in the run, by which the boundary's echo is judged.

    It is 0 for a manufactured solution, which measures its own error.
    """
    if wave is None:
        return 0.0 if problem.is_manufactured else accurate / _FEWEST_IN_A_PERIOD
    return wave.frequency * problem.case.numerics.end


def _lagless_steps(problem: Problem, wave: Wave | None, accurate: int) -> float:
    """Return the fewest steps at which the wave can bear the phase lag of uncorrected leapfrog (see `Wish`).

    Where the plain step is of fourth order, the lag must stay under the mesh's own, to keep the order.
    """
    is_lossless = not any(problem.viscous_times) and not problem.relaxation_times.size
    is_fourth_order, numerics = problem.is_linear and is_lossless, problem.case.numerics
    if wave is None:
        return math.inf if is_fourth_order else accurate
    size = 2 * np.pi * numerics.degree / wave.points_per_wavelength * problem.domain.cell.effective_size
    # Echoes may keep a wave in the domain for the whole run.
    phase = 2 * np.pi * wave.frequency * numerics.end
    most = min(_MOST_LAG, phase_error(numerics.degree, size, phase) if is_fourth_order else math.inf)
    return phase * math.sqrt(phase / 24 / most)
