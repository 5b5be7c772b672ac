"""Tables of sentences, whose cells the style sets below one another on a phone."""

from docutils import nodes
from sphinx.application import Sphinx

# A cell with more characters than this is hard to read in a narrow column.
_LONG_CELL = 40


def mark_wordy(_: Sphinx, page: nodes.document, __: str) -> None:
    """Give each table with long cells the class `wordy`, and label its cells if it has over two columns."""
    for table in page.findall(nodes.table):
        if not table.next_node(nodes.thead):
            continue
        headings, *rows = table.findall(nodes.row)
        if all(len(cell.astext()) <= _LONG_CELL for row in rows for cell in row):
            continue
        table["classes"].append("wordy")
        if len(headings) > 2:
            table["classes"].append("labelled")
            for row in rows:
                _label(row, headings)


def _label(row: nodes.row, headings: nodes.row) -> None:
    for cell, heading in zip(row, headings, strict=True):
        if cell.astext() and heading.astext():
            label = heading[0].deepcopy()
            label["classes"].append("column-label")
            cell.insert(0, label)
