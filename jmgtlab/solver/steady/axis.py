"""The interior penalty form along one axis of a grid, with a perfectly matched layer behind each open end."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from jmgtlab.cells.box import gauss_line
from jmgtlab.solver.steady.layer import End, Layer

# Along any axis but the first, a dense product is quicker than a sparse one while this share of its entries is filled.
_DENSE_FROM = 0.12


def along(matrix: np.ndarray | sparse.sparray, field: np.ndarray, axis: int) -> np.ndarray:
    """Return a matrix times a complex field's lines along one axis, in the field's precision."""
    shape, is_real = (*field.shape[:axis], matrix.shape[0], *field.shape[axis + 1 :]), matrix.dtype.kind == "f"
    if axis and not isinstance(matrix, np.ndarray):
        if matrix.nnz < _DENSE_FROM * math.prod(matrix.shape):
            return np.moveaxis(along(matrix, np.moveaxis(field, axis, 0), 0), 0, axis)
        matrix = matrix.toarray()
    field = np.ascontiguousarray(field)
    if axis and axis == field.ndim - 1:
        return (
            field.reshape(math.prod(field.shape[:-1]), field.shape[-1]) @ matrix.T.astype(field.dtype, copy=False)
        ).reshape(shape)
    # A real matrix acts on the real and the imaginary parts at once.
    lines = field.reshape(math.prod(field.shape[:axis]), field.shape[axis], math.prod(field.shape[axis + 1 :]))
    lines = lines.view(field.real.dtype) if is_real else lines
    product = matrix.astype(lines.dtype, copy=False) @ (lines if axis else lines[0])
    return product.view(field.dtype).reshape(shape)


class Axis:
    """The cells along one axis. Arrays are over all their nodes, of which the `inner` ones lie between the `edges`.

    `margin` is the penalty over the least that is coercive, and `robin` is the coefficient of a Robin end.
    """

    def __init__(
        self, edges: np.ndarray, degree: int, ends: tuple[End, End], is_radius: bool, margin: float, robin: float
    ) -> None:
        self.edges, self.ends, self.line, self._robin = edges, ends, gauss_line(degree), robin
        self.key = edges.tobytes(), degree, ends, is_radius, margin, robin
        # About an axis, a layer on the inner side must stop short of the axis.
        low = Layer(ends[0], edges[1] - edges[0], degree, edges[0] / 2 if is_radius else np.inf)
        high = Layer(ends[1], edges[-1] - edges[-2], degree)
        whole = np.concatenate([edges[0] - low.depths[::-1], edges, edges[-1] + high.depths])
        # The penalty is this factor times the sum of κ φ²/weight over a cell's nodes.
        self.sizes, self.bound_factor = np.diff(whole), margin * degree / (degree + 1)
        self.nodes = (whole[:-1, None] + self.sizes[:, None] * self.line.points).ravel()
        self.weights = np.outer(self.sizes, self.line.weights).ravel()
        self.inner = slice(len(low.stretch), len(self.nodes) - len(high.stretch))

        inner = self.nodes[self.inner]
        stretch = np.concatenate([low.stretch[::-1], np.ones(len(inner)), high.stretch])
        stretched = np.concatenate([edges[0] - low.stretched[::-1], inner, edges[-1] + high.stretched])
        circumference = 2 * np.pi * stretched if is_radius else 1.0
        # The weights of the mass matrix, the factor on κ in the stiffness, and the area of each end.
        self.volumes, self.flux_factor = self.weights * stretch * circumference, circumference / stretch
        self._areas = 2 * np.pi * edges[[0, -1]] if is_radius else np.ones(2)

    def __len__(self) -> int:
        return len(self.nodes)

    def has(self, condition: str) -> list[int]:
        """Return the ends, 0 or 1, that have this condition."""
        return [side for side, end in enumerate(self.ends) if end.condition == condition]

    @cached_property
    def slopes(self) -> sparse.csr_array:
        blocks, cells = self.line.derivative / self.sizes[:, None, None], np.arange(len(self.sizes) + 1)
        return sparse.bsr_array((blocks, cells[:-1], cells)).tocsr()

    @cached_property
    def _traces(self) -> list[sparse.csr_array]:
        """The values at each cell's low end and at its high end, each as (cell, node)."""
        return [sparse.kron(sparse.eye_array(len(self.sizes)), end[None], "csr") for end in self.line.ends]

    def trace(self, side: int) -> sparse.csr_array:
        """Return the row (1, node) that gives the value at one end of the axis."""
        return self._traces[side][[-side]]

    @cached_property
    def _faces(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """The jumps, the means, and the weights of κ in the penalty, each as (face, node)."""
        low, high = self._traces
        count = len(self.sizes) - (not self.has("periodic"))
        before, after = high[np.arange(count)], low[(np.arange(count) + 1) % len(self.sizes)]
        jumps, means, squares = [before - after], [(before + after) / 2], [(before**2 + after**2) / 4]
        for side in self.has("pressure_release"):
            jumps, means = [*jumps, (2 * side - 1) * self.trace(side)], [*means, self.trace(side)]
            squares.append(self.trace(side) ** 2)
        bound = sparse.diags_array(self.bound_factor / self.weights)
        return sparse.vstack(jumps, "csr"), sparse.vstack(means, "csr"), sparse.vstack(squares, "csr") @ bound

    def end_factor(self, side: int, kappa: np.ndarray, admittance: np.ndarray) -> np.ndarray:
        """Return the factor on u v at an end, given κ and the absorbing condition's −iΩ√(κμ) there."""
        factors = {"robin": self._robin * kappa, "absorbing": admittance}
        return self._areas[side] * factors[self.ends[side].condition]

    @property
    def mixed_ends(self) -> list[int]:
        """The ends that have an `end_factor`."""
        return self.has("robin") + self.has("absorbing")

    def stiffness(self, kappa: np.ndarray, before: int = 1, after: int = 1) -> sparse.csr_array:
        """Return the matrix of −∂(κ ∂u), without the `end_factor`s. κ holds the `flux_factor`.

        It acts on flat fields that have so many nodes on the axes before this one, and after it.
        """
        slopes, jumps, means, penalties = (spread(each, before, after) for each in (self.slopes, *self._faces))
        weights = np.tile(np.repeat(self.weights, after), before)
        consistency = jumps.T @ means @ (kappa[:, None] * slopes)
        volume = slopes.T @ ((weights * kappa)[:, None] * slopes)
        return volume + jumps.T @ ((penalties @ kappa)[:, None] * jumps) - consistency - consistency.T

    def penalties(self, kappa: np.ndarray, axis: int) -> np.ndarray:
        return along(self._faces[2], kappa, axis)

    def apply(self, field: np.ndarray, axis: int, kappa: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """Return the `stiffness` times a field that has this axis at the place `axis`."""
        jumps, means, _ = self._faces
        weights = self.weights.astype(field.real.dtype).reshape(-1, *[1] * (field.ndim - axis - 1))
        flux, jump = kappa * along(self.slopes, field, axis), along(jumps, field, axis)
        inside = along(self.slopes.T, weights * flux - kappa * along(means.T, jump, axis), axis)
        return inside + along(jumps.T, penalties * jump - along(means, flux, axis), axis)

    def moments_from(self, other: "Axis") -> np.ndarray:
        """Return the map from a polynomial's integrals against another axis's inner basis to those against this one."""
        edges = np.union1d(other.edges, np.clip(self.edges, *other.edges[[0, -1]]))
        line = gauss_line(max(self.line.degree, other.line.degree))
        places = (edges[:-1, None] + np.diff(edges)[:, None] * line.points).ravel()
        weights = np.outer(np.diff(edges), line.weights).reshape(-1, 1)
        overlaps = (self.interpolation(places).T @ (weights * other.interpolation(places))).toarray()
        return overlaps[self.inner, other.inner] / other.weights[other.inner]

    def given_load(self, side: int, given: np.ndarray, axis: int, kappa: np.ndarray) -> np.ndarray:
        """Return Nitsche's load for a pressure that is given at one end, as a field with one node on this axis."""
        jumps, means, penalties = self._faces
        face = [jumps.shape[0] - len(self.has("pressure_release")) + self.has("pressure_release").index(side)]
        jump = (2 * side - 1) * given
        penalised = along(jumps[face].T, along(penalties[face], kappa, axis) * jump, axis)
        return penalised - along(self.slopes.T, kappa * along(means[face].T, jump, axis), axis)

    def sheet(self, side: int) -> tuple[slice, np.ndarray]:
        """Return the nodes at an edge, and the map from their load to that of a sheet with its density at the edge."""
        count, ends = self.line.degree + 1, self.line.ends
        edge, has_layer = self.inner.stop if side else self.inner.start, side in self.has("layer")
        nodes = slice(edge - count * (side or has_layer), edge + count * (not side or has_layer))
        # Between two cells, a sheet is tested with the mean of their values.
        tests = np.concatenate(ends[::-1]) / 2 if has_layer else ends[side]
        inner = np.pad(ends[side], (count * (not side), count * side)) if has_layer else ends[side]
        return nodes, np.outer(tests, inner / self.weights[nodes])

    def basis_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes (place, node) of each place's cell, and their weights, which are 0 beyond the edges."""
        cells = np.clip(np.searchsorted(self.edges, places) - 1, 0, len(self.edges) - 2)
        within = (places - self.edges[cells]) / np.diff(self.edges)[cells]
        weights = self.line.basis(np.clip(within, 0, 1)) * (np.abs(within - 0.5) < 0.5 + 1e-6)[:, None]
        count = self.line.degree + 1
        return self.inner.start + count * cells[:, None] + np.arange(count), weights

    def interpolation(self, places: np.ndarray) -> sparse.csr_array:
        """Return the matrix (place, node) of `basis_at`."""
        nodes, weights = self.basis_at(places)
        starts = nodes.shape[1] * np.arange(len(places) + 1)
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (len(places), len(self)))

    @cached_property
    def gradient(self) -> sparse.csr_array:
        """The slopes with the jumps between cells lifted, which is an order more accurate."""
        jumps, means, _ = (each[: len(self.sizes) - (not self.has("periodic"))] for each in self._faces)
        return self.slopes - sparse.diags_array(1 / self.weights) @ means.T @ jumps


def spread(matrix: sparse.sparray, before: int, after: int) -> sparse.csr_array:
    """Return one axis's matrix as it acts on flat fields with so many nodes on the axes before it, and after it."""
    if before == after == 1:
        return matrix
    return sparse.kron(sparse.eye_array(before), sparse.kron(matrix, sparse.eye_array(after), "csr"), "csr")
