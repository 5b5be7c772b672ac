"""What a design reaches in the whole equation: its dataset, and its warnings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import tomli_w
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.maps import store
from jmgtlab.case.maps.checks import keep_voxels
from jmgtlab.case.maps.voxels import Voxels
from jmgtlab.case.model import Case
from jmgtlab.case.numerics import MAX_DEGREE
from jmgtlab.errors import CaseError, NoSteadyState
from jmgtlab.inverse.design.aim import EQUAL_WITHIN, Aim
from jmgtlab.inverse.design.array import ArrayDesign
from jmgtlab.inverse.design.lens import LensDesign
from jmgtlab.inverse.design.places import in_batches
from jmgtlab.inverse.tones import as_steady
from jmgtlab.recording.dataset import provenance
from jmgtlab.results import findings
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.results.layout import AXES, variable
from jmgtlab.solver.run_to_end import prepared
from jmgtlab.solver.solve import solve
from jmgtlab.solver.steady.run import balanced, dataset_of
from jmgtlab.solver.steady.wave import Wave, extremes

# Foci that keep less than this share of the amplitude that their power could give have been bought too dearly.
_LEAST_KEPT = 0.3


class Reached(NamedTuple):
    """A designed case, its complex amplitudes, and what its solve found."""

    case: Case
    # The fundamental (point,) at the points that it was designed on, and all (harmonic, point) at the denser ones.
    at_aim: np.ndarray
    harmonics: np.ndarray
    found: list[Finding]
    mesh_digest: str | None
    # Whether it holds the case's nonlinearity.
    is_whole: bool = True


def _measured(wave: Wave, aim: Aim) -> np.ndarray:
    return np.hstack([wave.at(each) for each in in_batches(aim.points)])


def _solved(case: Case, aim: Aim, check: Aim) -> Reached:
    steady = as_steady(case, "A design")
    run = solve(steady, progress=False) if steady.numerics.accuracy else None
    # After a search for an accuracy, the process has kept the wave that it has just solved.
    with prepared(steady if run is None else run.jmgt.case) as problem:
        balance = balanced(problem, False)
        found = findings.findings_of(dataset_of(balance, {}) if run is None else run)
        return Reached(
            case, _measured(balance.wave, aim)[0], _measured(balance.wave, check), found, problem.mesh_digest
        )


def reached(case: Case, aim: Aim, check: Aim) -> Reached:
    """Return what the case's steady state has at both aims' points, or its linear one if that alone can be solved."""
    try:
        return _solved(case, aim, check)
    except NoSteadyState as error:
        if derived.is_linear(case):
            raise
        linear = _solved(case.replace(k_scale=0), aim, check)
        cause = f"The design and its pressures are for the linear wave, since the nonlinear one was not solved. {error}"
        return linear._replace(case=case, found=[*linear.found, Finding(Kind.MISSED_AIM, cause, "")], is_whole=False)


def checked_on_finer_cells(outcome: Reached, aim: Aim) -> Reached:
    """Return the outcome with a finding if it does not hold at a higher degree. A design fits its cells' errors too."""
    numerics, ours = outcome.case.numerics, outcome.harmonics[0]
    if numerics.accuracy or numerics.degree == MAX_DEGREE or any(e.kind == Kind.COARSE_MESH for e in outcome.found):
        return outcome
    finer = as_steady(outcome.case, "A design").replace(q=numerics.degree + 1)
    try:
        with prepared(finer if outcome.is_whole else finer.replace(k_scale=0)) as problem:
            theirs = _measured(balanced(problem, False).wave.first(1), aim)[0]
    except CaseError:  # The finer cells may not fit in memory.
        return outcome
    change = np.abs(np.abs(theirs[aim.foci] / ours[aim.foci]) - 1).max()
    if change <= EQUAL_WITHIN and not aim.miss(ours) <= 1 < aim.miss(theirs):
        return outcome
    quiet = f", and a quiet place lies at {_decibels(aim.levels(theirs).max()):.1f} dB" if aim.counts else ""
    cause = (
        f"The cells are too coarse for this design. With q = {finer.numerics.q} a focus changes by {change:.1%}{quiet}."
    )
    finding = Finding(Kind.COARSE_MESH, cause, "Raise q or lower h, or state an accuracy, and design again.")
    return outcome._replace(found=[*outcome.found, finding])


def _decibels(ratios: np.ndarray | float) -> np.ndarray:
    return 20 * np.log10(np.maximum(ratios, 1e-15))


