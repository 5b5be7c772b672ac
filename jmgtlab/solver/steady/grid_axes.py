"""The axes of a harmonic's grid, with the case's conditions or a layer at their ends."""

from collections.abc import Sequence

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BOX_FACES, built
from jmgtlab.cells.lines import Lines
from jmgtlab.fem.space import LAYER_STRENGTH
from jmgtlab.solver.steady.axis import Axis
from jmgtlab.solver.steady.layer import NODES_PER_NEPER, End
from jmgtlab.syntax.text import fold

# The penalty over the least that is coercive, unless one is stated.
_MARGIN = 1.25
# A duct's mode near its cut-off meets a layer with this small a share of its wavenumber.
_NEAR_CUT_OFF = 0.02
# A layer with the usual nodes may echo this share of a wave. For a smaller tolerance it has so many for each neper.
_ECHO, _MORE_NODES = 0.01, 2.2


def penalty_margin(case: Case) -> float:
    """Return the penalty over the least that is coercive."""
    penalty, q = case.numerics.penalty, case.numerics.degree
    if penalty is None or penalty == "sharp":
        return _MARGIN
    stated = 2 * (6 * q**2 if penalty == "paper" else float(penalty)) / (q * (q + 1))
    return stated if case.numerics.keeps_penalty else max(stated, _MARGIN)


def _nodes_per_neper(case: Case) -> float:
    is_fine = case.numerics.steady_share < _ECHO
    return _MORE_NODES if is_fine else NODES_PER_NEPER


def _is_a_side(case: Case, edges: np.ndarray, axis: int, side: int) -> bool:
    """Return whether an axis ends on the domain's side, and not at a box within it."""
    return bool(abs(edges[-side] - built(case.geometry).bounds[side, axis]) < 1e-9 * np.ptp(edges))


def _condition(case: Case, edges: np.ndarray, axis: int, side: int) -> str:
    """Return the condition at an end. An open one gets a layer, unless it has a source, or is a line's end."""
    name, shape = BOX_FACES[2 * axis + side], built(case.geometry)
    if not _is_a_side(case, edges, axis, side):
        return "layer"
    if shape.revolved and name == "ymin" and shape.bounds[0, 1] == 0:
        return "rigid"
    condition, is_driven = derived.condition_of(case, name), name in map(fold, derived.source_boundaries(case))
    return "layer" if condition == "absorbing" and shape.dimension > 1 and not is_driven else condition


def _least_cosine(case: Case, lines: Lines, conditions: list[list[str]], axis: int, wavelength: float) -> float:
    """Return the least share of its wavenumber with which a wave that matters meets the layers across an axis."""
    others = [other for other in range(len(conditions)) if other != axis]
    if any(not {"layer", "absorbing"} & set(conditions[other]) for other in others):
        return _NEAR_CUT_OFF
    lengths = np.array([np.ptp(edges) for edges in lines.edges])
    # A transducer's beam keeps away from the sides, and any other wave may run along them.
    aside = lengths[axis] * (1 + (case.geometry.revolved and axis == 1)) * all(each.transducer for each in case.sources)
    return float(max(np.sin(np.arctan2(aside + wavelength, lengths[others].max(initial=0))), _NEAR_CUT_OFF))


def axes_of(case: Case, lines: Lines, degree: int, wavenumbers: Sequence[float], speed: np.ndarray) -> list[Axis]:
    """Return the axes of a grid with this speed of sound at its nodes, for `wavenumbers` over the fundamental's."""
    omega, nepers = 2 * np.pi * min(derived.frequencies(case)), case.numerics.layer_strength or LAYER_STRENGTH
    conditions = [[_condition(case, edges, axis, side) for side in (0, 1)] for axis, edges in enumerate(lines.edges)]
    axes = []
    for axis, edges in enumerate(lines.edges):
        ends = list(map(End, conditions[axis]))
        for side in (side for side in (0, 1) if conditions[axis][side] == "layer"):
            # Rounded, so that a small change of the medium leaves the axis and its modes alone.
            wavenumber = float(f"{wavenumbers[axis] * omega / np.median(speed.take(-side, axis)):.2g}")
            cosine = _least_cosine(case, lines, conditions, axis, 2 * np.pi / wavenumber)
            # A box ends where its harmonics are weak, so only a duct's can graze its sides and still matter.
            is_box = not _is_a_side(case, edges, axis, side) and cosine > _NEAR_CUT_OFF
            ends[side] = End(
                "layer", wavenumber, nepers, 1.0 if is_box else float(f"{cosine:.1g}"), _nodes_per_neper(case)
            )
        is_radius, robin = case.geometry.revolved and axis == 1, case.boundaries.robin_coefficient or 0.0
        axes.append(Axis(edges, degree, (ends[0], ends[1]), is_radius, penalty_margin(case), robin))
    return axes
