"""The page's starting points, and what it records of a run."""

from functools import cache

import numpy as np

from jmgtlab import cases
from jmgtlab.app.state.limits import outlook
from jmgtlab.case import derived
from jmgtlab.case.geometry import Bowl, BuiltShape, Transducer
from jmgtlab.case.model import Case
from jmgtlab.solver import estimate

LABELS = {
    "quick": "Arc, quick",
    "resolved": "Arc, resolved",
    "paper": "Arc, as in the paper",
    "bowl": "Bowl in water",
    "tissue": "Bowl through fat and liver",
}
DEFAULT = "quick"

_FRAMES_PER_PERIOD = 6
_FRAME_BYTES = 8e7


@cache
def preset(name: str) -> Case:
    if name in ("resolved", "paper"):
        return cases.focused_ultrasound(name)
    if name == "quick":
        return cases.focused_ultrasound(h=1.25e-3)
    near, far = ("fat", "liver") if name == "tissue" else (None, None)
    return Case(
        geometry={"shape": "bowl", "length": 0.06, "width": 0.044, "aperture": 0.04, "curvature_radius": 0.04},
        medium={"tissue": "water"},
        regions=[{"x": [0.012, 0.022], "tissue": near}, {"x": [0.022, 0.06], "tissue": far}],
        source={"frequency": 5e5, "pressure": 3e5, "ramp_cycles": 2},
        numerics={"q": 4, "h": 1.5e-3, "t_end": 50e-6},
        record={"probes": [[0.037, 0]]},
    )


def with_recording(case: Case) -> Case:
    """Enough snapshots for smooth motion, within a memory budget, and the harmonics that the step can tell."""
    if not isinstance(case.geometry, BuiltShape):
        return case
    frequency, t_end = derived.shared_frequency(case), case.numerics.end
    wanted = round(_FRAMES_PER_PERIOD * frequency * t_end) + 1 if frequency else 101
    affordable = _FRAME_BYTES / (8 * estimate.size_of(case).unknowns)
    harmonics = 0
    if frequency and frequency * t_end >= case.record.harmonic_periods:
        harmonics = int(np.clip((0.9 * outlook(case).steps / (frequency * t_end) - 1.1) // 2, 0, 3))
    return case.replace(snapshots=int(np.clip(min(wanted, affordable), 11, 401)), harmonics=harmonics, fields="u")


def expected_peak(case: Case) -> float:
    """A focused tone's lossless peak, or 0 if unknown. It ignores τ and k, so colours hold still as they change."""
    source, shape = case.source, case.geometry
    if source is None or not source.is_tone or not isinstance(shape, Transducer) or isinstance(source.strength, str):
        return 0.0
    assert source.frequency is not None and source.strength is not None
    wavenumber = 2 * np.pi * source.frequency / derived.materials(case)[0].c
    amplitude = abs(source.amplitude * source.strength) / (1 if source.normal_gradient is None else wavenumber)
    gain = (
        wavenumber * shape.sag
        if isinstance(shape, Bowl)
        else shape.aperture * np.sqrt(wavenumber / (2 * np.pi * shape.radius))
    )
    # The paper's source launches 1 − cos ωt, which adds an offset.
    return float(amplitude * (max(gain, 2.0) + 0.6 * (source.normal_gradient is not None)))
