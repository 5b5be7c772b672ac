"""Copying the lessons out of the package, so that their reader can run and change them."""

from pathlib import Path

from jmgtlab.system.files import atomic, check_writable


def lesson_folder() -> Path:
    """Return the folder of lessons, which is inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "lessons" if (package / "lessons").is_dir() else package.parent / "lessons"


def copy_lessons(folder: Path) -> tuple[list[str], list[str]]:
    """Copy each lesson that `folder` lacks. Return the names of those copied, and of those that were there already."""
    copied, kept = [], []
    for lesson in sorted(lesson_folder().glob("[1-9]*_*.ipynb")):
        if (folder / lesson.name).exists():
            kept.append(lesson.name)
            continue
        with atomic(check_writable(folder / lesson.name)) as draft:
            draft.write_bytes(lesson.read_bytes())
        copied.append(lesson.name)
    return copied, kept
