"""The dashboard as a user meets it, with Chromium, the server and the solver sharing the cores."""

import re
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from browser import PANEL_SERVE, Tab, chromium, served
from support import wait_until
from timing import timed_solve

import jmgtlab as jl
from jmgtlab.app.state.presets import LABELS, preset
from jmgtlab.system.files import cache_folder

# Notes each 3D picture as the browser receives it, and the last choice from a menu or click.
WATCH_SOLID = """() => {
    const source = Bokeh.documents[0].get_model_by_name("solid")
    window.solids = []
    source.properties.data.change.connect(() => source.data.url.length && solids.push(
        {at: performance.now(), run: source.data.run[0], frame: source.data.frame[0]}))
    addEventListener("input", () => window.pressed = performance.now(), {capture: true})
    addEventListener("click", () => window.pressed = performance.now(), {capture: true})
}"""

# Resolves to the seconds from a slider's next move until the browser holds readouts with another p+.
AWAIT_READOUTS = """() => {
    const pane = [...Bokeh.documents[0].all_models].find(model => [...model.css_classes ?? []].includes("jl-numbers"))
    const peak = () => pane.text.replaceAll("&quot;", '"').match(/data-value="([^"]*)"/)[1], before = peak()
    addEventListener("input", () => window.pressed = performance.now(), {once: true, capture: true})
    window.readouts = new Promise(arrive => pane.properties.text.change.connect(
        () => ["None", before].includes(peak()) || arrive((performance.now() - pressed) / 1000)))
}"""
# Each move is to a value that the cache has not seen, by so many stops, and each slider starts from the preset.
MOVES = {"tau": [1, -2, -1], "k_scale": [-1, -1, 3], "q": [-1, 2, -3], "h": [1, 1, -3]}


def final_readouts(tab, name, stops):
    """Seconds from a slider's move until the browser holds the new readouts."""
    # A user looks before moving again, and meanwhile the waveform's twins are solved.
    wait_until(lambda: tab.line("waveform linear").size and tab.line("waveform westervelt").size)
    tab.page.wait_for_timeout(700)
    tab.page.evaluate(AWAIT_READOUTS)
    tab.jump(name, stops)
    seconds = tab.page.evaluate("readouts")
    tab.page.wait_for_timeout(100)
    return seconds


def sliders(findings):
    """The opening preset's answer to its sliders."""
    with (
        without_cached_runs() as cache,
        served(PANEL_SERVE, {"JMGTLAB_CACHE": cache}, stderr=subprocess.DEVNULL) as (_, address),
        chromium() as browser,
    ):
        tab = Tab(browser, address, "focused_ultrasound")
        for name, moves in MOVES.items():
            waits = [final_readouts(tab, name, stops) for stops in moves]
            final_readouts(tab, name, -sum(moves))
            findings.add(f"Readouts after a change of {name}", spread(waits))


def first_new_frame(tab, name, stops):
    """Seconds from the key press until the browser holds a frame of the new settings."""
    tab.peak()
    tab.page.wait_for_timeout(1500)
    before = max(frame["run"] or 0 for frame in tab.frames())
    tab.page.evaluate(
        "addEventListener('keydown', () => window.pressed = performance.now(), {once: true, capture: true})"
    )
    tab.slide(name, stops)
    # Frame 0 is the blank field at t = 0, which does not count.
    newer = f"frames_seen.find(f => f.run > {before} && f.frame > 0)"
    tab.page.wait_for_function(newer, polling=100)
    return tab.page.evaluate(f"({newer}.at - pressed) / 1000")


def plane_wave_answer(tab, name, stops):
    """Seconds from the key press until the browser holds the new waveform."""
    tab.page.wait_for_timeout(1500)
    tab.page.evaluate("""() => {
        window.answered = null
        addEventListener("keydown", () => window.pressed = performance.now(), {once: true, capture: true})
        const changed = Bokeh.documents[0].get_model_by_name("wave-form solved").properties.data.change
        changed.connect(() => window.answered ??= performance.now())
    }""")
    tab.slide(name, stops)
    tab.page.wait_for_function("window.answered", polling=100)
    return tab.page.evaluate("(answered - pressed) / 1000")


