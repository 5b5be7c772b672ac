"""What every recorder offers to a run."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from jmgtlab.stepping.stepper import Stepper

# By name: the dimensions and the values, which only rank 0 has.
type Recorded = dict[str, tuple[tuple[str, ...], Any]]


class Recorder(ABC):
    @abstractmethod
    def record(self, stepper: Stepper) -> None:
        """Called once for each step, from 0, on every rank."""

    @abstractmethod
    def result(self, steps_recorded: int) -> Recorded: ...

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """Everything recorded so far. Writing to these restores it."""
