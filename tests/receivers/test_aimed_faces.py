"""The delays that steer and focus curved faces, against their geometry, and the cells that a face needs."""

import numpy as np
import pytest
from scipy.special import hankel2
from support import grid

import jmgtlab as jl

MM, K = 1e-3, 2 * np.pi / 3e-3
STEADY = {"scheme": "steady", "frequency": "500 kHz", "pressure": 1, "q": 7, "h": "3 mm", "snapshots": 0}
ANGLES = (np.arange(16) - 7.5) / 16 * 1.2
CONVEX = 10 * MM * np.column_stack([np.cos(ANGLES) - 1, np.sin(ANGLES)])
ARC = {"shape": "rectangle", "width": "12 mm", "curvature_radius": "10 mm"}
ARRAY = {"shape": "array", "centers": CONVEX, "element_width": "0.6 mm", "facing": ["-10 mm", 0], "convex": True}
FACES = [
    ({"transducer": ARC | {"convex": True}, "elements": 16}, CONVEX),
    ({"transducer": ARC, "elements": 16}, CONVEX * [-1, 1]),
    ({"transducer": ARRAY}, CONVEX),
]


def phase_error(layout, paths, **aim):
    """Return the largest error of the elements' phases, each of which should lead by its path."""
    turns = np.exp(1j * (jl.solve(grid([-3, -8], [6, 8], **STEADY, **layout, **aim)).element_phases.values - K * paths))
    return np.abs(np.angle(turns / turns.mean())).max()


@pytest.mark.parametrize(("layout", "centres"), FACES)
@pytest.mark.parametrize("angle", [0.0, 0.3])
def test_steering_sends_a_plane_wave_from_a_curved_face(layout, centres, angle):
    assert phase_error(layout, -centres @ [np.cos(angle), np.sin(angle)], steering=angle) < 0.01


@pytest.mark.parametrize(("layout", "centres"), FACES)
@pytest.mark.parametrize(("focus", "sign"), [([5, 2], 1), ([-20, 3], -1), ([-2.5, 4], -1)])
def test_a_curved_face_focuses_ahead_and_spreads_from_a_point_behind(layout, centres, focus, sign):
    paths = sign * np.linalg.norm(centres - MM * np.array(focus), axis=1)
    assert phase_error(layout, paths, focus=MM * np.array(focus)) < 0.05


def error_of_a_strip(q):
    """Return the largest error on the axis of a strip that lies in the middle of cells of one wavelength."""
    x, y = MM * np.linspace(12, 22, 11), 12 * MM * ((np.arange(200) + 0.5) / 200 - 0.5)
    strip = {"transducer": {"shape": "disc", "aperture": "12 mm"}, "probes": np.column_stack([x, 0 * x])}
    run = jl.solve(grid([-4.5, -12], [28.5, 12], **STEADY | strip | {"q": q, "h": "3.001 mm"}))
    rayleigh = K / 2 * 12 * MM * hankel2(0, K * np.hypot(x[:, None], y)).mean(axis=1)
    return np.abs(2 * np.abs(np.fft.rfft(run.probe_u[:-1], axis=0, norm="forward")[1] / rayleigh) - 1).max()


def test_cells_that_put_a_beam_off_by_a_tenth_are_told_of_and_better_ones_are_not():
    with pytest.warns(jl.ResolutionWarning, match="at the transducer"):
        assert error_of_a_strip(5) > 0.1
    assert error_of_a_strip(6) < 0.01
