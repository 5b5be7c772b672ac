"""The field, with its numbers above it, its curves beside it, and the page's notices under it."""

import math
from collections.abc import Callable
from html import escape

import numpy as np
import panel as pn

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.control_widgets import ControlWidgets
from jmgtlab.app.panels.files_panel import FilesPanel
from jmgtlab.app.panels.player import Player
from jmgtlab.app.panels.readouts import Readouts
from jmgtlab.app.panels.screen import Screen
from jmgtlab.app.state import places
from jmgtlab.app.state.animations import Animation
from jmgtlab.app.state.controls import Setting
from jmgtlab.app.state.handles import handles_of
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.notices import Notice, notices, of_the_case
from jmgtlab.app.state.summary import VIEWS
from jmgtlab.case import derived
from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.views.captions import layer_names
from jmgtlab.views.scenery import ELEMENT_COLOUR, ZONE_COLOUR
from jmgtlab.views.solids import region_colour

# It shares a row with the colour bar's title, and lets clicks through.
_FLOATS = {"position": "absolute", "top": "0", "z-index": "1", "pointer-events": "none", "font-size": "12px"}


def _key(colour: str, text: str) -> str:
    return f'<div><span style="color:{colour};font-size:15px;line-height:1">●</span> {escape(text)}</div>'


def _keys(animation: Animation) -> str:
    """Return the HTML of the colour keys to a 3D picture's regions, transducer and focal zone."""
    media, names = derived.materials(animation.case), layer_names(animation.case)
    keys = [_key(region_colour(n), names[n]) for n in range(1, len(media)) if media.index(media[n]) == n]
    if placed := [source.transducer for source in animation.case.sources if source.transducer]:
        keys.append(_key(ELEMENT_COLOUR, "elements" if placed[0].centers else "transducer"))
    if animation.beam is not None:
        keys.append(_key(ZONE_COLOUR, "focal zone, −6 dB"))
    return "".join(keys)


def _pair() -> str:
    """Return the HTML that names the two runs when they stand side by side."""
    names = ((markup.ACCENT, "This run", "0 0 0 68px"), (markup.PINNED, "Pinned run", "0 0 0 14px"))
    cells = (
        f'<b style="flex:0 0 50%;box-sizing:border-box;padding:{pad};color:{ink}">{name}</b>'
        for ink, name, pad in names
    )
    return f'<div style="display:flex">{"".join(cells)}</div>'


class _Legend:
    """The words above the picture: a hint, colour keys, or the names of two runs side by side."""

    def __init__(self) -> None:
        styles = _FLOATS | {"color": markup.GREY, "width": "100%"}
        self.pane: pn.pane.HTML = markup.text_pane("hint", margin=(2, 0), styles=styles)
        self._shown: object = None

    def show(self, animation: Animation | None, style: str, can_drag: bool, is_split: bool) -> None:
        if animation is None or self._shown == (state := (id(animation), style, can_drag, is_split)):
            return
        self._shown = state
        if style == "flat":
            hint = "Click to pick a point" + f' · drag a <b style="color:{markup.ACCENT}">◇</b>' * can_drag
        else:
            hint = "Drag to turn" + (_keys(animation) if animation.mesh.dimension == 3 else "")
        self.pane.object = _pair() if is_split else f'<div style="padding-left:12px">{hint}</div>' * (style != "curve")


class _Status:
    """The notices under the picture, with a button to try a failed run again."""

    def __init__(self, lab: Lab, on_retry: Callable[[], None]) -> None:
        self._lab = lab
        self._text = markup.status_pane("status")
        self._again = markup.button("again", "Try again", "Solve the same case again.", visible=False, margin=(2, 5))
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
        waits = lab.summary is None or lab.pursuit.is_late or (lab.check_job is not None and lab.errors is None)
        state = lab.viewed, lab.view, lab.pinned, lab.sensitivity_map, id(lab.errors), len(complaints), waits
        if waits or state != self._shown:
            said = [(text, "warning") for text in complaints] + notices(lab, self._beforehand)
            self._shown, self._text.object = state, markup.notices(said)


