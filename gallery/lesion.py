"""
A thermal lesion
================

The power that tissue absorbs from a focused beam becomes heat. :func:`jl.heat` conducts that heat and adds up the
thermal dose. The blue line encloses the lesion, which is the tissue whose dose would kill it. This is for research,
and not for treatment planning.

Before conduction sets in, the temperature rises at the rate αp²/(ρ²cC), where α is the attenuation, p the amplitude
and C the specific heat. The script checks that rate at the focus, with p from O'Neil's closed form.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

bowl = {"aperture": 0.03, "curvature_radius": 0.03}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-1 mm", 0], "upper": ["45 mm", "16 mm"], "axisymmetric": True},
    medium={"c": 1580, "rho": 1060, "attenuation": "7 Np/m"},
    source={"transducer": {"shape": "bowl", **bowl}, "frequency": "1 MHz", "pressure": "300 kPa"},
    numerics={"scheme": "steady", "q": 7, "h": "1 mm"},
    record={"probes": [["30 mm", 0]]},
)
hot = jl.heat(jl.solve(case), on="3 s", off="5 s", specific_heat=3600, conductivity=0.52, snapshots=["5 ms"])

figure, (above, below) = plt.subplots(2, height_ratios=[5, 3], figsize=(7.5, 5.6))
jl.views.picture(hot, "temperature_max", ax=above)
above.set(xlim=(19, 41), ylim=(-4.7, 4.7), title="The lesion after 3 s of sound")
hot.probe_temperature.squeeze().plot(ax=below)
below.set(title="", xlabel="time (s)", ylabel="at the focus (°C)")
figure.subplots_adjust(left=0.1, right=0.85, bottom=0.09, top=0.95, hspace=0.25)
plt.show()

rate = (hot.jmgt.sample([["30 mm", 0]], "temperature").item() - 37) / 0.005
amplitude = 300e3 * jl.closed_forms.bowl_on_axis(0.03, 2 * np.pi * 1e6 / 1580 + 7j, **bowl)
truth = 7 * amplitude**2 / (1060**2 * 1580 * 3600)
print(f"The focus first warms by {rate:.1f} °C/s, and the closed form gives {truth:.1f} °C/s.")
assert abs(rate / truth - 1) < 0.01
