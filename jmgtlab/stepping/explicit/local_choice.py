"""Finding the local steps that finish a run soonest. See `local_steps`.

The rules here only propose. `stability.step_excess` decides, from the operator itself.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.fem.problem import Problem
from jmgtlab.stepping.explicit import cell_stiffness, stability
from jmgtlab.stepping.explicit.choice import operators_of
from jmgtlab.stepping.explicit.local_steps import PLAIN_REACH, PLAIN_TOP, LocalSteps, Turns, natural_top, reach_of
from jmgtlab.stepping.explicit.operators import Operators

_MOST_ROOTS, _STEP_COUNTS = 4, 60
# Cells are taken as this many times as stiff as they were found to be.
_SAFETY = 1.12
_MENDS, _MEND_MARGIN, _MENDED_ABOVE = 2, 1.03, 0.96 * PLAIN_REACH
# An absorbing cell bears a shorter step than its stiffness says: this factor, and so much more for each unit of −k u.
_ABSORBING, _ABSORBING_SOFTENED = 1.15, 6.0
# Of the reach. Beyond it S keeps the middle factor from vanishing, so an absorbing cell must stay short of it.
_ABSORBING_REACH = 0.75
# A root's two turns cost this share of a plain step. They take whole batches, whose share is this power of the cells'.
_ROOT_COST, _BATCHED = 0.7, 0.7
# A smaller gain does not repay the check of stability.
_LEAST_GAIN = 1.2
# Of the eigenvalue that `stability` holds under 1.
_AIM = 0.955
# The shock viscosity that a plain step can bear, in its own steps.
_SHOCK_ROOM = 0.16
# A nonlinear wave's front lasts about h/(q c), and its peak is seen only at steps.
_STEPS_IN_A_FRONT = 2.0
# In radians: what a top below the natural one may cost the wave.
_MOST_LAG = 0.016


class Wish(NamedTuple):
    penalty: float | str
    allowance: float
    # The fewest steps that could be stable without local ones, and those that its accuracy needs.
    plain: int
    accurate: int
    # What the wave turns through in the whole run, and along its path. 0 if its frequency is unknown.
    run_phase: float
    path_phase: float
    # Whether they are wanted even where they do not pay.
    insists: bool


class _Option(NamedTuple):
    steps: int
    roots: int
    top: float
    dt: float

    @property
    def reach(self) -> float:
        return reach_of(self.roots, self.top)


def local_steps_for(problem: Problem, wish: Wish) -> LocalSteps | None:
    """None unless they are stable and pay."""
    numerics = problem.case.numerics
    operator = numerics.face_size, derived.precision(problem.case), problem.viscous_times
    key = *operator, problem.is_linear, problem.captures_shocks, numerics.end, wish
    return problem.space.kept("local steps", key, lambda: _search(problem, wish))


def _search(problem: Problem, wish: Wish) -> LocalSteps | None:
    options = list(_options(problem, wish))
    if not options:
        return None
    operators, measured = operators_of(problem, wish.penalty), cell_stiffness.of_cells(problem, wish.penalty)
    at_boundary = problem.ranks.max(measured[operators.absorbing_cells].max(initial=0))
    factors = np.ones(problem.domain.owned)
    factors[operators.absorbing_cells] = _ABSORBING + _ABSORBING_SOFTENED * wish.allowance
    stiffness = _SAFETY * measured * cell_stiffness.spread(operators, factors)
    reaching = [each for each in options if at_boundary * each.dt**2 <= _ABSORBING_REACH * each.reach]
    costs = {each: cost for each in reaching if (cost := _cost(problem, wish, stiffness, each)) < math.inf}
    most = math.inf if wish.insists else wish.plain / _LEAST_GAIN
    if not costs or min(costs.values()) > most:
        return None
    best = min(costs, key=costs.__getitem__)
    steps, local = best.steps, _mended(operators, stiffness, best, costs[best] / best.steps)
    while steps < wish.plain and steps * local.cost <= most:
        if (excess := stability.step_excess(problem, wish.penalty, wish.allowance, local)) <= 1:
            return local
        steps = math.ceil(_MEND_MARGIN * excess * steps)
        local = local._replace(dt=problem.case.numerics.end / steps)
    return None


def _mended(operators: Operators, stiffness: np.ndarray, option: _Option, cost: float) -> LocalSteps:
    """A cell feels its neighbours' weights too, so G is measured, and lightened further where it is still too stiff."""
    for _ in range(_MENDS):
        local = LocalSteps(option.dt, option.roots, option.top, _shares(stiffness, option), cost)
        excess = cell_stiffness.of_operator(operators, Turns(operators, option.dt, local).G) / _MENDED_ABOVE
        stiffness = stiffness * np.where(excess > 1, _MEND_MARGIN * excess**2, 1)
        if operators.space.domain.ranks.max(excess.max(initial=0)) <= _SAFETY:
            break
    return local._replace(shares=_shares(stiffness, option))


