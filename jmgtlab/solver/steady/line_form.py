"""One axis's operator as blocks, and a quick solver for it plus many multiples of its mass matrix."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from jmgtlab.solver.steady.axis import Axis
from jmgtlab.solver.steady.helmholtz import lossless_resonance

# The half width of the system for the traces, in which a cell's four meet two of each neighbour's.
_WIDTH = 5


class LineForm(NamedTuple):
    """The matrix of `Axis.stiffness` with its ends' terms: `blocks` (cell, node, node), and what joins the cells.

    `traces` (cell, 4, node) give the value and the scaled flux at a cell's low end, and then at its high end.
    `couplings` (face, 2, 2) join the last two of one cell to the first two of the next.
    """

    blocks: np.ndarray
    traces: np.ndarray
    couplings: np.ndarray

    @classmethod
    def of(cls, axis: Axis, kappa: np.ndarray, admittance: np.ndarray) -> "LineForm":
        """Return the form for κ and the absorbing condition's admittance, each given at the nodes."""
        line, sizes = axis.line, axis.sizes[:, None]
        weighted = (kappa * axis.flux_factor).reshape(len(sizes), -1) / sizes
        blocks = (line.derivative.T * (weighted * line.weights)[:, None]) @ line.derivative
        fluxes = (weighted[:, None] * line.ends) @ line.derivative
        # Each end's own bound on the penalty, its share of the mean flux, and the penalty of its face.
        bounds = axis.bound_factor * weighted @ (line.ends**2 / line.weights).T
        between = (bounds[:, 1] + np.roll(bounds[:, 0], -1)) / 4
        shares, penalties = np.full(bounds.shape, 0.5), np.column_stack([np.roll(between, 1), between])
        for side in () if axis.has("periodic") else (0, 1):
            shares[-side, side] = side in axis.has("pressure_release")
            penalties[-side, side] = shares[-side, side] * bounds[-side, side]
        for side in axis.mixed_ends:
            at_end = (each.reshape(len(sizes), -1)[-side] @ line.ends[side] for each in (kappa, admittance))
            penalties[-side, side] = axis.end_factor(side, *at_end)
        consistency = line.ends.T @ ((shares * [1, -1])[..., None] * fluxes)
        blocks += (line.ends.T * penalties[:, None]) @ line.ends + consistency + consistency.mT

        scales, values = np.abs(bounds), np.broadcast_to(line.ends, fluxes.shape)
        traces = np.stack([values, fluxes / scales[..., None]], axis=2).reshape(len(sizes), 4, -1)
        couplings = np.array([[-between, -np.roll(scales[:, 0], -1) / 2], [scales[:, 1] / 2, 0 * between]])
        return cls(blocks, traces, np.moveaxis(couplings, -1, 0)[: None if axis.has("periodic") else -1])

    def less(self, diagonal: np.ndarray) -> "LineForm":
        count = self.blocks.shape[1]
        return self._replace(blocks=self.blocks - diagonal.reshape(-1, count, 1) * np.eye(count))

    def dense(self) -> np.ndarray:
        cells, count = self.blocks.shape[:2]
        before = np.arange(len(self.couplings))
        after, matrix = (before + 1) % cells, np.zeros((cells, count, cells, count), complex)
        matrix[before, :, after] = self.traces[before, 2:].mT @ self.couplings @ self.traces[after, :2]
        above = matrix.reshape(cells * count, -1)
        return above + above.T + linalg.block_diag(*self.blocks)


class ShiftedLines:
    """The inverses of a form that is not periodic, plus each of the `shifts` times a diagonal `mass`.

    Each cell's block is diagonalised once for all shifts. By Woodbury's identity, a narrow banded system for the
    cells' traces is all that is left to factor.
    """

    def __init__(self, form: LineForm, mass: np.ndarray, shifts: np.ndarray, dtype: type) -> None:
        cells, count = form.blocks.shape[:2]
        root, values = np.sqrt(mass).reshape(cells, count), form.traces[:, ::2]
        # A cell by itself could resonate, so it is given lossy ends, which the system for the traces takes back.
        loss = -0.05j * np.abs(form.blocks).max(axis=(1, 2))[:, None, None] / count
        blocks = (form.blocks + loss * (values.mT @ values)) / (root[:, :, None] * root[:, None])
        eigenvalues, vectors, inverse = _diagonalised(blocks)
        to_modes, to_nodes = inverse / root[:, None], vectors / root[:, :, None]
        out_of, into = form.traces @ to_nodes, to_modes @ form.traces.mT
        # The load on each cell's traces, from the last two of the cell before, its own, and the next cell's first two.
        joins = np.zeros((cells, 4, 8), complex)
        joins[1:, :2, :2], joins[:-1, 2:, 6:] = form.couplings.mT, form.couplings
        joins[:, 0, 2] = joins[:, 2, 4] = -loss[:, 0, 0]
        into = into @ joins

        self._factors = np.reciprocal(eigenvalues.astype(dtype)[..., None] + shifts.astype(dtype))
        self._to_modes, self._to_nodes, self._out_of, self._into = (
            each.astype(dtype) for each in (to_modes, to_nodes, out_of, into)
        )
        products = (self._out_of.mT[..., None] * self._into[:, :, None]).reshape(cells, count, 32)
        rows = (self._factors.mT @ products).reshape(cells, len(shifts), 4, 8).swapaxes(0, 1)
        # LAPACK holds entry (i, j) in the column j, at the place 2 × width + i − j. Two columns pad each end.
        bands = np.zeros((len(shifts), 4 * cells + 4, 3 * _WIDTH + 1), dtype)
        for column in range(8):
            place = 2 * _WIDTH + 2 - column
            bands[:, column : column + 4 * cells : 4, place : place + 4] = rows[..., column]
        bands[..., 2 * _WIDTH] += 1
        factor, self._substitute = linalg.get_lapack_funcs(("gbtrf", "gbtrs"), dtype=dtype)
        self._bands, self._pivots, zero = factor(bands.reshape(-1, 3 * _WIDTH + 1).T, _WIDTH, _WIDTH, overwrite_ab=True)
        if zero:
            raise lossless_resonance()

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        """Return the fields for loads (node, shift)."""
        cells, count, shifts = self._factors.shape
        modes = self._to_modes @ loads.reshape(cells, count, shifts)
        traces = np.zeros((shifts, 4 * cells + 4), loads.dtype)
        traces[:, 2:-2] = (self._out_of @ (self._factors * modes)).reshape(-1, shifts).T
        solved = self._substitute(self._bands, _WIDTH, _WIDTH, traces.ravel(), self._pivots, overwrite_b=True)[0]
        windows = np.lib.stride_tricks.sliding_window_view(solved.reshape(shifts, -1).T.copy(), 8, axis=0)[::4]
        modes -= self._into @ windows.mT
        modes *= self._factors
        return (self._to_nodes @ modes).reshape(loads.shape)


def _diagonalised(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each block's eigenvalues, its eigenvectors and their inverse. A run of equal blocks is done once."""
    changes = np.abs(np.diff(blocks, axis=0)).max(axis=(1, 2)) > 1e-12 * np.abs(blocks[1:]).max(axis=(1, 2))
    is_new = np.append(True, changes)
    eigenvalues, vectors = np.linalg.eig(blocks[is_new])
    runs = np.cumsum(is_new) - 1
    return eigenvalues[runs], vectors[runs], np.linalg.inv(vectors)[runs]
