"""The steps of a build. Each goes on past a fault, so that one build reports them all."""

import io
import os
import shutil
from hashlib import sha256
from importlib.metadata import distributions
from pathlib import Path

from filelock import FileLock
from sphinx.application import Sphinx
from sphinx.util.console import nocolor
from sphinx.util.docutils import docutils_namespace, patch_docutils

import jmgtlab
from sitegen import gallery, lessons, mathjax
from sitegen.links import broken_links
from sitegen.staging import NOTEBOOKS, Stage

_SETTINGS = Path(__file__).parents[1]
_LOCK = "site.lock"


def build(root: Path, folder: Path, quick: bool) -> list[str]:
    """Build the site of the repository `root` in `folder`/html, and return its faults."""
    if mathjax.installed() is None:
        return [mathjax.MISSING]
    if any(folder.glob("*")) and not (folder / _LOCK).exists():
        return [f"{folder} holds other files, which a build could remove. Choose an empty folder with -o."]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _LOCK).touch()
    with FileLock(folder / "running.lock"):
        stage, digest = Stage(root, folder / "source"), inputs_digest(root)
        stage.add_pages()
        faults = []
        for lesson in sorted(root.glob(f"lessons/{NOTEBOOKS}")):
            notebook, found = lessons.with_outputs(lesson, folder / "lessons", digest, quick)
            stage.add_notebook(lesson, notebook)
            faults += found
        gallery.prepare(root, stage.folder, digest, quick)
        faults += _run_sphinx(folder, quick)
        return faults + broken_links(folder / "html")


def inputs_digest(root: Path) -> str:
    """Return a hash of everything but its own code that can change what a lesson or a script shows."""
    files = [*Path(jmgtlab.__file__).parent.rglob("*"), *root.glob("examples/*")]
    contents = [file.read_bytes() for file in sorted(files) if file.is_file() and "__pycache__" not in file.parts]
    libraries = sorted(f"{each.name} {each.version}".encode() for each in distributions())
    return sha256(b"\0".join(contents + libraries)).hexdigest()


def _run_sphinx(folder: Path, quick: bool) -> list[str]:
    """Return Sphinx's warnings. It reads every page anew, since it would not warn again of one that it skipped."""
    print("Writing the pages" if quick else "Running the gallery, and writing the pages", flush=True)
    shutil.rmtree(folder / "html", ignore_errors=True)
    os.environ["MPLBACKEND"] = "agg"
    nocolor()
    source, warnings = folder / "source", io.StringIO()
    with patch_docutils(_SETTINGS), docutils_namespace():
        sphinx = Sphinx(
            source,
            _SETTINGS,
            folder / "html",
            folder / "doctrees",
            "html",
            confoverrides={"plot_gallery": str(not quick)},
            status=None,
            warning=warnings,
            freshenv=True,
        )
        sphinx.build(force_all=True)
    return warnings.getvalue().replace(f"{source}{os.sep}", "").strip().splitlines()
