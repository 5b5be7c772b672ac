"""What a mesh and a grid each take of cells, memory and steps, as far as the case alone can tell."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.data import Initial
from jmgtlab.case.heat_recording import records_heat
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.beam_domains import Transducer
from jmgtlab.case.shapes.disc import Disc
from jmgtlab.case.shapes.geometry import built
from jmgtlab.meshing.grid_lines import cell_counts
from jmgtlab.solver.size import Size

# A cell's volume over h^d, and the longest edge over h, were measured on gmsh's meshes in each dimension d.
_CELL_VOLUME = {1: 1.0, 2: 0.42, 3: 0.2}
_LONGEST_EDGE = {1: 1.0, 2: 1.33, 3: 2.1}


class Sizing(ABC):
    """The estimates that depend on the kind of cell. `cells` and `longest_edge` need a built shape."""

    # The explicit scheme's stable step by dimension, in longest edges over c (q + 1)².
    courant: ClassVar[dict[int, float]]
    # The bytes that one number takes in a result.
    number_bytes = 8
    # A distorted steady state takes about so many times as long as a linear one. How many, only the solve tells.
    distorted_cost = 4

    def __init__(self, case: Case) -> None:
        self.case, self.numerics, self.record = case, case.numerics, case.record

    @abstractmethod
    def cells(self) -> float: ...

    @abstractmethod
    def longest_edge(self) -> float: ...

    @abstractmethod
    def bytes_per_unknown(self, size: Size) -> float: ...

    @abstractmethod
    def harmonic_bytes(self, size: Size) -> float:
        """Return the memory in which the steady scheme solves one harmonic."""

    @abstractmethod
    def harmonic_seconds(self, size: Size) -> float:
        """Return the time in which one core sets up and solves one harmonic."""

    def mass_bytes(self, size: Size) -> float:
        """Return the bytes of the cells' own mass matrices."""
        return 0.0

    def cheaper_cells(self, size: Size) -> str:
        """Return a sentence that names a cheaper kind of cell, after a space, or an empty string."""
        return ""


class _MeshSizing(Sizing):
    courant: ClassVar = {1: 2.2, 2: 0.9, 3: 0.22}

    def cells(self) -> float:
        shape, numerics = built(self.case.geometry), self.numerics
        d, extent = shape.dimension, np.ptp(derived.meshed_bounds(self.case), axis=0)
        with np.errstate(all="ignore"):
            if numerics.h is None:
                cells = math.factorial(d) * np.float64(numerics.n) ** d
            else:
                is_round = isinstance(shape, Disc) or (isinstance(shape, Transducer) and d == 3)
                rounded = np.pi / 4 if is_round else 1.0
                cells = np.float64(rounded * self._boxes(numerics.h, extent)) / _CELL_VOLUME[d]
            for part in derived.finer_parts(self.case):
                across = (0, 2 * (getattr(part, "radius", None) or np.inf))
                spans = [np.ptp(part.ranges.get(axis, across)) for axis in range(d)]
                cells += np.prod(np.minimum(spans, extent) / part.h) / _CELL_VOLUME[d]
        return float(cells) / (numerics.stretch or 1)

    def _boxes(self, h: float, outer: np.ndarray) -> float:
        """Return how many boxes of the local size fill the domain and, shell by shell, its absorbing layer."""
        shape = built(self.case.geometry)
        if not (self.numerics.layer_grading and shape.absorbing_layer):
            return float(np.prod(np.maximum(outer / h, 1)))
        inner, shares = np.ptp(shape.bounds, axis=0), np.linspace(0, 1, 200) ** 3
        shells = np.diff(np.prod(inner + shares[:, None] * (outer - inner), axis=1))
        sizes = h + self.numerics.layer_grading * shape.absorbing_layer * shares[1:]
        return np.prod(np.maximum(inner / h, 1)) + np.sum(shells / sizes ** len(inner))

    def longest_edge(self) -> float:
        extent = np.ptp(built(self.case.geometry).bounds, axis=0)
        if self.numerics.h is None:
            return float(np.linalg.norm(extent)) / (self.numerics.n or 1)
        return _LONGEST_EDGE[len(extent)] * self.numerics.h

    def bytes_per_unknown(self, size: Size) -> float:
        record = self.record
        fields = 40 + 4 * size.dimension + 7 * len(record.snapshot_fields) + 14 * records_heat(self.case, size.unknowns)
        fields += (30 + 7 * record.harmonics) * bool(record.harmonics) + (8 if derived.pulse_of(self.case) else 3)
        return 8 * (fields + (16 + 9 * size.dimension) * record.velocity)

    def harmonic_bytes(self, size: Size) -> float:
        return factor_bytes(size)

    def harmonic_seconds(self, size: Size) -> float:
        return factor_seconds(size)

    def mass_bytes(self, size: Size) -> float:
        return 8 * size.nodes * size.unknowns * self.case.geometry.revolved

    def cheaper_cells(self, size: Size) -> str:
        advice = ' In 3D, shape = "grid" takes a small part of the memory and the time of tetrahedra.'
        return advice if size.dimension == 3 else ""


