"""`accuracy` and `verify`. Many more cases, with their true errors, are in notebooks/8_ask_for_an_accuracy.ipynb."""

import os
import signal

import numpy as np
import pytest
import xarray as xr
from support import EXAMPLES, JMGTLAB, distance, run, small_arc, tube

import jmgtlab as jl

pytestmark = pytest.mark.filterwarnings("error::jmgtlab.errors.JmgtlabWarning")


def asking(accuracy="2 %", **changes):
    return tube(q=None, h=None, t_end=None, accuracy=accuracy).replace(**changes)


@pytest.mark.xdist_group("accuracy")
def test_the_quick_rows_of_the_validation(tmp_path):
    done = run(*JMGTLAB, "reproduce", "--quick", "--only", "8", "-o", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.xdist_group("accuracy")
def test_the_therapy_bowl_as_it_stands_meets_its_reference():
    result = jl.solve(jl.load_case(EXAMPLES / "hifu_water.toml"))
    axis = np.column_stack([np.linspace(0.03, 0.06, 1201), np.zeros(1201)])
    ours = [abs(result.jmgt.sample(axis, name)).max("point") for name in ("steady_max", "steady_min", "harmonics")]
    # p+, p− and five harmonics, from an independent one-way solution of Westervelt's equation.
    errors = abs(np.hstack(ours) / 1e6 / [15.45, 6.91, 8.608, 3.255, 1.680, 0.996, 0.641] - 1)
    assert errors[:5].max() < 0.03 and errors[5:].max() < 0.07
    assert result.attrs["estimated_error"] <= 0.03 and "shocks" not in result.attrs
    assert "finer run" not in result.attrs["stages"]


def test_the_result_holds_its_settings_and_is_repeated_from_them(tmp_path):
    result = jl.solve(asking(tissue="liver", c=None, pressure="2 MPa", harmonics=2), output=tmp_path / "run.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]
    settled = jl.open(tmp_path / "run.nc").jmgt.case
    assert settled.numerics.accuracy is None and settled.numerics.t_end > 0.012 / 1585.7 + 2e-6
    xr.testing.assert_equal(jl.solve(settled), result)
    assert float(jl.verify(result).estimated_error) == pytest.approx(result.attrs["estimated_error"])


def test_stated_settings_are_kept_and_a_coarse_mesh_is_refined():
    result = jl.solve(asking("1 %", q=2, h="0.4 mm", t_end="9 us", cycles=4))
    numerics, t = result.jmgt.case.numerics, result.step_time.values - 4e-6
    assert (numerics.q, numerics.t_end) == (2, 9e-6) and numerics.h <= 2e-4
    assert (
        distance(result.probe_u[:, 0], 1e5 * np.sin(2e6 * np.pi * t) * np.sin(np.pi * np.clip(t / 4e-6, 0, 1)) ** 2)
        < 0.01
    )


def test_each_region_gets_cells_for_its_own_wavelength():
    result = jl.solve(asking(length="40 mm", cycles=4, regions=[{"x": [0.02, 0.04], "c": 3000, "rho": 500}]))
    sizes = result.x.max("node") - result.x.min("node")
    assert float(sizes[result.region == 1].median() / sizes[result.region == 0].median()) == pytest.approx(2, rel=0.25)


def test_a_target_out_of_reach_is_said_once():
    with pytest.warns(jl.ResolutionWarning, match="0.01 % is out of reach") as said:
        result = jl.solve(
            asking(1e-4, length="3 mm", probes=[[0.002]], t_end="3 us", pressure="1e5 * (t > 0)", ramp_cycles=0)
        )
    assert len(said) == 1 and result.attrs["estimated_error"] > 1e-4


def test_a_wave_that_never_leaves_needs_an_end():
    with pytest.raises(jl.CaseError, match=r"has not gone.*Give t_end"):
        jl.solve(asking(cycles=4, boundaries={"default": "rigid"}))


def test_an_interrupted_search_goes_on_from_its_finished_stages(tmp_path):
    starts = []

    def stop_in_the_third_stage(step, _):
        starts.extend([step] * (step == 0))
        if len(starts) == 3 and step == 50:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(jl.Interrupted):
        jl.solve(asking(), output=tmp_path / "run.nc", progress=stop_in_the_third_stage)
    steps = []
    resumed = jl.solve(asking(), output=tmp_path / "run.nc", progress=lambda step, _: steps.append(step))
    assert steps[0] > 50 and resumed.equals(jl.solve(asking()))


def test_a_sweep_keeps_each_runs_estimate_and_settings():
    runs = jl.sweep(asking(), frequency=[5e5, 1e6], workers=1)
    assert (runs.estimated_error <= 0.02).all()
    assert runs.sel(frequency=5e5).jmgt.case.numerics.h > runs.sel(frequency=1e6).jmgt.case.numerics.h
    assert jl.verify(runs.sel(frequency=5e5)).estimated_error == pytest.approx(float(runs.estimated_error[0]))
    assert runs.jmgt.summary().peak_positive.values == pytest.approx(1e5, rel=0.02)
    with pytest.raises(jl.CaseError, match="its own resolution"):
        jl.tau_limit(asking(), tau=[1e-9])


@pytest.mark.filterwarnings("ignore::jmgtlab.errors.ResolutionWarning")
@pytest.mark.parametrize(
    "numerics",
    [{"q": 2, "h": "0.15 mm"}, {"scheme": "newmark", "steps": 900}, {"q": 3, "n": 30, "steps": 700}],
    ids=str,
)
def test_verify_is_near_the_true_error(numerics):
    result = jl.solve(tube(cycles=4, t_end="9 us", **numerics))
    t = result.step_time.values - 4e-6
    exact = 1e5 * np.sin(2e6 * np.pi * t) * np.sin(np.pi * np.clip(t / 4e-6, 0, 1)) ** 2
    true = np.linalg.norm(result.probe_u.values[:, 0] - exact) / np.linalg.norm(exact)
    assert 0.5 < float(jl.verify(result).sel(quantity="probe 0")) / true < 2


@pytest.mark.xdist_group("accuracy")
def test_the_papers_ultrasound_settings_are_far_from_converged(tmp_path):
    run(
        *JMGTLAB,
        "run",
        EXAMPLES / "focused_ultrasound.toml",
        "--set",
        "h=0.85mm",
        "--set",
        "cfl=0.8",
        "-o",
        tmp_path / "o.nc",
    )
    printed = run(*JMGTLAB, "verify", tmp_path / "o.nc").stdout
    assert "Far from converged" in printed and "p+ at the focus" in printed


def test_verify_refuses_what_is_no_whole_run():
    result = jl.solve(tube())
    for dataset, message in ((result.assign_attrs(complete=0), "stopped early"), (result[["u"]], "whole result")):
        with pytest.raises(jl.ResultError, match=message):
            jl.verify(dataset)


@pytest.mark.parametrize(("changes", "message"), [({"accuracy": 3}, '"3 %"'), ({"t_end": None}, "give accuracy")])
def test_bad_settings(changes, message):
    with pytest.raises(jl.CaseError, match=message):
        small_arc(**changes)


def test_the_command_shows_its_stages_the_summary_and_the_error(tmp_path):
    asking().save(tmp_path / "case.toml")
    done = run(*JMGTLAB, "run", "case.toml", cwd=tmp_path)
    assert done.stderr == ""
    assert all(text in done.stdout for text in ("Stage 1, pilot", "then a check", "I_SPPA", "Estimated error"))
