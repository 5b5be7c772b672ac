"""Finding how stiff each cell is, and the local steps that finish a run soonest. See `local_steps`."""

import math
from typing import NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.fem.problem import Problem
from jmgtlab.stepping.explicit import stability
from jmgtlab.stepping.explicit.choice import operators_of
from jmgtlab.stepping.explicit.local_steps import PLAIN_REACH, PLAIN_TOP, LocalSteps, beside, natural_top, reach_of

_MOST_ROOTS = 4
# Cells are taken as this many times as stiff as they were found to be. Each is tried if the one before is unstable.
_SAFETIES = (1.15, 1.45, 1.9)
# A root's two turns cost this share of a plain step. They take whole batches, whose share is about this power of the cells'.
_ROOT_COST, _BATCHED = 0.7, 0.65
# A smaller gain does not repay the check of stability.
_LEAST_GAIN = 1.25
# Of the eigenvalue that `stability` holds under 1.
_AIM = 0.955
# The shock viscosity that a plain step can bear, in its own steps.
_SHOCK_ROOM = 0.16
_POWER_TURNS, _SETTLED_TURNS = 12, 3


class _Option(NamedTuple):
    steps: int
    roots: int
    top: float


def local_steps_for(
    problem: Problem, penalty: float | str, allowance: float, plain: int, fewest: int, insists: bool
) -> LocalSteps | None:
    """For a run that would take `plain` steps, and may take as few as `fewest`.

    None unless they pay. If the case insists on them, they are the longest that are stable.
    """

    def search() -> LocalSteps | None:
        options = _options(problem, penalty, allowance, plain, fewest)
        for safety in _SAFETIES if options else ():
            stiffness = safety * _stiffness(problem, penalty)
            costs = [each.steps if insists else _cost(problem, stiffness, each) for each in options]
            if not insists and _LEAST_GAIN * min(costs) > plain:
                break
            local = _weighted(problem, stiffness, options[int(np.argmin(costs))])
            if stability.bears(problem, penalty, allowance, local):
                return local
        return None

    numerics = problem.case.numerics
    operator = penalty, numerics.face_size, derived.precision(problem.case), problem.viscous_times
    key = *operator, problem.captures_shocks, numerics.end, allowance, plain, fewest, insists
    return problem.space.kept("local steps", key, search)


def _options(problem: Problem, penalty: float | str, allowance: float, plain: int, fewest: int) -> list[_Option]:
    """Those whose polynomials reach the stiffest mode, by rising number of roots."""
    t_end, limit = problem.case.numerics.end, stability.undamped_limit(problem, penalty)
    counts = sorted({math.ceil(count) for count in np.geomspace(fewest, plain, 40)[1:-1]} | {fewest})
    options = [
        _Option(steps, roots, min(natural_top(roots), _highest_top(problem, allowance, steps, plain)))
        for roots in range(1, _MOST_ROOTS + 1)
        for steps in counts
    ]
    return [
        each
        for each in options
        if each.top >= PLAIN_TOP and PLAIN_REACH * (t_end / each.steps / limit) ** 2 <= reach_of(each.roots, each.top)
    ]


def _highest_top(problem: Problem, allowance: float, steps: int, plain: int) -> float:
    """What leaves room for k u, for b, and for as much shock viscosity as plain steps do: see `capturing`."""
    load = 0.25 + max(problem.viscous_times) * steps / problem.case.numerics.end
    highest = _AIM * (1 - allowance) / load
    if not problem.captures_shocks:
        return highest
    return min(highest, 0.99 / (load + _SHOCK_ROOM * steps / plain / 2))


def _cost(problem: Problem, stiffness: np.ndarray, option: _Option) -> float:
    """In plain steps."""
    dt, domain = problem.case.numerics.end / option.steps, problem.domain
    share = problem.ranks.sum(np.count_nonzero(stiffness[: domain.owned] * dt**2 > PLAIN_REACH)) / domain.total
    return float(option.steps * (1 + _ROOT_COST * option.roots * share**_BATCHED))


def _weighted(problem: Problem, stiffness: np.ndarray, option: _Option) -> LocalSteps:
    dt = problem.case.numerics.end / option.steps
    lightened = 1 - np.minimum(PLAIN_REACH / (stiffness * dt**2), 1)
    shares = np.minimum(lightened / (1 - PLAIN_REACH / reach_of(option.roots, option.top)), 1)
    return LocalSteps(dt, option.roots, option.top, shares)


def _stiffness(problem: Problem, penalty: float | str) -> np.ndarray:
    """For each cell, ghosts included: about the largest eigenvalue of A in it or beside it.

    This is the power method, with every cell scaled back to one size at each turn.
    """

    def measure() -> np.ndarray:
        operators, unit = operators_of(problem, penalty), stability.undamped_limit(problem, penalty)
        field, growths = stability.noise(operators), []
        for _ in range(_POWER_TURNS):
            growths.append(np.sqrt(np.einsum("bnl,bnl->bl", field, field)))
            field /= np.where(growths[-1] > 0, growths[-1], 1)[:, None]
            operators.A(unit, field, field)
        own = operators.batches.unpack(np.max(growths[-_SETTLED_TURNS:], axis=0)) / unit**2
        return with_ghosts(beside(operators, with_ghosts(own)))

    def with_ghosts(values: np.ndarray) -> np.ndarray:
        return problem.domain.with_ghosts(values[:, None])[:, 0]

    key = penalty, problem.case.numerics.face_size, derived.precision(problem.case)
    return problem.space.kept("cell stiffness", key, measure)
