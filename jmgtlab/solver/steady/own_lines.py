"""Choosing a harmonic's own grid from the fields below it: a box around its beam, and cells for its wavelength."""

from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jmgtlab.case import RawTable, derived
from jmgtlab.case.model import Case
from jmgtlab.case.receivers.placement import listening_places
from jmgtlab.case.shapes.geometry import built
from jmgtlab.cells.lines import Lines
from jmgtlab.solver.guards.resolution import phase_error
from jmgtlab.solver.steady.axis import Axis, along
from jmgtlab.solver.steady.cells import Need
from jmgtlab.syntax.formula import SPACE

# A harmonic's own cells have at least this degree, since a high one carries a wave with the fewest nodes.
_DEGREE = 7
# A slip in phase of so many radians for each unit of relative error is allowed, but no more than the second number.
_SLIP, _MOST_SLIP = 8.0, 1.0
# With so many points to a wavelength, a polynomial follows a wave within this error. No wave has fewer than the last.
_POINTS, _ERROR_AT_POINTS, _FEWEST_POINTS = 4.6, 0.02, 4.2
# The steepest rays that matter are this many times as steep as the root mean square.
_STEEPEST = 1.6
# Slants are rounded up to these, so that a small change of the case leaves the cells alone.
_SLANTS = 1.2 ** np.arange(-12.0, 1)
# A box's ends are rounded outwards to so many parts of the domain.
_PARTS = 24
# What each box leaves out adds up from one to the next, so none may have a larger error than this.
_LAXEST_BOX = 0.15
# What a focus loses falls more slowly than the energy outside the box. So below this tolerance, boxes grow faster.
_WHOLE_ERROR_FROM = 0.02
# A harmonic that needs fewer nodes than this for the whole domain gains too little from cells that are any wider.
_FEW_NODES = 2e4
# A result holds a recorded harmonic where it has this share of its peak, and within the second share.
_STRONG, _HELD = 0.4, 0.03


class Solved(NamedTuple):
    """A field on its axes, the nodes that count, and the speed of sound at the inner nodes."""

    axes: list[Axis]
    field: np.ndarray
    is_clear: np.ndarray | bool
    speed: np.ndarray
    may_scatter: bool

    @property
    def inner(self) -> tuple[slice, ...]:
        return tuple(axis.inner for axis in self.axes)

    @property
    def sizes(self) -> np.ndarray:
        """The amplitudes at the inner nodes, with 0 at those that do not count."""
        return (np.abs(self.field) * self.is_clear)[self.inner]

    def energies(self) -> np.ndarray:
        """Return |u|² times the volume of each inner node, up to a factor."""
        volumes = reduce(np.multiply.outer, [axis.volumes[axis.inner].real for axis in self.axes])
        return (self.sizes / (self.sizes.max() or 1)) ** 2 * volumes


class OwnLines(NamedTuple):
    """A grid, its degree, and its harmonics' least wavenumber along each axis, over the fundamental's."""

    lines: Lines
    degree: int
    wavenumbers: list[float]


def _axes_with_detail(case: Case, fundamental: Solved) -> set[int]:
    """Return the axes along which a point source, an interface or a change of k may send a harmonic any way."""
    wavelength = fundamental.speed.min() / (min(derived.frequencies(case)) * max(case.record.harmonics, 2))
    is_small = np.prod([_POINTS * np.ptp(axis.edges) / wavelength for axis in fundamental.axes]) < _FEW_NODES
    is_anywhere = fundamental.may_scatter or is_small or any(source.position for source in case.sources)
    return set(range(built(case.geometry).dimension)) if is_anywhere else derived.varying_axes(case)


def slants(case: Case, fundamental: Solved) -> np.ndarray:
    """Return the share (axis,) of the wavenumber that the wave has along each axis, where it makes harmonics."""
    energies, omega = fundamental.energies(), 2 * np.pi * min(derived.frequencies(case))
    field = fundamental.field / (np.abs(fundamental.field).max() or 1)
    whole, found = np.sum(energies * np.abs(field[fundamental.inner]) ** 2), np.ones(len(fundamental.axes))
    for index, axis in enumerate(fundamental.axes):
        if whole and index not in _axes_with_detail(case, fundamental):
            slopes = np.abs(along(axis.slopes, field, index)[fundamental.inner]) * fundamental.speed / omega
            found[index] = _STEEPEST * np.sqrt(np.sum(energies * slopes**2) / whole)
    return _SLANTS[np.searchsorted(_SLANTS, np.minimum(found, 1) * (1 - 1e-9))]


