"""The sources' part of F, on faces and at points."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from jmgtlab.case.media.places import regions_at, speed_and_density
from jmgtlab.case.sources.source import Source
from jmgtlab.fem.loads import Load, face_integrator
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.emitters import Emitter, emitters_of
from jmgtlab.fem.sources.source_faces import PointRule
from jmgtlab.syntax.formula import SPACE, as_formula

# Offsets from a step's time, and their weights: how a scheme samples a signal, or the signal's slope.
type Stencil = tuple[np.ndarray, np.ndarray]
_SIGNAL_BLOCK = 1024


def unfiltered_source_loads(problem: Problem, dt: float, value: Stencil, slope: Stencil) -> list[Load]:
    """Return each source's load, without the filter of a relaxing medium.

    A pressure enters by differences, which sum to zero and so leave no offset.
    """
    loads = [
        _face_load(each, dt, slope if each.source.normal_gradient is None else value)._replace(
            differenced=each.source.normal_gradient is None,
            power_factor=each.face.power_factor,
            regions=each.regions[np.unique(each.rule.cells, return_index=True)[1], 0],
        )
        for each in emitters_of(problem)
        if not each.sets_the_pressure
    ]
    return loads + [_point_load(problem, index, dt, value, slope) for index in problem.labels.source_points]


def source_loads(problem: Problem, dt: float, value: Stencil, slope: Stencil) -> list[Load]:
    """Return each source's load, with each pressure filtered for a relaxing medium."""
    loads = unfiltered_source_loads(problem, dt, value, slope)
    # A point in the plane or in space sends no plane wave.
    plane = len(loads) - len(problem.labels.source_points) * (problem.domain.dimension > 1)
    return [_through_admittance(problem, load, dt) if load.differenced else load for load in loads[:plane]] + loads[
        plane:
    ]


def _through_admittance(problem: Problem, load: Load, dt: float) -> Load:
    """Return the load filtered by the medium's admittance, using the trapezoid rule.

    In a relaxing medium a plane wave of pressure p needs g_N = c √W ∂_t p.
    """
    regions, position = np.unique(load.regions, return_inverse=True)
    filters = [problem.materials[region].relaxations.admittance for region in regions]
    if not (count := max((len(times) for _, _, times in filters), default=0)):
        return load
    direct, terms = np.array([each[0] for each in filters])[position, None], np.zeros((2, count, len(filters)))
    for column, (_, weights, times) in enumerate(filters):
        terms[:, : len(times), column] = weights, dt / (dt + 2 * times)
    weights, shares = terms[:, :, position, None]
    memory = np.zeros((count, len(load.cells), problem.space.element.size))
    strength = _relaxing_share(problem, load)
    direct, weights = 1 + strength * (direct - 1), strength * weights

    def shape(step: int) -> np.ndarray:
        given = load.at(step)
        change = shares * (given - memory)
        lagging = memory + change
        np.add(lagging, change, out=memory)
        return direct * given + (weights * lagging).sum(axis=0)

    return Load(load.cells, shape, memory=memory, differenced=True)


def _relaxing_share(problem: Problem, load: Load) -> np.ndarray | float:
    """Return the strength of the relaxations at the load's nodes, over that of its material's typical ones."""
    is_mapped = np.array([bool(each.maps and each.relaxations.times) for each in problem.materials])[load.regions]
    if not is_mapped.any():
        return 1.0
    typical = np.array([(each.phase_speed / each.frozen_speed) ** 2 for each in problem.materials])[load.regions, None]
    local = 1 / problem.space.relaxed_ratio.at(load.cells)
    return np.where(is_mapped[:, None], (1 - local) / np.maximum(1 - typical, 1e-12), 1.0)


