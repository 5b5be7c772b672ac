"""
The modes of a drum
===================

A mode is a shape that swings at one frequency. :func:`jl.modes` finds the lowest ones of any case, with no run in
time. This disc is held at zero on its rim, as the skin of a drum is, and its cells are curved to follow that rim.
A mode with a line of rest through the centre also comes as a turned copy, which the picture leaves out.

For a radius and a speed of 1, the angular frequencies are the zeros of Bessel's functions. The script checks them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import jn_zeros

import jmgtlab as jl

drum = jl.Case(
    geometry={"shape": "disc", "radius": 1},
    boundaries={"pressure_release": ["rim"]},
    medium={"c": 1},
    numerics={"q": 4, "h": 0.25, "t_end": 1},
)
modes = jl.modes(drum, count=10)
shapes = modes.jmgt.to_grid(0.005, "u")

_, axes = plt.subplots(2, 3, figsize=(7.5, 5.6), layout="tight")
for index, ax in zip([0, 1, 3, 5, 6, 8], axes.flat, strict=True):
    shape = shapes.u.isel(mode=index).transpose("y", "x")
    ax.imshow(shape, extent=(-1, 1, -1, 1), origin="lower", cmap="RdBu_r", vmin=-1, vmax=1)
    ax.add_patch(plt.Circle((0, 0), 1, fill=False, clip_on=False))
    ax.set_title(f"ω = {modes.angular_frequency[index]:.4f}")
    ax.set_axis_off()
plt.show()

truth = np.sort(np.concatenate([jn_zeros(abs(order), 2) for order in range(-4, 5)]))[:10]
error = abs(modes.angular_frequency.values / truth - 1).max()
print(f"The largest relative error of a frequency is {error:.1e}.")
assert error < 1e-5
