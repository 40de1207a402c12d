"""A route: one trader session joined to one exchange session, with the guard between them.

`FromTrader` and `FromExchange` read what each side says. The Route holds what they share, and is the port
through which the guard sends and reports.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, Literal, Protocol

from gateway.clock import MILLISECOND, NEVER, Instant
from gateway.dialects.dialect import Dialect
from gateway.dialects.fix import writing
from gateway.dialects.fix.private_tags import public_payload
from gateway.dialects.fix.requests import Legs
from gateway.dialects.fix.sides import Part
from gateway.dialects.fix.worked import worked_order
from gateway.dialects.fix.writing import BusinessRejectReason
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, decode, frame
from gateway.fix.wire.message import Message, parse
from gateway.guard.cross import Form, Leg, Ticket
from gateway.guard.decision import Verdict
from gateway.guard.guard import Guard
from gateway.guard.policy import Policy
from gateway.guard.subject import subject_of
from gateway.guard.timing import Finding
from gateway.proxy.fix.answers import Answers
from gateway.proxy.fix.from_exchange import FromExchange
from gateway.proxy.fix.from_trader import FromTrader
from gateway.proxy.fix.open_orders import MAX_OPEN_ORDERS, OpenOrders
from gateway.proxy.sent_orders import SentOrder, SentOrders
from gateway.proxy.unanswered_crosses import Flight, Flights
from gateway.rulebook.terms import CrossProtocol

_MAX_RECEIPTS: Final = 16_384
_MAX_ENTERED: Final = 20_000
_MAX_SPREAD_REQUESTS: Final = 1_024
_PROMPT_NS: Final = 50 * MILLISECOND  # however small the margin, a step has to be journalled


@dataclass(frozen=True)
class Options:
    refusals: Literal["business", "order"] = "business"
    on_trader_disconnect: Literal["keep", "cancel", "logout"] = "keep"
    on_exchange_disconnect: Literal["keep", "logout"] = "keep"


class End(Protocol):
    """What a route needs of a session. Replay has stand-ins for it."""

    @property
    def is_up(self) -> bool: ...

    @property
    def is_clear(self) -> bool: ...

    @property
    def is_closing_gap(self) -> bool: ...

    @property
    def is_behind(self) -> bool: ...

    def forward(self, message: Message, now: Instant) -> int: ...

    def send(
        self, msg_type: bytes, payload: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0
    ) -> int: ...

    def mask_last(self) -> None: ...

    def leave_by(self, deadline_ns: int) -> None: ...

    def write_last(self) -> None: ...

    def origin_of(self, seq: int) -> int: ...

    def log_out(self, reason: str, now: Instant) -> None: ...

    def keep_down(self, cause: str, reason: str, now: Instant) -> None: ...

    def let_up(self, cause: str) -> None: ...


class Route:
    trader: End
    exchange: End

    def __init__(
        self,
        name: str,
        firm: str,
        dialect: Dialect,
        policy: Policy,
        guard: Guard,
        notify: Callable[[str, str, str], None],
        options: Options | None = None,
    ) -> None:
        """Set `trader` and `exchange` before use."""
        self.name = name
        self.dialect = dialect
        self.guard = guard
        self.notify = notify
        self.desk = guard.add_desk(name, firm, policy, self)
        self.flights = Flights(policy.max_holds)
        self.receipts: dict[int, tuple[bytes, bytes]] = {}  # the type and ID of what the ledger follows
        self.spread_requests: dict[bytes, Legs] = {}
        self.on_spread_request: Callable[[bytes, Legs | None], None] | None = None
        self.find_sent: Callable[[int], Message | None] | None = None  # to the exchange, by its number there
        self.settled_ns = 0
        self.options = options = options or Options()
        as_orders = options.refusals == "order"
        self.answers = Answers(len(guard.desks), dialect, as_orders, self.desk.held_legs, self._tell_trader)
        self.entered = SentOrders(_MAX_ENTERED)  # the sides of crosses
        self.open_orders = (
            OpenOrders(self._note_overflow) if options.on_trader_disconnect == "cancel" else None
        )
        self.from_trader: FromTrader = FromTrader(self)
        self.from_exchange: FromExchange = FromExchange(self)

    # The guard's port

    def is_clear(self, now: Instant) -> bool:
        return self.exchange.is_clear and now.mono_ns >= self.settled_ns

    def enter(self, ticket: Ticket, leg: Leg | None, finding: Finding | None, now: Instant) -> None:
        message: Message = ticket.handle if leg is None else leg.handle.message
        if leg is not None and ticket.form is Form.WORKED:
            msg_type, payload = worked_order(leg.handle, leg.order.style, self.dialect, now.wall_ns)
        else:
            msg_type, payload = message.msg_type, public_payload(message)
        is_timed = finding is not None and finding.basis is not None and self.desk.enforces
        deadline_ns = self._deadline_ns(ticket, finding, now) if finding and is_timed else 0
        seq = self.send_as(message, msg_type, payload, now, self._with_grace(deadline_ns))
        if ticket.form is not Form.PLAIN:
            self._note_entered(ticket, leg, now)
        if leg is not None and leg is not ticket.legs[0] and ticket.legs[0].desk is not self.desk:
            self.exchange.write_last()
        if finding is not None and finding.basis is not None:
            self.flights.add(_flight(seq, ticket, leg, finding, deadline_ns))
        elif leg is not None and (first := self.desk.first_orders_by_id.get(leg.order.order_id)) is not None:
            first.receipt = seq
            self.send_promptly(now)
            self.keep_receipt(seq, msg_type, first.order_id)
            self.guard.ledger.changed(first, now)

    def request_quote(self, ticket: Ticket, now: Instant) -> None:
        rfq_id = writing.own_rfq_id(ticket.handle)
        payload = writing.quote_request(ticket.handle, rfq_id, self.dialect, now.wall_ns)
        seq = self.exchange.send(msgtypes.QUOTE_REQUEST, payload, now)
        self.send_promptly(now)
        self.keep_receipt(seq, msgtypes.QUOTE_REQUEST, rfq_id)
        self.guard.note_rfq(self.desk, rfq_id, ticket.identifiers, now, receipt=seq, is_own=True)

    def report(self, ticket: Ticket, leg: Leg | None, verdict: Verdict, text: str, now: Instant) -> None:
        if leg is None:
            self.refuse(ticket.handle, text, now)
        else:
            self.report_on(
                leg.handle, ticket.cross_id, verdict, text, now, leg.cancel_id, ticket.is_announced
            )

    def _note_entered(self, ticket: Ticket, leg: Leg | None, now: Instant) -> None:
        for each in ticket.legs if leg is None else [leg]:
            part: Part = each.handle
            order = SentOrder(
                now.wall_ns, part.get(tags.SIDE) or b"", *writing.cancel_terms(part), ticket.cross_id
            )
            order.is_in_rfc = leg is None and part.own is not None
            self.entered.remove(each.order.order_id)
            self.entered.put(each.order.order_id, order)

    # For both sides

    def forward(self, message: Message, now: Instant) -> int:
        if self.open_orders is not None:
            self.open_orders.sent(message, now.wall_ns)
        return self.exchange.forward(message, now)

    def cancel_at_exchange(
        self, order_id: bytes, order: SentOrder, cancel_id: Value, origin: int, now: Instant
    ) -> int:
        payload = writing.cancel_request(
            order.header, order.terms, order_id, cancel_id, order.exchange_id, now.wall_ns
        )
        return self.exchange.send(msgtypes.ORDER_CANCEL_REQUEST, payload, now, origin)

    def cancel_abandoned_orders(self, now: Instant) -> None:
        """Those whose trader has gone. Where the exchange session is down too, they wait for it."""
        if self.open_orders is None or not self.exchange.is_up:
            return
        abandoned = self.open_orders.abandoned()
        for order_id, order in abandoned:
            self.cancel_at_exchange(order_id, order, self.answers.new_id(now), 0, now)
            if (first := self.desk.first_orders_by_id.get(order_id)) is not None:
                self.guard.withdraw_first_order(first, now)
        if abandoned:
            self.notify(self.name, "cancelling open orders", f"{len(abandoned):,}, as the trader has gone")

    def _note_overflow(self, order_id: bytes) -> None:
        detail = (
            f"over {MAX_OPEN_ORDERS:,} are open, so {decode(order_id)} would stay live after a disconnect"
        )
        self.notify(self.name, "too many open orders", detail)

    def _tell_trader(self, msg_type: bytes, payload: bytes, now: Instant) -> None:
        self.trader.send(msg_type, payload, now)

    def send_as(
        self, message: Message, msg_type: bytes, payload: bytes, now: Instant, deadline_ns: int = 0
    ) -> int:
        """Send the exchange what has been made of a trader's message."""
        seq = self.exchange.send(msg_type, message.onward(payload), now, message.seq, deadline_ns)
        if message.layout.has_secrets:
            self.exchange.mask_last()
        if self.open_orders is not None:
            sent = parse(frame(message.layout.begin_string, b"35=%b\x01%b" % (msg_type, payload)))
            self.open_orders.sent(sent, now.wall_ns)
        return seq

    def report_on(
        self,
        part: Part,
        cross_id: bytes | None,
        verdict: Verdict,
        text: str,
        now: Instant,
        cancel_id: bytes | None = None,
        was_held: bool = False,
    ) -> None:
        self.answers.report(part, cross_id, verdict, text, now, cancel_id=cancel_id)
        if verdict is not Verdict.HELD:
            self.answers.note_end(part, cross_id, verdict, was_held)

    def refuse(
        self,
        message: Message,
        text: str,
        now: Instant,
        reason: BusinessRejectReason = BusinessRejectReason.OTHER,
    ) -> None:
        self.answers.refuse(message, text, now, reason)

    def on_gap_closed(self, now: Instant) -> None:
        self.from_exchange.on_gap_closed(now)

    def held_messages(self) -> list[Message]:
        """The trader's messages that have yet to be sent on."""
        legs = [leg for ticket in self.guard.holds for leg in ticket.unsent if leg.desk is self.desk]
        return [leg.handle.message for leg in legs]

    def keep_receipt(self, seq: int, msg_type: bytes, request_id: bytes) -> None:
        """A Reject (35=3) names what it refuses only by number."""
        if len(self.receipts) >= 2 * _MAX_RECEIPTS:
            self.receipts = dict(list(self.receipts.items())[_MAX_RECEIPTS:])
        self.receipts[seq] = (msg_type, request_id)

    def set_spread_request(self, request_id: bytes, legs: Legs | None) -> None:
        """The exchange's answer need not repeat the legs. None forgets them."""
        if legs is None:
            self.spread_requests.pop(request_id, None)
        else:
            if len(self.spread_requests) >= _MAX_SPREAD_REQUESTS:
                self.set_spread_request(next(iter(self.spread_requests)), None)
            self.spread_requests[request_id] = legs
        if self.on_spread_request is not None:
            self.on_spread_request(request_id, legs)

    def send_promptly(self, now: Instant) -> None:
        """With no acknowledgement to come, a wait runs from the send, so what starts it cannot be late."""
        desk = self.desk
        if desk.enforces and not desk.policy.rfq_ack:
            self.exchange.leave_by(now.mono_ns + max(desk.margin_ns * 4 // 5, _PROMPT_NS))

    def resend_by(self, deadline_ns: int) -> None:
        self.exchange.leave_by(self._with_grace(deadline_ns))

    def _deadline_ns(self, ticket: Ticket, finding: Finding, now: Instant) -> int:
        if ticket.protocol is not CrossProtocol.A:
            return finding.closes_ns
        gap_ns = self.guard.reference.rulebook.values.sequence_gap_ns
        return min(finding.closes_ns, now.mono_ns + max(gap_ns - self.desk.margin_ns, gap_ns // 4))

    def _with_grace(self, deadline_ns: int) -> int:
        """A cross judged at the last instant has yet to be journalled, which must not cost the session."""
        return deadline_ns if deadline_ns in (0, NEVER) else deadline_ns + self.desk.margin_ns // 10


def _flight(seq: int, ticket: Ticket, leg: Leg | None, finding: Finding, deadline_ns: int) -> Flight:
    first = ticket.legs[0]
    return Flight(
        seq,
        [each.order.order_id for each in (ticket.legs if leg is None else [leg])],
        ticket.cross_id,
        subject_of(ticket),
        deadline_ns or NEVER,
        is_whole=leg is None,
        follows=None if leg is None or leg is first else first.order.order_id,
        is_worked=ticket.form is Form.WORKED,
        basis=finding.basis,
        wait_ns=finding.wait_ns,
        is_on_this_connection=True,
    )
