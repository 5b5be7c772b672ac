"""Units and colours for showing a field."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.results.files.export import at_time
from jmgtlab.results.layout import field_of, is_dose, jumps_with_medium, other_dims
from jmgtlab.results.wording import labelled, prefixed
from jmgtlab.syntax.units import shown_unit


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

    A signed field is centred on zero, and a magnitude starts at its `floor`. `limit` is in SI units.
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

    @property
    def colormap(self) -> str:
        return "RdBu_r" if self.signed else "Greys" if self.doubtful else "inferno"

    @property
    def divisor(self) -> float:
        return prefixed(self.limit, self.si_unit)[0]

    @property
    def limits(self) -> tuple[float, float]:
        """The colour bar's lower and upper ends, in the units of `label`."""
        return (-self.limit if self.signed else self.floor) / self.divisor, self.limit / self.divisor

    @property
    def label(self) -> str:
        unit = prefixed(self.limit, self.si_unit)[1].replace("^3", "³")
        return labelled(self.name, unit)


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
        return ColourScale(limit or floor + round_up(high - floor), False, label, unit, floor)
    signed, limit = field.name in ("u", "change") or low < -1e-3 * high, limit or _shown_limit(field)
    return ColourScale(limit or round_up(max(-low, high)), signed, label, unit, jumps=jumps_with_medium(field))
