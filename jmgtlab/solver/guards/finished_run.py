"""What only a finished run can tell: whether anything arrived, and whether each harmonic is steady and resolved."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.results.layout import variable
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.solver.guards.resolution import phase_error
from jmgtlab.syntax.units import pretty

# Below these shares of the run's highest pressure, a probe is silent and a harmonic is noise.
_SILENT = 1e-4
_NOISE = {"double": 1e-7, "single": 1e-5}
# A harmonic counts as strongest where it has this share of its peak.
_STRONG = 0.7
# A steady harmonic may change by these shares of its peak in a period: where it is strongest, and anywhere.
_DRIFT_AT_PEAK, _DRIFT_ANYWHERE = 0.02, 0.15
# Ripples are allowed for up to this share of the fundamental's peak.
_FAINT_RIPPLES = 2e-3
# A harmonic that slips by a radian against the wave that feeds it loses 4 % of its amplitude.
_SLIP = 1.0
# In a beam diffraction has put the two out of step already, and these slips cost about 3 % and 10 %.
_SLIPS_IN_A_BEAM = (0.4, 4.0)
_FEWEST_POINTS = 3.8
# Boxes count as oblong from this ratio of their edges. The wave's way is then read from so many of them.
_OBLONG, _MOST_CELLS = 1.2, 200
# A beam spreads, so an edge across it counts with at least this share of its length.
_ACROSS = 0.5


def silences(run: xr.Dataset, case: Case) -> Iterator[Finding]:
    """Yield a finding if next to no pressure arose in the run, or if none arrived at some probes or receivers."""
    loudest = max(float(run["u_max"].max()), -float(run["u_min"].min()))
    stated = [abs(s.amplitude * s.pressure) for s in case.sources if isinstance(s.pressure, float) and not s.position]
    t_end = pretty(case.numerics.end, "s")
    filtering = np.hypot(1, 7 * case.medium.tau * max([0, *derived.frequencies(case)]))
    if loudest <= 10 * _SILENT * min(stated, default=0.0) / filtering:
        yield Finding(
            Kind.SILENCE,
            f"Nothing happens by t_end, {t_end}: the largest pressure is {pretty(loudest, 'Pa')}.",
            "Check that the case has a source, initial data or a forcing, and check its delay, its frequency and "
            "their units.",
        )
        return
    for kind, peaks in _peaks_heard(run):
        if len(silent := np.flatnonzero(peaks <= _SILENT * loudest)):
            yield Finding(
                Kind.SILENT_PROBE,
                f"Nothing arrives at {kind} {', '.join(map(str, silent[:8]))} by t_end, {t_end}.",
                f"Raise t_end, or check the {kind}'s place and the loss on the way there.",
                tuple(f"{kind} {number}" for number in silent),
            )


def _peaks_heard(run: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the largest pressure at each probe, and then that on any element of each receiver."""
    if "probe_u" in run:
        yield "probe", np.abs(run["probe_u"].values).max(axis=0)
    if "received" in run:
        firsts = np.unique(run["receiver_face"], return_index=True)[1]
        yield "receiver", np.maximum.reduceat(np.abs(run["received"].values).max(axis=0), firsts)


class _Strongest(NamedTuple):
    """A harmonic's peak, the cells where it is near that peak, and its change in a period as a share of the peak.

    `drift` is the mean change where it is near the peak, and `most_drift` is the largest anywhere.
    """

    peak: float
    cells: np.ndarray
    drift: float
    most_drift: float


def _strongest(run: xr.Dataset, mesh: StoredMesh, number: int) -> _Strongest:
    fields = [run[name].sel(harmonic=number) for name in ("harmonics", "harmonic_drift") if name in run]
    peak, cells, total, count, most = float(mesh.largest(fields[0])), [], 0.0, 0, 0.0
    for some, (amplitude, *changes) in mesh.pieces(*fields):
        is_strong = amplitude >= _STRONG * peak
        cells.append(some[is_strong.any(axis=1)])
        count += int(is_strong.sum())
        for change in map(np.abs, changes):
            total, most = total + change[is_strong].sum(dtype=float), max(most, float(change.max()))
    scale = max(peak, 1e-300)
    return _Strongest(peak, np.concatenate(cells), total / max(count, 1) / scale, most / scale)


