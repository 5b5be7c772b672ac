"""Recorders of one field that sums up many steps."""

import numpy as np

from jmgtlab.fem.problem import Problem
from jmgtlab.recording.recorder import Recorded, Recorder
from jmgtlab.recording.windows import window_weights
from jmgtlab.results.layout import FIELD
from jmgtlab.stepping.stepper import Stepper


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


class LastPeriod(Recorder):
    """A tone's extremes and root mean square over the last whole period, which leaves out its switch-on."""

    def __init__(self, problem: Problem, stepper: Stepper, steps: int, frequency: float) -> None:
        self._gather, self._index, self._steps = problem.domain.gather, stepper.index, steps
        self._first, weights = window_weights(steps, 1 / (frequency * stepper.dt))
        self._weights = weights.tolist()
        self._fields = np.zeros((4, *stepper.raw_u.shape), dtype=stepper.raw_u.dtype)
        self._fields[0], self._fields[1] = -np.inf, np.inf

    def record(self, stepper: Stepper) -> None:
        if stepper.step >= self._first:
            (high, low, mean, square), u = self._fields, stepper.raw_u
            np.maximum(high, u, out=high)
            np.minimum(low, u, out=low)
            mean += (weighted := self._weights[stepper.step - self._first] * u)
            weighted *= u
            square += weighted

    def result(self, steps_recorded: int) -> Recorded:
        if steps_recorded <= self._steps:
            return {}
        high, low, mean, square = (field.take(self._index).astype(float) for field in self._fields)
        fields = {"steady_max": high, "steady_min": low, "steady_rms": np.sqrt(np.maximum(square - mean**2, 0))}
        return {name: (FIELD, self._gather(field)) for name, field in fields.items()}

    def arrays(self) -> dict[str, np.ndarray]:
        return {"fields": self._fields}
