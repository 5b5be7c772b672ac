"""F for the explicit scheme: each load as its mean under the hat over two steps that a second difference implies."""

from functools import lru_cache

import numpy as np

from jmgtlab.fem.loads import Load, Stencil, forcing_loads, source_loads
from jmgtlab.fem.problem import Problem
from jmgtlab.kernels.boundary import Loads
from jmgtlab.stepping.explicit.batches import Batches
from jmgtlab.stepping.explicit.tables import mass_inverse


def _hat_stencils(dt: float) -> tuple[Stencil, Stencil]:
    """The mean of a signal, and of its slope."""
    points, weights = np.polynomial.legendre.leggauss(3)
    points, weights = (points + 1) / 2, weights / 2
    offsets = np.concatenate([-points, points]) * dt
    return (offsets, np.tile(weights * (1 - points), 2)), (offsets, np.concatenate([-weights, weights]) / dt)


def _hat_mean(load: Load) -> Load:
    """The same mean for a smooth load, from its values at three steps. The first is extrapolated."""

    def shape(step: int) -> np.ndarray:
        centre = max(step, 1)
        return load.at(step) + (load.at(centre - 1) - 2 * load.at(centre) + load.at(centre + 1)) / 12

    return Load(load.cells, shape)


class DriveTerms:
    """Δt² M⁻¹F."""

    def __init__(self, problem: Problem, batches: Batches, dt: float) -> None:
        def after_mass(load: Load) -> Load:
            inverse, shape = mass_inverse(problem.space, load.cells), load.shape
            if callable(shape):
                return load._replace(shape=lru_cache(maxsize=3)(lambda step: dt**2 * inverse(shape(step))))
            return load._replace(shape=dt**2 * inverse(shape))

        self.forcing = [after_mass(load) for load in forcing_loads(problem, dt)]
        self.loads = [*map(_hat_mean, self.forcing), *map(after_mass, source_loads(problem, dt, *_hat_stencils(dt)))]
        counts = [len(load.cells) for load in self.loads]
        order, first, lanes = batches.entries(np.concatenate([np.empty(0, int), *(load.cells for load in self.loads)]))
        self._entries = np.split(np.argsort(order), np.cumsum(counts))[:-1]
        owner = np.repeat(np.arange(len(counts)), counts)[order]
        self.tables = Loads(first, lanes, owner, np.zeros((len(order), batches.nodes)), np.zeros(len(counts)))
        for load, entries in zip(self.loads, self._entries, strict=True):
            if not callable(load.shape):
                self.tables.values[entries] = load.shape

    def set_step(self, step: int) -> None:
        for position, load in enumerate(self.loads):
            self.tables.scales[position] = load.scale(step)
            if callable(load.shape):
                self.tables.values[self._entries[position]] = load.shape(step)
