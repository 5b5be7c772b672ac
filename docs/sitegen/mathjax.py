"""Giving the site its own copy of MathJax, so that mathematics is typeset with no network."""

import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.config import Config

MISSING = (
    "The site needs MathJax, to typeset its mathematics offline. Install Debian's or Ubuntu's package libjs-mathjax, "
    "or conda-forge's mathjax=3, and run ./lab docs again."
)


@dataclass(frozen=True)
class Installation:
    """A MathJax on this machine, with the parts of it that draw TeX as SVG, which needs no fonts."""

    folder: Path
    script: str
    parts: tuple[str, ...]


# conda-forge has version 3, and Debian version 2.
_KNOWN = (
    Installation(Path(sys.prefix, "lib/mathjax/es5"), "tex-svg-full.js", ("tex-svg-full.js",)),
    Installation(
        Path("/usr/share/javascript/mathjax"),
        "MathJax.js?config=TeX-AMS_SVG-full",
        ("MathJax.js", "config", "extensions", "jax/element", "jax/input/TeX", "jax/output/SVG"),
    ),
)


def installed() -> Installation | None:
    return next((each for each in _KNOWN if (each.folder / each.parts[0]).exists()), None)


def copy_into_site(app: Sphinx, config: Config) -> None:
    if (mathjax := installed()) is None:
        raise FileNotFoundError(MISSING)
    config.mathjax_path = f"mathjax/{mathjax.script}"
    for part in mathjax.parts:
        source, target = mathjax.folder / part, Path(app.outdir, "_static", "mathjax", part)
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            shutil.copytree(source, target, dirs_exist_ok=True)
        else:
            shutil.copyfile(source, target)
