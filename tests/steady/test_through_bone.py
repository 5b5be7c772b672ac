"""Stepping the slab that holds curved bone, against solves of the same wave that take no steps."""

import numpy as np
import pytest

import jmgtlab as jl
from jmgtlab.errors import NoSteadyState
from jmgtlab.fem.problem import forget
from jmgtlab.solver.steady import grid_operator, helmholtz, through_bone, through_bone_slab

BONE = {"c": 2800, "rho": 1850, "attenuation": "400 dB/m", "attenuation_exponent": 1}
BRAIN = {"c": 1560, "rho": 1040, "attenuation": "30 dB/m", "attenuation_exponent": 1}
TONE = {"frequency": "500 kHz", "pressure": "60 kPa"}


@pytest.fixture(autouse=True)
def no_kept_solver():
    forget()


@pytest.fixture
def stalling(monkeypatch):
    """The iteration gives up at once, and no factor fits."""
    monkeypatch.setattr(helmholtz, "_LEAST_GAIN", np.inf)
    monkeypatch.setattr(helmholtz, "_LAST_RESTARTS", 0)
    monkeypatch.setattr(grid_operator, "_LONGEST_FACTOR", {2: 0.0, 3: 0.0})


def amplitudes(result, points=None):
    """Two snapshots, a quarter of a period apart, are the real and the imaginary part."""
    return result.u.values if points is None else result.jmgt.sample(points, "u").values


def distance(ours, truth):
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth)


def duct(**changes):
    """A ball in a duct along y, with cells of several sizes. The wave comes from its far end."""
    case = jl.Case(
        geometry={"shape": "grid", "lower": [0, 0, 0], "upper": ["1.35 mm", "20 mm", "1.2 mm"]},
        boundaries={"rigid": ["xmin", "xmax", "zmin", "zmax"], "absorbing": ["ymin", "ymax"]},
        medium={"c": 1500, "tau": "0.1 us", "b": 0.02},
        regions=[{"center": [0, "10 mm", 0], "radius": "1.1 mm", "c": 2200, "rho": 1700}],
        source=TONE | {"position": ["0.6 mm", "17 mm", "0.7 mm"], "distance": "1 mm"},
        numerics={"scheme": "steady", "q": 5, "h": "1.15 mm", "refine": [{"y": ["8 mm", "12 mm"], "h": "0.8 mm"}]},
        record={"times": [0, "0.5 us"]},
    )
    return case.replace(**changes)


@pytest.mark.slow
def test_a_beam_through_a_shell_is_that_about_its_axis(monkeypatch):
    def case(across, **tables):
        return jl.Case(
            medium={"c": 1500},
            regions=[{"center": [0.044, *across], "radius": r} | each for r, each in ((0.034, BONE), (0.031, BRAIN))],
            source=TONE | {"transducer": {"shape": "bowl", "aperture": "14 mm", "curvature_radius": "16 mm"}},
            record={"times": [0, "0.5 us"], "heat_source": True},
            **tables,
        )

    # This shell is too narrow to be taken as hopeless.
    monkeypatch.setattr(through_bone, "_WIDE", 2.0)
    quarter = case(
        [0, 0],
        geometry={"shape": "grid", "lower": [-0.001, 0, 0], "upper": [0.034, 0.012, 0.012]},
        boundaries={"rigid": ["ymin", "zmin"]},
        numerics={"scheme": "steady", "q": 5, "h": "2 mm", "steady_tolerance": 0.005},
    )
    revolved = case(
        [0],
        geometry={"shape": "grid", "lower": [-0.001, 0], "upper": [0.034, 0.012], "axisymmetric": True},
        numerics={"scheme": "steady", "q": 5, "h": "1 mm"},
    )
    ours, truth = jl.solve(quarter), jl.solve(revolved)
    assert "the slab from x = " in ours.adjustments and "stepped" not in truth.adjustments
    for start, end in ((0.004, 0.01), (0.01, 0.018), (0.018, 0.034)):
        points = np.column_stack([np.linspace(start, end, 50), np.full(50, 1e-3), np.zeros(50)])
        assert distance(amplitudes(ours, points), amplitudes(truth, points[:, :2])) < 0.03
    assert 4 * ours.heat_power.item() == pytest.approx(truth.heat_power.item(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "stepped"),
    [
        ({}, "the slab from y = "),
        ({"source.position": ["0.6 mm", "11.5 mm", "0.7 mm"]}, "the slab from y = "),
        ({"boundaries.rigid": ["xmin", "xmax", "ymin", "zmin", "zmax"], "boundaries.absorbing": ["ymax"]}, "y = 0 "),
    ],
    ids=["source before the slab", "source in it", "wall beyond it"],
)
def test_a_stalled_iteration_steps_to_the_same_wave(request, changes, stepped):
    truth = jl.solve(duct(**changes))
    forget()
    request.getfixturevalue("stalling")
    ours = jl.solve(duct(**changes))
    assert stepped in ours.adjustments and "stepped" not in truth.adjustments
    assert distance(amplitudes(ours), amplitudes(truth)) < 0.01


def test_a_wave_that_does_not_settle_is_refused(stalling, monkeypatch):
    """Round-off keeps it from this tolerance."""
    monkeypatch.setattr(through_bone_slab, "_PATIENCE", 2)
    with pytest.raises(NoSteadyState, match="still changes"):
        jl.solve(duct(steady_tolerance=1e-8, precision="single"))


@pytest.mark.parametrize(
    "changes",
    [
        {"medium": {"c": 1500, "B_over_A": 5}},
        {"boundaries": {"rigid": ["xmin"]}, "source": TONE | {"boundary": "ymax"}},
    ],
    ids=["nonlinear", "a plane wave along open sides"],
)
def test_what_cannot_be_stepped_in_a_slab_is_refused(stalling, changes):
    with pytest.raises(NoSteadyState, match="stalls"):
        jl.solve(jl.Case(**duct().to_dict() | changes))
