"""The Sphinx extension that `conf.py` loads."""

from pygments.lexers.shell import BashLexer
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

from sitegen import api, commands, gallery, keys, mathjax, mentions, tables


def _check_complete(_: Sphinx, env: BuildEnvironment) -> None:
    for part in (api, keys, commands):
        part.check_complete(env)


def setup(app: Sphinx) -> None:
    # These give keys and commands their roles, such as {key}`medium.tau`, and their entries in the search.
    app.add_object_type("key", "key", objname="key of a case")
    app.add_object_type("subcommand", "subcommand", objname="command")
    app.add_directive("case-table", keys.CaseTable)
    app.add_directive("public", api.Public)
    app.add_directive("command-help", commands.CommandHelp)
    # The manual's `console` blocks hold commands with no prompt, which Pygments would take for output.
    app.add_lexer("console", BashLexer)
    app.connect("config-inited", mathjax.copy_into_site)
    app.connect("doctree-read", gallery.check_printed)
    app.connect("doctree-read", mentions.offer_anchors)
    app.connect("env-check-consistency", _check_complete)
    app.connect("doctree-resolved", mentions.link_mentions)
    app.connect("doctree-resolved", tables.mark_wordy)
