"""
A shock
=======

A strong tone steepens until its front is almost a jump, which is called a shock. Only the diffusivity b keeps the front
from being vertical. The shock turns the wave's energy into heat, so the wave shrinks to a sawtooth. This mesh resolves
the front. With a much smaller b it could not, and the lab would then spread the jump over about a cell.

The script draws Mendousse's closed form too, and checks the peak after three shock distances against it.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

pressure, b, omega, sigmas = 10e6, 6e-4, 2 * np.pi * 1e6, [0.2, 1, 3]
shock_distance = 1000 * 1500**3 / (3.5 * omega * pressure)
goldberg = 2 * 1500**3 / (b * omega**2 * shock_distance)  # the strength of the nonlinearity over that of the loss
case = jl.Case(
    geometry={"shape": "interval", "length": 3.2 * shock_distance},
    medium={"c": 1500, "rho": 1000, "B_over_A": 5, "b": b},
    source={"frequency": "1 MHz", "pressure": pressure, "ramp_cycles": 2},
    numerics={"q": 4, "h": "0.04 mm", "t_end": "38 us"},
    record={"probes": [[sigma * shock_distance] for sigma in sigmas]},
)
ds = jl.solve(case)

phase = np.linspace(-np.pi, np.pi, 400)
_, axes = plt.subplots(1, 3, sharey=True, figsize=(8, 4.2), layout="constrained")
for probe, (sigma, ax) in enumerate(zip(sigmas, axes, strict=True)):
    times = sigma * shock_distance / 1500 + 6e-6 + phase / omega  # a period well after the ramp
    waveform = ds.probe_u.isel(probe=probe).interp(step_time=times).values
    truth = pressure * jl.closed_forms.mendousse(phase, sigma, goldberg)
    ax.plot(phase, waveform / 1e6, phase, truth / 1e6, "k:")
    ax.set(xlabel="phase (rad)", title=f"{sigma} × the shock distance")
axes[0].set_ylabel("pressure (MPa)")
axes[2].legend(["jmgtlab", "Mendousse"], loc="upper left")
plt.show()

print(f"The peak has fallen to {waveform.max() / 1e6:.2f} MPa, and Mendousse's to {truth.max() / 1e6:.2f} MPa.")
assert abs(waveform.max() / truth.max() - 1) < 0.01
