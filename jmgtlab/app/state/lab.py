"""One page's state, apart from its widgets: the settings, the runs they call for, and the animation to play."""

import xarray as xr

from jmgtlab.app.state import signals
from jmgtlab.app.state.animations import Animation, LiveAnimation, animation_or_reason
from jmgtlab.app.state.difference import Difference, job_to_subtract, run_to_subtract
from jmgtlab.app.state.pin import Setup, differences
from jmgtlab.app.state.pursuit import Pursuit
from jmgtlab.app.state.sensitivity import Sensitivity, SensitivityMap
from jmgtlab.app.state.settings import Settings
from jmgtlab.app.state.signals import Probe
from jmgtlab.app.state.summary import THERMAL_VIEWS, Summary
from jmgtlab.app.state.variants import variant
from jmgtlab.app.workers.pool import JobQueue, Pool, Task
from jmgtlab.case.model import Case
from jmgtlab.results.layout import is_thermal
from jmgtlab.studies.jobs import Job

DIFFERENCE_VIEWS = ("westervelt", "pinned")
_NO_HEATING = "Heating needs a tone or a burst, and an end time of two periods or more."


class Lab:
    """The state of one page, from which all that it shows is derived."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.settings = Settings()
        self.queue = JobQueue(pool)
        self.view, self.sensitivity = "pressure", Sensitivity(self.queue)
        # This counts the changes of settings, so that nothing made for earlier ones is shown.
        self.run_number = 0
        # The case in view. While a slider moves through steady states, it lags behind the pursuit's.
        self.case: Case | None = None
        self.pursuit = Pursuit(self.queue)
        self.pinned: Summary | None = None
        self.side_by_side = False
        self._pinned_setup: Setup | None = None
        self._pinned_animation: tuple[object, Animation | str] | None = None
        self._pinned_heat: Summary | None = None
        # What the user has asked of this case: its errors, or q and h for an accuracy.
        self.verifying = False
        self.wanted_accuracy: float | None = None
        self._complaint: str | None = None
        self._opened: xr.Dataset | None = None
        self._summaries: dict[str, Summary] = {}
        self._live: LiveAnimation | None = None
        self._animation: tuple[object, Animation | str] | None = None
        self._difference: Difference | None = None

    def open(self, case: Case, result: xr.Dataset | None) -> None:
        self.settings.start_from(case)
        self._opened = result
        if result is not None and is_thermal(result) != (self.view in THERMAL_VIEWS):
            self.view = "temperature" if is_thermal(result) else "pressure"

    def apply_settings(self) -> None:
        """Build the case from the settings. A steady state stays in view until the next one is solved."""
        failed, self._complaint = self.error, None
        if self.settings.preset is not None:
            self._opened = None
        try:
            if self.shows_opened:
                self.pursuit.aim_at(self.settings.base)
            else:
                self.pursuit.follow(self.settings)
        except (ValueError, OverflowError) as error:
            self.give_up(str(error))
        self.queue.retry()
        wanted, shown = self.pursuit.wanted, self._summaries.get("run")
        is_outdated = bool(failed or (shown and shown.run is not self.result))
        are_steady = all(case and case.numerics.is_steady for case in (self.case, wanted))
        if are_steady and self.result is not None and not (self.shows_opened or is_outdated):
            self._show(self.pursuit.case_to_show(self.case))
        else:
            self.pursuit.end()
            self._show(wanted, anew=is_outdated)

    def _show(self, case: Case | None, anew: bool = False) -> None:
        if anew or case != self.case:
            self.case, self.run_number = case, self.run_number + 1
            self._live = self._animation = self._difference = self.wanted_accuracy = None
            self._summaries, self.verifying = {}, False

    def catch_up(self) -> bool:
        """Take up what the solver has found since the last call, and return whether the wanted case has changed."""
        if self.pursuit.is_on:
            self._show(self.pursuit.case_to_show(self.case))
        if (task := self.main_task) and task.is_unsteady:
            self.pursuit.step_instead(task)
            self.apply_settings()
            return True
        return not self.pursuit.is_on and self._take_chosen_numerics()

    @property
    def is_in_hand(self) -> bool:
        """Whether a steady state is in view, and its settings are still changing."""
        return bool(self.case and self.case.numerics.is_steady) and not self.pursuit.is_at_rest

    def give_up(self, reason: str) -> None:
        """Show nothing but `reason` until the settings change."""
        self.pursuit.aim_at(None)
        self.pursuit.end()
        self._show(None)
        self._complaint, self._opened = reason, None

    @property
    def shows_opened(self) -> bool:
        return self._opened is not None and not self.settings.turned

    @property
    def _setup(self) -> Setup | None:
        settings = self.settings
        return None if self.case is None else Setup(settings.label, settings.base, self.case, settings.heating)

    def pin(self, pinning: bool) -> None:
        pinning = pinning and self._is_acoustic
        self.pinned, self._pinned_setup = (self.summary, self._setup) if pinning else (None, None)
        self._pinned_animation = self._pinned_heat = None
        self.side_by_side &= pinning

    def compare(self, side_by_side: bool) -> None:
        if side_by_side and self.pinned is None:
            self.pin(True)
        self.side_by_side = side_by_side and self.pinned is not None

    def differences_from_pinned(self) -> list[str]:
        pinned, shown = self._pinned_setup, self._setup
        return differences(pinned, shown, self.view in THERMAL_VIEWS) if pinned and shown else []

    @property
    def _pinned_heat_job(self) -> Job | None:
        if self._pinned_setup is None or self.view not in THERMAL_VIEWS:
            return None
        return variant(self._pinned_setup.case, "heat", self._pinned_setup.heating, heat_source=True)

    @property
    def pinned_viewed(self) -> Summary | None:
        """The result that the view shows of the pinned run, as `viewed` is of this one."""
        if self.view not in THERMAL_VIEWS:
            return self.pinned
        if self._pinned_heat is None and (hot := self.queue.result(self._pinned_heat_job)) is not None:
            self._pinned_heat = Summary(hot)
        return self._pinned_heat

    def pinned_animation(self) -> Animation | str | None:
        """Return what to play beside `animation`, or why there is nothing, or None if there is to be one picture."""
        if not self.side_by_side or self.view in (*DIFFERENCE_VIEWS, "sensitivity"):
            return None
        if (summary := self.pinned_viewed) is None:
            job = self._pinned_heat_job
            return _NO_HEATING if job is None else self._waiting_for(job, "Heating…")
        if self._pinned_animation is None or self._pinned_animation[0] != (self.view, summary):
            self._pinned_animation = (self.view, summary), animation_or_reason(self.view, summary, None)
        return self._pinned_animation[1]

    def _job(self, kind: str = "solve", number: float = 0.0, **changes: object) -> Job | None:
        return None if self.case is None else variant(self.case, kind, number, **changes)

    @property
    def main_task(self) -> Task | None:
        return None if self.shows_opened else self.queue.task(self._job())

    @property
    def result(self) -> xr.Dataset | None:
        return self._opened if self.shows_opened else self.queue.result(self._job())

    @property
    def error(self) -> str | None:
        return self._complaint or (task.error if (task := self.main_task) else None)

    def _summary_of(self, name: str, result: xr.Dataset | None) -> Summary | None:
        if result is not None and getattr(self._summaries.get(name), "run", None) is not result:
            self._summaries[name] = Summary(result)
        return None if result is None else self._summaries[name]

    @property
    def summary(self) -> Summary | None:
        return self._summary_of("run", self.result)

    @property
    def viewed(self) -> Summary | None:
        """The result that the view shows: the run itself, or its heating."""
        job = self._heat_job
        return self.summary if job is None else self._summary_of("heat", self.queue.result(job))

    @property
    def _is_acoustic(self) -> bool:
        return (result := self.result) is not None and not is_thermal(result)

    @property
    def _heat_job(self) -> Job | None:
        if self.view not in THERMAL_VIEWS or not self._is_acoustic:
            return None
        return self._job("heat", self.settings.heating, heat_source=True)

    @property
    def check_job(self) -> Job | None:
        if not self._is_acoustic:
            return None
        if self.wanted_accuracy:
            return self._job("choose", self.wanted_accuracy)
        return self._job("verify") if self.verifying else None

    @property
    def errors(self) -> xr.Dataset | None:
        return None if self.wanted_accuracy else self.queue.result(self.check_job)

    def _take_chosen_numerics(self) -> bool:
        """Adopt any q and h that were chosen, or that an accuracy led to, and return whether the settings changed."""
        if self.wanted_accuracy and (chosen := self.queue.result(self.check_job)) is not None:
            for name, value in chosen.data_vars.items():
                self.settings.turn(str(name), value.item())
            self.apply_settings()
            self.pursuit.end()
            self._show(self.pursuit.wanted)
            self.wanted_accuracy, self.verifying = None, True
            return True
        if self.case and self.case.numerics.accuracy and (summary := self.summary):
            self.open(summary.case, summary.run)
            self.apply_settings()
            return True
        return False

    @property
    def point(self) -> tuple[float, ...] | None:
        """The place where the waveform is taken: the picked point, else the focus or a probe in it."""
        summary, picked = self.summary, self.settings.point
        if summary is None:
            return picked
        if picked is not None:
            return summary.mesh.in_plane(*picked)
        # An opened run may be long, and is solved again only on request.
        return summary.focal_probe if self.shows_opened else summary.focal_point

    @property
    def marked_point(self) -> tuple[float, ...] | None:
        """The point to mark on the picture. In a thermal view there is one only if it was picked."""
        return None if self.view in THERMAL_VIEWS and self.settings.point is None else self.point

    @property
    def _heard(self) -> dict[str, Summary]:
        """The runs that have a waveform, by line name."""
        runs = {"run": self.summary, "pinned": self.pinned} if self._is_acoustic else {}
        return {name: each for name, each in runs.items() if each is not None}

    def _signal_jobs(self) -> dict[str, Job | None]:
        runs, point = self._heard, self.point
        if not runs or point is None:
            return {}
        # A twin would take the cores from a steady state's moving slider, or from a solid that is being turned.
        is_busy = runs["run"].mesh.dimension == 3 or self.is_in_hand
        return signals.jobs_for(runs, point, with_twins=not (self.shows_opened or is_busy))

    def signals(self) -> tuple[dict[str, Probe], str | None]:
        """Return each line's probe at `point`, and why the main line is missing if it is."""
        jobs, point = self._signal_jobs(), self.point
        found = signals.recorded(self._heard, point)
        found |= {name: (run, 0) for name, job in jobs.items() if (run := self.queue.result(job)) is not None}
        if "run" in found or self.summary is None:
            return found, None
        if point is None and self._is_acoustic:
            return found, "click the field to pick a point"
        failed = jobs.get("run") is None or ((task := self.queue.task(jobs["run"])) and task.error)
        return found, "not available here" if failed else "solving for this point…"

    def _sensitivity_job(self) -> Job | str:
        if self.case is None or self.view != "sensitivity" or not self._is_acoustic:
            return "This file holds temperatures alone. Choose Temperature, or Dose and lesion."
        return self.sensitivity.job(self.case, self.point)

    @property
    def sensitivity_map(self) -> SensitivityMap | None:
        found = self.sensitivity.map_of(self._sensitivity_job())
        return None if isinstance(found, str) else found

    def _other_job(self) -> Job | None:
        """Return the job for the run that a difference view subtracts, with this run's snapshot times."""
        summary = self.summary
        if summary is None or self.case is None or self.view not in DIFFERENCE_VIEWS or not self._is_acoustic:
            return None
        if self.shows_opened:
            return job_to_subtract(self.view, summary, self.pinned, times=tuple(summary.run["time"].values))
        return job_to_subtract(self.view, summary, self.pinned, snapshots=self.case.record.snapshots)

    def _other(self, summary: Summary) -> xr.Dataset | str:
        """Return the run that a difference view subtracts, or why there is none."""
        if (job := self._other_job()) is not None:
            other = self.queue.result(job)
            return self._waiting_for(job, "Solving the run to compare with…") if other is None else other
        return run_to_subtract(self.view, summary, self.pinned)

    @property
    def difference(self) -> Difference | None:
        """The difference that a difference view shows, or None until `animation` plays it."""
        is_played = (
            self._animation is not None and self.view in DIFFERENCE_VIEWS and self.animation() is self._animation[1]
        )
        return self._difference if is_played else None

    def jobs(self) -> list[Job]:
        """Return the jobs that the field's tab needs, with the most wanted first."""
        jobs: list[Job | str | None] = [None if self.shows_opened else self._job()]
        if self.result is not None:
            jobs = [self.pursuit.job, *jobs, self._heat_job, self._pinned_heat_job, self._other_job()]
            jobs += [self._sensitivity_job(), *self._signal_jobs().values(), self.check_job]
        return [job for job in jobs if isinstance(job, Job)]

    def _waiting_for(self, job: Job | None, words: str) -> str:
        """Return the job's error if it has failed, and otherwise `words`."""
        return task.error if (task := self.queue.task(job)) and task.error else words

    def animation(self) -> Animation | str:
        """Return the animation to play, or why there is none."""
        task = self.main_task
        if self.case is None:
            return ""
        if self.summary is None:
            live = task.live if task else None
            if live is None or self.view != "pressure":
                return "" if self.error else "Solving…"
            if self._live is None or self._live.frames is not live[1]:
                self._live = LiveAnimation(self.case, *live)
            return self._live.catch_up()
        self._live = None
        if self.view == "sensitivity":
            found = self.sensitivity.map_of(self._sensitivity_job())
            return found if isinstance(found, str) else found.animation
        if (summary := self.viewed) is None:
            return self._waiting_for(self._heat_job, "Heating…")
        if self.view in THERMAL_VIEWS and not is_thermal(summary.run):
            return _NO_HEATING
        other = self._other(summary) if self.view in DIFFERENCE_VIEWS and self._is_acoustic else None
        if isinstance(other, str):
            return other
        key = self.view, summary, id(other)
        if self._animation is None or self._animation[0] != key:
            animation = animation_or_reason(self.view, summary, other)
            self._animation, self._difference = (key, animation), None
            if other is not None and isinstance(animation, Animation):
                theirs = self.pinned if self.view == "pinned" and self.pinned else Summary(other)
                self._difference = Difference(animation.frame, summary, theirs)
        return self._animation[1]
