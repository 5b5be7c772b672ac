"""The numbers whose error is estimated, and how far they differ between two runs of a case."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.results.acoustics import measures
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.solver.accuracy.received import FAINTEST_ECHO, heard_in

_MOST_POINTS, _MOST_CANDIDATES, _MOST_BESIDE_A_NODE = 5000, 500_000, 16
# No mesh holds the field within this share of the domain's size from a point source, or within a cell of it.
_NEAR_A_POINT = 1 / 8
# A peak is sought in so many of the boxes that hold this share of it, at these shares of their edges.
_MOST_BOXES, _NEAR_THE_PEAK, _ACROSS_A_BOX = 200, 0.8, np.linspace(1e-4, 1 - 1e-4, 17)
_OF_THE_BEAM = {"focus": "x", "-6 dB length": "length", "-6 dB width": "width", "I_SPPA": "I_SPPA", "power": "power"}


class Difference(NamedTuple):
    """One quantity's values in two runs, and their relative difference."""

    quantity: str
    value: float
    other: float
    relative: float
    # Whether `estimated_error` covers it.
    counts: bool = True
    unit: str = "Pa"


def _of_values(quantity: str, value: float, other: float, scale: float) -> Difference:
    """Return the difference of two values, relative to `other` or to a tenth of `scale`, whichever is larger."""
    return Difference(quantity, value, other, abs(value - other) / max(abs(other), 0.1 * scale, 1e-300))


