"""
A term of your own
==================

The key :key:`equation.term` adds any formula to the equation. Adding sin u to the wave equation gives the sine-Gordon
equation, whose fronts are solitons: they keep their shape, even when they run through each other. Here two of them
collide. They come out a little ahead of the dashed paths that they would have taken alone.

This collision has a closed form, and the script compares the whole run with it.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

# The solitons have the speed 0.6, and meet at t = 16.
case = jl.Case(
    geometry={"shape": "box", "lower": [-20], "upper": [20]},
    boundaries={"default": "rigid"},
    medium={"c": 1},
    equation={"term": "sin(u)"},
    initial={
        "u": "-4*atan(sinh(12) / (0.6*cosh(1.25*x)))",
        "u_t": "1.8*cosh(12)*cosh(1.25*x) / (sinh(12)**2 + (0.6*cosh(1.25*x))**2)",
    },
    numerics={"q": 4, "n": 60, "t_end": 32, "steps": 1000},
    record={"snapshots": 201},
)
u = jl.solve(case).jmgt.to_grid(0.05, "u").u.transpose("time", "x")

_, ax = plt.subplots(layout="constrained")
u.plot.imshow(ax=ax, cmap="RdBu_r", cbar_kwargs={"label": "u"})
start = np.arccosh(np.sinh(12) / 0.6) / 1.25
ax.plot([-start, -start + 0.6 * 32], [0, 32], "k--", [start, start - 0.6 * 32], [0, 32], "k--", linewidth=1)
ax.set(xlabel="x", ylabel="t", xlim=(-15, 15), title="Two sine-Gordon solitons run through each other")
plt.show()

truth = 4 * np.arctan(np.sinh(0.75 * (u.time - 16)) / (0.6 * np.cosh(1.25 * u.x)))
error = float(abs(u - truth).max()) / (2 * np.pi)
print(f"The largest error is {error:.2%} of a soliton's height.")
assert error < 0.01
