"""What `print(dataset.jmgt)` shows of a sensitivity and of an image."""

import numpy as np
import xarray as xr

from jmgtlab.results.findings import findings_of
from jmgtlab.results.layout import AXES
from jmgtlab.results.wording import in_units, percent, place, quantity
from jmgtlab.syntax.sheet import Sheet

# A uniform change of each property is shown for this much of it.
_CHANGES = {"c": "m/s", "rho": "kg/m^3", "attenuation": "Np/m", "B_over_A": "1"}


def _warnings(dataset: xr.Dataset) -> list[str]:
    return [f"Warning: {each}" for each in findings_of(dataset)]


def sensitivity_sheet(slopes: xr.Dataset) -> Sheet:
    sensor = next(f"{kind} {slopes.attrs[kind]}" for kind in ("probe", "receiver") if kind in slopes.attrs)
    unit, is_plain = "Pa" if slopes.attrs["sensitivity_of"] == "amplitude" else "rad", slopes["tau"].units == "1"
    rows = [("its amplitude", quantity(slopes["amplitude"]))]
    for name, per in _CHANGES.items():
        change = in_units(float(slopes.jmgt.integrate(name)), "1" if is_plain else unit)
        rows.append((f"{name} + {in_units(1, '1' if is_plain else per)} everywhere", change))
    step = ("1", 1.0, "1") if is_plain else ("1 ns", 1e-9, unit)
    rows.append((f"tau + {step[0]}", in_units(step[1] * float(slopes["tau"]), step[2])))
    title = f"Sensitivity of the {slopes.attrs['sensitivity_of']} of harmonic {slopes.attrs['harmonic']} at {sensor}"
    return Sheet(title, rows, notes=["Each change is to first order.", *_warnings(slopes)])


def image_sheet(image: xr.Dataset) -> Sheet:
    name, change, misfits = image.attrs["image_of"], image["change"], image["misfit"].values
    strongest = image.isel(
        dict(zip(change.dims, np.unravel_index(abs(change.values).argmax(), change.shape), strict=True))
    )
    where = place(strongest[[axis for axis in AXES if axis in strongest.coords]].reset_coords())
    rows = [("strongest change", f"{quantity(strongest['change'])}, to {quantity(strongest[name], 4)}, at {where}")]
    rows = rows if change.any() else [("change", "none")]
    if len(misfits):
        rows.append(("misfit", f"{misfits[-1]:.3g} times the noise, from {misfits[0]:.3g}"))
        rows.append(("iterations", str(len(misfits) - 1)))
    if "is_seen" in image:
        seen = image.jmgt.integrate(image["is_seen"].astype(float)) / image.jmgt.integrate(xr.ones_like(change))
        rows.append(("seen by the data", f"{percent(float(seen))} of the domain"))
    if np.isfinite(share := float(image.get("recovered", np.nan))):
        rows.append(("a test spot comes back", f"with {percent(share)} of its height"))
    notes = ["The stated medium already explains the data."] * bool(len(misfits) == 1 and misfits[0] <= 1)
    notes += ["The search was interrupted."] * (not image.attrs["complete"])
    return Sheet(f"Image of {name}", rows, notes=[*notes, *_warnings(image)])
