"""What `print(dataset.jmgt)` shows: a run, a heating, a fit, a study, or any table of measures."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from jmgtlab.case.media.names import region_names
from jmgtlab.errors import JmgtlabError
from jmgtlab.results import runs, thermal_measures
from jmgtlab.results.acoustics import measures
from jmgtlab.results.design_report import design_sheet
from jmgtlab.results.dimensionless import units_of_result
from jmgtlab.results.findings import findings_of
from jmgtlab.results.inverse_report import image_sheet, sensitivity_sheet
from jmgtlab.results.layout import is_thermal, spatial_dims
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.results.wording import in_units, percent, place, quantity, steady_state, with_error
from jmgtlab.syntax.sheet import Sheet
from jmgtlab.syntax.units import shows_units

# A label and a text for each line of a sheet.
type _Rows = Iterator[tuple[str, str]]

_MOST_ROWS = 40
_PEAKS = {
    "peak_positive": "p+",
    "peak_negative": "p−",
    "mechanical_index": "MI",
    "I_SPPA": "I_SPPA",
    "I_SPTA": "I_SPTA",
}
# The notes that start so are on measures that a dimensionless table leaves out.
_ON_SAFETY = ("I_SPTA takes", "The MI takes", "The mechanical indices")
_OF_A_STUDY = ("error_u", "rate_u", "error_l2", "rate_l2", "difference", "rate", "difference_sip", "rate_sip")


def report(dataset: xr.Dataset) -> Sheet:
    """Return the sheet that summarises a dataset.

    It neither raises nor warns: what cannot be measured, and what is doubted, are among the sheet's notes.
    """
    try:
        with units_of_result(dataset):
            if "focus_pressure" in dataset and "quiet_level" in dataset:
                return design_sheet(dataset)
            if "sensitivity_of" in dataset.attrs or "image_of" in dataset.attrs:
                return sensitivity_sheet(dataset) if "sensitivity_of" in dataset.attrs else image_sheet(dataset)
            if "standard_error" in dataset and "misfit" in dataset.attrs:
                return _of_fit(dataset)
            if "case_text" in dataset and ("u_max" not in dataset or runs.swept_dims(dataset)):
                return _of_study(dataset)
            if "temperature" in dataset and is_thermal(dataset):
                return _of_heating(dataset)
            return _of_run(dataset) if "u_max" in dataset else _of_measures(dataset)
    except (JmgtlabError, KeyError) as error:
        reason = str(error) if isinstance(error, JmgtlabError) else "Some of this result's variables were removed."
        return Sheet("No summary", [], notes=[reason])


def _fact(run: xr.Dataset, name: str) -> float:
    """Return a numerical attribute of the run, or NaN. A run from a sweep holds its attributes as variables."""
    return float(run.get(f"{name}_used", run.get(name, run.attrs.get(name, np.nan))))


def _warnings(*results: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(f"Warning: {finding}" for each in results for finding in findings_of(each)))


def _summary(run: xr.Dataset) -> xr.Dataset | None:
    """Return the summary of the run's beam, or None if the run holds no sound."""
    if not float(abs(run["u_max"]).max()) > 0:
        return None
    return measures.summary(run, StoredMesh(run), run.jmgt.case, None, None)


def _peaks() -> dict[str, str]:
    """Return the label of each peak that is printed, by its name."""
    return {name: label for name, label in _PEAKS.items() if shows_units() or name not in measures.OF_SAFETY}


def _beam(summary: xr.Dataset) -> _Rows:
    """Yield a label and a text for the focus, its size, each peak and the power."""
    yield "focus", place(summary)
    if any(summary[name].notnull() for name in ("length", "width", "height") if name in summary):
        yield "−6 dB size", measures.size_text(summary)
    higher = measures.higher_elsewhere(summary)
    for name, label in _peaks().items():
        if summary[name].notnull():
            words = [quantity(summary[name])]
            if name == "mechanical_index":
                words = [f"{words[0]} in situ", f"{quantity(summary['derated_mechanical_index'])} derated"]
            words += [f"up to {quantity(summary[f'largest_{name}'])} elsewhere"] * (name in higher)
            yield label, ", ".join(words)
    if shows_units() and summary["power"].notnull():
        yield "power", quantity(summary["power"])


