"""`verify`. The solver itself loads only when it is called."""

import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.results.layout import other_dims
from jmgtlab.solver.progress import Progress


def verify(dataset: xr.Dataset, *, progress: Progress = None) -> xr.DataArray:
    """A result's relative errors over `quantity`, estimated from a run that is finer in space and in time.

    `value` and `check` hold both runs' numbers. The attribute `estimated_error` is the largest of those that are
    `counted`, and `verdict` says it in words. The model, its boundaries and the length of the run are not checked.
    """
    if not isinstance(dataset, xr.Dataset) or not {"u_max", "u_min", "max_ku", "x"} <= set(dataset.variables):
        raise ResultError("verify takes a whole result of solve. Open one with jl.open(path).")
    if other_dims(dataset["u_max"]):
        raise ResultError("The dataset holds several runs. Select one with .sel() first.")
    run = _as_one_run(dataset)
    if not run.attrs["complete"]:
        raise ResultError("This run stopped early, so there is nothing to compare. Finish it first.")
    from jmgtlab.solver.accuracy import refinement
    from jmgtlab.solver.process_state import warnings_kept_quiet
    from jmgtlab.solver.run_to_end import run_to_end

    case, ratio = dataset.jmgt.case, refinement.refinement_ratio(run)
    with warnings_kept_quiet():
        check = run_to_end(refinement.check_of(case, run, ratio), None, progress, None, 0)
    errors = refinement.estimated_errors(run, check, case, ratio)
    del errors.attrs["reducible"], errors.attrs["overshoot"], errors.attrs["order"]
    return errors.assign_attrs(verdict=refinement.verdict(errors))


def _as_one_run(dataset: xr.Dataset) -> xr.Dataset:
    """A run selected from a sweep has its attributes as variables, and may be padded in time."""
    if "case_text" not in dataset:
        return dataset
    if failure := dataset["failure"].item():
        raise ResultError(f"This run failed: {failure}")
    used = {name: dataset.get(f"{name}_used", dataset[name]).item() for name in ("scheme", "steps")}
    run = dataset.dropna("step_time", subset=["max_ku"]).dropna("time", how="all", subset=["u"])
    return run.assign_attrs(used, complete=1)
