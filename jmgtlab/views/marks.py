"""What a picture of a design, an image or a sensitivity shows by default, and the points that it marks."""

import numpy as np
import xarray as xr

from jmgtlab.results.layout import AXES

# The points (point, axis) that a picture marks, by their entry in the legend.
type Marks = dict[str, np.ndarray]

FOCUS, QUIET, PROBE = "focus", "loudest point of a quiet place", "probe"


def is_design(dataset: xr.Dataset) -> bool:
    return "focus_pressure" in dataset and "quiet_level" in dataset


def default_name(dataset: xr.Dataset) -> str:
    """Return the name of the field that is drawn if none is named."""
    return dataset.attrs.get("image_of", "c" if "sensitivity_of" in dataset.attrs else "u")


def design_marks(best: xr.Dataset) -> Marks:
    return {
        label: np.column_stack([best[f"{kind}_{axis}"] for axis in AXES if f"{kind}_{axis}" in best.coords])
        for kind, label in (("focus", FOCUS), ("quiet", QUIET))
    }


def sensor_marks(slopes: xr.Dataset) -> Marks:
    """Return the probe whose reading a sensitivity is of. Any other dataset has no marks."""
    if "sensitivity_of" not in slopes.attrs or "probe" not in slopes.attrs:
        return {}
    return {PROBE: np.array([slopes.jmgt.case.record.probes[slopes.attrs["probe"]]])}


def sensitivity_title(slopes: xr.Dataset) -> str:
    """Return which reading a sensitivity is of, or "" for any other dataset."""
    if "sensitivity_of" not in (attrs := slopes.attrs):
        return ""
    sensor = "the probe" if "probe" in attrs else f"receiver {attrs['receiver']}"
    return f"Sensitivity of harmonic {attrs['harmonic']}'s {attrs['sensitivity_of']} at {sensor}"
