"""What the field view plays: frames on a mesh, with their colours. One reel for each view of a run."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from jmgtlab.app.state.presets import expected_peak
from jmgtlab.app.state.summary import Summary
from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.results.stored_mesh import StoredMesh
from jmgtlab.views.scales import ColourScale, round_up

VIEWS = {
    "pressure": "Pressure",
    "u_max": "Peak positive",
    "u_min": "Peak negative",
    "harmonic_1": "Fundamental",
    "harmonic_2": "Second harmonic",
    "harmonic_3": "Third harmonic",
    "westervelt": "Difference from Westervelt",
    "pinned": "Difference from pinned run",
}
# A peak this far over the colour bar's end is clipped, not worth a jump of the bar.
_HEADROOM = 1.25


class Unavailable(Exception):
    """Why a view cannot be shown for this run."""


@dataclass(eq=False)
class Reel:
    """A still has no `times`, and one frame. A run under way has fewer frames `ready` than times."""

    dataset: xr.Dataset
    mesh: StoredMesh
    case: Case
    frame: Callable[[int], np.ndarray]
    scale: ColourScale
    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    ready: int = 1
    live: bool = False


def _pressure_scale(case: Case, peak: float, signed: bool = True, name: str = "pressure") -> ColourScale:
    expected = expected_peak(case)
    return ColourScale(round_up(expected if peak <= _HEADROOM * expected else peak), signed, name)


class LiveReel:
    """Follows a run's frames as they arrive."""

    def __init__(self, case: Case, mesh: xr.Dataset, frames: list[np.ndarray]) -> None:
        self.frames, self._peak = frames, 0.0
        times = derived.snapshot_times(case)
        stored = StoredMesh(mesh)
        self.reel = Reel(
            mesh,
            stored,
            case,
            lambda index: frames[index][stored.cells],
            _pressure_scale(case, 0.0),
            times,
            ready=0,
            live=True,
        )

    def catch_up(self) -> Reel:
        reel, arrived = self.reel, len(self.frames)
        self._peak = max([self._peak, *(float(np.abs(frame).max()) for frame in self.frames[reel.ready : arrived])])
        reel.ready, reel.scale = arrived, _pressure_scale(reel.case, self._peak)
        return reel


def finished_reel(view: str, summary: Summary, case: Case, other: xr.Dataset | None) -> Reel:
    """`other` is the run to subtract, with the same snapshot times."""
    run, mesh = summary.run, summary.mesh

    def values(name: str, **where: int) -> np.ndarray:
        return mesh.trimmed(run[name].isel(where)).values

    peak = float(max(run["u_max"].max(), -run["u_min"].min()))
    if view in ("u_max", "u_min"):
        still, name = (values(view), "peak positive") if view == "u_max" else (-values(view), "peak negative")
        return Reel(run, mesh, case, lambda _: still, _pressure_scale(case, peak, False, f"{name} pressure"))
    if view.startswith("harmonic"):
        number = int(view[-1])
        if run.sizes.get("harmonic", 0) < number:
            raise Unavailable("This run lacks that harmonic, which needs one frequency and enough steps per period.")
        still = values("harmonics", harmonic=number - 1)
        scale = ColourScale(round_up(still.max()), False, f"harmonic {number} amplitude")
        return Reel(run, mesh, case, lambda _: still, scale)

    times = run["time"].values
    if not len(times):
        raise Unavailable("This run has no snapshots. Choose a peak pressure under View.")
    if other is None:
        return Reel(run, mesh, case, lambda i: values("u", time=i), _pressure_scale(case, peak), times, len(times))
    theirs = _on_mesh(mesh, other)

    def difference(index: int) -> np.ndarray:
        return values("u", time=index) - theirs(index)

    largest = max(np.abs(difference(index)).max() for index in range(len(times) - 1, -1, -max(1, len(times) // 23)))
    name = "u − Westervelt" if view == "westervelt" else "u − pinned"
    return Reel(run, mesh, case, difference, ColourScale(round_up(largest), True, name), times, len(times))


def _on_mesh(ours: StoredMesh, other: xr.Dataset) -> Callable[[int], np.ndarray]:
    theirs = StoredMesh(other)
    if (ours.dimension, ours.axisymmetric) != (theirs.dimension, theirs.axisymmetric):
        raise Unavailable("The pinned run has another kind of geometry. Pin a run of this kind.")
    if np.array_equal(ours.nodes, theirs.nodes):
        return lambda index: other["u"].values[index]
    matrix, inside = theirs.sampler(ours.nodes.reshape(-1, ours.dimension))
    return lambda index: (inside * (matrix @ other["u"].values[index].ravel())).reshape(ours.nodes.shape[:2])
