"""FIX messages that no log holds, built from an audit trail's rows or from the exchange's reports."""

import zlib
from collections.abc import Sequence
from typing import Final, NamedTuple, TypeVar

from gateway.fix.wire import tags
from gateway.fix.wire.codec import frame

Fields = Sequence[tuple[int, bytes]]

UNRECORDED: Final = "(unrecorded)"  # the ClOrdID of a cross's other side, where only one was recorded
# The Text (58) of a request that was rebuilt. A fill does not show when its order entered.
FROM_A_REPORT: Final = b"rebuilt from the exchange's report"
FROM_A_FILL: Final = b"rebuilt from a fill"
MULTI_LEG_REPORTING_TYPE: Final = 442
MAX_REMEMBERED: Final = 400_000

_BUYS: Final = (b"1", b"3", b"B")

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Ends(NamedTuple):
    """Of one direction of a session."""

    sender: bytes
    target: bytes
    begin_string: bytes = b"FIX.4.4"


def build(msg_type: bytes, ends: Ends, stamp: bytes, fields: Fields) -> bytes:
    """Empty fields are left out.

    Its MsgSeqNum is a hash of the rest. So it is known for a repeat when two files overlap.
    """
    body = b"49=%b\x0152=%b\x0156=%b\x01" % (ends.sender, stamp, ends.target)
    body += b"".join([b"%d=%b\x01" % field for field in fields if field[1]])
    return frame(ends.begin_string, b"35=%b\x0134=%d\x01%b" % (msg_type, 2 + zlib.crc32(body) % 10**8, body))


def sides_of_cross(sides: Sequence[Fields]) -> Fields:
    """The NoSides group. Each side starts with its Side (54)."""
    if len(sides) == 1:
        known = dict(sides[0])
        other = b"2" if known[tags.SIDE] in _BUYS else b"1"
        unrecorded = {tags.CL_ORD_ID: UNRECORDED.encode(), tags.ORDER_QTY: known[tags.ORDER_QTY]}
        sides = [*sides, [(tags.SIDE, other), *unrecorded.items()]]
    return [(tags.NO_SIDES, b"2"), *sides[0], *sides[1]]


def remember(table: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    """A table that is full forgets its older half."""
    table[key] = value
    if len(table) > MAX_REMEMBERED:
        for old in list(table)[: MAX_REMEMBERED // 2]:
            del table[old]
