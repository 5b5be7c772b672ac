"""Newmark's scheme, which is the paper's. It is implicit, and of second order."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from jmgtlab.case import schemes
from jmgtlab.case.extensions import extensions_of, has_curved_cells
from jmgtlab.case.schemes import Extension
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.solver.schemes.scheme import Plan, Scheme
from jmgtlab.syntax.units import pretty

if TYPE_CHECKING:
    from jmgtlab.case.model import Case
    from jmgtlab.fem.problem import Problem
    from jmgtlab.solver.expected_wave import Wave
    from jmgtlab.solver.size import Size
    from jmgtlab.stepping.stepper import Stepper

# This share of the amplitude matches the error at which a phase is warned of.
_MOST_NUMERICAL_DAMPING = 0.05
# Newton's method takes a few solves a step, and assembles the term for each.
_COST_OF_A_TERM = 4


def _factor_entries(size: Size) -> float:
    """Return the number of entries in the Cholesky factor, under nested dissection."""
    blocks = {1: 2, 2: 1.15 * math.log2(size.cells + 2), 3: 3 * size.cells ** (1 / 3)}[size.dimension]
    return size.cells * size.nodes**2 * blocks


def _is_implicit(case: Case) -> bool:
    """Return whether the nonlinearity is taken from the new step. By name, the scheme is the paper's, which lags it."""
    is_papers = case.numerics.scheme != "auto" and case.equation is None
    return (case.numerics.nonlinearity or ("lagged" if is_papers else "implicit")) == "implicit"


def _needs_newton(case: Case) -> bool:
    return bool({Extension.TERM, Extension.METHOD, Extension.MAP_ON_A_MESH}.intersection(extensions_of(case)))


class NewmarkScheme(Scheme):
    options, order, error_divisor = schemes.NEWMARK, 2, 12
    is_conditionally_stable = False
    memory_mend = f'scheme = "{schemes.EXPLICIT.name}" needs less'

    def plan(self, problem: Problem, wave: Wave | None, stated: int | None, softening: float) -> Plan:
        from jmgtlab.solver import step_counts
        from jmgtlab.stepping.newmark_stability import stable_steps

        numerics, implicit = problem.case.numerics, _is_implicit(problem.case)
        penalty = "paper" if numerics.penalty is None else numerics.penalty
        if (steps := stated) is None:
            # The paper's scheme keeps its steps.
            steps = step_counts.accurate_steps(problem, wave, self, softening if implicit else 0.0)
            steps = stable_steps(problem, penalty, steps) or steps
        return Plan(self, steps, numerics.end / steps, penalty, implicit)

    def stepper(self, problem: Problem, plan: Plan, wave: Wave | None) -> Stepper:
        from jmgtlab.stepping.newmark import Newmark
        from jmgtlab.stepping.newmark_newton import NewtonNewmark

        kind = NewtonNewmark if _needs_newton(problem.case) else Newmark
        return kind(problem, plan.dt, plan.penalty, plan.implicit)

    def step_seconds(self, case: Case, size: Size) -> float:
        one_solve = 4e-4 + 1.2e-7 * size.unknowns + 4e-9 * _factor_entries(size)
        return one_solve * (1 if case.equation is None else _COST_OF_A_TERM)

    def own_bytes(self, case: Case, size: Size) -> float:
        block_row = size.nodes * (size.dimension + 2)
        # Newton's method has both triangles of its factor, and makes a new one beside the old.
        factors = 12 * _factor_entries(size) * (4 if _needs_newton(case) else 1)
        return (8 * 40 * size.dimension + 60 * block_row) * size.unknowns + factors

    def findings(self, problem: Problem, plan: Plan, wave: Wave | None) -> Iterator[Finding]:
        from jmgtlab.solver.expected_wave import whole_phase
        from jmgtlab.stepping.newmark_stability import stable_steps

        gamma = problem.case.numerics.newmark_gamma
        # With γ ≠ ½ the scheme is of first order, and changes a wave's amplitude.
        nepers = abs(gamma - 0.5) * math.pi * wave.frequency * plan.dt * whole_phase(problem, wave) if wave else 0.0
        if (change := -math.expm1(-min(nepers, 50))) > _MOST_NUMERICAL_DAMPING:
            yield Finding(
                Kind.LONG_STEP,
                f"With newmark_gamma = {gamma:g} the scheme itself changes the wave's amplitude, by about "
                f"{change:.0%}.",
                "Take γ nearer to ½, or a smaller step.",
            )
        if (steps := stable_steps(problem, plan.penalty, plan.steps)) != plan.steps:
            yield Finding(
                Kind.UNSTABLE,
                f"With these parameters Newmark's scheme is unstable at a step of {pretty(plan.dt, 's')}, so errors "
                "grow.",
                f"Take {f'about {steps:,} steps, or ' if steps else ''}newmark_gamma and newmark_eta of ½ or more, "
                "with newmark_beta and newmark_delta at least half of them.",
            )

    def limiting_order(self, case: Case, is_nonlinear: bool) -> float:
        return 1.5 if is_nonlinear and not _is_implicit(case) else 2.0

    def as_chosen(self, case: Case) -> dict[str, object]:
        nonlinearity = "implicit" if _is_implicit(case) else case.numerics.nonlinearity
        # Naming this scheme would curve a mesh file's cells, which were straight while the choice was open.
        stays_straight = getattr(case.geometry, "curved", False) is None and not has_curved_cells(case)
        return {"scheme": self.name, "nonlinearity": nonlinearity} | ({"curved": False} if stays_straight else {})
