"""What follows from a case without meshing it."""

from __future__ import annotations

from hashlib import sha256
from typing import TYPE_CHECKING

import numpy as np

from jmgtlab.case.geometry import BOX_FACES, BuiltShape, MeshFile, Piston, Transducer
from jmgtlab.case.medium import Material, material
from jmgtlab.case.mesh_identity import file_digest
from jmgtlab.case.text import fold
from jmgtlab.files import code_digest

if TYPE_CHECKING:
    from jmgtlab.case.model import Case


def frequencies(case: Case) -> set[float]:
    return {frequency for source in case.sources if (frequency := source.main_frequency)}


def shared_frequency(case: Case) -> float | None:
    """The sources' frequency, if they have exactly one."""
    found = frequencies(case)
    return found.pop() if len(found) == 1 else None


def materials(case: Case) -> list[Material]:
    """The medium's coefficients, then each region's."""
    tau, frequency = case.medium.tau, shared_frequency(case)
    return [material([case.medium], tau, frequency)] + [
        material([case.medium, region], tau, frequency) for region in case.regions
    ]


def snapshot_times(case: Case) -> np.ndarray:
    record, t_end = case.record, case.numerics.t_end
    if record.times is not None:
        return np.unique(np.minimum(record.times, t_end))
    return np.array([t_end]) if record.snapshot_count == 1 else np.linspace(0, t_end, record.snapshot_count)


def source_boundaries(case: Case) -> list[str]:
    """The boundary that each source lies on. With a mesh file, each is validated to name its own."""
    return [source.boundary or getattr(case.geometry, "source_boundary", "") for source in case.sources]


def _is_driven(case: Case, boundary: str) -> bool:
    return boundary in map(fold, source_boundaries(case))


def condition_of(case: Case, boundary: str) -> str:
    """The condition on a built shape's boundary."""
    listed = {fold(name): condition for name, condition in case.boundaries.listed.items()}
    if boundary in listed:
        return listed[boundary]
    if _is_driven(case, boundary):
        return "neumann"
    return "rigid" if boundary == "baffle" and isinstance(case.geometry, Piston) else case.boundaries.default


def meshed_bounds(case: Case) -> np.ndarray:
    """A built shape's corners (2, d), grown by the absorbing layer behind each absorbing side."""
    shape = case.geometry
    assert isinstance(shape, BuiltShape)
    bounds = shape.bounds
    sides = ("source", "end", "side", "side", "side", "side") if isinstance(shape, Transducer) else BOX_FACES
    for index, name in enumerate(sides[: 2 * shape.dimension]):
        axis, end = divmod(index, 2)
        inner = shape.revolved and (axis, end) == (1, 0)
        if name != "source" and not (inner or _is_driven(case, name)) and condition_of(case, name) == "absorbing":
            bounds[end, axis] += (2 * end - 1) * (shape.absorbing_layer or 0.0)
    return bounds


def fingerprint(case: Case) -> str:
    """Equal for two runs only if the case, its mesh file and the code are all the same."""
    mesh = file_digest(case.geometry) if isinstance(case.geometry, MeshFile) else ""
    return sha256((case.to_toml() + mesh + code_digest()).encode()).hexdigest()[:32]
