"""The field, with its numbers above it, its curves beside it, and the page's notices under it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.files_panel import FilesPanel
from jmgtlab.app.panels.player import Player
from jmgtlab.app.panels.readouts import Readouts
from jmgtlab.app.panels.screen import Screen
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.notices import Notice, notices, of_the_case
from jmgtlab.app.state.reels import Reel
from jmgtlab.app.state.summary import THERMAL_VIEWS, VIEWS

_CHARTS = {"flex": "2.4 1 100px", "min-width": "0"}


class FieldTab:
    def __init__(self, lab: Lab, on_retry: Callable[[], None], on_open: Callable[[], None]) -> None:
        self._lab, self._screen, self._readouts = lab, Screen(self._picked), Readouts()
        self.player = player = Player(self._screen)
        self.files = FilesPanel(lab, player, on_open)
        self._view = pn.widgets.Select(
            options={label: name for name, label in VIEWS.items()},
            value=lab.view,
            sizing_mode="stretch_width",
            min_width=100,
            max_width=240,
            css_classes=["jl-view"],
            margin=(5, 3, 5, 10),
        )
        self._view.param.watch(lambda event: setattr(lab, "view", event.new), "value")
        self._pin = pn.widgets.Toggle(label="Pin", width=58, css_classes=["jl-pin"], margin=(5, 3))
        self._pin.param.watch(lambda event: lab.pin(event.new), "value")
        self._again = pn.widgets.Button(label="Try again", visible=False, css_classes=["jl-again"], margin=(2, 5))
        self._again.on_click(lambda _: on_retry())
        # Of a fixed height, so that a warning moves nothing.
        self._status = markup.text_pane("status", margin=(2, 10), height=66, styles={"overflow-y": "auto"})
        tools = pn.Row(
            self._view, player.style, player.cell_edges, self._screen.reset, self._pin, sizing_mode="stretch_width"
        )
        field = pn.Column(
            tools,
            self.files.run_menu,
            self._screen.layout,
            player.transport,
            pn.Row(self._status, self._again, sizing_mode="stretch_width"),
            sizing_mode="stretch_both",
            styles={"flex": "5 1 0", "min-width": "0"},
        )
        below = pn.Row(field, self._readouts.charts, sizing_mode="stretch_both", styles=markup.SHRINKS)
        self.layout = pn.Column(self._readouts.numbers, below, sizing_mode="stretch_both")
        self.panes = [*self._screen.panes, *(chart.plot_pane for chart in self._readouts.all_charts)]
        self._shown: dict[str, Any] = {}
        self._beforehand: list[Notice] = []

    def _picked(self, x: float, y: float) -> None:
        if (reel := self.player.reel) is not None:
            # To about a pixel, which keeps the address short.
            digits = 2 - math.floor(math.log10(np.ptp(reel.mesh.bounds[:, 0])))
            point = (round(x, digits), round(y, digits))
            if reel.mesh.sampler(np.array([reel.mesh.in_plane(*point)]))[1].all():
                self._lab.settings.point = point

    def _changed(self, part: str, state: Any) -> bool:
        """Whether a part of the tab was last drawn for another state."""
        changed, self._shown[part] = self._shown.get(part, ()) != state, state
        return changed

    def refresh(self, complaints: list[str]) -> None:
        lab = self._lab
        self._view.value = lab.view
        reel = lab.reel()
        self.player.load(*((reel, lab.run_number) if isinstance(reel, Reel) else (None, lab.run_number, reel)))
        self._screen.mark(None if lab.view in THERMAL_VIEWS else lab.point)
        self._refresh_readouts()
        self._pin.param.update(
            disabled=lab.summary is None and lab.pinned is None, label="Unpin" if lab.pinned else "Pin"
        )
        self._again.visible = lab.error is not None
        if self._changed("case", lab.run_number):
            self._beforehand = of_the_case(lab.case) if lab.case else []
        # Looking through a result takes too long for every tick.
        waits = lab.summary is None or (lab.check_job is not None and lab.errors is None)
        if self._changed("status", (lab.viewed, lab.view, lab.pinned, id(lab.errors), len(complaints), waits)) or waits:
            said = [(text, "warning") for text in complaints] + notices(lab, self._beforehand)
            self._status.object = "".join(markup.notice(*notice) for notice in said)

    def _refresh_readouts(self) -> None:
        lab, shown = self._lab, self.player.current_frame()
        viewed, view = lab.viewed, lab.view
        if self._changed("numbers", (viewed, view, id(lab.errors))):
            self._readouts.show_numbers(viewed, view, lab.errors)
        # While a run is on its way the last curves fade: redrawing four charts would hold up its first frames.
        is_stale = lab.summary is None and lab.error is None
        self._readouts.charts.styles = _CHARTS | {"opacity": "0.3" if is_stale else "1"}
        if is_stale:
            return
        paused = shown[1] if shown and viewed and not self.player.playing and view == "pressure" else None
        if self._changed("profiles", (viewed, view, lab.pinned, paused)):
            runs = {name: run for name, run in (("run", viewed), ("pinned", lab.pinned)) if run is not None}
            self._readouts.show_profiles(runs, view, shown[0].frame(paused) if shown and paused is not None else None)
        signals, reason = lab.signals()
        if self._changed("signals", (lab.summary, lab.point, [id(run) for run, _ in signals.values()], reason)):
            place = ", ".join(f"{round(x * 1e3, 2) + 0.0:.3g}" for x in lab.point or ())
            note = (
                ""
                if lab.summary is None
                else f": {reason}"
                if reason
                else f" at ({place}) mm"
                if "," in place
                else f" at {place} mm"
            )
            self._readouts.show_signals(signals, lab.summary, note)
