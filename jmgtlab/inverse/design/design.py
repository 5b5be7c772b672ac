"""The public `design`: it reads the aim, finds an array's drive or a lens, and checks it with the whole equation."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from itertools import count

import numpy as np
import xarray as xr

from jmgtlab.case.data import Forcing
from jmgtlab.case.model import Case, require_case
from jmgtlab.case.printing import units_of
from jmgtlab.errors import CaseError, JmgtlabWarning, ResolutionWarning
from jmgtlab.inverse.design import outcome, places
from jmgtlab.inverse.design.aim import CLOSE, Aim
from jmgtlab.inverse.design.array import ArrayDesign, without_aim
from jmgtlab.inverse.design.lens import LensDesign
from jmgtlab.inverse.design.lens_shape import LensShape
from jmgtlab.inverse.design.linear import linear_waves
from jmgtlab.inverse.tones import as_steady, steady_case
from jmgtlab.results.findings import Kind, findings_of
from jmgtlab.solver.process_state import solver_threads, warn, warnings_kept_quiet
from jmgtlab.solver.progress import Progress, progress_reporter
from jmgtlab.syntax.table import as_list
from jmgtlab.syntax.units import to_si

# A design is corrected at most so many times for what the whole equation adds.
_CORRECTIONS = 3
# A miss was foreseen if it is within this factor of the one that the design expected.
_FORESEEN = 1.2


def design(
    case: Case,
    foci: Sequence[Sequence[float | str]],
    quiet: Sequence[object] = (),
    *,
    amplitudes: Sequence[float | str] | None = None,
    quiet_level: float | str = "-30 dB",
    phases_only: bool = False,
    lens: Mapping[str, object] | None = None,
    progress: Progress = None,
) -> xr.Dataset:
    """Find an array's phases and weights, or a lens's thickness, for several foci and quiet places.

    The design takes in whatever tissue the case holds. It makes the foci as strong as it can for the power that is
    sent, and is checked by a steady solve of the whole equation. It warns if it misses its aim.

    Parameters
    ----------
    case : Case
        A case whose sources send one steady tone. Without a `lens`, all elements of all its sources are designed, and
        a source with no elements counts as one. The design replaces an array's `focus`, `steering`, `delays`,
        `correction`, `phases` and `apodisation`, but an element with the weight 0 stays silent.
    foci : list of points
        The foci, each as a list of coordinates in m, or of texts such as "20 mm".
    quiet : list of points or dicts, optional
        The places to keep quiet; by default there are none. Each is a point, or a region that is placed as a case's
        regions are: by the ranges `x`, `y` and `z`, by a `center` and a `radius`, or by a `mask`.
    amplitudes : list of float or str, optional
        The foci's amplitudes relative to each other, as factors or in dB. By default they are equal.
    quiet_level : float or str, default "-30 dB"
        The largest amplitude that a quiet place may have, relative to the weakest focus's.
    phases_only : bool, default False
        Whether all elements must keep the same weight.
    lens : dict, optional
        The material of a lens for the case's flat disc or rectangle, with a region's keys, such as
        ``{"c": 2600, "rho": 1180}``. Its key `thickness` may give the least and the largest thickness in m. By
        default no lens is designed.
    progress : bool or callable, optional
        True or False shows or hides a count of the solves, as for `solve`. A function of two numbers gets
        that count as both, before each solve, and may raise to cancel.

    Returns
    -------
    xarray.Dataset
        `element_phases` in rad and `element_weights` over `element`, or a lens's `thickness` in m. The fundamental's
        amplitudes `focus_pressure` and `quiet_pressure` in Pa, and the `quiet_level` in dB, are those of
        ``best.jmgt.case``, which is the case with the design in it. ``best.jmgt.to_stl`` saves a lens.

    Raises
    ------
    CaseError
        If the case is no steady tone, if it has no array and no lens is asked for, or if a place lies outside it.

    Examples
    --------
    >>> grid = {"shape": "grid", "lower": [0, "-10 mm"], "upper": ["18 mm", "10 mm"]}
    >>> source = {"frequency": "1 MHz", "pressure": "10 kPa", "elements": 24}
    >>> case = jl.Case(geometry=grid, medium={"c": 1500}, source=source,
    ...                numerics={"scheme": "steady", "q": 7, "h": "1.5 mm"})
    >>> best = jl.design(case, foci=[["12 mm", "-3 mm"], ["14 mm", "4 mm"]], quiet=[["13 mm", 0]])
    >>> round(float(best.focus_pressure[1] / best.focus_pressure[0]), 2), bool(best.quiet_level[0] < -30)
    (1.0, True)
    >>> ds = jl.solve(best.jmgt.case)
    """
    require_case(case)
    with units_of(case), solver_threads(), progress_reporter(progress, 0, None, " solves") as report:
        _check_case(case)
        if lens is not None and phases_only:
            raise CaseError("phases_only is for an array, and a lens has no weights. Remove it.")
        focal, others, solves = places.read_foci(foci), places.read_quiet(quiet), count(1)
        ratios, level = _amplitudes(amplitudes, len(focal)), _level(quiet_level)
        case = places.with_room_for(case, [*focal, *others])

        def counted() -> None:
            report(next(solves))

        with warnings_kept_quiet():
            shape = None if lens is None else LensShape(case, lens)
            bare = steady_case((case if shape else without_aim(case)).replace(k_scale=0), "A design")
            with linear_waves(bare, counted) as waves:
                points = [places.points_of(waves.root, f"foci.{i}", each) for i, each in enumerate(focal)]
                samples = [places.points_of(waves.root, f"quiet.{i}", each) for i, each in enumerate(others)]
                aim = Aim(np.vstack(points + samples), ratios, tuple(map(len, samples)), level)
                denser = [places.denser_points(waves.root, *each) for each in zip(others, samples, strict=True)]
                check = Aim(np.vstack(points + denser), ratios, tuple(map(len, denser)), level)
                designer = LensDesign(case, shape, waves, aim) if shape else ArrayDesign(case, waves, aim, phases_only)
            best = _corrected(designer, aim, check, counted)
    for finding in findings_of(best):
        warn(str(finding), JmgtlabWarning if finding.kind == Kind.MISSED_AIM else ResolutionWarning)
    return best


def _corrected(designer: ArrayDesign | LensDesign, aim: Aim, check: Aim, counted: Callable[[], None]) -> xr.Dataset:
    """Return the best design, after it has been corrected for any nonlinearity, and for other cells.

    `check` is the same aim on denser points, by which the design is judged and reported.
    """
    counted()
    best = outcome.reached(designer.case(), aim, check)
    for _ in range(_CORRECTIONS):
        # A correction mends only what the design did not foresee.
        if aim.miss(best.at_aim) <= max(CLOSE, _FORESEEN * aim.miss(designer.expected)) or not best.is_whole:
            break
        corrected = copy(designer)
        corrected.correct(best.at_aim)
        counted()
        trial = outcome.reached(corrected.case(), aim, check)
        if check.miss(trial.harmonics[0]) >= check.miss(best.harmonics[0]):
            break
        designer, best = corrected, trial
    counted()
    return outcome.described(designer, check, outcome.checked_on_finer_cells(best, check))


def _check_case(case: Case) -> None:
    as_steady(case, "A design")
    for index, source in enumerate(case.sources):
        if not source.is_tone:
            raise CaseError(
                f"sources.{index}: A design needs a steady tone, and this signal is a formula in t. State a frequency, "
                "and a pressure without t."
            )
    if case.forcing != Forcing():
        raise CaseError("forcing: A design shapes only what the sources send. Remove the forcing.")


def _amplitudes(stated: object, count: int) -> np.ndarray:
    try:
        values = np.ones(count) if stated is None else np.array([to_si(each, "gain") for each in as_list(stated)])
    except ValueError as error:
        raise CaseError(f"amplitudes: {error}") from None
    if len(values) != count or not (values > 0).all():
        raise CaseError(f"amplitudes: give {count} number(s) above 0, one for each focus. For silence, use quiet.")
    return values / values.max()


def _level(stated: object) -> float:
    try:
        level = to_si(stated, "gain")
    except ValueError as error:
        raise CaseError(f"quiet_level: {error}") from None
    if not 0 < level < 1:
        raise CaseError(f'quiet_level: give a factor between 0 and 1, or a level such as "-30 dB". It is {stated}.')
    return level
