"""
A sensitivity map
=================

:func:`jl.sensitivity` tells how one reading would change if the medium changed, for every place at once. Here the
reading is the second harmonic at the probe, just behind a focus, and the property is the nonlinearity B/A. More B/A in
the red places would make the harmonic louder. What the blue places make arrives out of phase, and weakens it.

A weak second harmonic is proportional to 2 + B/A. So the map's integral must be the amplitude divided by 2 + B/A.
"""

import matplotlib.pyplot as plt

import jmgtlab as jl

bowl = {"shape": "bowl", "aperture": "24 mm", "curvature_radius": "20 mm"}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-1 mm", 0], "upper": ["34 mm", "13 mm"]},
    boundaries={"rigid": ["ymin"]},  # This is a plane of symmetry.
    medium={"c": 1500, "rho": 1000, "B_over_A": 5},
    source={"transducer": bowl, "frequency": "1 MHz", "pressure": "100 kPa"},
    numerics={"scheme": "steady", "q": 7, "h": "0.75 mm"},
    record={"probes": [["26 mm", 0]]},
)
slopes = jl.sensitivity(case, probe=0, harmonic=2)

ax = jl.views.picture(slopes, "B_over_A")
ax.set_title("Where the second harmonic at the probe is made")
plt.show()

total, truth = float(slopes.jmgt.integrate(slopes.B_over_A)), float(slopes.amplitude) / (2 + 5)
print(f"One more unit of B/A everywhere adds {total:.0f} Pa, and the rule gives {truth:.0f} Pa.")
assert abs(total / truth - 1) < 0.01