def cell_phase(degree: int, error: float, path: float) -> float:
    """Return the phase through which a wave may turn in a cell, if it turns through `path` radians in all."""
    for_the_slip = (min(_SLIP * error, _MOST_SLIP) / phase_error(degree, 1.0, path)) ** (1 / (2 * degree))
    points = max(_POINTS * (_ERROR_AT_POINTS / error) ** (1 / (degree + 1)), _FEWEST_POINTS)
    return min(float(for_the_slip), 2 * np.pi * degree / points)


def _ends_of_the_beam(below: Solved, error: float) -> np.ndarray:
    """Return the corners (axis, 2) of the box that leaves out error² of the field's energy on each side."""
    energies, tails, found = below.energies(), error**2 * np.array([1, -1]) + [0, 1], []
    for index, axis in enumerate(below.axes):
        shares = np.cumsum(energies.sum(axis=tuple(np.delete(np.arange(energies.ndim), index))))
        found.append(
            np.interp(tails * shares[-1], shares, axis.nodes[axis.inner]) if shares[-1] else axis.edges[[0, -1]]
        )
    return np.array(found)


def _box_error(case: Case, error: float) -> float:
    tolerance = case.numerics.steady_share
    return min(error * min(tolerance / _WHOLE_ERROR_FROM, 1) ** 0.5, _LAXEST_BOX)


def holds_the_beam(case: Case, axes: list[Axis], below: Solved, error: float) -> bool:
    """Return whether the box of these axes still holds enough of the field that drives its harmonics."""
    ends = _ends_of_the_beam(below, 3 * _box_error(case, error))
    return all(axis.edges[0] <= low and high <= axis.edges[-1] for axis, (low, high) in zip(axes, ends, strict=True))


def _span(case: Case, ends: np.ndarray, whole: Axis, index: int) -> np.ndarray:
    """Return the ends along an axis of a box that holds these `ends`, the probes and the receivers."""
    if whole.has("periodic"):
        return whole.edges[[0, -1]]
    is_radius = case.geometry.revolved and index == 1
    heard = listening_places(case)[:, index]
    # A wave that leaves a side or meets a wall must find it there, and no layer in its place.
    parts = np.linspace(whole.edges[0], whole.edges[-1], _PARTS + 1)
    low = np.searchsorted(parts, heard.min(initial=ends[0]), "right") - 1
    high = np.searchsorted(parts, heard.max(initial=ends[1]))
    return parts[[0 if is_radius or low < 1 else min(low, _PARTS - 1), np.clip(high, low + 1, _PARTS)]]


