"""A case on its mesh. The last mesh and spaces are kept, so a change of τ, k or source costs no set-up."""

import copy
import time
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.beam_angle import width_share
from jmgtlab.case.consistency import UNIT_REMINDER
from jmgtlab.case.maps.checks import keep_voxels, share_voxels
from jmgtlab.case.media.medium import Properties
from jmgtlab.case.media.places import k_at
from jmgtlab.case.media.relaxation import as_columns
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BuiltShape, MeshFile
from jmgtlab.case.shapes.mesh_identity import file_digest, mesh_content
from jmgtlab.errors import CaseError
from jmgtlab.fem.box_space import BoxSpace
from jmgtlab.fem.domain import Domain
from jmgtlab.fem.initial_data import interpolated, stated_initial_data
from jmgtlab.fem.labels import label
from jmgtlab.fem.nodal import Nodal
from jmgtlab.fem.parallel import WORLD
from jmgtlab.fem.shares import Factor
from jmgtlab.fem.simplex_space import SimplexSpace
from jmgtlab.fem.space import Space, layer_depth
from jmgtlab.meshing.grid_lines import grid_lines
from jmgtlab.meshing.mesh_file import read_mesh
from jmgtlab.meshing.shapes import build_mesh
from jmgtlab.meshing.sizes import curve_degree, rounded_spheres
from jmgtlab.meshing.whole_mesh import GridMesh, WholeMesh

if TYPE_CHECKING:
    from jmgtlab.fem.loads import Load

_domains: dict[Hashable, Domain] = {}
_spaces: dict[Hashable, Space] = {}


def forget() -> None:
    """Drop the kept mesh and operators."""
    _spaces.clear()
    _domains.clear()


def _latest[T](store: dict[Hashable, T], key: Hashable, build: Callable[[], T]) -> T:
    if key not in store:
        store.clear()
        store[key] = build()
    return store[key]


def _outlines(case: Case) -> list[Hashable]:
    """Return the regions without their materials' properties, as keys for caching."""
    return [region.model_copy(update=dict.fromkeys(Properties.model_fields)) for region in case.regions]


def _mesh_key(case: Case, digest: str | None) -> Hashable:
    curves = curve_degree(case)
    if isinstance(case.geometry, MeshFile):
        # Only a digest of the cells is left to check, and that needs the file to be read again.
        return case.geometry, curves, digest, case.geometry.digest not in (None, digest) and case.geometry.digest
    if case.geometry.is_grid:
        return case.geometry, *(edges.tobytes() for edges in grid_lines(case).edges)
    sources = [(source.x, source.y, source.z) for source in case.sources if source.ranges]
    bounds = derived.meshed_bounds(case).tobytes()
    grading = (
        case.numerics.grading,
        case.numerics.refine,
        case.numerics.stretch,
        case.numerics.layer_grading,
        len(derived.followed_regions(case)),
    )
    finish = derived.grades_interval(case) if case.geometry.dimension == 1 else rounded_spheres(case)
    sizes = case.numerics.h, case.numerics.n, *derived.kinks_on_a_line(case)
    return case.geometry, curves, sizes, grading, finish, bounds, *_outlines(case), *sources


def _domain(case: Case) -> Domain:
    _spaces.clear()
    return Domain(WORLD.on_root(lambda: _whole_mesh(case)), WORLD, case.geometry.revolved)


def _whole_mesh(case: Case) -> WholeMesh:
    if isinstance(case.geometry, MeshFile):
        return read_mesh(case.geometry, mesh_content(case.geometry), curve_degree(case))
    whole = build_mesh(case)
    if case.geometry.is_grid and WORLD.size > 1:
        whole = cast(GridMesh, whole)
        whole.order = whole.lines.order_from(np.concatenate([np.empty(0, int), *label(case, whole).source_cells]))
    return whole


def _check_masks(case: Case, is_present: np.ndarray) -> None:
    for index, region in enumerate(case.regions):
        if region.outline_map is not None and not is_present[index + 1]:
            raise CaseError(
                f"regions.{index}: its {'mask' if region.mask else 'bone'} lies nowhere in the grid, or later regions "
                f"hide it. Compare the image's coordinates with lower and upper. {UNIT_REMINDER}"
            )


