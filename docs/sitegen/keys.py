"""The directive `case-table`, which writes the reference of one table, and the check that none is left out."""

from docutils import nodes
from sphinx import addnodes
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

from jmgtlab.case.tables import SHAPES
from sitegen.fields import Key, case_keys, introduction_of

_LOG = logging.getLogger(__name__)


class CaseTable(SphinxDirective):
    """The keys of the table that is named, for a section whose heading is that name."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        name = self.arguments[0]
        if (table := case_keys().get(name)) is None:
            raise self.error(f"a case has no table '{name}'.")
        self.env.domains.standard_domain.note_object("key", name, nodes.make_id(name), self.get_location())
        opening = table.introduction or next(iter(table.meanings)).description
        return self.parse_text_to_nodes(opening + _list_of_shapes() * (name == "geometry")) + self._below(table)

    def _below(self, table: Key) -> list[nodes.Node]:
        found: list[nodes.Node] = []
        if table.shared:
            links = ", ".join(f"{{key}}`{name.rpartition('.')[2]} <{name}>`" for name in table.shared)
            (sentence,) = self.parse_text_to_nodes(f"It takes these keys, which are described above: {links}.")
            anchors = [f"{table.name}.{name.rpartition('.')[2]}" for name in table.shared]
            found.append(nodes.container("", sentence, ids=anchors))
        return found + [self._entry(key) for key in table.below]

    def _entry(self, key: Key) -> addnodes.desc:
        table, _, name = key.name.rpartition(".")
        signature = addnodes.desc_signature(ids=[key.name], _toc_name=name, _toc_parts=tuple(key.name.split(".")))
        signature += [addnodes.desc_addname(text=f"{table}."), addnodes.desc_name(text=name)]
        self.env.domains.standard_domain.note_object("key", key.name, key.name, self.get_location())
        content = addnodes.desc_content()
        for meaning, shapes in key.meanings.items():
            if not meaning.description:
                _LOG.warning("the key %s has no description.", key.name, location=self.get_location())
            scope = f"For {', '.join(shapes)}: " if 0 < len(shapes) < len(SHAPES) else ""
            if facts := scope + meaning.kind:
                content += nodes.paragraph(text=facts, classes=["key-kind"])
            content += self.parse_text_to_nodes(meaning.description)
        content += self._below(key)
        return addnodes.desc("", signature, content, domain="std", objtype="key", classes=["std", "key"])


def _list_of_shapes() -> str:
    lines = ["", ""]
    for shape, table in SHAPES.items():
        links = ", ".join(f"{{key}}`{name} <geometry.{name}>`" for name in table.descriptions() if name != "shape")
        lines.append(f"- **{shape}**: {' '.join(introduction_of(table).split())} It takes {links}.")
    return "\n".join(lines)


def check_complete(env: BuildEnvironment) -> None:
    for name in case_keys():
        if ("key", name) not in env.domains.standard_domain.objects:
            _LOG.warning("the table %s has no section in docs/reference/keys.md.", name)
