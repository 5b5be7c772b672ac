"""These functions return the points that the paper's figures plot, so that you can compare with them.

The paper is V. Nikolić, Discontinuous Galerkin approximations of the Jordan–Moore–Gibson–Thompson equation in the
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
    """Return the errors that are plotted in the paper's Figures 1 and 2.

    Returns
    -------
    xarray.Dataset
        `error_u` and `error_z`, the energy semi-norms of the errors, over (tau, q, n). The coordinate `h_max` is the
        mesh size for each n.

    Examples
    --------
    >>> round(float(jl.paper.convergence().error_u.sel(tau=1e-6, q=1, n=6)), 3)
    0.412
    """
    points = pd.read_csv(_DATA / "convergence.csv").set_index(["variable", "tau", "q", "n"]).to_xarray()
    errors = {f"error_{name}": points["error"].sel(variable=name, drop=True) for name in "uz"}
    dataset = xr.Dataset(errors, attrs={"source": _CREDIT})
    for name in errors:
        dataset[name].attrs = variable(name, (), 0.0, 2).attrs
    return dataset.assign_coords(h_max=variable("h_max", ("n",), points["h"].max(["variable", "tau", "q"]).values))


def tau_limit() -> xr.Dataset:
    """Return the distances from the Westervelt solution that are plotted on the right of the paper's Figure 4.

    Returns
    -------
    xarray.Dataset
        `difference`, the largest L² distance in Pa m, over (h_max, tau), which are in m and s.

    Examples
    --------
    >>> jl.paper.tau_limit().difference.sel(h_max=0.0022, tau=[1e-12, 1e-11]).values.round(3)
    array([0.024, 0.24 ])
    """
    dataset = (
        pd.read_csv(_DATA / "tau_limit.csv").rename(columns={"h": "h_max"}).set_index(["h_max", "tau"]).to_xarray()
    )
    dataset["difference"].attrs = variable("difference", (), 0.0, 2).attrs
    return dataset.assign_attrs(source=_CREDIT)
