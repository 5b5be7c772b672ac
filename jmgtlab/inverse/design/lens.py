"""Designing a lens's thickness: first as a thin hologram, and then with the full wave through the lens itself.

Both stages search a model in which a column's part of each pressure turns in phase with its thickness. In the second,
the model has the full wave's pressures and their adjoint gradients, and is trusted only near the last lens.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.inverse.design.aim import CLOSE, STAGES, Aim, Model
from jmgtlab.inverse.design.drives import best_drives, ideal_strength
from jmgtlab.inverse.design.lens_shape import LensShape
from jmgtlab.inverse.design.linear import LinearWaves, linear_waves
from jmgtlab.inverse.design.places import wavelength_of
from jmgtlab.inverse.tones import steady_case
from jmgtlab.solver.steady.axis import along
from jmgtlab.solver.steady.grid_cells import GridCells
from jmgtlab.solver.steady.medium import Harmonic

# A hologram's phases may all turn alike. So many turns are tried.
_OFFSETS = 16
# The weight of unequal foci, and the steps of each search of a model.
_EQUAL_WEIGHT, _STEPS = 50.0, 200
# A step changes the thickness by at most a reach, in turns of the phase. These are the first, and the least.
_FIRST_REACH, _LEAST_REACH = 0.08, 0.006
# So many lenses are solved at most. One that meets the aim is the last if it lowers the cost by less than this.
_MOST_LENSES, _LEAST_GAIN = 30, 0.02
# Each sample of a quiet region costs a solve for each lens, so the model takes only so many, so many wavelengths apart.
_MOST_SAMPLES, _SAMPLES_APART = 8, 0.25


class Solved(NamedTuple):
    """A lens's knots, the pressures (point,), and the field with its solver."""

    knots: np.ndarray
    pressures: np.ndarray
    field: np.ndarray
    waves: LinearWaves


