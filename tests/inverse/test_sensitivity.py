"""Each derivative against solves of changed cases, and against closed forms."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.special import hankel1
from support import distance, fitted_order

import jmgtlab as jl
from jmgtlab.views.scales import scale_of

MEDIUM = {"c": 1500, "rho": 1000, "attenuation": 20, "k": -3e-9, "tau": 3e-8}
# The largest change of each that a Taylor test makes.
STEPS = {"c": 60, "rho": 200, "attenuation": 40, "k": 1e-9, "tau": 1e-8, "weight": 0.1, "phase": 0.05}
WEIGHTS, PHASES = np.array([1, 0.7]), np.array([0, 1.2])


def beam(lower, upper, probe, axisymmetric=False, rigid=(), **changes):
    """Two elements on a small grid, whose corners are in millimetres."""
    lower, upper = np.divide([lower, upper], 1e3)
    return jl.Case(
        geometry={"shape": "grid", "lower": lower, "upper": upper, "axisymmetric": axisymmetric},
        boundaries={"rigid": list(rigid)},
        medium=MEDIUM,
        source={"frequency": "0.5 MHz", "pressure": "3 MPa", "transducer": {"shape": "disc", "aperture": "3 mm"}},
        numerics={"q": 7, "h": "1 mm", "scheme": "steady", "steady_tolerance": 1e-3},
        record={"probes": [np.divide(probe, 1e3)], "harmonics": 5, "snapshots": 0},
    ).replace(elements=2, apodisation=WEIGHTS, phases=PHASES, **changes)


def line(**changes):
    return jl.Case(
        geometry={"shape": "interval", "length": "5 mm"},
        medium=MEDIUM,
        source={"frequency": "1 MHz", "pressure": "5 MPa"},
        numerics={"q": 7, "h": "0.15 mm", "scheme": "steady", "steady_tolerance": 1e-4},
        record={"probes": [["4.03 mm"]], "harmonics": 5},
    ).replace(**changes)


CASES = {
    "1D": line,
    "2D": lambda: beam([-0.5, -2], [4, 2], [3.4, 0.2]),
    "about an axis": lambda: beam([-0.5, 0], [4, 2], [3.4, 0.2], axisymmetric=True, h="0.6 mm"),
    "3D": lambda: beam([-0.3, 0, 0], [2.7, 1.7, 1.7], [2.4, 0.2, 0.1], rigid=["ymin", "zmin"], steady_tolerance=0.01),
}


def reading(case, number, name="probe_u"):
    """A e^(iφ) of one harmonic of the first sensor's own signal."""
    signal = jl.solve(case)[name].values[:-1, 0]
    return 2j * np.fft.rfft(signal)[number] / len(signal)


def bump(case):
    """A formula that is smooth, and has no symmetry along the beam."""
    squares = " + ".join(["(x - 0.0014)**2", "y**2", "z**2"][: case.geometry.dimension])
    return f"exp(-({squares})/0.0006**2)"


def on_cells(formula, dataset):
    return eval(formula, {"exp": np.exp} | {axis: dataset[axis] for axis in "xyz" if axis in dataset.coords})


@cache
def fifth_harmonic(name):
    case = CASES[name]()
    return case, jl.sensitivity(case, harmonic=5), abs(reading(case, 5))


def changed(case, key, step):
    if key == "tau":
        return case.replace(tau=MEDIUM["tau"] + step)
    if case.sources[0].elements is None and key in ("weight", "phase"):
        return case.replace(**({"amplitude": 1 + step} if key == "weight" else {"phase": step}))
    if key in ("weight", "phase"):
        return case.replace(
            **(
                {"apodisation": np.add(WEIGHTS, [0, step])}
                if key == "weight"
                else {"phases": np.add(PHASES, [0, step])}
            )
        )
    return case.replace(**{key: f"{MEDIUM[key]} + {step}*{bump(case)}"})


def taylor_cases():
    for name in CASES:
        marks = [pytest.mark.xdist_group(f"taylor {name}"), *[pytest.mark.slow] * (name == "3D")]
        # On a line there is one element, and its phase changes no amplitude.
        yield from (pytest.param(name, key, marks=marks) for key in STEPS if (name, key) != ("1D", "phase"))


@pytest.mark.parametrize(("name", "key"), list(taylor_cases()))
def test_the_taylor_remainder_of_the_fifth_harmonic_falls_with_order_2(name, key):
    case, slopes, unchanged = fifth_harmonic(name)
    assert slopes.attrs["harmonics_carried"] >= 5 and case.medium.tau > 0
    slope = slopes[key].values.flat[-1]
    if key in ("c", "rho", "attenuation", "k"):
        slope = float(slopes.jmgt.integrate(slopes[key] * on_cells(bump(case), slopes)))
    steps = STEPS[key] / np.array([1, 4] if name == "3D" else [1, 2, 4])
    changes = np.array([abs(reading(changed(case, key, step), 5)) - unchanged for step in steps])
    remainders = abs(changes - steps * slope)
    assert fitted_order(steps, remainders) == pytest.approx(2, abs=0.2)
    assert remainders[-1] < 0.15 * abs(changes[-1])


