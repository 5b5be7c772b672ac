"""The power that the sources give to the wave: the mean of pressure times their normal velocity."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.fem.loads import unfiltered_source_loads
from jmgtlab.fem.problem import Problem
from jmgtlab.recording.recorder import Recorded, Recorder
from jmgtlab.recording.windows import window_weights
from jmgtlab.stepping.stepper import Stepper


class SourcePower(Recorder):
    """For a tone over the last period; for a pulse, all its work over its duration.

    A load is the rate of change of the normal velocity, tested on the basis. An absorbing face takes u/(ρc) back.
    """

    def __init__(self, problem: Problem, stepper: Stepper, steps: int, frequency: float | None) -> None:
        space, labels, dt, pulse = problem.space, problem.labels, stepper.dt, derived.pulse_of(problem.case)
        self._ranks, self._steps, self._dt, self._periodic = problem.ranks, steps, dt, pulse is None
        if pulse is None:
            assert frequency is not None
            self._first, self._weights = window_weights(steps, 1 / (frequency * dt))
        else:
            self._first, self._weights = 0, np.full(min(int(1.05 * pulse.end / dt) + 1, steps + 1), dt / pulse.duration)
        self._loads = unfiltered_source_loads(
            problem, dt, (np.array([0.5 * dt]), np.ones(1)), (np.array([0, dt]), np.array([-1, 1]) / dt)
        )
        cells = np.concatenate([load.cells for load in self._loads])
        self._index = stepper.index[cells]
        # The velocity, and the means of it, of u, and of their product.
        self._velocity, self._means = np.zeros(self._index.shape), np.zeros((3, *self._index.shape))

        rule = space.face_rule(
            problem.domain.owned_faces(np.intersect1d(np.concatenate(labels.sources), labels.absorbing))
        )
        self._open_index, self._open_basis = stepper.index[rule.cells[:, None], rule.nodes], rule.basis.T
        self._open_weights = rule.weights * (space.c * space.load_weight)[rule.cells, None]
        self._returned = np.zeros(())

    def record(self, stepper: Stepper) -> None:
        if 0 <= (taken := stepper.step - self._first) < len(self._weights):
            weight, u = self._weights[taken], stepper.raw_u.flat[self._index]
            self._means += weight * np.array([self._velocity, u, self._velocity * u])
            self._velocity += self._dt * np.concatenate([load.at(stepper.step) for load in self._loads])
            if len(self._open_index):
                on_faces = stepper.raw_u.flat[self._open_index] @ self._open_basis
                self._returned += weight * np.vdot(self._open_weights, on_faces**2)

    def result(self, steps_recorded: int) -> Recorded:
        if steps_recorded <= self._steps:
            return {}
        velocity, u, product = self._means
        # A tone's velocity is summed from the middle of the run, so it is known only up to a constant.
        power = (product - self._periodic * velocity * u).sum() - self._returned
        return {"source_power": ((), self._ranks.sum(power))}

    def arrays(self) -> dict[str, np.ndarray]:
        return {"velocity": self._velocity, "means": self._means, "returned": self._returned}
