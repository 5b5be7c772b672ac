"""Nitsche's load for a boundary where u = g: (G, p φ − ∂_n φ)/ρ, with G = g + (τ + b/c²) g_t."""

from collections.abc import Callable

import numpy as np

from jmgtlab.fem.emitters import emitters_of
from jmgtlab.fem.integration import FaceRule
from jmgtlab.fem.loads import Load, stated_data
from jmgtlab.fem.problem import Problem

# Of a step: half the span over which g_t is taken.
_SPAN = 1e-3


def given_pressure_loads(problem: Problem, dt: float, penalty: float | str) -> list[Load]:
    """For g_D, and for each source on a pressure-release boundary."""
    space, (formulas, table) = problem.space, stated_data(problem)
    given = [(each.rule, each.signal()) for each in emitters_of(problem) if each.sets_the_pressure]
    if "g_D" in formulas and space.has_released_faces:
        rule = space.face_rule(space.released)
        given.append((rule, formulas["g_D"].bind(rule.points, rule.normals, table + "g_D")))
    penalties = space.penalties(penalty, problem.case.numerics.face_size)
    return [_load(problem, dt, penalties, *each) for each in given]


def _load(problem: Problem, dt: float, penalties: np.ndarray, rule: FaceRule, g: Callable[[float], np.ndarray]) -> Load:
    element, faces = problem.space.element, (rule.cells, rule.sides)
    values = np.array([element.basis(points) for points in rule.reference])
    slopes = np.array([element.gradient_modes(points) @ element.derivatives for points in rule.reference])
    outward = np.einsum("frx,fx->fr", problem.domain.gradients[rule.cells, 1:], rule.normals[:, 0])
    tests = penalties[faces][:, None, None] * values[rule.sides] - np.einsum(
        "fr,frpn->fpn", outward, slopes[rule.sides]
    )
    tests *= (rule.weights * problem.space.inverse_density[rule.cells, None])[..., None]
    cells, row = np.unique(rule.cells, return_inverse=True)
    lead = problem.tau + problem.viscous_time[rule.cells, None]

    def shape(step: int) -> np.ndarray:
        given = g(time := step * dt)
        if lead.any():
            before, after = max(time - _SPAN * dt, 0.0), time + _SPAN * dt
            # The first difference is one-sided, so it is extrapolated to second order.
            rate = (g(after) - g(before)) / (after - before)
            given = given + lead * (rate if step else 2 * rate - (g(2 * after) - given) / (2 * after))
        load = np.zeros((len(cells), element.size))
        np.add.at(load, row, (given[:, None] @ tests)[:, 0])
        return load

    return Load(cells, shape)
