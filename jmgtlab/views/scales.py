"""Units and colours for showing a field."""

import math
import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.results.files.export import at_time
from jmgtlab.results.layout import field_of, is_dose, jumps_with_medium, other_dims
from jmgtlab.results.wording import labelled, prefixed
from jmgtlab.syntax.units import shown_unit

# A colour bar that ends within this range shows plain numbers.
_PLAIN = 1e-3, 1e4
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def round_up(value: float) -> float:
    """Return the next round number at or above `value`, so that similar runs share their limits."""
    if not 0 < value < math.inf:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * next(
        step for step in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if step * decade >= value * (1 - 1e-9)
    )


@dataclass(frozen=True)
class ColourScale:
    """The colours and the range of a field's colour bar.

    A signed field is centred on zero, and any other runs from its `floor` to its `limit`, which are in SI units.
    """

    limit: float
    signed: bool
    name: str
    si_unit: str = "Pa"
    floor: float = 0.0
    # A field that cannot be trusted is drawn in grey.
    doubtful: bool = False
    # Whether the field jumps where the medium does.
    jumps: bool = False
    # Whether the field is negative throughout, so that its strongest values lie at the `floor`.
    negative: bool = False

    @property
    def colormap(self) -> str:
        if self.negative and not self.doubtful:
            # As for a magnitude, the strongest values are the brightest.
            return "inferno_r"
        return "RdBu_r" if self.signed else "Greys" if self.doubtful else "inferno"

    @property
    def _unit(self) -> tuple[float, str]:
        """The divisor and the name of the colour bar's unit. One that takes no prefix may take a power of ten."""
        size = max(abs(self.limit), abs(self.floor))
        divisor, unit = prefixed(size, self.si_unit)
        if 0 < size < math.inf and not _PLAIN[0] <= size / divisor < _PLAIN[1]:
            power = math.floor(math.log10(size / divisor))
            rest = "" if unit == "1" else f" {unit.removeprefix('1')}"
            divisor, unit = divisor * 10.0**power, f"10^{power}{rest}"
        return divisor, re.sub(r"\^(-?\d+)(?![.\d])", lambda found: found[1].translate(_RAISED), unit)

    @property
    def divisor(self) -> float:
        return self._unit[0]

    @property
    def limits(self) -> tuple[float, float]:
        """The colour bar's lower and upper ends, in the units of `label`."""
        return (-self.limit if self.signed else self.floor) / self.divisor, self.limit / self.divisor

    @property
    def label(self) -> str:
        return labelled(self.name, self._unit[1])


def one_field(dataset: xr.Dataset, name: str | xr.DataArray, time: float | str | None) -> xr.DataArray:
    """Return a field over space alone: the snapshot nearest to `time`, or the first harmonic."""
    field = field_of(dataset, name)
    if field.sizes.get("time") == 0:
        raise ResultError("This run recorded no snapshots. Set record.snapshots, or show u_max.")
    field = at_time(field.to_dataset(name="field"), time)["field"].rename(field.name)
    field = field.isel(harmonic=0) if "harmonic" in field.dims else field
    if "component" in field.dims:
        raise ResultError(f'{field.name} is a vector. Show one component, such as ds.{field.name}.sel(component="x").')
    if "component" in field.coords:
        field = field.assign_attrs(long_name=f"{field.attrs.get('long_name', field.name)}, {field['component'].item()}")
    if swept := other_dims(field):
        raise ResultError(f"The dataset holds several runs. Select one along {', '.join(swept)} with .sel().")
    return field


def as_drawn(field: xr.DataArray) -> xr.DataArray:
    """Return the logarithm of a thermal dose, and any other field unchanged."""
    if not is_dose(field):
        return field
    return (
        field.copy(data=np.log10(field.data))
        .rename("log_dose")
        .assign_attrs(units="1", long_name="log₁₀ of CEM43 in minutes")
    )


def _shown_limit(field: xr.DataArray) -> float | None:
    """Return where a field's colours should end, if it says so because it is infinite at a point."""
    return round_up(shown) if (shown := field.attrs.get("shown_limit")) else None


def scale_of(field: xr.DataArray, limit: float | None = None) -> ColourScale:
    low, high = float(field.min()), float(field.max())
    label, unit = field.attrs.get("long_name", str(field.name or "field")), shown_unit(field.attrs.get("units", "1"))
    if field.name == "log_dose":
        return ColourScale(math.log10(limit) if limit else min(max(math.ceil(high), 1), 6), False, label, unit, -2)
    if (floor := field.attrs.get("baseline")) is not None:
        # A tissue may start colder than the blood.
        floor = math.floor(low) if low < floor - 1 else floor
        return ColourScale(
            limit or floor + round_up(high - floor), False, label, unit, floor, jumps=jumps_with_medium(field)
        )
    signed = field.name in ("u", "change") or low < -1e-3 * high
    limit, jumps = limit or _shown_limit(field), jumps_with_medium(field)
    if field.name not in ("u", "change") and low < 0 and high <= -1e-3 * low:
        # The colours start at a round number just above the weakest value.
        step = 10.0 ** math.floor(math.log10(max(high - low, -0.01 * low)))
        top = 0.0 if limit else min(step * math.ceil(high / step), 0.0)
        return ColourScale(top, False, label, unit, top - abs(limit or round_up(top - low)), jumps=jumps, negative=True)
    return ColourScale(limit or round_up(max(-low, high)), signed, label, unit, jumps=jumps)
