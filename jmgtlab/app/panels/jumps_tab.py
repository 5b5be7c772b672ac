"""A discontinuous solution cell by cell, with its jumps, and what the penalty does to them."""

from functools import partial

import numpy as np
import xarray as xr

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.charts import UNSTABLE, Chart, Lines, Style
from jmgtlab.app.panels.exports import Writers
from jmgtlab.app.panels.tab import Tab
from jmgtlab.app.state import scripts
from jmgtlab.app.state.jumps import PENALTIES, Jumps, Motion, PenaltySweep
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.notices import Notice
from jmgtlab.studies.jobs import Job

_EXPLANATION = (
    "A string of length 1 is let go from sin πx, with c = 1 and with no τ, b or k. Each cell holds a polynomial of its "
    "own, and the penalty χ pulls them together. The solution is exact in time, so all its error is the mesh's."
)
_EXACT = {"color": "#b9c2cd", "line_width": 4}
_JUMP = {"color": markup.PINNED, "line_width": 3}
_CELLS: dict[str, Style] = {
    "exact": _EXACT | {"label": "closed form"},
    "even": {"color": markup.ACCENT, "line_width": 2, "label": "cells"},
    "odd": {"color": "#1b9e77", "line_width": 2},
    "jumps": _JUMP | {"label": "jumps"},
}
_SWEEP: dict[str, Style] = {
    "unstable": UNSTABLE | {"label": "not coercive"},
    "exact": _EXACT | {"label": "π²"},
    "sweep": {"color": markup.ACCENT, "line_width": 2},
    "here": {"color": markup.PINNED, "line_width": 2, "label": "this χ"},
}
_TICKS = [0.1, 1.0, 10.0, 100.0, 1000.0]
_ENDS = (-0.02, 1.02)
# An eigenvalue or a mode's weight that is smaller than this is taken for round-off.
_ROUND_OFF = 1e-7


