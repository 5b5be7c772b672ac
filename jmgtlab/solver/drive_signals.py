"""The pressures that a problem's sources, forcing and initial data send, as signals in time."""

from collections.abc import Iterator

import numpy as np

from jmgtlab.case.maps.sampled import Sampled
from jmgtlab.case.sources import drive
from jmgtlab.fem.problem import Problem

_MOST_FACES = 200


def drive_signals(problem: Problem, count: int = drive.SAMPLES) -> Iterator[tuple[str, np.ndarray, np.ndarray | float]]:
    """Yield each drive's key, the pressures (place, time) that it sends in the run, and those there before it.

    A source has `count` samples. A forcing term is sampled at many places, so it may have fewer.
    """
    case = problem.case
    times = drive.sample_times(case.numerics.end, min(count, drive.SAMPLES // 8))
    for index, source in enumerate(case.sources):
        # A tone that starts at a zero is judged by its frequency alone.
        phases = np.reshape(source.phases or 0.0, (-1, 1))
        jumps = not source.ramp_cycles and np.abs(np.sin(source.phase + phases)).max() > 1e-9
        if jumps or not (source.is_tone and source.cycles is None):
            signals = drive.source_signals(case, source, drive.sample_times(case.numerics.end, count))
            yield f"sources.{index}", signals if source.normal_gradient is None else np.cumsum(signals, axis=1), 0.0
    for key, signals in drive.forcing_signals(case, times):
        if key != "g_D":
            loudest = np.argsort(np.abs(signals).max(axis=1))[-3:]
            yield f"forcing.{key}", np.cumsum(signals[loudest], axis=1), 0.0
    if problem.space.has_released_faces and case.forcing.g_D != 0:
        yield "forcing.g_D", *problem.ranks.agreed(lambda: _given_pressures(problem, times))


def _given_pressures(problem: Problem, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return g_D (face, time) at the faces where it departs most from the initial u, and that u."""
    case, whole = problem.case, problem.domain.whole
    assert whole is not None
    corners = whole.points[whole.boundary_faces[np.isin(whole.boundary, problem.labels.released)]]
    centres = corners[:: 1 + len(corners) // _MOST_FACES].mean(axis=1, keepdims=True)
    given, initial = drive.finite(case.forcing.g_D, centres, times), drive.finite(case.initial.u, centres, 0.0)
    farthest = np.argsort(np.abs(given - initial).max(axis=1))[-3:]
    return given[farthest], initial[farthest]


def initial_signals(problem: Problem, count: int) -> list[tuple[str, np.ndarray, float]]:
    """Return the key, the pressures (1, time) and the duration of what the initial u and u_t send along each axis.

    The field is read on lines through the cell where it bends most. Only the root rank can call this.
    """
    whole, found = problem.domain.whole, []
    assert whole is not None
    for key, field in problem.case.initial:
        if key == "u_tt" or not isinstance(field, str | Sampled):
            continue
        centres = whole.vertices.mean(axis=1)
        bends = drive.finite(field, centres, 0.0) - drive.finite(field, whole.vertices, 0.0).mean(axis=1)
        for axis, places in enumerate(whole.points.T):
            line = np.tile(centres[np.abs(bends).argmax()], (count, 1))
            line[:, axis] = places.min() + drive.sample_times(np.ptp(places), count)
            values = drive.finite(field, line, 0.0)
            pressures = values if key == "u" else np.cumsum(values - values.mean())
            found.append((f"initial.{key}", pressures[None], float(np.ptp(places)) / problem.materials[0].c))
    return found
