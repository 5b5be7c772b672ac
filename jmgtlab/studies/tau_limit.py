"""The study of the vanishing relaxation limit, which is the paper's Theorem 2."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from jmgtlab.case.model import Case
from jmgtlab.solver.progress import Progress
from jmgtlab.studies.rates import with_rates
from jmgtlab.studies.references import Limit
from jmgtlab.studies.study import Study
from jmgtlab.syntax.table import as_list
from jmgtlab.system.files import PathLike

if TYPE_CHECKING:
    from distributed import Client


def tau_limit(
    case: Case,
    tau: Sequence[float | str] | np.ndarray,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    cache: bool | PathLike = True,
    progress: Progress = None,
    **keys: object,
) -> xr.Dataset:
    """Return the distance from Westervelt's solution (τ = 0) for each τ, on the same mesh and time steps.

    By the paper's Theorem 2, the distance falls in proportion to τ. `limit` studies any other key in the same way.

    Parameters
    ----------
    case : Case
        The case to solve. If it asks for an `accuracy`, one mesh is chosen that meets it at τ = 0 and at the largest τ.
    tau : sequence of float or str
        The relaxation times, in s or with a unit, as in "1 ns".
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
        Other case keys, such as `h=[...]`. Each list adds a dimension, as for `sweep`.

    Returns
    -------
    xarray.Dataset
        Four variables over the listed keys and `tau`. `difference` is the largest L² distance over all steps, and
        `difference_sip` is the root of the time integral of its squared interior penalty semi-norm. `rate` and
        `rate_sip` are their orders in τ, which are NaN at the first τ.

    Raises
    ------
    JmgtlabError
        If every run fails.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"})
    >>> limit = jl.tau_limit(case, tau=["0.1 ns", "1 ns"], workers=1, cache=False)
    >>> round(float(limit.rate[-1]), 1)
    1.0
    """
    plan = Study(case, {**keys, "tau": as_list(tau)})
    westervelt = Limit(plan.cases[0], "tau", {"tau": 0})
    return with_rates(plan.run("tau_limit", client, workers, cache, progress, reference=westervelt))