def _by_step(signal: Callable[[np.ndarray], np.ndarray], dt: float, stencil: Stencil, size: int = 1) -> Callable:
    """Return the function from a step to the signal under the stencil, which samples many steps at once.

    `signal` takes times (step, offset). Its result has `size` channels, in front of those axes.
    """
    block: dict[int, np.ndarray] = {}
    length = max(1, _SIGNAL_BLOCK // int(np.sqrt(size) + size / 100))

    def at(step: int) -> np.ndarray:
        start = step - step % length
        if start not in block:
            block.clear()
            block[start] = np.moveaxis(
                signal(np.arange(start, start + length)[:, None] * dt + stencil[0]) @ stencil[1], -1, 0
            )
        return block[start][step - start]

    return at


def _timed(source: Source, index: int, place: np.ndarray, dt: float, stencil: Stencil) -> Callable[[int], float]:
    """Return the function from a step to the source's whole signal at one place."""
    formula, modulation = as_formula(1.0 if source.strength is None else source.strength), source.modulation()

    def signal(profile: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
        # A formula need not be finite where the source is silent.
        values = modulation(times)
        sounds = values != 0
        values[sounds] *= profile(times[sounds] - source.start)
        return values

    ahead = _by_step(partial(signal, formula.unchecked(place)), dt, stencil)
    checked = partial(signal, formula.bind(place, key=f"sources.{index}"))

    def at(step: int) -> float:
        # A value that is not finite is refused only once the run gets there.
        value = ahead(step)
        return value if math.isfinite(value) else float(checked(step * dt + stencil[0]) @ stencil[1])

    return at


def _face_load(emitter: Emitter, dt: float, stencil: Stencil) -> Load:
    problem, source, rule = emitter.problem, emitter.source, emitter.rule
    c = problem.space.speed_and_density(rule.cells, rule.points)[0]
    # On a boundary, a normal gradient is the flux itself.
    is_flux = source.normal_gradient is not None
    gain = c ** (1 + is_flux) * (1 if is_flux and source.transducer is None else emitter.face.gain)
    strength = as_formula(emitter.strength)
    if source.transducer and "t" not in strength.names:
        profile = gain * strength.bind(rule.points, key=f"sources.{emitter.index}")(0.0)
        if source.transducer.samples:
            return _plane_load(emitter, profile, dt, stencil)
        if source.element_count:
            return _elements_load(emitter, profile, dt, stencil)
    cells, integrate = face_integrator(problem, rule)
    if "t" in strength.names and not (strength.names & set(SPACE) or emitter.source.layout_keys):
        return Load(
            cells, integrate(gain * emitter.weights), _timed(emitter.source, emitter.index, np.zeros(1), dt, stencil)
        )
    if "t" in strength.names:
        signal = emitter.signal()
        return Load(
            cells, lambda step: integrate(gain * sum(w * signal(step * dt + t) for t, w in zip(*stencil, strict=True)))
        )
    profile = gain * strength.bind(rule.points, key=f"sources.{emitter.index}")(0.0)
    weights = profile[emitter.faces] * emitter.weights
    delays, phases = emitter.delays_and_phases()
    if emitter.moves_as_one:
        return Load(cells, integrate(emitter.by_face(weights)), _by_step(source.modulation(), dt, stencil))
    modulation = source.modulation(phases[..., None, None])
    signals = _by_step(lambda times: modulation(times - delays[..., None, None]), dt, stencil, max(delays.size, 1))
    return Load(cells, lambda step: integrate(emitter.by_face(weights * emitter.by_patch(signals(step)))))


def _elements_load(emitter: Emitter, profile: np.ndarray, dt: float, stencil: Stencil) -> Load:
    """Return the load of a transducer's elements.

    Each element's shape in each cell is tested once, so that a step only weights and adds them.
    """
    from scipy.sparse import csr_array

    rule, source = emitter.rule, emitter.source
    assert isinstance(rule, PointRule) and source.element_count is not None
    values = profile * emitter.weights * emitter.load_weights
    delays, phases = emitter.delays_and_phases()
    if emitter.moves_as_one:
        cells, groups = np.unique(rule.cells, return_inverse=True)
        return Load(cells, rule.tested(values, groups), _by_step(source.modulation(), dt, stencil))
    keys = rule.cells.astype(np.int64) * source.element_count + rule.elements
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    cells, starts = np.unique(rule.cells[firsts], return_index=True)
    shapes, elements = rule.tested(values, groups), rule.elements[firsts]
    pattern = np.arange(len(shapes)), np.append(starts, len(shapes))
    adding = csr_array((np.zeros(len(shapes)), *pattern), (len(cells), len(shapes)))
    modulation = source.modulation(phases[..., None])
    signals = _by_step(lambda times: modulation(times - delays[..., None]), dt, stencil, len(delays))

    def shape(step: int) -> np.ndarray:
        adding.data[:] = signals(step)[elements]
        return adding @ shapes

    return Load(cells, shape)


def _plane_load(emitter: Emitter, profile: np.ndarray, dt: float, stencil: Stencil) -> Load:
    """Return the load of a measured plane, as two fixed shapes a quarter of a period apart."""
    rule = emitter.rule
    assert isinstance(rule, PointRule)
    values = profile * emitter.plane_velocity * emitter.load_weights
    cells, groups = np.unique(rule.cells, return_inverse=True)
    shapes = np.stack([rule.tested(part, groups) for part in (values.real, values.imag)], axis=-1)
    signals = _by_step(emitter.source.modulation(np.array([0, np.pi / 2])[:, None, None]), dt, stencil)
    return Load(cells, lambda step: shapes @ signals(step))


def _point_gain(source: Source, measure: int, c: float, rho: float, tau: float) -> float:
    """Return the factor from a point's stated strength to its load, by the free field's Green's function."""
    omega, distance = 2 * np.pi * (source.main_frequency or 0.0), source.distance or 0.0
    if source.power is not None:
        squared = {1: 4 / c, 2: 8 / omega, 3: 8 * np.pi * c}[measure] * source.power / rho
        return float(np.sqrt(squared) * np.hypot(1, omega * tau))
    if measure == 2:
        from scipy.special import hankel1

        return float(4 / (rho * omega * abs(hankel1(0, omega * distance / c))))
    return 2 / (rho * c) if measure == 1 else 4 * np.pi * distance / rho


def _point_load(problem: Problem, index: int, dt: float, value: Stencil, slope: Stencil) -> Load:
    """Return the load of a point source. In space, as on a line, the wave keeps the signal's form."""
    source, domain, labels = problem.case.sources[index], problem.domain, problem.labels
    measure, region = domain.dimension + domain.axisymmetric, labels.region[labels.source_cells[index][0]]
    if not domain.cell.holds_one_medium:
        region = regions_at(problem.case, np.array([source.position]))[0]
    (c,), (rho,) = speed_and_density(problem.case, np.array([source.position]), np.array([region]), as_solved=True)
    cells = np.flatnonzero(np.isin(domain.cell_ids[: domain.owned], labels.source_cells[index]))
    shape = problem.space.element.basis(labels.source_points[index])[: len(cells)]
    scale = _timed(source, index, np.array(source.position), dt, value if measure == 3 else slope)
    gain = _point_gain(source, measure, c, rho, problem.tau)
    return Load(cells, gain * shape, scale, differenced=measure < 3, regions=np.full(len(cells), region))
