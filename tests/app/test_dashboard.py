"""What the page shows is true to its case."""

import re
from itertools import pairwise

import numpy as np
import pytest
from browser import SMALL, TONE, heard, workers_of
from support import distance, wait_until

import jmgtlab as jl

pytestmark = [pytest.mark.xdist_group("dashboard"), pytest.mark.slow]


def assert_true_to_its_case(tab, folder):
    case = jl.load_case(tab.download("case", folder))
    source, summary = case.source, jl.solve(case.replace(snapshots=0)).jmgt.summary()
    names = ("peak_positive", "peak_negative", "x", "length", "width", "mechanical_index", "power")
    expected = pytest.approx([float(summary[name]) for name in names], rel=1e-7, nan_ok=True)
    wait_until(lambda: list(tab.figures().values()) == expected, 30)
    water = 2 * 0.0253e-12 * 1482.3**3 / (2 * np.pi) ** 2 * (1 + (2 * np.pi * 1e6 * 2e-8) ** 2)
    layer = {None: -6.96 / (994.04 * 1482.3**2), "fat": -12.07 / (911 * 1440.2**2)}[case.regions[0].tissue]
    labels = {
        "tau": case.medium.tau,
        "k_scale": case.medium.k_scale,
        "q": case.numerics.q,
        "h": case.numerics.h,
        "frequency": source.frequency,
        "power": source.power,
        "aperture": case.geometry.aperture,
        "focal_length": case.geometry.curvature_radius,
        "start2": case.regions[1].x[0],
        "t_end": case.numerics.t_end,
        "b": water if case.medium.b is None else case.medium.b,
        "k1": layer if case.regions[0].k is None else case.regions[0].k,
    }
    for name, value in labels.items():
        assert heard(tab.label(name)) == pytest.approx(value, rel=0.02 if name == "b" else 5e-3), name
        assert tab.part(name).locator("b").inner_text() == tab.label(name)
    assert tab.label("tau").endswith(f"ωτ = {2 * np.pi * source.frequency * case.medium.tau:.2g}")


def assert_controls_in_sight(tab, width, height):
    tab.page.set_viewport_size({"width": width, "height": height})

    def is_in_sight(name):
        box = tab.part(name).bounding_box()
        return box["x"] + box["width"] <= width and box["y"] + box["height"] <= height

    for name in ("field", "tau", "k_scale", "q", "h", "equation", "waveform", "time", "status", "download-movie"):
        wait_until(lambda name=name: is_in_sight(name), 20)
    wait_until(lambda: tab.part("field").bounding_box()["height"] > 0.55 * height, 20)


def test_the_page_opens_on_a_looping_field_with_its_controls_in_sight(open_tab):
    tab = open_tab("", playing=True, size=(1024, 768))
    tab.says("status", "Solved")
    wait_until(lambda: (15, 0) in pairwise(frame["frame"] for frame in tab.frames()))
    wait_until(lambda: len({frame["frame"] for frame in tab.frames()}) == 16)
    tab.part("play").get_by_role("button").click()
    assert_controls_in_sight(tab, 1024, 768)
    assert_controls_in_sight(tab, 1920, 1080)
    assert tab.part("status").locator("[data-tone=warning]").count() == 0
    run, linear, westervelt = (
        wait_until(lambda name=name: tab.line(f"waveform {name}")[1].tolist())
        for name in ("run", "linear", "westervelt")
    )
    assert max(run) > 1.15 * max(linear) and abs(max(run) / max(westervelt) - 1) > 0.02

    # The two schemes share only the case, and the wave has settled by the end time.
    steady = tab.figures()
    tab.switch("from_start", True)
    tab.says("status", "explicit steps")
    tab.peak(other_than=steady["p+"])
    assert tab.figures() == pytest.approx(steady, rel=0.015) and tab.warnings() == []
    tab.says("time", "25.0 µs")


def test_after_every_control_the_labels_and_readouts_are_those_of_the_case(open_tab, tmp_path):
    tab = open_tab("?preset=focus&frequency=3e5&q=3&h=0.002&view=u_max")
    tab.peak()
    assert_true_to_its_case(tab, tmp_path)
    moves = {"tau": 1, "k_scale": 1, "q": -1, "h": -1, "frequency": -1, "power": 1, "aperture": -1, "tissue1": "fat"}
    for name, move in (moves | {"k1": 1, "b": 5, "focal_length": -1, "start2": 1, "scheme": "newmark"}).items():
        peak = tab.peak()
        (tab.choose if isinstance(move, str) else tab.slide)(name, move)
        tab.peak(other_than=peak)
        assert_true_to_its_case(tab, tmp_path)
    assert open_tab("?" + tab.page.url.split("?")[1]).peak() == tab.peak()


