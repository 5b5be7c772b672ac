"""How a harmonic's coefficients change with each property, while the case's other stated values are held."""

from typing import NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.fem.shares import Factor
from jmgtlab.solver.steady.medium import Harmonic, Medium

type _Nodal = np.ndarray | float


class Powers(NamedTuple):
    """The powers of the coefficients that a term goes as: of κ, of μ, of 1/ρ, of c itself, and of k/(ρc²)."""

    stiffness: float = 0.0
    compliance: float = 0.0
    lightness: float = 0.0
    speed: float = 0.0
    nonlinearity: float = 0.0


class Change(NamedTuple):
    """The relative change of each of the coefficients of `Powers` at a medium's nodes."""

    stiffness: _Nodal = 0.0
    compliance: _Nodal = 0.0
    lightness: _Nodal = 0.0
    speed: _Nodal = 0.0
    nonlinearity: _Nodal = 0.0

    def of(self, powers: Powers) -> np.ndarray:
        """Return the relative change of a term that has these powers."""
        return np.asarray(sum(power * change for power, change in zip(powers, self, strict=True) if power))


def nonlinear_power(medium: Medium) -> np.ndarray:
    """Return the power of 1/(ρc²) in k/(ρc²), which is 2 where B/A is stated in place of k."""
    return medium.share_of(np.array([1.0 + (each.B_over_A is not None) for each in derived.materials(medium.case)]))


def _of_losses(medium: Medium, harmonic: Harmonic, of_time: np.ndarray, of_w: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the relative changes of κ and of μ for these changes of b/c² and of W."""
    of_kappa = harmonic.viscosity * of_time / (medium.density * medium.stiffness(harmonic))
    return of_kappa, of_w * medium.load_weight / medium.compliance(harmonic)


def with_relative_speed(medium: Medium, harmonic: Harmonic) -> Change:
    materials, compliances = derived.materials(medium.case), np.array(harmonic.compliances)
    has_attenuation, has_law = np.array([(each.attenuation > 0, each.law is not None) for each in materials]).T
    # A stated attenuation makes b/c² go as c, and a stated b as 1/c². The same goes for the strengths of relaxations.
    of_time = np.array(harmonic.viscous_times) * np.where(has_attenuation, 1, -2)
    of_w = 2 * np.where(has_law, compliances - np.sqrt(compliances), compliances * (1 - compliances))
    of_kappa, of_mu = _of_losses(medium, harmonic, *(medium.share_of(each, Factor.LOSS) for each in (of_time, of_w)))
    return Change(of_kappa, of_mu - 2, speed=1.0, nonlinearity=-2 * nonlinear_power(medium))


def with_speed(medium: Medium, harmonic: Harmonic) -> Change:
    speed = medium.local_speed
    return Change(*(each / speed for each in with_relative_speed(medium, harmonic)))


def with_density(medium: Medium, harmonic: Harmonic) -> Change:
    of_lightness, of_mass = -1 / medium.density, -1 / medium.local_density
    return Change(of_lightness, of_mass, of_lightness, nonlinearity=of_mass * nonlinear_power(medium))


def with_attenuation(medium: Medium, harmonic: Harmonic) -> Change:
    """Return the change with the attenuation of a power law, or where there is none, with one that goes as f²."""
    omega, materials = harmonic.omega / harmonic.number, derived.materials(medium.case)
    of_time = np.array([each.law is None for each in materials]) * 2 * (omega**-2 + medium.case.medium.tau**2)
    of_w = [
        2 * (compliance - np.sqrt(compliance)) / (each.attenuation * each.c) if each.law else 0j
        for each, compliance in zip(materials, harmonic.compliances, strict=True)
    ]
    speed = medium.local_speed
    return Change(*_of_losses(medium, harmonic, *(speed * medium.share_of(np.array(each)) for each in (of_time, of_w))))


def with_tau(medium: Medium, now: Harmonic, later: Harmonic) -> Change:
    """Return the change between two values of τ, each with its own b."""
    before, after = (each.viscosity * np.array(each.viscous_times) / now.viscosity for each in (now, later))
    changes = after - before, np.subtract(later.compliances, now.compliances)
    return Change(*_of_losses(medium, now, *(medium.share_of(each, Factor.LOSS) for each in changes)))
