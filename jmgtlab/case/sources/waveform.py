"""A measured signal: its samples, where its pulse lies among them, and its frequency."""

import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from jmgtlab.case.sources.element_signals import ElementSignals, is_packed, packed, unpacked
from jmgtlab.errors import JmgtlabWarning
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import Table, as_list
from jmgtlab.syntax.units import pretty, to_si


def _samples(value: RawValue, unit: str) -> tuple[float, ...]:
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        from jmgtlab.case.instruments.traces import column_of

        value = column_of(value, unit).values
    items = as_list(value)
    if set(map(type, items)) == {float} and np.isfinite(items).all():
        return tuple(items)
    return tuple(to_si(item, unit) for item in items)


def _pressures(value: RawValue) -> tuple[float, ...] | str:
    """Return one signal's samples, or those of several as packed text, which is read and written far sooner."""
    if isinstance(value, str) and is_packed(value):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return packed(value) if len(value) > 1 else _samples(value[0], "Pa")
    return _samples(value, "Pa")


class Survey(NamedTuple):
    """A waveform's strongest frequency, the times between which it is loud, and its offset.

    Times count from the start of the signal as it is sent.
    """

    frequency: float
    loud_from: float
    loud_until: float
    # The baseline's largest size, over the pulse's peak; 0 if the signal is nowhere quiet.
    offset: float


class Waveform(Table):
    """A source's `waveform` as the case holds it, whichever way it was given.

    It has samples of one signal, or of one signal for each element, and a cubic spline joins them. A result therefore
    never depends on a CSV file. If any samples lie before t = 0, all the sources move later by the same time.

    Examples
    --------
    >>> time = np.linspace(0, 4e-6, 81)
    >>> pressure = 1e5 * np.hanning(81) * np.sin(2 * np.pi * 1e6 * time)
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(source={"waveform": {"time": time, "pressure": pressure}}).source.duration
    4e-06
    """

    time: Annotated[tuple[float, ...], BeforeValidator(lambda value: _samples(value, "s"))]
    """The times of four or more samples, in s and in increasing order. They are required."""
    pressure: Annotated[tuple[float, ...] | str, BeforeValidator(_pressures)]
    """The pressure of each sample in Pa, which is required. With a row for each element, the case holds the rows as
    packed text."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        samples = self.samples
        if len(self.time) != samples.shape[-1] or len(self.time) < 4:
            raise ValueError("a waveform needs as many times as pressures, and at least 4 of each.")
        if (np.diff(self.time) <= 0).any():
            raise ValueError("a waveform's times must increase. Sort the samples.")
        if not np.isfinite(samples).all():
            raise ValueError("some of the waveform's pressures are not finite. Drop or fill them.")
        if not samples.any():
            raise ValueError("the waveform is zero throughout. Check its pressure column.")
        return self

    def __hash__(self) -> int:
        """Return a hash of only a few samples, since a case is hashed often and may hold millions."""
        stride = 1 + len(self.time) // 100
        return hash((self.time[::stride], self.pressure if isinstance(self.pressure, str) else self.pressure[::stride]))

    def __str__(self) -> str:
        """Return a short label for a sweep, with a digest that tells the waveform from any other."""
        digest = sha256(np.array(self.time).tobytes() + (samples := self.samples).tobytes()).hexdigest()
        return f"{' × '.join(map(str, samples.shape))} samples, {digest[:8]}"

    @property
    def samples(self) -> np.ndarray:
        """The pressures in Pa as an array, which is (time,), or (element, time) if each element has its own."""
        return unpacked(self.pressure) if isinstance(self.pressure, str) else np.array(self.pressure)

    @property
    def by_element(self) -> ElementSignals | None:
        """The elements' own signals, or None if there is one for the whole source."""
        return _by_element(self) if isinstance(self.pressure, str) else None

    @property
    def survey(self) -> Survey:
        """The survey of the signal. That of several has the loudest one's frequency, and spans all their pulses."""
        surveys = _surveys(self)
        loud_from, loud_until = min(each.loud_from for each in surveys), max(each.loud_until for each in surveys)
        return Survey(surveys[0].frequency, loud_from, loud_until, max(each.offset for each in surveys))

    @property
    def highest_frequency(self) -> float:
        """The highest of the signals' strongest frequencies."""
        return max(each.frequency for each in _surveys(self))

    def spline(self, has_unit_peak: bool, typical: bool) -> Callable[[np.ndarray], np.ndarray]:
        """Return the pressure as a function of the time since the signal's start. It is 0 beyond the samples.

        Several signals come along the first axis, or only the `typical` ones, and share the factor to a unit peak.
        """
        from scipy.interpolate import CubicSpline

        if (signals := self.by_element) is not None:
            elements, peak = signals.typical if typical else None, signals.peaks.max() if has_unit_peak else 1.0
            return lambda times: signals.at(times, elements) / peak
        samples = self.samples
        if has_unit_peak:
            samples /= np.abs(samples).max()
        joined = CubicSpline(np.array(self.time) - min(self.time[0], 0.0), samples, extrapolate=False)
        return lambda times: np.nan_to_num(joined(times))

    def in_step(self) -> "Waveform":
        """Return the waveform without the lags between its elements."""
        signals = self.by_element
        return self if signals is None else self.model_copy(update={"pressure": packed(signals.in_step())})


