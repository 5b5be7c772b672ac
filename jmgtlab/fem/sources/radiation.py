"""The power that a baffled source radiates, by Rayleigh's integral in the far field."""

from collections.abc import Iterator

import numpy as np

from jmgtlab.fem.domain import Domain

_PAIRS_AT_ONCE = 1_000_000
_TABLE = 2**15


def _by_pairs(domain: Domain, points: np.ndarray, moving: np.ndarray, wavenumber: float) -> float:
    """Return `radiated_power` in 3D by summing over pairs of points, which sums the directions exactly.

    This is quicker where the directions outnumber the points.
    """
    from scipy.spatial.distance import cdist

    points, moving = points[moving != 0] * wavenumber / np.pi, moving[moving != 0]
    others, theirs = (np.concatenate(domain.ranks.comm.allgather(each)) for each in (points, moving))
    total = 0.0
    for some in np.array_split(np.arange(len(points)), 1 + len(points) * len(others) // _PAIRS_AT_ONCE):
        coupling = np.sinc(cdist(points[some], others))
        total += moving[some].real @ coupling @ theirs.real + moving[some].imag @ coupling @ theirs.imag
    return wavenumber**2 / (2 * np.pi) * float(domain.ranks.sum(total))


def power_of_discs(
    centers: np.ndarray, ways: np.ndarray, diameter: float, amplitudes: np.ndarray, wavenumber: float
) -> float:
    """Return `radiated_power` for flat discs that face along `ways`.

    A disc's far field is known, and needs no points.
    """
    from scipy.special import j1

    half_size = wavenumber * diameter / 2
    aside = half_size * np.sqrt(1 - ((np.arange(_TABLE + 1) + 0.5) / (_TABLE + 1)) ** 2)
    # By the cosine of the angle from its axis. A table and single precision make a thousand discs take seconds.
    directivity = (2 * j1(aside) / aside).astype(np.float32)
    phases = (wavenumber * (centers - centers.mean(axis=0))).astype(np.float32)
    ways, parts = (_TABLE * ways).astype(np.float32), np.array([amplitudes.real, amplitudes.imag], np.float32)
    count = 8 + int(1.1 * (np.linalg.norm(phases, axis=1).max() + half_size))
    around = np.pi * np.arange(count) / count
    total = 0.0
    for cosine, share in zip(*np.polynomial.legendre.leggauss(count), strict=True):
        sine = np.sqrt(1 - cosine**2)
        directions = np.array([np.full(count, cosine), sine * np.cos(around), sine * np.sin(around)], np.float32)
        gains, turns = directivity.take(np.abs(ways @ directions).astype(np.int32)), phases @ directions
        # The mean of a direction and its opposite, in which the cross terms cancel.
        squares = sum((parts @ (gains * wave(turns))) ** 2 for wave in (np.cos, np.sin))
        total += share / 2 * float(np.sum(squares)) / count
    return float(wavenumber**2 / (2 * np.pi) * (np.pi * diameter**2 / 4) ** 2 * total)


def _direction_count(domain: Domain, points: np.ndarray, wavenumber: float) -> int:
    upper, lower = (domain.ranks.max((sign * points).max(axis=0, initial=-np.inf)) for sign in (1, -1))
    return 16 + int(wavenumber * np.linalg.norm(upper + lower) * (1 + domain.axisymmetric))


def _far_fields(domain: Domain, points: np.ndarray, wavenumber: float) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the weight of some directions in the power, and each point's far field (point, direction) in them."""
    from scipy.special import j0

    count, phases = _direction_count(domain, points, wavenumber), wavenumber * points
    angles = np.pi * np.arange(2 * count) / count
    around = np.array([np.cos(angles), np.sin(angles)])
    if domain.dimension == 2 and not domain.axisymmetric:
        yield wavenumber / 2 / len(angles), np.exp(1j * phases @ around)
        return
    for cosine, share in zip(*np.polynomial.legendre.leggauss(count), strict=True):
        along, aside = cosine * phases[:, :1], np.sqrt(1 - cosine**2) * phases[:, 1:]
        fields = np.exp(1j * along) * j0(aside) if domain.axisymmetric else np.exp(1j * (along + aside @ around))
        yield wavenumber**2 / (4 * np.pi) * share / fields.shape[1], fields


def radiated_power(domain: Domain, points: np.ndarray, moving: np.ndarray, wavenumber: float) -> float:
    """Return the radiated power over the intensity of a plane wave of unit amplitude, which is an area.

    `moving` is each point's amplitude times its area.
    """
    points, moving = points.reshape(-1, domain.dimension), moving.ravel()
    if domain.dimension == 3 and domain.ranks.sum(len(points)) < 2 * _direction_count(domain, points, wavenumber) ** 2:
        return _by_pairs(domain, points, moving, wavenumber)
    total = 0.0
    for weight, fields in _far_fields(domain, points, wavenumber):
        waves = moving @ fields
        total += weight * float((domain.ranks.sum(np.array([waves.real, waves.imag])) ** 2).sum())
    return total


def reactions(domain: Domain, points: np.ndarray, moving: np.ndarray, wavenumber: float) -> np.ndarray:
    """Return r at each point, on one rank. The power is Re Σ r × moving, and changes by twice Re Σ r × change."""
    far = _far_fields(domain, points.reshape(-1, domain.dimension), wavenumber)
    return np.reshape(sum(weight * fields @ (moving.ravel() @ fields).conj() for weight, fields in far), moving.shape)
