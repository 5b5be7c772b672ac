"""The page's download buttons, and its drop zone for files."""

import asyncio
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from jmgtlab.app.panels import exports, markup
from jmgtlab.app.panels.player import Player
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.uploads import Opened, read_upload, study_table
from jmgtlab.errors import JmgtlabError

_DOWNLOADS = {
    "dataset": ("Dataset", "jmgtlab-run.nc"),
    "case": ("Case file", "jmgtlab-case.toml"),
    "python": ("Python", "jmgtlab_run.py"),
    "png": ("PNG", "jmgtlab-field.png"),
    "movie": ("Movie", "jmgtlab-field.mp4"),
}


class FilesPanel:
    def __init__(self, lab: Lab, player: Player, on_open: Callable[[], None]) -> None:
        self._lab, self._player, self._on_open = lab, player, on_open
        self._buttons = {name: self._button(name, *words) for name, words in _DOWNLOADS.items()}
        self.downloads = pn.Row(
            pn.pane.HTML("Download", align="center", margin=(0, 6)),
            *self._buttons.values(),
            align="center",
            margin=(0, 10),
        )

        # It uploads in chunks, so a large result passes the web socket's limit on one message.
        self._drop = pn.widgets.FileDropper(
            chunk_size=4_000_000, previews=[], sizing_mode="stretch_width", height=110, css_classes=["jl-upload"]
        )
        self._drop.param.watch(self._dropped, "value")
        self._runs: dict[str, Any] = {}
        self._choice = pn.widgets.Select(label="Run of the sweep", visible=False, css_classes=["jl-run"])
        self._choice.param.watch(lambda event: self._open_run(event.new), "value")
        self._report = markup.text_pane("opened")
        explanation = "Open a saved result (.nc) to look at it, or a case file (.toml) to solve it."
        self.opener = pn.Column(
            pn.pane.HTML(explanation), self._drop, self._choice, self._report, sizing_mode="stretch_width"
        )

    def _writers(self) -> dict[str, Callable[[], bytes]]:
        """How to make each download that is possible now, from the state as it is now."""
        case, result, reel, shot = self._lab.case, self._lab.result, self._player.reel, self._player.shot
        writers: dict[str, Callable[[], bytes]] = {}
        if case is not None:
            writers |= {"case": lambda: case.to_toml().encode(), "python": partial(exports.python_script, case)}
        if result is not None:
            writers["dataset"] = partial(exports.dataset_file, result)
        if reel is not None and shot is not None and not reel.live:
            writers["png"] = partial(exports.png, reel, min(self._player.index, reel.ready - 1), shot)
            if reel.ready > 1:
                writers["movie"] = partial(exports.movie, reel, shot)
        return writers

    def _button(self, name: str, label: str, filename: str) -> Any:
        async def fetch() -> io.BytesIO:
            button.loading = True
            try:
                return io.BytesIO(await asyncio.to_thread(self._writers()[name]))
            finally:
                button.loading = False

        button = pn.widgets.FileDownload(
            callback=fetch,
            filename=filename,
            label=label,
            margin=(0, 3),
            height=28,
            width=78,
            css_classes=[f"jl-download-{name}"],
        )
        return button

    def refresh(self) -> None:
        possible = self._writers()
        for name, button in self._buttons.items():
            if button.disabled == (name in possible):
                button.disabled = name not in possible

    def _dropped(self, event: Any) -> None:
        for name, content in list(self._drop.value.items())[-1:]:
            try:
                self._take(read_upload(content))
            except JmgtlabError as error:
                self._report.object = markup.notice(f"{name}: {error}", "error")

    def _take(self, opened: Opened) -> None:
        self._report.object = "" if opened.study is None else study_table(opened.study)
        self._runs = {}
        labels = list(opened.runs or ())
        self._choice.param.update(options=labels, value=labels[0] if labels else None, visible=len(labels) > 1)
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
