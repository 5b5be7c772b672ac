"""A hydrophone of finite size: a receiver at each measured point, and what a scan reads of its signal."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from jmgtlab.case import RawTable, derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BOX_FACES
from jmgtlab.case.sources import time_scales
from jmgtlab.errors import CaseError
from jmgtlab.recording.windows import window_weights
from jmgtlab.syntax.text import fold


def face_of(hydrophone: object, case: Case) -> RawTable:
    """Return the keys of a hydrophone's face, without its position, from its diameter or from such keys."""
    stated = dict(hydrophone) if isinstance(hydrophone, Mapping) else {"aperture": hydrophone}
    keys = {fold(key): value for key, value in stated.items()}
    if "position" in keys or fold(keys.get("shape")) == "array":
        raise CaseError("hydrophone: is one element, which lies at each measured point. Give only its size and aim.")
    return {"shape": "disc"} | ({} if "target" in keys else {"direction": -_beam_direction(case)}) | keys


def _beam_direction(case: Case) -> np.ndarray:
    """Return the unit vector (axis,) along which the first source faces, with three coordinates."""
    source, dimension = case.source, getattr(case.geometry, "dimension", None)
    if source and source.transducer and dimension:
        return np.pad(source.transducer.frame(dimension)[0], (0, 3 - dimension))
    side = fold(derived.source_boundaries(case)[0]) if source and dimension else ""
    axis, end = divmod(BOX_FACES.index(side), 2) if side in BOX_FACES else (0, 0)
    return (1 - 2 * end) * np.eye(3)[axis]


def at_points(case: Case, face: RawTable, points: Iterable[Sequence[float]]) -> Case:
    """Return the case with a hydrophone at each of the points, after its own receivers."""
    receivers: list[object] = list(case.receivers)
    for point in points:
        # The beam's own direction has been padded to three coordinates.
        aim = {"direction": way[: len(point)]} if isinstance(way := face.get("direction"), np.ndarray) else {}
        receivers.append({"transducer": face | aim | {"position": point}})
    try:
        return case.replace(receivers=receivers)
    except CaseError as error:
        key, _, fault = str(error).splitlines()[0].partition(": ")
        raise CaseError(f"hydrophone{key.partition('transducer')[2]}: {fault}") from None


def scanned(run: xr.Dataset, name: str, rows: np.ndarray) -> xr.DataArray:
    """Return what a scan of the field `name` reads with these rows of `received`, over any harmonic and the rows."""
    if name.startswith("harmonic"):
        if (own := {"harmonics": "received_harmonics"}.get(name, "received_phases")) not in run:
            raise CaseError("measured: a pulse has no steady phases. Fit its amplitudes, or its traces.")
        return run[own].isel(receiver=rows)
    signals = run["received"].isel(receiver=rows)
    if name == "exposure":
        return (signals**2).integrate("step_time")
    # A pulse has no steady extremes, and gives those of the whole run.
    if "steady_max" in run and not name.startswith("u_"):
        period = time_scales.averaging_period(run.jmgt.case) or float(run["step_time"][-1])
        first, weights = window_weights(len(signals) - 1, period / float(run["step_time"][1]))
        signals = signals[first:]
        if name == "steady_rms":
            return np.sqrt(signals.dot(signals * weights[:, None], dim="step_time"))  # type: ignore[return-value]
    elif name == "steady_rms":
        raise CaseError("measured: a pulse has no steady_rms. Fit its peaks, or its exposure.")
    highest, lowest = _top(signals), -_top(-signals)
    return highest - lowest if name == "peak_to_peak" else highest if name.endswith("_max") else lowest


def _top(signals: xr.DataArray) -> xr.DataArray:
    """Return each signal's highest value, between its samples too, so that it is smooth in the fitted keys."""
    from scipy.interpolate import CubicSpline

    times = signals["step_time"].values
    finer = CubicSpline(times, signals.values)(np.linspace(times[0], times[-1], 8 * len(times) - 7))
    return xr.DataArray(finer.max(axis=0), dims="receiver")
