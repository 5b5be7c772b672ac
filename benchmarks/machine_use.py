"""How well the explicit scheme uses the machine: arithmetic, threads, size, memory and MPI."""

import timeit

import numba
import numpy as np
from timing import in_fresh_process, timed_solve

import jmgtlab as jl
from jmgtlab.fem.problem import Problem
from jmgtlab.stepping.explicit.lanes import WIDTH, load, store
from jmgtlab.stepping.explicit.operators import Operators


@numba.njit
def multiply_adds(rows, count):
    """Six independent chains in registers, which is as fast as one core can go."""
    a, b, c, d, e, f, x = (
        load(rows, 0),
        load(rows, 1),
        load(rows, 2),
        load(rows, 3),
        load(rows, 4),
        load(rows, 5),
        load(rows, 6),
    )
    for _ in range(count):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
    store(rows, 0, a + b + c + d + e + f)


def best_seconds(work, number):
    return min(timeit.repeat(work, number=number, repeat=7)) / number


def kernel(findings):
    rows, count = np.full((7, WIDTH), 0.5), 10**7
    peak = 2 * 6 * WIDTH * count / best_seconds(lambda: multiply_adds(rows, count), 1) / 1e9
    findings.add("One core's arithmetic limit", f"{peak:.0f} GFLOP/s")
    for q, h in ((3, 1e-3), (4, 1.2e-3), (6, 2e-3)):
        problem = Problem(jl.cases.focused_ultrasound(q=q, h=h))
        operators = Operators(problem, "sharp")
        field, out = (
            operators.batches.pack(np.random.default_rng(0).random(problem.space.shape)),
            operators.batches.zeros(),
        )
        seconds = best_seconds(lambda elastic=operators.elastic, x=field, y=out: elastic.apply(x, y, 1), 100)
        rate = 2 * operators.elastic.multiply_adds_per_cell * problem.domain.total / seconds / 1e9
        findings.add(f"Operator kernel, q = {q}, one core", f"{rate:.0f} GFLOP/s, {rate / peak:.0%} of the limit")

    case = jl.cases.focused_ultrasound()
    (one, _), (two, memory) = (
        min((in_fresh_process(case, threads) for _ in range(3)), key=lambda run: run[0]["stepping_seconds"])
        for threads in (1, 2)
    )
    findings.add("Gain from 2 threads", f"{one['stepping_seconds'] / two['stepping_seconds']:.2f}×")
    findings.add('"resolved" preset, peak memory', f"{memory[0]:.2f} GB", "< 1 GB")

    costs = []
    for h, t_end in ((1e-3, 62e-6), (1e-3 / np.sqrt(10), 8e-6)):
        facts = timed_solve(case.replace(h=h, t_end=t_end, snapshots=2))[1].attrs
        costs.append(facts["stepping_seconds"] / facts["steps"] / facts["unknowns"])
        findings.add(f"Time per unknown and step, {facts['unknowns']:,} unknowns", f"{1e9 * costs[-1]:.1f} ns")
    findings.add("At ten times the unknowns", f"{costs[1] / costs[0]:.2f}×", "≤ 1.5×")


def mpi(findings):
    bowl = jl.Case(
        geometry={
            "shape": "bowl",
            "axisymmetric": False,
            "length": 0.03,
            "width": 0.022,
            "aperture": 0.02,
            "curvature_radius": 0.02,
        },
        medium={"c": 1500, "B_over_A": 5},
        source={"frequency": 5e5, "pressure": 1e5, "ramp_cycles": 2},
        numerics={"q": 3, "h": 1e-3, "t_end": 5e-6},
        record={"snapshots": 2},
    )
    for scheme, case in (("explicit", bowl), ("Newmark", bowl.replace(scheme="newmark", q=2, h=1.5e-3, steps=40))):
        (one, alone), (two, shared) = (in_fresh_process(case, 1, ranks) for ranks in (1, 2))
        label = f"3D bowl, {scheme}, {one['unknowns']:,} unknowns"
        findings.add(
            f"{label}: 2-rank speed-up of stepping", f"{one['stepping_seconds'] / two['stepping_seconds']:.2f}×"
        )
        findings.add(
            f"{label}: memory per rank", f"{alone[0]:.2f} GB alone; {shared[0]:.2f} and {shared[1]:.2f} GB on two"
        )
