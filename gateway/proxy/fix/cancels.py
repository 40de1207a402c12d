"""A trader's cancels and status requests. Those about a held cross are answered here."""

from itertools import islice
from typing import Final

from msgspec.structs import replace

from gateway.clock import Instant
from gateway.dialects.fix.refusals import Change, changes_in
from gateway.dialects.fix.sides import part_of
from gateway.fix.wire import tags
from gateway.fix.wire.message import Message
from gateway.guard.decision import Verdict
from gateway.guard.events import Form
from gateway.guard.route_guard import Book, Hold
from gateway.proxy.fix.parts import RouteParts
from gateway.proxy.routes import MASS_CANCELLED
from gateway.proxy.sent_orders import SentOrder

_ONE_SECURITY: Final = b"1"  # as MassCancelRequestType and as MassActionScope
_MASS_ACTION_TYPE: Final = 1373
_RELEASE_FROM_SUSPENSION: Final = b"2"


class Cancels:
    def __init__(self, route: RouteParts) -> None:
        self._guard = route.guard
        self._to_trader = route.to_trader
        self._to_exchange = route.to_exchange

    def on_cancel(self, message: Message, now: Instant) -> None:
        guard = self._guard
        order_id, cancel_id = message.get(tags.ORIG_CL_ORD_ID) or b"", message.get(tags.CL_ORD_ID)
        if order_id in guard.held_ids and (hold := guard.find_hold(now, order_id)):
            guard.name_cancels(hold, {order_id: cancel_id})
            guard.cancel_hold(hold, now)
        else:
            seq = self._to_exchange.forward(message, now)
            self._to_exchange.note_cancel(seq, order_id, message.get(tags.ORDER_ID), cancel_id or b"", now)

    def on_status_request(self, message: Message, now: Instant) -> None:
        order_id = message.get(tags.CL_ORD_ID) or b""
        if hold := self._guard.find_hold(now, order_id):
            part = part_of(hold.orders[order_id])
            self._to_trader.report(part, hold.cross_id, Verdict.HELD, hold.note, now, status_request=message)
        else:
            self._to_exchange.forward(message, now)

    def on_mass_cancel(self, message: Message, book: Book | None, now: Instant) -> None:
        """`book` is of the instrument that it names. Any other scope cancels every hold of the route."""
        self._to_exchange.forward(message, now)
        if message.get(_MASS_ACTION_TYPE) != _RELEASE_FROM_SUSPENSION:
            scope = message.get(tags.MASS_CANCEL_REQUEST_TYPE) or message.get(tags.MASS_ACTION_SCOPE)
            only_in = book if scope == _ONE_SECURITY and book and book.is_classified else None
            self._guard.cancel_holds(MASS_CANCELLED, now, only_in=only_in)

    def on_cross_cancel(self, message: Message, now: Instant) -> None:
        """The exchange knows a G- or A-Cross only as two orders, so each that has entered gets a 35=F."""
        guard, changes = self._guard, changes_in(message)
        order_ids = [value for tag, value in message.body() if tag == tags.ORIG_CL_ORD_ID]
        cross_id = message.get(tags.ORIG_CROSS_ID) or message.get(tags.CROSS_ID) or b""
        hold = guard.find_hold(now, *order_ids, cross_id=cross_id)
        entered = self._entered_as_orders((hold.cross_id if hold else None) or cross_id, hold, now)
        if hold is None and not entered:
            self._to_exchange.forward(message, now)
            return
        unanswered = [it for it in changes if it.order_id not in guard.held_ids]
        if hold is not None:
            guard.name_cancels(hold, {it.order_id: it.request_id for it in changes})
        for order_id, order in entered:
            cancel_id = self._cancel_side(order_id, order, changes, message.seq, now)
            unanswered = [it for it in unanswered if it.request_id != cancel_id]
        for change in unanswered:
            self._to_trader.reject_unsent(message, change, now)
        if hold is not None:
            guard.cancel_hold(hold, now)

    def _entered_as_orders(
        self, cross_id: bytes, hold: Hold | None, now: Instant
    ) -> list[tuple[bytes, SentOrder]]:
        latest = list(islice(self._to_exchange.entered.of_cross(cross_id, now.wall_ns), 2))
        if hold is not None:  # an earlier cross may have had the same ID
            latest = [it for it in latest if hold.form is not Form.RFC and it[0] in hold.first_order_ids]
        return [(order_id, order) for order_id, order in reversed(latest) if not order.is_in_rfc]

    def _cancel_side(
        self, order_id: bytes, order: SentOrder, changes: list[Change], origin: int, now: Instant
    ) -> bytes:
        """Returns the ClOrdID of the cancel. The order may have been replaced since it entered."""
        named = [it for it in changes if it.order_id == order_id] or [
            it for it in changes if it.side == order.side
        ]
        current_id = self._guard.first_order_id(order_id) or (named[0].order_id if named else order_id)
        cancel_id = named[0].request_id if named else self._to_trader.new_id(now)
        report = self._to_trader.history.latest_report(order_id)
        order = replace(order, exchange_id=report.get(tags.ORDER_ID) if report else None)
        self._to_exchange.cancel(current_id, order, cancel_id, origin, now)
        return cancel_id
