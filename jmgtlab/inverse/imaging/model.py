"""The readings that a map of the medium gives in each case, and their gradient by that map."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError
from jmgtlab.inverse.imaging.measured import Measured
from jmgtlab.inverse.imaging.pixels import Pixels
from jmgtlab.inverse.readings import Readings
from jmgtlab.solver.accuracy.refinement import rescaled
from jmgtlab.solver.run_to_end import prepared
from jmgtlab.solver.steady import search
from jmgtlab.solver.steady.adjoint import Adjoint
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.chain_rule import nonlinear_power, with_relative_speed
from jmgtlab.solver.steady.derivatives import Derivatives
from jmgtlab.solver.steady.drive import plane_sources
from jmgtlab.solver.steady.medium import Harmonic
from jmgtlab.solver.steady.products import products_on
from jmgtlab.solver.steady.run import balanced, cells_key, own_cells

# The cells are this many times smaller in the solve that checks them.
_FINER = 1.35


def first_balances(cases: Sequence[Case], poll: Callable[[], object]) -> list[Balance]:
    """Return each case's wave in its stated medium, on cells that no other solve uses, and that cases share."""
    shared: dict[Hashable, tuple[Cells, list[Cells]]] = {}
    balances = []
    for case in cases:
        with prepared(case) as problem:
            key = problem.space, cells_key(case), tuple(plane_sources(case).values())
            root, others = shared[key] = shared.get(key) or (own_cells(problem), [])
            root.may_scatter = True
            root.use(problem)
            balances.append(Balance(root, poll))
            search.solve(balances[-1], others, None)
    return balances


def with_model_errors(balance: Balance, data: list[Measured]) -> list[Measured]:
    """Return a case's data with the error of its cells counted as noise, so that it is not taken for tissue."""
    with prepared(rescaled(balance.case, _FINER)) as problem:
        finer = balanced(problem, False)
        ours, truer = (_Experiment.of(each, data).readings() for each in (balance, finer))
    return [each.with_errors(*readings) for each, *readings in zip(data, ours, truer, strict=True)]


class _Varied:
    """Some harmonics' cells, whose medium follows the map. That is a change of k or of B/A, or the logarithm of c's."""

    def __init__(self, cells: Cells, pixels: Pixels, vary: str) -> None:
        self._cells, self._vary, self._products = cells, vary, products_on(cells)
        self._medium, self._nonlinearity, places = cells.medium, cells.nonlinearity, self._products.places
        self._shape, self._pixels = np.broadcast_shapes(*map(np.shape, places)), pixels.shape
        self._from_pixels, weight = pixels.interpolation(places), cells.medium.load_weight
        # The change of k/(ρc²) for a unit change of the map.
        self._per_unit = cells.case.medium.k_scale * (weight if vary == "k" else -(weight**2))

    def follow(self, image: np.ndarray) -> None:
        cells, at_points = self._cells, self._products.at_quadrature
        change = (self._from_pixels @ image.ravel()).reshape(self._shape)
        if self._vary == "c":
            nonlinearity = self._nonlinearity * at_points(np.exp(-2 * nonlinear_power(self._medium) * change))
            cells.change_medium(self._medium.faster(np.exp(change)))
        else:
            nonlinearity = self._nonlinearity + cells.nonlinear_weights * at_points(self._per_unit * change)
        cells.nonlinearity = nonlinearity.astype(self._nonlinearity.dtype)

    def gradient(self, derivatives: Derivatives, harmonic: Harmonic) -> np.ndarray | float:
        """Return one harmonic's part of the gradient, at the medium's nodes."""
        if self._vary != "c":
            return derivatives.by_nonlinearity(harmonic.number) * self._per_unit
        change = with_relative_speed(self._cells.medium, harmonic)
        return sum(term.times(change.of(term.powers)) for term in derivatives.terms(harmonic.number))

    def on_pixels(self, gradient: np.ndarray) -> np.ndarray:
        return (gradient.ravel() @ self._from_pixels).reshape(self._pixels)


