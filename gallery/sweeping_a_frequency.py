"""
Sweeping a frequency
====================

:func:`jl.sweep` solves a case for each value of a key, and returns one dataset with that key as a dimension. Here a
tone passes through a plate of 2.8 mm, with the speed and the density of bone. It reflects up to 71 % of the power.
But where it is a whole number of half wavelengths thick, its echoes cancel, and everything passes.

The script compares the transmitted amplitude with the closed form for one layer.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

case = jl.Case(
    geometry={"shape": "interval", "length": "6 mm"},
    boundaries={"absorbing": ["xmin", "xmax"]},
    medium={"c": 1500, "rho": 1000},
    regions=[{"x": ["1.6 mm", "4.4 mm"], "c": 2800, "rho": 1850}],
    source={"frequency": "1 MHz", "pressure": "1 kPa"},
    numerics={"scheme": "steady", "q": 6, "h": "0.6 mm"},
    record={"harmonics": 1},
)
runs = jl.sweep(case, frequency=range(100_000, 1_200_001, 25_000), workers=1, cache=False)
passed = runs.jmgt.sample([["5.5 mm"]], "harmonics").squeeze() / 1e3


def one_layer(frequency):
    ratio, phase = 1850 * 2800 / (1000 * 1500), 2 * np.pi * frequency * 0.0028 / 2800
    return 1 / np.hypot(np.cos(phase), (ratio + 1 / ratio) / 2 * np.sin(phase))


fine = np.linspace(1e5, 1.2e6, 400)
_, ax = plt.subplots(layout="constrained")
ax.plot(fine / 1e6, one_layer(fine), "k", runs.frequency / 1e6, passed, "o")
ax.set(xlabel="frequency (MHz)", ylabel="transmitted amplitude", ylim=(0, 1.05), title="The resonances of a plate")
ax.legend(["closed form", "jmgtlab"], loc="lower right")
plt.show()

error = float(abs(passed - one_layer(runs.frequency)).max())
print(f"The largest difference from the closed form is {error:.1e}.")
assert error < 1e-4
