"""Seeded pairs of cases that state one thing in two ways. Each pair agrees, or one of them warns."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation
from support import distance

import jmgtlab as jl

TONE = {"frequency": 2.5e5, "pressure": 1e5, "ramp_cycles": 1, "cycles": 3}
# The seed and the dimension.
DRAWS = pytest.mark.parametrize(("seed", "dimension"), [(0, 2), (1, 2), pytest.param(2, 3, marks=pytest.mark.slow)])


def heard(probes, half=0.012, h=0.004, **tables):
    """The probes' signals at fixed times, and whatever was warned of."""
    corner = np.full(len(probes[0]), half)
    case = jl.Case(
        **{"medium": {"c": 1500}} | tables,
        geometry={"shape": "grid", "lower": -corner, "upper": corner},
        # They end before the sides' echoes come back.
        numerics={"q": 5, "h": h, "t_end": 16e-6, "precision": "single"},
        record={"probes": probes, "snapshots": 0},
    )
    with warnings.catch_warnings(action="ignore", category=jl.JmgtlabWarning):
        result = jl.solve(case)
    return result.probe_u.interp(step_time=np.linspace(0, 15.9e-6, 200), method="cubic").values, result.warnings


def array(random, dimension, count=6):
    """Its centres are uneven, so that its two sides differ."""
    along = np.cumsum(random.uniform(1.6e-3, 2e-3, count)) - 1e-3 * count
    centers = np.column_stack([np.zeros(count), along, random.uniform(-2e-3, 2e-3, count)])[:, :dimension]
    return {"shape": "array", "centers": centers, "element_diameter": 1.5e-3}


def ahead(random, dimension):
    return np.append(random.uniform(0.005, 0.007), random.uniform(-0.003, 0.003, dimension - 1))


def turning(dimension, degrees, about_z=True):
    return Rotation.from_euler("z" if about_z else "y", degrees, degrees=True).as_matrix()[:dimension, :dimension]


@DRAWS
def test_a_case_that_is_turned_or_mirrored(seed, dimension):
    random = np.random.default_rng(seed)
    transducer, probe = array(random, dimension), ahead(random, dimension)
    source = TONE | {"steering": random.uniform(0.3, 0.5)}
    upright, _ = heard([probe], 0.015, 0.003, source=source | {"transducer": transducer})
    mirror = np.diag([-1.0, 1, 1][:dimension]) if dimension == 2 else np.diag([-1.0, 1, -1])
    forwards = turning(dimension, random.uniform(50, 85) * random.choice([-1, 1]), about_z=dimension == 2)
    for turn in (forwards, mirror, turning(dimension, random.uniform(100, 260))):
        posed = transducer | {"direction": turn[:, 0]}
        signals, said = heard([turn @ probe], 0.015, 0.003, source=source | {"transducer": posed})
        if turn is not forwards and turn is not mirror:
            assert "across" in said
            signals, said = heard(
                [turn @ probe], 0.015, 0.003, source=source | {"transducer": posed | {"across": turn[:, 1]}}
            )
        assert distance(signals, upright) < 0.03 and "across" not in said


@DRAWS
def test_a_metal_plate_as_ranges_a_mask_or_maps(seed, dimension):
    random = np.random.default_rng(seed)
    start, thickness = 2e-4 * random.integers(8, 14), 2e-4 * random.integers(3, 6)
    x = xr.DataArray(line := 2e-4 * (np.arange(-70, 70) + 0.5), {"x": line}, "x")
    inside, metal = (
        (x > start) & (x < start + thickness),
        {"c": random.uniform(2e3, 3e3), "rho": random.uniform(3e3, 8e3)},
    )
    source = TONE | {"transducer": {"shape": "disc", "aperture": "8 mm", "position": -0.002 * np.eye(dimension)[0]}}
    probes = [ahead(random, dimension)]
    by_ranges, _ = heard(probes, 0.008, source=source, regions=[{"x": [start, start + thickness]} | metal])
    maps = {"c": xr.where(inside, metal["c"], 1500.0), "rho": xr.where(inside, metal["rho"], 1000.0)}
    for tables in ({"regions": [{"mask": inside} | metal]}, {"medium": maps}):
        assert distance(heard(probes, 0.008, source=source, **tables)[0], by_ranges) < 0.01
    by_formula = {"mask": f"(x > {start}) * (x < {start + thickness})"}
    assert "density jumps" in heard(probes, 0.008, source=source, regions=[by_formula | metal])[1]


