"""The box that a grid takes when its corners are left out: around each transducer, its cone and its focal zone."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from jmgtlab.case.receivers.receiver import Receiver, about_the_axis, whole_face
from jmgtlab.case.shapes.geometry import Grid
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import surface_of

# The room to spare around the beams, in wavelengths.
_MARGIN = 3
# A focal zone's first nulls, in wavelengths: behind it times the f-number squared, and beside it times the f-number.
_DEPTH, _HALF_WIDTH = 8, 1.22
_POINTS_ACROSS = 24
_GIVE_CORNERS = "Give the grid's lower and upper."


def around_beam(
    grid: Grid,
    sources: Sequence[Source],
    receivers: Sequence[Receiver],
    probes: Sequence[tuple[float, ...]],
    speed: float,
) -> Grid:
    """Return the grid itself if it holds the beams, the receivers and the probes, or else one fitted around them."""
    if not sources or not all(source.transducer and source.main_frequency for source in sources):
        raise ValueError(f"geometry: only transducers with a frequency tell where the beam goes. {_GIVE_CORNERS}")
    dimension = _dimension(grid, sources)
    unit = grid.model_copy(update={"lower": (0.0,) * dimension, "upper": (1.0,) * dimension})
    wavelengths = [speed / (source.main_frequency or 0.0) for source in sources]
    parts = [_beam(source, unit, wavelength) for source, wavelength in zip(sources, wavelengths, strict=True)]
    margin, step = _MARGIN * max(wavelengths), 10 ** np.floor(np.log10(min(wavelengths)))
    beams = np.vstack([*parts, *_on_receivers(receivers, unit)])
    points = np.vstack([beams - margin, beams + margin, *(probe for probe in probes if len(probe) == dimension)])
    lower = np.round(step * np.floor(points.min(axis=0) / step + 1e-6), 12)
    upper = np.round(step * np.ceil(points.max(axis=0) / step - 1e-6), 12)
    if grid.revolved:
        lower[1] = 0.0
    if len(grid.lower) == dimension and (lower >= grid.lower).all() and (upper <= grid.upper).all():
        return grid
    corners = {"lower": tuple(lower.tolist()), "upper": tuple(upper.tolist())}
    return grid.model_copy(update=corners | {"around_beam": True})


def _on_receivers(receivers: Sequence[Receiver], shape: Grid) -> Iterator[np.ndarray]:
    """Yield points (point, axis) on each receiver that has a face of its own."""
    for receiver in receivers:
        # One that does not suit the grid is refused later, by name.
        with suppress(ValueError):
            if transducer := receiver.transducer:
                receiver.check_dimension(shape.dimension, shape.revolved)
                spacing = transducer.size / _POINTS_ACROSS
                points = whole_face(receiver.face(()), shape.dimension, shape.revolved, spacing).points
                yield about_the_axis(points) if shape.revolved else points


def _dimension(grid: Grid, sources: Sequence[Source]) -> int:
    """Return the number of coordinates in the points that the sources state, or 3 if they state none."""
    counts = {2} if grid.revolved else set()
    for source in sources:
        assert source.transducer is not None
        counts |= {len(point) for point in (*source.transducer.stated_points.values(), source.focus) if point}
    if len(counts) > 1 or 1 in counts:
        raise ValueError(f"geometry: the sources' points must all have 2 coordinates, or all 3. {_GIVE_CORNERS}")
    return counts.pop() if counts else 3


def _beam(source: Source, shape: Grid, wavelength: float) -> np.ndarray:
    """Return points (point, axis) whose bounding box holds the source's beam.

    A beam that is not focused is followed to the end of its near field.
    """
    transducer = source.transducer
    assert transducer is not None
    if transducer.shape == "rectangle" and (transducer.height is None) == (shape.dimension == 3):
        raise ValueError("a rectangle has a height in 3D. For the plane, give it a position with two coordinates.")
    if transducer.centers:
        transducer.check_heights(is_in_space=shape.dimension == 3)
    origin, frame = transducer.origin(shape.dimension), transducer.frame(shape.dimension)
    size, focus = transducer.size, transducer.centre(shape.dimension)
    if source.focus is not None:
        focus = np.array(source.focus)
    elif transducer.target and (focus is None or source.phases or source.element_delays):
        focus = np.array(transducer.target)
    elif transducer.shape == "plane" or source.phases or source.element_delays:
        raise ValueError(f"geometry: phases or delays may send the beam anywhere. State a target. Or: {_GIVE_CORNERS}")
    elif transducer.convex:
        raise ValueError(f"geometry: a convex face's wave spreads, and has no focal zone. {_GIVE_CORNERS}")
    reach = size**2 / (4 * wavelength) if focus is None else float(np.linalg.norm(focus - origin))
    if focus is not None and (focus - origin) @ frame[0] <= 0:
        raise ValueError(f"geometry: a wave that spreads from a focus behind it has no focal zone. {_GIVE_CORNERS}")
    way = frame[0] if focus is None else (focus - origin) / reach
    if source.steering:
        way = np.cos(source.steering) * way + np.sin(source.steering) * frame[1]
    f_number = max(reach / size, 0.5)
    depth = min(_DEPTH * wavelength * f_number**2, reach)
    half_width = max(_HALF_WIDTH * wavelength * f_number, size / 2 * depth / reach)
    aside = half_width * np.sqrt(np.maximum(1 - way**2, 0))
    end = origin + (reach + depth) * way
    return np.vstack([surface_of(source, shape, size / _POINTS_ACROSS).points, end - aside, end + aside])