PISTON = {"shape": "piston", "length": "4 mm", "width": "4 mm", "aperture": "3 mm"}
WITH_B_OVER_A = {"k": None, "attenuation": None, "B_over_A": 6}
FORCED = {"pressure": 0, "forcing": {"f": "1e20*exp(-((x - 0.001)/0.0002)**2)*sin(2e6*pi*t)"}}


def piston(**changes):
    stated = {"geometry": PISTON, "frequency": "0.5 MHz", "q": 4, "h": "0.6 mm", "steady_tolerance": 1e-3}
    return line(**stated, probes=[["3.43 mm", "0.2 mm"]], harmonics=2).replace(**changes)


def ring(**changes):
    return beam([-0.5, 0], [4, 2], [3.4, 0.2], axisymmetric=True).replace(k=0, harmonics=1).replace(**changes)


def point():
    source = {"frequency": 5e5, "pressure": 1e5, "position": [0, 0], "distance": 1e-3}
    return jl.Case(**ring().to_dict() | {"source": source})


KINDS = {
    "a power law": (lambda: line(attenuation_exponent=1.2), 2),
    "b and B/A": (lambda: line(**WITH_B_OVER_A, b=3e-3), 2),
    "relaxations": (lambda: line(**WITH_B_OVER_A, relaxations=[{"tau": 2e-7, "b": 4e-3}]), 2),
    "a fractional loss": (lambda: line(**WITH_B_OVER_A, fractional={"order": 0.5, "b": 10}), 2),
    "a forcing": (lambda: line(**FORCED), 2),
    "a forcing in a fractional loss": (lambda: line(**FORCED, **WITH_B_OVER_A, fractional={"order": 0.5, "b": 10}), 2),
    "a scale on k": (lambda: line(k_scale=0.5), 2),
    "a given pressure": (lambda: line(boundaries={"pressure_release": ["xmin"]}), 2),
    "Robin": (lambda: line(boundaries={"absorbing": ["xmin"], "robin": ["xmax"], "robin_coefficient": 3000}), 2),
    "a mesh": (piston, 2),
    "a layer that cuts cells": (lambda: piston(absorbing_layer="1.5 mm", k=0, harmonics=1), 1),
    "a line's layer": (lambda: line(absorbing_layer="1.55 mm", h="0.4 mm", k=0, harmonics=1), 1),
    "a power and a focus": (lambda: ring(pressure=None, power=1, focus=["3 mm", 0]), 1),
    "a point": (point, 1),
    "a hydrophone": (
        lambda: ring(probes=[], receivers=[{"transducer": {"shape": "disc", "aperture": 2e-3, "position": [3e-3, 0]}}]),
        1,
    ),
    "the face that sends": (lambda: ring(probes=[], receivers=[{"source": 0}]), 1),
}


