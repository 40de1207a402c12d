"""Loads layouts.toml, whose head explains its notation."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any, Final, NamedTuple

from gateway.ilink3.wire.layout import (
    BYTES,
    DATA,
    DECIMAL,
    INTEGER,
    LATEST_VERSION,
    MONTH_YEAR,
    OLDEST_VERSION,
    PRICE,
    TEXT,
    BlockLayout,
    Field,
    Layout,
    Type,
)

_SCHEMA: Final = tomllib.loads(files(__package__).joinpath("layouts.toml").read_text("ascii"))
_WORD: Final = re.compile(r"(\w+)(?::(\w+))?(?:\?(\d*))?(?:=([\w-]+))?(?:@(\d+))?")
_TYPES: Final = {
    "uint8": (INTEGER, "B"),
    "uint16": (INTEGER, "H"),
    "uint32": (INTEGER, "I"),
    "uint64": (INTEGER, "Q"),
    "int32": (INTEGER, "i"),
    "price": (PRICE, "q"),
    "decimal32": (DECIMAL, "ib"),
    "decimal64": (DECIMAL, "qb"),
    "monthyear": (MONTH_YEAR, "HBBB"),
    "bytes32": (BYTES, "32s"),
    "data": (DATA, ""),
}


class _Word(NamedTuple):
    name: str
    tag: int
    type: str
    optional_since: int | None
    value: str | None
    since: int


@cache
def _word(text: str) -> _Word:
    match = _WORD.fullmatch(text)
    if match is None:
        raise ValueError(f"layouts.toml: cannot read {text!r}")
    name, type_name, optional, value, since = match.groups()
    tag, usual_type = _SCHEMA["fields"].get(name, "0 none").split()
    optional_since = None if optional is None else int(optional or 0)
    return _Word(name, int(tag), type_name or usual_type, optional_since, value, int(since or 0))


def _plain_type(name: str) -> Type:
    return Type(TEXT, name.removeprefix("text") + "s") if name.startswith("text") else Type(*_TYPES[name])


def _value(type: Type, text: str) -> int | str:
    return text if type.kind == TEXT else int(text)


@cache
def _type(name: str, version: int) -> Type:
    base, *members = (_SCHEMA["enums"].get(name) or _SCHEMA["sets"].get(name) or name).split()
    type = _plain_type(base)
    for word in map(_word, members):
        assert word.value is not None
        if name in _SCHEMA["sets"]:
            type.bits[int(word.value)] = word.name
        elif word.since <= version:
            type.names[_value(type, word.value)] = word.name
    return type


def _fields(text: str, version: int) -> list[Field]:
    fields = []
    for word in map(_word, text.split()):
        type = _type(word.type, version)
        optional = word.optional_since is not None and word.optional_since <= version
        constant = None if word.value is None else _value(type, word.value)
        fields.append(Field(word.name, word.tag, type, optional, constant, word.since))
    return fields


def _layout(template: int, entry: dict[str, Any], version: int) -> Layout:
    groups = []
    for head, text in entry.get("groups", {}).items():
        word = _word(head)
        groups.append(BlockLayout(word.name, word.tag, word.since, version, _fields(text, version)))
    block = BlockLayout(entry["name"], 0, entry.get("since", 0), version, _fields(entry["fields"], version))
    return Layout(template, entry.get("msg_type", ""), block, groups)


# By version, then by template. The versions before the oldest are empty.
LAYOUTS: Final[list[dict[int, Layout]]] = [
    {
        int(template): _layout(int(template), entry, version)
        for template, entry in _SCHEMA["templates"].items()
        if version >= max(OLDEST_VERSION, entry.get("since", 0))
    }
    for version in range(LATEST_VERSION + 1)
]

# All that can be said of an unknown template: each business message from the exchange starts this way.
UNKNOWN: Final = _layout(0, {"name": "Unknown", "fields": "SeqNum UUID"}, LATEST_VERSION)


def find_layout(template: int, version: int = LATEST_VERSION) -> Layout | None:
    """A version after the latest is read as the latest."""
    return LAYOUTS[max(0, min(version, LATEST_VERSION))].get(template)
