"""Which messages of a log a replay needs. The rest are checked and counted, and never parsed."""

import re
from functools import cached_property
from typing import Final

import numpy as np

from gateway.ilink3.wire import Message, templates
from gateway.replay.read.survey.fields import Mask
from gateway.replay.read.survey.survey import Survey

MAX_FOLLOWED: Final = 200_000

# RFQs, crosses, spread definitions, whatever refuses or gap-fills one of them, and the Logon.
_ABOUT_CROSSES: Final = frozenset(
    {b"R", b"b", b"AG", b"AI", b"s", b"t", b"u", b"c", b"d", b"j", b"3", b"4", b"A"}
)
# Heartbeats and their kin, market data and drop copies.
_NEVER_NEEDED: Final = frozenset({b"0", b"1", b"2", b"4", b"W", b"X", b"n"})

_DECLARED: Final = re.compile(rb"\x01(?:2054[01]=|20539=[GA])")
_CL_ORD_ID: Final = re.compile(rb"\x0111=([^\x01]*)")
_ORIG_CL_ORD_ID: Final = re.compile(rb"\x0141=([^\x01]*)")

# The messages about an order, and where each names it.
ORDER_TYPES: Final = {
    b"D": _CL_ORD_ID,
    b"F": _ORIG_CL_ORD_ID,
    b"G": _ORIG_CL_ORD_ID,
    b"AB": _CL_ORD_ID,
    b"AC": _ORIG_CL_ORD_ID,
}


class Selection:
    """With `everything`, ordinary orders and their reports too. Otherwise only those of declared crosses.

    Such an order is followed by its ClOrdID: its replaces and cancels, and the copy of it that a gateway sent
    on, need carry no private tag.
    """

    def __init__(self, everything: bool) -> None:
        self.everything = everything
        self.types = _NEVER_NEEDED if everything else _ABOUT_CROSSES  # to leave out, or to take
        self.marks: tuple[bytes, ...] = (
            () if everything else (b"\x01205", b"\x0139=8\x01")
        )  # a private tag; a rejection
        self.followed: dict[bytes, None] = {}  # the oldest first
        self.followed_count = 0
        self.saw_orders = False  # in the file being read; if so, it may have to be read again
        self.in_doubt: set[bytes] = set()  # ClOrdIDs whose reports would show when they entered
        self.survey: Survey | None = None  # it is shown every message, wanted or not

    @classmethod
    def without_exception(cls) -> "Selection":
        """Heartbeats and market data too."""
        selection = cls(everything=True)
        selection.types = frozenset()
        return selection

    @classmethod
    def only(cls, types: frozenset[bytes], marks: tuple[bytes, ...] = ()) -> "Selection":
        selection = cls(everything=False)
        selection.types, selection.marks = types, marks
        return selection

    @cached_property
    def wanted_codes(self) -> Mask:
        """By the two bytes that follow "35=". At 0, for a longer MsgType."""
        table = np.full(1 << 16, self.everything)
        table[[int.from_bytes((it + b"\x01")[:2], "little") for it in self.types]] = not self.everything
        return table

    @property
    def followed_types(self) -> list[bytes]:
        return [*(ORDER_TYPES if self.followed else ()), *([b"8"] if self.in_doubt else ())]

    def wants(self, msg_type: bytes, raw: bytes) -> bool:
        """For one FIX message. `fix_log.Scanner` makes the same choice for a whole block."""
        is_marked = any(mark in raw for mark in self.marks)
        if is_marked:
            self.follow_if_declared(raw)
        is_followed = msg_type in self.followed_types and self.is_followed(msg_type, raw)
        return is_marked or is_followed or (msg_type in self.types) != self.everything

    def wants_frame(self, msg_type: bytes, message: Message) -> bool:
        """iLink 3 has no private tags, so there are no orders to follow."""
        is_rejection = message.template == templates.EXECUTION_REPORT_REJECT
        return is_rejection or (msg_type in self.types) != self.everything

    def is_followed(self, msg_type: bytes, raw: bytes) -> bool:
        if msg_type == b"8":
            return not self.in_doubt.isdisjoint(_CL_ORD_ID.findall(raw))
        found = ORDER_TYPES[msg_type].search(raw)
        if not found or found[1] not in self.followed:
            return False
        self._follow(raw)
        return True

    def follow_if_declared(self, raw: bytes) -> None:
        if _DECLARED.search(raw):
            self._follow(raw)

    def _follow(self, raw: bytes) -> None:
        for cl_ord_id in _CL_ORD_ID.findall(raw):
            self.followed_count += cl_ord_id not in self.followed
            self.followed[cl_ord_id] = None
        if len(self.followed) > MAX_FOLLOWED:
            self.followed = dict.fromkeys(list(self.followed)[MAX_FOLLOWED // 2 :])
