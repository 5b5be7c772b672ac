"""A periodic wave as its harmonics, each on its own cells, and the values that follow from them."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from jmgtlab.fem.problem import Problem
from jmgtlab.fem.receivers import receiver_rule
from jmgtlab.solver.steady.cells import Cells

_POINTS_AT_ONCE = 4096
# The search for an extreme starts from so many times for each harmonic, and a few more.
_TIMES_PER_HARMONIC = 5


class Wave(NamedTuple):
    """The cells and the field of each harmonic, from the fundamental up."""

    cells: list[Cells]
    fields: list[np.ndarray]

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the complex amplitudes (harmonic, point) at the points (point, axis)."""
        if not len(points):
            return np.zeros((len(self.fields), 0), complex)
        samplers = {cells: cells.sampler(points) for cells in set(self.cells)}
        return np.array([samplers[cells] @ field.ravel() for cells, field in zip(*self, strict=True)])

    def received(self, problem: Problem) -> np.ndarray:
        """Return the complex amplitudes (harmonic, row) of the mean pressure on each receiving element."""
        if not problem.case.receivers:
            return np.zeros((len(self.fields), 0), complex)
        readers: WeakKeyDictionary[Cells, csr_array] = problem.kept("readers", WeakKeyDictionary)
        for cells in set(self.cells) - set(readers):
            readers[cells] = receiver_rule(problem).reader(cells.sampler)
        return np.array([readers[cells] @ field.ravel() for cells, field in zip(*self, strict=True)])

    def first(self, count: int | None = None) -> "Wave":
        """Return a wave with the first so many harmonics, or with all, in lists of its own."""
        return Wave(self.cells[:count], self.fields[:count])

    def peaks(self) -> np.ndarray:
        """Return each harmonic's largest amplitude, as (harmonic,)."""
        return np.array([cells.peak(field) for cells, field in zip(*self, strict=True)])


def in_time(harmonics: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return the real signals (phase, ...) of complex amplitudes (harmonic, ...), at the fundamental's phases ωt."""
    turns = np.outer(phases, np.arange(1, len(harmonics) + 1))
    if len(harmonics) == 1 and len(phases) == 1:
        return (harmonics * harmonics.dtype.type(np.exp(-1j * turns.item()))).real.copy()
    parts = np.concatenate([harmonics.real, harmonics.imag])
    return np.tensordot(np.hstack([np.cos(turns), np.sin(turns)]).astype(parts.dtype), parts, 1)


def extremes(harmonics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the highest and the lowest value in a period, for complex amplitudes (harmonic, ...)."""
    if len(harmonics) == 1:
        return (size := np.abs(harmonics[0])), -size
    count, flat = _TIMES_PER_HARMONIC * len(harmonics) + 24, harmonics.reshape(len(harmonics), -1)
    turns = np.outer(np.arange(1, len(flat) + 1), 2 * np.pi * np.arange(count) / count)
    waves, found = np.vstack([np.cos(turns), np.sin(turns)]).astype(flat.real.dtype), []
    for start in range(0, flat.shape[1], _POINTS_AT_ONCE):
        some = flat[:, start : start + _POINTS_AT_ONCE]
        signals = np.concatenate([some.real, some.imag]).T @ waves
        found.append([_top(signals, signals.argmax(axis=1)), _top(signals, signals.argmin(axis=1))])
    highest, lowest = np.concatenate(found, axis=1).reshape(2, *harmonics.shape[1:])
    return highest, lowest


def _top(signals: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the top (point,) of the parabola through each periodic signal's sample at its place, and those beside."""
    before, at, after = (signals[np.arange(len(signals)), (places + step) % signals.shape[1]] for step in (-1, 0, 1))
    bend = 2 * at - before - after
    return at + (after - before) * np.divide(after - before, 8 * bend, out=np.zeros_like(at), where=bend != 0)


def strong_points(cells: Cells, field: np.ndarray, level: float, count: int) -> np.ndarray:
    """Return up to so many nodes (point, axis) at which a field has this share of its peak, and the peak's own."""
    sizes = np.abs(field) * cells.is_clear
    nodes = np.flatnonzero(sizes >= level * sizes.max())
    nodes = np.append(np.random.default_rng(0).choice(nodes, min(count, len(nodes)), replace=False), sizes.argmax())
    return np.column_stack([np.broadcast_to(each, sizes.shape).flat[nodes] for each in cells.coordinates])
