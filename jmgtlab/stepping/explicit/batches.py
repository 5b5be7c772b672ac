"""The explicit scheme's memory layout: (batch, node, lane), with WIDTH cells to a batch."""

import numba
import numpy as np

from jmgtlab.fem.space import Space
from jmgtlab.machine import cores
from jmgtlab.stepping.explicit.lanes import WIDTH

# Below this many unknowns for each, threads cost more than they gain.
_UNKNOWNS_PER_THREAD = 3000


def aligned_zeros(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros whose rows do not straddle cache lines."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, dtype=np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def thread_count(space: Space) -> int:
    """As many as Numba may use, this rank's share of the cores allows, and the size repays."""
    share = cores() // space.domain.ranks.size
    return max(1, min(numba.get_num_threads(), share, space.shape[0] * space.shape[1] // _UNKNOWNS_PER_THREAD))


class Batches:
    """Owned cells fill the first `owned` batches and ghosts the rest. Spare lanes stay zero."""

    def __init__(self, space: Space) -> None:
        self.space = space
        domain, self.nodes = space.domain, space.element.size
        ghosts = len(domain.volume) - domain.owned
        self.owned = -(-domain.owned // WIDTH)
        self.count = self.owned + -(-ghosts // WIDTH)
        self._slots = np.concatenate([np.arange(domain.owned), self.owned * WIDTH + np.arange(ghosts)])
        self._all = self.start_of(np.arange(len(self._slots)), self.nodes)[:, None] + WIDTH * np.arange(self.nodes)
        self.index = self._all[: domain.owned]
        self._ghosts = domain.ghost_exchange(self.nodes) if domain.ranks.size > 1 else None
        self._shared_index = self._all[domain.shared]

    def start_of(self, cells: np.ndarray, rows: int) -> np.ndarray:
        """Each cell's first flat offset in an array with `rows` rows to a batch."""
        batch, lane = np.divmod(self._slots[cells], WIDTH)
        return batch * rows * WIDTH + lane

    def zeros(self) -> np.ndarray:
        return aligned_zeros(self.count, self.nodes, WIDTH)

    def pack(self, per_cell: np.ndarray) -> np.ndarray:
        """(cell, ...) as (batch, ..., lane). Ghosts are zero unless they are given."""
        packed = aligned_zeros(self.count, *per_cell.shape[1:], WIDTH, dtype=per_cell.dtype.type)
        batch, lane = np.divmod(self._slots[: len(per_cell)], WIDTH)
        packed[batch, ..., lane] = per_cell
        return packed

    def unpack(self, field: np.ndarray) -> np.ndarray:
        return field.take(self.index)

    def fill_ghosts(self, field: np.ndarray) -> None:
        if self._ghosts is not None:
            domain, (buffer, exchange) = self.space.domain, self._ghosts
            buffer[domain.shared] = field.take(self._shared_index)
            exchange()
            field.put(self._all[domain.owned :], buffer[domain.owned :])
