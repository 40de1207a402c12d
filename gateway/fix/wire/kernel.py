"""The work on each byte of a message. kernel.c does the same, and takes this module's place once compiled.

Neither keeps anything between calls, so a message's cost depends on its length and not on what came before.

`scan` takes only a *regular* message, and leaves it to message.py to say what is wrong with any other. It is
told each tag's kind as a letter. A tag beyond the end of the letters is a `b`.

    r  required in the header        b  in the body
    s  in the header, for one hop    l  in the body: the length of the next field, whose tag is one higher
    h  in the header, passed on      d  that next field
    x  never in a regular message, but for the CheckSum at its end
"""

import re
from itertools import compress
from typing import Final

from gateway.fix.wire import tags
from gateway.fix.wire.codec import SOH, TRAILER_BYTES, frame, number, sums_up
from gateway.fix.wire.layout import Fields, ListedFields

# The message, its BeginString, MsgType and MsgSeqNum, its fields, the tags that repeat, and the highest tag.
Scanned = tuple[bytes, bytes, bytes, int, Fields, frozenset[int], int]

_MAX_FIELDS: Final = 1000
_REQUIRED_FIELDS: Final = 7
_HEAD: Final = re.compile(rb"8=([^\x01]{1,16})\x019=([0-9]{1,9})\x01(?=35=([0-9A-Za-z]{1,8})\x01)")
_TAG: Final = re.compile(rb"\x01([1-9][0-9]{0,8})=")
_ORDER: Final = re.compile(rb"([rsh]+)(?:b+|ld)*+")
_IS_PASSED_ON: Final = bytes(letter in b"hbld" for letter in range(256))


def scan(buffer: bytes, start: int, max_bytes: int, tag_kinds: dict[bytes, bytes]) -> Scanned | None:
    """The message at `start`, if it is whole and regular. `tag_kinds` has letters for each BeginString."""
    head = _HEAD.match(buffer, start)
    if head is None or (letters := tag_kinds.get(head[1])) is None:
        return None
    size = head.end() + int(head[2]) + TRAILER_BYTES - start
    raw = buffer[start : start + size]
    if size > max_bytes or len(raw) < size or not sums_up(raw):
        return None

    texts, parts = raw.split(SOH), _TAG.split(SOH + raw[:-1])
    tag_order, values = list(map(int, parts[1::2])), parts[2::2]
    if len(values) != len(texts) - 1 or len(values) > _MAX_FIELDS or b"" in values:
        return None
    known = len(letters)
    kinds = bytes([letters[tag] if tag < known else ord("b") for tag in tag_order[:-1]])
    order = _ORDER.fullmatch(kinds)
    if order is None or kinds.count(b"r") != _REQUIRED_FIELDS:
        return None
    if b"l" in kinds and not _lengths_are_right(kinds, tag_order, values):
        return None

    payload = SOH.join([*compress(texts, kinds.translate(_IS_PASSED_ON)), b""])
    fields = ListedFields(tag_order, values, payload)
    repeated = fields.repeated()
    if repeated and not repeated.isdisjoint(tag_order[: order.end(1)]):
        return None
    return raw, head[1], head[3], number(fields[tags.MSG_SEQ_NUM]), fields, repeated, max(tag_order)


def compose(begin_string: bytes, msg_type: bytes, seq: int, header: bytes, payload: bytes) -> bytes:
    """A whole message. `header` is the fields that follow MsgSeqNum."""
    return frame(begin_string, b"35=%b\x0134=%d\x01%b%b" % (msg_type, seq, header, payload))


def _lengths_are_right(kinds: bytes, tag_order: list[int], values: list[bytes]) -> bool:
    return all(
        tag_order[place + 1] == tag_order[place] + 1 and number(values[place]) == len(values[place + 1])
        for place, kind in enumerate(kinds)
        if kind == ord("l")
    )
