"""Running a lesson, keeping its outputs for the next build, and making them fit for a static page."""

import re
import tempfile
import time
from hashlib import sha256
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

from jmgtlab.reproduce.notebooks import WARNING, WARNING_TAG, own_kernel

_SECONDS_FOR_A_CELL = 900
_WIDGET = "application/vnd.jupyter.widget-view+json"
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def with_outputs(lesson: Path, cache: Path, digest: str, quick: bool) -> tuple[NotebookNode, list[str]]:
    """Return a lesson with its outputs, and its faults.

    Kept outputs serve if its code and the `digest` of its other inputs are the same. A quick build ignores the digest,
    and runs nothing.
    """
    notebook = nbformat.read(lesson, as_version=4)
    code = repr([(cell.source, cell.metadata.get("tags")) for cell in _code_cells(notebook)])
    key = {"code": sha256(code.encode()).hexdigest(), "inputs": digest}
    file = cache / lesson.name
    kept = nbformat.read(file, as_version=4) if file.exists() else nbformat.v4.new_notebook()
    kept_key = kept.metadata.get("site", {})
    faults = []
    if kept_key == key or (quick and kept_key.get("code") == key["code"]):
        for cell, ran in zip(_code_cells(notebook), _code_cells(kept), strict=True):
            cell.outputs = ran.outputs
    elif not quick:
        faults = _run(notebook, lesson)
        _make_static(notebook)
        if not faults:
            notebook.metadata["site"] = key
            cache.mkdir(exist_ok=True)
            nbformat.write(notebook, draft := file.with_suffix(".draft"))
            draft.replace(file)
    return notebook, [f"lessons/{lesson.name}: {fault}" for fault in faults]


def _code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _run(notebook: NotebookNode, lesson: Path) -> list[str]:
    """Run a lesson in a folder of its own, as its reader would, and return its errors and stray warnings."""
    print(f"Running lessons/{lesson.name} … ", end="", flush=True)
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder, own_kernel(Path(folder, "kernel.log")) as manager:
        client = NotebookClient(
            notebook,
            kernel_name="python3",
            kernel_manager_class=manager,
            timeout=_SECONDS_FOR_A_CELL,
            resources={"metadata": {"path": folder}},
        )
        # nbclient's stand-in for an output widget writes to the socket on which it awaits the reply, and can miss that.
        client.widget_registry = {}
        try:
            client.execute()
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return [_COLOUR.sub("", str(error))]
        finally:
            print(f"{time.monotonic() - started:.0f} s", flush=True)
    faults = []
    for cell in _code_cells(notebook):
        if WARNING_TAG not in cell.metadata.get("tags", ()):
            faults += [f"cell {cell.execution_count}: {fault}" for fault in _faults_in(cell.outputs)]
    return faults


def _faults_in(outputs: list[NotebookNode]) -> list[str]:
    # An exception in a slider's function does not stop the notebook.
    errors = [f"{each['ename']}: {each['evalue']}" for each in outputs if each["output_type"] == "error"]
    return errors + WARNING.findall(_stderr(outputs))


def _stderr(outputs: list[NotebookNode]) -> str:
    return "".join(each["text"] for each in outputs if each.get("name") == "stderr")


def _make_static(notebook: NotebookNode) -> None:
    """Remove the widgets, which need a kernel, and of stderr all but the warnings' own words."""
    notebook.metadata.pop("widgets", None)
    for cell in _code_cells(notebook):
        warnings = "".join(f"{line}\n" for line in re.findall(r"\w*Warning: .*", _stderr(cell.outputs)))
        shown = [each for each in cell.outputs if each.get("name") != "stderr" and _WIDGET not in each.get("data", {})]
        cell.outputs = [nbformat.v4.new_output("stream", name="stderr", text=warnings)] * bool(warnings) + shown
