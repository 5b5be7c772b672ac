"""A tab that has controls and runs of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import panel as pn
import xarray as xr

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.charts import Chart
from jmgtlab.app.panels.control_widgets import ControlWidgets
from jmgtlab.app.panels.exports import Writers
from jmgtlab.app.state.controls import Choices, Setting
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.notices import Notice, waiting
from jmgtlab.studies.jobs import Job


def _row_of(charts: list[Chart], share: int) -> pn.Row:
    """Return a row of charts, which stand one under another in a narrow window."""
    return pn.Row(
        *(chart.pane for chart in charts),
        sizing_mode="stretch_both",
        styles=markup.SHRINKS | {"flex": f"{share} 1 0"},
        stylesheets=[markup.if_narrow("flex-direction: column", f"flex: 0 0 {260 * len(charts)}px")],
    )


class Tab(ABC):
    """A tab of charts, whose `sidebar` takes the place of the field's controls unless it `follows_the_field`."""

    follows_the_field = False

    def __init__(
        self,
        name: str,
        lab: Lab,
        choices: Choices,
        explanation: str,
        rows: list[list[Chart]],
        heights: tuple[int, ...] = (),
    ) -> None:
        """Lay out the rows of charts, which share the height equally unless `heights` gives their shares."""
        self._lab, self._choices, self._control_widgets = lab, choices, ControlWidgets(self._turn, choices.prefix)
        self._status = markup.status_pane(f"{name}-status")
        self._drawn: tuple[object, list[Notice]] | None = None
        self.on_turn: Callable[[], None] = lambda: None
        self.panes = [chart.plot_pane for row in rows for chart in row]
        self.sidebar = pn.Column(*self._control_widgets.all_of(choices.controls()), sizing_mode="stretch_width")
        self.layout = pn.Column(
            pn.pane.HTML(explanation, sizing_mode="stretch_width", margin=(6, 10), styles={"flex": "none"}),
            *map(_row_of, rows, heights or [1] * len(rows)),
            self._status,
            sizing_mode="stretch_both",
            stylesheets=[markup.SCROLLS_IF_NARROW],
        )
        self.show_choices()

    def _turn(self, name: str, value: Setting) -> None:
        self._choices.turn(name, value)
        self._lab.queue.retry()
        self.on_turn()
        self.show_choices()

    def show_choices(self) -> None:
        self._control_widgets.show(self._choices.controls())

    @abstractmethod
    def jobs(self) -> list[Job]: ...

    @abstractmethod
    def _draw(self, results: dict[Job, xr.Dataset]) -> list[Notice]:
        """Draw the results so far, and return the notices about them."""

    @abstractmethod
    def downloads(self) -> Writers:
        """Return the downloads that stand in place of the field's."""

    def refresh(self, complaints: list[str]) -> None:
        """Draw what has changed. `complaints` name the bad settings in the address."""
        jobs, queue = self.jobs(), self._lab.queue
        results = {job: result for job in jobs if (result := queue.result(job)) is not None}
        state = dict(self._choices.values), jobs, len(results)
        if self._drawn is None or self._drawn[0] != state:
            self._drawn = state, self._draw(results)
        pending = [job for job in jobs if job not in results]
        doing = (
            [waiting(self._lab, queue.task(pending[0]), f"Run {len(results) + 1} of {len(jobs)}")] if pending else []
        )
        self._status.object = markup.notices([(text, "warning") for text in complaints] + doing + self._drawn[1])