def test_errors_stand_beside_the_readouts_and_an_accuracy_sets_the_mesh(open_tab, tmp_path):
    tab = open_tab(TONE + "&power=20&view=u_max")
    tab.peak()
    tab.part("verify").get_by_role("button").click()
    wait_until(lambda: tab.figures("error")["p+"] is not None)
    errors = jl.verify(jl.open(tab.download("dataset", tmp_path)))
    shown = tab.figures("error")
    assert [shown["p+"], shown["−6 dB width"]] == pytest.approx(
        errors.sel(quantity=["p+ at the focus", "-6 dB width"]).values
    )
    tab.slide("q", -4)
    tab.says("status", "under-resolved")
    assert tab.figures("error")["p+"] is None
    tab.says("status", "Solved")
    tab.part("choose").get_by_role("button").click()
    wait_until(lambda: tab.label("q") != "2" and tab.figures("error")["p+"] is not None)
    assert tab.figures("error")["p+"] < 0.03


def test_each_view_has_its_own_readouts(open_tab, tmp_path):
    tab = open_tab("?preset=focus&frequency=5e5&q=4&h=0.0015&tissue2=liver&heating=3")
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
    expected = pytest.approx(np.array([hot.step_time, hot.peak_temperature]), rel=1e-5)
    wait_until(lambda: tab.line("waveform run") == expected, 30)
    dose = pytest.approx(np.log10(float(hot.cem43.max())), rel=0.02)
    wait_until(lambda: np.nanmax(tab.line("axial run")[1]) == dose, 30)


def test_a_difference_has_its_own_readouts(open_tab, tmp_path):
    tab = open_tab(SMALL + "&tau=1e-7&view=westervelt")
    wait_until(lambda: tab.figures().get("Largest difference"))
    ours = jl.open(tab.download("dataset", tmp_path))
    theirs = jl.solve(ours.jmgt.case.replace(tau=0))
    largest, shown = float(abs(ours.u - theirs.u).max()), tab.figures()
    change = ours.jmgt.summary().peak_positive - theirs.jmgt.summary().peak_positive
    assert [shown["Largest difference"], shown["Change of p+"]] == pytest.approx([largest, float(change)], rel=1e-6)
    wait_until(lambda: np.nanmax(tab.line("axial run")[1]) == pytest.approx(largest / 1e6, rel=0.05), 30)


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
    assert tab.part("status").evaluate("pane => pane.scrollHeight <= pane.clientHeight")
    assert (tab.part("time").bounding_box(), tab.part("frequency").bounding_box()) == before


def test_the_plane_wave_meets_its_closed_forms(open_tab):
    tab = open_tab(TONE + "&tab=wave&wave_k_scale=0.25")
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
        tab = open_tab(f"{TONE}&tab=wave&wave_k_scale=0&wave_medium={medium}")
        agree(0.01)
    before = tab.line("wave-form solved")[1].max()
    tab.slide("wave_tau", 8)
    wait_until(lambda: tab.line("wave-form solved")[1].max() < 0.8 * before)


def test_views_pin_pick_and_zoom(open_tab):
    tab = open_tab()
    peak = tab.peak()
    tab.part("pin").get_by_role("button").click()
    tab.says("status", "pinned run, with these same settings")
    tab.slide("q", 1)
    tab.slide("normal_gradient", -1)
    tab.says("status", "pinned run, with Polynomial degree q 3 (now 4); Amplitude ∂u/∂n 1.5 GPa/m (now 1 GPa/m).")
    assert tab.peak() != peak == tab.pinned_figures()["p+"]
    tab.part("time").get_by_role("slider").press("End")
    tab.says("time", "62.0 µs")
    wait_until(lambda: tab.frames()[-1]["frame"] == 72)
    seen = {tab.picture()}

    def new_picture(name="field"):
        seen.add(wait_until(lambda: (picture := tab.picture(name)) not in seen and picture))

    for view in ("Peak negative", "Fundamental", "Difference from Westervelt", "Difference from pinned run"):
        tab.choose("view", view)
        new_picture()
    tab.part("mesh").get_by_role("button").click()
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


def test_the_studies_follow_their_controls(open_tab):
    tab = open_tab(SMALL + "&view=u_max")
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


def test_the_modes_the_jumps_and_a_sensitivity_follow_their_controls_in_a_narrow_window(open_tab, lab):
    tab = open_tab(f"{TONE}&tab=modes", size=(400, 800))
    tab.says("lesson", "Lesson 2")
    tab.says("modes-status", "every mode decays")
    tab.jump("modes_b", -6)
    wait_until(lambda: "modes_b=-0.02" in tab.query() and tab.line("modes-plane discrete")[0].max() > 0)
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= 400
    tab.visit(f"{TONE}&tab=jumps&jumps_penalty=0.7&jumps_q=9")
    tab.says("jumps-status", "not coercive")
    tab.says("jumps-status", "jumps_q: choose from")
    tab.visit(f"{TONE}&view=sensitivity")
    tab.choose("sensitivity_to", "attenuation")
    tab.says("status", "attenuation rises by 1 Np/m")
    # A wave loses 1 % in each centimetre for each Np/m, and the focus is 1 to 2 cm from the bowl.
    assert -0.02 < tab.figures()["or by"] < -0.01 and wait_until(tab.picture)

    def has_dolfinx(process):
        return any("dolfinx" in each.path for each in process.memory_maps())

    assert not has_dolfinx(lab[0]) and any(map(has_dolfinx, workers_of(lab[0])))
