"""Recorders of one field that sums up many steps."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.fem.problem import Problem
from jmgtlab.recording.recorder import Recorded, Recorder
from jmgtlab.results.layout import FIELD
from jmgtlab.stepping.stepper import Stepper

# Harmonics take in this many steps at once, as one matrix product.
_BLOCK = 16


class Summaries(Recorder):
    """What the scheme gathers as it steps, since it has the values at hand."""

    def __init__(self, problem: Problem, stepper: Stepper) -> None:
        self._gather, self._stepper = problem.domain.gather, stepper

    def record(self, stepper: Stepper) -> None:
        pass

    def result(self, steps_recorded: int) -> Recorded:
        extremes = zip(("u_max", "u_min", "exposure"), self._stepper.extremes(steps_recorded - 1), strict=True)
        fields: Recorded = {name: (FIELD, self._gather(field)) for name, field in extremes}
        return fields | {name: (FIELD[:1], self._gather(values)) for name, values in self._stepper.by_cell().items()}

    def arrays(self) -> dict[str, np.ndarray]:
        return {}


class SteadyExtremes(Recorder):
    """Over the last whole period, which leaves out a tone's switch-on."""

    def __init__(self, problem: Problem, stepper: Stepper, steps: int, frequency: float) -> None:
        self._gather, self._index, self._steps = problem.domain.gather, stepper.index, steps
        self._first = steps - int(np.ceil(1 / (frequency * stepper.dt)))
        self._fields = {
            "steady_max": np.full_like(stepper.raw_u, -np.inf),
            "steady_min": np.full_like(stepper.raw_u, np.inf),
        }

    def record(self, stepper: Stepper) -> None:
        if stepper.step >= self._first:
            for keep, field in zip((np.maximum, np.minimum), self._fields.values(), strict=True):
                keep(field, stepper.raw_u, out=field)

    def result(self, steps_recorded: int) -> Recorded:
        if steps_recorded <= self._steps:
            return {}
        return {
            name: (FIELD, self._gather(field.take(self._index).astype(float))) for name, field in self._fields.items()
        }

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
        self._weights = self._weights.astype(stepper.raw_u.dtype)
        self._sums = np.zeros((2 * record.harmonics, stepper.raw_u.size), dtype=stepper.raw_u.dtype)
        self._waiting = np.zeros((_BLOCK, *stepper.raw_u.shape), dtype=stepper.raw_u.dtype)

    def record(self, stepper: Stepper) -> None:
        if (taken := stepper.step - self._first) >= 0:
            self._waiting[taken % _BLOCK] = stepper.raw_u
            if (count := taken % _BLOCK + 1) == _BLOCK or stepper.step == self._steps:
                self._sums += self._weights[taken + 1 - count : taken + 1].T @ self._waiting[:count].reshape(count, -1)

    def result(self, steps_recorded: int) -> Recorded:
        if steps_recorded <= self._steps:
            return {}
        amplitudes = self._gather(np.hypot(*np.split(self._sums, 2)).T[self._index].astype(float))
        return {"harmonics": (("harmonic", *FIELD), None if amplitudes is None else np.moveaxis(amplitudes, 2, 0))}

    def arrays(self) -> dict[str, np.ndarray]:
        return {"sums": self._sums, "waiting": self._waiting}
