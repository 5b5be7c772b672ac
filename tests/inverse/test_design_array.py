"""An array's design, against Green's functions in closed form, and against solving the case that it returns."""

import re

import numpy as np
import pytest
from scipy.special import hankel1

import jmgtlab as jl

MM, K = 1e-3, 2 * np.pi / 1.5e-3
TONE = {"frequency": "1 MHz", "pressure": "10 kPa"}
DISC = {"transducer": {"shape": "disc", "aperture": "16 mm"}}
PLANE = {"shape": "grid", "lower": ["-1 mm", "-9 mm"], "upper": ["18 mm", "9 mm"]}
HALF = PLANE | {"lower": ["-1 mm", 0]}
STEADY = {"scheme": "steady", "q": 6, "h": "1.5 mm"}
BONE = {"x": ["4 mm", "6.5 mm"], "c": 2800, "rho": 1850, "attenuation": "8 dB/cm"}
FOCI, QUIET = MM * np.array([[13, -3], [15, 3.5]]), MM * np.array([[14, 0]])
ON_THE_AXIS = MM * np.array([[8, 0], [16, 0]]), MM * np.array([[12, 0]])


def case_of(**tables):
    source = {} if "sources" in tables else {"source": TONE | DISC | {"elements": 20}}
    return jl.Case(**{"geometry": PLANE, "medium": {"c": 1500}, "numerics": STEADY} | source | tables)


def heard(case, points):
    """Return the fundamental's P (point,) in Im(P exp(iωt)), fitted to the last period of each probe."""
    run = jl.solve(case.replace(probes=points, snapshots=0))
    last = run.probe_u.where(run.step_time > run.step_time[-1] - 0.999e-6, drop=True)
    turns = 2e6 * np.pi * last.step_time.values
    sine, cosine = np.linalg.lstsq(np.column_stack([np.sin(turns), np.cos(turns)]), last.values)[0]
    return sine + 1j * cosine


def distance_from_conjugate(best, greens):
    """Return the largest error of the drives, given what each element makes at the focus for its area."""
    drives, expected = (best.element_weights * np.exp(1j * best.element_phases)).values, greens.conj()
    return np.abs(drives * np.vdot(drives, expected) / np.vdot(drives, drives) / expected - 1).max()


def test_one_focus_in_the_plane_takes_the_conjugate_of_hankels_function():
    best = jl.design(case_of(), foci=FOCI[0])
    places = MM * (-8 + 0.8 * (np.arange(20)[:, None] + (np.arange(200) + 0.5) / 200))
    # With sin(ωt + φ), a wave's phase falls along its way.
    greens = hankel1(0, K * np.hypot(FOCI[0, 0], FOCI[0, 1] - places)).conj().mean(axis=1)
    assert distance_from_conjugate(best, greens) < 0.01
    rayleigh = 1e4 * K / 2 * 0.8 * MM * (best.element_weights.values @ np.abs(greens))
    assert float(best.focus_pressure[0]) == pytest.approx(rayleigh, rel=0.01)


def test_one_focus_of_unequal_rings_takes_the_conjugate_of_rayleighs_integral():
    source = TONE | DISC | {"elements": 10, "pitch": "0.8 mm"}
    best = jl.design(case_of(geometry=HALF | {"axisymmetric": True}, source=source), foci=[["12 mm", 0]])
    radii = 0.8 * MM * np.arange(11)
    greens = np.diff(np.exp(-1j * K * np.hypot(12 * MM, radii))) / np.diff(radii**2)
    assert distance_from_conjugate(best, greens) < 0.01


@pytest.mark.slow
def test_one_focus_behind_a_ball_takes_the_conjugate_of_what_each_element_makes_alone():
    ball = {"center": ["6 mm", "1 mm"], "radius": "3 mm", "c": 1700, "rho": 1200, "attenuation": "2 dB/cm"}
    case = case_of(regions=[ball], source=TONE | DISC | {"elements": 6}, numerics=STEADY | {"q": 5})
    greens = np.array([heard(case.replace(apodisation=alone), FOCI[1:])[0] for alone in np.eye(6)])
    assert distance_from_conjugate(jl.design(case, foci=FOCI[1:]), greens) < 0.01


@pytest.mark.parametrize("phases_only", [False, True])
def test_two_foci_behind_bone_are_equal_and_a_place_between_them_is_quiet(phases_only):
    best = jl.design(case_of(regions=[BONE]), FOCI, QUIET, phases_only=phases_only)
    # These cells are not those of the design.
    first, second, quiet = pressures = heard(best.jmgt.case.replace(q=7, h="1.1 mm"), np.vstack([FOCI, QUIET]))
    assert abs(first) == pytest.approx(abs(second), rel=0.05) and abs(quiet) < 10**-1.5 * abs(first)
    np.testing.assert_allclose(best.focus_pressure * np.exp(1j * best.focus_phase), pressures[:2], rtol=0.01)
    assert bool((best.element_weights == 1).all()) is phases_only


