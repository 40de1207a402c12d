"""What a binary route does with each message from its trader."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.ilink3 import reading, writing
from gateway.dialects.ilink3.sides import CROSSES, Part, PartyDetails, is_on_demand, part_of
from gateway.guard.events import CrossRequest
from gateway.guard.policy import HALTED, Halt
from gateway.guard.route_guard import Book
from gateway.ilink3.wire import Message, templates
from gateway.proxy.ilink3.parts import RouteParts
from gateway.proxy.rate_limit import RateLimit
from gateway.proxy.routes import (
    ALREADY_HELD,
    HELD_CANNOT_BE_REPLACED,
    MASS_CANCELLED,
    TRADER_GONE,
    UNAVAILABLE,
)

_QUOTES: Final = frozenset({templates.MASS_QUOTE, templates.MASS_QUOTE_REQUEST})
_ORDER_ENTRY: Final = _QUOTES | {templates.NEW_ORDER_SINGLE, templates.ORDER_CANCEL_REPLACE_REQUEST}
_CANCELS: Final = frozenset(
    {
        templates.ORDER_CANCEL_REQUEST,
        templates.ORDER_MASS_ACTION_REQUEST,
        templates.QUOTE_CANCEL,
        templates.QUOTE_CANCEL_BY_SET,
        templates.QUOTE_CANCEL_BY_GROUP,
        templates.QUOTE_CANCEL_BY_INSTRUMENT,
    }
)
_PASSED_UNREAD: Final = _CANCELS | {
    templates.PARTY_DETAILS_DEFINITION_REQUEST,
    templates.PARTY_DETAILS_LIST_REQUEST,
    templates.ORDER_STATUS_REQUEST,
    templates.ORDER_MASS_STATUS_REQUEST,
    templates.EXECUTION_ACK,
}
_MAX_DETAILS: Final = 2  # one for each side of a cross
_ONE_INSTRUMENT: Final = 1  # as MassActionScope


class FromTrader:
    def __init__(self, route: RouteParts) -> None:
        self._route = route
        self._guard = route.guard
        self._to_trader = route.to_trader
        self._to_exchange = route.to_exchange
        self._rate_limit = RateLimit(route.guard.policy.max_messages_per_s)
        self._details: PartyDetails = ()  # they wait for their message, so that nothing comes between

    # The session

    def on_logon(self, now: Instant) -> None:
        self._route.open_orders.is_trader_gone = False

    def on_logout(self, reason: str, is_graceful: bool, now: Instant) -> None:
        """As at the exchange itself, orders outlive a session that ends with a Terminate."""
        route, exchange, policy = (
            self._route,
            self._to_exchange.session,
            self._route.settings.on_trader_disconnect,
        )
        self.refuse_waiting_details(now)
        self._guard.cancel_holds(TRADER_GONE, now)
        route.carry_out(now)
        if policy == "cancel" and not is_graceful:
            route.open_orders.abandon_all()
            route.cancel_abandoned_orders(now)
        elif policy == "logout" and exchange.is_up:
            (exchange.log_out if is_graceful else exchange.disconnect)("the trader's session has ended", now)

    def on_new_uuid(self, is_scheduled: bool, now: Instant) -> None:
        pass  # the session carries over the reports that waited

    def on_message(self, message: Message, now: Instant) -> None:
        if is_on_demand(message):
            self.refuse_waiting_details(now, keep=_MAX_DETAILS - 1)
            self._details += (message,)
            return
        details, self._details = self._details, ()
        is_within_rate = self._rate_limit.admits(now.mono_ns)
        is_unrestricted = is_within_rate and self._guard.halt is None and self._to_exchange.session.is_up
        if is_unrestricted or not self._turn_away(message, details, is_within_rate, now):
            self._dispatch(message, details, now)
        self._route.carry_out(now)

    def _dispatch(self, message: Message, details: PartyDetails, now: Instant) -> None:
        template = message.template
        if template == templates.NEW_ORDER_SINGLE:
            self._on_order(message, details, now)
        elif template == templates.ORDER_CANCEL_REQUEST:
            self._on_cancel(message, details, now)
        elif template == templates.ORDER_CANCEL_REPLACE_REQUEST:
            self._on_replace(message, details, now)
        elif template in CROSSES:
            self._on_cross(message, details, now)
        elif template == templates.REQUEST_FOR_QUOTE:
            self._on_rfq(message, details, now)
        elif template == templates.ORDER_MASS_ACTION_REQUEST:
            self._on_mass_cancel(message, details, now)
        elif template == templates.SECURITY_DEFINITION_REQUEST:
            request_id = reading.spread_request_id_of(message)
            self._to_exchange.spread_requests.add(request_id, reading.read_legs(message))
            self._to_exchange.forward(message, details, now)
        elif template in _QUOTES:
            self._route.open_orders.may_have_untracked = True
            self._to_exchange.forward(message, details, now)
        elif template in _PASSED_UNREAD:
            self._to_exchange.forward(message, details, now)
        else:
            text = f"{message.name} ({template}) is not a message that a trader sends"
            self._to_trader.refuse(message, text, now, writing.UNSUPPORTED_MESSAGE_TYPE)

    def _turn_away(self, message: Message, details: PartyDetails, is_within_rate: bool, now: Instant) -> bool:
        """Refuse what the exchange's absence, the rate limit or a halt rules out. False if it may go on."""
        template, reason = message.template, writing.OTHER
        if not self._to_exchange.session.is_up:
            objection, reason = UNAVAILABLE, writing.APPLICATION_NOT_AVAILABLE
        elif not is_within_rate and template not in _CANCELS:
            objection = self._rate_limit.objection
        elif self._guard.halt is Halt.ORDERS and template in _ORDER_ENTRY:
            objection = HALTED
        else:
            return False
        cross = reading.read_cross(message, details) if template in CROSSES else None
        if cross is not None and self._is_held(cross, now):
            return False
        if cross is None or not cross.sides:
            self._to_trader.refuse(message, str(objection), now, reason)
        if cross is not None:
            for side in cross.sides:
                self._to_trader.reject(part_of(side.request), str(objection), now)
            self._guard.cross_refused_by_route(cross, objection, now)
        return True

    def refuse_waiting_details(self, now: Instant, keep: int = 0) -> None:
        """Refuse the 518s whose message will not come, so that no later message gets their account."""
        while len(self._details) > keep:
            text = "on-demand party details have to come directly before their message; send both again"
            self._to_trader.refuse(self._details[0], text, now)
            self._details = self._details[1:]

    # Crosses and RFQs

    def _on_cross(self, message: Message, details: PartyDetails, now: Instant) -> None:
        cross = reading.read_cross(message, details)
        if self._is_held(cross, now):  # an order reject (523) would seem to end the held cross
            self._to_trader.refuse(message, ALREADY_HELD, now)
            return
        if self._guard.policy.auto_rfq:
            cross.auto_rfq_id = b"%d" % writing.own_id(message)
        self._guard.cross_arrived(cross, now)

    def _is_held(self, cross: CrossRequest, now: Instant) -> bool:
        order_ids = [side.order.order_id for side in cross.sides]
        return self._guard.find_hold(now, *order_ids, cross_id=cross.cross_id) is not None

    def _on_rfq(self, message: Message, details: PartyDetails, now: Instant) -> None:
        rfq_id, instruments = reading.rfq_id_of(message), reading.read_rfq(message)
        if objection := self._guard.check_rfq(rfq_id, len(instruments)):
            self._to_trader.refuse(message, str(objection), now)
            return
        seq = self._to_exchange.forward(message, details, now)
        self._to_exchange.send_promptly(now)
        self._guard.rfq_sent(rfq_id, instruments, now, seq, message.source)

    # Ordinary orders

    def _book_of(self, security_id: int, now: Instant) -> Book | None:
        guard = self._guard
        book = guard.recall_book(security_id, now)
        if book is not None or guard.knows_spelling(security_id):
            return book
        return guard.find_book(security_id, reading.identifiers_of(security_id), now)

    def _on_order(self, message: Message, details: PartyDetails, now: Instant) -> None:
        guard, book = self._guard, self._book_of(message.integer("SecurityID"), now)
        order = None if book is None else reading.read_order(message)
        if book is None or order is None:
            self._to_exchange.forward(message, details, now)
            return
        if guard.needs_check(book, order, Part(message, details).account if book.held else None, now):
            part = Part(message, details)
            if order.order_id in guard.held_ids:
                self._to_trader.refuse(message, ALREADY_HELD, now)
                return
            if not guard.check_new_order(book, order, part.account, part, now):
                return
        self._to_exchange.forward(message, details, now)
        guard.order_sent(book, order, now)

    def _on_replace(self, message: Message, details: PartyDetails, now: Instant) -> None:
        """A replace is never held, since what follows it would overtake it."""
        if self._is_about_a_hold(message):
            self._to_trader.refuse(message, HELD_CANNOT_BE_REPLACED, now)
            return
        guard, original_id = self._guard, self._route.open_orders.original_id(message)
        book, order = self._book_of(message.integer("SecurityID"), now), reading.read_order(message)
        part = Part(message, details)
        if book is not None and order is not None and guard.needs_check(book, order, part.account, now):
            objection = guard.check_unholdable_order(book, order, part.account, part, now, original_id)
            if objection is not None:
                self._to_trader.refuse(message, str(objection), now)
                return
        self._to_exchange.forward(message, details, now)
        self._route.open_orders.adopt(message)
        guard.order_change_sent(original_id, part.order_id)
        if book is not None and order is not None:
            guard.order_sent(book, order, now)

    # Cancels

    def _is_about_a_hold(self, change: Message) -> bool:
        """A held order has no OrderID, and one at the exchange may have the same ClOrdID."""
        return not change.optional_integer("OrderID") and change.octets("ClOrdID") in self._guard.held_ids

    def _on_cancel(self, message: Message, details: PartyDetails, now: Instant) -> None:
        guard = self._guard
        if self._is_about_a_hold(message) and (hold := guard.find_hold(now, message.octets("ClOrdID"))):
            guard.name_cancels(hold, dict.fromkeys(hold.orders, b"%d" % message.integer("OrderRequestID")))
            guard.cancel_hold(hold, now)
        else:
            self._to_exchange.forward(message, details, now)
            guard.order_change_sent(self._route.open_orders.original_id(message), message.octets("ClOrdID"))

    def _on_mass_cancel(self, message: Message, details: PartyDetails, now: Instant) -> None:
        """Any scope but one instrument cancels every hold of the route."""
        security_id = message.optional_integer("SecurityID")
        if message.integer("MassActionScope") != _ONE_INSTRUMENT or security_id is None:
            self._guard.cancel_holds(MASS_CANCELLED, now)
        elif book := self._book_of(security_id, now):
            self._guard.cancel_holds(MASS_CANCELLED, now, only_in=book)
        self._to_exchange.forward(message, details, now)
