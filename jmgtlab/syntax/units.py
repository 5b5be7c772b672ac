"""Quantities: a number is SI, and a string carries its unit."""

import math
import numbers
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from jmgtlab.syntax import RawValue
from jmgtlab.syntax.text import AMBIGUOUS_COMMA, fold, plain
from jmgtlab.system.environment import loading

if TYPE_CHECKING:
    import pint


NEPERS_PER_DECIBEL = math.log(10) / 20

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_FACTOR = r"(?:%|[^\W\d_²³]{1,20})(?:-?[²³]|(?:\^|\*\*)?-?\d)?"
_QUANTITY = re.compile(rf"((?>{_NUMBER}))\s*((?:1?\s*/\s*)?{_FACTOR}(?:\s*[*/·\s]\s*{_FACTOR}){{0,4}})?")
_EXAMPLES = {
    "m": ("a length", "1.5 mm"),
    "s": ("a time", "10 ns"),
    "Hz": ("a frequency", "0.5 MHz"),
    "Pa": ("a pressure", "60 kPa"),
    "Pa/m": ("a pressure gradient", "1.5 GPa/m"),
    "Pa/s": ("a pressure rate", "1 MPa/us"),
    "Pa/s^2": ("a pressure per time squared", "1 MPa/us^2"),
    "1/Pa": ("an inverse pressure", "2e-9 1/Pa"),
    "1/m": ("an inverse length", "2 1/mm"),
    "m/s": ("a speed", "1500 m/s"),
    "kg/m^3": ("a density", "1000 kg/m^3"),
    "m^2/s": ("a diffusivity", "4e-6 m^2/s"),
    "Np/m": ("an attenuation", "1 dB/cm"),
    "W": ("a power", "100 W"),
    "W/m": ("a power per length", "100 W/m"),
    "W/m^2": ("an intensity", "10 W/cm^2"),
    "rad": ("an angle", "20 deg"),
    "J/kg/K": ("a specific heat", "3540 J/kg/K"),
    "W/m/K": ("a thermal conductivity", "0.52 W/m/K"),
    "1/s": ("a perfusion rate", "860 ml/min/kg"),
    "kg/m^3/s": ("a perfusion", "15 kg/m^3/s"),
    "m^3/s/kg": ("a perfusion", "860 ml/min/kg"),
    "V": ("a voltage", "20 mV"),
    "V/Pa": ("a sensitivity", "50 mV/MPa"),
    "": ("a plain number", "2"),
    "cycles": ("a number of periods", "5 cycles"),
    "gain": ("a factor on an amplitude", "-6 dB"),
}
_POWERS = str.maketrans({"⁻": "-", "¹": "1"})
_CYCLE = "cycles?|periods?|turns?|revolutions?|rev"
_RATIOS = {"%": 0.01, "percent": 0.01, "ppm": 1e-6, "pi": math.pi, "dimensionless": 1.0}
_ANGLES = {"rad": 1.0, "radian": 1.0, "mrad": 1e-3, "pi": math.pi, "cycle": 2 * math.pi}
_ANGLES |= dict.fromkeys(("deg", "degree", "°"), math.pi / 180)
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6, "G": 1e9}
# The SI unit of each key, with which a sweep labels it.
KEY_UNITS = {
    **dict.fromkeys(("tau", "t_end", "dt", "max_dt", "delay"), "s"),
    **dict.fromkeys(
        ("h", "length", "width", "aperture", "depth", "curvature_radius", "absorbing_layer", "radius"), "m"
    ),
    "c": "m/s",
    "rho": "kg/m^3",
    "b": "m^2/s",
    "attenuation": "Np/m",
    "k": "1/Pa",
    "robin_coefficient": "1/m",
    "frequency": "Hz",
    "pressure": "Pa",
    "normal_gradient": "Pa/m",
    "power": "W",
    **dict.fromkeys(("hole", "pitch", "kerf", "distance", "focus", "position", "elements", "height"), "m"),
    **dict.fromkeys(("element_diameter", "element_width", "element_height", "facing", "target"), "m"),
    **dict.fromkeys(("phase", "phases", "steering"), "rad"),
    "delays": "s",
}
# Spellings whose letter case cannot change their meaning; mPa and MPa are not among them.
_CASELESS = {name.lower(): name for name in ("Hz", "kHz", "GHz", "Pa", "kPa", "GPa", "cm", "us", "ns", "kg")}
# These mean the same in any system of units.
_OF_RATIOS = ("rad", "dB")
_is_plain = ContextVar("is_plain", default=False)


