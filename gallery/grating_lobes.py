"""
Grating lobes
=============

If an array's elements are over a wavelength apart, their waves also add up in directions that nobody asked for.
These extra beams are grating lobes. The first lies where the paths from neighbouring elements differ by one
wavelength, so the sine of its angle is the wavelength over the pitch, which is the spacing of the elements.

Here the pitch is 1.4 wavelengths, and the script checks that the lobe lies at 46°.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

wavelength, pitch = 1.5e-3, 2.1e-3
array = {"transducer": {"shape": "rectangle", "width": 8 * pitch}, "elements": 8, "pitch": pitch, "kerf": 0.6 * pitch}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-1 mm", 0], "upper": ["70 mm", "28 mm"]},
    boundaries={"rigid": ["ymin"]},  # This is a plane of symmetry, so only half of the field is solved.
    medium={"c": 1500},
    source={**array, "apodisation": "cosine", "frequency": 1500 / wavelength, "pressure": "100 kPa"},
    numerics={"scheme": "steady", "q": 7, "h": "1.5 mm"},
    record={"harmonics": 1},
)
ds = jl.solve(case)

jl.views.picture(ds, "harmonics", limit="70 kPa").set_title("A main beam and two grating lobes")
plt.show()

angles = np.radians(np.arange(30, 52, 0.05))
arc = 0.035 * np.column_stack([np.cos(angles), np.sin(angles)])
lobe = np.degrees(angles[ds.jmgt.sample(arc, "harmonics").values.argmax()])
truth = np.degrees(np.arcsin(wavelength / pitch))
print(f"The grating lobe lies at {lobe:.1f}°, and the rule gives {truth:.1f}°.")
assert abs(lobe - truth) < 0.5
