"""What a FIX route does with each message from its exchange, and with the exchange's requests to resend."""

from typing import Final

from gateway.clock import NEVER, Instant
from gateway.dialects.fix import writing
from gateway.dialects.fix.orders import ENDED, read_report
from gateway.dialects.fix.refusals import orders_in
from gateway.dialects.fix.requests import read_definition, read_refused_instruments
from gateway.dialects.fix.sides import read_parts
from gateway.dialects.fix.writing import BusinessRejectReason
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message, parse
from gateway.guard.decision import Verdict, text_of
from gateway.proxy.deadlines import clear_after_logon_ns
from gateway.proxy.fix.parts import RouteParts
from gateway.proxy.routes import EXCHANGE_GONE, EXCHANGE_IS_DOWN, UNAVAILABLE
from gateway.proxy.sent_cross import SentCross
from gateway.rulebook.terms import Objection, Reason

_LONG_AGO_NS: Final = -NEVER // 2
_REJECTED: Final = b"8"  # values of OrdStatus
_PENDING_NEW: Final = b"A"
_CHANGE_ACCEPTED: Final = frozenset({b"4", b"5"})  # values of ExecType: cancelled, replaced
_QUOTE_ACCEPTED: Final = (None, b"0", b"16")  # values of QuoteStatus: accepted, active
_QUOTE_REFUSED: Final = (b"5", b"9", b"11")  # rejected, not found, passed
_RFQ_ANSWERS: Final = frozenset({msgtypes.QUOTE, b"b", b"AG", b"AI"})
_CHANGES: Final = msgtypes.REPLACES | {msgtypes.ORDER_CANCEL_REQUEST}
_ENTRIES: Final = msgtypes.NEW_ORDERS | {msgtypes.NEW_ORDER_CROSS}
_EXCHANGE: Final = "exchange"  # as a cause of the trader's session being kept down


