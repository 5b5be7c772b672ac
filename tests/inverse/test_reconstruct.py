"""Images from data that the stepped solver made on other cells. Notebook 15 holds the inclusion in the plane."""

import os
import signal
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline
from support import fitted_order

import jmgtlab as jl
from jmgtlab.inverse.imaging.measured import Measured
from jmgtlab.inverse.imaging.model import Model, first_balances
from jmgtlab.inverse.imaging.pixels import Pixels

pytestmark = [pytest.mark.xdist_group("imaging"), pytest.mark.filterwarnings("error::jmgtlab.JmgtlabWarning")]
TRUE_K = "-3e-9*(1 + 0.8*exp(-((x - 0.006)/0.0015)**2) + 0.3*sin(300*x))"
TRUE_C = "1500 + 45*exp(-((x - 0.008)/0.002)**2)"
PROBES = [[x * 1e-3] for x in np.arange(0.5, 15.1, 0.5)]


def tube(frequency, probes=((0,), (15e-3,)), **changes):
    """A tube with a wall at its far end, whose source lets the echo out."""
    return jl.Case(
        geometry={"shape": "interval", "length": "15 mm"},
        boundaries={"absorbing": ["xmin"], "rigid": ["xmax"]},
        medium={"c": 1500, "k": -3e-9, "b": 1e-3, "tau": 1e-8},
        source={"frequency": frequency, "pressure": "1 MPa", "ramp_cycles": 2},
        numerics={"q": 6, "h": "0.5 mm", "scheme": "steady"},
        record={"probes": probes, "harmonics": 2},
    ).replace(**changes)


def stepped(case, **truth):
    end = 45e-6 + 6 / case.sources[0].frequency
    return jl.solve(case.replace(scheme="auto", q=5, h="0.35 mm", t_end=end, snapshots=0, **truth))


def phasors(run):
    """A e^(iφ) of two harmonics at the probes, or of the one that is recorded."""
    case, turns = run.jmgt.case, np.arange(64) / 64
    times = float(run.step_time[-1]) - turns / case.sources[0].frequency
    waves = np.exp(-2j * np.pi * case.sources[0].frequency * np.outer(1 + np.arange(case.record.harmonics), times))
    return 2j * waves @ CubicSpline(run.step_time, run.probe_u)(times) / len(times)


def harmonics_of(run, seed=0):
    """The same with 1 % of noise."""
    values = phasors(run)
    random = np.random.default_rng(seed)
    noise = random.normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return values + 0.01 * np.sqrt(np.mean(abs(values) ** 2, axis=1, keepdims=True)) * noise


def on_cells(formula, image):
    return eval(formula, {"exp": np.exp, "sin": np.sin, "x": image.x})


def relative_error(image, found, true):
    return float(np.sqrt(image.jmgt.integrate((found - true) ** 2) / image.jmgt.integrate(true**2)))


@cache
def from_the_ends():
    cases = [tube(frequency) for frequency in np.linspace(20e3, 240e3, 12)]
    return cases, [harmonics_of(stepped(case, k=TRUE_K), seed) for seed, case in enumerate(cases)]


@cache
def along_the_tube():
    case = tube(8e5, PROBES)
    return case, stepped(case, k=TRUE_K)


def image_along_the_tube(measured=None, **options):
    case, run = along_the_tube()
    return jl.reconstruct(case, run if measured is None else measured, "k", **{"noise": "0.1 %"} | options)


@pytest.mark.slow
def test_a_smooth_k_comes_back_from_the_ends_of_a_line():
    image = jl.reconstruct(*from_the_ends(), vary="k")
    true = on_cells(TRUE_K, image)
    assert relative_error(image, image.k, true) < 0.05 < 0.3 < relative_error(image, image.k - image.change, true)
    assert 0.8 < image.misfit[-1] <= 1.1 and image.misfit[0] > 10
    assert image.is_seen.all() and "Image of k" in str(image.jmgt)


@pytest.mark.slow
def test_a_wrong_c_is_told():
    cases, data = from_the_ends()
    with pytest.warns(jl.JmgtlabWarning, match="No smooth map of k explains the data"):
        jl.reconstruct([case.replace(c=1530) for case in cases[::3]], data[::3], vary="k")


def test_one_tone_at_the_ends_cannot_fix_a_shape():
    cases, data = from_the_ends()
    with pytest.warns(jl.JmgtlabWarning, match="do not fix this image's shape"):
        image = jl.reconstruct(cases[-1:], data[-1:], vary="k")
    assert relative_error(image, image.k, on_cells(TRUE_K, image)) > 0.1


def test_c_comes_back_from_the_fundamental():
    cases = [tube(frequency, PROBES, k=0, harmonics=1) for frequency in (4e5, 6e5, 8e5)]
    image = jl.reconstruct(cases, [stepped(case, c=TRUE_C) for case in cases], vary="c", noise="0.1 %")
    assert relative_error(image, image.change, on_cells(TRUE_C, image) - 1500) < 0.05


