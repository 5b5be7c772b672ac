"""The job that assembles the matrices of a string, from which the server works out its modes and its motion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jmgtlab.solver.discrete.operators import operators
from jmgtlab.solver.progress import Progress
from jmgtlab.studies.jobs import Job


@dataclass(frozen=True)
class LineMatrices(Job):
    """A job for the dense matrices of a case on a line, with the unknowns in order from left to right.

    The stiffness for the penalty χ is `unpenalised` + χ `per_penalty`, so no other χ needs a solver process.
    """

    def run(self, progress: Progress = False, on_snapshot: Callable[[xr.Dataset], object] | None = None) -> xr.Dataset:
        bare, penalised = (operators(self.case.replace(penalty=penalty, guards=False)) for penalty in (0.0, 1.0))
        x = bare.nodes[:, 0]
        cells = sorted(bare.space.dofmap.list, key=lambda unknowns: x[unknowns].min())
        in_cells = np.array([unknowns[np.argsort(x[unknowns])] for unknowns in cells])
        order = in_cells.ravel()
        matrices = {
            "mass": bare.mass,
            "unpenalised": bare.stiffness,
            "per_penalty": penalised.stiffness - bare.stiffness,
        }
        dense = {name: (("row", "column"), each.toarray()[np.ix_(order, order)]) for name, each in matrices.items()}
        nodal = {"nodes": (("interval", "point"), x[in_cells]), "start": ("row", bare.initial[0][order])}
        return xr.Dataset(dense | nodal, attrs={"case": self.case.to_toml()})
