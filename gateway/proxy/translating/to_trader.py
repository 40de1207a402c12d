"""Hands each translated answer to the FIX route, as though a FIX exchange had sent it."""

from gateway.clock import Instant
from gateway.dialects.translation.answers import Answer
from gateway.dialects.translation.order import Order
from gateway.dialects.translation.reports import Execution
from gateway.fix.wire import msgtypes
from gateway.proxy.fix.route import FixRoute
from gateway.proxy.translating.parts import Translation


class ToTrader:
    def __init__(self, translation: Translation, route: FixRoute) -> None:
        self.origin = 0  # the SeqNum of the exchange's message that is being answered for
        self._translation = translation
        self._from_exchange = route.from_exchange
        self._to_trader = route.parts.to_trader

    def new_id(self, now: Instant) -> bytes:
        return self._to_trader.new_id(now)

    def report(self, order: Order, execution: Execution, now: Instant) -> None:
        """Saves the order too, since each change to it has a report."""
        self._translation.orders.save(order)
        self.send(msgtypes.EXECUTION_REPORT, self._translation.reports.on_order(order, execution), now)

    def answer(self, answer: Answer, now: Instant) -> None:
        self.send(answer[0], answer[1], now)

    def send(self, msg_type: bytes, payload: bytes, now: Instant) -> None:
        message = self._translation.message_of(msg_type, payload)
        message.seq = self.origin
        self._from_exchange.on_message(message, now)

    def send_aside(self, msg_type: bytes, payload: bytes, now: Instant) -> None:
        """For what must not be read as news of an order's state."""
        self._to_trader.session.send(msg_type, payload, now, self.origin)
