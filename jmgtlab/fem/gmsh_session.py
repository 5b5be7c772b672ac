"""Borrowing gmsh, whose state is global, and reading arrays out of it."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from jmgtlab.errors import SetupError
from jmgtlab.machine import GMSH_PACKAGES

_lock = threading.Lock()


@contextmanager
def gmsh_model(options: Mapping[str, float]) -> Iterator[Any]:
    """The gmsh module with an empty model. A user's own open model and options are left as found."""
    try:
        import gmsh
    except OSError as error:
        raise SetupError(
            f"gmsh does not load ({error}). Debian, Ubuntu: sudo apt-get install {GMSH_PACKAGES}"
        ) from None
    with _lock:
        borrowed = gmsh.isInitialized()
        if not borrowed:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        previous_model = gmsh.model.getCurrent()
        options = {"General.Terminal": 0, "General.NumThreads": 1, **options}
        previous = {name: gmsh.option.getNumber(name) for name in options}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("jmgtlab")
        try:
            yield gmsh
        finally:
            if borrowed:
                gmsh.model.remove()
                gmsh.model.setCurrent(previous_model)
                for name, value in previous.items():
                    gmsh.option.setNumber(name, value)
            else:
                gmsh.finalize()


def node_coordinates(gmsh: Any, tags: np.ndarray) -> np.ndarray:
    """The three coordinates of each node in `tags`."""
    known, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(known)
    return coordinates.reshape(-1, 3)[order[np.searchsorted(known[order], tags)]]
