"""The notices under the field. They take the room that they need, and the picture gives way."""

from collections.abc import Callable

import panel as pn

from jmgtlab.app.panels import markup
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.notices import Notice, notices, of_the_case


class Status:
    def __init__(self, lab: Lab, on_retry: Callable[[], None]) -> None:
        self._lab = lab
        self._text = markup.status_pane("status")
        self._again = pn.widgets.Button(
            label="Try again",
            description=markup.tip("Solve the same case again."),
            visible=False,
            css_classes=["jl-again"],
            margin=(2, 5),
        )
        self._again.on_click(lambda _: on_retry())
        self.layout = pn.Row(self._text, self._again, sizing_mode="stretch_width", styles={"flex": "none"})
        self._run: int | None = None
        self._beforehand: list[Notice] = []
        self._shown: object = None

    def refresh(self, complaints: list[str]) -> None:
        lab = self._lab
        self._again.visible = lab.error is not None
        if self._run != lab.run_number:
            self._run, self._beforehand = lab.run_number, of_the_case(lab.case) if lab.case else []
        # Looking through a result takes too long for every tick.
        waits = lab.summary is None or (lab.check_job is not None and lab.errors is None)
        state = lab.viewed, lab.view, lab.pinned, id(lab.errors), len(complaints), waits
        if waits or state != self._shown:
            said = [(text, "warning") for text in complaints] + notices(lab, self._beforehand)
            self._shown, self._text.object = state, markup.notices(said)
