"""Lowering a model's misfit with SciPy's L-BFGS, and measuring what the data can tell."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from jmgtlab.errors import NoSteadyState
from jmgtlab.inverse.imaging.model import Model

# The descent has come to rest once so many iterations lower its objective by less than this share.
_PATIENCE, _LEAST_GAIN = 6, 0.004
_MEMORY = 60
# A model has errors too, so the misfit may stay this many times the noise, once it falls by less than the second
# number in as many iterations as the third.
_ABOVE_THE_NOISE, _SLOW_FALL, _LATELY = 1.1, 0.02, 3
# The weight of the map's total variation, which keeps an edge from ringing.
_VARIATION = 5.0
# If the descent comes to rest above the noise with over this share of its objective in the penalty, that is lightened
# by the second number, down to the third.
_HOLDS_BACK, _LIGHTER, _LIGHTEST = 0.15, 4.0, 0.05
# The coverage takes at least so many random gradients for each case, and so many in all.
_FEWEST_TRIALS, _TRIALS = 4, 32


class Descent:
    """The search for the coefficients of a map, whose expected size is the `spread`.

    `misfits` has the root mean square of the residual, in units of the noise, at the start and after each iteration.
    """

    def __init__(self, model: Model, spread: float, coefficients: np.ndarray, misfits: list[float]) -> None:
        self.model, self._spread, self.coefficients, self.misfits = model, spread, coefficients, misfits
        # The misfit at which to stop.
        self.noise = 1.0
        self._objectives: list[float] = []
        self._last: tuple[float, np.ndarray] | None = None
        # The penalty's weight, and the misfit and the penalty's share of the objective where that was last taken.
        self.weight, self._misfit, self._penalised = 1.0, np.inf, 0.0

    @property
    def image(self) -> np.ndarray:
        return self._spread * self.model.pixels.map_of(self.coefficients)

    @property
    def has_come_to_rest(self) -> bool:
        values = self._objectives
        return len(values) > _PATIENCE and values[-1] > (1 - _LEAST_GAIN) * values[-1 - _PATIENCE]

    @property
    def is_at_the_noise(self) -> bool:
        """Whether the misfit meets Morozov's discrepancy principle."""
        *earlier, last = self.misfits
        is_slow = len(earlier) >= _LATELY and earlier[-_LATELY] - last < _SLOW_FALL
        return last <= self.noise * (_ABOVE_THE_NOISE if is_slow else 1)

    def _objective(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        model, pixels = self.model, self.model.pixels
        image = pixels.map_of(coefficients)
        try:
            model.solve(self._spread * image)
            residual, gradient = model.residual(), self._spread * model.gradient()
        except NoSteadyState:
            if self._last is None:
                raise
            # The step went too far, and a high value makes the line search come back.
            return 10 * self._last[0], -self._last[1]
        self._misfit = float(np.sqrt(np.mean(residual**2)))
        variation, of_variation = pixels.total_variation(image)
        penalty = self.weight * (coefficients @ coefficients / 2 + _VARIATION * variation)
        of_penalty = self.weight * (coefficients + _VARIATION * pixels.by_coefficients(of_variation))
        self._last = residual @ residual / 2 + penalty, pixels.by_coefficients(gradient) + of_penalty
        self._penalised = penalty / self._last[0]
        return self._last

    def run(self, iterations: int, after_each: Callable[[], object]) -> None:
        """Descend until the misfit is at the noise, or stays as it is, or until there have been so many iterations."""

        def note(intermediate_result: OptimizeResult) -> None:
            self.coefficients = intermediate_result.x.copy()
            self.misfits.append(self._misfit)
            self._objectives.append(float(intermediate_result.fun))
            after_each()
            if self.is_at_the_noise or self.has_come_to_rest:
                raise StopIteration

        self.model.solve(self.image)
        self.misfits[-1:] = [float(np.sqrt(np.mean(self.model.residual() ** 2)))]
        while not self.is_at_the_noise and (left := iterations + 1 - len(self.misfits)) > 0:
            options, self._objectives = {"maxiter": left, "maxcor": _MEMORY, "ftol": 0, "gtol": 0}, []
            minimize(self._objective, self.coefficients, jac=True, method="L-BFGS-B", callback=note, options=options)
            is_held_back = self._penalised > _HOLDS_BACK and self.weight / _LIGHTER > _LIGHTEST
            if not (is_held_back and self.misfits[-1] > _ABOVE_THE_NOISE):
                break
            self.weight /= _LIGHTER
        self.model.solve(self.image)


def visibility(model: Model, cases: int, radius: float) -> np.ndarray:
    """Return how far a spot of height 1 at each pixel would move the data, in units of the noise.

    Under weights of ±1, a gradient's mean square is the sum of the squares of each datum's own gradient.
    """
    count, pixels = max(_FEWEST_TRIALS, _TRIALS // cases), model.pixels
    return np.sqrt(sum(pixels.under_spots(each, radius) ** 2 for each in model.random_gradients(count)) / count)


def recovered_share(found: Descent, spread: float, radius: float, poll: Callable[[], object]) -> float:
    """Return the share of its height with which a spot comes back, if it is as strong as the image, and in its place.

    The spot's own data take the place of the model's, and have no noise. They are fitted until what is left would be
    lost in the noise's own scatter.
    """
    model, image = found.model, found.image
    place = tuple(map(int, np.unravel_index(np.abs(image).argmax(), image.shape)))
    model.take_as_data(image[place] * model.pixels.spot(place, radius))
    trial = Descent(model, spread, np.zeros_like(found.coefficients), [])
    trial.weight, trial.noise = found.weight, (2 / len(model.residual())) ** 0.25
    trial.run(2 * len(found.misfits), poll)
    return float(trial.image[place] / image[place])
