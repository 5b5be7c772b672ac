"""A run and its reference side by side, so that comparing them at every step needs no stored history."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.numerics import NO_OPTIONAL_FIELDS
from jmgtlab.errors import BlowUpError
from jmgtlab.fem.problem import Problem
from jmgtlab.recording.dataset import provenance
from jmgtlab.solver import schemes, step_counts
from jmgtlab.solver.correction import corrected
from jmgtlab.solver.expected_wave import Wave
from jmgtlab.solver.guards.long_run import announce_if_long
from jmgtlab.solver.guards.run_monitor import StepOutgrown
from jmgtlab.solver.plan import make_plan
from jmgtlab.solver.progress import Progress, progress_reporter
from jmgtlab.solver.run import Run
from jmgtlab.solver.run_to_end import prepared
from jmgtlab.solver.schemes import Plan, Scheme
from jmgtlab.solver.schemes.explicit_steps import NeedsImplicitScheme

# From the two problems and the largest −k u to expect, this makes their runs.
type Start = Callable[[Problem, Problem, float], Sequence[Run]]
# This gives a run's field (cell, node) of a name, such as "u", at one time. Two of them are the runs at the same time.
type State = Callable[[str], np.ndarray]
type States = Iterator[tuple[State, State]]


def _quiet(case: Case) -> Case:
    """Return the case without what it need not record, and in double precision unless it states another."""
    # The distance between two runs may be far below single precision.
    precision = case.numerics.precision or "double"
    return case.replace(probes=(), receivers=(), errors="interpolant", precision=precision, **NO_OPTIONAL_FIELDS)


@contextmanager
def both_prepared(case: Case, reference: Case) -> Iterator[tuple[Problem, Problem]]:
    """Yield the two cases' problems. The same sources take the same correction."""
    aimed = corrected(case)
    if reference.sources == case.sources:
        reference = reference.model_copy(update={"sources": aimed.sources})
    with prepared(_quiet(aimed)) as problem, prepared(_quiet(corrected(reference))) as other:
        yield problem, other


def compared(case: Case, reference: Case, start: Start, measure: Callable[[Run, Run], xr.Dataset]) -> xr.Dataset:
    """Return what `measure` makes of the two cases' runs, starting again whenever a wave outgrows its step."""
    softening = 0.0
    with both_prepared(case, reference) as (problem, other):
        while True:
            run, beside = start(problem, other, softening)
            announce_if_long(problem, run.plan, 0)
            try:
                return measure(run, beside).assign_attrs(run.attrs() | provenance(case, problem.mesh_digest))
            except StepOutgrown as outgrown:
                softening = outgrown.softening


def plans_in_one_scheme(problems: Sequence[Problem], waves: Sequence[Wave | None], softening: float) -> list[Plan]:
    """Return each problem's own plan, but in one scheme unless both state theirs: two schemes' errors do not cancel."""
    plans = [make_plan(problem, wave, softening) for problem, wave in zip(problems, waves, strict=True)]
    bound = [plan for problem, plan in zip(problems, plans, strict=True) if not derived.is_scheme_free(problem.case)]
    if plans[0].scheme is plans[1].scheme or len(bound) == 2:
        return plans

    def planned_in(scheme: Scheme) -> list[Plan]:
        return [
            plan if plan.scheme is scheme else _plan_in(scheme, problem, wave, softening)
            for problem, wave, plan in zip(problems, waves, plans, strict=True)
        ]

    if bound:
        return planned_in(bound[0].scheme)
    with suppress(NeedsImplicitScheme):
        return planned_in(max(plans, key=lambda plan: plan.steps).scheme)
    return planned_in(schemes.IMPLICIT)


def _plan_in(scheme: Scheme, problem: Problem, wave: Wave | None, softening: float) -> Plan:
    stated = problem.case.numerics.stated_steps(problem.domain.h_max, step_counts.fastest_speed(problem))
    return scheme.plan(problem, wave, stated, max(softening, step_counts.initial_softening(problem)))


def common_steps(run: Run, reference: Run, progress: Progress) -> States:
    """Yield the states of both runs at each step of the first. The reference's steps are a multiple of the run's."""
    # One run's idle worker threads would spin through the other's step, so neither has any.
    with progress_reporter(progress, 0, run.plan.steps, "step") as report:
        for step in range(run.plan.steps + 1):
            run.take_step()
            try:
                for _ in range(reference.plan.steps // run.plan.steps if step else 1):
                    reference.take_step()
            except BlowUpError as error:
                raise BlowUpError(f"The reference run failed. {error.reason}") from None
            yield run.stepper.field, reference.stepper.field
            report(step)


def note_doubts_of_reference(run: Run, reference: Run) -> None:
    """Add the reference's findings to the run's, except those of a kind that the run has itself."""
    for finding in reference.monitor.findings.values():
        run.monitor.note(finding._replace(cause=f"In the reference run: {finding.cause}"))
