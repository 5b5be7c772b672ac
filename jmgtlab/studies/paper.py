"""The points plotted in the paper's figures, to compare against.

V. Nikolić, Discontinuous Galerkin approximations of the Jordan–Moore–Gibson–Thompson equation in the
vanishing relaxation limit.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

from jmgtlab.results.layout import variable

__all__ = ["convergence", "tau_limit"]

_DATA = Path(__file__).with_name("data")
_CREDIT = (
    "Plotted in V. Nikolić, Discontinuous Galerkin approximations of the Jordan–Moore–Gibson–Thompson equation "
    "in the vanishing relaxation limit"
)


def convergence() -> xr.Dataset:
    """Figures 1 and 2: `error_u` and `error_z` over (tau, q, n)."""
    points = pd.read_csv(_DATA / "convergence.csv").set_index(["variable", "tau", "q", "n"]).to_xarray()
    errors = {f"error_{name}": points["error"].sel(variable=name, drop=True) for name in "uz"}
    dataset = xr.Dataset(errors, attrs={"source": _CREDIT})
    for name in errors:
        dataset[name].attrs = variable(name, (), 0.0, 2).attrs
    return dataset.assign_coords(h_max=variable("h_max", ("n",), points["h"].max(["variable", "tau", "q"]).values))


def tau_limit() -> xr.Dataset:
    """Figure 4, right: `difference` over (h_max, tau)."""
    dataset = (
        pd.read_csv(_DATA / "tau_limit.csv").rename(columns={"h": "h_max"}).set_index(["h_max", "tau"]).to_xarray()
    )
    dataset["difference"].attrs = variable("difference", (), 0.0, 2).attrs
    return dataset.assign_attrs(source=_CREDIT)
