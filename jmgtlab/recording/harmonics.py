"""The amplitudes of the source frequency's multiples, and a tone's phases."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.fem.problem import Problem
from jmgtlab.recording.recorder import Recorded, Recorder
from jmgtlab.recording.storing import Entry, storing_of
from jmgtlab.recording.windows import fourier_fit, window_weights
from jmgtlab.stepping.stepper import Stepper

# So many steps are taken in at once, as one matrix product, if they fit in so many bytes.
_BLOCK, _BLOCK_BYTES = 16, 1e8


def window_starts(last: int, length: int) -> np.ndarray:
    """Return the first steps of a pulse's windows, which each overlap the next by half, up to that of the `last`."""
    return np.arange(last, -1, -((length + 1) // 2))[::-1]


class Harmonics(Recorder):
    """A recorder that fits a Fourier series over windows of whole periods, each overlapping the next by half.

    A tone has two windows, at the end: the last is its result, and the other tells whether it is steady. A pulse has
    them all through the run, and each node keeps its loudest.
    """

    def __init__(self, problem: Problem, stepper: Stepper, steps: int) -> None:
        self._storing, self._by_node, self._steps = storing_of(problem), stepper.by_node, steps
        record, frequency = problem.case.record, derived.shared_frequency(problem.case)
        assert frequency is not None
        per_period, self._passing = 1 / (frequency * stepper.dt), derived.pulse_of(problem.case) is not None
        first, weights = window_weights(steps, record.harmonic_periods * per_period)
        self._fit = fourier_fit(weights, per_period, record.harmonics).astype(stepper.raw_u.dtype)
        stride = round(per_period / 2)
        self._starts = window_starts(first, len(weights)) if self._passing else np.arange(first, -1, -stride)[1::-1]
        self._periods_apart, self._periods_before = stride / per_period, first / per_period
        size, dtype = stepper.raw_u.size, stepper.raw_u.dtype
        self._sums = np.zeros((2, len(self._fit), size), dtype)
        self._block = int(np.clip(_BLOCK_BYTES // max(stepper.raw_u.nbytes, 1), 2, _BLOCK))
        self._waiting = np.zeros((self._block, *stepper.raw_u.shape), dtype)
        self._loudest = np.zeros((record.harmonics, size * self._passing), dtype)

    def record(self, stepper: Stepper) -> None:
        if (taken := stepper.step - self._starts[0]) >= 0:
            self._waiting[taken % self._block] = stepper.raw_u
            if (count := taken % self._block + 1) == self._block or stepper.step == self._steps:
                self._take_in(stepper.step + 1 - count, self._waiting[:count].reshape(count, -1))

    def _take_in(self, first: int, block: np.ndarray) -> None:
        """Add a block (step, unknown), which starts at the step `first`, to each window that it overlaps."""
        length, end = self._fit.shape[1], first + len(block)
        for window in np.flatnonzero((self._starts < end) & (self._starts + length > first)):
            start, sums = self._starts[window], self._sums[window % 2]
            low, high = max(start, first), min(start + length, end)
            sums += self._fit[:, low - start : high - start] @ block[low - first : high - first]
            if self._passing and high == start + length:
                squares = np.add(*np.split(sums * sums, 2))
                np.copyto(self._loudest, squares, where=squares.sum(axis=0) > self._loudest.sum(axis=0))
                sums[:] = 0

    def _field(self, amplitudes: np.ndarray) -> Entry:
        return self._storing.field(np.array([self._by_node(each) for each in amplitudes]), "harmonic")

    def result(self, steps_recorded: int) -> Recorded:
        if steps_recorded <= self._steps:
            return {}
        if self._passing:
            return {"harmonics": self._field(np.sqrt(self._loudest))}
        last, earlier = (np.hypot(*np.split(self._sums[(len(self._starts) - back) % 2], 2)) for back in (1, 2))
        drift = (last - earlier) / self._periods_apart
        return {"harmonics": self._field(last), "harmonic_phases": self._phases(), "harmonic_drift": self._field(drift)}

    def _phases(self) -> Entry:
        """Return each harmonic's phase φ in sin(nωt + φ), with t from the start of the run."""
        cosines, sines = np.split(self._sums[(len(self._starts) - 1) % 2], 2)
        turns = np.arange(1, len(sines) + 1)[:, None] * self._periods_before % 1
        phasors = (sines + 1j * cosines) * np.exp(-2j * np.pi * turns).astype(np.result_type(sines, np.complex64))
        (dims, real), (_, imaginary) = self._field(phasors.real), self._field(phasors.imag)
        return dims, None if real is None or imaginary is None else np.arctan2(imaginary, real)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"sums": self._sums, "waiting": self._waiting, "loudest": self._loudest}
