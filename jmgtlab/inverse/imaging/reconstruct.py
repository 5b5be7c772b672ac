"""`reconstruct`: a map of the nonlinearity or of the speed of sound, from harmonics measured for several sources."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path

import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.printing import units_of
from jmgtlab.errors import CaseError, JmgtlabWarning
from jmgtlab.inverse.imaging.measured import arrays_of, numbers_of
from jmgtlab.inverse.tones import as_steady, steady_case
from jmgtlab.results.files import storage
from jmgtlab.results.findings import findings_of
from jmgtlab.solver.process_state import solver_threads, warn
from jmgtlab.solver.progress import Progress
from jmgtlab.syntax import RawValue
from jmgtlab.system.files import PathLike, check_writable

_PURPOSE = "jl.reconstruct"
# What can be imaged, and the first harmonic that shows it.
_SHOWN_BY = {"B_over_A": 2, "k": 2, "c": 1}


def reconstruct(
    cases: Case | Sequence[Case],
    measured: RawValue,
    vary: str = "B_over_A",
    *,
    noise: float | str | Sequence[float | str] = "1 %",
    smoothness: float | str | None = None,
    within: Mapping[str, Sequence[float | str]] | None = None,
    iterations: int = 200,
    start: xr.Dataset | None = None,
    output: PathLike | None = None,
    progress: Progress = None,
) -> xr.Dataset:
    """Recover a map of B/A, of k or of c from the harmonics that were measured for several sources.

    The search starts from the medium that the cases state, prefers a smooth change of it, and stops once the model is
    as close to the data as their noise.

    Parameters
    ----------
    cases : Case or list of Case
        One case for each measurement, with its steady tone and its probes or receivers. All have one geometry and one
        medium, and they may differ in frequency.
    measured : list
        One entry for each case: a result or its file, traces over (step_time, sensor), or harmonics over
        (harmonic, sensor). The second dimension may be named `probe` or `receiver`. A real harmonic is an amplitude A
        in Pa, and a complex one is A exp(iφ) for A sin(nωt + φ). NaN marks a value that is missing.
    vary : {"B_over_A", "k", "c"}, default "B_over_A"
        The property to recover.
    noise : float, str or list of these, default "1 %"
        The root mean square error of a harmonic. A plain number or a percentage is a share of that harmonic's root
        mean square over one case's sensors. A pressure needs its unit. A list has one entry for each harmonic.
    smoothness : float or str, optional
        The length over which the map is expected to change. The default is half the shortest wavelength that is sent,
        and at most a tenth of the domain.
    within : mapping, optional
        Ranges outside which the medium is known, as in ``{"x": ["2 mm", "18 mm"]}``. By default it is all unknown.
    iterations : int, default 200
        The most iterations to take.
    start : xarray.Dataset, optional
        An earlier image to go on from, such as the `partial` of an interrupt.
    output : str or path-like, optional
        A NetCDF file to write. The search then saves its state as it goes, and the same call goes on from there.
    progress : bool or callable, optional
        Whether to print the misfit as it falls, or a function of (iteration, iterations) to call after each one.
        By default it is printed on a terminal and in Jupyter.

    Returns
    -------
    xarray.Dataset
        The map under the name that `vary` gives, and its `change` from the stated medium. `detectable` is the height
        of the faintest spot that would show in the data, and `is_seen` is 0 where even a strong one would not.
        `misfit` is over `iteration`, in units of the noise, and `case_misfit` is its last value for each case.
        `recovered` is the share of its height with which a test spot at the image's strongest place comes back.

    Raises
    ------
    CaseError
        If a case is no steady tone, if the cases differ in their media, or if the data do not match their cases.
    Interrupted
        If Ctrl-C or SIGTERM stops the search. The error's `partial` holds the image so far.

    Examples
    --------
    The second harmonic along a plane wave shows that B/A is 8, where the case has guessed 5.

    >>> guess = jl.Case(geometry={"shape": "interval", "length": "9 mm"}, medium={"c": 1500, "B_over_A": 5},
    ...                 source={"frequency": "1 MHz", "pressure": "1 MPa"},
    ...                 numerics={"q": 6, "h": "0.4 mm", "scheme": "steady"},
    ...                 record={"probes": [[f"{x} mm"] for x in range(1, 9)]})
    >>> image = jl.reconstruct(guess, jl.solve(guess.replace(B_over_A=8)), noise="0.2 %")
    >>> round(image.jmgt.sample([["4 mm"]], "B_over_A").item())
    8
    """
    if vary not in _SHOWN_BY:
        raise CaseError(f'vary: must be "B_over_A", "k" or "c", and is {vary!r}. For a few numbers, use jl.fit.')
    if not isinstance(iterations, Integral) or iterations < 0:
        raise CaseError(f"iterations: must be a whole number from 0 up, and is {iterations!r}.")
    target = None if output is None else check_writable(output)
    cases, measured = _paired(cases, measured)
    with units_of(cases[0]), solver_threads():
        arrays = [
            arrays_of(item, case, _SHOWN_BY[vary], f"measured.{index}")
            for index, (case, item) in enumerate(zip(cases, measured, strict=True))
        ]
        cases = _settled(_with_harmonics(cases, arrays, vary), progress)

        from jmgtlab.inverse.imaging.search import Search

        image = Search(cases, arrays, vary, noise, smoothness, within or {}).run(iterations, start, target, progress)
    for finding in findings_of(image):
        warn(str(finding), JmgtlabWarning)
    return image


def _paired(cases: Case | Sequence[Case], measured: RawValue) -> tuple[list[Case], list[RawValue]]:
    """Return the steady cases and the data of each, or raise CaseError if they do not belong together."""
    if not isinstance(cases, Sequence):
        cases, measured = [cases], measured if isinstance(measured, list) and len(measured) == 1 else [measured]
    if isinstance(measured, xr.Dataset | str | os.PathLike) or not hasattr(measured, "__len__"):
        measured = [measured]
    if isinstance(measured, xr.DataArray):
        stacked = [dim for dim in measured.dims if dim in ("case", "source")]
        measured = measured.transpose(stacked[0], ...) if stacked else measured if measured.ndim > 2 else [measured]
    if len(measured) != len(cases) or not cases:
        raise CaseError(f"measured: has {len(measured)} entries for {len(cases)} case(s). Give one for each case.")
    steady = [as_steady(case, _PURPOSE) for case in cases]
    for index, case in enumerate(steady):
        if not (case.record.probes or case.receivers):
            raise CaseError(f"cases.{index}: has no probes and no receivers. State where its data were measured.")
        for table in ("geometry", "medium", "regions"):
            if getattr(case, table) != getattr(steady[0], table):
                raise CaseError(
                    f"cases.{index}: its {table} differs from the first case's. All must state the same first guess of "
                    "one body. Move the sources and the sensors around it."
                )
    opened = [storage.open_any(Path(each)) if isinstance(each, str | os.PathLike) else each for each in measured]
    return steady, opened


def _with_harmonics(cases: list[Case], arrays: list[list[tuple[str, xr.DataArray]]], vary: str) -> list[Case]:
    """Return the cases, each recording the harmonics that were measured for it."""
    highest = [max(numbers_of(each, f"measured.{i}").max() for _, each in own) for i, own in enumerate(arrays)]
    if max(highest) < _SHOWN_BY[vary]:
        raise CaseError(f"measured: has only the fundamental, which hardly shows {vary}. Give the second harmonic too.")
    if derived.is_linear(cases[0]) and max(highest) > 1:
        mend = "the fundamental alone, or " * (vary == "c")
        raise CaseError(f"medium: is linear, and makes no harmonics. Give {mend}a first guess of B_over_A or k.")
    unrecorded = {"snapshots": 0, "heat_source": False, "velocity": False}
    return [case.replace(harmonics=int(top), **unrecorded) for case, top in zip(cases, highest, strict=True)]


def _settled(cases: list[Case], progress: Progress) -> list[Case]:
    """Return the cases with their cells. Those that ask for one accuracy at one frequency share the first's."""
    chosen: dict[object, Case] = {}
    settled = []
    for case in cases:
        key = case.numerics, frozenset(derived.frequencies(case)), case.record.harmonics
        if first := chosen.get(key):
            case = Case(**case.to_dict() | {name: first.to_dict()[name] for name in ("geometry", "numerics")})
        settled.append(steady_case(case, _PURPOSE, False if callable(progress) else progress))
        if case.numerics.accuracy is not None:
            chosen[key] = settled[-1]
    return settled
