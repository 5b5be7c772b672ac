"""Nitsche's load for a boundary where u = g: (G, p φ − ∂_n φ)/ρ, with G = g + (τ + b/c²) g_t."""

from collections.abc import Callable

import numpy as np

from jmgtlab.fem.emitters import emitters_of
from jmgtlab.fem.integration import FaceRule
from jmgtlab.fem.loads import Load, stated_data
from jmgtlab.fem.problem import Problem

# Of a step: half the span over which g_t is taken.
_SPAN = 1e-3


def gives_pressure(problem: Problem) -> bool:
    has_data = "g_D" in stated_data(problem)[0] and problem.space.has_released_faces
    return has_data or any(each.sets_the_pressure for each in emitters_of(problem))


def given_pressure_loads(problem: Problem, dt: float, penalty: float | str) -> list[Load]:
    """For g_D, and for each source on a pressure-release boundary."""
    space, (formulas, table) = problem.space, stated_data(problem)
    driven = [each for each in emitters_of(problem) if each.sets_the_pressure]
    given = [(each.rule, each.signal()) for each in driven if isinstance(each.rule, FaceRule)]
    if "g_D" in formulas and space.has_released_faces:
        rule = space.face_rule(space.released)
        given.append((rule, formulas["g_D"].bind(rule.points, rule.normals, table + "g_D")))
    penalties = space.penalties(penalty, problem.case.numerics.face_size)
    return [_load(problem, dt, penalties, *each) for each in given]


def _load(problem: Problem, dt: float, penalties: np.ndarray, rule: FaceRule, g: Callable[[float], np.ndarray]) -> Load:
    tested = problem.space.nitsche_tests(rule, penalties)
    cells, row = np.unique(rule.cells, return_inverse=True)
    lead = problem.tau + np.array(problem.viscous_times)[problem.space.regions_at(rule.cells, rule.points)]

    def shape(step: int) -> np.ndarray:
        given = g(time := step * dt)
        if lead.any():
            before, after = max(time - _SPAN * dt, 0.0), time + _SPAN * dt
            # The first difference is one-sided, so it is extrapolated to second order.
            rate = (g(after) - g(before)) / (after - before)
            given = given + lead * (rate if step else 2 * rate - (g(2 * after) - given) / (2 * after))
        load = np.zeros((len(cells), problem.space.element.size))
        np.add.at(load, row, tested(given))
        return load

    return Load(cells, shape)
