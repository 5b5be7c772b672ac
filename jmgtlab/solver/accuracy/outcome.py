"""The end of a search for an accuracy, stepped or steady: describing its result, writing it, and warning."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from jmgtlab.fem.parallel import WORLD
from jmgtlab.results import findings
from jmgtlab.results.files import storage
from jmgtlab.results.findings import Kind
from jmgtlab.solver.accuracy import budget
from jmgtlab.solver.process_state import warn
from jmgtlab.solver.run_to_end import write_result

# These findings are forecasts, which the measured error replaces.
_SUPERSEDED = {
    Kind.COARSE_MESH,
    Kind.COARSE_CURVE,
    Kind.LONG_STEP,
    Kind.SHARP_DRIVE,
    Kind.UNRESOLVED_SHOCK,
    Kind.UNRESOLVED_HARMONIC,
    Kind.INEXACT_HARMONIC,
}


def described(
    run: xr.Dataset,
    accuracy: float,
    sources: budget.Budget,
    worst_quantity: str,
    uncounted: Iterable[str],
    stages: list[str],
    also_superseded: Iterable[Kind] = (),
) -> xr.Dataset:
    """Return the final run, with its estimated error, its stages and its findings as attributes."""
    superseded = _SUPERSEDED.union(also_superseded)
    told = [finding for finding in findings.findings_of(run) if finding.kind not in superseded]
    told += budget.out_of_reach(accuracy, sources, worst_quantity)
    return run.assign_attrs(
        accuracy=accuracy,
        stages="\n".join(stages),
        **budget.as_attrs(sources, list(uncounted)),
        **findings.as_attrs(told),
    )


def written(result: xr.Dataset, target: Path | None) -> xr.Dataset:
    """Return the result as it opens from `target`, once it is written there. With no target it stays in memory."""
    return result if target is None else storage.open(WORLD.agreed(lambda: write_result(result, target)))


def warn_of(result: xr.Dataset) -> None:
    """Issue the result's warnings. Call this after writing, since the user may have made them errors."""
    for message in result.attrs["warnings"].splitlines() if WORLD.is_root else ():
        warn(message)
