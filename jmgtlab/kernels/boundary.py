"""Terms that act on a few cells of a batch: the loads F, and the absorbing boundary C."""

from typing import Any, NamedTuple

import numpy as np

from jmgtlab.kernels.compiling import inlined, kernel
from jmgtlab.kernels.lanes import numbers, rows, zero


class Loads(NamedTuple):
    """One entry for each cell of each load. A batch has entries first[batch] to first[batch + 1]."""

    first: np.ndarray
    lane: np.ndarray
    load: np.ndarray
    values: np.ndarray  # (entry, node)
    scales: np.ndarray  # (load)


class Absorbing(NamedTuple):
    """One entry for each cell on the absorbing boundary."""

    first: np.ndarray
    lane: np.ndarray
    solve: np.ndarray  # S = (1 + C/2)⁻¹ as (entry, column, rows, lane)


@inlined
def add_loads(loads: Loads, batch: int, width: int, out: Any) -> None:
    for entry in range(loads.first[batch], loads.first[batch + 1]):
        scale, lane = loads.scales[loads.load[entry]], loads.lane[entry]
        for node in range(loads.values.shape[1]):
            numbers(out)[node * width + lane] += scale * loads.values[entry, node]


@inlined
def absorbs(boundary: Absorbing, batch: int) -> bool:
    return boundary.first[batch] < boundary.first[batch + 1]


@inlined
def solve_boundary(boundary: Absorbing, batch: int, field: Any, rate: Any, weight: float, scratch: Any) -> None:
    """field = S (field + weight rate) − weight rate. With a weight of 2 that is S (field − C rate)."""
    _, nodes, tiles, width = boundary.solve.shape
    values, rates = numbers(field), numbers(rate)
    for entry in range(boundary.first[batch], boundary.first[batch + 1]):
        solve, lane = rows(boundary.solve, entry), boundary.lane[entry]
        for tile in range(tiles):
            total = zero(boundary.solve)
            for node in range(nodes):
                at = node * width + lane
                total += (values[at] + weight * rates[at]) * solve[node * tiles + tile]
            scratch[tile] = total
        for node in range(nodes):
            at = node * width + lane
            values[at] = numbers(scratch)[node] - weight * rates[at]


@kernel
def solve_all(boundary: Absorbing, field: np.ndarray, scratch: np.ndarray) -> None:
    for batch in range(len(boundary.first) - 1):
        solve_boundary(boundary, batch, rows(field, batch), rows(field, batch), 0.0, rows(scratch, 0))
