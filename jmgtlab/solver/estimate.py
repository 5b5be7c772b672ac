"""A run's size, memory, time and resolution, estimated from the case alone."""

import math

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.media.places import regions_at, speed_and_density
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.shapes.geometry import BuiltShape, built
from jmgtlab.errors import CaseError
from jmgtlab.solver.schemes import Solver
from jmgtlab.solver.size import Size
from jmgtlab.solver.sizing import sizing_of
from jmgtlab.syntax.units import pretty
from jmgtlab.system.machine import cores, memory_limit

_MAP_SAMPLES = 3e4
_LIBRARY_BYTES = 3e8
# Snapshots beyond this share of the memory go to disk as they are taken.
_SNAPSHOT_SHARE = 0.15
_MOST_SNAPSHOTS = 500_000
# An explicit step lets k u go below zero by one of these. A run that goes further may have to start again.
ALLOWANCES = (0.02, 0.04, 0.08, 0.14, 0.2, 0.3, 0.6, 0.9)


def allowance_for(softening: float) -> float:
    """Return the first of the `ALLOWANCES` above this −k u."""
    return next((level for level in ALLOWANCES if level > softening), ALLOWANCES[-1])


def size_of(case: Case) -> Size:
    """Return the estimated size of the problem on a built shape, before it is meshed."""
    shape = built(case.geometry)
    return Size(shape.dimension, sizing_of(case).cells(), shape.cell.node_count(case.numerics.degree))


def snapshot_bytes(case: Case, size: Size) -> float:
    fields = len(case.record.snapshot_fields) + size.dimension * case.record.velocity
    return sizing_of(case).number_bytes * size.unknowns * derived.snapshot_count(case) * fields


def streams(case: Case, size: Size) -> bool:
    """Return whether the snapshots are so large that they go to disk as they are taken."""
    return snapshot_bytes(case, size) > _SNAPSHOT_SHARE * memory_limit()


def memory_bytes(case: Case, size: Size, scheme: Solver, steps: float = 0) -> float:
    per_unknown = sizing_of(case).bytes_per_unknown(size)
    if case.exact is not None:
        per_unknown += 8 * 200 * size.dimension
    matrices = scheme.own_bytes(case, size)
    rows = sum(each.face(case.sources).element_count or 1 for each in case.receivers)
    series = 16 * steps * (3 + len(case.record.probes) + 2 * rows + 30 * (case.exact is not None))
    snapshots = 300 * derived.snapshot_count(case) + (0 if streams(case, size) else snapshot_bytes(case, size))
    return (
        _LIBRARY_BYTES + 700 * size.dimension * size.cells + per_unknown * size.unknowns + matrices + series + snapshots
    )


def _what_would_fit(case: Case, scheme: Solver, limit: float) -> str | None:
    """Return advice on how to fit a run in `limit` bytes, or None if the case states no h."""

    def fits(trial: Case) -> bool:
        return memory_bytes(trial, size_of(trial), scheme) <= limit

    if (h := case.numerics.h) is None or not isinstance(case.geometry, BuiltShape):
        return None
    sizes = (float(f"{h * 1.05**turn:.2g}") for turn in range(1, 600))
    if (coarser := next((size for size in sizes if fits(case.replace(h=size))), None)) is None:
        return "Its finer parts are too large for it: raise their h, or lower q"
    mends = [f"h = {pretty(coarser, 'm')} would fit"]
    may_be_single = derived.precision(case) == "double" and scheme.options.takes_single_precision
    if may_be_single and fits(case.replace(precision="single")):
        mends.append('so would precision = "single"')
    return ", and ".join(mends) + ". A smaller domain needs less, and so does a rigid wall on each plane of symmetry"


def check_memory(case: Case, size: Size, scheme: Solver, machines: int, steps: int = 0) -> None:
    """Raise CaseError if a run keeps too many snapshots, or its share on one machine does not fit in memory.

    Ranks on one machine share its memory.
    """
    if (count := derived.snapshot_count(case)) > _MOST_SNAPSHOTS:
        raise CaseError(
            f"record.snapshots: {count:,} whole fields are more than the {_MOST_SNAPSHOTS:,} that a run may keep. "
            "Record fewer; record.probes gives every step at chosen points."
        )
    needed, limit = memory_bytes(case, size, scheme, steps) / machines, memory_limit()
    if needed <= limit:
        return
    mend = "Raise numerics.h (or lower n), lower q, or shrink the domain"
    if steps and memory_bytes(case, size, scheme) / machines <= limit:
        mend = f"Its {steps:.3g} steps are too many: check t_end ({pretty(case.numerics.end, 's')}) and the step"
    elif scheme.memory_mend:
        mend += f"; {scheme.memory_mend}"
    else:
        mend = _what_would_fit(case, scheme, limit * machines) or mend
        mend += "; axisymmetric = true needs far less" * (isinstance(case.geometry, Transducer) and size.dimension == 3)
    raise CaseError(
        f"This case has about {size.unknowns:.3g} unknowns and needs about {needed / 1e9:.3g} GB of memory; "
        f"{limit / 1e9:.3g} GB is available. {mend}.{sizing_of(case).cheaper_cells(size)}"
    )


def speed_up(unknowns: float, ranks: int) -> float:
    """Return the explicit scheme's speed-up over one core, from threads or ranks and from skipping inactive cells."""
    return 1.2 * max(ranks, min(0.9 * cores(), unknowns / 3000), 1)


def fastest_speed(case: Case) -> float:
    """Return the highest speed of sound in the case, in m/s.

    A material with maps has only a typical speed, so the maps are sampled.
    """
    materials = derived.materials(case)
    speeds = [material.c for material in materials if not material.maps]
    if len(speeds) < len(materials):
        lower, upper = built(case.geometry).bounds
        count = round(_MAP_SAMPLES ** (1 / len(lower)))
        points = np.stack(np.meshgrid(*np.linspace(lower, upper, count).T), axis=-1)
        speeds.append(float(speed_and_density(case, points, regions_at(case, points))[0].max()))
    return max(speeds)


def lossless_step(case: Case) -> float:
    """Return the explicit scheme's estimated stable step without viscosity, in seconds."""
    sizing, q = sizing_of(case), case.numerics.degree
    return sizing.courant[built(case.geometry).dimension] * sizing.longest_edge() / (fastest_speed(case) * (q + 1) ** 2)


def explicit_step(case: Case) -> float:
    """Return the explicit scheme's stable step on a mesh of ordinary quality, in seconds."""
    lossless, viscous = lossless_step(case), 3.5 * max(max(m.b, 0) / m.c**2 for m in derived.materials(case))
    return lossless**2 / (viscous + math.hypot(viscous, lossless))
