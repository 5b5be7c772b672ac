"""The modes tab's settings, and the three roots of each mode of the string."""

import numpy as np
import xarray as xr

from jmgtlab.app.state.controls import Control, control
from jmgtlab.app.state.fixed_string import PAPER_PENALTY, OnTheString, eigenpairs, string_case
from jmgtlab.case.model import Case

MODES = 8
# These are the eigenvalues λ of −Δ on the string.
EXACT_EIGENVALUES = (np.pi * np.arange(1, MODES + 1)) ** 2
TAUS = (0.0, 0.01, 0.015, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0)
_SIZES_OF_B = (0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2)
DIFFUSIVITIES = (*(-b for b in reversed(_SIZES_OF_B)), 0.0, *_SIZES_OF_B, 0.3, 0.5)
# Below this τ the third root, near −1/τ, is left out, since it would swamp the other two in round-off.
_LEAST_TAU = 1e-9


def roots(tau: float, b: float, eigenvalues: np.ndarray) -> np.ndarray:
    """Return the roots (eigenvalue, root) of τs³ + s² + (b + τ)λs + λ, of which there are two if τ = 0."""
    leading = [tau] * (tau >= _LEAST_TAU)
    return np.array([np.roots([*leading, 1, (b + tau) * value, value]) for value in eigenvalues], dtype=complex)


def amplitude(exponents: np.ndarray, eigenvalue: float, times: np.ndarray) -> np.ndarray:
    """Return the amplitude of a mode with these roots, which starts with u = 1, u_t = 0 and u_tt = −λ."""
    start = np.array([1, 0, -eigenvalue])[: len(exponents)]
    weights = np.linalg.solve(np.vander(exponents, increasing=True).T, start)
    return (np.exp(np.outer(times, exponents)) @ weights).real


def written(exponents: np.ndarray) -> str:
    """Return a mode's roots as text, with a conjugate pair first."""
    # A growth rate that is mere round-off is written as 0.
    pairs = [f"{round(s.real, 10) + 0.0:.4g} ± {s.imag:.4g}i" for s in exponents if s.imag > 0]
    real = [f"{s:.4g}" for s in sorted(exponents[exponents.imag == 0].real, reverse=True)]
    return " and ".join(pairs + real).replace("-", "−")


class Modes(OnTheString):
    prefix = "modes_"
    defaults = {"tau": 0.1, "b": 0.02, "mode": 1, "q": 4, "n": 8}  # noqa: RUF012
    continuous = ("tau", "b")

    def controls(self) -> dict[str, Control]:
        values = self.values
        return {
            "tau": control("Relaxation τ", values["tau"], TAUS, lambda tau: f"{tau:g}" + " (Westervelt)" * (not tau)),
            "b": control("Diffusivity b", values["b"], DIFFUSIVITIES, lambda b: f"{b:g}".replace("-", "−")),
            "mode": control("Follow mode", values["mode"], range(1, MODES + 1)),
            **self.mesh_controls(range(4, 17)),
        }

    def eigenvalues(self, matrices: xr.Dataset) -> np.ndarray:
        """Return the lowest eigenvalues of the stiffness against the mass.

        The viscous matrix is b times the stiffness, so each of them gives three roots of the whole discrete system.
        """
        return eigenpairs(matrices, PAPER_PENALTY * self.values["q"] ** 2)[0][:MODES]

    def roots(self, eigenvalues: np.ndarray) -> np.ndarray:
        return roots(self.values["tau"], self.values["b"], eigenvalues)

    @property
    def is_well_posed(self) -> bool:
        return self.values["b"] >= 0 or self.values["b"] > -self.values["tau"]

    def case(self) -> Case | None:
        """Return the case whose modes these are, or None if the solver would refuse it as ill-posed."""
        if not self.is_well_posed:
            return None
        tau, b, q, cells = (self.values[name] for name in ("tau", "b", "q", "n"))
        return string_case(q, cells).replace(tau=tau, b=b, guards=b >= 0)

    def verdict(self) -> str:
        """Return what the equation's theory says of this τ and b."""
        if self.values["b"] > 0:
            return "With b > 0 every root lies left of the boundary, so every mode decays."
        if self.values["b"] == 0:
            return "With b = 0 each pair of roots lies on the boundary, so the modes ring for ever."
        if self.is_well_posed:
            return "With −τc² < b < 0 every mode grows, but the rate has a bound, however short the wave is."
        return "With b ≤ −τc² shorter waves grow faster without any bound, so the equation is ill-posed."
