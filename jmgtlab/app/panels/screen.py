"""Where PyVista's pictures are shown: a flat frame with axes, and one to turn in 3D. A line is a curve."""

import textwrap
from collections.abc import Callable

import numpy as np
import panel as pn
from bokeh import events
from bokeh.models import ColumnDataSource, CustomJS, DataRange1d, Range1d, WheelZoomTool

from jmgtlab.app.panels.charts import Chart
from jmgtlab.app.panels.drag_handles import DragHandles
from jmgtlab.app.panels.frame import Frame
from jmgtlab.app.panels.markup import ACCENT, SHRINKS, button, display
from jmgtlab.app.state.animations import Animation
from jmgtlab.app.state.handles import Handle
from jmgtlab.app.state.summary import curve
from jmgtlab.results.wording import labelled
from jmgtlab.views import surfaces
from jmgtlab.views.canvas import DEFAULT_ORBIT, Shot
from jmgtlab.views.captions import captions, layer_names
from jmgtlab.views.framing import LESION_COLOUR, REGION_COLOUR, SOURCE_COLOUR
from jmgtlab.views.outlines import interfaces, source_lines
from jmgtlab.views.scales import ColourScale
from jmgtlab.views.stage import length_unit

# Side by side, one frame has the axis and the other the bar. Equal borders, in pixels, give them one scale.
_BORDER, _GAP = 68, 4
_NAME_STYLE = {
    "text_align": "center",
    "text_baseline": "middle",
    "text_font_size": "11px",
    "text_color": "#1d2733",
    "background_fill_color": "white",
    "background_fill_alpha": 0.8,
    "padding": (3, 1),
    "border_radius": 3,
}


def _broken(segments: np.ndarray) -> np.ndarray:
    """Return segments (segment, end, x-y) as one line (point, x-y), with NaN in the gaps.

    One line with gaps is far cheaper for the browser than hundreds of segments.
    """
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


class Pictures:
    """One run's two frames, of which one is seen at a time. `suffix` ends their names."""

    def __init__(self, suffix: str, on_pick: Callable[[float, float], None], **flat_options: object) -> None:
        self.metres = 1e-3
        self.flat = flat = Frame(f"field{suffix}", **flat_options)
        self._layers, self._sources, self._lesion = (ColumnDataSource({"xs": [], "ys": []}) for _ in range(3))
        flat.plot.multi_line(source=self._lesion, xs="xs", ys="ys", color=LESION_COLOUR, line_width=1.5)
        flat.plot.multi_line(source=self._layers, xs="xs", ys="ys", color=REGION_COLOUR, line_width=1)
        flat.plot.multi_line(source=self._sources, xs="xs", ys="ys", color=SOURCE_COLOUR, line_width=4)
        self._marker = ColumnDataSource({"x": [], "y": []})
        # A white rim keeps the mark in sight on dark colours.
        for colour, width in (("white", 5), (SOURCE_COLOUR, 2)):
            flat.plot.scatter("x", "y", source=self._marker, size=11, fill_alpha=0, line_color=colour, line_width=width)
        self._names = ColumnDataSource({"x": [], "y": [], "text": []}, name=f"layer names{suffix}")
        flat.plot.text("x", "y", "text", source=self._names, level="annotation", **_NAME_STYLE)
        flat.plot.on_event(events.Tap, lambda event: on_pick(event.x * self.metres, event.y * self.metres))
        flat.plot.xaxis.axis_label, flat.plot.yaxis.axis_label = "x (mm)", "y (mm)"

        self.solid = solid = Frame(f"solid{suffix}", x_range=(0, 1), y_range=(0, 1), tools="")
        solid.plot.axis.visible, solid.plot.outline_line_color = False, None
        display(solid.layout, False)
        self.frames = flat, solid
        styles = SHRINKS | {"min-width": "0"}
        self.layout = pn.Column(flat.layout, solid.layout, sizing_mode="stretch_both", styles=styles)
        self._outlined: Animation | None = None
        self._dressed: object = None

    def use(self, style: str) -> None:
        display(self.flat.layout, style == "flat")
        display(self.solid.layout, style not in ("flat", "curve"))

    def clear(self, message: str = "") -> None:
        for frame in self.frames:
            frame.clear(message)
        if self._outlined is not None:
            self._outlined, self._lesion.data = None, {"xs": [], "ys": []}

    def mark(self, point: tuple[float, ...] | None) -> None:
        x, y = (*point, 0.0)[:2] if point else (None, None)
        data = {"x": [], "y": []} if x is None or y is None else {"x": [x / self.metres], "y": [y / self.metres]}
        if data != self._marker.data:
            self._marker.data = data

    def dress(self, animation: Animation, scale: ColourScale, length: tuple[float, str]) -> None:
        """Set the axes, outlines, names and colour bars to suit an animation. `length` is the axes' unit."""
        for frame in self.frames:
            frame.colour(scale)
        mesh, case = animation.mesh, animation.case
        outline = (case.geometry, case.medium.tissue, case.regions, case.sources, mesh.inside.shape)
        if self._dressed != (outline, length):
            self._dressed, (self.metres, unit) = (outline, length), length
            self.flat.plot.xaxis.axis_label = labelled("x", unit)
            self.flat.plot.yaxis.axis_label = labelled("y", unit) * (mesh.dimension > 1)
            self._layers.data = self._lines([_broken(interfaces(mesh, case))])
            self._sources.data = self._lines(source_lines(mesh, case))
            names, places = layer_names(case), captions(mesh) if case.regions or case.medium.tissue else []
            self._names.data = {
                "x": [place.x / self.metres for place in places],
                "y": [place.y / self.metres for place in places],
                "text": [names[place.number].replace(": ", "\n", 1) for place in places],
            }
        if self._outlined is not animation:
            self._outlined, self._lesion.data = animation, self._lines([_broken(animation.outline)])

    def _lines(self, lines: list[np.ndarray]) -> dict[str, list[np.ndarray]]:
        """Return lines (point, x-y) as the columns of Bokeh's `multi_line`, in the axes' unit."""
        return {key: [line[:, axis] / self.metres for line in lines] for axis, key in enumerate(("xs", "ys"))}

    def show(self, url: str, shot: Shot, run: int, frame: int, note: str) -> None:
        if shot.window:
            self.flat.show(url, np.array(shot.window) / self.metres, run, frame, note)
        else:
            self.solid.show(url, np.array([0, 1, 0, 1]), run, frame, note)


