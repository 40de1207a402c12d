"""Puts back the private tags that a gateway took off, for an audit that has both hops.

Without them a G- or A-Cross is two ordinary orders on its way to the exchange, and could not be judged.
"""

from typing import Final

from gateway.dialects.fix.private_tags import CROSS_LINK_ID, CROSS_PROTOCOL, CROSS_ROLE
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import SOH, encode, frame, number
from gateway.fix.wire.message import Message
from gateway.replay.read.recording import Entry

MAX_TAGGED_ORDERS: Final = 200_000

_ID_TAGS: Final = dict.fromkeys(msgtypes.NEW_ORDERS, tags.CL_ORD_ID) | {
    msgtypes.NEW_ORDER_CROSS: tags.CROSS_ID
}


class PrivateTags:
    def __init__(self) -> None:
        self._tags: dict[tuple[str, bytes, bytes], bytes] = {}  # by route, MsgType and ID

    def note(self, route: str, message: Message | None) -> None:
        """Takes a message of the first hop."""
        if message is None or message.msg_type not in _ID_TAGS:
            return
        if len(self._tags) >= MAX_TAGGED_ORDERS:
            self._tags = dict(list(self._tags.items())[MAX_TAGGED_ORDERS // 2 :])
        protocol = message.get(CROSS_PROTOCOL)
        if message.msg_type == msgtypes.NEW_ORDER_CROSS and protocol in (b"G", b"A"):
            self._note_sides(route, message)
            return
        key = (route, message.msg_type, message.get(_ID_TAGS[message.msg_type]) or b"")
        self._tags.pop(key, None)
        if declared := encode((tag, message.get(tag)) for tag in (CROSS_PROTOCOL, CROSS_LINK_ID, CROSS_ROLE)):
            self._tags[key] = declared

    def restored(self, route: str, entry: Entry) -> bytes | None:
        """A message of the second hop with its tags, if it had any."""
        declared = self._tags.pop((route, entry.msg_type, entry.ref), None)
        if declared is None or b"\x0120539=" in entry.raw:
            return None
        raw = entry.raw
        return frame(
            raw[2 : raw.find(SOH)], raw[raw.find(b"\x0135=") + 1 : raw.rfind(b"\x0110=") + 1] + declared
        )

    def _note_sides(self, route: str, cross: Message) -> None:
        """The gateway enters this cross as two orders, each under its side's ClOrdID."""
        role, has_legs = b"", number(cross.get(tags.NO_LEGS)) > 0
        msg_type = msgtypes.NEW_ORDER_MULTILEG if has_legs else msgtypes.NEW_ORDER_SINGLE
        for tag, value in cross.fields():
            if tag == tags.SIDE:
                is_buy, buyer_initiates = value == b"1", cross.get(tags.CROSS_PRIORITIZATION) == b"1"
                role = b"1" if is_buy == buyer_initiates else b"2"
            elif tag == tags.CL_ORD_ID:
                declared = (
                    (CROSS_PROTOCOL, cross.get(CROSS_PROTOCOL)),
                    (CROSS_LINK_ID, cross.get(tags.CROSS_ID)),
                    (CROSS_ROLE, role),
                )
                self._tags[route, msg_type, value] = encode(declared)
