"""
Dispersion by relaxation
========================

A relaxing medium needs a time τ to adjust to a change of pressure. A low tone leaves it that time, and travels at the
speed c. A high tone finds the medium stiffer, and travels at √(c² + b/τ). Between the two, where ωτ is near 1, the
wave loses the most in each wavelength.

The script solves one wavelength of each tone, and compares its wavenumber with that of the linear equation.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

medium = {"c": 1500, "b": 0.02, "tau": 1e-7}
frequencies = np.geomspace(3e4, 1e8, 15)
wavenumbers = []
for frequency in frequencies:
    wavelength = 1500 / frequency
    case = jl.Case(
        geometry={"shape": "grid", "lower": [0], "upper": [wavelength]},
        medium=medium,
        source={"frequency": frequency, "pressure": "1 kPa"},
        numerics={"scheme": "steady", "q": 7, "n": 4},
        record={"probes": [[0], [wavelength / 4]]},
    )
    near, far = np.fft.rfft(jl.solve(case).probe_u.transpose("step_time", "probe")[:-1], axis=0)[1].conj()
    wavenumbers.append(np.log(far / near) / (1j * wavelength / 4))

fine = np.geomspace(3e4, 1e8, 200)
_, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
curves = {"k": (fine, jl.closed_forms.mgt_wavenumber(fine, **medium)), "o": (frequencies, np.array(wavenumbers))}
for style, (f, wavenumber) in curves.items():
    above.semilogx(f, 2 * np.pi * f / wavenumber.real, style)
    below.semilogx(f, 2 * np.pi * wavenumber.imag / wavenumber.real, style)
above.set(ylabel="phase speed (m/s)", title="A medium with τ = 100 ns")
below.set(xlabel="frequency (Hz)", ylabel="loss in a wavelength (Np)")
above.legend(["closed form", "jmgtlab"])
plt.show()

error = abs(wavenumbers / jl.closed_forms.mgt_wavenumber(frequencies, **medium) - 1).max()
print(f"The largest relative error of a wavenumber is {error:.1e}.")
assert error < 1e-4
