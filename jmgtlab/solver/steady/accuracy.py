"""Solving a steady case that states an accuracy: choosing its layer and its cells, and measuring what is left."""

import math
import time
from collections.abc import Callable

import numpy as np
import xarray as xr

from jmgtlab.case import RawTable, derived
from jmgtlab.case.extensions import has_curved_cells
from jmgtlab.case.model import Case
from jmgtlab.case.numerics import MAX_DEGREE
from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.errors import CaseError
from jmgtlab.fem.parallel import WORLD
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.space import LAYER_STRENGTH
from jmgtlab.solver.accuracy import budget, outcome
from jmgtlab.solver.accuracy.boundary import takes_a_layer
from jmgtlab.solver.accuracy.budget import ErrorSource
from jmgtlab.solver.accuracy.first_guess import first_guess
from jmgtlab.solver.accuracy.harmonic_growth import graded_for_harmonics
from jmgtlab.solver.accuracy.refinement import rescaled
from jmgtlab.solver.process_state import solver_threads
from jmgtlab.solver.progress import Progress, announce
from jmgtlab.solver.run_to_end import prepared
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.solver.steady.comparison import Comparison
from jmgtlab.solver.steady.layer import NODES_PER_NEPER
from jmgtlab.solver.steady.run import balanced, dataset_of, show_snapshots
from jmgtlab.system.files import PathLike, check_writable

_GRID_DEGREE = 7
# The first run is only compared with, so its tolerance is this many times the accuracy.
_FIRST_TOLERANCE = 1.7
# From one run to the next, cells shrink by this ratio for each dimension, and the tolerance by the last number.
_RATIOS, _TIGHTER = {1: 1.7, 2: 1.3, 3: 1.2}, 3.0
# Each stronger layer takes this many times the nepers, up to the second number.
_STRONGER, _STRONGEST = 2.0, 40.0
# The search ends once a run has taken so many seconds, or after so many runs.
_LONGEST_SECONDS, _MOST_RUNS = 120.0, 9
# The iteration's error is taken as so many times the change in its last sweep.
_BEYOND_THE_CHANGE = 2.0
_LEAST_ORDER = 0.5
# More cells or faces than this change with any ratio.
_FEW = 200


def solve_to_accuracy(
    asked: Case, output: PathLike | None, progress: Progress, on_snapshot: Callable[[xr.Dataset], object] | None
) -> xr.Dataset:
    """Return a steady result that meets the case's accuracy, or else warns, and write it to any `output`."""
    target = None if output is None else WORLD.agreed(lambda: check_writable(output))
    with solver_threads():
        result = _Search(asked, progress).result()
    if on_snapshot:
        show_snapshots(result, on_snapshot)
    result = outcome.written(result, target)
    outcome.warn_of(result)
    return result


def _order(balance: Balance) -> float:
    """Return a cautious order of convergence, as the cells' shapes and the medium allow it."""
    case = balance.case
    if len(balance.problem.space.shares.varied) and not balance.problem.domain.cell.holds_one_medium:
        return 1.5
    is_round = case.geometry.shape in ("arc", "bowl", "disc") or any(region.radius for region in case.regions)
    return 2.0 if is_round and not has_curved_cells(case) else min(case.numerics.degree + 1.0, 4.0)


def _counts(problem: Problem) -> np.ndarray:
    """Return the number of cells, and that of the faces of each source that is curved."""
    is_curved = problem.case.geometry.shape in ("arc", "bowl", "disc")
    return np.array(
        [problem.domain.total, *(len(faces) for faces in problem.labels.sources if is_curved and len(faces))]
    )


