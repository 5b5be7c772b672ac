"""HoloViews charts whose lines are updated in place, so that the page is never laid out again."""

from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import panel as pn

from jmgtlab.app.panels.screen import style_axes
from jmgtlab.app.state.summary import NO_LINE, Line


class Chart:
    """`styles` gives each line's options by name. Those with "marker" are points; with "label", in the legend."""

    def __init__(self, name: str, styles: dict[str, dict[str, Any]], height: int, **options: Any) -> None:
        self._styles, self._options = (styles, {"height": height, "responsive": True, "show_grid": True, **options})
        self._words = ("", "", "")
        self._lines: dict[str, Line] = {}
        self._pipe = hv.streams.Pipe(data={})
        chart = hv.DynamicMap(self._draw, streams=[self._pipe])
        self.pane = pn.pane.HoloViews(
            chart,
            backend="bokeh",
            linked_axes=False,
            sizing_mode="stretch_width",
            height=height,
            margin=(0, 5),
            css_classes=[f"jl-{name}"],
        )

    def show(self, title: str, xlabel: str, ylabel: str, lines: dict[str, Line]) -> None:
        self._words, self._lines = (title, xlabel, ylabel), lines
        self._pipe.send(lines)

    def _finish(self, plot: Any, element: Any) -> None:
        """Fit the axes here, since HoloViews keeps those of an overlay that began empty."""
        figure = plot.state
        style_axes(figure)
        figure.output_backend = "canvas"
        for axis, (name, span) in enumerate((("xlim", figure.x_range), ("ylim", figure.y_range))):
            values = np.concatenate([NO_LINE[0], *(line[axis] for line in self._lines.values())])
            if (
                name not in self._options
                and np.isfinite(values).any()
                and (size := np.nanmax(values) - np.nanmin(values))
            ):
                span.update(start=np.nanmin(values) - 0.06 * axis * size, end=np.nanmax(values) + 0.06 * axis * size)

    def _draw(self, data: dict[str, Line]) -> Any:
        parts = []
        for name, style in self._styles.items():
            options = {key: value for key, value in style.items() if key != "label"}
            kind = hv.Scatter if "marker" in style else hv.Curve
            line = tuple(np.asarray(values, dtype=float) for values in data.get(name, NO_LINE))
            part = kind(line, "x", "y", group=name.title().replace("_", ""), label=style.get("label", ""))
            parts.append(part.opts(backend="bokeh", show_legend="label" in style, **options))
        title, xlabel, ylabel = self._words
        return hv.Overlay(parts).opts(
            backend="bokeh",
            title=title,
            xlabel=xlabel,
            ylabel=ylabel,
            shared_axes=False,
            toolbar=None,
            active_tools=[],
            fontsize={"title": "9.5pt", "labels": "9pt", "legend": "8pt"},
            hooks=[self._finish],
            **self._options,
        )
