"""The kinds of run that a study is made of. Each takes a case and returns a dataset."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from jmgtlab.case.derived import fingerprint
from jmgtlab.case.model import Case
from jmgtlab.errors import BlowUpError, JmgtlabError, ResolutionWarning
from jmgtlab.solver.entry import solve
from jmgtlab.solver.process import Progress


class Job(NamedTuple):
    """`kind` is "solve", "errors" or "tau_limit"."""

    kind: str
    case: Case

    @property
    def key(self) -> str:
        return f"{self.kind}-{fingerprint(self.case)}"

    def run(self, progress: Progress = False, on_snapshot: Callable[[xr.Dataset], object] | None = None) -> xr.Dataset:
        # They are kept in the dataset, and the study repeats each one once.
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            if self.kind == "tau_limit":
                from jmgtlab.solver.lockstep import distance_from_westervelt

                return distance_from_westervelt(self.case, progress)
            if self.kind == "solve":
                return solve(self.case, progress=progress, on_snapshot=on_snapshot)
            dataset = solve(self.case.replace(snapshots=0), progress=progress)
        errors = dataset[[name for name in dataset.data_vars if str(name).startswith("error_")]]
        return errors.max("step_time", keep_attrs=True).assign_attrs(case=self.case.to_toml())


def attempt(job: Job) -> xr.Dataset | str:
    """The job's dataset, or why it failed."""
    try:
        return job.run().load()
    except BlowUpError as error:
        return error.reason
    except JmgtlabError as error:
        return str(error)
    except Exception as error:  # whatever one run does, the others must survive it
        return f"{type(error).__name__}: {error}"
