"""`./lab bench [PART...]`: measure, then write output/results.md and output/error_against_time.png.

Parts that are left out keep their last results.
"""

import json
import sys
import warnings
from dataclasses import asdict
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import h5py  # noqa: F401  Before the plain loop, whose dolfinx.fem.petsc would break it.
import matplotlib.pyplot as plt
from against_kwave import ring
from against_plain_loop import paper, resolved
from dashboard_use import dashboard, head, sliders
from first_run import first_run
from focused_beams import bowl, steady_therapy, therapy
from gradients import gradients
from grids import flat_skull, growth, iterated_growth, liver, skull, steady_growth, water
from machine_use import kernel, mpi, tetrahedra
from matplotlib.ticker import LogLocator
from timing import OUTPUT, Findings, best_trade_offs

import jmgtlab as jl

PARTS = {
    part.__name__: part
    for part in (
        *(therapy, steady_therapy, bowl, water, flat_skull, skull, liver, growth, steady_growth, iterated_growth),
        *(gradients, ring, paper, resolved, first_run, kernel, tetrahedra, mpi, sliders, dashboard, head),
    )
}
PANELS = {
    "therapy": ("Therapy bowl: peaks and five harmonics", "worst error over its allowance", 1),
    "bowl": ("Linear bowl: focal peak", "relative error", 0.01),
    "ring": ("Ring pulse: field at 12 µs", "relative L² error", 0.01),
    "resolved": ("The paper's arc: axial waveform at 0.8 T", "relative L² error", 0.02),
}


def draw(results):
    panels = {part: panel for part, panel in PANELS.items() if part in results}
    if not panels:
        return
    figure, axes = plt.subplots(1, len(panels), figsize=(4.3 * len(panels), 4), layout="constrained", squeeze=False)
    for ax, (part, (title, error, target)) in zip(axes.flat, panels.items(), strict=True):
        others = iter(("C0", "C2", "C4", "C5"))
        for label, points in results[part]["curves"].items():
            colour = "C1" if label.startswith("k-Wave") else next(others)
            ax.loglog(*zip(*best_trade_offs(points), strict=True), "o-", label=label, color=colour)
            ax.legend(frameon=False)
        shortest, longest = ax.get_xlim()
        ticks = LogLocator(subs=(1,) if longest > 100 * shortest else (1, 2, 5))
        ax.xaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter="")
        ax.axhline(target, color="0.6", linestyle=":")
        ax.set(title=title, xlabel="wall time (s)", ylabel=error)
    figure.savefig(OUTPUT / "error_against_time.png", dpi=110)


def main(names):
    if unknown := set(names) - set(PARTS):
        sys.exit(f"Unknown part {unknown.pop()}. Choose from: {', '.join(PARTS)}.")
    warnings.simplefilter("ignore", jl.ResolutionWarning)
    OUTPUT.mkdir(exist_ok=True)
    stored = OUTPUT / "results.json"
    results = json.loads(stored.read_text()) if stored.exists() else {}
    for name in names or PARTS:
        print(name)
        PARTS[name](findings := Findings())
        results[name] = asdict(findings)
        stored.write_text(json.dumps(results))
    rows = [f"| {' | '.join(row)} |" for name in PARTS for row in results.get(name, {}).get("rows", [])]
    (OUTPUT / "results.md").write_text("\n".join(["| What | Measured | Target |", "|---|---|---|", *rows, ""]))
    draw(results)
    print(f"Wrote {OUTPUT / 'results.md'}")


if __name__ == "__main__":
    main(sys.argv[1:])
