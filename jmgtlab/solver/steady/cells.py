"""What the harmonic balance asks of the cells that a harmonic is solved on. Grids and meshes each have a version."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from jmgtlab.case import RawTable
from jmgtlab.case.model import Case
from jmgtlab.fem.problem import Problem
from jmgtlab.solver.steady.drive import Drive
from jmgtlab.solver.steady.helmholtz import Helmholtz
from jmgtlab.solver.steady.medium import Harmonic, Medium

if TYPE_CHECKING:
    from jmgtlab.solver.steady.wave import Wave


class Need(NamedTuple):
    """What some harmonics need of their cells: the highest of them, and the relative error that they may have."""

    number: int
    error: float
    # Whether they must also carry what any weak change of the medium scatters, as far as the stated cells hold it.
    is_widened: bool = False


class Cells(ABC):
    """The cells of one or more harmonics. They outlive a change of τ, k or the drive, and so do their factors."""

    # The shape and the type of a field.
    shape: tuple[int, ...]
    dtype: type
    # Whether the harmonics' cells are chosen for a medium that may change anywhere, however even this one is.
    may_scatter = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._solvers: dict[int, tuple[object, Helmholtz]] = {}

    @property
    def case(self) -> Case:
        return self.problem.case

    def use(self, problem: Problem) -> None:
        """Serve another problem on the same space from now on."""
        if problem is not self.problem:
            self.problem = problem
            for name in ("medium", "nonlinearity", "is_clear"):
                vars(self).pop(name, None)

    def change_medium(self, medium: Medium) -> None:
        """Take a medium that differs from the case's in c alone. The last solvers may still precondition the next."""
        self.medium = medium
        self._solvers = {number: (None, last) for number, (_, last) in self._solvers.items()}

    def helmholtz(self, harmonic: Harmonic) -> Helmholtz:
        """Return the solver of a harmonic, which is kept for as long as its operator stays the same."""
        key, last = self._solvers.get(harmonic.number, (None, None))
        if last is None or key != harmonic.operator_key:
            self._solvers[harmonic.number] = harmonic.operator_key, self._helmholtz(harmonic, last)
        return self._solvers[harmonic.number][1]

    @cached_property
    def is_clear(self) -> np.ndarray | bool:
        """Which nodes lie inside, and well away from any point source, at which the field has no finite peak."""
        positions = [source.position for source in self.case.sources if source.position]
        if not positions or len(self.coordinates) == 1:
            return self.is_inside
        reach = max(np.ptp(each) for each in self.coordinates) / 8
        squares = (sum((x - at) ** 2 for x, at in zip(self.coordinates, each, strict=True)) for each in positions)
        return np.all([each > reach**2 for each in squares], axis=0) & self.is_inside

    @property
    def may_resonate(self) -> bool:
        """Whether anything could send a wave to and fro."""
        return True

    def peak(self, field: np.ndarray) -> float:
        return float((np.abs(field) * self.is_clear).max())

    @cached_property
    @abstractmethod
    def medium(self) -> Medium: ...

    @cached_property
    @abstractmethod
    def nonlinearity(self) -> np.ndarray:
        """The weights of the quadrature points times k/(ρc²)."""

    @property
    @abstractmethod
    def nonlinear_weights(self) -> np.ndarray:
        """The weights of the quadrature points in the `nonlinearity`."""

    @property
    @abstractmethod
    def coordinates(self) -> list[np.ndarray]:
        """Each coordinate of the nodes, in a shape that broadcasts against a field."""

    @property
    @abstractmethod
    def is_inside(self) -> np.ndarray | bool:
        """Which nodes lie in the domain, and not in a layer."""

    @abstractmethod
    def beside(self, points: np.ndarray) -> np.ndarray:
        """Return the points (point, axis), each moved at random within the cells by about a node's spacing."""

    @abstractmethod
    def _helmholtz(self, harmonic: Harmonic, last: Helmholtz | None) -> Helmholtz:
        """Return a new solver. The `last` one was for the same harmonic, at another τ or loss."""

    @abstractmethod
    def bytes_of_a_harmonic(self) -> float: ...

    @abstractmethod
    def inertia(self, harmonic: Harmonic, field: np.ndarray) -> np.ndarray:
        """Return the load Ω² (μ u, φ)."""

    @abstractmethod
    def at_quadrature(self, cells: Self, field: np.ndarray, out: np.ndarray) -> None:
        """Write a field of other cells into `out`, which is zero and has a value for each of the quadrature points."""

    @abstractmethod
    def from_quadrature(self, cells: Self, weighted: np.ndarray) -> np.ndarray:
        """Return the load on other cells of weighted values at the quadrature points. It transposes `at_quadrature`."""

    @abstractmethod
    def interpolated(self, cells: Self, field: np.ndarray) -> np.ndarray:
        """Return a field of another problem's cells at these cells' nodes."""

    @abstractmethod
    def tested(self, weighted: np.ndarray) -> np.ndarray:
        """Return the load of values at the quadrature points, which hold their weights."""

    @abstractmethod
    def add_what_lies_beyond(self, harmonic: Harmonic, made: np.ndarray, transposed: bool = False) -> None:
        """Add to the nonlinearity's load what the medium beyond each open side would send back.

        A source S that stops short makes a wave that runs backwards. One that goes on, in step with a wave that
        leaves head on, acts as the sheet iS/(2K) on the side, which cancels that.
        """

    @abstractmethod
    def load(self, drive: Drive, harmonic: Harmonic) -> np.ndarray:
        """Return the drive's part of a harmonic's right-hand side. These must be the problem's own cells."""

    @abstractmethod
    def indices(self, cells: np.ndarray) -> np.ndarray:
        """Return where a flat field has the nodes (cell, node) of some of the problem's own cells."""

    @abstractmethod
    def sampler(self, points: np.ndarray) -> csr_array:
        """Return the matrix from a flat field to its values at the points (point, axis)."""

    @abstractmethod
    def stored(self, field: np.ndarray) -> np.ndarray:
        """Return a field at the points that a result stores."""

    @abstractmethod
    def stored_gradient(self, field: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each component of a field's gradient at the points that a result stores."""

    @abstractmethod
    def stored_coefficient(self, values: np.ndarray) -> np.ndarray:
        """Return a coefficient of the problem's own cells, so that it broadcasts against a stored field."""

    @abstractmethod
    def stored_integral(self, values: np.ndarray) -> float:
        """Return the integral of a stored field."""

    def for_harmonics(
        self, need: Need, below: Sequence[tuple["Cells", np.ndarray]], kept: Sequence["Cells"]
    ) -> "Cells":
        """Return the cells for the next harmonics, given the cells and the field of each one below them.

        These must be the problem's own cells, which they are by default. Any of those `kept` may be used again.
        """
        return self

    def holds_the_beam(self, cells: "Cells", field: np.ndarray, error: float) -> bool:
        """Return whether these cells still reach wherever the field of the harmonic below theirs is strong."""
        return True

    def zones_to_hold(self, wave: "Wave", accuracy: float) -> list[RawTable]:
        """Return the zones of finer cells in which a result would hold the harmonics that have cells of their own."""
        return []

    def from_stored(self, values: np.ndarray) -> np.ndarray:
        """Return the field that a result's stored values stand for. Only a grid needs this."""
        raise NotImplementedError

    def carries(self, number: int, place: int) -> bool:
        """Return whether the cells can carry a harmonic at the node with this flat index."""
        return True
