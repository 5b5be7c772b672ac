"""The study of a limit in any key, such as b → 0."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import xarray as xr

from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError
from jmgtlab.solver.progress import Progress
from jmgtlab.studies.rates import refined_by, with_rates
from jmgtlab.studies.references import Limit
from jmgtlab.studies.study import Study
from jmgtlab.system.files import PathLike

if TYPE_CHECKING:
    from distributed import Client


def limit(
    case: Case,
    *,
    to: float | str | Mapping[str, object] = 0,
    client: "Client | None" = None,
    workers: int | None = None,
    cache: bool | PathLike = True,
    progress: Progress = None,
    **keys: object,
) -> xr.Dataset:
    """Return the distance of each run from the run at a key's limit, on the same mesh and time steps.

    Parameters
    ----------
    case : Case
        The case to solve. If it asks for an `accuracy`, one mesh is chosen that meets it both at the limit and at the
        value farthest from it.
    to : float, str or dict, optional
        The key's value at the limit, which is 0 by default. A dict gives the keys to change for the limit's run
        instead, such as `{"method": "conforming"}` for a growing penalty.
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
        Case keys. The first key with a list is the one that approaches its limit, such as `b=[1e-2, 1e-3]`. Further
        lists add dimensions, and a single value just changes the case.

    Returns
    -------
    xarray.Dataset
        Three distances over the listed keys. `difference` is the largest L² norm over all steps, and
        `difference_energy` is the largest energy semi-norm. `difference_sip` is the root of the time integral of the
        squared interior penalty semi-norm. `rate`, `rate_energy` and `rate_sip` are their orders in |value − to|, or in
        the value itself if `to` does not give one. An order is the slope between a run and the one before it, so the
        first is NaN.

    Raises
    ------
    CaseError
        If no key has a list, or `to` is not valid. The first list must hold numbers, and must not set the resolution.
    JmgtlabError
        If every run fails.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": 1}, boundaries={"default": "rigid"}, medium={"c": 1},
    ...                initial={"u": "cos(pi*x)"}, numerics={"q": 3, "n": 8, "t_end": 1, "scheme": "newmark"})
    >>> inviscid = jl.limit(case, b=[1e-3, 1e-4], workers=1, cache=False)
    >>> round(float(inviscid.rate[-1]), 2)
    1.0
    """
    plan = Study(case, keys)
    key = plan.dims[0]
    if refined_by(key) or key.rpartition(".")[2] == "t_end":
        raise CaseError(
            f"{key}: a limit keeps the mesh and the steps. List the key that nears its limit first, or use "
            "jl.convergence."
        )
    if plan.coords[key].dtype.kind not in "iuf":
        raise CaseError(f"{key}: the first list is of the key that nears its limit, so it must hold numbers.")
    if isinstance(to, Mapping) and not to:
        raise CaseError('to: is empty. Give a value, or the keys to change, such as {"method": "conforming"}.')
    reference = Limit(plan.cases[0], key, to if isinstance(to, Mapping) else {key: to})
    study = plan.run("limit", client, workers, cache, progress, reference=reference)
    return with_rates(study.assign_attrs(along=key, limit=reference.value or 0.0))