def _model(shape: LensShape, parts: np.ndarray, knots: np.ndarray, pressures: np.ndarray) -> Model:
    """Return the model of a lens near one with these knots and pressures, of which each column makes its `parts`.

    `parts` is (point, column). The model's unknowns are the knots, in turns of the phase.
    """

    def model(turns: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        factors = np.exp(1j * shape.wavenumber * (shape.from_knots @ (shape.turn * turns - knots)))
        rates = 1j * shape.wavenumber * shape.turn * factors
        return pressures + parts @ (factors - 1), lambda slopes: (slopes @ parts * rates).real @ shape.from_knots

    return model


def _parts_without_a_lens(shape: LensShape, waves: LinearWaves, foci: np.ndarray) -> np.ndarray:
    """Return the pressure (focus, column) that each column would make as a source in the middle of the lens."""
    root, middle = waves.root, shape.least + min(shape.turn, shape.most - shape.least) / 2
    loads = shape.areas / shape.areas.sum() * waves.source_load().sum()
    columns = sparse.csr_array(sparse.diags_array(loads) @ root.sampler(shape.front(middle)))
    return waves.transfer(root.sampler(foci), columns)


def _thin_lens(shape: LensShape, parts: np.ndarray, aim: Aim) -> np.ndarray:
    """Return the knots of a hologram for the foci alone, as if it had no depth."""
    aim = replace(aim, points=aim.points[aim.foci], counts=())
    phases = np.angle(best_drives(parts @ shape.from_knots, shape.areas @ shape.from_knots, aim, phases_only=True))
    model = _model(shape, parts, np.zeros(len(phases)), parts.sum(axis=1))
    bounds, found = np.tile([shape.least, shape.most], (len(phases), 1)) / shape.turn, []
    # The range that is left over is shared, so that the search may go both ways.
    middle, turns = bounds[0].mean(), np.sign(shape.wavenumber.real) * phases / (2 * np.pi)
    for offset in np.arange(_OFFSETS) / _OFFSETS:
        found.append(np.clip(middle + (turns + offset) % 1 - 0.5, *bounds[0]))
    best = min(found, key=lambda each: aim.cost(model(each)[0], 1.0)[0])
    return shape.turn * aim.minimised(model, best, STAGES[0], _STEPS, bounds)[0]


def _by_share(root: GridCells, harmonic: Harmonic) -> tuple[complex, np.ndarray]:
    """Return how Ω²μ and κ change at each node as the lens takes a share of it from the medium."""
    ends, medium = [0, -1], root.medium
    rho, c = np.array([(each.rho, each.c) for each in derived.materials(root.case)])[ends].T
    weights, change = 1 / (rho * c**2), np.array([-1, 1])
    inertia = harmonic.omega**2 * (change * weights) @ np.array(harmonic.compliances)[ends]
    # The density is a mean over the shares, and b/c² is one with these weights.
    lossy = (change * weights) @ np.array(harmonic.viscous_times)[ends]
    viscous_time = (lossy - (change @ weights) * medium.viscous_time) / medium.load_weight
    kappa = (harmonic.viscosity * viscous_time - (change @ rho) * medium.stiffness(harmonic)) / medium.density
    return inertia, root.through_layers(kappa)


def thickness_slopes(shape: LensShape, solved: Solved, rows: sparse.csr_array) -> np.ndarray:
    """Return how each of the `rows` times the field changes with each column's thickness, as (row, column).

    More of the lens changes the operator A, and so a row's value by −g · δA u, where g is the field of that row.
    """
    root, harmonic = solved.waves.root, solved.waves.harmonic
    assert isinstance(root, GridCells)
    inertia, kappa = _by_share(root, harmonic)
    fluxes = [-kappa * along(axis.gradient, solved.field, index) for index, axis in enumerate(root.axes)]
    at_front, slopes = root.sampler(shape.front_of(solved.knots)), []
    for row in range(rows.shape[0]):
        green = solved.waves.field(rows[[row]])
        density = inertia * solved.field * green
        for index, axis in enumerate(root.axes):
            density += fluxes[index] * along(axis.gradient, green, index)
        slopes.append(shape.areas * (at_front @ density.ravel()))
    return np.array(slopes)


def _loudest(points: np.ndarray, amplitudes: np.ndarray, apart: float) -> list[int]:
    """Return the numbers of the few loudest points that are so far apart."""
    chosen: list[int] = []
    left = np.argsort(-amplitudes)
    while len(left) and len(chosen) < _MOST_SAMPLES:
        chosen.append(left[0])
        left = left[np.linalg.norm(points[left] - points[left[0]], axis=1) > apart]
    return chosen


class LensDesign:
    """The lens of a case with one flat transducer. `waves` are those of the case without it."""

    more_freedom = "use a wider transducer"

    def __init__(self, stated: Case, shape: LensShape, waves: LinearWaves, aim: Aim) -> None:
        shape.check_room(stated, aim.points[aim.foci])
        self._stated, self._shape, self._aim, self._count = stated, shape, aim, waves.count
        self.adjustments: list[str] = []
        parts = _parts_without_a_lens(shape, waves, aim.points[aim.foci])
        self._ideal, knots = ideal_strength(parts, shape.areas, aim, shape.areas.sum()), _thin_lens(shape, parts, aim)
        # Any accuracy chooses the cells once, for the first lens.
        settled = steady_case(shape.in_case(stated, knots).replace(k_scale=0), "A design")
        self._bare = settled.replace(regions=[each.model_dump(exclude_none=True) for each in settled.regions[:-1]])
        # What the whole equation adds to the linear wave's pressures.
        self._offset = np.zeros(len(aim.points), complex)
        self._best = self._solved(knots)
        self._refine()

    def _solved(self, knots: np.ndarray) -> Solved:
        with linear_waves(self._shape.in_case(self._bare, knots), self._count) as waves:
            field = waves.field(waves.source_load())
            return Solved(knots, waves.root.sampler(self._aim.points) @ field.ravel(), field, waves)

    def _near_best(self) -> tuple[Aim, Model]:
        """Return the model near the best lens, and its aim, which keeps only the loudest samples of each region."""
        aim, best, pressures = self._aim, self._best, self.expected
        apart, chosen = _SAMPLES_APART * wavelength_of(self._bare), []
        for samples in aim.samples:
            chosen.append(samples[_loudest(aim.points[samples], np.abs(pressures[samples]), apart)])
        rows = np.concatenate([np.arange(aim.foci.stop), *chosen])
        slopes = thickness_slopes(self._shape, best, best.waves.root.sampler(aim.points[rows]))
        model = _model(self._shape, slopes / (1j * self._shape.wavenumber), best.knots, pressures[rows])
        return replace(aim, points=aim.points[rows], counts=tuple(map(len, chosen))), model

    def _cost(self, solved: Solved) -> float:
        return self._aim.cost(solved.pressures + self._offset, _EQUAL_WEIGHT)[0]

    def _refine(self) -> None:
        shape, reach, near = self._shape, _FIRST_REACH, None
        for _ in range(_MOST_LENSES):
            near = near or self._near_best()
            (aim, model), start = near, self._best.knots / shape.turn
            bounds = np.clip(start[:, None] + [-reach, reach], shape.least / shape.turn, shape.most / shape.turn)
            turns, cost = aim.minimised(model, start, _EQUAL_WEIGHT, _STEPS, bounds)
            trial = self._solved(shape.turn * turns)
            foreseen = aim.cost(model(start)[0], _EQUAL_WEIGHT)[0] - cost
            gain = self._cost(self._best) - self._cost(trial)
            if gain > 0:
                self._best, near = trial, None
            reach *= 0.5 if gain < 0.25 * foreseen else 1.5 if gain > 0.7 * foreseen else 1
            is_met = self._aim.miss(self.expected) < CLOSE
            if reach < _LEAST_REACH or (is_met and max(gain, foreseen / 4) < _LEAST_GAIN):
                return

    @property
    def kept_share(self) -> float:
        return self._aim.strength(self.expected) / self._ideal

    @property
    def expected(self) -> np.ndarray:
        """The pressures (point,) that the design expects."""
        return self._best.pressures + self._offset

    def correct(self, reached: np.ndarray) -> None:
        """Design again, with what the pressures that were reached have beyond the linear wave's."""
        self._offset = reached - self._best.pressures
        self._refine()

    def case(self) -> Case:
        return self._shape.in_case(self._stated, self._best.knots)

    def dataset(self) -> xr.Dataset:
        return xr.Dataset({"thickness": self._shape.thickness(self._best.knots)})
