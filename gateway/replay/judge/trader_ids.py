"""Puts back the IDs that a translating route hashed, for an audit that has both hops.

Compliance staff know a cross by the trader's name for it, and the exchange's hop has only the hash.
"""

import re
from dataclasses import replace
from typing import Final

from gateway.dialects.translation.ids import wire_number, wire_order_id
from gateway.fix.wire import tags
from gateway.fix.wire.codec import decode
from gateway.fix.wire.message import Message
from gateway.guard.decision import Decision

MAX_IDS: Final = 200_000

_HASH: Final = re.compile(r"~[A-Z2-7]{19}|\b\d{19}\b")


class TraderIds:
    def __init__(self) -> None:
        self._by_hash: dict[str, str] = {}

    def note(self, message: Message) -> None:
        """Takes a message of the first hop."""
        if len(self._by_hash) >= MAX_IDS:
            self._by_hash = dict(list(self._by_hash.items())[MAX_IDS // 2 :])
        for tag, value in message.fields():
            if tag in (tags.CL_ORD_ID, tags.CROSS_ID, tags.QUOTE_REQ_ID):
                on_wire = wire_order_id(value) if tag == tags.CL_ORD_ID else b"%d" % wire_number(value)
                if on_wire != value:
                    self._by_hash[decode(on_wire)] = decode(value)

    def restored(self, decision: Decision) -> Decision:
        if not self._by_hash:
            return decision
        return replace(
            decision,
            cross_id=decision.cross_id and self._in(decision.cross_id),
            detail=self._in(decision.detail),
        )

    def _in(self, text: str) -> str:
        return _HASH.sub(lambda found: self._by_hash.get(found[0], found[0]), text)
