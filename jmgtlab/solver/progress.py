"""Showing how far a run has got."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

type Progress = bool | Callable[[int, int], object] | None


@contextmanager
def progress_reporter(progress: Progress, done: int, total: int, unit: str) -> Iterator[Callable[[int], object]]:
    """A bar that appears after a second: on a terminal or in Jupyter, unless `progress` says otherwise."""
    if callable(progress):
        yield lambda done: progress(done, total)
        return
    if not (("ipykernel" in sys.modules or sys.stderr.isatty()) if progress is None else progress):
        yield lambda done: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, initial=done, unit=unit, delay=1, leave=False, dynamic_ncols=True) as bar:
        yield lambda done: bar.update(done - bar.n)
