"""Checking the built pages: each link and anchor leads somewhere, and nothing is loaded from the network."""

import os
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    """A page's anchors, the addresses that it links to, and those that it loads."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = set()
        self.linked: set[str] = set()
        self.loaded: set[str] = set()
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = dict(attrs)
        self.anchors.add(attributes.get("id"))
        if address := attributes.get("href") or attributes.get("src"):
            (self.linked if tag == "a" else self.loaded).add(address)


def broken_links(site: Path) -> list[str]:
    pages = {
        file: _Page(file) for file in sorted(site.rglob("*.html")) if "_static" not in file.relative_to(site).parts
    }
    faults = []
    for file, page in pages.items():
        name = file.relative_to(site)
        for address in sorted(page.linked | page.loaded):
            url = urlsplit(address)
            target = Path(os.path.normpath(file.parent / unquote(url.path))) if url.path else file
            if url.scheme or url.netloc:
                if address in page.loaded and url.scheme != "data":
                    faults.append(f"{name}: it loads {address}, which needs the network.")
            elif not (target.is_relative_to(site) and target.is_file()):
                faults.append(f"{name}: the link {address} leads to no file.")
            elif url.fragment and target in pages and unquote(url.fragment) not in pages[target].anchors:
                faults.append(f"{name}: the link {address} leads to no anchor.")
    return faults
