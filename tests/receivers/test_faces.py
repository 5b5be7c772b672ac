"""Convex faces and rectangular elements as sources, against Rayleigh's integral over faces that are built here."""

import numpy as np
import pytest
from scipy.special import hankel1
from support import distance, grid

import jmgtlab as jl

MM, WAVENUMBER = 1e-3, 2 * np.pi / 3e-3
STEADY = {"scheme": "steady", "frequency": "500 kHz", "pressure": 1, "q": 7, "h": "2.5 mm", "snapshots": 0}


def middles(count):
    """Evenly spaced shares from −1/2 to 1/2."""
    return (np.arange(count) + 0.5) / count - 0.5


def rayleigh(points, strengths, probes):
    """A exp(iφ) at the probes, for points with these areas times A exp(iφ)."""
    gaps = np.linalg.norm(np.asarray(probes)[:, None] - points, axis=2)
    if points.shape[1] == 2:
        return WAVENUMBER / 2 * hankel1(0, WAVENUMBER * gaps).conj() @ strengths
    return 1j * WAVENUMBER / (2 * np.pi) * (np.exp(-1j * WAVENUMBER * gaps) / gaps) @ strengths


def probed(case, probes):
    return 2j * np.fft.rfft(jl.solve(case.replace(probes=probes, **STEADY)).probe_u[:-1], axis=0, norm="forward")[1]


def test_a_curved_probe_in_the_plane_has_its_pitch_along_the_arc():
    arc = {"shape": "rectangle", "width": "13 mm", "curvature_radius": "10 mm", "convex": True}
    phases, probes = [0, 0.3, 0.1, 0.9, 0.4, 1.2], np.array([[6, 0], [5, 5], [2, -8], [8, -3]]) * MM
    layout = {"transducer": arc, "elements": 6, "pitch": "2 mm", "kerf": "0.4 mm", "phases": phases}
    angles = (12 * middles(6)[:, None] + 1.6 * middles(30)).ravel() / 10
    points = 10 * MM * np.column_stack([np.cos(angles) - 1, np.sin(angles)])
    expected = rayleigh(points, 1.6 * MM / 30 * np.exp(1j * np.repeat(phases, 30)), probes)
    assert distance(probed(grid([-4, -10], [10, 10], **layout), probes), expected) < 0.01


def test_a_convex_face_warns_of_the_focus_behind_it():
    cap = {"shape": "bowl", "aperture": "8 mm", "curvature_radius": "8 mm", "convex": True, "position": [0, 0]}
    with pytest.warns(jl.JmgtlabWarning, match="focuses that wave, here at .*8 mm"):
        jl.solve(grid([-10, 0], [5, 8], True, transducer=cap, **STEADY))


def test_a_convex_cap_about_its_axis():
    cap = {"shape": "bowl", "aperture": "8 mm", "curvature_radius": "8 mm", "convex": True, "position": [0, 0]}
    polar, turns = (each.ravel() for each in np.meshgrid(np.pi / 6 * (middles(40) + 0.5), 2 * np.pi * middles(60)))
    points = 8 * MM * np.column_stack([np.cos(polar) - 1, np.sin(polar) * np.cos(turns), np.sin(polar) * np.sin(turns)])
    areas, probes = (
        (8 * MM) ** 2 * np.sin(polar) * np.pi**2 / 3 / 2400,
        np.array([[5, 0, 0], [8, 3, 0], [3, 6, 0]]) * MM,
    )
    found = probed(grid([-3, 0], [10, 8], True, transducer=cap), probes[:, :2])
    assert distance(found, rayleigh(points, areas, probes)) < 0.01


