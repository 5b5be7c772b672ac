"""The public `solve`, which imports the solver itself only when it is called."""

from collections.abc import Callable

import xarray as xr

from jmgtlab.case.model import Case, require_case
from jmgtlab.case.printing import units_of
from jmgtlab.solver.progress import Progress
from jmgtlab.system.files import PathLike


def solve(
    case: Case,
    *,
    output: PathLike | None = None,
    progress: Progress = None,
    on_snapshot: Callable[[xr.Dataset], object] | None = None,
    checkpoint_every: float = 120.0,
) -> xr.Dataset:
    """Solve a case, and return its fields, probes and errors.

    If the case asks for a `numerics.accuracy`, this takes several runs. The result then has an `estimated_error`, and
    holds the settings that were chosen. Under mpiexec every rank must make the call, and every rank gets the dataset.

    Parameters
    ----------
    case : Case
        The case to solve.
    output : str or path-like, optional
        A NetCDF file to write. By default none is written. A run with an output saves a checkpoint every
        `checkpoint_every` seconds, and when it is interrupted. Repeating the call goes on from that checkpoint.
    progress : bool or callable, optional
        True or False shows or hides a bar, which by default appears on a terminal and in Jupyter. A function of
        (step, steps) is called at each step instead, and may raise to cancel the run.
    on_snapshot : callable, optional
        A function that is called with each snapshot, as a dataset, while the run goes on. If the run starts again with
        a smaller step, the snapshots start again too.
    checkpoint_every : float, default 120.0
        The wall time between checkpoints, in seconds. It matters only with an `output`.

    Returns
    -------
    xarray.Dataset
        What the case records, in SI units, such as the snapshots `u` over `time` and the nodes, and `probe_u` over
        (step_time, probe), both in Pa. Its attributes hold the settings and the warnings, and `ds.jmgt` prints a
        summary. A dimensionless case's numbers have the unit "1".

    Raises
    ------
    CaseError
        If the case cannot be run as stated, or does not fit in memory. This is raised before stepping.
    ResultError
        If `output` cannot be written, or another run is writing it.
    BlowUpError
        If the solution blows up. The error's `partial` holds the steps so far.
    Interrupted
        If Ctrl-C or SIGTERM stops the run. The error's `partial` holds the steps so far.

    Examples
    --------
    A plane wave in a lossless medium keeps the source's amplitude of 100 kPa.

    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"}, record={"probes": [["3 mm"]]})
    >>> ds = jl.solve(case)
    >>> round(float(ds.probe_u.max()) / 1e6, 2)  # MPa
    0.1
    """
    require_case(case)
    with units_of(case):
        if any(source.correction for source in case.sources):
            from jmgtlab.solver.correction import corrected

            case = corrected(case, progress, output)
        if case.numerics.accuracy is not None and case.numerics.is_steady:
            from jmgtlab.solver.steady import accuracy

            return accuracy.solve_to_accuracy(case, output, progress, on_snapshot)
        if case.numerics.accuracy is not None:
            from jmgtlab.solver.accuracy.search import solve_to_accuracy

            return solve_to_accuracy(case, output, progress, on_snapshot, checkpoint_every)
        from jmgtlab.solver.run_to_end import run_to_end

        return run_to_end(case, output, progress, on_snapshot, checkpoint_every)
