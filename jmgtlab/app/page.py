"""The page: its layout, and the clock that keeps it in step with the lab."""

import logging
import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, urlencode

import numpy as np
import panel as pn

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.files_panel import FilesPanel
from jmgtlab.app.panels.player import Player
from jmgtlab.app.panels.readouts import Readouts
from jmgtlab.app.panels.screen import Screen
from jmgtlab.app.panels.sidebar import Controls
from jmgtlab.app.panels.study_tabs import ConvergenceTab, StudyTab, TauLimitTab
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.reels import VIEWS, Reel
from jmgtlab.app.workers.pool import shared_pool
from jmgtlab.errors import SetupError
from jmgtlab.machine import require_opengl

_TICK_MILLISECONDS = 12
_SYNC_SECONDS = 0.05
# A slider being dragged passes many stops; only one that it rests on is solved.
_SETTLE_SECONDS = 0.08
_STUDY_TABS: dict[int, Callable[[], StudyTab]] = {1: ConvergenceTab, 2: TauLimitTab}
_TITLE = (
    '<span style="font-size:19px;font-weight:700">jmgtlab</span>'
    '<span style="color:#5b6878;margin-left:12px">Focused ultrasound in a relaxing medium</span>'
)


class Page:
    def __init__(self) -> None:
        self._lab = lab = Lab(shared_pool())
        self._location = pn.state.location if pn.state.curdoc is not None and pn.state.curdoc.session_context else None
        query = dict(parse_qsl(self._location.search.lstrip("?"))) if self._location else {}
        self._complaints = [f"Ignored in the address: {text}" for text in lab.settings.read_query(query)]
        lab.view = query["view"] if query.get("view") in VIEWS else lab.view

        self._controls = Controls(lab.settings, self._settings_changed)
        self._screen = Screen(self._picked)
        self._player = Player(self._screen)
        self._readouts = Readouts()
        self._files = FilesPanel(lab, self._player, self._opened)
        self._studies: dict[int, StudyTab] = {}
        self._view = pn.widgets.Select(
            options={label: name for name, label in VIEWS.items()},
            value=lab.view,
            width=228,
            css_classes=["jl-view"],
            margin=(5, 5, 5, 10),
        )
        self._view.param.watch(self._view_chosen, "value")
        self._pin = pn.widgets.Toggle(label="Pin this run", width=100, css_classes=["jl-pin"], margin=5)
        self._pin.param.watch(lambda event: lab.pin(event.new), "value")
        self._again = pn.widgets.Button(label="Try again", visible=False, css_classes=["jl-again"], margin=5)
        self._again.on_click(lambda _: self._settings_changed())
        self._status = markup.text_pane("status", margin=(2, 10))
        self.layout = self._lay_out()

        self._shown: dict[str, Any] = {}
        self._sync_due = 0.0
        self._restart()
        self._sync()
        self._clock = pn.state.add_periodic_callback(self._tick, _TICK_MILLISECONDS)
        if self._location is not None:
            pn.state.on_session_destroyed(lambda _: self.close())

    def _lay_out(self) -> Any:
        player = self._player
        tools = pn.Row(
            self._view,
            player.style,
            player.cell_edges,
            self._screen.reset,
            pn.layout.HSpacer(),
            self._pin,
            sizing_mode="stretch_width",
        )
        field = pn.Column(
            tools,
            self._readouts.numbers,
            self._screen.layout,
            player.transport,
            self._status,
            self._again,
            styles={"flex": "5 1 640px", "min-width": "0"},
        )
        self._readouts.charts.styles = {"flex": "3 1 380px", "min-width": "0"}
        self._tabs = pn.Tabs(
            ("Field", pn.FlexBox(field, self._readouts.charts, sizing_mode="stretch_width")),
            ("Convergence in h", pn.Column(sizing_mode="stretch_width")),
            ("Limit τ → 0", pn.Column(sizing_mode="stretch_width")),
            ("Open a file", self._files.opener),
            sizing_mode="stretch_width",
            styles={"min-width": "0"},
            margin=(0, 4),
        )
        header = pn.Row(
            pn.pane.HTML(_TITLE, align="center"),
            pn.layout.HSpacer(),
            self._files.downloads,
            sizing_mode="stretch_width",
            height=42,
            styles={"border-bottom": "1px solid #d5dbe3"},
        )
        sidebar = pn.Column(
            self._controls.layout,
            width=284,
            styles={
                "background": "#f6f8fa",
                "padding": "6px 4px 10px",
                "align-self": "stretch",
                "min-height": "calc(100vh - 44px)",
            },
        )
        return pn.Column(
            header,
            pn.Row(sidebar, self._tabs, sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
            styles=markup.FONT,
        )

    def _restart(self) -> None:
        self._lab.apply_settings()
        self._player.load(None, self._lab.run_number, "Solving…")
        self._controls.show(self._lab.case)

    def _settings_changed(self) -> None:
        self._complaints = []
        self._restart()
        self._lab.agenda.want([])
        self._readouts.show_numbers(None)
        self._status.object = markup.notice("Solving…", "info")
        self._sync_due = time.monotonic() + _SETTLE_SECONDS

    def _opened(self) -> None:
        self._settings_changed()
        self._tabs.active = 0

    def _view_chosen(self, event: Any) -> None:
        self._lab.view = event.new

    def _picked(self, x: float, y: float) -> None:
        reel = self._player.reel
        if reel is not None:
            # To about a pixel, which keeps the address short.
            digits = 2 - math.floor(math.log10(np.ptp(reel.mesh.bounds[:, 0])))
            point = (round(x, digits), round(y, digits))
            if reel.mesh.sampler(np.array([reel.mesh.in_plane(*point)]))[1].all():
                self._lab.settings.point = point

    def _tick(self) -> None:
        try:
            if time.monotonic() >= self._sync_due:
                self._sync()
                self._sync_due = time.monotonic() + _SYNC_SECONDS
            if self._tabs.active == 0:
                self._player.tick()
        except Exception as error:  # else it would recur at every tick, and the page would freeze
            logging.getLogger(__name__).exception("The page could not show a run")
            self._lab.give_up(f"The page cannot show this run ({error}). Choose a preset, or open another file.")
            self._lab.pin(False)
            self._player.load(None, self._lab.run_number)
        if self._location is None:
            pn.io.push_notebook(*self._screen.panes)

    def _changed(self, part: str, state: Any) -> bool:
        """Whether a part of the page was last drawn for another state."""
        changed, self._shown[part] = self._shown.get(part, ()) != state, state
        return changed

    def _open_study(self) -> StudyTab | None:
        """A study's charts are made when its tab is first opened, which keeps the page quick to load."""
        tab = self._tabs.active
        if tab in _STUDY_TABS and tab not in self._studies:
            self._studies[tab] = _STUDY_TABS[tab]()
            self._tabs[tab].append(self._studies[tab].layout)
        return self._studies.get(tab)

    def _sync(self) -> None:
        lab, player, study = self._lab, self._player, self._open_study()
        lab.schedule(study.jobs() if study else [])
        if study:
            study.refresh(lab.agenda)
        reel = lab.reel()
        player.load(*((reel, lab.run_number) if isinstance(reel, Reel) else (None, lab.run_number, reel)))
        self._screen.mark(lab.point)
        self._sync_readouts()
        self._files.refresh()
        if self._changed("pin", (lab.summary is None, lab.pinned is None)):
            self._pin.param.update(
                disabled=lab.summary is None and lab.pinned is None, label="Unpin" if lab.pinned else "Pin this run"
            )
        self._again.visible = lab.error is not None
        self._status.object = self._status_text()
        query = lab.settings.to_query() | ({} if lab.view == "pressure" else {"view": lab.view})
        if self._location is not None and self._changed("query", query):
            self._location.search = f"?{urlencode(query)}" if query else ""

    def _sync_readouts(self) -> None:
        lab, shown = self._lab, self._player.current_frame()
        summary = lab.summary
        if self._changed("numbers", (lab.run_number, summary)):
            self._readouts.show_numbers(summary)
        paused = shown[1] if shown and summary and not self._player.playing and lab.view == "pressure" else None
        if self._changed("profiles", (summary, lab.pinned, paused)):
            self._readouts.show_profiles(
                summary, lab.pinned, shown[0].frame(paused) if shown and paused is not None else None
            )
        runs, reason = lab.signals()
        if self._changed("signals", (summary, lab.point, [id(run) for run in runs.values()], reason)):
            place = ", ".join(f"{x * 1e3:.4g}" for x in lab.point or ())
            note = (
                "Waveform"
                if summary is None
                else f"Waveform: {reason}"
                if reason
                else f"Waveform at ({place}) mm; click the field to move"
            )
            self._readouts.show_signals(runs, note)

    def _status_text(self) -> str:
        lab, task = self._lab, self._lab.main_task
        notices = [(text, "warning") for text in self._complaints]
        if lab.error is not None:
            notices.append((lab.error, "error"))
        elif (result := lab.result) is not None:
            notices += _outcome(result, opened=task is None)
        elif task is None or task.progress is not None:
            notices.append((f"Solving… {round(task.progress or 0, 1):.0%}" if task else "Solving…", "info"))
        elif lab.pool.warm:
            notices.append(("Waiting for a free solver…", "info"))
        else:
            notices.append(
                ("Starting the solver. The first start on a machine compiles it, for about half a minute.", "info")
            )
        if lab.pinned is not None:
            notices.append((f"Orange curves: the pinned run, {lab.pinned_label}.", "info"))
        return "".join(markup.notice(*notice) for notice in notices)

    def close(self) -> None:
        with suppress(ValueError):
            self._clock.stop()
        self._lab.agenda.want([])
        self._player.close()


def _outcome(result: Any, opened: bool) -> list[tuple[str, str]]:
    def fact(name: str) -> Any:
        return result[name].item() if name in result.variables else result.attrs.get(name, "")

    how = f"{fact('unknowns') or 0:,.0f} unknowns, {fact('steps') or 0:,.0f} {fact('scheme')} steps"
    seconds = (fact("setup_seconds") or 0) + (fact("stepping_seconds") or 0)
    notices = [(f"{'Opened' if opened else 'Solved'}: {how}, {seconds:.1f} s.", "info")]
    if reason := fact("stop_reason"):
        notices.append((f"This run is incomplete. {reason}", "warning"))
    return notices + [(text, "warning") for text in fact("warnings").splitlines()]


_notebook_pages: list[Page] = []


def dashboard() -> Any:
    """The focused-ultrasound lab as a Panel layout: make it `.servable()`, or show it in a notebook cell."""
    if "ipykernel" in sys.modules or pn.state.curdoc is not None:
        pn.extension("filedropper", inline="ipykernel" in sys.modules)
    try:
        require_opengl()
    except SetupError as error:
        return pn.pane.HTML(markup.notice(str(error), "error"))
    page = Page()
    if "ipykernel" in sys.modules:
        # A notebook never says that a cell's output is gone, so a new page ends the one before.
        while _notebook_pages:
            _notebook_pages.pop().close()
        _notebook_pages.append(page)
    return page.layout
