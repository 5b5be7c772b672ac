"""The ring pulse, against k-Wave's NumPy solver on its home ground: a uniform medium on a square."""

import subprocess
import sys

import numpy as np
from scipy.ndimage import map_coordinates
from timing import OUTPUT, ROOT, cost_to_reach, relative_l2, timed_solve

import jmgtlab as jl

ENVIRONMENT = ROOT / "benchmarks" / ".kwave"
GRIDS, FINE = (48, 64, 80, 96, 112, 128), 384


def run_kwave():
    """It pins old NumPy and SciPy, so it has an environment of its own."""
    uv = [sys.executable, "-m", "uv", "--quiet"]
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

    def field(result):
        return result.jmgt.sample(points).values[-1]

    as_stated = field(jl.solve(case))
    findings.add("ring.toml against k-Wave on 384²", f"{relative_l2(as_stated, fine.ravel()):.2%}", "≤ 1.5 %")
    # Each solver is measured against its own fine run, since their equations differ at second order.
    converged = field(jl.solve(case.replace(q=5, h=7e-4)))
    ours, total = [], []
    for q, h in ((3, 2), (3, 1.25), (3, 1), (4, 2), (4, 1.6), (4, 1.4), (4, 1.25), (4, 1), (5, 2), (5, 1.7), (5, 1.5)):
        seconds, result = timed_solve(case.replace(q=q, h=h * 1e-3))
        ours.append((result.attrs["stepping_seconds"], relative_l2(field(result), converged)))
        total.append((seconds, ours[-1][1]))
    findings.curves = {"k-Wave (NumPy)": theirs, "jmgtlab, stepping": ours, "jmgtlab, with set-up": total}
    peer, stepping, whole = (cost_to_reach(0.01, curve) for curve in findings.curves.values())
    findings.add("Ring to 1 %, k-Wave", f"{peer:.2f} s")
    findings.add("Ring to 1 %, our stepping", f"{stepping:.2f} s, {stepping / peer:.1f}× k-Wave's", "≤ 3×")
    findings.add("Ring to 1 %, with our set-up", f"{whole:.2f} s, {whole / peer:.1f}× k-Wave's")
