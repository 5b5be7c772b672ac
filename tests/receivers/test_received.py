"""What a receiver reads, against closed forms: directivity, reciprocity, echoes, and B/A by substitution."""

import numpy as np
import pytest
from scipy.special import j1, struve
from support import distance, grid, tube

import jmgtlab as jl

MM, SPEED, FREQUENCY = 1e-3, 1500.0, 1e6
WAVENUMBER = 2 * np.pi * FREQUENCY / SPEED
ANGLES = np.radians([0, 10, 20, 30, 45, 60, 90])
STEADY = {"scheme": "steady", "harmonics": 1, "snapshots": 0, "pressure": 1}
BURST = {"frequency": FREQUENCY, "pressure": 1, "cycles": 3, "ramp_cycles": 1.5}


def phasors(run, harmonic=1):
    """A exp(iφ) of each row's A sin(ωt + φ)."""
    return (run.received_harmonics * np.exp(1j * run.received_phases)).sel(harmonic=harmonic).values


def burst(times):
    periods = np.clip(times * FREQUENCY, 0, 3)
    return np.sin(2 * np.pi * periods) * np.sin(np.pi * periods / 3) ** 2


def duct(shape, dimension, axisymmetric=False):
    """A steady plane wave of 1 Pa between rigid sides, each of which is a plane of symmetry."""
    corners = {"lower": [0] * dimension, "upper": [4.5 * MM, *[2.5 * MM] * (dimension - 1)]}
    return tube(
        geometry={"shape": shape, "axisymmetric": axisymmetric} | corners,
        boundaries={"rigid": ["ymin", "ymax", "zmin", "zmax"][axisymmetric : 2 * dimension - 2]},
        probes=[],
        **{"q": 6, "h": "0.75 mm"} | STEADY,
    )


def turned(face, dimension, aside=0.0):
    """The face at each of the angles, two wavelengths from the source."""
    ways = np.column_stack([-np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])[:, :dimension]
    position = [3 * MM, aside, 0][:dimension]
    return [{"transducer": face | {"position": position, "direction": way}} for way in ways]


@pytest.mark.parametrize("shape", ["grid", "box"])
def test_a_strip_has_the_directivity_of_a_sinc(shape):
    run = jl.solve(duct(shape, 2).replace(receivers=turned({"shape": "disc", "aperture": 3 * MM}, 2)))
    assert distance(phasors(run), np.sinc(WAVENUMBER * 1.5 * MM * np.sin(ANGLES) / np.pi)) < 0.01


@pytest.mark.parametrize(("shape", "dimension", "aside"), [("grid", 3, 0), ("grid", 2, 0.5 * MM), ("box", 2, 0)])
def test_a_disc_has_the_directivity_of_a_jinc(shape, dimension, aside):
    receivers = turned({"shape": "disc", "aperture": 3 * MM}, dimension, aside)
    run = jl.solve(duct(shape, dimension, axisymmetric=dimension == 2).replace(receivers=receivers))
    x = WAVENUMBER * 1.5 * MM * np.sin(ANGLES) + 1e-12
    assert distance(phasors(run), 2 * j1(x) / x) < 0.01


def test_each_element_of_a_matrix_reads_the_wave_at_its_own_place():
    way, across = np.array([-2, 1, 1]) / 6**0.5, np.array([1, 2, 0]) / 5**0.5
    middle, up = np.array([2.5, 1.25, 1.25]) * MM, np.cross(way, across)
    pose = {"position": middle, "direction": way, "across": across}
    along, rows = np.tile([-0.6, 0, 0.6], 2) * MM, np.repeat([-0.4, 0.4], 3) * MM
    counted = {"shape": "rectangle", "width": 1.8 * MM, "height": 1.6 * MM} | pose
    listed = {"shape": "array", "centers": np.column_stack([0 * along, along, rows])} | pose
    listed |= {"element_width": 0.5 * MM, "element_height": 0.7 * MM}
    receivers = [{"transducer": counted, "elements": 3, "rows": 2, "kerf": 0.1 * MM}, {"transducer": listed}]
    run = jl.solve(duct("grid", 3).replace(receivers=receivers))

    centres = np.tile(middle + np.outer(along, across) + np.outer(rows, up), (2, 1))
    directivity = np.sinc(WAVENUMBER / (2 * np.pi) * MM * np.array([0.5 * across[0], 0.7 * up[0]])).prod()
    assert distance(phasors(run), directivity * np.exp(-1j * WAVENUMBER * centres[:, 0])) < 0.003
    assert distance(np.transpose([run.receiver_x, run.receiver_y, run.receiver_z]), centres) < 1e-6
    assert run.receiver_face.values.tolist() == [0] * 6 + [1] * 6
    assert run.receiver_element.values.tolist() == [1, 2, 3, 4, 5, 6] * 2


