"""Solving one harmonic's linear system: directly, or by GMRES where only an approximate inverse is at hand."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import sparray
from scipy.sparse.linalg import LinearOperator, gmres, splu

from jmgtlab.errors import NoSteadyState

# A map from one field to another of the same shape.
type FieldMap = Callable[[np.ndarray], np.ndarray]

RESTART = 20
# An iteration has stalled if it does not divide the residual by this much from one restart to the next.
_LEAST_GAIN = 5.0
# It goes on all the same if it will be done within so many restarts.
_LAST_RESTARTS = 3


class Stalled(NoSteadyState):
    """The iteration for one harmonic makes too little progress."""


def lossless_resonance() -> NoSteadyState:
    """Return the refusal of a tone whose operator has no inverse."""
    return NoSteadyState(
        "The tone lies on a resonance with no loss, and grows for ever. Add a loss, or change the frequency."
    )


def factored(matrix: sparray, dtype: type, is_ordered: bool = False) -> FieldMap:
    """Return the inverse of a complex symmetric matrix by a sparse factor, in its own order if it `is_ordered`."""
    # Entries in SI units would underflow in single precision.
    scale = 1 / np.abs(matrix.diagonal()).mean()
    try:
        factor = splu(
            (scale * matrix).tocsc().astype(dtype),
            permc_spec="NATURAL" if is_ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise lossless_resonance() from None
    return lambda load: factor.solve((scale * load).astype(dtype).ravel()).reshape(load.shape)


class Helmholtz:
    """An operator and its `inverse`. If that is only approximate, `exact` may make a true one, at a cost."""

    # What a solver that has stepped in time has to say of its last field, and the relative change still to come in it.
    adjustments: tuple[str, ...] = ()
    unsettled = 0.0

    def __init__(self, inverse: FieldMap, apply: FieldMap | None = None, exact: Callable[[], FieldMap] | None = None):
        """Leave `apply` out if the inverse is exact."""
        self.inverse, self._apply, self._exact = inverse, apply, exact

    @property
    def is_direct(self) -> bool:
        return self._apply is None

    def solve(
        self, load: np.ndarray, guess: np.ndarray | None, tolerance: float, poll: Callable[[], object]
    ) -> np.ndarray:
        """Return the field, with a preconditioned residual under `tolerance` of it. `poll` is called as it iterates."""
        if self._apply is None:
            return self.inverse(load)
        try:
            return self._iterated(self._apply, load, guess, tolerance, poll)
        except Stalled:
            if self._exact is None:
                raise
        self.inverse, self._apply = self._exact(), None
        return self.inverse(load)

    def _iterated(
        self, apply: FieldMap, load: np.ndarray, guess: np.ndarray | None, tolerance: float, poll: Callable[[], object]
    ) -> np.ndarray:
        def preconditioned(values: np.ndarray) -> np.ndarray:
            poll()
            return self.inverse(apply(values.reshape(load.shape))).ravel()

        field = self.inverse(load) if guess is None or not guess.any() else guess.copy()
        operator, before = LinearOperator((load.size, load.size), preconditioned, dtype=field.dtype), np.inf
        while True:
            # The preconditioned residual is the error itself, as far as the inverse is right.
            residual = self.inverse(load - apply(field))
            size, goal = float(np.linalg.norm(residual)), tolerance * np.linalg.norm(field + residual)
            if size <= goal:
                return field + residual
            if not (size < before / _LEAST_GAIN or size * (size / before) ** _LAST_RESTARTS < goal):
                raise Stalled(
                    "The steady scheme's iteration stalls, since the medium changes too strongly across the beam, as "
                    'curved bone does. Step in time with scheme = "auto".'
                )
            change = gmres(operator, residual.ravel() / size, rtol=goal / size / 2, restart=RESTART, maxiter=1)[0]
            field, before = field + size * change.reshape(load.shape), size