def test_two_foci_take_the_phase_between_them_that_needs_least_power():
    foci, case = MM * np.array([[12, -0.7], [13, 0.6]]), case_of(source=TONE | DISC | {"elements": 8})
    greens = np.array([heard(case.replace(apodisation=alone), foci) for alone in np.eye(8)]).T
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 720))
    norms = np.linalg.norm(np.linalg.pinv(greens) @ [np.ones(720), turns], axis=0)
    best = jl.design(case, foci)
    assert norms.max() > 1.2 * norms.min()
    assert np.linalg.norm(best.element_weights) / float(best.focus_pressure.mean()) == pytest.approx(norms.min(), 2e-3)


def test_stated_amplitudes_and_a_quiet_region_hold_between_the_samples():
    ball, box = {"center": ["14 mm", 0], "radius": "1 mm"}, {"x": ["16 mm", "18 mm"], "y": ["-1 mm", "0.5 mm"]}
    best = jl.design(case_of(regions=[BONE]), FOCI, [ball, box], amplitudes=[1, "-6 dB"], quiet_level="-25 dB")
    within = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    points = [FOCI, QUIET + MM * within[np.linalg.norm(within, axis=1) < 1], MM * ([17, -0.25] + [1, 0.75] * within)]
    first, second, *quiet = np.abs(heard(best.jmgt.case, np.vstack(points)))
    assert second / first == pytest.approx(0.501, rel=0.01) and max(quiet) < 10**-1.25 * second


def two_discs(power, y):
    disc = {"shape": "disc", "aperture": "7 mm", "position": [0, y]}
    return {"frequency": "1 MHz", "power": power, "elements": 6, "transducer": disc}


