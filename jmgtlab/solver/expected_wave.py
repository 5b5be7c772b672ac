"""The wave that a problem will carry, as far as its data tell beforehand."""

from dataclasses import dataclass

import numpy as np

from jmgtlab.fem.norms import Norms
from jmgtlab.fem.problem import Problem
from jmgtlab.syntax.formula import as_formula

_SAMPLES = 20001


@dataclass(frozen=True)
class Wave:
    """A wave's frequency in Hz, its phase along its path, and the points per wavelength in its coarsest cell.

    `path_phase` is in radians, over one crossing of the domain or over the run, whichever is shorter.
    """

    frequency: float
    path_phase: float
    points_per_wavelength: float


def expected_wave(problem: Problem) -> Wave | None:
    """Return the wave at the highest frequency of the sources, or else at that of the initial data.

    The result is None if neither has a frequency, or if the solution is manufactured.
    """
    if problem.is_manufactured:
        return None
    frequency = max([_source_frequency(problem, index) for index in range(len(problem.case.sources))], default=0.0)
    frequency = frequency or _initial_frequency(problem)
    return wave_at(problem, frequency) if frequency else None


def wave_at(problem: Problem, frequency: float) -> Wave:
    """Return the wave that a tone of this frequency, in Hz, makes in the problem."""
    return Wave(
        frequency,
        2 * np.pi * frequency * min(problem.case.numerics.end, problem.crossing_time),
        problem.space.element.degree / (frequency * problem.longest_crossing),
    )


def whole_phase(problem: Problem, wave: Wave) -> float:
    """Return the wave's `path_phase`, or between reflecting walls all that it turns through before it dies away."""
    if len(problem.labels.absorbing):
        return wave.path_phase
    wavenumbers = np.array([material.wavenumber(wave.frequency, problem.tau) for material in problem.materials])
    loss = float((wavenumbers.imag / wavenumbers.real).max())
    lasting = min(2 * np.pi * wave.frequency * problem.case.numerics.end, 1 / loss if loss > 0 else np.inf)
    return max(wave.path_phase, lasting)


def _source_frequency(problem: Problem, index: int) -> float:
    """Return a source's highest main frequency, or else the root-mean-square frequency of its formula, in Hz."""
    source = problem.case.sources[index]
    if source.frequency is None and source.waveform is not None:
        return source.waveform.highest_frequency
    if frequency := source.main_frequency:
        return frequency

    def of_formula() -> float:
        whole, cell = problem.domain.whole, problem.labels.source_cells[index][0]
        assert whole is not None and source.strength is not None
        signal = as_formula(source.strength).bind(
            whole.points[whole.cells[cell]].mean(axis=0, keepdims=True), key=f"sources.{index}"
        )
        times = np.linspace(0, problem.case.numerics.end, _SAMPLES)[1:]
        values = signal(times[:, None])
        return _rms_frequency(np.sum((np.diff(values[:, 0]) / times[0]) ** 2), np.sum(values**2))

    return problem.ranks.agreed(of_formula)


def _initial_frequency(problem: Problem) -> float:
    """Return the root-mean-square frequency of the initial u, or else of u_t, in Hz; it is 0 if both vanish."""
    for field in problem.initial_data[:2]:
        if problem.ranks.max(field.any()):
            norms = Norms(problem.space, "cell_mean")
            scaled = field / problem.space.c[: len(field), None]
            return _rms_frequency(*problem.ranks.sum([norms.sip(field), norms.l2(scaled)]))
    return 0.0


def _rms_frequency(squared_rate: float, squared_value: float) -> float:
    return float(np.sqrt(squared_rate / squared_value) / (2 * np.pi)) if squared_value > 0 else 0.0