@DRAWS
@pytest.mark.parametrize("aim", ["focus", "steering"])
def test_an_array_or_its_halves(seed, dimension, aim):
    random = np.random.default_rng(seed)
    transducer, probe = array(random, dimension), ahead(random, dimension)
    source = TONE | {aim: probe if aim == "focus" else random.uniform(0.2, 0.5)}
    halves = [source | {"transducer": transducer | {"centers": half}} for half in np.split(transducer["centers"], [2])]
    whole, _ = heard([probe], source=source | {"transducer": transducer})
    assert distance(heard([probe], sources=halves)[0], whole) < 1e-3


@DRAWS
def test_the_same_signals_on_a_shifted_clock(seed, dimension):
    random = np.random.default_rng(seed)
    times, places = np.linspace(0, 8e-6, 200), random.uniform(-0.003, 0.003, (2, dimension))
    pulse = np.sin(2 * np.pi * 2.5e5 * times) * np.sin(np.pi * times / 8e-6) ** 2
    starts, probes = [0, random.uniform(1e-6, 3e-6)], [ahead(random, dimension)]

    def sources(shift):
        discs = ({"shape": "disc", "aperture": "4 mm", "position": place} for place in places)
        signals = ({"time": times + start - shift, "pressure": pulse} for start in starts)
        return [{"transducer": disc, "waveform": signal} for disc, signal in zip(discs, signals, strict=True)]

    from_zero, _ = heard(probes, sources=sources(0))
    for shift in (starts[1] / 2, 2 * starts[1]):
        assert distance(heard(probes, sources=sources(shift))[0], from_zero) < 1e-3


LENGTHS, PRESSURES, ANGLES = (
    {"m": 1, "cm": 1e-2, "mm": 1e-3, "inch": 0.0254},
    {"Pa": 1, "MPa": 1e6},
    {"rad": 1, "deg": np.pi / 180},
)


def drawn_table(random, path, columns):
    """`columns` has each one's spellings, values and units. Their order, and where the units stand, are drawn."""
    names, units, values = [], [], []
    for index in random.permutation(len(columns)):
        spellings, in_si, sizes = columns[index]
        names.append(random.choice(spellings))
        units.append(random.choice(list(sizes)))
        values.append(in_si / sizes[units[-1]])
    delimiter, brackets = random.choice([",", ";", "\t"]), random.choice(["()", "[]", ""])
    headings = (
        [f"{name} {brackets[0]}{unit}{brackets[1]}" for name, unit in zip(names, units, strict=True)]
        if brackets
        else names
    )
    header = delimiter.join(headings) + ("" if brackets else "\n" + delimiter.join(units))
    np.savetxt(
        path,
        np.transpose(values),
        "%.12g",
        random.choice([delimiter, " "]),
        header=header,
        comments=random.choice(["", "# "]),
    )
    return pd.DataFrame({f"{name} ({unit})": each for name, unit, each in zip(names, units, values, strict=True)})


def transducer_of(dimension=3, **keys):
    source = {"frequency": 5e5, "pressure": 1e5, "transducer": keys}
    geometry = {"shape": "grid", "lower": [-0.05] * dimension, "upper": [0.05] * dimension}
    return jl.Case(geometry=geometry, medium={"c": 1500}, source=source).source.transducer


