"""A source on its faces: which element covers each point, with what weight and delay, and how hard it is driven."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.aperture import WINDOWS
from jmgtlab.case.formula import as_formula
from jmgtlab.case.geometry import BuiltShape, Transducer
from jmgtlab.case.units import pretty
from jmgtlab.element import face_vertices, quadrature
from jmgtlab.errors import CaseError
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.radiation import radiated_power
from jmgtlab.results.subdivision import lattice

# Into how many parts a face's edge is cut to find an element's share of it, by the domain's dimension.
_PARTS = {2: 512, 3: 12}
# In sizes of the domain.
_FARTHEST_FOCUS = 100


class Emitter:
    """`weights` are (element, face, point). `delays` and `phases` broadcast against them.

    The mesh does not follow the elements. Each one's outline is projected onto the faces' polynomials instead.
    """

    def __init__(self, problem: Problem, index: int) -> None:
        self.problem, self.index = problem, index
        self.source = source = problem.case.sources[index]
        domain, labels = problem.domain, problem.labels
        faces = domain.owned_faces(labels.sources[index])
        self.rule = problem.space.face_rule(faces)
        self.is_absorbing = np.isin(domain.cell_ids[faces[0]] * (domain.dimension + 1) + faces[1], labels.absorbing)
        self.sets_the_pressure = bool(np.isin(labels.sources[index], labels.released).any())
        self.weights, self.delays = np.ones((1, *self.rule.weights.shape)), np.zeros((1, 1, 1))
        self.phases = np.reshape(source.phases or 0.0, (-1, 1, 1))
        self._cover = self.weights
        boundary = derived.source_boundaries(problem.case)[index]
        self._is_round, self._axis = (
            derived.is_round(problem.case, boundary),
            derived.lateral_axis(problem.case, boundary),
        )
        if source.layout_keys:
            self._lay_out()

    def _across(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points[..., 1:], axis=-1) if self._is_round else points[..., self._axis]

    def _range(self, values: np.ndarray) -> tuple[float, float]:
        low, high = self.problem.ranks.max([(-values).max(initial=-np.inf), values.max(initial=-np.inf)])
        return -low, high

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Over each element: (element, 1, 1)."""
        areas = self._cover * self.rule.weights
        sums = self.problem.ranks.sum([each.sum(axis=(1, 2), keepdims=True) for each in (areas * values, areas)])
        if not (sums[1] > 0).all():
            raise CaseError(f"sources.{self.index}: an element lies wholly off the source, or within its hole.")
        return sums[0] / sums[1]

    @cached_property
    def _corners(self) -> np.ndarray:
        domain = self.problem.domain
        return domain.vertices[self.rule.cells[:, None], face_vertices(domain.dimension)[self.rule.sides]]

    def _lay_out(self) -> None:
        source, points = self.source, self.rule.points
        shape = self.problem.case.geometry
        low, high = self._range(
            self._across(shape.clip(self._corners) if isinstance(shape, BuiltShape) else self._corners)
        )
        if self._is_round and self.problem.domain.dimension == 3 and low < self.problem.domain.h_max:
            low = 0.0  # No vertex need lie on the axis.
        try:
            spans = source.spans(low, high, self._is_round)
        except ValueError as error:
            raise CaseError(f"sources.{self.index}: {error}") from None
        middle = 0.0 if self._is_round else (spans.min() + spans.max()) / 2
        if source.elements is not None or source.hole:
            self._cover = self._covered(spans, middle)

        def by_element(values: np.ndarray) -> np.ndarray:
            """With no elements, the source acts as a lens: each point on its own."""
            return values[None] if source.elements is None else self._means(values)

        shading = np.reshape(source.apodisation if isinstance(source.apodisation, tuple) else 1.0, (-1, 1, 1))
        if isinstance(source.apodisation, str):
            off_centre = np.abs(by_element(self._across(points)) - middle) / (spans.max() - middle)
            shading = WINDOWS[source.apodisation](np.minimum(off_centre, 1))
        self.weights = self._cover * shading
        self.delays = np.reshape(source.delays or 0.0, (-1, 1, 1))
        if source.focus is not None or source.steering is not None:
            if source.focus is None:
                path = by_element(-points[..., self._axis] * np.sin(source.steering or 0.0))
            else:
                path = by_element(self._path_to(np.array(source.focus)))
            self.delays = self.delays + (self._range(path)[1] - path) / self.speed

    def _path_to(self, focus: np.ndarray) -> np.ndarray:
        """Negative to a focus behind the source, from which the wave then seems to spread."""
        size, towards = self.problem.crossing_time * self.speed, focus - self.rule.points
        distances = np.linalg.norm(towards, axis=-1)
        if (nearest := self._range(distances)[0]) > _FARTHEST_FOCUS * size:
            raise CaseError(
                f"sources.{self.index}.focus: lies {pretty(nearest, 'm')} away, far beyond the domain. "
                'A bare number is in metres; write "30 mm" for millimetres. For a flat front, use steering = 0.'
            )
        is_behind = self._range((towards * self.rule.normals).sum(axis=-1))[0] > 0
        return -distances if is_behind else distances

    def _covered(self, spans: np.ndarray, middle: float) -> np.ndarray:
        domain, element, rule = self.problem.domain, self.problem.space.element, self.rule
        corners, pieces = lattice(domain.dimension - 1, _PARTS[domain.dimension])
        within, shares = quadrature(domain.dimension - 1, 2)
        fine = (within @ corners[pieces]).reshape(-1, domain.dimension)
        basis = element.basis(np.insert(fine, 0, 0.0, axis=1))[:, element.face_nodes[0]]
        points = fine @ self._corners
        weights = domain.face_area[rule.cells, rule.sides, None] * domain.measure(points)
        weights = weights * np.tile(shares, len(pieces)) / len(pieces)
        across = self._across(points)
        weights *= np.abs(across - middle) >= (self.source.hole or 0.0) / 2
        moments = np.stack([(weights * ((low <= across) & (across < high))) @ basis for low, high in spans], axis=-1)
        masses = (rule.basis.T * rule.weights[:, None]) @ rule.basis
        return np.moveaxis(rule.basis @ np.linalg.solve(masses, moments), -1, 0)

    def _mean(self, by_cell: np.ndarray) -> float:
        areas = self.rule.weights.sum(axis=1)
        total, area = self.problem.ranks.sum([np.vdot(areas, by_cell[self.rule.cells]), areas.sum()])
        return float(total / area)

    @cached_property
    def speed(self) -> float:
        return self._mean(np.array([material.phase_speed for material in self.problem.materials])[self.problem.region])

    @cached_property
    def longest_delay(self) -> float:
        return self._range(self.delays)[1]

    @cached_property
    def strength(self) -> float | str:
        """As stated, or the pressure that radiates the stated power."""
        source, problem = self.source, self.problem
        if source.power is None or source.frequency is None:
            return 1.0 if source.strength is None else source.strength
        omega, density = 2 * np.pi * source.frequency, 1 / self._mean(problem.space.inverse_density)
        shape = problem.case.geometry
        # A whole side of a box sends a plane wave, and a mesh file's source need not stand in a baffle.
        if source.layout_keys or (source.ranges and shape.shape != "file") or isinstance(shape, Transducer):
            moving = (self.weights * np.exp(1j * (self.phases - omega * self.delays))).sum(axis=0) * self.rule.weights
            area = radiated_power(problem.domain, self.rule.points, moving, omega / self.speed)
        else:
            area = problem.ranks.sum(self.rule.weights.sum())
        return float(np.sqrt(2 * density * self.speed * source.power / area) * np.hypot(1, omega * problem.tau))

    def signal(self) -> Callable[[float], np.ndarray]:
        """From a time to the pressure or the normal gradient at (face, point)."""
        profile = as_formula(self.strength).bind(self.rule.points, key=f"sources.{self.index}")
        modulation, source = self.source.modulation(self.phases), self.source

        def at(time: float) -> np.ndarray:
            times = time - self.delays
            if not (factors := modulation(times)).any():
                return np.zeros(self.rule.weights.shape)
            # A formula need not be finite before its own start.
            return (self.weights * factors * profile(np.maximum(times - source.delay, 1e-300))).sum(axis=0)

        return at


def emitters_of(problem: Problem) -> list[Emitter]:
    """Of the sources that lie on a boundary."""
    sources = problem.case.sources
    return problem.kept("emitters", lambda: [Emitter(problem, i) for i, s in enumerate(sources) if s.position is None])
