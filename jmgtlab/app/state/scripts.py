"""Case files and Python scripts that repeat what the page shows, on any machine."""

import tomli_w

from jmgtlab.app.workers.follow_ups import heating_keys
from jmgtlab.case.maps.checks import embed_voxels
from jmgtlab.case.model import Case

# This gives, for each view, the field whose peak and sizes it shows.
_FIELDS = {
    **{f"harmonic_{number}": f"result.harmonics.sel(harmonic={number}, drop=True)" for number in (1, 2, 3)},
    "intensity": "result.jmgt.intensity()",
    "heating": "result.heat_source",
}


def _tables(case: Case) -> dict[str, object]:
    tables = case.to_dict()
    embed_voxels(case, tables)
    return tables


def case_file(case: Case) -> bytes:
    return tomli_w.dumps(_tables(case)).encode()


def script(case: Case, *lines: str) -> bytes:
    """Return a script that states the `case`, and then has these lines."""
    tables = "".join(f"    {name}={table!r},\n" for name, table in _tables(case).items())
    imports = "import xarray as xr\n\n" * any("xr." in line for line in lines)
    stated = f"{imports}import jmgtlab as jl\n\n# Numbers are in SI units.\ncase = jl.Case(\n{tables})"
    return "\n".join([stated, *lines, ""]).encode()


def run_script(case: Case, view: str = "pressure", heating: float | None = None) -> bytes:
    """Return a script that prints the run's readouts, those of the `view`, and those after so long a `heating`."""
    lines = ["result = jl.solve(case)", 'jl.save(result, "jmgtlab-run.nc")', "print(result.jmgt)"]
    harmonic = int(view.partition("harmonic_")[2] or 0)
    is_recorded = case.record.heat_source if view == "heating" else case.record.harmonics >= harmonic
    if view in _FIELDS and is_recorded:
        lines.append(f"print(result.jmgt.focus({_FIELDS[view]}).jmgt)")
    if heating is not None and case.record.heat_source:
        keys = ", ".join(f"{key}={value!r}" for key, value in heating_keys(case, heating).items())
        lines += [f"hot = jl.heat(result, {keys})", "print(hot.jmgt)"]
    return script(case, *lines)


def sensitivity_script(case: Case, harmonic: int, name: str) -> bytes:
    """Return a script that saves the maps for the case's first probe, and prints the integral of the named one."""
    call = f"maps = jl.sensitivity(case, probe=0, harmonic={harmonic})"
    return script(case, call, 'jl.save(maps, "jmgtlab-sensitivity.nc")', f'print(float(maps.jmgt.integrate("{name}")))')


def study_script(case: Case, call: str) -> bytes:
    """Return a script that prints the study which the `call` makes of the `case`."""
    # A study starts processes, which import the script again.
    lines = f"study = {call}", 'jl.save(study, "jmgtlab-study.nc")', "print(study.jmgt)"
    return script(case, "", 'if __name__ == "__main__":', *(f"    {line}" for line in lines))
