"""
Refraction
==========

A beam bends when it enters a medium in which sound is faster. Snell's law says that the sine of its angle to the
normal grows in proportion to the speed of sound. Here a beam in water meets a plastic at 30°, and goes on at 47°.
The fringes in the water come from the part that is reflected. The transducer, in green, also radiates backwards.

The script takes the beam's direction from the flow of power in the plastic, and compares it with Snell's law.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

incidence = np.radians(30)
transducer = {
    "shape": "rectangle",
    "width": "18 mm",
    "position": [-0.013, -0.013 * np.tan(incidence)],
    "target": [0, 0],
}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-19 mm", "-17 mm"], "upper": ["21 mm", "19 mm"]},
    medium={"c": 1500, "rho": 1000},
    regions=[{"x": [0, "21 mm"], "c": 2200, "rho": 1100}],
    source={"transducer": transducer, "frequency": "1 MHz", "pressure": "100 kPa", "apodisation": "cosine"},
    numerics={"scheme": "steady", "q": 7, "h": "1.5 mm"},
    record={"velocity": True},
)
ds = jl.solve(case)

refraction = np.arcsin(2200 / 1500 * np.sin(incidence))
ax = jl.views.picture(ds, "u")
ax.plot([-13, 0, 16], [-13 * np.tan(incidence), 0, 16 * np.tan(refraction)], "k--", label="Snell's law")
ax.set_title("A beam bends as it enters a faster medium")
ax.legend(loc="upper left")
plt.show()

flow_x, flow_y = ds.jmgt.integrate(ds.vector_intensity.where((ds.x > 0) & (ds.x < 0.005))).values
angle = np.degrees(np.arctan2(flow_y, flow_x))
print(f"The beam goes on at {angle:.1f}°, and Snell's law gives {np.degrees(refraction):.1f}°.")
assert abs(angle - np.degrees(refraction)) < 0.6