@pytest.mark.parametrize("of", ["amplitude", "phase"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_map_integrates_to_the_change_of_the_stated_number(kind, of):
    """The sources and the open sides count here, since the medium changes under them too."""
    case, number = KINDS[kind][0](), KINDS[kind][1]
    slopes, signal = jl.sensitivity(case, harmonic=number, of=of), "received" if case.receivers else "probe_u"
    for key in ("c", "rho", "attenuation", "k", "B_over_A", "tau"):
        if not (value := getattr(case.medium, key)):
            continue
        exponent = {"attenuation_exponent": case.medium.attenuation_exponent} if key == "attenuation" else {}
        above, below = (reading(case.replace(**{key: value * r}, **exponent), number, signal) for r in (1.001, 0.999))
        ratio = np.log(above / below) / 0.002
        slope = value * float(slopes.tau if key == "tau" else slopes.jmgt.integrate(key))
        found = (slope / float(slopes.amplitude), ratio.real) if of == "amplitude" else (slope, ratio.imag)
        assert found[0] == pytest.approx(found[1], rel=0.01, abs=2e-3), key


@pytest.mark.parametrize(
    "make",
    [
        lambda: ring(probes=[], receivers=[{"source": 0}]),
        lambda: ring(pressure=None, power=1),
        lambda: CASES["2D"]().replace(k=0, harmonics=1, pressure=None, power=10),
        lambda: CASES["3D"]().replace(k=0, harmonics=1, pressure=None, power=1),
        lambda: piston(k=0, harmonics=1, elements=2, apodisation=WEIGHTS, phases=PHASES, pressure=None, power=1),
    ],
    ids=["the face that sends", "a power", "a power in the plane", "a power in 3D", "a power on a boundary"],
)
def test_each_elements_drive_holds_what_is_stated(make):
    case = make()
    slopes, signal = jl.sensitivity(case), "received" if case.receivers else "probe_u"
    for name, key, values in (("weight", "apodisation", WEIGHTS), ("phase", "phases", PHASES)):
        for element, step in enumerate(1e-3 * np.eye(2)):
            above, below = (abs(reading(case.replace(**{key: values + s}), 1, signal)) for s in (step, -step))
            assert slopes[name].values[element] == pytest.approx((above - below) / 2e-3, rel=1e-3)


def test_a_small_spot_beside_a_narrow_beam_is_felt_as_a_solve_with_it_finds():
    """The beam's harmonics have wide cells, and the solve with the spot must not keep those of the last one."""
    source = {"frequency": 1e6, "pressure": "2e6*exp(-(y/0.004)**2)", "transducer": {"shape": "disc", "aperture": 0.02}}
    case = jl.Case(**beam([-1, -13], [26, 13], [20, 0.2]).to_dict() | {"source": source})
    case = case.replace(harmonics=2, steady_tolerance=0.01)
    slopes, spot = jl.sensitivity(case, harmonic=2), "exp(-((x - 0.0175)**2 + (y - 0.0017)**2)/0.0005**2)"
    above, below = (abs(reading(case.replace(k=f"-3e-9 + {step}*{spot}"), 2)) for step in (1e-10, -1e-10))
    assert slopes.jmgt.integrate(slopes.k * on_cells(spot, slopes)) == pytest.approx((above - below) / 2e-10, rel=0.02)


def test_the_map_of_c_between_two_points_is_borns():
    """A point's field is a Hankel function, and so is the probe's adjoint."""
    source = {"frequency": "1 MHz", "pressure": "1 kPa", "position": ["-3 mm", 0], "distance": "1 mm"}
    square = {"shape": "grid", "lower": ["-5 mm", "-4 mm"], "upper": ["5 mm", "4 mm"]}
    numerics = {"q": 7, "h": "0.5 mm", "scheme": "steady"}
    case = jl.Case(geometry=square, medium={"c": 1500}, source=source, numerics=numerics)
    slopes, k = jl.sensitivity(case, probe=["3 mm", 0]), 2 * np.pi / 1.5e-3
    points = np.random.default_rng(0).uniform([-2e-3, -3e-3], [2e-3, 3e-3], (200, 2))
    paths = [hankel1(0, k * np.linalg.norm(points - [x, 0], axis=1)) for x in (-3e-3, 3e-3)]
    born = (-2 * k**2 / 1500 * 0.25j * paths[0] * paths[1] / hankel1(0, k * 6e-3)).real
    assert distance(slopes.jmgt.sample(points, "c") / slopes.amplitude, born) < 0.01


def test_a_weak_second_harmonic_grows_evenly_with_k_up_to_the_probe():
    """|u_2| is ωP²|∫k dx|/(4c). Beyond the probe the map only oscillates."""
    slopes = jl.sensitivity(line(pressure=1e4, attenuation=None, tau=0, boundaries={"absorbing": ["xmin"]}), harmonic=2)
    before = slopes.k.where(slopes.x < 3.9e-3)
    assert distance(before.values[before.notnull()], -2 * np.pi * 1e6 * 1e4**2 / (4 * 1500)) < 1e-3


def test_the_maps_are_drawn_saved_and_summarised(tmp_path):
    slopes = fifth_harmonic("2D")[1]
    jl.save(slopes, tmp_path / "slopes.nc")
    opened = jl.open(tmp_path / "slopes.nc")
    xr.testing.assert_allclose(opened, slopes)
    assert "harmonic 5 at probe 0" in str(opened.jmgt)
    scale = scale_of(opened.c)
    assert scale.signed and scale.limit < abs(opened.c).max()
    assert jl.views.picture(opened, "c").images


def test_a_stepped_case_with_an_accuracy_is_differentiated_as_a_steady_one():
    case = line(scheme="auto", steady_tolerance=None, q=None, h=None, accuracy="1 %", k=0, harmonics=0, tau=0)
    slopes = jl.sensitivity(case.replace(ramp_cycles=2))
    assert float(slopes.jmgt.integrate("attenuation") / slopes.amplitude) == pytest.approx(-4.03e-3, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"scheme": "auto", "steady_tolerance": None, "t_end": 1e-5, "harmonics": 0, "cycles": 3}, {}, "steady tone"),
        ({}, {"probe": 1}, "no probe 1. They count from 0 to 0"),
        ({"probes": []}, {}, "Give a point"),
        ({}, {"probe": ["9 mm"]}, "outside"),
        ({}, {"receiver": 0}, "no receiver 0"),
        ({}, {"probe": 0, "receiver": 0}, "not both"),
        ({}, {"harmonic": 0}, "from 1 up"),
        ({}, {"of": "power"}, '"amplitude" or "phase"'),
        ({"k": 0}, {"harmonic": 2}, "Give the medium a k"),
    ],
)
def test_what_has_no_derivative_is_refused(changes, arguments, message):
    with pytest.raises(jl.CaseError, match=message):
        jl.sensitivity(line(**changes), **arguments)
