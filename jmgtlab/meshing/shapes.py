"""Meshes of the built-in shapes. They follow the edges of regions and of sources."""

from collections.abc import Iterator
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.extent import Extent
from jmgtlab.case.geometry import BOX_FACES, BuiltShape, Transducer
from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError
from jmgtlab.meshing.gmsh_session import gmsh_model, node_coordinates, with_own_gmsh
from jmgtlab.meshing.simplex_mesh import SimplexMesh

_CELLS_PER_CIRCLE = 12
_OVERSHOOT = 0.1


def build_mesh(case: Case) -> SimplexMesh:
    shape = case.geometry
    assert isinstance(shape, BuiltShape)
    bounds = derived.meshed_bounds(case)
    if case.numerics.n is not None:
        mesh = _regular_grid(case, bounds, case.numerics.n)
    elif shape.dimension == 1:
        mesh = _interval(case, bounds)
    else:
        mesh = with_own_gmsh(_unstructured, case, shape, bounds)
    mesh.boundary_groups = _name_boundaries(mesh, shape, bounds)
    return mesh


def _box_of(case: Case, extent: Extent, bounds: np.ndarray) -> np.ndarray:
    """An extent's corners. One that reaches the domain's side runs on, through the absorbing layer."""
    assert isinstance(case.geometry, BuiltShape)
    stated = case.geometry.bounds
    size = stated[1] - stated[0]
    box = bounds + _OVERSHOOT * np.array([-size, size])
    for axis, (low, high) in extent.ranges.items():
        if low > stated[0, axis] + 1e-9 * size[axis]:
            box[0, axis] = min(low, bounds[1, axis])
        if high < stated[1, axis] - 1e-9 * size[axis]:
            box[1, axis] = max(high, bounds[0, axis])
    if (center := getattr(extent, "center", None)) is not None:
        box = np.array(center) + np.array([[-1], [1]]) * getattr(extent, "radius", 0.0)
    return box


def _edges(case: Case, bounds: np.ndarray, axis: int) -> Iterator[float]:
    for extent in (*case.regions, *case.sources):
        yield from (x for x in _box_of(case, extent, bounds)[:, axis] if bounds[0, axis] < x < bounds[1, axis])


def _regular_grid(case: Case, bounds: np.ndarray, n: int) -> SimplexMesh:
    """n^d boxes, each cut into simplices around its main diagonal."""
    dimension = bounds.shape[1]
    lines = np.linspace(bounds[0], bounds[1], n + 1).T
    for axis, line in enumerate(lines):
        off_grid = any(np.abs(line - x).min() > 1e-6 * (line[1] - line[0]) for x in _edges(case, bounds, axis))
        if off_grid or (dimension > 1 and any(region.center for region in case.regions)):
            raise CaseError(f"numerics.n: a grid of {n} does not follow the regions' edges. Give h instead.")
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dimension)
    corners = np.arange(len(points)).reshape((n + 1,) * dimension)[(slice(n),) * dimension].ravel()
    strides = [(n + 1) ** axis for axis in range(dimension)]
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    return SimplexMesh(points, (corners[:, None, None] + paths).reshape(-1, dimension + 1))


def _interval(case: Case, bounds: np.ndarray) -> SimplexMesh:
    assert case.numerics.h is not None
    breaks = np.unique([*bounds[:, 0], *_edges(case, bounds, 0)])
    breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-12 * np.ptp(breaks)]
    pieces = [breaks[:1]]
    for start, end in pairwise(breaks):
        size = case.numerics.h
        for region in case.regions:
            low, high = _box_of(case, region, bounds)[:, 0]
            size = min(size, region.h) if region.h and low < (start + end) / 2 < high else size
        pieces.append(np.linspace(start, end, int(np.ceil((end - start) / size * (1 - 1e-9))) + 1)[1:])
    points = np.concatenate(pieces)
    return SimplexMesh(points[:, None], np.arange(len(points) - 1)[:, None] + [0, 1])


def _add_box(occ: Any, box: np.ndarray) -> tuple[int, int]:
    if box.shape[1] == 2:
        return 2, occ.addRectangle(*box[0], 0, *(box[1] - box[0]))
    return 3, occ.addBox(*box[0], *(box[1] - box[0]))


def _add_ball(occ: Any, centre: np.ndarray, radius: float) -> tuple[int, int]:
    if len(centre) == 2:
        return 2, occ.addDisk(*centre, 0, radius, radius)
    return 3, occ.addSphere(*centre, radius)


def _add_transducer(occ: Any, shape: Transducer, bounds: np.ndarray, unit: float) -> list[tuple[int, int]]:
    dimension, rim, half = shape.dimension, shape.rim_x / unit, shape.aperture / 2 / unit
    front, behind = bounds.copy(), bounds.copy()
    front[0, 0], behind[:, 0] = rim, (bounds[0, 0] - 1, rim)
    if dimension == 2:
        body = [_add_box(occ, front)]
    else:
        body = [(3, occ.addCylinder(rim, 0, 0, bounds[1, 0] - rim, 0, 0, bounds[1, 1]))]
    if shape.sag:
        centre = np.array([bounds[0, 0] + shape.radius / unit, 0, 0])[:dimension]
        cap, _ = occ.intersect([_add_ball(occ, centre, shape.radius / unit)], [_add_box(occ, behind)])
        return occ.fuse(body, cap)[0]
    if dimension == 2:
        outline = (0, occ.addPoint(rim, half, 0))
    else:
        outline = (2, occ.addDisk(rim, 0, 0, half, half, zAxis=[1, 0, 0]))
    return occ.fragment(body, [outline])[1][0]


