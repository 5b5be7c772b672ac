"""What a steady result has to warn of, and which of the case's values it did not use."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.data import Initial
from jmgtlab.case.numerics import WITHOUT_GUARDS
from jmgtlab.errors import NoSteadyState
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.results.layout import variable
from jmgtlab.solver.expected_wave import Wave
from jmgtlab.solver.guards import finished_run, resolution
from jmgtlab.solver.guards.anatomy import ct_findings
from jmgtlab.solver.guards.fractional import strong_fractional_loss
from jmgtlab.solver.guards.interfaces import coarse_curves, sharp_contrasts
from jmgtlab.solver.guards.placement import placement_findings, ring_findings
from jmgtlab.solver.guards.power import power_findings
from jmgtlab.solver.guards.stated import replaced_exponents
from jmgtlab.solver.steady import refusals
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.solver.steady.helmholtz import lossless_resonance
from jmgtlab.solver.steady.truncation import Spectrum
from jmgtlab.solver.steady.wave import strong_points

# A wave resonates if its field is so many times more sensitive to the frequency than one that crosses the domain once.
_RESONANT = 3.0
# At a resonance an error in phase is one in amplitude, so only this share of the usual one is allowed.
_AT_RESONANCE = 0.1
# Measuring that sensitivity takes one more solve. An open domain with more unknowns than this goes without.
_MOST_UNKNOWNS = 3e5
# A resonance with no loss is more sensitive than this.
_UNBOUNDED = 1e8
# The harmonics that cells cannot carry, or a result cannot hold, may have this share of the peak.
_LOST = 0.05
# A harmonic is held where a polynomial through its values at the nodes is within this share of its peak.
_HELD = 0.1
_SAMPLES = 300


def sensitivity(balance: Balance) -> float:
    """Return the fundamental's relative change for a relative change of the frequency, which is a phase in radians."""
    root, harmonic, whole = balance.root, balance.harmonic(1), balance.wave.fields[0]
    solver = root.helmholtz(harmonic)
    is_cheap = whole.size < _MOST_UNKNOWNS and solver.is_direct and root.may_resonate
    if not ((is_cheap or derived.is_closed(balance.case)) and whole.any()):
        return 0.0
    field = whole * root.is_inside
    change = solver.solve(2 * root.inertia(harmonic, field), None, 0.1, lambda: None)
    return float(np.linalg.norm(change * root.is_inside) / np.linalg.norm(field))


def _of_the_fundamental(balance: Balance, wave: Wave) -> Iterator[Finding | None]:
    problem, phase = balance.problem, sensitivity(balance)
    if not phase < _UNBOUNDED:
        raise lossless_resonance()
    resonates = phase > _RESONANT * max(wave.path_phase, 2 * np.pi)
    shares = balance.spectrum().shares[: balance.drive.count] if balance.drive.count > 1 else np.ones(1)
    highest = int(np.flatnonzero(shares >= _LOST * shares.max()).max()) + 1
    path = highest * (phase / _AT_RESONANCE if resonates else wave.path_phase)
    coarse = resolution.coarse_mesh(
        wave.points_per_wavelength / highest, problem.domain.cell, problem.space.element.degree, path
    )
    yield coarse or resolution.coarse_transducer(problem, wave.frequency)
    if balance.root.dtype == np.complex64 and resonates and phase > 1e3:
        cause = "The wave resonates too sharply for single precision, whose round-off detunes it."
        yield Finding(Kind.ROUND_OFF, cause, 'Set precision = "double".')
    yield strong_fractional_loss(problem, wave.frequency)


def _beyond_the_cells(balance: Balance) -> Finding | None:
    """Return a finding if harmonics that the cells cannot carry matter, or raise NoSteadyState if they are a shock."""
    cells, fields = balance.wave
    peaks, carried = balance.wave.peaks(), 1
    while carried < len(fields) and cells[carried].carries(carried + 1, int(np.abs(fields[carried - 1]).argmax())):
        carried += 1
    if carried == len(fields):
        return None
    if (
        balance.case.numerics.guards
        and refusals.decay_power(peaks[:carried]) < refusals.AT_A_SHOCK
        and peaks[carried - 1] * carried > 0.3 * peaks[0]
    ):
        raise refusals.shock(balance.case, balance.wave, 1.0)
    if carried > 1:
        lost = Spectrum(peaks[:carried], np.zeros((carried, 0)), 0, 0.0).left_out(carried)
    else:
        # That is the second harmonic of a plane wave that crosses the domain at half of this amplitude.
        problem = balance.problem
        lost = np.abs(problem.nodal_k).max() * peaks[0] / 8 * balance.harmonic(1).omega * problem.crossing_time
    if lost <= _LOST:
        return None
    return Finding(
        Kind.UNRESOLVED_SHOCK,
        f"The cells carry only {carried} harmonic(s) where the wave is steepest, and the others may hold "
        f"{min(lost, 1):.0%} of its peak.",
        "Use a finer mesh there, raise q, or use a grid, on which each harmonic has its own cells.",
    )