def round_off(run: xr.Dataset, case: Case) -> np.ndarray:
    """Return which harmonics are too weak to tell from round-off however long the run is, as (harmonic,)."""
    peaks = StoredMesh(run).largest(run["harmonics"])
    return peaks <= _NOISE[derived.precision(case)] * peaks.max()


def noise_marks(run: xr.Dataset, case: Case, is_linear: bool) -> xr.Variable:
    """Return the variable `harmonic_is_noise` (harmonic,), which is 1 where a harmonic cannot be told from noise."""
    peaks = StoredMesh(run).largest(run["harmonics"])
    floor = np.full(len(peaks), _NOISE[derived.precision(case)] * peaks.max())
    if "harmonic_drift" in run:
        # A fundamental that still changes leaks into the others.
        floor[1:] += StoredMesh(run).largest(run["harmonic_drift"][0]) / (np.pi * np.arange(1, len(peaks)))
    noise = peaks <= floor
    noise[1:] |= is_linear and all(source.is_tone for source in case.sources)
    return variable("harmonic_is_noise", ("harmonic",), noise.astype(np.int8))


def _lengths_along_wave(run: xr.Dataset, mesh: StoredMesh, cells: np.ndarray) -> np.ndarray:
    """Return the length of each of these cells in the wave's direction, as (cell,).

    A box may be longer across a tone than along it, since the field changes more slowly across it.
    """
    if not mesh.is_grid or "harmonic_phases" not in run:
        return mesh.lengths[cells]
    sizes = np.ptp(mesh.vertices[cells], axis=1)
    if (sizes.max(axis=1) < _OBLONG * sizes.min(axis=1)).all():
        return mesh.diameters[cells]
    some = mesh.vertices[cells[:: 1 + len(cells) // _MOST_CELLS]].mean(axis=1)
    steps = 0.25 * sizes.min() * np.eye(mesh.dimension)
    sampler = mesh.sampler((some[:, None, None] + np.array([steps, -steps])).reshape(-1, mesh.dimension))
    amplitude, phase = (run[name].sel(harmonic=1) for name in ("harmonics", "harmonic_phases"))
    parts = [mesh.sample(amplitude * turn(phase), sampler).values for turn in (np.cos, np.sin)]
    changes = np.diff(np.reshape(parts, (-1, 2, mesh.dimension)), axis=1)
    slopes = np.sqrt(np.nansum(changes**2, axis=(0, 1)))
    return (sizes * np.maximum(slopes / max(slopes.max(), 1e-300), _ACROSS)).max(axis=1)


def _slip_in_beam(mesh: StoredMesh, kh: float, wavenumber: float, *zones: _Strongest) -> float:
    """Return the phase that a harmonic loses over the stretch where it, or the wave that feeds it, is strong."""
    corners = mesh.vertices[np.concatenate([zone.cells for zone in zones])].reshape(-1, mesh.dimension)
    size = mesh.element.cell.harmonic_size
    return float(phase_error(mesh.element.degree, size * kh, wavenumber * np.ptp(corners, axis=0).max()))


def _unsteady_harmonics(strongest: dict[int, _Strongest], fundamental: _Strongest, precision: str) -> dict[int, float]:
    """Return, by harmonic number, the largest change in a period of each that changes by more than noise can."""
    # Faint ripples that the mesh cannot carry crawl about, and leak into every harmonic alike.
    ripples, found = min(2 * fundamental.most_drift, _FAINT_RIPPLES), {}
    for number, each in strongest.items():
        weakness = fundamental.peak / max(each.peak, 1e-300)
        at_peak = _DRIFT_AT_PEAK + weakness * _NOISE[precision]
        anywhere = _DRIFT_ANYWHERE * number + weakness * (_NOISE[precision] + ripples * (number > 1))
        if each.drift > at_peak or each.most_drift > anywhere:
            found[number] = each.most_drift
    return found


def harmonic_findings(run: xr.Dataset, case: Case, path_phase: float) -> tuple[list[Finding], xr.Variable]:
    """Return the findings about the harmonics, and the variable `harmonic_is_unresolved` (harmonic,).

    It marks each harmonic that the mesh cannot carry, or carries with too large an error.
    """
    mesh, q, frequency = StoredMesh(run), case.numerics.degree, derived.shared_frequency(case)
    assert frequency is not None
    speeds, fundamental = mesh.by_cell(run["sound_speed"]), _strongest(run, mesh, 1)
    numbers = run["harmonic"].values[run["harmonic_is_noise"].values == 0]
    strongest = {number: fundamental if number == 1 else _strongest(run, mesh, number) for number in numbers}
    unresolved, inexact = {}, {}
    for number in numbers[numbers > 1]:
        cells = strongest[number].cells
        lengths = _lengths_along_wave(run, mesh, cells)
        kh = 2 * np.pi * number * frequency * np.median(lengths / speeds[cells])
        if mesh.dimension == 1:
            slip, (harmless, bearable) = phase_error(q, kh, number * path_phase), (_SLIP, _SLIP)
        else:
            slip = _slip_in_beam(mesh, kh, kh / np.median(lengths), fundamental, strongest[number])
            harmless, bearable = _SLIPS_IN_A_BEAM
            # A higher harmonic is made over a shorter part of that stretch. The power is empirical.
            harmless *= (number / 2) ** 2
        if slip > bearable or 2 * np.pi * q / kh < _FEWEST_POINTS:
            unresolved[number] = 2 * np.pi * q / kh
        elif slip > harmless:
            inexact[number] = 2 * np.pi * q / kh
    found = []
    # A harmonic that the mesh cannot carry crawls, and more time would not mend it.
    carried = {number: each for number, each in strongest.items() if number not in unresolved}
    if unsteady := _unsteady_harmonics(carried, fundamental, derived.precision(case)):
        cause = (
            f"{_named(unsteady)} not steady by t_end, {pretty(case.numerics.end, 's')}: the amplitude still changes "
            f"by up to {min(max(unsteady.values()), 1):.0%} of its peak in a period."
        )
        found.append(Finding(Kind.UNSTEADY_HARMONIC, cause, "Raise t_end.", _quantities(unsteady)))
    for kind, points, verdict in (
        (Kind.UNRESOLVED_HARMONIC, unresolved, "under-resolved"),
        (Kind.INEXACT_HARMONIC, inexact, "likely to be several per cent off"),
    ):
        if points:
            cause = (
                f"{_named(points)} {verdict}, with {max(points.values()):.1f} points per wavelength or fewer "
                "where the amplitude is largest."
            )
            mend = "Use a finer mesh there, raise q, or record fewer harmonics."
            found.append(Finding(kind, cause, mend, _quantities(points)))
    marks = np.isin(run["harmonic"].values, [*unresolved, *inexact]).astype(np.int8)
    return found, variable("harmonic_is_unresolved", ("harmonic",), marks)


def drifts(run: xr.Dataset) -> dict[str, xr.Variable]:
    """Return, by its name, the recorded field of drifts reduced to (harmonic,), which is what a result keeps."""
    if "harmonic_drift" not in run:
        return {}
    mesh = StoredMesh(run)
    means = [_strongest(run, mesh, number).drift for number in run["harmonic"].values]
    return {"harmonic_drift": variable("harmonic_drift", ("harmonic",), np.array(means))}


def _quantities(harmonics: dict[int, float]) -> tuple[str, ...]:
    return tuple(f"harmonic {number}" for number in harmonics)


def _named(harmonics: dict[int, float]) -> str:
    """Return the start of a sentence about these harmonics, such as "Harmonics 2, 3 are"."""
    return f"Harmonics {', '.join(map(str, harmonics))} are" if len(harmonics) > 1 else f"Harmonic {min(harmonics)} is"