class Screen:
    """The run's pictures, and perhaps the pinned run's `beside` them, which are zoomed and turned alike."""

    def __init__(self, on_pick: Callable[[float, float], None], on_drop: Callable[[str, float, float], None]) -> None:
        self._on_pick, self._style = on_pick, "flat"
        ranges = {f"{axis}_range": DataRange1d(range_padding=0.01) for axis in "xy"}
        zoom = WheelZoomTool(zoom_on_axis=False, speed=1 / 900)
        self.own = Pictures("", on_pick, match_aspect=True, tools=["pan", zoom], active_scroll=zoom, **ranges)
        self.beside: Pictures | None = None
        plot = self.own.flat.plot
        self._extent = ColumnDataSource({"x": [0, 64], "y": [-24, 24]})
        plot.x_range.renderers = plot.y_range.renderers = [plot.scatter("x", "y", source=self._extent, alpha=0)]
        self._handles = DragHandles(plot, on_pick, on_drop)
        self._let_turn(self.own)
        self.orbit = self._grabbed = DEFAULT_ORBIT

        # Only the browser can undo a zoom: on request, and when the domain changes.
        self._extent.js_on_change("data", CustomJS(args={"plot": plot}, code="plot.reset.emit()"))
        self.reset = button("reset", "Reset", "Scroll on the picture to zoom. This undoes any zooming and turning.")
        self.reset.on_click(self._reset)
        # Panel may call a widget's watcher without the document's lock, so only the page's tick changes Bokeh's models.
        self._is_to_unzoom = False

        self._curve = Chart("curve", {"field": {"color": ACCENT, "line_width": 1.5}})
        self._curve.pane.visible = False
        self.panes = [*(frame.pane for frame in self.own.frames), self._curve.plot_pane]
        self._row = pn.Row(self.own.layout, sizing_mode="stretch_both", styles=SHRINKS)
        self.layout = pn.Column(self._row, self._curve.pane, sizing_mode="stretch_both", styles=SHRINKS)

    def _let_turn(self, pictures: Pictures) -> None:
        pictures.solid.plot.on_event(events.PanStart, self._grab)
        pictures.solid.plot.on_event(events.Pan, self._turn)
        pictures.solid.plot.on_event(events.MouseWheel, self._zoom)

    def _reset(self, event: object) -> None:
        self.orbit, self._is_to_unzoom = DEFAULT_ORBIT, True

    def _grab(self, event: events.PanStart) -> None:
        self._grabbed = self.orbit

    def _turn(self, event: events.Pan) -> None:
        azimuth, elevation, zoom = self._grabbed
        self.orbit = (azimuth - 0.4 * event.delta_x, float(np.clip(elevation + 0.4 * event.delta_y, -89, 89)), zoom)

    def _zoom(self, event: events.MouseWheel) -> None:
        self.orbit = (*self.orbit[:2], float(np.clip(self.orbit[2] * 1.1 ** np.sign(event.delta), 0.6, 5)))

    def use(self, style: str) -> None:
        """Switch to a style, which is "flat", "curve", or one of those in 3D."""
        self._style, self._row.visible, self._curve.pane.visible = style, style != "curve", style == "curve"
        for pictures in filter(None, (self.own, self.beside)):
            pictures.use(style)

    def _made_beside(self) -> Pictures:
        """Make and return the pinned run's pictures. Waiting until they are wanted keeps the page quick to load."""
        beside = Pictures(" pinned", self._on_pick, x_range=Range1d(), y_range=Range1d(), tools="")
        beside.flat.plot.yaxis.visible = False
        for frame in beside.frames:
            frame.plot.update(min_border_left=_GAP, min_border_right=_BORDER)
            frame.letters, frame.plot.title.text_font_size = 26, "10.5px"
            self.panes.append(frame.pane)
        beside.use(self._style)
        self._let_turn(beside)
        self._row.append(beside.layout)
        return beside

    def split(self, in_two: bool) -> None:
        if in_two == bool(self.beside and self.beside.layout.visible):
            return
        self.beside = self.beside or self._made_beside()
        self.beside.layout.visible = in_two
        for frame in self.own.frames:
            frame.bar.visible, frame.letters = not in_two, 26 if in_two else 46
            frame.plot.update(min_border_left=_BORDER if in_two else None, min_border_right=_GAP if in_two else None)

    def show_curve(self, animation: Animation, index: int) -> None:
        mesh, scale = animation.mesh, animation.scale
        (x, values), (metres, unit) = curve(mesh, animation.frame(index), 2 * mesh.element.degree), length_unit(mesh)
        line = x / metres, values / scale.divisor
        self._curve.show(animation.note, labelled("x", unit), scale.label, {"field": line}, y=scale.limits)

    def clear(self, message: str = "") -> None:
        self.own.clear(message)
        if self._curve.pane.visible:
            self._curve.show(textwrap.fill(message, 60), "", "", {})

    def mark(self, point: tuple[float, ...] | None) -> None:
        for pictures in filter(None, (self.own, self.beside)):
            pictures.mark(point)

    def offer(self, handles: tuple[Handle, ...], on_axis: bool) -> None:
        bottom, top = (y * self.own.metres for y in self._extent.data["y"])
        self._handles.show(handles, (bottom, top), self.own.metres, on_axis)

    def dress(self, own: Animation | None, beside: Animation | None, scale: ColourScale) -> None:
        """Fit the pictures to the run's animation and the one beside it, either of which may be missing.

        The flat frames take in both domains.
        """
        animations = list(filter(None, (own, beside)))
        length = length_unit(animations[0].mesh)
        for pictures, animation in ((self.own, own), (self.beside, beside)):
            if pictures and animation:
                pictures.dress(animation, scale, length)
        extents = (
            np.reshape([surfaces.plane_extent(animation.mesh) for animation in animations], (-1, 2, 2)) / length[0]
        )
        corners = {axis: [extents[:, i].min().item(), extents[:, i].max().item()] for i, axis in enumerate("xy")}
        if any(self._extent.data[axis] != corners[axis] for axis in "xy"):
            self._extent.data = corners
        if self._is_to_unzoom:
            self._is_to_unzoom, self._extent.data = False, corners | {"resets": [self.reset.clicks] * 2}
        if self.beside and beside and np.isfinite(view := self._view).all():
            self.beside.flat.plot.x_range.update(start=view[0], end=view[1])
            self.beside.flat.plot.y_range.update(start=view[2], end=view[3])

    @property
    def _view(self) -> np.ndarray:
        """The flat frame's (left, right, bottom, top) in the axes' unit, or NaN until the browser has told them."""
        plot = self.own.flat.plot
        return np.array([plot.x_range.start, plot.x_range.end, plot.y_range.start, plot.y_range.end], dtype=float)

    def shot(
        self, animation: Animation, scale: ColourScale, cell_edges: bool, through: tuple[float, ...] | None
    ) -> Shot:
        """Return how to draw the picture that fills a frame at its present zoom or turn."""
        if self._style != "flat":
            size = self.own.solid.size
            return Shot(scale, size, self._style, orbit=self.orbit, through=through, scenery=True, beam=animation.beam)
        whole, view = np.array(surfaces.plane_extent(animation.mesh)), self._view * self.own.metres
        window = np.concatenate([np.clip(view[:2], *whole[:2]), np.clip(view[2:], *whole[2:])])
        if not (window[1] > window[0] and window[3] > window[2]):
            window = view = whole
        shares = np.diff(window)[::2] / np.diff(view)[::2]
        width, height = np.maximum(16, np.round(shares * self.own.flat.size).astype(int)).tolist()
        left, right, bottom, top = window.tolist()
        return Shot(scale, (width, height), window=(left, right, bottom, top), cell_edges=cell_edges)
