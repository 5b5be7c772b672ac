"""The equation's coefficients at each harmonic of a tone.

With Ω = mω and ζ = 1 − iΩτ, and after dividing by ρc²ζ, harmonic m solves

    −∇·(κ ∇u_m) − Ω² μ u_m = (F_m + Ω² k S_m/(2ρc²))/ζ,    κ = (1 − iΩ b/(c²ζ))/ρ,    μ = W/(ρc²).

S_m is harmonic m of u², and W is the relative compressibility of the relaxations, power law or fractional loss.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.fem.nodal import Nodal
from jmgtlab.fem.shares import Factor, Shares


class Harmonic(NamedTuple):
    """One multiple of a tone: its number m, its angular frequency Ω, ζ = 1 − iΩτ, and each material's W and b/c²."""

    number: int
    omega: float
    zeta: complex
    compliances: tuple[complex, ...]
    viscous_times: tuple[float, ...]
    # The operator's μ is multiplied by 1 + i times this, which steadies an iteration that takes it back.
    damping: float = 0.0

    @classmethod
    def of(cls, case: Case, number: int) -> "Harmonic":
        frequency, tau, materials = number * min(derived.frequencies(case)), case.medium.tau, derived.materials(case)
        omega = 2 * np.pi * frequency
        zeta = 1 - 1j * omega * tau
        compliances = tuple(each.compliance(frequency, tau) for each in materials)
        return cls(number, omega, zeta, compliances, tuple(each.b / each.c**2 for each in materials))

    @property
    def viscosity(self) -> complex:
        """The factor on b/c² in ρκ."""
        return -1j * self.omega / self.zeta

    @property
    def operator_key(self) -> tuple[object, ...]:
        """What its operator depends on, beside the cells. Without b, that leaves out τ."""
        return self.omega, self.damping, self.compliances, tuple(self.viscosity * time for time in self.viscous_times)


class Medium:
    """A case's medium on some cells. `arrange` lays a coefficient out so that it broadcasts against their fields."""

    def __init__(
        self, case: Case, shares: Shares, arrange: Callable[[Nodal], np.ndarray], speed_ratio: np.ndarray | None = None
    ) -> None:
        self.case, self._shares, self._arrange = case, shares, arrange
        materials = derived.materials(case)
        rho, c, phase_speed = np.array([(each.rho, each.c, each.phase_speed) for each in materials]).T
        self._weights, self._ratio = 1 / (rho * c**2), speed_ratio
        # A map's own factor is that of the real compressibility at the source's frequency.
        self._real = (1 - np.array([each.loss_tangent() for each in materials]) ** 2) / (rho * phase_speed**2)
        self._projected = arrange(shares.projected(self._real, Factor.COMPLIANCE))
        if speed_ratio is not None:
            self._projected = self._projected / speed_ratio**2
        self.density = arrange(shares.projected(rho, Factor.DENSITY))
        self.load_weight = self.mean(self._weights, Factor.COMPLIANCE)
        self._lossy_weight = self.mean(self._weights * [each.b / each.c**2 for each in materials], Factor.LOSS)
        self.viscous_time = self._lossy_weight / self.load_weight

    def mean(self, by_material: np.ndarray, factor: Factor) -> np.ndarray:
        def stated(values: np.ndarray) -> np.ndarray:
            return self._arrange(self._shares.mean(values, factor))

        if self._ratio is None or factor in (Factor.NONE, Factor.DENSITY):
            return stated(by_material)
        if factor != Factor.LOSS:
            return stated(by_material) * (self._ratio if factor == Factor.SPEED else self._ratio**-2)
        # A stated attenuation is held, and so is a stated b.
        attenuating = by_material * np.array([each.attenuation > 0 for each in derived.materials(self.case)])
        return stated(attenuating) / self._ratio + stated(by_material - attenuating) / self._ratio**4

    def faster(self, ratio: np.ndarray) -> "Medium":
        """Return the case's medium with c times this ratio at each node."""
        return Medium(self.case, self._shares, self._arrange, ratio)

    def share_of(self, by_material: np.ndarray, factor: Factor = Factor.COMPLIANCE) -> np.ndarray:
        """Return the mean of values (material,) at each node, where each material counts by its compressibility."""
        return self.mean(by_material * self._weights, factor) / self.load_weight

    @property
    def local_speed(self) -> np.ndarray:
        """The c by which a change of c is divided to give the relative change of the compressibility."""
        return self._local([each.c for each in derived.materials(self.case)], Factor.SPEED)

    @property
    def local_density(self) -> np.ndarray:
        """The same for ρ."""
        return self._local([each.rho for each in derived.materials(self.case)], Factor.DENSITY)

    def _local(self, typical: list[float], factor: Factor) -> np.ndarray:
        return self.mean(np.ones(len(typical)), factor) / self.share_of(1 / np.array(typical))

    @property
    def speed(self) -> np.ndarray:
        """The phase speed at the source's frequency."""
        return 1 / np.sqrt(self.density * self.mean(self._real, Factor.COMPLIANCE))

    def stiffness(self, harmonic: Harmonic) -> np.ndarray:
        """Return κ."""
        return (1 + harmonic.viscosity * self.viscous_time) / self.density

    def compliance(self, harmonic: Harmonic) -> np.ndarray:
        """Return μ."""
        return self._projected + self.mean(harmonic.compliances * self._weights - self._real, Factor.LOSS)

    def admittance(self, harmonic: Harmonic, is_driven: bool) -> np.ndarray:
        """Return the factor on u v at an absorbing side: exactly that of an open one, unless the side has a source.

        A source's face is a part of the model, whose condition leaves the viscosity out.
        """
        kappa = 1 / self.density if is_driven else self.stiffness(harmonic)
        return -1j * harmonic.omega * np.sqrt(kappa * self.compliance(harmonic))

    def loss(self, harmonic: Harmonic) -> np.ndarray:
        """Return the factor on Ω|u_m|²/2 in the power that is lost per unit volume."""
        relaxing = self.mean(np.imag(harmonic.compliances) * self._weights, Factor.LOSS)
        return relaxing + harmonic.omega * self._lossy_weight / abs(harmonic.zeta) ** 2
