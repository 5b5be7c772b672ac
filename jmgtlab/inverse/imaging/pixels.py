"""The unknown map, as values on a regular lattice that are smooth sums of cosines."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product

import numpy as np
from scipy import fft, ndimage, sparse

from jmgtlab.errors import CaseError
from jmgtlab.results.layout import AXES
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.units import pretty, to_si

# The lattice has so many points to the smoothing length.
_POINTS_PER_LENGTH = {1: 12, 2: 4, 3: 2}
_MOST_PIXELS = 4e6
# The total variation is rounded off for slopes under this, so that it can be differentiated.
_GENTLE = 0.05


class Pixels:
    """A lattice over `bounds` (2, axis).

    Coefficients that are white noise give a map of size about 1, which varies over the `length`. So a penalty on their
    squares is one on the map's size and roughness, as in a Matérn prior.
    """

    def __init__(self, bounds: np.ndarray, length: float) -> None:
        self.length, dimension = length, bounds.shape[1]
        counts = np.ceil(np.ptp(bounds, axis=0) / length * _POINTS_PER_LENGTH[dimension]).astype(int) + 1
        self.axes = [np.linspace(low, high, count) for (low, high), count in zip(bounds.T, counts, strict=True)]
        self.shape, self.size = tuple(counts), int(counts.prod())
        phases = ((np.pi * np.arange(len(axis)) * length / np.ptp(axis)) ** 2 for axis in self.axes)
        spectrum = (1 + reduce(np.add.outer, phases)) ** -(0.75 + dimension / 4)
        self._spectrum = spectrum / np.sqrt(np.mean(spectrum**2))

    def map_of(self, coefficients: np.ndarray) -> np.ndarray:
        return fft.idctn(self._spectrum * coefficients.reshape(self.shape), norm="ortho")

    def by_coefficients(self, gradient: np.ndarray) -> np.ndarray:
        """Return a gradient by the coefficients, from the one by the map."""
        return (self._spectrum * fft.dctn(gradient, norm="ortho")).ravel()

    def total_variation(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the integral of the size of a map's gradient, with the `length` as the unit, and its own gradient."""
        steps = [(axis[1] - axis[0]) / self.length for axis in self.axes]
        slopes = [np.diff(image, axis=i, append=image.take([-1], i)) / step for i, step in enumerate(steps)]
        sizes = np.sqrt(sum(slope**2 for slope in slopes) + _GENTLE**2)
        parts = (-np.diff(slope / sizes, axis=i, prepend=0) / steps[i] for i, slope in enumerate(slopes))
        return float(np.prod(steps) * (sizes - _GENTLE).sum()), np.prod(steps) * sum(parts)

    def interpolation(self, places: list[np.ndarray]) -> sparse.csr_array:
        """Return the matrix from a flat map to flat places, whose axes broadcast. It gives 0 beyond the lattice."""
        lows, shares, is_within = [], [], np.ones((), bool)
        for axis, own in zip(self.axes, places, strict=True):
            steps = (own - axis[0]) / (axis[1] - axis[0])
            lows.append(np.clip(np.floor(steps), 0, len(axis) - 2).astype(int))
            shares.append(steps - lows[-1])
            is_within = is_within & (np.abs(shares[-1] - 0.5) < 0.5 + 1e-6)
        columns, weights = [], []
        for corner in product((0, 1), repeat=len(places)):
            columns.append(np.ravel_multi_index([low + end for low, end in zip(lows, corner, strict=True)], self.shape))
            factors = (share if end else 1 - share for share, end in zip(shares, corner, strict=True))
            weights.append(reduce(np.multiply, factors, is_within))
        starts = len(columns) * np.arange(is_within.size + 1)
        entries = np.stack(weights, -1).ravel(), np.stack(columns, -1).ravel(), starts
        return sparse.csr_array(entries, (is_within.size, self.size))

    def spot(self, place: tuple[int, ...], radius: float) -> np.ndarray:
        """Return a Gaussian of height 1 about one of the lattice's points."""
        offsets = (((axis - axis[index]) / radius) ** 2 for axis, index in zip(self.axes, place, strict=True))
        return np.exp(-reduce(np.add.outer, offsets) / 2)

    def under_spots(self, gradient: np.ndarray, radius: float) -> np.ndarray:
        """Return the sum of a gradient times the `spot` about each point."""
        radii = np.array([radius / (axis[1] - axis[0]) for axis in self.axes])
        return ndimage.gaussian_filter(gradient, radii, mode="constant") * np.prod(np.sqrt(2 * np.pi) * radii)


def _length(value: RawValue, key: str) -> float:
    try:
        return to_si(value, "m")
    except (TypeError, ValueError) as error:
        raise CaseError(f"{key}: {error}") from None


def _bounds(places: list[np.ndarray], within: Mapping[str, Sequence[float | str]]) -> np.ndarray:
    """Return the corners (2, axis) of the part of the domain that lies within the ranges."""
    bounds, axes = np.array([[each.min(), each.max()] for each in places]).T, AXES[: len(places)]
    for axis, ends in within.items():
        if axis not in axes or isinstance(ends, str) or np.size(np.array(ends, object)) != 2:
            raise CaseError(f"within: takes a range [from, to] for any of {', '.join(axes)}, and got {axis} = {ends}.")
        own = bounds[:, axes.index(axis)]
        own[:] = np.clip(sorted(_length(end, f"within.{axis}") for end in ends), *own)
        if not own[0] < own[1]:
            raise CaseError(f"within.{axis}: holds none of the domain. A bare number is in metres.")
    return bounds


def pixels_for(
    places: list[np.ndarray], within: Mapping[str, Sequence[float | str]], smoothness: RawValue, wavelength: float
) -> Pixels:
    """Return the lattice over those places that lie `within` a user's ranges, for any stated smoothness."""
    bounds = _bounds(places, within)
    sizes = np.ptp(bounds, axis=0)
    length = min(wavelength / 2, sizes.max() / 10) if smoothness is None else _length(smoothness, "smoothness")
    if not 0 < length <= sizes.max() or np.prod(4 * sizes / length) > _MOST_PIXELS:
        raise CaseError(
            f"smoothness: {pretty(length, 'm')} does not suit a domain of {pretty(sizes.max(), 'm')}. Give a length "
            "of about half a wavelength or more. A bare number is in metres."
        )
    return Pixels(bounds, length)
