"""The numbers and curves beside the field: focus, profiles, waveform and spectrum."""

import numpy as np
import panel as pn
import xarray as xr

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.charts import Chart
from jmgtlab.app.state.summary import Line, Summary
from jmgtlab.results.layout import AXES, FIELD
from jmgtlab.results.prefixes import prefixed
from jmgtlab.views.curves import amplitude_spectrum, probe_signal
from jmgtlab.views.stage import length_unit

_HEIGHT = 196
_CAPTIONS = ("Focal peak", "at x", "−6 dB length", "−6 dB width", "max |k u|")


def _scaled(lines: dict[str, Line], x_divisor: float, y_divisor: float) -> dict[str, Line]:
    return {name: (x / x_divisor, y / y_divisor) for name, (x, y) in lines.items()}


class Readouts:
    def __init__(self) -> None:
        styles = {
            "pinned": {"color": markup.PINNED, "line_width": 1.2},
            "run": {"color": markup.ACCENT, "line_width": 1.4},
        }
        with_instant = {"instant": {"color": "#8a96a5", "line_width": 1}, **styles}
        self._profiles = [Chart(name, with_instant, _HEIGHT) for name in ("axial", "lateral")]
        self._waveform, self._spectrum = (
            Chart("waveform", styles, _HEIGHT),
            Chart("spectrum", styles, _HEIGHT, ylim=(-80, 5)),
        )
        self.numbers = markup.text_pane("numbers", margin=(6, 14, 2, 14), height=42)
        charts = (*self._profiles, self._waveform, self._spectrum)
        self.charts = pn.Column(*(chart.pane for chart in charts), sizing_mode="stretch_width")

    def show_numbers(self, summary: Summary | None) -> None:
        if summary is None:
            self.numbers.object = markup.figures([(caption, "…", None) for caption in _CAPTIONS])
            return
        metres, unit = length_unit(summary.mesh)
        peak, ku = float(summary.focus["peak"]), float(summary.run["max_ku"].max())
        pascals, pressure_unit = prefixed(peak, "Pa")
        items = [(f"{peak / pascals:.3f} {pressure_unit}", peak)]
        for name in ("x", "length", "width"):
            size = float(summary.focus.get(name, np.nan))
            items.append(
                (
                    f"{size / metres:.1f} {unit}"
                    if np.isfinite(size)
                    else "open-ended"
                    if name in summary.focus
                    else "–",
                    size,
                )
            )
        items.append((f"{ku:.2g}", ku))
        self.numbers.object = markup.figures([(caption, *item) for caption, item in zip(_CAPTIONS, items, strict=True)])

    def show_profiles(self, summary: Summary | None, pinned: Summary | None, instant: np.ndarray | None) -> None:
        runs = {name: run for name, run in (("run", summary), ("pinned", pinned)) if run is not None}
        metres, unit = length_unit(next(iter(runs.values())).mesh) if runs else (1e-3, "mm")
        pascals, pressure_unit = prefixed(max((float(run.focus["peak"]) for run in runs.values()), default=1e6), "Pa")
        for axis, (chart, title) in enumerate(zip(self._profiles, ("Axial", "Lateral"), strict=True)):
            lines = {name: run.envelopes[axis] for name, run in runs.items()}
            if summary is not None and instant is not None:
                lines["instant"] = summary.profile(xr.DataArray(instant, dims=FIELD), axis)
            title += " peaks through the focus" + ("; grey: now" if "instant" in lines else "")
            chart.show(title, f"{AXES[axis]} ({unit})", f"u ({pressure_unit})", _scaled(lines, metres, pascals))

    def show_signals(self, runs: dict[str, xr.Dataset], note: str) -> None:
        """`runs` are by line name, and their first probe is shown."""
        signals = {name: probe_signal(run, 0) for name, run in runs.items()}
        spectra = {name: amplitude_spectrum(*signal) for name, signal in signals.items()}
        seconds, time_unit = prefixed(max((times[-1] for times, _ in signals.values()), default=1e-5), "s")
        pascals, pressure_unit = prefixed(max((np.abs(u).max() for _, u in signals.values()), default=1e6), "Pa")
        hertz, frequency_unit = prefixed(max((f.max(initial=0) for f, _ in spectra.values()), default=1e6), "Hz")
        self._waveform.show(note, f"t ({time_unit})", f"u ({pressure_unit})", _scaled(signals, seconds, pascals))
        self._spectrum.show(
            "Spectrum at that point", f"frequency ({frequency_unit})", "dB re peak", _scaled(spectra, hertz, 1.0)
        )
