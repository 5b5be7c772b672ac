"""Harmonic balance: a wave's harmonics, and the sweep that solves each of them from the latest of the others."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np
from scipy.sparse import csr_array

from jmgtlab.fem.sources.kink import kinks
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.drive import Drive
from jmgtlab.solver.steady.grid_axes import penalty_margin
from jmgtlab.solver.steady.medium import Harmonic
from jmgtlab.solver.steady.truncation import Spectrum
from jmgtlab.solver.steady.wave import Wave

# The harmonics from this one up take any `damping`.
_FIRST_DAMPED = 4
# On fewer nodes than this, it is the number of calls that makes a product slow.
_FEW_NODES = 2000


class Balance:
    """The harmonics of a problem on its own cells, the `root`, as far as they are solved.

    `poll` is called before each linear solve, and may raise to cancel.
    """

    def __init__(self, root: Cells, poll: Callable[[], object]) -> None:
        self.root, self.problem, self.case, self.poll = root, root.problem, root.case, poll
        self.drive, self.wave = Drive(self.problem), Wave([], [])
        # The relative error that each harmonic's cells were chosen for, or 0 for the root.
        self.errors: list[float] = []
        self.tolerance = self.case.numerics.steady_share
        self._round_off = 100 * float(np.finfo(root.dtype).eps)
        # The change in a sweep at which the harmonics agree.
        self.goal = max(min(self.tolerance / 3, 30 * self.tolerance**2), 10 * self._round_off)
        # The share of k that the sweeps take.
        self.strength = 1.0
        # Each high harmonic is damped towards its last field by this share of μ, which leaves the answer as it is.
        self.damping = 0.0
        # If the amplitudes are roughly known, products that are too weak to count are left out.
        self.rough_peaks: np.ndarray | None = None
        # The number of sweeps so far, and the largest relative change in the last.
        self.sweeps, self.change = 0, 0.0
        self._harmonics: list[Harmonic] = []
        self._loads: dict[int, np.ndarray] = {}
        self._probes: dict[Cells, csr_array] = {}

    def harmonic(self, number: int) -> Harmonic:
        self._harmonics += [Harmonic.of(self.case, each) for each in range(len(self._harmonics) + 1, number + 1)]
        return self._harmonics[number - 1]

    def spectrum(self) -> Spectrum:
        probes = np.array(self.case.record.probes)
        at_probes = np.zeros((len(self.wave.fields), len(probes)))
        for index, (cells, field) in enumerate(zip(*self.wave, strict=True) if len(probes) else ()):
            if cells not in self._probes:
                self._probes[cells] = cells.sampler(probes)
            at_probes[index] = np.abs(self._probes[cells] @ field.ravel())
        heard = np.hstack([at_probes, np.abs(self.wave.received(self.problem))])
        return Spectrum(self.wave.peaks(), heard, self.case.record.harmonics, self._round_off)

    def received(self) -> np.ndarray:
        """Return the amplitudes (harmonic, row) on the receivers, with what the cells miss on a face that sends."""
        amplitudes = self.wave.received(self.problem).astype(complex)
        for _, number, missed in self.missed_on_faces():
            amplitudes[number - 1] += missed.sum(axis=1)
        return amplitudes

    def missed_on_faces(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield a source's number, a harmonic's, and what the receivers on its face miss of it, as (row, element)."""
        for kink in kinks(self.problem, lambda: penalty_margin(self.case)) if self.case.receivers else ():
            for number, missed in enumerate(self.drive.harmonics_of(kink.by_element), 1):
                harmonic = self.harmonic(number)
                yield kink.source, number, missed * (-1j * harmonic.omega if kink.is_integral else 1) / harmonic.zeta

    def sweep(self, tolerance: float) -> Spectrum:
        """Solve each harmonic in turn, note the largest relative change, and return the new spectrum."""
        cells, before = self.wave.cells, list(self.wave.fields)
        for _, numbers in groupby(range(1, len(before) + 1), lambda number: cells[number - 1]):
            self.solve_each(list(numbers), tolerance)
        spectrum = self.spectrum()
        changes = Wave(cells, [new - old for new, old in zip(self.wave.fields, before, strict=True)]).peaks()
        self.sweeps, self.change = self.sweeps + 1, float((changes / spectrum.scales()).max())
        return spectrum

    def solve_each(self, numbers: Sequence[int], tolerance: float) -> None:
        """Solve these harmonics, which share their cells, one after the other. An iteration stops at the tolerance."""
        cells, fields = self.wave.cells[numbers[0] - 1], self.wave.fields
        values = self.at_quadrature(cells, self.highest_felt(numbers[-1])) if self.strength else None
        for number in numbers:
            load = self._load(cells, self.harmonic(number), values)
            fields[number - 1] = self.solved(number, load, fields[number - 1], tolerance)
            if values is not None and number < numbers[-1]:
                cells.at_quadrature(cells, fields[number - 1], values[number - 1])

    def solved(self, number: int, load: np.ndarray, last: np.ndarray, tolerance: float) -> np.ndarray:
        """Return a harmonic's field for a load. Any damping draws it towards the `last` one."""
        self.poll()
        cells, harmonic = self.wave.cells[number - 1], self.harmonic(number)
        if self.damping and number >= _FIRST_DAMPED:
            load = load - 1j * self.damping * cells.inertia(harmonic, last)
            harmonic = harmonic._replace(damping=self.damping)
        return cells.helmholtz(harmonic).solve(load, last, tolerance, self.poll)

    def at_quadrature(self, cells: Cells, count: int) -> np.ndarray:
        """Return the first so many harmonics at the quadrature points of some cells, as (harmonic, ...)."""
        values: np.ndarray = np.zeros((count, *cells.nonlinearity.shape), cells.dtype)
        for theirs, field, out in zip(*self.wave, values, strict=False):
            cells.at_quadrature(theirs, field, out)
        return values

    def highest_felt(self, number: int) -> int:
        """Return the highest harmonic whose products with the others change this one by enough to count."""
        if (peaks := self.rough_peaks) is None:
            return len(self.wave.fields)
        shares = peaks[number:] * peaks[: len(peaks) - number] / max(peaks[number - 1] * peaks[0], 1e-300)
        return number + int(np.count_nonzero(number * np.cumsum(shares[::-1]) > self.goal / 3))

    def _load(self, cells: Cells, harmonic: Harmonic, values: np.ndarray | None) -> np.ndarray:
        """Return a harmonic's right-hand side: the drive's part, and what the harmonics with these `values` make."""
        number = harmonic.number
        if number <= self.drive.count and number not in self._loads:
            self._loads[number] = self.root.load(self.drive, harmonic)
        if values is None:
            return self._loads[number]
        weights = (self.strength * harmonic.omega**2 / (2 * harmonic.zeta)) * cells.nonlinearity
        made: np.ndarray = cells.tested(weights.astype(cells.dtype, copy=False) * square(values, number))
        made = made.astype(cells.dtype, copy=False)
        cells.add_what_lies_beyond(harmonic, made)
        return made + self._loads[number] if number in self._loads else made


def square(harmonics: np.ndarray, number: int) -> np.ndarray:
    """Return one harmonic of u², which is S_m = ½ Σ u_l u_{m−l} + Σ conj(u_l) u_{m+l}, from (harmonic, ...)."""
    total = harmonics[number // 2 - 1] ** 2 / 2 if number % 2 == 0 else np.zeros_like(harmonics[0])
    pairs, above = (number - 1) // 2, len(harmonics) - number
    if harmonics[0].size < _FEW_NODES:
        total += (harmonics[:pairs] * harmonics[number - 1 - pairs : number - 1][::-1]).sum(axis=0)
        return total + (harmonics[:above].conj() * harmonics[number:]).sum(axis=0)
    for low in range(pairs):
        total += harmonics[low] * harmonics[number - 2 - low]
    for low in range(above):
        total += harmonics[low].conj() * harmonics[number + low]
    return total
