"""The received signals whose error counts: each receiver's, and the echo on a face that has sent a pulse."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.receivers.receiver import Receiver
from jmgtlab.case.sources.source import Source

# An echo that is weaker than this share of the pulse on the same face is measured against that share.
FAINTEST_ECHO = 0.03


class Heard(NamedTuple):
    """Some `rows` of `received` from the time `start` on. Only an echo starts after 0."""

    name: str
    rows: np.ndarray
    start: float = 0.0

    def of(self, run: xr.Dataset) -> np.ndarray:
        """Return the signals (time, row), which are 0 before the start."""
        return run["received"].values[:, self.rows] * (run["step_time"].values >= self.start)[:, None]


def heard_in(run: xr.Dataset, case: Case) -> Iterator[Heard]:
    """Yield each receiver with all its elements, and its echo if it shares the face of a source that sends a pulse."""
    pulse = derived.pulse_of(case) if case.receivers else None
    for index, receiver in enumerate(case.receivers):
        rows = np.flatnonzero(run["receiver_face"].values == index)
        yield Heard(f"receiver {index}", rows)
        if pulse and (source := _sender(receiver, case)):
            yield Heard(f"receiver {index}'s echo", rows, pulse.end + _longest_delay(source, run, rows, case))


def _sender(receiver: Receiver, case: Case) -> Source | None:
    if receiver.source is not None:
        return case.sources[receiver.source]
    return next((source for source in case.sources if source.transducer == receiver.transducer), None)


def _longest_delay(source: Source, run: xr.Dataset, rows: np.ndarray, case: Case) -> float:
    """Return a bound on how long the source's last element waits. A focus asks for less than a crossing of them all."""
    middles = [run[name].values[rows] for name in ("receiver_x", "receiver_y", "receiver_z") if name in run.coords]
    is_aimed = source.focus is not None or bool(source.steering)
    crossing = float(np.linalg.norm(np.ptp(middles, axis=1))) / derived.materials(case)[0].c
    return max(source.delays or (0.0,)) + is_aimed * crossing
