"""Whether an exchange has already answered any of what it asks to be sent again.

If it has answered a message that it now asks for, it has lost count, and that it would take every copy as
a new order. The journal is searched, so this holds across restarts and costs ordinary messages nothing.
"""

from collections.abc import Iterator
from typing import Final

from gateway.errors import InputError
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.journal import SessionTraffic
from gateway.proxy.fix.recovery.raw_fields import REJECTS, REQUESTS, order_ids_in, sending_time_of, value_in

_SLICES_IN_A_TURN: Final = 8


class AnswerSearch:
    def __init__(self, begin: int, epoch: int, traffic: Iterator[SessionTraffic | None], unread: list[bytes]):
        self.begin = begin
        self.last_answered = 0  # the highest of our numbers from `begin` on, if there is one
        self.rejected: set[int] = set()  # an engine may reject a message out of turn, so these prove less
        self.took_first_logon = False  # it answered a Logon of ours numbered 1
        self.is_unreadable = False
        self._epoch = epoch
        self._traffic = traffic
        self._unread = unread
        self._by_order_id: dict[bytes, int] = {}
        self._by_cross_id: dict[bytes, int] = {}
        self._rfqs: dict[bytes, tuple[int, int]] = {}  # unanswered: each one's number and SendingTime
        self._logon_seq = 0

    def advance(self) -> bool:
        """Read a little of the journal. True once there is no more."""
        slices = 0
        try:
            for traffic in self._traffic:
                if traffic is None:
                    slices += 1
                    if slices == _SLICES_IN_A_TURN:
                        return False
                elif traffic.epoch == self._epoch:
                    for sent in traffic.numbered(self.begin):
                        self._note_sent(sent.seq, sent.raw)
                    for raw in traffic.received:
                        self._note_received(raw)
        except (OSError, InputError):
            self.is_unreadable = True
        for raw in self._unread:
            self._note_received(raw)
        return True

    def rfqs_in_doubt(self, since_ns: int) -> set[int]:
        return {
            seq for seq, sent_ns in self._rfqs.values() if seq > self.last_answered and sent_ns >= since_ns
        }

    def _note_sent(self, seq: int, raw: bytes) -> None:
        msg_type = value_in(raw, tags.MSG_TYPE)
        if msg_type == msgtypes.LOGON:
            self._logon_seq = seq
        elif msg_type == msgtypes.QUOTE_REQUEST:
            self._rfqs[value_in(raw, tags.QUOTE_REQ_ID)] = (seq, sending_time_of(raw))
        elif msg_type in REQUESTS:
            for order_id in order_ids_in(raw):
                self._by_order_id.setdefault(order_id, seq)
            if msg_type == msgtypes.NEW_ORDER_CROSS and (cross_id := value_in(raw, tags.CROSS_ID)):
                self._by_cross_id.setdefault(cross_id, seq)

    def _note_received(self, raw: bytes) -> None:
        msg_type = value_in(raw, tags.MSG_TYPE)
        self._rfqs.pop(value_in(raw, tags.QUOTE_REQ_ID), None)
        if msg_type == msgtypes.LOGON:
            self.took_first_logon = self.took_first_logon or self._logon_seq == 1
        elif msg_type in REJECTS:
            named = value_in(raw, tags.BUSINESS_REJECT_REF_ID)
            seq = number(value_in(raw, tags.REF_SEQ_NUM))
            self.rejected.add(
                seq if seq > 0 else self._by_order_id.get(named) or self._by_cross_id.get(named, 0)
            )
        elif order_id := value_in(raw, tags.CL_ORD_ID):
            self.last_answered = max(self.last_answered, self._by_order_id.get(order_id, 0))
        else:
            self.last_answered = max(
                self.last_answered, self._by_cross_id.get(value_in(raw, tags.CROSS_ID), 0)
            )
