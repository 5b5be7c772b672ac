import sys
from itertools import pairwise

import imageio_ffmpeg
import numpy as np
import pytest
from browser import PANEL_SERVE, Tab, chromium, served, workers_of
from PIL import Image
from support import EXAMPLES, run, wait_until

import jmgtlab as jl

pytestmark = pytest.mark.xdist_group("dashboard")

SMALL = "?frequency=2e5&h=0.003"
LONG = "?h=0.0005&q=4"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "log"
    expiry = ["--check-unused-sessions", "500", "--unused-session-lifetime", "3000"]
    with (
        log.open("w") as output,
        served([*PANEL_SERVE, *expiry], stderr=output) as (server, address),
        chromium() as browser,
    ):
        yield server, address, browser
        workers = workers_of(server)
    assert "Traceback" not in log.read_text(), log.read_text()
    wait_until(lambda: not any(worker.is_running() and worker.status() != "zombie" for worker in workers))


@pytest.fixture
def open_tab(lab):
    tabs = []
    yield (
        lambda query=SMALL, **options: (
            tabs.append(Tab(lab[2], lab[1], f"focused_ultrasound{query}", **options)) or tabs[-1]
        )
    )
    for tab in tabs:
        tab.page.close()
        assert tab.faults == []


def peak_by_solve(**changes):
    return float(jl.solve(jl.cases.focused_ultrasound(**{"frequency": 2e5, "h": 0.003} | changes)).u_max.max())


@pytest.mark.parametrize("size", [(1440, 900), (1024, 768)])
def test_the_page_opens_on_a_moving_field_with_its_controls_in_sight(open_tab, size):
    tab = open_tab("", size=size)
    tab.says("status", "Solved")
    wait_until(lambda: len({frame["frame"] for frame in tab.frames()}) > 10)
    for name in ("field", "tau", "k_scale", "q", "h", "time", "download-movie"):
        box = tab.part(name).bounding_box()
        assert box["x"] + box["width"] <= size[0] and box["y"] + box["height"] <= size[1], name


def test_each_main_control_changes_the_result_to_that_of_solve(open_tab):
    tab, changes = open_tab(), {}
    peak = tab.peak()
    assert peak == pytest.approx(peak_by_solve(), rel=1e-9)
    for name, stops, value in (("tau", 1, 2e-8), ("k_scale", 1, 2), ("q", 1, 4), ("h", -1, 0.0025)):
        tab.slide(name, stops)
        changes[name], peak = value, tab.peak(other_than=peak)
        assert peak == pytest.approx(peak_by_solve(**changes), rel=1e-9), name
    tab.says("tau", "20 ns, ωτ = 0.025")
    assert open_tab("?" + tab.page.url.split("?")[1]).peak() == peak


def test_rapid_changes_end_on_the_last_and_no_old_frame_returns(open_tab):
    tab = open_tab()
    tab.peak()
    for stops in (3, -5, 2, 6):
        tab.slide("tau", stops)
        tab.page.wait_for_timeout(250)
    expected = peak_by_solve(tau=1e-6)
    wait_until(lambda: tab.peak() == pytest.approx(expected, rel=1e-9))
    wait_until(lambda: tab.frames()[-1]["run"])
    runs = [frame["run"] for frame in tab.frames()]
    shown = [run for run in runs if run]
    assert shown == sorted(shown) and shown[0] < shown[-1]
    assert all(None in pair or pair[0] == pair[1] for pair in pairwise(runs))


def test_recovery_after_a_blow_up_and_after_too_large_a_request(open_tab):
    tab = open_tab(SMALL + "&k_scale=500&normal_gradient=1e10")
    tab.says("status", "1 + k u fell")
    tab.slide("k_scale", -11)
    assert tab.peak() == pytest.approx(peak_by_solve(k_scale=0, normal_gradient=1e10), rel=1e-9)
    large = open_tab("?h=0.0002&q=8")
    large.says("status", "too large for the page")
    large.choose("preset", "Bowl through fat and liver")
    large.says("status", "Solved")


def test_recovery_after_a_killed_worker(open_tab, lab):
    tab = open_tab(LONG)
    wait_until(tab.picture)
    for worker in workers_of(lab[0]):
        worker.kill()
    tab.says("status", "ended unexpectedly")
    tab.choose("preset", "Arc, quick")
    tab.says("status", "Solved")


def test_two_tabs_leave_each_other_alone_and_closing_one_frees_its_worker(open_tab, lab):
    busy, other = open_tab(LONG), open_tab(SMALL + "&tau=5e-8")
    assert other.peak() == pytest.approx(peak_by_solve(tau=5e-8), rel=1e-9)
    busy.says("status", "Solving")
    assert len(workers_of(lab[0])) <= 4
    busy.page.close()
    wait_until(lambda: max(worker.cpu_percent(1) for worker in workers_of(lab[0])) < 5, seconds=25)


