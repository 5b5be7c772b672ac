"""The error that a time step will leave in a wave, predicted from the whole spectrum of what drives it.

One frequency cannot stand for a step, a ramp, or a quick part beside a large slow one.
"""

from typing import NamedTuple

import numpy as np

from jmgtlab.case.sources import drive
from jmgtlab.fem.problem import Problem
from jmgtlab.solver.drive_signals import drive_signals, initial_signals
from jmgtlab.solver.guards import resolution
from jmgtlab.solver.schemes import Scheme

# A signal has so many samples for each node that sound passes meanwhile, and no fewer than the second number in all.
_SAMPLES_PER_NODE, _FEWEST_SAMPLES = 8, 512
# A signal is constant if its range is under this share of its size.
_ROUND_OFF = 1e-9


class DriveSpectrum(NamedTuple):
    """A drive's amplitudes (place, frequency) as shares of its range, and the size of its rate in the same terms."""

    key: str
    omega: np.ndarray
    amplitudes: np.ndarray
    rate: float


class StepError(NamedTuple):
    """A wave's relative errors: the pressure's at its worst, and the rate's in the mean square."""

    pressure: float
    rate: float


def drive_spectra(problem: Problem) -> list[DriveSpectrum]:
    """Return the spectrum of each drive but the tones and bursts, which are judged by their stated frequency."""
    if problem.is_manufactured:
        return []
    case, found = problem.case, []
    tones = {f"sources.{index}" for index, source in enumerate(case.sources) if source.is_tone}
    for key, signals, before in drive_signals(problem, _sample_count(problem, case.numerics.end)):
        if key not in tones:
            found.append(_spectrum(key, signals, before, case.numerics.end))
    count = _sample_count(problem, problem.crossing_time)
    for key, signals, duration in problem.ranks.agreed(lambda: initial_signals(problem, count)):
        found.append(_spectrum(key, signals, signals[:, :1], duration))
    return [each for each in found if each is not None]


def _sample_count(problem: Problem, duration: float) -> int:
    nodes = problem.case.numerics.degree * duration / problem.longest_crossing
    return int(2 ** np.ceil(np.log2(np.clip(_SAMPLES_PER_NODE * nodes, _FEWEST_SAMPLES, drive.SAMPLES))))


def _spectrum(key: str, signals: np.ndarray, before: np.ndarray | float, duration: float) -> DriveSpectrum | None:
    """Return the spectrum of signals (place, time) that start from `before`, or None if they stay there."""
    count, rises = signals.shape[1], signals - before
    extent = np.ptp(np.pad(rises, ((0, 0), (1, 0))), axis=1).max()
    if not extent > _ROUND_OFF * np.abs(signals).max():
        return None
    # Every scheme follows a straight line. The rest goes on as its odd image, so that the ends add no jump or kink.
    rest = (rises - rises[:, -1:] * np.linspace(0, 1, count)) / extent
    omega = np.pi * np.arange(count + 1) / duration
    amplitudes = np.fft.rfft(np.hstack([rest, -rest[:, ::-1]]))
    slope = 2 * count * np.linalg.norm(rises[:, -1]) / (extent * duration)
    return DriveSpectrum(key, omega, amplitudes, float(np.hypot(np.linalg.norm(omega * amplitudes), slope)))


def step_error(problem: Problem, scheme: Scheme, dt: float, spectrum: DriveSpectrum) -> StepError:
    """Return the error that this step adds to the mesh's own, in a linear wave at the end of its path.

    It leaves out the loss and τ, which only lessen the error, so that the runs of a sweep over them share their steps.
    """
    omega, numerics = spectrum.omega, problem.case.numerics
    phase = omega * min(numerics.end, problem.crossing_time)
    size = problem.domain.cell.effective_size * omega * problem.longest_crossing
    lag = resolution.step_phase_error(scheme, omega * dt, phase) - resolution.phase_error(numerics.degree, size, phase)
    # A small lag is the relative error itself, and a large one loses that frequency whole.
    lost = spectrum.amplitudes * (1 - 1 / (1 + 1j * np.maximum(lag, 0)))
    return StepError(float(np.abs(np.fft.irfft(lost)).max()), float(np.linalg.norm(omega * lost) / spectrum.rate))
