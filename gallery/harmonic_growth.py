"""
The growth of harmonics
=======================

The crests of a strong wave travel faster than its troughs. The wave therefore distorts as it goes, and its energy
passes from the source's frequency into the multiples of that frequency, which are its harmonics. With no loss, a
plane wave forms a shock after the distance ρc³/(βωp), where p is its amplitude and β = 1 + B/2A.

The script follows four harmonics over most of that distance, and compares them with Fubini's closed form.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

pressure, beta = 3e6, 3.5
shock_distance = 1000 * 1500**3 / (beta * 2 * np.pi * 1e6 * pressure)
case = jl.Case(
    geometry={"shape": "interval", "length": 0.7 * shock_distance},
    medium={"c": 1500, "rho": 1000, "B_over_A": 2 * (beta - 1)},
    source={"frequency": "1 MHz", "pressure": pressure},
    numerics={"scheme": "steady", "accuracy": "1 %"},
    record={"harmonics": 4},
)
ds = jl.solve(case)

sigma = np.linspace(0.01, 0.7, 24)
amplitudes = ds.jmgt.sample(sigma[:, None] * shock_distance, "harmonics").values / pressure
truth = jl.closed_forms.fubini(np.arange(1, 5)[:, None], sigma)

_, ax = plt.subplots(layout="constrained")
ax.plot(sigma, amplitudes.T, "o", label=["1 MHz", "2 MHz", "3 MHz", "4 MHz"])
ax.plot(sigma, truth.T, "k", linewidth=0.8, label=["Fubini", None, None, None])
ax.set(xlabel="distance over the shock distance", ylabel="amplitude over the source's")
ax.set_title("A plane wave passes its energy to its harmonics")
ax.legend()
plt.show()

error = abs(amplitudes - truth).max()
print(f"The largest difference from Fubini's amplitudes is {error:.2%} of the source's.")
assert error < 0.003
