"""What a design aims at, and the cost that tells how far some pressures are from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

# The foci have their stated ratios if the strongest and the weakest, each over its own, differ by at most this share.
EQUAL_WITHIN = 0.05
# A design is close enough to stop if its `miss` is under this.
CLOSE = 0.5
# A design aims this factor below the quiet level, which is 10 dB, so that other cells or a run in time still meet it.
_MARGIN = 10**-0.5
# A region's level is the mean of this power of its amplitudes, which is smooth and close to the largest.
_POWER = 16
# The weight of unequal foci in the cost, in each stage of a search.
STAGES = (10.0, 1000.0)

# A model maps unknowns to the pressures (point,), and gives the map from a cost's `slopes` to its gradient.
type Model = Callable[[np.ndarray], tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]]


@dataclass(frozen=True)
class Aim:
    """The `points` (point, axis) are the foci, and then so many samples of each quiet place as `counts` says.

    `amplitudes` are the foci's, relative to each other. `level` is a quiet place's largest, over the weakest focus's.
    """

    points: np.ndarray
    amplitudes: np.ndarray
    counts: tuple[int, ...]
    level: float
    # The weight of the quiet places in the cost. At 1, a last decibel of quiet is worth about one at the foci.
    quiet_weight: float = 1.0

    @property
    def foci(self) -> slice:
        return slice(len(self.amplitudes))

    @cached_property
    def starts(self) -> np.ndarray:
        """The number of each quiet place's first sample, among the samples."""
        return np.cumsum((0, *self.counts))[:-1]

    @property
    def samples(self) -> list[np.ndarray]:
        """The numbers of each quiet place's points."""
        return [
            self.foci.stop + start + np.arange(count) for start, count in zip(self.starts, self.counts, strict=True)
        ]

    def loudest(self, pressures: np.ndarray) -> np.ndarray:
        """Return the largest amplitude (place,) in each quiet place."""
        return np.maximum.reduceat(np.abs(pressures[self.foci.stop :]), self.starts)

    def levels(self, pressures: np.ndarray) -> np.ndarray:
        """Return each quiet place's largest amplitude, over that of the weakest focus."""
        return self.loudest(pressures) / max(np.abs(pressures[self.foci]).min(), 1e-300)

    def strength(self, pressures: np.ndarray) -> float:
        """Return the geometric mean of the foci's amplitudes, each over its relative one."""
        return float(np.exp(np.log(np.abs(pressures[self.foci]) / self.amplitudes).mean()))

    def spread(self, pressures: np.ndarray) -> float:
        """Return the share by which the foci miss their stated ratios."""
        shares = np.abs(pressures[self.foci]) / self.amplitudes
        return float(shares.max() / max(shares.min(), 1e-300) - 1)

    def miss(self, pressures: np.ndarray) -> float:
        """Return a number that is at most 1 if the pressures meet the aim, and is larger the further they are off."""
        return max(self.spread(pressures) / EQUAL_WITHIN, self.levels(pressures).max(initial=0) / self.level)

    def quieter(self) -> "Aim":
        return replace(self, quiet_weight=10 * self.quiet_weight)

    def _smooth_largest(self, pressures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each quiet place's smooth largest amplitude, and each sample's share of its relative change."""
        largest = np.maximum(self.loudest(pressures), 1e-300)
        powers = (np.abs(pressures[self.foci.stop :]) / np.repeat(largest, self.counts)) ** _POWER + 1e-300
        sums = np.add.reduceat(powers, self.starts)
        return largest * (sums / self.counts) ** (1 / _POWER), powers / np.repeat(sums, self.counts)

    def cost(self, pressures: np.ndarray, equal_weight: float) -> tuple[float, np.ndarray]:
        """Return the cost, and the slopes (point,) with which it changes by Re(slopes · change of the pressures).

        It falls with the logarithm of the foci's intensity. It grows with the squares of the logarithms by which they
        miss their ratios, and by which the quiet places are too loud.
        """
        pressures = np.where(pressures == 0, 1e-150, pressures)
        logs = np.log(np.abs(pressures[self.foci]) / self.amplitudes)
        mean, (sizes, shares) = logs.mean(), self._smooth_largest(pressures)
        excess = np.maximum(np.log(sizes / (_MARGIN * self.level * self.amplitudes.min())) - mean, 0)
        cost = -2 * mean + equal_weight * np.sum((logs - mean) ** 2) + self.quiet_weight * np.sum(excess**2)
        at_foci = 2 * equal_weight * (logs - mean) - 2 * (1 + self.quiet_weight * excess.sum()) / len(logs)
        at_quiet = 2 * self.quiet_weight * np.repeat(excess, self.counts) * shares
        return float(cost), np.concatenate([at_foci, at_quiet]) / pressures

    def minimised(
        self, model: Model, start: np.ndarray, equal_weight: float, steps: int, bounds: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """Return the unknowns that L-BFGS reaches in so many steps, within any bounds (unknown, 2), and their cost."""

        def cost_and_gradient(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
            pressures, gradient_of = model(unknowns)
            cost, slopes = self.cost(pressures, equal_weight)
            return cost, gradient_of(slopes)

        options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-10}
        found = minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return found.x, float(found.fun)
