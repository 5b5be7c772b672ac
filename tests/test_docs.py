"""The manual's examples run, and its page on the dataset leaves nothing out. test_site.py checks its links."""

import os
import re
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, ONE_CORE, ROOT, run, tube

import jmgtlab as jl

DOCS = ROOT / "docs"
PAGES = sorted(DOCS.glob("*.md"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    """A block fenced as `console` serves a page or runs for minutes, and other tests cover it."""
    for number, text in enumerate(blocks(page, "toml")):
        yield f"cat > {number}.toml <<'END'\n{text}END\njmgtlab run {number}.toml\n"
    yield from blocks(page, "sh")
    if script := "".join(blocks(page, "python")):
        yield f"python - <<'END'\n{script}END\n"


# The README's example is run by test_reports.py, which checks what it prints.
@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(page))], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = run("bash", "-ec", "".join(commands(page)), cwd=tmp_path, env=path | ONE_CORE)
    assert done.returncode == 0, done.stderr


def quoted_words(page):
    return {word for code in re.findall(r"`([^`\n]+)`", page.read_text()) for word in re.findall(r"\w+", code)}


def test_the_dataset_page_names_every_variable_and_attribute():
    result = jl.solve(tube(harmonics=1, fields=["u_t", "z_tau"], exact={"u": "0"}, errors="interpolant"))
    assert {*result.variables, *result.attrs} - set(result.dims) - quoted_words(DOCS / "dataset.md") == set()