class _Experiment(NamedTuple):
    balance: Balance
    data: list[Measured]
    sensors: list[Readings]

    @classmethod
    def of(cls, balance: Balance, data: list[Measured]) -> "_Experiment":
        return cls(balance, data, [Readings(balance, each.kind, each.rows) for each in data])

    def readings(self) -> list[np.ndarray]:
        pairs = zip(self.data, self.sensors, strict=True)
        return [np.array([sensors.of(number) for number in data.numbers], complex) for data, sensors in pairs]

    def residuals(self) -> list[np.ndarray]:
        return [data.residual(readings) for data, readings in zip(self.data, self.readings(), strict=True)]

    def adjoint(self, weights: list[np.ndarray]) -> Adjoint:
        """Return the adjoint of the weights times the residuals."""
        loads: dict[int, np.ndarray] = {}
        for data, sensors, readings, own in zip(self.data, self.sensors, self.readings(), weights, strict=True):
            for number, factors in zip(data.numbers.tolist(), data.factors(readings, own), strict=True):
                loads[number] = loads.get(number, 0) + sensors.load(number, factors)
        return Adjoint(self.balance, loads)


class Model:
    """All the cases, in the medium that the last `solve` was given. Their cells stay as they were first chosen."""

    def __init__(self, balances: list[Balance], data: list[list[Measured]], pixels: Pixels, vary: str) -> None:
        self.pixels, self._vary = pixels, vary
        self._experiments = [_Experiment.of(*each) for each in zip(balances, data, strict=True)]
        in_use = dict.fromkeys(cells for balance in balances for cells in balance.wave.cells)
        self._varied = {cells: _Varied(cells, pixels, vary) for cells in in_use}

    def solve(self, image: np.ndarray) -> None:
        """Solve each case with this change of the medium, from its last wave, which stays if that fails."""
        for varied in self._varied.values():
            varied.follow(image)
        for balance, _, _ in self._experiments:
            search.resume(balance)
            if self._vary == "c" and balance.root.helmholtz(balance.harmonic(1)).adjustments:
                raise CaseError(
                    'vary: "c" cannot be imaged through curved bone in 3D, where the steady scheme has to step in '
                    "time. Work in 2D, or leave the bone out."
                )

    def residual(self) -> np.ndarray:
        return np.concatenate([each for experiment in self._experiments for each in experiment.residuals()])

    def misfit_by_case(self) -> np.ndarray:
        return np.array([np.sqrt(np.mean(np.concatenate(each.residuals()) ** 2)) for each in self._experiments])

    def gradient(self) -> np.ndarray:
        """Return the gradient by the map of half the residual's sum of squares."""
        return self._gradient((each, each.residuals()) for each in self._experiments)

    def random_gradients(self, count: int) -> Iterator[np.ndarray]:
        """Yield so many gradients for each case, of its residual under weights of ±1."""
        random = np.random.default_rng(0)
        for experiment in self._experiments:
            for _ in range(count):
                weights = [random.choice([-1.0, 1.0], len(each)) for each in experiment.residuals()]
                yield self._gradient(iter([(experiment, weights)]))

    def _gradient(self, weighted: Iterator[tuple[_Experiment, list[np.ndarray]]]) -> np.ndarray:
        sums: dict[Cells, np.ndarray] = defaultdict(lambda: np.zeros(()))
        for experiment, weights in weighted:
            balance, derivatives = experiment.balance, Derivatives(experiment.adjoint(weights), with_the_drive=False)
            for number, cells in enumerate(balance.wave.cells, 1):
                sums[cells] = sums[cells] + self._varied[cells].gradient(derivatives, balance.harmonic(number))
        return sum((self._varied[cells].on_pixels(each) for cells, each in sums.items()), np.zeros(self.pixels.shape))

    def take_as_data(self, image: np.ndarray) -> None:
        """Replace the data by those of this map, with no noise."""
        self.solve(image)
        for experiment in self._experiments:
            pairs = zip(experiment.data, experiment.readings(), strict=True)
            experiment.data[:] = [data.without_noise(readings) for data, readings in pairs]
