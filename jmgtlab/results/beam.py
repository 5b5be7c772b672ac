"""The focus of a beam along x: where it is, and how large."""

import numpy as np
import xarray as xr

from jmgtlab.element import diameters
from jmgtlab.errors import ResultError
from jmgtlab.results.focus_search import focal_node
from jmgtlab.results.layout import AXES
from jmgtlab.results.stored_mesh import StoredMesh

_SQUARED_UNITS = ("W/m^2", "W/m^3", "Pa^2", "Pa^2 s")
_SEARCHED = "the highest lobe that lasts a wavelength along x, beyond a transducer's near field"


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


def _nearest(positions: np.ndarray, values: np.ndarray, near: float) -> int:
    return int(np.where(np.isnan(values), np.inf, np.abs(positions - near)).argmin())


def focal_lobe(positions: np.ndarray, intensities: np.ndarray, near: float) -> slice:
    """The samples within 6 dB of the one at `near`, and next to it."""
    top = _nearest(positions, intensities, near)
    first, last = _lobe(intensities, top, intensities[top] * 10**-0.6)
    return slice(min(first, top), max(last, top) + 1)


def _centre_and_size(positions: np.ndarray, values: np.ndarray, near: float, level: float) -> tuple[float, float]:
    if np.isnan(values).all():
        return near, np.nan
    top = _nearest(positions, values, near)
    # A focus is so flat that its highest sample wanders; a cubic through its crest does not.
    first, last = _lobe(values, top, 0.93 * values[top])
    centre = positions[top]
    if last - first >= 8:
        crest = slice(first, last + 1)
        centre = positions[crest][
            np.polynomial.Polynomial.fit(positions[crest], values[crest], 3)(positions[crest]).argmax()
        ]
    first, last = _lobe(values, top, level)
    if first == 0 or last == len(values) - 1 or first > last:
        return centre, np.nan
    ends = [
        np.interp(level, values[[out, on]], positions[[out, on]]) for out, on in ((first - 1, first), (last + 1, last))
    ]
    return centre, ends[1] - ends[0] if not np.isnan(values[[first - 1, last + 1]]).any() else np.nan


def find_focus(mesh: StoredMesh, field: xr.DataArray, search: bool = True) -> xr.Dataset:
    """Without `search` it is wherever the field is largest."""
    # A temperature's sizes are those at half its rise.
    baseline = field.attrs.get("baseline", 0.0)
    magnitude = abs(field - baseline).assign_attrs(field.attrs).rename(field.name)
    values = mesh.at_nodes(magnitude)
    if np.isnan(values).all():
        raise ResultError("The field is NaN everywhere. Check its mask: coordinates are in metres.")
    top = focal_node(mesh, magnitude, values) if search else int(np.nanargmax(values))
    peak, point = float(values.flat[top]), mesh.nodes.reshape(-1, mesh.dimension)[top].copy()
    level = peak * 10 ** (-6 / (10 if field.attrs.get("units") in _SQUARED_UNITS else 20))
    sizes = np.full(mesh.dimension, np.nan)
    # Across the beam first, so that the length is taken along its axis, then across the focus itself.
    for axis in [*range(1, mesh.dimension), 0, *range(1, mesh.dimension)] if peak > 0 else []:
        point[axis], sizes[axis] = _centre_and_size(*profile(mesh, magnitude, point, axis), point[axis], level)

    entries = {"peak": (peak + baseline, field.attrs.get("units", "Pa"), "largest magnitude at a node")}
    entries |= {axis: (x, "m", f"{axis} of the focus") for axis, x in zip(AXES, point, strict=False)}
    entries |= {
        name: (size, "m", f"-6 dB size along {axis}")
        for name, axis, size in zip(("length", "width", "height"), AXES, sizes, strict=False)
    }
    return xr.Dataset(
        {name: ((), value, {"units": units, "long_name": text}) for name, (value, units, text) in entries.items()},
        attrs={
            "field": str(field.name),
            "assumptions": f"The focus is {_SEARCHED if search else 'the largest magnitude'}. Sizes are those of "
            "its own lobe, along the axes; NaN where the lobe reaches the boundary or a mask.",
        },
    )
