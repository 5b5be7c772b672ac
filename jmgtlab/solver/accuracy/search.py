"""Solving a case that states an accuracy. Each source of error is made small in its turn, and measured."""

import shutil
from collections.abc import Callable
from contextlib import ExitStack

import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.mesh_identity import holding_meshes
from jmgtlab.fem.parallel import WORLD
from jmgtlab.results.findings import Kind
from jmgtlab.solver.accuracy import boundary, budget, end_time, outcome, refinement
from jmgtlab.solver.accuracy.budget import Budget, ErrorSource, uncounted
from jmgtlab.solver.accuracy.first_guess import first_guess
from jmgtlab.solver.accuracy.harmonic_growth import graded_for_harmonics
from jmgtlab.solver.accuracy.law_fit import fit_closely
from jmgtlab.solver.accuracy.pilot_probes import as_pilot, coarsened
from jmgtlab.solver.accuracy.stages import QUICK_SECONDS, Stages, is_quicker_in_double, is_under
from jmgtlab.solver.accuracy.successive_refinement import SuccessiveRefinement, is_checked_from_below
from jmgtlab.solver.checkpoint import claimed, folder_of
from jmgtlab.solver.progress import Progress
from jmgtlab.system.files import PathLike, check_writable

_MOST_LENGTHENINGS = 4
# The boundary is judged at a pilot's own end, if that is at most this much later than the run's.
_LITTLE_LONGER = 1.1


def solve_to_accuracy(
    asked: Case,
    output: PathLike | None,
    progress: Progress,
    on_snapshot: Callable[[xr.Dataset], object] | None,
    every: float,
) -> xr.Dataset:
    """Return the result of a search for the case's accuracy, and write it to any `output`."""
    with ExitStack() as held:
        held.enter_context(holding_meshes())
        target = None if output is None else WORLD.agreed(lambda: check_writable(output))
        folder = None if target is None else folder_of(target) / "stages"
        if target is not None:
            held.enter_context(claimed(target))
        result = _Search(asked, Stages(folder, progress, on_snapshot, every)).result()
        result = outcome.written(result, target)
        if folder is not None:
            WORLD.on_root(lambda: shutil.rmtree(folder, ignore_errors=True))
    outcome.warn_of(result)
    return result


def _end_of(run: xr.Dataset) -> float:
    case: Case = run.jmgt.case
    return case.numerics.end


