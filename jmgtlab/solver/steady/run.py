"""Solving a problem's steady state, and making its dataset."""

import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from itertools import count

import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.emitters import emitters_of
from jmgtlab.recording.dataset import DatasetBuilder, facts_of
from jmgtlab.recording.sources import SourcePlaces, element_phases, emitted_power
from jmgtlab.solver.controls import Controls, Solution
from jmgtlab.solver.expected_wave import expected_wave
from jmgtlab.solver.process_state import solver_threads
from jmgtlab.solver.progress import Progress, progress_reporter
from jmgtlab.solver.steady import guards, search
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.fields import SteadyFields
from jmgtlab.solver.steady.grid_cells import GridCells
from jmgtlab.solver.steady.mesh_cells import MeshCells


@dataclass
class _Kept:
    """What a space keeps of its last steady state: its own cells, those of the harmonics, and the search itself."""

    root: Cells
    others: list[Cells] = field(default_factory=list)
    last: Balance | None = None


def own_cells(problem: Problem) -> Cells:
    """Return the problem's own cells, with no factors yet."""
    return GridCells.of(problem) if problem.space.is_grid else MeshCells(problem)


def cells_key(case: Case) -> Hashable:
    """Return what two cases on one space must have in common to share their cells."""
    numerics, driven = case.numerics, tuple(derived.source_boundaries(case))
    # The layers follow the tolerance, and whether the sources keep away from the sides.
    layers = numerics.steady_tolerance, all(source.transducer for source in case.sources)
    frequencies = frozenset(derived.frequencies(case))
    return frequencies, derived.precision(case), numerics.penalty, numerics.face_size, driven, layers


def _kept_for(problem: Problem) -> _Kept:
    kept = problem.space.kept("steady state", cells_key(problem.case), lambda: _Kept(own_cells(problem)))
    kept.root.use(problem)
    return kept


def kept_cells(problem: Problem) -> Cells:
    """Return the problem's own cells, with any factors that its space has kept, and solve nothing."""
    return _kept_for(problem).root


def balanced(problem: Problem, progress: Progress, coarser: Balance | None = None) -> Balance:
    """Return the finished search for the problem's periodic wave.

    It starts from a `coarser` one of the same case, or else from the last one on the same space.
    """
    # SciPy's own BLAS may have been loaded only now.
    with solver_threads(), progress_reporter(progress, 0, None, " solves") as report:
        kept, solves = _kept_for(problem), count(1)
        last, kept.last = kept.last, None
        if last is not None and last.case == problem.case:
            kept.last = last
            return last
        balance = Balance(kept.root, lambda: report(next(solves)))
        search.solve(balance, kept.others, coarser or last)
    kept.last = balance
    if len(balance.wave.cells) > 1:
        kept.others[:] = dict.fromkeys(balance.wave.cells)
    return balance


def dataset_of(balance: Balance, attrs: Mapping[str, object]) -> xr.Dataset:
    problem, fields, wave = balance.problem, SteadyFields(balance), expected_wave(balance.problem)
    assert wave is not None
    recorded = fields.recorded() | emitted_power(problem)
    if pressures := [each.strength for each in emitters_of(problem) if each.source.power]:
        recorded["source_pressure"] = (("source",), pressures)
    if problem.case.geometry.shape in ("file", "disc"):
        recorded |= SourcePlaces(problem).result(0)
    run = DatasetBuilder(problem).build(recorded, {}).assign(element_phases(problem))
    run, found = guards.checked(run, balance, wave, fields.amplitudes)
    own = {
        "adjustments": "\n".join(guards.adjustments(balance)),
        "points_per_wavelength": wave.points_per_wavelength,
        "harmonics_carried": len(balance.wave.fields),
        "harmonic_unknowns": sum(each.size for each in balance.wave.fields),
        "sweeps": balance.sweeps,
    }
    return run.assign_attrs(facts_of(problem, problem.case.numerics.scheme, found) | own | dict(attrs))


def show_snapshots(run: xr.Dataset, receiver: Callable[[xr.Dataset], object]) -> None:
    """Hand over each snapshot as a run in time would."""
    names = [*run.jmgt.case.record.snapshot_fields, "region", "sound_speed", "density"]
    for position in range(run.sizes["time"]):
        receiver(run[names].isel(time=position))


def solve_steady_state(problem: Problem, controls: Controls) -> Solution:
    started = time.perf_counter()
    balance = balanced(problem, controls.progress)
    seconds = {"setup_seconds": started - controls.started, "stepping_seconds": time.perf_counter() - started}
    with solver_threads():
        run = dataset_of(balance, seconds)
    if controls.on_snapshot:
        show_snapshots(run, controls.on_snapshot)
    return Solution(run)
