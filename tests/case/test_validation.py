import numpy as np
import pint
import pytest
from support import EXAMPLES, tube

import jmgtlab as jl
from jmgtlab.case.derived import materials
from jmgtlab.case.editing import value_of

BOX = {"shape": "box", "lower": [0, 0], "upper": [0.01, 0.01]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": -1e-9}, "medium.tau: must be greater than or equal to 0"),
        ({"tau": float("nan")}, "medium.tau: must be a finite number"),
        ({"tau": "3 mm"}, "medium.tau: 'mm' is not the unit of a time"),
        ({"tau": True}, "medium.tau: expected a time"),
        ({"c": "1,500 m/s"}, "decimals or thousands"),
        ({"frequency": "3e6 rad/s"}, "angular"),
        ({"frequency": "3e7 rpm"}, "angular"),
        ({"h": "1 mm/cycle"}, "not the unit of a length"),
        ({"k_scale": "3 dB"}, "not the unit of a plain number"),
        ({"cycles": "2 rad"}, "not the unit of a number of periods"),
        ({"q": "1 byte"}, "not the unit of a plain number"),
        ({"q": 2.5}, "numerics.q: must be a whole number"),
        ({"q": 0}, "numerics.q"),
        ({"taus": 1}, "Did you mean 'tau'"),
        ({"beta": 3.5}, "B_over_A"),
        ({"steps": 10, "dt": 1e-8}, "dt and steps state the same thing"),
        ({"probes": [[0.5]]}, "record.probes.0.*outside the domain"),
        ({"probes": [[0.005, 0]]}, "record.probes.0: has 2 coordinate"),
        ({"regions": [{"x": [5, 20], "c": 1600}]}, "regions.0: matches nothing.*metres"),
        ({"regions": [{"x": [0.002, 0.001]}]}, "regions.0.x.*Swap"),
        ({"regions": [{"x": [0, 0.002], "tau": 1}]}, "one number for the whole domain"),
        ({"regions": [{"y": [0, 0.002]}]}, "regions.0.y: the domain has no y"),
        ({"k": "1e-9 * t"}, "medium.k: 't' is not known"),
        ({"tissue": "livre"}, "Did you mean 'liver'"),
        ({"times": [1.0]}, "record.times.*after t_end"),
        ({"boundaries": {"rigid": ["xmx"]}}, "Did you mean 'xmax'"),
        ({"sources": [], "attenuation": "1 dB/cm"}, "source frequency"),
        ({"attenuation": "0.5 dB/cm/MHz^3"}, "at most 2"),
        ({"attenuation": "0.5 dB/cm/MHz", "attenuation_exponent": 1.1}, "Remove one"),
        ({"attenuation": "0.5 dB/cm/MHz^y"}, "needs its y"),
        ({"attenuation": "5000 dB/cm/MHz"}, "no relaxations follow"),
        ({"attenuation_exponent": 1.1}, "needs an attenuation"),
        ({"attenuation": "1 dB/cm/MHz", "relaxations": [{"tau": 1e-7, "b": 1}]}, "relaxations of its own"),
        ({"relaxations": [{"tau": 0, "b": 1}]}, "medium.relaxations.0.tau"),
        ({"geometry": {"shape": "bowel"}}, "Did you mean 'bowl'"),
        ({"geometry": {**BOX, "upper": [0.01]}}, "same number of coordinates"),
        ({"exact": {"u": "abs(x)"}}, "differentiated"),
        ({"format_version": 2}, "Upgrade"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(jl.CaseError, match=message):
        tube(**changes)


@pytest.mark.parametrize(
    "tau", ["1us", "1 µs", "1 μs", "1,0 us", "1000 ns", "1\u00a0US", "1e-6", np.float32(2**-20) * 1.048576]
)
def test_spellings_of_a_microsecond(tau):
    assert tube(tau=tau).medium.tau == pytest.approx(1e-6, rel=1e-7)


@pytest.mark.parametrize(
    ("key", "text", "meant"),
    [
        ("cycles", "5 cycles", 5),
        ("cycles", pint.Quantity(5, "cycle"), 5),
        ("ramp_cycles", "1.5 Periods", 1.5),
        ("harmonic_periods", "2 cycles", 2),
        ("amplitude", "-6 dB", 0.501187),
        ("amplitude", "0dB", 1),
        ("amplitude", "50 %", 0.5),
        ("k_scale", "50 percent", 0.5),
        ("frequency", "5e5 rps", 5e5),
        ("frequency", "2 cycles/us", 2e6),
        ("rho", "1.05 g/cc", 1050),
        ("c", "1.5 mm/us", 1500),
        ("pressure", "2 bar", 2e5),
    ],
)
def test_units_mean_what_a_person_means(key, text, meant):
    assert value_of(tube(**{key: text}), key) == pytest.approx(meant, rel=1e-6)


def test_numpy_and_pint_values_are_accepted():
    arrays = tube(
        q=np.int64(3),
        probes=np.array([[0.001], [0.002]]),
        times=np.linspace(0, 1e-6, 3),
        tau=np.array(1e-9),
        h=pint.Quantity(1, "mm"),
    )
    assert arrays == tube(q=3, probes=[[0.001], [0.002]], times=[0, 5e-7, 1e-6], tau=1e-9, h=1e-3)


def test_a_case_is_frozen_and_replace_displaces_alternatives():
    case = tube(dt="5 ns", B_over_A=5)
    changed = case.replace(steps=100, k=1e-9)
    assert (changed.numerics.dt, changed.numerics.steps, changed.medium.B_over_A) == (None, 100, None)
    assert case.numerics.dt == 5e-9
    with pytest.raises(ValueError, match="frozen"):
        case.medium.tau = 1


def test_replace_reaches_one_region_by_path():
    case = jl.cases.focused_ultrasound().replace(**{"regions.1.k": 0})
    assert [region.k for region in case.regions] == [6.25 / 2.25e9, 0]


def test_physical_parameters_become_the_equations():
    (water,) = materials(tube(frequency="500 kHz", attenuation="100 dB/m", B_over_A=5))
    assert water.b == pytest.approx(7.874e-3, rel=1e-3)
    assert water.k == pytest.approx(-7 / 2.25e9)


def test_a_region_overrides_its_tissue_and_the_medium():
    _, liver = materials(tube(b=1.0, k=1.0, regions=[{"x": [0, 0.005], "tissue": "Liver", "rho": 1000}]))
    assert (liver.c, liver.rho) == (1585.7, 1000)
    assert liver.k == pytest.approx(-9.28 / (1000 * 1585.7**2))
    assert (liver.b, liver.law) == (0, (6.915, 1, 1e6))


@pytest.mark.parametrize(
    "stated",
    [
        {"attenuation": "0.5 dB/cm/MHz^1.1"},
        {"attenuation": "0,5 dB/(MHz^1.1 cm)"},
        {"attenuation": "50 db / m / mhz**1.1"},
        {"attenuation": "0.5 dB/cm/MHz^y", "attenuation_exponent": 1.1},
        {"attenuation": f"{0.5 * 2**1.1} dB/cm", "attenuation_exponent": 1.1},
    ],
)
def test_spellings_of_a_power_law(stated):
    case = tube(frequency="2 MHz", **stated)
    assert float(jl.closed_forms.dispersion(case, "3 MHz").attenuation) == pytest.approx(50 * 3**1.1 / 8.685890)
    assert jl.Case(**case.to_dict()) == case


def test_a_bare_attenuation_is_b_even_beside_a_tissue():
    (medium,) = materials(tube(tissue="liver", c=None, attenuation="6 Np/m"))
    assert not medium.relaxations.times
    assert medium.b == pytest.approx(2 * 6 * 1585.7**3 / (2e6 * np.pi) ** 2)


def test_the_paper_preset_is_the_example_file():
    from_file = jl.load_case(EXAMPLES / "focused_ultrasound.toml")
    preset = jl.cases.focused_ultrasound("paper", steps=206).replace(**{"regions.0.k": 2.777778e-9})
    assert preset == from_file
