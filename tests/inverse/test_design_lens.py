"""A lens's design, against a run in time, differences and Fermat's principle, and its STL as VTK reads it."""

import numpy as np
import pytest
import pyvista

import jmgtlab as jl
from jmgtlab.case.maps import store
from jmgtlab.inverse.design.lens import Solved, thickness_slopes
from jmgtlab.inverse.design.lens_shape import LensShape
from jmgtlab.inverse.design.linear import linear_waves

MM = 1e-3
RESIN = {"c": 2600, "rho": 1180, "attenuation": "3 dB/cm"}
FOCI = MM * np.array([[11, -2.5], [12, 3]])


def case_of(lower, upper, transducer, q=7, **tables):
    geometry = {"shape": "grid", "lower": MM * np.array(lower), "upper": MM * np.array(upper)}
    source = {"transducer": transducer, "frequency": "1 MHz", "pressure": "10 kPa", "ramp_cycles": 3}
    geometry |= tables.pop("geometry", {})
    numerics = {"scheme": "steady", "q": q, "h": "1.5 mm"}
    return jl.Case(geometry=geometry, medium={"c": 1500}, source=source, numerics=numerics, **tables)


def disc(aperture, **keys):
    return {"shape": "disc", "aperture": aperture * MM, **keys}


def plane():
    return case_of([-1, -8], [14, 8], disc(14))


def closed_surface(best, path, **arguments):
    """Return the STL file as VTK reads it, once it is known to be closed, with its facets facing outwards."""
    surface = pyvista.read(best.jmgt.to_stl(path, **arguments))
    assert surface.is_manifold and surface.n_open_edges == 0
    signed = np.linalg.det(surface.points[surface.regular_faces].astype(float) - surface.center).sum() / 6
    assert signed == pytest.approx(surface.volume, rel=1e-4)
    return surface


@pytest.fixture(scope="module")
def best():
    return jl.design(plane(), FOCI, quiet=[["11.5 mm", 0]], lens=RESIN, quiet_level="-25 dB")


@pytest.mark.slow
def test_both_foci_of_a_lens_show_in_a_run_in_time_on_other_cells(best):
    assert not best.warnings
    stepped = best.jmgt.case.replace(scheme="auto", q=5, h="0.9 mm", t_end="32 us", absorbing_layer="4 mm", snapshots=0)
    run = jl.solve(stepped)
    amplitudes = np.sqrt(2) * run.jmgt.sample([*FOCI, [11.5 * MM, 0]], "steady_rms").values
    np.testing.assert_allclose(amplitudes[:2], best.focus_pressure, rtol=0.03)
    assert amplitudes[0] == pytest.approx(amplitudes[1], rel=0.05) and amplitudes[2] < 10**-1.25 * amplitudes[1]
    # Each is the top of its half of a line across the beam.
    for x, y in FOCI:
        across = np.sign(y) * np.linspace(0, 8 * MM, 161)
        line = run.jmgt.sample(np.column_stack([np.full(161, x), across]), "steady_rms")
        assert abs(across[int(line.argmax("point"))] - y) < 0.375 * MM
    # By Hankel's far field, foci that share all the power reach this. A lens loses about a tenth each by
    # having no weights, by its echoes and by its loss.
    alone = [np.diff(np.arcsinh((MM * np.array([-7, 7]) - y) / x))[0] for x, y in FOCI]
    assert (amplitudes[:2] > 0.9**3 * 1e4 * np.sqrt(14 / 1.5 / np.sum(np.reciprocal(alone)))).all()


@pytest.mark.slow
def test_a_lens_opens_without_this_machines_cache_and_its_case_saves(best, tmp_path, monkeypatch):
    jl.save(best, tmp_path / "best.nc")
    monkeypatch.setenv("JMGTLAB_CACHE", str(tmp_path / "empty"))
    monkeypatch.setattr(store, "_alive", {})
    opened = jl.open(tmp_path / "best.nc")
    opened.jmgt.case.save(tmp_path / "lens.toml")
    run = jl.solve(jl.load_case(tmp_path / "lens.toml"))
    np.testing.assert_allclose(run.jmgt.sample(FOCI, "steady_max"), best.focus_pressure, rtol=0.02)
    surface = closed_surface(opened, tmp_path / "lens.stl", height="5 mm")
    assert surface.volume == pytest.approx(float(best.thickness.mean()) / MM * 14 * 5, rel=1e-3)
    assert "Design of a lens" in str(opened.jmgt)


@pytest.mark.slow
def test_a_lens_about_an_axis_gives_every_ray_the_same_phase(tmp_path):
    case = case_of([-1, 0], [15, 7], disc(12), geometry={"axisymmetric": True})
    # A material that reflects little, so that rays tell the truth.
    best = jl.design(case, [["13 mm", 0]], lens={"c": 2500, "rho": 600})
    t = best.thickness.sel(y=slice(0, None))
    periods = t / 2.5e-3 + np.hypot(13 * MM - t, t.y) / 1.5e-3
    assert abs((t.y * np.exp(2j * np.pi * periods)).sum() / t.y.sum()) > 0.8
    # An ideal flat lens reaches the source's pressure times k (√(a² + x²) − x).
    assert float(best.focus_pressure[0]) > 0.9 * 1e4 * 2 * np.pi / 1.5 * (np.hypot(6, 13) - 13)
    surface = closed_surface(best, tmp_path / "lens.stl")
    assert surface.volume == pytest.approx(float((t * t.y).sum() / t.y.sum()) / MM * np.pi * 6**2, rel=0.005)


