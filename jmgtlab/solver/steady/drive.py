"""The harmonics of all that drives a steady state, read from the loads that the time schemes take."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BOX_FACES
from jmgtlab.errors import NoSteadyState
from jmgtlab.fem.given_pressure import given_pressure
from jmgtlab.fem.loads import forcing_loads, stated_data
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.shares import Factor
from jmgtlab.fem.sources.emitters import emitters_of
from jmgtlab.fem.sources.source_loads import unfiltered_source_loads
from jmgtlab.solver.steady.medium import Harmonic
from jmgtlab.syntax.text import fold

# A formula in t is read after so many periods, when any start that it has is long over, and at so many times in one.
_PERIODS_TO_WAIT, _SAMPLES = 10_000, 64
# A part of a formula that is weaker than this share of it is round-off.
_ROUND_OFF = 1e-5


class Part(NamedTuple):
    """A part of F on some cells of the problem, as (harmonic, cell, node). A source's part has its number."""

    cells: np.ndarray
    harmonics: np.ndarray
    source: int | None = None
    # A source's power over the work that this load does.
    power_factor: float = 1.0
    # The load is multiplied by this power of W. Each material's number comes with its loss's strength (cell, node).
    exponent: float = 0.0
    losses: tuple[tuple[int, np.ndarray], ...] = ()

    def at(self, harmonic: Harmonic) -> np.ndarray:
        """Return F_m as (cell, node)."""
        changes = (strength * (harmonic.compliances[number] ** self.exponent - 1) for number, strength in self.losses)
        return self.harmonics[harmonic.number - 1] * (1 + sum(changes))


