"""The view that shows where a change of the medium would change a harmonic at the picked point."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.app.state import tones
from jmgtlab.app.state.animations import Animation
from jmgtlab.app.state.controls import Choices, Control, control
from jmgtlab.app.state.figures import Figure, readout_text
from jmgtlab.app.state.limits import READS_NO_MESH
from jmgtlab.app.state.summary import NO_LINE, Line
from jmgtlab.app.state.variants import variant
from jmgtlab.app.workers.pool import JobQueue
from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.printing import is_dimensionless
from jmgtlab.results.acoustics import beam
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.studies.jobs import Job
from jmgtlab.views.scales import ColourScale, round_up


class Property(NamedTuple):
    """A property of the medium, with the rise for which its map is drawn, in SI units and in words."""

    label: str
    rise: float
    rise_text: str


PROPERTIES = {
    "c": Property("sound speed c", 1.0, "1 m/s"),
    "rho": Property("density ρ", 1.0, "1 kg/m³"),
    "attenuation": Property("attenuation", 1.0, "1 Np/m"),
    "k": Property("nonlinearity k", 1e-9, "1 /GPa"),
    "B_over_A": Property("nonlinearity B/A", 1.0, "1"),
}
HARMONICS = {1: "fundamental", 2: "second harmonic", 3: "third harmonic"}
_CAPTIONS = ("Amplitude at the point", "A rise everywhere of", "changes it by", "or by")
_VOLUMES = {1: "1 mm", 2: "1 mm²", 3: "1 mm³"}
# A scale holds this share of a picture. The rest lies mostly at the point and at a source, where a map is singular.
_SHARE_IN_THE_SCALE = 0.98
_POINTS_ALONG_A_SIDE = 100
_NO_TONE = "A sensitivity is that of a steady tone's harmonic. This case sends a burst, or no single frequency."
_OUTSIDE = "The point lies outside the domain. Click one inside it, in the view Pressure."
_NO_HARMONIC = "This medium is linear, so it makes no such harmonic. Choose the fundamental, or move k from 0."


def usual_size(values: np.ndarray) -> float:
    """Return the size that all but the largest few values stay under, leaving out zeros and NaN."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.quantile(sizes, _SHARE_IN_THE_SCALE)) if sizes.size else 0.0


class SensitivityMap:
    """One property's map, as the change of the amplitude that a stated rise in a stated volume would make."""

    def __init__(self, maps: xr.Dataset, name: str, harmonic: int, point: tuple[float, ...]) -> None:
        self.maps, self.name, self.harmonic, self.point = maps, name, harmonic, point
        self.mesh = mesh = StoredMesh(maps)
        assert mesh.case is not None
        self.case, dimension = mesh.case, mesh.dimension + mesh.axisymmetric
        if is_dimensionless(mesh.case):
            self.unit, self._rise, self.rise_text, volume, self._volume_text = "1", 1.0, "1", 1.0, "a unit volume"
        else:
            self.unit, (_, self._rise, self.rise_text) = "Pa", PROPERTIES[name]
            volume, self._volume_text = 1e-3**dimension, _VOLUMES[dimension]
        self._field = maps[name].copy(data=maps[name].values * self._rise * volume)

    @cached_property
    def _limit(self) -> float:
        """Where the colours end. It is found on even points of a plane, since the nodes crowd about a focus."""
        lines = [np.linspace(low, high, _POINTS_ALONG_A_SIDE + 2)[1:-1] for low, high in self.mesh.bounds.T[:2]]
        on_the_plane = self.mesh.lattice_sampler([*lines, *(np.array([z]) for z in self.point[2:])])(self._field)
        return usual_size(on_the_plane.values)

    @cached_property
    def animation(self) -> Animation | str:
        """The still picture of the map, or why there is none."""
        if not self._limit:
            return (
                f"The {HARMONICS[self.harmonic]} at this point does not change with the {PROPERTIES[self.name].label}."
            )
        values = self.mesh.trimmed(self._field).values
        scale = ColourScale(round_up(self._limit), True, "change at the point", self.unit, jumps=True)
        subject = (
            f"{HARMONICS[self.harmonic]}, for {PROPERTIES[self.name].label} + {self.rise_text} in {self._volume_text}"
        )
        return Animation(self.maps, self.mesh, self.case, lambda _: values, scale, point=self.point, subject=subject)

    @cached_property
    def everywhere(self) -> float:
        """The change of the amplitude if the property rises in the whole domain, mirror images included."""
        return float(self.maps.jmgt.integrate(self.name)) * self._rise

    def profiles(self) -> list[Line]:
        """Return the map along x and along y, through the point."""
        mesh, point = self.mesh, np.array(self.point)
        return [beam.profile(mesh, self._field, point, axis) if axis < mesh.dimension else NO_LINE for axis in range(2)]

    def explanation(self) -> str:
        text = (
            f"The map gives the change of the {HARMONICS[self.harmonic]}'s steady amplitude at the point, if the "
            f"{PROPERTIES[self.name].label} rises by {self.rise_text} in {self._volume_text} there. "
            "Its strongest spots may lie beyond the scale."
        )
        if self.mesh.axisymmetric:
            return text + " About an axis, that change is spread around a ring." * (self.point[1] != 0)
        return text + " Its mirror image changes with it." * bool(self.mesh.mirror_planes)


