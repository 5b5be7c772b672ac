"""
A ball lens
===========

A ball in which sound is slower than in water gathers a plane wave into a focus just behind it. The case is the same
all around its axis, so it is solved in a half plane.

The field of a fluid ball is known exactly, as a series of spherical waves. The script sums that series at the focus.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import spherical_jn, spherical_yn

import jmgtlab as jl

radius, c_ball = 6e-3, 1150
case = jl.Case(
    geometry={"shape": "grid", "lower": ["-9 mm", 0], "upper": ["21 mm", "10 mm"], "axisymmetric": True},
    boundaries={"absorbing": ["xmin"]},
    medium={"c": 1500},
    regions=[{"center": [0, 0], "radius": radius, "c": c_ball}],
    source={"frequency": "750 kHz", "pressure": "10 kPa"},
    numerics={"scheme": "steady", "q": 6, "h": "1.2 mm"},
    record={"harmonics": 1},
)
ds = jl.solve(case)
jl.views.picture(ds, "harmonics").set_title("A slow ball focuses a plane wave")
plt.show()

focus = ds.jmgt.focus(ds.harmonics.sel(harmonic=1))
n, outside, inside = np.arange(45), 2 * np.pi * 750e3 / 1500, 2 * np.pi * 750e3 / c_ball
slope = inside / outside * spherical_jn(n, inside * radius, True) / spherical_jn(n, inside * radius)
j, y = (f(n, outside * radius, True) - slope * f(n, outside * radius) for f in (spherical_jn, spherical_yn))
phase = outside * float(focus.x)
scattered = -j / (j + 1j * y) * (spherical_jn(n, phase) + 1j * spherical_yn(n, phase))
truth = abs(np.exp(1j * phase) + np.sum(1j**n * (2 * n + 1) * scattered))
gain = float(focus.peak) / 10e3
print(f"The ball raises the pressure {gain:.2f} times, and the series gives {truth:.2f}.")
assert abs(gain / truth - 1) < 0.01
