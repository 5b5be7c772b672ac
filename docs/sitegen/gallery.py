"""What Sphinx-Gallery needs around it: a copy of the scripts to run, their order, and a check for warnings."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

from jmgtlab.reproduce.notebooks import WARNING
from jmgtlab.system.compiling import COMPILING
from sitegen.staging import GALLERY

# The scripts run in this copy of gallery/, so that the files which they write stay out of the repository.
SCRIPTS = "scripts"
_HEADER = "GALLERY_HEADER.rst"


def prepare(root: Path, stage: Path, digest: str, quick: bool) -> None:
    """Copy the scripts, and drop their kept outputs if the `digest` of their other inputs has changed."""
    shutil.copytree(root / "gallery", stage / SCRIPTS)
    shutil.copytree(root / "examples", stage / "examples")
    pages = stage / GALLERY
    stamp = pages / "inputs.digest"
    if not quick and not (stamp.exists() and stamp.read_text() == digest):
        shutil.rmtree(pages, ignore_errors=True)
        pages.mkdir()
        stamp.write_text(digest)
    for page in pages.glob("*.rst"):
        if not (stage / SCRIPTS / f"{page.stem}.py").exists():
            page.unlink()
            page.with_suffix(".py.md5").unlink(missing_ok=True)


class HeaderOrder:
    """The sort key of a script: its place in the header's comment `.. order: first second`, or else last."""

    def __init__(self, folder: str) -> None:
        self.header = Path(folder, _HEADER)

    def __call__(self, script: str) -> tuple[int, str]:
        comment = re.search(r"(?m)^\.\. order:(.*(?:\n +.*)*)", self.header.read_text(encoding="utf-8"))
        names, name = comment[1].split() if comment else [], Path(script).stem
        return names.index(name) if name in names else len(names), name


def check_printed(_: Sphinx, page: nodes.document) -> None:
    """Report each warning that a script printed, and remove the notice that a first run gives as it compiles."""
    for block in list(page.findall(nodes.literal_block)):
        if "sphx-glr-script-out" in block["classes"]:
            for warning in WARNING.findall(block.astext()):
                logging.getLogger(__name__).warning("the script warns: %s", warning, location=block)
            block.rawsource = block.astext().replace(COMPILING, "").strip("\n")
            block[:] = [nodes.Text(block.rawsource)]
            if not block.rawsource:
                block.parent.remove(block)
