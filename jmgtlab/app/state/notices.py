"""What the page says under the field: (text, tone), the most pressing first."""

from jmgtlab.app.state.advice import advised
from jmgtlab.app.state.lab import DIFFERENCE_VIEWS, Lab
from jmgtlab.app.state.limits import outlook
from jmgtlab.app.state.summary import PRESSURE_VIEWS, THERMAL_VIEWS, Summary
from jmgtlab.app.workers.pool import Task
from jmgtlab.case import derived
from jmgtlab.case.media.tissues import THERMAL
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.results.findings import Finding, Kind, findings_of
from jmgtlab.results.layout import is_thermal
from jmgtlab.syntax.units import pretty
from jmgtlab.system.compiling import COMPILING
from jmgtlab.thermal.properties import tissues_of

# A notice's text and its tone.
type Notice = tuple[str, str]
# A harmonic under this share of the fundamental cannot spoil the peaks.
_WEAK = 0.03
_MIXED_SIGNS = (
    "The layers' k have opposite signs: the paper takes k > 0, and real tissue has k < 0, so one layer undoes the "
    "other's distortion. Choose a tissue for both, or set the other's k below 0."
)


def of_the_case(case: Case) -> list[Notice]:
    """Return the notices that can be given before the case is solved."""
    signs = {material.k > 0 for material in derived.materials(case) if isinstance(material.k, float) and material.k}
    notices = [(_MIXED_SIGNS, "warning")] * (len(signs) > 1 and case.medium.k_scale != 0)
    if isinstance(case.geometry, BuiltShape) and case.numerics.accuracy is None and (found := outlook(case).finding):
        notices += [(text, "forecast") for text in advised([found], case)]
    return notices


def _bears_on(finding: Finding, view: str, summary: Summary) -> bool:
    """Return whether a finding matters to this view.

    The page records more than each view shows, and a warning on the rest would be a false alarm.
    """
    if "heat source" in finding.quantities:
        return view in ("heating", *THERMAL_VIEWS)
    if finding.kind == Kind.SILENT_PROBE:
        return False
    if finding.kind == Kind.COARSE_RESULT:
        return "u" in finding.quantities and view in ("pressure", *DIFFERENCE_VIEWS)
    if finding.kind == Kind.INEXACT_HARMONIC:
        return f"harmonic {view[-1]}" in finding.quantities
    of_harmonics = finding.kind in (Kind.UNSTEADY_HARMONIC, Kind.UNRESOLVED_HARMONIC)
    if not of_harmonics or view.startswith("harmonic") or "harmonics" not in summary.run:
        return True
    peaks = summary.run["harmonics"].max(summary.mesh.dims).values
    strong = {f"harmonic {number}" for number, peak in enumerate(peaks, 1) if peak > _WEAK * peaks[0]}
    return not strong.isdisjoint(finding.quantities)


def _method(summary: Summary) -> str:
    if not summary.case.numerics.is_steady:
        return f"{summary.fact('steps') or 0:,.0f} {summary.fact('scheme')} steps"
    count = int(summary.fact("harmonics_carried") or 1)
    return f"the steady state with {count} harmonic{'s' * (count > 1)}"


def _of_the_run(lab: Lab, summary: Summary) -> list[Notice]:
    fact, viewed = summary.fact, lab.viewed
    findings = [finding for finding in findings_of(summary.run) if _bears_on(finding, lab.view, summary)]
    stopped = [f"This run is incomplete. {reason}" for reason in [fact("stop_reason")] if reason]
    if lab.view in (*PRESSURE_VIEWS, "intensity") and not (stopped or is_thermal(summary.run)):
        findings += findings_of(summary.measures)
    if viewed is not None and viewed is not summary:
        findings = findings_of(viewed.run) + findings
    notices = [(text, "warning") for text in stopped + advised(findings, lab.case or summary.case)]
    if viewed is not None and is_thermal(viewed.run):
        on = f"Heated for {pretty(lab.settings.heating, 's')} and cooled as long. " * (viewed is not summary)
        on += "Media that are no tissue heat as water. " * bool(on and set(tissues_of(summary.case)) - THERMAL.keys())
        notices.append((f"{on}Properties are held fixed. For research, not for treatment planning.", "info"))
    if not is_thermal(summary.run):
        how = f"{fact('unknowns') or 0:,.0f} unknowns, {_method(summary)}"
        seconds = (fact("setup_seconds") or 0) + (fact("stepping_seconds") or 0)
        largest = f"|k u| up to {float(summary.run['max_ku'].max()):.2g}"
        notices.append(
            (
                f"{'Opened' if lab.shows_opened else 'Solved'}: {how}, {seconds:.{1 + (seconds < 1)}f} s; {largest}.",
                "info",
            )
        )
    return notices + [(str(shocks), "info") for shocks in [fact("shocks")] if shocks]


def _time_left(task: Task) -> str:
    if (seconds := task.seconds_left or 0) < 10:
        return ""
    return f", about {10 * round(seconds / 10)} s left" if seconds < 100 else f", about {seconds / 60:.0f} minutes left"


def waiting(lab: Lab, task: Task | None, doing: str) -> Notice:
    """Return the notice for a task that has no result: its error, its progress, or what it waits for."""
    if task is not None and task.error:
        return task.error, "error"
    if task is not None and task.compiling:
        return COMPILING, "info"
    if task is None or (task.is_steady and lab.pool.warm):
        return f"{doing}…", "info"
    if task.progress is not None:
        return f"{doing}… {round(task.progress, 1):.0%}{_time_left(task)}.", "info"
    if lab.pool.warm:
        return "Waiting for a free solver…", "info"
    return "Starting the solver. The first start on a machine compiles it, which takes some seconds.", "info"


def notices(lab: Lab, beforehand: list[Notice]) -> list[Notice]:
    """Return all the notices for the field's tab. `beforehand` is what `of_the_case` returned."""
    summary = lab.summary
    found = [(text, "warning") for text, tone in beforehand if tone != "forecast" or summary is None]
    if cause := lab.pursuit.why_stepped:
        found.append((f"No steady state was found, so the wave is shown from its start. {cause}", "info"))
    if lab.error is not None:
        return [(lab.error, "error"), *found]
    if summary is None:
        return [waiting(lab, lab.main_task, "Solving"), *found]
    if lab.pursuit.is_late:
        return [waiting(lab, lab.pursuit.task, "This is the last run. Solving the next"), *found]
    if lab.errors is not None:
        found.append(("± is the estimated error of the solver, from a finer run. It does not cover the model.", "info"))
    elif (job := lab.check_job) is not None:
        doing = "Trying meshes" if lab.wanted_accuracy else "Solving on a finer mesh"
        found.insert(0, waiting(lab, lab.queue.task(job), doing))
    of_the_run = _of_the_run(lab, summary)
    if (sensitivity := lab.sensitivity_map) is not None:
        warned = [(text, "warning") for text in advised(findings_of(sensitivity.maps), lab.case or summary.case)]
        found += [notice for notice in warned if notice not in of_the_run]
        of_the_run.append((sensitivity.explanation(), "info"))
    found += of_the_run
    if lab.settings.renews_correction:
        found.append(
            ("The file's phases held for its own focus and tissue, so a new correction replaces them.", "info")
        )
    if lab.pinned is not None:
        listed = "; ".join(lab.differences_from_pinned())
        found.append((f"Orange: the pinned run, with {listed or 'these same settings. Change one'}.", "info"))
    return found