@pytest.mark.parametrize("seed", range(12))
def test_a_table_in_any_order_and_units(seed, tmp_path):
    random, path = np.random.default_rng(seed), tmp_path / "table.csv"
    y, z = (each.ravel() for each in np.meshgrid(1e-3 * np.arange(4), 1e-3 * np.arange(5), indexing="ij"))
    places = [(["x", "X", "x_pos"], y, LENGTHS), (["y", "Y", "y_pos"], z, LENGTHS)]
    values = random.uniform(1e4, 1e5, 20) * np.exp(1j * random.uniform(-3, 3, 20))
    polar = [(["amplitude", "Magnitude"], abs(values), PRESSURES), (["phase", "Phase"], np.angle(values), ANGLES)]
    parts = [(["real", "Re"], values.real, PRESSURES), (["imag", "Im"], values.imag, PRESSURES)]
    rms = [(["rms", "p_rms"], abs(values) / 2**0.5, PRESSURES), polar[1]]
    with warnings.catch_warnings(action="error"):
        for measured in (polar, parts, rms):
            drawn_table(random, path, places + measured)
            assert transducer_of(shape="plane", pressure=path).pressures.ravel() == pytest.approx(values, rel=1e-6)
        frame = drawn_table(random, path, [*places, (["z", "Z"], 0 * y, LENGTHS)])
        for table in (path, frame):
            centers = transducer_of(shape="array", centers=table, origin="apex", element_diameter=9e-4).centers
            assert np.array(centers) == pytest.approx(np.column_stack([0 * y, y, z]), abs=1e-9)


def test_a_line_of_samples_and_a_list_of_centres_keep_their_units_in_the_plane():
    y = np.linspace(-4, 4, 9)
    along = {"y": ("y", y, {"units": "mm"})}
    amplitude, phase = (xr.DataArray(v, along, "y", attrs={"units": u}) for v, u in ((50 + y, "kPa"), (20 * y, "deg")))
    plane = transducer_of(2, shape="plane", amplitude=amplitude, phase=phase)
    assert plane.pressures == pytest.approx(1e3 * (50 + y) * np.exp(1j * np.radians(20 * y)), rel=1e-6)
    assert plane.width == pytest.approx(0.008)
    table = xr.DataArray(np.column_stack([y, 0 * y]), {"axis": ["y", "x"]}, ("element", "axis"), attrs={"units": "mm"})
    centers = transducer_of(2, shape="array", centers=table, element_diameter=9e-4).centers
    assert np.array(centers) == pytest.approx(np.column_stack([0 * y, 1e-3 * y]))


@pytest.mark.parametrize(
    ("heading", "keys", "words"),
    [
        ("x (cm),y (cm),z (cm)", {"unit": "mm"}, "Remove the wrong one"),
        ("r,theta,z", {"unit": "mm"}, "cannot tell"),
        ("x,y,z", {}, "no unit"),
        ("MATLAB 5.0 MAT-file", {"unit": "mm"}, "MATLAB file"),
    ],
)
def test_a_table_that_cannot_be_read_as_stated_is_refused(heading, keys, words, tmp_path):
    (tmp_path / "table.csv").write_text(f"{heading}\n0,0,0\n5,0,0\n")
    with pytest.raises(jl.CaseError, match=words):
        transducer_of(shape="array", centers=tmp_path / "table.csv", origin="apex", element_diameter=0.004, **keys)


def test_unknown_headings_are_taken_in_order_with_a_warning(tmp_path):
    (tmp_path / "table.csv").write_text("side,up,ahead\n0,0,0\n5,0,0\n")
    with pytest.warns(jl.JmgtlabWarning, match="'side' as x"):
        transducer_of(shape="array", centers=tmp_path / "table.csv", origin="apex", unit="mm", element_diameter=0.004)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_convex_probe_as_a_bent_rectangle_a_bowl_or_listed_elements(seed):
    random = np.random.default_rng(seed)
    radius, probes = random.uniform(0.013, 0.02), [ahead(random, 2)]
    bent = {"shape": "rectangle", "width": 0.008, "curvature_radius": radius, "convex": True}
    bowl = {
        "shape": "bowl",
        "aperture": 2 * radius * np.sin(0.004 / radius),
        "curvature_radius": radius,
        "convex": True,
    }
    turns = (np.arange(8) - 3.5) * 0.001 / radius
    listed = {"shape": "array", "centers": radius * np.column_stack([np.cos(turns) - 1, np.sin(turns)])}
    listed |= {"element_width": 0.001, "facing": [-radius, 0], "convex": True}
    first, *others = (heard(probes, source=TONE | {"transducer": each})[0] for each in (bent, bowl, listed))
    assert max(distance(each, first) for each in others) < 0.01