def _edges(span: np.ndarray, breaks: np.ndarray, places: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return cell edges over the span that include the `breaks`, for the `sizes` wanted at these places."""
    inside = breaks[(breaks > span[0] + 1e-3 * sizes.min()) & (breaks < span[1] - 1e-3 * sizes.min())]
    pieces = [span[:1]]
    for start, end in pairwise([span[0], *np.unique(inside), span[1]]):
        samples = np.linspace(start, end, 201)
        nearest = np.clip(np.searchsorted(places, (samples[1:] + samples[:-1]) / 2) - 1, 0, len(sizes) - 1)
        cells = np.append(0, np.cumsum(np.diff(samples) / sizes[nearest]))
        pieces.append(np.interp(np.linspace(0, cells[-1], int(np.ceil(cells[-1] - 1e-9)) + 1)[1:], cells, samples))
    return np.concatenate(pieces)


def for_harmonics(case: Case, need: Need, fundamental: Solved, below: Solved) -> OwnLines | None:
    """Return the grid for the harmonics above the field `below`, or None if the fundamental's own will do."""
    stated, degree = case.numerics.degree, max(case.numerics.degree, _DEGREE)
    omega, slant = 2 * np.pi * min(derived.frequencies(case)) * need.number, slants(case, fundamental)
    if need.is_widened:
        # A change of the medium adds its own wavenumber to the wave's.
        held = np.array([2 * np.pi * stated / (_POINTS * np.diff(axis.edges).max()) for axis in fundamental.axes])
        slant = np.minimum(slant + held * fundamental.speed.min() / omega, 1)
    # A line is cheap enough to be taken whole, and a scatterer sends a recorded harmonic everywhere.
    is_whole = len(below.axes) == 1 or (
        len(_axes_with_detail(case, fundamental)) > 1 and need.number <= case.record.harmonics + 1
    )
    ends = _ends_of_the_beam(below, 0.0 if is_whole else _box_error(case, need.error))
    spans = [_span(case, ends[index], axis, index) for index, axis in enumerate(fundamental.axes)]
    lengths = np.ptp(spans, axis=1)
    # Between walls a wave goes round many times.
    is_open = any(axis.has("layer") or axis.has("absorbing") for axis in fundamental.axes)
    path = omega / fundamental.speed.min() * lengths.max() * (1 if is_open else 100)
    edges, do_stated_carry = [], True
    for index, axis in enumerate(fundamental.axes):
        others, sizes = tuple(np.delete(np.arange(len(spans)), index)), np.diff(axis.edges)
        slowest = np.broadcast_to(fundamental.speed.min(axis=others), len(sizes) * (stated + 1))
        radians = slowest.reshape(len(sizes), -1).min(axis=1) / (omega * slant[index])
        do_stated_carry &= bool((sizes <= radians * cell_phase(stated, need.error, path)).all())
        # Smaller stated cells may be there for such a detail.
        has_detail = need.is_widened or index in _axes_with_detail(case, fundamental)
        coarsest = (sizes if has_detail else 2 * sizes.max()) * (degree + 1) / (stated + 1)
        breaks = np.array([end for region in case.regions for end in region.ranges.get(index, ())])
        wanted = np.minimum(radians * cell_phase(degree, need.error, path), coarsest)
        edges.append(_edges(spans[index], breaks, axis.edges, wanted))
    own_nodes = np.prod([len(each) * (degree + 1.0) for each in edges])
    wavenumbers = list(0.9 * need.number * np.maximum(slant, 0.5))
    if not do_stated_carry or fundamental.field.size > 2 * own_nodes:
        return OwnLines(Lines(tuple(edges)), degree, wavenumbers)
    # The fundamental's layer would damp a harmonic too abruptly, and reflect it.
    has_layers = any(axis.has("layer") for axis in fundamental.axes)
    return OwnLines(Lines(tuple(axis.edges for axis in fundamental.axes)), stated, wavenumbers) if has_layers else None


def zones_to_hold(case: Case, harmonics: list[Solved], accuracy: float) -> list[RawTable]:
    """Return zones of `refine` in which the stated degree follows the recorded harmonics, and the snapshots."""
    peaks, slant = [each.sizes.max() for each in harmonics], slants(case, harmonics[0])
    radian, zones = harmonics[0].speed.min() / (2 * np.pi * min(derived.frequencies(case))), []
    for number, (solved, peak) in enumerate(zip(harmonics[1:], peaks[1:], strict=True), 2):
        levels = [_STRONG * peak] * (number <= case.record.harmonics)
        levels += [accuracy * sum(peaks)] * bool(derived.snapshot_count(case))
        is_strong = solved.sizes > min(levels, default=np.inf)
        for index, axis in enumerate(solved.axes if is_strong.any() else ()):
            places = axis.nodes[axis.inner][np.nonzero(is_strong)[index]]
            size = radian / (number * slant[index]) * cell_phase(case.numerics.degree, _HELD, 0.0)
            ends = np.clip([places.min() - size / 2, places.max() + size / 2], *axis.edges[[0, -1]])
            zones += [{SPACE[index]: ends.round(9).tolist(), "h": float(f"{size:.3g}")}] * bool(size < case.numerics.h)
    return zones