@pytest.mark.parametrize("stated", ["counted", "counted, in a quarter", "listed"])
def test_a_convex_matrix_in_space(stated):
    """It has four columns and three rows on a cylinder, under a window. Listed, its elements lie on a sphere."""
    probes, shares = np.array([[5, 0, 0], [4, 3, 1], [5, 1, 3]]) * MM, middles(10)
    columns, rows = np.tile(middles(4), 3), np.repeat(middles(3), 4)
    weights = np.cos(np.pi * columns * 6 / 5.7) * np.cos(np.pi * rows)
    across, up = (1.2 * MM * each.ravel() for each in np.meshgrid(shares, shares))
    if stated == "listed":
        turns, tilts = 0.75 * columns, 0.6 * rows
        ways = np.column_stack([np.cos(tilts) * np.cos(turns), np.cos(tilts) * np.sin(turns), np.sin(tilts)])
        widths, centers = np.column_stack([-np.sin(turns), np.cos(turns), 0 * turns]), 8 * MM * (ways - [1, 0, 0])
        points = (
            centers[:, None] + across[:, None] * widths[:, None] + up[:, None] / 2 * np.cross(ways, widths)[:, None]
        )
        array = {"shape": "array", "centers": centers, "element_width": 1.2 * MM, "element_height": 0.6 * MM}
        layout = {"transducer": array | {"facing": [-8 * MM, 0, 0], "convex": True}, "apodisation": 2 * weights}
    else:
        angles = (6 * MM * columns[:, None] + across) / (8 * MM)
        points = np.stack([8 * MM * (np.cos(angles) - 1), 8 * MM * np.sin(angles), 4.5 * MM * rows[:, None] + up], 2)
        face = {"shape": "rectangle", "width": "6 mm", "height": "4.5 mm", "curvature_radius": "8 mm", "convex": True}
        layout = {"transducer": face, "elements": 4, "rows": 3, "kerf": "0.3 mm", "apodisation": "cosine"}
    if stated.endswith("quarter"):
        case = grid([-2, 0, 0], [6, 5, 5], boundaries={"rigid": ["ymin", "zmin"]}, **layout)
    else:
        case = grid([-2, -5, -5], [6, 5, 5], **layout)
    expected = rayleigh(points.reshape(-1, 3), (1.2 * MM) ** 2 / 100 * np.repeat(weights, 100), probes)
    assert distance(probed(case, probes), expected) < 0.01


def test_rectangular_elements_radiate_the_stated_power():
    centers = np.column_stack([np.zeros(4), 1.5 * MM * np.arange(-1.5, 2), np.zeros(4)])
    array = {"shape": "array", "centers": centers, "element_width": "1.2 mm", "element_height": "4 mm"}
    case = grid([-2, -5, -5], [3, 5, 5], transducer=array, **STEADY).replace(power="2 W", steering="20 deg")
    assert jl.solve(case).source_power.item() == pytest.approx(2, rel=0.01)


RECTANGLE = {"shape": "rectangle", "width": "4 mm", "height": "3 mm"}
PAIR = {"shape": "array", "centers": [[0, -MM, 0], [0, MM, 0]], "element_width": "1.5 mm", "element_height": "5 mm"}


@pytest.mark.parametrize(
    ("transducer", "layout", "message"),
    [
        (RECTANGLE | {"convex": True}, {}, "a flat face cannot be convex. Give its curvature_radius"),
        (RECTANGLE | {"curvature_radius": "1 mm"}, {}, "over half a circle"),
        (RECTANGLE, {"rows": 2}, "rows repeats the elements"),
        (RECTANGLE, {"elements": 2, "rows": 2, "phases": [0, 1]}, r"2 value\(s\) for 4 elements"),
        (RECTANGLE, {"elements": 2, "rows": 4, "kerf": "0.8 mm"}, "as wide as a row"),
        ({"shape": "disc", "aperture": "4 mm", "convex": True}, {}, "a disc has no convex"),
        (PAIR | {"element_width": "2.5 mm"}, {}, "elements 1 and 2 overlap"),
        (PAIR | {"element_height": None}, {}, "have an element_height in 3D"),
        (PAIR | {"element_diameter": "1 mm"}, {}, "Keep one of them"),
        (PAIR | {"facing": ["9 mm", 0, 0], "convex": True}, {}, "facing must lie behind"),
    ],
)
def test_a_bad_face_is_refused(transducer, layout, message):
    with pytest.raises(jl.CaseError, match=message):
        grid([-2, -5, -5], [6, 5, 5], transducer=transducer, **layout)


def test_a_plane_of_symmetry_needs_rows_that_are_driven_alike():
    layout = {"transducer": RECTANGLE, "elements": 2, "rows": 2, "phases": [0, 0, 1, 1]}
    grid([-2, 0, -5], [6, 5, 5], boundaries={"rigid": "ymin"}, **layout)
    with pytest.raises(jl.CaseError, match="beyond zmin"):
        grid([-2, -5, 0], [6, 5, 5], boundaries={"rigid": "zmin"}, **layout)
