"""The thermal values of each region: a tissue's, or the user's."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.text import fold, plain
from jmgtlab.case.tissues import ALIASES, THERMAL, TISSUES
from jmgtlab.case.units import to_si
from jmgtlab.errors import CaseError

# Per cubic metre and kelvin.
_BLOOD_CAPACITY = TISSUES["blood"]["rho"] * THERMAL["blood"][0]
_LEAST_SPECIFIC_HEAT = 50
_KEYS = ("specific_heat", "conductivity", "perfusion", "absorbed_fraction")


class ThermalMedia(NamedTuple):
    """Arrays over the medium and then each region: ρC, κ, w ρ_b C_b, and the share of the loss that heats."""

    capacity: np.ndarray
    conductivity: np.ndarray
    cooling: np.ndarray
    absorbed_fraction: np.ndarray


def tissues_of(case: Case) -> list[str | None]:
    """Of the medium, and then of each region."""
    return [case.medium.tissue, *(region.tissue or case.medium.tissue for region in case.regions)]


def _by_region(key: str, stated: Any, tissues: list[str | None]) -> list[Any]:
    if not isinstance(stated, Mapping):
        return [stated] * len(tissues)
    values = [None] * len(tissues)
    # A number is the more particular, so it comes last.
    for name, value in sorted(stated.items(), key=lambda item: str(item[0]).isdecimal()):
        wanted = ALIASES.get(fold(name), fold(name))
        if not (regions := [i for i, tissue in enumerate(tissues) if wanted in (str(i), tissue)]):
            known = ", ".join([*map(str, range(len(tissues))), *dict.fromkeys(filter(None, tissues))])
            raise CaseError(f"{key}: the case has no region or tissue '{name}'. Choose from: {known}.")
        for region in regions:
            values[region] = value
    return values


def _with_slashes(text: str) -> str:
    """As in W/m/K, from W/(m·K), W/mK or W/m °C."""
    top, slash, bottom = re.sub(r"(?:[°º]|deg)\s?C", "K", plain(text)).partition("/")
    bottom = re.sub(r"\b(m|kg)K\b", r"\1/K", re.sub(r"100\s?g", "hg", bottom))
    return top + slash + "/".join(re.findall(r"[^\s/()·⋅*]+", bottom.replace("**", "^")))


def _in_si(key: str, value: Any, density: float) -> float:
    value = _with_slashes(value) if isinstance(value, str) else value
    try:
        if key == "perfusion" and re.match(r"[^/]*\d[\s(]*k?g\b|[^/]* (?:kilo)?gram", str(value)):
            number = to_si(value, "kg/m^3/s") / TISSUES["blood"]["rho"]
        elif key == "perfusion" and "g" in str(value):
            number = density * to_si(value, "m^3/s/kg")
        else:
            number = to_si(value, dict(zip(_KEYS, ("J/kg/K", "W/m/K", "1/s", ""), strict=True))[key])
    except ValueError as error:
        raise CaseError(f"{key}: {error}") from None
    if number < 0:
        raise CaseError(f"{key}: must be positive, and is {value}.")
    if key == "specific_heat" and number < _LEAST_SPECIFIC_HEAT:
        raise CaseError(f'specific_heat: {number:g} J/kg/K is below that of any material. Write it like "3.6 kJ/kg/K".')
    if key == "absorbed_fraction" and number > 1:
        raise CaseError(f'absorbed_fraction: must be at most 1, and is {value}. Write per cent as "31 %".')
    if key == "perfusion" and number > 1:
        raise CaseError(f'perfusion: a bare number is in 1/s, and {value} is beyond any tissue. Write "860 ml/min/kg".')
    return number


def thermal_media(case: Case, present: np.ndarray, stated: dict[str, Any]) -> ThermalMedia:
    """`present` are the regions that hold cells. Each stated value is one for all, or a mapping by region or tissue."""
    tissues = tissues_of(case)
    given = [_by_region(key, stated[key], tissues) for key in _KEYS]
    rows = np.ones((len(tissues), 4))
    for region in present:
        tissue, density = tissues[region], derived.materials(case)[region].rho
        defaults: list[Any] = [None, None, 0.0, 1.0]
        if tissue in THERMAL:
            defaults[:3] = *THERMAL[tissue][:2], f"{THERMAL[tissue][2]} ml/min/kg"
        values = [
            default if each[region] is None else each[region] for each, default in zip(given, defaults, strict=True)
        ]
        if missing := [key for key, value in zip(_KEYS, values, strict=True) if value is None]:
            raise CaseError(
                f"{f'Region {region}' if region else 'The medium'} is no tissue with thermal values. Give "
                f'{" and ".join(missing)}, such as specific_heat="3540 J/kg/K" and conductivity="0.52 W/m/K"; '
                f"for that region alone, write {{{region}: value}}."
            )
        rows[region] = [_in_si(key, value, density) for key, value in zip(_KEYS, values, strict=True)]
        rows[region] *= density, 1, _BLOOD_CAPACITY, 1
    return ThermalMedia(*rows.T)
