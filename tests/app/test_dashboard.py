import re
import sys
from itertools import pairwise

import imageio_ffmpeg
import numpy as np
import pytest
from browser import PANEL_SERVE, Tab, chromium, served, workers_of
from PIL import Image
from support import EXAMPLES, distance, run, tube, wait_until

import jmgtlab as jl

pytestmark = pytest.mark.xdist_group("dashboard")

SMALL = "?frequency=2e5&h=0.003"
BOWL = "?preset=focus&frequency=5e5&q=4&h=0.0015"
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
    case = jl.cases.focused_ultrasound(**{"frequency": 2e5, "h": 0.003} | changes)
    return float(jl.solve(case.replace(harmonics=3)).jmgt.summary().peak_positive)


def heard(text):
    """The first number in a label, in SI units."""
    number, prefix = re.match(r"(?:× )?(-?[\d.]+(?:e[+-]\d+)?)(?: (/G|[pnµmkMG](?=[smHPW])))?", text).groups()
    return (
        float(number)
        * {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9, "/G": 1e-9, None: 1}[prefix]
    )


def assert_true_to_its_case(tab, folder):
    case = jl.load_case(tab.download("case", folder))
    source, summary = case.source, jl.solve(case.replace(snapshots=0)).jmgt.summary()
    names = ("peak_positive", "peak_negative", "x", "length", "width", "mechanical_index", "power")
    expected = pytest.approx([float(summary[name]) for name in names], rel=1e-7, nan_ok=True)
    wait_until(lambda: list(tab.figures().values()) == expected, 30)
    water = 2 * 0.0253e-12 * 1482.3**3 / (2 * np.pi) ** 2 * (1 + (2 * np.pi * source.frequency * case.medium.tau) ** 2)
    layer = {None: -6.96 / (994.04 * 1482.3**2), "fat": -12.07 / (911 * 1440.2**2)}[case.regions[0].tissue]
    labels = {
        "tau": case.medium.tau,
        "k_scale": case.medium.k_scale,
        "q": case.numerics.q,
        "h": case.numerics.h,
        "frequency": source.frequency,
        "power": source.power,
        "aperture": case.geometry.aperture,
        "b": water if case.medium.b is None else case.medium.b,
        "k1": layer if case.regions[0].k is None else case.regions[0].k,
    }
    for name, value in labels.items():
        assert heard(tab.label(name)) == pytest.approx(value, rel=0.02 if name == "b" else 5e-3), name
        assert tab.part(name).locator("b").inner_text() == tab.label(name)
    assert tab.label("tau").endswith(f"ωτ = {2 * np.pi * source.frequency * case.medium.tau:.2g}")


@pytest.mark.parametrize("size", [(1920, 1080), (1024, 768)])
def test_the_page_opens_on_a_moving_field_with_its_controls_in_sight(open_tab, size):
    tab = open_tab("", size=size)
    tab.says("status", "Solved")
    wait_until(lambda: len({frame["frame"] for frame in tab.frames()}) > 10)
    for name in ("field", "tau", "k_scale", "q", "h", "equation", "waveform", "time", "status", "download-movie"):
        box = tab.part(name).bounding_box()
        assert box["x"] + box["width"] <= size[0] and box["y"] + box["height"] <= size[1], name
    assert tab.part("field").bounding_box()["height"] > 0.55 * size[1]
    assert tab.part("status").locator("[data-tone=warning]").count() == 0
    run, linear, westervelt = (
        wait_until(lambda name=name: tab.line(f"waveform {name}")[1].tolist())
        for name in ("run", "linear", "westervelt")
    )
    assert max(run) > 1.15 * max(linear) and abs(max(run) / max(westervelt) - 1) > 0.02


def test_after_every_control_the_labels_and_readouts_are_those_of_the_case(open_tab, tmp_path):
    tab = open_tab(BOWL)
    tab.peak()
    assert_true_to_its_case(tab, tmp_path)
    moves = {"tau": 1, "k_scale": 1, "q": -1, "h": -1, "frequency": -1, "power": 1, "aperture": -1, "tissue1": "fat"}
    for name, move in (moves | {"k1": 1, "b": 5, "scheme": "newmark"}).items():
        peak = tab.peak()
        (tab.choose if isinstance(move, str) else tab.slide)(name, move)
        tab.peak(other_than=peak)
        assert_true_to_its_case(tab, tmp_path)
    assert open_tab("?" + tab.page.url.split("?")[1]).peak() == tab.peak()