def _peaks(harmonics: np.ndarray) -> np.ndarray:
    """Return the largest |u| in a period, as (point,)."""
    return np.abs(extremes(harmonics)).max(axis=0)


def _missed(designer: ArrayDesign | LensDesign, aim: Aim, outcome: Reached) -> Iterator[tuple[str, str]]:
    """Yield the cause and the mend of each way in which the design falls short."""
    pressures, asked = outcome.harmonics[0], f"{_decibels(aim.level):.0f} dB was asked"
    if (spread := aim.spread(pressures)) > EQUAL_WITHIN:
        ratio = f"{spread:.0%}" if spread < 10 else "over ten times"
        yield (
            f"The foci miss their relative amplitudes by {ratio}.",
            f"Ask for fewer places, or {designer.more_freedom}.",
        )
    levels, peak_levels = aim.levels(pressures), aim.levels(_peaks(outcome.harmonics))
    for index in np.flatnonzero(levels > aim.level):
        yield (
            f"quiet.{index} lies at {_decibels(levels[index]):.1f} dB, and {asked}.",
            f"Move it away from the foci and the beam, shrink it, or {designer.more_freedom}.",
        )
    for index in np.flatnonzero((levels <= aim.level) & (peak_levels > aim.level)):
        yield (
            f"quiet.{index} is quiet at the source's frequency, but the harmonics raise its peak to "
            f"{_decibels(peak_levels[index]):.1f} dB, and {asked}.",
            "A design cannot cancel them, so lower the drive.",
        )
    if (kept := designer.kept_share) < _LEAST_KEPT:
        yield (
            f"The foci keep only {kept:.0%} of the amplitude that this power could give them, so most of the sound "
            "goes elsewhere.",
            f"Move the places further apart, or {designer.more_freedom}.",
        )
    case = outcome.case
    is_open = aim.points.shape[1] > 1 and not derived.is_closed(case)
    if (
        aim.counts
        and is_open
        and not (case.numerics.is_steady or case.numerics.accuracy or case.geometry.absorbing_layer)
    ):
        yield (
            "The case steps in time and has no absorbing_layer, so echoes from its sides may fill the quiet places.",
            "Give it a layer of two or three wavelengths.",
        )


def _provenance(outcome: Reached, has_lens: bool) -> dict[str, object]:
    """Return the attributes that hold the case. A lens's voxels go with it, so that any machine can solve it."""
    keep_voxels(outcome.case)
    attrs = provenance(outcome.case, outcome.mesh_digest)
    if has_lens:
        tables, mask = outcome.case.to_dict(), outcome.case.regions[-1].mask
        assert isinstance(mask, Voxels)
        tables["regions"][-1]["mask"]["voxels"] = store.as_text(mask.data)
        attrs["case"] = tomli_w.dumps(tables)
    return attrs


def described(designer: ArrayDesign | LensDesign, aim: Aim, outcome: Reached) -> xr.Dataset:
    pressures, peaks, count = outcome.harmonics[0], _peaks(outcome.harmonics), aim.foci.stop
    # Each quiet place is told by its loudest sample.
    loudest = [each[np.abs(pressures[each]).argmax()] for each in aim.samples]
    values = {
        "focus_pressure": np.abs(pressures[aim.foci]),
        "focus_phase": np.angle(1j * pressures[aim.foci].conj()),
        "focus_peak": peaks[aim.foci],
        "quiet_pressure": aim.loudest(pressures),
        "quiet_peak": aim.loudest(peaks),
        "quiet_level": _decibels(aim.levels(pressures)),
    }
    labels = {"focus": np.arange(count), "quiet": np.arange(len(loudest))}
    for axis, places in zip(AXES, aim.points.T, strict=False):
        labels |= {f"focus_{axis}": places[aim.foci], f"quiet_{axis}": places[loudest]}

    def variables(arrays: dict[str, np.ndarray]) -> dict[str, xr.Variable]:
        return {name: variable(name, (name.partition("_")[0],), each) for name, each in arrays.items()}

    found = outcome.found + [Finding(Kind.MISSED_AIM, *each) for each in _missed(designer, aim, outcome)]
    best = designer.dataset().assign(variables(values)).assign_coords(variables(labels))
    own = {"adjustments": "\n".join(designer.adjustments), **findings.as_attrs(found)}
    return best.assign_attrs(_provenance(outcome, "thickness" in best) | own)