class _Search:
    def __init__(self, asked: Case, progress: Progress) -> None:
        assert asked.numerics.accuracy is not None
        self._asked, self._accuracy, self._progress = asked, asked.numerics.accuracy, progress
        self._has_own_cells = derived.has_cells_for_each_harmonic(asked)
        self._log: list[str] = []
        # The largest difference of each run from the one before it.
        self._differences: list[float] = []
        self._started = time.perf_counter()

    def _solved(self, name: str, case: Case, coarser: Balance | None = None) -> Balance:
        with prepared(case) as problem:
            unknowns = problem.domain.total * problem.space.element.size
            self._log.append(f"{name}: q = {case.numerics.q}, {unknowns:,} unknowns")
            # Most stages are over before they could be read.
            if time.perf_counter() > self._started + 1:
                announce(f"Stage {len(self._log)}, {self._log[-1]}.", self._progress)
            return balanced(problem, self._progress, coarser)

    def _kept(self, case: Case) -> Case:
        """Return a guess with the asked end, which it ignores, and with the tolerance of a first run."""
        numerics = self._asked.numerics
        return case.replace(
            t_end=numerics.t_end,
            steady_tolerance=numerics.steady_tolerance or min(_FIRST_TOLERANCE * self._accuracy, 0.1),
        )

    def _layer_keys(self, guess: Case, nepers: float) -> RawTable:
        """Return the keys of a layer of this strength. A mesh's is thick enough for one that is stronger still."""
        asked, keys = self._asked, {"layer_strength": nepers}
        if self._has_own_cells or asked.geometry.absorbing_layer:
            return keys
        assert guess.numerics.h is not None
        cells = NODES_PER_NEPER * _STRONGER * nepers / guess.numerics.degree
        return keys | {"absorbing_layer": float(f"{cells * guess.numerics.h:.2g}")}

    def _with_layer(self, guess: Case) -> tuple[RawTable, Balance, float]:
        """Return the keys of a layer whose echo is small enough, the linear wave with it, and that echo."""
        asked, shape = self._asked, self._asked.geometry
        linear = guess if derived.is_linear(asked) else guess.replace(k_scale=0)
        is_open = isinstance(shape, BuiltShape) and shape.dimension > 1 and not derived.is_closed(asked)
        if not (is_open and (self._has_own_cells or takes_a_layer(asked))):
            return {}, self._solved("pilot", linear), 0.0
        nepers, tried = asked.numerics.layer_strength or LAYER_STRENGTH, []
        while True:
            layered = linear.replace(**(keys := self._layer_keys(guess, nepers)))
            pilot = self._solved("pilot", layered)
            truer = self._solved("pilot with a stronger layer", layered.replace(layer_strength=_STRONGER * nepers))
            differences = Comparison(truer).with_wave(pilot) if pilot.wave.peaks().any() else {}
            tried.append((keys, pilot, echo := max(differences.values(), default=0.0)))
            best, nepers = min(tried, key=lambda each: each[2]), _STRONGER * nepers
            is_small = echo <= budget.SHARES[ErrorSource.BOUNDARY] * self._accuracy
            # An echo that does not fall comes from the layer's cells, and no stronger layer mends that.
            if is_small or echo > best[2] or asked.numerics.layer_strength or nepers > _STRONGEST:
                return best

    def _finer(self, coarse: Balance, is_first: bool) -> tuple[Case, float]:
        """Return the case on smaller cells and with a smaller tolerance, and the ratio of the cells' sizes."""
        case, numerics = coarse.case, coarse.case.numerics
        ratio = _RATIOS[coarse.problem.domain.dimension]
        finer = rescaled(case, ratio)
        if self._asked.numerics.steady_tolerance is None:
            finer = finer.replace(steady_tolerance=max(coarse.tolerance / _TIGHTER, 1e-7))
        if numerics.layer_strength and not (self._asked.numerics.layer_strength or coarse.problem.is_linear):
            # The linear pilots have not seen the harmonics' echoes.
            finer = finer.replace(layer_strength=round(min(ratio * numerics.layer_strength, 2 * _STRONGEST), 1))
        if is_first and numerics.h and (zones := coarse.root.zones_to_hold(coarse.wave, self._accuracy)):
            finer = finer.replace(refine=[*(finer.numerics.refine or ()), *zones])
        return finer, ratio

    def result(self) -> xr.Dataset:
        asked = self._asked
        guess = self._kept(first_guess(asked, _GRID_DEGREE if self._has_own_cells else None))
        layer, coarse, echo = self._with_layer(guess)
        if not derived.is_linear(asked):
            if not self._has_own_cells and asked.numerics.h is None and guess.numerics.h:
                guess = self._kept(graded_for_harmonics(asked, dataset_of(coarse, {})))
            coarse = self._solved("run", guess.replace(**layer))
        found = None
        for turn in range(_MOST_RUNS):
            started = time.perf_counter()
            try:
                fine, ratio = self._refined(coarse, turn == 0)
            except CaseError:
                # A finer run may not fit in memory. One that shows a shock is the answer, if no other has been checked.
                if found is None:
                    raise
                break
            run = dataset_of(fine, {"stepping_seconds": time.perf_counter() - self._started})
            sources, worst = self._errors(run, fine, coarse, ratio)
            found = run, sources | {ErrorSource.BOUNDARY: echo}, worst
            reducible = budget.total(sources)
            is_last = asked.geometry.shape == "file" and fine.case.numerics.degree == MAX_DEGREE
            if reducible <= budget.left_for_resolution(self._accuracy, echo) or is_last:
                break
            if time.perf_counter() - started > _LONGEST_SECONDS:
                break
            coarse = fine
        assert found is not None
        run, sources, worst = found
        return outcome.described(run, self._accuracy, sources, worst, budget.uncounted_in_space(asked), self._log)

    def _refined(self, coarse: Balance, is_first: bool) -> tuple[Balance, float]:
        case, ratio = self._finer(coarse, is_first)
        # Cells come in whole numbers, so a smaller size may leave a few cells, or a source's few faces, as they are.
        before = _counts(coarse.problem)
        while case.numerics.h and before.min() < _FEW:
            with prepared(case) as problem:
                if (_counts(problem) >= np.minimum(before * ratio**0.5, before + _FEW)).all():
                    break
            case = rescaled(case, 1.1)
        return self._solved("finer run", case, coarse), ratio

    def _errors(self, run: xr.Dataset, fine: Balance, coarse: Balance, ratio: float) -> tuple[budget.Budget, str]:
        """Return the finer run's errors by source, and its worst quantity."""
        if not fine.wave.peaks().any():
            return {ErrorSource.RESOLUTION: 0.0}, ""
        comparison = Comparison(fine)
        differences, stored = comparison.with_wave(coarse), comparison.with_result(run)
        largest, earlier = max(*differences.values(), 1e-300), self._differences[::-1]
        self._differences.append(largest)
        # The order is the lowest that any of the last few runs show, since two may agree by chance.
        seen = (math.log(each / largest) / math.log(ratio**back) for back, each in enumerate(earlier[:3], 1))
        order = max(min([_order(fine), *seen]), _LEAST_ORDER)
        by_chance = max(earlier[0] / ratio ** (2 * order) / largest, 1) if earlier else 1
        factor = by_chance / (ratio**order - 1)
        errors = {name: math.hypot(factor * each, stored.get(name, 0.0)) for name, each in differences.items()}
        left_out = 0.0 if fine.problem.is_linear else fine.spectrum().left_out(len(fine.wave.fields))
        sources = {
            ErrorSource.RESOLUTION: max(errors.values()),
            ErrorSource.HARMONICS: left_out,
            ErrorSource.ITERATION: _BEYOND_THE_CHANGE * fine.change,
        }
        return sources, max(errors, key=lambda name: errors[name])
