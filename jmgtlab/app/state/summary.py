"""A finished run, with what each view needs of it worked out once."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.errors import ResultError
from jmgtlab.results import thermal_measures
from jmgtlab.results.acoustics import beam, measures
from jmgtlab.results.findings import Kind, findings_of
from jmgtlab.results.layout import AXES, is_thermal
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.results.stores.subdivision import Subdivision
from jmgtlab.views.scales import as_drawn

# The positions along a curve, and its values there.
type Line = tuple[np.ndarray, np.ndarray]
NO_LINE: Line = (np.empty(0), np.empty(0))
VIEWS = {
    "pressure": "Pressure",
    "u_max": "Peak positive",
    "u_min": "Peak negative",
    "harmonic_1": "Fundamental",
    "harmonic_2": "Second harmonic",
    "harmonic_3": "Third harmonic",
    "intensity": "Intensity",
    "heating": "Heating",
    "temperature": "Temperature",
    "lesion": "Dose and lesion",
    "westervelt": "Difference from Westervelt",
    "pinned": "Difference from pinned run",
    "sensitivity": "Sensitivity of a point",
}
THERMAL_VIEWS = ("temperature", "lesion")
# These have the beam's own readouts and profiles.
PRESSURE_VIEWS = ("pressure", "u_max", "u_min", "westervelt", "pinned")
# A probe is in the focus if its peak is at least this share of p+.
_IN_THE_FOCUS = 0.96


class Unavailable(Exception):
    """The error that says why a view cannot be shown for this run."""


def curve(mesh: StoredMesh, field: np.ndarray, parts: int) -> Line:
    """Return the positions and values of a 1D field, from left to right, with each cell cut into `parts`."""
    pieces = Subdivision(mesh.element, mesh.vertices, parts)
    order = np.argsort(pieces.points[:, 0], kind="stable")
    return pieces.points[order, 0], pieces.values(field)[order]


class Summary:
    """A result of `solve` or of `heat`, with its mesh, its case and its measures.

    It avoids `run.jmgt`: an accessor and its dataset refer to each other, so old runs would linger in memory.
    """

    def __init__(self, run: xr.Dataset) -> None:
        self.run = run
        self.mesh = StoredMesh(run)
        if self.mesh.case is None:
            raise ResultError("This file has lost its case.")
        self.case = self.mesh.case
        self._foci: dict[str, xr.Dataset] = {}

    def fact(self, name: str) -> Any:
        """Return an attribute of the run, or "" if it has none. A run from a sweep has its attributes as variables."""
        return self.run[name].item() if name in self.run.variables else self.run.attrs.get(name, "")

    @cached_property
    def measures(self) -> xr.Dataset:
        if is_thermal(self.run):
            return thermal_measures.summary(self.run, self.mesh)
        return measures.summary(self.run, self.mesh, self.case, None, None)

    def still(self, view: str) -> xr.DataArray:
        """Return the one field that stands for a view, or raise Unavailable if the run lacks it."""
        run = self.run
        if is_thermal(run) != (view in THERMAL_VIEWS):
            raise Unavailable("This file holds temperatures alone. Choose Temperature, or Dose and lesion.")
        if view in THERMAL_VIEWS:
            return run["temperature_max"] if view == "temperature" else as_drawn(run["cem43"])
        if view == "intensity":
            return measures.intensity(run, self.case)
        if view == "heating":
            if "heat_source" not in run:
                raise Unavailable("This run recorded no heat source. That needs a tone or a burst, and two periods.")
            return run["heat_source"].assign_attrs(long_name="heat source")
        if view.startswith("harmonic"):
            return self._harmonic(int(view[-1]))
        high, low = measures.peak_fields(run)
        if view == "u_min":
            return (-run[low]).assign_attrs(units="Pa", long_name="peak negative pressure")
        return run[high].assign_attrs(long_name="peak positive pressure")

    def _is_marked(self, mark: str, number: int) -> bool:
        return mark in self.run and bool(self.run[mark].sel(harmonic=number))

    def _harmonic(self, number: int) -> xr.DataArray:
        if self.run.sizes.get("harmonic", 0) < number:
            if derived.pulse_of(self.case):
                raise Unavailable("Harmonics are mapped for a steady tone. A burst's show in its spectrum.")
            raise Unavailable("This run lacks that harmonic, which needs one frequency and enough steps per period.")
        if self._is_marked("harmonic_is_noise", number):
            cause = "the medium is linear" if not self.run["max_ku"].any() else "it is too weak for this run to tell"
            raise Unavailable(f"There is no harmonic {number} to show: {cause}. The run holds only numerical noise.")
        return (
            self.run["harmonics"].sel(harmonic=number, drop=True).assign_attrs(long_name=f"harmonic {number} amplitude")
        )

    def doubt(self, view: str) -> str:
        """Return why a view's field should not be believed, or "" if there is no such reason."""
        if view.startswith("harmonic") and self._is_marked("harmonic_is_unresolved", int(view[-1])):
            return "Unresolved: the mesh cannot carry this harmonic. Raise q, or lower h."
        if any(finding.kind == Kind.COARSE_MESH for finding in findings_of(self.run)):
            return "Unresolved: the mesh is too coarse for this wave. Raise q, or lower h."
        return ""

    def focus(self, view: str) -> xr.Dataset:
        if view in PRESSURE_VIEWS or view in THERMAL_VIEWS:
            return self.measures
        if view not in self._foci:
            self._foci[view] = beam.find_focus(self.mesh, self.still(view), search=view != "heating")
        return self._foci[view]

    def place(self, view: str) -> np.ndarray:
        """Return the coordinates of a view's focus."""
        return np.array([float(self.focus(view)[axis]) for axis in AXES[: self.mesh.dimension]])

    @cached_property
    def focal_probe(self) -> tuple[float, ...] | None:
        """The probe nearest to the focus, or the last probe on a line, which has no focus."""
        if not (probes := self.case.record.probes) or self.mesh.dimension == 1:
            return probes[-1] if probes else None
        return probes[int(np.linalg.norm(probes - self.place("pressure"), axis=1).argmin())]

    @cached_property
    def focal_point(self) -> tuple[float, ...] | None:
        """The nearest probe if it lies in the focus, and otherwise the place of p+, which a skull may have moved."""
        probe, peak = self.focal_probe, float(self.measures["peak_positive"])
        if probe is None or self.mesh.dimension == 1:
            return probe
        heard = self.mesh.sample(self.still("u_max"), self.mesh.sampler(np.array([probe]))).item()
        if not heard < _IN_THE_FOCUS * peak:
            return probe
        place = np.array([float(self.measures[f"peak_positive_{axis}"]) for axis in AXES[: self.mesh.dimension]])
        place[1] = abs(place[1]) if self.mesh.axisymmetric else place[1]
        return tuple(np.clip(self.mesh.folded(place).round(7), *self.mesh.bounds).tolist())

    def profile(self, values: xr.DataArray, view: str, axis: int) -> Line:
        """Return positions along an axis through the view's focus, and the values there."""
        return beam.profile(self.mesh, values, self.place(view), axis) if axis < self.mesh.dimension else NO_LINE

    def profiles(self, view: str) -> list[Line]:
        """Return a view's profiles along x and along y. A pressure's holds the highest, a gap, and then the lowest."""
        fields = [self.still("u_max"), -self.still("u_min")] if view in PRESSURE_VIEWS else [self.still(view)]
        lines = []
        for positions, values in (self.profile(xr.concat(fields, "side"), view, axis) for axis in range(2)):
            gapped = np.pad(np.reshape(values, (len(fields), -1)), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
            lines.append((np.tile(np.append(positions, np.nan), len(fields)), gapped) if len(positions) else NO_LINE)
        return lines
