"""A linear tone through curved bone in 3D, where the iteration stalls. The slab that holds the bone is stepped in time.

The medium is even before the slab and beyond it, so the separable solver carries the wave to it, and on from it. Two
parts meet on a plane. What one hands the other is the load A(χu) − χAu, where χ is 1 on one side of that plane and 0
on the other. It makes the wave u on that side and silence on the other, and needs only u and its slope on the plane.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.cells.lines import Lines
from jmgtlab.solver.steady.axis import Axis, along
from jmgtlab.solver.steady.helmholtz import Helmholtz, Stalled
from jmgtlab.solver.steady.interpolation import Interpolation
from jmgtlab.solver.steady.medium import Harmonic
from jmgtlab.solver.steady.through_bone_slab import Slab
from jmgtlab.syntax.units import pretty

if TYPE_CHECKING:
    from jmgtlab.solver.steady.grid_cells import GridCells

# A coefficient is even if it changes by less than this share, which is its sampling's round-off.
_EVEN = 1e-5
# The iteration is not tried if the slowness is this far from every layered medium's, over so many wavelengths across.
_STRONG, _WIDE = 0.25, 8.0


class _Span(NamedTuple):
    """The cells from `first` up to `end` along one axis."""

    axis: int
    first: int
    end: int


def with_stepping(cells: GridCells, harmonic: Harmonic, iteration: Callable[[], Helmholtz]) -> Helmholtz:
    """Return the `iteration`'s solver, or in 3D one that may step in time if the medium is not layered."""
    is_uneven = cells.dimension == 3 and sum(size > 1 for size in cells.medium.speed.shape) > 1
    if harmonic.number > 1 or not is_uneven or derived.is_closed(cells.case):
        return iteration()
    return ThroughBone(cells, harmonic, iteration)


