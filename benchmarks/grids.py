"""Full-size 3D on a grid: against k-Wave's compiled solver, and as it grows."""

import os
import time

import kwave_3d
import numpy as np
from timing import OUTPUT, ROOT, in_fresh_process, relative_l2, timed_solve

import jmgtlab as jl

THREADS = 2


def errors(x, amplitude, reference):
    """Of the axial peak, and of the axis in L²."""
    ours = np.interp(reference.x, x, amplitude)
    return ours.max() / float(reference.max()) - 1, relative_l2(ours, reference.values)


def on_axis(result, x):
    return np.sqrt(2) * result.jmgt.sample(np.column_stack([x, 0 * x, 0 * x]), "steady_rms").values


def report(findings, name, seconds, x, amplitude, reference, target=""):
    peak, axis = errors(x, amplitude, reference)
    findings.add(name, f"{seconds:.1f} s; peak {peak:+.1%}, axis {axis:.1%}", target)


def against_kwave(findings, title, case, seconds, reference, settings, target=""):
    if "KWAVE_OMP" not in os.environ:
        findings.add(f"{title}, sooner than k-Wave", "not measured: set KWAVE_OMP to k-Wave's program", target)
        return
    theirs = kwave_3d.solve(case, *settings, THREADS)
    report(findings, f"{title}, k-Wave at {settings[0]} points and CFL {settings[1]}", *theirs, reference)
    findings.add(f"{title}, sooner than k-Wave", f"{theirs[0] / seconds:.2f}×", target)


def skull(findings):
    case = jl.load_case(ROOT / "examples" / "skull_3d.toml")
    reference = jl.closed_forms.itrusst_axis(6)
    attrs, (memory,) = in_fresh_process(case, THREADS, output=OUTPUT / "skull_3d.nc")
    result, seconds, x = jl.open(OUTPUT / "skull_3d.nc"), attrs["seconds"], reference.x.values
    report(findings, "skull_3d.toml", seconds, x, on_axis(result, x), reference, "peak 3 %, axis 4 %")
    cost = 1e9 * attrs["stepping_seconds"] / attrs["steps"] / attrs["unknowns"]
    details = f"{attrs['unknowns']:,} unknowns, {attrs['steps']} steps at {cost:.1f} ns"
    details += f"; set-up {attrs['setup_seconds']:.1f} s"
    findings.add("skull_3d.toml, its size", f"{details}; {memory:.2f} GB", "< 2.5 GB")
    thermal = {"specific_heat": "3.6 kJ/kg/K", "conductivity": "0.5 W/m/K"}
    started = time.perf_counter()
    jl.heat(result, on="30 s", **thermal)
    findings.add("Heating it for 30 s, over the run's time", f"{(time.perf_counter() - started) / seconds:.2f}", "≤ 1")
    against_kwave(findings, "skull_3d.toml", case, seconds, reference, (6, 0.225), "≥ 6×")


def water(findings):
    case, reference = jl.cases.itrusst(1), jl.closed_forms.itrusst_axis(1)
    seconds, result = timed_solve(case, 1)
    x = reference.x.values
    report(findings, "The same bowl in water", seconds, x, on_axis(result, x), reference)
    against_kwave(findings, "The same bowl in water", case, seconds, reference, (3, 0.5))


def growth(findings):
    """A wave fills a cube with a ball in it, so that no cell sleeps."""
    costs = []
    for cells in (13, 28):
        case = jl.Case(
            geometry={"shape": "grid", "lower": [0] * 3, "upper": [cells] * 3},
            medium={"c": 1},
            regions=[{"center": [cells / 2] * 3, "radius": cells / 3, "c": 1.2, "rho": 1200}],
            sources=[{"frequency": 1, "pressure": 1, "boundary": side} for side in ("xmin", "xmax")],
            numerics={"q": 7, "h": 1, "t_end": 5, "steps": 200, "precision": "single"},
            record={"snapshots": 1},
        )
        attrs, (memory,) = in_fresh_process(case, THREADS)
        costs.append(np.array([1e9 * attrs["seconds"] / attrs["steps"], 1e9 * memory]) / attrs["unknowns"])
        findings.add(
            f"A grid of {attrs['unknowns']:,} unknowns", "{:.1f} ns a step and {:.0f} B for each".format(*costs[-1])
        )
    findings.add(
        "At ten times the unknowns, time and memory for each",
        "{:.2f}× and {:.2f}×".format(*costs[1] / costs[0]),
        "< 1.5×",
    )
