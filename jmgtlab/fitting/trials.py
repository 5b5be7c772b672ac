"""A fit's trial runs within the unknowns' bounds, and the model's values at the measured points."""

import math
from collections.abc import Callable, Iterable
from itertools import accumulate, chain, pairwise

import numpy as np

from jmgtlab.case import RawTable
from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError, JmgtlabError
from jmgtlab.fitting.hydrophone import at_points
from jmgtlab.fitting.targets import Extract, Target
from jmgtlab.fitting.unknowns import Unknown
from jmgtlab.studies.jobs import Job
from jmgtlab.studies.runner import Outcome
from jmgtlab.syntax.units import pretty

# These are multiples of t_end. A trace that is longer or ends later most likely has another unit or another clock.
_LONGEST_TRACE, _LATEST_END = 3, 100
# How far the run is lengthened for delays that are only possible.
_FOR_DELAYS = 10


def last_time(targets: list[Target]) -> float:
    return max((float(target.times.max()) for target in targets if target.is_trace), default=0.0)


def _covering(case: Case, traces: list[Target], earliest_delay: float, latest_delay: float) -> Case:
    """Return the case run for as long as the traces need, with steps no longer than before."""
    t_end, steps, last = case.numerics.t_end, case.numerics.steps, last_time(traces)
    if not traces or case.numerics.is_steady or (needed := last - earliest_delay) <= (t_end or 0):
        return case
    if not t_end:
        return case.replace(t_end=needed)
    is_long = min(needed, max(np.ptp(trace.times) for trace in traces)) > _LONGEST_TRACE * t_end
    if is_long or last - latest_delay > _LATEST_END * t_end:
        raise CaseError(
            f"measured: its times run to {pretty(last, 's')}, and t_end is {pretty(t_end, 's')}. Keep the part that "
            "matters, with `window` in read_measurement or with .sel(); vary delay if its clock starts elsewhere; "
            "or raise t_end."
        )
    longer = min(needed, max(last - latest_delay, 0) + _FOR_DELAYS * t_end)
    return case.replace(t_end=longer, **({"steps": math.ceil(steps * longer / t_end)} if steps else {}))


def recording(case: Case, targets: list[Target], earliest_delay: float, latest_delay: float) -> Case:
    """Return the case set to record all that the targets need, and no snapshots."""
    traces = [target for target in targets if target.is_trace]
    probes = list(case.record.probes) * any(target.is_at_probes for target in traces)
    probes += [tuple(point) for target in traces if target.points is not None for point in target.points.tolist()]
    harmonics = max(target.highest_harmonic for target in targets)
    receivers = case.receivers * any(target.rows is not None for target in targets)
    return _covering(case, traces, earliest_delay, latest_delay).replace(
        probes=probes, receivers=receivers, harmonics=harmonics, snapshots=0, heat_source=bool(case.record.heat_source)
    )


