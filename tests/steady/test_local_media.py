"""Sources, forcings and nonlinear terms take the medium in which they lie, and each loss as it is stated."""

import numpy as np
import pytest
from fem.test_mesh_file import duct, write_mesh
from scipy.integrate import solve_ivp
from support import tube

import jmgtlab as jl

pytestmark = pytest.mark.filterwarnings("error::jmgtlab.errors.ResolutionWarning")
OMEGA, K = 2e6 * np.pi, 2e6 * np.pi / 1500
SHAPES = {"mesh": "box", "grid": "grid"}
STEADY, STEPPED = {"scheme": "steady"}, {"t_end": "14 us"}
SCHEMES = [pytest.param(STEADY, id="steady"), pytest.param(STEPPED, id="stepped", marks=pytest.mark.slow)]
# A forcing about x = 2 mm, between two open ends.
FORCED = {
    "pressure": 0,
    "forcing": {"f": f"1e16*exp(-((x-0.002)/1e-4)**2)*sin({OMEGA}*t)*min(t/2e-6, 1)"},
    "boundaries": {"absorbing": ["xmin", "xmax"]},
}
BUMP = {"attenuation": "30 + 300*exp(-((x-0.002)/5e-4)**2)", "attenuation_exponent": 1}


@pytest.fixture(params=SHAPES)
def line(request):
    def case(length=0.004, layer=None, **changes):
        shape = {"shape": SHAPES[request.param], "lower": [0], "upper": [length], "absorbing_layer": layer}
        return tube(geometry=shape, q=7, h="0.25 mm", probes=[[0.003]], snapshots=0, harmonics=2).replace(**changes)

    return case


def phasor(case):
    """The first probe's P in u = Im P exp(iωt)."""
    signal = jl.solve(case.replace(**STEADY)).probe_u.values[:-1, 0]
    return 2j * np.fft.rfft(signal)[1] / len(signal)


def amplitude(case, harmonic=1):
    return float(jl.solve(case).jmgt.sample([[0.003]], "harmonics")[harmonic - 1, 0])


def test_a_formula_beside_a_group_leaves_the_source_its_own_medium(tmp_path):
    case = duct(write_mesh(tmp_path / "duct.msh"), cycles=None, scheme="steady", **{"medium.rho": "1000 + 0*x"})
    # The inlet sets the velocity, and four whole wavelengths of water pass it on to the bone.
    assert abs(phasor(case)) == pytest.approx(1e5 * (1850 * 2800) / (1000 * 1500), 1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_forcing_beside_a_fractional_loss_and_a_formula(line, scheme):
    medium = {"c": 1367, "rho": "1000 + 0*x", "k": -2e-9, "tau": 6e-8, "fractional": {"b": 0.112, "order": 0.806}}
    modulus = 1367**2 + 0.112 * (-1j * OMEGA) ** 0.806
    wavenumber = OMEGA / np.sqrt(modulus)
    strength = 1e12 * np.sqrt(np.pi) * np.exp(-((wavenumber * 1e-4) ** 2) / 4)
    exact = strength * np.exp(1e-3j * wavenumber) / (2 * wavenumber * modulus * (1 - 6e-8j * OMEGA))
    assert amplitude(line(medium=medium, **FORCED).replace(**scheme)) == pytest.approx(abs(exact), 1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_forcing_within_a_map_of_the_attenuation(line, scheme):
    def slopes(x, state):
        wavenumber = K + 1j * (30 + 300 * np.exp(-(((x - 0.002) / 5e-4) ** 2)))
        return [state[1], -(wavenumber**2) * state[0]]

    # Green's function is made of the wave that leaves on the left, and its mirror image.
    start = [1, -1j * (K + 30j)]
    left = solve_ivp(slopes, (0, 0.004), np.array(start), dense_output=True, rtol=1e-9).sol
    x = np.linspace(0.0015, 0.0025, 401)
    sent = np.trapezoid(left(x)[0] * 1e16 * np.exp(-(((x - 0.002) / 1e-4) ** 2)), x) / 1500**2
    exact = sent * left(0.001)[0] / (2 * left(0.002).prod())
    assert amplitude(line(**BUMP, **FORCED).replace(**scheme)) == pytest.approx(abs(exact), 0.01)


@pytest.mark.slow
def test_the_schemes_agree_on_a_harmonic_that_is_made_within_a_map_of_the_attenuation(line):
    case = line(**BUMP, k="-2e-9*exp(-((x-0.002)/3e-4)**2)", pressure=1e6)
    assert amplitude(case.replace(**STEPPED), 2) == pytest.approx(amplitude(case.replace(**STEADY), 2), 0.02)


def test_a_source_takes_the_loss_under_it(line):
    far = {"attenuation": "30 + 300*exp(-((x-0.009)/0.0015)**2)", "attenuation_exponent": 1}
    assert phasor(line(0.015, **far)) == pytest.approx(1e5 * np.exp(-0.003 * (30 + 1j * K)), 1e-4)


@pytest.mark.parametrize("turn", [0, 0.051])
def test_a_fractional_loss_is_exact_at_any_tau(line, turn):
    b = 0.03 * 1500**2 / OMEGA**0.5
    wavenumber = OMEGA / np.sqrt(1500**2 + b * (1j * OMEGA) ** 0.5)
    case = line(tau=turn / OMEGA, fractional={"b": b, "order": 0.5})
    assert phasor(case) == pytest.approx(1e5 * np.exp(-0.003j * wavenumber) / (1 + 1j * turn), 1e-4)


def test_a_layer_that_no_side_takes_changes_nothing(line):
    case = line(layer=0.0015, boundaries={"absorbing": ["xmin"], "rigid": ["xmax"]})
    assert abs(phasor(case)) == pytest.approx(2e5 * abs(np.cos(K * 0.001)), 1e-4)


def test_a_transducer_in_a_tissue_of_whole_numbers():
    face = {"shape": "disc", "aperture": 0.001, "position": [0.0005]}
    shape = {"shape": "grid", "lower": [0], "upper": [0.004]}
    case = tube(geometry=shape, medium={"tissue": "skin"}, transducer=face, q=7, probes=[[0.003]])
    assert abs(phasor(case)) == pytest.approx(1e5 * np.exp(-21.158 * 0.0025), 1e-3)


def test_a_plain_attenuation_says_that_it_drops_a_tissues_exponent():
    case = tube(medium={"tissue": "liver", "attenuation": 7, "k": 0}, scheme="steady")
    assert jl.closed_forms.dispersion(case, 2e6).attenuation.item() == pytest.approx(28, 1e-3)
    assert "attenuation_exponent = 1." in jl.solve(case).attrs["adjustments"]
    assert not jl.solve(case.replace(attenuation_exponent=1)).attrs["adjustments"]
