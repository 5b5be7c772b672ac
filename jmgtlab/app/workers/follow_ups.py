"""Jobs that build on a case's run: heating it, verifying it, choosing its q and h, and differentiating it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jmgtlab.app.state import tones
from jmgtlab.app.state.knobs import resized
from jmgtlab.app.state.limits import MAX_SECONDS, outlook
from jmgtlab.case import RawTable, derived
from jmgtlab.case.media.tissues import THERMAL
from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError
from jmgtlab.inverse.sensitivity import sensitivity
from jmgtlab.results.findings import Kind, findings_of
from jmgtlab.solver import schemes
from jmgtlab.solver.accuracy.first_guess import first_guess
from jmgtlab.solver.accuracy.verify import verify
from jmgtlab.solver.process_state import warnings_kept_quiet
from jmgtlab.solver.progress import Progress
from jmgtlab.studies.jobs import Job
from jmgtlab.studies.run_cache import RunCache
from jmgtlab.thermal.heat import heat
from jmgtlab.thermal.properties import tissues_of

_HEAT_FRAMES = 41
# These are the longest that one trial, and its check, may take.
_MOST_SECONDS, _MOST_SECONDS_OF_A_CHECK = 30, 120
_MOST_TRIALS = 5


@dataclass(frozen=True)
class FollowUp(Job):
    """A job that builds on a case's run.

    `kind` is "heat" to heat for `number` seconds and cool for as long, "verify", "choose" to find q and h for the
    accuracy `number`, or "sensitivity" for the maps of harmonic `number` at the case's first probe.
    """

    number: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "key", f"{self.key}-{self.number!r}")

    def run(self, progress: Progress = False, on_snapshot: Callable[[xr.Dataset], object] | None = None) -> xr.Dataset:
        if self.kind == "choose":
            return _chosen(self.case, self.number, progress)
        if self.kind == "sensitivity":
            with warnings_kept_quiet():
                return sensitivity(self.case, probe=0, harmonic=int(self.number), progress=progress)
        solved = Job("solve", self.case)
        if (run := RunCache(True).get(solved)) is None:
            run = solved.run(progress)
        with warnings_kept_quiet():
            if self.kind == "heat":
                return heat(run, snapshots=_HEAT_FRAMES, **heating_keys(self.case, self.number))
            if (seconds := _seconds_to_verify(run)) > MAX_SECONDS:
                raise CaseError(
                    f"The finer run would take about {seconds / 60:,.0f} minutes, which is too long for the page. "
                    "Download the dataset, and use `jmgtlab verify`."
                )
            errors = verify(run.assign_attrs(case=self.case.replace(snapshots=0).to_toml()), progress=progress)
        return errors.to_dataset().assign_attrs(case=run.case)


def heating_keys(case: Case, seconds: float) -> RawTable:
    """Return the arguments of `heat`. The page has no thermal controls, so a medium that is no tissue is as water."""
    keys: RawTable = {"on": seconds, "off": seconds, "duty_cycle": 1}
    if regions := [region for region, tissue in enumerate(tissues_of(case)) if tissue not in THERMAL]:
        keys |= {
            key: dict.fromkeys(regions, value)
            for key, value in zip(("specific_heat", "conductivity"), THERMAL["water"], strict=False)
        }
    return keys


def _seconds_to_verify(run: xr.Dataset) -> float:
    # It loads the solver, which the server's process must not.
    from jmgtlab.solver.accuracy import refinement

    return outlook(refinement.check_of(run.jmgt.case, run, refinement.refinement_ratio(run))).seconds


def _chosen(case: Case, accuracy: float, progress: Progress) -> xr.Dataset:
    """Return the first settings, from coarse to fine, whose peak pressures `verify` finds within the accuracy."""
    # A steady state's harmonics that are left out may take a fifth of the error.
    tolerance = min(case.numerics.steady_share, float(f"{accuracy / 5:.1g}"))
    harmonics = {"steady_tolerance": tolerance} if case.numerics.is_steady else {}
    plain = case.replace(probes=(), **tones.without_fields(case), **harmonics)
    # A high degree would shorten a time step, and costs a steady state on a grid nothing.
    degree = 7 if derived.has_cells_for_each_harmonic(case) else 5
    guess = first_guess(plain.replace(accuracy=accuracy, q=None, h=None, refine=None), degree).numerics
    q, h, best = guess.degree, guess.h or 0.0, ""
    for _ in range(_MOST_TRIALS):
        trial = plain.replace(q=q, **resized(h := float(f"{h:.2g}"), plain))
        if outlook(trial).seconds > _MOST_SECONDS:
            break
        run = Job("solve", trial).run(progress)
        if _seconds_to_verify(run) > _MOST_SECONDS_OF_A_CHECK:
            break
        is_coarse = any(finding.kind in (Kind.COARSE_MESH, Kind.LONG_STEP) for finding in findings_of(run))
        errors = verify(run, progress=progress)
        is_a_peak = errors["counted"] & ~errors["quantity"].str.startswith("harmonic")
        if (error := float(errors[is_a_peak].max())) <= accuracy and not is_coarse:
            return xr.Dataset({"q": q, "h": h} | harmonics, attrs={"case": run.case})
        best = f" With q = {q} and h = {1e3 * h:g} mm the error is {100 * error:.2g} %."
        h *= float(np.clip(0.95 * (accuracy / error) ** 0.25, 0.65, 0.85))
    mend = 'Set the time scheme to "auto"' if schemes.solver_of(case) is schemes.IMPLICIT else "Ask for less"
    raise CaseError(
        f"An accuracy of {100 * accuracy:g} % is out of this page's reach.{best} {mend}, or download the case file "
        "and give it an accuracy."
    )