def frame_rate(tab):
    """Over one pass, from its first frame to its last."""
    start = len(tab.frames())
    tab.page.wait_for_function(f"frames_seen.slice({start}).some(f => f.frame === 0)", polling=200)
    tab.page.wait_for_timeout(4000)
    frames = tab.frames()[start:]
    moments = [frame["at"] for frame in frames[[frame["frame"] for frame in frames].index(0) :]]
    return 1000 * (len(moments) - 1) / np.ptp(moments)


def spread(waits):
    return f"{statistics.median(waits):.2f} s, at most {max(waits):.2f} s"


def stepped_focus(findings, case):
    ours, linear = (jl.solve(case.replace(snapshots=0, k_scale=scale)).jmgt.summary() for scale in (1, 0))
    findings.add(
        "The focus on a mesh, p+ from k × 0 to k × 1",
        f"{float(ours.peak_positive / linear.peak_positive) - 1:+.0%}",
        "> 15 %",
    )
    findings.add("The focus on a mesh, solved with no page open", f"{timed_solve(case)[0]:.2f} s")
    finer = {"q": 6, "h": case.numerics.h / 1.7, "refine.0.h": case.numerics.refine[0].h / 2, "absorbing_layer": 0.0045}
    converged = jl.solve(case.replace(snapshots=0, **finer)).jmgt.summary()
    errors = [f"{abs(float(ours[name] / converged[name]) - 1):.1%}" for name in ("peak_positive", "peak_negative")]
    findings.add("The focus on a mesh, p+ and p− against a converged run", " and ".join(errors), "≤ 5 %")


