"""Each check of the site's build can fail, and no kept output outlives a change."""

import socket
import sys

import nbformat
import pytest
from browser import chromium
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from site_browser import Reader
from support import ROOT, run

from sitegen import gallery
from sitegen.build import build, inputs_digest
from sitegen.fields import case_keys
from sitegen.lessons import with_outputs
from sitegen.links import broken_links

pytestmark = pytest.mark.xdist_group("site checks")

FAULTY = {
    "README.md": "# Home\n\n[a](docs/gone.md) [b](docs/page.md#no-heading) "
    "[c](examples) [d](docs/page.md#medium.tau)\n",
    "docs/index.md": "```{toctree}\n/docs/page\n/docs/ugly\n/gallery/index\n```\n",
    "docs/page.md": "# Page\n\n{func}`jl.no_such`\n\n## medium\n\n```{case-table} medium\n```\n\n"
    "```{public}\njl.open\njl.save\njl.save\n```\n",
    "docs/ugly.md": '# Ugly\n\n$\\nosuchmacro$ and $x^2$\n\n<p style="width: 900px">Wide</p>\n\n',
    "docs/forgotten.md": "# Forgotten\n",
    "examples/a.toml": "[medium]\n",
    "gallery/GALLERY_HEADER.rst": "Gallery\n=======\n",
    "gallery/wrong.py": '"""\nWrong\n=====\n\nText.\n"""\nassert 1 + 1 == 3, "a wrong number"\n',
    "gallery/warns.py": '"""\nWarns\n=====\n\nText.\n"""\nimport warnings\nwarnings.warn("a stray one")\n',
}
BUILD_WITH_A_BARE_KEY = """
import sys
from pathlib import Path
from jmgtlab.case.media.medium import Medium
from sitegen.build import build
Medium.model_fields["k_scale"].description = None
print(*build(Path(sys.argv[1]), Path(sys.argv[1], "build"), quick=False), sep="\\n")
"""


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """A small repository's site, and what its build reports."""
    root = tmp_path_factory.mktemp("faulty")
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        picture = f'<img src="http://127.0.0.1:{own.getsockname()[1]}/picture.png">\n'
        write(root, FAULTY | {"docs/ugly.md": FAULTY["docs/ugly.md"] + picture})
        done = run(sys.executable, "-c", BUILD_WITH_A_BARE_KEY, root, env={"PYTHONPATH": str(ROOT / "docs")})
        assert done.returncode == 0, done.stderr
        yield root / "build" / "html", done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        "docs/gone.md",
        "page.html#no-heading leads to no anchor",
        "reference target not found: jl.no_such",
        "the key medium.k_scale has no description",
        "the table numerics has no section",
        "the public name jl.solve has no entry",
        "the public name Dataset.jmgt.focus has no entry",
        "duplicate object description of jl.save",
        "the command run has no section",
        "forgotten.md: WARNING: document isn't included",
        "picture.png, which needs the network",
        "AssertionError: a wrong number",
        "the script warns: UserWarning: a stray one",
    ],
)
def test_a_build_reports(faulty, fault):
    assert fault in faulty[1]


@pytest.mark.slow
def test_a_build_does_not_report_what_is_right(faulty):
    site, report = faulty
    assert [right for right in ("jl.open ", "medium.tau", "table medium", "files/") if right in report] == []
    assert "[medium]" in (site / "files" / "examples" / "a.toml.html").read_text()


@pytest.mark.slow
def test_the_browser_sees_overflow_bad_mathematics_and_requests(faulty):
    with chromium() as browser:
        reader = Reader(browser, faulty[0])
        reader.open("docs/ugly.html")
        faults = "\n".join(reader.faults_at(400))
    assert "leaves the window: Wide" in faults and "it asks for http://127.0.0.1:" in faults
    assert faults.count("mathematics is not typeset") == 1


