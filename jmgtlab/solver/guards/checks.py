"""All the guards of a run, in the order in which they report: before it starts, and from its result."""

from collections.abc import Iterator

import xarray as xr

from jmgtlab.errors import CaseError
from jmgtlab.fem.problem import Problem
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.solver.expected_wave import Wave, whole_phase
from jmgtlab.solver.guards import finished_run, resolution
from jmgtlab.solver.guards.anatomy import ct_findings
from jmgtlab.solver.guards.drive import sharp_drive
from jmgtlab.solver.guards.fractional import strong_fractional_loss
from jmgtlab.solver.guards.interfaces import coarse_curves, sharp_contrasts
from jmgtlab.solver.guards.placement import placement_findings, ring_findings
from jmgtlab.solver.guards.power import flow_findings, heat_findings, power_findings
from jmgtlab.solver.guards.samples import sample_findings
from jmgtlab.solver.guards.signals import late_elements, rising_findings, waveform_findings
from jmgtlab.solver.guards.stated import stated_findings
from jmgtlab.solver.schemes import Plan


def beforehand(problem: Problem, plan: Plan, wave: Wave | None) -> list[Finding]:
    """Return the findings that can be made before the first step."""
    found = [] if wave is None else list(filter(None, _of_the_wave(problem, plan, wave)))
    found += plan.scheme.findings(problem, plan, wave)
    # What cannot follow the main frequency cannot follow the detail either.
    if all(each.kind == Kind.UNSTABLE for each in found) and (sharp := sharp_drive(problem, plan)):
        found.append(sharp)
    found += () if wave is None else coarse_curves(problem, wave)
    found += sharp_contrasts(problem, wave)
    found += stated_findings(problem, plan)
    found += sample_findings(problem)
    found += ct_findings(problem.case)
    found += placement_findings(problem.case)
    return [*found, *waveform_findings(problem), *late_elements(problem), *ring_findings(problem.case)]


def _of_the_wave(problem: Problem, plan: Plan, wave: Wave) -> Iterator[Finding | None]:
    """Yield a finding or None for each of the mesh, the step and the power law's band, at the main frequency.

    Raise CaseError if a period has too few steps to tell the recorded harmonics apart.
    """
    harmonics, per_period = problem.case.record.harmonics, 1 / (wave.frequency * plan.dt)
    if harmonics and per_period <= 2 * harmonics + 1:
        raise CaseError(
            f"record.harmonics: {per_period:.1f} steps per period cannot tell {harmonics} "
            "harmonic(s) apart. Take a smaller step, or record fewer."
        )
    numerics, phase = problem.case.numerics, whole_phase(problem, wave)
    coarse = resolution.coarse_mesh(wave.points_per_wavelength, problem.domain.cell, numerics.degree, phase)
    yield coarse or resolution.coarse_transducer(problem, wave.frequency)
    yield resolution.long_step(per_period, wave.frequency, plan.scheme, phase)
    yield resolution.outside_band(wave.frequency, problem.materials)
    yield strong_fractional_loss(problem, wave.frequency)


def afterwards(
    run: xr.Dataset, problem: Problem, wave: Wave | None, known: set[Kind]
) -> tuple[xr.Dataset, list[Finding]]:
    """Return the finished run with its harmonics marked, and the findings that its result shows.

    `known` holds the kinds that have been found already.
    """
    case = problem.case
    found = [] if problem.is_manufactured else list(finished_run.silences(run, case))
    found += power_findings(run, case)
    # A heat source that was recorded unasked is checked only when it is used.
    if case.record.heat_source:
        found += heat_findings(run, case)
    found += flow_findings(run, case)
    if "harmonics" in run and wave is not None:
        run["harmonic_is_noise"] = finished_run.noise_marks(run, case, problem.is_linear)
        of_harmonics, run["harmonic_is_unresolved"] = finished_run.harmonic_findings(run, case, wave.path_phase)
        # A mesh that is too coarse for the wave itself has been reported already.
        said = bool(known & {Kind.COARSE_MESH, Kind.UNRESOLVED_SHOCK, Kind.BLOW_UP})
        found += [each for each in of_harmonics if not said or each.kind == Kind.UNSTEADY_HARMONIC]
    found += rising_findings(run, case, known, found)
    return run.drop_vars("harmonic_drift", errors="ignore").assign(finished_run.drifts(run)), found
