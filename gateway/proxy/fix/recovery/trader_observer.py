"""Keeps a trader's recovery from doubling an order, or from losing a report in silence."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.fix.sides import Part
from gateway.engine.store import Sent
from gateway.fix.session.observer import Observer
from gateway.fix.session.session import MAX_UNDELIVERED
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.message import Message, parse
from gateway.proxy.fix.advisories import DUPLICATE, advisory, listed, order_status
from gateway.proxy.fix.recovery.raw_fields import NEW_ORDERS, REPLACES, value_in
from gateway.proxy.fix.recovery.recovery import TraderRecovery
from gateway.proxy.fix.recovery.request_history import subject_of
from gateway.proxy.route_status import MISSING

# The route detects repeated crosses itself. A second cancel does no harm.
_MUST_NOT_REPEAT: Final = (NEW_ORDERS | REPLACES) - {msgtypes.NEW_ORDER_CROSS}


class TraderObserver(Observer):
    def __init__(self, recovery: TraderRecovery) -> None:
        self._recovery = recovery
        self._session = recovery.trader
        self._unconfirmed: list[bytes] = []  # IDs, from one half of a reset to the other

    def takes_repeat(self, message: Message, now: Instant) -> bool:
        recovery = self._recovery
        if message.msg_type not in _MUST_NOT_REPEAT or not message.has(tags.SIDE):  # it could not trade
            return False
        report = recovery.report_on_original(message, now)
        if report is None:
            return False
        order_id = listed([message.get(tags.CL_ORD_ID) or b""])
        recovery.status.duplicate_count += 1
        recovery.notify("duplicate not forwarded", f"MsgSeqNum {message.seq} repeats {order_id}")
        if report:
            self._session.send(msgtypes.EXECUTION_REPORT, order_status(Part(message), parse(report)), now)
        else:
            detail = f"{order_id} was sent to the exchange before, and not again. It has no answer yet"
            self._session.send(msgtypes.BUSINESS_MESSAGE_REJECT, advisory(DUPLICATE, detail), now)
        return True

    def on_reject(self, reject: Message, now: Instant) -> None:
        seq = number(reject.get(tags.REF_SEQ_NUM))
        msg_type = reject.get(tags.REF_MSG_TYPE)
        if msg_type == msgtypes.EXECUTION_REPORT or (msg_type is None and self._session.origin_of(seq)):
            self._recovery.status.warn(
                MISSING, f"the trader rejected the report that was its message {seq}", now
            )

    def before_reset(self, is_scheduled: bool, now: Instant) -> None:
        """A report written to a dying connection is in no queue, and cannot be asked for afterwards."""
        sent, queued_from = self._recovery.history().unconfirmed, self._session.numbers.undelivered_from
        written = [it for it in sent if not 0 < queued_from <= number(value_in(it, tags.MSG_SEQ_NUM))]
        self._unconfirmed = [subject_of(answer) for answer in written]
        sent.clear()
        self._recovery.void_origins()

    def after_reset(self, undelivered: list[Sent], now: Instant) -> list[Sent]:
        if self._unconfirmed:
            detail = (
                f"reports on {listed(self._unconfirmed)} were sent just before the trader's sequence numbers "
                "were reset, and nothing shows that they arrived. Ask for the status of these orders"
            )
            self._unconfirmed = []
            self._recovery.advise(MISSING, detail, now)
        if len(undelivered) == MAX_UNDELIVERED:
            detail = (
                f"only the first {MAX_UNDELIVERED:,} messages that waited for the trader outlive its reset"
            )
            self._recovery.advise(MISSING, f"{detail}. The journal has the rest", now)
        return [sent for sent in undelivered if not self._rename_reject(sent.raw, now)]

    def on_renumbered(self, old_next_in: int, is_full_reset: bool, now: Instant) -> None:
        if self._session.numbers.next_in < old_next_in:
            self._recovery.void_origins()

    def _rename_reject(self, raw: bytes, now: Instant) -> bool:
        """A Reject names its request only by number, so one that waited through a reset needs the ClOrdID."""
        if value_in(raw, tags.MSG_TYPE) != msgtypes.REJECT:
            return False
        request = self._recovery.history().with_origin(number(value_in(raw, tags.REF_SEQ_NUM)))
        if request is None or request.report or not request.is_answered:
            return False
        text = f"the exchange rejected this: {parse(raw).text(tags.TEXT) or 'no reason given'}"
        self._recovery.notify("reject passed on after a reset", f"it is about {listed([request.order_id])}")
        self._recovery.route.parts.to_trader.refuse(parse(request.sent.raw), text, now)
        return True
