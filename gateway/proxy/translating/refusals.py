"""Requests that the exchange refused whole, missed, or may have missed. Each gets the answer of its kind."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.ilink3.sides import CROSSES, is_on_demand, read_parts
from gateway.dialects.translation.order import ENDED, REJECTED, Order, note_end
from gateway.dialects.translation.reports import Execution
from gateway.fix.wire import msgtypes
from gateway.ilink3.wire import Message, templates
from gateway.proxy.translating.parts import Translation
from gateway.proxy.translating.to_trader import ToTrader

_ENTRIES: Final = (templates.NEW_ORDER_SINGLE, *CROSSES)
_CHANGES: Final = (templates.ORDER_CANCEL_REQUEST, templates.ORDER_CANCEL_REPLACE_REQUEST)
# The field that numbers each other request.
NUMBERED_BY: Final = {
    templates.REQUEST_FOR_QUOTE: "QuoteReqID",
    templates.SECURITY_DEFINITION_REQUEST: "SecurityReqID",
    templates.ORDER_MASS_ACTION_REQUEST: "OrderRequestID",
    templates.ORDER_MASS_STATUS_REQUEST: "MassStatusReqID",
    templates.ORDER_STATUS_REQUEST: "OrdStatusReqID",
}


class Refusals:
    def __init__(self, translation: Translation, to_trader: ToTrader) -> None:
        self._translation = translation
        self._orders = translation.orders
        self._to_trader = to_trader

    def refuse(self, request: Message, text: str, now: Instant, may_retry: bool = False) -> None:
        """With `may_retry`, a cancel of the gateway's own is due again."""
        template = request.template
        if template in _ENTRIES:
            for order in self._unanswered_in(request):
                self.refuse_order(order, text, now)
        elif template in _CHANGES:
            is_cancel = template == templates.ORDER_CANCEL_REQUEST
            self.refuse_change(request.integer("OrderRequestID"), is_cancel, text, now, may_retry)
        elif not is_on_demand(request):  # a 518 is answered through its request
            self.refuse_request(template, request.integer(NUMBERED_BY[template]), text, now)

    def refuse_order(self, order: Order, text: str, now: Instant) -> None:
        execution = Execution(REJECTED, self._to_trader.new_id(now), now.wall_ns)
        execution.text = text
        note_end(order, REJECTED)
        self._to_trader.report(order, execution, now)

    def refuse_change(
        self, number: int, is_cancel: bool, text: str, now: Instant, may_retry: bool = False
    ) -> bool:
        """False if no such change awaits an answer."""
        order = self._orders.find_changed(number)
        change = None if order is None else self._orders.take_change(order, number, is_cancel)
        if order is None or change is None:
            return False
        if not change.request_id:
            order.is_abandoned = order.is_abandoned and may_retry
        elif not is_cancel and change.request_id != order.order_id:  # a copy of it may be tried again
            self._orders.add_id(order, change.request_id, 0)
        self._orders.save(order)
        if change.request_id:
            payload = self._translation.reports.cancel_reject(order, change, text)
            self._to_trader.send(msgtypes.ORDER_CANCEL_REJECT, payload, now)
        elif order.status not in ENDED and not may_retry:
            detail = f"OrderID {order.exchange_id} may still be open, and its trader has dropped"
            self._translation.notify("the gateway's cancel did not take effect", detail)
        return True

    def refuse_request(self, template: int, number: int, text: str, now: Instant) -> bool:
        """False if no such request awaits an answer."""
        request = self._translation.awaited(template, number)
        if request is None:
            return False
        msg_type, payload = self._translation.answers.refusal(request, text)
        if msg_type == msgtypes.BUSINESS_MESSAGE_REJECT:
            self._to_trader.send_aside(msg_type, payload, now)
        else:
            self._to_trader.send(msg_type, payload, now)
        return True

    def say_in_doubt(self, request: Message, text: str, now: Instant) -> None:
        """Nothing will answer it. Its order keeps the status that it had, which is all that is known."""
        orders = self._unanswered_in(request) if request.template in _ENTRIES else []
        number = request.integer("OrderRequestID")
        changed = self._orders.find_changed(number) if request.template in _CHANGES else None
        if changed is not None and request.template == templates.ORDER_CANCEL_REQUEST:
            self._orders.take_change(changed, number, True)
            self._orders.save(changed)
        for order in orders if changed is None or changed.is_abandoned else [changed]:
            status = self._translation.status_of(order, text, now)
            self._to_trader.send_aside(msgtypes.EXECUTION_REPORT, status, now)

    def _unanswered_in(self, request: Message) -> list[Order]:
        found = [self._orders.find_unanswered(part.order_id) for part in read_parts(request)]
        return [order for order in found if order is not None]
