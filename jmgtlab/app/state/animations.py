"""What the field view plays: frames on a mesh, with their colours. One animation for each view of a run."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import xarray as xr

from jmgtlab.app.state import tones
from jmgtlab.app.state.figures import shown_in
from jmgtlab.app.state.limits import expected_peak, largest_ku
from jmgtlab.app.state.summary import THERMAL_VIEWS, Summary, Unavailable
from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.printing import is_dimensionless
from jmgtlab.results.acoustics import transducers
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.views.outlines import lesion_outline
from jmgtlab.views.scales import ColourScale, round_up, scale_of
from jmgtlab.views.scenery import Beam

# Steepening raises a focus's crests by about this many times |k u|, and the colour bar allows for so much at most.
_RISE_PER_KU, _MOST_RISE = 10.0, 0.5
# This share of the peak in water is expected behind a skull. The colour bar grows if more gets through.
_THROUGH_A_SKULL = 0.3
_LISTENING = "Finding the correction: a first run sends a tone from the focus to the elements…"


@dataclass(eq=False)
class Animation:
    """The frames of one view of a run, with their colour scale.

    A still has no `times`, and one frame. A run under way has fewer frames `ready` than times.
    """

    dataset: xr.Dataset
    mesh: StoredMesh
    case: Case
    frame: Callable[[int], np.ndarray]
    scale: ColourScale
    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    ready: int = 1
    live: bool = False
    # The note is written over the picture. The outline is a lesion's, as (segment, end, x-y).
    note: str = ""
    outline: np.ndarray = field(default_factory=lambda: np.empty((0, 2, 2)))
    # A finished grid's focal zone, in 3D.
    beam: Beam | None = None
    # A steady state's frames make a loop of this length, in seconds.
    period: float | None = None
    # A sensitivity map belongs to one point, and its subject says what it differentiates.
    point: tuple[float, ...] | None = None
    subject: str = ""

    @property
    def centre(self) -> np.ndarray:
        """The point where slices first cross: its own, else the source's target, the highest pressure or the middle."""
        if self.point is not None:
            return np.array(self.point)
        mesh, (low, high) = self.mesh, self.mesh.whole_bounds
        if any(source.focus for source in self.case.sources):
            for target in transducers.targets(self.case):
                if ((low <= target) & (target <= high)).all():
                    return target
        if self.beam is not None:
            return np.array(self.beam.focus)
        if "u_max" in self.dataset:
            return mesh.places(np.array([mesh.trimmed(self.dataset["u_max"]).values.argmax()]))[0]
        return next(iter(transducers.targets(self.case)), (low + high) / 2)

    def nearest(self, other: "Animation", index: int) -> int:
        """Return the index of the frame that is nearest in time to frame `index` of another animation."""
        if not (len(self.times) and len(other.times)):
            return self.ready - 1
        times, moment = self.times[: self.ready], other.times[index]
        if self.period:
            moment %= self.period
        elif other.period:
            moment = times[-1] - (times[-1] - moment) % other.period
        return int(np.abs(times - moment).argmin())


def shared_scale(animations: list[Animation]) -> ColourScale:
    """Return the first animation's colour scale, with a range that holds all the animations."""
    scales = [animation.scale for animation in animations]
    return replace(scales[0], limit=max(each.limit for each in scales), floor=min(each.floor for each in scales))


@lru_cache(maxsize=8)
def _foreseen_peak(case: Case) -> float:
    """Return a forecast of the peak pressure. It ignores τ and k_scale, so that colours hold still as they change."""
    share = _THROUGH_A_SKULL if any(region.ct for region in case.regions) else 1.0
    return share * expected_peak(case) * (1 + min(_RISE_PER_KU * share * largest_ku(case), _MOST_RISE))


def _pressure_unit(case: Case) -> str:
    return "1" if is_dimensionless(case) else "Pa"


def _pressure_scale(case: Case, peak: float) -> ColourScale:
    return ColourScale(round_up(max(_foreseen_peak(case), peak)), True, "pressure", _pressure_unit(case))


class LiveAnimation:
    """The animation of a run under way, which grows as its frames arrive."""

    def __init__(self, case: Case, mesh: xr.Dataset, frames: list[np.ndarray]) -> None:
        self.frames, self._peak = frames, 0.0
        times = derived.snapshot_times(case)
        stored = StoredMesh(mesh)
        self.animation = Animation(
            mesh,
            stored,
            case,
            lambda index: stored.trimmed(xr.DataArray(frames[index], dims=stored.dims)).values,
            _pressure_scale(case, 0.0),
            times,
            ready=0,
            live=True,
        )

    def catch_up(self) -> Animation:
        """Return the animation, updated with the frames that have arrived."""
        animation, arrived = self.animation, len(self.frames)
        self._peak = max(
            [self._peak, *(float(np.abs(frame).max()) for frame in self.frames[animation.ready : arrived])]
        )
        is_listening = not self._peak and any(source.correction for source in animation.case.sources)
        # A first frame of silence is not worth the time that it takes to draw, unless it shows a solid's scenery.
        animation.ready = arrived * bool(self._peak or is_listening or animation.mesh.dimension == 3)
        animation.scale, animation.note = _pressure_scale(animation.case, self._peak), _LISTENING * is_listening
        return animation