def dashboard(findings):
    with (
        without_cached_runs() as cache,
        served(PANEL_SERVE, {"JMGTLAB_CACHE": cache}, stderr=subprocess.DEVNULL) as (server, address),
        chromium() as browser,
    ):
        warm_up = Tab(browser, address, "focused_ultrasound?preset=focus&power=1&tau=0&k_scale=0")
        warm_up.peak()
        warm_up.page.get_by_text("Plane wave").click()
        warm_up.says("wave-status", "Solved in")
        warm_up.page.wait_for_timeout(3000)
        warm_up.page.close()
        time.sleep(3)

        tab = Tab(browser, address, "focused_ultrasound?preset=focus")
        drawn = tab.page.evaluate("performance.now() / 1000")
        status = tab.page.get_by_text("Solved:").inner_text()
        shown = tab.page.evaluate("performance.now() / 1000")
        findings.add(
            "The focus on a mesh: its run, while the page loads",
            re.search(r"[\d.]+ s", status.split("steps")[1])[0],
            "< 3 s",
        )
        findings.add("From the request, with an empty browser cache", f"page {drawn:.1f} s, readouts {shown:.1f} s")
        rates = [frame_rate(tab) for _ in range(2)]
        findings.add("Playback, first pass and later ones", f"{rates[0]:.0f} and {rates[1]:.0f} frames/s", "≥ 25")
        opening = jl.load_case(tab.download("case", Path(cache)))
        for name, target, moves in (("tau", 0.4, [-1] * 5), ("k_scale", 0.4, [-1] * 3), ("h", 2.5, [1] * 3)):
            waits = [first_new_frame(tab, name, stops) for stops in moves]
            findings.add(f"First new frame after a change of {name}", spread(waits), f"≤ {target} s")

        tab.peak()
        for _ in range(15):
            tab.slide("tau", 5)
            tab.slide("tau", -5)
        tab.slide("tau", 7)
        pressed = time.perf_counter()
        wait_until(lambda: "tau=1e-07" in tab.page.evaluate("location.search"))
        findings.add("After 157 key presses, until the server has the last", f"{time.perf_counter() - pressed:.2f} s")

        tab.page.get_by_text("Plane wave").click()
        tab.says("wave-status", "Solved in")
        waits = [
            plane_wave_answer(tab, f"wave_{name}", stops) for name, stops in [("k_scale", -1), ("tau", 1), ("b", 1)] * 2
        ]
        findings.add("The plane wave's answer to k, τ or b", spread(waits), "≤ 0.5 s")

        tab.page.get_by_text("Field", exact=True).click()
        memory = []
        for change in range(60):
            tab.slide(*(("k_scale", 1) if change % 20 == 9 else ("tau", 1 if change // 10 % 2 else -1)))
            tab.page.wait_for_timeout(400)
            if change % 5 == 4:
                tab.peak()
                memory.append(server.memory_info().rss / 1e9)
        sizes = ", ".join(f"{np.median(part):.2f}" for part in np.split(np.array(memory), 3))
        findings.add("Server memory, changes 1–20, 21–40, 41–60", f"{sizes} GB", "flat")
    stepped_focus(findings, opening)


def solid_waits(tab, change):
    """Seconds from `change()` to the first 3D frame with a wave, and to the readouts; the peak; the frames."""
    before, run = tab.peak(), tab.page.evaluate("solids.at(-1)?.run ?? 0")
    change()
    # Polling from Python would take the cores from the solver.
    figure = tab.page.locator('[data-figure="p+"]')
    while figure.get_attribute("data-value") in ("None", repr(before)):
        tab.page.wait_for_timeout(200)
    done = tab.page.evaluate("(performance.now() - pressed) / 1000")
    waves = tab.page.evaluate(f"solids.filter(f => f.run > {run} && f.frame > 0).map(f => (f.at - pressed) / 1000)")
    return min(waves, default=done), done, tab.peak(), len(waves)


def turning_rate(tab, seconds=4):
    """New pictures in a second, while the mouse drags without a pause."""
    box, mouse = tab.part("solid").bounding_box(), tab.page.mouse
    x, y = box["x"] + box["width"] / 4, box["y"] + box["height"] / 2
    mouse.move(x, y)
    mouse.down()
    started, first = time.perf_counter(), tab.page.evaluate("solids.length")
    while (elapsed := time.perf_counter() - started) < seconds:
        mouse.move(x + 70 * elapsed, y)
        time.sleep(0.01)
    count = tab.page.evaluate("solids.length") - first
    mouse.up()
    return count / elapsed


def converged_head(case):
    """Finer cells of a higher degree, an absorbing layer, and longer for the echoes to settle."""
    finer = {"q": case.numerics.q + 1, "h": case.numerics.h / 1.6, "t_end": 1.25 * case.numerics.t_end}
    plain = {"snapshots": 0, "harmonics": 0, "heat_source": False}
    finer["absorbing_layer"] = 1.5 * 1500 / case.source.frequency
    return float(jl.solve(case.replace(**finer, **plain), progress=False).jmgt.summary().peak_positive)


@contextmanager
def without_cached_runs():
    """A cache that holds only the compiled code."""
    with tempfile.TemporaryDirectory() as cache:
        for compiled in ("kernels", "forms"):
            Path(cache, compiled).symlink_to(cache_folder(compiled).resolve())
        yield cache


def head(findings):
    jl.solve(preset("head").replace(t_end="1 us"))
    with (
        without_cached_runs() as cache,
        served(PANEL_SERVE, {"JMGTLAB_CACHE": cache}, stderr=subprocess.DEVNULL) as (_, address),
        chromium() as browser,
    ):
        tab = Tab(browser, address, "focused_ultrasound")
        tab.peak()
        tab.page.wait_for_timeout(8000)
        tab.page.evaluate(WATCH_SOLID)
        first, done, peak, frames = solid_waits(tab, lambda: tab.choose("preset", LABELS["head"]))
        findings.add("Head in 3D: the first frame of the wave, once chosen", f"{first:.2f} s", "≤ 2 s")
        findings.add("Head in 3D: until its readouts", f"{done:.1f} s, with {frames} frames on the way", "≤ 15 s")
        playing = turning_rate(tab)
        tab.part("play").get_by_role("button").click()
        findings.add(
            "Head in 3D: turning, in playback and paused", f"{playing:.0f} and {turning_rate(tab):.0f} frames/s", "≥ 10"
        )
        findings.add("Head in 3D: warnings", str(tab.part("status").locator("[data-tone=warning]").count()), "0")
        tab.part("play").get_by_role("button").click()
        _, done, corrected, _ = solid_waits(tab, tab.part("correction").click)
        findings.add("Head in 3D: p+ with correction", f"{corrected / peak - 1:+.0%}, after {done:.1f} s", "higher")
    converged = converged_head(preset("head"))
    findings.add("Head in 3D: p+ against a converged run", f"{peak / converged - 1:+.1%}", "within 10 %")
