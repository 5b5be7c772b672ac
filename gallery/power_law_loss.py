"""
Power-law loss
==============

Tissue absorbs high frequencies more than low ones, by a law such as 0.5 dB/cm/MHz^1.1. A short pulse therefore grows
both weaker and longer as it travels.

The script divides the spectra of one pulse at two depths, as a laboratory would, and gets the stated law back.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

times = np.linspace(0, 1.2e-6, 241)
pulse = 1e5 * np.sin(2 * np.pi * 3e6 * (times - 0.6e-6)) * np.exp(-(((times - 0.6e-6) / 0.15e-6) ** 2))
case = jl.Case(
    geometry={"shape": "interval", "length": "42 mm"},
    medium={"c": 1540, "attenuation": "0.5 dB/cm/MHz^1.1"},
    source={"waveform": (times, pulse)},
    numerics={"q": 6, "h": "0.12 mm", "t_end": "28.5 us"},
    record={"probes": [["0 mm"], ["20 mm"], ["40 mm"]]},
)
ds = jl.solve(case)

frequency = np.linspace(1e6, 6e6, 11)
spectra = abs(np.exp(2j * np.pi * np.outer(frequency, ds.step_time)) @ ds.probe_u.values)
loss = 20 * np.log10(spectra[:, 0] / spectra[:, 2]) / 4
truth = 0.5 * (frequency / 1e6) ** 1.1

_, (left, right) = plt.subplots(1, 2, figsize=(8, 4.2), layout="constrained")
for probe, depth in enumerate(ds.probe_x.values):
    left.plot((ds.step_time - depth / 1540) * 1e6, ds.probe_u.isel(probe=probe) / 1e3, label=f"{depth * 1e3:.0f} mm")
left.set(xlim=(0, 1.2), xlabel="time since x/c (µs)", ylabel="pressure (kPa)", title="The pulse at three depths")
left.legend()
right.plot(frequency / 1e6, truth, "k", frequency / 1e6, loss, "o")
right.set(xlabel="frequency (MHz)", ylabel="attenuation (dB/cm)", title="The loss in its spectrum")
right.legend(["stated law", "measured"])
plt.show()

error = abs(loss / truth - 1).max()
print(f"The measured loss is within {error:.1%} of the law.")
assert error < 0.01
