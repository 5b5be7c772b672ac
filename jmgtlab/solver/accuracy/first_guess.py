"""The settings that an accuracy calls for, as far as the case alone can tell."""

from typing import Any

import numpy as np

from jmgtlab.case import derived, drive
from jmgtlab.case.geometry import BuiltShape
from jmgtlab.case.model import Case
from jmgtlab.solver.guards.resolution import points_per_wavelength_needed

GRADING = 0.2
# Single precision's round-off stays well under this over tens of thousands of steps.
_SINGLE_ABOVE = 2e-3
# The longest edge of a smoothed mesh, over the size asked for.
_LONGEST_EDGE = {1: 1.5, 2: 1.7, 3: 2.1}
_SLABS = 8


def frequencies(case: Case) -> tuple[float, float]:
    """The drive's main frequency, and the highest that matters. With no spectrum, from the domain's size."""
    speed = derived.materials(case)[0].c
    if spectra := drive.spectra(case, speed):
        return max(each.mean for each in spectra), max((each.mean + each.high) / 2 for each in spectra)
    return (frequency := 8 / drive.horizon(case, speed)), frequency


def crossing_time(case: Case) -> float:
    slowest = min(material.c for material in derived.materials(case))
    if isinstance(case.geometry, BuiltShape):
        return float(np.linalg.norm(np.ptp(case.geometry.bounds, axis=0))) / slowest
    return drive.horizon(case, slowest) / 2


def cell_time(case: Case, q: int, accuracy: float) -> float:
    """The size of a cell over the speed of sound in it, for a linear wave."""
    assert isinstance(case.geometry, BuiltShape)
    frequency = frequencies(case)[1]
    phase = 2 * np.pi * frequency * min(case.numerics.t_end or np.inf, crossing_time(case))
    # Between the nodes too, the polynomial must follow the wave.
    floor = 5.0 * max(0.03 / accuracy, 1) ** (1 / (q + 1))
    points = max(points_per_wavelength_needed(q, phase, min(2 * accuracy, 0.12)), floor)
    return q / (points * frequency * _LONGEST_EDGE[case.geometry.dimension])


def zones_for(points: np.ndarray, margins: np.ndarray, sizes: np.ndarray, h: float) -> list[dict[str, Any]]:
    """A few boxes that give each point, with its margin, no more than about the size that it asks for."""
    zones = []
    for size in np.geomspace(sizes.min(), h, 1 + int(np.ceil(np.log(h / sizes.min()) / np.log(1.3))))[:-1]:
        chosen = sizes < min(size * 1.3, h / 1.1)
        slabs = (_SLABS * (points[:, 0] - points[:, 0].min()) / (1.0001 * np.ptp(points[:, 0]) or 1)).astype(int)
        for slab in np.unique(slabs[chosen]):
            inside = chosen & (slabs == slab)
            if sizes[inside].max() >= size:
                lower, upper = (
                    (points - margins[:, None])[inside].min(axis=0),
                    (points + margins[:, None])[inside].max(axis=0),
                )
                ranges = {
                    x: [float(f"{a:.5g}"), float(f"{b:.5g}")] for x, a, b in zip("xyz", lower, upper, strict=False)
                }
                zones.append(ranges | {"h": float(f"{1.1 * size:.3g}")})
    return zones


def speeds_at(case: Case, points: np.ndarray) -> np.ndarray:
    materials = derived.materials(case)
    speeds = np.full(len(points), materials[0].c)
    for region, material in zip(case.regions, materials[1:], strict=True):
        speeds[region.contains(points)] = material.c
    return speeds


def first_guess(case: Case, q: int | None = None) -> Case:
    """For a linear wave. What the case states is kept, and t_end is only long enough to cross the domain."""
    numerics, shape = case.numerics, case.geometry
    assert numerics.accuracy is not None
    q = numerics.q or q or (3 if not isinstance(shape, BuiltShape) else {1: 5, 2: 6, 3: 4}[shape.dimension])
    changes: dict[str, Any] = {"accuracy": None, "q": q}
    if numerics.precision is None and not numerics.asks_for_newmark:
        plane_or_more = not isinstance(shape, BuiltShape) or shape.dimension > 1
        changes["precision"] = "single" if plane_or_more and numerics.accuracy >= _SINGLE_ABOVE else "double"
    if numerics.t_end is None:
        changes["t_end"] = drive.horizon(case, derived.materials(case)[0].c)
    if isinstance(shape, BuiltShape) and numerics.n is None:
        changes["grading"] = numerics.grading or GRADING
        if numerics.h is None:
            changes |= _by_wavelength(case, shape, cell_time(case, q, numerics.accuracy))
    if any(material.law for material in derived.materials(case)):
        # The band must not move with the end that is chosen.
        changes["attenuation_band"] = next(m.relaxations.band for m in derived.materials(case) if m.law)
    return case.replace(**changes)


def roughly_settled(case: Case) -> Case:
    """For estimates of size, which need q and h."""
    return case if case.numerics.accuracy is None else first_guess(case)


def _by_wavelength(case: Case, shape: BuiltShape, time: float) -> dict[str, Any]:
    extent, count = np.ptp(shape.bounds, axis=0), {1: 400, 2: 60, 3: 16}[shape.dimension]
    lines = np.linspace(shape.bounds[0], shape.bounds[1], 2 * count + 1)[1::2].T
    points = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, shape.dimension)
    sizes = np.minimum(time * speeds_at(case, points), extent.max() / 3)
    h = float(f"{sizes.max():.3g}")
    zones = zones_for(points, np.full(len(points), extent.max() / count / 2), sizes, h) if sizes.min() < h / 1.2 else []
    h = h if zones else float(f"{sizes.min():.3g}")
    # A region too thin for that grid still gets its own size.
    speeds = [material.c for material in derived.materials(case)[1:]]
    slow = {
        f"regions.{i}.h": time * c
        for i, c in enumerate(speeds)
        if time * c < sizes.min() / 1.2 and not case.regions[i].h
    }
    return {"h": h, "refine": [*(case.numerics.refine or ()), *zones] or None} | slow
