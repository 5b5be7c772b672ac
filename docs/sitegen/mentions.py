"""Links from the pages to the reference's entries."""

import re

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

_CALL = re.compile(r"\(.*\)$", re.DOTALL)
_ACCESSOR = re.compile(r"^\w*\.jmgt\b")


def offer_anchors(app: Sphinx, page: nodes.document) -> None:
    """Let a Markdown link name an entry, as `keys.md#medium.tau` does. MyST by itself knows only headings."""
    slugs = app.env.metadata[app.env.docname].setdefault("myst_slugs", {})
    for element in page.findall(nodes.Element):
        for anchor in element["ids"]:
            if "." in anchor:
                slugs[anchor.removeprefix("module-")] = (element.line, anchor, anchor)


def link_mentions(app: Sphinx, page: nodes.document, name: str) -> None:
    """Make inline code that names a public function or a dotted key, such as `jl.solve(case)`, a link to its entry."""
    entries = {key: (each.docname, each.node_id) for key, each in app.env.domains.python_domain.objects.items()}
    entries |= {key: place for (_, key), place in app.env.domains.standard_domain.objects.items() if "." in key}
    for code in list(page.findall(nodes.literal)):
        mentioned = _ACCESSOR.sub("Dataset.jmgt", _CALL.sub("", code.astext()))
        if mentioned in entries and isinstance(code.parent, nodes.paragraph):
            code.replace_self(make_refnode(app.builder, name, *entries[mentioned], code.deepcopy()))
