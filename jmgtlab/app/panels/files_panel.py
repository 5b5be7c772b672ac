"""The page's download buttons, and its drop zone for files."""

import asyncio
import io
import math
import time
from collections.abc import Callable
from functools import partial

import panel as pn
import xarray as xr

from jmgtlab.app.panels import exports, markup
from jmgtlab.app.panels.exports import Writers
from jmgtlab.app.panels.player import Player
from jmgtlab.app.state import scripts
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.uploads import Opened, read_upload, study_table
from jmgtlab.errors import JmgtlabError

_DOWNLOADS = {
    "dataset": ("Dataset", "jmgtlab-run.nc", "The result as NetCDF, for jl.open or xarray."),
    "case": ("Case file", "jmgtlab-case.toml", "These settings, for jmgtlab run or jl.load_case."),
    "python": ("Python", "jmgtlab_run.py", "A script that repeats this run or study, and prints its numbers."),
    "png": ("PNG", "jmgtlab-field.png", "The picture as it is now, with axes and a colour bar."),
    "movie": ("Movie", "jmgtlab-field.mp4", "All frames of this view, as MP4."),
}
# A finished file may take this long to be sent.
_HANDOVER_SECONDS = 2.0


class FilesPanel:
    def __init__(self, lab: Lab, player: Player, on_open: Callable[[], None]) -> None:
        self._lab, self._player, self._on_open = lab, player, on_open
        self._instead: Writers | None = None
        self._offered = Writers()
        self._busy_until: dict[str, float] = {}
        # This is the share of a movie that has been made.
        self._made: float | None = None
        self._buttons = {name: self._button(name, *words) for name, words in _DOWNLOADS.items()}
        self.downloads = pn.Row(
            pn.pane.HTML("Download", align="center", margin=(0, 6), stylesheets=[markup.if_narrow("display: none")]),
            *self._buttons.values(),
            align="center",
            margin=(0, 10),
            stylesheets=[markup.if_narrow("margin: 0 0 4px", "gap: 2px")],
        )

        # It uploads in chunks, so a large result passes the web socket's limit on one message.
        self._drop = pn.widgets.FileDropper(
            chunk_size=4_000_000, previews=[], sizing_mode="stretch_width", height=110, css_classes=["jl-upload"]
        )
        self._drop.param.watch(self._dropped, "value")
        self._runs: dict[str, xr.Dataset] = {}
        self.run_menu = pn.widgets.Select(
            visible=False, sizing_mode="stretch_width", margin=(0, 10, 2, 10), css_classes=["jl-run"]
        )
        self.run_menu.param.watch(lambda event: self._open_run(event.new), "value")
        self._report = markup.text_pane("opened", stylesheets=[markup.TABLE_STYLE])
        explanation = (
            "Open a saved run, sweep, study, heating or fit (.nc) to look at it, or a case file (.toml) to solve it."
        )
        self.opener = pn.Column(
            pn.pane.HTML(explanation), self._drop, self._report, sizing_mode="stretch_both", scroll=True
        )

    def _writers(self) -> Writers:
        """Return how to make each download that is possible now, from the state as it is now."""
        if self._instead is not None:
            return self._instead
        lab, animation, shot, writers = self._lab, self._player.animation, self._player.shot, Writers()
        if lab.case is not None:
            writers["case"] = partial(scripts.case_file, lab.case)
            writers["python"] = partial(scripts.run_script, lab.case, lab.view, lab.settings.heating)
        if lab.viewed is not None:
            writers["dataset"] = partial(exports.dataset_file, lab.viewed.run)
        if (found := lab.sensitivity_map) is not None:
            writers["python"] = partial(scripts.sensitivity_script, found.case, found.harmonic, found.name)
            writers["dataset"] = partial(exports.dataset_file, found.maps)
        if animation is not None and shot is not None and not animation.live:
            writers["png"] = partial(exports.png, animation, min(self._player.index, animation.ready - 1), shot)
            if animation.ready > 1:
                writers["movie"] = partial(exports.movie, animation, shot, partial(setattr, self, "_made"))
        return writers

    def _button(self, name: str, label: str, filename: str, tip: str) -> pn.widgets.FileDownload:
        async def fetch() -> io.BytesIO:
            # What the button offered when it was pressed may have gone since.
            write, button.loading = self._writers().get(name) or self._offered[name], name != "movie"
            self._busy_until[name] = math.inf
            try:
                return io.BytesIO(await asyncio.to_thread(write))
            finally:
                button.loading, self._busy_until[name] = False, time.monotonic() + _HANDOVER_SECONDS
                self._made = None if name == "movie" else self._made

        button = pn.widgets.FileDownload(
            callback=fetch,
            filename=filename,
            label=label,
            description=tip,
            margin=(0, 3),
            height=28,
            width=78,
            stylesheets=[markup.if_narrow("width: 76px", "margin: 0")],
            css_classes=[f"jl-download-{name}"],
        )
        return button

    def refresh(self, instead: Writers | None) -> None:
        """Enable the downloads that are possible. A tab that has its own passes them as `instead`."""
        self._instead = instead
        possible = self._writers()
        self._buttons["movie"].label = "Movie" if self._made is None else f"{round(20 * self._made) * 5} %"
        self.run_menu.visible = len(self._runs) > 1 and self._lab.settings.preset is None
        for name, button in self._buttons.items():
            # The browser drops a file that arrives at a disabled button.
            button.disabled = name not in possible and time.monotonic() > self._busy_until.get(name, 0.0)
        self._offered = {
            name: each for name, each in (self._offered | possible).items() if not self._buttons[name].disabled
        }

    def _dropped(self, event: object) -> None:
        for name, content in list(self._drop.value.items())[-1:]:
            try:
                self._take(read_upload(content))
            except JmgtlabError as error:
                self._report.object = markup.notice(f"{name}: {error}", "error")

    def _take(self, opened: Opened) -> None:
        self._report.object = "" if opened.study is None else study_table(opened.study)
        self._runs = {}
        labels = list(opened.runs or ())
        self.run_menu.param.update(options=labels, value=labels[0] if labels else None)
        self._runs = opened.runs or {}
        if opened.case is not None:
            self._lab.open(opened.case, None)
            self._on_open()
        elif labels:
            self._open_run(labels[0])

    def _open_run(self, label: str | None) -> None:
        if label in self._runs:
            self._lab.open(self._runs[label].jmgt.case, self._runs[label])
            self._on_open()