def _options(problem: Problem, wish: Wish) -> Iterator[_Option]:
    """Those that keep the least rate, and whose polynomials reach the stiffest mode."""
    t_end, limit = problem.case.numerics.end, stability.undamped_limit(problem, wish.penalty)
    fewest = max(wish.accurate, math.ceil(t_end * _least_rate(problem, wish)))
    if fewest * (1 if wish.insists else _LEAST_GAIN) >= wish.plain:
        return
    for steps in sorted({math.ceil(count - 1e-6) for count in np.geomspace(fewest, wish.plain, _STEP_COUNTS)[:-1]}):
        for roots in range(1, _MOST_ROOTS + 1):
            top = min(natural_top(roots), _highest_top(problem, wish, steps))
            option = _Option(steps, roots, top, t_end / steps)
            if top >= PLAIN_TOP and PLAIN_REACH * (option.dt / limit) ** 2 <= option.reach:
                yield option


def _least_rate(problem: Problem, wish: Wish) -> float:
    """Steps a second, for what takes no turns: fronts, the layer's damping, and the lagging part of an outflow."""
    space, operators = problem.space, operators_of(problem, wish.penalty)
    lagging = stability.lagged_share(operators, wish.allowance) / _AIM - 1
    rates = [(lagging * operators.absorption_bounds() / 2).max(initial=0)]
    if not problem.is_linear:
        rates.append(_STEPS_IN_A_FRONT * space.element.degree * (space.c / problem.domain.diameter).max(initial=0))
    if space.layer_damping is not None:
        rates.append(2 * space.layer_damping.values.max(initial=0))
    return float(problem.ranks.max(max(rates)))


def _highest_top(problem: Problem, wish: Wish, steps: int) -> float:
    """What leaves room for k u, for b, and for as much shock viscosity as plain steps do: see `capturing`."""
    load = 0.25 + max(problem.viscous_times) * steps / problem.case.numerics.end
    highest = _AIM * (1 - wish.allowance) / load
    if not problem.captures_shocks:
        return highest
    return min(highest, 0.99 / (load + _SHOCK_ROOM * steps / wish.plain / 2))


def _cost(problem: Problem, wish: Wish, stiffness: np.ndarray, option: _Option) -> float:
    """In plain steps. Infinite if the wave would lag too much."""
    domain, shares = problem.domain, _shares(stiffness[: problem.domain.owned], option)
    share, mean_share = problem.ranks.sum(np.array([np.count_nonzero(shares), shares.sum()])) / domain.total
    lag = (natural_top(option.roots) / option.top - 1) * (wish.run_phase / option.steps) ** 2 / 24 * wish.path_phase
    if lag * mean_share ** (1 / domain.dimension) > _MOST_LAG:
        return math.inf
    return float(option.steps * (1 + _ROOT_COST * option.roots * share**_BATCHED))


def _shares(stiffness: np.ndarray, option: _Option) -> np.ndarray:
    """θ."""
    lightened = 1 - np.minimum(PLAIN_REACH / (stiffness * option.dt**2), 1)
    return np.minimum(lightened / (1 - PLAIN_REACH / option.reach), 1)
