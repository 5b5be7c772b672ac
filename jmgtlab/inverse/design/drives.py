"""Finding the complex drives that meet an aim, given the pressure that each drive makes at each point."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from jmgtlab.inverse.design.aim import STAGES, Aim, Model

# The foci's phases are sought from so many starts, and the best few of those that differ are followed up.
_STARTS, _FOLLOWED = 12, 4
_FIRST_STEPS, _STEPS = 60, 600
# This share of the diagonal keeps foci that the elements cannot tell apart from asking for huge drives.
_RIDGE = 1e-4


def _focal_phases(inverse: np.ndarray, amplitudes: np.ndarray) -> list[np.ndarray]:
    """Return the sets of complex pressures b (focus,) with these amplitudes at which b* `inverse` b is least."""

    def power_and_gradient(phases: np.ndarray) -> tuple[float, np.ndarray]:
        pressures = amplitudes * np.exp(1j * phases)
        products = pressures.conj() * (inverse @ pressures)
        return np.log(power := products.real.sum()), 2 * products.imag / power

    random, found = np.random.default_rng(0), {}
    for start in random.uniform(-np.pi, np.pi, (_STARTS if len(amplitudes) > 1 else 1, len(amplitudes))):
        best = minimize(power_and_gradient, start, jac=True, method="L-BFGS-B")
        found[round(best.fun, 3)] = best.x
    # With equal weights, the phases that take the least power need not be the best.
    others = random.uniform(-np.pi, np.pi, (_FOLLOWED * (len(amplitudes) > 1), len(amplitudes)))
    return [amplitudes * np.exp(1j * each) for each in [*(found[key] for key in sorted(found)), *others][:_FOLLOWED]]


def least_power_drives(transfer: np.ndarray, aim: Aim) -> list[np.ndarray]:
    """Return the drives (element,) of least norm that give the foci their amplitudes, for some good sets of phases."""
    to_foci = transfer[aim.foci] / np.linalg.norm(transfer[aim.foci])
    coupling = to_foci @ to_foci.conj().T
    inverse = np.linalg.inv(coupling + np.diag(_RIDGE * coupling.diagonal() + 1e-30))
    return [to_foci.conj().T @ inverse @ each for each in _focal_phases(inverse, aim.amplitudes)]


def _of_weights(transfer: np.ndarray) -> Model:
    """Return the model whose unknowns are the drives' real and imaginary parts, scaled to a norm of 1."""

    def model(unknowns: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        norm = np.linalg.norm(unknowns)
        unit = unknowns / norm

        def gradient_of(slopes: np.ndarray) -> np.ndarray:
            gradient = (slopes @ transfer).conj().view(float)
            return (gradient - (gradient @ unit) * unit) / norm

        return transfer @ unit.view(complex), gradient_of

    return model


def _of_phases(transfer: np.ndarray) -> Model:
    """Return the model whose unknowns are the angles of drives that all have the size 1."""

    def model(angles: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        drives = np.exp(1j * angles)
        return transfer @ drives, lambda slopes: -(slopes @ transfer * drives).imag

    return model


def best_drives(
    transfer: np.ndarray, powers: np.ndarray, aim: Aim, phases_only: bool, start: np.ndarray | None = None
) -> np.ndarray:
    """Return the drives (element,) that meet the aim with the strongest foci for their power. The largest has size 1.

    `transfer` is (point, element). An element's power is its entry of `powers` times the square of its drive.
    """
    roots = np.sqrt(powers / powers.max())
    per_power = transfer / roots
    model = _of_phases(transfer) if phases_only else _of_weights(per_power)
    starts = least_power_drives(per_power, aim) if start is None else [start * roots]
    unknowns = [np.angle(each) if phases_only else (each / np.linalg.norm(each)).view(float) for each in starts]
    best = min((aim.minimised(model, each, STAGES[0], _FIRST_STEPS) for each in unknowns), key=lambda each: each[1])[0]
    for weight in STAGES:
        best = aim.minimised(model, best, weight, _STEPS)[0]
    # Quiet that is dear is bought only if the aim is then met.
    if aim.counts and aim.miss(model(best)[0]) > 1:
        quieter = aim.quieter().minimised(model, best, STAGES[-1], _STEPS)[0]
        best = quieter if aim.miss(model(quieter)[0]) <= 1 else best
    drives = np.exp(1j * best) if phases_only else best.view(complex) / roots
    return drives / np.abs(drives).max()


def ideal_strength(transfer: np.ndarray, powers: np.ndarray, aim: Aim, power: float) -> float:
    """Return the `strength` that the foci would have if they shared this power, and did not hinder each other."""
    alone = (np.abs(transfer[aim.foci]) ** 2 / powers).sum(axis=1)
    return float(np.sqrt(power / (aim.amplitudes**2 / alone).sum()))
