"""
A travelling front
==================

The nonlinearity steepens a step of pressure, while the loss spreads it. At one width the two balance, and the step
then travels without changing, a little faster than sound. The JMGT equation has such a front in closed form, with τ,
b and k all at work.

The script sends in a step that is far too wide, and checks that it settles to that form.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

medium = {"c": 1, "b": 0.02, "tau": 0.05, "k": -1}
case = jl.Case(
    geometry={"shape": "interval", "length": 130},
    medium=medium,
    source={"pressure": "0.2 / (1 + exp((8 - t)/0.7))"},
    numerics={"q": 4, "h": 0.2, "t_end": 120, "scheme": "explicit"},
    record={"times": [12, 20, 30, 50, 120]},
)
u = jl.solve(case).jmgt.to_grid(0.01, "u").u
height = float(u.isel(time=-1).interp(x=80))  # So strong a wave stands a little higher than its source asks.

_, ax = plt.subplots(layout="constrained")
for step, colour in zip(u.transpose("time", "x"), plt.cm.viridis_r(np.linspace(0.1, 0.8, 5)), strict=True):
    middle = np.interp(-height / 2, -step, u.x)
    ax.plot(u.x - middle, step, color=colour, label=f"t = {step.time:.0f}")
truth = jl.closed_forms.front(u.x - middle, 0, amplitude=height, **medium)
ax.plot(u.x - middle, truth, "k:", label="closed form")
ax.set(xlim=(-2, 2), xlabel="distance from the front", ylabel="u", title="A step steepens into a steady front")
ax.legend()
plt.show()

error = float(abs(step - truth).max()) / height
print(f"The last profile is within {error:.2%} of the closed form.")
assert error < 0.01