def _numerics(run: xr.Dataset) -> _Rows:
    """Yield a label and a text for the estimated error, and for the discretisation."""
    if np.isfinite(error := _fact(run, "estimated_error")):
        asked = f" ({percent(run.attrs['accuracy'])} asked)" if "accuracy" in run.attrs else ""
        yield "estimated error", percent(error) + asked
    else:
        yield "estimated error", "not known; jl.verify measures it"
    numerics = run.jmgt.case.numerics
    cells = f", h = {in_units(numerics.h, 'm')}" if numerics.h else ""
    work = ""
    if np.isfinite(count := _fact(run, "steps")):
        work = f", {count:,.0f} steps to {in_units(numerics.t_end, 's')}"
    elif np.isfinite(count := _fact(run, "harmonics_carried")):
        work = f", {steady_state(round(count))}"
    yield "solved with", f"q = {numerics.q}{cells}, {_fact(run, 'unknowns'):,.0f} unknowns{work}"


def _of_guards(result: xr.Dataset) -> list[str]:
    return [] if result.attrs.get("guards", 1) else ["The guards were off."]


def _of_run(run: xr.Dataset) -> Sheet:
    if failure := runs.failure_of(run):
        return Sheet("A run that failed", [], notes=[failure])
    if swept := runs.swept_dims(run):
        return Sheet("Several runs", [], notes=[f"Select one along {', '.join(swept)} with .sel()."])
    case, summary = run.jmgt.case, _summary(run)
    rows = [*(_beam(summary) if summary is not None else ()), *_numerics(run)]
    rows += [(name, quantity(run[name].max(keep_attrs=True))) for name in ("error_u", "error_l2") if name in run]
    notes = [f"It stopped early: {run.attrs['stop_reason']}"] if "stop_reason" in run.attrs else []
    if summary is not None and case.sources and shows_units():
        notes += [line for line in summary.assumptions.splitlines() if "one pulse to a run" in line]
    notes += [f"The estimated error leaves out {line}." for line in run.attrs.get("uncounted", "").splitlines()]
    notes += [*_of_guards(run), *run.attrs.get("adjustments", "").splitlines()]
    notes += [*run.attrs.get("shocks", "").splitlines(), *_warnings(run, xr.Dataset() if summary is None else summary)]
    tissues = ", ".join(dict.fromkeys(region_names(case))) if case.medium.tissue else ""
    return Sheet(f"Sound field{f' in {tissues}' if tissues else ''}", rows, notes=notes)


def _of_heating(hot: xr.Dataset) -> Sheet:
    mesh, case = StoredMesh(hot), hot.jmgt.case
    summary = thermal_measures.summary(hot, mesh)
    hottest = float(summary["temperature_max"])
    # A small rise still shows two digits.
    rise = max(abs(hottest - hot["temperature_max"].attrs.get("baseline", 0.0)), 1e-4)
    decimals = max(1, 1 - int(np.floor(np.log10(rise))))
    rows = [
        ("hottest", f"{hottest:.{decimals}f} °C at {place(summary)}"),
        ("dose, CEM43", f"up to {quantity(summary['cem43'])}"),
        (f"lesion ({hot.lesion_dose:g} min)", thermal_measures.lesion_size(summary)),
        ("absorbed power", quantity(summary["absorbed_power"])),
    ]
    peaks, names = thermal_measures.peaks_by_region(hot, mesh, case), region_names(case)
    for region in peaks["region"].values if peaks.sizes["region"] > 1 else ():
        own = peaks.sel(region=region)
        temperature = f"{float(own['temperature_max']):.{decimals}f} °C"
        rows.append((f"in {names[region]}", f"up to {temperature}, {quantity(own['cem43'])}"))
    return Sheet("Heating", rows, notes=["For research, not for treatment planning.", *_warnings(hot)])


