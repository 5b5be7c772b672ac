"""Where a case's sources lie in the flat picture."""

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.geometry import BOX_FACES, BuiltShape, Transducer
from jmgtlab.case.model import Case
from jmgtlab.case.text import fold
from jmgtlab.views.surfaces import Window


def source_lines(case: Case, extent: Window) -> list[np.ndarray]:
    """A polyline (point, x-y) for each source of a built shape, NaN where its ranges leave the boundary out."""
    shape, lines = case.geometry, []
    if not isinstance(shape, BuiltShape):
        return []
    along = np.linspace(0, 1, 201)
    for source, boundary in zip(case.sources, map(fold, derived.source_boundaries(case)), strict=True):
        if isinstance(shape, Transducer) and boundary == "source":
            y = shape.aperture * (along - 0.5)
            rise = shape.radius - np.sqrt(np.maximum(shape.radius**2 - y**2, 0)) if shape.sag else 0 * y
            line = np.column_stack([shape.rim_x - shape.sag + rise, y])
        elif boundary in BOX_FACES[:4]:
            side = BOX_FACES.index(boundary)
            start, end = extent[2:] if side < 2 else extent[:2]
            line = np.column_stack([np.full_like(along, extent[side]), start + (end - start) * along])
            line = line if side < 2 else line[:, ::-1]
        else:
            continue
        seen_from = np.column_stack([line[:, 0], np.abs(line[:, 1]) if shape.revolved else line[:, 1], 0 * along])
        lines.append(np.where(source.contains(seen_from)[:, None], line, np.nan))
    return lines
