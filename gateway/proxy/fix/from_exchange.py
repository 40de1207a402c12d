"""What a route does with each message from its exchange, and with the exchange's requests to resend."""

from dataclasses import replace
from typing import TYPE_CHECKING, Final

from gateway.clock import NEVER, Instant
from gateway.dialects.fix import writing
from gateway.dialects.fix.decimals import parse_decimal
from gateway.dialects.fix.refusals import orders_in
from gateway.dialects.fix.requests import read_definition, read_refused_instruments
from gateway.dialects.fix.sides import read_parts
from gateway.dialects.fix.writing import BusinessRejectReason
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message, parse
from gateway.guard.decision import Verdict
from gateway.guard.subject import text_of
from gateway.guard.tables.ledger import FirstOrder
from gateway.proxy.fix.from_trader import UNAVAILABLE, exchange_alias
from gateway.proxy.unanswered_crosses import Flight
from gateway.rulebook.terms import Objection, Reason

if TYPE_CHECKING:
    from gateway.proxy.fix.route import Route

_LONG_AGO_NS: Final = -NEVER // 2
_REJECTED: Final = b"8"
_PENDING_NEW: Final = b"A"
_NEW_TERMS: Final = (b"5", b"D")  # values of ExecType: replaced, restated
_ENDED: Final = frozenset({b"2", b"3", b"4", b"8", b"C"})  # values of OrdStatus
_PENDING: Final = frozenset({b"6", b"A", b"E"})
_QUOTE_ACCEPTED: Final = (None, b"0", b"16")  # values of QuoteStatus: accepted, active
_QUOTE_REFUSED: Final = (b"5", b"9", b"11")  # rejected, not found, passed
_QUOTE: Final = b"S"
_RFQ_ANSWERS: Final = frozenset({_QUOTE, b"b", b"AG", b"AI"})
_CHANGES: Final = (msgtypes.ORDER_CANCEL_REQUEST, *msgtypes.REPLACES)
_EXCHANGE_IS_DOWN: Final = "exchange"  # as a cause of the trader's session being down
_ENTRIES: Final = (*msgtypes.NEW_ORDERS, msgtypes.NEW_ORDER_CROSS)


