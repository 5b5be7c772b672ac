"""Solving a case's linear fundamental for any load, such as that of a point source."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from jmgtlab.case.model import Case
from jmgtlab.solver.run_to_end import prepared
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.drive import Drive
from jmgtlab.solver.steady.medium import Harmonic
from jmgtlab.solver.steady.run import kept_cells

# An iteration stops at this relative error, which lies far below any quiet level.
_TOLERANCE = 1e-4


class LinearWaves:
    """The fundamental's operator on a problem's own cells, the `root`. `count` is called before each solve."""

    def __init__(self, root: Cells, count: Callable[[], object]) -> None:
        self.root, self.harmonic, self.count = root, Harmonic.of(root.case, 1), count

    def source_load(self) -> np.ndarray:
        return self.root.load(Drive(self.root.problem), self.harmonic)

    def field(self, load: np.ndarray | sparse.sparray) -> np.ndarray:
        """Return the field of a load, which may be a sparse row."""
        self.count()
        values = load if isinstance(load, np.ndarray) else load.toarray()
        # Single precision has too small a range for the products of loads in SI units.
        scale = float(np.abs(values).max()) or 1.0
        scaled: np.ndarray = (values / scale).astype(self.root.dtype).reshape(self.root.shape)
        return scale * self.root.helmholtz(self.harmonic).solve(scaled, None, _TOLERANCE, lambda: None).astype(complex)

    def transfer(self, samplers: sparse.csr_array, loads: sparse.csr_array) -> np.ndarray:
        """Return the pressure (point, load) that each row of `loads` makes at each row of `samplers`.

        The operator is symmetric, so a point source's field gives a whole row. The fewer of the two are solved for.
        """
        if samplers.shape[0] > loads.shape[0]:
            return self.transfer(loads, samplers).T
        return np.array([loads @ self.field(samplers[[row]]).ravel() for row in range(samplers.shape[0])])


@contextmanager
def linear_waves(case: Case, count: Callable[[], object]) -> Iterator[LinearWaves]:
    """Yield the solver of a steady case without its nonlinearity."""
    with prepared(case.replace(k_scale=0)) as problem:
        yield LinearWaves(kept_cells(problem), count)
