"""The roots of the string's modes in the complex plane, over their closed form."""

from functools import partial

import numpy as np
import xarray as xr

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.charts import UNSTABLE, Chart, Lines, Style
from jmgtlab.app.panels.exports import Writers
from jmgtlab.app.panels.tab import Tab
from jmgtlab.app.state import scripts
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.modes import DIFFUSIVITIES, EXACT_EIGENVALUES, MODES, TAUS, Modes, amplitude, written
from jmgtlab.app.state.notices import Notice
from jmgtlab.studies.jobs import Job

_EXPLANATION = (
    "A string of length 1 has fixed ends, and c = 1. Its mode sin mπx moves as exp(st), where s is one of the three "
    "roots of τs³ + s² + (b + τc²)λs + c²λ = 0, with λ = (mπ)². The dots take λ from the dG matrices instead."
)
_PLANE: dict[str, Style] = {
    "unstable": UNSTABLE,
    "boundary": {"color": markup.TERMS["k"], "line_width": 1},
    "locus": {"color": "#b9c2cd", "line_width": 1.5},
    "exact": {"marker": "circle", "size": 12, "fill_alpha": 0, "line_color": "#8a96a5", "label": "closed form"},
    "discrete": {"marker": "circle", "size": 6, "color": markup.ACCENT, "label": "dG"},
    "followed": {"marker": "circle", "size": 8, "color": markup.PINNED, "label": "the mode followed"},
}
_IN_TIME: dict[str, Style] = {
    "exact": {"color": "#b9c2cd", "line_width": 4, "label": "closed form"},
    "discrete": {"color": markup.PINNED, "line_width": 1.6, "label": "dG"},
}
_REGIONS: dict[str, Style] = {
    "ill-posed": UNSTABLE | {"fill_color": "#f0b4ae", "label": "ill-posed"},
    "unstable": UNSTABLE | {"label": "grows"},
    "boundary": {"color": markup.TERMS["k"], "line_width": 1, "label": "boundary, b = 0"},
    "here": {"marker": "circle", "size": 10, "color": markup.ACCENT},
}
# The closed form is traced over these λ, which pass through those of the modes.
_ALONG_THE_LOCUS = np.linspace(0.01, (MODES + 0.5) * np.pi, 120) ** 2
_PERIODS = 6
# A mode is followed until it has grown by this power of e.
_MOST_GROWTH = 6.0
# A mode whose λ is out by more than this share is named as unresolved.
_RESOLVED = 0.05


def _reach(values: np.ndarray, least: float) -> float:
    """Return an axis's end that holds the values. It changes seldom, so that the roots move and the axes do not."""
    doublings = np.ceil(np.log2(max(1.04 * np.abs(values).max() / least, 1)))
    return float(least * 2**doublings)


def _points(exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return exponents.real.ravel(), exponents.imag.ravel()


class ModesTab(Tab):
    def __init__(self, lab: Lab, modes: Modes) -> None:
        self._modes = modes
        self._plane, self._close_up = Chart("modes-plane", _PLANE), Chart("modes-close-up", _PLANE)
        self._in_time, self._regions = Chart("modes-in-time", _IN_TIME), Chart("modes-regions", _REGIONS)
        rows = [[self._plane, self._close_up], [self._in_time, self._regions]]
        super().__init__("modes", lab, modes, _EXPLANATION, rows, heights=(3, 2))

    def jobs(self) -> list[Job]:
        return [self._modes.job()]

    def downloads(self) -> Writers:
        if (case := self._modes.case()) is None:
            return {}
        lines = f"modes = jl.modes(case, count={MODES})", "print(modes.growth_rate + 1j * modes.angular_frequency)"
        return {"case": partial(scripts.case_file, case), "python": partial(scripts.script, case, *lines)}

    def _draw(self, results: dict[Job, xr.Dataset]) -> list[Notice]:
        modes = self._modes
        self._draw_regions()
        if (matrices := results.get(modes.job())) is None:
            return []
        eigenvalues, number = modes.eigenvalues(matrices), modes.values["mode"]
        discrete, exact = modes.roots(eigenvalues), modes.roots(EXACT_EIGENVALUES)
        self._draw_planes(discrete, exact)
        self._draw_in_time(eigenvalues[number - 1])
        found = f"Mode {number} has s = {written(discrete[number - 1])}."
        said = [modes.verdict(), found, f"The closed form gives {written(exact[number - 1])}."]
        if exact.shape[1] == 2:
            said.append("At τ = 0 the third root has gone to −∞.")
        if (coarse := np.flatnonzero(np.abs(eigenvalues / EXACT_EIGENVALUES - 1) > _RESOLVED)).size:
            said.append(f"This mesh is too coarse for mode {coarse[0] + 1}, whose λ is over {100 * _RESOLVED:g} % out.")
        return [(text, "info") for text in said]

    def _draw_planes(self, discrete: np.ndarray, exact: np.ndarray) -> None:
        traced = self._modes.roots(_ALONG_THE_LOCUS)
        upper = np.take_along_axis(traced, traced.imag.argmax(axis=1, keepdims=True), axis=1).ravel()
        upper[upper.imag <= 0] = np.nan
        height = _reach(exact.imag, 30)
        left = _reach(exact.real.clip(max=0), 12)
        right = _reach(exact.real.clip(min=0), left / 4)
        # The shading reaches beyond the axes, for one who zooms out.
        wide, tall = 20 * right, 20 * height
        lines: Lines = {
            "unstable": ([0, 0, wide, wide], [-tall, tall, tall, -tall]),
            "boundary": ([0, 0], [-tall, tall]),
            "locus": _points(np.concatenate([upper, [np.nan], upper.conj()])),
            "exact": _points(exact),
            "discrete": _points(discrete),
            "followed": _points(discrete[self._modes.values["mode"] - 1]),
        }
        labels, up = ("growth rate, Re s", "angular frequency, Im s"), (-height, height)
        self._plane.show("All the roots; in the red half they grow", *labels, lines, (-left, right), up)
        near = _reach(np.append(exact.real[exact.imag > 0], 0), 1.5)
        self._close_up.show("The pairs, near the stability boundary", *labels, lines, (-near, near), up)

    def _draw_in_time(self, eigenvalue: float) -> None:
        number = self._modes.values["mode"]
        values = {"exact": EXACT_EIGENVALUES[number - 1], "discrete": eigenvalue}
        exponents = self._modes.roots(np.array(list(values.values())))
        end = 1 / max(number / (2 * _PERIODS), exponents.real.max() / _MOST_GROWTH)
        times = np.linspace(0, end, 400)
        lines = {
            name: (times, amplitude(own, value, times))
            for (name, value), own in zip(values.items(), exponents, strict=True)
        }
        self._in_time.show(f"Mode {number} in time, let go from rest", "t", "amplitude", lines)

    def _draw_regions(self) -> None:
        tau, b = self._modes.values["tau"], self._modes.values["b"]
        across, up = (-0.02, TAUS[-1] + 0.02), (DIFFUSIVITIES[0] - 0.03, DIFFUSIVITIES[-1] + 0.03)
        lines: Lines = {
            "ill-posed": ([0, 2, 0], [0, -2, -2]),
            "unstable": ([0, 2, 2], [0, 0, -2]),
            "boundary": ([0, 2], [0, 0]),
            "here": ([tau], [b]),
        }
        self._regions.show("Where this τ and b lie", "τ", "b", lines, across, up)
