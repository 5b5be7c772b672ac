"""The quadrature rule that takes the mean pressure on each receiving element."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jmgtlab.case import derived
from jmgtlab.case.receivers.placement import into_the_domain, outside_message
from jmgtlab.case.receivers.receiver import is_on_the_axis, whole_face
from jmgtlab.case.sources.source import Source
from jmgtlab.errors import CaseError
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.patches import Patches
from jmgtlab.fem.sources.source_faces import BoundaryFace

# A face's points for each node along a line, by the dimension of the space that they lie in.
_POINTS_PER_NODE = {1: 1, 2: 6, 3: 1.5}
# A face has at least so many points across it, and to a wavelength of the highest harmonic that counts.
_FEWEST_ACROSS, _PER_WAVELENGTH = 8, 4
# A nonlinear wave's harmonics count at least up to this one.
_LEAST_HARMONICS = 3
_POINTS_AT_ONCE = 2000


class ReceiverRule(NamedTuple):
    """The `points` (point, axis) on all receivers, and the `weights` (row, point) whose rows each sum to 1.

    A row is one element of one receiver. `receivers` has each row's receiver, counted from 0, `elements` its element,
    counted from 0, and `centres` (row, axis) its middle. Every rank has the whole rule.
    """

    points: np.ndarray
    weights: csr_array
    receivers: np.ndarray
    elements: np.ndarray
    centres: np.ndarray

    def reader(self, sampler: Callable[[np.ndarray], csr_array]) -> csr_array:
        """Return `weights @ sampler(points)`, which takes a flat field to the rows, with little memory."""
        return self.weighted(lambda some: sampler(self.points[some]))

    def weighted(self, values_at: Callable[[slice], csr_array]) -> csr_array:
        """Return the weights times a matrix (point, column), of which `values_at` gives a slice of the rows."""
        by_point = self.weights.tocsc()
        parts = [slice(start, start + _POINTS_AT_ONCE) for start in range(0, len(self.points), _POINTS_AT_ONCE)]
        products = (by_point[:, some].tocsr() @ values_at(some) for some in parts)
        return sum(products, next(products))


class _Covering(NamedTuple):
    """Points on one receiver, with the area that each stands for, and its element."""

    points: np.ndarray
    areas: np.ndarray
    elements: np.ndarray
    # The points before they were mirrored or turned into the domain, as far as the domain has axes.
    places: np.ndarray


def receiver_rule(problem: Problem) -> ReceiverRule:
    """Return the rule of the case's receivers, of which there must be one at least. All ranks call this."""
    return problem.kept("receiver_rule", lambda: _rule(problem))


def _rule(problem: Problem) -> ReceiverRule:
    coverings = [_covering(problem, index) for index in range(len(problem.case.receivers))]
    counts = np.array([each.elements.max() + 1 for each in coverings])
    firsts = np.cumsum(counts) - counts
    points, areas, _, places = map(np.concatenate, zip(*coverings, strict=True))
    rows = np.concatenate([first + each.elements for first, each in zip(firsts, coverings, strict=True)])
    weights = csr_array((areas / np.bincount(rows, areas)[rows], (rows, np.arange(len(rows)))))
    receivers = np.repeat(np.arange(len(counts)), counts)
    centres = np.round(weights @ places, 12) + 0.0
    return ReceiverRule(points, weights, receivers, np.arange(len(receivers)) - firsts[receivers], centres)


def _covering(problem: Problem, index: int) -> _Covering:
    receiver = problem.case.receivers[index]
    face = receiver.face(problem.case.sources)
    if face.transducer is not None:
        return problem.ranks.agreed(lambda: _on_a_transducer(problem, index, face))
    assert receiver.source is not None
    return _on_a_boundary(problem, receiver.source)


def _on_a_boundary(problem: Problem, source: int) -> _Covering:
    face = BoundaryFace(problem, source)
    patches = face.elements()[1] if problem.case.sources[source].layout_keys else Patches.whole(face.rule)
    areas = patches.cover * face.rule.weights[patches.faces]
    points = face.rule.points[patches.faces].reshape(-1, problem.domain.dimension)
    own = points, areas.ravel(), np.repeat(patches.elements, areas.shape[1])
    points, areas, elements = (np.concatenate(problem.ranks.comm.allgather(each)) for each in own)
    return _Covering(points, areas, elements, points * [1, 0] if problem.domain.axisymmetric else points)


def _on_a_transducer(problem: Problem, index: int, face: Source) -> _Covering:
    """Return the points on a transducer. This runs on rank 0, which has the whole mesh."""
    case, domain, transducer = problem.case, problem.domain, face.transducer
    assert transducer is not None and domain.whole is not None
    whole, is_ringed = domain.whole, domain.axisymmetric and is_on_the_axis(transducer)

    def covered(spacing: float) -> tuple[_Covering, np.ndarray]:
        surface = whole_face(face, domain.dimension, domain.axisymmetric, spacing)
        points = into_the_domain(case, transducer, surface.points)
        if ((cells := whole.locate(points)[0]) < 0).any():
            raise CaseError(f"receivers.{index}: {outside_message(points[cells.argmin()])}")
        places = points * [1, 0] if is_ringed else surface.points[:, : domain.dimension]
        return _Covering(points, surface.areas, surface.elements, places), cells

    coarsest = transducer.size / _FEWEST_ACROSS
    edge = np.median(whole.cell.diameters(whole.points[whole.cells[covered(coarsest)[1]]])) / domain.dimension**0.5
    density = _POINTS_PER_NODE[3 if domain.axisymmetric and not is_ringed else domain.dimension]
    for_the_cells = edge / (problem.space.element.degree + 1) / density
    return covered(min(coarsest, for_the_cells, _shortest_wavelength(problem) / _PER_WAVELENGTH))[0]


def _shortest_wavelength(problem: Problem) -> float:
    """Return the wavelength of the highest harmonic that counts, if it may have finer cells than the case states."""
    case = problem.case
    if not case.numerics.is_steady:
        return np.inf
    harmonics = 1 if problem.is_linear else max(case.record.harmonics, _LEAST_HARMONICS)
    return min(material.c for material in problem.materials) / (harmonics * min(derived.frequencies(case)))
