"""The focus of a beam along x: where it is, and how large."""

import numpy as np
import xarray as xr

from jmgtlab.element import diameters
from jmgtlab.results.layout import AXES
from jmgtlab.results.stored_mesh import StoredMesh

HALF_AMPLITUDE = 10 ** (-6 / 20)


def profile(mesh: StoredMesh, field: xr.DataArray, through: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions along one axis, and the field on the line through a point."""
    low, high = mesh.bounds[:, axis]
    low = -high if mesh.axisymmetric and axis == 1 else low
    spacing = np.median(diameters(mesh.vertices)) / (4 * mesh.element.degree)
    positions = np.linspace(low, high, int(np.clip((high - low) / spacing, 200, 20000)) | 1)
    points = np.tile(through, (len(positions), 1))
    points[:, axis] = positions
    return positions, mesh.sample(field, mesh.sampler(points)).values


def _lobe(values: np.ndarray, top: int, level: float) -> tuple[int, int]:
    """The last samples on either side of `top` that are at or above `level`."""
    below = np.flatnonzero(~(values >= level))
    return int(below[below < top].max(initial=-1)) + 1, int(below[below > top].min(initial=len(values))) - 1


def _centre_and_size(positions: np.ndarray, values: np.ndarray, near: float, peak: float) -> tuple[float, float]:
    top = int(np.nanargmin(np.where(np.isnan(values), np.nan, np.abs(positions - near))))
    # A focus is so flat that its highest sample wanders; a cubic through its crest does not.
    first, last = _lobe(values, top, 0.93 * values[top])
    centre = positions[top]
    if last - first >= 8:
        crest = slice(first, last + 1)
        centre = positions[crest][
            np.polynomial.Polynomial.fit(positions[crest], values[crest], 3)(positions[crest]).argmax()
        ]
    level = HALF_AMPLITUDE * peak
    first, last = _lobe(values, top, level)
    if first == 0 or last == len(values) - 1 or first > last:
        return centre, np.nan
    ends = [
        np.interp(level, values[[out, on]], positions[[out, on]]) for out, on in ((first - 1, first), (last + 1, last))
    ]
    return centre, ends[1] - ends[0] if not np.isnan(values[[first - 1, last + 1]]).any() else np.nan


def find_focus(mesh: StoredMesh, field: xr.DataArray) -> xr.Dataset:
    magnitude = abs(field)
    values = mesh.trimmed(magnitude).values
    peak = float(values.max())
    point = mesh.nodes.reshape(-1, mesh.dimension)[values.argmax()].copy()
    sizes = np.full(mesh.dimension, np.nan)
    # Across the beam first, so that the length is taken along its axis, then across the focus itself.
    for axis in [*range(1, mesh.dimension), 0, *range(1, mesh.dimension)] if peak > 0 else []:
        point[axis], sizes[axis] = _centre_and_size(*profile(mesh, magnitude, point, axis), point[axis], peak)

    entries = {"peak": (peak, field.attrs.get("units", "Pa"), "largest magnitude at a node")}
    entries |= {axis: (x, "m", f"{axis} of the focus") for axis, x in zip(AXES, point, strict=False)}
    entries |= {
        name: (size, "m", f"-6 dB size along {axis}")
        for name, axis, size in zip(("length", "width", "height"), AXES, sizes, strict=False)
    }
    return xr.Dataset(
        {name: ((), value, {"units": units, "long_name": text}) for name, (value, units, text) in entries.items()},
        attrs={
            "field": str(field.name),
            "assumptions": "The focus is the field's largest magnitude anywhere. Sizes are those of its own lobe, "
            "along the axes; NaN where the lobe reaches the boundary.",
        },
    )
