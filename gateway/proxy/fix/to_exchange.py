"""Everything that a FIX route sends its exchange, and what it remembers of it."""

from typing import Final

from gateway.clock import NEVER, Instant
from gateway.dialects.dialect import Dialect
from gateway.dialects.fix import writing
from gateway.dialects.fix.private_tags import has_private_tags, public_payload
from gateway.dialects.fix.sides import Part, part_of
from gateway.dialects.fix.worked import worked_order
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message, message_of
from gateway.guard.actions import Enter, SendRfq
from gateway.guard.events import CrossRequest, Form
from gateway.guard.route_guard import RouteGuard
from gateway.proxy.deadlines import prompt_deadline_ns, with_grace
from gateway.proxy.fix.ends import End, Translator
from gateway.proxy.fix.open_orders import OpenOrders
from gateway.proxy.sent_orders import SentOrder, SentOrders
from gateway.proxy.spread_requests import SpreadRequests
from gateway.proxy.unanswered_crosses import UnansweredCrosses
from gateway.saved import SavedState

_MAX_RECEIPTS: Final = 16_384
_MAX_ENTERED: Final = 20_000
_MSG_TYPES: Final = {
    "rfq": msgtypes.QUOTE_REQUEST,
    "order": msgtypes.NEW_ORDER_SINGLE,
    "replace": msgtypes.ORDER_CANCEL_REPLACE_REQUEST,
}


