"""Cheap linear runs that tell when to end, whether an absorbing layer is needed, and where harmonics will grow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case import derived, drive
from jmgtlab.case.geometry import BuiltShape, Transducer
from jmgtlab.case.model import Case
from jmgtlab.case.numerics import NO_OPTIONAL_FIELDS, STEP_KEYS
from jmgtlab.case.units import pretty
from jmgtlab.errors import CaseError
from jmgtlab.fem.parallel import WORLD
from jmgtlab.solver.accuracy.first_guess import crossing_time, frequencies
from jmgtlab.solver.accuracy.refinement import rescaled
from jmgtlab.solver.run_to_end import prepared

type Runner = Callable[[str, Case], xr.Dataset]

_LISTENERS = 48
_LAYER_WAVELENGTHS = 3
_MOST_DOUBLINGS, _MOST_THICKENINGS = 4, 2
# The share of the accuracy that a transient, or an echo from the boundary, may take.
_SHARE, _ECHO_SHARE = 0.3, 0.5


class Findings(NamedTuple):
    run: xr.Dataset | None
    t_end: float
    layer: float | None
    # What the absorbing boundary or the layer still sends back.
    echo: float


def fly_pilots(asked: Case, guess: Case, run: Runner, needs_field: bool) -> Findings:
    accuracy, shape = asked.numerics.accuracy, asked.geometry
    assert accuracy is not None
    layer = _layer_to_try(asked)
    if asked.numerics.t_end and not layer and not needs_field:
        return Findings(None, asked.numerics.t_end, shape.absorbing_layer, 0.0)
    plain = (
        guess.replace(k_scale=0, exact=None, **NO_OPTIONAL_FIELDS, **dict.fromkeys(STEP_KEYS))
        if not _is_manufactured(guess)
        else guess
    )
    if asked.numerics.h is None and plain.numerics.h and _steady_frequency(asked):
        # A tone's amplitude converges sooner than its phase.
        plain = rescaled(plain, 1 / 1.1)
    plain = plain.replace(probes=[*asked.record.probes, *_listeners(plain)])

    def listen(thickness: float | None) -> tuple[xr.Dataset, float]:
        pilot = plain.replace(absorbing_layer=thickness)
        if asked.numerics.t_end:
            return run("pilot", pilot), asked.numerics.t_end
        return _until_it_ends(asked, pilot, run, _SHARE * accuracy)

    heard, t_end = listen(layer or shape.absorbing_layer)
    echo = _echo(asked, heard, run("pilot without a layer", plain.replace(t_end=t_end))) if layer else 0.0
    if layer is None or echo <= _ECHO_SHARE * accuracy:
        return Findings(heard, t_end, shape.absorbing_layer, echo)
    # A layer sends back waves that are longer than itself.
    echo = 0.0
    for _ in range(_MOST_THICKENINGS * _is_broadband(asked)):
        thicker, end = listen(2 * layer)
        if (echo := _echo(asked, thicker, heard.sel(step_time=slice(min(end, t_end))))) <= _ECHO_SHARE * accuracy:
            return Findings(heard, min(end, t_end), layer, echo)
        heard, t_end, layer, echo = thicker, end, 2 * layer, echo / 2
    return Findings(heard, t_end, layer, echo)


def _is_broadband(case: Case) -> bool:
    spectra = drive.spectra(case, derived.materials(case)[0].c)
    return any(value for _, value in case.initial) or any(each.low < each.mean / 4 for each in spectra)


def _is_manufactured(case: Case) -> bool:
    return case.exact is not None and case.exact.manufactured


def _layer_to_try(case: Case) -> float | None:
    """A line's end reflects nothing, and a mesh file has no room for a layer."""
    shape = case.geometry
    if not isinstance(shape, BuiltShape) or shape.dimension == 1 or shape.absorbing_layer or case.numerics.n:
        return None
    if _is_manufactured(case) or case.forcing.g_abs != 0:
        return None
    wavelength = max(material.c for material in derived.materials(case)) / frequencies(case)[0]
    thickness = float(f"{min(_LAYER_WAVELENGTHS * wavelength, np.ptp(shape.bounds, axis=0).max()):.2g}")
    grown = derived.meshed_bounds(case.replace(absorbing_layer=thickness))
    return thickness if (grown != shape.bounds).any() else None


def _listeners(case: Case) -> list[list[float]]:
    """Points along the middle line in x, and others scattered over the domain."""
    with WORLD.all_or_none(), prepared(case) as problem:
        centres = WORLD.agreed(lambda: problem.domain.whole.vertices.mean(axis=1))  # type: ignore[union-attr]
    shape = case.geometry
    if isinstance(shape, BuiltShape):
        centres = centres[(shape.clip(centres) == centres).all(axis=1)]
    points = centres[np.random.default_rng(0).permutation(len(centres))[:_LISTENERS]]
    if isinstance(shape, BuiltShape):
        line = np.tile(shape.bounds.mean(axis=0), (_LISTENERS, 1))
        line[:, 0] = np.linspace(shape.bounds[0, 0], shape.bounds[1, 0], _LISTENERS + 1)[1:]
        line[:, 1:] = shape.bounds[0, 1:] if shape.revolved else line[:, 1:]
        points = np.vstack([points, line])
    return points.tolist()


