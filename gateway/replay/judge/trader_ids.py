"""Puts back the IDs that a translating route hashed, for an audit that has both hops.

Compliance staff know a cross by the trader's name for it, and the exchange's hop has only the hash.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Final

from gateway.dialects.translation.ids import wire_number, wire_order_id
from gateway.fix.wire import tags
from gateway.fix.wire.codec import decode
from gateway.fix.wire.message import Message
from gateway.guard.decision import Decision
from gateway.journal import Reader

MAX_IDS: Final = 200_000

_HASHED_ORDER_ID: Final = re.compile(r"~[A-Z2-7]{19}")
_HASH: Final = re.compile(rf"{_HASHED_ORDER_ID.pattern}|\b\d{{19}}\b")
_CL_ORD_ID: Final = re.compile(rb"\x0111=([^\x01]*)")


class TraderIds:
    def __init__(self) -> None:
        self._by_hash: dict[str, str] = {}
        self._wanted: set[str] = set()

    def note(self, message: Message) -> None:
        """Takes a message of the first hop."""
        if len(self._by_hash) >= MAX_IDS:
            self._by_hash = dict(list(self._by_hash.items())[MAX_IDS // 2 :])
        for tag, value in message.fields():
            if tag in (tags.CL_ORD_ID, tags.CROSS_ID, tags.QUOTE_REQ_ID):
                on_wire = wire_order_id(value) if tag == tags.CL_ORD_ID else b"%d" % wire_number(value)
                if on_wire != value:
                    self._by_hash[decode(on_wire)] = decode(value)

    def want(self, alert: Decision) -> None:
        """Ordinary orders of the first hop are too many to note, so those of an alert are looked up later."""
        if len(self._wanted) < MAX_IDS:
            self._wanted.update(_HASHED_ORDER_ID.findall(alert.detail))

    def look_up(self, journals: Iterable[Path]) -> None:
        records = (record for journal in journals if self._wanted for record in Reader(journal))
        for received in (it.received for record in records for it in record.traffic):
            for order_id in _CL_ORD_ID.findall(b"".join(received)):
                if (hashed := decode(wire_order_id(order_id))) in self._wanted:
                    self._by_hash[hashed] = decode(order_id)

    def restored(self, decision: Decision) -> Decision:
        if not self._by_hash:
            return decision
        cross_id, meeting = decision.cross_id and self._in(decision.cross_id), decision.meeting
        if meeting is not None:
            resting = tuple((self._order_id(order_id), sent_ns) for order_id, sent_ns in meeting.resting)
            meeting = replace(meeting, order_id=self._order_id(meeting.order_id), resting=resting)
        return replace(decision, cross_id=cross_id, detail=self._in(decision.detail), meeting=meeting)

    def _order_id(self, on_wire: bytes) -> bytes:
        return self._by_hash[decode(on_wire)].encode() if decode(on_wire) in self._by_hash else on_wire

    def _in(self, text: str) -> str:
        return _HASH.sub(lambda found: self._by_hash.get(found[0], found[0]), text)
