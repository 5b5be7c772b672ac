"""A grid's fields at the points of another grid."""

import numpy as np
from scipy.sparse import csr_array

from jmgtlab.solver.steady.axis import Axis, along


class Interpolation:
    """The map from fields on some axes to their values at each combination of the `places`, which ascend."""

    def __init__(self, axes: list[Axis], places: list[np.ndarray], dtype: type) -> None:
        self.shape = tuple(map(len, places))
        # Only the part that the two grids share is read, and written.
        self._read, self._written, self._matrices = [], [], []
        for axis, own in zip(axes, places, strict=True):
            slack = 1e-9 * np.ptp(axis.edges)
            written = slice(*np.searchsorted(own, axis.edges[[0, -1]] + [-slack, slack]))
            nodes, weights = axis.basis_at(own[written])
            read = slice(nodes.min(initial=len(axis)), nodes.max(initial=0) + 1)
            starts, values = nodes.shape[1] * np.arange(len(nodes) + 1), weights.astype(np.finfo(dtype).dtype).ravel()
            shape = len(nodes), max(read.stop - read.start, 1)
            self._matrices.append(csr_array((values, nodes.ravel() - read.start, starts), shape))
            self._read.append(read)
            self._written.append(written)

    def __call__(self, field: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the values into `out`, except those beyond the field's own edges, and return it."""
        if all(matrix.shape[0] for matrix in self._matrices):
            field = field[tuple(self._read)]
            for index in np.argsort([matrix.shape[0] / matrix.shape[1] for matrix in self._matrices]).tolist():
                field = along(self._matrices[index], field, index)
            out[tuple(self._written)] = field
        return out

    def transposed(self, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the load of weighted values at the places into `out`, and return it."""
        if all(matrix.shape[0] for matrix in self._matrices):
            values = values[tuple(self._written)]
            for index in np.argsort([matrix.shape[1] / matrix.shape[0] for matrix in self._matrices]).tolist():
                values = along(self._matrices[index].T, values, index)
            out[tuple(self._read)] = values
        return out