class ThroughBone(Helmholtz):
    """The fundamental's solver. It steps where the `iteration` has stalled, or would."""

    def __init__(self, cells: GridCells, harmonic: Harmonic, iteration: Callable[[], Helmholtz]) -> None:
        self._cells, self._harmonic, self._make_iteration = cells, harmonic, iteration
        self._has_stalled = False

    @cached_property
    def _iteration(self) -> Helmholtz:
        return self._make_iteration()

    @property
    def is_direct(self) -> bool:
        return "_iteration" in vars(self) and self._iteration.is_direct

    def solve(
        self, load: np.ndarray, guess: np.ndarray | None, tolerance: float, poll: Callable[[], object]
    ) -> np.ndarray:
        self.adjustments, self.unsettled = (), 0.0
        # A plane wave goes on through a matched layer, and one that is stepped would cut it off.
        inner = load[tuple(axis.inner for axis in self._cells.axes)]
        may_step = self._cells.problem.is_linear and 0 < np.count_nonzero(inner) == np.count_nonzero(load)
        if not (may_step and (self._has_stalled or self._would_stall)):
            try:
                return self._iteration.solve(load, guess, tolerance, poll)
            except Stalled:
                if not may_step:
                    raise
            self._has_stalled = True
            del self._iteration
        return self._stepped(inner, poll)

    @cached_property
    def _would_stall(self) -> bool:
        """Whether the medium is far from layered along every axis, over a wide area."""
        slowness, axes = 1 / self._cells.medium.speed, self._cells.axes
        wavelength = 2 * np.pi / (self._harmonic.omega * slowness.max())
        for index in range(len(axes)):
            others = tuple(other for other in range(len(axes)) if other != index)
            is_strong = slowness < (1 - _STRONG) * slowness.max(axis=others, keepdims=True)
            areas = np.outer(*(axes[other].weights[axes[other].inner] for other in others))
            if np.sum(areas * is_strong.any(axis=index)) < (_WIDE * wavelength) ** 2:
                return False
        return True

    def _span(self) -> _Span:
        """Return the thinnest slab outside which the medium is even, and sends nothing back."""
        cells, medium, spans = self._cells, self._cells.medium, []
        coefficients = medium.stiffness(self._harmonic), medium.compliance(self._harmonic)
        for index, axis in enumerate(cells.axes):
            count, outside = len(axis.edges) - 1, [0, 0]
            for side in axis.has("layer") + axis.has("absorbing"):
                # The slab begins with an even cell, so that its plane is clear of the bone.
                outside[side] = max(min(_even_cells(each, index, count, side) for each in coefficients) - 1, 0)
            spans.append(
                _Span(index, outside[0], count - outside[1]) if sum(outside) < count else _Span(index, 0, count)
            )
        return min(spans, key=lambda span: (span.end - span.first) / cells.lines.counts[span.axis])

    def _stepped(self, load: np.ndarray, poll: Callable[[], object]) -> np.ndarray:
        """Return the field of a load on the inner nodes."""
        cells, span = self._cells, self._span()
        axis, nodes = cells.axes[span.axis], cells.degree + 1
        planes = axis.edges[[span.first, span.end]]
        slab = Slab(cells.problem, cells.lines, span.axis, planes)
        sides = [side for side in (0, 1) if planes[side] != axis.edges[-side]]
        outsides = [_Outside(cells, self._harmonic, span, side, slab, load) for side in sides]

        places = [each.nodes[each.inner] for each in cells.axes]
        places[span.axis] = places[span.axis][span.first * nodes : span.end * nodes]
        inside = load.take(range(span.first * nodes, span.end * nodes), span.axis)
        stepped_load = slab.load_of(inside, places)
        for outside in outsides:
            outside.send_in(stepped_load, poll)
        tolerance = cells.case.numerics.steady_share
        stepped = slab.settled(self._harmonic.zeta * stepped_load, tolerance, poll)

        field: np.ndarray = np.zeros(cells.shape, cells.dtype)
        places = [each.ravel() for each in cells.coordinates]
        Interpolation(slab.axes, places, cells.dtype)(stepped.field, field)
        for outside in outsides:
            outside.carry_on(stepped.field, field, places, poll)
        start, end = (pretty(plane, "m") for plane in planes)
        part = f"the slab from {'xyz'[span.axis]} = {start} to {end}" if sides else "the whole grid"
        self.unsettled = stepped.unsettled
        self.adjustments = (
            f"The medium changes too strongly across the beam to be solved directly, so {part} was stepped in time for "
            f"{stepped.periods} periods, until it was steady within {stepped.unsettled:.2%}. It had an absorbing_layer "
            f"of {pretty(slab.layer, 'm')}, which is not perfectly matched.",
        )
        return field


def _even_cells(values: np.ndarray, index: int, count: int, side: int) -> int:
    """Return how many of the `count` layers of cells along an axis, from one side, all have one and the same value."""
    layers = np.moveaxis(values, index, 0)[:: 1 - 2 * side]
    first = layers[0].flat[0]
    is_uneven = (np.abs(layers - first) > _EVEN * abs(first)).any(axis=(1, 2))
    return int(is_uneven.argmax()) * count // len(layers) if is_uneven.any() else count


def _trace_rows(axis: Axis, plane: float) -> np.ndarray:
    """Return the rows (2, node) that give a field's value and its slope on a face, as the operator takes them."""
    stiffness, is_before = axis.stiffness(axis.flux_factor), axis.nodes < plane

    def commuted(field: np.ndarray) -> np.ndarray:
        return (stiffness @ (is_before * field) - is_before * (stiffness @ field)).real

    return np.array([commuted(axis.nodes - plane), -commuted(np.ones(len(axis)))])


