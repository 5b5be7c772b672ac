"""Showing how far a run has got."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# This shows or hides a bar, or is a function of (done, total). None shows a bar on a terminal and in Jupyter.
type Progress = bool | Callable[[int, int], object] | None


def _in_a_notebook() -> bool:
    """Return whether IPython runs this code. A library may import it for other reasons."""
    return "IPython" in sys.modules and sys.modules["IPython"].get_ipython() is not None


def _is_shown(progress: Progress) -> bool:
    if progress is None:
        return _in_a_notebook() or sys.stderr.isatty()
    return not callable(progress) and bool(progress)


def announce(text: str, progress: Progress) -> None:
    """Print a stage of a longer job where a bar would be shown, and otherwise log it unless `progress` is False."""
    if _is_shown(progress):
        print(text, flush=True)
    elif progress is not False:
        logging.getLogger("jmgtlab").info(text)


@contextmanager
def progress_reporter(progress: Progress, done: int, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that reports how much is done, to a bar or to the user's own `progress` function.

    The bar appears after a second, on a terminal or in Jupyter, unless `progress` says otherwise.
    """
    if callable(progress):
        yield lambda done: progress(done, done if total is None else total)
        return
    if not _is_shown(progress):
        yield lambda done: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, initial=done, unit=unit, delay=1, leave=False, dynamic_ncols=True) as bar:
        yield lambda done: bar.update(done - bar.n)
