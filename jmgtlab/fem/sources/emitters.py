"""A source on its surface: which element covers each point, with what weight and delay, and how hard it is driven."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jmgtlab.case import derived
from jmgtlab.errors import CaseError
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.angular_spectrum import normal_velocity
from jmgtlab.fem.sources.patches import Patches
from jmgtlab.fem.sources.radiation import power_of_discs, radiated_power, reactions
from jmgtlab.fem.sources.source_faces import BoundaryFace, SourceFace, TransducerFace, middle_of
from jmgtlab.syntax.formula import as_formula
from jmgtlab.syntax.units import pretty

# A focus may lie at most this many sizes of the domain away.
_FARTHEST_FOCUS = 100


class Emitter:
    """A source on its surface, with the weights, delays and phases of its elements.

    `weights` are (patch, point), where a patch is one element's part of one face, and `faces` has each one's face.

    `delays` and `phases` have a row for each element, or with no elements for each face; or one for all.
    """

    def __init__(self, problem: Problem, index: int, face: SourceFace, speed: float | None = None) -> None:
        self.problem, self.index, self.face = problem, index, face
        self.source = source = problem.case.sources[index]
        self.rule, self.sets_the_pressure = face.rule, face.sets_the_pressure
        self.regions = problem.space.regions_at(self.rule.cells, self.rule.points)
        c, self._densities = problem.space.speed_and_density(self.rule.cells, self.rule.points)
        # The factor 1/(ρc²) on its load, at each point.
        self.load_weights = 1 / (self._densities * c**2)
        self.speed = speed or self._mean(c * np.array([m.phase_speed / m.c for m in problem.materials])[self.regions])
        self._patches = Patches.whole(self.rule)
        self.weights, self.delays = self._patches.cover, np.zeros((1, 1))
        self.phases = np.reshape(source.phases or 0.0, (-1, 1))
        self._shading = np.ones((1, 1))
        # When its front reaches the focus, or if it is steered, the origin.
        self.arrival = 0.0
        if source.layout_keys:
            self._lay_out()

    @property
    def faces(self) -> np.ndarray:
        return self._patches.faces

    @property
    def moves_as_one(self) -> bool:
        """Whether all its parts send one signal at the same time, apart from their weights."""
        return not (self.delays.any() or self.phases.any() or self.source.element_signals)

    def delays_and_phases(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the two with one shape, which has a row for each element if the elements have their own signals."""
        rows = (self.source.element_count or 1) if self.source.element_signals else 1
        delays, phases, _ = np.broadcast_arrays(self.delays, self.phases, np.zeros((rows, 1)))
        return delays, phases

    def by_patch(self, rows: np.ndarray) -> np.ndarray:
        """Return values that are laid out like `delays` with rows that broadcast against `weights`."""
        return rows if self.source.element_count is None or len(rows) == 1 else rows[self._patches.elements]

    def by_face(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of values (patch, point) over each face's patches, as (face, point)."""
        return values if self.source.elements is None else np.add.reduceat(values, self._patches.starts)

    def _lay_out(self) -> None:
        source, face = self.source, self.face
        spans, self._patches = face.elements()
        middle = middle_of(spans, face.is_round)

        def by_element(values: np.ndarray) -> np.ndarray:
            """Return the mean (element, 1) of values (face, point) over each element.

            With no elements the values stay as they are: the source acts as a lens, with each point on its own.
            """
            if source.element_count is None:
                return values
            sums, areas = (face.integrals(self._patches, each, len(spans)) for each in (values, np.ones(1)))
            # An element beyond a plane of symmetry has no area here.
            return np.divide(sums, areas, out=np.full(len(spans), sums.sum() / areas.sum()), where=areas > 0)[:, None]

        shading = np.reshape(source.apodisation if isinstance(source.apodisation, tuple) else 1.0, (-1, 1))
        if isinstance(source.apodisation, str):
            off_centre = np.abs(by_element(face.across) - middle) / (spans.max() - middle)
            shading = source.window(off_centre, np.arange(len(spans))[:, None])
        self._shading, self.weights = shading, self._patches.cover * self.by_patch(shading)
        self.delays = np.reshape(source.delays or 0.0, (-1, 1))
        if source.focus is not None or source.steering is not None:
            path = by_element(self._path_from(self.rule.points))
            longest = face.range_of(path)[1]
            if source.element_count is None:
                longest = max(longest, face.range_of(self._path_from(face.rim))[1])
            self.delays, self.arrival = self.delays + (longest - path) / self.speed, longest / self.speed

    def arrive_at(self, time: float) -> None:
        self.delays, self.arrival = self.delays + (time - self.arrival), time

    def _path_from(self, points: np.ndarray) -> np.ndarray:
        """Return the distance from each point to the steered front or the focus.

        It is negative to a focus behind the source, from which the wave seems to spread.
        """
        if self.source.focus is None:
            return -self.face.lead_of(points, self.source.steering or 0.0)
        focus, size = np.array(self.source.focus), self.problem.crossing_time * self.speed
        distances = np.linalg.norm(focus - points, axis=-1)
        if (nearest := self.face.range_of(distances)[0]) > _FARTHEST_FOCUS * size:
            raise CaseError(
                f"sources.{self.index}.focus: lies {pretty(nearest, 'm')} away, far beyond the domain. "
                'A bare number is in metres; write "30 mm" for millimetres. For a flat front, use steering = 0.'
            )
        return -distances if self._is_behind(focus) else distances

    def _is_behind(self, point: np.ndarray) -> bool:
        towards = point - self.rule.points
        depths, gaps = (towards * self.rule.normals).sum(axis=-1), np.linalg.norm(towards, axis=-1)
        if self.source.transducer and self.source.transducer.delays_undo_curve:
            # A point behind a curved face may lie ahead of its far end, so the nearest part decides.
            depths = np.where(gaps <= self.face.range_of(gaps)[0], depths, np.inf)
        return self.face.range_of(depths)[0] > 0

    def _mean(self, values: np.ndarray) -> float:
        weights = self.rule.weights
        total, area = self.problem.ranks.sum([(weights * values).sum(), weights.sum()])
        return float(total / area)

    @property
    def element_phases(self) -> np.ndarray:
        """The phase φ in each element's sin(ωt + φ), with its delays included."""
        source = self.source
        assert source.frequency is not None and source.element_count is not None
        total = source.phase + self.phases - 2 * np.pi * source.frequency * (source.start + self.delays)
        return np.broadcast_to(np.angle(np.exp(1j * total[:, 0])), source.element_count)

    @cached_property
    def plane_velocity(self) -> np.ndarray:
        """A measured plane's complex normal velocity at (face, point), times ρc and over the peak pressure."""
        plane, dimension = self.source.transducer, self.problem.domain.dimension
        assert plane is not None and self.source.frequency is not None
        places = (self.rule.points - plane.origin(dimension)) @ plane.frame(dimension)[1:].T
        pressure = plane.pressures / np.abs(plane.pressures).max()
        wavenumber = 2 * np.pi * self.source.frequency / self.speed
        try:
            return normal_velocity(pressure, plane.sizes, wavenumber, places)
        except ValueError as error:
            raise CaseError(f"sources.{self.index}: {error}") from None

    @cached_property
    def longest_delay(self) -> float:
        return self.face.range_of(self.delays)[1]

    @cached_property
    def strength(self) -> float | str:
        """The strength as it is stated, or the pressure that radiates the stated power."""
        source = self.source
        if source.power is None or source.frequency is None:
            return 1.0 if source.strength is None else source.strength
        return float(np.sqrt(source.power / self.power_per_squared_pressure))

    @cached_property
    def power_per_squared_pressure(self) -> float:
        """The power that the source's tone radiates into an open medium, over its pressure squared."""
        source, problem = self.source, self.problem
        assert source.frequency is not None
        omega, density = 2 * np.pi * source.frequency, 1 / self._mean(1 / self._densities)
        if (array := source.transducer) and array.element_diameter and problem.domain.dimension == 3:
            amplitudes = self._shading[:, 0] * np.exp(1j * self.element_phases)
            area = power_of_discs(*array.element_poses(), array.element_diameter, amplitudes, omega / self.speed)
        elif (face := self.face.radiating(self.speed / source.frequency)) is None:
            area = problem.ranks.sum(self.rule.weights.sum()) if problem.domain.dimension > 1 else 1.0
        else:
            whole, turned = self._radiating(face, omega)
            moving = whole.by_face(whole.weights * turned) * face.rule.weights
            area = radiated_power(problem.domain, face.rule.points, moving, omega / self.speed)
        return float(area / (2 * density * self.speed * (1 + (omega * problem.tau) ** 2)))

    def _radiating(self, face: SourceFace, omega: float) -> tuple["Emitter", np.ndarray]:
        """Return this source on the face that radiates, and the turn of each of its patches' phases."""
        whole = self if face is self.face else Emitter(self.problem, self.index, face, self.speed)
        return whole, whole.by_patch(np.exp(1j * (whole.phases - omega * whole.delays)))

    def power_shares(self) -> np.ndarray:
        """Return z (element,), such that an element's weight raises the power's logarithm by 2 Re z for each unit.

        Its phase lowers that by 2 Im z times its weight. This is for one rank.
        """
        assert self.source.frequency is not None and self.source.element_count is not None
        omega, count = 2 * np.pi * self.source.frequency, self.source.element_count
        if (face := self.face.radiating(self.speed / self.source.frequency)) is None:
            return np.zeros(count, complex)
        whole, turned = self._radiating(face, omega)
        moving = whole.by_face(whole.weights * turned) * face.rule.weights
        felt = reactions(self.problem.domain, face.rule.points, moving, omega / self.speed)
        shares = np.zeros(count, complex)
        by_patch = whole._patches.cover * turned * (face.rule.weights * felt)[whole.faces]
        np.add.at(shares, whole._patches.elements, by_patch.sum(axis=1))
        return shares / (moving * felt).sum().real

    def signal(self) -> Callable[[float], np.ndarray]:
        """Return the function from a time to the pressure or the normal gradient at (face, point)."""
        profile = as_formula(self.strength).bind(self.rule.points[self.faces], key=f"sources.{self.index}")
        modulation, source = self.source.modulation(self.phases), self.source

        def at(time: float) -> np.ndarray:
            times = time - self.delays
            if not (factors := modulation(times)).any():
                return np.zeros(self.rule.weights.shape)
            # A formula need not be finite before its own start.
            since = self.by_patch(np.maximum(times - source.start, 1e-300))
            return self.by_face(self.weights * self.by_patch(factors) * profile(since))

        return at


def emitters_of(problem: Problem) -> list[Emitter]:
    """Return an emitter for each source that is not a point."""

    def build() -> list[Emitter]:
        emitters = {
            index: Emitter(problem, index, (TransducerFace if source.transducer else BoundaryFace)(problem, index))
            for index, source in enumerate(problem.case.sources)
            if source.position is None
        }
        return _arriving_together(problem, emitters)

    return problem.kept("emitters", build)


def _arriving_together(problem: Problem, emitters: dict[int, Emitter]) -> list[Emitter]:
    for index, emitter in emitters.items():
        emitter.arrive_at(max(emitters[other].arrival for other in derived.aimed_together(problem.case, index)))
    return list(emitters.values())


def with_faster_sources(problem: Problem, ratio: float) -> Problem:
    """Return a copy of the problem whose sources are aimed and rated for this many times the speed of sound."""
    faster = {each.index: Emitter(problem, each.index, each.face, ratio * each.speed) for each in emitters_of(problem)}
    return problem.keeping("emitters", _arriving_together(problem, faster))
