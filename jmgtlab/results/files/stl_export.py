"""A designed lens as a closed surface, in a binary STL file."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt
from scipy.spatial import Delaunay

from jmgtlab.errors import ResultError
from jmgtlab.results.layout import AXES
from jmgtlab.results.sampling import read_quantity
from jmgtlab.system.files import PathLike, atomic, check_writable

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_HEADER = b"A lens designed by jmgtlab, in millimetres".ljust(80)
_FEWEST_AROUND = 24


def _rings(offsets: np.ndarray) -> np.ndarray:
    """Return points (point, 2) on a ring for each of the radii, about as far apart as the first two rings."""
    counts = np.maximum(np.ceil(np.pi * offsets / offsets[0]).astype(int), _FEWEST_AROUND)
    angles = np.concatenate([2 * np.pi * np.arange(count) / count for count in counts])
    return np.repeat(offsets, counts)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _with_ends(line: np.ndarray) -> np.ndarray:
    """Return the columns' middles along one axis, between the lens's two edges."""
    return np.r_[1.5 * line[0] - 0.5 * line[1], line, 1.5 * line[-1] - 0.5 * line[-2]]


def _front(thickness: xr.DataArray, height: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return points (point, 2) that cover the lens as it is seen along the beam, and its thickness at each."""
    lines = [_with_ends(thickness[dim].values) for dim in thickness.dims]
    # The rim takes the thickness of the nearest column.
    nearest = distance_transform_edt(thickness.isnull().values, return_distances=False, return_indices=True)
    at = RegularGridInterpolator(
        lines, np.pad(thickness.values[*nearest], 1, "edge"), bounds_error=False, fill_value=None
    )
    if thickness.outline == "round":
        middle = np.array([line.mean() for line in lines])
        offsets = np.vstack([[0, 0], _rings(lines[0][len(lines[0]) // 2 :] - middle[0])])
        if len(lines) == 1:
            return offsets, at(np.linalg.norm(offsets, axis=1)[:, None])
        return middle + offsets, at(middle + offsets)
    along_z = [] if len(lines) == 2 else [np.array([-0.5, 0.5]) * (height or np.ptp(lines[0]))]
    points = np.stack(np.meshgrid(*lines, *along_z, indexing="ij"), axis=-1).reshape(-1, 2)
    return points, at(points[:, : len(lines)])


def _facets(thickness: xr.DataArray, height: float | None) -> np.ndarray:
    """Return the corners (facet, corner, axis) in metres, which run anticlockwise as seen from outside."""
    across, depths = _front(thickness, height)
    mesh, count = Delaunay((across - across.mean(axis=0)) / np.ptp(across, axis=0)), len(across)
    triangle, opposite = np.nonzero(mesh.neighbors < 0)
    first, second = (mesh.simplices[triangle, (opposite + step) % 3] for step in (1, 2))
    # The front's points come first, then their feet on the flat back, and then the back's middle.
    sides = [(second, first, first + count), (second, first + count, second + count)]
    back = second + count, first + count, np.full(len(first), 2 * count)
    triangles = np.vstack([mesh.simplices, *map(np.column_stack, [*sides, back])])
    along = thickness.back + thickness.direction * np.r_[depths, np.zeros(count + 1)]
    points = np.insert(np.vstack([across, across, across.mean(axis=0)]), AXES.index(thickness.axis), along, axis=1)
    corners = points[triangles]
    return corners if np.linalg.det(corners - points[-1]).sum() > 0 else corners[:, ::-1]


def to_stl(dataset: xr.Dataset, path: PathLike, height: object) -> Path:
    if "thickness" not in dataset or "outline" not in dataset["thickness"].attrs:
        raise ResultError("This dataset holds no lens. Design one with jl.design(case, foci, lens={…}).")
    if Path(path).suffix.lower() != ".stl":
        raise ResultError(f"A lens needs an .stl name, such as {Path(path).with_suffix('.stl')}.")
    thickness, length = dataset["thickness"], None if height is None else read_quantity("height", height, "m")
    if length is not None and not (length > 0 and thickness.ndim == 1 and thickness.outline != "round"):
        raise ResultError("height: only a lens that was designed in the plane takes one, and it must be above 0.")
    corners, target = 1e3 * _facets(thickness, length), check_writable(path)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets = np.zeros(len(corners), _FACET)
    facets["corners"], facets["normal"] = corners, normals / np.linalg.norm(normals, axis=1, keepdims=True)
    # VTK's writer is not used, because VTK crashes when its own write to a file fails.
    with atomic(target) as draft:
        draft.write_bytes(_HEADER + np.array(len(facets), "<u4").tobytes() + facets.tobytes())
    return target
