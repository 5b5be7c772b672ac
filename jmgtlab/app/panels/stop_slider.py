"""A slider over labelled stops, which need not be evenly spaced."""

from typing import Any

import panel as pn
from bokeh.models import CustomJSTickFormatter

from jmgtlab.app.panels.markup import ACCENT


def stop_slider(label: str, **options: Any) -> Any:
    """Its value is a stop's position."""
    return pn.widgets.IntSlider(
        label=label, start=0, end=1, tooltips=False, bar_color=ACCENT, format=_formatter([]), **options
    )


def label_stops(slider: Any, texts: list[str]) -> None:
    """The browser holds every text, so the value shows at once while the slider is dragged."""
    if slider.format.args["texts"] != texts:
        slider.param.update(format=_formatter(texts), end=max(len(texts) - 1, 1))


def _formatter(texts: list[str]) -> Any:
    return CustomJSTickFormatter(args={"texts": texts}, code="return texts[Math.round(tick)] ?? texts.at(-1) ?? ''")
