"""
Focusing through a skull
========================

Sound is almost twice as fast in bone as in water. A skull of uneven thickness therefore shifts each element's wave by a
different phase, and the focus breaks up. With ``correction = "time_reversal"``, the lab first sends a wave from the
target to the array, and then gives each element the opposite of the phase that it hears.

The cross marks the target. The script checks that the corrected peak lies within a quarter wavelength of it.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

depth = "(sqrt((x - 0.026)**2 + y**2) - 0.016)"  # outwards from the skull's inner face
skull = {"mask": f"({depth} > 0) * ({depth} < 0.0035 + 0.0017*sin(260*y)) * (x < 0.026)", "c": 2800, "rho": 1850}
bowl = {"shape": "bowl", "aperture": "36 mm", "curvature_radius": "26 mm"}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-1 mm", "-20 mm"], "upper": ["38 mm", "20 mm"]},
    medium={"c": 1500, "rho": 1000},
    regions=[{**skull, "attenuation": "4 dB/cm"}],
    source={"transducer": bowl, "elements": 24, "focus": ["26 mm", 0], "frequency": "500 kHz", "pressure": "100 kPa"},
    numerics={"scheme": "steady", "q": 5, "h": "2.3 mm"},
    record={"harmonics": 1},
)
blurred, corrected = jl.solve(case), jl.solve(case.replace(correction="time_reversal"))

_, axes = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
for ds, ax, title in zip([blurred, corrected], axes, ["Focused as if in water", "Corrected"], strict=True):
    jl.views.picture(ds, "harmonics", ax=ax, limit="300 kPa").set_title(title)
    ax.plot(26, 0, "+", color="cyan", markersize=10)
plt.show()

peaks = [ds.jmgt.focus(ds.harmonics.sel(harmonic=1).where(ds.x > 0.017)) for ds in (blurred, corrected)]
misses = [1e3 * float(np.hypot(peak.x - 0.026, peak.y)) for peak in peaks]
print(f"The peak misses the target by {misses[0]:.2f} mm, and with the correction by {misses[1]:.2f} mm.")
assert misses[1] < 0.75 < misses[0]