class _Search:
    """The sequence of pilots, runs and checks for one case, with its error budget."""

    def __init__(self, asked: Case, stages: Stages) -> None:
        assert asked.numerics.accuracy is not None
        self._asked, self._stages, self._accuracy = asked, stages, asked.numerics.accuracy
        self._budget: Budget = {}
        self._chooses_end = asked.numerics.t_end is None
        # What is left of the end's error in a run that has been made longer until it settled.
        self._unseen = 0.0

    def _tolerance(self, source: ErrorSource, case: Case | None = None) -> float:
        """Return the error that this source may have, which is smaller if `case` is very quick to solve."""
        is_cheap = case is not None and is_under(case, QUICK_SECONDS / 8)
        return budget.SHARES[source] * self._accuracy / (3 if is_cheap else 1)

    def result(self) -> xr.Dataset:
        """Return the final run, with its estimated error, its stages and its findings as attributes."""
        if self._chooses_end:
            end_time.refuse_a_distant_change(self._asked)
        case = self._piloted()
        if any(material.is_fitted for material in derived.materials(case)):
            case, self._budget[ErrorSource.POWER_LAW] = fit_closely(
                self._asked, case, self._tolerance(ErrorSource.POWER_LAW)
            )
        first = self._settled_run("run", case, 0.5 if is_checked_from_below(case) else 3.0)
        if self._chooses_end:
            self._budget[ErrorSource.END] = max(self._budget[ErrorSource.END], end_time.drift_of(first))
        run, errors, sources = SuccessiveRefinement(self._accuracy, budget.total(self._budget), self._stages).climb(
            first
        )
        return outcome.described(
            run,
            self._accuracy,
            sources | self._budget,
            refinement.worst_quantity(errors),
            uncounted(self._asked, errors),
            self._stages.log,
            also_superseded=[Kind.UNSTEADY_HARMONIC] if self._chooses_end else [],
        )

    def _piloted(self) -> Case:
        """Return the first guess, with the end, the finer zones and the boundary that pilots call for."""
        asked, case = self._asked, first_guess(self._asked)
        # A line's own absorbing condition is nearly exact.
        layer = None if boundary.is_line(asked) else boundary.first_layer(asked, case)
        pilot, heard, t_end = as_pilot(layer.on(case) if layer else case), None, asked.numerics.t_end
        if boundary.has_echoing_layer(asked):
            # Its echoes are an error, which is measured below, and no part of the wave to wait for.
            pilot = pilot.replace(absorbing_layer=None)
        pilot = coarsened(asked, pilot)
        if asked.numerics.precision is None and is_quicker_in_double(pilot):
            case, pilot = (each.replace(precision="double") for each in (case, pilot))
        if derived.is_closed(asked):
            # In single precision the mean pressure wanders there, and a long pilot would never seem steady.
            pilot = pilot.replace(precision="double")
        if t_end is None:
            t_end, self._budget[ErrorSource.END], self._unseen, heard = end_time.find_end(
                asked, pilot, self._stages, self._tolerance(ErrorSource.END, pilot)
            )
        pilot = pilot.replace(t_end=t_end)
        if not derived.is_linear(asked) and asked.numerics.h is None and case.numerics.h is not None:
            heard = self._stages("pilot", pilot) if heard is None else heard
            case = graded_for_harmonics(asked, heard)
        return self._bounded(case.replace(t_end=t_end), pilot, heard)

    def _bounded(self, case: Case, pilot: Case, heard: xr.Dataset | None) -> Case:
        """Return the case with its boundary chosen, and enter that boundary's echo in the budget.

        `heard` is a run of the pilot, with the first layer unless this is a line.
        """
        asked = self._asked
        if (layer := boundary.first_layer(asked, case)) is None:
            return case
        # A boundary also returns a wave's harmonics, which only the case itself shows.
        if not derived.is_linear(asked) and is_under(trial := layer.on(case), QUICK_SECONDS / 2):
            heard = self._settled_run("pilot with a layer", trial)
            case, trial = (each.replace(t_end=_end_of(heard)) for each in (case, trial))
        else:
            trial = layer.on(pilot)
            trial, heard = self._with_run(trial, heard if trial == pilot else None)
        tolerance = self._tolerance(ErrorSource.BOUNDARY)
        chosen, self._budget[ErrorSource.BOUNDARY] = boundary.choose_boundary(
            asked, trial, heard, self._stages, tolerance
        )
        return chosen.on(case)

    def _with_run(self, trial: Case, heard: xr.Dataset | None) -> tuple[Case, xr.Dataset]:
        """Return the trial, perhaps with a slightly later end, and a run that stands for it.

        `heard` is a run of the trial to another end. For a steady tone that may do.
        """
        if heard is not None and derived.tone_frequency(trial):
            if 1 <= _end_of(heard) / trial.numerics.end <= _LITTLE_LONGER:
                return trial.replace(t_end=_end_of(heard)), heard
            # Any other stands for it less exactly, so only to save a wait.
            if not is_under(trial, QUICK_SECONDS / 4):
                return trial, heard
        return trial, self._stages("pilot with a layer", trial)

    def _settled_run(self, name: str, case: Case, ahead: float = 0.0) -> xr.Dataset:
        """Return a run of the case, made longer if the end was chosen and a linear pilot has misjudged it."""
        run, tolerance = self._stages(name, case, ahead), self._tolerance(ErrorSource.END, case)
        if not self._chooses_end:
            return run
        t_end = end_time.later_end(run, case, tolerance)
        for _ in range(_MOST_LENGTHENINGS):
            if t_end is None:
                break
            run = self._stages(f"longer {name}", case := case.replace(t_end=t_end), ahead)
            if (t_end := end_time.later_end(run, case, tolerance)) is None:
                self._budget[ErrorSource.END] = min(self._budget[ErrorSource.END], self._unseen)
        return run
