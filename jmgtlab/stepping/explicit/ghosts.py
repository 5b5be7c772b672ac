"""Filling the traces of a rank's ghosts from their owners, on the faces that ranks share."""

import numpy as np

from jmgtlab.stepping.explicit.batches import Batches


class GhostExchange:
    """For traces (batch, pair, lane, 2) if they are `interleaved`, and else (batch, pair, 2, lane)."""

    def __init__(self, batches: Batches, pairs: int, interleaved: bool, marked: np.ndarray | None = None) -> None:
        self._batches, self._pairs, self._interleaved = batches, pairs, interleaved
        self._ranks = batches.space.domain.ranks
        if self._ranks.size > 1:
            shared = batches.space.domain.shared_faces(marked)
            self._sent, self._received = self._places(*shared.own), self._places(*shared.of_ghosts)
            self._counts = (shared.counts * self._sent.shape[1]).tolist()

    def _places(self, cells: np.ndarray, faces: np.ndarray) -> np.ndarray:
        batches, width = self._batches, self._batches.width
        on_face = self._pairs // batches.space.domain.cell.faces
        within = 2 * width * np.arange(on_face)[:, None] + [0, 1 if self._interleaved else width]
        starts = batches.start_of(cells, 2 * self._pairs) + self._interleaved * batches.lane[cells]
        return (starts + 2 * width * on_face * faces)[:, None] + within.ravel()

    def beside(self, marked: np.ndarray) -> "GhostExchange":
        """For the faces of these cells alone. Ghosts are marked too."""
        return GhostExchange(self._batches, self._pairs, self._interleaved, marked)

    def __call__(self, traces: np.ndarray) -> None:
        if self._ranks.size > 1:
            arriving = np.empty_like(sent := traces.take(self._sent))
            self._ranks.comm.Alltoallv([sent, self._counts], [arriving, self._counts])
            traces.reshape(-1)[self._received] = arriving
