"""The relaxations τ_j ∂_t s_j + s_j = z, by the trapezoid rule: s⁺ = s + β (z + z⁺ − 2s), with β = 1/(1 + 2τ_j)."""

from typing import Any, NamedTuple

import numpy as np

from jmgtlab.kernels.compiling import inlined
from jmgtlab.kernels.lanes import rows, zero


class Relaxations(NamedTuple):
    terms: np.ndarray  # (batch): the most that any of its cells has
    strength: np.ndarray  # (batch, term): η
    share: np.ndarray  # (batch, term): β
    s: np.ndarray  # (batch, term, node)


@inlined
def recall(medium: Relaxations, batch: int, nodes: int, z: Any, memory: Any) -> Any:
    """Take Σ η s out of `z`. Then z⁺ + Σ η s⁺ = L z⁺ + `memory`, and L is returned."""
    strength, share, s = rows(medium.strength, batch), rows(medium.share, batch), rows(medium.s, batch)
    slope = zero(medium.s) + 1.0
    for term in range(medium.terms[batch]):
        slope += strength[term] * share[term]
    for node in range(nodes):
        held = lost = zero(medium.s)
        for term in range(medium.terms[batch]):
            part = strength[term] * s[term * nodes + node]
            held += part
            lost += share[term] * part
        z[node] -= held
        memory[node] = held - 2.0 * lost + (slope - 1.0) * z[node]
    return slope


@inlined
def relax(medium: Relaxations, batch: int, nodes: int, z: Any, z_next: Any, changes: Any) -> None:
    """`changes` receives s⁺ − s, term by term."""
    share, s = rows(medium.share, batch), rows(medium.s, batch)
    for term in range(medium.terms[batch]):
        beta = share[term]
        for node in range(nodes):
            at = term * nodes + node
            changes[at] = beta * (z[node] + z_next[node] - 2.0 * s[at])
            s[at] += changes[at]
