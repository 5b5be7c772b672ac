"""
Fitting a waveform
==================

:func:`jl.fit` varies the keys of a case until its result matches a measurement. The distortion of one waveform tells
the nonlinearity B/A of a liquid, and its size tells the loss. The "measurement" here is Mendousse's closed form with
2 % of noise. For a real one, pass what :func:`jl.read_measurement` reads from the oscilloscope's file.

The script checks that the fit finds the B/A with which the data were made.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import jmgtlab as jl

b_over_a, attenuation, pressure, depth = 7, 10, 4e6, 0.02
shock_distance = 1000 * 1500**3 / ((1 + b_over_a / 2) * 2 * np.pi * 1e6 * pressure)
times = np.linspace(0, 2e-6, 200)
phase = 2 * np.pi * 1e6 * (times - depth / 1500)
trace = jl.closed_forms.mendousse(phase, depth / shock_distance, 1 / (attenuation * shock_distance))
trace += 0.02 * np.random.default_rng(0).normal(size=times.size)
measured = xr.DataArray(pressure * trace, {"step_time": times}, name="probe_u", attrs={"units": "Pa"})

case = jl.Case(
    geometry={"shape": "interval", "length": depth},
    medium={"c": 1500, "rho": 1000},
    source={"frequency": "1 MHz", "pressure": pressure},
    numerics={"scheme": "steady", "q": 6, "h": "0.15 mm"},
    record={"probes": [[depth]]},
)
fit = jl.fit(case, measured, vary={"B_over_A": (3, 9), "attenuation": (6, 20)}, workers=1, cache=False)

jl.views.fit(fit)
plt.show()

print(fit[["value", "standard_error", "unit"]].to_pandas())
assert abs(fit.value.sel(key="B_over_A") / b_over_a - 1) < 0.03
