"""Sliders, menus and switches that show controls, and report what the user picks."""

from collections.abc import Callable
from functools import partial

import panel as pn
import param

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.stop_slider import StopSlider
from jmgtlab.app.state.controls import Control, Setting
from jmgtlab.app.state.guide import CONTROL_TIPS

_TERMS = {"tau": "tau", "k_scale": "k", "k": "k", "k1": "k", "k2": "k", "b": "b"}
_SCRIPT = """
export function render({model}) {
  const root = document.createElement("label")
  root.innerHTML = "<input type=checkbox role=switch><span></span>"
  const [input, name] = root.children
  const show = () => {
    root.title = model.tip
    name.textContent = model.caption
    input.checked = model.value
  }
  input.addEventListener("change", () => { model.value = input.checked })
  for (const key of ["caption", "value"]) model.on(key, show)
  show()
  return root
}
"""
_STYLE = """
label { display: flex; gap: 8px; align-items: center; font-size: 13px; font-weight: 600; cursor: pointer; }
input {
  appearance: none; flex: none; width: 34px; height: 18px; margin: 0; border-radius: 9px; cursor: pointer;
  background: radial-gradient(circle, white 6px, transparent 7px) left / 18px no-repeat #8a96a5;
  transition: background .15s;
}
input:checked { background-color: #1f5fa8; background-position: right; }
"""


class Switch(pn.custom.JSComponent):
    caption = param.String()
    tip = param.String()
    value = param.Boolean()

    _esm = _SCRIPT
    _stylesheets = [_STYLE]  # noqa: RUF012


class ControlWidgets:
    """The widgets of a set of controls. `on_turn` is called with a name and a value, and must lead to `show`."""

    def __init__(self, on_turn: Callable[[str, Setting], None], prefix: str = "") -> None:
        self._on_turn, self._prefix = on_turn, prefix
        self._widgets: dict[str, pn.viewable.Viewable] = {}
        self._showing = False

    def _options(self, name: str) -> dict[str, object]:
        return {"css_classes": [f"jl-{self._prefix}{name}"], "sizing_mode": "stretch_width", "margin": (2, 10)}

    def _tip(self, name: str) -> str:
        return CONTROL_TIPS[self._prefix + name]

    def slider(self, name: str) -> StopSlider:
        colour = {"--ink": markup.TERMS[_TERMS[name]]} if name in _TERMS else {}
        self._widgets[name] = slider = StopSlider(styles=colour, height=38, tip=self._tip(name), **self._options(name))
        slider.on_pick(partial(self._on_turn, name))
        return slider

    def menu(self, name: str) -> pn.widgets.Select:
        self._widgets[name] = menu = pn.widgets.Select(description=self._tip(name), **self._options(name))
        menu.param.watch(lambda event: self._showing or self._on_turn(name, event.new), "value")
        return menu

    def switch(self, name: str) -> Switch:
        """Return a switch for a control whose choices are "off" and "on"."""
        self._widgets[name] = switch = Switch(tip=self._tip(name), height=26, **self._options(name))
        switch.param.watch(lambda event: self._showing or self._on_turn(name, "on" if event.new else "off"), "value")
        return switch

    def all_of(self, controls: dict[str, Control]) -> list[pn.widgets.Select | StopSlider]:
        """Return a new menu or slider for each control."""
        return [self.menu(name) if each.is_menu else self.slider(name) for name, each in controls.items()]

    def show(self, controls: dict[str, Control]) -> None:
        """Update each widget from its control, and hide those that have none."""
        self._showing = True
        try:
            for name, widget in self._widgets.items():
                markup.display(widget, name in controls)
                if (each := controls.get(name)) is None:
                    continue
                if isinstance(widget, Switch):
                    widget.param.update(caption=each.label, value=each.value == "on")
                elif isinstance(widget, pn.widgets.Select):
                    widget.param.update(
                        label=each.label, options=dict(zip(each.texts, each.stops, strict=True)), value=each.value
                    )
                else:
                    widget.caption = each.label
                    widget.show(each.value, each.stops, each.texts)
        finally:
            self._showing = False
