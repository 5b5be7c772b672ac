"""M⁻¹A as dense blocks assembled from the UFL form. It serves axisymmetric runs, where r varies in a cell."""

import numpy as np
from numba import prange

from jmgtlab.fem.matrices import Assembler
from jmgtlab.stepping.explicit.batches import Batches, aligned_zeros
from jmgtlab.stepping.explicit.lanes import WIDTH, gather, kernel, load, offsets, splat, store, threaded
from jmgtlab.stepping.explicit.products import share


class StoredOperator:
    def __init__(self, batches: Batches, kappa: np.ndarray, penalties: np.ndarray) -> None:
        self._batches = batches
        space = batches.space
        own = np.arange(space.domain.owned)
        assembler = Assembler(space)
        blocks = assembler.blocks(assembler.stiffness(kappa, penalties))
        rows = blocks.transpose(0, 2, 1, 3).reshape(len(own), batches.nodes, blocks.shape[1] * batches.nodes)
        self._rows = batches.pack(np.linalg.inv(space.mass_blocks(own)) @ rows)
        coupled = np.column_stack([own, space.domain.neighbour[own]])
        self._coupled = batches.pack(batches.start_of(coupled, batches.nodes))
        self._scratch = aligned_zeros(0, 0, WIDTH)

    def apply(self, field: np.ndarray, out: np.ndarray, threads: int) -> None:
        if len(self._scratch) != threads:
            self._scratch = aligned_zeros(threads, self._rows.shape[2] + 16, WIDTH)
        self._batches.fill_ghosts(field)
        _apply(self._batches.owned, self._rows, self._coupled, field, out, self._scratch)


@threaded
def _apply(
    owned: int, rows: np.ndarray, coupled: np.ndarray, field: np.ndarray, out: np.ndarray, scratch: np.ndarray
) -> None:
    for thread in prange(len(scratch)):
        _apply_span(share(owned, len(scratch), thread), rows, coupled, field, out, scratch[thread])


@kernel
def _apply_span(
    span: tuple[int, int],
    rows: np.ndarray,
    coupled: np.ndarray,
    field: np.ndarray,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    nodes, blocks = field.shape[1], coupled.shape[1]
    for batch in range(*span):
        for block in range(blocks):
            starts = offsets(coupled, batch * blocks + block)
            for node in range(nodes):
                store(scratch, block * nodes + node, gather(field, starts, node))
        for row in range(batch * nodes, (batch + 1) * nodes):
            total = splat(0.0)
            for column in range(blocks * nodes):
                total += load(rows, row * blocks * nodes + column) * load(scratch, column)
            store(out, row, total)
