"""What a transcranial study reports, under the names of the ITRUSST consensus (Martin et al., Brain Stimul. 2024)."""

import math
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.case.sources.drive import finite
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import has_rings, spans_of, surface_of
from jmgtlab.errors import ResultError
from jmgtlab.results import findings, thermal_measures
from jmgtlab.results.acoustics import beam, measures, transducers
from jmgtlab.results.acoustics.patches import means_by
from jmgtlab.results.acoustics.timing import Timing
from jmgtlab.results.layout import AXES, described_numbers, is_thermal
from jmgtlab.results.sampling import read_lengths
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.results.transcranial.brain import find_brain
from jmgtlab.results.transcranial.focal_volume import focal_volume
from jmgtlab.syntax.units import pretty

# 40 mW/cm, in W/m: the power over the aperture's diameter that warms a skull by about 1 K.
_CRANIAL_POWER = 4.0
# −12 dB, as in the output beam area of IEC 62359.
_SOUNDING = 0.25
_RINGS = 200


def _aim_of(source: Source, case: Case) -> np.ndarray | None:
    """Return the point (axis,) that a source aims at, or None if it states none."""
    shape, transducer = case.geometry, source.transducer
    if source.focus is not None:
        return np.array(source.focus)
    if source.steering or source.element_delays or source.phases or source.position:
        return None
    if transducer and isinstance(shape, BuiltShape):
        return transducer.centre(shape.dimension)
    if isinstance(shape, Transducer) and shape.sag:
        return (shape.bounds[0, 0] + shape.radius) * np.eye(shape.dimension)[0]
    return None


def _target(case: Case, mesh: StoredMesh, stated: object) -> tuple[np.ndarray, str]:
    """Return the stated target (axis,), or else the sources' common aim or NaN, and a sentence about it."""
    if stated is None:
        aims = [_aim_of(each, case) for each in case.sources if each.amplitude]
    else:
        aims = [read_lengths("target", stated, mesh.dimension)]
    known = [aim for aim in aims if aim is not None]
    if not known or len(known) < len(aims) or np.ptp(known, axis=0).max() > 1e-3 * mesh.node_spacing:
        return np.full(mesh.dimension, np.nan), "The sources state no one target: give `target` for its distance."
    return known[0], f"The target is at ({', '.join(pretty(round(x, 9), 'm') for x in known[0])})."


def _heading(case: Case, focus: beam.Focus) -> np.ndarray:
    """Return the way that the first source faces, if that is known: a bone may turn the focal lobe any way."""
    fronts = transducers.fronts(case)
    return fronts[0].direction if fronts and case.sources[0].transducer else focus.direction


def _focus_in(
    mesh: StoredMesh, amplitude: xr.DataArray, brain: np.ndarray, focus: beam.Focus
) -> tuple[beam.Focus, str]:
    """Return the focus, or if it lies outside the brain the brain's strongest place, and a sentence that says which."""
    if mesh.sample_medium(brain, mesh.sampler(focus.point[None]))[0] == 1:
        return focus, f"The focus is {focus.how}."
    masked = amplitude.where(mesh.as_field(brain.astype(np.float32)).variable > 0.5)
    how = "The beam's own focus is not in the brain, so the focus given is the brain's strongest place."
    return beam.locate_focus(mesh, masked, search=False), how


def _heating(heated: xr.Dataset, case: Case) -> xr.Dataset:
    if not isinstance(heated, xr.Dataset) or not is_thermal(heated):
        raise ResultError('heated: give a result of heat, such as jl.heat(ds, on="30 s").')
    if heated.attrs.get("case") != case.to_toml():
        raise ResultError("heated: comes from another case. Give the result of heat for this very run.")
    return thermal_measures.peaks_by_region(heated, StoredMesh(heated), case)


def report(
    run: xr.Dataset,
    mesh: StoredMesh,
    case: Case,
    timing: Timing,
    heated: xr.Dataset | None,
    brain: object,
    bone: object,
    target: object,
    aperture: object,
) -> xr.Dataset:
    """Return the peaks by region and the transcranial safety figures of one run.

    It gives no warning. What it doubts is in the result's attributes.
    """
    fields, (duty, _) = measures.peak_candidates(run, case), measures.duty_cycle_of(case, timing)
    amplitude = (fields.while_driven * run["density"] * run["sound_speed"]).clip(min=0) ** 0.5
    amplitude = amplitude.rename("amplitude").drop_attrs(deep=False).assign_attrs(units="Pa")
    focus = beam.locate_focus(mesh, amplitude)
    aim, which_target = _target(case, mesh, target)
    in_brain, which_brain, doubts = find_brain(run, mesh, case, brain, bone, aim, _heading(case, focus))
    focus, which_focus = _focus_in(mesh, amplitude, in_brain, focus)
    at_brain_nodes = np.where(in_brain, mesh.at_nodes(fields.rarefaction), np.nan)
    rarefaction = measures.largest(mesh, fields.rarefaction, at_brain_nodes)
    index = measures.mechanical_index(xr.DataArray(-rarefaction), case).item()

    measure = mesh.dimension + mesh.axisymmetric
    diameter = equivalent_diameter(case, mesh, aperture) if measure == 3 else np.nan
    power, power_units, _ = measures.power_of(run, case)
    which_power = "The power is the net power of this run, which the skull's echo raises or lowers."
    if "emitted_power" in run and run["emitted_power"].notnull():
        power, which_power = float(run["emitted_power"]), "The power is what the sources radiate with no echo."
    # A focus has an image beyond each plane of symmetry.
    distance = np.linalg.norm(focus.point - mesh.folded(aim))
    entries = {
        "transcranial_mechanical_index": (index, "1", "MI_tc, the largest MI in the brain"),
        "cranial_thermal_index": (duty * power / (_CRANIAL_POWER * diameter), "1", "TIC"),
        "mean_power": (duty * power, power_units, "time-averaged power"),
        "equivalent_diameter": (diameter, "m", "equivalent diameter of the aperture"),
        "focal_volume": (focal_volume(mesh, amplitude, in_brain, focus), f"m^{measure}", "-6 dB volume of the focus"),
        "target_distance": (distance, "m", "distance of the focus from the target"),
    }
    entries |= {f"focus_{axis}": (x, "m", f"{axis} of the focus") for axis, x in zip(AXES, focus.point, strict=False)}

    found = measures.peaks_by_region(run, mesh, case, timing)
    assumptions = [
        found.assumptions,
        which_brain,
        "MI_tc takes the computed pressure, without derating, and leaves out the bone.",
        f"{which_focus} Its volume is that of its own lobe of the pressure's root mean square, within the brain, and "
        "NaN if it reaches the boundary.",
        which_target,
        which_power,
        "TIC is the time-averaged power in mW over 40 times the equivalent diameter in cm, which is that of the "
        "area within 12 dB of the loudest, seen along the beam. It is NaN in a plane or on a line, and where "
        "the power is not known.",
    ]
    if heated is not None:
        hot = _heating(heated, case)
        found = found.assign(hot.drop_vars("tissue").data_vars)
        assumptions.append("The temperature and the dose have the timing that heat was given, and its assumptions.")
    found = found.assign(described_numbers(entries))
    assumptions.append("For research, not for treatment planning.")
    doubts = [*findings.findings_of(found), *doubts]
    return found.assign_attrs({"assumptions": "\n".join(assumptions)} | findings.as_attrs(doubts))