class _GridSizing(Sizing):
    courant: ClassVar = {d: 4.0 / d**0.5 for d in (1, 2, 3)}
    distorted_cost = 20

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.number_bytes = 4 if derived.precision(case) == "single" else 8

    def cells(self) -> float:
        return math.prod(cell_counts(self.case))

    def longest_edge(self) -> float:
        return self.numerics.h or float(np.ptp(built(self.case.geometry).bounds, axis=0).max()) / (self.numerics.n or 1)

    def bytes_per_unknown(self, size: Size) -> float:
        case, record = self.case, self.record
        if case.numerics.is_steady:
            return self.number_bytes * (14 + 3 * record.harmonics + 8 * size.dimension * record.velocity)
        terms = len({time for material in derived.materials(case) for time in material.relaxations.times})
        fields = 38 + 1.5 * terms + 4 * len(record.snapshot_fields) + (10 + terms) * records_heat(case, size.unknowns)
        fields += (6 + 7 * record.harmonics) * bool(record.harmonics)
        fields += (9 + terms + 7 * size.dimension) * record.velocity
        is_filled = case.initial != Initial() or case.forcing.f != 0
        in_double = 30 * is_filled + 2 * (not derived.is_linear(case)) + 12 * bool(derived.pulse_of(case))
        return self.number_bytes * fields + 8 * in_double

    def harmonic_bytes(self, size: Size) -> float:
        # A medium that varies along several axes needs an iteration, with its vectors. A plane has banded factors.
        fields = 20 + 90 * (len(derived.varying_axes(self.case)) > 1) + 12 * self.numerics.degree * (size.dimension < 3)
        return self.number_bytes * fields * size.unknowns

    def harmonic_seconds(self, size: Size) -> float:
        return (
            (3e-7 if size.dimension == 3 else 1.5e-6)
            * size.unknowns
            * (1 + 15 * (len(derived.varying_axes(self.case)) > 1))
        )


def factor_bytes(size: Size) -> float:
    """Return the memory of a complex sparse factor on a mesh."""
    blocks = {1: 8.0, 2: 5 * math.log2(size.cells + 1), 3: 14 * size.cells ** (1 / 3)}[size.dimension]
    return 20 * blocks * size.nodes * size.unknowns


def factor_seconds(size: Size) -> float:
    """Return the time in which one core finds such a factor."""
    products = {1: 0.0, 2: 10 * size.cells**1.5, 3: 8 * size.cells**2}[size.dimension] * size.nodes**3
    return 5e-10 * products + 1e-6 * size.nodes * size.unknowns


def grid_factor_cost(size: Size) -> tuple[float, float]:
    """Return the seconds and the bytes that such a factor takes on a grid in 2D or 3D, with its change of basis."""
    unknowns, within_cells = size.unknowns, size.nodes * size.unknowns
    seconds = {2: 1.2e-7 * unknowns**1.5, 3: 3e-8 * unknowns**2}[size.dimension]
    entries = {2: 16 * math.log2(unknowns), 3: 50 * unknowns ** (1 / 3)}[size.dimension] * unknowns
    return seconds + 8e-7 * within_cells, 26 * entries + 170 * within_cells


def sizing_of(case: Case) -> Sizing:
    return (_GridSizing if case.geometry.is_grid else _MeshSizing)(case)
