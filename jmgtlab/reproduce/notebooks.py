"""Running the notebooks into a folder."""

import json
import logging
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from jmgtlab.errors import ResultError
from jmgtlab.files import check_writable
from jmgtlab.machine import require_compiler, require_dolfinx, require_opengl
from jmgtlab.reproduce.checks import read_checks
from jmgtlab.reproduce.report import Section, write_report

_OF_THE_PAPER = 6


def _number(notebook: Path) -> int:
    return int(notebook.name.partition("_")[0])


def notebook_folder() -> Path:
    """Inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


@contextmanager
def _own_kernel() -> Iterator[None]:
    """Make "python3" mean this interpreter, with pictures inline, whatever kernels and backend the user has set."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, JUPYTER_PATH=folder):
        spec = Path(folder, "kernels", "python3", "kernel.json")
        spec.parent.mkdir(parents=True)
        # A kernel that ran a study is ended before its worker pool, and loky would remark on tidying up after it.
        python = [sys.executable, "-W", "ignore:resource_tracker:UserWarning"]
        command = [*python, "-m", "ipykernel_launcher", "--log-level=ERROR", "-f", "{connection_file}"]
        env = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        spec.write_text(json.dumps({"argv": command, "env": env, "display_name": "Python 3", "language": "python"}))
        yield


def _execute(source: Path, output: Path, quick: bool) -> Section:
    import papermill

    checks, started, error = output / f"{source.stem}_checks.csv", time.time(), None
    checks.unlink(missing_ok=True)
    try:
        papermill.execute_notebook(
            source, output / source.name, {"quick": quick, "output_dir": str(output)}, progress_bar=False, cwd=output
        )
    except papermill.PapermillExecutionError as failure:
        error = f"The notebook stopped with {failure.ename}: {failure.evalue}"
    except RuntimeError as failure:  # its kernel died
        error = f"The notebook stopped: {failure}"
    title = json.loads(source.read_text(encoding="utf-8"))["cells"][0]["source"][0].strip("# \n")
    figures = [png for png in output.glob(f"{source.stem}_*.png") if png.stat().st_mtime >= started - 2]
    rows = read_checks(checks) if checks.exists() else []
    error = error or (None if rows else "The notebook wrote no checks.")
    return Section(
        output / source.name, title, time.time() - started, rows, sorted(figures, key=os.path.getmtime), error
    )


def reproduce(output: Path, quick: bool, only: list[int], everything: bool) -> bool:
    """Whether every notebook ran and every check passed."""
    require_dolfinx()
    require_compiler()
    require_opengl()
    report = check_writable(output / "report.html")
    if report.parent == notebook_folder().resolve():
        raise ResultError(f"{output} holds the notebooks themselves. Choose another folder with -o.")
    known = sorted(map(_number, notebook_folder().glob("[1-9]*_*.ipynb")))
    if unknown := set(only) - set(known):
        raise ResultError(f"--only {min(unknown)}: the notebooks are numbered from 1 to {known[-1]}.")
    logging.getLogger("papermill").setLevel(logging.ERROR)
    sections, skipped = [], []
    with _own_kernel():
        for source in sorted(notebook_folder().glob("[1-9]*_*.ipynb"), key=_number):
            if _number(source) in only or (not only and (everything or _number(source) <= _OF_THE_PAPER)):
                print(f"{source.name} … ", end="", flush=True)
                sections.append(section := _execute(source, report.parent, quick))
                print(f"{section.count('pass')} passed, {section.count('FAIL')} failed, {section.seconds:.0f} s")
                failed = [
                    f"{c.quantity}: {c.ours:.4g}, against {c.reference:.4g}"
                    for c in section.checks
                    if c.verdict == "FAIL"
                ]
                for line in filter(None, [section.error, *failed]):
                    print(f"  {line}")
            else:
                skipped.append(source.name)
    write_report(report, sections, skipped, quick)
    if skipped:
        print(f"Skipped: {', '.join(skipped)}. --all runs every notebook.")
    passed = all(section.passed for section in sections)
    print(f"{'Every check passed' if passed else 'Some checks FAILED'}: {report}")
    return passed