def _levels(run: xr.Dataset, frequency: float) -> np.ndarray:
    """Each probe's root mean square about its mean, over the period up to each step."""
    times, signals = run["step_time"].values, run["probe_u"].values

    def mean(values: np.ndarray) -> np.ndarray:
        sums = (np.cumsum(values, axis=0) - values / 2) * times[1]
        return frequency * (sums - np.transpose([np.interp(times - 1 / frequency, times, column) for column in sums.T]))

    return np.sqrt(np.maximum(mean(signals**2) - mean(signals) ** 2, 0))


def _scales(case: Case, sizes: np.ndarray) -> np.ndarray:
    """A user's probe is measured against its own size, and the rest against the largest."""
    own = np.arange(len(sizes)) < len(case.record.probes)
    return np.maximum(np.where(own, np.maximum(sizes, 0.02 * sizes.max()), sizes.max()), 1e-300)


def _steady_frequency(case: Case) -> float | None:
    """If the sources go on: the frequency with which they repeat together."""
    found = derived.frequencies(case)
    if not found or derived.pulse_of(case):
        return None
    return float(np.gcd.reduce(np.rint(np.array(list(found)) / min(found) * 60).astype(int)) * min(found) / 60)


def _until_it_ends(asked: Case, pilot: Case, run: Runner, tolerance: float) -> tuple[xr.Dataset, float]:
    """Until a tone is steady, or a pulse has gone."""
    frequency, pulse = _steady_frequency(asked), derived.pulse_of(asked)
    period = 1 / (frequency or frequencies(asked)[0])
    rise = pulse.end if pulse else max([s.delay + s.ramp_cycles * period for s in asked.sources], default=0.0)
    impedances = [material.c * material.rho for material in derived.materials(asked)]
    walls = {asked.boundaries.default, *asked.boundaries.listed.values()} != {"absorbing"}
    echoes = walls or max(impedances) > (1 + tolerance) * min(impedances) or not isinstance(asked.geometry, Transducer)
    span = rise + 5 * (asked.medium.tau + period) + (2.2 if echoes else 1.2) * crossing_time(asked)
    for _ in range(_MOST_DOUBLINGS + 1):
        heard = run("pilot", pilot.replace(t_end=span))
        if frequency:
            levels = _levels(heard, frequency)
            unsettled = np.abs(levels - levels[-1]) > tolerance * _scales(asked, levels[-1])
        else:
            # A line or a plane keeps any offset that a pulse leaves behind.
            levels = np.abs(heard["probe_u"].values - heard["probe_u"].values[-1])
            unsettled = levels > tolerance * _scales(asked, np.abs(heard["probe_u"].values).max(axis=0))
        settled = max(float(heard["step_time"].values[unsettled.any(axis=1)].max(initial=0)), rise)
        if settled < 0.88 * span - period:
            end = settled + (asked.record.harmonic_periods + 0.5) * period
            return heard, max([float(f"{1.005 * end:.3g}"), *(asked.record.times or ())])
        span *= 2
    raise CaseError(
        f"numerics.t_end: the wave {'is not steady' if frequency else 'has not gone'} after {pretty(span / 2, 's')}, "
        "as happens between reflecting walls with little loss. Give t_end."
    )


def _echo(case: Case, with_layer: xr.Dataset, without: xr.Dataset) -> float:
    """How much the boundary changes the user's probes, and the field where it is strong."""
    times = without["step_time"].values
    own = np.arange(without.sizes["probe"]) < len(case.record.probes)
    if frequency := _steady_frequency(case):
        free = _levels(with_layer, frequency)[
            min(np.searchsorted(with_layer["step_time"], times[-1]), with_layer.sizes["step_time"] - 1)
        ]
        change = np.abs(_levels(without, frequency)[-1] - free) / _scales(case, free)
        return float(change[own | (free >= 0.9 * free.max())].max())
    from scipy.interpolate import CubicSpline

    signals = CubicSpline(with_layer["step_time"].values, with_layer["probe_u"].values)(
        np.minimum(times, float(with_layer["step_time"][-1]))
    )
    sizes, changes = (np.linalg.norm(each, axis=0) for each in (signals, without["probe_u"].values - signals))
    if own.any() or case.record.harmonics:
        return float((changes / _scales(case, sizes))[own | (sizes >= 0.9 * sizes.max())].max())
    return float(np.linalg.norm(changes) / max(np.linalg.norm(sizes), 1e-300))
