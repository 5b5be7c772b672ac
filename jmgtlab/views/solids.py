"""The regions, transducers and focal zone of a 3D field, as PyVista surfaces. Lengths are in metres."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from jmgtlab.case.maps.voxels import Voxels
from jmgtlab.case.media.medium import Region
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.sources.surface import on_the_curve
from jmgtlab.case.sources.transducer import PlacedTransducer
from jmgtlab.errors import CaseError
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.views.lattices import Lattice

if TYPE_CHECKING:
    import pyvista

# The first colour is that of bone.
_REGION_COLOURS = ("#d9c49a", "#e39a8f", "#9db8d9", "#b5a1d6", "#a8c99a", "#e6b36b", "#8fcfcb", "#d6a1c0")
# This many voxels lie along the longest side. Software OpenGL turns the surfaces of so many at video rate.
_VOXELS = 44
# A voxel is inside if it is this full. A little under a half keeps a shell that is thinner than a voxel whole.
_INSIDE = 0.42
_BEAM_POINTS = 64
_AROUND_AN_ELEMENT, _AROUND_A_BOWL, _RINGS = 14, 48, 9


def region_colour(number: int) -> str:
    """Return a region's colour. The first region's number is 1."""
    return _REGION_COLOURS[(number - 1) % len(_REGION_COLOURS)]


def _middles(bounds: np.ndarray, most: int, multiple: int = 1) -> list[np.ndarray]:
    """Return, for each axis, the centres of nearly cubic voxels that fill the bounds (low-high, axis).

    The longest side has `most` voxels, and each voxel is then cut into `multiple` parts along each axis.
    """
    sides = np.ptp(bounds, axis=0)
    counts = multiple * np.maximum(np.round(most * sides / sides.max()), 4).astype(int)
    return [low + side * (np.arange(n) + 0.5) / n for low, side, n in zip(bounds[0], sides, counts, strict=True)]


def _contour(lines: Sequence[np.ndarray], values: np.ndarray, level: float) -> "pyvista.PolyData":
    import pyvista

    grid = pyvista.RectilinearGrid(*lines)
    return grid.contour([level], values.ravel(order="F"), compute_scalars=False)


def _around(inside: np.ndarray, bounds: np.ndarray) -> "pyvista.PolyData":
    """Return the surface around the voxels that are `inside`. It is open where it meets the bounds.

    `inside` is a mask (x, y, z) over `_middles(bounds, _VOXELS, 2)`.
    """
    nx, ny, nz = (size // 2 for size in inside.shape)
    shares = inside.reshape(nx, 2, ny, 2, nz, 2).mean(axis=(1, 3, 5), dtype=np.float32)
    shares = np.pad(shares, 1, "edge")
    lines = [np.r_[low, line, high] for line, (low, high) in zip(_middles(bounds, _VOXELS), bounds.T, strict=True)]
    surface = _contour(lines, shares, _INSIDE * float(shares.max()) or 1.0)
    return surface.smooth_taubin(n_iter=12, pass_band=0.08, normalize_coordinates=True) if surface.n_points else surface


@lru_cache(maxsize=4)
def _whole_bone(region: Region) -> "pyvista.PolyData":
    """Return the surface of all of a CT's bone, whether it lies in the grid or not.

    Raise CaseError if the CT's voxels are not on this machine.
    """
    assert isinstance(region.ct, Voxels)
    bounds = np.array([edges[[0, -1]] for edges in region.ct.edges]).T
    return _around(region.masked(np.ix_(*_middles(bounds, _VOXELS, 2))), bounds)


def _of_tetrahedra(mesh: StoredMesh, number: int) -> "pyvista.PolyData":
    """Return the surface of one region of a tetrahedral mesh."""
    import pyvista

    corners = mesh.vertices[mesh.tissues[:, 0] == number].reshape(-1, 3)
    cells = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: np.arange(len(corners)).reshape(-1, 4)}, corners)
    joined = cells.clean(tolerance=1e-9 * np.ptp(mesh.bounds))
    return joined.extract_surface(algorithm="dataset_surface")


def region_surfaces(mesh: StoredMesh) -> dict[int, "pyvista.PolyData"]:
    """Return the surface of each region that has a medium of its own, by the region's number.

    A CT's bone goes on beyond the grid.
    """
    numbers = [int(number) for number in np.unique(mesh.tissues) if number > 0]
    found = {}
    for number in numbers if mesh.case and not mesh.mirrors else ():
        region = mesh.case.regions[number - 1]  # type: ignore[union-attr]
        if isinstance(region.ct, Voxels) and len(region.ct.facts.axes) == 3:
            with suppress(CaseError):  # the result still holds the part that was solved
                found[number] = _whole_bone(region)
    rest = [number for number in numbers if number not in found]
    if rest and mesh.is_grid:
        lattice = Lattice(mesh, _middles(mesh.whole_bounds, _VOXELS, 2))
        labels = lattice.nearest(mesh.tissues).reshape(lattice.shape, order="F")
        found |= {number: _around(labels == number, mesh.whole_bounds) for number in rest}
    else:
        found |= {number: _of_tetrahedra(mesh, number) for number in rest}
    return {number: surface for number, surface in found.items() if surface.n_points}


def _circle(count: int) -> np.ndarray:
    """Return evenly spaced points (point, x-y) on the unit circle."""
    turns = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(turns), np.sin(turns)])


def _polygons(corners: np.ndarray) -> "pyvista.PolyData":
    """Return the surface made of the polygons with these corners (polygon, corner, x-y-z)."""
    import pyvista

    faces = np.arange(corners[..., 0].size).reshape(corners.shape[:2])
    return pyvista.PolyData.from_regular_faces(corners.reshape(-1, 3), faces)


def _elements(array: PlacedTransducer) -> "pyvista.PolyData":
    """Return a surface with a disc or a rectangle for each element of an array."""
    outline = _circle(_AROUND_AN_ELEMENT) if array.element_diameter else np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    return _polygons(array.element_poses()[0][:, None] + outline * array.element_sizes / 2 @ array.element_tangents())


def _cap(apex: np.ndarray, frame: np.ndarray, diameters: tuple[float, float], curvature: float) -> "pyvista.PolyData":
    """Return the part of a spherical cap between two diameters. It is convex if the curvature is negative."""
    radii = np.linspace(*diameters, _RINGS)[:, None, None] / 2
    rise = radii * np.tan(np.arcsin(np.clip(radii * curvature, -1, 1)) / 2)
    rings = apex + rise * frame[0] + radii * (_circle(_AROUND_A_BOWL) @ frame[1:])
    turned = np.roll(rings, 1, axis=1)
    return _polygons(np.stack([rings[:-1], rings[1:], turned[1:], turned[:-1]], axis=2).reshape(-1, 4, 3))


def _rectangle(placed: PlacedTransducer) -> "pyvista.PolyData":
    """Return the surface of a rectangle, which may be bent along its width."""
    frame, arcs = placed.frame(3), placed.extent * np.linspace(-0.5, 0.5, _AROUND_A_BOWL if placed.curvature else 2)
    middles = placed.origin(3) + np.column_stack(on_the_curve(arcs, placed.curvature)) @ frame[:2]
    low, high = (middles + side * placed.sizes[1] / 2 * frame[2] for side in (-1, 1))
    return _polygons(np.stack([low[:-1], low[1:], high[1:], high[:-1]], axis=1))


def _face(placed: PlacedTransducer, hole: float | None) -> "pyvista.PolyData":
    if placed.centers:
        return _elements(placed)
    if placed.is_oblong:
        return _rectangle(placed)
    return _cap(placed.origin(3), placed.frame(3), (hole or 0.0, placed.extent), placed.curvature)


def source_surfaces(case: Case) -> Iterator["pyvista.PolyData"]:
    """Yield the surface of each transducer in a grid, or of the one that a shape is built on."""
    shape = case.geometry
    for source in case.sources:
        if source.transducer:
            yield _face(source.transducer, source.hole)
        elif isinstance(shape, Transducer) and source.position is None and source.boundary in (None, "source"):
            apex = np.array([shape.rim_x - shape.sag, 0, 0])
            yield _cap(apex, np.eye(3), (source.hole or 0.0, shape.aperture), 1 / shape.radius)


def receiver_surfaces(case: Case) -> Iterator["pyvista.PolyData"]:
    """Yield the surface of each receiver that has a face of its own."""
    return (_face(each.transducer, each.hole) for each in case.receivers if each.transducer)


def focal_zone(mesh: StoredMesh, amplitude: np.ndarray, focus: Sequence[float]) -> "pyvista.PolyData | None":
    """Return the surface around the lobe at `focus`, at half the amplitude there, or None if there is no lobe.

    `amplitude` is a grid's field (cell, node).
    """
    from scipy.ndimage import label

    lattice = Lattice(mesh, lines := _middles(mesh.whole_bounds, _BEAM_POINTS))
    values = np.nan_to_num(lattice.values(amplitude)).reshape(lattice.shape, order="F")
    level = Lattice(mesh, [np.array([x]) for x in focus]).values(amplitude).item() / 2
    lobes = label(values > level)[0]
    own = lobes[tuple(np.abs(line - x).argmin() for line, x in zip(lines, focus, strict=True))]
    if not (own and level > 0):
        return None
    return _contour(lines, np.where((lobes == own) | (lobes == 0), values, 0), level)
