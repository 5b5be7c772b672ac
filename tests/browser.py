"""Serving the dashboard on loopback, and using it in Chromium. The benchmark uses this too."""

import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager, nullcontext, suppress

import numpy as np
import psutil
from playwright.sync_api import expect, sync_playwright
from support import ROOT, wait_until

PANEL_SERVE = [
    sys.executable,
    "-m",
    "panel",
    "serve",
    ROOT / "dashboards" / "focused_ultrasound.py",
    "--address",
    "127.0.0.1",
]
PATIENCE = 180_000
SMALL = "?frequency=2e5&h=0.003"
# A steady state that is solved in some hundredths of a second.
TONE = "?preset=tone&frequency=5e5&q=6&h=0.0025"

# Notes each picture as the browser receives it: when, for which settings, and which frame.
_WATCH_FRAMES = """() => {
    const source = Bokeh.documents[0].get_model_by_name("field")
    window.frames_seen = []
    source.properties.data.change.connect(() => frames_seen.push(
        {at: performance.now(), run: source.data.run[0] ?? null, frame: source.data.frame[0] ?? null}))
}"""
_STEP_THROUGH_HISTORY = """steps => new Promise((arrive, fail) => {
    addEventListener("popstate", () => arrive(location.search), {once: true})
    setTimeout(() => fail(new Error("the history has no such entry")), 60000)
    history.go(steps)
})"""
# From a point of a picture, in millimetres, to the window's pixels.
ON_THE_PAGE = """([x, y, name]) => {
    const doc = Bokeh.documents[0], source = doc.get_model_by_name(name ?? "field")
    const plot = [...doc.all_models].find(m => m.renderers?.some?.(each => each.data_source === source))
    const view = Bokeh.index.get_one(plot), corner = view.canvas_view.el.getBoundingClientRect()
    return [corner.x + view.frame.x_scale.compute(x), corner.y + view.frame.y_scale.compute(y)]
}"""


@contextmanager
def served(command, env=None, **options):
    """The server's process and its address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    server = subprocess.Popen([*command, "--port", str(port)], env=os.environ | (env or {}), **options)

    def listening():
        assert server.poll() is None, "the server ended"
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    try:
        wait_until(listening)
        yield psutil.Process(server.pid), f"http://localhost:{port}/"
    finally:
        server.terminate()
        server.wait(30)


_running = []


@contextmanager
def _playwright():
    """A thread can run only one, and a fixture may still hold it."""
    with nullcontext(_running[0]) if _running else sync_playwright() as playwright:
        _running.append(playwright)
        try:
            yield playwright
        finally:
            _running.pop()


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with _playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        # Tabs share one context, and so its cache of the page's scripts.
        yield browser.new_context()


def workers_of(server):
    found = []
    for child in server.children():
        with suppress(psutil.Error):
            found += [child] * ("jmgtlab.app.workers.worker" in child.cmdline())
    return found


def heard(text):
    """The first number in a label, in SI units."""
    number, prefix = re.match(r"(?:× )?(-?[\d.]+(?:e[+-]\d+)?)(?: (/G|[pnµmkMG](?=[smHPW])))?", text).groups()
    return (
        float(number)
        * {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9, "/G": 1e-9, None: 1}[prefix]
    )


class Tab:
    """`faults` collects console errors and requests that leave the server."""

    def __init__(self, browser, address, query="", size=(1440, 900)):
        self.page = page = browser.new_page()
        page.set_viewport_size({"width": size[0], "height": size[1]})
        self.faults = []
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on(
            "request", lambda sent: sent.url.startswith((address, "data:", "blob:")) or self.faults.append(sent.url)
        )
        page.goto(address + query)
        self.part("download-case").wait_for()
        page.evaluate(_WATCH_FRAMES)

    def part(self, name):
        return self.page.locator(f".jl-{name}")

    def says(self, name, text):
        expect(self.part(name).get_by_text(text).first).to_be_visible(timeout=PATIENCE)

    def slide(self, name, stops):
        self.part(name).get_by_role("slider").focus()
        for _ in range(abs(stops)):
            self.page.keyboard.press("ArrowRight" if stops > 0 else "ArrowLeft")

    def jump(self, name, stops):
        """As a click on the slider's track, which skips the stops between."""
        move = "(input, stops) => { input.stepUp(stops); input.dispatchEvent(new Event('input', {composed: true})) }"
        self.part(name).get_by_role("slider").evaluate(move, stops)

    def switch(self, name, on):
        self.part(name).get_by_role("switch").set_checked(on)

    def choose(self, name, label):
        self.part(name).locator("select").select_option(label=label)

    def peak(self, other_than=None):
        """The focal peak, once the page shows one."""
        figure = self.page.locator('[data-figure="p+"]')
        return wait_until(
            lambda: (text := figure.get_attribute("data-value")) not in ("None", repr(other_than)) and float(text),
            PATIENCE / 1000,
        )

    def label(self, name):
        """As a screen reader hears it."""
        return self.part(name).get_by_role("slider").get_attribute("aria-valuetext")

    def figures(self, what="value"):
        found = self.part("numbers").locator("[data-figure]")
        pairs = found.evaluate_all("(all, what) => all.map(each => [each.dataset.figure, each.dataset[what]])", what)
        return {caption: None if text == "None" else float(text) for caption, text in pairs}

    def pinned_figures(self):
        found = self.part("numbers").locator("[data-pinned]")
        pairs = found.evaluate_all("all => all.map(each => [each.dataset.pinned, each.dataset.value])")
        return {caption: None if text == "None" else float(text) for caption, text in pairs}

    def warnings(self):
        return self.part("status").locator("[data-tone=warning], [data-tone=error]").all_inner_texts()

    def query(self):
        return self.page.evaluate("location.search")

    def visit(self, query):
        """Go to an address as Back does, which spares loading the page again."""
        self.page.evaluate("query => { history.pushState({}, '', query); dispatchEvent(new Event('popstate')) }", query)

    def step_through_history(self, steps):
        """The query that Back or Forward leads to. Playwright's own step ends early if the address changes."""
        return self.page.evaluate(_STEP_THROUGH_HISTORY, steps)

    def line(self, name):
        """A chart's curve, as "waveform run": its x and its y."""
        script = "name => ['x', 'y'].map(axis => [...Bokeh.documents[0].get_model_by_name(name)?.data[axis] ?? []])"
        return np.array(self.page.evaluate(script, name), dtype=float)

    def message(self):
        """What is written over the field."""
        return " ".join(self.page.evaluate("Bokeh.documents[0].get_model_by_name('field message').text").split())

    def frames(self):
        return self.page.evaluate("frames_seen")

    def picture(self, name="field"):
        return self.page.evaluate("name => Bokeh.documents[0].get_model_by_name(name).data.url[0] ?? null", name)

    def download(self, name, folder, meanwhile=lambda: None):
        with self.page.expect_download() as download:
            self.part(f"download-{name}").get_by_role("button").click()
            meanwhile()
        download.value.save_as(folder / download.value.suggested_filename)
        return folder / download.value.suggested_filename

    def upload(self, path):
        self.page.get_by_text("Open a file", exact=True).click()
        self.part("upload").locator("input[type=file]").set_input_files(path)
