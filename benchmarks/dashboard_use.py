"""The dashboard as a user meets it, with Chromium, the server and the solver sharing the cores."""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from against_plain_loop import AXIS, converged_waveform
from browser import PANEL_SERVE, Tab, chromium, served
from support import wait_until
from timing import relative_l2

import jmgtlab as jl


def first_new_frame(tab, name, stops):
    """Seconds from the key press until the browser holds a frame of the new settings."""
    tab.peak()
    tab.page.wait_for_timeout(2500)
    before = max(frame["run"] or 0 for frame in tab.frames())
    tab.page.evaluate(
        "addEventListener('keydown', () => window.pressed = performance.now(), {once: true, capture: true})"
    )
    tab.slide(name, stops)
    # Frame 0 is the blank field at t = 0, which does not count.
    newer = f"frames_seen.find(f => f.run > {before} && f.frame > 0)"
    tab.page.wait_for_function(newer, polling=100)
    return tab.page.evaluate(f"({newer}.at - pressed) / 1000")


def dashboard(findings):
    with (
        tempfile.TemporaryDirectory() as cache,
        served(PANEL_SERVE, {"JMGTLAB_CACHE": cache}, stderr=subprocess.DEVNULL) as (server, address),
        chromium() as browser,
    ):
        warm_up = Tab(browser, address, "focused_ultrasound?h=0.003")
        warm_up.peak()
        warm_up.page.close()
        time.sleep(3)

        tab = Tab(browser, address, "focused_ultrasound")
        drawn = tab.page.evaluate("performance.now() / 1000")
        status = tab.page.get_by_text("Solved:").inner_text()
        shown = tab.page.evaluate("performance.now() / 1000")
        findings.add("Opening run, while the page loads", status.rsplit(", ", 1)[1].rstrip("."), "about 3 s")
        findings.add("From the request, with an empty browser cache", f"page {drawn:.1f} s, readouts {shown:.1f} s")

        tab.page.wait_for_timeout(2000)
        start = len(tab.frames())
        tab.page.wait_for_timeout(6000)
        moments = [frame["at"] for frame in tab.frames()[start:]]
        findings.add("Playback, first pass", f"{1000 * (len(moments) - 1) / np.ptp(moments):.1f} frames/s", "≥ 15")
        opening = jl.load_case(tab.download("case", Path(cache)))

        for name, target, moves in (
            ("tau", 1, (1, 1, 1)),
            ("k_scale", 1, (1, 1, 1)),
            ("h", 2.5, (-1, -1, 3)),
            ("q", 2.5, (1, 1, -3)),
        ):
            waits = [first_new_frame(tab, name, stops) for stops in moves]
            findings.add(
                f"First new frame after a change of {name}",
                f"{statistics.median(waits):.2f} s, at most {max(waits):.2f} s",
                f"≤ {target} s",
            )

        tab.choose("preset", "Arc, quick")
        memory = []
        for change in range(100):
            tab.slide(
                *(
                    ("k_scale", 1 if change % 40 == 9 else -1)
                    if change % 20 == 9
                    else ("tau", 1 if change // 10 % 2 else -1)
                )
            )
            tab.page.wait_for_timeout(400)
            if change % 5 == 4:
                tab.peak()
                memory.append(server.memory_info().rss / 1e9)
        findings.add(
            "Server memory, changes 1–25, 26–50, 51–75, 76–100",
            ", ".join(f"{np.median(part):.2f}" for part in np.split(np.array(memory), 4)) + " GB",
            "flat",
        )
        wait_until(tab.picture)

    waveform = jl.solve(opening.replace(times=[0.8 * 62e-6])).jmgt.sample(AXIS).values[0]
    findings.add(
        "Opening run, error of the axial waveform", f"{relative_l2(waveform, converged_waveform()):.1%}", "≤ 10 %"
    )
