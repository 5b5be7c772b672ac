"""Checks across a case's tables. Those that need a mesh are in `fem.labels`."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.data import Forcing, Initial
from jmgtlab.case.extensions import check_extensions
from jmgtlab.case.maps.checks import check_maps, maps_of
from jmgtlab.case.maps.spatial import Spatial
from jmgtlab.case.media.material import Material
from jmgtlab.case.numerics import WITHOUT_GUARDS
from jmgtlab.case.receivers.placement import check_receivers
from jmgtlab.case.restart import check_samples
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.shapes.geometry import BuiltShape, MeshFile
from jmgtlab.case.sources import time_scales
from jmgtlab.case.sources.placement import check_sources
from jmgtlab.case.tables import Tables
from jmgtlab.errors import CaseError
from jmgtlab.syntax.formula import SPACE, is_smooth, read_formula
from jmgtlab.syntax.text import fold, suggestion
from jmgtlab.syntax.units import pretty, with_unit

UNIT_REMINDER = 'A bare number is in metres; write "30 mm" for millimetres.'


def check_consistency(case: Tables) -> None:
    """Raise CaseError if the case's tables contradict each other."""
    _check_needs_of_a_grid(case)
    check_extensions(case)
    if isinstance(case.geometry, MeshFile):
        _check_mesh_file(case)
    else:
        check_dimension(case, case.geometry.dimension)
        _check_built_shape(case, case.geometry)
    try:
        materials = derived.materials(case)
    except OverflowError:
        raise CaseError("medium: c, τ or the frequency is too large. Check their units.") from None
    _check_diffusivities(case, materials)
    if case.numerics.is_steady:
        _check_tone(case)
    else:
        _check_record(case)
    _check_stretch(case)
    if case.exact is not None and case.exact.manufactured:
        _check_manufactured(case, materials)


def _check_manufactured(case: Tables, materials: list[Material]) -> None:
    if case.sources or case.initial != Initial() or case.forcing != Forcing():
        raise CaseError("exact.manufactured sets all data itself. Remove source, initial and forcing.")
    if case.geometry.absorbing_layer or len({(m.c, m.rho, m.b, m.maps) for m in materials}) > 1:
        raise CaseError("exact.manufactured needs one c, rho and b, and no absorbing_layer.")
    for key, found in maps_of(case).items():
        if key.endswith((".c", ".rho")) and not (isinstance(found, Spatial) and is_smooth(read_formula(found.text))):
            raise CaseError(f"{key}: exact.manufactured differentiates it. Give a number or a smooth formula.")
        if key.endswith((".attenuation", ".ct")):
            raise CaseError(f"{key}: exact.manufactured needs one b. State the loss as b.")
    if any(each.relaxations.times or each.fractional or (each.maps and each.law) for each in materials):
        raise CaseError("exact.manufactured derives its data from the JMGT equation alone. State the loss as b.")


def check_dimension(case: Tables, dimension: int) -> None:
    """Raise CaseError if the case uses a coordinate that the domain does not have."""
    axes = ", ".join(SPACE[:dimension])
    points = {f"record.probes.{i}": probe for i, probe in enumerate(case.record.probes)}
    points |= {f"regions.{i}.center": r.center for i, r in enumerate(case.regions) if r.center is not None}
    points |= {
        f"sources.{i}.{k}": p for i, s in enumerate(case.sources) for k in ("focus", "position") if (p := getattr(s, k))
    }
    for key, point in points.items():
        if len(point) != dimension:
            raise CaseError(
                f"{key}: has {len(point)} coordinate(s), and the domain has {dimension} ({axes}). "
                "Write each point as its own list."
            )
    check_maps(case, dimension)
    check_samples(case, dimension)
    check_sources(case, dimension)
    check_receivers(case, dimension)
    tables = {f"regions.{i}": region for i, region in enumerate(case.regions)}
    tables |= {f"sources.{i}": source for i, source in enumerate(case.sources)}  # type: ignore[misc]
    tables |= {name: getattr(case, name) for name in ("medium", "initial", "forcing", "exact")}
    tables |= {f"numerics.refine.{i}": zone for i, zone in enumerate(case.numerics.refine or ())}  # type: ignore[misc]
    if case.equation is not None and (beyond := case.equation.formula.names & {*SPACE[dimension:]}):
        raise CaseError(f"equation.term: the domain has no {min(beyond)}. Use only {axes}.")
    formula_keys = ("k", "pressure", "normal_gradient", "u", "u_t", "u_tt", "f", "g_abs", "g_N", "g_D", "g_R")
    for name, table in tables.items():
        for key, value in table or ():
            used = read_formula(value).names if key in formula_keys and isinstance(value, str) else set()
            for axis in SPACE[dimension:]:
                if (key == axis and value is not None) or axis in used:
                    raise CaseError(f"{name}.{key}: the domain has no {axis}. Use only {axes}.")


