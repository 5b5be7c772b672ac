"""
Designing two foci
==================

:func:`jl.design` finds the phases and weights with which an array makes several foci at once, and keeps other places
quiet. Here 32 elements make two equal foci, and spare the circle between them. The design comes with a case that can
be solved like any other.

The script adds up the elements' waves by Rayleigh's integral, and checks that both foci have the promised pressure.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import hankel1

import jmgtlab as jl

array = {"transducer": {"shape": "rectangle", "width": "24 mm"}, "elements": 32}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-1 mm", "-13 mm"], "upper": ["32 mm", "13 mm"]},
    medium={"c": 1500},
    source={**array, "frequency": "1 MHz", "pressure": "100 kPa"},
    numerics={"scheme": "steady", "q": 7, "h": "1.2 mm"},
    record={"harmonics": 1},
)
foci = np.array([[0.016, -0.005], [0.021, 0.005]])
best = jl.design(case, foci=foci, quiet=[{"center": ["19 mm", 0], "radius": "1.5 mm"}])

ax = jl.views.picture(jl.solve(best.jmgt.case), "harmonics")
ax.plot(*foci.T * 1e3, "k+")
ax.add_patch(plt.Circle((19, 0), 1.5, color="cyan", fill=False))
ax.set_title(f"Two foci, and a place that is {-best.quiet_level.item():.0f} dB quieter")
plt.show()

wavenumber, step = 2 * np.pi * 1e6 / 1500, 0.024 / 640
y = -0.012 + step * (np.arange(640) + 0.5)  # 20 points on each element
drive = np.repeat((100e3 * best.element_weights * np.exp(-1j * best.element_phases)).values, 20)
distances = np.hypot(foci[:, :1], foci[:, 1:] - y)
truth = abs(hankel1(0, wavenumber * distances) @ drive) * wavenumber * step / 2
error = float(abs(best.focus_pressure / truth - 1).max())
print(f"Both foci are within {error:.2%} of Rayleigh's integral.")
assert error < 0.01
