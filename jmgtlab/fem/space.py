"""The DG space with the medium's linear coefficients: all that τ, k and the sources leave alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.media.places import regions_at, speed_and_density
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BuiltShape, Shape
from jmgtlab.cells.locate import distance_from
from jmgtlab.cells.simplex import quadrature
from jmgtlab.fem.domain import Domain
from jmgtlab.fem.integration import CellRule, FaceRule, Integrator
from jmgtlab.fem.labels import Labels
from jmgtlab.fem.nodal import Nodal
from jmgtlab.fem.periodic import PeriodicFaces
from jmgtlab.fem.shares import FLOOR, Factor, Shares

# σ at the layer's far side, in c / thickness. More reflects from the ramp, less from the wall.
LAYER_STRENGTH = 5.0
# At least this share of the compressibility is frozen. A map's loss may be so strong that its relaxations would leave
# less.
_LEAST_FROZEN = 0.2
_NODES_AT_ONCE = 500_000
# The factor θ on the term that makes the interior penalty form symmetric, by method.
_SYMMETRY = {"sip": 1, "iipg": 0, "nipg": -1, "conforming": 1}


class Space(ABC):
    """The DG space and the linear medium. Fields are arrays (owned cell, node). Coefficients include the ghosts.

    A coefficient that is by cell is that of the material at the cell's centre. `linear` has each material's c, ρ,
    c²/c∞² and phase speed.
    """

    def __init__(self, domain: Domain, case: Case, labels: Labels, linear: np.ndarray) -> None:
        self.domain, self._case = domain, case
        self.element = domain.cell.element(case.numerics.degree)
        self.shape = (domain.owned, self.element.size)
        self.shares = self._shares(labels)
        c, rho, frozen, phase_speed = linear.T
        region = self.shares.region
        self.c, self.frozen = c[region], frozen[region]
        # c∞ of the fastest material in each cell.
        self.fastest = (c / np.sqrt(frozen))[region]
        self.fastest[self.shares.varied] = self.shares.most(c / np.sqrt(frozen), Factor.SPEED)
        if self.shares.has_maps:
            self.c[self.shares.varied] = self.shares.mean(c, Factor.SPEED).at(self.shares.varied).mean(axis=1)
        # The equation is divided by ρc². M has only the `frozen` share of that, c²/c∞², which acts at once.
        self.load_weights = 1 / (rho * c**2)
        compressibility = frozen * self.load_weights
        self._outflow_ratios = (c / phase_speed) ** 2 / frozen
        self.outflow_ratio = self._outflow_ratios[region]
        tangents = np.array([material.loss_tangent() for material in derived.materials(case)])
        self._at_frequency = (1 - tangents**2) / (rho * phase_speed**2)
        self.compressibility, density = self._projected(compressibility, rho, self._at_frequency)
        self._impedances = c * rho
        self.inverse_density = density.inverse()
        # The absorbing boundary takes the mean of w_t and `outflow_ratio` z_t, which gives the medium's own impedance.
        self.absorptivities = phase_speed * compressibility
        self.absorbing = domain.owned_faces(labels.absorbing)
        self.released = domain.owned_faces(labels.released)
        self.has_released_faces = bool(len(labels.released))
        self.robin = domain.owned_faces(labels.robin)
        self.robin_coefficient = case.boundaries.robin_coefficient
        self.periodic = PeriodicFaces(self, domain.owned_faces(labels.periodic)) if len(labels.periodic) else None
        self.symmetry = _SYMMETRY[case.numerics.method]
        # This marks the faces (cell, face) with Nitsche's terms, whose other side is a cell or a given pressure.
        self.coupled = domain.interior.copy()
        self.coupled[self.released] = True
        self.layer_damping = self._layer_damping(labels) if case.geometry.absorbing_layer else None
        self.is_grid = case.geometry.is_grid
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}

    @abstractmethod
    def _shares(self, labels: Labels) -> Shares: ...

    def _projected(self, compressibility: np.ndarray, rho: np.ndarray, at_frequency: np.ndarray) -> list[Nodal]:
        """Return the frozen compressibility and the density, projected onto each cell's polynomials.

        Losses are taken as local means, so M has the detail of the whole compressibility, `at_frequency`.
        """
        shares = self.shares
        whole = shares.mean(at_frequency, Factor.COMPLIANCE).at(shares.varied)
        relaxing = shares.mean(at_frequency - compressibility, Factor.LOSS).at(shares.varied)
        # Relaxations that are stated, or that stand for a fractional loss, may rightly leave very little.
        has_law = [material.law is not None for material in derived.materials(self._case)]
        bounded = shares.mean(np.where(has_law, at_frequency, compressibility), Factor.COMPLIANCE).at(shares.varied)
        frozen = np.maximum(whole - relaxing, _LEAST_FROZEN * bounded)
        # How many times the compressibility at the source's frequency is the frozen one.
        self.relaxed_ratio = Nodal(self.outflow_ratio, shares.varied, whole / frozen)
        # Of the very lossy nodes, the share whose law the floor breaks.
        self.too_lossy = float(np.sum(frozen > whole - relaxing) / max(np.sum(relaxing > _LEAST_FROZEN * whole), 1))
        means = [frozen, shares.mean(rho, Factor.DENSITY).at(shares.varied)]
        details = [shares.detail(at_frequency, Factor.COMPLIANCE), shares.detail(rho, Factor.DENSITY)]
        least = [shares.least(compressibility, Factor.COMPLIANCE), shares.least(rho, Factor.DENSITY)]
        found = []
        for values, mean, detail, lowest in zip((compressibility, rho), means, details, least, strict=True):
            floored = np.maximum(mean + detail, FLOOR * np.minimum(lowest[:, None], mean))
            nodal = np.broadcast_to(floored, (len(shares.varied), self.element.size))
            varies = np.flatnonzero(
                (np.abs(nodal / values[shares.region[shares.varied], None] - 1) > 1e-12).any(axis=1)
            )
            found.append(Nodal(values[shares.region], shares.varied[varies], nodal[varies]))
        return found

    def _layer_damping(self, labels: Labels) -> Nodal:
        """Return the absorbing layer's σ in (∂_t + σ)² z = c² Δz. It rises quadratically through the layer."""
        shape, owned = self._case.geometry, np.arange(self.domain.owned)
        assert shape.absorbing_layer is not None
        strength, varied, values = self._case.numerics.layer_strength or LAYER_STRENGTH, [], []
        if isinstance(shape, BuiltShape):
            owned = owned[layer_depth(shape, labels, self.domain.vertices[owned]).any(axis=1)]
        for cells in np.array_split(owned, 1 + len(owned) * self.element.size // _NODES_AT_ONCE):
            share = np.clip(layer_depth(shape, labels, self.nodes_of(cells)) / shape.absorbing_layer, 0, 1)
            damps = share.any(axis=1)
            varied.append(cells[damps])
            values.append((strength * self.c[cells, None] / shape.absorbing_layer * share**2)[damps])
        return Nodal(np.zeros(len(self.c)), np.concatenate(varied), np.concatenate(values))

    def kept[T](self, slot: str, key: Hashable, build: Callable[[], T]) -> T:
        """Return `build()`, which is reused for as long as this slot is asked for with the same key."""
        if slot not in self._kept or self._kept[slot][0] != key:
            self._kept.pop(slot, None)
            self._kept[slot] = (key, build())
        return self._kept[slot][1]

    def nodes_of(self, cells: np.ndarray) -> np.ndarray:
        """Return the coordinates of these cells' nodes, as (cell, node, axis)."""
        return self.domain.points(self.element.nodes, cells)

    @property
    def nodes(self) -> np.ndarray:
        return self.nodes_of(np.arange(self.domain.owned))

    def regions_at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the region (cell, point) of `points` (cell, point, axis), or (cell, 1) if none of the cells varies."""
        found, is_varied = self.shares.region[cells, None], np.isin(cells, self.shares.varied)
        if is_varied.any():
            found = np.repeat(found, points.shape[1], axis=1)
            # A mesh's cell has one label, which its points' places need not tell.
            if not self.domain.cell.holds_one_medium:
                found[is_varied] = regions_at(self._case, points[is_varied])
        return found

    def speed_and_density(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return c and ρ at `points` (cell, point, axis) in these cells, each laid out as by `regions_at`."""
        return speed_and_density(self._case, points, self.regions_at(cells, points), as_solved=True)

    @cached_property
    def node_regions(self) -> Nodal:
        varied = self.shares.varied
        return Nodal(self.shares.region, varied, self.regions_at(varied, self.nodes_of(varied)))

    @cached_property
    def frozen_share(self) -> Nodal:
        """The share c²/c∞² of the compressibility that acts at once. It follows the local loss."""
        if np.array_equal(self._at_frequency, self.load_weights) and (self._outflow_ratios == 1).all():
            return Nodal.uniform(self.frozen)
        varied, means = self.shares.varied, (self._at_frequency, self.load_weights)
        whole, weight = (self.shares.mean(each, Factor.COMPLIANCE).at(varied) for each in means)
        shares = whole / (weight * self.relaxed_ratio.values)
        varies = (np.abs(shares / self.frozen[varied, None] - 1) > 1e-12).any(axis=1)
        return Nodal(self.frozen, varied[varies], shares[varies])

    @cached_property
    def load_weight(self) -> Nodal:
        """The factor 1/(ρc²) on every load."""
        return self.compressibility.times(self.frozen_share.inverse())

    def face_rule(self, faces: tuple[np.ndarray, ...]) -> FaceRule:
        return FaceRule(self.domain, self.element, faces, 2 * self.element.degree + 2)

    def jumps(self, field: np.ndarray) -> np.ndarray:
        """Return a field's jumps between cells, as (owned cell, face, trace node). They are 0 on the boundary."""
        traces = self.element.traces(self.domain.with_ghosts(field))
        return (traces - self.domain.across(traces))[: self.domain.owned]

    @cached_property
    def cell_masses(self) -> np.ndarray:
        """An estimate of ∫ 1/(ρc∞²) over each owned cell."""
        domain = self.domain
        return (domain.volume * self.compressibility.by_cell * domain.measure(domain.vertices).mean(axis=1))[
            : domain.owned
        ]

    def penalties(self, penalty: float | str, face_size: str) -> np.ndarray:
        """Return the penalties (cell, face), in the form that this kind of cell takes them."""
        raised = not self._case.numerics.keeps_penalty
        return self.kept("penalties", (penalty, face_size), lambda: self._penalties(penalty, face_size, raised))

    def raised_penalties(self, penalty: float | str, face_size: str) -> tuple[int, float]:
        """Return how many cells have more than the stated penalty, and the largest ratio."""
        used, stated = self.penalties(penalty, face_size), self._penalties(penalty, face_size, raised=False)
        ratios = np.divide(used, stated, out=np.ones_like(used), where=self.coupled & (used != stated))
        ratios, ranks = ratios[: self.domain.owned].max(axis=1), self.domain.ranks
        return int(ranks.sum(np.count_nonzero(ratios > 1))), float(ranks.max(ratios.max(initial=1)))

    @abstractmethod
    def _penalties(self, penalty: float | str, face_size: str, raised: bool) -> np.ndarray:
        """Compute the penalties (cell, face). If `raised`, a cell that the penalty would leave unstable gets more."""

    @abstractmethod
    def medium_rule(self, degree: int) -> CellRule:
        """Return a quadrature rule for products with the medium."""

    @abstractmethod
    def mass_inverse(self, cells: np.ndarray) -> Integrator:
        """Return a function that applies M⁻¹ to arrays (cell, node) on `cells`."""

    @abstractmethod
    def node_volumes(self) -> np.ndarray:
        """Return the integral of each basis function, as (owned cell, node)."""

    @abstractmethod
    def face_penalties(self, rule: FaceRule, kappa: Nodal, penalties: np.ndarray) -> np.ndarray:
        """Return this side's κ p times the rule's weights, as (face, point)."""

    @abstractmethod
    def nitsche_tests(self, rule: FaceRule, kappa: Nodal, penalties: np.ndarray) -> Integrator:
        """Return the map from a given value g at the rule's points to its load κ (g, p φ − ∂_n φ), as (face, node)."""


def layer_depth(shape: Shape, labels: Labels, points: np.ndarray) -> np.ndarray:
    """Return how deep points (..., axis) lie in the absorbing layer.

    Outside it that is 0, or for a mesh file negative.
    """
    assert shape.absorbing_layer is not None
    if isinstance(shape, BuiltShape):
        return np.linalg.norm(points - shape.clip(points), axis=-1)
    samples = quadrature(points.shape[-1] - 1, 12)[0] @ labels.absorbing_corners
    distance = distance_from(*(each.reshape(-1, points.shape[-1]) for each in (samples, points)))
    return shape.absorbing_layer - distance.reshape(points.shape[:-1])
