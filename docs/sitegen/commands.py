"""The directive `command-help`, which writes the reference of one command, and the check that none is left out."""

from typing import Any

import typer
from docutils import nodes
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

from jmgtlab.cli import app


def _commands() -> dict[str, Any]:
    return dict(typer.main.get_group(app).commands)


class CommandHelp(SphinxDirective):
    """What `--help` says of the command that is named, for a section whose heading is that name."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        name = self.arguments[0]
        if (command := _commands().get(name)) is None:
            raise self.error(f"jmgtlab has no command '{name}'.")
        self.env.domains.standard_domain.note_object("subcommand", f"jmgtlab {name}", name, self.get_location())
        context = typer.Context(command)
        usage = " ".join(["jmgtlab", name, *command.collect_usage_pieces(context)])
        options = nodes.definition_list()
        for parameter in command.params:
            flags, description = parameter.get_help_record(context) or ("", "")
            if parameter.help:
                term = nodes.term("", "", nodes.literal(text=flags))
                options += nodes.definition_list_item("", term, nodes.definition("", nodes.paragraph(text=description)))
        return [nodes.paragraph(text=command.help), nodes.literal_block(usage, usage, language="text"), options]


def check_complete(env: BuildEnvironment) -> None:
    for name in _commands():
        if ("subcommand", f"jmgtlab {name}") not in env.domains.standard_domain.objects:
            logging.getLogger(__name__).warning("the command %s has no section in docs/reference/commands.md.", name)