class Trials:
    """The runs of a fit, kept by their place, which has one number from 0 to 1 for each unknown.

    `run` solves a list of jobs, in parallel and through the cache. With the keys of a `hydrophone`'s face, each run has
    such a receiver at every measured point.
    """

    def __init__(
        self,
        case: Case,
        targets: list[Target],
        unknowns: list[Unknown],
        run: Callable[[list[Job]], list[Outcome]],
        hydrophone: RawTable | None,
    ) -> None:
        self.case, self.targets, self.unknowns, self.run, self.hydrophone = case, targets, unknowns, run, hydrophone
        counts = [len(t.points) if t.is_trace and t.points is not None else 0 for t in targets]
        own = len(case.record.probes) - sum(counts)
        spans = pairwise(accumulate(counts, initial=own))
        self._probes = [slice(first, end) if end > first else slice(own) for first, end in spans]
        self._rows = [target.rows for target in targets]
        if hydrophone is not None:
            # The hydrophones follow the case's own receivers, so their rows are counted from the end.
            sizes = [len(points) for points in self._measured_points(case)]
            rows = np.split(np.arange(-sum(sizes), 0), np.cumsum(sizes)[:-1])
            self._rows = [new if old is None else old for old, new in zip(self._rows, rows, strict=True)]
            # A face that is invalid or lies outside would fail every run, so it is refused at once.
            self._listening(case)
        # By the keys' values: each target's extract, or why the run failed; and the run's attributes.
        self._extracts: dict[tuple, list[Extract] | str] = {}
        self._attrs: dict[tuple, dict] = {}

    def _measured_points(self, case: Case) -> list[list[tuple[float, ...]]]:
        """Return the points of each target. One that the case's receivers measured has none."""
        return [
            list(case.record.probes[probes]) * target.is_at_probes if target.points is None else target.points.tolist()
            for target, probes in zip(self.targets, self._probes, strict=True)
        ]

    def _listening(self, case: Case) -> Case:
        if self.hydrophone is None:
            return case
        return at_points(case, self.hydrophone, chain.from_iterable(self._measured_points(case)))

    def changes(self, place: np.ndarray) -> dict[str, float | str]:
        """Return the values at this place of those keys that need a run, as `Case.replace` takes them."""
        return {each.name: each.stated(at) for each, at in zip(self.unknowns, place, strict=True) if each.needs_runs}

    def _key(self, place: np.ndarray) -> tuple:
        return tuple(self.changes(place).values())

    @property
    def count(self) -> int:
        return len(self._extracts)

    @property
    def failures(self) -> list[str]:
        return [outcome for outcome in self._extracts.values() if isinstance(outcome, str)]

    def prepare(self, places: Iterable[np.ndarray]) -> None:
        """Run together those places that have not been run yet."""
        jobs = {}
        for place in places:
            if (key := self._key(place)) not in self._extracts and key not in jobs:
                try:
                    jobs[key] = Job("solve", self._listening(self.case.replace(**self.changes(place))))
                except CaseError as error:
                    self._extracts[key] = str(error)
        for key, outcome in zip(jobs, self.run(list(jobs.values())) if jobs else (), strict=True):
            self._extracts[key] = self._extracted(outcome)
            self._attrs[key] = getattr(outcome, "attrs", {})

    def _extracted(self, outcome: Outcome) -> list[Extract] | str:
        if isinstance(outcome, str):
            return outcome
        try:
            parts = zip(self.targets, self._probes, self._rows, strict=True)
            return [target.extract(outcome, probes, rows) for target, probes, rows in parts]
        except JmgtlabError as error:
            return str(error)

    def extracts(self, place: np.ndarray) -> list[Extract] | None:
        """Return what each target keeps of the run at this place, or None if the run failed."""
        self.prepare([place])
        return self.kept(place)

    def kept(self, place: np.ndarray) -> list[Extract] | None:
        """Return the same of a place that has been run."""
        found = self._extracts[self._key(place)]
        return None if isinstance(found, str) else found

    def attrs(self, place: np.ndarray) -> dict:
        return self._attrs[self._key(place)]

    def value_of(self, place: np.ndarray, role: str, default: float) -> float:
        """Return the delay or the scale at this place, as `role` says, or `default` if it is not varied."""
        values = (each.value(at) for each, at in zip(self.unknowns, place, strict=True) if each.role == role)
        return next(values, default)

    def modelled(self, place: np.ndarray) -> np.ndarray | None:
        """Return the model's values for all the targets in one row, or None if the run failed."""
        if (extracts := self.extracts(place)) is None:
            return None
        delay, scale = self.value_of(place, "delay", 0.0), self.value_of(place, "scale", 1.0)
        parts = [target.modelled(each, delay, scale) for target, each in zip(self.targets, extracts, strict=True)]
        return np.concatenate(parts)

    def on(self, case: Case) -> "Trials":
        """Return new trials of the same targets and unknowns, for a case with other numerics."""
        return Trials(case, self.targets, self.unknowns, self.run, self.hydrophone)
