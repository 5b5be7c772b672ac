"""The fundamental's load, split into the part of each element of each source."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jmgtlab.fem.integration import FaceRule
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.emitters import Emitter, emitters_of
from jmgtlab.fem.sources.source_faces import PointRule
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.drive import Drive, Part
from jmgtlab.solver.steady.medium import Harmonic
from jmgtlab.syntax.formula import as_formula


class ElementLoads(NamedTuple):
    """A row for each element of each source. A source with no elements, or with a formula in t, is one row.

    `unit` is (row, flat field): the load when the element sends its source's strength times sin ωt. It now sends
    `weights` times that strength times sin(ωt + `phases`), where the phase includes every delay.
    """

    unit: sparse.csr_array
    weights: np.ndarray
    phases: np.ndarray
    sources: np.ndarray
    elements: np.ndarray

    @property
    def drives(self) -> np.ndarray:
        """The complex factor (row,) on each unit load. Fields go with exp(−iωt), so a phase enters with a minus."""
        return self.weights * np.exp(-1j * self.phases)

    @property
    def driven(self) -> sparse.csr_array:
        """The loads (row, flat field) as they are now driven, which sum to the sources' whole load."""
        return sparse.csr_array(sparse.diags_array(self.drives) @ self.unit)


def element_loads(root: Cells, drive: Drive | None = None) -> ElementLoads:
    """Return the loads on a problem's own cells. Its `drive` is made anew unless it is given."""
    problem, harmonic = root.problem, Harmonic.of(root.case, 1)
    drive, emitters = drive or Drive(problem), {each.index: each for each in emitters_of(problem)}
    blocks, weights, phases = [], [], []
    for index, source in enumerate(problem.case.sources):
        emitter, parts = emitters.get(index), [part for part in drive.parts if part.source == index]
        if emitter and source.element_count and source.is_tone:
            weights.append(np.broadcast_to(emitter._shading[:, 0], source.element_count))
            phases.append(emitter.element_phases)
            blocks.append(_of_elements(root, drive, emitter, parts))
            continue
        weights.append(np.ones(1))
        phases.append(np.angle(np.exp([1j * (source.phase - harmonic.omega * source.start)])))
        given = (
            None if parts or not emitter else _on_released(emitter, drive._harmonics(_sampled(drive, emitter), "")[0])
        )
        blocks.append(_row(_load_of(root, drive, parts, given) * np.exp(1j * phases[-1][0])))
    counts = [len(each) for each in weights]
    sources, elements = np.repeat(np.arange(len(counts)), counts), np.concatenate(list(map(np.arange, counts)))
    unit = sparse.csr_array(sparse.vstack(blocks))
    return ElementLoads(unit, np.concatenate(weights), np.concatenate(phases), sources, elements)


def _row(load: np.ndarray) -> sparse.csr_array:
    nodes = np.flatnonzero(load != 0)
    return sparse.csr_array((load.flat[nodes].astype(complex), nodes, [0, len(nodes)]), (1, load.size))


def _load_of(root: Cells, drive: Drive, parts: list[Part], given: np.ndarray | None = None) -> np.ndarray:
    """Return the fundamental's load of some parts alone, and of a pressure (face, point) on the released faces."""
    some = copy.copy(drive)
    some.parts, some.given = parts, None if given is None else given[None]
    return root.load(some, Harmonic.of(root.case, 1))


def _sampled(drive: Drive, emitter: Emitter) -> Callable[[int], np.ndarray]:
    signal, period = emitter.signal(), 2 * np.pi / Harmonic.of(emitter.problem.case, 1).omega
    return lambda step: signal(step * period / drive._samples)


def _on_released(emitter: Emitter, values: np.ndarray) -> np.ndarray:
    """Return a source's values (face, point) on all of the problem's released faces."""
    space, rule, sides = emitter.problem.space, emitter.rule, emitter.problem.domain.cell.faces
    assert isinstance(rule, FaceRule)
    cells, own_sides = space.released
    whole = np.zeros((len(cells), values.shape[1]), complex)
    whole[np.searchsorted(cells * sides + own_sides, rule.cells * sides + rule.sides)] = values
    return whole


