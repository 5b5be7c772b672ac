"""What a column's heading says: its name, its unit, and the kind of quantity that either points to."""

import re
from contextlib import suppress
from typing import NamedTuple

from jmgtlab.case.text import fold
from jmgtlab.case.units import unit_factor

TIME, LENGTH, PRESSURE, VOLTS, INTENSITY, INDEX = "s", "m", "Pa", "V", "W/m^2", "index"
_NAMES = {
    TIME: "t|times?|x_axis|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|시간",
    LENGTH: "(?:axial_|lateral_|radial_)?(?:distance|position|depth|axial|lateral|radius|abstand)(?:_.*)?",
    INDEX: "n|i|nr|no\\.?|index|sequence|samples?|sample_number|points?",
    VOLTS: "(?:ch|channel|kanal|canal|voie|canale|kanaal)_?(?:\\d+|[a-h])(?:_.*)?|"
    "c\\d|ampl\\d?|voltage|spannung|tension|math\\d?",
    PRESSURE: "p|u|pressure|amplitude|value|signal|druck|pression|presión|pressione|давление",
    INTENSITY: "intensity|isppa|ispta|i_sppa|i_spta",
}
_WORDS = {
    "sekunden?|secondes?|segundos?|second[io]|seconden|seconds?|secs?|сек|с|秒": "s",
    "volts?|voltios?|вольт|в": "V",
    "pascals?|па": "Pa",
    "met(?:er|re)s?|м": "m",
}
_PREFIXES = {"nano|н|纳": "n", "mi[ck]ro|мк|微": "u", "milli?|м|毫": "m", "kilo|к": "k", "mega|М": "M"}


class Heading(NamedTuple):
    name: str = ""
    unit: str | None = None

    @property
    def kind(self) -> str | None:
        """By the unit if that is known, and else by the name."""
        return kind_of(self.unit) or next(
            (kind for kind, names in _NAMES.items() if re.fullmatch(names, fold(self.name))), None
        )


def _spelled(unit: str) -> str:
    """A unit that is written out, or in another language, by its symbol."""
    unit = re.sub(r"^([mµμunp]?)S$", r"\1s", re.sub(r"^([mµμu]?)v$", r"\1V", unit.strip()))
    unit = re.sub(r"(?:^|(?<=/))[CMU]M(?![A-Za-z])", lambda found: found[0].lower(), unit)
    for words, symbol in _WORDS.items():
        if parts := re.fullmatch(rf"(\w*?)(?:{words})", unit, re.IGNORECASE):
            stem = parts[1].lower() if len(parts[1]) > 1 else parts[1]
            if prefix := next((short for long, short in _PREFIXES.items() if re.fullmatch(long, stem)), None):
                return prefix + symbol
            if not stem or stem in "mµμun":
                return stem + symbol
    return unit


def factor(unit: str, kind: str) -> float:
    return unit_factor(_spelled(unit), kind)


def kind_of(unit: str | None) -> str | None:
    # To pint most single letters are units, and here they are names.
    if (
        not unit
        or len(unit) > 20
        or not re.search(r"(?i)(?:s|m|m\W*2|m²|pa|v|bar|psi|atm|min|torr|mmhg)$", _spelled(unit))
    ):
        return None
    for kind in (TIME, LENGTH, PRESSURE, VOLTS, INTENSITY):
        if re.fullmatch(f"[pnuµμmckMG]?{re.escape(kind)}", _spelled(unit)):
            return kind
    for kind in (TIME, LENGTH, PRESSURE, VOLTS, INTENSITY):
        with suppress(ValueError):
            factor(unit, kind)
            return kind
    return None


def read_heading(text: str) -> Heading:
    text = text.lstrip("#% ")
    if parts := re.fullmatch(r"(.*?)\s*[(\[]\s*(.*?)\s*[)\]]", text) or re.fullmatch(r"(?i)(CH\d)(V)", text):
        return Heading(parts[1], parts[2] or None)
    if Heading(text).kind not in (None, LENGTH, VOLTS):
        return Heading(text)
    if kind_of(text):
        return Heading("", text)
    parts = re.fullmatch(r"(.+?)(?:\s+in\s+|\s*[/_, -]\s*)((?:\w+/)?[^\s/_,-]+)", text)
    if parts and (kind_of(parts[2]) or (Heading(parts[1]).kind in (TIME, PRESSURE) and not parts[2].isdecimal())):
        return Heading(parts[1], parts[2])
    return Heading(text)
