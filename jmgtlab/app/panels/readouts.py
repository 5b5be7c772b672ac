"""The numbers and curves beside the field: a waveform and its spectrum, or temperatures, and profiles of the view."""

import numpy as np
import panel as pn
import xarray as xr

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.charts import Chart
from jmgtlab.app.state.animations import Animation
from jmgtlab.app.state.difference import Difference
from jmgtlab.app.state.figures import Figure, difference_figures, figures, shown_in
from jmgtlab.app.state.lab import DIFFERENCE_VIEWS, Lab
from jmgtlab.app.state.sensitivity import SensitivityMap, sensitivity_figures, usual_size
from jmgtlab.app.state.signals import Probe, waveforms
from jmgtlab.app.state.summary import NO_LINE, PRESSURE_VIEWS, THERMAL_VIEWS, Line, Summary, Unavailable
from jmgtlab.case import derived
from jmgtlab.results.layout import AXES, is_thermal
from jmgtlab.results.wording import labelled, prefixed
from jmgtlab.views.curves import probe_spectrum
from jmgtlab.views.stage import length_unit

_SHORT_NAMES = {"intensity": "I", "heating": "Q", "temperature": "highest T", "lesion": "log₁₀ CEM43"}
_RUN = {"color": markup.ACCENT, "line_width": 2}
_PINNED = {"color": markup.PINNED, "line_width": 1.2}
_BESIDE = {"flex": "2.4 1 100px", "min-width": "0", "flex-direction": "column"}
_BENEATH = {"flex": "0 0 clamp(140px, 20vh, 240px)", "min-height": "0", "flex-direction": "row"}
# A narrow window has room for two charts in a row.
_ONLY_IF_WIDE = "@media (max-width: 1300px) { :host(.jl-beneath) { display: none !important } }"


def _figures(summary: Summary | None, view: str, errors: xr.Dataset | None) -> list[Figure]:
    try:
        return figures(summary, view, errors)
    except Unavailable:
        return [Figure("Peak", "–")]


def _place_text(point: tuple[float, ...]) -> str:
    place = ", ".join(f"{round(x * 1e3, 2) + 0.0:.3g}" for x in point)
    return f"({place}) mm" if len(point) > 1 else f"{place} mm"


def _scaled(lines: dict[str, Line], x_divisor: float, y_divisor: float) -> dict[str, Line]:
    return {name: (x / x_divisor, y / y_divisor) for name, (x, y) in lines.items()}


