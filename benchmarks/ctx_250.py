"""Fits the measured axial scans of a CTX-250-014 transducer, for the table in docs/validation.md.

    python benchmarks/ctx_250.py ctx_250_014_all.csv [PICTURE.png]

The file is in the PRESTUS repository of the Donders Institute, under the GPL-3, and is not shipped here.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import jmgtlab as jl

EXIT_PLANE = 6.33e-3
TRANSDUCER = jl.Case(
    geometry={
        "shape": "bowl",
        "length": "120 mm",
        "width": "60 mm",
        "aperture": "45.49 mm",
        "curvature_radius": "63.2 mm",
    }
    | {"absorbing_layer": "18 mm"},
    medium={"tissue": "water", "k": 0},
    source={"frequency": "250 kHz", "pressure": "100 kPa", "ramp_cycles": 3}
    | {"elements": [[0, "16.04 mm"], ["16.305 mm", "22.745 mm"]], "phases": [0, 0]},
    numerics={"q": 4, "h": "2.6 mm", "t_end": "125 us"},
)


def main(path, picture=None):
    scans = jl.read_measurement(path, channel="all", unit="W/cm^2", at=[EXIT_PLANE, 0])
    scans = scans.where((scans.x > EXIT_PLANE + 0.0199) & (scans.x < EXIT_PLANE + 0.1101), drop=True)
    figure, panels = plt.subplots(3, 4, figsize=(11, 6), sharex=True, sharey=True, layout="constrained")
    print("| Focus setting, mm | Amplitude, kPa | Outer ring's phase | Misfit |\n|---|---|---|---|")
    for scan, panel in zip(scans, panels.flat, strict=False):
        amplitude = np.sqrt(2 * 994.04 * 1482.3 * scan).rename("harmonics").assign_attrs(units="Pa")
        with warnings.catch_warnings(action="ignore"):  # The misfit is systematic, as each fit would say.
            fit = jl.fit(TRANSDUCER, amplitude, vary={"scale": (0.1, 10), "phases.1": ("-90 deg", "270 deg")})
        scale, phase = fit.value.values
        setting = scan.channel.item()
        print(
            f"| {setting} | {100 * scale:.0f} | {round(np.degrees(phase)) % 360}° | {100 * fit.misfit:.1f} % |",
            flush=True,
        )
        panel.plot(1e3 * (scan.x - EXIT_PLANE), fit.fitted / 1e6, 1e3 * (scan.x - EXIT_PLANE), fit.measured / 1e6, ".")
        panel.set_title(f"{setting} mm: {100 * fit.misfit:.1f} %")
    if picture:
        panels.flat[-1].remove()
        figure.supxlabel("distance from the exit plane (mm)")
        figure.supylabel("pressure amplitude (MPa): measured dots, fitted line")
        figure.savefig(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
