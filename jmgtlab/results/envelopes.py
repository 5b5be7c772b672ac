"""Recorders of one field that sums up many steps."""

import numpy as np
from numba import njit, prange

from jmgtlab.case import derived
from jmgtlab.fem.problem import Problem
from jmgtlab.results.layout import FIELD
from jmgtlab.results.recorder import Recorded, Recorder
from jmgtlab.stepping.stepper import Stepper


@njit(cache=True, parallel=True)
def _accumulate(u: np.ndarray, weight: float, highest: np.ndarray, lowest: np.ndarray, squares: np.ndarray) -> None:
    for at in prange(len(u)):
        highest[at] = u[at] if u[at] > highest[at] else highest[at]
        lowest[at] = u[at] if u[at] < lowest[at] else lowest[at]
        squares[at] += weight * u[at] * u[at]


@njit(cache=True, parallel=True)
def _add_weighted(u: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(weights)):
        for at in prange(len(u)):
            sums[row, at] += weights[row] * u[at]


class Extremes(Recorder):
    def __init__(self, problem: Problem, stepper: Stepper, steps: int) -> None:
        self._gather, self._index, self._steps = problem.domain.gather, stepper.index, steps
        u = stepper.raw_u
        self._fields = {"u_max": u.copy(), "u_min": u.copy(), "exposure": np.zeros_like(u)}

    def record(self, stepper: Stepper) -> None:
        weight = stepper.dt / 2 if stepper.step in (0, self._steps) else stepper.dt
        _accumulate(stepper.raw_u, weight, *self._fields.values())

    def result(self, steps_recorded: int) -> Recorded:
        return {name: (FIELD, self._gather(field.take(self._index))) for name, field in self._fields.items()}

    def arrays(self) -> dict[str, np.ndarray]:
        return self._fields


class Harmonics(Recorder):
    """Fits a Fourier series to the last whole periods. A fit needs no whole number of steps per period."""

    def __init__(self, problem: Problem, stepper: Stepper, steps: int) -> None:
        self._gather, self._index, self._steps = problem.domain.gather, stepper.index, steps
        record, frequency = problem.case.record, derived.shared_frequency(problem.case)
        assert frequency is not None
        per_period = 1 / (frequency * stepper.dt)
        start = max(steps - record.harmonic_periods * per_period, 0)
        self._first = int(start)
        step = np.arange(self._first, steps + 1)
        # The trapezoidal rule, its first interval cut at the window's start.
        share = np.ones(len(step))
        share[-1] -= 0.5
        part = self._first + 1 - start
        share[:2] -= [1 - part**2 / 2, (1 - part) ** 2 / 2]

        # Harmonics that are fitted but not kept cannot leak into the kept ones.
        fitted = max(record.harmonics, min(record.harmonics + 8, int((per_period - 1) / 2)))
        phases = 2 * np.pi * np.outer(step / per_period, np.arange(1, fitted + 1))
        series = np.column_stack([np.cos(phases), np.sin(phases), np.ones(len(step))])
        fit = np.linalg.pinv(series * np.sqrt(share)[:, None]) * np.sqrt(share)
        self._weights = np.vstack([fit[: record.harmonics], fit[fitted : fitted + record.harmonics]]).T.copy()
        self._sums = np.zeros((2 * record.harmonics, len(stepper.raw_u)))

    def record(self, stepper: Stepper) -> None:
        if stepper.step >= self._first:
            _add_weighted(stepper.raw_u, self._weights[stepper.step - self._first], self._sums)

    def result(self, steps_recorded: int) -> Recorded:
        if steps_recorded <= self._steps:
            return {}
        amplitudes = self._gather(np.hypot(*np.split(self._sums, 2)).T[self._index])
        return {"harmonics": (("harmonic", *FIELD), None if amplitudes is None else np.moveaxis(amplitudes, 2, 0))}

    def arrays(self) -> dict[str, np.ndarray]:
        return {"sums": self._sums}
