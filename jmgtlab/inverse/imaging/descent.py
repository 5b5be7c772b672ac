"""Lowering a model's misfit with SciPy's L-BFGS, and measuring what the data can tell."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from jmgtlab.errors import NoSteadyState
from jmgtlab.inverse.imaging.model import Model

# The descent has come to rest once so many iterations lower its objective by less than this share.
_PATIENCE, _LEAST_GAIN = 6, 0.004
_MEMORY = 60
# The coverage takes at least so many random gradients for each case, and so many in all.
_FEWEST_TRIALS, _TRIALS = 4, 32


class Descent:
    """The search for the coefficients of a map, whose expected size is the `spread`.

    `misfits` has the root mean square of the residual, in units of the noise, at the start and after each iteration.
    """

    def __init__(self, model: Model, spread: float, coefficients: np.ndarray, misfits: list[float]) -> None:
        self.model, self._spread, self.coefficients, self.misfits = model, spread, coefficients, misfits
        self._objectives: list[float] = []
        self._last: tuple[float, np.ndarray] | None = None
        self._misfit = np.inf

    @property
    def image(self) -> np.ndarray:
        return self._spread * self.model.pixels.map_of(self.coefficients)

    @property
    def has_come_to_rest(self) -> bool:
        values = self._objectives
        return len(values) > _PATIENCE and values[-1] > (1 - _LEAST_GAIN) * values[-1 - _PATIENCE]

    def _objective(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        model, pixels = self.model, self.model.pixels
        try:
            model.solve(self._spread * pixels.map_of(coefficients))
            residual, gradient = model.residual(), self._spread * pixels.by_coefficients(model.gradient())
        except NoSteadyState:
            if self._last is None:
                raise
            # The step went too far, and a high value makes the line search come back.
            return 10 * self._last[0], -self._last[1]
        self._misfit = float(np.sqrt(np.mean(residual**2)))
        self._last = (residual @ residual + coefficients @ coefficients) / 2, gradient + coefficients
        return self._last

    def run(self, goal: float, iterations: int, after_each: Callable[[], object]) -> None:
        """Descend until the misfit is at the goal, or stays as it is, or until there have been so many iterations."""

        def note(intermediate_result: OptimizeResult) -> None:
            self.coefficients = intermediate_result.x.copy()
            self.misfits.append(self._misfit)
            self._objectives.append(float(intermediate_result.fun))
            after_each()
            if self._misfit <= goal or self.has_come_to_rest:
                raise StopIteration

        self.model.solve(self.image)
        self.misfits[-1:] = [float(np.sqrt(np.mean(self.model.residual() ** 2)))]
        if self.misfits[-1] > goal and (left := iterations + 1 - len(self.misfits)) > 0:
            options = {"maxiter": left, "maxcor": _MEMORY, "ftol": 0, "gtol": 0}
            minimize(self._objective, self.coefficients, jac=True, method="L-BFGS-B", callback=note, options=options)
            self.model.solve(self.image)


def visibility(model: Model, cases: int, radius: float) -> np.ndarray:
    """Return how far a spot of height 1 at each pixel would move the data, in units of the noise.

    Under weights of ±1, a gradient's mean square is the sum of the squares of each datum's own gradient.
    """
    count, pixels = max(_FEWEST_TRIALS, _TRIALS // cases), model.pixels
    return np.sqrt(sum(pixels.under_spots(each, radius) ** 2 for each in model.random_gradients(count)) / count)


def recovered_share(found: Descent, spread: float, radius: float, poll: Callable[[], object]) -> float:
    """Return the share of its height with which a spot comes back, if it is as strong as the image, and in its place.

    The spot's own data take the place of the model's, and are given as many iterations.
    """
    model, image = found.model, found.image
    place = tuple(map(int, np.unravel_index(np.abs(image).argmax(), image.shape)))
    model.take_as_data(image[place] * model.pixels.spot(place, radius))
    trial = Descent(model, spread, np.zeros_like(found.coefficients), [])
    trial.run(0.0, len(found.misfits) - 1, poll)
    return float(trial.image[place] / image[place])
