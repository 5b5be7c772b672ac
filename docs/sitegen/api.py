"""The directive `public`, which writes the reference of public names, and the check that none is left out."""

import inspect
import re
from collections.abc import Iterator
from functools import reduce
from textwrap import indent

import xarray as xr
from docutils import nodes
from numpydoc.docscrape_sphinx import SphinxDocString
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import jmgtlab as jl
from sitegen.fields import case_keys

_LOG = logging.getLogger(__name__)
# Names are written as users write them.
_ROOTS = {"jl": jl, "Dataset": xr.Dataset}
_ACCESSOR = "Dataset.jmgt"
# In a docstring's prose |p| is an absolute value, which reStructuredText would read as a substitution.
_CODE_OR_BAR = re.compile(r"(?ms)^Examples\n-+\n.*|`+[^`]*`+|\|")


class Public(SphinxDirective):
    """The entries of the names that are listed, one to a line. A module's or a class's include its members."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        entries = []
        for name in self.content:
            try:
                entries.append(_entry(name))
            except AttributeError:
                _LOG.warning("the package has no name %s.", name, location=self.get_location())
        return self.parse_text_to_nodes("~~~~{eval-rst}\n" + "\n\n".join(entries) + "\n~~~~")


def _named(name: str) -> object:
    root, *attributes = name.split(".")
    return reduce(getattr, attributes, _ROOTS[root])


def _members(name: str) -> list[str]:
    """Return the dotted names of a module's public members, or of the methods and properties that a class adds."""
    thing = _named(name)
    if inspect.ismodule(thing):
        return [f"{name}.{member}" for member in thing.__all__]
    if not inspect.isclass(thing):
        return []
    # The accessor's methods are spread over its bases.
    members = {
        key: value for base in (thing.__mro__ if name == _ACCESSOR else [thing]) for key, value in vars(base).items()
    }
    own = (key for key, value in members.items() if inspect.isfunction(value) or isinstance(value, property))
    return [f"{name}.{key}" for key in own if not key.startswith("_")]


def _entry(name: str, in_class: bool = False) -> str:
    """Return a name's entry as reStructuredText."""
    thing = _named(name)
    members = [_entry(member, inspect.isclass(thing)) for member in _members(name)]
    if inspect.ismodule(thing):
        return "\n\n".join([f".. py:module:: {name}", ".. py:currentmodule:: None", _docstring(thing), *members])
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        base = thing.__bases__[0].__name__
        heading = f"exception:: {name}"
        members.insert(0, f"It is a kind of `{'jl.' * (base in jl.__all__)}{base}`.")
    elif inspect.isclass(thing):
        heading = f"class:: {name}{'' if name == _ACCESSOR else _signature(thing)}"
    elif isinstance(thing, property):
        heading = f"property:: {name}"
    elif callable(thing):
        heading = f"{'method' if in_class else 'function'}:: {name}{_signature(thing)}"
    else:
        heading = f"data:: {name}"
    text = f"Its value is ``{thing!r}``." if isinstance(thing, str) else _docstring(thing)
    return f".. py:{heading}\n\n" + indent("\n\n".join([text, *members]), "   ")


def _signature(thing: object) -> str:
    """Return the parameters without their annotations, since the docstring gives their types in words."""
    assert callable(thing)
    parameters = inspect.signature(thing).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain)).replace("(/, ", "(")


def _escaped(found: re.Match[str]) -> str:
    return r"\|" if found[0] == "|" else found[0]


def _docstring(thing: object) -> str:
    sections = SphinxDocString(_CODE_OR_BAR.sub(_escaped, inspect.getdoc(thing) or ""))
    if thing is jl.Case:
        # For `help`, it lists the tables and their keys, which have their own page here.
        tables = ", ".join(f":key:`{name}`" for name in case_keys())
        sections["Extended Summary"] += ["", f"The tables are {tables}."]
        sections["Parameters"] = sections["Notes"] = []
    return str(sections)


def _names_below(name: str) -> Iterator[str]:
    for member in _members(name):
        yield member
        yield from _names_below(member)


def check_complete(env: BuildEnvironment) -> None:
    for name in [*_names_below("jl"), _ACCESSOR, *_names_below(_ACCESSOR)]:
        if name not in env.domains.python_domain.objects:
            _LOG.warning("the public name %s has no entry in docs/reference/api.md.", name)
