"""Saving and opening results, as NetCDF-4 files that plain xarray reads too."""

import ctypes
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr

from jmgtlab.errors import ResultError, SetupError
from jmgtlab.system.environment import loading
from jmgtlab.system.files import PathLike, atomic, check_writable
from jmgtlab.system.machine import memory_limit
from jmgtlab.version import FORMAT_VERSION

# Results above this size, or above a tenth of the memory, are read only as they are used.
_EAGER_BYTES = 5e8
# The netCDF library is not thread-safe, and xarray locks only some of its calls.
_lock = threading.RLock()


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write the dataset of a run or a study to a NetCDF-4 file.

    `open` and `xarray.open_dataset` read it without DOLFINx or MPI.

    Parameters
    ----------
    dataset : xarray.Dataset
        The result to write.
    path : str or path-like
        The file to write. An existing file is replaced only once the new one is complete.

    Raises
    ------
    ResultError
        If the file cannot be written, or NetCDF cannot store something in the dataset.

    Examples
    --------
    >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
    >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
    >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
    >>> jl.save(ds, "run.nc")
    >>> xr.open_dataset("run.nc").u_max.units
    'Pa'
    """
    if not isinstance(dataset, xr.Dataset):
        raise ResultError(f"save takes a dataset and then a path, and got a {type(dataset).__name__} first.")
    target = check_writable(path)
    stamped = dataset.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    try:
        with _lock, atomic(target) as draft:
            # Off the main thread, conda-forge's HDF5 prints a page of errors when netCDF looks for a missing file.
            draft.touch()
            if any(values.chunks for values in stamped.variables.values()):
                # In this process, one snapshot at a time, even if a Dask cluster is attached.
                stamped.to_netcdf(draft, engine="netcdf4", compute=False).compute(scheduler="synchronous")
            else:
                # Not `to_netcdf`, which imports all of Dask to ask for its scheduler.
                with closing(xr.backends.NetCDF4DataStore(load_netcdf().Dataset(draft, "w"), mode="w")) as store:
                    stamped.dump_to_store(store)
    except ResultError:
        raise
    except RuntimeError as error:
        raise ResultError(f"Cannot write {path}: {error}. Free some disk space, or choose another folder.") from None
    except (TypeError, ValueError) as error:
        raise ResultError(f"Cannot store this dataset as NetCDF: {error}") from None


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        with _lock:
            yield
    except (OSError, RuntimeError) as error:
        if is_locked(file):
            raise ResultError(f"{file.name} is locked: a program has it open for writing. Close it there.") from None
        if isinstance(error, PermissionError):
            raise ResultError(f"{file.name} may not be read: check its permissions, or close it elsewhere.") from None
        raise ResultError(
            f"{file.name} is damaged or is not a NetCDF file ({error}). Copy it again, or repeat the run."
        ) from None


def attributes(file: Path) -> dict[str, Any]:
    with _reading(file), open_lazily(file) as dataset:
        return dataset.attrs


def open(path: PathLike) -> xr.Dataset:
    """Read a result that was saved.

    Parameters
    ----------
    path : str or path-like
        The NetCDF file that `save` or a run wrote.

    Returns
    -------
    xarray.Dataset
        The result. If it is larger than 500 MB, or than a tenth of the memory, Dask reads it only as you use it, one
        snapshot at a time.

    Raises
    ------
    ResultError
        If the file is missing, locked or damaged, is not a result of jmgtlab, or has a newer format.

    Examples
    --------
    >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
    >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
    >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
    >>> jl.save(ds, "run.nc")
    >>> jl.open("run.nc").jmgt.case == ds.jmgt.case
    True
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise ResultError(f"There is no file {path}. Check the path.")
    with _reading(file):
        with open_lazily(file) as dataset:
            version = dataset.attrs.get("format_version")
            if version is None or "case" not in dataset.attrs:
                raise ResultError(f"{file.name} is not a jmgtlab result. Open it with xarray.open_dataset.")
            if int(version) > FORMAT_VERSION:
                raise ResultError(f"{file.name} has format {version}, newer than this jmgtlab. Upgrade jmgtlab.")
            if dataset.nbytes <= min(_EAGER_BYTES, memory_limit() / 10) or "time" not in dataset.dims:
                return dataset.load()
        lazy = open_lazily(file, chunks={"time": 1})
        for values in lazy.variables.values():
            if "time" not in values.dims and values.chunks:
                values.load(scheduler="synchronous")
        return lazy


def open_unread(file: Path) -> xr.Dataset:
    """Open a result that has just been written. Each variable is read when it is first used."""
    with _reading(file):
        return open_lazily(file)


def open_any(file: Path) -> xr.Dataset:
    """Read the whole of any NetCDF file into memory."""
    with _reading(file), open_lazily(file) as dataset:
        return dataset.load()


def load_netcdf() -> ModuleType:
    """Return netCDF4, bound to its own HDF5 even if the user's `dolfinx.fem.petsc` has made another one global."""
    if "netCDF4" in sys.modules:
        return import_module("netCDF4")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), loading("netCDF4"):
        if sys.platform != "linux" or not hasattr(process := ctypes.CDLL(None), "H5open"):
            return import_module("netCDF4")
        if _address(process.malloc) != _address(ctypes.CDLL("libc.so.6").malloc):
            # Binding deeply would free the preloaded allocator's memory with libc's, and abort.
            raise SetupError(
                "netCDF4 cannot be loaded after dolfinx.fem.petsc while another allocator is preloaded. "
                "Put `import netCDF4` before that import, or unset LD_PRELOAD."
            )
        flags = sys.getdlopenflags()
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
        try:
            return import_module("netCDF4")
        finally:
            sys.setdlopenflags(flags)


def _address(function: "ctypes._CDataType") -> int | None:
    return ctypes.cast(function, ctypes.c_void_p).value


def _version(path: str) -> tuple[int, ...]:
    """Return the file's inode, size and time of change, which tell it from one that replaces it."""
    facts = os.stat(path)
    return facts.st_ino, facts.st_size, facts.st_mtime_ns


def _open_version(path: str, version: tuple[int, ...], mode: str = "r") -> Any:
    if _version(path) != version:
        raise ResultError(f"{path} was replaced after this result was opened from it. Open it again.")
    return load_netcdf().Dataset(path, mode)


def open_lazily(path: Path, **options: Any) -> xr.Dataset:
    """Return the dataset of the file that is at this path, with its values still unread.

    xarray shares its handles by path, so a plain open could give an older file that this one has replaced.
    """
    name = os.path.abspath(path)
    manager = xr.backends.CachingFileManager(_open_version, name, _version(name), mode="r")
    return xr.open_dataset(xr.backends.NetCDF4DataStore(manager, mode="r"), decode_timedelta=False, **options)


def is_locked(path: Path) -> bool:
    """Return whether the file is locked, as HDF5 locks one that it has open for writing."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError), path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
    return False


# The library is loaded on import, so that a run learns before it starts that it could not be saved.
load_netcdf()
