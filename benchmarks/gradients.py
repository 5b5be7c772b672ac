"""The cost of all of a reading's derivatives, in solves of the same case. Each starts with no factors."""

import time

from focused_beams import example
from grids import steady_bowl
from timing import start_cold, timed_solve

import jmgtlab as jl


def bowl_in_liver(dimension):
    """A small bowl in 2D or in 3D, whose beam passes a ball of fat."""
    across = ["-6 mm"] * (dimension - 1), ["6 mm"] * (dimension - 1)
    return jl.Case(
        geometry={"shape": "grid", "lower": ["-1 mm", *across[0]], "upper": ["14 mm", *across[1]]},
        medium={"tissue": "liver", "tau": "10 ns"},
        regions=[{"center": ["6 mm", *[0] * (dimension - 1)], "radius": "2 mm", "tissue": "fat"}],
        source={
            "transducer": {"shape": "bowl", "aperture": "10 mm", "curvature_radius": "10 mm"},
            "frequency": "0.5 MHz" if dimension == 3 else "1 MHz",
            "pressure": "2 MPa",
        },
        numerics={"scheme": "steady", "q": 7, "h": "2 mm" if dimension == 3 else "0.9 mm", "steady_tolerance": 0.01},
        record={"probes": [["10 mm", *[0] * (dimension - 1)]], "harmonics": 5 if dimension == 2 else 2},
    )


def cases():
    """Each case by its name, with the harmonic that is read."""
    therapy = jl.solve(example("hifu_water_steady").replace(probes=[["60 mm", 0]])).jmgt.case
    yield "The therapy bowl in water, about its axis", therapy, 5
    yield "A bowl through a ball of fat in liver, in 2D", bowl_in_liver(2), 5
    yield "The same in 3D", bowl_in_liver(3), 2
    yield "Benchmark 4 (flat skull), in 3D", steady_bowl(4).replace(probes=[["60 mm", 0, 0]]), 1


def gradients(findings):
    for name, case, harmonic in cases():
        solve, seconds = timed_solve(case, 2)[0], []
        for _ in range(2):
            start_cold()
            started = time.perf_counter()
            jl.sensitivity(case, harmonic=harmonic, progress=False)
            seconds.append(time.perf_counter() - started)
        measured = f"{min(seconds):.2f} s, or {min(seconds) / solve:.1f} solves of {solve:.2f} s"
        findings.add(f"{name}: all derivatives of harmonic {harmonic}", measured, "≤ 3 solves")
