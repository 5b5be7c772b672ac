"""Whether the mesh and the step can follow all that drives the wave, and not just its main frequency."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from jmgtlab.case.maps.sampled import Sampled
from jmgtlab.case.sources import drive
from jmgtlab.fem.integration import CellRule
from jmgtlab.fem.problem import Problem
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.solver.drive_signals import drive_signals
from jmgtlab.solver.guards import resolution
from jmgtlab.solver.schemes import Plan
from jmgtlab.solver.step_error import drive_spectra, step_error
from jmgtlab.syntax.formula import as_formula

# The share of a signal or a field that may be lost: at its worst moment or place, and in the mean square.
_WORST, _MEAN = 0.2, 0.06
_SHARP = "has a jump, a sharp edge or detail finer than"


def sharp_drive(problem: Problem, plan: Plan) -> Finding | None:
    """Return a finding for the first field or signal that is too sharp for the mesh or the step, if any."""
    if problem.is_manufactured:
        return None
    for key, shares in chain(_shapes(problem), _sampled_shapes(problem)):
        if _too_much(shares):
            return Finding(
                Kind.SHARP_DRIVE,
                f"{key} {_SHARP} the mesh can hold: its interpolant is off by up to {min(shares[0], 1):.0%}, and "
                "ripples will follow.",
                "Smooth it over a few cells, or use a finer mesh.",
            )
    for key, signals, before in drive_signals(problem):
        if _too_much(shares := _lost_in_time(problem, plan, signals, before)):
            return Finding(
                Kind.SHARP_DRIVE,
                f"{key} {_SHARP} the mesh and the step can follow: the wave will be off by about "
                f"{min(max(shares), 1):.0%} there.",
                "Let it rise smoothly (ramp_cycles), or use a finer mesh.",
            )
    for spectrum in drive_spectra(problem):
        if (error := step_error(problem, plan.scheme, plan.dt, spectrum).pressure) > resolution.WARN_ABOVE:
            return Finding(
                Kind.LONG_STEP,
                f"{spectrum.key} has a part that is too quick for the step: its wave will be off by about "
                f"{min(error, 1):.0%} there.",
                "Use a smaller step, or leave the step to the lab.",
            )
    return None


def _too_much(shares: tuple[float, float]) -> bool:
    return shares[0] > _WORST or shares[1] > _MEAN


def _lost_in_time(problem: Problem, plan: Plan, signals: np.ndarray, before: np.ndarray | float) -> tuple[float, float]:
    """Return the share of `signals` (place, time) that is lost: at the worst moment, and in the mean square."""
    count, t_end = signals.shape[1], problem.case.numerics.end
    # A mirror image follows, since the run's end is no edge.
    spectra = np.fft.rfft(np.hstack([signals, signals[:, ::-1], np.broadcast_to(before, signals.shape)]))
    omega = 2 * np.pi * np.fft.rfftfreq(3 * count, t_end / count)
    spectra /= np.hypot(1, omega * problem.tau)
    phase = omega * min(t_end, problem.crossing_time)
    # A mesh's phase error of 0.15 rad at the far end goes with 5 % of error overall.
    error = resolution.phase_error(
        problem.case.numerics.degree, problem.domain.cell.effective_size * omega * problem.longest_crossing, phase
    )
    error = (error + resolution.step_phase_error(plan.scheme, omega * plan.dt, phase)) / 3
    kept, lost = (
        np.fft.irfft(spectra * weight, 3 * count)[:, : int(0.9 * count)] for weight in (1, np.minimum(error, 1))
    )
    if not kept.any():
        return 0.0, 0.0
    return float(np.abs(lost).max() / np.abs(kept).max()), float(np.linalg.norm(lost) / np.linalg.norm(kept))


def _shapes(problem: Problem) -> Iterator[tuple[str, tuple[float, float]]]:
    """Yield the key of each field that a formula gives, and how far it lies from its interpolant between nodes.

    The two relative misfits are that at the worst place and that in the mean square.
    """
    case, space, ranks = problem.case, problem.space, problem.ranks
    formulas = {f"initial.{key}": value for key, value in case.initial} | {"forcing.f": case.forcing.f}
    rule = None
    for key, text in formulas.items():
        if isinstance(text, str) and (formula := as_formula(text)).names & {"x", "y", "z"}:
            # On a line an edge cuts one cell only, and could slip between a few points.
            degree = (8 if space.nodes.shape[-1] == 1 else 2) * space.element.degree + 1
            rule = rule or CellRule(problem.domain, space.element, degree)
            between, at_nodes = formula.unchecked(rule.points), formula.unchecked(space.nodes)
            sums = np.zeros((2, 2))
            for time in (
                drive.sample_times(case.numerics.end, 7) if key == "forcing.f" and "t" in formula.names else [0.0]
            ):
                exact = np.nan_to_num(between(time), posinf=0, neginf=0)
                misfit = rule.values(np.nan_to_num(at_nodes(time), posinf=0, neginf=0)) - exact
                for row, values in zip(sums, (misfit, exact), strict=True):
                    row[:] = max(row[0], np.abs(values).max(initial=0)), row[1] + np.vdot(values**2, rule.weights)
            (worst, largest), (squared, whole) = ranks.max(sums[:, 0]), ranks.sum(sums[:, 1])
            # A forcing is integrated, not interpolated, and the wave smooths it: only a gross misfit matters.
            weight = {"forcing.f": 1 / 3, "initial.u_tt": _share_of_u_tt(problem)}.get(key, 1.0)
            if largest > 0:
                yield key, (weight * worst / largest, weight * float(np.sqrt(squared / whole)))


def _sampled_shapes(problem: Problem) -> Iterator[tuple[str, tuple[float, float]]]:
    """Yield the same as `_shapes` does, for the initial fields that samples give."""
    element, ranks, rule = problem.space.element, problem.ranks, None
    for (name, samples), field in zip(problem.case.initial, problem.initial_data, strict=True):
        if isinstance(samples, Sampled):
            degree = (8 if element.dimension == 1 else 2) * element.degree + 3
            rule = rule or CellRule(problem.domain, element, degree)
            exact = np.nan_to_num(samples.at(rule.points))
            both = rule.values(field) - exact, exact
            worst, largest = ranks.max([np.abs(each).max(initial=0) for each in both])
            squared, whole = ranks.sum([np.vdot(each**2, rule.weights) for each in both])
            weight = _share_of_u_tt(problem) if name == "u_tt" else 1.0
            if largest > 0:
                yield f"initial.{name}", (weight * worst / largest, weight * float(np.sqrt(squared / whole)))


def _share_of_u_tt(problem: Problem) -> float:
    """Return the initial u_tt's share in the wave. It enters as τ u_tt beside u_t, and u as at least c u/L."""
    u, u_t, u_tt = problem.ranks.max([np.abs(each).max(initial=0) for each in problem.initial_data])
    return float(problem.tau * u_tt / (problem.tau * u_tt + u_t + np.pi * u / problem.crossing_time or 1.0))
