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
from operator import itemgetter
from typing import Final

from gateway.fix.wire import tags
from gateway.fix.wire.codec import SOH, TRAILER_BYTES, frame, number, sums_up
from gateway.fix.wire.layout import Fields, ListedFields

# The message, its BeginString, MsgType and MsgSeqNum, its fields, the tags that repeat, and the highest tag.
Scanned = tuple[bytes, bytes, bytes, int, Fields, frozenset[int], int]

_MAX_FIELDS: Final = 1000
_REQUIRED_FIELDS: Final = 7
_HEAD: Final = re.compile(rb"8=([^\x01]{1,16})\x019=([0-9]{1,9})\x01(?=35=([0-9A-Za-z]{1,8})\x01)")
_TAG: Final = re.compile(rb"\x01([1-9][0-9]{0,6})=")
_ORDER: Final = re.compile(rb"([rsh]+)(?:b+|ld)*+")
_IS_PASSED_ON: Final = bytes(letter == ord("h") for letter in range(256))
_ALL_BUT_DELIMITERS: Final = bytes(it for it in range(256) if it not in b"=\x01")
_USUAL_TAGS: Final = {b"%d" % tag: tag for tag in range(1, 10_000)}  # quicker than `int`


def scan(buffer: bytes, start: int, max_bytes: int, tag_kinds: dict[bytes, bytes]) -> Scanned | None:
    """The message at `start`, if it is whole and regular. `tag_kinds` has letters for each BeginString."""
    head = _HEAD.match(buffer, start)
    if head is None or (letters := tag_kinds.get(head[1])) is None:
        return None
    size = head.end() + int(head[2]) + TRAILER_BYTES - start
    raw = buffer[start : start + size]
    if size > max_bytes or len(raw) < size or not sums_up(raw):
        return None

    tag_order, values = _split(raw)
    if not _REQUIRED_FIELDS < len(values) <= _MAX_FIELDS or not all(values):
        return None
    highest_tag, known = max(tag_order), len(letters)
    # Account stands in for any tag that has no letter.
    lettered = (
        tag_order if highest_tag < known else [tag if tag < known else tags.ACCOUNT for tag in tag_order]
    )
    kinds = bytes(itemgetter(*lettered)(letters))[:-1]
    order = _ORDER.fullmatch(kinds)
    if order is None or kinds.count(b"r") != _REQUIRED_FIELDS:
        return None
    if b"l" in kinds and not _lengths_are_right(kinds, tag_order, values):
        return None

    header_count = order.end(1)
    *header, body = raw[:-TRAILER_BYTES].split(SOH, header_count)
    payload = SOH.join([*compress(header, kinds.translate(_IS_PASSED_ON)), body]) if b"h" in kinds else body
    fields = ListedFields(tag_order, values, payload)
    repeated = fields.repeated()
    if repeated and not repeated.isdisjoint(tag_order[:header_count]):
        return None
    return raw, head[1], head[3], number(fields[tags.MSG_SEQ_NUM]), fields, repeated, highest_tag


def compose(begin_string: bytes, msg_type: bytes, seq: int, header: bytes, payload: bytes) -> bytes:
    """A whole message. `header` is the fields that follow MsgSeqNum."""
    return frame(begin_string, b"35=%b\x0134=%d\x01%b%b" % (msg_type, seq, header, payload))


def _split(raw: bytes) -> tuple[list[int], list[bytes]]:
    """The tags and their values; none if anything is not a field."""
    count = raw.count(SOH)
    if raw.translate(None, _ALL_BUT_DELIMITERS) == b"=\x01" * count:  # no value has "=" in it
        parts = raw.replace(b"=", SOH).split(SOH)
        try:
            return list(itemgetter(*parts[:-1:2])(_USUAL_TAGS)), parts[1::2]
        except KeyError:
            pass
    parts = _TAG.split(SOH + raw[:-1])
    return (list(map(int, parts[1::2])), parts[2::2]) if len(parts) == 2 * count + 1 else ([], [])


def _lengths_are_right(kinds: bytes, tag_order: list[int], values: list[bytes]) -> bool:
    return all(
        tag_order[place + 1] == tag_order[place] + 1 and number(values[place]) == len(values[place + 1])
        for place, kind in enumerate(kinds)
        if kind == ord("l")
    )
