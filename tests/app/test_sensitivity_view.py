"""The sensitivity of the picked point, without a browser."""

from urllib.parse import urlencode

import numpy as np
import pytest
from lab_bench import SMALL_TONE, Bench

import jmgtlab as jl
from jmgtlab.app.state import pursuit
from jmgtlab.app.state.notices import notices
from jmgtlab.app.state.sensitivity import PROPERTIES, sensitivity_figures


@pytest.fixture(autouse=True)
def at_rest(monkeypatch):
    monkeypatch.setattr(pursuit, "_RESTING_SECONDS", -1)


def opened(**query):
    """A bench whose run is solved, and which has gone on to the next job."""
    bench = Bench(f"{SMALL_TONE}&view=sensitivity&point=0.018,0&{urlencode(query)}")
    bench.finish()
    return bench


@pytest.mark.slow
def test_the_readouts_foretell_a_solve_with_the_property_raised_everywhere():
    bench = opened(sensitivity_harmonic=2, sensitivity_to="k", steady_tolerance=0.001)
    assert bench.lab.animation() == "Finding the sensitivity…"
    bench.finish()
    found = bench.lab.sensitivity_map
    amplitude, _, change, _ = (figure.value for figure in sensitivity_figures(found))
    water = -6.96 / (994.04 * 1482.3**2)

    def second_harmonic(rise):
        heard = jl.solve(found.case.replace(k_scale=1 + rise / water))["probe_u"].values[:-1, 0]
        return 2 * abs(np.fft.rfft(heard)[2]) / len(heard)

    assert amplitude == pytest.approx(second_harmonic(0), rel=0.01)
    assert change == pytest.approx((second_harmonic(1e-10) - second_harmonic(-1e-10)) / 0.2, rel=0.03)
    # The picture is for one cubic millimetre.
    drawn = found.mesh.as_field(bench.lab.animation().frame(0))
    assert float(found.maps.jmgt.integrate(drawn)) / 1e-9 == pytest.approx(change, rel=0.01)


@pytest.mark.slow
def test_each_property_is_drawn_from_one_job_in_colours_that_the_point_does_not_wash_out():
    bench = opened()
    bench.finish()
    lab, count = bench.lab, len(bench.tasks)
    assert lab.marked_point == (0.018, 0)
    for name in PROPERTIES:
        lab.sensitivity.turn("to", name)
        bench.sync()
        animation = lab.animation()
        shares = np.abs(animation.frame(0))[animation.mesh.inside] / animation.scale.limit
        assert animation.scale.signed and shares.max() > 2 and np.mean(shares > 0.05) > 0.2 > np.mean(shares > 1), name
        assert PROPERTIES[name].rise_text + " in 1 mm³" in notices(lab, [])[-1][0]
    assert len(bench.tasks) == count and "sensitivity_to=B_over_A" in bench.address.written("field")


@pytest.mark.parametrize("change", ["case", "point", "harmonic", "view"])
def test_a_change_cancels_the_job(change):
    bench = opened()
    lab, task = bench.lab, bench.tasks[-1]
    assert task.job.kind == "sensitivity" and not task.cancelled
    if change == "case":
        bench.turn("power", 40)
    elif change == "point":
        lab.settings.point = (0.015, 0.001)
    elif change == "harmonic":
        lab.sensitivity.turn("harmonic", 2)
    else:
        lab.view = "pressure"
    bench.sync()
    assert task.cancelled


def test_the_solver_hears_a_cancel():
    def cancel(*_):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        opened().tasks[-1].job.run(cancel)


def test_the_page_says_why_there_is_no_map():
    bench = opened(k_scale=0, sensitivity_harmonic=2)
    lab = bench.lab
    assert "medium is linear" in lab.animation() and all(task.job.kind == "solve" for task in bench.tasks)
    assert "sends a burst" in lab.sensitivity.job(lab.settings.stepped_case().replace(cycles=5), (0.018, 0))
    lab.sensitivity.turn("harmonic", 1)
    lab.settings.point = (0.5, 0)
    bench.sync()
    bench.finish_all()
    assert "outside" in lab.animation()
