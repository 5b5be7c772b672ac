"""
Focusing through a skull
========================

Sound is almost twice as fast in bone as in water. A skull of uneven thickness therefore shifts each element's wave by
another phase, and the beam misses its target. With ``correction = "time_reversal"``, the lab first sends a wave from the
target to the array, and then gives each element the opposite of the phase that it hears.

The script checks that the corrected beam passes through the target, which the cross marks, to a tenth of a wavelength.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

bone = {"c": 2800, "rho": 1850, "attenuation": "4 dB/cm"}
skull = {"mask": "(x > 0.004 + 8*y**2) * (x < 0.008 + 8*y**2 + 0.002*sin(260*y + 0.8))", **bone}
array = {"transducer": {"shape": "rectangle", "width": "36 mm"}, "elements": 24, "focus": ["26 mm", 0]}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-2 mm", "-20 mm"], "upper": ["40 mm", "20 mm"]},
    medium={"c": 1500, "rho": 1000},
    regions=[skull],
    source={**array, "frequency": "500 kHz", "pressure": "100 kPa"},
    numerics={"scheme": "steady", "q": 5, "h": "2.3 mm"},
    record={"harmonics": 1},
)
blurred, corrected = jl.solve(case), jl.solve(case.replace(correction="time_reversal"))

_, axes = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
for ds, ax, title in zip([blurred, corrected], axes, ["Focused as if in water", "Corrected"], strict=True):
    jl.views.picture(ds, "harmonics", ax=ax, limit="200 kPa").set_title(title)
    ax.plot(26, 0, "+", color="cyan", markersize=14, markeredgewidth=2)
plt.show()

y = np.linspace(-0.015, 0.015, 601)
line = np.column_stack([0.026 + 0 * y, y])
misses = [abs(y[ds.jmgt.sample(line, "harmonics").values.argmax()]) * 1e3 for ds in (blurred, corrected)]
print(f"The beam misses its target by {misses[0]:.2f} mm, and with the correction by {misses[1]:.2f} mm.")
assert misses[1] < 0.3 < misses[0]
