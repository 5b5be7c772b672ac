"""
Steering an array
=================

An array turns its beam without moving, by delaying each element a little more than its neighbour. The key
``steering`` sets those delays from an angle. These 24 elements are half a wavelength apart, so they send one beam.

The script finds the loudest direction on an arc around the array, and compares it with the angle that was asked for.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

array = {"transducer": {"shape": "rectangle", "width": "18 mm"}, "elements": 24, "apodisation": "hann"}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-1 mm", "-12 mm"], "upper": ["44 mm", "28 mm"]},
    medium={"c": 1500},
    source={**array, "steering": "25 deg", "frequency": "1 MHz", "pressure": "100 kPa"},
    numerics={"scheme": "steady", "q": 7, "h": "1.5 mm"},
    record={"harmonics": 1},
)
ds = jl.solve(case)

jl.views.picture(ds, "u").set_title("An array of 24 elements, steered by 25°")
plt.show()

angles = np.radians(np.arange(-15, 40, 0.05))
arc = 0.04 * np.column_stack([np.cos(angles), np.sin(angles)])
loudest = np.degrees(angles[ds.jmgt.sample(arc, "harmonics").values.argmax()])
print(f"The beam is loudest at {loudest:.1f}°.")
assert abs(loudest - 25) < 0.3