def test_nothing_is_seen_beyond_the_last_probe_of_an_open_line():
    case = jl.Case(**tube(1e6, PROBES[:14]).to_dict() | {"boundaries": {"absorbing": ["xmin", "xmax"]}})
    image = jl.reconstruct(case, jl.solve(case), vary="k", smoothness="0.5 mm")
    assert image.is_seen.where(image.x < 6e-3, 1).all() and not image.is_seen.where(image.x > 11e-3, 0).any()
    assert not image.change.any() and "already explains" in str(image.jmgt)
    # A spot of k before the probes raises |u_2| by ωP²/(4c) times its integral, which each probe beyond it sees.
    second = np.array(PROBES[:14])[:, 0] * 3e-9
    shares = np.clip((np.array(PROBES[:14])[:, 0] - 1.5e-3) / 3e-3, 0, 1)
    moved = np.sqrt(2 * np.pi) * 1e-3 * np.linalg.norm(shares) * np.sqrt(2) / (0.01 * np.sqrt(np.mean(second**2)))
    assert image.jmgt.sample([[3e-3]], "detectable").item() == pytest.approx(1 / moved, rel=0.35)


@pytest.mark.slow
def test_every_form_of_the_data_gives_the_same_image(tmp_path):
    case, run = along_the_tube()
    expected = image_along_the_tube()
    assert relative_error(expected, expected.k, on_cells(TRUE_K, expected)) < 0.05
    jl.save(run, tmp_path / "run.nc")
    in_kpa = (run.probe_u / 1e3).assign_attrs(units="kPa").transpose()
    backwards = run.probe_u.isel(probe=slice(None, None, -1))
    for measured in (tmp_path / "run.nc", in_kpa, backwards, [run.probe_u.rename(step_time="time")]):
        found = image_along_the_tube(measured)
        assert relative_error(expected, found.k, expected.k) < 0.01
    amplitudes = xr.DataArray(abs(phasors(run)[1]), {"harmonic": 2, "x": ("point", np.ravel(PROBES))}, "point")
    with_gaps = abs(phasors(run)) * [[np.nan], [1]] * np.where(np.arange(len(PROBES)) == 7, np.nan, 1)
    selected = image_along_the_tube(amplitudes.where(np.arange(len(PROBES)) != 7))
    assert relative_error(expected, selected.k, image_along_the_tube(with_gaps).k) < 0.01
    as_b_over_a = jl.reconstruct(case, run, noise="0.1 %")
    assert relative_error(expected, -(2 + as_b_over_a.B_over_A) / (1000 * 1500**2), expected.k) < 0.01


def test_the_error_of_coarse_cells_is_not_taken_for_tissue():
    """The data are those of the stated medium, which the closed form gives."""
    case = tube(1e6, PROBES, k=0, b=0, tau=0, q=4, h="0.6 mm", harmonics=1)
    x, k = np.ravel(PROBES), 2 * np.pi / 1.5e-3
    exact = 1e6 * (np.exp(-1j * k * x) + np.exp(-1j * k * (30e-3 - x)))
    with pytest.warns(jl.JmgtlabWarning, match="The cells' own error"):
        image = jl.reconstruct(case, exact[None], vary="c", noise="0.1 %")
    assert not image.change.any()


def test_the_map_changes_only_within_its_ranges():
    with pytest.warns(jl.JmgtlabWarning, match="more `iterations`"):
        image = image_along_the_tube(within={"x": ["3 mm", "9 mm"]}, iterations=2)
    assert image.change.any() and not image.change.where(abs(image.x - 6e-3) > 3.001e-3, 0).any()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_search_goes_on_from_its_file(number, tmp_path):
    def stop_at_the_fifth(done, _):
        if done == 5:
            os.kill(os.getpid(), number)

    with pytest.raises(jl.Interrupted, match="Run it again") as stopped:
        image_along_the_tube(output=tmp_path / "image.nc", progress=stop_at_the_fifth)
    partial, seen = stopped.value.partial, []
    assert not partial.attrs["complete"] and partial.sizes["iteration"] == 6
    image = image_along_the_tube(output=tmp_path / "image.nc", progress=lambda done, _: seen.append(done))
    assert seen[0] == 6 and np.allclose(image.misfit[:6], partial.misfit, rtol=0.01)
    assert relative_error(image, image.k, on_cells(TRUE_K, image)) < 0.05
    assert [path.name for path in tmp_path.iterdir()] == ["image.nc"]
    if number == signal.SIGINT:
        assert image_along_the_tube(start=partial).misfit[6] == pytest.approx(float(image.misfit[6]), rel=0.01)
        with pytest.raises(jl.CaseError, match="same smoothness"):
            image_along_the_tube(start=partial, smoothness="2 mm")


PLANE = {"shape": "grid", "lower": ["-1 mm", "-2 mm"], "upper": ["4 mm", "2 mm"]}
PISTON = {"shape": "piston", "length": "4 mm", "width": "4 mm", "aperture": "3 mm"}


