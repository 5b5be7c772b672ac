"""A fit beside its data."""

from typing import Any

import numpy as np
import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.results.prefixes import prefixed

_MOST_NAMED = 8


def _axis(measured: xr.DataArray, suffix: str) -> tuple[xr.DataArray, str, str]:
    """The coordinate to plot against, its name and its unit."""
    for name, label, unit in (("step_time", "time", "s"), ("time", "time", "s"), *((x, x, "m") for x in "xyz")):
        if name + suffix in measured.coords and np.ptp(measured[name + suffix].values):
            return measured[name + suffix], label, unit
    return measured[measured.dims[0]], str(measured.dims[0]).removesuffix(suffix), "1"


def _label(row: xr.DataArray, suffix: str, index: int) -> str:
    if f"harmonic{suffix}" in row.coords and not row[f"harmonic{suffix}"].ndim:
        return f"harmonic {row[f'harmonic{suffix}'].item()}"
    for name in (f"probe_x{suffix}", f"x{suffix}"):
        if name in row.coords and not row[name].ndim:
            return f"x = {1e3 * row[name].item():.4g} mm"
    return f"trace {index}"


def fit(result: xr.Dataset) -> Any:
    """A Matplotlib figure of a result of `jl.fit`: the data as dots, the model as lines, and the residuals below."""
    import matplotlib.pyplot as plt

    from jmgtlab.fitting.report import in_words

    if not isinstance(result, xr.Dataset) or "residual" not in result:
        raise ResultError("This is no result of jl.fit.")
    suffixes = [str(name).removeprefix("residual") for name in result.data_vars if str(name).startswith("residual")]
    figure, panels = plt.subplots(
        2,
        len(suffixes),
        figsize=(3 + 5 * len(suffixes), 5),
        sharex="col",
        height_ratios=(3, 1),
        squeeze=False,
        layout="constrained",
    )
    for suffix, (above, below) in zip(suffixes, panels.T, strict=True):
        measured = result[f"measured{suffix}"]
        axis, name, unit = _axis(measured, suffix)
        across, up = prefixed(float(abs(axis).max()), unit), prefixed(float(abs(measured).max()), measured.units)
        others = [dim for dim in measured.dims if dim not in axis.dims]
        order = np.argsort(axis.values)
        for index in range(count := measured.sizes[others[0]] if others else 1):
            data, model, rest = (
                result[key + suffix].isel(dict.fromkeys(others, index)) for key in ("measured", "fitted", "residual")
            )
            x, dots = (
                axis.values[order] / across[0],
                {"marker": ".", "ls": "", "ms": 2 if len(order) > 150 else 6, "color": f"C{index % 10}"},
            )
            above.plot(x, data[order] / up[0], alpha=0.6, **dots)
            above.plot(x, model[order] / up[0], lw=1, color=dots["color"], label=_label(data, suffix, index))
            below.plot(x, rest[order] / up[0], **dots)
        if 1 < count <= _MOST_NAMED:
            above.legend(frameon=False)
        quantity = (
            "intensity" if measured.quantity == "intensity" else "voltage" if measured.units == "V" else "pressure"
        )
        above.set(ylabel=f"{quantity} ({up[1]})", title="Data (dots) and fit (lines)")
        below.axhline(0, color="0.5", lw=0.5)
        below.set(xlabel=name if unit == "1" else f"{name} ({across[1]})", ylabel="data − fit")
    words = [*(in_words(result.sel(key=key)) for key in result["key"].values), f"misfit {100 * result.misfit:.2g} %"]
    figure.suptitle(
        "\n".join(";   ".join(words[i : i + 3]) for i in range(0, len(words), 3)), fontsize="medium", parse_math=False
    )
    return figure
