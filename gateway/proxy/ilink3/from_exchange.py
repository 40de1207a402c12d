"""What a binary route does with each message from its exchange, and with those that it did not apply."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.ilink3 import reading, writing
from gateway.dialects.ilink3.sides import CROSSES, ORDERS, is_on_demand, read_parts
from gateway.engine.store import VOID_ORIGIN, Sent
from gateway.ilink3.wire import Message, parse, templates
from gateway.proxy.deadlines import clear_after_logon_ns
from gateway.proxy.ilink3.ends import RecoveryHooks
from gateway.proxy.ilink3.parts import RouteParts
from gateway.proxy.routes import EXCHANGE_GONE, EXCHANGE_IS_DOWN
from gateway.proxy.sent_cross import SentCross
from gateway.rulebook.terms import Objection, Reason

NOT_APPLIED: Final = Objection(
    Reason.EXCHANGE_UNAVAILABLE, "the exchange did not receive this, and it will not be resent; send it again"
)

_ACCEPTANCES: Final = frozenset({templates.EXECUTION_REPORT_NEW, templates.EXECUTION_REPORT_MODIFY})
_FILLS: Final = frozenset(
    {templates.EXECUTION_REPORT_TRADE_OUTRIGHT, templates.EXECUTION_REPORT_TRADE_SPREAD}
)
_ENDINGS: Final = frozenset({templates.EXECUTION_REPORT_ELIMINATION, templates.EXECUTION_REPORT_CANCEL})
_CHANGES: Final = (templates.ORDER_CANCEL_REQUEST, templates.ORDER_CANCEL_REPLACE_REQUEST)
_CHANGE_REJECTS: Final = frozenset({templates.ORDER_CANCEL_REJECT, templates.ORDER_CANCEL_REPLACE_REJECT})
_FILLED: Final = 2  # as OrdStatus
_QUOTE_ACCEPTED: Final = 0  # as QuoteStatus
_EXCHANGE: Final = "exchange"  # as a cause of the trader's session being kept down


class FromExchange:
    def __init__(self, route: RouteParts) -> None:
        self.recovery = RecoveryHooks()
        self._route = route
        self._guard = route.guard
        self._open_orders = route.open_orders
        self._to_trader = route.to_trader
        self._to_exchange = route.to_exchange
        self._trader = route.to_trader.session
        self._exchange = route.to_exchange.session
        self._unanswered = route.to_exchange.unanswered

    # The session

    def on_logon(self, now: Instant) -> None:
        self._to_exchange.clear_from_ns = clear_after_logon_ns(self._guard, now)
        self._open_orders.forget_cancels()
        self._trader.allow_logon(_EXCHANGE)

    def on_logout(self, reason: str, is_graceful: bool, now: Instant) -> None:
        self._guard.cancel_holds(EXCHANGE_GONE, now, Reason.EXCHANGE_UNAVAILABLE)
        self._route.carry_out(now)
        self.keep_trader_out(now)

    def keep_trader_out(self, now: Instant) -> None:
        if self._route.settings.on_exchange_disconnect == "logout":
            self._trader.keep_down(_EXCHANGE, EXCHANGE_IS_DOWN, now)

    def on_new_uuid(self, is_scheduled: bool, now: Instant) -> None:
        self._guard.exchange_was_reset(now)
        self._unanswered.clear()
        self._route.carry_out(now)
        self.recovery.on_new_uuid(is_scheduled, now)

    def on_reports_missing(self, first: int, last: int, reason: str, now: Instant) -> None:
        self.recovery.on_reports_missing(first, last, reason, now)

    def on_mismatch(self, reason: str, now: Instant) -> None:
        self.recovery.on_mismatch(reason, now)

    def on_not_applied(self, messages: list[Sent], now: Instant) -> None:
        for sent in messages:
            request = parse(sent.raw)
            cross = self._unanswered.by_seq.get(sent.seq)
            self._note_refusal(request, cross, now)
            if cross is not None:
                self._guard.cross_missed_by_exchange(cross.subject, NOT_APPLIED, now)
            if request.template in CROSSES and (sides := read_parts(request)):
                for side in sides:
                    self._to_trader.reject(side, str(NOT_APPLIED), now)
            elif sent.origin and not is_on_demand(request):  # a 518 is answered through its order
                seq = 0 if sent.origin == VOID_ORIGIN else sent.origin
                self._to_trader.refuse_as(
                    request, seq, str(NOT_APPLIED), now, writing.APPLICATION_NOT_AVAILABLE
                )
        self._route.carry_out(now)

    def on_message(self, message: Message, now: Instant) -> None:
        template = message.template
        if template == templates.BUSINESS_REJECT:
            self._on_reject(message, now)
        elif template == templates.REQUEST_FOR_QUOTE_ACK:
            self._on_rfq_answer(message, now)
        else:
            self._trader.forward(message, now)
            if template in _ACCEPTANCES:
                self._on_accepted(message, now)
            elif template in _ENDINGS or (template in _FILLS and message.integer("OrdStatus") == _FILLED):
                self._on_ended(message)
            elif template == templates.EXECUTION_REPORT_REJECT:
                self._on_rejected(message)
            elif template in _CHANGE_REJECTS:
                self._on_change_refused(message)
            elif template == templates.SECURITY_DEFINITION_RESPONSE:
                self._on_definition(message, now)
        self._route.carry_out(now)

    # Reports

    def _on_accepted(self, report: Message, now: Instant) -> None:
        order = self._open_orders.accepted(report.octets("ClOrdID"), report)
        self._note_answer(order.order_id)
        if report.template == templates.EXECUTION_REPORT_MODIFY:
            self._guard.order_change_accepted(order.order_id)
        if order.is_abandoned and not order.is_cancel_sent and self._exchange.is_up:
            self._to_exchange.cancel(order, now)

    def _on_ended(self, report: Message) -> None:
        order = self._open_orders.by_exchange_id.pop(report.integer("OrderID"), None)
        order_id = report.octets("ClOrdID") if order is None else order.order_id
        self._guard.order_ended(order_id)
        self._note_answer(order_id)

    def _note_answer(self, order_id: bytes) -> None:
        if self._unanswered.by_seq and (cross := self._unanswered.by_order_id.get(order_id)):
            self._unanswered.remove(cross)

    def _on_rejected(self, report: Message) -> None:
        order_id, cross_id = report.octets("ClOrdID"), report.optional_integer("CrossID")
        self._forget(order_id)
        cross = self._unanswered.by_order_id.get(order_id)
        # An ordinary order may have the same ClOrdID as a side.
        if cross is not None and cross_id is not None and cross.cross_id == b"%d" % cross_id:
            self._take_back(cross)

    def _on_change_refused(self, change: Message) -> None:
        """Given the cancel or replace, or its reject."""
        request_id = change.octets("ClOrdID")
        if writing.is_own_id(change.integer("OrderRequestID")):
            detail = (
                f"OrderID {change.optional_integer('OrderID')} may still be open, and its trader has dropped"
            )
            self._route.notify("the gateway's cancel did not take effect", detail)
        self._guard.order_change_refused(request_id)
        self._open_orders.refused(request_id)

    def _on_rfq_answer(self, ack: Message, now: Instant) -> None:
        rfq_id = reading.rfq_id_of(ack)
        if not self._is_own_rfq(ack):
            self._trader.forward(ack, now)
        if ack.integer("QuoteStatus") == _QUOTE_ACCEPTED:
            self._guard.rfq_accepted(rfq_id, now)
        else:
            self._guard.rfq_refused(rfq_id, now)

    def _is_own_rfq(self, message: Message) -> bool:
        known = self._guard.is_own_rfq(reading.rfq_id_of(message))
        return writing.is_own_id(message.integer("QuoteReqID")) if known is None else known

    def _on_definition(self, response: Message, now: Instant) -> None:
        asked_legs = self._to_exchange.spread_requests.take(reading.spread_request_id_of(response))
        if definition := reading.read_definition(response, asked_legs):
            self._guard.spread_defined(definition, now)

    # Refusals

    def _on_reject(self, reject: Message, now: Instant) -> None:
        is_current = reject.integer("UUID") == self._exchange.uuid
        seq = (reject.optional_integer("RefSeqNum") or 0) if is_current else 0
        request = self._exchange.find_sent(seq)
        if (
            request is not None
            and request.template == templates.REQUEST_FOR_QUOTE
            and self._is_own_rfq(request)
        ):
            self._route.notify("the exchange rejected a message of the gateway's", f"SeqNum {seq}")
        else:
            # Never null, which would tell the trader that it may use its last number again.
            origin = max(self._exchange.origin_of(seq), 0)
            self._trader.send(reject.restamped(0, ref_seq_num=origin), now, reject.seq_num)
        if request is not None:
            self._note_refusal(request, self._unanswered.by_seq.get(seq), now)

    def _note_refusal(self, request: Message, cross: SentCross | None, now: Instant) -> None:
        self._take_back(cross)
        if request.template == templates.REQUEST_FOR_QUOTE:
            self._guard.rfq_refused(reading.rfq_id_of(request), now)
        elif request.template == templates.SECURITY_DEFINITION_REQUEST:
            self._to_exchange.spread_requests.take(reading.spread_request_id_of(request))
        elif request.template in _CHANGES:
            self._on_change_refused(request)
        elif request.template in ORDERS:
            for part in read_parts(request):
                self._forget(part.order_id)

    def _forget(self, order_id: bytes) -> None:
        self._guard.order_ended(order_id)
        self._open_orders.refused(order_id)

    def _take_back(self, cross: SentCross | None) -> None:
        """The cross has not entered, so its RFQ is free again."""
        if cross is not None and (backing := self._unanswered.remove(cross)) is not None:
            self._guard.cross_refused_by_exchange(backing)