@pytest.mark.parametrize("vary", ["B_over_A", "c"])
@pytest.mark.parametrize("geometry", [PLANE, PISTON], ids=["grid", "mesh"])
def test_the_objectives_gradient_passes_a_taylor_test(geometry, vary):
    source = {"frequency": "0.5 MHz", "pressure": "2 MPa"}
    source |= {"transducer": {"shape": "disc", "aperture": "3 mm"}} if geometry is PLANE else {}
    numerics = {"q": 5, "h": "0.8 mm", "scheme": "steady", "steady_tolerance": 1e-4}
    record = {"probes": [["3.4 mm", "0.3 mm"], ["3 mm", "1 mm"]], "harmonics": 2}
    case = jl.Case(geometry=geometry, medium={"tissue": "liver"}, source=source, numerics=numerics, record=record)
    pixels, random = Pixels(np.array([[0.0, 0.0], [4e-3, 2e-3]]), 1e-3), np.random.default_rng(0)
    data = Measured("probe", np.arange(2), np.array([1, 2]), np.full((2, 2), 1e4 + 0j), np.array([[1e6], [1e4]]))
    model = Model(first_balances([case], lambda: None), [[data]], pixels, vary)
    start, way = ((0.01 if vary == "c" else 1) * pixels.map_of(random.normal(size=pixels.size)) for _ in range(2))

    def objective(image):
        model.solve(image)
        return model.residual() @ model.residual() / 2

    steps, value, slope = np.array([1, 0.5, 0.25]), objective(start), np.sum(model.gradient() * way)
    remainders = [abs(objective(start + step * way) - value - step * slope) for step in steps]
    assert fitted_order(steps, remainders) == pytest.approx(2, abs=0.2)


def test_the_total_variations_gradient_is_its_derivative():
    pixels, random = Pixels(np.array([[0.0, 0.0], [3.0, 2.0]]), 1.0), np.random.default_rng(0)
    image, way = random.normal(size=(2, *pixels.shape))
    above, below = (pixels.total_variation(image + step * way)[0] for step in (1e-6, -1e-6))
    assert np.sum(pixels.total_variation(image)[1] * way) == pytest.approx((above - below) / 2e-6, rel=1e-6)


GOOD = np.full((2, 2), 1e4)
BURST = {"scheme": "auto", "t_end": 1e-4, "harmonics": 0, "cycles": 5}


@pytest.mark.parametrize(
    ("cases", "measured", "options", "message"),
    [
        ([tube(1e5), tube(2e5)], [GOOD], {}, "1 entries for 2 case"),
        ([tube(1e5)], [np.ones((2, 3))], {}, "has 3 probe.s., and its case has 2"),
        ([tube(1e5)], [np.ones(2)], {}, "shape .harmonic, sensor"),
        ([tube(1e5)], [GOOD[:1]], {}, "only the fundamental"),
        ([tube(1e5)], [0 * GOOD], {}, "only zeros"),
        ([tube(1e5)], [GOOD * [1, 0]], {}, "probe 1 reads exactly 0"),
        ([tube(1e5)], [-GOOD], {}, "negative"),
        ([tube(1e5)], [xr.DataArray(GOOD, dims=("harmonic", "probe"), attrs={"units": "V"})], {}, "unit like Pa"),
        ([tube(1e5)], [xr.DataArray(GOOD, {"x": ("probe", [0, 9e-3])}, ("harmonic", "probe"))], {}, "lies 6 mm"),
        ([tube(1e5, **BURST)], [GOOD], {}, "needs a steady tone"),
        ([tube(1e5), tube(2e5, c=1510)], [GOOD, GOOD], {}, "its medium differs"),
        ([tube(1e5, [])], [GOOD], {}, "no probes and no receivers"),
        ([tube(1e5, k=0)], [GOOD], {}, "first guess of B_over_A"),
        ([tube(1e5)], [GOOD], {"vary": "tau"}, "use jl.fit"),
        ([tube(1e5)], [GOOD], {"noise": 50}, "pressure with its unit"),
        ([tube(1e5)], [GOOD], {"noise": ["1 %"] * 3}, "3 entries"),
        ([tube(1e5)], [GOOD], {"smoothness": 2}, "bare number is in metres"),
        ([tube(1e5)], [GOOD], {"within": {"y": [0, 1]}}, "for any of x"),
    ],
)
def test_data_that_do_not_match_their_cases_are_refused(cases, measured, options, message):
    with pytest.raises(jl.CaseError, match=message):
        jl.reconstruct(cases, measured, **options)


def test_traces_of_another_tone_are_refused():
    case, run = along_the_tube()
    with pytest.raises(jl.CaseError, match="was made at 800 kHz"):
        jl.reconstruct(case.replace(frequency="0.7 MHz"), run)
    with pytest.raises(jl.CaseError, match="do not repeat at 700 kHz"):
        jl.reconstruct(case.replace(frequency="0.7 MHz"), run.probe_u)
