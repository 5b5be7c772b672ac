"""The power that a baffled source radiates, by Rayleigh's integral in the far field."""

import numpy as np

from jmgtlab.fem.domain import Domain


def radiated_power(domain: Domain, points: np.ndarray, moving: np.ndarray, wavenumber: float) -> float:
    """Over the intensity of a plane wave of unit amplitude, so an area. `moving` is amplitude times area."""
    from scipy.special import j0

    points, moving = points.reshape(-1, domain.dimension), moving.ravel()
    upper, lower = (domain.ranks.max((sign * points).max(axis=0, initial=-np.inf)) for sign in (1, -1))
    count = 16 + int(wavenumber * np.linalg.norm(upper + lower) * (1 + domain.axisymmetric))
    around = np.pi * np.arange(2 * count) / count
    along, shares = np.polynomial.legendre.leggauss(count)
    phases = wavenumber * points

    def mean_square(waves: np.ndarray) -> float:
        return float((domain.ranks.sum(np.array([waves.real, waves.imag])) ** 2).sum(axis=0).mean())

    if domain.dimension == 2 and not domain.axisymmetric:
        return wavenumber / 2 * mean_square(moving @ np.exp(1j * phases @ [np.cos(around), np.sin(around)]))
    total = 0.0
    for cosine, share in zip(along, shares / 2, strict=True):
        sine = np.sqrt(1 - cosine**2)
        if domain.axisymmetric:
            across = j0(sine * phases[:, 1:])
        else:
            across = np.exp(1j * sine * phases[:, 1:] @ [np.cos(around), np.sin(around)])
        total += share * mean_square((moving * np.exp(1j * cosine * phases[:, 0])) @ across)
    return wavenumber**2 / (2 * np.pi) * total
