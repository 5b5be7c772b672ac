"""A sparse factor of a grid's matrix, in a basis and an order that keep it small.

A face couples all the Gauss nodes of its two cells, so a cut through the grid is a whole cell thick. If each cell's
outermost nodes move onto its faces, the two layers of nodes on a face make a cut, and the factor is far cheaper.
"""

import math

import numpy as np
from scipy import sparse

from jmgtlab.solver.steady.axis import Axis, spread
from jmgtlab.solver.steady.helmholtz import FieldMap, factored


def grid_inverse(matrix: sparse.csr_array, axes: list[Axis], dtype: type) -> FieldMap:
    """Return the inverse of a matrix that acts on flat fields at the axes' nodes."""
    shape, count = tuple(map(len, axes)), axes[0].line.degree + 1
    basis = sparse.eye_array(math.prod(shape), format="csr")
    for index, axis in enumerate(axes):
        before, after = math.prod(shape[:index]), math.prod(shape[index + 1 :])
        change = spread(_from_face_nodes(axis), before, after)
        matrix = change.T.tocsr() @ matrix @ change
        _drop_round_off(matrix, np.tile(np.repeat(np.arange(len(axis)), after), before), count)
        basis = basis @ change
    order = _order(axes)
    inverse = factored(matrix[order][:, order], dtype, is_ordered=True)
    basis = basis[:, order].astype(dtype)
    return lambda load: (basis @ inverse(basis.T @ load.ravel())).reshape(load.shape)


def _from_face_nodes(axis: Axis) -> sparse.csr_array:
    """Return the map to the Gauss nodes' values from those at each cell's two ends and its inner Gauss nodes."""
    to_faces = np.eye(axis.line.degree + 1)
    to_faces[[0, -1]] = axis.line.ends
    block = np.eye(len(to_faces))
    block[[0, -1]] = np.linalg.inv(to_faces)[[0, -1]]
    return sparse.kron(sparse.eye_array(len(axis.sizes)), sparse.csr_array(block), "csr")


def _drop_round_off(matrix: sparse.csr_array, nodes: np.ndarray, count: int) -> None:
    """Drop the entries between two cells of an axis in which neither node lies on the face between them.

    `nodes` holds each row's node along that axis, and a cell has `count` of them.
    """
    cell, within = np.divmod(nodes.astype(np.int32), count)
    touched = (cell + (within == count - 1) - (within == 0)) % (cell.max() + 1)
    lengths, columns = np.diff(matrix.indptr), matrix.indices
    own, other = np.repeat(cell, lengths), cell[columns]
    matrix.data[(own != other) & (np.repeat(touched, lengths) != other) & (touched[columns] != own)] = 0
    matrix.eliminate_zeros()


def _order(axes: list[Axis]) -> np.ndarray:
    """Return the flat nodes in the order of nested dissection, in which a cut follows the halves that it parts."""
    shape, count = tuple(map(len, axes)), axes[0].line.degree + 1

    def dissected(block: np.ndarray) -> list[np.ndarray]:
        if not block.size:
            return []
        first, last = np.transpose(np.unravel_index([block.flat[0], block.flat[-1]], shape))
        if not (faces := last // count - first // count).any():
            return [block.ravel()]
        index = faces.argmax()
        middle = count * (first[index] // count + (faces[index] + 1) // 2) - first[index]
        low, cut, high = np.split(block, [middle - 1, middle + 1], index)
        return [*dissected(low), *dissected(high), cut.ravel()]

    nodes, seams = np.arange(math.prod(shape)).reshape(shape), []
    for index, axis in enumerate(axes):
        if axis.has("periodic"):
            low, nodes, high = np.split(nodes, [1, -1], index)
            seams += [low.ravel(), high.ravel()]
    return np.concatenate([*dissected(nodes), *seams[::-1]])
