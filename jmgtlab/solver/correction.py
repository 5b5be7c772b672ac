"""Aberration correction by time reversal: each element listens to a point source at the focus.

By reciprocity, the mean pressure on an element's face is what that element would send to the focus. Driven with the
opposite phase, all elements arrive there in step.
"""

import shutil
from pathlib import Path

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import Grid
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import Surface, surface_of
from jmgtlab.errors import BlowUpError, Interrupted
from jmgtlab.fem.emitters import emitters_of
from jmgtlab.fem.parallel import WORLD
from jmgtlab.results.phasors import phasors_at
from jmgtlab.solver.accuracy import boundary
from jmgtlab.solver.accuracy.first_guess import first_guess
from jmgtlab.solver.checkpoint import folder_of
from jmgtlab.solver.process_state import warnings_kept_quiet
from jmgtlab.solver.progress import Progress
from jmgtlab.solver.run_to_end import prepared, run_to_end
from jmgtlab.system.files import PathLike, check_writable

_POINTS_PER_WAVELENGTH = 6
_RAMP_CYCLES, _SETTLING_CYCLES = 2, 8
# Times the straight way's time, for slower tissue and the first echoes.
_DETOUR = 1.3


def corrected(case: Case, progress: Progress = False, output: PathLike | None = None) -> Case:
    """The case with each `correction` replaced by the phases that it finds. A bad `output` is refused first."""
    target = None if output is None else WORLD.agreed(lambda: check_writable(output))
    # Ranks write a result in parts, and else each would hold it whole.
    scratch = folder_of(target) / "listening" / "run.nc" if target and WORLD.size > 1 else None
    changes: dict[str, object] = {}
    for index, source in enumerate(case.sources):
        if source.correction:
            phases = np.array(source.phases or 0.0) + _phases(case, source, progress, scratch)
            changes[f"sources.{index}.phases"] = np.round(np.angle(np.exp(1j * phases)), 6)
            changes[f"sources.{index}.correction"] = None
    return case.replace(**changes) if changes else case


def _phases(case: Case, source: Source, progress: Progress, scratch: Path | None) -> np.ndarray:
    """On top of the geometric delays."""
    assert isinstance(case.geometry, Grid) and source.frequency is not None
    wavelength = derived.materials(case)[0].c / source.frequency
    surface = surface_of(source, case.geometry, wavelength / _POINTS_PER_WAVELENGTH)
    listening = _listening(case, source, surface, wavelength)
    try:
        with warnings_kept_quiet():
            run = run_to_end(listening, scratch, progress, None, np.inf)
    except (BlowUpError, Interrupted) as stop:
        stop.partial = None
        reason = str(stop).partition(" What was computed")[0]
        stop.args = (f"The run from the focus, for the correction, did not end. {reason}",)
        raise
    points, heard = case.geometry.clip(surface.points), np.zeros(source.element_count or 0, complex)
    np.add.at(heard, surface.elements, surface.areas * WORLD.agreed(lambda: phasors_at(run, points).values))
    if scratch and WORLD.is_root:
        shutil.rmtree(scratch.parent, ignore_errors=True)
    return 2 * np.pi * source.frequency * _geometric_delays(listening, source) - np.angle(heard)


def _listening(case: Case, source: Source, surface: Surface, wavelength: float) -> Case:
    """A linear tone from the focus, on the case's grid; with an accuracy, on the first that a search would try."""
    assert source.focus is not None and source.frequency is not None
    farthest = np.linalg.norm(surface.points - source.focus, axis=1).max()
    t_end = (_DETOUR * farthest / wavelength + _RAMP_CYCLES + _SETTLING_CYCLES) / source.frequency
    if source.cycles is None:
        t_end = max(t_end, case.numerics.t_end or 0.0)
    tables = case.model_dump(exclude_none=True)
    tables["geometry"].pop("around_beam", None)
    tables["medium"]["k_scale"] = 0
    if steps := tables["numerics"].pop("steps", None):
        tables["numerics"]["dt"] = case.numerics.end / steps
    tables["numerics"]["t_end"] = t_end
    tone = {"frequency": source.frequency, "ramp_cycles": _RAMP_CYCLES}
    tables["sources"] = [tone | {"position": source.focus, "pressure": 1.0, "distance": wavelength}]
    tables["record"] = {"harmonics": 1, "snapshots": 0, "heat_source": False}
    listening = Case(**tables | dict.fromkeys(("initial", "forcing", "exact")))
    if listening.numerics.accuracy is None:
        return listening
    guess = first_guess(listening).replace(t_end=t_end)
    layer = boundary.first_layer(listening, guess)
    return layer.on(guess) if layer else guess


def _geometric_delays(listening: Case, source: Source) -> np.ndarray:
    aimed = source.model_dump(exclude_none=True, exclude={"correction", "delays"})
    with WORLD.all_or_none(), prepared(listening.replace(sources=[aimed])) as problem:
        return emitters_of(problem)[0].delays[:, 0]