def _of_fit(fit: xr.Dataset) -> Sheet:
    rows = []
    for index in range(fit.sizes["key"]):
        row = fit.isel(key=index)
        unit, status, value = row["unit"].item(), row["status"].item(), float(row["value"])
        found = with_error(value, float(row["standard_error"]) if status == "determined" else 0.0, unit)
        bounds = " to ".join(with_error(float(row[end]), 0.0, unit) for end in ("lower", "upper"))
        rows.append((row["key"].item(), "–" if status == "undetermined" else found, status, bounds))
    notes = [f"Misfit {percent(fit.misfit)}, after {fit.runs} runs.", *_warnings(fit)]
    return Sheet("Fit", rows, [("key", "value ± standard error", "status", "bounds")], notes)


def _entries(run: xr.Dataset) -> tuple[dict[str, str], list[str]]:
    """Return a run's row in the table of a study, by column, and the notes on that run."""
    if failure := runs.failure_of(run):
        return {}, [f"Failed: {failure}"]
    if "u_max" not in run:
        entries = {name: f"{float(run[name]):.3g}".replace("nan", "–") for name in _OF_A_STUDY if name in run}
        return entries, _warnings(run)
    if (summary := _summary(run)) is None:
        return {}, _warnings(run)
    entries = {label: quantity(summary[name]) for name, label in _peaks().items() if name != "I_SPTA"}
    entries["focus"] = place(summary)
    if "estimated_error" in run:
        entries["estimated error"] = percent(float(run["estimated_error"]))
    return entries, _warnings(run, summary)


def _of_study(study: xr.Dataset) -> Sheet:
    count, rows, said = study["case_text"].size, [], defaultdict(list)
    for _, (keys, run) in zip(range(_MOST_ROWS), runs.each_run(study), strict=False):
        entries, notes = _entries(run)
        rows.append(keys | entries)
        for note in notes:
            said[note].append(runs.label_of(keys))
    header = list(dict.fromkeys(name for row in rows for name in row))
    notes = [f"{note} ({'every run' if len(labels) == count else '; '.join(labels)})" for note, labels in said.items()]
    notes += [f"These are the first {_MOST_ROWS}. Select others with .sel()."] * (count > _MOST_ROWS)
    notes += _of_guards(study)
    title = f"{'Sweep' if 'u_max' in study else 'Study'} of {count} run{'s' * (count > 1)}"
    return Sheet(title, [[row.get(name, "–") for name in header] for row in rows], [header], notes)


def _of_measures(measured: xr.Dataset) -> Sheet:
    """Return the sheet of a table of measures, such as a summary or the peaks by region.

    It has a line for each variable, and a column for each entry of the first short dimension.
    """
    dims = [str(dim) for dim, size in measured.sizes.items() if size <= 12 and dim not in spatial_dims(measured)][:1]
    columns = runs.in_words(measured[dims[0]]) if dims else [""]
    rows, left_out = [], measures.OF_SAFETY if measures.is_dimensionless_table(measured) else ()
    for name, values in measured.variables.items():
        if set(values.dims) <= set(dims) and name not in dims and str(name).removeprefix("largest_") not in left_out:
            words = [in_units(each, values.attrs.get("units", "1")) for each in np.ravel(values).tolist()]
            rows.append([str(name), *words, *[""] * (len(columns) - len(words))])
    notes = [*str(measured.attrs.get("assumptions", "")).splitlines(), *_warnings(measured)]
    notes = [note for note in notes if not (left_out and note.startswith(_ON_SAFETY))]
    return Sheet("Measures", rows, [[*dims, *columns]] if dims else [], notes)
