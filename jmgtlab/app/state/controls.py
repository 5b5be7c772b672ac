"""What a slider or a menu shows. It is derived anew from the state after every change."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from jmgtlab.syntax.units import pretty

# The value of a control: a number for a slider, or text for a menu. The control's name decides which.
type Setting = Any


class Control(NamedTuple):
    """The label, value and choices of one control. Numbers get a slider over `stops`, and text gets a menu."""

    label: str
    value: Setting
    stops: tuple[Setting, ...]
    texts: tuple[str, ...]

    @property
    def is_menu(self) -> bool:
        return isinstance(self.value, str)


def control(label: str, value: Setting, stops: Iterable[Setting], text: Callable[[Setting], str] = str) -> Control:
    """Return a control whose stops are labelled by `text`. A number from a file or an address becomes one more stop."""
    stops = tuple(stops) if isinstance(value, str) else tuple(sorted({*stops, value}))
    return Control(label, value, stops, tuple(map(text, stops)))


def tau_text(tau: float, frequency: float | None) -> str:
    if tau == 0:
        return "0 (Westervelt)"
    return pretty(tau, "s") + (f", ωτ = {2 * math.pi * frequency * tau:.2g}" if frequency else "")


def k_text(scale: float) -> str:
    return f"× {scale:g}" + (" (linear, MGT)" if scale == 0 else "")


class Choices:
    """The settings of a tab that has its own. In the address, each name has the tab's prefix."""

    prefix: str
    defaults: Mapping[str, Setting]
    # In an address, these settings take any number from their first stop to their last.
    continuous: tuple[str, ...] = ()

    def __init__(self) -> None:
        self.values = dict(self.defaults)

    def controls(self) -> dict[str, Control]:
        raise NotImplementedError

    def turn(self, name: str, value: Setting) -> None:
        self.values[name] = value

    def to_query(self) -> dict[str, str]:
        return {self.prefix + name: str(value) for name, value in self.values.items() if value != self.defaults[name]}

    def read_query(self, query: dict[str, str]) -> list[str]:
        """Take this tab's keys out of `query`, apply them, and return what is wrong with them."""
        self.values, complaints = dict(self.defaults), []
        for name in self.defaults:
            if (text := query.pop(self.prefix + name, None)) is not None:
                try:
                    self.turn(name, self._read(name, text))
                except ValueError as error:
                    complaints.append(f"{self.prefix}{name}: {error}")
        return complaints

    def _read(self, name: str, text: str) -> Setting:
        """Return the value that an address's text stands for, or raise ValueError with the values that it may have."""
        stops = self.controls()[name].stops
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        for stop in stops:
            if stop in (text, number):
                return stop
        if name not in self.continuous:
            raise ValueError(f"choose from {', '.join(map(str, stops))}.")
        if not stops[0] <= number <= stops[-1]:
            raise ValueError(f"give a number from {stops[0]:g} to {stops[-1]:g}.")
        return number
