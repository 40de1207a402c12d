"""A trader's ordinary orders, lists and replaces. The guard watches them, and nearly all pass untouched."""

from gateway.clock import Instant
from gateway.dialects.fix.naming import read_identifiers, spelling_of
from gateway.dialects.fix.orders import (
    BOTH_SIDES,
    CROSS_SIDES,
    ORDER_TAGS,
    UnreadableError,
    check_unrepeated,
    read_order,
)
from gateway.dialects.fix.private_tags import CROSS_ROLE, has_private_tags
from gateway.dialects.fix.refusals import listed_orders, orders_in
from gateway.dialects.fix.sides import Part
from gateway.fix.wire import tags
from gateway.fix.wire.groups import GroupError
from gateway.fix.wire.message import Message
from gateway.guard.decision import Verdict
from gateway.guard.events import Order
from gateway.guard.route_guard import Book
from gateway.proxy.fix.parts import RouteParts
from gateway.proxy.fix.repeats import answer_repeat
from gateway.proxy.routes import HELD_CANNOT_BE_REPLACED
from gateway.rulebook.terms import Objection


class Orders:
    def __init__(self, route: RouteParts) -> None:
        self._route = route
        self._guard = route.guard
        self._to_trader = route.to_trader
        self._to_exchange = route.to_exchange
        self._symbol_tag = route.dialect.symbol_tag

    def book_of(self, message: Message, now: Instant) -> Book | None:
        guard, spelling = self._guard, spelling_of(message, self._symbol_tag)
        book = guard.recall_book(spelling, now)
        if book is not None or guard.knows_spelling(spelling):
            return book
        return guard.find_book(spelling, read_identifiers(message, self._route.dialect), now)

    def on_order(self, message: Message, now: Instant) -> None:
        guard = self._guard
        check_unrepeated(message, ORDER_TAGS)
        if self._to_trader.ended:
            self._to_trader.ended.pop(message.get(tags.CL_ORD_ID) or b"", None)
        book = self.book_of(message, now)
        order = None if book is None else read_order(message)
        if book is None or order is None:
            self._to_exchange.forward(message, now)
            return
        if guard.needs_check(book, order, message.get(tags.ACCOUNT) if book.held else None, now):
            part, account = Part(message), message.get(tags.ACCOUNT)
            if answer_repeat(self._route, message, [part], now):
                return
            self._to_exchange.check(message, now)
            if not guard.check_new_order(book, order, account, part, now):
                return
        self._to_exchange.forward(message, now)
        guard.order_sent(book, order, now)

    def on_list(self, message: Message, now: Instant) -> None:
        """A list goes whole or not at all, so it is never held."""
        self._to_exchange.check(message, now)
        try:
            listed = listed_orders(message)
        except GroupError as error:
            raise UnreadableError(f"{error}; correct it and send it again") from None
        if any(tag == tags.SIDE and value in CROSS_SIDES for tag, value in message.body()):
            raise UnreadableError(BOTH_SIDES)
        for each in listed:
            check_unrepeated(each, ORDER_TAGS)
        watched: list[bytes] = []
        for each, book, order in [(it, self.book_of(it, now), read_order(it)) for it in listed]:
            if book is None or order is None:
                continue
            if objection := self._check(each, book, order, b"", now):
                for order_id in watched:
                    self._guard.order_ended(order_id)
                for part in orders_in(message):
                    self._to_trader.tell(part, None, Verdict.REJECTED, str(objection), now)
                return
            self._guard.order_sent(book, order, now)
            watched.append(order.order_id)
        self._to_exchange.forward(message, now)

    def on_replace(self, message: Message, now: Instant) -> None:
        """A replace is never held, since what follows it would overtake it."""
        guard, original_id = self._guard, message.get(tags.ORIG_CL_ORD_ID) or b""
        check_unrepeated(message, ORDER_TAGS)
        first_id = (
            guard.first_order_id(original_id, message.get(tags.ORDER_ID)) if guard.has_linked_orders else None
        )
        if (problem := self._why_not_now(original_id, first_id, now)) is not None:
            self._to_trader.refuse(message, problem, now)
            return
        if message.get(tags.SIDE) in CROSS_SIDES or (
            has_private_tags(message) and (first_id is None or message.get(CROSS_ROLE) == b"2")
        ):
            raise UnreadableError(
                "a replace cannot make an order part of a cross; leave off tags 20539 to 20541, and keep "
                "the side a buy or a sell"
            )
        replaces, book = first_id or original_id, self.book_of(message, now)
        is_linked = first_id is not None or guard.is_second_order(original_id)
        order = read_order(message) if book is not None or is_linked else None
        objection = None
        if order is not None and is_linked:
            objection = guard.check_linked_replace(replaces, book, order, Part(message), now)
        if order is not None and book is not None and objection is None:
            objection = self._check(message, book, order, replaces, now)
        if objection is not None:
            self._to_trader.refuse(message, str(objection), now)
            return
        seq, new_id = self._to_exchange.forward(message, now), message.get(tags.CL_ORD_ID) or b""
        guard.order_change_sent(original_id, new_id)
        if book is not None and order is not None:
            guard.order_sent(book, order, now)
        if first_id is not None:
            self._to_exchange.expect_answer(seq, message.msg_type, new_id, now)
        if is_linked:
            guard.linked_replace_sent(replaces, new_id, order.price if order else None, seq, now)

    def _why_not_now(self, original_id: bytes, first_id: bytes | None, now: Instant) -> str | None:
        if original_id in self._guard.held_ids:
            return HELD_CANNOT_BE_REPLACED
        if first_id is not None and self._guard.enforces and self._guard.is_promised(first_id, now):
            return "its second order is entering through another gateway; replace what is left a moment later"
        return None

    def _check(
        self, message: Message, book: Book, order: Order, replaces: bytes, now: Instant
    ) -> Objection | None:
        account = message.get(tags.ACCOUNT)
        if not self._guard.needs_check(book, order, account, now):
            return None
        self._to_exchange.check(message, now)
        return self._guard.check_unholdable_order(book, order, account, Part(message), now, replaces)