def test_errors_stand_beside_the_readouts_and_an_accuracy_sets_the_mesh(open_tab, tmp_path):
    tab = open_tab(BOWL + "&power=20")
    tab.peak()
    tab.part("verify").get_by_role("button").click()
    wait_until(lambda: tab.figures("error")["p+"] is not None)
    errors = jl.verify(jl.open(tab.download("dataset", tmp_path)))
    shown = tab.figures("error")
    assert [shown["p+"], shown["−6 dB width"]] == pytest.approx(
        errors.sel(quantity=["p+ at the focus", "-6 dB width"]).values
    )
    tab.slide("q", -2)
    tab.says("status", "under-resolved")
    assert tab.figures("error")["p+"] is None
    tab.says("status", "Solved")
    tab.part("choose").get_by_role("button").click()
    wait_until(lambda: tab.label("q") != "2" and tab.figures("error")["p+"] is not None)
    assert tab.figures("error")["p+"] < 0.03


def test_each_view_has_its_own_readouts(open_tab, tmp_path):
    tab = open_tab(BOWL + "&tissue2=liver&heating=3")
    tab.peak()
    result = jl.open(tab.download("dataset", tmp_path))
    hot = jl.heat(result, on=3, off=3)
    for view, caption, expected in (
        ("Second harmonic", "Peak", result.jmgt.focus(result.harmonics.sel(harmonic=2, drop=True)).peak),
        ("Intensity", "Peak", result.jmgt.intensity().max()),
        ("Heating", "Power lost", result.heat_power),
        ("Temperature", "Hottest", hot.temperature_max.max()),
        ("Dose and lesion", "Lesion size", hot.lesion_volume),
    ):
        tab.choose("view", view)
        wait_until(
            lambda name=caption, value=float(expected): tab.figures().get(name) == pytest.approx(value, rel=1e-6), 60
        )
        wait_until(tab.picture)
    assert hot.lesion_volume > 0
    dose = pytest.approx(np.log10(float(hot.cem43.max())), rel=0.02)
    wait_until(lambda: np.nanmax(tab.line("axial run")[1]) == dose, 30)


def test_noise_unresolved_fields_and_mixed_signs_are_said(open_tab):
    tab = open_tab(SMALL + "&k_scale=0&view=harmonic_2")
    wait_until(lambda: "medium is linear" in tab.message())
    assert tab.picture() is None
    before = tab.part("time").bounding_box(), tab.part("frequency").bounding_box()
    tab.slide("k_scale", 4)
    tab.choose("view", "Third harmonic")
    wait_until(lambda: "Unresolved" in tab.message() or "numerical noise" in tab.message())
    tab.choose("tissue1", "fat")
    tab.says("status", "opposite signs")
    assert (tab.part("time").bounding_box(), tab.part("frequency").bounding_box()) == before


def test_the_plane_wave_meets_its_closed_forms(open_tab):
    tab = open_tab(SMALL + "&tab=wave&wave_k_scale=0.25")
    tab.says("wave-status", "Solved in")
    assert not tab.part("h").is_visible()

    def agree(tolerance):
        wait_until(lambda: tab.line("wave-loss solved").size)
        times, solved = tab.line("wave-form solved")
        assert distance(solved, np.interp(times, *tab.line("wave-form exact"))) < tolerance
        for chart, within in (("wave-loss", 0.03), ("wave-speed", 1e-4)):
            (f, solved), exact = tab.line(f"{chart} solved"), np.log(tab.line(f"{chart} exact"))
            assert solved == pytest.approx(np.exp(np.interp(np.log(f), *exact)), rel=within)

    agree(0.02)
    for medium in ("air", "liver"):
        tab = open_tab(f"{SMALL}&tab=wave&wave_k_scale=0&wave_medium={medium}")
        agree(0.01)
    before = tab.line("wave-form solved")[1].max()
    tab.slide("wave_tau", 8)
    wait_until(lambda: tab.line("wave-form solved")[1].max() < 0.8 * before)


