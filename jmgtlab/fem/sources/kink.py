"""What a receiver misses where it lies on a transducer that is sending.

A transducer is a sheet of sources, across which the pressure's slope jumps. A cell's polynomial rounds that kink off,
and so falls short on the sheet by the jump times a length of about a sixth of the nodes' spacing. The wave that
leaves is not affected. That length is measured on a line of cells, where the true field is known, and is added back.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array

from jmgtlab.cells.box import gauss_line
from jmgtlab.fem.box_space import BoxSpace
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.receivers import receiver_rule
from jmgtlab.fem.sources.emitters import Emitter, emitters_of
from jmgtlab.fem.sources.source_faces import PointRule

# A point lies on a sheet if it is within this share of the nodes' spacing from it.
_ON_THE_SHEET = 0.02
# The line has so many cells on each side of the one with the sheet.
_NEIGHBOURS = 2
# A cell's phase is rounded to a multiple of this, in radians, and a penalty to so many decimals.
_PHASE_STEP, _DECIMALS = 0.1, 2


class Kink(NamedTuple):
    """This rank's share of what each row misses of one source, as a function of time.

    What is missed is u + τ u_t. For a source that states a pressure, `at` gives the integral of that in time.
    """

    at: Callable[[float], np.ndarray]
    is_integral: bool
    source: int
    # The same as `at`, as (row, element of the source).
    by_element: Callable[[float], np.ndarray]


def kinks(problem: Problem, margins: Callable[[], np.ndarray | float]) -> list[Kink]:
    """Return a kink for each transducer on which a receiver lies. All ranks call this.

    `margins` gives the grid's penalties over the least that is coercive: one for all faces, or each (cell, face).
    """
    sheets = [each for each in emitters_of(problem) if each.source.transducer and not each.source.transducer.samples]
    return [kink for each in sheets if (kink := _kink(problem, each, margins()))]


def _kink(problem: Problem, emitter: Emitter, margins: np.ndarray | float) -> Kink | None:
    from scipy.spatial import KDTree

    rule, sheet, ranks = receiver_rule(problem), emitter.rule, problem.ranks
    dimension, own = problem.domain.dimension, np.flatnonzero(emitter.rule.weights)
    parts = ranks.comm.allgather(np.concatenate([sheet.points, sheet.normals], axis=2).reshape(-1, 2 * dimension)[own])
    points, normals = np.hsplit(np.concatenate(parts), 2)
    # Each of the receivers' points takes the signal of the sheet's nearest point.
    spacing = problem.domain.h_max / (problem.space.element.degree + 1)
    tree = KDTree(points)
    gaps, nearest = tree.query(rule.points)
    reach = 0.0 if dimension == 1 else tree.query(points[nearest], [2 * dimension - 1])[0][:, 0]
    heights = np.abs(np.vecdot(rule.points - points[nearest], normals[nearest]))
    is_on_it = (heights <= _ON_THE_SHEET * spacing) & (gaps <= reach + _ON_THE_SHEET * spacing)
    if not is_on_it.any():
        return None
    nearest -= sum(len(part) for part in parts[: ranks.rank])
    mine = np.flatnonzero(is_on_it & (nearest >= 0) & (nearest < len(own)))
    columns, is_pressure = own[nearest[mine]], emitter.source.normal_gradient is None
    speeds = problem.space.speed_and_density(sheet.cells, sheet.points)[0]
    speeds = np.broadcast_to(speeds, sheet.weights.shape).flat[columns]
    wavenumbers = 2 * np.pi * (emitter.source.main_frequency or 0.0) / speeds
    by_face = np.broadcast_to(margins, problem.domain.interior.shape)[sheet.cells[columns // sheet.weights.shape[1]]]
    lengths = _lengths(problem, rule.points[mine], sheet.normals.reshape(-1, dimension)[columns], wavenumbers, by_face)
    # The sheet sends its plane wave both ways, so the slope jumps by twice that wave's.
    missed = csr_array((2 * lengths / speeds**is_pressure, (mine, columns)), (len(rule.points), sheet.weights.size))
    by_row, signal = rule.weights @ missed, emitter.signal()

    def by_element(time: float) -> np.ndarray:
        elements = np.repeat(cast(PointRule, sheet).elements, sheet.weights.shape[1])
        shape = len(elements), emitter.source.element_count or 1
        return (by_row @ csr_array((signal(time).ravel(), (np.arange(len(elements)), elements)), shape)).toarray()

    return Kink(lambda time: by_row @ signal(time).ravel(), is_pressure, emitter.index, by_element)


def _lengths(
    problem: Problem, points: np.ndarray, normals: np.ndarray, wavenumbers: np.ndarray, margins: np.ndarray
) -> np.ndarray:
    """Return by how much (point,) the cells fall short on a sheet, for a unit jump in the slope.

    The kink is rounded most along the axis on which the cell is longest across the sheet. A sheet that leans from
    that axis looks like one in a cell that is shorter by the cosine.
    """
    space, each = cast(BoxSpace, problem.space), np.arange(len(points))
    lines, degree = space.lines, space.element.degree
    cells, within = lines.find(points)
    places = lines.places[cells]
    sizes = np.column_stack([np.diff(edges)[at] for edges, at in zip(lines.edges, places.T, strict=True)])
    axes = np.abs(sizes * normals).argmax(axis=1)
    widths, place = np.abs(sizes * normals)[each, axes], places[each, axes]
    before, after = np.minimum(place, _NEIGHBOURS), np.minimum(np.take(lines.counts, axes) - 1 - place, _NEIGHBOURS)
    phases = _PHASE_STEP * np.maximum(np.round(wavenumbers * widths / _PHASE_STEP), 1)
    margins = margins[each, 2 * axes].round(_DECIMALS)
    kinds, kind_of = np.unique(np.column_stack([phases, margins, before, after]), axis=0, return_inverse=True)
    basis, found = gauss_line(degree).basis(within[each, axes]), np.zeros(len(points))
    for number, (phase, margin, low, high) in enumerate(kinds):
        alike = kind_of.ravel() == number
        # On the sheet, the true Green's function i/(2k) has no real part.
        found[alike] = -np.vecdot(basis[alike] @ _green(degree, phase, margin, int(low), int(high)).real, basis[alike])
    return widths * found


@cache
def _green(degree: int, phase: float, margin: float, before: int, after: int) -> np.ndarray:
    """Return the discrete Green's function (node, node) within one cell of an open line, whose cells have the size 1.

    The wave turns through `phase` in a cell, and `margin` is the penalty over the least that is coercive.
    """
    line, cells = gauss_line(degree), np.eye(before + 1 + after)
    weights, slopes = np.tile(line.weights, len(cells)), np.kron(cells, line.derivative)
    low, high = (np.kron(cells, end) for end in line.ends)
    jumps, means = high[:-1] - low[1:], (high[:-1] + low[1:]) / 2
    consistency = jumps.T @ means @ slopes
    matrix = slopes.T * weights @ slopes - consistency - consistency.T - phase**2 * np.diag(weights)
    matrix += margin * degree * (degree + 1) / 2 * jumps.T @ jumps
    open_ends = -1j * phase * (np.outer(low[0], low[0]) + np.outer(high[-1], high[-1]))
    own = slice(before * (degree + 1), (before + 1) * (degree + 1))
    return np.linalg.inv(matrix + open_ends)[own, own]
