"""What a FIX route does with each message from its trader."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.fix import writing
from gateway.dialects.fix.crosses import read_cross, read_linked_order
from gateway.dialects.fix.naming import read_legs
from gateway.dialects.fix.orders import CROSS_SIDES, UnreadableError
from gateway.dialects.fix.private_tags import has_private_tags
from gateway.dialects.fix.refusals import orders_in
from gateway.dialects.fix.requests import read_rfq
from gateway.dialects.fix.sides import part_of
from gateway.dialects.fix.writing import BusinessRejectReason
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message, parse
from gateway.guard.events import CrossRequest, Form
from gateway.guard.policy import HALTED, Halt
from gateway.proxy.fix.cancels import Cancels
from gateway.proxy.fix.ends import NotSentError
from gateway.proxy.fix.orders import Orders
from gateway.proxy.fix.parts import RouteParts
from gateway.proxy.fix.repeats import answer_repeat
from gateway.proxy.rate_limit import RateLimit
from gateway.proxy.routes import TRADER_GONE, UNAVAILABLE

_CANCELS: Final = frozenset({b"F", b"K", b"Z", b"q", b"u", b"CA"})
_REJECTS: Final = frozenset({msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT})
_ORDER_ENTRY: Final = frozenset({b"D", b"E", b"G", b"S", b"i", b"t", b"AB", b"AC"})  # what a full halt stops
_ABOUT_A_REPORT: Final = frozenset({b"Q", b"BN", b"j"})


class FromTrader:
    def __init__(self, route: RouteParts) -> None:
        self._route = route
        self._guard = route.guard
        self._to_trader = route.to_trader
        self._to_exchange = route.to_exchange
        self._orders = Orders(route)
        self._cancels = Cancels(route)
        self._rate_limit = RateLimit(route.guard.policy.max_messages_per_s)

    # The session

    def on_logon(self, now: Instant) -> None:
        pass

    def on_logout(self, reason: str, now: Instant) -> None:
        route, to_exchange = self._route, self._to_exchange
        self._guard.cancel_holds(TRADER_GONE, now)
        if to_exchange.open_orders is not None:
            to_exchange.open_orders.abandon_all()
            route.cancel_abandoned_orders(now)
        route.carry_out(now)
        if route.settings.on_trader_disconnect == "logout" and to_exchange.session.is_up:
            to_exchange.session.log_out("the trader's session has ended", now)

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        """Reports that the trader never had go again, under new numbers."""
        for sent in undelivered:
            message = parse(sent.raw)
            if message.msg_type == msgtypes.REJECT:
                # Its text is the exchange's, and may quote a price or an account.
                detail = f"it refused MsgSeqNum {writing.ref_seq_num(message)}; the journal has it"
                self._route.notify("reject lost in a reset", detail)
            else:
                payload = b"97=Y\x01" + message.payload_without((tags.POSS_RESEND, tags.REF_SEQ_NUM))
                self._to_trader.session.send(message.msg_type, payload, now)

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        return True

    def on_message(self, message: Message, now: Instant) -> None:
        is_within_rate = self._rate_limit.admits(now.mono_ns)
        is_unrestricted = is_within_rate and self._guard.halt is None and self._to_exchange.session.is_up
        if not is_unrestricted and self._turn_away(message, is_within_rate, now):
            return
        try:
            try:
                self._dispatch(message, now)
            except UnreadableError as error:
                if self._guard.enforces:
                    self._to_trader.refuse(message, str(error), now)
                else:
                    self._to_exchange.forward(message, now)
        except NotSentError as unsent:
            if unsent.live_ids:
                self._to_trader.refuse_repeat(message, {}, set(unsent.live_ids), str(unsent), now)
            elif not unsent.is_answered:
                self._to_trader.refuse(message, str(unsent), now, unsent.reason)
        self._route.carry_out(now)

    def _dispatch(self, message: Message, now: Instant) -> None:
        msg_type = message.msg_type
        if msg_type == msgtypes.NEW_ORDER_SINGLE or msg_type == msgtypes.NEW_ORDER_MULTILEG:
            if _is_linked(message):
                self._on_cross(message, now)
            else:
                self._orders.on_order(message, now)
        elif self._to_trader.ended and self._to_trader.answer_if_ended(message, now):
            pass
        elif msg_type == msgtypes.ORDER_CANCEL_REQUEST:
            self._cancels.on_cancel(message, now)
        elif msg_type in msgtypes.REPLACES:
            self._orders.on_replace(message, now)
        elif msg_type == msgtypes.QUOTE_REQUEST:
            self._on_rfq(message, now)
        elif msg_type == msgtypes.NEW_ORDER_CROSS:
            self._on_cross(message, now)
        elif msg_type == msgtypes.CROSS_ORDER_CANCEL_REQUEST:
            self._cancels.on_cross_cancel(message, now)
        elif msg_type == msgtypes.CROSS_ORDER_CANCEL_REPLACE_REQUEST:
            self._on_cross_replace(message, now)
        elif msg_type in (msgtypes.ORDER_MASS_CANCEL_REQUEST, msgtypes.ORDER_MASS_ACTION_REQUEST):
            self._cancels.on_mass_cancel(message, self._orders.book_of(message, now), now)
        elif msg_type == msgtypes.ORDER_STATUS_REQUEST:
            self._cancels.on_status_request(message, now)
        elif msg_type in _ABOUT_A_REPORT and writing.answers_own_report(message):
            # It may repeat the terms of a held cross, which the exchange must not hear.
            detail = f"35={msg_type.decode()}, MsgSeqNum {message.seq}"
            self._route.notify("the trader answered a report of the gateway's", detail)
        elif msg_type in _REJECTS:
            self._on_reject(message, now)
        elif has_private_tags(message) and msg_type not in _CANCELS:
            raise UnreadableError(
                "tags 20539 to 20541 belong on 35=D, 35=AB and 35=s; enter the cross as one of those"
            )
        elif msg_type == msgtypes.NEW_ORDER_LIST:
            self._orders.on_list(message, now)
        elif msg_type == msgtypes.SECURITY_DEFINITION_REQUEST:
            self._on_spread_request(message, now)
        else:
            self._to_exchange.forward(message, now)

    def _turn_away(self, message: Message, is_within_rate: bool, now: Instant) -> bool:
        """Refuse what the exchange's absence, the rate limit or a halt rules out. False if it may go on."""
        msg_type, is_up = message.msg_type, self._to_exchange.session.is_up
        is_order = msg_type in msgtypes.NEW_ORDERS
        is_cross = msg_type == msgtypes.NEW_ORDER_CROSS or (is_order and _is_linked(message))
        if msg_type in _REJECTS:
            return not is_up
        # Repeats and ended orders are answered first, since a refusal would misstate their status.
        if (is_order or is_cross) and answer_repeat(self._route, message, orders_in(message), now):
            return True
        if self._to_trader.answer_if_ended(message, now):
            return True
        reason = BusinessRejectReason.OTHER
        if not is_up:
            objection, reason = UNAVAILABLE, BusinessRejectReason.APPLICATION_NOT_AVAILABLE
        elif not is_within_rate and msg_type not in _CANCELS:
            objection = self._rate_limit.objection
        elif self._guard.halt is Halt.ORDERS and msg_type in _ORDER_ENTRY and not is_cross:
            objection = HALTED
        else:
            return False
        self._to_trader.refuse(message, str(objection), now, reason)
        if is_cross:
            self._guard.cross_refused_by_route(self._read_cross(message), objection, now)
        return True

    # Crosses and RFQs

    def _on_cross(self, message: Message, now: Instant) -> None:
        """A 35=s, or one linked order."""
        cross = self._read_cross(message)
        if answer_repeat(self._route, message, [part_of(side.request) for side in cross.sides], now):
            return
        try:
            self._to_exchange.check_cross(message, cross, now)
        except NotSentError as error:
            self._guard.cross_refused_by_route(cross, error.objection, now)
            raise
        for side in cross.sides:
            self._to_trader.ended.pop(side.order.order_id, None)
        self._guard.cross_arrived(cross, now)

    def _on_cross_replace(self, message: Message, now: Instant) -> None:
        cross, guard = self._read_cross(message), self._guard
        is_held = guard.find_hold(now, cross_id=message.get(tags.ORIG_CROSS_ID)) is not None
        if guard.enforces or cross.form is Form.WORKED or is_held:
            self._to_trader.refuse(message, "a cross cannot be replaced; cancel it, and send a new one", now)
        else:  # new terms make a new cross
            guard.cross_arrived(cross, now)

    def _read_cross(self, message: Message) -> CrossRequest:
        read = read_cross if message.msg_type in msgtypes.CROSSES else read_linked_order
        cross = read(message, self._route.dialect)
        if self._guard.policy.auto_rfq:
            cross.auto_rfq_id = writing.own_rfq_id(message)
        return cross

    def _on_rfq(self, message: Message, now: Instant) -> None:
        guard, rfq_id = self._guard, message.get(tags.QUOTE_REQ_ID) or b""
        instruments = read_rfq(message, self._route.dialect)
        if objection := guard.check_rfq(rfq_id, len(instruments)):
            self._to_trader.refuse(message, str(objection), now)
            return
        seq = self._to_exchange.forward(message, now)
        is_copy = message.flag(tags.POSS_DUP_FLAG) or message.flag(tags.POSS_RESEND)
        if not (is_copy and guard.rfq_repeated(rfq_id)):
            self._to_exchange.expect_answer(seq, message.msg_type, rfq_id, now)
            guard.rfq_sent(rfq_id, instruments, now, seq, message.source)

    def _on_spread_request(self, message: Message, now: Instant) -> None:
        to_exchange, request_id = self._to_exchange, message.get(tags.SECURITY_REQ_ID) or b""
        legs = read_legs(message.body(), self._route.dialect)
        to_exchange.keep_receipt(to_exchange.forward(message, now), message.msg_type, request_id)
        if legs:
            to_exchange.spread_requests.add(request_id, legs)

    def _on_reject(self, message: Message, now: Instant) -> None:
        if not message.has(tags.REF_SEQ_NUM):
            self._to_exchange.forward(message, now)
        elif origin := self._to_trader.session.origin_of(writing.ref_seq_num(message)):
            self._to_exchange.session.send(message.msg_type, writing.renumbered(message, origin), now)
        else:
            self._route.notify("the trader rejected a message", f"MsgSeqNum {message.text(tags.REF_SEQ_NUM)}")


def _is_linked(order: Message) -> bool:
    """Whether an order says that it is half of a cross, or all of one."""
    return has_private_tags(order) or order.get(tags.SIDE) in CROSS_SIDES
