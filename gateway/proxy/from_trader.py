"""What a route does with each message from its trader."""

from typing import TYPE_CHECKING, Final

from gateway.clock import SECOND, Instant
from gateway.dialects import writing
from gateway.dialects.crosses import plain_ticket, read_cross, read_linked_order
from gateway.dialects.naming import UNKNOWN_LEGS, read_identifiers, read_legs, spelling_of
from gateway.dialects.orders import (
    CROSS_SIDES,
    ORDER_TAGS,
    UnreadableError,
    check_unrepeated,
    read_order,
)
from gateway.dialects.private import CROSS_ROLE, has_private_tags, public_payload
from gateway.dialects.requests import read_rfq
from gateway.dialects.writing import BusinessRejectReason
from gateway.fix import msgtypes, tags
from gateway.fix.message import Message, parse
from gateway.fix.store import Sent
from gateway.rules.decision import Verdict
from gateway.rules.desk import Halt
from gateway.rules.enforcer import HALTED, hold_note
from gateway.rules.ledger import FirstOrder
from gateway.rules.screening import screen
from gateway.rules.subject import decide
from gateway.rules.terms import Objection, Reason
from gateway.rules.ticket import Form, Ticket
from gateway.rules.watch import Book, Order

if TYPE_CHECKING:
    from gateway.proxy.route import Route

UNAVAILABLE: Final = Objection(
    Reason.EXCHANGE_UNAVAILABLE, "the exchange session is down, and nothing is queued; send it again later"
)
_ALREADY_HELD: Final = "this ID is already held, and that hold stands; to send another, give it new IDs"
_CANCELS: Final = frozenset({b"F", b"K", b"Z", b"q", b"u", b"CA"})
_REJECTS: Final = frozenset({msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT})
_ORDER_ENTRY: Final = frozenset({b"D", b"E", b"G", b"S", b"i", b"t", b"AB", b"AC"})  # what a full halt stops
_OTHER_ORDERS: Final = frozenset({b"E", b"AB", b"AC"})  # lists, and multileg orders
_ABOUT_A_REPORT: Final = frozenset({b"Q", b"BN", b"j"})
_MAX_NAMESAKES: Final = 1_000  # live RFQs under one ID: each answer has to look through them
_ONE_SECURITY: Final = b"1"  # as MassCancelRequestType and as MassActionScope
_MASS_ACTION_TYPE: Final = 1373
_RELEASE_FROM_SUSPENSION: Final = b"2"


