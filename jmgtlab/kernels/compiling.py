"""Compiling kernels with Numba, and caching them under a digest of this whole package.

Numba's own cache watches only the file that a function is in, and writes beside that file.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import caching

from jmgtlab.files import cache_folder, digest_of

_DIGEST = digest_of(Path(__file__).parent.glob("*.py"))[:16]
# With no runtime, a kernel cannot allocate, and passes arrays without counting references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

# For functions that only other kernels call.
inlined = njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)
called = njit(**_OPTIONS, no_cpython_wrapper=True)


def cache_path() -> Path:
    return cache_folder("kernels") / _DIGEST


class _Locator(caching.UserWideCacheLocator):
    def get_cache_path(self) -> str:
        return str(cache_path())

    def get_source_stamp(self) -> str:
        return _DIGEST

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Any:
        return cls(function, file)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first load all that it needs to compile, which takes longer than a small run.
        with suppress(Exception):  # a damaged file raises whatever unpickling does
            return self._load_overload(signature, context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the time to compile again
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It runs without the GIL."""
    compiled = njit(**_OPTIONS, nogil=True)(function)
    compiled._cache = _Cache(function)
    return compiled
