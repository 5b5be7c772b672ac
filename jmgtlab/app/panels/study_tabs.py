"""The paper's two studies, drawn over its points and filled in as their runs finish."""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np
import panel as pn
import xarray as xr

from jmgtlab import cases
from jmgtlab.app.panels import markup
from jmgtlab.app.panels.charts import Chart
from jmgtlab.app.workers.agenda import Agenda
from jmgtlab.studies import paper
from jmgtlab.studies.jobs import Job

_HEIGHT = 520
_COLOURS = ("#1f5fa8", "#d9730d", "#1b9e77")
_PAPER = {
    "marker": "circle",
    "size": 12,
    "fill_alpha": 0,
    "line_color": "#8a96a5",
    "line_width": 1.5,
    "label": "the paper",
}
_LOG_LOG = {"logx": True, "logy": True, "legend_position": "bottom_right"}


def _ours(name: str, label: str, colour: str) -> dict[str, dict[str, Any]]:
    return {name: {"color": colour, "label": label}, f"{name}_points": {"color": colour, "marker": "circle", "size": 6}}


def _slope(line: Any) -> str:
    x, y = np.log(line)
    return f"{(y[-1] - y[-2]) / (x[-1] - x[-2]):.2f}" if len(x) > 1 else "…"


class StudyTab(ABC):
    choice: Any

    def _lay_out(self, name: str, explanation: str, charts: list[Chart]) -> None:
        self._status = markup.text_pane(f"{name}-status", height=30, align="end")
        self._drawn: Any = None
        self.layout = pn.Column(
            pn.pane.HTML(explanation, sizing_mode="stretch_width"),
            pn.Row(self.choice, self._status, sizing_mode="stretch_width"),
            pn.Row(*(chart.pane for chart in charts), sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
        )

    @abstractmethod
    def jobs(self) -> list[Job]: ...

    @abstractmethod
    def _draw(self, results: dict[Job, xr.Dataset]) -> str:
        """Returns the observed orders, in words."""

    def refresh(self, agenda: Agenda) -> None:
        tasks = [task for job in self.jobs() if (task := agenda.task(job)) is not None and task.settled]
        if self._drawn != (state := (self.choice.value, len(tasks))):
            self._drawn = state
            orders = self._draw({task.job: task.result for task in tasks if task.result is not None})
            error = next((task.error for task in tasks if task.error), None)
            self._status.object = markup.notice(
                error or f"{len(tasks)} of {len(self.jobs())} runs done. {orders}", "error" if error else "info"
            )


@cache
def _convergence_jobs(tau: float) -> list[Job]:
    return [
        Job("errors", cases.manufactured(tau=tau, q=q, n=n, dt_scale=2 if q == 3 else 0.5, errors="interpolant"))
        for n in (6, 12, 24)
        for q in (1, 2, 3)
    ]


class ConvergenceTab(StudyTab):
    def __init__(self) -> None:
        self.choice = pn.widgets.RadioButtonGroup(options={"τ = 10⁻⁶": 1e-6, "τ = 1": 1.0})
        styles = {"paper": _PAPER}
        for q, colour in enumerate(_COLOURS, start=1):
            styles |= _ours(f"q{q}", f"q = {q}", colour)
        limits = {"xlim": (0.006, 0.075), "ylim": (5e-7, 2), "xticks": [0.01, 0.02, 0.04]}
        self._charts = {name: Chart(f"convergence-{name}", styles, _HEIGHT, **_LOG_LOG, **limits) for name in "uz"}
        explanation = (
            "The known solution sin 4πx sin 4πy cos t, without units. Theorem 1 promises order q whatever τ is. "
            "The paper does not state its meshes, steps or face size; ours are inferred from its figures."
        )
        self._lay_out("convergence", explanation, list(self._charts.values()))

    def jobs(self) -> list[Job]:
        return _convergence_jobs(self.choice.value)

    def _draw(self, results: dict[Job, xr.Dataset]) -> str:
        published, orders = paper.convergence().sel(tau=self.choice.value), []
        for name, chart in self._charts.items():
            lines: dict[str, Any] = {
                "paper": (np.tile(published["h_max"], 3), published[f"error_{name}"].values.ravel())
            }
            for q in (1, 2, 3):
                runs = [run for job, run in results.items() if job.case.numerics.degree == q]
                lines[f"q{q}"] = lines[f"q{q}_points"] = (
                    [r.attrs["h_max"] for r in runs],
                    [float(r[f"error_{name}"]) for r in runs],
                )
                orders.append(_slope(lines[f"q{q}"]))
            chart.show(
                "Error in u" if name == "u" else "Error in z = u + τ ∂u/∂t",
                "mesh size h",
                "largest energy semi-norm",
                lines,
            )
        return f"Orders of u for q = 1, 2, 3: {', '.join(orders[:3])}."


@cache
def _tau_jobs(h: float) -> list[Job]:
    taus = paper.tau_limit()["tau"].values
    # The ends first, so that the line takes its shape early.
    return [
        Job("tau_limit", cases.focused_ultrasound("paper", h=h, tau=taus[i]))
        for i in (0, 6, 10, 8, 3, 7, 9, 2, 4, 5, 1)
    ]


class TauLimitTab(StudyTab):
    def __init__(self) -> None:
        self._meshes = {1.7e-3: 0.0022, 0.85e-3: 0.0011, 0.425e-3: 0.0006}
        self.choice = pn.widgets.RadioButtonGroup(
            options={f"h = {h * 1e3:g} mm": h for h in self._meshes}, value=0.85e-3
        )
        styles = {"paper": _PAPER, **_ours("ours", "jmgtlab", _COLOURS[0])}
        self._chart = Chart("tau-limit", styles, _HEIGHT, **_LOG_LOG, xlim=(5e-13, 1e-6), ylim=(5e-3, 5e4))
        explanation = (
            "The ultrasound case with the paper's scheme, against its Westervelt limit. Theorem 2 promises order 1. "
            "The aperture and the step are inferred. The coarsest mesh has "
            "under two steps per period, so only its slope compares."
        )
        self._lay_out("tau-limit", explanation, [self._chart])

    def jobs(self) -> list[Job]:
        return _tau_jobs(self.choice.value)

    def _draw(self, results: dict[Job, xr.Dataset]) -> str:
        published = paper.tau_limit()["difference"].sel(h_max=self._meshes[self.choice.value])
        taus, differences = np.reshape(
            sorted((job.case.medium.tau, float(r["difference"])) for job, r in results.items()), (-1, 2)
        ).T
        lines: dict[str, Any] = {
            "paper": (published["tau"], published),
            "ours": (taus, differences),
            "ours_points": (taus, differences),
        }
        self._chart.show("Distance from the Westervelt run", "τ (s)", "largest L² distance (Pa m)", lines)
        return f"Order for τ ≤ 1 ns: {_slope((taus[taus <= 1e-9], differences[taus <= 1e-9]))}."
