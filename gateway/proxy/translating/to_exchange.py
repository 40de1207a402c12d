"""Sends each FIX request of a translating route as iLink 3, and remembers what its answers will need."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.fix import writing
from gateway.dialects.fix.orders import UnreadableError
from gateway.dialects.fix.refusals import changes_in
from gateway.dialects.fix.writing import BusinessRejectReason
from gateway.dialects.translation.answers import unknown_order_reject, unknown_order_status
from gateway.dialects.translation.fields import UntranslatableError
from gateway.dialects.translation.order import ENDED, REJECTED, Order
from gateway.dialects.translation.records import Change, Request
from gateway.dialects.translation.requests import Frames, checksum_of
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import decode, number
from gateway.fix.wire.groups import GroupError
from gateway.fix.wire.message import Message
from gateway.ilink3.wire import templates
from gateway.proxy.fix.ends import End as FixEnd
from gateway.proxy.fix.ends import NotSentError
from gateway.proxy.ilink3.ends import End
from gateway.proxy.translating.orders import MAX_OPEN, is_day_order
from gateway.proxy.translating.parts import Translation
from gateway.rulebook.terms import Objection, Reason

MAX_CHANGES: Final = 100  # of one kind, that await their answers on one order

_MASS_STATUS_REQUEST: Final = b"AF"
_MASS_CANCELS: Final = (msgtypes.ORDER_MASS_CANCEL_REQUEST, msgtypes.ORDER_MASS_ACTION_REQUEST)
_ABOUT_A_MESSAGE: Final = (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT)
_UNKNOWN_ORDER: Final = (
    "the gateway has no record of this order; name it by its OrderID (37), or find it with a mass status "
    "request (35=AF)"
)
_NO_ANSWER_YET: Final = (
    "the exchange has not answered this order; a mass status request (35=AF) would show it"
)
_IN_USE: Final = "ClOrdID (11) belongs to an order that is open, and that order stands; use a new ID"


class ToExchange:
    def __init__(self, translation: Translation, trader: FixEnd, exchange: End) -> None:
        self._translation = translation
        self._requests = translation.requests
        self._orders = translation.orders
        self._trader = trader
        self._exchange = exchange

    def check(self, message: Message, now: Instant) -> None:
        """Raises NotSentError if `send` would, for an order, a list, a replace or a cross."""
        msg_type = message.msg_type
        try:
            if msg_type in msgtypes.NEW_ORDERS:
                self._check_new([self._requests.order(message, now.wall_ns)[1]], now)
            elif msg_type == msgtypes.NEW_ORDER_CROSS:
                self._check_new(self._requests.cross(message, now.wall_ns)[1], now)
            elif msg_type in msgtypes.REPLACES:
                self._read_replace(message, now)
            else:
                raise _unsupported(msg_type)
        except (UntranslatableError, UnreadableError, GroupError) as error:
            raise _untranslatable(str(error)) from None

    def send(self, message: Message, origin: int, deadline_ns: int, now: Instant) -> int:
        """Returns the request's SeqNum, or 0 if it was answered here. Raises NotSentError."""
        try:
            frames = self._translate(message, origin, now)
        except (UntranslatableError, UnreadableError, GroupError) as error:
            raise _untranslatable(str(error)) from None
        return self._send(frames, origin, deadline_ns, now)

    def abandon_day_orders(self) -> None:
        for order in list(self._orders.open.values()):
            if is_day_order(order) and not order.is_abandoned:
                order.is_abandoned = True
                self._orders.save(order)

    def cancel_abandoned_orders(self, now: Instant) -> None:
        """Those whose trader has dropped. If the exchange session is down too, they wait for it."""
        if not self._exchange.is_up:
            return
        abandoned = [order for order in self._orders.open.values() if order.is_abandoned]
        unsent = [order for order in abandoned if all(change.request_id for change in order.changes)]
        for order in unsent:
            frames, change = self._requests.own_cancel(order)
            self._note_change(order, change, now)
            self._send(frames, 0, 0, now)
        if unsent:
            self._translation.notify("cancelling open orders", f"{len(unsent):,}, as the trader has gone")

    def _send(self, frames: Frames, origin: int, deadline_ns: int, now: Instant) -> int:
        seq, last = 0, len(frames) - 1
        for place, frame in enumerate(frames):
            seq = self._exchange.send(frame, now, origin, deadline_ns if place == last else 0)
        return seq

    def _translate(self, message: Message, origin: int, now: Instant) -> Frames:
        msg_type, requests, wall_ns = message.msg_type, self._requests, now.wall_ns
        if msg_type in msgtypes.NEW_ORDERS:
            frames, order = requests.order(message, wall_ns)
            return self._enter(frames, [order], now)
        if msg_type == msgtypes.ORDER_CANCEL_REQUEST:
            ids = message.get(tags.CL_ORD_ID) or b"", message.get(tags.ORIG_CL_ORD_ID) or b""
            return self._cancel(message, ids[0], ids[1], number(message.get(tags.ORDER_ID)), now)
        if msg_type in msgtypes.REPLACES:
            return self._replace(message, now)
        if msg_type == msgtypes.NEW_ORDER_CROSS:
            frames, sides = requests.cross(message, wall_ns)
            return self._enter(frames, sides, now)
        if msg_type == msgtypes.CROSS_ORDER_CANCEL_REQUEST:
            return self._cancel_cross(message, now)
        if msg_type == msgtypes.ORDER_STATUS_REQUEST:
            return self._status(message, now)
        if msg_type == msgtypes.QUOTE_REQUEST:
            return self._ask(templates.REQUEST_FOR_QUOTE, requests.rfq(message, wall_ns))
        if msg_type == msgtypes.SECURITY_DEFINITION_REQUEST:
            return self._ask(templates.SECURITY_DEFINITION_REQUEST, requests.spread(message, wall_ns))
        if msg_type in _MASS_CANCELS:
            return self._ask(templates.ORDER_MASS_ACTION_REQUEST, requests.mass_cancel(message, wall_ns))
        if msg_type == _MASS_STATUS_REQUEST:
            return self._ask(templates.ORDER_MASS_STATUS_REQUEST, requests.mass_status(message, wall_ns))
        if msg_type not in _ABOUT_A_MESSAGE:
            raise _unsupported(msg_type)
        # iLink 3 has no way to refuse a report, and a reject must not be answered with another.
        self._translation.notify(
            "the trader rejected a message", f"its MsgSeqNum {message.seq or origin} says so"
        )
        return []

    # New orders

    def _enter(self, frames: Frames, orders: list[Order], now: Instant) -> Frames:
        self._check_new(orders, now)
        for order in orders:
            self._orders.add(order)
            self._orders.save(order)
        return frames

    def _check_new(self, orders: list[Order], now: Instant) -> None:
        """Globex would take a second order under one ClOrdID, and then no cancel could tell them apart."""
        table = self._orders
        live_ids = [it.order_id for it in orders if table.find_live(it.order_id, now.wall_ns) is not None]
        if live_ids:
            raise NotSentError(Objection(Reason.UNTRANSLATABLE, _IN_USE), live_ids=frozenset(live_ids))
        if not table.has_room(now.wall_ns):
            text = f"this route has {MAX_OPEN:,} open orders, and can follow no more; cancel some"
            raise NotSentError(Objection(Reason.LIMIT_EXCEEDED, text))

    # Cancels and replaces

    def _cancel(
        self, message: Message, request_id: bytes, order_id: bytes, exchange_id: int, now: Instant
    ) -> Frames:
        """What keeps one cancel from going is answered here, so that it never stops another."""
        if not request_id:
            raise UntranslatableError("ClOrdID (11) is missing; give the request an ID")
        order = self._orders.find(order_id, exchange_id)
        if order is None and exchange_id > 0:
            order = self._requests.unknown_order(message, exchange_id, now.wall_ns)
            self._orders.add(order)
            self._orders.save(order)
        if order is None:
            self._reject_unknown(message, request_id, order_id, now)
        elif order.status in ENDED and not order.exchange_id:
            self._reject(message, request_id, order_id, order.status, "the order was rejected", now)
        elif _count_changes(order, True) >= MAX_CHANGES:
            self._reject(message, request_id, order_id, order.status, _too_many("cancels"), now)
        else:
            frames, change = self._requests.cancel(message, request_id, order)
            self._note_change(order, change, now)
            return frames
        return []

    def _cancel_cross(self, message: Message, now: Instant) -> Frames:
        """Globex has no such request, so each side gets a cancel of its own."""
        changes = changes_in(message)
        if not changes:
            raise UntranslatableError("each side needs a ClOrdID (11) and an OrigClOrdID (41)")
        return [
            frame for it in changes for frame in self._cancel(message, it.request_id, it.order_id, 0, now)
        ]

    def _replace(self, message: Message, now: Instant) -> Frames:
        frames, order, change = self._read_replace(message, now)
        order.is_abandoned = False  # a trader that is back and replaces an order wants to keep it
        self._orders.add_id(order, change.request_id, checksum_of(message))
        self._note_change(order, change, now)
        return frames

    def _read_replace(self, message: Message, now: Instant) -> tuple[Frames, Order, Change]:
        order_id, request_id = message.get(tags.ORIG_CL_ORD_ID) or b"", message.get(tags.CL_ORD_ID) or b""
        order = self._orders.find(order_id, number(message.get(tags.ORDER_ID)))
        if order is None or (order.status in ENDED and not order.exchange_id):
            self._reject_unknown(message, request_id, order_id, now)
            raise NotSentError(Objection(Reason.UNTRANSLATABLE, _UNKNOWN_ORDER), is_answered=True)
        holder = self._orders.find_live(request_id, now.wall_ns)
        if holder is not None and holder is not order:
            raise UntranslatableError(_IN_USE)
        if _count_changes(order, False) >= MAX_CHANGES:
            raise NotSentError(Objection(Reason.LIMIT_EXCEEDED, _too_many("replaces")))
        frames, change = self._requests.replace(message, order, now.wall_ns)
        return frames, order, change

    def _note_change(self, order: Order, change: Change, now: Instant) -> None:
        order.wall_ns = now.wall_ns
        self._orders.add_change(order, change)
        self._orders.save(order)

    def _reject(
        self, message: Message, request_id: bytes, order_id: bytes, status: bytes, text: str, now: Instant
    ) -> None:
        payload = writing.cancel_reject(message, request_id, order_id, status, text)
        self._trader.send(msgtypes.ORDER_CANCEL_REJECT, payload, now)

    def _reject_unknown(self, message: Message, request_id: bytes, order_id: bytes, now: Instant) -> None:
        payload = unknown_order_reject(message, request_id, order_id, _UNKNOWN_ORDER)
        self._trader.send(msgtypes.ORDER_CANCEL_REJECT, payload, now)

    # Other requests

    def _status(self, message: Message, now: Instant) -> Frames:
        """Globex gives the status of an order only by its OrderID, and only while it is open."""
        translation, exchange_id = self._translation, max(number(message.get(tags.ORDER_ID)), 0)
        order = self._orders.find(message.get(tags.CL_ORD_ID) or b"", exchange_id)
        if order is None and not exchange_id:
            payload = unknown_order_status(message, translation.dialect, _UNKNOWN_ORDER, now.wall_ns)
        else:
            exchange_id = exchange_id if order is None else order.exchange_id
            translated = self._requests.status(message, exchange_id, order)
            if order is None or (exchange_id and (order.status not in ENDED or not order.quantity)):
                return self._ask(templates.ORDER_STATUS_REQUEST, translated)
            text = "" if exchange_id or order.status == REJECTED else _NO_ANSWER_YET
            payload = translation.status_of(order, text, now, translated[2])
        self._trader.send(msgtypes.EXECUTION_REPORT, payload, now)
        return []

    def _ask(self, template: int, translated: tuple[Frames, int, Request]) -> Frames:
        frames, request_number, request = translated
        self._translation.await_answer(template, request_number, request)
        return frames


def _count_changes(order: Order, is_cancel: bool) -> int:
    return sum((change.terms is None) == is_cancel for change in order.changes)


def _too_many(changes: str) -> str:
    return f"{MAX_CHANGES} {changes} of this order await their answers; wait for those"


def _untranslatable(text: str) -> NotSentError:
    return NotSentError(Objection(Reason.UNTRANSLATABLE, text))


def _unsupported(msg_type: bytes) -> NotSentError:
    text = f"MsgType (35) {decode(msg_type)} is not translated to iLink 3"
    advice = "; send each order as a 35=D" if msg_type == msgtypes.NEW_ORDER_LIST else ""
    objection = Objection(Reason.UNTRANSLATABLE, text + advice)
    return NotSentError(objection, reason=BusinessRejectReason.UNSUPPORTED_MESSAGE_TYPE)