@pytest.mark.parametrize("shape", ["interval", "grid"])
def test_a_pulse_and_its_echo_on_the_end_that_sent_it(shape):
    geometry = {"shape": "grid", "lower": [0], "upper": [12 * MM]} if shape == "grid" else tube().geometry
    plate = {"x": [6 * MM, 12 * MM], "c": 2000, "rho": 3000}
    run = jl.solve(tube(geometry=geometry, source=BURST, regions=[plate], receivers=[{"source": 0}], dt="5 ns"))
    times = run.step_time.values
    # The impedances reflect 3/5, and the rigid end doubles what comes back.
    assert distance(run.received[:, 0], burst(times) + 2 * 0.6 * burst(times - 12 * MM / SPEED)) < 0.01


def on_a_disc_like_the_piston(times, gap, radius):
    """Williams' (1951) mean pressure on a disc that faces a baffled piston of the same radius across a gap."""
    angles = (np.arange(400) + 0.5) * np.pi / 800
    from_the_rim = burst(times[:, None] - np.hypot(gap, 2 * radius * np.cos(angles)) / SPEED)
    return burst(times - gap / SPEED) - 2 * np.mean(from_the_rim * np.sin(angles) ** 2, axis=1)


@pytest.mark.parametrize("kind", ["a disc in a grid", "a piston in a baffle"])
def test_a_pulse_and_its_echo_from_a_wall_follow_williams(kind):
    numerics = {"q": 5, "h": "0.7 mm", "t_end": "10 us", "dt": "10 ns", "snapshots": 0, "receivers": [{"source": 0}]}
    if kind == "a disc in a grid":
        disc = {"shape": "disc", "aperture": 4 * MM, "position": [0, 0]}
        case = grid([-7.6, 0], [4.5, 9], True, source=BURST | {"transducer": disc}, boundaries={"rigid": "xmax"})
    else:
        piston = {"shape": "piston", "length": 4.5 * MM, "width": 18 * MM, "aperture": 4 * MM}
        case = tube(geometry=piston, source=BURST, boundaries={"rigid": "end"}, probes=[])
    run = jl.solve(case.replace(**numerics))
    times, doubling = run.step_time.values, 1 if kind == "a disc in a grid" else 2
    sent, echo = (on_a_disc_like_the_piston(times, gap, 2 * MM) for gap in (0, 9 * MM))
    assert distance(run.received[:, 0], sent + doubling * echo) < 0.01


@pytest.mark.parametrize("position", [0.0, 0.3, 0.55])
def test_a_sending_disc_reads_its_radiation_impedance_wherever_it_lies_in_a_cell(position):
    disc = {"shape": "disc", "aperture": 4 * MM, "position": [position * MM, 0]}
    case = grid([-2.2, 0], [3.3, 4.4], True, transducer=disc, q=7, h="1.1 mm", tau="50 ns", **STEADY)
    run = jl.solve(case.replace(receivers=[{"source": 0}, {"transducer": disc | {"direction": [-1, 0]}}]))
    size = WAVENUMBER * 2 * MM
    impedance = 1 - j1(2 * size) / size + 1j * struve(1, 2 * size) / size
    assert distance(phasors(run), impedance / (1 + 2j * np.pi * FREQUENCY * 50e-9)) < 0.01


