"""The explicit scheme's largest stable step, computed from the operator.

Write A, B, C for the operators after M⁻¹, and S = (1 + Δt C/2)⁻¹. All damping is positive, so a root
can leave the unit circle only at −1. It stays inside while Δt² A < 12 and the largest eigenvalue of

    Q K,    Q = S − Δt²/12 S A S,    K = (1 + 2s) Δt C/2 + (1 + s) (Δt² A/4 + Δt B)

is under 1. Here s = κ/(1 − κ) allows for k u down to −κ, where sound is faster. τ > 0 only weakens
the B term, so the limit for τ = 0 serves every τ.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from jmgtlab.fem.problem import Problem
from jmgtlab.stepping.explicit.operators import Operators

type _Map = Callable[[np.ndarray, np.ndarray], object]


def stable_step(problem: Problem, penalty: float | str, allowance: float) -> float:
    """The largest Δt that is stable while k u > −`allowance`."""
    key = (penalty, problem.case.numerics.face_size, problem.viscous_times, allowance)
    return problem.space.kept("stable step", key, lambda: _search(Operators(problem, penalty), allowance))


def _search(operators: Operators, allowance: float) -> float:
    speedup = allowance / (1 - allowance)
    # Lanczos approaches from below.
    stiffest = 1.02 * operators.space.kept("λ", operators.key, lambda: _largest_eigenvalue(operators, operators.A))
    unstable = np.sqrt(12 / stiffest)
    if _is_stable(operators, unstable, speedup):
        return float(unstable)

    if operators.uniform_viscous_time is None:
        most_viscous = 1.02 * _largest_eigenvalue(operators, operators.B)
    else:
        most_viscous = stiffest * operators.uniform_viscous_time
    absorbing = operators.space.domain.ranks.max(np.trace(operators.absorption, axis1=1, axis2=2).max(initial=0))
    # Q⁻¹ is at least S⁻¹ + Δt² A/12, which gives a step that is surely stable.
    a, b = stiffest * ((1 + speedup) / 4 - 1 / 12), (1 + speedup) * most_viscous + speedup * absorbing
    stable = 2 / (b + np.sqrt(b**2 + 4 * a))
    while unstable > 1.06 * stable:
        # A small loss often only just rules out the top, so the trial leans towards it.
        trial = stable**0.4 * unstable**0.6
        stable, unstable = (trial, unstable) if _is_stable(operators, trial, speedup) else (stable, trial)
    return float(stable)


def _is_stable(operators: Operators, dt: float, speedup: float) -> bool:
    solve_boundary, work = operators.boundary_solver(dt), operators.batches.zeros()
    index = operators.absorbing_index

    def Q(x: np.ndarray, out: np.ndarray) -> None:
        out[:] = x
        solve_boundary(out)
        solve_boundary(operators.A(out, work))
        operators.combine(1.0, out, -(dt**2) / 12, work, out)

    def K(x: np.ndarray, out: np.ndarray) -> None:
        elastic, viscous = (1 + speedup) * dt**2 / 4, (1 + speedup) * dt
        operators.A(x, out)
        if operators.uniform_viscous_time is None:
            operators.combine(elastic, out, viscous, operators.B(x, work), out)
        else:
            operators.combine(elastic, out, viscous * operators.uniform_viscous_time, out, out)
        absorbed = (operators.absorption @ x.take(index)[..., None])[..., 0]
        out.put(index, out.take(index) + (1 + 2 * speedup) * dt / 2 * absorbed)

    return _largest_eigenvalue(operators, Q, K, iterations=20, enough=0.98) < 0.98


def _largest_eigenvalue(
    operators: Operators,
    Q: _Map,
    K: _Map = lambda x, out: np.copyto(out, x),
    iterations: int = 30,
    enough: float = np.inf,
) -> float:
    """Of Q K, by Lanczos in the inner product x M K y. SciPy's solvers cannot span MPI ranks."""
    batches, space = operators.batches, operators.space
    # The same start on any number of ranks gives the same step, and so the same result.
    unknown = space.domain.cell_ids[: space.domain.owned, None] * batches.nodes + np.arange(batches.nodes)
    noise = (unknown.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) ** 2 % np.uint64(1000003)
    x = batches.pack((noise / 1000003 - 0.5) / np.sqrt(space.mass_terms[0].sum(axis=1, keepdims=True)))
    before, Kx, image, work = (batches.zeros() for _ in range(4))
    diagonal: list[float] = []
    norms: list[float] = []
    largest = 0.0
    for _ in range(iterations):
        K(x, Kx)
        norm = np.sqrt(max(operators.inner(x, Kx, work), 0.0))
        if norm <= 1e-7 * largest:
            break
        operators.combine(1 / norm, x, 0.0, x, x)
        operators.combine(1 / norm, Kx, 0.0, Kx, Kx)
        Q(Kx, image)
        operators.combine(1.0, image, -norm, before, before)
        diagonal.append(operators.inner(before, Kx, work))
        norms.append(norm)
        x, before = operators.combine(1.0, before, -diagonal[-1], x, before), x
        largest = float(eigvalsh_tridiagonal(np.array(diagonal), np.array(norms[1:]))[-1])
        if largest >= enough:
            break
    return largest
