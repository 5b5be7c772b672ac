"""Errors and their observed orders, as the mesh, the step or the degree is refined."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError, ResolutionWarning
from jmgtlab.results.findings import Finding, Kind, as_attrs, from_json
from jmgtlab.solver.progress import Progress
from jmgtlab.studies.rates import Refines, refined_by, refining_dim, with_rates
from jmgtlab.studies.references import FinerRun, Reference, StatedRun
from jmgtlab.studies.study import Study
from jmgtlab.system.files import PathLike

if TYPE_CHECKING:
    from distributed import Client

# A reference with more than this share of a run's error moves the run's order by about 0.1, or more.
_MOST_SHARE = 0.35
# Volumes that differ by less than this share are the same but for round-off.
_SAME_VOLUME = 1e-10


def convergence(
    case: Case,
    *,
    along: str | None = None,
    reference: Mapping[str, object] | Literal["finer"] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    cache: bool | PathLike = True,
    progress: Progress = None,
    **keys: object,
) -> xr.Dataset:
    """Return a case's errors, and their observed orders under refinement.

    If you list values of `n`, `h` or `path`, the orders are in the cell size. Otherwise, if you list `steps`, `dt`,
    `cfl` or `dt_scale`, they are in the time step. If you list only `q`, a rate is the r of an error that falls as
    exp(−r q). The errors of a steady state are taken over its period.

    Parameters
    ----------
    case : Case
        The case to solve. If it has an `exact.u`, as a case from `cases.manufactured` does, the errors are measured
        against that.
    along : str, optional
        The listed key that the orders are taken along. The default is the first of those named above.
    reference : dict or "finer", optional
        The run that stands in for an exact solution. A case with no exact solution takes "finer" by default. That
        solves each run again on the same mesh, with the degree q + 2 and at least four times as many steps. In a study
        of the time step it keeps q. A dict gives the keys to change, such as `{"n": 64, "q": 4}`.
    client : distributed.Client, optional
        A Dask cluster to send the runs to. By default they run on this machine.
    workers : int, optional
        The number of local processes, if there is no `client`. The default is as many as cores and memory allow.
    cache : bool or path, optional
        Where finished runs are kept, so that an interrupted study can resume. True, the default, uses the lab's cache,
        which holds up to 5 GB. A folder that you name has no such limit, and False keeps nothing.
    progress : bool or callable, optional
        Whether to show a bar, or a function to call as `progress(done, total)` with counts of runs. By default a bar is
        shown on a terminal and in Jupyter.
    **keys : object
        Case keys, such as `q=[1, 2], n=[6, 12]`. Each list becomes a dimension, as for `sweep`.

    Returns
    -------
    xarray.Dataset
        Each `error_*` at its maximum over time, and its order `rate_*`, over the listed keys. An order is the slope
        between a run and the one before it, so the first is NaN. Against a reference, the errors are `error_u` in the
        energy semi-norm, `error_l2` and `error_sip`. `views.rates` draws them, and `views.table` sets them as a table.

    Raises
    ------
    CaseError
        If the case asks for an accuracy, no key has a list, or `along` or `reference` is not valid.
    JmgtlabError
        If every run fails.

    Examples
    --------
    >>> orders = jl.convergence(jl.cases.manufactured(dimension=1, tau=1, q=2), n=[6, 12], workers=1, cache=False)
    >>> round(float(orders.rate_u.sel(n=12)))
    2
    """
    plan = Study(case, keys)
    dim = refining_dim(plan.dims, along)
    if dim and refined_by(dim) is Refines.STEP and any(each.numerics.is_steady for each in plan.cases):
        raise CaseError(f'{dim}: the steady scheme takes no steps. List n, h or q, or use scheme = "auto".')
    finer = _reference(reference, plan.cases, dim)
    study = plan.run("errors", client, workers, cache, progress, reference=finer)
    if dim is None:
        return study
    study = with_rates(study if along is None else study.assign_attrs(along=dim))
    if finer and refined_by(dim) is Refines.MESH:
        doubt = _of_own_mesh(study, dim) if isinstance(finer, FinerRun) else _of_near_reference(study, plan, dim)
        if doubt:
            study = _with_finding(study, doubt)
            warnings.warn(str(doubt), ResolutionWarning, stacklevel=2)
    return study


def _reference(stated: object, cases: list[Case], dim: str | None) -> Reference | None:
    """Return the rule for each run's reference, or None if errors are against the exact solution."""
    if isinstance(stated, Mapping) and stated:
        return StatedRun(stated)
    if stated is None and all(case.exact for case in cases):
        return None
    if stated is None or (isinstance(stated, str) and stated == "finer"):
        return FinerRun(in_space=dim is None or refined_by(dim) is not Refines.STEP)
    raise CaseError('reference: must be "finer", or the keys to change for the reference run, such as {"n": 64}.')


def _of_own_mesh(study: xr.Dataset, dim: str) -> Finding | None:
    """Return a finding if the meshes differ in shape by more than the errors, which a run's own mesh cannot show."""
    volume = study["reference_volume"]
    finest = volume.where(study["h_max"] == study["h_max"].min(dim)).max(dim)
    misfit = abs(volume / finest - 1)
    matters = (misfit > _SAME_VOLUME) & (misfit * study["norm_l2"] > study["error_l2"])
    if not matters.any():
        return None
    return Finding(
        Kind.COARSE_CURVE,
        f"The meshes' volumes differ by up to {float(misfit.where(matters).max()):.1g} of the whole, which is more "
        "than the relative L² error. A finer run on the same mesh leaves out that error of the boundary's shape.",
        "Use curved cells, or state a finer mesh as the reference.",
    )


def _of_near_reference(study: xr.Dataset, plan: Study, dim: str) -> Finding | None:
    """Return a finding if, at the lowest order observed, the reference keeps too much of a run's error."""
    degrees = xr.DataArray(np.reshape([case.numerics.degree for case in plan.cases], plan.shape), dims=plan.dims)
    spacing = (study["reference_h_max"] / study["reference_q"]) / (study["h_max"] / degrees)
    # A higher degree gains an order for each, unless a singularity holds the order below q.
    observed = study["rate_sip"].min(dim).fillna(degrees)
    order = observed.where(observed < 0.8 * degrees, study["reference_q"])
    if not (spacing**order > _MOST_SHARE).any():
        return None
    return Finding(
        Kind.COARSE_MESH,
        "The reference is too near the finest run, so that run's errors and orders are biased.",
        "State a finer reference, or leave it out to compare each run with a finer one of its own.",
    )


def _with_finding(study: xr.Dataset, finding: Finding) -> xr.Dataset:
    """Return the study with a finding added to each run's, so that it is saved and printed with them."""
    facts = [as_attrs([*from_json(text or "[]"), finding]) for text in study["findings"].values.ravel()]
    shape = study["findings"].shape
    return study.assign(
        {name: study[name].copy(data=np.reshape([each[name] for each in facts], shape)) for name in facts[0]}
    )