@lru_cache(maxsize=4)
def _by_element(waveform: Waveform) -> ElementSignals:
    return ElementSignals(np.array(waveform.time) - min(waveform.time[0], 0.0), waveform.samples)


def baseline(samples: np.ndarray) -> np.ndarray:
    """Return the straight line (sample,) that evenly spaced samples keep to, however large a pulse among them."""
    stride, places = 1 + len(samples) // 20_000, np.linspace(-1, 1, len(samples))
    some, weights = samples[::stride], None
    for _ in range(12):
        line = np.polyfit(places[::stride], some, 1, w=weights)
        rest = np.abs(some - np.polyval(line, places[::stride]))
        weights = 1 / np.hypot(1, rest / (3 * np.median(rest) + 1e-12 * np.ptp(some) + 1e-300))
    return np.polyval(line, places)


def _dominant_frequency(samples: np.ndarray, interval: float) -> float:
    """Return the frequency of the strongest spectral line, unless that is a drift's and a wave far above holds more."""
    size = len(samples) * min(8, max(1, 2**20 // len(samples)))
    strongest = 1 + np.abs(np.fft.rfft(samples - samples.mean(), size))[1:].argmax()
    places, stride = np.linspace(-1, 1, len(samples)), 1 + len(samples) // 20_000
    rest = samples - np.polyval(np.polyfit(places[::stride], samples[::stride], 3), places)
    power = np.abs(np.fft.rfft(rest, size)) ** 2
    # Noise has as much in each line, and so most in the highest octave.
    sums = np.cumsum(np.maximum(power - 6 * np.median(power), 0))
    starts = np.unique(np.geomspace(1, len(sums) - 1, 200).astype(int))
    low = starts[(sums[np.minimum(2 * starts, len(sums) - 1)] - sums[starts - 1]).argmax()]
    wave = low + power[low : 2 * low + 1].argmax()
    is_drift = wave > 4 * strongest and wave > 4 * size / len(samples) and np.ptp(rest) > 0.05 * np.ptp(samples)
    return float(np.fft.rfftfreq(size, interval)[wave if is_drift else strongest])


@lru_cache(maxsize=4)
def _surveys(waveform: Waveform) -> list[Survey]:
    """Return the survey of the one signal, or those of the typical elements from the loudest down."""
    if (signals := waveform.by_element) is None:
        return [_survey(waveform.time, waveform.samples)]
    elements = sorted(signals.typical, key=lambda element: -signals.peaks[element])
    surveys = [_survey(waveform.time, signals.pressures[element]) for element in elements]
    levels = signals.peaks[elements] / signals.peaks.max()
    return [each._replace(offset=each.offset * level) for each, level in zip(surveys, levels, strict=True)]


def _survey(times: tuple[float, ...], pressures: np.ndarray) -> Survey:
    even = np.linspace(times[0], times[-1], len(times))
    samples = np.interp(even, times, pressures)
    frequency, line = _dominant_frequency(samples, even[1] - even[0]), baseline(samples)
    level = np.abs(samples - line)
    peak, noise = level.max(), np.median(level)
    even -= min(even[0], 0.0)
    if not noise < 0.08 * peak:
        return Survey(frequency, even[0], even[-1], 0.0)
    loud = np.flatnonzero(level >= max(0.01 * peak, 8 * noise))
    # The tails lie under the noise, and are sent all the same.
    margin = 0.25 * (even[loud[-1]] - even[loud[0]])
    return Survey(frequency, max(even[loud[0]] - margin, 0), even[loud[-1]] + margin, np.abs(line).max() / peak)


def cropped(times: np.ndarray, window: object) -> slice:
    """Return the slice of the times that lie within `window`, which is a first and a last time."""
    try:
        start, end = (to_si(time, "s") for time in as_list(window))
    except ValueError:
        raise ValueError('window: give two times on the file\'s own clock, such as ["60 us", "70 us"].') from None
    kept = slice(np.searchsorted(times, start), np.searchsorted(times, end, side="right"))
    if kept.stop - kept.start < 4:
        raise ValueError(
            f"window: holds under 4 samples. The file runs from {pretty(times[0], 's')} to {pretty(times[-1], 's')}."
        )
    return kept


def tell_doubts(path: Path, doubts: Mapping[str, str]) -> None:
    """Warn of each assumption that was made in reading the file. `doubts` holds each by the key that settles it."""
    for key, doubt in doubts.items():
        warnings.warn(f"{path.name}: {doubt}. State {key} to settle it.", JmgtlabWarning, stacklevel=3)
