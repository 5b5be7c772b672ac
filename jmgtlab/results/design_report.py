"""What `print(best.jmgt)` shows of a design."""

import xarray as xr

from jmgtlab.results.findings import findings_of
from jmgtlab.results.layout import AXES
from jmgtlab.results.wording import in_units, quantity
from jmgtlab.syntax.sheet import Sheet


def design_sheet(best: xr.Dataset) -> Sheet:
    rows = []
    for kind in ("focus", "quiet"):
        # A place that was selected alone has lost its dimension.
        places = best if kind in best.dims else best.expand_dims(kind)
        for index in range(places.sizes[kind]):
            one = places.isel({kind: index})
            where = ", ".join(quantity(one[f"{kind}_{axis}"]) for axis in AXES if f"{kind}_{axis}" in one.coords)
            level = f"{float(one['quiet_level']):.1f} dB".replace("-", "−") if kind == "quiet" else ""
            rows.append((f"{kind} {one[kind].item()}", where, quantity(one[f"{kind}_pressure"]), level))
    if "thickness" in best:
        least, most = (in_units(float(each), "m") for each in (best["thickness"].min(), best["thickness"].max()))
        title = f"Design of a lens, {least} to {most} thick"
    else:
        title = f"Design of {best['element_weights'].size} elements"
    notes = [*best.attrs.get("adjustments", "").splitlines(), *(f"Warning: {each}" for each in findings_of(best))]
    return Sheet(title, rows, [("", "place", "amplitude", "level" * bool(best["quiet"].size))], notes)
