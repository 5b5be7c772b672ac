"""One page's state, apart from its widgets: the settings, the runs they call for, and the reel to play."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import xarray as xr

from jmgtlab.app.state.presets import with_recording
from jmgtlab.app.state.reels import LiveReel, Reel, Unavailable, finished_reel
from jmgtlab.app.state.settings import Settings
from jmgtlab.app.state.summary import Summary
from jmgtlab.app.workers.agenda import Agenda
from jmgtlab.app.workers.pool import Pool, Task
from jmgtlab.case.model import Case
from jmgtlab.case.units import pretty
from jmgtlab.errors import CaseError
from jmgtlab.studies.jobs import Job


@lru_cache(maxsize=64)
def _variant(case: Case, **changes: Any) -> Job | None:
    with suppress(CaseError):
        return Job("solve", case.replace(**changes))
    return None


class Lab:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.settings = Settings()
        self.agenda = Agenda(pool)
        self.view = "pressure"
        # Counts the settings, so that nothing made for earlier ones is shown.
        self.run_number = 0
        self.case: Case | None = None
        self.pinned: Summary | None = None
        self._pinned_case: Case | None = None
        self._complaint: str | None = None
        self._opened: xr.Dataset | None = None
        self._summary: Summary | None = None
        self._live: LiveReel | None = None
        self._reel: tuple[Any, Reel | str] | None = None

    def open(self, case: Case, result: xr.Dataset | None) -> None:
        self.settings.start_from(case)
        self._opened = result

    def apply_settings(self) -> None:
        self.run_number += 1
        self._summary = self._live = self._reel = self._complaint = None
        if self.settings.preset is not None:
            self._opened = None
        try:
            self.case = self.settings.base if self._shows_opened else with_recording(self.settings.case())
        except (ValueError, OverflowError) as error:
            self.give_up(str(error))
        self.agenda.retry()

    def give_up(self, reason: str) -> None:
        """Show nothing but `reason` until the settings change."""
        self.case, self._complaint = None, reason
        self._opened = self._summary = self._live = self._reel = None

    @property
    def _shows_opened(self) -> bool:
        return self._opened is not None and not self.settings.turned

    def pin(self, pinning: bool) -> None:
        result = self.result if pinning else None
        self._pinned_case = None if result is None else self.case
        self.pinned = None if result is None else Summary(result.drop_dims("time").copy(deep=True))

    @property
    def _main_job(self) -> Job | None:
        return None if self.case is None or self._shows_opened else Job("solve", self.case)

    @property
    def main_task(self) -> Task | None:
        return self.agenda.task(self._main_job)

    @property
    def result(self) -> xr.Dataset | None:
        return self._opened if self._shows_opened else _result(self.main_task)

    @property
    def error(self) -> str | None:
        return self._complaint or (task.error if (task := self.main_task) else None)

    @property
    def summary(self) -> Summary | None:
        if self._summary is None and (result := self.result) is not None:
            self._summary = Summary(result)
        return self._summary

    @property
    def point(self) -> tuple[float, ...] | None:
        """Where the waveform is taken: the picked point, else the case's first probe."""
        summary, picked = self.summary, self.settings.point
        if picked is None or summary is None:
            return picked or next(iter(self.case.record.probes if self.case else ()), None)
        return summary.mesh.in_plane(*picked)

    @property
    def pinned_label(self) -> str:
        assert self._pinned_case is not None
        medium, numerics = self._pinned_case.medium, self._pinned_case.numerics
        mesh = f", h = {numerics.h * 1e3:.3g} mm" if numerics.h else ""
        return f"τ = {pretty(medium.tau, 's')}, k × {medium.k_scale:g}, q = {numerics.degree}{mesh}"

    def _signal_job(self, case: Case | None) -> Job | None:
        """A run that records only the point. None if `case` has it already, or cannot have it."""
        point = self.point
        if case is None or point is None or case.record.probes[:1] == (point,):
            return None
        return _variant(case, probes=(point,), snapshots=0)

    def signals(self) -> tuple[dict[str, xr.Dataset], str | None]:
        """The runs whose first probe is at `point`, by line name, and why the main one is not among them."""
        found, reason = {}, "click the field to pick a point"
        for name, case, summary in (("pinned", self._pinned_case, self.pinned), ("run", self.case, self.summary)):
            if case is None or summary is None or self.point is None:
                continue
            job = self._signal_job(case)
            task = self.agenda.task(job)
            if (run := summary.run if case.record.probes[:1] == (self.point,) else _result(task)) is not None:
                found[name] = run
            reason = (
                "not available at this point" if job is None or (task and task.error) else "solving for this point…"
            )
        return found, None if "run" in found else reason

    def _other_job(self) -> Job | None:
        """The run that a difference view subtracts, with this run's snapshot times."""
        result = self.result
        if result is None or self.case is None or self.view not in ("westervelt", "pinned"):
            return None
        case, changes = (self.case, {"tau": 0}) if self.view == "westervelt" else (self._pinned_case, {})
        if case is None:
            return None
        record = self.case.record
        clock = {"times": tuple(result["time"].values)} if self._shows_opened else {"snapshots": record.snapshots}
        return _variant(case, t_end=self.case.numerics.end, **clock, **changes)

    def schedule(self, extra: list[Job]) -> None:
        jobs = [self._main_job]
        if self.result is not None:
            jobs += [self._other_job(), self._signal_job(self.case), self._signal_job(self._pinned_case)]
        self.agenda.want([job for job in jobs if job is not None] + extra)

    def reel(self) -> Reel | str:
        """What to play, or why there is nothing."""
        summary, task = self.summary, self.main_task
        if self.case is None:
            return ""
        if summary is None:
            live = task.live if task else None
            if live is None or self.view != "pressure":
                return "" if self.error else "Solving…"
            if self._live is None or self._live.frames is not live[1]:
                self._live = LiveReel(self.case, *live)
            return self._live.catch_up()
        self._live, other = None, None
        if self.view in ("westervelt", "pinned"):
            job = self._other_job()
            if job is None:
                return (
                    "Pin a run first, then change a setting."
                    if self._pinned_case is None
                    else "The pinned run does not compare with this one."
                )
            task = self.agenda.task(job)
            if (other := _result(task)) is None:
                return task.error.split(". ")[0] + "." if task and task.error else "Solving the run to compare with…"
        if self._reel is None or self._reel[0] != (self.view, id(other)):
            try:
                self._reel = ((self.view, id(other)), finished_reel(self.view, summary, self.case, other))
            except Unavailable as reason:
                self._reel = ((self.view, id(other)), str(reason))
        return self._reel[1]


def _result(task: Task | None) -> xr.Dataset | None:
    return None if task is None else task.result
