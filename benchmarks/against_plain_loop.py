"""The ultrasound case, against a plain FEniCSx loop."""

import time

import numpy as np
from plain_loop import PlainLoop, ultrasound_setting, vertices_of
from timing import ROOT, cost_to_reach, relative_l2, timed_solve

import jmgtlab as jl

AXIS = np.column_stack([np.linspace(0, 0.064, 1281), np.zeros(1281)])


def plain_loop_for(result, steps):
    """The loop after `steps`, its set-up time with the same mesher, and its time per step."""
    case = result.jmgt.case
    arguments = (
        vertices_of(result),
        case.numerics.q,
        result.attrs["dt"],
        ultrasound_setting(*(r.k for r in case.regions)),
    )
    PlainLoop(*arguments)  # compiles its forms
    started = time.perf_counter()
    loop = PlainLoop(*arguments)
    loop.step()
    ready = time.perf_counter()
    for _ in range(steps - 1):
        loop.step()
    per_step = (time.perf_counter() - ready) / (steps - 1)
    return loop, ready - started - per_step + result.attrs["mesh_seconds"], per_step


def paper(findings):
    seconds, result = timed_solve(jl.load_case(ROOT / "examples" / "focused_ultrasound.toml"))
    loop, setup, per_step = plain_loop_for(result, result.attrs["steps"])
    plain = setup + per_step * result.attrs["steps"]
    final = result.u[-1].values
    findings.add("Paper's scheme, plain loop", f"{plain:.1f} s, of which set-up {setup:.1f} s")
    findings.add("Paper's scheme, jmgtlab", f"{seconds:.1f} s, of which set-up {result.attrs['setup_seconds']:.1f} s")
    findings.add("Paper's scheme, speed-up", f"{plain / seconds:.1f}×", "≥ 8×")
    findings.add(
        "Paper's scheme, largest difference",
        f"{abs(final - loop.u_at_nodes(result)).max() / abs(final).max():.1e}",
        "≤ 1e-8",
    )


def at_four_fifths(**changes):
    return jl.cases.focused_ultrasound(t_end=0.8 * 62e-6, snapshots=1, **changes)


def axial(result):
    return result.jmgt.sample(AXIS).values[-1]


def converged_waveform():
    return axial(jl.solve(at_four_fifths(q=4, h=5e-4), progress=False))


def resolved(findings):
    converged = converged_waveform()
    findings.add(
        "Converged run (q = 4, 0.5 mm), against q = 5, 0.8 mm",
        f"{relative_l2(axial(jl.solve(at_four_fifths(q=5, h=8e-4))), converged):.2%}",
    )
    for q, sizes in ((3, (1.5, 1.25, 1, 0.8)), (4, (2, 1.5, 1.2, 1))):
        runs = {h: timed_solve(at_four_fifths(q=q, h=h * 1e-3)) for h in sizes}
        findings.curves[f"explicit, q = {q}"] = [
            (seconds, relative_l2(axial(run), converged)) for seconds, run in runs.values()
        ]
    seconds, preset = timed_solve(at_four_fifths())
    findings.add('"resolved" preset, error', f"{relative_l2(axial(preset), converged):.2%}", "≤ 2 %")
    findings.add(
        '"resolved" preset, time to 0.8 T', f"{seconds:.2f} s, of which set-up {preset.attrs['setup_seconds']:.2f} s"
    )

    # The plain loop's answers are those of our Newmark scheme, which finds how many steps it needs.
    # With the paper's penalty a 1 mm mesh stalls at 2.1 %, and q = 4 or 5 costs the loop about the same.
    costs, errors = {}, {}
    for steps in (1200, 2400, 3000):
        costs[steps], run = timed_solve(at_four_fifths(scheme="newmark", h=0.95e-3, steps=steps), 1)
        errors[steps] = relative_l2(axial(run), converged)
        findings.add(f"Newmark (q = 3, 0.95 mm), {steps} steps", f"{errors[steps]:.2%} in {costs[steps]:.0f} s")
    _, setup, per_step = plain_loop_for(run, 20)
    steps = cost_to_reach(0.02, list(errors.items()))
    findings.curves["Newmark, q = 3"] = [(costs[n], error) for n, error in errors.items()]
    findings.curves["plain loop, q = 3"] = [(setup + n * per_step, error) for n, error in errors.items()]
    findings.add(
        "Plain loop to 2 % (q = 3, 0.95 mm)",
        f"{steps:.0f} steps of {per_step:.2f} s, {(setup + steps * per_step) / 60:.0f} minutes",
    )
    findings.add('"resolved" preset, speed-up', f"{(setup + steps * per_step) / seconds:.0f}×", "≥ 1000×")
