"""The right-hand side F(t) = (f, φ) + (g_abs, φ)_Γabs + (g_N, φ)_ΓN, each divided by ρc²."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jmgtlab.case.formula import Formula, as_formula
from jmgtlab.case.source import Source
from jmgtlab.fem.integration import CellRule, FaceRule
from jmgtlab.fem.problem import Problem

# Offsets from a step's time, and their weights: how a scheme samples a signal, or the signal's slope.
type Stencil = tuple[np.ndarray, np.ndarray]

_SIGNAL_BLOCK = 1024


class Load(NamedTuple):
    """A part of F that lives on `cells`. At a step it is `scale(step) * shape(step)`, or `shape` if fixed."""

    cells: np.ndarray
    shape: np.ndarray | Callable[[int], np.ndarray]
    scale: Callable[[int], float] = lambda step: 1.0
    # What a load remembers of earlier steps. Such a load must be taken once at each step, in order.
    memory: np.ndarray | None = None

    def at(self, step: int) -> np.ndarray:
        return self.scale(step) * (self.shape(step) if callable(self.shape) else self.shape)


def memories(loads: list[Load]) -> dict[str, np.ndarray]:
    return {f"load {position}": load.memory for position, load in enumerate(loads) if load.memory is not None}


def _face_integrator(problem: Problem, rule: FaceRule) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The cells under `rule`, and the map from g at its points to (g, φ)/(ρc²) on those cells."""
    cells, row = np.unique(rule.cells, return_inverse=True)
    size = problem.space.element.size
    targets = (row[:, None] * size + rule.nodes).ravel()
    weights = rule.weights * problem.space.load_weight[rule.cells, None]

    def integrate(values: np.ndarray) -> np.ndarray:
        tested = ((values * weights) @ rule.basis).ravel()
        return np.bincount(targets, tested, len(cells) * size).reshape(-1, size).astype(float)

    return cells, integrate


def forcing_loads(problem: Problem, dt: float) -> list[Load]:
    """f, g_abs and g_N as the case states or derives them, taken at the step's time."""
    space, domain = problem.space, problem.domain
    formulas: dict[str, Formula] = {key: as_formula(value) for key, value in problem.case.forcing if value != 0}
    if problem.is_manufactured:
        formulas = problem.exact.data(problem.tau, problem.materials[0].c, problem.materials[0].b)
    table = "exact.u, in " if problem.is_manufactured else "forcing."

    def on_faces(key: str, faces: np.ndarray) -> Load:
        rule = space.face_rule(domain.owned_faces(faces))
        cells, integrate = _face_integrator(problem, rule)
        g = formulas[key].bind(rule.points, rule.normals, table + key)
        return Load(cells, lambda step: integrate(g(step * dt)))

    boundaries = {"g_abs": problem.labels.absorbing, "g_N": problem.labels.neumann}
    loads = [on_faces(key, faces) for key, faces in boundaries.items() if key in formulas and len(faces)]
    if keys := [key for key in formulas if key not in boundaries]:
        rule = CellRule(domain, space.element, 2 * space.element.degree + 2)
        weights = rule.weights * space.load_weight[: domain.owned, None]
        terms = [
            (
                formulas[key].bind(rule.points, key=table + key),
                weights * problem.k_at(rule.points) if key == "f_nonlinear" else weights,
            )
            for key in keys
        ]
        loads.append(Load(np.arange(domain.owned), lambda step: sum(f(step * dt) * w for f, w in terms) @ rule.basis))
    return loads


def unfiltered_source_loads(problem: Problem, dt: float, value: Stencil, slope: Stencil) -> list[Load]:
    """Each source's g_N. A pressure enters by differences, which sum to zero and so leave no offset."""
    return [
        _source_load(problem, index, dt, slope if source.normal_gradient is None else value)
        for index, source in enumerate(problem.case.sources)
    ]


def source_loads(problem: Problem, dt: float, value: Stencil, slope: Stencil) -> list[Load]:
    """The same, with each pressure filtered for a relaxing medium."""
    loads = zip(unfiltered_source_loads(problem, dt, value, slope), problem.case.sources, strict=True)
    return [
        _through_admittance(problem, load, dt) if source.normal_gradient is None else load for load, source in loads
    ]


def _through_admittance(problem: Problem, load: Load, dt: float) -> Load:
    """In a relaxing medium a plane wave of pressure p needs g_N = c √W ∂_t p, a filter that the trapezoid rule runs."""
    regions, position = np.unique(problem.region[load.cells], return_inverse=True)
    filters = [problem.materials[region].relaxations.admittance for region in regions]
    if not (count := max((len(times) for _, _, times in filters), default=0)):
        return load
    direct, terms = np.array([each[0] for each in filters])[position, None], np.zeros((2, count, len(filters)))
    for column, (_, weights, times) in enumerate(filters):
        terms[:, : len(times), column] = weights, dt / (dt + 2 * times)
    weights, shares = terms[:, :, position, None]
    memory = np.zeros((count, len(load.cells), problem.space.element.size))

    def shape(step: int) -> np.ndarray:
        given = load.at(step)
        change = shares * (given - memory)
        lagging = memory + change
        np.add(lagging, change, out=memory)
        return direct * given + (weights * lagging).sum(axis=0)

    return Load(load.cells, shape, memory=memory)


def _source_load(problem: Problem, index: int, dt: float, stencil: Stencil) -> Load:
    source: Source = problem.case.sources[index]
    domain, whole_faces = problem.domain, problem.labels.sources[index]
    faces = domain.owned_faces(whole_faces)
    rule = problem.space.face_rule(faces)
    cells, integrate = _face_integrator(problem, rule)
    c = problem.space.c[rule.cells, None]
    gain = c**2
    if source.normal_gradient is None:
        # An absorbing face swallows half of what it sends.
        flat = domain.cell_ids[faces[0]] * (domain.dimension + 1) + faces[1]
        gain = c * (1 + np.isin(flat, problem.labels.absorbing))[:, None]
    strength = as_formula(1.0 if source.strength is None else source.strength)
    profile = strength.bind(rule.points, key=f"sources.{index}")
    modulation = source.modulation()
    offsets, weights = stencil

    if "t" in strength.names:

        def shape(step: int) -> np.ndarray:
            times = step * dt + offsets
            factors = zip(times, weights * modulation(times), strict=True)
            return integrate(gain * sum(w * profile(t - source.delay) for t, w in factors if w))

        return Load(cells, shape)

    block: dict[int, np.ndarray] = {}

    def scale(step: int) -> float:
        start = step - step % _SIGNAL_BLOCK
        if start not in block:
            block.clear()
            block[start] = modulation(np.arange(start, start + _SIGNAL_BLOCK)[:, None] * dt + offsets) @ weights
        return block[start][step - start]

    return Load(cells, integrate(gain * profile(0.0)), scale)
