"""The temperature's rise through a sequence of phases, and the times at which to take its dose."""

import numpy as np

from jmgtlab.thermal.exposures import Phase
from jmgtlab.thermal.modes import Modes, gained

# How far the rise may bend within a step: in kelvin, or as a share of its peak if that is less.
_BEND, _BEND_SHARE = 0.005, 1e-3
# Tissue is dead or boiling long before this, so a greater rise needs no finer steps.
_LARGE_RISE = 100.0
_WATCHED = 300


class History:
    def __init__(self, sources: list[Modes], phases: list[Phase]) -> None:
        self.shapes = np.concatenate([each.shapes for each in sources])
        self._rates = np.concatenate([each.rates for each in sources])
        owner = np.repeat(np.arange(len(sources)), [len(each.rates) for each in sources])
        self._drives = np.array([phase.duty_cycle * (owner == phase.source) for phase in phases])
        self.switches = np.cumsum([0, *(phase.duration for phase in phases)])
        self._starts = np.zeros((len(phases), len(owner)))
        for index in range(1, len(phases)):
            self._starts[index] = self._within(np.array([index - 1]), self.switches[[index]])[0]

    def _within(self, phase: np.ndarray, times: np.ndarray) -> np.ndarray:
        since = times - self.switches[phase]
        return self._starts[phase] * np.exp(-np.outer(since, self._rates)) + self._drives[phase] * gained(
            self._rates, since
        )

    def amplitudes(self, times: np.ndarray) -> np.ndarray:
        """(time, mode)."""
        return self._within(np.clip(np.searchsorted(self.switches, times) - 1, 0, len(self._starts) - 1), times)

    def steps(self) -> np.ndarray:
        """Steps are halved until the rise is nearly linear in each, at the hottest places and some others."""
        peaks = np.max([np.abs(each @ self.shapes) for each in self.amplitudes(self.switches)], axis=0)
        ranks = np.unique(np.geomspace(1, len(peaks), _WATCHED).astype(int)) - 1
        watched = self.shapes[:, np.argsort(-peaks)[ranks]]
        allowed = min(_BEND * max(peaks.max() / _LARGE_RISE, 1), _BEND_SHARE * peaks.max())
        times = np.interp(np.arange(4 * len(self.switches) - 3) / 4, np.arange(len(self.switches)), self.switches)
        for _ in range(30):
            ends, middles = self.amplitudes(times), (times[1:] + times[:-1]) / 2
            bent = np.abs((self.amplitudes(middles) - (ends[1:] + ends[:-1]) / 2) @ watched).max(axis=1) > allowed
            if not bent.any():
                break
            times = np.sort(np.concatenate([times, middles[bent]]))
        return times
