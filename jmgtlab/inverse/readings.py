"""What a case's probes and receivers read from a steady wave's harmonics."""

import numpy as np
from scipy import sparse

from jmgtlab.fem.problem import Problem
from jmgtlab.fem.receivers import receiver_rule
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.wave import Wave

# A sensor is a probe, or one element of a receiver. These are the two dimensions that a result has for them.
SENSORS = ("probe", "receiver")


def sensor_count(problem: Problem, kind: str) -> int:
    if kind == "probe":
        return len(problem.case.record.probes)
    return len(receiver_rule(problem).receivers) if problem.case.receivers else 0


class Readings:
    """The complex amplitudes that some `rows` of a problem's probes or receivers read."""

    def __init__(self, problem: Problem, kind: str, rows: np.ndarray) -> None:
        self._problem, self._kind, self._rows = problem, kind, rows
        self._readers: dict[Cells, sparse.csr_array] = {}

    def _reader(self, cells: Cells) -> sparse.csr_array:
        if cells not in self._readers:
            if self._kind == "probe":
                whole = cells.sampler(np.array(self._problem.case.record.probes))
            else:
                whole = receiver_rule(self._problem).reader(cells.sampler)
            self._readers[cells] = sparse.csr_array(whole)[self._rows]
        return self._readers[cells]

    def of(self, wave: Wave, number: int) -> np.ndarray:
        """Return one harmonic's complex amplitudes (row,)."""
        return self._reader(wave.cells[number - 1]) @ wave.fields[number - 1].ravel()

    def load(self, wave: Wave, number: int, factors: np.ndarray) -> np.ndarray:
        """Return the adjoint load of the real part of these factors (row,) times the readings."""
        cells = wave.cells[number - 1]
        return (factors @ self._reader(cells)).reshape(cells.shape).astype(cells.dtype)
