"""An iLink 3 frame as named fields."""

from collections.abc import Iterator
from typing import Any, Final

from gateway.clock import rfc3339
from gateway.ilink3.wire import Message, decode

_TIME_FIELDS: Final = ("SendingTimeEpoch", "RequestTimestamp", "RequestTime", "TransactTime", "TransBkdTime")


def text_fields(message: Message) -> list[tuple[str, str, str | None]]:
    """The name, value and meaning of each field that is not null. A group's are like NoSides[1].Side."""
    decoded = decode(message)
    fields = list(_flattened(decoded["fields"], ""))
    if "unread_bytes" in decoded:
        fields.append(("UnreadBytes", str(decoded["unread_bytes"]), "not in any known layout"))
    return fields


def one_line(message: Message) -> str:
    fields = "".join(f"{name}={value}|" for name, value, _ in text_fields(message))
    return f"{message.name}({message.template})|{fields}"


def _flattened(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, str, str | None]]:
    for name, value in fields.items():
        if isinstance(value, list):
            for index, entry in enumerate(value, 1):
                yield from _flattened(entry, f"{name}[{index}].")
        elif isinstance(value, dict) and "value" in value:  # an enum or a set
            yield prefix + name, str(value["value"]), value.get("name") or " ".join(value.get("names", ()))
        elif isinstance(value, dict):  # a month and year
            yield prefix + name, " ".join(f"{part} {number}" for part, number in value.items()), None
        elif value is not None:
            yield prefix + name, str(value), rfc3339(value) if name in _TIME_FIELDS else None
