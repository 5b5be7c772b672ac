"""The surface that a source moves: a part of the boundary, or a transducer inside a grid."""

from abc import ABC, abstractmethod
from typing import Self, cast

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.shapes.geometry import BuiltShape, built
from jmgtlab.case.sources.placement import share_within
from jmgtlab.case.sources.surface import Surface, has_rings, rim_of, spans_of, surface_of
from jmgtlab.cells.box import tensor_product
from jmgtlab.errors import CaseError
from jmgtlab.fem.box_space import BoxSpace
from jmgtlab.fem.integration import FaceRule, Integrator, SurfaceRule
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.patches import Outlines, Patches, face_corners, patches_of

# A transducer's points for each node along a line, by the dimension; and for each wavelength, to find its power.
_POINTS_PER_NODE, _POINTS_PER_WAVELENGTH = {1: 1, 2: 12, 3: 1.5}, {1: 1, 2: 12, 3: 4}
_GROUP, _FACES_AT_ONCE = 32, 2000


class SourceFace(ABC):
    rule: SurfaceRule
    # (face, 1): 2 where half of what the source sends runs backwards, and is lost.
    gain: np.ndarray
    is_round: bool
    sets_the_pressure: bool = False
    power_factor: float = 1.0

    def __init__(self, problem: Problem, index: int) -> None:
        self._problem, self._index, self._source = problem, index, problem.case.sources[index]

    @property
    @abstractmethod
    def across(self) -> np.ndarray:
        """The place of each (face, point) of the rule: its radius on a round source, and else along the side."""

    @property
    @abstractmethod
    def rim(self) -> np.ndarray:
        """Points (..., axis) that include the source's outline, which the rule's own points never reach."""

    @abstractmethod
    def lead_of(self, points: np.ndarray, steering: float) -> np.ndarray:
        """Return how far the points lie along a beam that is steered by this angle."""

    @abstractmethod
    def elements(self) -> tuple[np.ndarray, Patches]:
        """Return the elements' spans (element, from-to), and their patches."""

    @abstractmethod
    def radiating(self, wavelength: float) -> Self | None:
        """Return the whole source, for Rayleigh's integral, or None if it sends a plane wave."""

    def range_of(self, values: np.ndarray) -> tuple[float, float]:
        """Return the least and the largest of the values, over all ranks."""
        low, high = self._problem.ranks.max([(-values).max(initial=-np.inf), values.max(initial=-np.inf)])
        return -low, high

    def integrals(self, patches: Patches, values: np.ndarray, count: int) -> np.ndarray:
        """Return the integral of values (face, point) over each of `count` elements."""
        by_patch = (patches.cover * (values * self.rule.weights)[patches.faces]).sum(axis=1)
        return self._problem.ranks.sum(np.bincount(patches.elements, by_patch, count))


class BoundaryFace(SourceFace):
    rule: FaceRule

    def __init__(self, problem: Problem, index: int) -> None:
        super().__init__(problem, index)
        domain, labels, boundary = problem.domain, problem.labels, derived.source_boundaries(problem.case)[index]
        cells, sides = faces = domain.owned_faces(labels.sources[index])
        self.rule = problem.space.face_rule(faces)
        self.gain = 1 + np.isin(domain.cell_ids[cells] * domain.cell.faces + sides, labels.absorbing)[:, None]
        self.sets_the_pressure = bool(np.isin(labels.sources[index], labels.released).any())
        self.is_round = derived.is_round(problem.case, boundary)
        self._axis = derived.lateral_axis(problem.case, boundary)

    def _across(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points[..., 1:], axis=-1) if self.is_round else points[..., self._axis]

    @property
    def across(self) -> np.ndarray:
        return self._across(self.rule.points)

    @property
    def rim(self) -> np.ndarray:
        return face_corners(self._problem.domain, self.rule)

    def lead_of(self, points: np.ndarray, steering: float) -> np.ndarray:
        return points[..., self._axis] * np.sin(steering)

    def elements(self) -> tuple[np.ndarray, Patches]:
        source, domain, shape, corners = self._source, self._problem.domain, self._problem.case.geometry, self.rim
        low, high = self.range_of(self._across(shape.clip(corners) if isinstance(shape, BuiltShape) else corners))
        if self.is_round and domain.dimension == 3 and low < domain.h_max:
            low = 0.0  # No vertex need lie on the axis.
        try:
            spans = source.spans(low, high, self.is_round)
        except ValueError as error:
            raise CaseError(f"sources.{self._index}: {error}") from None
        if source.elements is None and not source.hole:
            return spans, Patches.whole(self.rule)
        outlines = Outlines(self._across, spans, middle_of(spans, self.is_round), source.hole or 0.0)
        for are_thin in (False, True):
            patches = patches_of(self._problem.space, self.rule, outlines, are_thin)
            if (self.integrals(patches, np.ones(1), len(spans)) > 0).all():
                return spans, patches
        raise CaseError(f"sources.{self._index}: an element lies wholly off the source, or within its hole.")

    def radiating(self, wavelength: float) -> Self | None:
        """Return this face if it stands in a baffle, and else None.

        A whole side of a box sends a plane wave, and a mesh file's source need not stand in a baffle.
        """
        source, shape = self._source, self._problem.case.geometry
        is_baffled = source.layout_keys or (source.ranges and shape.shape != "file") or isinstance(shape, Transducer)
        return self if is_baffled else None


