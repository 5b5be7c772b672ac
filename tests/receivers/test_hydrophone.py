"""Fits to what a hydrophone of finite size has measured. The data are Rayleigh's integral, averaged over its face."""

import numpy as np
import pytest
import xarray as xr
from support import grid, tube

import jmgtlab as jl

MM, WAVENUMBER, RADII = 1e-3, 2 * np.pi / 1.5e-3, np.linspace(0, 2.4e-3, 9)
BOWL = {"shape": "bowl", "aperture": "10 mm", "curvature_radius": "8 mm", "position": [0, 0]}
CASE = grid([-1, 0], [11, 7], True, transducer=BOWL, scheme="steady", q=7, h="1.1 mm", snapshots=0)
QUICK = {"cache": False, "workers": 1}


def on_a_disc(count):
    """Points (point, 2) that each stand for an equal part of the unit disc."""
    shares = (np.arange(count) + 0.5) / count
    radii, turns = (each.ravel() for each in np.meshgrid(np.sqrt(shares), 2 * np.pi * shares))
    return radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])


def across_the_focus(diameter):
    """A exp(iφ) for 80 kPa on the bowl, which is covered evenly, since a cap's area goes as its depth."""
    unit, depth = on_a_disc(32), (8 - 39**0.5) * MM
    x = depth * (unit**2).sum(axis=1, keepdims=True)
    bowl = np.hstack([x, np.sqrt(16 * MM * x - x**2) * unit / np.linalg.norm(unit, axis=1, keepdims=True)])
    face = np.pad(diameter / 2 * on_a_disc(12), [(0, 0), (1, 0)])
    points = np.array([face + np.array([8 * MM, radius, 0]) for radius in RADII])
    gaps = np.linalg.norm(points[:, :, None] - bowl, axis=3)
    return 8e4j * WAVENUMBER * 8 * MM * depth * (np.exp(-1j * WAVENUMBER * gaps) / gaps).mean(axis=(1, 2))


def scan(values, name):
    return xr.DataArray(values, {"x": ("point", 0 * RADII + 8 * MM), "y": ("point", RADII)}, "point", name)


def test_ignoring_the_hydrophones_size_biases_the_fit():
    measured, vary = scan(np.abs(across_the_focus(1.5 * MM)), "harmonics"), {"pressure": ("40 kPa", "120 kPa")}
    assert jl.fit(CASE, measured, vary, hydrophone="1.5 mm", **QUICK).value.item() == pytest.approx(8e4, rel=0.005)
    assert jl.fit(CASE, measured, vary, **QUICK).value.item() < 0.9 * 8e4


@pytest.mark.parametrize(("name", "factor"), [("steady_min", -1), ("peak_to_peak", 2), ("steady_rms", 0.5**0.5)])
def test_each_kind_of_scan_is_read_from_the_mean_signal(name, factor):
    measured = scan(factor * np.abs(across_the_focus(1.5 * MM)), name)
    fit = jl.fit(CASE, measured, {"scale": (0.5, 2)}, hydrophone={"aperture": "1.5 mm"}, **QUICK)
    assert fit.value.item() == pytest.approx(0.8, rel=0.005) and fit.misfit < 0.01


def test_traces_at_the_cases_probes_and_phases():
    times, phasors = np.linspace(0, 2e-6, 40), across_the_focus(1.5 * MM)
    signals = (phasors[[0, 3]] * np.exp(2e6j * np.pi * times[:, None])).imag
    measured = [
        xr.DataArray(signals, {"step_time": times}, ("step_time", "probe")),
        scan(np.angle(phasors), "harmonic_phases").isel(point=slice(4)),
    ]
    case = CASE.replace(probes=[[8 * MM, RADII[0]], [8 * MM, RADII[3]]])
    fit = jl.fit(case, measured, {"scale": (0.5, 2)}, hydrophone=1.5 * MM, **QUICK)
    assert fit.value.item() == pytest.approx(0.8, rel=0.005) and fit.misfit < 0.01


def test_an_echo_on_the_cases_own_receiver_gives_a_density():
    times = np.linspace(7e-6, 12e-6, 100)
    periods = np.clip(1e6 * (times - 8e-6), 0, 4)
    echo = 2e5 * (1500 - 1000) / (1500 + 1000) * np.sin(2 * np.pi * periods) * np.sin(np.pi * periods / 4) ** 2
    measured = xr.DataArray(echo, {"step_time": times, "receiver": 0}, "step_time")
    case = tube(cycles=4, rho=1000, regions=[{"x": ["6 mm", "12 mm"], "rho": 1200}], receivers=[{"source": 0}])
    assert jl.fit(case, measured, {"regions.0.rho": (1000, 2000)}, **QUICK).value.item() == pytest.approx(
        1500, rel=0.005
    )
    with pytest.raises(jl.CaseError, match="must count the case's 0 receiving element"):
        jl.fit(case.replace(receivers=[]), measured, {"scale": (0.5, 2)}, **QUICK)


@pytest.mark.parametrize(
    ("hydrophone", "name", "message"),
    [
        ("-1 mm", "harmonics", "hydrophone.aperture: must be greater than 0"),
        (0.5, "harmonics", "hydrophone: its face reaches .* A bare number is in metres"),
        ({"aperture": "1 mm", "position": [0, 0]}, "harmonics", "lies at each measured point"),
        ("1 mm", "intensity", "a face reads a pressure, and no intensity"),
    ],
)
def test_a_bad_hydrophone_is_refused(hydrophone, name, message):
    with pytest.raises(jl.CaseError, match=message):
        jl.fit(CASE, scan(np.ones(9), name), {"scale": (0.5, 2)}, hydrophone=hydrophone, **QUICK)
