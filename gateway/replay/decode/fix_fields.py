"""A FIX message as named fields. It reads whatever a log holds, valid or not."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, Final, NamedTuple

from gateway.fix.wire.codec import SOH, decode, number
from gateway.fix.wire.versions import ANY_LENGTH_TAGS
from gateway.resources import FIX_SPECS_DIR

MASK: Final = "***"

# Passwords, signatures, keys, and the raw data that venues carry them in.
_SECRET_TAGS: Final = (89, 91, 96, 355, 554, 925, 1402, 1404)
# One of them in a message that is itself a value, as in a drop copy.
_SECRET_INSIDE: Final = re.compile(
    rb"(\x01(?:%b)=).*?(?=\x01\d+=|\Z)" % b"|".join(b"%d" % tag for tag in _SECRET_TAGS), re.DOTALL
)
_FIELD_END: Final = re.compile(rb"\x01(?=\d+=|\Z)|\Z")
_MSG_TYPE: Final = 35


class Field(NamedTuple):
    tag: int
    name: str  # the tag's number, if it has no name here
    value: str
    meaning: str | None  # of an enum's value


class _Names(NamedTuple):
    fields: dict[int, str]
    values: dict[tuple[int, str], str]


@cache
def _names() -> _Names:
    """Those of the project's own dictionaries, and the further ones in fix_names.toml."""
    source = tomllib.loads((FIX_SPECS_DIR / "source.toml").read_text("utf-8"))
    further = tomllib.loads(Path(__file__).with_name("fix_names.toml").read_text("utf-8"))
    names = _Names({}, {})
    for tag, text in source["fields"].items():
        names.fields[int(tag)], _, *values = text.split()
        for value, meaning in (it.partition("/")[0].split("=") for it in values):
            names.values[int(tag), value] = meaning
    for msg_type, (name, _) in (source["session"] | source["application"]).items():
        names.values[_MSG_TYPE, msg_type.partition("/")[0]] = name
    for tag, name in (it.split("=") for it in further["fields"].split()):
        names.fields[int(tag)] = name
    for msg_type, name in (it.split("=") for it in further["messages"].split()):
        names.values[_MSG_TYPE, msg_type] = name
    return names


def masked_fields(raw: bytes) -> list[tuple[int, str]]:
    """Each tag and its value, in order. Raw data may hold delimiters, so it is read by its stated length."""
    fields: list[tuple[int, str]] = []
    previous, at = (0, b""), 0
    while (start := raw.find(b"=", at) + 1) > 0:
        tag = number(raw[at : start - 1])
        stated = start + number(previous[1]) if ANY_LENGTH_TAGS.get(tag) == previous[0] else 0
        end = _FIELD_END.match(raw, stated) if start <= stated < len(raw) else None
        end = end or _FIELD_END.search(raw, start)
        assert end is not None
        previous, at = (tag, raw[start : end.start()]), end.end()
        fields.append((tag, _masked(*previous)))
    return fields


def _masked(tag: int, value: bytes) -> str:
    if tag in _SECRET_TAGS:
        return MASK
    return decode(_SECRET_INSIDE.sub(rb"\1" + MASK.encode(), value) if SOH in value else value)


def named_fields(raw: bytes) -> list[Field]:
    names = _names()
    return [
        Field(tag, names.fields.get(tag, str(tag)), value, names.values.get((tag, value)))
        for tag, value in masked_fields(raw)
    ]


def to_json(raw: bytes) -> dict[str, Any]:
    fields = named_fields(raw)
    msg_type = next((field for field in fields if field.tag == _MSG_TYPE), Field(_MSG_TYPE, "", "", None))
    return {
        "msg_type": msg_type.value,
        "name": msg_type.meaning or "Unknown",
        "fields": [field._asdict() for field in fields],
    }
