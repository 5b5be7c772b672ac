"""The numbers above the field, for each view, with their estimated errors."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.app.state.difference import Difference
from jmgtlab.app.state.summary import PRESSURE_VIEWS, THERMAL_VIEWS, Summary
from jmgtlab.results.wording import prefixed


class Figure(NamedTuple):
    caption: str
    text: str
    value: float | None = None
    error: float | None = None
    # This is written in small letters under the value.
    aside: str = ""


# Each row holds the caption, the name in a summary, and the quantity of `verify` that has its error.
_OF_THE_BEAM = (
    ("p+", "peak_positive", "p+ at the focus"),
    ("p−", "peak_negative", "p- at the focus"),
    ("Focus at x", "x", "focus"),
    ("−6 dB length", "length", "-6 dB length"),
    ("−6 dB width", "width", "-6 dB width"),
    ("MI", "mechanical_index", "p- at the focus"),
    ("Net power", "power", "power"),
)
_OF_THE_HEAT = (
    ("Hottest", "temperature_max"),
    ("at x", "x"),
    ("Largest dose", "cem43"),
    ("Lesion length", "lesion_length"),
    ("Lesion width", "lesion_width"),
    ("Lesion size", "lesion_volume"),
)
_OF_A_DIFFERENCE = ("Largest difference", "Share of p+", "at x", "Change of p+", "Change of p−", "Focus moved")
_ON_THE_AXIS = 0.015
_PER_CENTIMETRE = {"W/m^2": (1e4, "W/cm²"), "W/m^3": (1e6, "W/cm³"), "m^3": (1e-9, "mm³"), "m^2": (1e-6, "mm²")}


def shown_in(magnitude: float, unit: str) -> tuple[float, str]:
    """Return the divisor and the unit in which acousticians read such a value."""
    return _PER_CENTIMETRE.get(unit) or prefixed(magnitude, unit)


def readout_text(value: float, unit: str, caption: str = "") -> str:
    if np.isnan(value):
        return "open-ended" if "dB" in caption else "–"
    if caption.startswith("Lesion") and not value:
        return "none"
    divisor, unit = (1e-3, "mm") if unit == "m" and abs(value) < 1 else shown_in(abs(value), unit)
    number = float(f"{value / divisor:.3g}")
    digits = f"{number:.0e}".replace("e+", "e") if abs(number) >= 1e6 else f"{round(number, 6) + 0.0:g}"
    return f"{digits} {unit}".removesuffix(" 1").replace("-", "−")


def _figure(caption: str, values: xr.Dataset, name: str, errors: xr.Dataset | None = None, *quantities: str) -> Figure:
    value = float(values[name]) if name in values else np.nan
    known = [each for each in quantities if errors is not None and each in errors["quantity"]]
    error = float(errors["estimated_error"].sel(quantity=known[0])) if errors is not None and known else None
    text = readout_text(value, values[name].units, caption) if name in values else "–"
    return Figure(caption, text, value, error, _off_the_axis(values) if name == "x" else "")


def _off_the_axis(place: xr.Dataset) -> str:
    """Return a place's y and z as text, each only if it is more than a small share of x."""
    beside = [axis for axis in "yz" if axis in place and abs(place[axis]) > _ON_THE_AXIS * abs(place["x"])]
    return ", ".join(f"{axis} = {readout_text(float(place[axis]), 'm')}" for axis in beside)


def figures(summary: Summary | None, view: str, errors: xr.Dataset | None) -> list[Figure]:
    """Return the readouts of a view, or only their captions if there is no summary.

    Raise Unavailable if the view cannot be shown.
    """
    if view in PRESSURE_VIEWS:
        if summary is None:
            return [Figure(caption, "…") for caption, *_ in _OF_THE_BEAM]
        summary.still(view)
        return [
            _figure(caption, summary.measures, name, errors, quantity, quantity.removesuffix(" at the focus"))
            for caption, name, quantity in _OF_THE_BEAM
        ]
    if summary is None:
        return [Figure("Hottest" if view in THERMAL_VIEWS else "Peak", "…")]
    if view in THERMAL_VIEWS:
        found = [_figure(caption, summary.measures, name) for caption, name in _OF_THE_HEAT]
        if errors is not None and "heat source" in errors["quantity"]:
            # The rise follows the heat source, and is smoother, so this errs on the safe side.
            rise = 1 - summary.run["temperature_max"].baseline / float(summary.measures["temperature_max"])
            found[0] = found[0]._replace(error=rise * float(errors["estimated_error"].sel(quantity="heat source")))
        return found
    focus = summary.focus(view)
    quantity = {"intensity": "I_SPPA", "heating": "heat source"}.get(view, view.replace("_", " "))
    found = [_figure("Peak", focus, "peak", errors, quantity)]
    # A summary's focus is that of the intensity.
    for caption, name, of_the_beam in _OF_THE_BEAM[2:5]:
        found.append(_figure(caption, focus, name, errors, *[of_the_beam] * (view == "intensity")))
    if view == "heating":
        found.append(_figure("Power lost", summary.run, "heat_power"))
    return [*found, _figure("Net power", summary.measures, "power", errors, "power")]


def difference_figures(difference: Difference | None) -> list[Figure]:
    """Return the readouts of a difference view, or only their captions if there is no difference."""
    if difference is None:
        return [Figure(caption, "–") for caption in _OF_A_DIFFERENCE]
    largest, x = difference.largest, float(difference.place[0])
    share = largest / float(difference.ours.measures["peak_positive"])
    found = [(readout_text(largest, "Pa"), largest), (f"{100 * share:.3g} %", share), (readout_text(x, "m"), x)]
    for measure, unit in (("peak_positive", "Pa"), ("peak_negative", "Pa"), ("x", "m")):
        change = float(difference.ours.measures[measure] - difference.theirs.measures[measure])
        found.append(("+" * (change > 0) + readout_text(change, unit), change))
    return [Figure(caption, *each) for caption, each in zip(_OF_A_DIFFERENCE, found, strict=True)]