@pytest.mark.parametrize("scheme", ["steady", pytest.param("explicit", marks=pytest.mark.slow)])
def test_sending_and_receiving_are_reciprocal_through_an_uneven_medium(scheme):
    """A piston in a wall and a tilted arc swap their parts, on two different grids."""
    signal = {"frequency": 5e5, "pressure": 1} | ({} if scheme == "steady" else {"cycles": 2, "ramp_cycles": 1})
    arc = {"shape": "rectangle", "width": 4 * MM, "curvature_radius": 4 * MM, "convex": True}
    arc |= {"position": [9 * MM, 1 * MM], "direction": [-3, -1], "across": [0, 1]}
    case = grid([0, -6], [12, 6], q=6, scheme=scheme, t_end="13 us", snapshots=0).replace(
        medium={"c": "1500 + 200*sin(500*x + 300*y)", "rho": 1000, "b": 1e-3},
        regions=[
            {"center": [4 * MM, -1 * MM], "radius": 2 * MM, "c": 1900, "rho": 1400},
            {"x": [7 * MM, 1], "c": 1400},
        ],
        sources=[signal | {"y": [-2 * MM, 1 * MM]}, signal | {"transducer": arc}],
        receivers=[{"source": 0}, {"source": 1}],
    )
    case = case.replace(regions=[*case.regions, {"x": [0, 1 * MM], "c": 1600}], dt=None if scheme == "steady" else 1e-8)
    there = jl.solve(case.replace(h="0.6 mm", **{"sources.1.amplitude": 0})).received[:, 1]
    back = jl.solve(case.replace(h="0.5 mm", **{"sources.0.amplitude": 0})).received[:, 0]
    # Each is divided by its sender's flow, which is its width over ρc. The arc drives both of its sides.
    assert distance(there / (3 / 1600), back / (2 * 4 / 1400)) < 0.01


def test_b_over_a_by_substitution():
    """A disc faces a piston across water, and then across a sample. P₂/P₁² goes as βL/(ρc³).

    The gap L goes as 1/c, so that both beams have spread alike when they arrive.
    """

    def distortion(c, rho, b_over_a):
        disc, gap = {"shape": "disc", "aperture": 10 * MM}, 8 * MM * SPEED / c
        case = grid([-1, 0], [10, 9], True, transducer=disc, q=7, h="1 mm", **STEADY).replace(
            medium={"c": c, "rho": rho, "B_over_A": b_over_a},
            receivers=[{"transducer": disc | {"position": [gap, 0], "direction": [-1, 0]}}],
            harmonics=2,
            pressure="200 kPa",
        )
        first, second = jl.solve(case).received_harmonics.values[:, 0]
        return second / first**2 * rho * c**3 / gap

    beta = (1 + 5.0 / 2) * distortion(1580, 1060, 7.0) / distortion(1480, 1000, 5.0)
    assert 2 * (beta - 1) == pytest.approx(7.0, rel=0.02)


def test_a_receiver_far_from_the_beam_is_held_by_each_harmonics_box():
    """On a disc that is small beside the wavelength, the mean is the pressure that a probe finds in the middle."""
    bowl = {"shape": "bowl", "aperture": 8 * MM, "curvature_radius": 7 * MM}
    case = grid([-1, 0], [16, 9], True, transducer=bowl, q=7, h="1.2 mm", **STEADY)
    case = case.replace(B_over_A=5, pressure="300 kPa", harmonics=3)
    place = [15 * MM, 7 * MM]
    run = jl.solve(case.replace(receivers=[{"transducer": {"shape": "disc", "aperture": 1e-5, "position": place}}]))
    probed = np.fft.rfft(jl.solve(case.replace(probes=[place])).probe_u.values[:-1, 0], norm="forward")
    assert run.received_harmonics.values[:, 0] == pytest.approx(2 * np.abs(probed[1:4]), rel=0.01)