def test_rapid_changes_end_on_the_last_and_no_old_frame_returns(open_tab):
    tab = open_tab()
    tab.peak()
    for stops in (3, -5, 2, 6):
        tab.slide("tau", stops)
        tab.page.wait_for_timeout(250)
    for _ in range(25):
        tab.slide("tau", -3)
        tab.slide("tau", 3)
    expected = peak_by_solve(tau=1e-6)
    wait_until(lambda: tab.peak() == pytest.approx(expected, rel=1e-9))
    wait_until(lambda: tab.frames()[-1]["run"])
    assert tab.label("tau").startswith("1 µs")
    runs = [frame["run"] for frame in tab.frames()]
    shown = [run for run in runs if run]
    assert shown == sorted(shown) and shown[0] < shown[-1]
    assert all(None in pair or pair[0] == pair[1] for pair in pairwise(runs))


def test_recovery_after_a_blow_up_and_after_too_large_a_request(open_tab):
    tab = open_tab(SMALL + "&k_scale=500&normal_gradient=1e10")
    tab.says("status", "1 + k u fell")
    tab.slide("k_scale", -1)
    assert tab.peak() == pytest.approx(
        peak_by_solve(k_scale=heard(tab.label("k_scale")), normal_gradient=1e10), rel=1e-9
    )
    large = open_tab("?h=0.0002&q=8")
    large.says("status", "too large for the page")
    large.choose("preset", "Steered array")
    large.says("status", "Solved")


def test_recovery_after_a_killed_worker(open_tab, lab):
    tab = open_tab(LONG)
    wait_until(tab.picture)
    for worker in workers_of(lab[0]):
        worker.kill()
    tab.says("status", "ended unexpectedly")
    tab.choose("preset", "The paper's arc")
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
    assert float(dataset.jmgt.summary().peak_positive) == peak
    assert jl.load_case(tab.download("case", tmp_path)) == dataset.jmgt.case
    assert np.asarray(Image.open(tab.download("png", tmp_path))).std() > 10
    movie = tab.download("movie", tmp_path, meanwhile=lambda: tab.says("download-movie", "%"))
    assert imageio_ffmpeg.count_frames_and_secs(movie)[0] == dataset.sizes["time"]
    assert run(sys.executable, tab.download("python", tmp_path), cwd=tmp_path).returncode == 0
    assert float(jl.open(tmp_path / "jmgtlab-run.nc").jmgt.summary().peak_positive) == pytest.approx(peak, rel=1e-9)


