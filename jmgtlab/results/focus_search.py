"""Telling a beam's focus from the other places where its field is strong."""

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.geometry import Transducer
from jmgtlab.results.stored_mesh import StoredMesh

_CANDIDATES = 12
# A focus is over a wavelength long, and a standing wave falls to a node within a quarter of one.
_SPAN = np.linspace(-0.6, 0.6, 13)


def focal_node(mesh: StoredMesh, field: xr.DataArray, values: np.ndarray) -> int:
    """A flat index into `values`, the field's magnitudes at the nodes.

    It is the peak of the lobe that stays highest over a wavelength along x, beyond a transducer's near field.
    """
    case, flat = mesh.case, np.nan_to_num(values.ravel(), nan=-1.0)
    frequency = max(derived.frequencies(case), default=0.0) if case else 0.0
    if case is None or not frequency or mesh.dimension == 1:
        return int(flat.argmax())
    wavelength, nodes = derived.materials(case)[0].c / frequency, mesh.nodes.reshape(-1, mesh.dimension)
    if isinstance(shape := case.geometry, Transducer):
        far = nodes[:, 0] > shape.bounds[0, 0] + min(shape.radius, shape.aperture**2 / (4 * wavelength)) / 3
        flat = np.where(far, flat, -1.0) if (flat[far] > 0).any() else flat

    # The highest node of each slab across x, and of those each that is higher than its neighbours.
    slabs = ((nodes[:, 0] - nodes[:, 0].min()) // (wavelength / 2)).astype(int)
    order = np.lexsort((flat, slabs))
    tops = order[np.flatnonzero(np.diff(slabs[order], append=-1))]
    heights = np.pad(flat[tops], 1, constant_values=-1)
    tops = tops[(heights[1:-1] >= heights[:-2]) & (heights[1:-1] >= heights[2:])]
    tops = tops[np.argsort(-flat[tops])[: min(_CANDIDATES, max((flat[tops] > 0).sum(), 1))]]

    points = np.repeat(nodes[tops, None], len(_SPAN), axis=1)
    points[..., 0] += wavelength * _SPAN
    along = abs(mesh.sample(field, mesh.sampler(points.reshape(-1, mesh.dimension))).values).reshape(len(tops), -1)
    lowest = np.fmin.reduce(along, axis=1)
    # Near the top of one lobe the scores differ by chance, so the highest of those wins.
    return int(tops[np.argmax(lowest >= 0.9 * np.nanmax(lowest, initial=0))])