def _check_diffusivities(case: Tables, materials: list[Material]) -> None:
    for position, material in enumerate(materials):
        key, least = f"regions.{position - 1}.b" if position else "medium.b", -case.medium.tau * material.c**2
        stated = with_unit(f"{material.b:g}", "m²/s")
        if material.b < 0 and material.b <= least:
            raise CaseError(
                f"{key}: is {stated}, and must be 0 or more. With numerics.guards = false it may be "
                f"negative, but must stay above −τc², here {least + 0:.3g}, or short waves would grow without limit."
            )
        if material.b < 0 and case.numerics.guards:
            raise CaseError(f"{key}: is {stated}, and a negative b amplifies every wave. {WITHOUT_GUARDS}")


def _check_stretch(case: Tables) -> None:
    shape = case.geometry
    if case.numerics.stretch and not (isinstance(shape, Transducer) and shape.dimension == 2):
        raise CaseError(
            "numerics.stretch: widens only the triangles of an arc, or of a bowl or a piston about an axis. Remove it; "
            "on a grid, refine along x alone."
        )


def _check_mesh_file(case: Tables) -> None:
    numerics = case.numerics
    if numerics.h or numerics.n or numerics.grading or derived.finer_parts(case):
        raise CaseError("numerics: a mesh file is used as it is. Remove h, n, grading and refine.")
    if any(source.boundary is None and source.position is None for source in case.sources):
        raise CaseError("source.boundary: is missing. Name the mesh's physical group that the source lies on.")


def _check_built_shape(case: Tables, shape: BuiltShape) -> None:
    if case.numerics.h is None and case.numerics.n is None and case.numerics.accuracy is None:
        raise CaseError('numerics.h: is missing. Give the mesh size, such as h = "1 mm", or accuracy = "3 %".')
    if case.numerics.n is not None and case.numerics.refine:
        raise CaseError("numerics.refine: a regular grid has one size. Give h instead of n.")
    if case.numerics.n is not None and (isinstance(shape, Transducer) or shape.absorbing_layer):
        raise CaseError("numerics.n: equal cells fit only an interval, a box or a grid with no layer. Give h.")
    named = dict.fromkeys(case.boundaries.listed, "boundaries")
    named |= {source.boundary: "source.boundary" for source in case.sources if source.boundary}
    for name, key in named.items():
        if fold(name) not in shape.boundary_names:
            raise CaseError(f"{key}: the shape has no '{name}'. {suggestion(name, shape.boundary_names)}")

    lower, upper = shape.bounds
    span = ", ".join(
        f"{x} from {pretty(a, 'm')} to {pretty(b, 'm')}" for x, a, b in zip(SPACE, lower, upper, strict=False)
    )
    for index, zone in enumerate(case.numerics.refine or ()):
        if any(low >= upper[axis] or high <= lower[axis] for axis, (low, high) in zone.ranges.items()):
            raise CaseError(f"numerics.refine.{index}: matches nothing; the domain has {span}. {UNIT_REMINDER}")
    for index, region in enumerate(case.regions):
        if region.group is not None:
            raise CaseError(f"regions.{index}.group: only a mesh file has groups. Give x, y or z ranges.")
        missed = any(low >= upper[axis] or high <= lower[axis] for axis, (low, high) in region.ranges.items())
        if region.center is not None and region.radius is not None:
            missed = bool(np.linalg.norm(shape.clip(np.array(region.center)) - region.center) >= region.radius)
        if missed:
            raise CaseError(f"regions.{index}: matches nothing; the domain has {span}. {UNIT_REMINDER}")
    points = {f"record.probes.{index}": probe for index, probe in enumerate(case.record.probes)}
    points |= {f"sources.{index}.position": s.position for index, s in enumerate(case.sources) if s.position}
    for key, stated in points.items():
        point = np.array(stated)
        if shape.revolved:
            point[1] = abs(point[1])
        inside = np.clip(shape.clip(point), lower, upper)
        if np.linalg.norm(inside - point) > 1e-9 * (upper - lower).max():
            raise CaseError(f"{key}: {stated} is outside the domain, {span}. {UNIT_REMINDER}")


