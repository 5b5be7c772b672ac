"""The whole site builds, with every lesson and gallery script run, and reads well in a browser with no network."""

import re
import sys

import pytest
from browser import chromium
from site_browser import Reader
from sphinx.util.inventory import InventoryFile
from support import ONE_CORE, ROOT, run

# As a group these tests share one build, which starts early.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("site")]

SEARCHES = {
    "ramp_cycles": "docs/reference/keys.html#source.ramp_cycles",
    "medium.tau": "docs/reference/keys.html#medium.tau",
    "jl.solve": "docs/reference/api.html#jl.solve",
    "read_measurement": "docs/reference/api.html#jl.read_measurement",
    "mechanical_index": "docs/reference/api.html#Dataset.jmgt.mechanical_index",
    "shock distance": "docs/glossary.html#shock-distance",
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The folder starts empty, so no output of an earlier build can stand in for a run."""
    folder = tmp_path_factory.mktemp("site")
    env = {"PYTHONPATH": str(ROOT / "docs"), "OMP_NUM_THREADS": "1"} | ONE_CORE
    return folder / "html", run(sys.executable, "-m", "sitegen", "-o", folder, env=env, timeout=1800)


@pytest.fixture(scope="module")
def reader(built):
    with chromium() as browser:
        yield Reader(browser, built[0])


def test_the_site_builds_without_a_fault(built):
    site, done = built
    assert done.returncode == 0, done.stdout + done.stderr
    assert (site / "index.html").as_uri() in done.stdout


def test_each_lesson_and_script_shows_a_picture(built):
    sources = [*ROOT.glob("lessons/[1-9]*.ipynb"), *ROOT.glob("gallery/*.py")]
    pages = [built[0] / source.relative_to(ROOT).with_suffix(".html") for source in sources]
    assert len(pages) > 8
    assert [page.name for page in pages if 'src="../_images/' not in page.read_text()] == []
    assert [page.name for page in pages if "%|" in page.read_text()] == [], "A progress bar is left on the page."


def test_the_reference_has_each_recorded_public_name(built):
    inventory = InventoryFile.loads((built[0] / "objects.inv").read_bytes(), uri="").data
    recorded = (ROOT / "tests" / "data" / "public_api.txt").read_text().splitlines()
    names = {re.match(r"jmgtlab \w+|[\w.]+", line)[0] for line in recorded}
    assert names - {name for entries in inventory.values() for name in entries} == set()
    flags = {line.split()[-1] for line in recorded if line.startswith("jmgtlab ") and " -" in line}
    assert flags - set(re.findall(r"-[\w-]+", (built[0] / "docs/reference/commands.html").read_text())) == set()


def test_pages_need_no_network_are_typeset_and_fit_a_phone(reader):
    """A few pages stand for the gallery and the listed files, which are all alike."""
    patterns = (
        "index.html",
        "docs/**/*.html",
        "lessons/*.html",
        "notebooks/*.html",
        "gallery/[a-i]*.html",
        "files/*.html",
    )
    faults = {}
    for page in sorted(page for pattern in patterns for page in reader.site.glob(pattern)):
        reader.open(name := page.relative_to(reader.site).as_posix())
        faults[name] = reader.faults_at(400)
    assert {name: found for name, found in faults.items() if found} == {}
    reader.open("docs/method.html")
    assert reader.page.locator(".math svg").count() > 10 and reader.faults_at(1440) == []


@pytest.mark.parametrize("words", SEARCHES)
def test_search_finds_a_key_a_function_and_a_term(reader, words):
    assert reader.search(words)[0] == SEARCHES[words]
    assert reader.faults == []
