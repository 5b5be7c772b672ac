"""Reading a case file or a saved result that was dropped on the page."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from jmgtlab.app.state.limits import READS_NO_MESH
from jmgtlab.case.maps.checks import missing_voxels
from jmgtlab.case.model import Case, parse_case
from jmgtlab.errors import CaseError, ResultError
from jmgtlab.results.files import storage
from jmgtlab.results.layout import field_names, is_thermal
from jmgtlab.syntax.text import decode
from jmgtlab.syntax.units import pretty
from jmgtlab.system.machine import memory_limit

_TABULATED = (
    "h_max",
    "difference",
    "rate",
    "error_u",
    "rate_u",
    "error_z",
    "rate_z",
    "value",
    "standard_error",
    "status",
)
_NETCDF_MARKS = (b"\x89HDF", b"CDF")


@dataclass(frozen=True)
class Opened:
    """What a file held: a `case` to solve, a result's `runs` by label, or a `study` that has no fields."""

    case: Case | None = None
    runs: dict[str, xr.Dataset] | None = None
    study: xr.Dataset | None = None


def _solvable(case: Case) -> Case:
    if case.geometry.shape == "file":
        raise CaseError(READS_NO_MESH)
    if missing := missing_voxels(case):
        raise CaseError(f"{missing[0]}: this map is not here. Solve the case with `jmgtlab run`, and open its result.")
    return case


def read_upload(content: bytes | str) -> Opened:
    content = content.encode() if isinstance(content, str) else content
    if not content.startswith(_NETCDF_MARKS):
        return Opened(case=_solvable(parse_case(decode(content), folder=None)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "The upload"
        path.write_bytes(content)
        with storage.open(path) as lazy:
            if lazy.nbytes > memory_limit() / 2:
                raise ResultError(f"This file holds {lazy.nbytes / 1e9:.3g} GB, too much for the page. Use jl.open.")
            dataset = lazy.load()
    if is_thermal(dataset):
        return Opened(runs={"": dataset})
    if "standard_error" in dataset or ("case_text" in dataset and not field_names(dataset)):
        return Opened(study=dataset)
    if "sensitivity_of" in dataset.attrs:
        raise ResultError("This file holds sensitivity maps, and no run. Read it with jl.open, or open its case file.")
    if not {"u", "u_max", "u_min", "region", "max_ku"} <= set(dataset.data_vars):
        raise ResultError("This file lacks some of a run's variables. Open a result as solve or sweep returned it.")
    swept = dataset["case_text"].dims if "case_text" in dataset else ()
    runs = {}
    for place in np.ndindex(*(dataset.sizes[dim] for dim in swept)):
        run = dataset.isel(dict(zip(swept, place, strict=True)))
        if run["u_max"].notnull().any():
            run = run if "time" in run.dims else run.assign(u=run["u"].expand_dims("time"))
            label = ", ".join(f"{dim} = {_with_unit(run[dim])}" for dim in swept)
            runs[label] = run.dropna("time", how="all", subset=["u"]) if swept else run
    return Opened(runs=runs)


def _with_unit(value: xr.DataArray) -> str:
    unit = value.attrs.get("units")
    if unit in ("s", "m", "Hz", "Pa", "W") and value.dtype.kind == "f":
        return pretty(value.item(), unit, 12)
    return str(value.item())


def study_table(study: xr.Dataset) -> str:
    """Return the table of a study or a fit, as HTML that pandas has escaped."""
    names = [name for name in study.data_vars if name in _TABULATED]
    table = study[names].expand_dims("run") if not study[names].dims else study[names]
    rows = table.to_dataframe()[names + ["unit"] * ("unit" in table.coords)].reset_index()
    return rows.to_html(float_format="{:.4g}".format, na_rep="", border=0, index=False, max_rows=200)
