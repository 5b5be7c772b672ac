"""Line charts, updated in place so that the page is never laid out again. Scroll zooms, and a double click resets."""

from collections.abc import Mapping, Sequence

import numpy as np
import panel as pn
from bokeh import events
from bokeh.core.properties import value
from bokeh.models import ColumnDataSource, CustomJS, DataRange1d, Legend, LegendItem, PrintfTickFormatter, WheelZoomTool
from bokeh.plotting import figure

from jmgtlab.app.state.summary import NO_LINE

# The ends of an axis, or None to fit the data.
type Limits = tuple[float, float] | None
# Bokeh's options for one line, by name.
type Style = Mapping[str, object]
# One coordinate of each point of a line.
type Series = np.ndarray | Sequence[float]
# The x and y of each line, by the line's name.
type Lines = Mapping[str, tuple[Series, Series]]

# This shades the part of a chart in which solutions grow.
UNSTABLE: dict[str, object] = {"fill_color": "#fde8e6", "line_color": None, "level": "image"}


def style_axes(plot: figure) -> None:
    plot.toolbar.logo = None
    for axis in (*plot.xaxis, *plot.yaxis):
        axis.update(axis_label_text_font_style="normal", axis_label_text_font_size="12px", axis_label_standoff=1)


class Chart:
    """A chart of named lines, whose options `styles` gives by name.

    A line with a "marker" is drawn as points, and one with a "fill_color" as an area. One with a "label" is listed in
    the legend.
    """

    def __init__(
        self,
        name: str,
        styles: Mapping[str, Style],
        legend: str = "above",
        share: float = 1,
        ticks: list[float] | None = None,
        **options: object,
    ) -> None:
        zoom = WheelZoomTool(speed=1 / 900)
        ranges = {f"{axis}_range": DataRange1d(range_padding=0) for axis in "xy"}
        self._plot = plot = figure(
            sizing_mode="stretch_both",
            tools=["pan", zoom],
            active_scroll=zoom,
            toolbar_location=None,
            title=" ",
            name=name,
            **ranges,
            **options,
        )
        style_axes(plot)
        plot.title.update(text_font_size="12.5px", standoff=2)
        plot.yaxis.ticker.desired_num_ticks = plot.xaxis.ticker.desired_num_ticks = 5
        if ticks:
            plot.xaxis.update(ticker=ticks, formatter=PrintfTickFormatter(format="%g"))
        plot.axis.minor_tick_line_color = None
        self._is_log = [options.get(f"{axis}_axis_type") == "log" for axis in "xy"]
        self._sources = {
            line: ColumnDataSource({"x": [], "y": []}, name=f"{name} {line}", syncable=False) for line in styles
        }
        self._items = {}
        for line, style in styles.items():
            drawn = {key: option for key, option in style.items() if key != "label"}
            draw = plot.scatter if "marker" in style else plot.patch if "fill_color" in style else plot.line
            renderer = draw("x", "y", source=self._sources[line], **drawn)
            if "label" in style:
                self._items[line] = LegendItem(label=value(style["label"]), renderers=[renderer], visible=False)
        if self._items:
            box = Legend(items=list(self._items.values())[::-1], label_text_font_size="11px", border_line_color=None)
            if legend == "above":
                box.update(
                    orientation="horizontal",
                    location="left",
                    margin=0,
                    padding=0,
                    spacing=8,
                    glyph_width=16,
                    glyph_height=12,
                    label_height=12,
                )
            else:
                box.update(location=legend, background_fill_alpha=0.8)
            plot.add_layout(box, "above" if legend == "above" else "center")
        # The axes follow two unseen corners, so that they can span less than the data.
        self._corners = ColumnDataSource({"x": [1, 2], "y": [1, 2]}, syncable=False)
        plot.x_range.renderers = plot.y_range.renderers = [plot.scatter("x", "y", source=self._corners, alpha=0)]
        unzoom = CustomJS(args={"plot": plot}, code="plot.reset.emit()")
        plot.js_on_event(events.DoubleTap, unzoom)
        plot.yaxis[0].js_on_change("axis_label", unzoom)
        self.plot_pane = pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=0)
        self.pane = pn.Column(
            self.plot_pane,
            sizing_mode="stretch_both",
            margin=(0, 4),
            css_classes=[f"jl-{name}"],
            styles={"flex": f"{share} 1 0", "min-height": "0", "min-width": "0"},
        )

    def relabel(self, line: str, label: str) -> None:
        self._items[line].label = value(label)

    def show(self, title: str, xlabel: str, ylabel: str, lines: Lines, x: Limits = None, y: Limits = None) -> None:
        plot = self._plot
        plot.title.text, plot.xaxis.axis_label, plot.yaxis.axis_label = title, xlabel, ylabel
        for name, source in self._sources.items():
            across, up = (np.asarray(values, dtype=np.float32) for values in lines.get(name, NO_LINE))
            if not (np.array_equal(source.data["x"], across, True) and np.array_equal(source.data["y"], up, True)):
                source.data = {"x": across, "y": up}
            if name in self._items:
                self._items[name].visible = bool(len(across))
        across, up = (np.concatenate([NO_LINE[0], *(line[axis] for line in lines.values())]) for axis in range(2))
        seen = np.isfinite(across + up) & ((across >= x[0]) & (across <= x[1]) if x else True)
        seen &= (up > 0) | (not self._is_log[1])
        # With nothing to show, the last axes would only mislead.
        plot.axis.major_label_text_alpha = plot.grid.grid_line_alpha = float(seen.any())
        if seen.any():
            corners = {"x": list(x or self._span(across[seen], 0)), "y": list(y or self._span(up[seen], 1))}
            if corners != self._corners.data:
                self._corners.data = corners

    def _span(self, values: np.ndarray, axis: int) -> tuple[float, float]:
        """Return the limits of an axis that holds the values, with a margin."""
        low, high = float(values.min()), float(values.max())
        if self._is_log[axis]:
            margin = max(high / low, 3) ** 0.05
            return low / margin, high * margin
        margin = 0.06 * axis * (high - low) if high > low else 1.0
        return low - margin, high + margin
