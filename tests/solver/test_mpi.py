import os
import shutil
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support import JMGTLAB, SCHEMES, distance, grid, known, run, small_arc, tube

import jmgtlab as jl

MPIEXEC = [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2"]

# The ranks share one core and a rank that waits gives it up, since another test has the other core. MUMPS, which
# Newmark's scheme uses, never does, so its ranks go where they can.
ON_ONE_CORE = ["taskset", "-c", str(max(os.sched_getaffinity(0)))] if shutil.which("taskset") else []
LAUNCHERS = {"explicit": ["env", "MPIR_CVAR_ENABLE_HEAVY_YIELD=1", *ON_ONE_CORE, *MPIEXEC], "newmark": MPIEXEC}

CASES = {
    "layers": lambda: small_arc(
        harmonics=2, absorbing_layer="6 mm", k_scale=3, **{"regions.1.c": 1700, "regions.1.b": 1e-3}
    ),
    "tissue": lambda: small_arc(
        geometry={"shape": "bowl", "length": 0.04, "width": 0.03, "aperture": 0.02, "depth": 0.002},
        regions=[{"x": [0.01, 0.02], "tissue": "skull"}, {"x": [0.02, 0.03], "y": [0, 0.005], "h": 0.002}],
        medium={"tissue": "liver", "b": None, "k": None, "tau": 0},
        pressure=1e6,
        ramp_cycles=1,
    ),
    "shock": lambda: tube(
        B_over_A=5, pressure="20 MPa", h="0.1 mm", tissue="liver", t_end="9 us", heat_source=True, velocity=True
    ),
    "3D errors": lambda: jl.cases.manufactured(dimension=3, q=2, n=2, t_end=0.05, steps=80, k=0.2),
    "rings and a point": lambda: small_arc(
        geometry={"shape": "bowl", "length": 0.04, "width": 0.03, "aperture": 0.02, "depth": 0.002},
        boundaries={"pressure_release": "side"},
        sources=[
            {"frequency": 1.5e5, "power": 50, "ramp_cycles": 1, "hole": 0.004, "elements": 3, "focus": [0.015, 0]},
            {"frequency": 1.5e5, "power": 1, "ramp_cycles": 1, "position": [0.02, 0]},
        ],
        t_end="15 us",
        heat_source=True,
        receivers=[{"source": 0}, {"transducer": {"shape": "disc", "aperture": 0.008, "position": [0.012, 0.003]}}],
    ),
    "grid": lambda: grid(
        [-1, -3, 0],
        [7, 3, 3],
        boundaries={"rigid": "zmin"},
        regions=[{"center": [0.004, 0, 0.001], "radius": 0.0015, "tissue": "skull"}],
        source={"frequency": 3e5, "power": 1, "transducer": {"shape": "bowl", "aperture": 0.005, "depth": 0.001}},
        numerics={"q": 2, "h": "1.5 mm", "t_end": "8 us"},
        record={"probes": [[0.006, 0, 0]], "harmonics": 1, "heat_source": True, "velocity": True},
        receivers=[{"source": 0}, {"transducer": {"shape": "disc", "aperture": 0.005, "position": [0.006, 0, 0]}}],
    ),
    "a burst in one cell": lambda: grid([0], [1], q=7, h="1 mm", cycles=4, t_end="5 us"),
    "correction": lambda: grid(
        [-1, -4],
        [8, 4],
        regions=[{"center": [0.003, 0.002], "radius": 0.0015, "c": 2000}],
        transducer={"shape": "array", "centers": [[0, -0.002], [0, 0.002]], "element_diameter": "2 mm"},
        source={"frequency": 5e5, "ramp_cycles": 1, "focus": [0.006, 0], "correction": "time_reversal"},
        numerics={"h": "1.2 mm", "t_end": "14 us"},
    ),
    "local steps along y": lambda: grid(
        [0, -12],
        [12, 1],
        regions=[{"y": ["-4.3 mm", "-4 mm"], "tissue": "skull", "h": "0.3 mm"}],
        source={"frequency": 5e5, "pressure": 3e6, "ramp_cycles": 1, "boundary": "ymax", "x": ["2 mm", "7 mm"]},
        medium={"tissue": "water"},
        numerics={"q": 3, "h": "0.5 mm", "t_end": "6 us", "local_steps": True},
        record={"harmonics": 2, "snapshots": 3},
    ),
}


def on_two_ranks(case, folder):
    case.save(folder / "case.toml")
    return run(*MPIEXEC, *JMGTLAB, "run", folder / "case.toml", "-o", folder / "out.nc", timeout=200)


def case_of(name, scheme):
    case = CASES[name]().replace(scheme=scheme)
    return case.replace(steps=32) if scheme == "newmark" else case


@pytest.fixture(scope="module")
def solved_on_two_ranks(tmp_path_factory):
    """The folder of every case's result. For each scheme, one pair of processes runs the commands in turn."""
    folder = tmp_path_factory.mktemp("ranks")
    for name, scheme in product(CASES, SCHEMES):
        case_of(name, scheme).save(folder / f"{name} {scheme}.toml")
    script = """
import sys
from glob import glob
from jmgtlab.cli import app
from jmgtlab.results.stores import grid_layout
grid_layout._NODES_IN_A_SLAB = 700
for case in sorted(glob(f"* {sys.argv[1]}.toml")):
    assert not app(["run", case], standalone_mode=False)
"""
    for scheme in SCHEMES:
        done = run(*LAUNCHERS[scheme], sys.executable, "-c", script, scheme, cwd=folder, timeout=500)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("Wrote") == len(CASES)
    return folder


@pytest.mark.slow
@pytest.mark.xdist_group("ranks")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", CASES)
def test_two_ranks_write_the_dataset_of_one(name, scheme, solved_on_two_ranks):
    two, one = jl.open(solved_on_two_ranks / f"{name} {scheme}.nc"), jl.solve(case_of(name, scheme))
    assert two.attrs["ranks"] == 2
    assert set(two.variables) == set(one.variables)
    for variable in set(one.variables) - {"component"}:
        ours, alone = (np.nan_to_num(result[variable].values) for result in (two, one))
        assert abs(ours - alone).max() <= 1e-8 * abs(alone).max(), variable


@pytest.mark.slow
def test_two_ranks_solve_a_term_and_a_robin_side_by_nipg(tmp_path):
    kuznetsov = {"term": "kuznetsov", "parameters": {"kappa": 0.3, "sigma": 1}}
    sides = {"robin": ["xmax"], "robin_coefficient": 2, "pressure_release": ["xmin"]}
    case = known(2, equation=kuznetsov, boundaries=sides, method="nipg", c="1 + x*y/3", steps=10, tau=1e-6)
    done = on_two_ranks(case, tmp_path)
    assert done.returncode == 0, done.stderr
    assert distance(jl.open(tmp_path / "out.nc").u, jl.solve(case).u) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forcing": {"f": "sqrt(1e-6 * where(x < 0.001, 1, 100) - t)"}}, "Error on rank"),
        ({"k": -2e-5}, "1 + k u"),
        ({"scheme": "explicit", "steps": 10}, "stability limit"),
        ({"n": 7, "regions": [{"x": [0, 0.001]}]}, "does not follow"),
    ],
    ids=["one rank", "blow-up", "every rank", "while meshing"],
)
def test_an_error_ends_every_rank(changes, message, tmp_path):
    done = on_two_ranks(tube(**changes), tmp_path)
    assert done.returncode != 0
    assert done.stderr.count(message) == 1
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_ranks_on_one_machine_share_its_memory(tmp_path, monkeypatch):
    # The libraries alone are put at 0.3 GB, so only half of the run would fit.
    monkeypatch.setenv("JMGTLAB_MEMORY_GB", "0.2")
    assert "0.2 GB is available" in on_two_ranks(tube(), tmp_path).stderr


@pytest.mark.slow
def test_two_ranks_resume_from_a_checkpoint(tmp_path):
    case = CASES["local steps along y"]()
    case.save(tmp_path / "case.toml")
    script = """
import os, signal, jmgtlab as jl
case = jl.load_case("case.toml")
try:
    jl.solve(case, output="out.nc", progress=lambda step, _: step == 50 and os.kill(os.getpid(), signal.SIGINT))
except jl.Interrupted:
    jl.solve(case, output="out.nc")
"""
    assert run(*MPIEXEC, sys.executable, "-c", script, cwd=tmp_path, timeout=200).returncode == 0
    resumed = jl.open(tmp_path / "out.nc")
    assert resumed.attrs["resumed_from_step"] == 51
    assert distance(resumed.u, jl.solve(case).u) < 1e-8
    assert resumed.attrs["local_turns"] >= 3
    assert [path.name for path in tmp_path.glob("out*")] == ["out.nc"]
