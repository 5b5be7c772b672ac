"""Finding the cell that holds a point."""

from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from jmgtlab.element import barycentric_gradients

# In barycentric coordinates. A point on a curved boundary lies slightly outside its straight face.
REACH = 0.03


def fold_about_axis(points: np.ndarray) -> np.ndarray:
    """(x, r) from (x, y) or (x, y, z)."""
    return np.column_stack([points[:, 0], np.linalg.norm(points[:, 1:], axis=1)])


def locate(vertices: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's cell (−1 outside the mesh) and barycentric coordinates. On a face the lower cell wins."""
    found = np.full(len(points), -1)
    coordinates = np.full((len(points), vertices.shape[1]), 1 / vertices.shape[1])
    centres = vertices.mean(axis=1)
    radii = np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1) * (1 + 4 * REACH)
    near = cKDTree(points).query_ball_point(centres, radii, return_sorted=False)
    counts = np.fromiter(map(len, near), int, len(near))
    if not counts.any():
        return found, coordinates
    cell = np.repeat(np.arange(len(centres)), counts)
    point = np.fromiter(chain.from_iterable(near), int, len(cell))

    gradients = np.repeat(barycentric_gradients(vertices[counts > 0]), counts[counts > 0], axis=0)
    candidates = np.einsum("pvx,px->pv", gradients, points[point] - centres[cell]) + 1 / vertices.shape[1]
    outside = np.maximum(-candidates.min(axis=1), 0).round(9)
    close = np.flatnonzero(outside <= REACH)
    ranked = close[np.lexsort((cell[close], outside[close], point[close]))]
    best = ranked[np.unique(point[ranked], return_index=True)[1]]
    found[point[best]] = cell[best]
    coordinates[point[best]] = candidates[best]
    return found, coordinates
