"""A quiet region's level, against Rayleigh's integral for the designed drives on points that are chosen here."""

from itertools import product

import numpy as np
import pytest
from scipy.special import hankel2

import jmgtlab as jl

MM, K = 1e-3, 2 * np.pi / 1.5e-3
TONE = {"frequency": "1 MHz", "pressure": "10 kPa"}
STEADY = {"scheme": "steady", "q": 7, "h": "1.5 mm"}
TURNS, SHARES = np.linspace(0, 2 * np.pi, 300), (np.arange(24) + 0.5) / 24 - 0.5
CIRCLE = np.column_stack([np.cos(TURNS), np.sin(TURNS)])


def drives_of(best):
    return 1e4 * best.element_weights.values * np.exp(1j * best.element_phases.values)


def assert_holds(best, amplitudes, level):
    true = 20 * np.log10(amplitudes.max() / float(best.focus_pressure.min()))
    assert true < level
    assert float(best.quiet_level[0]) == pytest.approx(true, abs=0.5)


@pytest.mark.parametrize(
    ("quiet", "points"),
    [
        ({"center": [13 * MM, 0.5 * MM], "radius": 1.1 * MM}, [13, 0.5] + 1.1 * CIRCLE),
        ({"center": [13 * MM, 0.5 * MM], "radius": 1.9 * MM}, [13, 0.5] + 1.9 * CIRCLE),
        ({"x": [12 * MM, 14 * MM], "y": [-MM, MM]}, list(product(np.linspace(12, 14, 41), np.linspace(-1, 1, 41)))),
    ],
)
def test_a_region_in_the_plane_is_quiet_out_to_its_outline(quiet, points):
    grid = {"shape": "grid", "lower": [-MM, -9 * MM], "upper": [18 * MM, 9 * MM]}
    source = TONE | {"transducer": {"shape": "disc", "aperture": 16 * MM}, "elements": 20}
    case = jl.Case(geometry=grid, medium={"c": 1500}, source=source, numerics=STEADY)
    best = jl.design(case, MM * np.array([[12, -3], [14, 4]]), [quiet])
    x, y = MM * np.transpose(points)[..., None, None]
    places = 0.8 * MM * (np.arange(20)[:, None] - 9.5 + SHARES)
    greens = K / 2 * 0.8 * MM * hankel2(0, K * np.hypot(x, y - places)).mean(axis=2)
    assert_holds(best, np.abs(greens @ drives_of(best)), -30)


@pytest.mark.slow
def test_a_ball_in_space_is_quiet_out_to_its_surface():
    grid = {"shape": "grid", "lower": MM * np.array([-1, -4, -3]), "upper": MM * np.array([7, 4, 3])}
    face = {"shape": "rectangle", "width": 6.4 * MM, "height": 2 * MM}
    case = jl.Case(
        geometry=grid, medium={"c": 1500}, source=TONE | {"transducer": face, "elements": 8}, numerics=STEADY
    )
    centre = MM * np.array([5, 1.5, 0])
    best = jl.design(case, [[5 * MM, -1.5 * MM, 0]], [{"center": centre, "radius": 0.8 * MM}], quiet_level="-20 dB")
    ways = np.random.default_rng(0).normal(size=(1500, 3))
    x, y, z = (centre + 0.8 * MM * ways / np.linalg.norm(ways, axis=1, keepdims=True)).T[..., None, None, None]
    places = 0.8 * MM * (np.arange(8)[:, None, None] - 3.5 + SHARES[1::3, None])
    gaps = np.sqrt(x**2 + (y - places) ** 2 + (z - 2 * MM * SHARES) ** 2)
    greens = K / (2 * np.pi) * 1.6 * MM**2 * (np.exp(-1j * K * gaps) / gaps).mean(axis=(2, 3))
    assert_holds(best, np.abs(greens @ drives_of(best)), -20)