def _check_tone(case: Tables) -> None:
    """Raise CaseError unless the case has a steady state: a drive of one frequency that never ends."""
    stepped = 'or step in time with scheme = "auto"'
    if case.exact is not None:
        raise CaseError(f"exact: the steady scheme measures no errors against a formula. Remove it, {stepped}.")
    if not case.sources:
        raise CaseError(
            "numerics.scheme: a steady state takes its frequency from a source. Add one, with pressure = 0 if a "
            f"forcing drives the wave, {stepped}."
        )
    for index, source in enumerate(case.sources):
        if source.duration:
            key = "cycles" if source.cycles else "waveform"
            raise CaseError(f"sources.{index}.{key}: a signal that ends has no steady state. Send a tone, {stepped}.")
        if source.frequency is None:
            raise CaseError(f"sources.{index}.frequency: the steady scheme needs it, to know the period. Give it.")
    if len(found := derived.frequencies(case)) > 1:
        raise CaseError(
            f"sources: a steady state has one frequency, and these have {len(found)}. Write multiples of one frequency "
            f"as a formula in t, solve each tone by itself, {stepped}."
        )


def _check_record(case: Tables) -> None:
    record, t_end = case.record, case.numerics.t_end or np.inf
    if record.times and max(record.times) > t_end * (1 + 1e-12):
        raise CaseError(
            f"record.times: {pretty(max(record.times), 's')} is after t_end, {pretty(t_end, 's')}. "
            "Raise t_end or drop that time."
        )
    averaged = [key for key in ("heat_source", "velocity") if getattr(record, key)]
    if averaged and derived.pulse_of(case) is None:
        if (period := time_scales.averaging_period(case)) is None:
            raise CaseError(
                f"record.{averaged[0]}: needs sources that end within the run, or that repeat twice in it. "
                "Give a source, or raise t_end."
            )
        if t_end / period < 2 - 1e-9:
            raise CaseError(f"record.{averaged[0]}: the run is shorter than two periods. Raise t_end.")
    if record.velocity and (case.exact is not None or any(value != 0 for key, value in case.initial if key != "u")):
        raise CaseError(
            "record.velocity: needs a fluid that starts at rest, since the pressure's rates do not tell its velocity. "
            "Remove initial.u_t, initial.u_tt and [exact], and send the wave from a source."
        )
    if record.harmonics:
        frequency = derived.shared_frequency(case)
        if frequency is None:
            raise CaseError("record.harmonics: needs sources with one frequency. Set source.frequency.")
        if record.harmonic_periods / frequency > t_end * (1 + 1e-12):
            raise CaseError("record.harmonics: the run is shorter than harmonic_periods. Raise t_end.")


def _check_needs_of_a_grid(case: Tables) -> None:
    """Refuse on a mesh the inputs that cut through cells: voxels, a mask, and a transducer that is placed freely.

    A simplex holds one smooth medium, and takes a source only on its faces. A box samples both within itself.
    """
    if case.geometry.is_grid:
        return
    mend = 'Set geometry.shape = "grid"'
    for key, found in maps_of(case).items():
        # The nonlinearity is only sampled, so a mesh takes its voxels too.
        if not (isinstance(found, Spatial) or key.endswith((".k", ".B_over_A"))) or key.endswith(".mask"):
            raise CaseError(f"{key}: a mesh has one smooth medium in each cell, and takes no such map. {mend}.")
    for index, source in enumerate(case.sources):
        if source.transducer is not None:
            raise CaseError(f"sources.{index}: a transducer lies inside a grid. {mend}, with its lower and upper.")
