"""The SI prefix that suits a magnitude."""

import math

import numpy as np

_PREFIXES = {-3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}


def prefixed(magnitude: float, unit: str) -> tuple[float, str]:
    """The divisor, and its unit, that shows `magnitude` as a number from 0.1 to 100."""
    if not 0 < magnitude < math.inf or unit not in ("Pa", "s", "m", "Hz", "W/m^2", "W/m^3"):
        return 1.0, unit
    power = int(np.clip(math.floor((math.log10(magnitude) + (1 if unit == "Pa" else 0.3)) / 3), -3, 3))
    return 1000.0**power, _PREFIXES[power] + unit.replace("^2", "²").replace("^3", "³")
