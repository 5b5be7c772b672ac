"""Whether a fractional loss is weak enough for the terms beside it."""

from jmgtlab.fem.problem import Problem
from jmgtlab.results.findings import Finding, Kind

_TELLING_SHARE = 0.03


def strong_fractional_loss(problem: Problem, frequency: float) -> Finding | None:
    """Return a finding if a fractional loss changes the nonlinear terms, which it divides by W."""
    has_term, scale = problem.case.equation is not None, problem.case.medium.k_scale
    beside = [each for each in problem.materials if each.fractional and (has_term or (scale and each.k != 0))]
    share = max((abs(1 / each.compliance(frequency, problem.tau) - 1) for each in beside), default=0.0)
    if share <= _TELLING_SHARE:
        return None
    return Finding(
        Kind.STRONG_FRACTIONAL_LOSS,
        f"The fractional loss changes c² by {100 * share:.0f} % at the wave's frequency. It is solved as a part of the "
        f"compressibility, so {'equation.term' if has_term else 'the term in k'} differs by about as much from that "
        "in the Caputo–Wismer equation. The linear wave is not affected.",
        "Lower fractional.b, or take the nonlinear effects as right only to that share.",
    )