class FromExchange:
    def __init__(self, route: "Route") -> None:
        self._route = route
        self._desk = route.desk
        self._guard = route.guard
        self._ledger = route.guard.ledger
        self._flights = route.flights
        self._withheld: dict[int, tuple[Message, Objection]] = {}  # gap-filled crosses, by number

    def on_logon(self, now: Instant) -> None:
        if not self._desk.policy.rfq_ack and self._desk.enforces:
            # The exchange may yet ask again for an RFQ that it missed, and no cross may be behind it then.
            self._route.settled_ns = now.mono_ns + 2 * self._desk.margin_ns if self._has_bases() else 0
        self._route.trader.let_up(_EXCHANGE_IS_DOWN)
        self._route.cancel_abandoned_orders(now)

    def on_logout(self, reason: str, now: Instant) -> None:
        for flight in self._flights.by_seq.values():
            flight.is_on_this_connection = False
        detail = "cancelled because the exchange session ended; send it again when the session is back"
        self._guard.cancel_holds(self._desk, None, Reason.EXCHANGE_UNAVAILABLE, detail, now)
        self.keep_trader_out(now)

    def keep_trader_out(self, now: Instant) -> None:
        if self._route.options.on_exchange_disconnect == "logout":
            reason = "the exchange session is down; log on again when it is back"
            self._route.trader.keep_down(_EXCHANGE_IS_DOWN, reason, now)

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        for sent in undelivered:
            self._withdraw(sent, parse(sent.raw), str(UNAVAILABLE), now)
        self._void_unanswered_bases(now)
        self._route.receipts.clear()
        self._withheld.clear()
        for flight in list(self._flights.by_seq.values()):
            self._flights.remove(flight)

    def on_message(self, message: Message, now: Instant) -> None:
        msg_type = message.msg_type
        if msg_type == msgtypes.EXECUTION_REPORT:
            self._route.trader.forward(message, now)
            self._on_report(message, now)
        elif msg_type in _RFQ_ANSWERS:
            self._on_rfq_answer(message, now)
        elif msg_type in (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT):
            self._on_reject(message, now)
        else:
            self._route.trader.forward(message, now)
            if msg_type == msgtypes.ORDER_CANCEL_REJECT:
                self._note_refusal(msgtypes.ORDER_CANCEL_REQUEST, message.get(tags.CL_ORD_ID) or b"", now)
            elif msg_type == msgtypes.SECURITY_DEFINITION:
                self._on_definition(message, now)

    def _void_unanswered_bases(self, now: Instant) -> None:
        """The exchange can no longer ask for them, so nothing will show whether they entered."""
        desk = self._desk
        for rfq in [rfq for namesakes in desk.rfqs.values() for rfq in namesakes]:
            if not (rfq.is_acknowledged or rfq.is_refused):
                rfq.is_refused = True
                self._ledger.changed(rfq, now)
        for first in [first for first in desk.first_orders if not first.is_acknowledged]:
            first.has_ended = True
            self._ledger.changed(first, now)

    def _has_bases(self) -> bool:
        return bool(self._desk.rfq_count or self._desk.first_orders)

    # Answers

    def _on_report(self, message: Message, now: Instant) -> None:
        desk = self._desk
        order_id, status = message.get(tags.CL_ORD_ID) or b"", message.get(tags.ORD_STATUS)
        if status in _ENDED:
            desk.young_orders.remove(order_id)
            if original_id := message.get(tags.ORIG_CL_ORD_ID):
                desk.young_orders.remove(original_id)
        flights = self._flights
        if flights.by_seq:
            cross_id = message.get(tags.CROSS_ID) or b""
            flight = flights.by_id.get(order_id) if order_id else flights.by_cross_id.get(cross_id)
            if flight is not None and status == _PENDING_NEW:
                flights.note_pending(flight)
            elif flight is not None:
                self._land(flight, status == _REJECTED, now)
        if self._route.open_orders is not None:
            self._route.open_orders.reported(message)
        if desk.seconds_by_id and (linked := self._first_met_by(message)) is not None:
            self._on_second_order_report(linked, message, now)
        if desk.first_orders_by_id:
            by_id = desk.first_orders_by_id
            first = by_id.get(order_id) or by_id.get(message.get(tags.ORIG_CL_ORD_ID) or b"")
            if first is not None:
                self._on_first_order_report(first, message, now)

    def _first_met_by(self, report: Message) -> FirstOrder | None:
        by_id = self._desk.seconds_by_id
        return by_id.get(report.get(tags.CL_ORD_ID) or b"") or by_id.get(
            report.get(tags.ORIG_CL_ORD_ID) or b""
        )

    def _on_second_order_report(self, first: FirstOrder, report: Message, now: Instant) -> None:
        second, order_id = first.second, report.get(tags.CL_ORD_ID) or b""
        if second is None:
            return
        if report.get(tags.ORD_STATUS) in _ENDED:
            self._ledger.set_second_order(first, replace(second, has_ended=True))
        elif report.get(tags.EXEC_TYPE) in _NEW_TERMS and order_id:
            price = parse_decimal(report.get(tags.PRICE) or b"")
            price = second.asked_price if price is None else price
            self._ledger.set_second_order(
                first, replace(second, order_id=order_id, price=price, asked_price=price)
            )

    def _on_first_order_report(self, first: FirstOrder, message: Message, now: Instant) -> None:
        status = message.get(tags.ORD_STATUS) or message.get(tags.EXEC_TYPE)
        if status in _PENDING or message.get(tags.EXEC_TYPE) in _PENDING:
            return
        if message.get(tags.ORDER_ID):
            self._ledger.add_alias(first, exchange_alias(message))
        if status == _REJECTED and not first.is_acknowledged and first.before_replace is None:
            first.is_refused = True
        elif message.get(tags.CL_ORD_ID) == first.order_id and not first.is_acknowledged:
            first.acknowledge(now.mono_ns)
        if message.get(tags.EXEC_TYPE) in _NEW_TERMS and first.is_acknowledged:
            price = parse_decimal(message.get(tags.PRICE) or b"")
            if None not in (price, first.price) and price != first.price:  # the exchange has repriced it
                first.price = price
                first.acknowledge(now.mono_ns)
        first.has_ended = first.has_ended or status in _ENDED
        self._ledger.changed(first, now)

    def _on_rfq_answer(self, message: Message, now: Instant) -> None:
        rfq_id, status = message.get(tags.QUOTE_REQ_ID) or b"", message.get(tags.QUOTE_STATUS)
        if not self._is_own_rfq(rfq_id):
            self._route.trader.forward(message, now)
        # Quotes, and reports on them, go on naming the RFQ for as long as it is open.
        if message.msg_type == msgtypes.QUOTE_STATUS_REPORT and not self._is_unanswered(rfq_id):
            return
        if message.msg_type == _QUOTE and not (self._desk.policy.rfq_ack and self._is_unanswered(rfq_id)):
            return
        is_refusal = message.msg_type == msgtypes.QUOTE_REQUEST_REJECT or status in _QUOTE_REFUSED
        if rfq_id and (is_refusal or status in _QUOTE_ACCEPTED):
            self._ledger.answer_rfq(self._desk, rfq_id, not is_refusal, now, self._refused(message, now))

    def _refused(self, message: Message, now: Instant) -> list[str]:
        """The identities that a 35=AG lists. One that cannot be read matches no RFQ, which voids them all."""
        if message.msg_type != msgtypes.QUOTE_REQUEST_REJECT:
            return []
        named = read_refused_instruments(message, self._route.dialect)
        instruments = [self._guard.reference.instrument(it, now.wall_ns) for it in named]
        return [it.identity if it else "" for it in instruments]

    def _is_unanswered(self, rfq_id: bytes) -> bool:
        return any(not rfq.is_acknowledged for rfq in self._desk.rfqs.get(rfq_id, ()))

    def _is_own_rfq(self, rfq_id: bytes) -> bool:
        known = self._desk.rfqs.get(rfq_id)
        return known[0].is_own if known else writing.is_own_rfq_id(rfq_id)

    def _on_reject(self, message: Message, now: Instant) -> None:
        route, seq = self._route, writing.ref_seq_num(message)
        named = (message.get(tags.REF_MSG_TYPE) or b"", message.get(tags.BUSINESS_REJECT_REF_ID) or b"")
        msg_type, request_id = route.receipts.pop(seq, named)
        origin = route.exchange.origin_of(seq) if seq else 0
        is_about_own_rfq = msg_type in (msgtypes.QUOTE_REQUEST, b"") and self._is_own_rfq(request_id)
        is_named = message.has(tags.BUSINESS_REJECT_REF_ID)
        request = None if origin or is_named or is_about_own_rfq else self._traders_request(seq)
        if request is not None:  # the number that the trader gave it has been reset since
            route.refuse(
                request, f"the exchange rejected this: {message.text(tags.TEXT) or 'no reason given'}", now
            )
        elif origin or (message.msg_type != msgtypes.REJECT and not is_about_own_rfq):
            payload = message.onward(writing.renumbered(message, origin))
            route.trader.send(message.msg_type, payload, now, message.seq)
        else:
            route.notify(route.name, "the exchange rejected a message of the gateway's", f"MsgSeqNum {seq}")
        if (flight := self._flights.by_seq.get(seq)) is not None:
            self._land(flight, True, now)
        self._note_refusal(msg_type, request_id, now)

    def _traders_request(self, seq: int) -> Message | None:
        find_sent = self._route.find_sent
        sent = None if find_sent is None else find_sent(seq)
        if (
            sent is None
            or sent.layout.is_session_level
            or writing.is_own_id(sent.get(tags.CL_ORD_ID))
            or self._is_own_rfq(sent.get(tags.QUOTE_REQ_ID) or b"")
        ):
            return None
        return sent

    def _note_refusal(self, msg_type: bytes, request_id: bytes, now: Instant) -> None:
        """An empty type is one that the exchange did not give."""
        desk = self._desk
        if not request_id:
            return
        if self._route.open_orders is not None:
            self._route.open_orders.refused(request_id)
        if msg_type in (msgtypes.QUOTE_REQUEST, b""):
            self._ledger.answer_rfq(desk, request_id, False, now)
        first = desk.first_orders_by_id.get(request_id)
        if msg_type in _CHANGES:
            desk.young_orders.remove(request_id)  # the terms of a replace that never stood
            if first is not None:
                self._ledger.keep_first_order(first, request_id, now)
        elif msg_type == msgtypes.SECURITY_DEFINITION_REQUEST:
            self._route.set_spread_request(request_id, None)
        elif msg_type in _ENTRIES or not msg_type:
            desk.young_orders.remove(request_id)
            if first is not None and not first.is_acknowledged:
                first.is_refused = True
                self._ledger.changed(first, now)
            flight = self._flights.by_id.get(request_id)
            if msg_type not in msgtypes.NEW_ORDERS:
                flight = self._flights.by_cross_id.get(request_id, flight)
            if flight is not None:
                self._land(flight, True, now)

    def _on_definition(self, message: Message, now: Instant) -> None:
        route, request_id = self._route, message.get(tags.SECURITY_REQ_ID) or b""
        definition = read_definition(message, route.dialect, route.spread_requests.get(request_id, ()))
        if request_id in route.spread_requests:
            route.set_spread_request(request_id, None)
        if definition is not None:
            self._guard.learn(definition, now)

    def _land(self, flight: Flight, is_refused: bool, now: Instant) -> None:
        self._flights.remove(flight)
        if not is_refused:
            return
        self._give_back_basis(flight)
        if (second := self._flights.second_of(flight)) is not None:
            second.follows = None
        elif flight.is_worked and (note := self._left_live(flight)):
            text = f"the exchange refused order {text_of(flight.order_ids[0])}{note}"
            notice = writing.cross_notice(flight.cross_id, self._route.exchange.origin_of(flight.seq), text)
            self._route.trader.send(msgtypes.BUSINESS_MESSAGE_REJECT, notice, now)

    def _give_back_basis(self, flight: Flight) -> None:
        """Only a cross that enters uses one up. An A-Cross keeps its RFQ, since half of it may have."""
        if flight.basis is not None and (flight.is_whole or isinstance(flight.basis, FirstOrder)):
            self._ledger.set_used(flight.basis, False)

    def _left_live(self, flight: Flight) -> str:
        first = flight.basis
        if flight.follows is None or (isinstance(first, FirstOrder) and first.has_ended):
            return ""
        return (
            f". Order {text_of(flight.follows)} is still live at the exchange; cancel it if it is not wanted"
        )

    # Resends

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        desk = self._desk
        if self._route.exchange.is_closing_gap:
            self._mind_what_waits_behind_the_gap(now)
        if message.layout.has_secrets:
            self._withdraw(
                sent, message, "the exchange missed this, and its password was not kept; send it again", now
            )
            return False
        if not sent.timed:
            if message.msg_type == msgtypes.QUOTE_REQUEST:
                for rfq in desk.rfqs.get(message.get(tags.QUOTE_REQ_ID) or b"", ()):
                    self._ledger.resend(rfq, now)
                    self._route.send_promptly(now)
            elif (first := desk.first_orders_by_id.get(message.get(tags.CL_ORD_ID) or b"")) is not None:
                self._ledger.resend(first, now)
                self._route.send_promptly(now)
            return True
        flight = self._flights.by_seq.get(sent.seq)
        if flight is None or flight.is_pending or sent.seq in self._withheld:
            return False  # the exchange has answered it, or the trader has been told that it is void
        objection = flight.objection(now.mono_ns, desk.policy.rfq_ack)
        if objection is None:
            self._route.resend_by(flight.deadline_ns)
        elif self._route.exchange.is_behind:  # its answer may be among what is still to be read
            self._withheld[sent.seq] = message, objection
        else:
            self._void(flight, message, objection, now)
        return objection is None

    def on_gap_closed(self, now: Instant) -> None:
        withheld, self._withheld = self._withheld, {}
        for seq, (message, objection) in withheld.items():
            if (flight := self._flights.by_seq.get(seq)) is not None and not flight.is_pending:
                self._void(flight, message, objection, now)

    def _mind_what_waits_behind_the_gap(self, now: Instant) -> None:
        """A cross sent since the Logon enters when the gap closes, whether or not it is sent again.

        If that would be outside its window, only cutting the connection takes it out of the exchange's queue.
        """
        for flight in reversed(self._flights.by_seq.values()):
            if not flight.is_on_this_connection:
                break
            if flight.is_pending:
                continue
            is_lawful = flight.objection(now.mono_ns, self._desk.policy.rfq_ack) is None
            self._route.resend_by(flight.deadline_ns if is_lawful else _LONG_AGO_NS)

    def _void(self, flight: Flight, message: Message, objection: Objection, now: Instant) -> None:
        second = self._flights.second_of(flight)
        self._flights.remove(flight)
        self._give_back_basis(flight)
        detail = objection.detail + self._left_live(flight)
        for part in read_parts(message):
            self._forget(part.get(tags.CL_ORD_ID) or b"")
            self._route.report_on(
                part, flight.cross_id, Verdict.REJECTED, f"{objection.reason}: {detail}", now
            )
        if second is not None:  # it goes the same way, and the one decision covers both
            second.follows, second.deadline_ns = None, 0
        else:
            self._guard.emit(flight.subject.decide(Verdict.REJECTED, objection.reason, detail, now))

    def _withdraw(self, sent: Sent, message: Message, text: str, now: Instant) -> None:
        """Tell the trader of a message that the exchange will never get."""
        if sent.origin:
            message.seq = max(sent.origin, 0)
            self._route.refuse(message, text, now, BusinessRejectReason.APPLICATION_NOT_AVAILABLE)
        for part in orders_in(message):
            self._forget(part.get(tags.CL_ORD_ID) or b"")
        request_id = message.get(tags.QUOTE_REQ_ID) or message.get(tags.CL_ORD_ID) or b""
        self._note_refusal(message.msg_type, request_id, now)

    def _forget(self, order_id: bytes) -> None:
        """The order was sent, but never entered."""
        self._desk.young_orders.remove(order_id)
        self._route.entered.remove(order_id)
        if self._route.open_orders is not None:
            self._route.open_orders.refused(order_id)
