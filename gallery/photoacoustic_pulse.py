"""
A photoacoustic pulse
=====================

A flash of light warms a small ball of tissue, and leaves a pressure in it. That pressure runs outwards as a shell,
with a compression in front and a rarefaction behind. The case has no source, only initial data.

For an initial pressure f(r), the outgoing wave is (r − ct) f(r − ct)/(2r). The script compares a probe's trace with it.
"""

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

case = jl.Case(
    geometry={"shape": "grid", "lower": ["-6 mm", 0], "upper": ["6 mm", "6 mm"], "axisymmetric": True},
    medium={"c": 1500},
    initial={"u": "1e5 * exp(-(x**2 + y**2) / 0.0004**2)"},
    numerics={"q": 5, "h": "0.3 mm", "t_end": "3.2 us"},
    record={"probes": [["3 mm", 0]], "times": ["2.6 us"]},
)
ds = jl.solve(case)

trace = ds.probe_u.isel(probe=0)
lag = 0.003 - 1500 * trace.step_time
truth = 1e5 * lag * np.exp(-((lag / 0.0004) ** 2)) / (2 * 0.003)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), width_ratios=[5, 4], layout="constrained")
jl.views.picture(ds, "u", ax=left).plot(3, 0, "ko")
right.plot(trace.step_time * 1e6, trace / 1e3, label="jmgtlab")
right.plot(trace.step_time * 1e6, truth / 1e3, "k:", label="closed form")
right.set(xlabel="time (µs)", ylabel="pressure (kPa)", title="At the black dot")
right.legend(loc="upper left")
plt.show()

error = float(abs(trace - truth).max() / truth.max())
print(f"The largest error of the trace is {error:.2%} of its peak.")
assert error < 0.005