AIMED = {"focus": ["10 mm", 0], "correction": "time_reversal", "apodisation": "hann", "phase": 1, "delay": "0.3 us"}
CENTERS = [[0, y * MM, z * MM] for y in range(-2, 3) for z in range(-2, 3)]
KINDS = {
    "rings with a power and an aim": (
        {
            "geometry": HALF | {"axisymmetric": True},
            "source": DISC | AIMED | {"frequency": "1 MHz", "power": "1 W", "elements": 10},
        },
        *ON_THE_AXIS,
    ),
    "strips and a plane of symmetry": (
        {"geometry": HALF, "boundaries": {"rigid": ["ymin"]}, "source": TONE | DISC | {"elements": 21}},
        np.abs(FOCI),
        QUIET,
    ),
    "strips on a side": ({"source": TONE | {"elements": 20, "steering": "10 deg"}}, FOCI, QUIET),
    "two arrays with powers": ({"sources": [two_discs(1, "-4 mm"), two_discs(3, "4 mm")]}, FOCI, QUIET),
    "points": (
        {"sources": [TONE | {"position": [0, y * MM], "distance": "1 mm"} for y in range(-6, 7, 2)]},
        FOCI,
        QUIET,
    ),
    "a fitted grid and an accuracy": (
        {
            "geometry": {"shape": "grid"},
            "source": TONE | {"transducer": {"shape": "disc", "aperture": "8 mm"}, "elements": 12, "focus": [0.004, 0]},
            "numerics": {"scheme": "steady", "accuracy": "2 %"},
        },
        FOCI,
        QUIET,
    ),
    "rings on a mesh": (
        {
            "geometry": {
                "shape": "piston",
                "aperture": "7 mm",
                "length": "7 mm",
                "width": "8 mm",
                "axisymmetric": True,
            },
            "source": TONE | {"elements": 6},
            "numerics": STEADY | {"q": 3, "h": "0.6 mm"},
        },
        *(0.4 * each for each in ON_THE_AXIS),
    ),
    "centers in 3D": (
        {
            "geometry": {"shape": "grid", "lower": MM * np.array([-1, -3, -3]), "upper": MM * np.array([6, 3, 3])},
            "source": TONE | {"transducer": {"shape": "array", "centers": CENTERS, "element_diameter": "0.9 mm"}},
            "numerics": STEADY | {"q": 5},
        },
        MM * np.array([[5, -1.5, 0], [5, 1.5, 1]]),
        MM * np.array([[5, 0, -1]]),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_array_returns_a_case_that_meets_the_aim(kind):
    tables, foci, quiet = KINDS[kind]
    best = jl.design(case_of(**tables), foci, quiet)
    first, second, between = np.abs(heard(best.jmgt.case, np.vstack([foci, quiet])))
    assert first == pytest.approx(second, rel=0.02) and between < 10**-1.5 * first
    np.testing.assert_allclose(best.focus_pressure, [first, second], rtol=0.02)


def test_a_power_is_kept_a_silent_element_stays_silent_and_the_result_says_what_was_replaced():
    source = DISC | {"frequency": "1 MHz", "power": 5, "elements": 20, "focus": [0.01, 0], "apodisation": range(20)}
    best = jl.design(case_of(source=source), FOCI)
    run = jl.solve(best.jmgt.case)
    assert float(run.source_power.sum()) == pytest.approx(5, rel=0.02) and best.element_weights[0] == 0
    np.testing.assert_allclose(np.exp(1j * run.element_phases[1:]), np.exp(1j * best.element_phases[1:]), atol=1e-5)
    assert "focus and apodisation" in best.adjustments


def test_a_case_that_steps_in_time_comes_back_so_and_meets_the_aim():
    stepped = {"q": 5, "h": "1.2 mm", "t_end": "30 us"}
    case = case_of(geometry=PLANE | {"absorbing_layer": "4 mm"}, numerics=stepped).replace(ramp_cycles=3)
    best = jl.design(case, FOCI, QUIET)
    assert best.jmgt.case.numerics == case.numerics
    *foci, quiet = np.abs(heard(best.jmgt.case, np.vstack([FOCI, QUIET])))
    np.testing.assert_allclose(foci, best.focus_pressure, rtol=0.02)
    assert quiet < 10**-1.5 * min(foci)
    with pytest.warns(jl.JmgtlabWarning, match="no absorbing_layer"):
        jl.design(case.replace(absorbing_layer=None), FOCI, QUIET)


@pytest.mark.slow
def test_a_nonlinear_wave_is_corrected_for_and_its_harmonics_are_told_of():
    case = case_of(medium={"c": 1500, "B_over_A": 8, "attenuation": "1 dB/cm"}).replace(pressure="4 MPa")
    points, asked = np.vstack([FOCI, QUIET]), {"amplitudes": [1, 0.5], "quiet_level": "-75 dB"}
    linear = jl.design(case.replace(k_scale=0), FOCI, QUIET, **asked)
    with pytest.warns(jl.JmgtlabWarning, match="the harmonics raise its peak"):
        best = jl.design(case.replace(snapshots=0), FOCI, QUIET, **asked)
    before, after = (np.abs(heard(each.jmgt.case.replace(k_scale=1), points)) for each in (linear, best))
    assert after[2] < 10**-3.75 * after[1] < before[2]
    np.testing.assert_allclose(best.focus_pressure, after[:2], rtol=0.005)


def test_a_design_saves_opens_and_prints(tmp_path):
    for quiet in (QUIET, []):
        best = jl.design(case_of(), FOCI, quiet)
        jl.save(best, tmp_path / "best.nc")
        opened = jl.open(tmp_path / "best.nc")
        assert opened.equals(best) and opened.jmgt.case == best.jmgt.case
        assert "Design of 20 elements" in str(opened.jmgt) and "15 mm, 3.5 mm" in str(opened.jmgt)
    with pytest.raises(jl.ResultError, match="holds no lens"):
        best.jmgt.to_stl(tmp_path / "lens.stl")


@pytest.mark.parametrize(
    ("elements", "foci", "quiet", "words"),
    [
        (20, FOCI, FOCI[:1], r"quiet.0 lies at -?0.\d dB"),
        (2, FOCI, QUIET, "use more elements"),
        (2, MM * np.array([[13, -3], [15, 3.5], [3, 8.5], [9, 0], [1, 0]]), [], "miss their relative amplitudes"),
        (20, FOCI[:1], FOCI[:1] + np.array([[0, 3e-5]]), "quiet.0 lies|keep only"),
    ],
)
def test_a_missed_aim_is_warned_of(elements, foci, quiet, words):
    with pytest.warns(jl.JmgtlabWarning) as caught:
        best = jl.design(case_of().replace(elements=elements), foci, quiet)
    assert re.search(words, best.warnings) and best.warnings.splitlines() == [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({"cycles": 5, "scheme": "auto", "t_end": "9 us"}, {}, "needs a steady tone"),
        ({"pressure": "1e4*sin(2e6*pi*t)"}, {}, "needs a steady tone"),
        ({"elements": None}, {}, "needs an array or a lens"),
        ({"pressure": 0}, {}, "silent"),
        ({}, {"foci": [[13, 3]]}, "foci.0: .* lies outside the domain"),
        ({}, {"foci": [["13 mm", 0, 0]]}, "foci.0: has 3 coordinate"),
        ({}, {"foci": [["13 Pa", 0]]}, "foci.0: "),
        ({}, {"foci": []}, "at least one point"),
        ({}, {"quiet": [{"x": ["30 mm", "40 mm"]}]}, "quiet.0: the region lies outside"),
        ({}, {"quiet": [{"centre_of": 1}]}, "quiet.0: unknown key"),
        ({}, {"amplitudes": [1]}, "one for each focus"),
        ({}, {"quiet_level": -30}, "-30 dB"),
    ],
)
def test_what_cannot_be_designed_is_refused_by_name(changes, arguments, words):
    case = case_of().replace(**changes)
    with pytest.raises(jl.CaseError, match=words):
        jl.design(case, **{"foci": FOCI} | arguments)
