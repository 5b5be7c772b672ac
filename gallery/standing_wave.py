"""
A standing wave
===============

A tone in water meets bone, and about half of its amplitude comes back. The two waves interfere, so the amplitude in
the water rises and falls every half wavelength. In the bone there is only one wave, and its amplitude is constant.

The largest amplitude in the water over the smallest is the standing wave ratio. It equals the ratio of the two
impedances ρc, and the script checks that.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

case = jl.Case(
    geometry={"shape": "interval", "length": "12 mm"},
    boundaries={"absorbing": ["xmin", "xmax"]},  # The echo leaves through the source.
    medium={"c": 1500, "rho": 1000},
    regions=[{"x": ["6 mm", "12 mm"], "c": 2800, "rho": 1850}],
    source={"frequency": "500 kHz", "pressure": "100 kPa"},
    numerics={"scheme": "steady", "q": 6, "h": "0.5 mm"},
    record={"harmonics": 1, "snapshots": 13},
)
line = jl.solve(case).jmgt.to_grid("0.01 mm", ["u", "harmonics"])
amplitude = line.harmonics.sel(harmonic=1)

_, ax = plt.subplots(layout="constrained")
ax.axvspan(6, 12, color="wheat", alpha=0.5, label="bone")
ax.plot(line.x * 1e3, line.u.transpose("x", "time") / 1e3, color="C0", linewidth=0.7)
ax.plot(line.x * 1e3, amplitude / 1e3, color="k", label="amplitude")
ax.set(xlabel="x (mm)", ylabel="pressure (kPa)", xlim=(0, 12), ylim=(-175, 210))
ax.set_title("The pressure at twelve moments of a period")
ax.legend(loc="upper left", ncols=2)
plt.show()

in_water = amplitude.sel(x=slice(0, 0.006))
ratio, truth = float(in_water.max() / in_water.min()), 1850 * 2800 / (1000 * 1500)
print(f"The standing wave ratio is {ratio:.3f}, and the ratio of the impedances is {truth:.3f}.")
assert np.isclose(ratio, truth, rtol=0.002)
