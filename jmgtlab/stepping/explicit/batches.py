"""The explicit scheme's memory layout: (batch, node, lane), with one cell in each lane."""

from collections.abc import Callable

import numpy as np

from jmgtlab.fem.space import Space
from jmgtlab.kernels.lanes import ROW_BYTES


class Batches:
    """Owned cells fill the first `owned` batches, in the given order, and ghosts the rest. Spare lanes stay zero."""

    def __init__(self, space: Space, order: np.ndarray, dtype: type) -> None:
        self.space, self.dtype = space, dtype
        domain, self.nodes = space.domain, space.element.size
        self.width = width = ROW_BYTES // np.dtype(dtype).itemsize
        ghosts = len(domain.volume) - domain.owned
        self.owned = -(-domain.owned // width)
        self.count = self.owned + -(-ghosts // width)
        slots = np.concatenate([np.argsort(order), self.owned * width + np.arange(ghosts)])
        self.batch, self.lane = np.divmod(slots, width)
        self.index = self.start_of(np.arange(domain.owned), self.nodes)[:, None] + width * np.arange(self.nodes)

    def start_of(self, cells: np.ndarray, rows: int) -> np.ndarray:
        """Each cell's first flat offset in an array with `rows` rows to a batch."""
        return self.batch[cells] * rows * self.width + self.lane[cells]

    def rows(self, *shape: int) -> np.ndarray:
        """Zeros (*shape, lane) whose rows do not straddle cache lines."""
        size = int(np.prod(shape)) * ROW_BYTES
        memory = np.zeros(size + 64, dtype=np.uint8)
        start = -memory.ctypes.data % 64
        return memory[start : start + size].view(self.dtype).reshape(*shape, self.width)

    def zeros(self) -> np.ndarray:
        return self.rows(self.count, self.nodes)

    def table(self, values: np.ndarray) -> np.ndarray:
        """Numbers that all cells share."""
        return np.array(values, dtype=self.dtype, order="C")

    def spread(self, *numbers: float) -> np.ndarray:
        """A row for each number."""
        return self.table(np.outer(numbers, np.ones(self.width)))

    def pack(self, per_cell: np.ndarray, spare: float = 0.0) -> np.ndarray:
        """(cell, ...) as (batch, ..., lane). Ghosts are `spare` unless they are given."""
        packed, given = self.rows(self.count, *per_cell.shape[1:]), slice(len(per_cell))
        if spare:
            packed[:] = spare
        packed[self.batch[given], ..., self.lane[given]] = per_cell
        return packed

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """(owned cell, ...) in double precision."""
        own = slice(len(self.index))
        return packed[self.batch[own], ..., self.lane[own]].astype(float, copy=False)

    def most(self, per_cell: np.ndarray) -> np.ndarray:
        """The largest of a whole number over each batch's own cells."""
        most = np.zeros(self.count, dtype=np.int64)
        np.maximum.at(most, self.batch[: len(self.index)], per_cell[: len(self.index)].astype(np.int64))
        return most

    def entries(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a list of cells: the order that sorts them by batch, each batch's first entry, and the entries' lanes."""
        order = np.argsort(self.batch[cells], kind="stable")
        return order, np.searchsorted(self.batch[cells[order]], np.arange(self.owned + 1)), self.lane[cells[order]]

    def ghost_exchange(self, pairs: int) -> Callable[[np.ndarray], None]:
        """What fills the ghosts' part of an array of traces, (batch, pair, lane, 2), from their owners."""
        domain = self.space.domain
        if domain.ranks.size == 1:
            return lambda traces: None
        buffer, exchange = domain.ghost_exchange(2 * pairs)
        within = (2 * self.width * np.arange(pairs)[:, None] + [0, 1]).ravel()
        sent, received = (
            2 * self.start_of(cells, pairs)[:, None] + within
            for cells in (domain.shared, np.arange(domain.owned, len(self.batch)))
        )

        def fill(traces: np.ndarray) -> None:
            buffer[domain.shared] = traces.take(sent)
            exchange()
            traces.put(received, buffer[domain.owned :])

        return fill