def sensitivity_figures(found: SensitivityMap | None) -> list[Figure]:
    """Return the readouts of a map, or only their captions if there is no map."""
    if found is None:
        return [Figure(caption, "–") for caption in _CAPTIONS]
    amplitude, change = float(found.maps["amplitude"]), found.everywhere
    sign, share = "+" if change > 0 else "−", change / amplitude if amplitude else 0.0
    readouts = [
        (readout_text(amplitude, found.unit), amplitude),
        (found.rise_text, None),
        (sign + readout_text(abs(change), found.unit), change),
        (f"{sign}{float(f'{100 * abs(share):.2g}'):g} %", share),
    ]
    return [Figure(caption, *each) for caption, each in zip(_CAPTIONS, readouts, strict=True)]


class Sensitivity(Choices):
    """The property and the harmonic that the user has chosen. One job finds the maps of all the properties."""

    prefix = "sensitivity_"
    defaults = {"to": "c", "harmonic": 1}  # noqa: RUF012

    def __init__(self, queue: JobQueue) -> None:
        super().__init__()
        self._queue = queue
        self._map: SensitivityMap | None = None

    def controls(self) -> dict[str, Control]:
        return {
            "harmonic": control("Of", self.values["harmonic"], HARMONICS, HARMONICS.__getitem__),
            "to": control("To", self.values["to"], PROPERTIES, lambda name: PROPERTIES[name].label),
        }

    def job(self, case: Case, point: tuple[float, ...] | None) -> Job | str:
        """Return the job that finds the maps for this point, or why there can be none."""
        if not tones.is_a_tone(case):
            return _NO_TONE
        if self.values["harmonic"] > 1 and derived.is_linear(case):
            return _NO_HARMONIC
        if point is None:
            return "Click a point in the view Pressure first."
        changes = tones.steady_changes(case) | tones.without_fields(case)
        if variant(case, **changes) is None:
            return READS_NO_MESH if case.geometry.shape == "file" else "The steady scheme cannot solve this case."
        return variant(case, "sensitivity", self.values["harmonic"], probes=(point,), **changes) or _OUTSIDE

    def map_of(self, job: Job | str) -> SensitivityMap | str:
        """Return the chosen map from what `job` returned, or why there is none yet."""
        if isinstance(job, str):
            return job
        if (task := self._queue.task(job)) is not None and task.error:
            return (
                f"There is no steady state to differentiate. {tones.cause_of(task.error)}"
                if task.is_unsteady
                else task.error
            )
        if (maps := self._queue.result(job)) is None:
            return "Finding the sensitivity…"
        if self._map is None or self._map.maps is not maps or self._map.name != self.values["to"]:
            self._map = SensitivityMap(maps, self.values["to"], self.values["harmonic"], job.case.record.probes[0])
        return self._map
