"""The jumps tab's settings, and the string's discontinuous solution, which is exact in time."""

from functools import cached_property

import numpy as np
import xarray as xr
from numpy.polynomial import legendre
from scipy.optimize import brentq

from jmgtlab.app.state.controls import Control, control
from jmgtlab.app.state.fixed_string import PAPER_PENALTY, OnTheString, eigenpairs, string_case
from jmgtlab.case.model import Case

# These are values of χ/q².
PENALTIES = (0.1, 0.2, 0.3, 0.4, 0.55, 0.65, 0.7, 0.8, 0.9, 1.1, 1.25, 1.5, 2, 3, 4, 6, 10, 20, 50, 100, 300, 1000)
_TIMES = tuple(tenths / 10 for tenths in range(61))
_FIRST_PERIOD = np.linspace(0, 2, 201)
# An unstable solution is followed until its fastest mode has grown by this power of e, which a chart can still hold.
_MOST_GROWTH = 70.0
_POINTS_IN_A_CELL = 17
_POINTS_OF_A_SWEEP = 24


class Motion:
    """The solution of M u_tt + A u = 0 for one penalty χ, as a sum over all its modes."""

    def __init__(self, matrices: xr.Dataset, chi: float) -> None:
        self._nodes = matrices["nodes"].values
        self.eigenvalues, shapes = eigenpairs(matrices, chi)
        weights = shapes.T @ matrices["mass"].values @ matrices["start"].values
        self._parts = shapes * weights
        # This is how much of the growing modes the start holds, in L².
        self.growing_part = float(np.linalg.norm(weights[self.eigenvalues < 0]))

    @property
    def growth_rate(self) -> float:
        """The rate of the fastest growing mode, which is 0 if a_h is coercive."""
        return float(np.sqrt(max(-self.eigenvalues[0], 0)))

    @property
    def last_time(self) -> float:
        """The latest time at which the solution is of a size that can be drawn."""
        return _MOST_GROWTH / self.growth_rate if self.growth_rate else np.inf

    def _at_nodes(self, times: np.ndarray) -> np.ndarray:
        """Return the solution as (time, cell, node). For a negative eigenvalue the cosine is a hyperbolic one."""
        swings = np.cos(np.outer(times, np.emath.sqrt(self.eigenvalues))).real
        return (swings @ self._parts.T).reshape(len(times), *self._nodes.shape)

    def curves(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return places (cell, point) from end to end of each cell, and the solution there."""
        left, right = self._nodes[:, :1], self._nodes[:, -1:]
        along, degree = np.linspace(-1, 1, _POINTS_IN_A_CELL), self._nodes.shape[1] - 1
        own_nodes = 2 * (self._nodes - left)[0] / (right - left)[0] - 1
        coefficients = legendre.legfit(own_nodes, self._at_nodes(np.array([time]))[0].T, degree)
        return left + (right - left) * (along + 1) / 2, legendre.legval(along, coefficients)

    def sides(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values (time, face) just left and just right of each face. Beyond a fixed end the value is 0."""
        values = self._at_nodes(times)
        return np.pad(values[:, :, -1], ((0, 0), (1, 0))), np.pad(values[:, :, 0], ((0, 0), (0, 1)))

    def largest_jump(self) -> float:
        """Return the size of the largest jump in the first period."""
        left, right = self.sides(_FIRST_PERIOD)
        return float(np.abs(left - right).max())


class PenaltySweep:
    """What the penalty does on one mesh, over the slider's whole range. Each penalty here is χ/q²."""

    def __init__(self, matrices: xr.Dataset) -> None:
        self.matrices = matrices
        self._q_squared = (matrices.sizes["point"] - 1) ** 2

    def motion(self, penalty: float) -> Motion:
        return Motion(self.matrices, penalty * self._q_squared)

    def _least_eigenvalue(self, penalty: float) -> float:
        return float(self.motion(penalty).eigenvalues[0])

    @cached_property
    def threshold(self) -> float:
        """The penalty above which a_h is coercive."""
        return brentq(self._least_eigenvalue, PENALTIES[0], PAPER_PENALTY, xtol=1e-9)

    @cached_property
    def usual_jump(self) -> float:
        """The largest jump in the first period with the paper's penalty."""
        return self.motion(PAPER_PENALTY).largest_jump()

    @cached_property
    def _coercive(self) -> dict[float, Motion]:
        excess = np.geomspace(1e-3, PENALTIES[-1] - self.threshold, _POINTS_OF_A_SWEEP)
        return {penalty: self.motion(penalty) for penalty in self.threshold + excess}

    @cached_property
    def least_eigenvalues(self) -> tuple[list[float], list[float]]:
        """Penalties, and the least eigenvalue of a_h at each."""
        below = {each: self._least_eigenvalue(each) for each in self.threshold * np.array([0.2, 0.6, 0.9, 0.99, 1])}
        found = below | {penalty: motion.eigenvalues[0] for penalty, motion in self._coercive.items()}
        return list(found), list(found.values())

    @cached_property
    def largest_jumps(self) -> tuple[list[float], list[float]]:
        """Coercive penalties, and the largest jump in the first period at each."""
        return list(self._coercive), [motion.largest_jump() for motion in self._coercive.values()]


class Jumps(OnTheString):
    prefix = "jumps_"
    defaults = {"q": 1, "n": 4, "penalty": PAPER_PENALTY, "time": 2.0}  # noqa: RUF012
    continuous = ("penalty", "time")

    def controls(self) -> dict[str, Control]:
        values = self.values

        def penalty_text(penalty: float) -> str:
            return f"{penalty:g} q² = {penalty * values['q'] ** 2:g}" + " (the paper's)" * (penalty == PAPER_PENALTY)

        return {
            **self.mesh_controls(range(2, 33)),
            "penalty": control("Penalty χ", values["penalty"], PENALTIES, penalty_text),
            "time": control("Time t", values["time"], _TIMES, "{:g}".format),
        }

    def case(self) -> Case:
        """Return the case that steps this solution in time, with the penalty as it is stated."""
        q, cells, penalty, time = (self.values[name] for name in ("q", "n", "penalty", "time"))
        return string_case(q, cells, time or self.defaults["time"]).replace(penalty=penalty * q**2, guards=False)