def finished_animation(view: str, summary: Summary, other: xr.Dataset | None) -> Animation:
    """Return the animation of a view of a finished run. `other` is a run to subtract, with the same snapshot times."""
    animation = (
        _thermal_animation(view, summary) if view in THERMAL_VIEWS else _acoustic_animation(view, summary, other)
    )
    if doubt := summary.doubt(view):
        animation.note, animation.scale = doubt, replace(animation.scale, doubtful=True)
    if summary.mesh.dimension == 3 and summary.mesh.is_grid and view in ("pressure", "u_max"):
        animation.beam = Beam(summary.mesh.trimmed(summary.still("u_max")).values, tuple(summary.place(view)))
    return animation


def animation_or_reason(view: str, summary: Summary, other: xr.Dataset | None) -> Animation | str:
    try:
        return finished_animation(view, summary, other)
    except Unavailable as reason:
        return str(reason)


def _peak_pressure(summary: Summary) -> float:
    """Return the largest magnitude of the pressure, counting the readouts' peaks, which may lie between the nodes."""
    at_nodes = [summary.still(each).max() for each in ("u_max", "u_min")]
    return float(np.nanmax([*at_nodes, summary.measures["peak_positive"], summary.measures["peak_negative"]]))


def _still_animation(view: str, summary: Summary) -> Animation:
    field = summary.mesh.trimmed(summary.still(view))
    if field.units.startswith("W/"):
        if not field.any():
            raise Unavailable(
                "This medium has no loss, so nothing heats." if view == "heating" else "The field is zero."
            )
        divisor, unit = shown_in(0, field.units)
        field = field.copy(data=field.values / divisor).assign_attrs(units=unit)
    values, scale = field.values, replace(scale_of(field), signed=False)
    if view in ("u_max", "u_min"):
        scale = ColourScale(round_up(_peak_pressure(summary)), False, scale.name, _pressure_unit(summary.case))
    return Animation(summary.run, summary.mesh, summary.case, lambda _: values, scale)


def _thermal_animation(view: str, summary: Summary) -> Animation:
    hot, mesh, animation = summary.run, summary.mesh, _still_animation(view, summary)
    animation.outline = lesion_outline(mesh, hot)
    animation.note = f"Blue line: the lesion, at {hot.lesion_dose:g} min" if len(animation.outline) else "No lesion"
    if view == "temperature" and hot.sizes["time"]:
        animation.frame = lambda index: mesh.trimmed(hot["temperature"].isel(time=index)).values
        animation.times, animation.ready = hot["time"].values, hot.sizes["time"]
        animation.scale = replace(animation.scale, name="temperature")
    return animation


def _acoustic_animation(view: str, summary: Summary, other: xr.Dataset | None) -> Animation:
    if view not in ("pressure", "westervelt", "pinned"):
        return _still_animation(view, summary)
    run, mesh, case = summary.run, summary.mesh, summary.case
    peak = _peak_pressure(summary)

    def pressure(index: int) -> np.ndarray:
        return mesh.trimmed(run["u"].isel(time=index)).values

    times = run["time"].values
    if not len(times):
        raise Unavailable("This run has no snapshots. Choose a peak pressure under View.")
    # The end of a period is its start again.
    if (period := tones.period_of(case)) and len(times) > 1 and np.isclose(times[-1] - times[0], period, atol=0):
        times = times[:-1]
    played = Animation(run, mesh, case, pressure, _pressure_scale(case, peak), times, len(times), period=period)
    if other is None:
        return played
    theirs = _on_mesh(mesh, other)

    def difference(index: int) -> np.ndarray:
        return pressure(index) - theirs(index)

    largest = max(np.abs(difference(index)).max() for index in range(len(times) - 1, -1, -max(1, len(times) // 23)))
    if largest <= 1e-10 * peak:
        raise Unavailable(
            "The two runs are the same. Raise τ." if view == "westervelt" else "The two runs are the same."
        )
    name = "u − Westervelt" if view == "westervelt" else "u − pinned"
    return replace(played, frame=difference, scale=ColourScale(round_up(largest), True, name, _pressure_unit(case)))


def _on_mesh(ours: StoredMesh, other: xr.Dataset) -> Callable[[int], np.ndarray]:
    """Return a function that gives a frame of the `other` run at our nodes, and zero outside its domain."""
    theirs = StoredMesh(other)
    if (ours.dimension, ours.axisymmetric) != (theirs.dimension, theirs.axisymmetric):
        raise Unavailable("The pinned run has another kind of geometry. Pin a run of this kind.")
    frames, resampled = other["u"], ours.resampler(theirs)
    return lambda index: np.nan_to_num(resampled(frames[index]))