def test_views_pin_pick_and_zoom(open_tab):
    tab = open_tab()
    peak = tab.peak()
    tab.part("pin").get_by_role("button").click()
    tab.says("status", "pinned run, τ = 10 ns")
    tab.slide("q", 1)
    tab.peak(other_than=peak)
    tab.part("play").get_by_role("button").click()
    tab.says("play", "Play")
    tab.part("time").get_by_role("slider").press("End")
    tab.says("time", "62.0 µs")
    wait_until(lambda: tab.frames()[-1]["frame"] == 74)
    seen = {tab.picture()}

    def new_picture(name="field"):
        seen.add(wait_until(lambda: (picture := tab.picture(name)) not in seen and picture))

    for view in ("Peak negative", "Fundamental", "Difference from Westervelt", "Difference from pinned run"):
        tab.choose("view", view)
        new_picture()
    tab.part("mesh").locator("input").check()
    new_picture()

    box = tab.part("field").bounding_box()
    tab.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 3)
    wait_until(lambda: "point=" in tab.page.evaluate("location.search"))
    titles = "[...Bokeh.documents[0].all_models].filter(m => m.type == 'Title').map(m => m.text).join('|')"
    wait_until(lambda: re.search(r"cycles at \([\d.]+, [1-9]", tab.page.evaluate(titles)))

    width = "Bokeh.documents[0].get_model_by_name('field').data.w[0]"
    tab.page.mouse.wheel(0, -300)
    wait_until(lambda: tab.page.evaluate(width) < 60)
    tab.part("reset").get_by_role("button").click()
    wait_until(lambda: tab.page.evaluate(width) > 66)

    span = "(range => range.end - range.start)(Bokeh.documents[0].get_model_by_name('waveform').x_range)"
    tab.part("waveform").hover()
    tab.page.mouse.wheel(0, -300)
    wait_until(lambda: tab.page.evaluate(span) < 9)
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
    solved = jl.solve(jl.load_case(tab.download("case", tmp_path)))
    assert peak == pytest.approx(float(solved.jmgt.summary().peak_positive), rel=1e-9)
    wait_until(lambda: tab.part("curve").is_visible() and tab.line("curve field").size)

    tube(accuracy="5 %", q=None, h=None, t_end=None).save(tmp_path / "asks.toml")
    tab.upload(tmp_path / "asks.toml")
    peak = tab.peak(other_than=peak)
    assert peak == pytest.approx(1e5, rel=0.05)

    solid = jl.cases.manufactured(dimension=3, q=2, n=2, t_end=0.01)
    jl.save(swept := jl.sweep(solid, q=[2, 3], workers=1), tmp_path / "sweep.nc")
    tab.upload(tmp_path / "sweep.nc")
    peaks = swept.jmgt.summary().peak_positive.values
    assert tab.peak(other_than=peak) == peaks[0]
    tab.choose("run", "q = 3")
    assert tab.peak(other_than=float(peaks[0])) == peaks[1]
    tab.page.get_by_role("button", name="Slices").click()
    wait_until(lambda: tab.picture("solid"))

    hot = jl.heat(jl.solve(tube(tissue="liver", c=None, heat_source=True)), on=1)
    jl.save(hot, tmp_path / "hot.nc")
    tab.upload(tmp_path / "hot.nc")
    wait_until(lambda: tab.figures().get("Hottest") == pytest.approx(float(hot.temperature_max.max())))
    (tmp_path / "bad.toml").write_text('"<img src=x onerror=alert(1)>" = 1')
    tab.upload(tmp_path / "bad.toml")
    tab.says("opened", "unknown key '<img src=x")
    tab.upload(EXAMPLES / "tissue_pulse.toml")
    tab.says("opened", "cannot read one here")


def test_a_bad_address_is_ignored_with_a_message(open_tab):
    tab = open_tab(SMALL + "&tau=-1&k_scale=<b>sin(x)</b>&frequncy=1")
    tab.says("status", "medium.tau")
    tab.says("status", "unknown key 'frequncy'. Did you mean 'frequency'?")
    tab.says("status", "<b>sin(x)</b>")
    assert tab.peak() == pytest.approx(peak_by_solve(), rel=1e-9)


def test_the_studies_follow_their_controls(open_tab):
    tab = open_tab()
    tab.page.get_by_text("Convergence in h").click()
    tab.says("convergence-status", "q = 1, 2, 3: 1.")
    assert tab.line("convergence-u paper").size and not tab.part("h").is_visible()
    tab.slide("study_k", -2)
    tab.choose("study_penalty", "χ = 100")
    case = jl.cases.manufactured(k=0, penalty=100, n=6)
    expected = pytest.approx([float(jl.solve(case).error_u_split.max())], rel=1e-6)
    wait_until(lambda: tab.line("convergence-u q1")[1, :1].tolist() == expected)
    assert not tab.line("convergence-u paper").size

    tab.page.get_by_text("Limit τ").click()
    tab.slide("tau", 1)
    own = jl.tau_limit(jl.cases.focused_ultrasound(frequency=2e5, h=0.003), tau=[2e-8]).difference.item()
    wait_until(lambda: tab.line("tau-limit own").ravel().tolist() == pytest.approx([2e-8, own], rel=1e-5))
    tab.choose("limit_of", "the paper's case, h = 1.7 mm")
    wait_until(lambda: tab.line("tau-limit paper").size and not tab.part("tau").is_visible())
    tab.says("tau-limit-status", ": 1.00")
