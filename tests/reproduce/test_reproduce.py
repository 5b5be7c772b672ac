import json
import math
import shutil
import sys
from pathlib import Path

import pytest
from nbformat import v4, write
from support import JMGTLAB, ONE_CORE, ROOT, run

from jmgtlab.reproduce import notebooks
from jmgtlab.reproduce.report import Check


@pytest.mark.parametrize(
    ("ours", "kind", "verdict"),
    [
        (2.1, "ratio", "pass"),
        (2.3, "ratio", "FAIL"),
        (2.15, "difference", "FAIL"),
        (math.nan, "ratio", "FAIL"),
        (9, "shown", "shown"),
        (math.nan, "shown", "FAIL"),
    ],
)
def test_verdicts(ours, kind, verdict):
    assert Check("", 2, ours, 0.1, kind).verdict == verdict


@pytest.mark.slow
def test_a_solver_without_the_b_term_fails_the_report(tmp_path):
    for folder in ("jmgtlab", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    source = tmp_path / "jmgtlab" / "fem" / "problem.py"
    assert "material.b / material.c**2" in source.read_text()
    source.write_text(source.read_text().replace("material.b / material.c**2", "0.0"))

    # Coarser meshes show it too.
    notebook = tmp_path / "notebooks" / "2_known_solution.ipynb"
    notebook.write_text(notebook.read_text().replace("[6, 12, 24] if", "[6, 12] if").replace("n=[12, 24]", "n=[6, 12]"))

    env = {"PYTHONPATH": str(tmp_path)} | ONE_CORE
    done = run(*JMGTLAB, "reproduce", "--quick", "--only", "2", "-o", "out", cwd=tmp_path, env=env)
    assert done.returncode == 1
    assert "Error in u: τ = 1e-06, q = 3, n = 12" in done.stdout
    report = (tmp_path / "out" / "report.html").read_text()
    assert "some checks failed" in report and "Skipped in this run: 1_tour.ipynb, 3_" in report


@pytest.mark.slow
@pytest.mark.parametrize("number", [7, 9, 10, 12, 13, 14, 15])
def test_a_further_notebook_passes_and_shows_no_stray_warning(number, tmp_path):
    done = run(*JMGTLAB, "reproduce", "--quick", "--only", number, "-o", tmp_path, env=ONE_CORE)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr


@pytest.mark.parametrize("dies", [False, True])
def test_what_a_kernel_prints_is_kept_only_if_its_notebook_fails(dies, tmp_path, monkeypatch, capfd):
    source = [
        "import os",
        "os.write(2, b'a complaint')",
        "os._exit(1)" * dies,
        "open('1_noisy_checks.csv', 'w').write('quantity,reference,ours,tolerance,kind\\nA,1,1,0,ratio')",
    ]
    cells = [v4.new_markdown_cell("# Noisy"), v4.new_code_cell(metadata={"tags": ["parameters"]})]
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    notebook = v4.new_notebook(cells=[*cells, v4.new_code_cell("\n".join(source))], metadata={"kernelspec": kernel})
    write(notebook, tmp_path / "1_noisy.ipynb")
    monkeypatch.setattr(notebooks, "notebook_folder", lambda: tmp_path)
    log = tmp_path / "out" / "1_noisy_kernel.log"

    assert notebooks.reproduce(log.parent, True, [], False) is not dies
    printed = capfd.readouterr()
    assert "a complaint" not in printed.out + printed.err
    assert log.exists() is dies and (log.name in printed.out) is dies
    assert not dies or "a complaint" in log.read_text()


@pytest.mark.slow
def test_plain_papermill_needs_no_kernel_set_up(tmp_path):
    papermill = Path(sys.executable).with_name("papermill")
    done = run(
        papermill,
        ROOT / "notebooks" / "1_tour.ipynb",
        "out.ipynb",
        "-p",
        "quick",
        "True",
        "-p",
        "output_dir",
        "here",
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "here" / "1_tour.nc").exists()


@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_clean_and_use_only_the_public_api(notebook):
    cells = json.loads(notebook.read_text())["cells"]
    assert not any(cell.get("outputs") for cell in cells)
    assert sum("parameters" in cell["metadata"].get("tags", []) for cell in cells) == 1
    assert not any(
        "jmgtlab." in line or "._" in line for cell in cells if cell["cell_type"] == "code" for line in cell["source"]
    )


def test_a_warning_is_reported_unless_its_cell_means_to_show_it(tmp_path, monkeypatch, capfd):
    checks = "open('1_loud_checks.csv', 'w').write('quantity,reference,ours,tolerance,kind\\nA,1,1,0,ratio')"
    cells = [
        v4.new_markdown_cell("# Loud"),
        v4.new_code_cell(f"import warnings\n{checks}", metadata={"tags": ["parameters"]}),
        v4.new_code_cell("warnings.warn('a lesson')", metadata={"tags": ["shows-warning"]}),
        v4.new_code_cell("warnings.warn('a slip', FutureWarning)"),
    ]
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    write(v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), tmp_path / "1_loud.ipynb")
    monkeypatch.setattr(notebooks, "notebook_folder", lambda: tmp_path)
    assert notebooks.reproduce(tmp_path / "out", True, [], False)
    assert capfd.readouterr().err == "1_loud.ipynb, cell 4: FutureWarning: a slip\n"