@cache
def _registry() -> "pint.UnitRegistry":
    with loading("pint"):
        import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=256)
def unit_factor(unit: str, si_unit: str) -> float:
    """Return how many `si_unit` make one `unit`, or raise ValueError if it is a unit of another kind."""
    kind, example = _EXAMPLES[si_unit]
    wrong = ValueError(f"'{unit}' is not the unit of {kind}. Write it like \"{example}\".")
    if unit == "1":  # as a dimensionless result's arrays have, whose numbers are taken as they stand
        return 1.0
    if not _QUANTITY.fullmatch(f"1 {unit}") and unit != "°":
        raise wrong
    if si_unit == "Np/m":
        level = re.fullmatch(r"(db|np)\s*/\s*(\w+)", unit, re.IGNORECASE)
        if level is None:
            raise ValueError(f'\'{unit}\' is not dB or Np per length. Write it like "1 dB/cm" or "0.5 dB/cm/MHz^1.1".')
        return (NEPERS_PER_DECIBEL if level[1].lower() == "db" else 1.0) / unit_factor(level[2], "m")
    if si_unit == "cycles" and re.fullmatch(_CYCLE, unit, re.IGNORECASE):
        return 1.0
    if si_unit in ("", "cycles", "gain"):
        if unit.lower() not in _RATIOS or si_unit == "cycles":
            raise wrong
        return _RATIOS[unit.lower()]
    if si_unit == "rad":
        if unit.lower().removesuffix("s") not in _ANGLES:
            raise wrong
        return _ANGLES[unit.lower().removesuffix("s")]
    if si_unit == "Hz":
        unit = re.sub(rf"(?i)^(?:{_CYCLE})\s*/", "1/", re.sub(r"(?i)^[rc]ps$", "Hz", unit))
    unit = unit.replace("-²", "-2").replace("-³", "-3")
    spelled = re.sub(r"[A-Za-z]+", lambda word: _CASELESS.get(word[0].lower(), word[0]), unit)
    spelled = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", re.sub("[µμ]", "u", spelled))
    spelled = re.sub(r"(?i:(?<=M)hz)" if spelled.startswith("M") else "Hz", "Hz", spelled)
    # pint takes most of a second to load, and a prefix needs no library.
    for prefix, factor in _PREFIXES.items():
        if spelled == prefix + si_unit and (not prefix or si_unit in ("m", "s", "Hz", "Pa", "m/s", "Pa/m", "W", "V")):
            return factor
    registry = _registry()
    try:
        quantity = registry.Quantity(1.0, re.sub(r"^/", "1/", spelled))
        factor, zero = (float(each.to(si_unit).magnitude) for each in (quantity, 0 * quantity))
        roots = {name for name, _ in quantity.to_root_units().unit_items()}
    except Exception:  # pint's parser raises many unrelated types
        raise wrong from None
    # To pint a turn is 2π, a byte is 8 and a level is a plain number.
    if "radian" in roots and si_unit == "Hz":
        raise ValueError(f"'{unit}' is angular. Give cycles per second, like \"{example}\".")
    if zero or roots - {"meter", "second", "gram", "kelvin", "ampere"}:
        raise wrong
    return factor


class _Labelled(float):
    """A number from a DataArray, with that array's `units`."""

    unit: str

    def in_si(self, si_unit: str) -> float:
        """Return the number in `si_unit`, or as it is if its unit is of another kind.

        Such a unit is left over from arithmetic, which keeps an array's attributes.
        """
        try:
            return float(f"{self * unit_factor(self.unit, si_unit):.15g}")
        except ValueError:
            return float(self)


def unit_of(array: object) -> RawValue:
    """Return the unit that an array's attributes state, as `units` or as `unit` in any letter case, or None."""
    stated = {fold(name): value for name, value in getattr(array, "attrs", {}).items()}
    return stated.get("units") or stated.get("unit")


