"""The ring pulse, against k-Wave's NumPy solver on its home ground: a uniform medium on a square."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates
from timing import OUTPUT, ROOT, cost_to_reach, relative_l2, timed_solve

import jmgtlab as jl

ENVIRONMENT = ROOT / "benchmarks" / ".kwave"
GRIDS, FINE = (48, 64, 80, 96, 112, 128), 384


def run_kwave():
    """It pins old NumPy and SciPy, so it has an environment of its own."""
    uv = [Path(sys.executable).with_name("uv"), "--quiet"]
    subprocess.run([*uv, "venv", "--allow-existing", "--python", sys.executable, ENVIRONMENT], check=True)
    subprocess.run([*uv, "pip", "install", "--python", ENVIRONMENT, "k-wave-python==0.6.2"], check=True)
    script = [ENVIRONMENT / "bin" / "python", ROOT / "benchmarks" / "kwave_ring.py", OUTPUT / "kwave.npz"]
    subprocess.run([*script, *map(str, (*GRIDS, FINE))], check=True)
    return np.load(OUTPUT / "kwave.npz")


def ring(findings):
    kwave, case = run_kwave(), jl.load_case(ROOT / "examples" / "ring.toml")
    fine = kwave[f"p{FINE}"]
    theirs = [
        (
            float(kwave[f"seconds{n}"]),
            relative_l2(kwave[f"p{n}"], map_coordinates(fine, np.mgrid[:n, :n] * FINE / n, order=5, mode="nearest")),
        )
        for n in GRIDS
    ]
    points = (np.mgrid[:FINE, :FINE].reshape(2, -1).T / FINE - 0.5) * 0.064

    def field(result, at=points):
        return result.jmgt.sample(at).values[-1]

    as_stated = field(jl.solve(case))
    findings.add("ring.toml against k-Wave on 384²", f"{relative_l2(as_stated, fine.ravel()):.2%}", "≤ 1.5 %")
    # Each solver is measured against its own fine run, since their equations differ at second order.
    converged = field(jl.solve(case.replace(q=5, h=7e-4)))
    # The pulse is even in x and in y, so rigid walls on the axes give the same field. k-Wave's grid is periodic.
    quarter = case.replace(lower=[0, 0], boundaries={"rigid": ["xmin", "ymin"]})
    findings.curves = {"k-Wave (NumPy)": theirs}
    for label, stated, share in (("the whole square", case, 1), ("a quarter", quarter, 2)):
        curve = findings.curves[f"jmgtlab, {label}"] = []
        for q, n in ((4, 44), (4, 50), (4, 56), (4, 64), (5, 36), (5, 42), (5, 48)):
            seconds, result = timed_solve(stated.replace(q=q, n=n // share, precision="single"), 5)
            curve.append((seconds, relative_l2(field(result, abs(points) if share > 1 else points), converged)))
    curve = findings.curves["jmgtlab, a grid"] = []
    grid = case.replace(geometry=case.geometry.model_dump() | {"shape": "grid"}, precision="single")
    for q, n in ((5, 28), (5, 32), (5, 36), (7, 16), (7, 18), (7, 20), (7, 24), (9, 12), (9, 14), (9, 16)):
        seconds, result = timed_solve(grid.replace(q=q, n=n), 5)
        curve.append((seconds, relative_l2(field(result), converged)))
    peer, whole, symmetric, on_grid = (cost_to_reach(0.01, curve) for curve in findings.curves.values())
    findings.add("Ring to 1 %, k-Wave", f"{peer:.3f} s")
    findings.add("Ring to 1 %, on the whole square", f"{whole:.3f} s, {whole / peer:.2f} of k-Wave's")
    findings.add("Ring to 1 %, on a quarter", f"{symmetric:.3f} s, {symmetric / peer:.2f} of k-Wave's", "< 1")
    findings.add(
        "Ring to 1 %, on a grid of the whole square", f"{on_grid:.3f} s, {on_grid / peer:.2f} of k-Wave's", "< 1"
    )