def _gapped(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return pieces (piece, point) as one line with gaps between them."""
    across, up = (np.pad(each, ((0, 0), (0, 1)), constant_values=np.nan).ravel() for each in (x, y))
    return across, up


def _upright(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _gapped(np.column_stack([x, x]), np.column_stack([low, high]))


def _cell_lines(x: np.ndarray, values: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    return {"even": _gapped(x[::2], values[::2]), "odd": _gapped(x[1::2], values[1::2])}


def _around_zero(values: np.ndarray, least: float) -> tuple[float, float]:
    reach = 1.15 * max(float(np.abs(values).max()), least)
    return -reach, reach


def _coercivity(motion: Motion, threshold: float) -> list[Notice]:
    """Return what the penalty means for stability. `threshold` is the χ above which a_h is coercive."""
    least = motion.eigenvalues[0]
    if least > _ROUND_OFF:
        return [(f"The form a_h is coercive, as it is for any χ above {threshold:.4g}, so no mode grows.", "info")]
    text = f"The form a_h is not coercive, since χ is not above {threshold:.4g}. "
    if least > -_ROUND_OFF:
        return [(text + "Its least eigenvalue is 0, so nothing holds one pattern of jumps back.", "warning")]
    text += f"Its least eigenvalue is −{-least:.3g}, so a pattern of jumps grows as exp({motion.growth_rate:.3g} t)."
    if motion.growing_part < _ROUND_OFF:
        text += " The start holds that pattern only as round-off, so it takes a while to show."
    return [(text, "warning")]


class JumpsTab(Tab):
    def __init__(self, lab: Lab, jumps: Jumps) -> None:
        self._jumps = jumps
        self._sweep: PenaltySweep | None = None
        self._solution, self._error = Chart("jumps-solution", _CELLS), Chart("jumps-error", _CELLS)
        dots = {"stems": _JUMP, "dots": {"color": markup.PINNED, "marker": "circle", "size": 7}}
        self._faces = Chart("jumps-faces", dots)
        self._sizes = Chart("jumps-sizes", _SWEEP, ticks=_TICKS, x_axis_type="log", y_axis_type="log")
        self._eigenvalue = Chart("jumps-eigenvalue", _SWEEP, ticks=_TICKS, x_axis_type="log")
        rows = [[self._solution, self._error], [self._faces, self._sizes, self._eigenvalue]]
        super().__init__("jumps", lab, jumps, _EXPLANATION, rows)

    def jobs(self) -> list[Job]:
        return [self._jumps.job()]

    def downloads(self) -> Writers:
        case = self._jumps.case()
        return {"case": partial(scripts.case_file, case), "python": partial(scripts.run_script, case)}

    def _draw(self, results: dict[Job, xr.Dataset]) -> list[Notice]:
        if (matrices := results.get(self._jumps.job())) is None:
            return []
        if self._sweep is None or self._sweep.matrices is not matrices:
            self._sweep = PenaltySweep(matrices)
        values = self._jumps.values
        motion = self._sweep.motion(values["penalty"])
        time = min(values["time"], motion.last_time)
        self._draw_sweeps(self._sweep)
        measured = self._draw_motion(motion, time, self._sweep.usual_jump)
        if time < values["time"]:
            measured += " Later than that, the numbers are too large to draw."
        return [*_coercivity(motion, self._sweep.threshold * values["q"] ** 2), (measured, "info")]

    def _draw_motion(self, motion: Motion, time: float, usual_jump: float) -> str:
        """Draw the solution, its error and its jumps, and return a sentence that gives their sizes.

        The axes leave room for the `usual_jump`, so that smaller ones are seen to shrink.
        """
        x, u = motion.curves(time)
        left, right = (side[0] for side in motion.sides(np.array([time])))
        faces, jumps = np.append(x[:, 0], x[-1, -1]), left - right
        exact, at_faces = (np.sin(np.pi * places) * np.cos(np.pi * time) for places in (x, faces))
        lines = _cell_lines(x, u) | {"exact": (x.ravel(), exact.ravel()), "jumps": _upright(faces, left, right)}
        self._solution.show(f"The solution at t = {time:.3g}", "x", "u", lines, _ENDS, _around_zero(u, 1))
        errors = u - exact
        lines = _cell_lines(x, errors) | {"jumps": _upright(faces, left - at_faces, right - at_faces)}
        self._error.show(
            "Its error, cell by cell", "x", "u − closed form", lines, _ENDS, _around_zero(errors, usual_jump)
        )
        lines = {"stems": _upright(faces, 0 * jumps, jumps), "dots": (faces, jumps)}
        self._faces.show("The jump at each face", "x", "left − right", lines, _ENDS, _around_zero(jumps, usual_jump))
        jump, error = (round(float(np.abs(each).max()), 14) for each in (jumps, errors))
        return f"At t = {time:.3g} the largest jump is {jump:.3g}, and the largest error is {error:.3g}."

    def _draw_sweeps(self, sweep: PenaltySweep) -> None:
        across, penalty = (0.8 * PENALTIES[0], 1.25 * PENALTIES[-1]), self._jumps.values["penalty"]

        def marks(low: float, high: float) -> Lines:
            corners = [across[0], sweep.threshold, sweep.threshold, across[0]], [low, low, high, high]
            return {"unstable": corners, "here": ([penalty, penalty], [low, high])}

        sizes = sweep.largest_jumps[1]
        up = min(sizes) / 2, 2 * max(sizes)
        lines = {**marks(*up), "sweep": sweep.largest_jumps}
        self._sizes.show("The largest jump in a period", "χ/q²", "size", lines, across, up)
        up = -30, 20
        lines = {**marks(*up), "sweep": sweep.least_eigenvalues, "exact": (across, [np.pi**2] * 2)}
        self._eigenvalue.show("The least eigenvalue of a_h", "χ/q²", "λ", lines, across, up)
