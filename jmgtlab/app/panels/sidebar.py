"""The sidebar's widgets, kept in step with the settings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.stop_slider import label_stops, stop_slider
from jmgtlab.app.state import knobs, presets
from jmgtlab.app.state.limits import outlook
from jmgtlab.app.state.settings import Settings
from jmgtlab.case.geometry import BuiltShape
from jmgtlab.case.model import Case

_OWN = "own"


class Controls:
    def __init__(self, settings: Settings, on_change: Callable[[], None]) -> None:
        self._settings, self._on_change = settings, on_change
        self._showing = False
        self._stops: dict[str, list[Any]] = {}
        self._widgets = {name: self._widget(knob) for name, knob in knobs.ALL.items()}
        self._preset = pn.widgets.Select(
            label="Preset", css_classes=["jl-preset"], sizing_mode="stretch_width", margin=(3, 10)
        )
        self._preset.param.watch(self._preset_chosen, "value")
        self._cost = markup.text_pane("cost", margin=(4, 10, 0, 10))

        def row(*names: str) -> Any:
            return pn.Row(*(self._widgets[name] for name in names), sizing_mode="stretch_width")

        self.layout = pn.Column(
            *(self._widgets[knob.name] for knob in knobs.MAIN),
            self._cost,
            markup.heading("Layers"),
            row("tissue1", "tissue2"),
            self._widgets["k1"],
            self._widgets["k2"],
            markup.heading("Source, medium and scheme"),
            *(self._widgets[knob.name] for knob in knobs.SECOND),
            self._preset,
            sizing_mode="stretch_width",
        )

    def _widget(self, knob: knobs.Knob) -> Any:
        options = {"css_classes": [f"jl-{knob.name}"], "sizing_mode": "stretch_width", "margin": (2, 10)}
        if knob.is_menu:
            widget = pn.widgets.Select(label=knob.label, options=list(knob.stops), **options)
        else:
            widget = stop_slider(knob.label, **options)
        widget.param.watch(partial(self._turned, knob), "value")
        return widget

    def _turned(self, knob: knobs.Knob, event: Any) -> None:
        if not self._showing:
            self._settings.turn(knob.name, event.new if knob.is_menu else self._stops[knob.name][event.new])
            self._on_change()

    def _preset_chosen(self, event: Any) -> None:
        if not self._showing and event.new != _OWN:
            self._settings.start_from(event.new)
            self._on_change()

    def show(self, case: Case | None) -> None:
        """Put every widget at the settings' value. `case` is None if they make no valid one."""
        settings, shown = self._settings, case or self._settings.base
        self._showing = True
        try:
            options = {label: name for name, label in presets.LABELS.items()}
            # An entry of its own for changed settings lets the preset be chosen again, to undo them.
            chosen = settings.preset if settings.preset and not settings.turned else _OWN
            if chosen == _OWN:
                options[f"{presets.LABELS[settings.preset]}, changed" if settings.preset else "Opened file"] = _OWN
            self._preset.param.update(options=options, value=chosen)
            for name, knob in knobs.ALL.items():
                widget, value = self._widgets[name], settings.turned.get(name, knob.read(shown))
                widget.visible = value is not None
                if value is not None and knob.is_menu:
                    widget.value = value
                elif value is not None:
                    # A value from a file or the URL becomes one more stop, and stays while the slider is in use.
                    if value not in self._stops.get(name, ()):
                        self._stops[name] = sorted({*knob.stops, value})
                    stops = self._stops[name]
                    label_stops(widget, [knob.text(stop, shown) for stop in stops])
                    widget.value = stops.index(value)
        finally:
            self._showing = False
        self._cost.object = _cost(case) if case is not None and isinstance(case.geometry, BuiltShape) else ""


def _cost(case: Case) -> str:
    cost = outlook(case)
    points = cost.points_per_wavelength
    duration = (
        f"{cost.seconds:.0f} s"
        if 10 <= cost.seconds < 120
        else f"{cost.seconds:.1f} s"
        if cost.seconds < 10
        else f"{cost.seconds / 60:,.0f} min"
    )
    row = markup.figures(
        [
            (
                "Unknowns",
                f"{cost.unknowns / 1e3:,.0f} k" if cost.unknowns < 1e6 else f"{cost.unknowns / 1e6:.3g} M",
                None,
            ),
            ("Points / λ", f"{points:.1f}" if points else "–", points),
            ("Time", f"≈ {duration}", None),
            ("Memory", f"≈ {cost.bytes / 1e9:,.1f} GB", None),
        ],
        size=12,
    )
    return row + (f'<div style="height:5px"></div>{markup.notice(cost.warning, "warning")}' if cost.warning else "")
