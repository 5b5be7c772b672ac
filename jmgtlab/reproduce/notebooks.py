"""Running the notebooks into a folder, and finding any warnings that they did not mean to show."""

import json
import logging
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from jupyter_client.manager import AsyncKernelManager

from jmgtlab.errors import ResultError
from jmgtlab.reproduce.report import Section, read_checks, write_report
from jmgtlab.system.environment import require_dolfinx
from jmgtlab.system.files import check_writable
from jmgtlab.system.machine import require_compiler, require_opengl

# The notebooks up to this number run by default.
_LAST_BY_DEFAULT = 6
# The tag of a cell whose warning is part of the lesson.
WARNING_TAG = "shows-warning"
# This matches what Python's `warnings` and `logging` print.
WARNING = re.compile(r"\b(?:\w*Warning: |WARNING\b).*")


@contextmanager
def own_kernel(console: Path) -> Iterator[type[AsyncKernelManager]]:
    """Make "python3" mean this interpreter, with pictures inline, whatever kernels and backend the user has set.

    What the kernel prints outside the notebook goes to the file `console`. Jupyter ends even a finished kernel with an
    interrupt, of which the kernel and its worker pool may complain.
    """
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, JUPYTER_PATH=folder),
        console.open("wb") as output,
    ):
        spec = Path(folder, "kernels", "python3", "kernel.json")
        spec.parent.mkdir(parents=True)
        command = [sys.executable, "-m", "ipykernel_launcher", "--log-level=ERROR", "-f", "{connection_file}"]
        env = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        spec.write_text(json.dumps({"argv": command, "env": env, "display_name": "Python 3", "language": "python"}))

        class Manager(AsyncKernelManager):
            async def start_kernel(self, **options: object) -> None:  # type: ignore[override]
                await super().start_kernel(**options, stdout=output, stderr=output)

        yield Manager


def _number(notebook: Path) -> int:
    return int(notebook.name.partition("_")[0])


def notebook_folder() -> Path:
    """Return the folder of notebooks, which is inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


def _execute(source: Path, output: Path, quick: bool) -> Section:
    import papermill

    checks, started, error = output / f"{source.stem}_checks.csv", time.time(), None
    checks.unlink(missing_ok=True)
    console, parameters = output / f"{source.stem}_kernel.log", {"quick": quick, "output_dir": str(output)}
    try:
        with own_kernel(console) as manager:
            papermill.execute_notebook(
                source, output / source.name, parameters, progress_bar=False, cwd=output, kernel_manager_class=manager
            )
    except papermill.PapermillExecutionError as failure:
        error = f"The notebook stopped with {failure.ename}: {failure.evalue}"
    except RuntimeError as failure:  # its kernel died
        error = f"The notebook stopped: {failure}"
    if error and console.stat().st_size:
        error += f" (its kernel's output is in {console.name})"
    else:
        console.unlink()
    title = json.loads(source.read_text(encoding="utf-8"))["cells"][0]["source"][0].strip("# \n")
    figures = [png for png in output.glob(f"{source.stem}_*.png") if png.stat().st_mtime >= started - 2]
    rows = read_checks(checks) if checks.exists() else []
    error = error or (None if rows else "The notebook wrote no checks.")
    return Section(
        output / source.name, title, time.time() - started, rows, sorted(figures, key=os.path.getmtime), error
    )


def reproduce(output: Path, quick: bool, only: list[int], everything: bool) -> bool:
    """Run the notebooks, write their report, and return whether every one ran and every check passed."""
    require_dolfinx()
    require_compiler()
    require_opengl()
    report = check_writable(output / "report.html")
    if report.parent == notebook_folder().resolve():
        raise ResultError(f"{output} holds the notebooks themselves. Choose another folder with -o.")
    sources = sorted(notebook_folder().glob("[1-9]*_*.ipynb"), key=_number)
    if unknown := set(only) - set(map(_number, sources)):
        raise ResultError(f"--only {min(unknown)}: the notebooks are numbered from 1 to {_number(sources[-1])}.")
    logging.getLogger("papermill").setLevel(logging.ERROR)
    sections, skipped = [], []
    for source in sources:
        if _number(source) in only or (not only and (everything or _number(source) <= _LAST_BY_DEFAULT)):
            print(f"{source.name} … ", end="", flush=True)
            sections.append(section := _execute(source, report.parent, quick))
            print(f"{section.count('pass')} passed, {section.count('FAIL')} failed, {section.seconds:.0f} s")
            failed = [
                f"{c.quantity}: {c.ours:.4g}, against {c.reference:.4g}" for c in section.checks if c.verdict == "FAIL"
            ]
            for line in filter(None, [section.error, *failed]):
                print(f"  {line}")
            # These fail the tests, but not a reproduction, where a newer library may warn of something harmless.
            for line in stray_warnings(section.notebook) if section.notebook.exists() else ():
                print(f"{source.name}, {line}", file=sys.stderr)
        else:
            skipped.append(source.name)
    write_report(report, sections, skipped, quick)
    if skipped:
        print(f"Skipped: {', '.join(skipped)}. --all runs every notebook.")
    passed = all(section.passed for section in sections)
    print(f"{'Every check passed' if passed else 'Some checks FAILED'}: {report}")
    return passed


def stray_warnings(notebook: Path) -> list[str]:
    found = []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if WARNING_TAG not in cell["metadata"].get("tags", ()):
            streams = ("".join(each["text"]) for each in cell.get("outputs", ()) if each.get("name") == "stderr")
            found += [f"cell {cell['execution_count']}: {line}" for line in WARNING.findall("".join(streams))]
    return found
