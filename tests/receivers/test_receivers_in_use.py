"""Receivers in each scheme, in a search for an accuracy, in studies, files and pictures; and bad input."""

import os
import signal

import numpy as np
import pytest
import xarray as xr
from support import asking, distance, grid, tube

import jmgtlab as jl

MM = 1e-3
STRIP = {"shape": "disc", "aperture": "2 mm", "position": ["4 mm", "0.5 mm"], "direction": [-2, 1]}


def pair(**changes):
    """Two strips in a grid that send."""
    return grid([-1.5, -3], [6, 3], transducer={"shape": "disc", "aperture": "2 mm"}, elements=2).replace(**changes)


def phasors(run):
    return (run.received_harmonics * np.exp(1j * run.received_phases)).values


def on_a_line(at):
    return {"transducer": {"shape": "disc", "aperture": "1 mm", "position": [at]}}


def behind_a_plate(cells):
    """A tone's source listens, and so does a face beyond a thin plate."""
    if cells == "grid":
        case = grid([0], [6], receivers=[{"source": 0}, on_a_line("5 mm")], **on_a_line("0.7 mm"))
    else:
        strip = STRIP | {"aperture": "0.6 mm", "position": ["5 mm", "0.3 mm"]}
        case = tube(geometry={"shape": "box", "lower": [0, 0], "upper": ["6 mm", "0.6 mm"]}, probes=[]).replace(
            boundaries={"rigid": ["ymin", "ymax"], "absorbing": "xmin"},
            source={"elements": 2, "phases": [0, 1]},
            receivers=[{"source": 0}, {"transducer": strip, "elements": 3}],
        )
    return case.replace(
        medium={"tissue": "water"},
        source={"frequency": "500 kHz", "pressure": "2 MPa"},
        regions=[{"x": ["2 mm", "2.15 mm"], "c": 1800, "rho": 1200, "h": "0.15 mm"}],
        numerics={"q": 4, "h": "0.5 mm", "t_end": "18 us"},
        record={"harmonics": 2, "snapshots": 0, "harmonic_periods": 1},
    )


@pytest.mark.parametrize("cells", ["grid", "mesh"])
@pytest.mark.parametrize(
    "numerics",
    [
        {"scheme": "explicit", "local_steps": False},
        {"scheme": "explicit", "local_steps": True},
        {"scheme": "newmark", "steps": 900},
    ],
    ids=["explicit", "local steps", "newmark"],
)
def test_each_stepped_scheme_agrees_with_the_steady_one(numerics, cells):
    case = behind_a_plate(cells)
    steady, stepped = jl.solve(case.replace(scheme="steady")), jl.solve(case.replace(**numerics))
    assert (stepped.attrs.get("local_turns", 1) > 1) == bool(numerics.get("local_steps"))
    assert distance(phasors(stepped)[0], phasors(steady)[0]) < 0.01
    assert distance(stepped.received_harmonics[1, -1], steady.received_harmonics[1, -1]) < 0.05
    last_period = stepped.received.interp(step_time=16e-6 + steady.step_time.values[:-1], method="cubic")
    assert distance(last_period, steady.received[:-1]) < 0.01


def test_a_pulses_harmonics_are_those_of_the_field_there():
    run = jl.solve(tube(B_over_A=5, pressure="3 MPa", cycles=6, harmonics=2, receivers=on_a_line("6 mm")))
    assert distance(run.received, run.probe_u) < 1e-6
    assert "received_phases" not in run
    in_the_field = run.jmgt.sample([[6 * MM]], "harmonics").values
    assert run.received_harmonics.values == pytest.approx(in_the_field, rel=0.01)


def test_an_accuracy_waits_for_a_weak_echo_and_resolves_it():
    """The echo has 4 % of the pulse, and comes back long after the pulse has left the face."""
    plate = {"x": ["9 mm", "12 mm"], "rho": 1000 * 1.02 / 0.98}
    run = jl.solve(asking("2 %", cycles=4, rho=1000, regions=[plate], probes=[], receivers=[{"source": 0}]))
    periods = np.clip(1e6 * (run.step_time.values[:, None] - [12e-6, 24e-6]), 0, 4)
    echo = np.sin(2 * np.pi * periods) * np.sin(np.pi * periods / 4) ** 2 @ [2e5 * 0.02, 2e5 * 0.02**2]
    late = run.step_time.values > 4e-6
    assert run.step_time[-1] > 15e-6
    assert np.linalg.norm((run.received.values[:, 0] - echo)[late]) < 0.02 * np.linalg.norm(echo)
    assert {"receiver 0", "receiver 0's echo"} <= set(jl.verify(run).quantity.values)


def test_a_steady_accuracy_holds_on_a_receiver_beside_the_beam():
    from scipy.special import hankel1

    source = {"transducer": {"shape": "disc", "aperture": "4 mm", "position": [0, 0]}, "frequency": 1e6, "pressure": 1}
    strip = {"shape": "disc", "aperture": "2 mm", "position": ["8 mm", "14 mm"]}
    case = jl.Case(
        geometry={"shape": "grid"},
        medium={"c": 1500},
        source=source,
        receivers=[{"transducer": strip}],
        numerics={"scheme": "steady", "accuracy": "1 %"},
        record={"harmonics": 1},
    )
    assert case.geometry.upper[1] > 15 * MM
    shares, wavenumber = (np.arange(200) + 0.5) / 100 - 1, 2 * np.pi / 1.5
    gaps = np.hypot(8, 14 + shares - 2 * shares[:, None])
    rayleigh = wavenumber / 2 * 4 * hankel1(0, wavenumber * gaps).mean().conj()
    assert distance(phasors(jl.solve(case)), rayleigh) < 0.01


