"""M⁻¹A, M⁻¹B, M⁻¹C and M in the explicit scheme's layout. None depends on τ, k or the sources."""

from collections.abc import Callable

import numpy as np

from jmgtlab.fem.problem import Problem
from jmgtlab.stepping.explicit import local_kernels
from jmgtlab.stepping.explicit.batches import Batches, aligned_zeros, thread_count
from jmgtlab.stepping.explicit.lanes import WIDTH
from jmgtlab.stepping.explicit.products import tiled
from jmgtlab.stepping.explicit.reference_operator import ReferenceOperator
from jmgtlab.stepping.explicit.stored_operator import StoredOperator


class Operators:
    def __init__(self, problem: Problem, penalty: float | str) -> None:
        self.space = space = problem.space
        self.batches = batches = space.kept("batches", None, lambda: Batches(space))
        self.threads = thread_count(space)
        self.scratch = aligned_zeros(self.threads, 6 * batches.nodes + 16, WIDTH)
        self.mass = local_kernels.Mass(batches.pack(space.mass_terms[0]), tiled(space.mass_terms[1]))
        cells, self.absorption = space.absorption_blocks
        self.absorbing_index = batches.index[cells]

        self.key = (penalty, problem.case.numerics.face_size)
        kind = StoredOperator if space.domain.axisymmetric else ReferenceOperator

        def build(kappa: np.ndarray) -> StoredOperator | ReferenceOperator:
            return kind(batches, kappa, space.penalties(*self.key))

        self.elastic = space.kept("explicit A", self.key, lambda: build(space.inverse_density))
        self.uniform_viscous_time = problem.uniform_viscous_time
        self._viscous = self.elastic
        if self.uniform_viscous_time is None:
            kappa = space.inverse_density * problem.viscous_time
            self._viscous = space.kept("explicit B", (self.key, problem.viscous_times), lambda: build(kappa))

    def A(self, field: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = self.batches.zeros() if out is None else out
        self.elastic.apply(field, out, self.threads)
        return out

    def B(self, field: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = self.batches.zeros() if out is None else out
        self._viscous.apply(field, out, self.threads)
        if self.uniform_viscous_time is not None:
            self.combine(self.uniform_viscous_time, out, 0.0, out, out)
        return out

    def C(self, field: np.ndarray) -> np.ndarray:
        out = self.batches.zeros()
        out.put(self.absorbing_index, self.absorption @ field.take(self.absorbing_index)[..., None])
        return out

    def combine(self, a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray) -> np.ndarray:
        local_kernels.combine(self.threads, self.batches.owned, a, x, b, y, out)
        return out

    def boundary_solver(self, dt: float) -> Callable[[np.ndarray], None]:
        """S = (1 + Δt/2 M⁻¹C)⁻¹, applied in place: the absorbing term is implicit, cell by cell."""
        nodes = self.batches.nodes
        inverse = np.linalg.inv(np.eye(nodes) + dt / 2 * self.absorption)
        transposed = np.ascontiguousarray(np.pad(inverse.transpose(0, 2, 1), ((0, 0), (0, 0), (0, -nodes % WIDTH))))
        return lambda field: local_kernels.multiply_cells(self.absorbing_index, transposed, field, self.scratch)

    def inner(self, x: np.ndarray, y: np.ndarray, work: np.ndarray) -> float:
        """x M y over all ranks."""
        owned = self.batches.owned
        local_kernels.apply_mass(owned, self.mass, y, work, self.scratch)
        return float(self.space.domain.ranks.sum(np.vdot(x[:owned], work[:owned])))