def test_downloads(open_tab, tmp_path):
    tab = open_tab()
    peak = tab.peak()
    dataset = jl.open(tab.download("dataset", tmp_path))
    assert float(dataset.u_max.max()) == peak
    assert jl.load_case(tab.download("case", tmp_path)) == dataset.jmgt.case
    assert np.asarray(Image.open(tab.download("png", tmp_path))).std() > 10
    assert imageio_ffmpeg.count_frames_and_secs(tab.download("movie", tmp_path))[0] == dataset.sizes["time"]
    assert run(sys.executable, tab.download("python", tmp_path), cwd=tmp_path).returncode == 0
    assert float(jl.open(tmp_path / "jmgtlab-run.nc").u_max.max()) == pytest.approx(peak, rel=1e-9)


def test_views_pin_pick_and_zoom(open_tab):
    tab = open_tab()
    peak = tab.peak()
    tab.part("pin").get_by_role("button").click()
    tab.says("status", "pinned run, τ = 10 ns")
    tab.slide("q", 1)
    tab.peak(other_than=peak)
    tab.part("play").get_by_role("button").click()
    tab.says("play", "Play")
    tab.part("time").locator(".noUi-handle").press("End")
    tab.says("time", "62.0 µs")
    wait_until(lambda: tab.frames()[-1]["frame"] == 74)
    seen = {tab.picture()}

    def new_picture(name="field"):
        seen.add(wait_until(lambda: (picture := tab.picture(name)) not in seen and picture))

    for view in ("Peak negative", "Second harmonic", "Difference from Westervelt", "Difference from pinned run"):
        tab.choose("view", view)
        new_picture()
    tab.part("mesh").locator("input").check()
    new_picture()

    box = tab.part("field").bounding_box()
    tab.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 3)
    wait_until(lambda: "point=" in tab.page.evaluate("location.search"))
    titles = "[...Bokeh.documents[0].all_models].filter(m => m.type == 'Title').map(m => m.text).join('|')"
    wait_until(lambda: "Waveform at (" in (text := tab.page.evaluate(titles)) and "(34.4, 0)" not in text)

    width = "Bokeh.documents[0].get_model_by_name('field').data.w[0]"
    tab.page.mouse.wheel(0, -300)
    wait_until(lambda: tab.page.evaluate(width) < 60)
    tab.part("reset").get_by_role("button").click()
    wait_until(lambda: tab.page.evaluate(width) > 66)

    tab.page.get_by_role("button", name="3D").click()
    new_picture("solid")
    tab.page.wait_for_timeout(1000)
    seen.add(tab.picture("solid"))
    tab.page.mouse.move(box["x"] + 200, box["y"] + 200)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + 300, box["y"] + 200, steps=5)
    tab.page.mouse.up()
    new_picture("solid")


def test_opening_files(open_tab, tmp_path):
    tab = open_tab()
    peak = tab.peak()
    tab.upload(EXAMPLES / "plane_wave.toml")
    peak = tab.peak(other_than=peak)
    assert peak == pytest.approx(float(jl.solve(jl.load_case(EXAMPLES / "plane_wave.toml")).u_max.max()), rel=1e-9)

    solid = jl.cases.manufactured(dimension=3, q=2, n=2, t_end=0.01)
    jl.save(swept := jl.sweep(solid, q=[2, 3], workers=1), tmp_path / "sweep.nc")
    tab.upload(tmp_path / "sweep.nc")
    assert tab.peak(other_than=peak) == float(swept.u_max[0].max())
    tab.page.get_by_role("button", name="Slices").click()
    wait_until(lambda: tab.picture("solid"))

    (tmp_path / "bad.toml").write_text('"<img src=x onerror=alert(1)>" = 1')
    tab.upload(tmp_path / "bad.toml")
    tab.says("opened", "unknown key '<img src=x")
    tab.upload(EXAMPLES / "tissue_pulse.toml")
    tab.says("opened", "cannot read one here")


def test_a_bad_address_is_ignored_with_a_message(open_tab):
    tab = open_tab(SMALL + "&tau=-1&k_scale=<b>sin(x)</b>")
    tab.says("status", "medium.tau")
    tab.says("status", "<b>sin(x)</b>")
    assert tab.peak() == pytest.approx(peak_by_solve(), rel=1e-9)


def test_the_study_tabs_fill_in(open_tab):
    tab = open_tab()
    tab.page.get_by_text("Convergence in h").click()
    tab.says("convergence-status", "q = 1, 2, 3: 1.")
    tab.page.get_by_text("Limit τ").click()
    tab.page.get_by_role("button", name="h = 1.7 mm").click()
    tab.says("tau-limit-status", "Order for τ ≤ 1 ns: 1.00")
