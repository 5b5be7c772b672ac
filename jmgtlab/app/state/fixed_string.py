"""The string of length 1 with fixed ends and c = 1, on which the tabs of the modes and of the jumps are set."""

from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.linalg import eigh

from jmgtlab.app.state.controls import Choices, Control, control
from jmgtlab.app.workers.line_matrices import LineMatrices
from jmgtlab.case.model import Case
from jmgtlab.studies.jobs import Job

# The paper's penalty is χ = 6q².
PAPER_PENALTY = 6
_STEPS_PER_UNIT_TIME = 2000


def string_case(q: int, cells: int, t_end: float = 1.0) -> Case:
    """Return the case of the string, which is let go from sin πx."""
    return Case(
        geometry={"shape": "interval", "length": 1},
        medium={"c": 1, "rho": 1},
        boundaries={"default": "pressure_release"},
        initial={"u": "sin(pi*x)"},
        numerics={"q": q, "n": cells, "t_end": t_end, "dt": 1 / _STEPS_PER_UNIT_TIME, "scheme": "newmark"},
    )


@lru_cache(maxsize=64)
def _matrices_job(q: int, cells: int) -> Job:
    return LineMatrices("matrices", string_case(q, cells))


def eigenpairs(matrices: xr.Dataset, chi: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a_h against the mass for the penalty χ, in rising order, and their shapes."""
    return eigh(matrices["unpenalised"].values + chi * matrices["per_penalty"].values, matrices["mass"].values)


class OnTheString(Choices):
    """The settings of a tab whose only job is to assemble the string's matrices, for a degree `q` and `n` cells."""

    def job(self) -> Job:
        return _matrices_job(self.values["q"], self.values["n"])

    def mesh_controls(self, cell_counts: range) -> dict[str, Control]:
        return {
            "q": control("Polynomial degree q", self.values["q"], range(1, 6)),
            "n": control("Cells", self.values["n"], cell_counts, lambda count: f"{count}, so h = 1/{count}"),
        }
