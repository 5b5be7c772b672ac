"""The thermal dose CEM43 = ∫ R^(43 − T) dt, in minutes, with R = 1/2 from 43 °C and 1/4 below."""

import numpy as np

# Keeps the dose of an absurd temperature finite.
_HOTTEST = 500.0


def _mean_rate(low: np.ndarray, high: np.ndarray, growth: float) -> np.ndarray:
    """Of exp(growth T) over a ramp."""
    span = np.maximum(growth * (high - low), 1e-300)
    return np.exp(growth * high) * -np.expm1(-span) / span


def cem43(times: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
    """Exact if the temperatures (time, place) are linear between the times."""
    excess = np.minimum(temperatures, _HOTTEST) - 43
    low, high = np.minimum(excess[:-1], excess[1:]), np.maximum(excess[:-1], excess[1:])
    rate = _mean_rate(np.minimum(low, 0), np.minimum(high, 0), np.log(4))
    hot = high > 0
    low, high = low[hot], high[hot]
    share = high / (high - np.minimum(low, 0))
    rate[hot] += share * (_mean_rate(np.maximum(low, 0), high, np.log(2)) - rate[hot])
    return np.diff(times) @ rate / 60