def test_links_to_no_file_and_out_of_the_site_are_broken(tmp_path):
    links = (
        '<a href="gone.html"></a><a href="../outside.txt"></a><a id="top" href="#top"></a><a href="https://a.b"></a>'
    )
    write(tmp_path, {"site/index.html": links, "outside.txt": ""})
    assert broken_links(tmp_path / "site") == [
        "index.html: the link ../outside.txt leads to no file.",
        "index.html: the link gone.html leads to no file.",
    ]


def test_a_build_leaves_a_folder_of_other_files_alone(tmp_path):
    write(tmp_path, {"html/mine.html": ""})
    assert "holds other files" in build(ROOT, tmp_path, quick=True)[0]
    assert (tmp_path / "html" / "mine.html").exists()


def test_a_key_has_its_kind_and_default_in_a_users_words():
    kinds = {key.name: next(iter(key.meanings)).kind for table in case_keys().values() for key in table.below}
    assert kinds["medium.tau"] == "number; default 0"
    assert kinds["medium.c"] == "number or map"
    assert kinds["numerics.face_size"] == '"face" or "cell_mean"; default "cell_mean"'
    assert kinds["exact.u"] == "string; required"
    assert kinds["regions.x"] == "pair of numbers"
    assert "regions.c" not in kinds


def lesson_of(folder, *cells, title="# Title"):
    nbformat.write(new_notebook(cells=[new_markdown_cell(title), *cells]), folder / "1_a.ipynb")
    return folder / "1_a.ipynb"


@pytest.mark.slow
def test_a_lesson_fails_by_a_stray_warning_and_by_an_error_under_a_slider(tmp_path):
    lesson = lesson_of(
        tmp_path,
        new_code_cell("import warnings\nwarnings.warn('meant')", metadata={"tags": ["shows-warning"]}),
        new_code_cell("warnings.warn('stray')"),
        new_code_cell("from ipywidgets import interact\ninteract(lambda n: 1 / n, n=(0, 1));"),
    )
    notebook, faults = with_outputs(lesson, tmp_path / "kept", "", quick=False)
    assert faults == [
        "lessons/1_a.ipynb: cell 2: UserWarning: stray",
        "lessons/1_a.ipynb: cell 3: ZeroDivisionError: division by zero",
    ]
    assert notebook.cells[1].outputs[0].text == "UserWarning: meant\n"
    assert "vnd.jupyter.widget" not in nbformat.writes(notebook)
    assert not (tmp_path / "kept").exists()


@pytest.mark.slow
def test_a_lesson_runs_again_only_when_its_code_or_its_inputs_change(tmp_path):
    def built(code, digest, quick=False, title="# Title"):
        lesson = lesson_of(tmp_path, new_code_cell(code), title=title)
        notebook, faults = with_outputs(lesson, tmp_path / "kept", digest, quick)
        return faults or [output.text for output in notebook.cells[1].outputs]

    code = f"import os\nassert not os.path.exists({str(tmp_path / 'broken')!r}), 'a wrong number'\nprint(42)"
    assert built(code, "old") == ["42\n"]
    (tmp_path / "broken").touch()
    assert built(code, "old", title="# New words") == built(code, "new", quick=True) == ["42\n"]
    assert built(f"{code}\nprint(43)", "old", quick=True) == []
    assert "AssertionError: a wrong number" in built(code, "new")[0]


def test_a_changed_input_drops_the_gallerys_outputs(tmp_path):
    def survives(stage, quick=False):
        write(stage, {"gallery/inputs.digest": before, "gallery/wrong.py.md5": ""})
        gallery.prepare(tmp_path, stage, inputs_digest(tmp_path), quick)
        return (stage / "gallery" / "wrong.py.md5").exists()

    write(tmp_path, FAULTY)
    before = inputs_digest(tmp_path)
    assert survives(tmp_path / "same")
    write(tmp_path, {"examples/a.toml": "[medium]\nc = 1500\n"})
    assert survives(tmp_path / "quick", quick=True) and not survives(tmp_path / "changed")
