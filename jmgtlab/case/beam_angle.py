"""The angle at which a focused beam crosses x, which tells how much wider than long its cells may be."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.data import Forcing, Initial
from jmgtlab.case.receivers.placement import listening_places
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.sources.source import Source
from jmgtlab.case.tables import Tables
from jmgtlab.syntax.text import fold


def _focus_of(source: Source, shape: Transducer) -> tuple[float, ...] | None:
    """Return the one point to which all the source's rays run, or None if there is no such point."""
    if source.steering or source.element_delays or source.phases or isinstance(source.strength, str):
        return None
    return source.focus or ((shape.bounds[0, 0] + shape.radius, 0.0) if shape.sag else None)


def _is_a_beam(case: Tables) -> bool:
    """Return whether all sound leaves the transducer's face, and meets only layers that lie across its way."""
    on_the_face = set(map(fold, derived.source_boundaries(case))) == {"source"}
    is_layered = not any(region.center or region.y for region in derived.followed_regions(case))
    return on_the_face and is_layered and case.initial == Initial() and case.forcing == Forcing()


def slant(case: Tables, places: np.ndarray | None = None) -> float:
    """Return the sine of the steepest ray from the rim to a focus, a probe, a receiver or `places` (point, axis).

    It is 1 for any wave that is not such a focused beam.
    """
    shape = case.geometry
    if not isinstance(shape, Transducer) or shape.dimension != 2 or not _is_a_beam(case):
        return 1.0
    foci = [_focus_of(source, shape) for source in case.sources]
    if None in foci:
        return 1.0
    x, y = np.array([*foci, *listening_places(case), *(() if places is None else places)]).T
    across = np.abs(y) + shape.aperture / 2
    sine = (across / np.hypot(across, np.maximum(x - shape.rim_x, 0))).max()
    speeds = [material.c for material in derived.materials(case)]
    return min(float(sine) * max(speeds) / min(speeds), 1.0)


def width_share(case: Tables) -> float:
    """Return the share of a cell's width across x that counts when the cell is compared with a wavelength."""
    return max(1 / case.numerics.stretch, slant(case)) if case.numerics.stretch else 1.0