def _unheld(balance: Balance, amplitudes: np.ndarray) -> np.ndarray:
    """Return the largest error (harmonic,) in Pa of each stored harmonic's polynomial between the nodes."""
    root, errors = balance.root, np.zeros(len(amplitudes))
    for number, (cells, field) in enumerate(zip(*balance.wave, strict=True)):
        if cells is not root:
            points = strong_points(cells, field, 0.5, _SAMPLES)
            held = root.sampler(points) @ root.from_stored(amplitudes[number]).ravel()
            errors[number] = np.abs(held - cells.sampler(points) @ field.ravel()).max(initial=0)
    return errors


def _coarse_result(balance: Balance, amplitudes: np.ndarray) -> Finding | None:
    errors, peaks, case = _unheld(balance, amplitudes), balance.wave.peaks(), balance.case
    unheld = np.flatnonzero(errors > _HELD * peaks) + 1
    lacking = ["harmonic_phases"] * bool(len(unheld) and unheld[0] <= case.record.harmonics)
    lacking += ["u"] * bool(derived.snapshot_count(case) and np.linalg.norm(errors) > _LOST * peaks.sum())
    if not (lacking and len(unheld)):
        return None
    return Finding(
        Kind.COARSE_RESULT,
        f"The result's cells are too large to hold harmonic {unheld[0]} and above, which were solved on finer ones. "
        f"Probes and the values at the nodes are right, but between the nodes {' and '.join(lacking)} cannot be read.",
        "Lower h, refine the cells where the wave is strong, or state an accuracy.",
        tuple(lacking),
    )


def checked(run: xr.Dataset, balance: Balance, wave: Wave, amplitudes: np.ndarray) -> tuple[xr.Dataset, list[Finding]]:
    """Return the run with its harmonics marked, and its findings. `amplitudes` are the stored harmonics."""
    problem, case = balance.problem, balance.case
    if case.numerics.guards and not case.medium.tau and (ku := float(run["max_ku"].max())) > 0.9:
        raise NoSteadyState(
            f"|k u| reaches {ku:.2g}, and the model needs it under 1. Lower the amplitude. {WITHOUT_GUARDS}"
        )
    is_distorted = len(amplitudes) > 1
    found = list(
        filter(None, [*_of_the_fundamental(balance, wave), _beyond_the_cells(balance) if is_distorted else None])
    )
    is_coarse = bool({each.kind for each in found} & {Kind.COARSE_MESH, Kind.UNRESOLVED_SHOCK})
    found += filter(None, [_coarse_result(balance, amplitudes) if is_distorted and not is_coarse else None])
    found += [*coarse_curves(problem, wave), *sharp_contrasts(problem, wave), *ct_findings(case)]
    found += [*placement_findings(case), *ring_findings(case), *power_findings(run, case)]
    if not amplitudes.any():
        cause = "Nothing drives a steady wave: the drive is silent, or dies away."
        found.append(Finding(Kind.SILENCE, cause, f"Check its amplitude, or for a pulse {refusals.STEP_INSTEAD}."))
    if "harmonics" in run:
        peaks = np.pad(balance.wave.peaks(), (0, case.record.harmonics))[: case.record.harmonics]
        is_noise = peaks <= 10 * np.finfo(balance.root.dtype).eps ** 2 * peaks.max()
        run["harmonic_is_noise"] = variable("harmonic_is_noise", ("harmonic",), is_noise.astype(np.int8))
        run["harmonic_is_unresolved"] = variable("harmonic_is_unresolved", ("harmonic",), 0 * is_noise.astype(np.int8))
        # A grid's harmonics have cells that were chosen for them.
        if not derived.has_cells_for_each_harmonic(case) and len(peaks) > 1:
            of_harmonics, run["harmonic_is_unresolved"] = finished_run.harmonic_findings(
                run.drop_vars("harmonic_drift"), case, wave.path_phase
            )
            found += [] if is_coarse else of_harmonics
    return run, found


def adjustments(balance: Balance) -> Iterator[str]:
    """Yield a sentence for each stated value that bears on a run in time, and on this one in another way."""
    case = balance.case
    if case.initial != Initial():
        yield "The initial data were left out, since they die away before the steady state."
    yield from (stepped := balance.root.helmholtz(balance.harmonic(1)).adjustments)
    if not stepped and case.geometry.absorbing_layer and derived.has_cells_for_each_harmonic(case):
        yield "Each harmonic has a perfectly matched layer of its own thickness, in place of the absorbing_layer."
    if any(source.normal_gradient is not None for source in case.sources):
        yield "The constant pressure that a normal_gradient leaves as it starts is no part of the steady state."
    yield from replaced_exponents(case)
