"""The lessons' addresses open their experiments, and the page leads back to the lessons."""

import json
import re
from html import unescape

import numpy as np
import pytest
from lab_bench import Bench
from support import ROOT

from jmgtlab.app.panels import markup
from jmgtlab.app.state import lessons, presets
from jmgtlab.app.state.address import TABS
from jmgtlab.case import derived

NOTEBOOKS = {int(path.name.partition("_")[0]): path for path in (ROOT / "lessons").glob("[0-9]*.ipynb")}


def addresses_in(text):
    return [unescape(query) for query in re.findall(r"http://localhost:5006/(\?[^\s)>\"`]*)", text)]


def addresses_of(number):
    cells = json.loads(NOTEBOOKS[number].read_text())["cells"]
    return addresses_in("\n".join("".join(cell["source"]) for cell in cells))


def is_its_experiment(number, bench):
    tab, case, choices = bench.tab, bench.lab.case, bench.address.choices
    wave = choices["wave"].jobs()[0].case
    return {
        1: tab == "wave" and derived.is_linear(wave) and 0.5 < 2 * np.pi * wave.source.frequency * wave.medium.tau < 2,
        2: tab == "modes",
        3: tab == "wave" and choices["wave"].sigma(wave.geometry.length) > 1,
        4: tab == "jumps",
        5: tab == "field" and "scheme" in bench.lab.settings.controls(case),
        6: tab == "convergence",
        7: tab == "limit" and bool(choices["limit"].jobs(case)),
        8: tab == "field" and case.numerics.is_steady and case.source.transducer.shape == "bowl",
    }[number]


@pytest.mark.parametrize("number", range(1, 9))
def test_a_lessons_addresses_open_what_they_say_and_one_leads_back_to_it(number):
    # A bench fails on any notice of a bad setting.
    benches = [Bench(address) for address in addresses_of(number)]
    assert all(bench.lab.error is None for bench in benches)
    own = [bench for bench in benches if is_its_experiment(number, bench)]
    named = [bench.address.lesson(bench.tab) for bench in own]
    assert NOTEBOOKS[number].stem in [lesson.name for lesson in named]
    assert f"# {number}. {lessons.Lesson(number).title}" in NOTEBOOKS[number].read_text()


def test_every_preset_and_tab_names_a_lesson_that_exists():
    address = Bench().address
    named = [address.lesson(tab) for tab in TABS if tab != "open"]
    named += [lessons.of_preset(name, False) for name in presets.LABELS]
    assert all(NOTEBOOKS[lesson.number].stem == lesson.name for lesson in named)


def test_a_lesson_is_linked_only_where_its_page_is_served(tmp_path, monkeypatch):
    monkeypatch.setattr(lessons, "SITE", tmp_path)
    lesson = lessons.Lesson(2)
    assert "href" not in (unbuilt := markup.lesson(lesson, True)) and "./lab docs" in unbuilt
    (tmp_path / "lessons").mkdir()
    (tmp_path / "lessons" / "2_three_roots.html").touch()
    assert 'href="manual/lessons/2_three_roots.html"' in markup.lesson(lesson, True)
    assert "href" not in (elsewhere := markup.lesson(lesson, False)) and "./lab jupyter" in elsewhere


@pytest.mark.parametrize(
    "address",
    [
        "?preset=tone&tab=modes&modes_tau=0.123&modes_b=-0.02&modes_mode=3&modes_q=2&modes_n=5",
        "?preset=tone&tab=jumps&jumps_q=3&jumps_n=7&jumps_penalty=0.75&jumps_time=0.25",
        "?preset=tone&point=0.02%2C0.001&view=sensitivity&sensitivity_to=rho&sensitivity_harmonic=3",
        "?preset=therapy&power=100&view=lesion",
        "?preset=tone&tab=wave&wave_medium=air&wave_k_scale=0.25&wave_distance=6",
        "?preset=quick&tab=limit&study_tau=1.0&study_penalty=100&limit_of=0.0017",
    ],
)
def test_an_address_is_written_as_it_was_read(address):
    bench = Bench(address)
    assert bench.address.written(bench.tab) == address


@pytest.mark.parametrize(
    ("setting", "mend"),
    [
        ("modes_b=-3", "from -0.2 to 0.5"),
        ("modes_tau=nan", "from 0 to 1"),
        ("jumps_n=2.5", "choose from 2, 3"),
        ("jumps_penalty=pi", "from 0.1 to 1000"),
        ("sensitivity_to=tau", "choose from c, rho"),
        ("modes_tua=0.1", "modes_tau"),
    ],
)
def test_a_bad_setting_is_named_and_left_at_its_default(setting, mend):
    address = Bench().address
    tab, (complaint,) = address.read(f"?tab=modes&{setting}")
    assert setting.partition("=")[0] in complaint and mend in complaint
    assert address.written(tab) == "?preset=tone&tab=modes"


def test_the_manuals_addresses_open_with_no_notice():
    addresses = re.findall(r"`(\?\S+)`", (ROOT / "docs" / "dashboard.md").read_text())
    assert addresses and all(Bench(address).lab.error is None for address in addresses)
