"""Steady states on the page, without a browser: the test plays the solver's part, one task at a time."""

import numpy as np
import pytest
from lab_bench import Bench

import jmgtlab as jl
from jmgtlab.app.state import presets, pursuit, tones
from jmgtlab.app.state.figures import figures
from jmgtlab.app.state.notices import notices
from jmgtlab.app.state.signals import waveforms
from jmgtlab.app.state.summary import VIEWS


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(pursuit, "_QUICK_SECONDS", np.inf)
    monkeypatch.setattr(pursuit, "_RESTING_SECONDS", -1)
    bench = Bench()
    bench.finish_all()
    bench.tasks = bench.tasks[:1]
    return bench


def test_a_drag_shows_each_quick_solve_and_skips_to_the_latest_value(bench):
    for k in (0.75, 0.5, 0.25):
        bench.turn("k_scale", k)
    assert bench.lab.summary.case.medium.k_scale == 1
    for shown in (0.75, 0.25):
        bench.finish()
        assert bench.lab.animation().case.medium.k_scale == shown
    assert [task.job.case.medium.k_scale for task in bench.tasks[:3]] == [1, 0.75, 0.25]
    assert not bench.lab.pursuit.is_on


@pytest.mark.slow
def test_every_view_of_a_steady_state_has_a_picture_and_readouts(bench):
    lab = bench.lab
    lab.pin(True)
    bench.turn("tissue2", "liver")
    for lab.view in [view for view in VIEWS if view != "sensitivity"]:
        bench.sync()
        bench.finish_all()
        assert np.abs(lab.animation().frame(0)).max() > 0, lab.view
        assert np.isfinite(figures(lab.viewed, lab.view, None)[0].value)
        assert [text for text, tone in notices(lab, []) if tone != "info"] == []


def test_a_slow_solve_gives_way_and_the_run_in_view_is_said_to_be_old(bench, monkeypatch):
    monkeypatch.setattr(pursuit, "_QUICK_SECONDS", -1)
    for k in (0.75, 0.5):
        bench.turn("k_scale", k)
    assert [task.cancelled for task in bench.tasks[1:]] == [True, False]
    assert "This is the last run" in notices(bench.lab, [])[0][0]
    bench.turn("k_scale", 1)
    assert bench.tasks[2].cancelled and "Solved" in notices(bench.lab, [])[-1][0]


@pytest.mark.slow
def test_a_wave_with_no_steady_state_is_stepped_and_said_to_be(bench):
    bench.turn("k_scale", 100)
    bench.finish()
    said = " ".join(text for text, _ in notices(bench.lab, []))
    assert "shown from its start" in said and "shock" in said and "scheme =" not in said
    assert bench.lab.error is None and bench.tasks[-1].job.case.numerics.scheme == "auto"
    bench.turn("k_scale", 0.5)
    assert bench.lab.case.numerics.is_steady and bench.lab.pursuit.why_stepped is None


@pytest.mark.slow
@pytest.mark.parametrize(("pinned", "shown"), [("on", "off"), ("off", "on")])
def test_a_steady_run_and_a_stepped_one_compare(bench, pinned, shown):
    lab = bench.lab
    for name, value in (("k_scale", 0), ("t_end", 5e-5), ("from_start", pinned)):
        bench.turn(name, value)
    bench.finish_all()
    lab.pin(True)
    lab.view = "pinned"
    # A quarter of the power is half the pressure.
    bench.turn("power", 20)
    bench.turn("from_start", shown)
    bench.finish_all()
    lab.animation()
    assert lab.difference.largest == pytest.approx(float(lab.summary.measures["peak_positive"]), rel=0.05)
    lines = waveforms(lab.signals()[0])
    last = np.linspace(4.6e-5, 5e-5, 50)
    ours, theirs = (np.interp(last, *lines[name]) for name in ("run", "pinned"))
    assert np.abs(2 * ours - theirs).max() < 0.05 * theirs.max()


@pytest.mark.slow
def test_the_opening_preset_is_within_one_and_a_half_percent_of_a_fine_run_in_time():
    case = presets.with_recording(presets.preset(presets.DEFAULT))
    finer = {"q": 8, "h": 1e-3, "refine.0.h": 0.5e-3, "t_end": 30e-6, "absorbing_layer": 0.004, "snapshots": 0}
    ours, fine = (jl.solve(each).jmgt.summary() for each in (case, tones.stepped(case).replace(**finer)))
    for name in ("peak_positive", "peak_negative", "x", "length", "width", "power"):
        assert float(ours[name]) == pytest.approx(float(fine[name]), rel=0.015), name
