"""The lesson that goes with each preset and each tab, and where a reader finds it."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parents[2]
# An installed package holds the lessons, and in a checkout they lie beside it.
_IS_INSTALLED = (_PACKAGE / "lessons").is_dir()
_NOTEBOOKS = (_PACKAGE if _IS_INSTALLED else _PACKAGE.parent) / "lessons"
# `./lab docs` builds the site into this folder, and the dashboard's own server offers it under this route.
SITE, SITE_ROUTE = _PACKAGE.parent / "docs" / "_build" / "html", "manual"

_NAMES = (
    "1_where_tau_comes_from",
    "2_three_roots",
    "3_steepening",
    "4_dg_on_a_line",
    "5_stepping_in_time",
    "6_uniform_in_tau",
    "7_the_limit",
    "8_a_focused_beam",
)
_OF_TABS = {"modes": 2, "wave": 3, "jumps": 4, "convergence": 6, "limit": 7}
# Every other preset is a focused beam.
_OF_PRESETS = {"focus": 5, "paper": 5, "quick": 7, "resolved": 7}


@cache
def _title(name: str) -> str:
    """Return a notebook's heading without its number. A student may have changed or moved the file."""
    try:
        source = json.loads((_NOTEBOOKS / f"{name}.ipynb").read_bytes())["cells"][0]["source"]
        return "".join(source).splitlines()[0].lstrip("# 0123456789.")
    except (OSError, ValueError, LookupError):
        return name


class Lesson(NamedTuple):
    number: int

    @property
    def name(self) -> str:
        return _NAMES[self.number - 1]

    @property
    def title(self) -> str:
        return _title(self.name)

    def link(self, serves_site: bool) -> str | None:
        """Return the address of the lesson's page, relative to the dashboard's, or None if there is no such page."""
        page = f"lessons/{self.name}.html"
        return f"{SITE_ROUTE}/{page}" if serves_site and (SITE / page).is_file() else None

    def directions(self, serves_site: bool) -> str:
        """Return how to reach a lesson that has no link. Commands stand between backticks."""
        if _IS_INSTALLED:
            return "`jmgtlab lessons` copies its notebook for you."
        return "Run `./lab jupyter lessons` to open it" + (", or `./lab docs` to get a link." if serves_site else ".")


def of_tab(name: str, is_linear: bool) -> Lesson:
    """Return a tab's lesson. A linear plane wave does not steepen, and shows what τ does instead."""
    return Lesson(1 if name == "wave" and is_linear else _OF_TABS[name])


def of_preset(name: str, is_switched_to_steps: bool) -> Lesson:
    """Return a preset's lesson, which is that on time steps once the user has asked for the wave from its start."""
    return Lesson(5 if is_switched_to_steps else _OF_PRESETS.get(name, 8))
