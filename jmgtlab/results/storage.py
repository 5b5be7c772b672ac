"""Saving and opening results, as NetCDF-4 files that plain xarray reads too."""

import os
import sys
import warnings
from pathlib import Path

import dask
import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.files import PathLike, atomic, check_writable
from jmgtlab.machine import memory_limit
from jmgtlab.version import FORMAT_VERSION

# Results above this size, or above a tenth of the memory, are read only as they are used.
_EAGER_BYTES = 5e8


def _load_netcdf() -> None:
    """Bind netCDF4 to its own HDF5. dolfinx.fem.petsc makes another one global, which breaks it."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            import netCDF4  # noqa: F401
    finally:
        sys.setdlopenflags(flags)


if sys.platform == "linux":
    _load_netcdf()


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a run's or a study's dataset. A file already at `path` is replaced only by a whole new one."""
    if not isinstance(dataset, xr.Dataset):
        raise ResultError(f"save takes a dataset and then a path, and got a {type(dataset).__name__} first.")
    target = check_writable(path)
    stamped = dataset.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    try:
        # In this process, one snapshot at a time, even if a Dask cluster is attached.
        with atomic(target) as draft, dask.config.set(scheduler="synchronous"):
            stamped.to_netcdf(draft, engine="netcdf4")
    except (OSError, RuntimeError) as error:
        raise ResultError(f"Cannot write {path}: {error}. Free some disk space, or choose another folder.") from None
    except (TypeError, ValueError) as error:
        raise ResultError(f"Cannot store this dataset as NetCDF: {error}") from None


def open(path: PathLike) -> xr.Dataset:
    """Read a saved dataset. A large one is backed by Dask, one snapshot to a chunk."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise ResultError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_dataset(file, engine="netcdf4", decode_timedelta=False) as dataset:
            version = dataset.attrs.get("format_version")
            if version is None or "case" not in dataset.attrs:
                raise ResultError(f"{file.name} is not a jmgtlab result. Open it with xarray.open_dataset.")
            if int(version) > FORMAT_VERSION:
                raise ResultError(f"{file.name} has format {version}, newer than this jmgtlab. Upgrade jmgtlab.")
            if dataset.nbytes <= min(_EAGER_BYTES, memory_limit() / 10) or "time" not in dataset.dims:
                return dataset.load()
        lazy = xr.open_dataset(file, engine="netcdf4", decode_timedelta=False, chunks={"time": 1})
        for values in lazy.variables.values():
            if "time" not in values.dims:
                values.load()
        return lazy
    except (OSError, RuntimeError) as error:
        raise ResultError(
            f"{file.name} is damaged or is not a NetCDF file ({error}). Copy it again, or repeat the run."
        ) from None
