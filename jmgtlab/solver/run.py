"""One run: a stepper, its recorders and its watch."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.errors import BlowUpError, CaseError
from jmgtlab.fem.emitters import emitters_of
from jmgtlab.fem.problem import Problem
from jmgtlab.recording.dataset import DatasetBuilder
from jmgtlab.recording.envelopes import LastPeriod, Summaries
from jmgtlab.recording.error_norms import ErrorNorms
from jmgtlab.recording.harmonics import Harmonics
from jmgtlab.recording.heat_source import HeatSource
from jmgtlab.recording.recorder import Recorded, Recorder
from jmgtlab.recording.series import Diagnostics, Probes
from jmgtlab.recording.snapshots import Snapshots
from jmgtlab.recording.source_power import SourcePower
from jmgtlab.results.layout import FIELD
from jmgtlab.solver import estimate
from jmgtlab.solver.expected_wave import Wave
from jmgtlab.solver.guards import outcome, resolution
from jmgtlab.solver.guards.drive import drive_warning
from jmgtlab.solver.guards.power import power_warnings
from jmgtlab.solver.guards.shocks import shock_report
from jmgtlab.solver.guards.signals import late_element_warnings, waveform_warnings
from jmgtlab.solver.guards.watch import Watch
from jmgtlab.solver.plan import Plan, size_of


class Run:
    """`folder` is where snapshots go when they are streamed or checkpointed."""

    def __init__(self, problem: Problem, plan: Plan, wave: Wave | None, folder: Path | None = None) -> None:
        self.problem, self.plan, self._wave = problem, plan, wave
        case, ranks, size = problem.case, problem.ranks, size_of(problem)
        machines = ranks.count_machines()
        ranks.on_root(lambda: estimate.check_memory(case, size, plan.scheme, machines, plan.steps))
        self.watch = Watch(problem, plan)
        self._check_resolution()
        if not self.watch.warnings and (sharp := drive_warning(problem, plan)):
            self.watch.warnings["drive"] = sharp
        self.watch.warnings |= waveform_warnings(problem) | late_element_warnings(problem)
        self.stepper = stepper = plan.stepper(problem, wave)
        self.steps_recorded = 0
        self.stepping_seconds = 0.0

        streaming = ranks.agreed(lambda: estimate.streams(case, size))
        self.snapshots = Snapshots(problem, plan.dt, plan.steps, streaming, folder)
        self._recorders: list[Recorder] = [Summaries(problem, stepper), Diagnostics(problem, plan.steps)]
        if case.record.probes:
            self._recorders.append(Probes(problem, stepper, plan.steps))
        frequency = derived.tone_frequency(case)
        if steady := frequency is not None and frequency * case.numerics.end >= 1 > 2 * frequency * plan.dt:
            self._recorders.append(LastPeriod(problem, stepper, plan.steps, frequency))  # type: ignore[arg-type]
        # A given pressure has no load from which to read the velocity.
        if (steady or derived.pulse_of(case)) and not any(each.sets_the_pressure for each in emitters_of(problem)):
            self._recorders.append(SourcePower(problem, stepper, plan.steps, frequency))
        if case.record.harmonics:
            self._recorders.append(Harmonics(problem, stepper, plan.steps))
        if case.record.heat_source:
            self._recorders.append(HeatSource(problem, stepper, plan.steps))
        if case.exact is not None:
            self._recorders += [
                ErrorNorms(problem, plan.dt, plan.steps, kind) for kind in sorted(set(case.record.errors), reverse=True)
            ]
        self._recorders.append(self.snapshots)
        self._builder = DatasetBuilder(problem)

    def _check_resolution(self) -> None:
        wave, plan, case = self._wave, self.plan, self.problem.case
        if wave is None:
            return
        per_period = 1 / (wave.frequency * plan.dt)
        if per_period <= 2 * case.record.harmonics + 1 and case.record.harmonics:
            raise CaseError(
                f"record.harmonics: {per_period:.1f} steps per period cannot tell {case.record.harmonics} "
                "harmonic(s) apart. Take a smaller step, or record fewer."
            )
        found = {
            "mesh": resolution.mesh_warning(wave.points_per_wavelength, case.numerics.degree, wave.path_phase),
            "step": resolution.step_warning(per_period, wave.frequency, plan.scheme, wave.path_phase),
        }
        found["band"] = resolution.band_warning(wave.frequency, self.problem.materials)
        self.watch.warnings |= {kind: text for kind, text in found.items() if text}

    @property
    def finished(self) -> bool:
        return self.steps_recorded > self.plan.steps

    def take_step(self, *flags: bool) -> list[bool]:
        """Check and record the next step; the first is step 0. Returns `flags` as any rank has them."""
        started = time.perf_counter()
        if self.steps_recorded:
            try:
                self.stepper.advance()
            except BlowUpError as error:
                raise BlowUpError(self.watch.describe(self.stepper, str(error))) from None
            except CaseError as error:
                # A formula has turned infinite. Other ranks may not know, so only one rank can keep the run.
                raise (BlowUpError(str(error)) if self.problem.ranks.size == 1 else error) from None
        shared = self.watch.check(self.stepper, *flags)
        for recorder in self._recorders:
            recorder.record(self.stepper)
        self.steps_recorded += 1
        self.stepping_seconds += time.perf_counter() - started
        return shared

    def arrays(self) -> dict[str, np.ndarray]:
        parts = [self.stepper.arrays(), *(recorder.arrays() for recorder in self._recorders)]
        return {f"{position}.{name}": array for position, part in enumerate(parts) for name, array in part.items()}

    def send_snapshots_to(self, receiver: Callable[[xr.Dataset], object]) -> None:
        def send(time: float, fields: np.ndarray) -> None:
            recorded: Recorded = {
                name: (FIELD, field) for name, field in zip(self.snapshots.names, fields, strict=True)
            }
            receiver(self._builder.build(recorded | {"time": ((), time)}, {}).set_coords("time"))

        self.snapshots.on_snapshot = send

    def dataset(self, attrs: dict[str, Any]) -> xr.Dataset | None:
        """Every rank calls this, and rank 0 gets the dataset."""
        recorded: Recorded = {"step_time": (("step_time",), np.arange(self.steps_recorded) * self.plan.dt)}
        for recorder in [self.snapshots, *self._recorders[:-1]]:
            recorded |= recorder.result(self.steps_recorded)
        if pressures := [each.strength for each in emitters_of(self.problem) if each.source.power]:
            recorded["source_pressure"] = (("source",), pressures)
        if not self.problem.ranks.is_root:
            return None
        dataset = self._builder.build(recorded, {}).assign(self._builder.relaxations())
        note, warning = shock_report(dataset, self._wave)
        self.watch.warnings |= {"shock": warning} if warning else {}
        if self.finished:
            dataset = self._judged(dataset)
        return dataset.assign_attrs(self.attrs() | attrs | ({"shocks": note} if note else {}))

    def _judged(self, dataset: xr.Dataset) -> xr.Dataset:
        case, told = self.problem.case, self.watch.warnings
        if not self.problem.is_manufactured and (silence := outcome.silence_warning(dataset, case)):
            told["silence"] = silence
        told |= power_warnings(dataset, case)
        if "harmonics" in dataset and self._wave is not None:
            dataset["harmonic_is_noise"] = outcome.noise_marks(dataset, case, self.problem.is_linear)
            found, dataset["harmonic_is_unresolved"] = outcome.harmonic_warnings(dataset, case, self._wave.path_phase)
            # A mesh that is too coarse for the wave itself has been spoken of already.
            told |= {
                kind: text for kind, text in found.items() if kind != "harmonics" or not {"mesh", "shock"} & set(told)
            }
        return dataset.drop_vars("harmonic_drift", errors="ignore").assign(outcome.drifts(dataset))

    def attrs(self) -> dict[str, Any]:
        wave, plan = self._wave, self.plan
        return {
            "complete": int(self.finished),
            "scheme": plan.scheme,
            "precision": self.problem.case.numerics.precision or "double",
            "h_max": self.problem.domain.h_max,
            "dt": plan.dt,
            "steps": plan.steps,
            "unknowns": int(size_of(self.problem).unknowns),
            "points_per_wavelength": wave.points_per_wavelength if wave else np.nan,
            "steps_per_period": 1 / (wave.frequency * plan.dt) if wave else np.nan,
            "warnings": "\n".join(self.watch.warnings.values()),
            "ranks": self.problem.ranks.size,
            "mesh_seconds": self.problem.mesh_seconds,
            "stepping_seconds": self.stepping_seconds,
        }