class FromExchange:
    def __init__(self, route: RouteParts) -> None:
        self._route = route
        self._guard = route.guard
        self._to_trader = route.to_trader
        self._to_exchange = route.to_exchange
        self._trader = route.to_trader.session
        self._exchange = route.to_exchange.session
        self._unanswered = route.to_exchange.unanswered
        self._gap_filled: dict[int, tuple[Message, Objection]] = {}  # crosses whose trader is yet to be told

    # The session

    def on_logon(self, now: Instant) -> None:
        self._to_exchange.clear_from_ns = clear_after_logon_ns(self._guard, now)
        self._trader.allow_logon(_EXCHANGE)
        self._route.cancel_abandoned_orders(now)
        self._route.carry_out(now)

    def on_logout(self, reason: str, now: Instant) -> None:
        self._to_exchange.first_seq_on_connection = NEVER
        self._guard.cancel_holds(EXCHANGE_GONE, now, Reason.EXCHANGE_UNAVAILABLE)
        self._route.carry_out(now)
        self.keep_trader_out(now)

    def keep_trader_out(self, now: Instant) -> None:
        if self._route.settings.on_exchange_disconnect == "logout":
            self._trader.keep_down(_EXCHANGE, EXCHANGE_IS_DOWN, now)

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        for sent in undelivered:
            self._withdraw(sent, parse(sent.raw), str(UNAVAILABLE), now)
        self._guard.exchange_was_reset(now)
        self._to_exchange.receipts.clear()
        self._to_exchange.first_seq_on_connection = NEVER
        self._gap_filled.clear()
        self._unanswered.clear()
        self._route.carry_out(now)

    def on_message(self, message: Message, now: Instant) -> None:
        msg_type = message.msg_type
        if msg_type == msgtypes.EXECUTION_REPORT:
            self._trader.forward(message, now)
            self._on_report(message, now)
        elif msg_type in _RFQ_ANSWERS:
            self._on_rfq_answer(message, now)
        elif msg_type in (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT):
            self._on_reject(message, now)
        else:
            self._trader.forward(message, now)
            if msg_type == msgtypes.ORDER_CANCEL_REJECT:
                if message.get(tags.ORD_STATUS) in ENDED:
                    self._guard.order_ended(message.get(tags.ORIG_CL_ORD_ID) or b"")
                self._note_refusal(msgtypes.ORDER_CANCEL_REQUEST, message.get(tags.CL_ORD_ID) or b"", now)
            elif msg_type == msgtypes.SECURITY_DEFINITION:
                self._on_definition(message, now)
        self._route.carry_out(now)

    # Answers

    def _on_report(self, message: Message, now: Instant) -> None:
        guard, unanswered = self._guard, self._unanswered
        order_id, status = message.get(tags.CL_ORD_ID) or b"", message.get(tags.ORD_STATUS)
        if status in ENDED:
            guard.order_ended(order_id)
            if original_id := message.get(tags.ORIG_CL_ORD_ID):
                guard.order_ended(original_id)
        if message.get(tags.EXEC_TYPE) in _CHANGE_ACCEPTED:
            guard.order_change_accepted(order_id)
        if unanswered.by_seq:
            cross_id = message.get(tags.CROSS_ID) or b""
            cross = unanswered.by_order_id.get(order_id) if order_id else unanswered.by_cross_id.get(cross_id)
            if cross is not None and status == _PENDING_NEW:
                unanswered.note_pending(cross)
            elif cross is not None and status == _REJECTED:
                self._on_cross_refused(cross, now)
            elif cross is not None:
                unanswered.remove(cross)
        if self._to_exchange.open_orders is not None:
            self._to_exchange.open_orders.reported(message)
        if guard.has_linked_orders and guard.is_linked(order_id, message.get(tags.ORIG_CL_ORD_ID) or b""):
            guard.linked_order_reported(read_report(message), now)

    def _on_rfq_answer(self, message: Message, now: Instant) -> None:
        guard, msg_type = self._guard, message.msg_type
        rfq_id, status = message.get(tags.QUOTE_REQ_ID) or b"", message.get(tags.QUOTE_STATUS)
        if not self._is_own_rfq(rfq_id):
            self._trader.forward(message, now)
        # Quotes, and reports on them, go on naming the RFQ for as long as it is open.
        is_about_a_quote = msg_type in (msgtypes.QUOTE, msgtypes.QUOTE_STATUS_REPORT)
        if not rfq_id or (is_about_a_quote and not guard.is_rfq_unacknowledged(rfq_id)):
            return
        if msg_type == msgtypes.QUOTE and not guard.policy.rfq_ack:
            return
        if msg_type == msgtypes.QUOTE_REQUEST_REJECT:
            guard.rfq_refused(rfq_id, now, read_refused_instruments(message, self._route.dialect))
        elif status in _QUOTE_REFUSED:
            guard.rfq_refused(rfq_id, now)
        elif status in _QUOTE_ACCEPTED:
            guard.rfq_accepted(rfq_id, now)

    def _is_own_rfq(self, rfq_id: bytes) -> bool:
        known = self._guard.is_own_rfq(rfq_id)
        return writing.is_own_rfq_id(rfq_id) if known is None else known

    def _on_reject(self, message: Message, now: Instant) -> None:
        seq = writing.ref_seq_num(message)
        named = (message.get(tags.REF_MSG_TYPE) or b"", message.get(tags.BUSINESS_REJECT_REF_ID) or b"")
        msg_type, request_id = self._to_exchange.receipts.pop(seq, named)
        origin = self._exchange.origin_of(seq) if seq else 0
        is_about_own_rfq = msg_type in (msgtypes.QUOTE_REQUEST, b"") and self._is_own_rfq(request_id)
        is_placed = origin or is_about_own_rfq or message.has(tags.BUSINESS_REJECT_REF_ID)
        if request := None if is_placed else self._traders_request(seq):
            # The number that the trader gave it has been reset since, so the refusal names it by its ID.
            text = f"the exchange rejected this: {message.text(tags.TEXT) or 'no reason given'}"
            self._to_trader.refuse(request, text, now)
        elif origin or (message.msg_type != msgtypes.REJECT and not is_about_own_rfq):
            self._trader.send(
                message.msg_type, message.onward(writing.renumbered(message, origin)), now, message.seq
            )
        else:
            self._route.notify("the exchange rejected a message of the gateway's", f"MsgSeqNum {seq}")
        if (cross := self._unanswered.by_seq.get(seq)) is not None:
            self._on_cross_refused(cross, now)
        self._note_refusal(msg_type, request_id, now)

    def _traders_request(self, seq: int) -> Message | None:
        sent = self._exchange.find_sent(seq)
        if sent is None or sent.is_session_level or writing.is_own_id(sent.get(tags.CL_ORD_ID)):
            return None
        return None if self._is_own_rfq(sent.get(tags.QUOTE_REQ_ID) or b"") else sent

    def _note_refusal(self, msg_type: bytes, request_id: bytes, now: Instant) -> None:
        """An empty type is one that the exchange did not give."""
        guard = self._guard
        if not request_id:
            return
        if self._to_exchange.open_orders is not None:
            self._to_exchange.open_orders.refused(request_id)
        if msg_type in (msgtypes.QUOTE_REQUEST, b""):
            guard.rfq_refused(request_id, now)
        if msg_type in _CHANGES:
            guard.order_change_refused(request_id)
            guard.first_order_change_refused(request_id, now)
        elif msg_type == msgtypes.SECURITY_DEFINITION_REQUEST:
            self._to_exchange.spread_requests.take(request_id)
        elif msg_type in _ENTRIES or not msg_type:
            guard.order_ended(request_id)
            guard.first_order_refused(request_id, now)
            cross = self._unanswered.by_order_id.get(request_id)
            if msg_type not in msgtypes.NEW_ORDERS:
                cross = self._unanswered.by_cross_id.get(request_id, cross)
            if cross is not None:
                self._on_cross_refused(cross, now)

    def _on_definition(self, message: Message, now: Instant) -> None:
        asked_legs = self._to_exchange.spread_requests.take(message.get(tags.SECURITY_REQ_ID) or b"")
        if definition := read_definition(message, self._route.dialect, asked_legs):
            self._guard.spread_defined(definition, now)

    def _on_cross_refused(self, cross: SentCross, now: Instant) -> None:
        left_live = self._take_back(cross)
        if (second := self._unanswered.second_of(cross)) is not None:
            second.follows = None
        elif cross.is_worked and left_live:
            text = f"the exchange refused order {text_of(cross.order_ids[0])}{left_live}"
            notice = writing.cross_notice(cross.cross_id, self._exchange.origin_of(cross.seq), text)
            self._trader.send(msgtypes.BUSINESS_MESSAGE_REJECT, notice, now)

    def _take_back(self, cross: SentCross) -> str:
        """The cross has not entered. Returns a sentence on its first order, if that is left live."""
        backing = self._unanswered.remove(cross)
        if backing is not None:
            self._guard.cross_refused_by_exchange(backing)
        if cross.follows is None or (backing is not None and backing.first_order_has_ended):
            return ""
        return (
            f". Order {text_of(cross.follows)} is still live at the exchange; cancel it if it is not wanted"
        )

    # Resends

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        if self._exchange.is_closing_gap:
            self._limit_wait_behind_gap(now)
        if message.has_secrets:
            self._withdraw(
                sent, message, "the exchange missed this, and its password was not kept; send it again", now
            )
            may_go = False
        elif sent.timed:
            may_go = self._may_resend_cross(sent.seq, message, now)
        else:
            self._restart_wait(message, now)
            may_go = True
        self._route.carry_out(now)
        return may_go

    def on_gap_closed(self, now: Instant) -> None:
        gap_filled, self._gap_filled = self._gap_filled, {}
        for seq, (message, objection) in gap_filled.items():
            if (cross := self._unanswered.by_seq.get(seq)) is not None and not cross.is_pending:
                self._void(cross, message, objection, now)

    def _restart_wait(self, message: Message, now: Instant) -> None:
        """An RFQ or a first order that is resent may be entering only now."""
        if message.msg_type == msgtypes.QUOTE_REQUEST:
            starts_a_wait = self._guard.rfq_resent(message.get(tags.QUOTE_REQ_ID) or b"", now)
        else:
            starts_a_wait = self._guard.first_order_resent(message.get(tags.CL_ORD_ID) or b"", now)
        if starts_a_wait:
            self._to_exchange.send_promptly(now)

    def _may_resend_cross(self, seq: int, message: Message, now: Instant) -> bool:
        cross = self._unanswered.by_seq.get(seq)
        if cross is None or cross.is_pending or seq in self._gap_filled:
            return False  # the exchange has answered it, or it has been given up
        objection = self._unanswered.objection_to_resend(cross, self._guard.policy.rfq_ack, now)
        if objection is None:
            self._to_exchange.resend_by(cross.deadline_ns)
        elif self._exchange.is_behind:  # its answer may be among what is still to be read
            self._gap_filled[seq] = message, objection
        else:
            self._void(cross, message, objection, now)
        return objection is None

    def _limit_wait_behind_gap(self, now: Instant) -> None:
        """A cross sent since the Logon enters when the gap closes, whether or not it is sent again.

        If that would be outside its window, only cutting the connection takes it out of the exchange's queue.
        """
        for cross in reversed(self._unanswered.by_seq.values()):
            if cross.seq < self._to_exchange.first_seq_on_connection:
                break
            if not cross.is_pending:
                objection = self._unanswered.objection_to_resend(cross, self._guard.policy.rfq_ack, now)
                self._to_exchange.resend_by(_LONG_AGO_NS if objection else cross.deadline_ns)

    def _void(self, cross: SentCross, message: Message, objection: Objection, now: Instant) -> None:
        second = self._unanswered.second_of(cross)
        objection = Objection(objection.reason, objection.detail + self._take_back(cross))
        for part in read_parts(message):
            self._to_exchange.forget(part.get(tags.CL_ORD_ID) or b"")
            self._to_trader.tell(part, cross.cross_id, Verdict.REJECTED, str(objection), now)
        if second is not None:  # it goes the same way, and the one decision covers both
            second.follows, second.deadline_ns = None, 0
        else:
            self._guard.cross_missed_by_exchange(cross.subject, objection, now)

    def _withdraw(self, sent: Sent, message: Message, text: str, now: Instant) -> None:
        """Tell the trader of a message that the exchange will never get."""
        if sent.origin:
            message.seq = max(sent.origin, 0)
            self._to_trader.refuse(message, text, now, BusinessRejectReason.APPLICATION_NOT_AVAILABLE)
        for part in orders_in(message):
            self._to_exchange.forget(part.get(tags.CL_ORD_ID) or b"")
        request_id = message.get(tags.QUOTE_REQ_ID) or message.get(tags.CL_ORD_ID) or b""
        self._note_refusal(message.msg_type, request_id, now)