class Problem:
    """The semi-discrete problem: M (z + k u²/2 + Σ η s)_tt + C z_t + A z + B u_t = F, with z = u + τ u_t."""

    def __init__(self, case: Case) -> None:
        started = time.perf_counter()
        self.case = case
        self._kept: dict[str, Any] = {}
        # Loads beside the case's own, which the explicit scheme takes as it does a source's.
        self.added_loads: list[Load] = []
        self.tau = case.medium.tau
        geometry = case.geometry
        self.mesh_digest = WORLD.agreed(lambda: file_digest(geometry)) if isinstance(geometry, MeshFile) else None
        mesh_key = _mesh_key(case, self.mesh_digest)
        self.domain = domain = _latest(_domains, mesh_key, lambda: _domain(case))
        self.ranks = domain.ranks
        self.mesh_seconds = time.perf_counter() - started
        self.labels = labels = self.ranks.agreed(lambda: label(case, domain.whole))  # type: ignore[arg-type]
        self.materials = derived.materials(case)
        self.ranks.on_root(lambda: keep_voxels(case))
        if self.ranks.size > 1:
            share_voxels(case)
        linear = np.array([(m.c, m.rho, m.relaxations.frozen, m.phase_speed) for m in self.materials])
        key = (
            case.numerics.degree,
            case.numerics.layer_strength,
            case.numerics.keeps_penalty,
            case.numerics.method,
            case.boundaries.robin_coefficient,
            *_outlines(case),
            *(material for material in self.materials if material.maps),
            *(array.tobytes() for array in (linear, labels.region, labels.absorbing, labels.released)),
            *(array.tobytes() for array in (labels.robin, labels.periodic)),
        )
        kind = BoxSpace if geometry.is_grid else SimplexSpace
        self.space = space = _latest(_spaces, key, lambda: kind(domain, case, labels, linear))
        self.region = space.shares.region
        self.is_linear = derived.is_linear(case)
        self.captures_shocks = case.numerics.shock_capturing and not self.is_linear and not self.is_manufactured
        # b/c², a time: B is A with each coefficient multiplied by it.
        times = np.array([material.b / material.c**2 for material in self.materials])
        is_present = self.ranks.max(np.isin(np.arange(len(times)), np.append(self.region, space.shares.materials))) > 0
        _check_masks(case, is_present)
        self.viscous_time, self.uniform_viscous_time = self._viscous_time(times, is_present)
        # These are b/c² of each material, and then the largest at any node.
        self.viscous_times = (*times, self.ranks.max(self.viscous_time.values.max(initial=0)))
        self.relaxation_strengths, self.relaxation_times = self._relaxations(linear[:, 2] * space.load_weights)

    def _viscous_time(self, times: np.ndarray, is_present: np.ndarray) -> tuple[Nodal, float | None]:
        """Return b/c², and the one value that it has everywhere, or None if it varies."""
        shares, weights, present = self.space.shares, self.space.load_weights, np.unique(times[is_present])
        if len(present) == 1 and not (present[0] and any(material.maps for material in self.materials)):
            return Nodal.uniform(times[self.region]), float(present[0])
        lossy, whole = shares.mean(times * weights, Factor.LOSS), shares.mean(weights, Factor.COMPLIANCE)
        return Nodal(times[self.region], lossy.varied, lossy.values / whole.at(lossy.varied)), None

    def _relaxations(self, compressibility: np.ndarray) -> tuple[Nodal, np.ndarray]:
        """Return the relaxations' η and τ, as (cell, term). A term that a cell lacks has no strength."""
        media, space = [material.relaxations for material in self.materials], self.space
        strengths, times = as_columns(media, aligned=not self.domain.cell.holds_one_medium)
        held = space.shares.mean(strengths * compressibility[:, None], Factor.LOSS)
        values = held.values / space.compressibility.at(held.varied)[:, None]
        return Nodal(strengths[self.region], held.varied, values), times[self.region]

    def kept[T](self, slot: str, build: Callable[[], T]) -> T:
        """Return `build()`, which is called only once for this problem and slot."""
        if slot not in self._kept:
            self._kept[slot] = build()
        return self._kept[slot]

    def keeping(self, slot: str, value: object) -> "Problem":
        """Return a copy that has this value in one slot."""
        twin = copy.copy(self)
        twin._kept = self._kept | {slot: value}
        return twin

    @property
    def longest_viscous_time(self) -> float:
        """The largest b/c², or 0 if b is negative."""
        return max(*self.viscous_times, 0.0)

    @cached_property
    def damping_margin(self) -> tuple[np.ndarray, np.ndarray]:
        """The margin b + (b + τc²) k u at rest, and its slope in k u, for each owned cell.

        Short waves are damped where it is positive, and amplified where it is not. Relaxations damp them too, and add
        (b + τc²) τ Σ η/τ_j to it, with η as a share of the whole compressibility.
        """
        own, times = slice(self.domain.owned), self.relaxation_times
        squared_speed = self.space.c**2
        b = self.viscous_time.by_cell * squared_speed
        rates = np.divide(self.relaxation_strengths.by_cell, times, out=np.zeros_like(times), where=times > 0)
        slope = b + self.tau * squared_speed
        return (b + slope * self.tau * self.space.frozen * rates.sum(axis=1))[own], slope[own]

    @cached_property
    def crossing_time(self) -> float:
        """The time in which the slowest sound crosses the domain's longest side.

        A graded layer may be far thicker, and is left out.
        """
        corners, largest = self.domain.vertices.reshape(-1, self.domain.dimension), self.ranks.max
        extent = largest(corners.max(axis=0, initial=-np.inf)) + largest(-corners.min(axis=0, initial=np.inf))
        if self.case.numerics.layer_grading is not None and isinstance(shape := self.case.geometry, BuiltShape):
            extent = np.ptp(shape.bounds, axis=0)
        return float(extent.max() * largest((1 / self.space.c).max(initial=0)))

    @cached_property
    def layer_growth(self) -> np.ndarray:
        """The size that a graded absorbing layer gives each owned cell, over h. It is 1 elsewhere."""
        centres, numerics = self.domain.vertices[: self.domain.owned].mean(axis=1), self.case.numerics
        if not (numerics.layer_grading and numerics.h and self.case.geometry.absorbing_layer):
            return np.ones(len(centres))
        return 1 + numerics.layer_grading * layer_depth(self.case.geometry, self.labels, centres) / numerics.h

    @cached_property
    def crossings(self) -> np.ndarray:
        """The time that the wave takes through each cell."""
        return self.domain.cell.lengths(self.domain.vertices, width_share(self.case)) / self.space.c

    @cached_property
    def longest_crossing(self) -> float:
        """The longest time that the wave takes through a cell, leaving out the cells that grow in the layer."""
        return float(self.ranks.max(self.crossings[: self.domain.owned][self.layer_growth == 1].max(initial=0)))

    def k_at(self, points: np.ndarray) -> np.ndarray:
        """Return k at `points` (owned cell, point, axis), as (owned cell, point)."""
        return k_at(self.case, points, self.space.regions_at(np.arange(len(points)), points))

    @cached_property
    def nodal_k(self) -> np.ndarray:
        if self.is_linear:
            return np.broadcast_to(0.0, self.space.shape)
        if not any(isinstance(material.k, str) or material.maps or material.k_map for material in self.materials):
            k = np.array([material.k for material in self.materials]) * self.case.medium.k_scale
            regions = self.space.node_regions.first(self.domain.owned) if np.ptp(k) else 0
            return np.broadcast_to(k[regions], self.space.shape)
        nodes = self.space.nodes
        # Just inside the cell, so that a k that jumps at a face takes this side's value.
        return self.k_at(nodes + 1e-12 * (nodes.mean(axis=1, keepdims=True) - nodes))

    @cached_property
    def frozen_k(self) -> np.ndarray:
        """The k at each (owned cell, node), once the equation is divided through so that M has the frozen speed."""
        return self.nodal_k if self.is_linear else self.nodal_k / self.space.frozen_share.first(self.domain.owned)

    @cached_property
    def exact(self) -> Any:
        if self.case.exact is None:
            return None
        from jmgtlab.case.exact import exact_solution  # SymPy is slow to import

        return exact_solution(self.case.exact.u, self.domain.dimension, self.domain.axisymmetric)

    @property
    def is_manufactured(self) -> bool:
        return self.case.exact is not None and self.case.exact.manufactured

    @cached_property
    def has_initial_data(self) -> bool:
        return bool(self.ranks.max(any(data.any() for data in self.initial_data)))

    @cached_property
    def initial_data(self) -> list[np.ndarray]:
        """The interpolants of u, u_t and u_tt at t = 0."""
        if not self.is_manufactured:
            return stated_initial_data(self.case, self.space)
        return interpolated({f"exact.u, derivative {n}": self.exact.derivative(n) for n in range(3)}, self.space)