class FieldTab:
    """The first tab. It calls `on_change` after a drag or a retry, and `on_open` once a file has been opened."""

    def __init__(self, lab: Lab, on_change: Callable[[], None], on_open: Callable[[], None]) -> None:
        self._lab, self._screen, self._readouts = lab, Screen(self._picked, self._dropped), Readouts()
        self._on_change, self._legend = on_change, _Legend()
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
        explanation = "Keep this run, then change a setting. Its curves stay, in orange."
        self._pin = markup.button("pin", "Pin", explanation, width=62)
        self._pin.on_click(lambda _: lab.pin(lab.pinned is None))
        explanation = "Show the pinned run beside this one, in the same colours. It pins this run if none is pinned."
        self._compare = markup.button("compare", "Side by side", explanation, width=98)
        self._compare.on_click(lambda _: lab.compare(not lab.side_by_side))
        self._status = _Status(lab, on_change)
        self._menus = ControlWidgets(self._choose_sensitivity, lab.sensitivity.prefix)
        self._sensitivity = pn.Row(
            *map(self._menus.menu, lab.sensitivity.controls()),
            max_width=440,
            sizing_mode="stretch_width",
            styles={"flex": "none"},
        )
        self._chosen: dict[str, Setting] = {}
        tools = pn.Row(
            self._view,
            player.style,
            self._pin,
            self._compare,
            sizing_mode="stretch_width",
            styles={"flex-wrap": "wrap", "flex": "none"},
        )
        player.transport.extend([player.mesh_button, self._screen.reset])
        self._screen.layout.insert(0, self._legend.pane)
        field = pn.Column(
            tools,
            self.files.run_menu,
            self._sensitivity,
            player.transport,
            self._screen.layout,
            player.slices.layout,
            self._status.layout,
            sizing_mode="stretch_both",
            styles={"flex": "5 1 0", "min-width": "0", "min-height": "0"},
            stylesheets=[markup.if_narrow("flex: 0 0 600px")],
        )
        self._below = pn.Row(field, self._readouts.charts, sizing_mode="stretch_both", styles=markup.SHRINKS)
        self._below.stylesheets = [markup.if_narrow("flex-direction: column", "flex: none", "height: auto")]
        self.layout = pn.Column(self._readouts.numbers, self._below, sizing_mode="stretch_both")

    @property
    def panes(self) -> list[pn.pane.Bokeh]:
        return [*self._screen.panes, *(chart.plot_pane for chart in self._readouts.all_charts)]

    def _choose_sensitivity(self, name: str, value: Setting) -> None:
        self._lab.sensitivity.turn(name, value)

    def _dropped(self, handle: str, x: float, y: float) -> None:
        self._lab.settings.drag(handle, x, y)
        self._on_change()

    def _refresh_picture(self) -> None:
        lab, player = self._lab, self.player
        animation = lab.animation()
        if isinstance(animation, str):
            if lab.case and isinstance(lab.case.geometry, BuiltShape):
                player.expect(lab.case.geometry.dimension)
            player.load(None, lab.run_number, animation)
        else:
            player.load(animation, lab.run_number)
        player.holds = lab.is_in_hand
        is_split = player.load_beside(lab.pinned_animation())
        # Two fields need the whole width.
        self._below.styles = markup.SHRINKS | {"flex-direction": "column" if is_split else "row"}
        self._readouts.are_beneath = is_split
        self._screen.mark(lab.marked_point)
        wanted = lab.pursuit.wanted
        handles = () if wanted is None else handles_of(wanted)
        self._screen.offer(handles, on_axis=wanted is None or places.aim_of(wanted) is None)
        self._legend.show(player.animation, player.style.value, bool(handles), is_split)
        nothing_to_pin = lab.summary is None and lab.pinned is None
        self._pin.param.update(disabled=nothing_to_pin, label="Unpin" if lab.pinned else "Pin")
        self._compare.param.update(
            disabled=nothing_to_pin or lab.view == "sensitivity",
            label="One picture" if lab.side_by_side else "Side by side",
        )

    def _picked(self, x: float, y: float) -> None:
        if (animation := self.player.animation) is not None:
            # The point is rounded to about a pixel, which keeps the address short.
            digits = 2 - math.floor(math.log10(np.ptp(animation.mesh.bounds[:, 0])))
            point = (round(x, digits), round(y, digits))
            if animation.mesh.sampler(np.array([animation.mesh.in_plane(*point)]))[1].all():
                self._lab.settings.point = point

    def refresh(self, complaints: list[str]) -> None:
        self._view.value = self._lab.view
        markup.display(self._sensitivity, self._lab.view == "sensitivity")
        if self._chosen != self._lab.sensitivity.values:
            self._chosen = dict(self._lab.sensitivity.values)
            self._menus.show(self._lab.sensitivity.controls())
        self._refresh_picture()
        self._readouts.refresh(self._lab, None if self.player.playing else self.player.current_frame())
        self._status.refresh(complaints)
