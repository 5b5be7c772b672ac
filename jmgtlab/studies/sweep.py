"""Parameter sweeps, in which any keys of a case become dimensions of the result."""

from typing import TYPE_CHECKING

import xarray as xr

from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError
from jmgtlab.solver import estimate
from jmgtlab.solver.accuracy.first_guess import roughly_settled
from jmgtlab.solver.progress import Progress
from jmgtlab.studies.study import Study
from jmgtlab.system.files import PathLike
from jmgtlab.system.machine import memory_limit

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    case: Case,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    cache: bool | PathLike = True,
    progress: Progress = None,
    **keys: object,
) -> xr.Dataset:
    """Solve a case for every combination of the listed keys, and stack the results.

    Runs that differ in τ alone share their time steps. If the case asks for an `accuracy`, all runs share their steps,
    and they share a mesh where they can. Where meshes or steps differ, the shorter runs are padded with NaN. Grids that
    differ are resampled onto the finest.

    Parameters
    ----------
    case : Case
        The case to vary.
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
        Case keys, such as `tau=[0, 1e-7], k_scale=[0, 1]`. Each list becomes a dimension, and a single value just
        changes the case.

    Returns
    -------
    xarray.Dataset
        Every variable of `solve`, with a dimension for each listed key. A run's attributes become variables, and
        `case_text` holds its case. A failed run is NaN, with its reason in `failure`.

    Raises
    ------
    CaseError
        If no key has a list, a value is not valid, the runs mix grids and meshes, or they would not fit in memory.
    JmgtlabError
        If every run fails.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"})
    >>> runs = jl.sweep(case, pressure=["100 kPa", "200 kPa"], workers=1, cache=False)
    >>> (runs.u_max.max(["cell", "node"]) / 1e5).values.round(1)
    array([1., 2.])
    """
    plan = Study(case, keys)
    built = [one for one in map(roughly_settled, plan.cases) if one.geometry.shape != "file"]
    sizes = [(one, estimate.size_of(one)) for one in built]
    each = max((estimate.snapshot_bytes(one, size) + 64 * size.unknowns for one, size in sizes), default=0)
    if (needed := 2 * each * len(sizes)) > memory_limit():
        raise CaseError(
            f"This sweep's fields need about {needed / 1e9:.3g} GB of memory; {memory_limit() / 1e9:.3g} GB is "
            "available. Record fewer snapshots, use coarser meshes, or split the sweep."
        )
    return plan.run("solve", client, workers, cache, progress)
