"""A whole message as plain values, for people and for JSON."""

from decimal import Decimal
from typing import Any

from gateway.ilink3.wire.block import Block
from gateway.ilink3.wire.layout import DATA_HEADER_BYTES, GROUP_HEADER_BYTES, HEADER_BYTES, BlockLayout, Field
from gateway.ilink3.wire.message import SECRET_FIELDS, Message


def decode(message: Message) -> dict[str, Any]:
    """Null is None, a price is an exact string, an enum has its value and its name, and a secret is "***".

    `unread_bytes` is there when the frame holds more than its layout describes, as a later version's may.
    """
    layout = message.layout
    fields = _block(message, layout.block)
    read = HEADER_BYTES + layout.block.size
    for group in layout.groups:
        fields[group.name] = [_block(entry, group) for entry in message.group(group.name)]
        read += GROUP_HEADER_BYTES + group.size * len(fields[group.name])
    if layout.data is not None:
        read += DATA_HEADER_BYTES + len(message.get(layout.data.name))
    plain = {"template": message.template, "name": message.name, "version": message.version, "fields": fields}
    if read < len(message.raw):
        plain["unread_bytes"] = len(message.raw) - read
    return plain


def _block(block: Block, layout: BlockLayout) -> dict[str, Any]:
    return {field.name: _plain(field, block.get(field.name)) for field in layout.fields}


def _plain(field: Field, value: Any) -> Any:
    if value is None or value == b"":
        return None
    if field.name in SECRET_FIELDS:
        return "***"
    if field.type.names:
        return {"value": value, "name": field.type.names.get(value)}
    if field.type.bits:
        return {"value": value, "names": [name for bit, name in field.type.bits.items() if value >> bit & 1]}
    return format(value, "f") if isinstance(value, Decimal) else value