@pytest.mark.slow
def test_a_lens_in_3d_is_whole_beyond_its_planes_of_symmetry(tmp_path):
    walls = {"rigid": ["xmin", "ymax"]}
    downwards = {"shape": "rectangle", "width": "6 mm", "height": "4.5 mm", "direction": [0, 0, -1]}
    case = case_of([0, -3, -5], [3.75, 0, 0.5], downwards, q=4, boundaries=walls).replace(h="1.25 mm")
    focus = MM * np.array([[1.2, 0, -4.5]])
    best = jl.design(case, focus, lens={"c": 2000, "thickness": ["0.3 mm", "2.5 mm"]})
    with_lens, without = (float(jl.solve(each).jmgt.sample(focus, "steady_max")[0]) for each in (best.jmgt.case, case))
    assert with_lens == pytest.approx(float(best.focus_pressure[0]), rel=0.03) and with_lens > 1.3 * without
    np.testing.assert_array_equal(best.thickness, best.thickness[::-1, ::-1])
    assert 0.3 * MM <= best.thickness.min() < best.thickness.max() <= 2.5 * MM
    surface = closed_surface(best, tmp_path / "lens.stl")
    assert surface.volume == pytest.approx(float(best.thickness.mean()) / MM * 6 * 4.5, rel=0.005)
    np.testing.assert_allclose(surface.bounds, [-3, 3, -2.25, 2.25, -best.thickness.max() / MM, 0], atol=0.03)


@pytest.mark.slow
def test_a_lens_that_fits_the_errors_of_coarse_cells_is_warned_of():
    with pytest.warns(jl.ResolutionWarning, match="too coarse for this design"):
        coarse = jl.design(plane().replace(q=6, h="1.9 mm"), FOCI, lens=RESIN)
    finer = jl.solve(coarse.jmgt.case.replace(q=8, h="1.5 mm")).jmgt.sample(FOCI, "steady_max")
    assert np.abs(finer.values / coarse.focus_pressure.values - 1).max() > 0.05


def test_a_round_lens_in_3d_is_neither_mirrored_nor_turned_in_its_file(tmp_path):
    shape = LensShape(case_of([-1, -8, -8], [9, 10, 8], disc(12, position=[0, 2 * MM, 0])), RESIN)
    thickness = shape.thickness(np.zeros(shape.from_knots.shape[1]))
    ramp = thickness.copy(data=(0 * thickness + 2 * MM + 0.2 * (thickness.y - 2 * MM) + 0.05 * thickness.z).values)
    surface = closed_surface(ramp.to_dataset(name="thickness"), tmp_path / "lens.stl")
    x, y, z = surface.points[surface.points[:, 0] > 0.1].T
    np.testing.assert_allclose(x, 2 + 0.2 * (y - 2) + 0.05 * z, atol=0.08)
    assert surface.volume == pytest.approx(2 * np.pi * 6**2, rel=0.005)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_the_adjoint_gradient_is_that_of_differences(axisymmetric):
    case = case_of([-1, 0 if axisymmetric else -4], [7, 4], disc(6), geometry={"axisymmetric": axisymmetric})
    shape, focus = LensShape(case, RESIN | {"rho": 1600}), MM * np.array([[6, 1]])

    def solved(knots):
        with linear_waves(shape.in_case(case, knots), lambda: None) as waves:
            field = waves.field(waves.source_load())
            return Solved(knots, waves.root.sampler(focus) @ field.ravel(), field, waves)

    knots = np.linspace(1, 2, shape.from_knots.shape[1]) * MM
    more, less = (solved(knots + step) for step in (0.018 * MM, -0.018 * MM))
    middle = solved(knots)
    slopes = thickness_slopes(shape, middle, middle.waves.root.sampler(focus))
    # The voxels round each thickness.
    change = (shape.thickness(more.knots) - shape.thickness(less.knots)).values[-len(shape.areas) :]
    np.testing.assert_allclose(slopes @ change, more.pressures - less.pressures, rtol=0.02)


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({"transducer": {"shape": "bowl", "aperture": "9 mm", "depth": "1 mm"}}, {}, "flat transducer"),
        ({"transducer": disc(9, direction=[1, 0.1], position=["1 mm", 0])}, {}, "along the grid's axes"),
        ({"focus": ["9 mm", 0]}, {}, "Remove the source's focus"),
        ({}, {"lens": {"c": 1500}}, "would bend nothing"),
        ({}, {"lens": {"c": 1600}}, "Leave more room"),
        ({}, {"lens": {"speed_of_it": 2600}}, "lens: unknown key"),
        ({}, {"lens": RESIN | {"thickness": "3 mm"}}, "lens.thickness: a range has two ends"),
        ({}, {"foci": [["3 mm", 0]]}, "foci.0 lies"),
        ({}, {"phases_only": True}, "a lens has no weights"),
    ],
)
def test_what_cannot_take_a_lens_is_refused_by_name(changes, arguments, words):
    case = plane().replace(**changes)
    with pytest.raises(jl.CaseError, match=words):
        jl.design(case, **{"foci": FOCI, "lens": RESIN} | arguments)
