"""Whether the mesh and the step resolve the wave.

A wave's phase error builds up along its path, so each limit is on the error at the far end.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from jmgtlab.case.media.material import Material
from jmgtlab.case.media.relaxation import Spectral
from jmgtlab.cells.cell import Cell
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.solver.schemes import Scheme
from jmgtlab.syntax.units import pretty

if TYPE_CHECKING:
    from jmgtlab.fem.problem import Problem

# These are phase errors, in radians.
WARN_ABOVE = 0.15
AIM_FOR = 0.004
_ALONG_THE_GRID = math.cos(math.radians(20))
# With fewer points per wavelength in its cells, a flat face's beam is off by over about 7 %, however short its path.
# These were measured for each q against Rayleigh's integral, with a strip at its worst place in a cell.
_AT_A_TRANSDUCER = {5: 5.45, 6: 4.65, 7: 4.4}
_AT_A_STEADY_TRANSDUCER = _AT_A_TRANSDUCER | {2: 7.7, 3: 6.25, 4: 4.9}


def path_phase(frequency: float, speed: float, t_end: float, extent: np.ndarray) -> float:
    """Return the phase, in radians, that a wave turns through before the run ends or it leaves the domain."""
    return 2 * math.pi * frequency * min(t_end, float(np.max(extent)) / speed)


def phase_error(q: int, wavenumber_times_h: Spectral, phase: Spectral) -> Spectral:
    """Return the mesh's phase error, in radians, for a wave that has turned through `phase`.

    It follows Ainsworth's dispersion estimate. The arguments may be arrays over frequency.
    """
    constant = 0.5 * (math.factorial(q) / math.factorial(2 * q)) ** 2 / (2 * q + 1)
    return constant * np.maximum(phase, 2 * math.pi) * wavenumber_times_h ** (2 * q)


def step_phase_error(scheme: Scheme, omega_dt: Spectral, phase: Spectral) -> Spectral:
    """Return the time step's phase error, in radians, for a wave that has turned through `phase`."""
    return np.maximum(phase, 2 * math.pi) * (omega_dt**scheme.order / scheme.error_divisor)


def points_per_wavelength_needed(cell: Cell, q: int, phase: float, error: float = WARN_ABOVE) -> float:
    """Return the points per wavelength, counted as q λ/h_max, that keep the phase error within `error` radians."""
    kh = float(error / phase_error(q, cell.effective_size, phase)) ** (1 / (2 * q))
    return max(2 * math.pi * q / kh, cell.fewest_points)


def steps_per_period_needed(scheme: Scheme, phase: float, error: float = WARN_ABOVE) -> float:
    phase = max(phase, 2 * math.pi)
    omega_dt = (scheme.error_divisor * error / phase) ** (1 / scheme.order)
    return max(2 * math.pi / omega_dt, 10.0)


def coarse_mesh(points_per_wavelength: float, cell: Cell, q: int, phase: float) -> Finding | None:
    needed = points_per_wavelength_needed(cell, q, phase)
    if points_per_wavelength >= needed:
        return None
    return Finding(
        Kind.COARSE_MESH,
        f"The field is under-resolved: {points_per_wavelength:.1f} points per wavelength, where q = {q} needs "
        f"about {needed:.1f} over this distance.",
        "Raise q, or use a finer mesh.",
    )


def coarse_transducer(problem: "Problem", frequency: float) -> Finding | None:
    """Return a finding if the cells that hold a transducer are too coarse to send its wave at the right strength.

    The error depends on the face's place in its cell, so it adds up only over a flat face that lies along the grid.
    """
    from jmgtlab.fem.sources.emitters import emitters_of

    q = problem.space.element.degree
    needed = (_AT_A_STEADY_TRANSDUCER if problem.case.numerics.is_steady else _AT_A_TRANSDUCER).get(q, 0.0)
    for emitter in emitters_of(problem):
        face = emitter.source.transducer
        if face is None or face.curvature or face.facing or not emitter.source.amplitude:
            continue
        if np.abs(face.frame(problem.domain.dimension)[0]).max() < _ALONG_THE_GRID:
            continue
        crossing = emitter.face.range_of(problem.crossings[emitter.rule.cells])[1]
        if (points := q / (frequency * crossing)) < needed:
            return Finding(
                Kind.COARSE_MESH,
                f"The field is under-resolved at the transducer of sources.{emitter.index}: {points:.2f} points per "
                f"wavelength, where q = {q} needs {needed:g}. Its beam may be off by a tenth.",
                "Raise q, or use a finer mesh.",
            )
    return None


def outside_band(frequency: float, materials: list[Material]) -> Finding | None:
    low, high = next((material.relaxations.band for material in materials if material.is_fitted), (0.0, math.inf))
    loss = "power law" if any(material.law for material in materials) else "fractional loss"
    if low <= frequency <= high:
        return None
    return Finding(
        Kind.OUTSIDE_BAND,
        f"The wave's frequency, {pretty(frequency, 'Hz')}, is outside the band over which the {loss} was fitted, "
        f"{pretty(low, 'Hz')} to {pretty(high, 'Hz')}.",
        "Set medium.attenuation_band to cover it.",
    )


def long_step(steps_per_period: float, frequency: float, scheme: Scheme, phase: float) -> Finding | None:
    needed = steps_per_period_needed(scheme, phase)
    if steps_per_period >= needed:
        return None
    return Finding(
        Kind.LONG_STEP,
        f"The wave is under-resolved in time: {steps_per_period:.1f} steps per period, where the {scheme.name} "
        f"scheme needs about {needed:.0f} over this distance.",
        f"Use a step under {pretty(1 / (frequency * needed), 's', 2)}.",
    )
