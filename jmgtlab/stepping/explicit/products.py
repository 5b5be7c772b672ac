"""One small matrix times the vectors of a whole batch of cells."""

import numpy as np

from jmgtlab.stepping.explicit.lanes import kernel, load, scalar, splat, store

# Five rows of sums fill ten of AVX2's sixteen registers.
TILE = 5


def tiled(matrices: np.ndarray) -> np.ndarray:
    """(matrix, row, column) as (matrix, tile, column, row in the tile), padded with zeros."""
    count, rows, columns = matrices.shape
    padded = np.pad(matrices, ((0, 0), (0, -rows % TILE), (0, 0)))
    return np.ascontiguousarray(padded.reshape(count, -1, TILE, columns).transpose(0, 1, 3, 2))


@kernel
def multiply(
    matrices: np.ndarray, which: int, rows: int, source: np.ndarray, first: int, target: np.ndarray, at: int
) -> None:
    """Rows `at`… of `target` become matrices[which] times rows `first`… of `source`."""
    tiles, columns = matrices.shape[1], matrices.shape[2]
    for tile in range(tiles):
        a = b = c = d = e = splat(0.0)
        entry = (which * tiles + tile) * columns * TILE
        for column in range(columns):
            x = load(source, first + column)
            a += scalar(matrices, entry) * x
            b += scalar(matrices, entry + 1) * x
            c += scalar(matrices, entry + 2) * x
            d += scalar(matrices, entry + 3) * x
            e += scalar(matrices, entry + 4) * x
            entry += TILE
        row, left = at + tile * TILE, rows - tile * TILE
        store(target, row, a)
        if left > 1:
            store(target, row + 1, b)
        if left > 2:
            store(target, row + 2, c)
        if left > 3:
            store(target, row + 3, d)
        if left > 4:
            store(target, row + 4, e)


@kernel
def share(count: int, threads: int, thread: int) -> tuple[int, int]:
    """The range of batches that one thread takes."""
    return count * thread // threads, count * (thread + 1) // threads
