"""Crossgate's own tags. They never reach the exchange."""

from typing import Final

from gateway.fix.wire.message import Message

CROSS_PROTOCOL: Final = 20539
CROSS_LINK_ID: Final = 20540
CROSS_ROLE: Final = 20541
PRIVATE_TAGS: Final = frozenset({CROSS_PROTOCOL, CROSS_LINK_ID, CROSS_ROLE})


def has_private_tags(message: Message) -> bool:
    return message.highest_tag >= CROSS_PROTOCOL and any(map(message.has, PRIVATE_TAGS))


def public_payload(message: Message) -> bytes:
    return message.payload_without(PRIVATE_TAGS) if has_private_tags(message) else message.payload()
