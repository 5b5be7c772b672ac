"""One run: a stepper, its recorders and its monitor."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from jmgtlab.errors import BlowUpError, CaseError
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.emitters import emitters_of
from jmgtlab.recording.axis_peaks import with_fitted_peaks
from jmgtlab.recording.choice import recorders_for
from jmgtlab.recording.dataset import DatasetBuilder, facts_of
from jmgtlab.recording.flow import Flow
from jmgtlab.recording.recorder import Recorded, Series
from jmgtlab.recording.snapshots import Snapshots
from jmgtlab.recording.sources import element_phases, emitted_power
from jmgtlab.recording.storing import storing_of
from jmgtlab.results.findings import Kind
from jmgtlab.solver import estimate
from jmgtlab.solver.expected_wave import Wave
from jmgtlab.solver.guards import checks, stated
from jmgtlab.solver.guards.run_monitor import RunMonitor
from jmgtlab.solver.guards.shocks import shock_report
from jmgtlab.solver.schemes import Plan
from jmgtlab.solver.size import Size


class Run:
    """A problem's stepper, recorders and monitor, which advance together one step at a time.

    `folder` is where snapshots go when they are streamed or checkpointed.
    """

    def __init__(self, problem: Problem, plan: Plan, wave: Wave | None, folder: Path | None = None) -> None:
        self.problem, self.plan, self._wave = problem, plan, wave
        case, ranks, size = problem.case, problem.ranks, Size.of(problem)
        machines = ranks.count_machines()
        ranks.on_root(lambda: estimate.check_memory(case, size, plan.scheme, machines, plan.steps))
        self.monitor = RunMonitor(problem, plan, wave)
        self.monitor.note(*checks.beforehand(problem, plan, wave))
        self._adjustments = stated.adjustments(problem, plan)
        self.stepper = stepper = plan.scheme.stepper(problem, plan, wave)
        self.steps_recorded = 0
        self.stepping_seconds = 0.0

        streaming = ranks.agreed(lambda: estimate.streams(case, size))
        recorders = recorders_for(problem, stepper, plan.steps, plan.penalty)
        velocity = next((each.velocity for each in recorders if isinstance(each, Flow)), None)
        self.snapshots = Snapshots(problem, plan.dt, plan.steps, streaming, folder, velocity)
        self._recorders = [*recorders, self.snapshots]
        self._builder = DatasetBuilder(problem)

    @property
    def finished(self) -> bool:
        return self.steps_recorded > self.plan.steps

    def take_step(self, *flags: bool) -> list[bool]:
        """Take, check and record the next step, and return for each of `flags` whether any rank has set it.

        The first step is step 0, the initial state.
        """
        started = time.perf_counter()
        if self.steps_recorded:
            try:
                self.stepper.advance()
            except BlowUpError as error:
                raise BlowUpError(self.monitor.describe(self.stepper, str(error))) from None
            except CaseError as error:
                # A formula has turned infinite. Other ranks may not know, so only one rank can keep the run.
                raise (BlowUpError(str(error)) if self.problem.ranks.size == 1 else error) from None
        shared = self.monitor.check(self.stepper, *flags)
        for recorder in self._recorders:
            recorder.record(self.stepper)
        self.steps_recorded += 1
        self.stepping_seconds += time.perf_counter() - started
        return shared

    def arrays(self) -> dict[str, np.ndarray]:
        """Return by name the arrays that hold the run's state, which a checkpoint saves and restores in place."""
        parts = [self.stepper.arrays(), *(recorder.arrays() for recorder in self._recorders)]
        parts.append({"energy budget": self.monitor.budget.state})
        return {f"{position}.{name}": array for position, part in enumerate(parts) for name, array in part.items()}

    def go_on_from(self, shorter: "Run") -> None:
        """Take over the field and the series of a finished run with the same step."""
        for array, known in zip(self._lasting_arrays(), shorter._lasting_arrays(), strict=True):
            array[: len(known)] = known
        self.steps_recorded, self.stepper.step = shorter.steps_recorded, shorter.stepper.step

    def _lasting_arrays(self) -> list[np.ndarray]:
        """Return the arrays that carry over to a longer run: the stepper's, the series and the energy budget."""
        series = [recorder.arrays() for recorder in self._recorders if isinstance(recorder, Series)]
        arrays = [array for part in (self.stepper.arrays(), *series) for array in part.values()]
        return [*map(np.atleast_1d, arrays), self.monitor.budget.state]

    def send_snapshots_to(self, receiver: Callable[[xr.Dataset], object]) -> None:
        def send(time: float, fields: np.ndarray) -> None:
            recorded: Recorded = {
                name: (storing_of(self.problem).dims, field)
                for name, field in zip(self.snapshots.names, fields, strict=True)
            }
            receiver(self._builder.build(recorded | {"time": ((), time)}, {}).set_coords("time"))

        self.snapshots.on_snapshot = send

    def dataset(self, attrs: dict[str, object]) -> xr.Dataset | None:
        """Return the dataset of the steps so far on rank 0, and None on the others. Every rank must call this."""
        recorded: Recorded = {"step_time": (("step_time",), np.arange(self.steps_recorded) * self.plan.dt)}
        for recorder in [self.snapshots, *self._recorders[:-1]]:
            recorded |= recorder.result(self.steps_recorded)
        if pressures := [each.strength for each in emitters_of(self.problem) if each.source.power]:
            recorded["source_pressure"] = (("source",), pressures)
        recorded |= emitted_power(self.problem)
        if not self.problem.ranks.is_root:
            return None
        dataset = self._builder.build(recorded, {}).assign(self._builder.relaxations())
        dataset = dataset.assign(element_phases(self.problem))
        if self._wave:
            dataset = with_fitted_peaks(dataset, self._wave.frequency)
        # A front that blows up is no shock.
        note, unresolved = (None, []) if Kind.BLOW_UP in self.monitor.findings else shock_report(dataset, self._wave)
        self.monitor.note(*unresolved, *stated.ringing_findings(self.problem, self.stepper, dataset["energy"].values))
        if self.finished:
            dataset, found = checks.afterwards(dataset, self.problem, self._wave, set(self.monitor.findings))
            self.monitor.note(*found)
        return dataset.assign_attrs(self.attrs() | attrs | ({"shocks": note} if note else {}))

    def attrs(self) -> dict[str, object]:
        """Return the dataset's attributes that describe the run: its settings, findings and timings."""
        wave, plan = self._wave, self.plan
        return facts_of(self.problem, plan.scheme.name, self.monitor.findings.values()) | {
            "complete": int(self.finished),
            "adjustments": "\n".join(self._adjustments),
            "dt": plan.dt,
            "steps": plan.steps,
            **({"local_turns": len(plan.local.divisors)} if plan.local else {}),
            "points_per_wavelength": wave.points_per_wavelength if wave else np.nan,
            "steps_per_period": 1 / (wave.frequency * plan.dt) if wave else np.nan,
            "stepping_seconds": self.stepping_seconds,
        }
