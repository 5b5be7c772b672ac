"""Pictures of designs, images and sensitivities, and the curves of receivers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from support import grid

import jmgtlab as jl
from jmgtlab.views.scales import scale_of

STEADY = {"scheme": "steady", "frequency": "500 kHz", "pressure": "1 kPa", "q": 7, "h": "3 mm", "k_scale": 0}


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def colour_bar_label(ax):
    bar = [*ax.child_axes, *ax.figure.axes[1:]][0]
    return bar.get_xlabel() or bar.get_ylabel()


def test_a_design_is_drawn_as_its_case_with_its_foci(ax):
    case = grid([-2, -8], [16, 8], **STEADY, transducer={"shape": "disc", "aperture": "12 mm"}, elements=8)
    jl.views.picture(jl.design(case, [["10 mm", "3 mm"], ["12 mm", "-3 mm"]]), ax=ax)
    (foci,) = (line for line in ax.lines if line.get_label() == "focus")
    np.testing.assert_allclose(foci.get_xydata(), [[10, 3], [12, -3]])


def test_a_sensitivity_draws_c_and_marks_its_probe(ax):
    case = grid([-2, -6], [12, 6], **STEADY, transducer={"shape": "disc", "aperture": "6 mm"})
    jl.views.picture(jl.sensitivity(case, probe=["9 mm", "1 mm"], harmonic=1), ax=ax)
    (probe,) = (line for line in ax.lines if line.get_label() == "probe")
    np.testing.assert_allclose(probe.get_xydata(), [[9, 1]])
    assert colour_bar_label(ax).startswith("change with c (") and colour_bar_label(ax).endswith("/m²)")


def test_an_image_draws_its_own_map(ax):
    case = grid([0], [12], **STEADY, probes=[["12 mm"]])
    measured = jl.solve(case)
    jl.views.picture(jl.reconstruct([case], [measured], vary="c", noise="1 %"), ax=ax)
    assert colour_bar_label(ax) == "c (m/s)"


@pytest.mark.parametrize(
    ("values", "unit", "label", "limits"),
    [
        ([-6.8e-9, -4.1e-9], "1/Pa", "k (10⁻⁹ /Pa)", (-7, -4)),
        ([-1.4e7, 1e7], "Pa/m^2", "k (10⁷ Pa/m²)", (-1.5, 1.5)),
        ([-3e5, 0], "Pa", "k (MPa)", (-0.3, 0)),
    ],
)
def test_a_colour_bar_spans_the_values_in_plain_numbers(values, unit, label, limits):
    scale = scale_of(xr.DataArray(values, name="k", attrs={"units": unit}))
    assert (scale.label, scale.limits) == (label, pytest.approx(limits))


def test_a_receiver_has_the_waveform_and_the_spectrum_of_a_plane_wave():
    faces = [{"transducer": {"shape": "disc", "aperture": "1 mm", "position": [x]}} for x in ("3 mm", "3.75 mm")]
    run = jl.solve(grid([0], [12], **STEADY, receivers=faces))
    # The second lies a wavelength and a quarter from the source.
    for curve, lag in ((jl.views.waveform(run), 0), (jl.views.waveform(run, receiver=1), np.pi / 2)):
        np.testing.assert_allclose(curve["pressure"], np.sin(np.pi * curve["time"] - lag), atol=0.02)
    lines = jl.views.spectrum(run, receiver=1)
    assert lines["frequency"][lines["level"].argmax()] == pytest.approx(0.5)
    with pytest.raises(jl.ResultError, match="no receiver 2"):
        jl.views.waveform(run, receiver=2)
