"""Everything that a binary route sends its exchange, and what it remembers of it."""

from gateway.clock import Instant
from gateway.dialects.ilink3 import writing
from gateway.dialects.ilink3.sides import ON_DEMAND, ORDERS, PartyDetails, part_of, read_parts
from gateway.guard.actions import Enter, SendRfq
from gateway.guard.route_guard import RouteGuard
from gateway.ilink3.wire import Message
from gateway.proxy.deadlines import prompt_deadline_ns, with_grace
from gateway.proxy.ilink3.ends import End
from gateway.proxy.ilink3.open_orders import OpenOrder, OpenOrders
from gateway.proxy.spread_requests import SpreadRequests
from gateway.proxy.unanswered_crosses import UnansweredCrosses
from gateway.saved import SavedState


class ToExchange:
    def __init__(self, session: End, guard: RouteGuard, open_orders: OpenOrders) -> None:
        self.session = session
        self.unanswered = UnansweredCrosses(guard.policy.max_holds)
        self.spread_requests = SpreadRequests(guard.name)
        self.clear_from_ns = 0  # no timed cross goes before this
        self._guard = guard
        self._open_orders = open_orders
        guard.send_when(self._is_clear)

    def restore(self, state: SavedState) -> None:
        self.unanswered.restore(state, self._guard.name)
        self.spread_requests.restore(state)

    def forward(self, message: Message, details: PartyDetails, now: Instant, deadline_ns: int = 0) -> int:
        """Send a trader's message on, directly behind its party details. Returns its number."""
        if details:
            for definition in details:
                self.session.forward(definition, now)
            self._remember_for_cancel(message, details)
        return self.session.forward(message, now, deadline_ns)

    def enter(self, action: Enter, now: Instant) -> None:
        part, timing = part_of(action.request), action.timing
        deadline_ns = with_grace(timing.deadline_ns, self._guard.policy) if timing else 0
        seq = self.forward(part.message, part.details, now, deadline_ns)
        if timing is not None:
            self.unanswered.add(seq, action, timing)

    def send_rfq(self, action: SendRfq, now: Instant) -> None:
        cross = part_of(action.request)
        side = read_parts(cross.message, cross.details)[0]
        seq = self._send_own(writing.request_for_quote(side, int(action.rfq_id)), side.own_details, now)
        self.send_promptly(now)
        self._guard.rfq_numbered(action.rfq_id, seq)

    def cancel(self, order: OpenOrder, now: Instant) -> None:
        report = order.report
        is_on_demand = report.integer("PartyDetailsListReqID") == ON_DEMAND
        if is_on_demand and order.details is None:
            # A restart has lost its 518, so it is left to the exchange's cancel on disconnect.
            order.is_abandoned, self._open_orders.must_drop_exchange = False, True
            return
        frame = writing.cancel_request(report, self.session.version)
        self._send_own(frame, order.details if is_on_demand else None, now)
        order.is_cancel_sent = True
        self._guard.order_change_sent(order.order_id, order.order_id)

    def send_promptly(self, now: Instant) -> None:
        """For a message that starts a wait."""
        self.session.leave_by(prompt_deadline_ns(self._guard.policy, now))

    def _is_clear(self, now: Instant) -> bool:
        return self.session.is_clear and now.mono_ns >= self.clear_from_ns

    def _send_own(self, frame: bytes, details: Message | None, now: Instant) -> int:
        if details is not None:
            self.session.send(details.raw, now)
        return self.session.send(frame, now)

    def _remember_for_cancel(self, message: Message, details: PartyDetails) -> None:
        if message.template in ORDERS:
            for part in read_parts(message, details):
                if (own := part.own_details) is not None:
                    self._open_orders.sent_with(part.order_id, own)