class FromTrader:
    def __init__(self, route: "Route") -> None:
        self._route = route
        self._desk = desk = route.desk
        self._guard = route.guard
        self._dialect = route.dialect
        self._symbol_tag = route.dialect.symbol_tag
        self._watches = desk.policy.undeclared != "off"
        self._allowance = 0
        self._allowance_ends_ns = 0

    def on_logon(self, now: Instant) -> None:
        pass

    def on_logout(self, reason: str, now: Instant) -> None:
        detail = "Cancelled because the trader's session ended; send it again if it is still wanted"
        self._guard.cancel_holds(self._desk, None, None, detail, now)

    def on_reset(self, undelivered: list[Sent], now: Instant) -> None:
        """Reports that the trader never had go again, under new numbers."""
        for sent in undelivered:
            message = parse(sent.raw)
            if message.msg_type == msgtypes.REJECT:
                # Its text is the exchange's, and may quote a price or an account.
                detail = f"it refused MsgSeqNum {writing.ref_seq_num(message)}; the journal has it"
                self._route.notify(self._route.name, "reject lost in a reset", detail)
            else:
                payload = b"97=Y\x01" + message.payload_without((tags.POSS_RESEND, tags.REF_SEQ_NUM))
                self._route.trader.send(message.msg_type, payload, now)

    def may_resend(self, sent: Sent, message: Message, now: Instant) -> bool:
        return True

    def on_message(self, message: Message, now: Instant) -> None:
        msg_type = message.msg_type
        if now.mono_ns >= self._allowance_ends_ns:
            self._allowance = self._desk.policy.max_messages_per_s
            self._allowance_ends_ns = now.mono_ns + SECOND
        self._allowance -= 1
        is_restricted = self._allowance < 0 or self._desk.halt is not None or not self._route.exchange.is_up
        if is_restricted and self._turn_away(message, now):
            return
        try:
            if msg_type == msgtypes.NEW_ORDER_SINGLE:
                self._on_order(message, now)
            else:
                self._on_other(message, now)
        except UnreadableError as error:
            self._stop(message, str(error), now)

    def _on_other(self, message: Message, now: Instant) -> None:
        msg_type = message.msg_type
        if msg_type == msgtypes.ORDER_CANCEL_REQUEST:
            self._on_cancel(message, now)
        elif msg_type == msgtypes.ORDER_CANCEL_REPLACE_REQUEST:
            self._on_replace(message, now)
        elif msg_type == msgtypes.QUOTE_REQUEST:
            self._on_rfq(message, now)
        elif msg_type == msgtypes.NEW_ORDER_CROSS:
            self._submit(read_cross(message.detached(), self._dialect, self._desk), now)
        elif msg_type == msgtypes.CROSS_ORDER_CANCEL_REQUEST:
            self._on_cross_cancel(message, now)
        elif msg_type == msgtypes.CROSS_ORDER_CANCEL_REPLACE_REQUEST:
            self._on_cross_replace(message, now)
        elif msg_type in (msgtypes.ORDER_MASS_CANCEL_REQUEST, msgtypes.ORDER_MASS_ACTION_REQUEST):
            self._on_mass_cancel(message, now)
        elif msg_type == msgtypes.ORDER_STATUS_REQUEST:
            self._on_status_request(message, now)
        elif msg_type in _ABOUT_A_REPORT and writing.answers_own_report(message):
            # It may repeat the terms of a held cross, which the exchange must not hear.
            detail = f"35={msg_type.decode()}, MsgSeqNum {message.seq}"
            self._route.notify(self._route.name, "the trader answered a report of the gateway's", detail)
        elif msg_type in _REJECTS:
            self._on_reject(message, now)
        elif has_private_tags(message) and msg_type not in _CANCELS:
            raise UnreadableError(
                "tags 20539 to 20541 belong on 35=D and 35=s; enter the cross as one of those"
            )
        elif msg_type in _OTHER_ORDERS and any(
            tag == tags.SIDE and value in CROSS_SIDES for tag, value in message.body()
        ):
            raise UnreadableError("one order cannot be both sides; send a cross (35=s), or two linked orders")
        elif msg_type == msgtypes.SECURITY_DEFINITION_REQUEST:
            self._on_definition_request(message, now)
        else:
            self._forward(message, now)

    def _forward(self, message: Message, now: Instant) -> int:
        if has_private_tags(message):
            return self._route.send_as(message, message.msg_type, public_payload(message), now)
        return self._route.exchange.forward(message, now)

    def _stop(self, message: Message, text: str, now: Instant) -> None:
        if self._desk.enforces:
            self._route.refuse(message, text, now)
        else:
            self._forward(message, now)

    def _turn_away(self, message: Message, now: Instant) -> bool:
        """Refuse what the exchange's absence, the rate limit or a halt rules out."""
        route, desk, msg_type = self._route, self._desk, message.msg_type
        if msg_type in _REJECTS:
            return not route.exchange.is_up
        is_cross = msg_type == msgtypes.NEW_ORDER_CROSS or _is_linked_order(message)
        reason = BusinessRejectReason.OTHER
        if not route.exchange.is_up:
            objection, reason = UNAVAILABLE, BusinessRejectReason.APPLICATION_NOT_AVAILABLE
        elif self._allowance < 0 and msg_type not in _CANCELS:
            text = (
                f"over {desk.policy.max_messages_per_s} messages a second (limits.messages_per_s); slow down"
            )
            objection = Objection(Reason.LIMIT_EXCEEDED, text)
        elif desk.halt is Halt.ORDERS and msg_type in _ORDER_ENTRY and not is_cross:
            objection = HALTED
        else:
            return False
        route.refuse(message, str(objection), now, reason)
        if is_cross:
            read = read_cross if msg_type == msgtypes.NEW_ORDER_CROSS else read_linked_order
            ticket = read(message, self._dialect, desk)
            screen(ticket, self._guard.reference, now)
            self._guard.emit(decide(ticket, None, Verdict.REJECTED, objection.reason, objection.detail, now))
        return True

    # Orders

    def _on_order(self, message: Message, now: Instant) -> None:
        desk = self._desk
        if _is_linked_order(message):
            self._submit(read_linked_order(message.detached(), self._dialect, desk), now)
            return
        check_unrepeated(message, ORDER_TAGS)
        book = self._book_of(message, now)
        order = None if book is None else read_order(message)
        if book is None or order is None:
            self._route.exchange.forward(message, now)
            return
        met = book.met_by(order, now.mono_ns) if self._watches else None
        if met is not None or (book.held and message.get(tags.ACCOUNT) in book.held):
            if order.order_id in desk.held_legs:
                self._route.refuse(message, _ALREADY_HELD, now)
                return
            ticket = plain_ticket(message.detached(), order, self._dialect, desk)
            objection = self._guard.check_order(ticket, book, met, now)
            if objection is not None:
                self._guard.stop_order(ticket, objection, now)
                return
        self._route.exchange.forward(message, now)
        if self._watches:
            self._guard.note_order(desk, book, order, now.mono_ns)

    def _book_of(self, message: Message, now: Instant) -> Book | None:
        watch, spelling = self._desk.watch, spelling_of(message, self._symbol_tag)
        book = watch.recall(spelling, now.wall_ns)
        if book is not None or watch.has_seen(spelling):
            return book
        return watch.find(spelling, read_identifiers(message, self._dialect), now.wall_ns)

    def _on_replace(self, message: Message, now: Instant) -> None:
        desk, original_id = self._desk, message.get(tags.ORIG_CL_ORD_ID) or b""
        check_unrepeated(message, ORDER_TAGS)
        if original_id in desk.held_legs:
            text = "an order that is held cannot be replaced; cancel it, and send the new terms"
            self._route.refuse(message, text, now)
            return
        first = self._first_order_of(message)
        if first is not None and now.mono_ns < first.promised_until_ns and desk.enforces:
            text = "its second order is entering through another gateway; replace what is left a moment later"
            self._route.refuse(message, text, now)
            return
        if message.get(tags.SIDE) in CROSS_SIDES or (
            has_private_tags(message) and (first is None or message.get(CROSS_ROLE) == b"2")
        ):
            raise UnreadableError(
                "a replace cannot make an order part of a cross; leave off tags 20539 to 20541, and keep "
                "the side a buy or a sell"
            )
        book = self._book_of(message, now)
        order = None if book is None else read_order(message)
        is_crossing = first is not None and bool(first.holders)
        if book and order and not self._admit_replace(message, book, order, is_crossing, now):
            return
        seq = self._forward(message, now)
        desk.young_orders.remove(original_id)
        if book is not None and order is not None and self._watches:
            self._guard.note_order(desk, book, order, now.mono_ns)
        if first is not None:
            first.receipt, order_id = seq, message.get(tags.CL_ORD_ID) or b""
            self._route.keep_receipt(seq, message.msg_type, order_id)
            self._route.send_promptly(now)
            self._guard.ledger.replace_first_order(first, order_id, now)

    def _admit_replace(
        self, message: Message, book: Book, order: Order, is_part_of_cross: bool, now: Instant
    ) -> bool:
        met = book.met_by(order, now.mono_ns) if self._watches else None
        if met is None and message.get(tags.ACCOUNT) not in book.held:
            return True
        ticket = plain_ticket(message, order, self._dialect, self._desk)
        objection = self._guard.check_order(ticket, book, met, now, is_part_of_cross)
        if objection is not None:  # a replace is never held: what follows it would overtake it
            self._route.refuse(message, str(objection), now)
            self._guard.emit(decide(ticket, None, Verdict.REJECTED, objection.reason, objection.detail, now))
        return objection is None

    def _on_cancel(self, message: Message, now: Instant) -> None:
        desk, original_id = self._desk, message.get(tags.ORIG_CL_ORD_ID) or b""
        if (ticket := desk.held_legs.get(original_id)) is not None:
            self._cancel_hold(ticket, {original_id: message.get(tags.CL_ORD_ID)}, now)
            return
        seq = self._forward(message, now)
        desk.young_orders.remove(original_id)
        if (first := self._first_order_of(message)) is not None:
            cancel_id = message.get(tags.CL_ORD_ID) or b""
            self._route.keep_receipt(seq, message.msg_type, cancel_id)
            self._guard.ledger.add_alias(first, cancel_id)
            self._guard.withdraw_first_order(first, now)

    def _on_status_request(self, message: Message, now: Instant) -> None:
        order_id = message.get(tags.CL_ORD_ID) or b""
        ticket = self._desk.held_legs.get(order_id)
        if ticket is None:
            self._forward(message, now)
            return
        leg = next(leg for leg in ticket.unsent if leg.desk is self._desk and leg.order.order_id == order_id)
        self._route.report(ticket, leg, Verdict.HELD, hold_note(ticket, now), now)

    def _first_order_of(self, message: Message) -> FirstOrder | None:
        by_id = self._desk.first_orders_by_id
        if not by_id:
            return None
        first = by_id.get(message.get(tags.ORIG_CL_ORD_ID) or b"")
        return first or by_id.get(exchange_alias(message))

    # Crosses

    def _submit(self, ticket: Ticket, now: Instant) -> None:
        """A repeat gets 35=j, since a rejection under its IDs would read as the end of the original."""
        desk, order_ids = self._desk, [leg.order.order_id for leg in ticket.legs]
        is_repeat = (
            ticket.handle.msg_type == msgtypes.NEW_ORDER_CROSS and ticket.cross_id in desk.held_crosses
        )
        firsts = [first for it in order_ids if (first := desk.first_orders_by_id.get(it)) is not None]
        if is_repeat or any(order_id in desk.held_legs for order_id in order_ids):
            self._route.refuse(ticket.handle, _ALREADY_HELD, now)
        elif desk.enforces and any(first.awaits_second(now) for first in firsts):
            text = "a first order with this ClOrdID is live, and it stands; to send another, give it a new ID"
            self._route.refuse(ticket.handle, text, now)
        else:
            self._guard.submit(ticket, now)

    def _on_rfq(self, message: Message, now: Instant) -> None:
        desk, rfq_id = self._desk, message.get(tags.QUOTE_REQ_ID) or b""
        instruments = read_rfq(message, self._dialect)
        if desk.rfq_count + len(instruments) > desk.policy.max_rfqs:
            text = (
                f"this route has {desk.rfq_count} live RFQs (limits.rfqs_per_route); wait for some to lapse"
            )
            self._route.refuse(message, str(Objection(Reason.LIMIT_EXCEEDED, text)), now)
            return
        namesakes = desk.rfqs.get(rfq_id, [])
        if len(namesakes) >= _MAX_NAMESAKES and desk.policy.mode != "audit":
            text = f"{len(namesakes)} live RFQs have this QuoteReqID (131); give each RFQ its own"
            self._route.refuse(message, str(Objection(Reason.LIMIT_EXCEEDED, text)), now)
            return
        seq = self._forward(message, now)
        is_copy = message.flag(tags.POSS_DUP_FLAG) or message.flag(tags.POSS_RESEND)
        # A copy of one that was refused is a new try, where an acknowledgement will show that it entered.
        if is_copy and namesakes and not (namesakes[-1].is_refused and desk.policy.rfq_ack):
            namesakes[-1].unanswered_copies += 1
            return
        self._route.send_promptly(now)
        self._route.keep_receipt(seq, message.msg_type, rfq_id)
        for identifiers in dict.fromkeys(instruments):
            self._guard.note_rfq(desk, rfq_id, identifiers, now, source=message.source, receipt=seq)

    def _on_definition_request(self, message: Message, now: Instant) -> None:
        route, request_id = self._route, message.get(tags.SECURITY_REQ_ID) or b""
        if legs := read_legs(message.body(), self._dialect):
            # Under an ID that still awaits its answer, nothing shows which request the next one is to.
            is_clear = route.spread_requests.get(request_id, legs) == legs
            route.set_spread_request(request_id, legs if is_clear else UNKNOWN_LEGS)
        route.keep_receipt(self._forward(message, now), message.msg_type, request_id)

    def _on_cross_replace(self, message: Message, now: Instant) -> None:
        desk = self._desk
        ticket = read_cross(message.detached(), self._dialect, desk)
        if (
            desk.enforces
            or ticket.form is Form.WORKED
            or message.get(tags.ORIG_CROSS_ID) in desk.held_crosses
        ):
            self._route.refuse(message, "a cross cannot be replaced; cancel it, and send a new one", now)
        else:  # new terms make a new cross
            self._guard.submit(ticket, now)

    def _on_cross_cancel(self, message: Message, now: Instant) -> None:
        desk, fields = self._desk, message.body()
        originals = [value for tag, value in fields if tag == tags.ORIG_CL_ORD_ID]
        cancel_ids = [value for tag, value in fields if tag == tags.CL_ORD_ID]
        cross_id = message.get(tags.ORIG_CROSS_ID) or message.get(tags.CROSS_ID) or b""
        ticket = desk.held_crosses.get(cross_id) or next(
            filter(None, map(desk.held_legs.get, originals)), None
        )
        if ticket is None:
            self._forward(message, now)
        else:
            are_paired = len(originals) == len(cancel_ids)
            self._cancel_hold(
                ticket, dict(zip(originals, cancel_ids, strict=True)) if are_paired else {}, now
            )

    def _cancel_hold(self, ticket: Ticket, cancel_ids: dict[bytes, bytes | None], now: Instant) -> None:
        for leg in ticket.unsent:
            if leg.desk is self._desk:
                leg.cancel_id = cancel_ids.get(leg.order.order_id)
        self._guard.cancel(ticket, None, "Cancelled by the trader while held", now)

    def _on_mass_cancel(self, message: Message, now: Instant) -> None:
        """Of a scope that the gateway cannot place, it takes the widest reading."""
        if message.get(_MASS_ACTION_TYPE) != _RELEASE_FROM_SUSPENSION:
            scope = message.get(tags.MASS_CANCEL_REQUEST_TYPE) or message.get(tags.MASS_ACTION_SCOPE)
            book = self._book_of(message, now) if scope == _ONE_SECURITY else None
            identity = None if book is None else book.instrument.identity
            self._guard.cancel_holds(self._desk, identity, None, "Cancelled by the trader's mass cancel", now)
        self._forward(message, now)

    def _on_reject(self, message: Message, now: Instant) -> None:
        route = self._route
        if not message.has(tags.REF_SEQ_NUM):
            self._forward(message, now)
        elif origin := route.trader.origin_of(writing.ref_seq_num(message)):
            route.exchange.send(message.msg_type, writing.renumbered(message, origin), now)
        else:
            route.notify(
                route.name, "the trader rejected a message", f"MsgSeqNum {message.text(tags.REF_SEQ_NUM)}"
            )


def exchange_alias(message: Message) -> bytes:
    """The exchange's own OrderID, in a form that no ClOrdID can take."""
    return b"\x01" + (message.get(tags.ORDER_ID) or b"")


def _is_linked_order(message: Message) -> bool:
    if message.msg_type != msgtypes.NEW_ORDER_SINGLE:
        return False
    return has_private_tags(message) or message.get(tags.SIDE) in CROSS_SIDES
