"""Finding how stiff each cell is, and the local steps that finish a run soonest. See `local_steps`.

The rules here only propose. `stability.bears` decides, from the operator itself.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.fem.problem import Problem
from jmgtlab.stepping.explicit import stability
from jmgtlab.stepping.explicit.choice import operators_of
from jmgtlab.stepping.explicit.local_steps import PLAIN_REACH, PLAIN_TOP, LocalSteps, beside, natural_top, reach_of

_MOST_ROOTS, _STEP_COUNTS = 4, 60
# Cells are taken as this many times as stiff as they were found to be. Each is tried if the one before is unstable.
_SAFETIES = (1.15, 1.3, 1.5, 1.9)
# Of the reach. Beyond it S keeps the middle factor from vanishing, so an absorbing cell must stay short of it.
_ABSORBING_REACH = 0.85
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
_POWER_TURNS, _SETTLED_TURNS = 12, 3


class Wish(NamedTuple):
    penalty: float | str
    allowance: float
    # The steps that the run would take without local ones, and those that its accuracy needs.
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
    absorbing = operators_of(problem, wish.penalty).absorbing_cells
    for safety in _SAFETIES:
        stiffness = safety * _stiffness(problem, wish.penalty)
        at_boundary = problem.ranks.max(stiffness[absorbing].max(initial=0)) / _ABSORBING_REACH
        costs = {
            each: _cost(problem, wish, stiffness, each) for each in options if at_boundary * each.dt**2 <= each.reach
        }
        best = min((each for each in costs if costs[each] < math.inf), key=costs.__getitem__, default=None)
        if best is None or (_LEAST_GAIN * costs[best] > wish.plain and not wish.insists):
            break
        local = LocalSteps(best.dt, best.roots, best.top, _shares(stiffness, best), costs[best] / best.steps)
        if stability.bears(problem, wish.penalty, wish.allowance, local):
            return local
    return None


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
