"""The IDs that tie an exchange's answers to requests, read straight from the bytes that the journal keeps."""

import re
from typing import Final

from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.timestamps import parse_timestamp

NEW_ORDERS: Final = frozenset({b"D", b"E", b"s", b"AB"})
REPLACES: Final = frozenset({b"G", b"t", b"AC"})
# Each brings a ClOrdID of its own, so an answer that names it shows that the exchange has had it.
REQUESTS: Final = NEW_ORDERS | REPLACES | {b"F", b"q", b"u", b"CA"}
REJECTS: Final = (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT)

_CL_ORD_ID: Final = re.compile(rb"\x0111=([^\x01]+)")


def value_in(raw: bytes, tag: int) -> bytes:
    """The tag's first value, or nothing."""
    start = raw.find(b"\x01%d=" % tag)
    return b"" if start < 0 else raw[raw.index(b"=", start) + 1 : raw.index(b"\x01", start + 1)]


def sending_time_of(raw: bytes) -> int:
    return parse_timestamp(value_in(raw, tags.SENDING_TIME)) or 0


def order_ids_in(raw: bytes) -> list[bytes]:
    return _CL_ORD_ID.findall(raw)
