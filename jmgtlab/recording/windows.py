"""Means and Fourier fits over a span of time that need not be a whole number of steps."""

import numpy as np


def window_weights(last: int, span: float) -> tuple[int, np.ndarray]:
    """The first step, and the weights of a mean over `span` steps up to `last`, by the trapezoid rule."""
    start = max(last - span, 0)
    first = int(start)
    weights = np.ones(last + 1 - first)
    weights[-1] -= 0.5
    part = first + 1 - start
    weights[:2] -= [1 - part**2 / 2, (1 - part) ** 2 / 2]
    return first, weights / weights.sum()


def fourier_fit(weights: np.ndarray, per_period: float, harmonics: int) -> np.ndarray:
    """From a window's steps to each harmonic's cosine part, and then to each one's sine part: (part, step)."""
    # Harmonics that are fitted but not kept cannot leak into the kept ones.
    fitted = max(harmonics, min(harmonics + 8, int((per_period - 1) / 2)))
    phases = 2 * np.pi * np.outer(np.arange(len(weights)) / per_period, np.arange(1, fitted + 1))
    series = np.column_stack([np.cos(phases), np.sin(phases), np.ones(len(weights))])
    fit = np.linalg.pinv(series * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    return np.vstack([fit[:harmonics], fit[fitted : fitted + harmonics]])
