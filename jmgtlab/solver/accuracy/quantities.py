"""The numbers whose error is estimated, and how far they differ between two runs of a case."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.element import volumes
from jmgtlab.results import measures
from jmgtlab.results.stored_mesh import StoredMesh

_MOST_POINTS = 5000
_OF_THE_BEAM = {"focus": "x", "-6 dB length": "length", "-6 dB width": "width", "I_SPPA": "I_SPPA", "power": "power"}


class Difference(NamedTuple):
    quantity: str
    value: float
    other: float
    relative: float
    # Whether `estimated_error` covers it.
    counts: bool = True
    unit: str = "Pa"


def _of_values(quantity: str, value: float, other: float, scale: float) -> Difference:
    """A value far below `scale` is measured against a tenth of that."""
    return Difference(quantity, value, other, abs(value - other) / max(abs(other), 0.1 * scale, 1e-300))


def _relative_norm(ours: np.ndarray, theirs: np.ndarray) -> float:
    both = np.isfinite(ours) & np.isfinite(theirs)
    return float(np.linalg.norm((ours - theirs)[both]) / max(np.linalg.norm(theirs[both]), 1e-300))


def _where_strong(fields: list[xr.DataArray], meshes: tuple[StoredMesh, ...]) -> float:
    """The relative difference in the mean square, within 6 dB of the peak."""
    ours = meshes[0].at_nodes(fields[0])
    strong = np.flatnonzero(np.abs(ours) >= 0.5 * np.nanmax(np.abs(ours)))
    strong = strong[:: 1 + len(strong) // _MOST_POINTS]
    there = meshes[1].sample(fields[1], meshes[1].sampler(meshes[0].nodes.reshape(ours.size, -1)[strong])).values
    return _relative_norm(ours.flat[strong], there)


def differences(run: xr.Dataset, other: xr.Dataset, case: Case) -> list[Difference]:
    meshes = StoredMesh(run), StoredMesh(other)
    found = [*_peaks(run, other, meshes, case), *_harmonics(run, other, meshes), *_probes(run, other)]
    if "heat_source" in run and "heat_source" in other:
        peaks = (
            float(np.nanmax(m.at_nodes(each["heat_source"]))) for each, m in zip((run, other), meshes, strict=True)
        )
        found.append(_of_values("heat source", next(peaks), next(peaks), 0.0)._replace(counts=False, unit="W/m^3"))
    if run.sizes.get("time") and np.array_equal(run["time"], other["time"]):
        # A pulse's peak may be its initial value, which says nothing of how it travels.
        alone = not (case.record.probes or case.record.harmonics or derived.tone_frequency(case))
        found.append(_snapshots(run, other, meshes)._replace(counts=alone))
    return found


def _peaks(run: xr.Dataset, other: xr.Dataset, meshes: tuple[StoredMesh, ...], case: Case) -> Iterator[Difference]:
    high, low = measures.peak_fields(run)
    pairs = list(zip((run, other), meshes, strict=True))
    highest = [float(np.nanmax(mesh.at_nodes(each[high]))) for each, mesh in pairs]
    lowest = [float(np.nanmin(mesh.at_nodes(each[low]))) for each, mesh in pairs]
    scale = max(highest[1], -lowest[1])
    if meshes[0].dimension > 1 and any(source.position for source in case.sources):
        # Its peak lies on the rim of what is left out around a point, where two meshes have other nodes.
        for quantity, name, values in (("p+", high, highest), ("p-", low, lowest)):
            yield Difference(quantity, values[0], values[1], _where_strong([run[name], other[name]], meshes))
        return
    yield _of_values("p+", highest[0], highest[1], scale)
    yield _of_values("p-", lowest[0], lowest[1], scale)
    if case.sources and meshes[0].dimension > 1 and scale > 0:
        ours, theirs = (measures.summary(each, mesh, case, None, None) for each, mesh in pairs)
        for quantity, name in (("p+ at the focus", "peak_positive"), ("p- at the focus", "peak_negative")):
            yield _of_values(quantity, float(ours[name]), float(theirs[name]), scale)
        for quantity, name in _OF_THE_BEAM.items():
            if np.isfinite(values := [float(ours[name]), float(theirs[name])]).all():
                yield _of_values(quantity, values[0], values[1], 0.0)._replace(counts=False, unit=ours[name].units)


def _harmonics(run: xr.Dataset, other: xr.Dataset, meshes: tuple[StoredMesh, ...]) -> Iterator[Difference]:
    """By its peak, or by its mean square within 6 dB of that, whichever differs more."""
    for number in run["harmonic"].values if "harmonics" in run else ():
        fields = [each["harmonics"].sel(harmonic=number) for each in (run, other)]
        ours, theirs = (mesh.at_nodes(field) for mesh, field in zip(meshes, fields, strict=True))
        peak = _of_values(f"harmonic {number}", float(np.nanmax(ours)), float(np.nanmax(theirs)), 0.0)
        noise = all(
            "harmonic_is_noise" not in each or each["harmonic_is_noise"].sel(harmonic=number) for each in (run, other)
        )
        cut_off = meshes[0].near_point_source(meshes[0].nodes).any()
        yield peak._replace(
            relative=max(peak.relative * (not cut_off), _where_strong(fields, meshes)), counts=not noise
        )


def _probes(run: xr.Dataset, other: xr.Dataset) -> Iterator[Difference]:
    """By the waveform's mean square, or by its peaks."""
    from scipy.interpolate import CubicSpline

    for probe in range(run.sizes.get("probe", 0)):
        ours, theirs = (each["probe_u"].isel(probe=probe).values for each in (run, other))
        size = float(np.abs(theirs).max())
        peaks = max(abs(ours.max() - theirs.max()), abs(ours.min() - theirs.min())) / max(size, 1e-300)
        waveform = _relative_norm(ours, CubicSpline(other["step_time"].values, theirs)(run["step_time"].values))
        heard = size > 1e-4 * float(other["u_max"].max())
        yield Difference(f"probe {probe}", float(np.abs(ours).max()), size, max(peaks, waveform), heard)


def _snapshots(run: xr.Dataset, other: xr.Dataset, meshes: tuple[StoredMesh, ...]) -> Difference:
    """By the mean square over the domain and the snapshots."""
    vertices = meshes[0].vertices[:: 1 + len(meshes[0].vertices) // _MOST_POINTS]
    inner = np.random.default_rng(0).dirichlet(np.ones(vertices.shape[1]), (len(vertices), 4))
    points = (inner @ vertices).reshape(-1, vertices.shape[2])
    weights = np.sqrt(np.repeat(volumes(vertices), 4) * (points[:, 1] if meshes[0].axisymmetric else 1))
    some = {"time": slice(None, None, -1 - run.sizes["time"] // 20)}
    ours, theirs = (
        mesh.sample(each["u"].isel(some), mesh.sampler(points)).values
        for each, mesh in zip((run, other), meshes, strict=True)
    )
    largest = (float(np.nanmax(np.abs(values))) for values in (ours, theirs))
    return Difference("snapshots", *largest, _relative_norm(ours * weights, theirs * weights))  # type: ignore[call-arg,arg-type]
