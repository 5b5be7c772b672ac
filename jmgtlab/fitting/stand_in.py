"""A fit of a case that steps in time, searched with the steady scheme and anchored to the case's own runs."""

from collections.abc import Iterable

import numpy as np

from jmgtlab.case.model import Case
from jmgtlab.fitting.search import Search
from jmgtlab.fitting.targets import Extract
from jmgtlab.fitting.trials import Trials

# A run in time that is further than this share from the steady state has not settled, or its boundary returns much.
_FARTHEST = 0.05
# The anchor is moved to the fit until that changes the model by less than this share, but only so often.
_SETTLED, _MOST_ANCHORS = 1e-4, 4


class SteadyTrials(Trials):
    """Steady runs that stand in for the `stepped` ones. A place with no steady state is stepped.

    Each is corrected by what the two differ by at the anchor, so there the model is the stepped run itself.
    """

    def __init__(self, stepped: Trials, steady: Case) -> None:
        super().__init__(steady, stepped.targets, stepped.unknowns, stepped.run, stepped.hydrophone)
        self._stepped, self._offsets = stepped, [0.0 * each.data for each in stepped.targets]

    def prepare(self, places: Iterable[np.ndarray]) -> None:
        super().prepare(places := list(places))
        self._stepped.prepare(place for place in places if self.kept(place) is None)

    def extracts(self, place: np.ndarray) -> list[Extract] | None:
        if (steady := super().extracts(place)) is None:
            return self._stepped.extracts(place)
        return [each + offset for each, offset in zip(steady, self._offsets, strict=True)]

    def anchor_at(self, place: np.ndarray) -> float:
        """Make the model the stepped run's at this place, and return the share by which that changes it there."""
        before, stepped = self.extracts(place), self._stepped.extracts(place)
        if before is None or stepped is None:
            return np.inf
        changes = []
        for target, offset, old, new in zip(self.targets, self._offsets, before, stepped, strict=True):
            offset += (change := target.modelled(new, 0.0) - target.modelled(old, 0.0))
            changes.append(np.linalg.norm(change) / np.linalg.norm(target.sizes if target.is_phase else new))
        return float(np.max(changes))


def anchored(search: Search, trials: SteadyTrials, place: np.ndarray) -> np.ndarray | None:
    """Return the best place of the stepped runs from that of the steady ones, or None if the two are unlike."""
    for _ in range(_MOST_ANCHORS):
        if (change := trials.anchor_at(place)) < _SETTLED:
            return None if search.is_suspect(place) else place
        if not change < _FARTHEST:
            break
        place = search.refined(place)
    return None
