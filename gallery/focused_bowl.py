"""
A focused bowl
==============

A bowl sends every part of its wave towards its centre of curvature, where they all arrive in phase. The peak lies a
little nearer to the bowl than that. This case asks for an accuracy, and leaves the choice of the cells to the lab.

The script draws O'Neil's closed form for the amplitude on the axis, and checks the peak against it.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

bowl = {"aperture": 0.03, "curvature_radius": 0.035}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-1 mm", 0], "upper": ["60 mm", "16 mm"], "axisymmetric": True},
    medium={"c": 1500},
    source={"transducer": {"shape": "bowl", **bowl}, "frequency": "1 MHz", "pressure": "100 kPa"},
    numerics={"scheme": "steady", "accuracy": "1 %"},
    record={"harmonics": 1},
)
ds = jl.solve(case)

x = np.linspace(0.005, 0.06, 400)
on_axis = ds.jmgt.sample(np.column_stack([x, 0 * x]), "harmonics").squeeze().values
truth = 100e3 * jl.closed_forms.bowl_on_axis(x, 2 * np.pi * 1e6 / 1500, **bowl)

figure, (above, below) = plt.subplots(2, sharex=True, height_ratios=[2, 1], figsize=(7.5, 5.6))
jl.views.picture(ds, "harmonics", ax=above).set(title="A bowl of 30 mm at 1 MHz", xlabel="")
below.plot(x * 1e3, on_axis / 1e6, label="jmgtlab")
below.plot(x * 1e3, truth / 1e6, "k:", label="O'Neil")
below.set(xlabel="x (mm)", ylabel="on the axis (MPa)")
below.legend()
figure.subplots_adjust(left=0.1, right=0.85, bottom=0.09, top=0.95, hspace=0.05)
plt.show()

print(f"The peak is {on_axis.max() / 1e6:.3f} MPa, and O'Neil's is {truth.max() / 1e6:.3f} MPa.")
assert abs(on_axis.max() / truth.max() - 1) < 0.01
