"""Falling back to one thread while the other cores are busy with someone else's work."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numba

_WINDOW_SECONDS = 0.05
_REST_SECONDS = 0.4


@contextmanager
def thread_governor() -> Iterator[Callable[[], None]]:
    """Yields what to call after each step.

    Threads meet several times a step, so if one must wait for a core, the run is slower than on one thread.
    The work stays cut into the same shares, so the result does not change.
    """
    most = numba.get_num_threads()
    since, busy_before, resting = time.perf_counter(), time.process_time(), False

    def review() -> None:
        nonlocal since, busy_before, resting
        now = time.perf_counter()
        if now - since > (_REST_SECONDS if resting else _WINDOW_SECONDS):
            busy = time.process_time()
            resting = not resting and busy - busy_before < 1.1 * (now - since)
            since, busy_before = now, busy
            numba.set_num_threads(1 if resting else most)

    try:
        yield review
    finally:
        numba.set_num_threads(most)
