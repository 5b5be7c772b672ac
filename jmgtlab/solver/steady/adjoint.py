"""The adjoint of a finished balance, which tells how one real number depends on a load anywhere.

If the number changes by Re Σ g_m·δu_m with the harmonics, it changes by Re Σ λ_m·δF_m with their loads. No product
here takes a conjugate. Each harmonic's operator is symmetric, so λ_m takes the same solve as u_m.
"""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import groupby

import numpy as np

from jmgtlab.errors import NoSteadyState
from jmgtlab.solver.steady.anderson import Anderson
from jmgtlab.solver.steady.balance import Balance, square
from jmgtlab.solver.steady.cells import Cells, Need
from jmgtlab.solver.steady.wave import Wave

_MOST_SWEEPS = 200
# No linear solve stops at a larger relative error than this.
_ROUGH = 0.02


def widened(balance: Balance, number: int, poll: Callable[[], object]) -> Balance:
    """Return a copy of a balance in which one harmonic's cells also carry what a weak change of the medium scatters.

    A beam's own harmonics run nearly along it, and so may have wide cells. But a sensor hears from every side.
    """
    wide, (cells, fields) = copy.copy(balance), balance.wave.first()
    wide.wave, wide.poll = Wave(cells, fields), poll
    if cells[number - 1] is not balance.root:
        need = Need(number, balance.errors[number - 1], is_widened=True)
        own = balance.root.for_harmonics(need, list(zip(cells, fields, strict=True))[: number - 1], cells)
        if np.greater(own.shape, cells[number - 1].shape).any():
            cells[number - 1], fields[number - 1] = own, own.interpolated(cells[number - 1], fields[number - 1])
            wide.solve_each([number], balance.goal)
    return wide


class _Group:
    """The harmonics that share some cells, with the whole wave at those cells' quadrature points."""

    def __init__(self, balance: Balance, cells: Cells, numbers: list[int]) -> None:
        self._balance, self.cells, self.numbers = balance, cells, numbers
        # For each harmonic, the factor (point,) on S_m in λ_m·F_m.
        self._factors: dict[int, np.ndarray] = {}

    @cached_property
    def values(self) -> np.ndarray:
        return self._balance.at_quadrature(self.cells, self._balance.highest_felt(self.numbers[-1]))

    def tested_by(self, number: int, field: np.ndarray) -> np.ndarray:
        """Return the factor (point,) on the weighted k S_m/(ρc²) in this field times the harmonic's load."""
        cells, harmonic, field = self.cells, self._balance.harmonic(number), field.copy()
        cells.add_what_lies_beyond(harmonic, field, transposed=True)
        values: np.ndarray = np.zeros(cells.nonlinearity.shape, cells.dtype)
        cells.at_quadrature(cells, field, values)
        return values * cells.dtype(harmonic.omega**2 / (2 * harmonic.zeta))

    def take(self, number: int, field: np.ndarray) -> None:
        self._factors.pop(number, None)
        if field.any():
            weights: np.ndarray = self.cells.nonlinearity.astype(self.cells.dtype, copy=False)
            self._factors[number] = self.tested_by(number, field) * weights

    def load_on(self, number: int) -> np.ndarray | float:
        """Return the adjoint load on any harmonic's cells that comes from its part in these harmonics' S_m."""
        values, count = self.values, len(self.values)
        if not self._factors or number > count:
            return 0.0
        total = np.zeros_like(values[0])
        for own, factor in self._factors.items():
            if own != number:
                total += factor * (values[own - number - 1] if own > number else values[number - own - 1].conj())
            if own + number <= count:
                total += (factor * values[own + number - 1]).conj()
        return self.cells.from_quadrature(self._balance.wave.cells[number - 1], total)


class Adjoint:
    """The adjoint `fields` of a balance, for the loads g_m by the harmonics' numbers."""

    def __init__(self, balance: Balance, loads: Mapping[int, np.ndarray]) -> None:
        self.balance, self._loads, wave = balance, loads, balance.wave
        self.fields = [np.zeros_like(field) for field in wave.fields]
        by_cells = groupby(range(1, len(wave.fields) + 1), lambda number: wave.cells[number - 1])
        self._groups = [_Group(balance, cells, list(numbers)) for cells, numbers in by_cells]
        self._goal = max(balance.tolerance / 3, balance.goal)
        if balance.problem.is_linear:
            for number, load in loads.items():
                self.fields[number - 1] = balance.solved(number, load, self.fields[number - 1], balance.goal)
        else:
            self._settle()

    def _sweep(self, tolerances: np.ndarray) -> None:
        """Solve each harmonic's adjoint from the latest of the others, from the highest down."""
        for group in self._groups:
            for number in group.numbers:
                group.take(number, self.fields[number - 1])
        for group in reversed(self._groups):
            for number in reversed(group.numbers):
                load = sum((each.load_on(number) for each in self._groups), np.zeros_like(self.fields[number - 1]))
                load = np.asarray(load + self._loads.get(number, 0.0), group.cells.dtype)
                if load.any():
                    last, tolerance = self.fields[number - 1], float(tolerances[number - 1])
                    self.fields[number - 1] = self.balance.solved(number, load, last, tolerance)
                    group.take(number, self.fields[number - 1])

    def _settle(self) -> None:
        # An adjoint field counts by the load that it tests, which goes as Ω² times the harmonic's amplitude.
        weights = np.maximum(self.balance.wave.peaks(), 1e-30) * np.arange(1, len(self.fields) + 1) ** 2
        mixing, tolerances = None, np.full(len(self.fields), _ROUGH)
        for _ in range(_MOST_SWEEPS):
            before = list(self.fields)
            self._sweep(tolerances)
            sizes = weights * _sizes(self.fields)
            changes = weights * _sizes([new - old for new, old in zip(self.fields, before, strict=True)])
            largest = sizes.max()
            if max(changes.max(), (tolerances * sizes).max()) <= self._goal * largest:
                return
            # A harmonic that counts for little is iterated no further than it counts.
            tolerances = np.minimum(self._goal * largest / np.maximum(2 * sizes, 1e-300), _ROUGH)
            mixing = mixing or Anderson(before, largest / weights)
            self.fields = list(mixing.mixed(before, self.fields))
        raise NoSteadyState(
            "The adjoint's sweeps do not converge, so this wave is too close to a shock or a resonance to be "
            "differentiated. Lower the amplitude, or add a loss."
        )

    def _group_of(self, number: int) -> _Group:
        return next(each for each in self._groups if number in each.numbers)

    def made(self, number: int) -> np.ndarray:
        """Return the load that the nonlinearity makes for a harmonic within its cells."""
        group, harmonic = self._group_of(number), self.balance.harmonic(number)
        weights = harmonic.omega**2 / (2 * harmonic.zeta) * group.cells.nonlinearity
        return group.cells.tested(weights * square(group.values, number))

    def by_nonlinearity(self, number: int) -> np.ndarray:
        """Return the complex factor (point,) on the `nonlinearity` of a harmonic's cells, in double precision."""
        group = self._group_of(number)
        return group.tested_by(number, self.fields[number - 1]).astype(complex) * square(group.values, number)


def _sizes(fields: list[np.ndarray]) -> np.ndarray:
    return np.array([np.sqrt(np.mean(np.abs(field).astype(float) ** 2)) for field in fields])
