"""How many harmonics a wave needs, and how accurately each one must be solved, judged by their amplitudes."""

import math

import numpy as np

# Harmonics are added up to one of these at a time, and those from one to the next share their cells.
COUNTS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 85, 113, 150, 200)
# By the dimension. The cost grows as this number to the power of the dimension plus two.
MOST_HARMONICS = {1: 200, 2: 48, 3: 20}
# A probe is judged against at least this share of the peak.
_QUIET = 0.02
_SLOWEST_DECAY = 0.98
# No harmonic may be wrong by more than this share of itself. Smaller errors are rounded to powers of two.
_LAXEST = 0.25


class Spectrum:
    """A wave's largest amplitudes (harmonic,), and those (harmonic, probe) at its probes and receivers.

    The first `recorded` harmonics count by themselves, and the others by what they add to the waveform.
    """

    def __init__(self, peaks: np.ndarray, at_probes: np.ndarray, recorded: int, noise: float) -> None:
        amplitudes = np.column_stack([peaks, at_probes])
        self.peaks, self._recorded, self._noise = peaks, recorded, noise
        # Each harmonic's share of the waveform, wherever that is largest.
        whole = np.maximum(amplitudes.sum(axis=0), max(_QUIET * peaks.sum(), 1e-300))
        self.shares = (amplitudes / whole).max(axis=1)

    @property
    def decay(self) -> float:
        """The ratio of one harmonic to the last, over the upper half of those that are known."""
        # The last harmonic is too strong, since it has none above it to feed.
        shares = np.maximum(self.shares[:-1] if len(self.shares) > 5 else self.shares, 1e-300)
        # A cavity favours every other harmonic, so the two that are compared are an even number apart.
        back = min(len(shares) - 1, 2 * max(len(shares) // 4, 1))
        return min((shares[-1] / shares[-1 - back]) ** (1 / back), _SLOWEST_DECAY) if back else _SLOWEST_DECAY

    def share_of(self, number: int) -> float:
        """Return a harmonic's share, which is extrapolated above those that are known."""
        if number <= len(self.shares):
            return float(self.shares[number - 1])
        last = max(self.shares[-1], self.shares[-2] * self.decay) if len(self.shares) > 2 else self.shares[-1]
        return float(last * self.decay ** (number - len(self.shares)))

    def left_out(self, count: int) -> float:
        """Return the relative error of stopping at so many harmonics: in the waveform, or in the highest recorded."""
        above = range(count + 1, max(count, len(self.shares)) + 2)
        tail = sum(map(self.share_of, above[:-1])) + self.share_of(above[-1]) / (1 - self.decay)
        if self._recorded < 2:
            return tail
        # What the next harmonic would take from a lower one goes as the square of their ratio.
        drain = self.share_of(count + 1) / max(self.share_of(self._recorded), self._noise)
        return max(tail, drain**2 * max(self._recorded / 4, 2))

    def needed(self, tolerance: float, least: int) -> int:
        """Return the first of the `COUNTS` from `least` up that meets the tolerance, or else one beyond them all."""
        enough = (count for count in COUNTS if count >= least and self.left_out(count) <= tolerance)
        return next(enough, 2 * COUNTS[-1])

    def allowed_error(self, number: int, tolerance: float) -> float:
        """Return the relative error that a harmonic may have."""
        # Its error is passed on to all those above it.
        above = self.shares[number:].sum() + self.share_of(max(number, len(self.shares)) + 1) / (1 - self.decay)
        error = tolerance / max(self.share_of(number) + above, 1e-300)
        if number <= self._recorded:
            error = tolerance
        elif self._recorded > 1:
            error = min(error, tolerance * (self.share_of(self._recorded) / max(self.share_of(number), 1e-150)) ** 2)
        return 2.0 ** round(math.log2(np.clip(error, tolerance, _LAXEST)))

    def scales(self) -> np.ndarray:
        """Return the amplitude (harmonic,) against which each one's change in a sweep is measured."""
        floor = max(self._noise * self.peaks.max(), 1e-300)
        last = min(max(self._recorded, 1), len(self.peaks))
        by_share = np.divide(self.peaks, self.shares, out=np.full(len(self.peaks), floor), where=self.shares > 0)
        above = np.minimum(by_share, self.peaks[last - 1] if last > 1 else np.inf)
        return np.maximum(np.concatenate([self.peaks[:last], np.maximum(above, self.peaks)[last:]]), floor)
