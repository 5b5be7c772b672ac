"""Copying the repository's pages into one folder for Sphinx, with a page for every other file that they link to.

The copy keeps the repository's layout, so a relative link works both there and on the site.
"""

import os
import re
import shutil
from pathlib import Path

import nbformat
from nbformat import NotebookNode

# Sphinx-Gallery writes this folder, and keeps the outputs of the scripts in it between builds.
GALLERY = "gallery"
# This leaves out what Jupyter saves beside them, such as Untitled.ipynb.
NOTEBOOKS = "[1-9]*_*.ipynb"
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+(?=[)#])")
_PICTURES = (".png", ".jpg", ".svg", ".gif")
_LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".cff": "yaml"}
_MOVED = {
    "README.md": "index.md",
    "docs": "index.md",
    "docs/index.md": "index.md",
    "lessons": "lessons/index.md",
    "lessons/README.md": "lessons/index.md",
    "gallery": f"{GALLERY}/index.rst",
    "notebooks": "docs/notebooks.md",
}


def natural_order(path: Path) -> list[str]:
    """Return a key that sorts 2_a before 10_b."""
    return [part.zfill(4) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


class Stage:
    """The folder that Sphinx reads, which is filled from the repository `root`."""

    def __init__(self, root: Path, folder: Path) -> None:
        self.root, self.folder = root, folder
        folder.mkdir(exist_ok=True)
        for old in folder.iterdir():
            if old.is_file():
                old.unlink()
            elif old.name != GALLERY:
                shutil.rmtree(old)

    def add_pages(self) -> None:
        """Add everything but the lessons and the gallery, which have to run first."""
        readme, contents = self.root / "README.md", self.root / "docs" / "index.md"
        toctrees = re.findall(r"(?ms)^```\{toctree\}.*?^```$", contents.read_text(encoding="utf-8"))
        self._add_markdown(readme, "\n\n".join(["", *toctrees]))
        for page in [*self.root.glob("docs/*.md"), *self.root.glob("docs/reference/*.md")]:
            if page != contents:
                self._add_markdown(page, self._contents_of("notebooks") if page.stem == "notebooks" else "")
        for page in self.root.glob("lessons/README.md"):
            self._add_markdown(page, self._contents_of("lessons"))
        for path in self.root.glob(f"notebooks/{NOTEBOOKS}"):
            self.add_notebook(path, nbformat.read(path, as_version=4))

    def add_notebook(self, path: Path, notebook: NotebookNode) -> None:
        name = path.relative_to(self.root).as_posix()
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = self._relinked(cell.source, path, name)
        original = f"downloads/{name}"
        self._copy(path, original)
        notebook.cells[0].source += f"\n\n{{download}}`Download this notebook </{original}>`"
        if name.startswith("notebooks/"):
            notebook.cells[0].source += "\n\nThis page shows no outputs. Run the notebook to see its pictures."
        self._write(name, nbformat.writes(notebook))

    def _contents_of(self, folder: str) -> str:
        """Return the directive that puts a folder's notebooks into the sidebar."""
        notebooks = sorted((self.root / folder).glob(NOTEBOOKS), key=natural_order)
        return "\n".join(["", "```{toctree}", ":hidden:", "", *(f"/{folder}/{each.stem}" for each in notebooks), "```"])

    def _add_markdown(self, path: Path, ending: str = "") -> None:
        name = path.relative_to(self.root).as_posix()
        name = _MOVED.get(name, name)
        self._write(name, self._relinked(path.read_text(encoding="utf-8"), path, name) + ending)

    def _relinked(self, text: str, origin: Path, page: str) -> str:
        """Return a page's Markdown with each link led to its target's page. Sphinx will report a broken one."""

        def relink(link: re.Match[str]) -> str:
            target = Path(os.path.normpath(origin.parent / link[0]))
            if not (target.is_relative_to(self.root) and target.exists()):
                return link[0]
            return os.path.relpath(self._page_of(target), Path(page).parent)

        return _LINK.sub(relink, text)

    def _page_of(self, target: Path) -> str:
        """Return the name of the page that shows a file or a folder, and make the page if it is a listing."""
        path = target.relative_to(self.root)
        name = path.as_posix()
        if name in _MOVED:
            return _MOVED[name]
        if path.parts[0] in ("docs", "lessons", "notebooks") and path.suffix in (".md", ".ipynb"):
            return name
        if path.parts[0] == "gallery" and path.suffix == ".py":
            return f"{GALLERY}/{path.stem}.rst"
        if path.suffix in _PICTURES:
            self._copy(target, name)
            return name
        # Sphinx skips a folder whose name starts with a dot.
        page = f"files/{name.lstrip('.')}.md"
        body = self._folder_listing(target, page) if target.is_dir() else self._file_listing(target)
        self._write(page, f"---\norphan: true\nnosearch: true\n---\n# `{name}`\n\n{body}\n")
        return page

    def _folder_listing(self, folder: Path, page: str) -> str:
        entries = sorted((each for each in folder.iterdir() if each.name[0] not in "._"), key=natural_order)
        links = "\n".join(f"- [`{each.name}`]({each.name})" for each in entries)
        return self._relinked(links, folder / "index", page)

    def _file_listing(self, file: Path) -> str:
        original = f"downloads/{file.relative_to(self.root).as_posix()}"
        self._copy(file, original)
        download = f"{{download}}`Download this file </{original}>`"
        if b"\0" in file.read_bytes():
            return download
        return f"{download}\n\n```{{literalinclude}} /{original}\n:language: {_LANGUAGES.get(file.suffix, 'text')}\n```"

    def _write(self, name: str, text: str) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text, encoding="utf-8")

    def _copy(self, file: Path, name: str) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, self.folder / name)
