"""The power that the wave loses to viscosity, to relaxations and in shocks."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.sources import time_scales
from jmgtlab.fem.nodal import Nodal
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.shares import Factor
from jmgtlab.kernels.losses import Losses, add_losses
from jmgtlab.recording.recorder import Recorded, Recorder
from jmgtlab.recording.storing import storing_of
from jmgtlab.recording.windows import window_weights
from jmgtlab.stepping.explicit.batches import Batches
from jmgtlab.stepping.explicit.captured_loss import CapturedLoss
from jmgtlab.stepping.stepper import Stepper

# The lagged rates start from nothing, and after this many periods are within 0.2 % whatever their τ.
_SETTLING_PERIODS = 2


def _loss_times(problem: Problem) -> Nodal:
    """Return the loss time T over (cell, term), for each relaxation and then for the viscosity."""
    space, share = problem.space, problem.space.frozen_share
    by_term = Nodal(share.by_cell[:, None], share.varied, share.values[:, None])
    relaxing = problem.relaxation_strengths.times(problem.relaxation_times).times(by_term)
    held = space.shares.mean(problem.viscous_times[:-1] * space.load_weights, Factor.LOSS)
    viscous = Nodal(problem.viscous_time.by_cell, held.varied, held.values / space.load_weight.at(held.varied))
    varied = np.union1d(relaxing.varied, viscous.varied)
    values = np.empty((len(varied), relaxing.by_cell.shape[1] + 1, problem.space.element.size))
    values[:, :-1], values[:, -1] = relaxing.at(varied), viscous.at(varied)
    return Nodal(np.column_stack([relaxing.by_cell, viscous.by_cell]), varied, values)


class LossTerms:
    """The loss terms that act on any rank, with each one's τ in `lags` and its T in `times`, over (cell, term)."""

    def __init__(self, problem: Problem) -> None:
        # Viscosity is the term whose τ is the equation's own.
        lags = np.column_stack([problem.relaxation_times, np.full(len(problem.region), problem.tau)])
        times = _loss_times(problem)
        loses = times.by_cell != 0
        loses[times.varied] = times.values.any(axis=2)
        acting = problem.ranks.max(loses.any(axis=0)) > 0
        self.count, self.lags, self._is_lossy = int(acting.sum()), lags[:, acting], loses.any(axis=1)
        self.times = Nodal(times.by_cell[:, acting], times.varied, times.values[:, acting])

    def losses(self, batches: Batches, dt: float) -> Losses:
        return Losses(
            np.flatnonzero(batches.most(self._is_lossy)),
            batches.coefficient(self.times.times(1 / dt)),
            batches.pack(-np.expm1(-dt / np.maximum(self.lags, 1e-3 * dt))),
            batches.rows(batches.count, self.count, batches.nodes),
            batches.zeros(),
            batches.rows(batches.count, 2, batches.nodes),
        )


def captured_heat(lost: np.ndarray, meter: CapturedLoss | None, node_volumes: np.ndarray) -> np.ndarray:
    """Return the heat per unit volume (..., owned cell) from a meter's readings of the same shape."""
    return np.maximum(lost, 0) / node_volumes.sum(axis=1) * (meter.heats() if meter else 0)


class HeatSource(Recorder):
    """A recorder of the power that the wave loses per unit volume.

    A tone or a beat is averaged over its last period, and over the one before to tell whether it is steady. For a
    pulse, all that it loses is divided by its duration.
    """

    def __init__(self, problem: Problem, stepper: Stepper, steps: int) -> None:
        self._problem, self._steps, self._dt = problem, steps, stepper.dt
        self._batches = batches = stepper.in_batches()[0]
        self._weights, self._first = np.zeros((steps + 1, 2)), 0
        if (pulse := derived.pulse_of(problem.case)) is not None:
            self._weights[:] = stepper.dt / pulse.duration
        else:
            seconds = time_scales.averaging_period(problem.case)
            assert seconds is not None
            period = seconds / stepper.dt
            for window, last in enumerate((steps, steps - round(period))):
                first, weights = window_weights(last, period)
                self._weights[first : last + 1, window] = weights
            self._first = max(first - int(_SETTLING_PERIODS * period), 0)

        self._losses = LossTerms(problem).losses(batches, stepper.dt)
        self._meter, self._captured = stepper.captured_loss(), np.zeros((2, problem.domain.owned))

    def record(self, stepper: Stepper) -> None:
        if stepper.step < self._first:
            return
        u, weights = stepper.in_batches()[1], self._weights[stepper.step]
        if stepper.step == self._first:
            self._losses.last[: len(u)] = u
        add_losses(self._losses, u, *weights)
        if self._meter is not None:
            self._captured += weights[:, None] * self._meter()

    def result(self, steps_recorded: int) -> Recorded:
        if steps_recorded <= self._steps:
            return {}
        domain, space = self._problem.domain, self._problem.space
        volumes, powers = space.node_volumes(), []
        captured = captured_heat(self._captured, self._meter, volumes)
        for window in (1, 0):
            field = self._batches.unpack(self._losses.sums[:, window])
            field *= space.load_weight.first(domain.owned) / self._dt
            field += captured[window, :, None] / self._dt
            powers.append(np.vdot(field, volumes))
        before, last = domain.ranks.sum(np.array(powers))
        return {
            "heat_source": storing_of(self._problem).field(field, is_polynomial=False),
            "heat_power": ((), last),
            "heat_drift": ((), (last - before) / last if last else 0.0),
        }

    def arrays(self) -> dict[str, np.ndarray]:
        state = {name: getattr(self._losses, name) for name in ("rates", "last", "sums")}
        return state | {"captured": self._captured} | ({"viscosity": self._meter.viscosity} if self._meter else {})
