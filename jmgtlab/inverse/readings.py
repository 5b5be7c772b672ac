"""What a case's probes and receivers read from a steady wave's harmonics."""

import numpy as np
from scipy import sparse

from jmgtlab.fem.problem import Problem
from jmgtlab.fem.receivers import receiver_rule
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.solver.steady.cells import Cells


def sensor_count(problem: Problem, kind: str) -> int:
    """Return the number of sensors of the kind "probe", or of the kind "receiver", where each element counts."""
    if kind == "probe":
        return len(problem.case.record.probes)
    return len(receiver_rule(problem).receivers) if problem.case.receivers else 0


class Readings:
    """The complex amplitudes that some `rows` of a balance's probes or receivers read."""

    def __init__(self, balance: Balance, kind: str, rows: np.ndarray) -> None:
        self._balance, self._problem, self._kind, self._rows = balance, balance.problem, kind, rows
        # What the cells miss (row, element) on a face that sends, by the numbers of the source and the harmonic.
        missed = balance.missed_on_faces() if kind == "receiver" else ()
        self.missed = {(source, number): values[rows] for source, number, values in missed}
        self._readers: dict[Cells, sparse.csr_array] = {}

    def _reader(self, cells: Cells) -> sparse.csr_array:
        if cells not in self._readers:
            if self._kind == "probe":
                whole = cells.sampler(np.array(self._problem.case.record.probes))
            else:
                whole = receiver_rule(self._problem).reader(cells.sampler)
            self._readers[cells] = sparse.csr_array(whole)[self._rows].astype(np.finfo(cells.dtype).dtype)
        return self._readers[cells]

    def of(self, number: int) -> np.ndarray:
        """Return one harmonic's complex amplitudes (row,)."""
        cells, field = self._balance.wave.cells[number - 1], self._balance.wave.fields[number - 1]
        missed = sum(values.sum(axis=1) for (_, own), values in self.missed.items() if own == number)
        return self._reader(cells) @ field.ravel() + missed

    def load(self, number: int, factors: np.ndarray) -> np.ndarray:
        """Return the adjoint load of the real part of these factors (row,) times the readings."""
        cells = self._balance.wave.cells[number - 1]
        return (factors.astype(cells.dtype) @ self._reader(cells)).reshape(cells.shape)