class _Outside:
    """The even medium on one `side` of the slab, with its own part of the `load` on the inner nodes of the `cells`."""

    def __init__(
        self, cells: GridCells, harmonic: Harmonic, span: _Span, side: int, slab: Slab, load: np.ndarray
    ) -> None:
        index, nodes, edges = span.axis, cells.degree + 1, list(cells.lines.edges)
        self._index, self._side, self._slab = index, side, slab
        self._plane = edges[index][span.end if side else span.first]
        # It has the slab's first cell too, and then a matched layer.
        edges[index] = edges[index][span.end - 1 :] if side else edges[index][: span.first + 2]
        own = type(cells)(cells.problem, Lines(tuple(edges)), cells.degree, [1.0] * cells.dimension)
        self._axes, self._solver = own.axes, own.helmholtz(harmonic)
        self._kappa = complex(own.medium.stiffness(harmonic).flat[0])
        self._rows, self._slab_rows = _trace_rows(own.axes[index], self._plane), slab.trace_rows(self._plane)

        self._load: np.ndarray = np.zeros(own.shape, own.dtype)
        inner = np.moveaxis(self._load[tuple(axis.inner for axis in own.axes)], index, 0)
        if side:
            inner[nodes:] = np.moveaxis(load, index, 0)[span.end * nodes :]
        else:
            inner[:-nodes] = np.moveaxis(load, index, 0)[: span.first * nodes]
        # The value and the slope of the wave that comes in, at the slab's nodes on the plane.
        self._incoming: np.ndarray | float = 0.0

    def _is_outside(self, places: np.ndarray) -> np.ndarray:
        return places > self._plane if self._side else places < self._plane

    def _across(self, traces: np.ndarray, axes: list[Axis], others: list[Axis]) -> np.ndarray:
        """Return values on the plane, which are given at the nodes of some axes, at the nodes of the `others`."""
        for index, (axis, other) in enumerate(zip(axes, others, strict=True)):
            if index != self._index:
                traces = along(axis.interpolation(other.nodes), traces, index)
        return traces

    def _making(self, traces: np.ndarray, rows: np.ndarray, axes: list[Axis]) -> np.ndarray:
        """Return the load that makes the wave with these traces outside the slab, and silence in it."""
        weights = [np.ones(1) if index == self._index else axis.weights for index, axis in enumerate(axes)]
        factor = (1 - 2 * self._side) * self._kappa * reduce(np.multiply.outer, weights)
        return along(np.column_stack([-rows[1], rows[0]]), factor.astype(traces.dtype) * traces, self._index)

    def send_in(self, slab_load: np.ndarray, poll: Callable[[], object]) -> None:
        """Add to the slab's load the wave of any source out here."""
        if self._load.any():
            traces = along(self._rows, self._solver.solve(self._load, None, _EVEN, poll), self._index)
            self._incoming = self._across(traces, self._axes, self._slab.axes)
            slab_load -= self._making(self._incoming, self._slab_rows, self._slab.axes)

    def carry_on(
        self, stepped: np.ndarray, field: np.ndarray, places: list[np.ndarray], poll: Callable[[], object]
    ) -> None:
        """Write the whole wave out here into the `field` at these `places`, given the slab's."""
        traces, nodes = along(self._slab_rows, stepped, self._index), self._slab.axes[self._index].nodes
        if isinstance(self._incoming, np.ndarray):
            # On this side of the plane the stepped field lacks the wave that comes in.
            lacking = np.column_stack([np.ones(len(nodes)), nodes - self._plane]) * self._is_outside(nodes)[:, None]
            traces += along(self._slab_rows @ lacking, self._incoming, self._index)
        load = self._load + self._making(self._across(traces, self._slab.axes, self._axes), self._rows, self._axes)
        chosen = np.flatnonzero(self._is_outside(places[self._index]))
        part = tuple(slice(chosen[0], chosen[-1] + 1) if axis == self._index else slice(None) for axis in range(3))
        own_places = [each[within] for each, within in zip(places, part, strict=True)]
        Interpolation(self._axes, own_places, field.dtype.type)(
            self._solver.solve(load, None, _EVEN, poll), field[part]
        )
