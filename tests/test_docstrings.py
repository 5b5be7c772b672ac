"""Public names have docstrings in NumPy's style, from which the reference is made, and their examples hold."""

import doctest
import inspect
import re

import numpy as np
import pytest
import xarray as xr
from support import own_members

import jmgtlab as jl
from jmgtlab.syntax.table import Table


def public(name, thing):
    """Each function, class, method and property."""
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from public(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        yield name, thing
        for member, value in own_members(thing).items():
            if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                yield f"{name}.{member}", value
    elif callable(thing):
        yield name, thing


def tables_below(table):
    for each in table.__subclasses__():
        yield each
        yield from tables_below(each)


def sections_of(thing):
    summary, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""))
    return {"": summary} | dict(zip(parts[::2], parts[1::2], strict=True))


def described_in(section):
    """The names that have a type, and a sentence below it."""
    entries = re.findall(r"(?m)^(\S[^:\n]*) : \S.*\n {4}\S", section)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


PUBLIC = dict([*public("jl", jl), *public("Dataset.jmgt", xr.Dataset.jmgt)])
TABLES = {table.__name__: table for table in tables_below(Table) if inspect.get_annotations(table)}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_full_docstring(name):
    thing, sections = PUBLIC[name], sections_of(PUBLIC[name])
    assert re.match(r"[A-Z`].* .*\.\n", sections[""] + "\n"), "Its first line is one sentence."
    if inspect.isclass(thing) or isinstance(thing, property):
        return
    signature = inspect.signature(thing)
    assert described_in(sections.get("Parameters", "")) == signature.parameters.keys() - {"self"}
    assert "Returns" in sections or signature.return_annotation in (None, "None")
    assert ">>> " in sections.get("Examples", "")


@pytest.mark.parametrize("name", TABLES)
def test_each_key_of_a_table_is_described(name):
    table, sections = TABLES[name], sections_of(TABLES[name])
    for key, text in table.descriptions().items():
        assert re.fullmatch(r"[A-Z`].* .*\.", text, re.DOTALL), f"{key} needs whole sentences below its field."
        assert f"\n{key}\n" in f"\n{sections['Parameters']}"
    assert table.__doc__.count("Parameters\n---") == 1, "Each key is described once, on its field."
    assert ">>> " in sections.get("Examples", "")


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jmgtlab.errors.JmgtlabWarning")
@pytest.mark.parametrize("name", {**PUBLIC, **{f"table {name}": table for name, table in TABLES.items()}})
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    thing = PUBLIC[name] if name in PUBLIC else TABLES[name.removeprefix("table ")]
    examples = doctest.DocTestParser().get_doctest(thing.__doc__ or "", {"jl": jl, "np": np, "xr": xr}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples).failed