class ToExchange:
    def __init__(
        self,
        session: End,
        dialect: Dialect,
        guard: RouteGuard,
        open_orders: OpenOrders | None,
        translator: Translator | None,
    ) -> None:
        self.session = session
        self.unanswered = UnansweredCrosses(guard.policy.max_holds)
        self.entered = SentOrders(_MAX_ENTERED)  # the sides of crosses
        self.open_orders = open_orders
        self.spread_requests = SpreadRequests(guard.name)
        # A Reject (35=3) names what it refuses only by number. This has the MsgType and ID of each number.
        self.receipts: dict[int, tuple[bytes, bytes]] = {}
        self.clear_from_ns = 0  # no timed cross goes before this
        self.first_seq_on_connection = NEVER  # of a timed cross
        self._translator = translator
        self._dialect = dialect
        self._guard = guard
        guard.send_when(self._is_clear)

    def restore(self, state: SavedState) -> None:
        name = self._guard.name
        self.unanswered.restore(state, name)
        self.entered.restore(state, f"entered/{name}")
        self.spread_requests.restore(state)
        if self.open_orders is not None:
            self.open_orders.restore(state, name)
        for seq, kind, request_id in self._guard.unacknowledged():
            self.keep_receipt(seq, _MSG_TYPES[kind], request_id)

    def check(self, message: Message, now: Instant) -> None:
        """Raises NotSentError for what cannot be translated, so that the guard never holds or judges it."""
        if self._translator is not None:
            self._translator.check(message, now)

    def check_cross(self, message: Message, cross: CrossRequest, now: Instant) -> None:
        if self._translator is None or cross.defect is not None:
            return
        if cross.form is not Form.WORKED:
            self.check(message, now)
            return
        for side in cross.sides:
            msg_type, payload = worked_order(
                part_of(side.request), side.order.style, self._dialect, now.wall_ns
            )
            self.check(message_of(message.begin_string, msg_type, payload), now)

    def forward(self, message: Message, now: Instant) -> int:
        """Send a trader's message on, without any private tags. Returns its number."""
        if has_private_tags(message):
            return self._send_as(message, message.msg_type, public_payload(message), now)
        if self.open_orders is not None:
            self.open_orders.sent(message, now.wall_ns)
        return self.session.forward(message, now)

    def enter(self, action: Enter, now: Instant) -> None:
        part, timing = part_of(action.request), action.timing
        if action.form is Form.WORKED and not action.is_whole:
            msg_type, payload = worked_order(part, action.sides[0].order.style, self._dialect, now.wall_ns)
        else:
            msg_type, payload = part.message.msg_type, public_payload(part.message)
        deadline_ns = with_grace(timing.deadline_ns, self._guard.policy) if timing else 0
        seq = self._send_as(part.message, msg_type, payload, now, deadline_ns)
        if action.follows_other_route:
            self.session.write_last()
        if timing is not None:
            self.unanswered.add(seq, action, timing)
            self.first_seq_on_connection = min(self.first_seq_on_connection, seq)
        if action.is_first_order:
            order_id = action.sides[0].order.order_id
            self.expect_answer(seq, msg_type, order_id, now)
            self._guard.first_order_numbered(order_id, seq)
        for side in action.sides if action.form is not Form.PLAIN else ():
            self._note_entered(side.order.order_id, part_of(side.request), action, now)

    def send_rfq(self, action: SendRfq, now: Instant) -> None:
        cross = part_of(action.request).message
        payload = writing.quote_request(cross, action.rfq_id, self._dialect, now.wall_ns)
        seq = self.session.send(msgtypes.QUOTE_REQUEST, payload, now)
        self.expect_answer(seq, msgtypes.QUOTE_REQUEST, action.rfq_id, now)
        self._guard.rfq_numbered(action.rfq_id, seq)

    def cancel(self, order_id: bytes, order: SentOrder, cancel_id: bytes, origin: int, now: Instant) -> None:
        """Send a 35=F of the gateway's own. `origin` is the number of the trader's message that led to it."""
        payload = writing.cancel_request(
            order.header, order.terms, order_id, cancel_id, order.exchange_id, now.wall_ns
        )
        seq = self.session.send(msgtypes.ORDER_CANCEL_REQUEST, payload, now, origin)
        self.note_cancel(seq, order_id, None, cancel_id, now)

    def note_cancel(
        self, seq: int, order_id: bytes, exchange_id: bytes | None, cancel_id: bytes, now: Instant
    ) -> None:
        guard = self._guard
        guard.order_change_sent(order_id, cancel_id)
        if guard.has_linked_orders and (first_id := guard.first_order_id(order_id, exchange_id)):
            self.keep_receipt(seq, msgtypes.ORDER_CANCEL_REQUEST, cancel_id)
            guard.first_order_cancel_sent(first_id, cancel_id, now)

    def forget(self, order_id: bytes) -> None:
        """The order was sent, but never entered."""
        self._guard.order_ended(order_id)
        self.entered.remove(order_id)
        if self.open_orders is not None:
            self.open_orders.refused(order_id)

    def expect_answer(self, seq: int, msg_type: bytes, request_id: bytes, now: Instant) -> None:
        """For a message that starts a wait."""
        self.send_promptly(now)
        self.keep_receipt(seq, msg_type, request_id)

    def keep_receipt(self, seq: int, msg_type: bytes, request_id: bytes) -> None:
        if len(self.receipts) >= 2 * _MAX_RECEIPTS:
            self.receipts = dict(list(self.receipts.items())[_MAX_RECEIPTS:])
        self.receipts[seq] = (msg_type, request_id)

    def send_promptly(self, now: Instant) -> None:
        self.session.leave_by(prompt_deadline_ns(self._guard.policy, now))

    def resend_by(self, deadline_ns: int) -> None:
        self.session.leave_by(with_grace(deadline_ns, self._guard.policy))

    def _is_clear(self, now: Instant) -> bool:
        return self.session.is_clear and now.mono_ns >= self.clear_from_ns

    def _send_as(
        self, message: Message, msg_type: bytes, payload: bytes, now: Instant, deadline_ns: int = 0
    ) -> int:
        """Send what has been made of a trader's message."""
        seq = self.session.send(msg_type, message.onward(payload), now, message.seq, deadline_ns)
        if message.has_secrets:
            self.session.mask_last()
        if self.open_orders is not None:
            self.open_orders.sent(message_of(message.begin_string, msg_type, payload), now.wall_ns)
        return seq

    def _note_entered(self, order_id: bytes, part: Part, action: Enter, now: Instant) -> None:
        # An audit sends no cancel, and writing the terms of one is slow.
        header, terms = (b"", b"") if self._guard.policy.mode == "audit" else writing.cancel_terms(part)
        order = SentOrder(now.wall_ns, part.get(tags.SIDE) or b"", header, terms, action.cross_id)
        order.is_in_rfc = action.is_whole and part.own is not None
        self.entered.remove(order_id)
        self.entered.put(order_id, order)