def _of_elements(root: Cells, drive: Drive, emitter: Emitter, parts: list[Part]) -> sparse.csr_array:
    """Return the unit loads (element, flat field) of one source, whose whole load is in `parts`."""
    source, rule, patches, space = emitter.source, emitter.rule, emitter._patches, emitter.problem.space
    count = source.element_count or 1
    strength = source.amplitude * as_formula(emitter.strength).bind(rule.points, key=f"sources.{emitter.index}")(0.0)
    values = np.broadcast_to(strength, rule.weights.shape)[patches.faces] * patches.cover
    # The complex amplitude of sin ωt is i.
    if emitter.sets_the_pressure:
        own = (emitter.by_face(values * (patches.elements == each)[:, None]) for each in range(count))
        rows = [_row(_load_of(root, drive, [], _on_released(emitter, 1j * each))) for each in own]
        return sparse.csr_array(sparse.vstack(rows))

    is_flux, c = source.normal_gradient is not None, space.speed_and_density(rule.cells, rule.points)[0]
    gain = c ** (1 + is_flux) * (1 if is_flux and source.transducer is None else emitter.face.gain)
    values = values * (gain * emitter.load_weights)[patches.faces]
    elements, cells, shapes = _tested(emitter, values)
    # What the cells do to any load here, such as dividing it by ζ, is read from a load of ones.
    (part,) = parts
    factors = _load_of(root, drive, [part._replace(harmonics=np.ones_like(part.harmonics), source=None)]).ravel()
    columns, signal = root.indices(cells), 1j if is_flux else Harmonic.of(root.case, 1).omega
    places = np.repeat(elements, columns.shape[1]), columns.ravel()
    return sparse.csr_array(((signal * shapes * factors[columns]).ravel(), places), (count, math.prod(root.shape)))


def _tested(emitter: Emitter, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return pieces of the elements, each by its element, its cell and its integrals of values (patch, point)."""
    rule, patches = emitter.rule, emitter._patches
    if isinstance(rule, PointRule):
        keys = rule.cells.astype(np.int64) * (rule.elements.max(initial=0) + 1) + rule.elements
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        return rule.elements[firsts], rule.cells[firsts], rule.tested(values, groups)
    assert isinstance(rule, FaceRule)
    shapes = np.zeros((len(values), emitter.problem.space.element.size))
    np.put_along_axis(shapes, rule.nodes[patches.faces], (values * rule.weights[patches.faces]) @ rule.basis, axis=1)
    return patches.elements, rule.cells[patches.faces], shapes


def element_powers(problem: Problem) -> np.ndarray:
    """Return each row's power (row,) at unit weight, as if every element sent a plane wave and none met another.

    It is 0 for an element beyond a plane of symmetry.
    """
    emitters, powers = {each.index: each for each in emitters_of(problem)}, []
    omega, medium = Harmonic.of(problem.case, 1).omega, problem.materials[0]
    for index, source in enumerate(problem.case.sources):
        factor = source.amplitude**2 / (2 * medium.rho * medium.c)
        if (emitter := emitters.get(index)) is None:
            measure = problem.domain.dimension + problem.domain.axisymmetric
            around = (2, 2 * np.pi, 4 * np.pi)[measure - 1] * (source.distance or 1.0) ** (measure - 1)
            pressure = as_formula(source.strength or 0.0).bind(np.array([source.position]), key="")(0.0)
            powers.append([source.power * source.amplitude**2] if source.power else factor * around * pressure**2)
            continue
        pressure = as_formula(emitter.strength).bind(emitter.rule.points, key="")(0.0)
        squares = (pressure * (1 if source.normal_gradient is None else medium.c / omega)) ** 2
        powers.append(factor * emitter.face.integrals(emitter._patches, squares, source.element_count or 1))
    return np.concatenate(powers)
