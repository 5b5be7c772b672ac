"""Reading a case's tables: the keys that each takes, and their kinds of value in a user's words."""

import json
import re
import types
import typing
from dataclasses import dataclass, field
from inspect import get_annotations
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import WrapValidator
from pydantic.fields import FieldInfo

from jmgtlab.case.sources.source import Source
from jmgtlab.case.tables import SHAPES, Tables
from jmgtlab.syntax.table import Table

_WORDS: dict[object, str] = {bool: "true or false", int: "whole number", float: "number", str: "string", dict: "table"}
_NOUN = re.compile(r"\b(number|string|table|list|pair)\b")


@dataclass(frozen=True)
class Meaning:
    """What a key means in one table: its kind of value with its default, and its description in Markdown."""

    kind: str
    description: str


@dataclass
class Key:
    """A key by its dotted name, with the keys below it if it is a table.

    Only a key of `geometry` can have several meanings, each with the shapes that it holds for. `shared` names the keys
    below it that are described under another table, by their dotted names there.
    """

    name: str
    meanings: dict[Meaning, list[str]]
    introduction: str = ""
    below: list["Key"] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)


def case_keys() -> dict[str, Key]:
    """Return the top-level keys of a case. A key that several tables inherit stands under the first of them."""
    placed: dict[tuple[type, str], str] = {}
    # The manual speaks of `source`, and `sources` is only a list of those.
    names = {"source" if name == "sources" else name: name for name in Tables.model_fields}
    keys = {shown: _key(Tables, name, shown, placed) for shown, name in names.items()}
    keys["geometry"].introduction, keys["geometry"].below = "", _keys_of_shapes()
    return keys


def introduction_of(table: type[Table]) -> str:
    return (table.__doc__ or "").partition("\n\nParameters\n")[0]


def _key(table: type[Table], name: str, dotted: str, placed: dict[tuple[type, str], str]) -> Key:
    key = Key(dotted, {_meaning(table, name): []})
    inner = _tables_in(table.model_fields[name].annotation) if name in table.model_fields else []
    if len(inner) == 1:
        key.introduction = introduction_of(inner[0])
        for each, owner in _owners(inner[0]).items():
            if (owner, each) in placed:
                key.shared.append(placed[owner, each])
            else:
                placed[owner, each] = f"{dotted}.{each}"
                key.below.append(_key(inner[0], each, f"{dotted}.{each}", placed))
    return key


def _owners(table: type[Table]) -> dict[str, type]:
    """Return a table's keys in the order that they are shown, each with the class that declares it."""
    owners = {
        name: next((base for base in table.__mro__ if name in get_annotations(base)), table)
        for name in table.descriptions()
    }
    # A source's frequency and pressure matter more than the keys of an array, which it inherits.
    first = [name for name in table.model_fields if owners[name] is Source]
    return {name: owners[name] for name in [*first, *owners]}


def _keys_of_shapes() -> list[Key]:
    keys = {"shape": Key("geometry.shape", {})}
    for shape, table in SHAPES.items():
        for name in table.descriptions():
            key = keys.setdefault(name, Key(f"geometry.{name}", {}))
            key.meanings.setdefault(_meaning(table, name), []).append(shape)
    # Each shape's class allows only its own name.
    choices = f"{_either([json.dumps(shape) for shape in SHAPES])}; required"
    keys["shape"].meanings = {Meaning(choices, "The kind of domain, from the list above."): []}
    return list(keys.values())


def _meaning(table: type[Table], name: str) -> Meaning:
    info = table.model_fields.get(name)
    kind = "; ".join(filter(None, [_either(_kinds(info.rebuild_annotation())), _default(info)])) if info else ""
    return Meaning(kind, " ".join(table.descriptions()[name].split()))


def _tables_in(annotation: object) -> list[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return [annotation]
    return [table for part in get_args(annotation) for table in _tables_in(part)]


def _kinds(annotation: object) -> list[str]:
    """Return the kinds of value that an annotation allows."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        # A key that also takes a map tries that first, in a validator that wraps the others.
        return _kinds(parts[0]) + ["map"] * any(isinstance(part, WrapValidator) for part in parts)
    if origin in (typing.Union, types.UnionType):
        return [kind for part in parts if part is not types.NoneType for kind in _kinds(part)]
    if annotation is Any:
        return ["one of several forms"]
    if origin is Literal:
        return [json.dumps(part) for part in parts]
    if origin is tuple:
        items = _NOUN.sub(r"\1s", _either(_kinds(parts[0])))
        return [f"{'pair' if len(parts) == 2 and parts[1] is not ... else 'list'} of {items}"]
    return ["table" if _tables_in(annotation) else _WORDS[origin or annotation]]


def _either(kinds: list[str]) -> str:
    *others, last = dict.fromkeys(kinds)
    return f"{', '.join(others)} or {last}" if others else last


def _default(info: FieldInfo) -> str:
    """Return the default as a case file writes it. Where it is worked out from other keys, the description says how."""
    if info.is_required():
        return "required"
    if info.default in (None, (), {}) or isinstance(info.default, Table):
        return ""
    return f"default {info.default:g}" if isinstance(info.default, float) else f"default {json.dumps(info.default)}"