def _unstructured(case: Case, shape: BuiltShape, bounds: np.ndarray) -> SimplexMesh:
    assert case.numerics.h is not None
    dimension = shape.dimension
    # OpenCASCADE's tolerances are absolute, so the model is drawn with a size near 1.
    unit = 10.0 ** np.floor(np.log10(np.ptp(bounds, axis=0).max()))
    options = {
        "Mesh.MeshSizeMin": 0,
        "Mesh.MeshSizeMax": case.numerics.h / unit,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.MeshSizeFromCurvature": _CELLS_PER_CIRCLE,
        "Mesh.MeshSizeExtendFromBoundary": not any(region.h or region.radius for region in case.regions),
        "Mesh.ElementOrder": 1,
        "Mesh.RecombineAll": 0,
        "Mesh.OptimizeThreshold": 0.5,
    }
    with gmsh_model(options) as gmsh:
        try:
            _draw(gmsh.model.occ, case, shape, bounds, unit)
            _refine_regions(gmsh.model.mesh.field, case, bounds, unit)
            gmsh.model.mesh.generate(dimension)
            tags = gmsh.model.mesh.getElementsByType(2 if dimension == 2 else 4)[1]
        except Exception as error:  # gmsh raises nothing narrower
            raise CaseError(f"geometry: gmsh cannot mesh it ({error}). Check its sizes against h.") from None
        used, cells = np.unique(tags, return_inverse=True)
        points = node_coordinates(gmsh, used)[:, :dimension] * unit
    return SimplexMesh(points, cells.reshape(-1, dimension + 1))


def _draw(occ: Any, case: Case, shape: BuiltShape, bounds: np.ndarray, unit: float) -> None:
    if isinstance(shape, Transducer):
        domain = _add_transducer(occ, shape, bounds / unit, unit)
    else:
        domain = [_add_box(occ, bounds / unit)]
    cuts = [_add_box(occ, _box_of(case, e, bounds) / unit) for e in (*case.regions, *case.sources) if e.ranges]
    cuts += [_add_ball(occ, np.array(r.center) / unit, r.radius / unit) for r in case.regions if r.radius]
    if cuts:
        pieces, origins = occ.fragment(domain, cuts)
        inside = {piece for origin in origins[: len(domain)] for piece in origin}
        occ.remove([piece for piece in pieces if piece not in inside], recursive=True)
    occ.synchronize()


def _refine_regions(fields: Any, case: Case, bounds: np.ndarray, unit: float) -> None:
    """Grade the size from a region's own h, or a ball's curvature, up to the case's."""
    assert case.numerics.h is not None
    tags = []
    for region in case.regions:
        size = min(region.h or np.inf, 2 * np.pi * (region.radius or np.inf) / _CELLS_PER_CIRCLE)
        if size < case.numerics.h:
            box = np.pad(_box_of(case, region, bounds), ((0, 0), (0, 3 - bounds.shape[1])))
            settings = {"VIn": size, "VOut": case.numerics.h, "Thickness": 2 * case.numerics.h}
            settings |= {f"{x}{end}": box[i, a] for i, end in enumerate(("Min", "Max")) for a, x in enumerate("XYZ")}
            tags.append(fields.add("Box"))
            for name, value in settings.items():
                fields.setNumber(tags[-1], name, value / unit)
    if tags:
        smallest = fields.add("Min")
        fields.setNumbers(smallest, "FieldsList", tags)
        fields.setAsBackgroundMesh(smallest)


def _name_boundaries(mesh: SimplexMesh, shape: BuiltShape, bounds: np.ndarray) -> dict[str, np.ndarray]:
    corners = mesh.points[mesh.boundary_faces]
    slack = 1e-7 * np.ptp(bounds, axis=0).max()

    def on(coordinate: np.ndarray, value: float) -> np.ndarray:
        return (np.abs(coordinate - value) < slack).all(axis=1)

    if not isinstance(shape, Transducer):
        faces = enumerate(BOX_FACES[: 2 * shape.dimension])
        return {name: on(corners[..., index // 2], bounds[index % 2, index // 2]) for index, name in faces}
    x, radial = corners[..., 0], np.linalg.norm(corners[..., 1:], axis=-1)
    behind_rim = (x < shape.rim_x + slack).all(axis=1)
    on_axis = on(radial, 0.0)
    source = behind_rim & ~on_axis & (radial < shape.aperture / 2 + slack).all(axis=1)
    end = on(x, bounds[1, 0])
    return {
        "source": source,
        "baffle": behind_rim & ~on_axis & ~source,
        "side": ~(behind_rim | end | on_axis),
        "end": end,
    }
