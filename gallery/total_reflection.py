"""
Total reflection
================

Beyond a critical angle, a beam cannot enter a faster medium, and all of it is reflected. For the two media here that
angle is 43°, and the beam arrives at 55°. A little pressure still reaches across the interface. This evanescent wave
runs along the interface, and dies away exponentially with depth.

The script measures how fast it dies away, and compares that with the rate for a plane wave.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

incidence = np.radians(55)
position = [-0.022 * np.sin(incidence), 0.022 * np.cos(incidence)]
transducer = {"shape": "rectangle", "width": "20 mm", "position": position, "target": [0, 0]}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-26 mm", "-6 mm"], "upper": ["26 mm", "22 mm"]},
    medium={"c": 1500},
    regions=[{"y": ["-6 mm", 0], "c": 2200}],
    source={"transducer": transducer, "frequency": "750 kHz", "pressure": "100 kPa", "apodisation": "cosine"},
    numerics={"scheme": "steady", "q": 7, "h": "2 mm"},
    record={"harmonics": 1},
)
ds = jl.solve(case)

jl.views.picture(ds, "u").set_title("Beyond the critical angle, the whole beam is reflected")
plt.show()

upper, lower = ds.jmgt.sample([[0, "-0.1 mm"], [0, "-0.6 mm"]], "harmonics").squeeze().values
decay = np.log(upper / lower) / 0.5e-3
truth = 2 * np.pi * 750e3 * np.sqrt((np.sin(incidence) / 1500) ** 2 - 1 / 2200**2)
print(f"The evanescent wave decays by {decay:.0f} Np/m, and that of a plane wave by {truth:.0f} Np/m.")
assert abs(decay / truth - 1) < 0.03