def with_own_unit(numbers: RawValue, array: object) -> RawValue:
    """Return an array's number, or its nested list of them, such that `to_si` knows the array's `units`."""
    unit = unit_of(array)
    if not isinstance(unit, str) or unit in _EXAMPLES or unit == "1":
        return numbers
    if isinstance(numbers, list):
        return [with_own_unit(each, array) for each in numbers]
    if type(numbers) not in (int, float):
        return numbers
    labelled = _Labelled(numbers)
    labelled.unit = unit.strip()
    return labelled


def looks_like_quantity(text: str) -> bool:
    return len(text) < 200 and _QUANTITY.fullmatch(plain(text).strip()) is not None


def to_si(value: RawValue, si_unit: str) -> float:
    """Return a finite float in `si_unit` from a number, a string with a unit, a NumPy scalar or a pint quantity."""
    kind, example = _EXAMPLES[si_unit]
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = f"{value.magnitude} {value.units:~C}"
    elif getattr(value, "ndim", None) == 0:
        value = with_own_unit(value.item(), value)
    if isinstance(value, _Labelled):
        value = value.in_si(si_unit)
    if isinstance(value, str):
        text = re.sub("[°º]$", " deg", plain(value).strip().translate(_POWERS))
        parts = _QUANTITY.fullmatch(text) if len(value) < 200 else None
        if parts is None:
            raise ValueError(f'cannot read {value[:60]!r} as {kind}. Write it like "{example}".')
        if AMBIGUOUS_COMMA.fullmatch(parts[1]):
            raise ValueError(
                f"the comma in {value!r} may mark decimals or thousands. "
                f"Write {parts[1].replace(',', '.')} or {parts[1].replace(',', '')}."
            )
        number = float(parts[1].replace(",", "."))
        if si_unit == "gain" and (parts[2] or "").lower() in ("db", "decibel", "decibels", "np"):
            number = math.exp(min(number * (1 if parts[2].lower() == "np" else NEPERS_PER_DECIBEL), 709))
        elif parts[2]:
            # Rounded, so that "10 ns" and 1e-8 are the same case.
            number = float(f"{number * unit_factor(parts[2], si_unit):.15g}")
    elif isinstance(value, numbers.Real) and not isinstance(value, bool | np.bool_):
        number = float(value) if abs(value) < 1e308 or value != value else math.inf  # type: ignore[operator]
    else:
        raise ValueError(f'expected {kind}, such as "{example}", and got {str(value)[:60]}.')
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, and is {number}.")
    return number


@contextmanager
def plain_numbers(is_plain: bool) -> Iterator[None]:
    """Word and label quantities without their units within this block, or with them if `is_plain` is False."""
    token = _is_plain.set(is_plain)
    try:
        yield
    finally:
        _is_plain.reset(token)


def shows_units() -> bool:
    """Return whether quantities carry their units here, as they do outside a block of `plain_numbers`."""
    return not _is_plain.get()


def shown_unit(si_unit: str) -> str:
    """Return the unit that labels a quantity here: its own, or "1" among plain numbers."""
    return si_unit if shows_units() or si_unit in _OF_RATIOS else "1"


def with_unit(number: str, si_unit: str) -> str:
    """Return the text of a number, followed by its unit if it shows one here."""
    return number if shown_unit(si_unit) in ("", "1") else f"{number} {si_unit}"


def pretty(value: float, si_unit: str, digits: int = 3) -> str:
    """Return `value` as text with its unit, under the SI prefix that keeps it between 1 and 1000.

    A plain number has neither a unit nor a prefix.
    """
    if shown_unit(si_unit) == "1":
        # It is rounded first, so that 1500 does not become 1.5e+03.
        return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 6)}g}"
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g} {si_unit}"
    power = min(max(math.floor(math.log10(abs(float(f"{value:.{digits}g}"))) / 3), -5), 5)
    return f"{value / 1000.0**power:.{digits}g} {'fpnµm kMGTP'[power + 5].strip()}{si_unit}"


def roughly(seconds: float) -> str:
    """Return a duration in words, such as "about 3 minutes"."""
    if seconds < 1:
        return "under a second"
    divisor, unit = (1, "s") if seconds < 100 else (60, "minutes") if seconds < 7200 else (3600, "hours")
    return f"about {float(f'{seconds / divisor:.2g}'):,.0f} {unit}"