def test_a_receiver_that_nothing_reaches_is_reported():
    with pytest.warns(jl.JmgtlabWarning, match="Nothing arrives at receiver 1 by"):
        jl.solve(tube(t_end="4 us", probes=[], receivers=[on_a_line("1 mm"), on_a_line("11 mm")]))


def test_a_sweep_moves_a_receiver_and_is_saved(tmp_path):
    case = tube(scheme="steady", harmonics=1, receivers=[on_a_line("3 mm")])
    places = np.array([3.0, 3.25, 3.5]) * MM
    jl.save(jl.sweep(case, workers=1, **{"receivers.0.transducer.position.0": places}), tmp_path / "scan.nc")
    scan = jl.open(tmp_path / "scan.nc")
    assert scan.receiver_x.values.ravel() == pytest.approx(places)
    assert distance(phasors(scan).ravel(), 1e5 * np.exp(-2j * np.pi * places / 1.5e-3)) < 0.01


def test_a_resumed_run_has_received_the_same_and_is_exported(tmp_path):
    case = grid([0], [12], transducer=on_a_line("2.1 mm")["transducer"], harmonics=1, receivers=[{"source": 0}])
    case.save(tmp_path / "case.toml")
    assert jl.load_case(tmp_path / "case.toml") == case

    def press_ctrl_c(step, steps):
        if step == 100:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(jl.Interrupted) as stop:
        jl.solve(case, output=tmp_path / "out.nc", progress=press_ctrl_c)
    assert stop.value.partial.received.shape == (102, 1)
    resumed = jl.solve(case, output=tmp_path / "out.nc")
    assert resumed.attrs["resumed_from_step"] > 0 and resumed.jmgt.case.receivers == case.receivers
    xr.testing.assert_allclose(resumed, jl.solve(case), rtol=1e-12, atol=1e-9)
    resumed.jmgt.to_paraview(tmp_path / "out.pvd")
    assert (tmp_path / "out.pvd").exists()


def test_the_picture_of_a_case_shows_its_receivers():
    hydrophone = {"shape": "disc", "aperture": "0.02 mm", "position": ["5 mm", "-2 mm"]}
    axes = jl.views.picture(pair(receivers=[{"transducer": STRIP}, {"transducer": hydrophone}])).figure.axes[0]
    drawn = {line.get_label(): line.get_xydata() for line in axes.lines}
    strip = drawn["receiver"][np.isfinite(drawn["receiver"][:, 0])]
    assert np.sort(strip[[0, -1]], axis=0) == pytest.approx([4, 0.5] + np.outer([-1, 1], [1, 2]) / 5**0.5, abs=0.01)
    assert drawn["receiver's centre"].tolist() == [[5, -2]]


@pytest.mark.parametrize(
    ("receiver", "message"),
    [
        ({}, "give a transducer, or the number of the source"),
        ({"source": 1}, "receivers.0: there is no source 1"),
        ({"source": 0, "elements": 2}, "source's own elements. Remove elements"),
        ({"source": 0, "transducer": STRIP}, "Keep one of them"),
        ({"transducer": STRIP, "focus": [0, 0]}, "unknown key 'focus'"),
        ({"transducer": STRIP, "pitch": "1 mm"}, "space a count of elements"),
        ({"transducer": STRIP, "elements": 4, "pitch": "1 mm"}, "receivers.0: the elements reach"),
        ({"transducer": STRIP, "elements": 2, "rows": 2}, "rows share the height of a rectangle"),
        ({"transducer": STRIP | {"position": [4, 0]}}, "receivers.0: its face reaches .* outside the domain"),
        ({"transducer": STRIP | {"position": ["4 mm", "2.5 mm"]}}, "outside the domain"),
        ({"transducer": STRIP | {"position": [0, 0, 0]}}, "position has 3 coordinate"),
    ],
)
def test_a_bad_receiver_is_refused(receiver, message):
    with pytest.raises(jl.CaseError, match=message):
        pair(receivers=[receiver])


def test_a_point_source_has_no_face():
    with pytest.raises(jl.CaseError, match="is a point, and has no face"):
        tube(position=["2 mm"], receivers=[{"source": 0}])


def test_a_face_behind_a_bowl_is_outside_its_mesh():
    bowl = {"shape": "bowl", "length": "6 mm", "width": "8 mm", "aperture": "6 mm", "depth": "2 mm"}
    disc = {"shape": "disc", "aperture": "5 mm", "position": ["0.5 mm", 0]}
    with pytest.raises(jl.CaseError, match=r"receivers\.0: its face reaches .* outside the domain"):
        jl.solve(tube(geometry=bowl, probes=[], receivers=[{"transducer": disc}]))
