"""The difference views: the run that each subtracts, how far the two runs lie apart, and where."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from jmgtlab.app.state.summary import NO_LINE, Line, Summary
from jmgtlab.app.state.variants import on_the_clock_of, variant
from jmgtlab.results.acoustics import beam
from jmgtlab.studies.jobs import Job


def _have_the_same_times(one: Summary, other: Summary) -> bool:
    return np.array_equal(one.run["time"], other.run["time"])


def job_to_subtract(view: str, ours: Summary, pinned: Summary | None, **clock: object) -> Job | None:
    """Return the job for the run that a view subtracts, if one is needed. `clock` sets its snapshot times to ours."""
    if view == "westervelt":
        return variant(ours.case, tau=0, **clock) if ours.case.medium.tau else None
    if pinned is None or _have_the_same_times(pinned, ours):
        return None
    return on_the_clock_of(ours.case, pinned.case, **clock)


def run_to_subtract(view: str, ours: Summary, pinned: Summary | None) -> xr.Dataset | str:
    """Return the run that a view subtracts where it needs no job, or why there is none."""
    if view == "westervelt":
        return "With τ = 0 this run is Westervelt's own. Raise τ."
    if pinned is None:
        return "Pin a run first, then change a setting."
    return pinned.run if _have_the_same_times(pinned, ours) else "The pinned run does not compare with this one."


class Difference:
    """The difference between two runs. `frame` gives `ours` less `theirs`, at each snapshot of `ours`."""

    def __init__(self, frame: Callable[[int], np.ndarray], ours: Summary, theirs: Summary) -> None:
        self._frame, self.ours, self.theirs = frame, ours, theirs

    @cached_property
    def _envelope(self) -> np.ndarray:
        """The largest magnitude at each node, over the frames."""
        envelope = np.zeros(self.ours.mesh.inside.shape)
        for index in range(self.ours.run.sizes["time"]):
            np.fmax(envelope, np.abs(self._frame(index)), out=envelope)
        return envelope

    @cached_property
    def _node(self) -> int:
        return int(np.where(self.ours.mesh.inside, self._envelope, 0).argmax())

    @property
    def largest(self) -> float:
        return float(self._envelope.flat[self._node])

    @property
    def place(self) -> np.ndarray:
        """The coordinates of the node at which the difference is largest."""
        return self.ours.mesh.place_of(self._node)

    def profiles(self) -> list[Line]:
        """Return the profiles of the largest magnitude over the frames, along x and along y."""
        mesh = self.ours.mesh
        field = mesh.as_field(self._envelope)
        return [beam.profile(mesh, field, self.place, axis) if axis < mesh.dimension else NO_LINE for axis in range(2)]
