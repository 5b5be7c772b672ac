"""The mean pressure on each receiving element at every step, its harmonics, and the labels of its rows."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from jmgtlab.case import derived
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.receivers import receiver_rule
from jmgtlab.fem.sources.kink import kinks
from jmgtlab.recording.harmonics import window_starts
from jmgtlab.recording.recorder import Recorded, Series
from jmgtlab.recording.windows import fourier_fit, window_weights
from jmgtlab.results.layout import AXES
from jmgtlab.stepping.stepper import Stepper


class Receivers(Series):
    def __init__(self, problem: Problem, stepper: Stepper, steps: int, penalty: float | str) -> None:
        self._problem, self._dt, domain, rule = problem, stepper.dt, problem.domain, receiver_rule(problem)
        cells, places = problem.ranks.agreed(lambda: domain.whole.locate(rule.points))  # type: ignore[union-attr]
        reader = rule.weighted(partial(_sampler, problem, stepper, domain.owned_cells(cells), places))
        nodes = np.unique(reader.indices)
        self._index, self._reader = np.unravel_index(nodes, stepper.raw_u.shape), reader[:, nodes]
        self._values = np.zeros((steps + 1, len(rule.receivers)))
        self._kinks = kinks(problem, lambda: problem.space.penalties(penalty, problem.case.numerics.face_size))
        # What the cells miss of the kinks, as (step, kink, row).
        self._missed = np.zeros((steps + 1, len(self._kinks), len(rule.receivers)))

    def record(self, stepper: Stepper) -> None:
        self._values[stepper.step] = self._reader @ stepper.raw_u[self._index]
        for index, kink in enumerate(self._kinks):
            self._missed[stepper.step, index] = kink.at(stepper.time)

    def result(self, steps_recorded: int) -> Recorded:
        received = self._problem.ranks.sum(self._values[:steps_recorded] + self._of_kinks(steps_recorded))
        recorded: Recorded = {"received": (("step_time", "receiver"), received)}
        if self._problem.case.record.harmonics and steps_recorded == len(self._values):
            recorded |= self._harmonics(received)
        return recorded

    def _of_kinks(self, count: int) -> np.ndarray | float:
        """Return the pressure (step, row) that the cells miss in the first so many steps."""
        if not self._kinks or count < 3:
            return 0.0
        from scipy.signal import lfilter

        parts = zip(self._kinks, self._missed[:count].transpose(1, 0, 2), strict=True)
        missed = np.sum([np.gradient(x, self._dt, axis=0, edge_order=2) if k.is_integral else x for k, x in parts], 0)
        if not (lag := 2 * self._problem.tau / self._dt):
            return missed
        # This is the trapezoid rule for u + τ u_t = missed.
        return lfilter([1, 1], [1 + lag, 1 - lag], missed, axis=0)

    def _harmonics(self, received: np.ndarray) -> Recorded:
        """Return the harmonics as the field has them: a tone's in its last window, and a pulse's in its loudest."""
        case, frequency = self._problem.case, derived.shared_frequency(self._problem.case)
        assert frequency is not None
        per_period, is_pulse = 1 / (frequency * self._dt), derived.pulse_of(case) is not None
        first, weights = window_weights(len(received) - 1, case.record.harmonic_periods * per_period)
        fit = fourier_fit(weights, per_period, case.record.harmonics)
        starts = window_starts(first, len(weights)) if is_pulse else [first]
        cosines, sines = np.split(np.array([fit @ received[at : at + len(weights)] for at in starts]), 2, axis=1)
        if is_pulse:
            sizes = np.hypot(cosines, sines)
            loudest = np.linalg.norm(sizes, axis=1).argmax(axis=0)
            return {"received_harmonics": (("harmonic", "receiver"), sizes[loudest, :, np.arange(len(loudest))].T)}
        turns = np.arange(1, case.record.harmonics + 1)[:, None] * first / per_period
        return harmonic_variables((sines[0] + 1j * cosines[0]) * np.exp(-2j * np.pi * turns))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"received": self._values, "missed": self._missed}


def _sampler(problem: Problem, stepper: Stepper, cells: np.ndarray, places: np.ndarray, some: slice) -> csr_array:
    """Return the matrix from the stepper's flat u to some of the located points, with nothing for another rank's."""
    mine = np.flatnonzero(cells[some] >= 0)
    shape = len(cells[some]), stepper.raw_u.size
    if not len(mine):
        return csr_array(shape)
    basis, nodes = problem.space.element.basis(places[some][mine]), stepper.index_of(cells[some][mine])
    starts = basis.shape[1] * np.searchsorted(mine, np.arange(shape[0] + 1))
    return csr_array((basis.ravel(), nodes.ravel(), starts), shape)


def harmonic_variables(phasors: np.ndarray) -> Recorded:
    """Return the variables of harmonics A sin(nωt + φ), which are given as A exp(iφ) over (harmonic, receiver)."""
    dims = ("harmonic", "receiver")
    return {"received_harmonics": (dims, np.abs(phasors)), "received_phases": (dims, np.angle(phasors))}


def receiver_labels(problem: Problem) -> Recorded:
    """Return the coordinates of the rows of `received`."""
    rule = receiver_rule(problem)
    labels = {"receiver": np.arange(len(rule.receivers)), "receiver_face": rule.receivers}
    labels["receiver_element"] = rule.elements + 1
    labels |= {f"receiver_{axis}": values for axis, values in zip(AXES, rule.centres.T, strict=False)}
    return {name: (("receiver",), values) for name, values in labels.items()}