def middle_of(spans: np.ndarray, is_round: bool) -> float:
    return 0.0 if is_round else (spans.min() + spans.max()) / 2


class PointRule:
    """A surface rule on scattered points. Each face is a few that share a cell and an element, padded with no area."""

    def __init__(self, space: BoxSpace, surface: Surface, cells: np.ndarray, within: np.ndarray) -> None:
        keys = cells.astype(np.int64) * (surface.elements.max(initial=0) + 1) + surface.elements
        order = np.argsort(keys, kind="stable")
        ranks = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
        starts = np.flatnonzero(ranks % _GROUP == 0)
        counts, places = np.diff(starts, append=len(keys))[:, None], np.arange(_GROUP)
        members = order[starts[:, None] + np.minimum(places, counts - 1)]
        self.cells, self.elements = cells[order[starts]], surface.elements[order[starts]]
        self.points, self.normals = surface.points[members], surface.normals[members]
        self.weights, self.across = surface.areas[members] * (places < counts), surface.across[members]
        self._line, self._within = space.element.line, within[members]

    def tested(self, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return the integrals (group, node) of values (face, point) against the basis. `groups` counts up from 0."""
        shapes = np.zeros((groups.max(initial=-1) + 1, (self._line.degree + 1) ** self._within.shape[-1]))
        for start in range(0, len(groups), _FACES_AT_ONCE):
            some = slice(start, start + _FACES_AT_ONCE)
            weighted, others = self._factored(some, (self.weights[some] * values[some]))
            own, starts = np.unique(groups[some], return_index=True)
            shapes[own] += np.add.reduceat((weighted @ others).reshape(len(others), -1), starts)
        return shapes

    def _factored(self, some: slice, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the basis on some faces as two factors.

        The first, (face, node, point), is along the slowest axis and weighted. The second, (face, point, node), is
        along the other axes.
        """
        *faster, slowest = (self._line.basis(x) for x in np.moveaxis(self._within[some], -1, 0))
        others = tensor_product([np.ones((*weights.shape, 1)), *faster])
        return (slowest * weights[..., None]).transpose(0, 2, 1), others

    def integrator(self, factors: np.ndarray) -> tuple[np.ndarray, Integrator]:
        weighted, others = self._factored(slice(None), self.weights * factors)
        cells, starts = np.unique(self.cells, return_index=True)

        def integrate(values: np.ndarray) -> np.ndarray:
            tested = (weighted * values[:, None]) @ others
            return np.add.reduceat(tested.reshape(-1, weighted.shape[1] * others.shape[2]), starts)

        return cells, integrate


class TransducerFace(SourceFace):
    """A transducer inside a grid. It radiates both ways, as in Rayleigh's integral, and lets echoes through."""

    rule: PointRule

    def __init__(self, problem: Problem, index: int, whole_spacing: float | None = None) -> None:
        """Cover the transducer with points. With `whole_spacing` it is not cut by any wall, and lies on rank 0."""
        super().__init__(problem, index)
        space, shape, source = cast(BoxSpace, problem.space), built(problem.case.geometry), self._source
        assert source.transducer is not None
        self.is_round, self._shape = has_rings(source.transducer, shape), shape
        finest = min(np.diff(edges).min() for edges in space.lines.edges) / (space.element.degree + 1)
        spacing = max(finest, problem.domain.h_max / (space.element.degree + 1) / 2) / _POINTS_PER_NODE[shape.dimension]
        surface = surface_of(source, shape, min(whole_spacing or spacing, source.transducer.extent / 12))
        shares = np.ones(len(surface.areas)) if whole_spacing else share_within(problem.case, surface.points)
        self.power_factor = surface.areas.sum() / (2 * surface.areas @ shares)
        cells, within = space.lines.find(shape.clip(surface.points))
        cells = np.full(len(cells), -problem.ranks.rank) if whole_spacing else problem.domain.owned_cells(cells)
        is_kept = (cells >= 0) & (shares > 0)
        kept = Surface(*(each[is_kept] for each in surface._replace(areas=surface.areas * shares)))
        self.rule = PointRule(space, kept, cells[is_kept], within[is_kept])
        self.gain = np.full((len(self.rule.cells), 1), 2)

    @property
    def across(self) -> np.ndarray:
        return self.rule.across

    @property
    def rim(self) -> np.ndarray:
        assert self._source.transducer is not None
        return rim_of(self._source.transducer, self._shape)

    def lead_of(self, points: np.ndarray, steering: float) -> np.ndarray:
        assert self._source.transducer is not None
        return self._source.transducer.lead_of(points, steering)

    def elements(self) -> tuple[np.ndarray, Patches]:
        return spans_of(self._source, self._shape), Patches.whole(self.rule)._replace(elements=self.rule.elements)

    def radiating(self, wavelength: float) -> Self | None:
        if self._shape.dimension == 1:
            return None
        return type(self)(self._problem, self._index, wavelength / _POINTS_PER_WAVELENGTH[self._shape.dimension])
