"""What recorders and checkpoints may ask of a time scheme."""

from abc import ABC, abstractmethod

import numpy as np


class Stepper(ABC):
    """Holds this rank's state at `step`, starting from step 0."""

    dt: float
    step: int
    # u in the scheme's own order, and where each (owned cell, node) lies in it.
    raw_u: np.ndarray
    index: np.ndarray
    # This rank's share of ½ ∫ z_t²/(ρc²) + |∇z|²/ρ, and its least and greatest k u at the nodes.
    energy: float
    ku_range: tuple[float, float]

    @property
    def time(self) -> float:
        return self.step * self.dt

    @abstractmethod
    def field(self, name: str) -> np.ndarray:
        """u, u_t, u_tt, z_tau or z_t as (owned cell, node). Do not modify it."""

    @abstractmethod
    def advance(self) -> None: ...

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that, with `step`, decide all later steps. Writing to them restores a state."""
