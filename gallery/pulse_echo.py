"""
Pulse and echo
==============

An array sends one short plane pulse, and each of its elements then listens. A thin wire's echo reaches the nearest
element first, so it draws a curve in the record. Adding the signals along the curve of each point gives an image.
This method is called delay and sum.

The script checks that the image's brightest point lies on a wire, to a tenth of a wavelength.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm
from scipy.signal import hilbert

import jmgtlab as jl

wires = np.array([[10, -4], [13, 3], [17, -1]]) * 1e-3
array = {"transducer": {"shape": "rectangle", "width": "20 mm"}, "elements": 32, "apodisation": "tukey"}
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-1 mm", "-11 mm"], "upper": ["20 mm", "11 mm"], "absorbing_layer": "4 mm"},
    medium={"c": 1500},
    regions=[{"center": wire, "radius": "0.15 mm", "c": 2500} for wire in wires],
    source={**array, "frequency": "1 MHz", "pressure": "100 kPa", "cycles": 3, "ramp_cycles": 1.5},
    receivers=[{"source": 0}],
    numerics={"q": 5, "h": "0.8 mm", "t_end": "30 us"},
)
echoes = jl.solve(case).received.sel(step_time=slice(10e-6, None))
t, x, y = echoes.step_time.values, *np.meshgrid(np.linspace(0.007, 0.02, 200), np.linspace(-0.008, 0.008, 200))
signals = zip(echoes.receiver_y.values, hilbert(echoes.values.T), strict=True)
image = abs(sum(np.interp(1.5e-6 + (x + np.hypot(x, y - place)) / 1500, t, signal) for place, signal in signals))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")
left.pcolormesh(t * 1e6, echoes.receiver_y * 1e3, echoes.T, cmap="RdBu_r", norm=CenteredNorm())
left.set(xlabel="time (µs)", ylabel="y of the element (mm)", title="What the elements hear")
right.pcolormesh(x * 1e3, y * 1e3, image, cmap="gray")
right.plot(*wires.T * 1e3, "r+")
right.set(xlabel="x (mm)", ylabel="y (mm)", title="The image, and the true wires", aspect="equal")
plt.show()

miss = np.hypot(*(wires - [x.flat[image.argmax()], y.flat[image.argmax()]]).T).min()
print(f"The brightest point lies {miss * 1e3:.2f} mm from a wire's centre.")
assert miss < 1.5e-3 / 10
