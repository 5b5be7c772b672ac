"""The frequencies that a case drives, over which a power law is fitted. The mesh plays no part."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from jmgtlab.case.formula import as_formula
from jmgtlab.case.geometry import BuiltShape
from jmgtlab.case.source import Source
from jmgtlab.case.tables import Tables

type Band = tuple[float, float]

# With nothing to go by, as for initial data on a mesh file.
_DEFAULT = (1e5, 2e7)
_SAMPLES = 2**15
# A pulse's band is where its spectrum passes this share of its peak, within _WIDEST of its mean frequency.
_FLOOR = 0.01
_WIDEST = 25
_HARMONICS = 20


def driven_band(case: Tables, speed: float, nonlinear: bool) -> Band:
    """An octave beyond what sources, initial data and forcing hold, and if `nonlinear` their harmonics and beats."""
    spectra = [*(_of_source(case, source) for source in case.sources), *_of_data(case, speed)]
    if not (found := [spectrum for spectrum in spectra if spectrum is not None]):
        return _DEFAULT
    lows, means, highs = np.transpose(found)
    low, high = lows.min() / 2, 2 * highs.max()
    if nonlinear:
        beats = [max(abs(a - b), a / _WIDEST) for a, b in combinations(means, 2) if abs(a - b) > 1e-3 * a]
        low, high = min([low, *beats]), max(high, _HARMONICS * means.max())
    # Rounded, so that a small change of the case leaves the medium alone.
    return float(f"{max(low, high / 1e4):.2g}"), float(f"{high:.2g}")


def _spectrum(signals: np.ndarray, interval: float) -> tuple[float, float, float] | None:
    """The lowest, the mean and the highest frequency of signals (..., sample)."""
    power = (np.abs(np.fft.rfft(signals)) ** 2).reshape(-1, signals.shape[-1] // 2 + 1).sum(axis=0)[1:]
    if not power.sum() > 1e-20 * np.sum(signals**2):
        return None
    frequencies = np.arange(1, len(power) + 1) / (signals.shape[-1] * interval)
    loud = power >= _FLOOR**2 * power.max()
    mean = float(np.average(frequencies[loud], weights=power[loud]))
    return max(frequencies[loud][0], mean / _WIDEST), mean, min(frequencies[loud][-1], mean * _WIDEST)


def _points(case: Tables, count: int) -> np.ndarray:
    """A grid (point, axis) inside the shape, or the origin for a mesh file."""
    if not isinstance(case.geometry, BuiltShape):
        return np.zeros((1, 3))
    lines = np.linspace(case.geometry.bounds[0], case.geometry.bounds[1], 2 * count + 1)[1::2].T
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))


def _of_source(case: Tables, source: Source) -> tuple[float, float, float] | None:
    if source.is_tone and source.cycles is None:
        assert source.frequency is not None
        return source.frequency, source.frequency, source.frequency
    span = case.numerics.t_end
    if source.cycles is not None and source.frequency is not None:
        span = 8 * source.cycles / source.frequency
    elif source.waveform is not None:
        span = 4 * (source.waveform.time[-1] - min(source.waveform.time[0], 0))
    times = (np.arange(_SAMPLES) + 0.5) * span / _SAMPLES
    signals = source.modulation()(times + source.delay)[None]
    if isinstance(source.strength, str) and not source.is_tone:
        signals = signals * _finite(source.strength, _points(case, 3)[:, None], times)
    return _spectrum(signals, span / _SAMPLES)


def _of_data(case: Tables, speed: float) -> Iterator[tuple[float, float, float] | None]:
    shape, t_end = case.geometry, case.numerics.t_end
    for _, value in case.forcing:
        if isinstance(value, str) and "t" in as_formula(value).names:
            times = (np.arange(_SAMPLES // 8) + 0.5) * 8 * t_end / _SAMPLES
            yield _spectrum(_finite(value, _points(case, 5)[:, None], times), times[1] - times[0])
    for _, value in case.initial:
        if isinstance(value, str) and isinstance(shape, BuiltShape):
            for axis, (low, high) in enumerate(shape.bounds.T):
                yield _along(value, shape, axis, (high - low) / speed)


def _along(formula: str, shape: BuiltShape, axis: int, crossing: float) -> tuple[float, float, float] | None:
    """On lines along one axis, mirrored so that their ends meet. Some lie on the sides, such as an axis of symmetry."""
    samples = _SAMPLES // 4 ** (shape.dimension - 1)
    across = {1: 1, 2: 129, 3: 17}[shape.dimension]
    lines = [np.linspace(a, b, samples if x == axis else across) for x, (a, b) in enumerate(shape.bounds.T)]
    values = np.moveaxis(_finite(formula, np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1), 0.0), axis, -1)
    return _spectrum(np.concatenate([values, values[..., ::-1]], axis=-1), crossing / samples)


def _finite(formula: str, points: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    """These points are not the solver's, so a singular one among them is no fault of the case."""
    return np.nan_to_num(as_formula(formula).unchecked(points, np.zeros_like(points))(times), posinf=0, neginf=0)