class Drive:
    """The loads, and the pressure that is `given` on the released faces as (harmonic, face, point), or else None.

    Each has the same `count` of harmonics, which is 1 unless a formula in t holds more.
    """

    def __init__(self, problem: Problem) -> None:
        case, emitters = problem.case, emitters_of(problem)
        frequency = min(derived.frequencies(case))
        self._are_tones = all(source.is_tone for source in case.sources) and not stated_data(problem)[0]
        self._samples = 4 if self._are_tones else _SAMPLES
        dt, delay = 1 / (frequency * self._samples), max((each.longest_delay for each in emitters), default=0.0)
        self._dt = dt
        risen = max(frequency * (source.start + delay) + source.ramp_cycles for source in case.sources)
        self._first = self._samples * (math.ceil(risen) + (1 if self._are_tones else _PERIODS_TO_WAIT))

        # A pressure enters by its slope. That is taken of its harmonics, since samples of it could miss a jump.
        value = np.zeros(1), np.ones(1)
        loads = unfiltered_source_loads(problem, dt, value, value)
        indices = [each.index for each in emitters if not each.sets_the_pressure] + list(problem.labels.source_points)
        parts = []
        for index, load in zip(indices, loads, strict=True):
            # A point in the plane or in space sends no plane wave.
            is_plane = load.differenced and (case.sources[index].position is None or problem.domain.dimension == 1)
            harmonics = self._harmonics(load.at, f"sources.{index}")
            if load.differenced:
                harmonics = -2j * np.pi * frequency * np.arange(1, len(harmonics) + 1)[:, None, None] * harmonics
            part = _on_both_sides(problem, Part(load.cells, harmonics, index, load.power_factor))
            parts.append(_through_admittance(problem, part, load.regions) if is_plane else part)
        for load in forcing_loads(problem, dt):
            parts.append(_with_memory(problem, Part(load.cells, self._harmonics(load.at, "forcing"))))
        pressure = given_pressure(problem)
        given = pressure and self._harmonics(lambda step: pressure(step * dt), "The given pressure")

        self._spectra = [part.harmonics for part in parts] + ([] if given is None else [given])
        self.count = max(map(_count_of, self._spectra))
        self.parts = [part._replace(harmonics=part.harmonics[: self.count]) for part in parts]
        self.given = None if given is None else given[: self.count]

    def _harmonics(self, at: Callable[[int], np.ndarray], name: str) -> np.ndarray:
        """Return the complex amplitudes (harmonic, ...) of a signal, which `at` gives by the number of the sample."""
        if self._are_tones:
            return (at(self._first) + 1j * at(self._first + 1))[None]
        samples = np.array([at(self._first + step) for step in range(self._samples)])
        size = np.abs(samples).max(initial=0)
        for periods, step in ((1, 1), (37, 14), (1009, 39)):
            if np.abs(at(self._first + periods * self._samples + step) - samples[step]).max() > _ROUND_OFF * size:
                raise NoSteadyState(
                    f"{name}: its formula does not repeat with the source's frequency, so there is no steady state. "
                    'Check the frequency, or step in time with scheme = "auto".'
                )
        if np.abs(samples.mean(axis=0)).max(initial=0) > _ROUND_OFF * size:
            raise NoSteadyState(
                f"{name}: its formula has a mean in time, and the steady scheme solves only for harmonics. Subtract "
                'the mean, or step in time with scheme = "auto".'
            )
        harmonics = np.fft.rfft(samples, axis=0)[1:].conj() * (2 / self._samples)
        harmonics[np.abs(harmonics).reshape(len(harmonics), -1).max(axis=1) < _ROUND_OFF * size] = 0
        if harmonics[self._samples // 4 :].any():
            raise NoSteadyState(
                f"{name}: its formula has over {self._samples // 4} harmonics, as a jump or a kink in time has. "
                'Smooth it, or step in time with scheme = "auto".'
            )
        return harmonics

    def only(self, part: Part) -> "Drive":
        """Return a drive that has this part alone."""
        some = copy.copy(self)
        some.parts, some.given = [part], None
        return some

    def harmonics_of(self, signal: Callable[[float], np.ndarray]) -> np.ndarray:
        """Return the complex amplitudes (harmonic, ...) of a function of time that follows a source's signal."""
        return self._harmonics(lambda step: signal(step * self._dt), "sources")[: self.count]

    def times_that_of(self, other: "Drive") -> complex | None:
        """Return the factor by which this drive is another one, or None if the two differ in their shapes."""
        ours, theirs = (np.concatenate([values.ravel() for values in each._spectra]) for each in (self, other))
        pairs = zip(self.parts, other.parts, strict=False)
        if self.count > 1 or ours.shape != theirs.shape or not all(np.array_equal(a.cells, b.cells) for a, b in pairs):
            return None
        factor = np.vdot(theirs, ours) / (np.vdot(theirs, theirs).real or np.inf)
        return complex(factor) if np.linalg.norm(ours - factor * theirs) < 1e-6 * np.linalg.norm(ours) else None


def plane_sources(case: Case) -> dict[int, int]:
    """Return the axis across which each source lies, by its number, for those that drive a box's side as one."""
    sides = [fold(side) for side in derived.source_boundaries(case)]
    are_plane = (side in BOX_FACES and not source.layout_keys for side, source in zip(sides, case.sources, strict=True))
    return {index: BOX_FACES.index(sides[index]) // 2 for index, is_plane in enumerate(are_plane) if is_plane}


def _count_of(harmonics: np.ndarray) -> int:
    """Return the number of the highest harmonic that is not zero, and at least 1."""
    return int(np.flatnonzero(harmonics.reshape(len(harmonics), -1).any(axis=1)).max(initial=0)) + 1


def _on_both_sides(problem: Problem, part: Part) -> Part:
    """Return a part with its load shared between two cells, if it is a point's that lies between them on a line."""
    domain = problem.domain
    if domain.dimension > 1 or part.source not in problem.labels.source_points:
        return part
    (cell,), weights = part.cells, problem.labels.source_points[part.source][0]
    corner = domain.vertices[cell, weights.argmax()]
    others = [other for other in domain.neighbour[cell] if other != cell and corner in domain.vertices[other]]
    if weights.max() < 1 - 1e-9 or not others:
        return part
    cells = np.array([cell, others[0]])
    tests = problem.space.element.basis((domain.vertices[cells, :, 0] == corner).astype(float))
    # The basis functions sum to 1, so this sum is the point's own strength.
    harmonics = part.harmonics.sum(axis=2, keepdims=True) * tests / 2
    return part._replace(cells=cells, harmonics=harmonics)


def _through_admittance(problem: Problem, part: Part, regions: np.ndarray) -> Part:
    """Return a source's part for the materials (cell,) that it moves. A plane wave p needs g_N = c √W ∂_t p."""
    numbers = np.unique(regions).tolist()
    losses = tuple((each, (regions == each)[:, None] * _local_loss(problem, each, part.cells)) for each in numbers)
    return part._replace(exponent=0.5, losses=losses)


def _local_loss(problem: Problem, number: int, cells: np.ndarray) -> np.ndarray | float:
    """Return a material's loss in a wavelength at the nodes (cell, node), over its typical one."""
    material, is_own = problem.materials[number], 1.0 * (np.arange(len(problem.materials)) == number)
    if not material.maps:
        return 1.0
    lossy, whole = (problem.space.shares.mean(is_own, each).at(cells) for each in (Factor.LOSS, Factor.COMPLIANCE))
    # For the strength s and the typical loss tangent t, the real compressibility has the factor (1 − s²t²)/(1 − t²).
    tangent = material.loss_tangent()
    ratio = np.divide(lossy, whole * (1 - tangent**2), out=np.ones(lossy.shape), where=whole > 0)
    return 2 * ratio / (1 + np.hypot(1, 2 * ratio * tangent))


def _with_memory(problem: Problem, part: Part) -> Part:
    """Return a forcing's part, on which a fractional loss's W acts, since the whole equation is multiplied by it."""
    space, numbers = problem.space, np.arange(len(problem.materials))

    def weight(is_counted: np.ndarray | bool) -> np.ndarray:
        return space.shares.mean(is_counted * space.load_weights, Factor.COMPLIANCE).at(part.cells)

    remembering = [number for number, material in enumerate(problem.materials) if material.fractional]
    losses = tuple((each, weight(numbers == each) / weight(True)) for each in remembering)
    return part._replace(exponent=1.0, losses=losses)
