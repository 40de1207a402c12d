"""What a translating route does with each message from its exchange, and with those that it did not apply."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.ilink3 import reading
from gateway.dialects.ilink3.sides import is_on_demand
from gateway.dialects.translation.ids import wire_number
from gateway.dialects.translation.order import PENDING_NEW
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes
from gateway.ilink3.wire import Message, parse, templates
from gateway.proxy.fix.advisories import advisory
from gateway.proxy.fix.route import FixRoute
from gateway.proxy.ilink3.ends import End, RecoveryHooks
from gateway.proxy.ilink3.from_exchange import NOT_APPLIED
from gateway.proxy.route_status import IN_DOUBT
from gateway.proxy.translating.executions import LEG, OUTRIGHT, SPREAD, Executions
from gateway.proxy.translating.parts import Translation
from gateway.proxy.translating.refusals import NUMBERED_BY, Refusals
from gateway.proxy.translating.to_exchange import ToExchange
from gateway.proxy.translating.to_trader import ToTrader

_FILLS: Final = {
    templates.EXECUTION_REPORT_TRADE_OUTRIGHT: OUTRIGHT,
    templates.EXECUTION_REPORT_TRADE_SPREAD: SPREAD,
    templates.EXECUTION_REPORT_TRADE_SPREAD_LEG: LEG,
}
_ADDENDA: Final = {
    templates.EXECUTION_REPORT_TRADE_ADDENDUM_OUTRIGHT: OUTRIGHT,
    templates.EXECUTION_REPORT_TRADE_ADDENDUM_SPREAD: SPREAD,
    templates.EXECUTION_REPORT_TRADE_ADDENDUM_SPREAD_LEG: LEG,
}
_PENDING: Final = (templates.EXECUTION_REPORT_PENDING_CANCEL, templates.EXECUTION_REPORT_PENDING_REPLACE)
_CHANGE_REJECTS: Final = (templates.ORDER_CANCEL_REJECT, templates.ORDER_CANCEL_REPLACE_REJECT)
_QUOTE_ACCEPTED: Final = 0  # as QuoteStatus
_MASS_ACTION_REJECTED: Final = 0  # as MassActionResponse


class FromExchange:
    def __init__(
        self, translation: Translation, route: FixRoute, to_exchange: ToExchange, exchange: End
    ) -> None:
        self.recovery = RecoveryHooks()
        self._translation = translation
        self._route = route
        self._to_exchange = to_exchange
        self._exchange = exchange
        self._to_trader = ToTrader(translation, route)
        self._executions = Executions(translation, self._to_trader)
        self._refusals = Refusals(translation, self._to_trader)
        self._refused_details = (0, "")  # the SeqNum of a 518, and why it was refused

    # The session

    def on_logon(self, now: Instant) -> None:
        self._route.from_exchange.on_logon(now)

    def on_logout(self, reason: str, is_graceful: bool, now: Instant) -> None:
        self._route.from_exchange.on_logout(reason, now)

    def on_new_uuid(self, is_scheduled: bool, now: Instant) -> None:
        self._refused_details = (0, "")
        self._route.from_exchange.on_reset([], now)
        self.recovery.on_new_uuid(is_scheduled, now)

    def on_reports_missing(self, first: int, last: int, reason: str, now: Instant) -> None:
        self.recovery.on_reports_missing(first, last, reason, now)

    def on_mismatch(self, reason: str, now: Instant) -> None:
        self.recovery.on_mismatch(reason, now)

    def on_not_applied(self, messages: list[Sent], now: Instant) -> None:
        unanswered = self._route.parts.to_exchange.unanswered
        self._to_trader.origin = 0
        for sent in messages:
            cross = unanswered.by_seq.get(sent.seq)
            if cross is not None and unanswered.second_of(cross) is None:  # one decision covers both orders
                self._route.guard.cross_missed_by_exchange(cross.subject, NOT_APPLIED, now)
            self._refusals.refuse(parse(sent.raw), str(NOT_APPLIED), now, may_retry=True)
        self._to_exchange.cancel_abandoned_orders(now)

    def say_in_doubt(self, request: Message, text: str, now: Instant) -> None:
        self._to_trader.origin = 0
        self._refusals.say_in_doubt(request, text, now)

    def on_message(self, message: Message, now: Instant) -> None:
        template, executions = message.template, self._executions
        self._to_trader.origin = message.seq_num
        if template == templates.EXECUTION_REPORT_NEW:
            executions.on_new(message, now)
        elif template == templates.PARTY_DETAILS_DEFINITION_REQUEST_ACK:
            pass  # the gateway sent those details, and the trader knows nothing of them
        elif template in _FILLS:
            executions.on_fill(message, _FILLS[template], now)
        elif template == templates.EXECUTION_REPORT_MODIFY:
            executions.on_modify(message, now)
        elif template == templates.EXECUTION_REPORT_CANCEL:
            executions.on_cancel(message, now)
        elif template == templates.EXECUTION_REPORT_ELIMINATION:
            executions.on_elimination(message, now)
        elif template == templates.EXECUTION_REPORT_REJECT:
            executions.on_reject(message, now)
        elif template == templates.EXECUTION_REPORT_STATUS:
            executions.on_status(message, now)
        elif template in _ADDENDA:
            executions.on_addendum(message, _ADDENDA[template], now)
        elif template in _PENDING:
            executions.on_pending(message, now)
        elif not self._on_other(message, now):
            detail = f"{message.name} ({template}), SeqNum {message.seq_num}; the journal has it"
            self._translation.notify("a message of the exchange's answers no known request", detail)

    def _on_other(self, message: Message, now: Instant) -> bool:
        """False if there is nothing to tell the trader."""
        template = message.template
        if template in _CHANGE_REJECTS:
            is_cancel, text = template == templates.ORDER_CANCEL_REJECT, _why(message, "CxlRejReason")
            return self._refusals.refuse_change(message.integer("OrderRequestID"), is_cancel, text, now)
        if template == templates.REQUEST_FOR_QUOTE_ACK:
            return self._on_rfq_answer(message, now)
        if template == templates.SECURITY_DEFINITION_RESPONSE:
            return self._on_definition(message, now)
        if template == templates.ORDER_MASS_ACTION_REPORT:
            return self._on_mass_cancel(message, now)
        if template == templates.BUSINESS_REJECT:
            self._on_reject(message, now)
            return True
        return False

    def _on_rfq_answer(self, ack: Message, now: Instant) -> bool:
        template, number = templates.REQUEST_FOR_QUOTE, ack.integer("QuoteReqID")
        if ack.integer("QuoteStatus") != _QUOTE_ACCEPTED:
            return self._refusals.refuse_request(template, number, _why(ack, "QuoteRejectReason"), now)
        request = self._translation.awaited(template, number)
        if request is not None:
            self._to_trader.answer(self._translation.answers.rfq_accepted(request, ack), now)
        return request is not None

    def _on_definition(self, response: Message, now: Instant) -> bool:
        translation = self._translation
        request = translation.awaited(
            templates.SECURITY_DEFINITION_REQUEST, response.integer("SecurityReqID")
        )
        if request is not None:
            self._to_trader.answer(translation.answers.spread_defined(request, response), now)
        # The 35=d cannot say all that the 561 does, so the guard hears this last.
        if definition := reading.read_definition(response, ()):
            self._route.guard.spread_defined(definition, now)
        return request is not None

    def _on_mass_cancel(self, report: Message, now: Instant) -> bool:
        template, number = templates.ORDER_MASS_ACTION_REQUEST, report.integer("OrderRequestID")
        if report.integer("MassActionResponse") == _MASS_ACTION_REJECTED:
            return self._refusals.refuse_request(
                template, number, _why(report, "MassActionRejectReason"), now
            )
        self._executions.on_mass_cancelled(report, now)
        request = self._translation.awaited(template, number) if report.integer("LastFragment") else None
        answer = None if request is None else self._translation.answers.mass_cancelled(request, report)
        if answer is not None:
            self._to_trader.send_aside(answer[0], answer[1], now)
        return True

    def _on_reject(self, reject: Message, now: Instant) -> None:
        seq, text = reject.optional_integer("RefSeqNum"), _why(reject, "BusinessRejectReason")
        if seq is None:  # the request did not use its number up, so a NotApplied will name it
            self._translation.notify("the exchange rejected a message", f"SeqNum {reject.seq_num} says why")
            return
        request = self._exchange.find_sent(seq) if reject.integer("UUID") == self._exchange.uuid else None
        if request is None:
            self._refuse_by_id(reject, text, now)
        elif is_on_demand(request):
            self._refused_details = (seq, text)
        else:
            details_seq, why = self._refused_details
            if details_seq and 0 < seq - details_seq <= 2:
                text = f"its party details were refused: {why}"
                self._refused_details = (0, "")
            self._refusals.refuse(request, text, now)

    def _refuse_by_id(self, reject: Message, text: str, now: Instant) -> None:
        """The request was sent under an earlier UUID."""
        refusals, number = self._refusals, reject.optional_integer("BusinessRejectRefID") or 0
        msg_type = reject.octets("RefMsgType")
        unanswered = [it for it in self._translation.orders.open.values() if it.status == PENDING_NEW]
        named = [it for it in unanswered if wire_number(it.order_id) == number]
        if msg_type == msgtypes.NEW_ORDER_SINGLE and named:
            refusals.refuse_order(named[0], text, now)
        elif not (
            refusals.refuse_change(number, msg_type == msgtypes.ORDER_CANCEL_REQUEST, text, now)
            or any(refusals.refuse_request(template, number, text, now) for template in NUMBERED_BY)
        ):
            detail = f"the exchange rejected a request that the gateway cannot name: {text}"
            self._to_trader.send_aside(msgtypes.BUSINESS_MESSAGE_REJECT, advisory(IN_DOUBT, detail), now)
            self._translation.notify("the exchange rejected a message", f"SeqNum {reject.seq_num} says why")


def _why(refusal: Message, code_field: str) -> str:
    text = (refusal.text("Text") if refusal.has("Text") else "") or "Rejected"
    code = refusal.optional_integer(code_field)
    return text if code is None else f"{text} (Globex code {code})"