class Readouts:
    def __init__(self) -> None:
        twins = {
            "pinned": _PINNED | {"label": "pinned"},
            "westervelt": {"color": markup.TERMS["tau"], "line_width": 1.2, "label": "τ = 0"},
            "linear": {"color": markup.TERMS["k"], "line_width": 1.2, "line_dash": [5, 3], "label": "k = 0"},
            "point": {"color": markup.TERMS["b"], "line_width": 1.5, "label": "at the point"},
        }
        self._waveform = Chart("waveform", twins | {"run": _RUN | {"label": "this run"}}, share=1.7)
        thin = {"pinned": _PINNED, "run": _RUN | {"line_width": 1.4}}
        self._spectrum = Chart("spectrum", thin)
        self._profiles = [Chart(name, {"instant": {"color": "#8a96a5"}, **thin}) for name in ("axial", "lateral")]
        self.numbers = markup.text_pane("numbers", margin=(2, 14, 0, 12), styles={"min-height": "58px", "flex": "none"})
        self.all_charts = (self._waveform, self._spectrum, *self._profiles)
        self._show_profiles({}, "pressure", None)
        self._show_signals({}, None, "")
        self.charts = pn.Column(*(chart.pane for chart in self.all_charts), sizing_mode="stretch_both", styles=_BESIDE)
        self.charts.stylesheets = [markup.if_narrow("flex: 0 0 720px", "flex-direction: column")]
        self.are_beneath = False
        self._optional = [chart.pane for chart in (self._spectrum, self._profiles[1])]
        for pane in self._optional:
            pane.stylesheets = [_ONLY_IF_WIDE]
        self._shown: dict[str, object] = {}

    def _changed(self, part: str, state: object) -> bool:
        """Return whether a part was last drawn for another state, and remember this one."""
        changed, self._shown[part] = self._shown.get(part, ()) != state, state
        return changed

    def refresh(self, lab: Lab, paused: tuple[Animation, int] | None) -> None:
        """Redraw the numbers and charts that are out of date.

        `paused` is the frame at which the picture stands still.
        """
        viewed, pinned, view, difference = lab.viewed, lab.pinned_viewed, lab.view, lab.difference
        sensitivity = lab.sensitivity_map
        if are_new := self._changed("numbers", (viewed, pinned, view, difference, sensitivity, id(lab.errors))):
            self._show_numbers(lab)
        self.numbers.styles = self.numbers.styles | {"opacity": "0.45" if lab.pursuit.is_late else "1"}
        # While a run is on its way the last curves fade: redrawing four charts would hold up its first frames.
        is_stale = lab.summary is None and lab.error is None
        opacity = "0.3" if is_stale or lab.pursuit.is_late else "1"
        self.charts.styles = (_BENEATH if self.are_beneath else _BESIDE) | {"opacity": opacity}
        for pane in self._optional:
            pane.css_classes = [*pane.css_classes[:1], *["jl-beneath"] * self.are_beneath]
        # New readouts go to the browser ahead of the charts, which take it far longer to draw.
        if is_stale or (are_new and lab.is_in_hand):
            return
        runs = {name: run for name, run in (("run", viewed), ("pinned", pinned)) if run is not None}
        paused = paused if viewed and view == "pressure" else None
        if self._changed("profiles", (viewed, pinned, view, difference, sensitivity, paused and paused[1])):
            if view in DIFFERENCE_VIEWS:
                self._show_difference(difference)
            elif view == "sensitivity":
                self._show_sensitivity(sensitivity)
            else:
                self._show_profiles(runs, view, paused[0].frame(paused[1]) if paused else None)
        self._spectrum.pane.visible = view not in THERMAL_VIEWS
        if view not in THERMAL_VIEWS:
            self._refresh_signals(lab)
        elif self._changed("signals", (viewed, pinned, lab.marked_point)):
            self._show_temperatures(runs, lab.marked_point)

    def _refresh_signals(self, lab: Lab) -> None:
        signals, reason = lab.signals()
        if self._changed("signals", (lab.summary, lab.point, [id(run) for run, _ in signals.values()], reason)):
            note = f": {reason}" if reason else f" at {_place_text(lab.point)}" if lab.summary and lab.point else ""
            self._show_signals(signals, lab.summary, note)

    def _show_numbers(self, lab: Lab) -> None:
        viewed, pinned, view = lab.viewed, lab.pinned_viewed, lab.view
        if view in DIFFERENCE_VIEWS:
            row = markup.figures(difference_figures(lab.difference))
        elif view == "sensitivity":
            row = markup.figures(sensitivity_figures(lab.sensitivity_map))
        else:
            theirs = [] if pinned is None else _figures(pinned, view, None)
            row = markup.figures(_figures(viewed, view, lab.errors), pinned=theirs)
        doubtful = viewed is not None and bool(viewed.doubt(view))
        self.numbers.object = f'<div style="opacity:{0.45 if doubtful else 1}">{row}</div>'

    def _show_difference(self, difference: Difference | None) -> None:
        divisor, unit = prefixed(difference.largest if difference else 1e6, "Pa")
        metres, length = length_unit(difference.ours.mesh) if difference else (1e-3, "mm")
        profiles = difference.profiles() if difference else []
        for axis, chart in enumerate(self._profiles):
            lines = _scaled({"run": profiles[axis]} if profiles else {}, metres, divisor)
            chart.show(f"Along {AXES[axis]}: largest difference", labelled(AXES[axis], length), f"|Δu| ({unit})", lines)

    def _show_sensitivity(self, found: SensitivityMap | None) -> None:
        profiles = found.profiles() if found else [NO_LINE] * 2
        self._profiles[1].pane.visible = found is None or found.mesh.dimension > 1
        metres, length = length_unit(found.mesh) if found else (1e-3, "mm")
        for axis, (chart, profile) in enumerate(zip(self._profiles, profiles, strict=True)):
            # The spike at the point runs off the chart.
            reach = 2 * usual_size(profile[1]) or 1.0
            divisor, unit = prefixed(reach, found.unit if found else "Pa")
            labels = f"Along {AXES[axis]}, through the point", labelled(AXES[axis], length), labelled("change", unit)
            chart.show(*labels, _scaled({"run": profile}, metres, divisor), y=(-reach / divisor, reach / divisor))

    def _show_temperatures(self, runs: dict[str, Summary], point: tuple[float, ...] | None) -> None:
        hot = {name: each.run for name, each in runs.items() if is_thermal(each.run)}
        lines = {name: (run["step_time"].values, run["peak_temperature"].values) for name, run in hot.items()}
        if "run" in hot and point is not None and hot["run"].sizes["time"]:
            mesh = runs["run"].mesh
            there = mesh.sample(hot["run"]["temperature"], mesh.sampler(np.array([point])))
            lines["point"] = hot["run"]["time"].values, there.values.ravel()
            self._waveform.relabel("point", f"at {_place_text(point)}")
        self._waveform.relabel("run", "hottest")
        self._waveform.show("Temperature against time", "t (s)", "T (°C)", lines)

    def _show_profiles(self, runs: dict[str, Summary], view: str, instant: np.ndarray | None) -> None:
        """Draw the profiles along x and y of the `runs`, which are keyed by line name, and of any paused frame."""
        profiles, unit, (metres, length) = {}, "Pa", (1e-3, "mm")
        for name, summary in reversed(runs.items()):
            try:
                unit, profiles[name] = summary.still(view).units, summary.profiles(view)
                metres, length = length_unit(summary.mesh)
            except Unavailable:
                continue
        self._profiles[1].pane.visible = not any(summary.mesh.dimension == 1 for summary in runs.values())
        largest = max((np.nanmax(np.abs(lines[0][1]), initial=0) for lines in profiles.values()), default=1e6)
        divisor, unit = shown_in(float(largest), unit)
        label = _SHORT_NAMES.get(view, "u" if view in PRESSURE_VIEWS else "amplitude") + f" ({unit})" * (unit != "1")
        for axis, (chart, title) in enumerate(zip(self._profiles, ("Along x", "Along y"), strict=True)):
            lines = {name: both[axis] for name, both in profiles.items()}
            title += ": p±" * (view in PRESSURE_VIEWS)
            if "run" in lines and instant is not None:
                lines["instant"] = runs["run"].profile(runs["run"].mesh.as_field(instant), view, axis)
                title += "; grey: now"
            chart.show(title, labelled(AXES[axis], length), label, _scaled(lines, metres, divisor))

    def _show_signals(self, runs: dict[str, Probe], summary: Summary | None, note: str) -> None:
        """Draw the waveforms and spectra. `runs` maps each line's name to a run and the index of its probe."""
        signals = waveforms(runs)
        ends = [times[-1] for times, _ in signals.values()] or [1e-5]
        end = max(ends)
        seconds, time_unit = prefixed(end, "s")
        frequency = derived.tone_frequency(summary.case) if summary and signals else None
        last_cycles = (max(min(ends) - 2 / frequency, 0) / seconds, end / seconds) if frequency else None
        pascals, pressure_unit = prefixed(max((np.abs(u).max() for _, u in signals.values()), default=1e6), "Pa")
        cycles = "Two cycles" if summary and summary.case.numerics.is_steady else "Last two cycles"
        title = f"{cycles if frequency else 'Waveform'}{note}"
        self._waveform.relabel("run", "this run")
        self._waveform.show(
            title, f"t ({time_unit})", f"u ({pressure_unit})", _scaled(signals, seconds, pascals), last_cycles
        )
        spectra: dict[str, Line] = {name: probe_spectrum(*runs[name]) for name in ("run", "pinned") if name in signals}
        hertz, frequency_unit = prefixed(max((f.max(initial=0) for f, _ in spectra.values()), default=1e6), "Hz")
        self._spectrum.show(
            "Its spectrum", f"frequency ({frequency_unit})", "dB", _scaled(spectra, hertz, 1.0), y=(-70, 5)
        )