def _relative_norm(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the norm of the difference over that of `theirs`, where both are finite."""
    both = np.isfinite(ours) & np.isfinite(theirs)
    return float(np.linalg.norm((ours - theirs)[both]) / max(float(np.linalg.norm(theirs[both])), 1e-300))


def clear_of_point_sources(case: Case, points: np.ndarray, cell_size: float = 0.0) -> np.ndarray:
    """Return which of these points lie far enough from every point source, as (point,).

    `points` is (point, axis), and must span the domain.
    """
    is_clear, extent = np.ones(len(points), dtype=bool), np.ptp(points, axis=0).max()
    reach = np.clip(cell_size, _NEAR_A_POINT * extent, 2 * _NEAR_A_POINT * extent)
    for source in case.sources if points.shape[1] > 1 else ():
        if source.position:
            is_clear &= np.linalg.norm(points - source.position, axis=1) > reach
    return is_clear


def _where_strong(fields: list[xr.DataArray], meshes: tuple[StoredMesh, ...], case: Case, level: float = 0.5) -> float:
    """Return the relative difference in the mean square, where the first field is over `level` times its peak."""
    return _relative_norm(*_sampled_where_strong(fields, meshes, case, level))


def _sampled_where_strong(
    fields: list[xr.DataArray], meshes: tuple[StoredMesh, ...], case: Case, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return both fields at the same points, each as (point,), where the first is over `level` times its peak."""
    mesh, at_nodes = meshes[0], np.abs(np.nan_to_num(meshes[0].at_nodes(fields[0])))
    # A point's wave has no peak but the point, and is of interest all around it.
    least = 0.0 if _has_point_source(case, mesh) else level * at_nodes.max()
    nodes = np.flatnonzero(mesh.inside & (at_nodes >= least))
    points = _beside(mesh, nodes[:: 1 + len(nodes) // _MOST_CANDIDATES])
    cell_size = max(each.diameters.max() for each in meshes)
    points = points[clear_of_point_sources(case, points, cell_size)]
    points = points[:: 1 + len(points) // _MOST_POINTS]
    ours, theirs = (each.sample(field, each.sampler(points)).values for each, field in zip(meshes, fields, strict=True))
    return ours, theirs


def _beside(mesh: StoredMesh, nodes: np.ndarray) -> np.ndarray:
    """Return points (point, axis) between these nodes and their neighbours, where a field is also sampled."""
    size, places = mesh.element.size, mesh.places(nodes)
    if not mesh.is_grid:
        return 0.8 * places + 0.2 * mesh.places(nodes - 1 + size * (nodes % size == 0))
    # An amplitude has a kink at a standing wave's zero, which spoils its polynomial most at the box's faces.
    lower, upper = mesh.vertices[nodes // size, 0], mesh.vertices[nodes // size, -1]
    spacing = (upper - lower) / size ** (1 / mesh.dimension)
    repeats = int(np.clip(_MOST_POINTS // max(len(nodes), 1), 1, _MOST_BESIDE_A_NODE))
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, (repeats, *places.shape))
    inset = 1e-4 * spacing
    return np.clip(places + shifts * spacing, lower + inset, upper - inset).reshape(-1, mesh.dimension)


def _has_point_source(case: Case, mesh: StoredMesh) -> bool:
    return mesh.dimension > 1 and any(source.position for source in case.sources)


def _counts_snapshots(case: Case) -> bool:
    """Return whether the snapshots count in the error, as they do if there is no probe, receiver, harmonic or tone.

    A pulse's peak may be its initial value, which says nothing of how it travels.
    """
    return not (case.record.probes or case.receivers or case.record.harmonics or derived.tone_frequency(case))


def change(run: xr.Dataset, other: xr.Dataset, case: Case) -> float:
    """Return the largest relative difference between two pilots of the case, which may end at different times."""
    meshes, own = (StoredMesh(run), StoredMesh(other)), len(case.record.probes)
    end = min(float(each["step_time"][-1]) for each in (run, other))
    shared = run.sel(step_time=slice(end))
    signals = *_probes(shared, other, own), *_receivers(shared, other, case)
    found = [each.relative for each in (*_harmonics(run, other, meshes, case), *signals) if each.counts]
    # Two meshes have their highest nodes in other places, so the fields are compared at the same points.
    names = measures.peak_fields(run)
    sizes = [np.nanmax(np.abs(meshes[1].at_nodes(other[name]))) for name in names]
    for name, size in zip(names, sizes, strict=True):
        ours, theirs = _sampled_where_strong([run[name], other[name]], meshes, case, 0.8)
        if size < 0.1 * max(sizes):
            # A pulse may have no trough but an echo's, which is then measured against its crest.
            found.append(float(np.nanmax(np.abs(ours - theirs), initial=0) / max(sizes)))
            continue
        found.append(_relative_norm(ours, theirs))
        if case.geometry.absorbing_layer and len(ours):
            # A stated layer's echo may be strong, and raise the peak over too short a stretch for the mean square.
            found.append(_of_values(name, np.nanmax(np.abs(ours)), np.nanmax(np.abs(theirs)), 0.0).relative)
    if _counts_snapshots(case) and "probe_u" in run:
        found.append(_relative_norm(shared["probe_u"].values, _at_steps_of(shared, other)))
    return max(found)


def differences(run: xr.Dataset, other: xr.Dataset, case: Case, is_coarser: bool = False) -> list[Difference]:
    """Return the difference between two runs in each quantity. `is_coarser` says that `other` is the coarser."""
    meshes = StoredMesh(run), StoredMesh(other)
    found = [
        *_peaks(run, other, meshes, case, is_coarser),
        *_harmonics(run, other, meshes, case),
        *_probes(run, other, len(case.record.probes)),
        *_receivers(run, other, case),
    ]
    if "heat_source" in run and "heat_source" in other:
        peaks = (
            float(np.nanmax(m.at_nodes(each["heat_source"]))) for each, m in zip((run, other), meshes, strict=True)
        )
        found.append(_of_values("heat source", next(peaks), next(peaks), 0.0)._replace(counts=False, unit="W/m^3"))
    if run.sizes.get("time") and np.array_equal(run["time"], other["time"]):
        found.append(_snapshots(run, other, meshes)._replace(counts=_counts_snapshots(case)))
    return found


def _extreme(mesh: StoredMesh, field: xr.DataArray, sign: int = 1) -> tuple[float, np.ndarray]:
    """Return a field's maximum as sampling finds it, or its minimum if `sign` is -1, and its place (axis,).

    A box's nodes keep clear of its faces, where the polynomial through an amplitude is furthest out.
    """
    values = np.nan_to_num(sign * mesh.at_nodes(field), nan=-np.inf)
    height, place = float(values.max()), mesh.place_of(int(values.argmax()))
    if mesh.is_grid and len(points := _lines_through_strong_boxes(mesh, values)):
        found = np.nan_to_num(sign * mesh.sample(field, mesh.sampler(points)).values, nan=-np.inf)
        if found.max() > height:
            height, place = float(found.max()), points[found.argmax()]
    return sign * height, place


def _lines_through_strong_boxes(mesh: StoredMesh, values: np.ndarray) -> np.ndarray:
    """Return points (point, axis) along each axis, through the highest node of each strong box with one medium."""
    highest = values.max(axis=1)
    cells = np.flatnonzero((highest > _NEAR_THE_PEAK * highest.max()) & ~mesh.holds_interface)
    cells = cells[np.argsort(-highest[cells])[:_MOST_BOXES]]
    nodes = mesh.places(cells * mesh.element.size + values[cells].argmax(axis=1))
    lower, upper = mesh.vertices[cells, 0], mesh.vertices[cells, -1]
    across = lower + _ACROSS_A_BOX[:, None, None] * (upper - lower)
    is_along = np.eye(mesh.dimension, dtype=bool)[:, None, None]
    points = np.where(is_along, across, nodes).reshape(-1, mesh.dimension)
    return points[~mesh.near_point_source(points)]


def _peaks(
    run: xr.Dataset, other: xr.Dataset, meshes: tuple[StoredMesh, ...], case: Case, is_coarser: bool
) -> Iterator[Difference]:
    """Yield the differences in the peak pressures and, for a beam, in the measures of its focus."""
    high, low = measures.peak_fields(run)
    pairs = list(zip((run, other), meshes, strict=True))
    highest, tops = zip(*(_extreme(mesh, each[high]) for each, mesh in pairs), strict=True)
    lowest, bottoms = zip(*(_extreme(mesh, each[low], -1) for each, mesh in pairs), strict=True)
    scale = max(highest[1], -lowest[1])
    if _has_point_source(case, meshes[0]):
        # Its peak lies on the rim of what is left out around a point, where two meshes have other nodes.
        for quantity, name, values in (("p+", high, highest), ("p-", low, lowest)):
            yield Difference(quantity, values[0], values[1], _where_strong([run[name], other[name]], meshes, case))
        return
    for quantity, name, values, place in (("p+", high, highest, tops[0]), ("p-", low, lowest, bottoms[0])):
        peak = _of_values(quantity, values[0], values[1], scale)
        if is_coarser and abs(values[1]) > abs(values[0]):
            # A coarser mesh's highest ripple says nothing of this one's.
            at_our_peak = float(meshes[1].sample(other[name], meshes[1].sampler(place[None]))[0])
            there = _of_values(quantity, values[0], at_our_peak, scale)
            peak = there if there.relative < peak.relative else peak
        around = _where_strong([run[name], other[name]], meshes, case) if abs(values[1]) > 0.1 * scale else 0.0
        yield peak._replace(relative=max(peak.relative, around))
    if case.sources and meshes[0].dimension > 1 and scale > 0:
        ours, theirs = (measures.summary(each, mesh, case, None, None) for each, mesh in pairs)
        for quantity, name in (("p+ at the focus", "peak_positive"), ("p- at the focus", "peak_negative")):
            yield _of_values(quantity, float(ours[name]), float(theirs[name]), scale)
        for quantity, name in _OF_THE_BEAM.items():
            if np.isfinite(values := [float(ours[name]), float(theirs[name])]).all():
                yield _of_values(quantity, values[0], values[1], 0.0)._replace(counts=False, unit=ours[name].units)


def _harmonics(run: xr.Dataset, other: xr.Dataset, meshes: tuple[StoredMesh, ...], case: Case) -> Iterator[Difference]:
    """Yield each harmonic's difference: in its peak, or in the mean square within 6 dB of it, if that is larger."""
    for number in run["harmonic"].values if "harmonics" in run else ():
        fields = [each["harmonics"].sel(harmonic=number) for each in (run, other)]
        ours, theirs = (_extreme(mesh, field)[0] for mesh, field in zip(meshes, fields, strict=True))
        peak = _of_values(f"harmonic {number}", ours, theirs, 0.0)
        noise = all(
            "harmonic_is_noise" not in each or each["harmonic_is_noise"].sel(harmonic=number) for each in (run, other)
        )
        cut_off = _has_point_source(case, meshes[0])
        yield peak._replace(
            relative=max(peak.relative * (not cut_off), _where_strong(fields, meshes, case)), counts=not noise
        )


def _at_steps_of(run: xr.Dataset, other: xr.Dataset) -> np.ndarray:
    """Return the other run's probe signals at this run's times, as (time, probe), or (time,) for one probe."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(other["step_time"].values, other["probe_u"].values)(run["step_time"].values)


def _probes(run: xr.Dataset, other: xr.Dataset, count: int) -> Iterator[Difference]:
    """Yield the difference at each of the first `count` probes: in the mean square, or in the peaks if larger."""
    for probe in range(count):
        one = other.isel(probe=probe).sel(step_time=slice(float(run["step_time"][-1]) * (1 + 1e-9)))
        ours, theirs = run["probe_u"].isel(probe=probe).values, one["probe_u"].values
        size = float(np.abs(theirs).max())
        peaks = max(abs(ours.max() - theirs.max()), abs(ours.min() - theirs.min())) / max(size, 1e-300)
        waveform = _relative_norm(ours, _at_steps_of(run, other.isel(probe=probe)))
        heard = size > 1e-4 * float(other["u_max"].max())
        yield Difference(f"probe {probe}", float(np.abs(ours).max()), size, max(peaks, waveform), heard)


def _receivers(run: xr.Dataset, other: xr.Dataset, case: Case) -> Iterator[Difference]:
    """Yield the difference on each receiver, over all its elements: in the mean square, or in the peaks if larger."""
    from scipy.interpolate import CubicSpline

    for heard in heard_in(run, case):
        times, rows = run["step_time"].values, other["received"].values[:, heard.rows]
        whole = CubicSpline(other["step_time"].values, rows)(times)
        ours, theirs = heard.of(run), whole * (times >= heard.start)[:, None]
        size, floor = float(np.abs(theirs).max()), FAINTEST_ECHO * bool(heard.start)
        peaks = max(abs(ours.max() - theirs.max()), abs(ours.min() - theirs.min()))
        peaks /= max(size, floor * np.abs(whole).max(), 1e-300)
        scale = np.max([np.linalg.norm(theirs), floor * np.linalg.norm(whole), 1e-300])
        waveform = np.linalg.norm(ours - theirs) / scale
        is_heard = bool(np.abs(whole).max() > 1e-4 * float(other["u_max"].max()))
        yield Difference(heard.name, float(np.abs(ours).max()), size, float(max(peaks, waveform)), is_heard)


def _snapshots(run: xr.Dataset, other: xr.Dataset, meshes: tuple[StoredMesh, ...]) -> Difference:
    """Return the difference in the mean square over the domain and the snapshots."""
    vertices = meshes[0].vertices[:: 1 + len(meshes[0].vertices) // _MOST_POINTS]
    inner = np.random.default_rng(0).dirichlet(np.ones(vertices.shape[1]), (len(vertices), 4))
    points = (inner @ vertices).reshape(-1, vertices.shape[2])
    weights = np.sqrt(
        np.repeat(meshes[0].element.cell.volumes(vertices), 4) * (points[:, 1] if meshes[0].axisymmetric else 1)
    )
    some = {"time": slice(None, None, -1 - run.sizes["time"] // 20)}
    ours, theirs = (
        mesh.sample(each["u"].isel(some), mesh.sampler(points)).values
        for each, mesh in zip((run, other), meshes, strict=True)
    )
    largest = (float(np.nanmax(np.abs(values))) for values in (ours, theirs))
    return Difference("snapshots", *largest, _relative_norm(ours * weights, theirs * weights))  # type: ignore[call-arg,arg-type]