def _face_of(source: Source, boundary: str, case: Case, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the areas (part,) of a source's parts as seen along its own axis, and each part's weight (part,)."""
    shape = case.geometry
    if source.transducer and isinstance(shape, BuiltShape):
        surface = surface_of(source, shape, spacing)
        axis = surface.areas @ surface.normals * ([1, 0] if shape.revolved else 1)
        areas = surface.areas * np.abs(surface.normals @ axis) / np.linalg.norm(axis)
        if source.transducer.samples:
            return areas, source.transducer.levels_at(surface.points)
        spans, is_round = spans_of(source, shape), has_rings(source.transducer, shape)
        points, elements, across = surface.points, surface.elements, surface.across
    elif isinstance(shape, Transducer) and boundary == "source" and not source.ranges and not source.position:
        spans, is_round = source.spans(0.0, shape.aperture / 2, True), True
        edges = np.linspace(spans[:, 0], spans[:, 1], _RINGS + 1, axis=1)
        areas, across = np.pi * np.diff(edges**2).ravel(), ((edges[:, 1:] + edges[:, :-1]) / 2).ravel()
        points, elements = np.outer(across, np.eye(shape.dimension)[1]), np.repeat(np.arange(len(spans)), _RINGS)
    else:
        raise ResultError(
            "The cranial thermal index needs the aperture, and only a transducer tells its own. Give its equivalent "
            'diameter, such as aperture="64 mm".'
        )
    weights = np.array(source.element_weights)[elements] if source.element_weights else np.ones(len(areas))
    if isinstance(source.apodisation, str):
        middle = 0.0 if is_round else (spans.min() + spans.max()) / 2
        across = across if source.element_count is None else means_by(elements, areas, across)[elements]
        weights *= source.window(np.abs(across - middle) / (spans.max() - middle), elements)
    if source.is_tone and isinstance(source.strength, str):
        weights = weights * finite(source.strength, points, 0.0)
    return areas, np.abs(weights) / np.abs(weights).max()


def _loudness(source: Source, area: float) -> float:
    """Return a number that goes as its pressure, and that compares with those of sources that are stated alike."""
    if source.power is not None:
        return abs(source.amplitude) * math.sqrt(source.power / area)
    if isinstance(source.strength, float):
        return abs(source.amplitude * source.strength)
    return abs(source.amplitude) * (np.abs(source.waveform.samples).max() if source.waveform else 1.0)


def equivalent_diameter(case: Case, mesh: StoredMesh, aperture: object) -> float:
    """Return the diameter of a disc with the sounding area, which is all within 12 dB of the loudest part."""
    if aperture is not None:
        if not (diameter := read_lengths("aperture", aperture, 1)[0]) > 0:
            raise ResultError(f"aperture: must be positive, and is {aperture}.")
        return diameter
    # The sources are grouped by how they are stated, and then by their face. Those that share a face add up on it.
    faces: dict[Hashable, dict[Hashable, tuple[np.ndarray, np.ndarray]]] = defaultdict(dict)
    for source, boundary in zip(case.sources, derived.source_boundaries(case), strict=True):
        if source.amplitude and source.strength != 0:
            areas, weights = _face_of(source, boundary, case, mesh.node_spacing)
            stated_as = source.power is None, source.normal_gradient is None, isinstance(source.strength, str)
            face = source.transducer, source.hole, source.elements, source.rows, source.pitch, source.kerf
            _, levels = faces[stated_as].get(face, (areas, 0.0))
            faces[stated_as][face] = areas, levels + weights * _loudness(source, areas @ weights**2)
    area = 0.0
    for alike in faces.values():
        areas, levels = map(np.concatenate, zip(*alike.values(), strict=True))
        area += areas[levels >= _SOUNDING * levels.max()].sum()
    return math.sqrt(4 / np.pi * area) or np.nan
