"""What a run will cost, and whether the page may start it."""

from dataclasses import dataclass

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.geometry import BuiltShape
from jmgtlab.case.model import Case
from jmgtlab.machine import memory_limit
from jmgtlab.solver import estimate
from jmgtlab.solver.guards import resolution

MAX_SECONDS = 900


@dataclass(frozen=True)
class Outlook:
    unknowns: float
    steps: float
    seconds: float
    bytes: float
    points_per_wavelength: float | None
    warning: str | None


def outlook(case: Case) -> Outlook:
    assert isinstance(case.geometry, BuiltShape)
    size, numerics, edge = estimate.size_of(case), case.numerics, estimate.longest_edge(case)
    speeds = [material.c for material in derived.materials(case)]
    frequency = max(derived.frequencies(case), default=0.0)
    phase = resolution.path_phase(frequency, min(speeds), numerics.end, np.ptp(case.geometry.bounds, axis=0))

    stated = numerics.stated_steps(edge, max(speeds))
    stable = numerics.end / estimate.explicit_step(case)
    scheme = numerics.scheme if numerics.scheme != "auto" else "newmark" if stated and stated < stable else "explicit"
    accurate = frequency * numerics.end * resolution.steps_per_period_needed(scheme, phase, resolution.AIM_FOR)
    steps = stated or max(accurate, stable * (scheme == "explicit"), 100)
    seconds = 0.2 + 3e-5 * size.cells + steps * estimate.step_seconds(case, size, scheme)

    points = numerics.degree * min(speeds) / (frequency * edge) if frequency else None
    warning = points and (
        resolution.mesh_warning(points, numerics.degree, phase)
        or resolution.step_warning(steps / (frequency * numerics.end), frequency, scheme, phase)
    )
    return Outlook(
        size.unknowns, steps, seconds, estimate.memory_bytes(case, size, scheme, steps), points, warning or None
    )


def refusal(case: Case, workers: int) -> str | None:
    if not isinstance(case.geometry, BuiltShape):
        return "The page does not read mesh files. Solve this case with `jmgtlab run`, and open its result here."
    if case.numerics.accuracy is not None:
        return "An accuracy takes several runs. Solve this case with `jmgtlab run`, and open its result here."
    cost, allowed = outlook(case), memory_limit() / (workers + 1)
    # The server holds a copy of the snapshots too.
    needed = cost.bytes + 2 * estimate.snapshot_bytes(case, estimate.size_of(case))
    mend = "Choose a coarser mesh or a lower q, or download the case file and use `jmgtlab run`."
    if needed > allowed:
        return f"This run is too large for the page: about {needed / 1e9:.2g} GB of {allowed / 1e9:.2g} GB. {mend}"
    if cost.seconds > MAX_SECONDS:
        return f"This run is too large for the page: it would take about {cost.seconds / 60:,.0f} minutes. {mend}"
    return None
