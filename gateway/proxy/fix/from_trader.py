"""What a route does with each message from its trader."""

from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Final

from msgspec.structs import replace as replace_fields

from gateway.clock import SECOND, Instant
from gateway.dialects.fix import writing
from gateway.dialects.fix.crosses import plain_ticket, read_cross, read_linked_order
from gateway.dialects.fix.naming import UNKNOWN_LEGS, read_identifiers, read_legs, spelling_of
from gateway.dialects.fix.orders import (
    CROSS_SIDES,
    ORDER_TAGS,
    UnreadableError,
    check_unrepeated,
    read_order,
)
from gateway.dialects.fix.private_tags import CROSS_LINK_ID, CROSS_ROLE, has_private_tags, public_payload
from gateway.dialects.fix.refusals import changes_in, listed_orders, orders_in
from gateway.dialects.fix.requests import read_rfq
from gateway.dialects.fix.sides import Part
from gateway.dialects.fix.writing import BusinessRejectReason
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.groups import GroupError
from gateway.fix.wire.message import Message, parse
from gateway.guard.cross import Form, Leg, Ticket
from gateway.guard.decision import Verdict
from gateway.guard.enforcer import HALTED, hold_note
from gateway.guard.policy import Halt
from gateway.guard.replaces import check_first_order_replace, check_second_order_replace
from gateway.guard.screening import screen
from gateway.guard.subject import decide
from gateway.guard.tables.ledger import FirstOrder
from gateway.guard.tables.young_orders import Book, Order
from gateway.rulebook.terms import Objection, Reason

if TYPE_CHECKING:
    from gateway.proxy.fix.route import Route

UNAVAILABLE: Final = Objection(
    Reason.EXCHANGE_UNAVAILABLE, "the exchange session is down, and nothing is queued; send it again later"
)
_ALREADY_HELD: Final = "this ID is already held, and that hold stands; to send another, give it new IDs"
_CANCELS: Final = frozenset({b"F", b"K", b"Z", b"q", b"u", b"CA"})
_REJECTS: Final = frozenset({msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT})
_ORDER_ENTRY: Final = frozenset({b"D", b"E", b"G", b"S", b"i", b"t", b"AB", b"AC"})  # what a full halt stops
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
        route = self._route
        if route.open_orders is not None:
            route.open_orders.abandon_all()
            route.cancel_abandoned_orders(now)
        elif route.options.on_trader_disconnect == "logout" and route.exchange.is_up:
            route.exchange.log_out("the trader's session has ended", now)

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
        if is_restricted and (self._answer_locally(message, now) or self._turn_away(message, now)):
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
        if self._route.answers.ended and self._route.answers.answer_if_ended(message, now):
            return
        if msg_type == msgtypes.ORDER_CANCEL_REQUEST:
            self._on_cancel(message, now)
        elif msg_type == msgtypes.NEW_ORDER_MULTILEG:
            self._on_order(message, now)
        elif msg_type in msgtypes.REPLACES:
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
                "tags 20539 to 20541 belong on 35=D, 35=AB and 35=s; enter the cross as one of those"
            )
        elif msg_type == msgtypes.NEW_ORDER_LIST:
            self._on_list(message, now)
        elif msg_type == msgtypes.SECURITY_DEFINITION_REQUEST:
            self._on_definition_request(message, now)
        else:
            self._forward(message, now)

    def _forward(self, message: Message, now: Instant) -> int:
        if has_private_tags(message):
            return self._route.send_as(message, message.msg_type, public_payload(message), now)
        return self._route.forward(message, now)

    def _stop(self, message: Message, text: str, now: Instant) -> None:
        if self._desk.enforces:
            self._route.refuse(message, text, now)
        else:
            self._forward(message, now)

    def _answer_locally(self, message: Message, now: Instant) -> bool:
        """What needs no exchange is answered whatever else is refused, so that no refusal contradicts it."""
        msg_type = message.msg_type
        if msg_type == msgtypes.NEW_ORDER_CROSS or msg_type in msgtypes.NEW_ORDERS:
            return self._answer_repeat(message, orders_in(message), now)
        return self._route.answers.answer_if_ended(message, now)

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
        if self._route.answers.ended:
            self._route.answers.ended.pop(message.get(tags.CL_ORD_ID) or b"", None)
        book = self._book_of(message, now)
        order = None if book is None else read_order(message)
        if book is None or order is None:
            self._route.forward(message, now)
            return
        met = book.met_by(order, now.mono_ns) if self._watches else None
        if met is not None or (book.held and message.get(tags.ACCOUNT) in book.held):
            if self._answer_repeat(message, [Part(message)], now):
                return
            ticket = plain_ticket(message.detached(), order, self._dialect, desk)
            objection = self._guard.check_order(ticket, book, met, now)
            if objection is not None:
                self._guard.stop_order(ticket, objection, now)
                return
        self._route.forward(message, now)
        if self._watches:
            self._guard.note_order(desk, book, order, now.mono_ns)

    def _on_list(self, message: Message, now: Instant) -> None:
        """A list goes whole or not at all, so it is never held."""
        try:
            listed = listed_orders(message)
        except GroupError as error:
            raise UnreadableError(f"{error}; correct it and send it again") from None
        if any(tag == tags.SIDE and value in CROSS_SIDES for tag, value in message.body()):
            raise UnreadableError("one order cannot be both sides; send a cross (35=s), or two linked orders")
        for each in listed:
            check_unrepeated(each, ORDER_TAGS)
        desk = self._desk
        noted: list[bytes] = []
        for each, book, order in [(it, self._book_of(it, now), read_order(it)) for it in listed]:
            if book is None or order is None:
                continue
            if objection := self._objection_to(each, book, order, False, now):
                for order_id in noted:
                    desk.young_orders.remove(order_id)
                for part in orders_in(message):
                    self._route.report_on(part, None, Verdict.REJECTED, str(objection), now)
                return
            if self._watches:
                self._guard.note_order(desk, book, order, now.mono_ns)
                noted.append(order.order_id)
        self._route.forward(message, now)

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
        book, met_first = self._book_of(message, now), desk.seconds_by_id.get(original_id)
        order = read_order(message) if book or first or met_first else None
        objection = None
        if order and first and desk.enforces:
            objection = check_first_order_replace(first, order, now)
        elif order and met_first and desk.enforces:
            objection = check_second_order_replace(met_first, order, now)
        if objection is not None:
            ticket = plain_ticket(message, order, self._dialect, desk) if order else None
            assert ticket is not None
            ticket.instrument = book.instrument if book else None
            self._guard.emit(decide(ticket, None, Verdict.REJECTED, objection.reason, objection.detail, now))
        elif book and order:
            objection = self._objection_to(
                message, book, order, first is not None and bool(first.holders), now
            )
        if objection is not None:  # a replace is never held: what follows it would overtake it
            self._route.refuse(message, str(objection), now)
            return
        if order and met_first and met_first.second:
            self._guard.ledger.set_second_order(met_first, replace(met_first.second, asked_price=order.price))
        seq = self._forward(message, now)
        desk.young_orders.remove(original_id)
        if book is not None and order is not None and self._watches:
            self._guard.note_order(desk, book, order, now.mono_ns)
        if first is not None:
            first.receipt, order_id = seq, message.get(tags.CL_ORD_ID) or b""
            self._route.keep_receipt(seq, message.msg_type, order_id)
            self._route.send_promptly(now)
            self._guard.ledger.replace_first_order(first, order_id, order.price if order else None, now)

    def _objection_to(
        self, message: Message, book: Book, order: Order, is_part_of_cross: bool, now: Instant
    ) -> Objection | None:
        """Raise the alerts of an order that cannot be held, and reject it if the route's policy says so."""
        met = book.met_by(order, now.mono_ns) if self._watches else None
        if met is None and message.get(tags.ACCOUNT) not in book.held:
            return None
        ticket = plain_ticket(message, order, self._dialect, self._desk)
        objection = self._guard.check_order(ticket, book, met, now, is_part_of_cross)
        if objection is not None:
            self._guard.emit(decide(ticket, None, Verdict.REJECTED, objection.reason, objection.detail, now))
        return objection

    def _on_cancel(self, message: Message, now: Instant) -> None:
        desk, original_id = self._desk, message.get(tags.ORIG_CL_ORD_ID) or b""
        if (ticket := desk.held_legs.get(original_id)) is not None:
            self._cancel_hold(ticket, {original_id: message.get(tags.CL_ORD_ID)}, now)
            return
        seq = self._forward(message, now)
        self._note_cancel(
            seq, original_id, self._first_order_of(message), message.get(tags.CL_ORD_ID) or b"", now
        )

    def _note_cancel(
        self, seq: int, order_id: bytes, first: FirstOrder | None, cancel_id: bytes, now: Instant
    ) -> None:
        self._desk.young_orders.remove(order_id)
        if first is not None:
            self._route.keep_receipt(seq, msgtypes.ORDER_CANCEL_REQUEST, cancel_id)
            self._guard.ledger.add_alias(first, cancel_id)
            self._guard.withdraw_first_order(first, now)

    def _on_status_request(self, message: Message, now: Instant) -> None:
        order_id = message.get(tags.CL_ORD_ID) or b""
        ticket = self._desk.held_legs.get(order_id)
        if ticket is None:
            self._forward(message, now)
            return
        leg = next(leg for leg in ticket.unsent if leg.desk is self._desk and leg.order.order_id == order_id)
        text = hold_note(ticket, now)
        self._route.answers.report(
            leg.handle, ticket.cross_id, Verdict.HELD, text, now, status_request=message
        )

    def _first_order_of(self, message: Message) -> FirstOrder | None:
        by_id = self._desk.first_orders_by_id
        if not by_id:
            return None
        first = by_id.get(message.get(tags.ORIG_CL_ORD_ID) or b"")
        return first or by_id.get(exchange_alias(message))

    # Crosses

    def _submit(self, ticket: Ticket, now: Instant) -> None:
        if not self._answer_repeat(ticket.handle, [leg.handle for leg in ticket.legs], now):
            for leg in ticket.legs:
                self._route.answers.ended.pop(leg.order.order_id, None)
            self._guard.submit(ticket, now)

    def _answer_repeat(self, message: Message, orders: list[Part], now: Instant) -> bool:
        """Answer a message whose orders are held or have entered already."""
        desk, answers = self._desk, self._route.answers
        order_ids = [part.get(tags.CL_ORD_ID) or b"" for part in orders]
        held = {it: leg.handle for it in order_ids if (leg := self._held_leg(it)) is not None}
        firsts = {it: first for it in order_ids if (first := desk.first_orders_by_id.get(it)) is not None}
        is_cross = message.msg_type == msgtypes.NEW_ORDER_CROSS
        if held or (is_cross and message.get(tags.CROSS_ID) in desk.held_crosses):
            answers.refuse_repeat(message, held, set(firsts), _ALREADY_HELD, now)
        elif self._is_copy_of_entered(message, order_ids, now):
            for part, order_id in zip(orders, order_ids, strict=True):
                if order_id in self._route.entered.by_id:
                    answers.repeat_status(part, now)
                else:
                    text = "the other side of this cross has entered without it; start a new cross"
                    answers.report(part, message.get(tags.CROSS_ID), Verdict.CANCELLED, text, now)
            self._route.notify(
                self._route.name, "duplicate not forwarded", f"MsgSeqNum {message.seq} repeats a cross"
            )
        elif desk.enforces and any(first.awaits_second(now) for first in firsts.values()):
            text = "a first order with this ClOrdID is live, and it stands; to send another, give it a new ID"
            answers.refuse_repeat(message, held, set(firsts), text, now)
        else:
            return False
        return True

    def _held_leg(self, order_id: bytes) -> Leg | None:
        ticket = self._desk.held_legs.get(order_id)
        legs = ticket.unsent if ticket else []
        return next((leg for leg in legs if leg.desk is self._desk and leg.order.order_id == order_id), None)

    def _is_copy_of_entered(self, message: Message, order_ids: list[bytes], now: Instant) -> bool:
        if not (message.flag(tags.POSS_RESEND) or message.flag(tags.POSS_DUP_FLAG)):
            return False
        route, cross_id = self._route, message.get(tags.CROSS_ID) or message.get(CROSS_LINK_ID)
        return any(
            order.cross_id == cross_id
            and order.is_recent(now.wall_ns)
            and route.answers.latest_report(it) is not None
            for it in order_ids
            if (order := route.entered.by_id.get(it)) is not None
        )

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
        """The exchange knows a G- or A-Cross only as two orders, so each that has entered gets a 35=F."""
        desk, route, changes = self._desk, self._route, changes_in(message)
        originals = [value for tag, value in message.body() if tag == tags.ORIG_CL_ORD_ID]
        cross_id = message.get(tags.ORIG_CROSS_ID) or message.get(tags.CROSS_ID) or b""
        ticket = desk.held_crosses.get(cross_id) or next(
            filter(None, map(desk.held_legs.get, originals)), None
        )
        cross_id = (ticket and ticket.cross_id) or cross_id
        entered = list(islice(route.entered.of_cross(cross_id, now.wall_ns), 2))
        entered = [
            (order_id, order)
            for order_id, order in entered
            if not order.is_in_rfc and not (ticket and ticket.form is Form.RFC)
        ]
        if ticket is None and not entered:
            self._forward(message, now)
            return
        cancel_ids: dict[bytes, bytes | None] = {it.order_id: it.request_id for it in changes}
        unanswered = [it for it in changes if it.order_id not in desk.held_legs]
        if ticket is not None:
            self._name_cancels(ticket, cancel_ids)
        for order_id, order in reversed(entered):
            first = desk.first_orders_by_id.get(order_id)
            if ticket is not None and (first is None or first is not ticket.basis):
                continue  # an earlier cross had this ID
            named = [it for it in changes if it.order_id == order_id] or [
                it for it in changes if it.side == order.side
            ]
            current_id = first.order_id if first else named[0].order_id if named else order_id
            cancel_id = named[0].request_id if named else route.answers.new_id(now).encode()
            known = replace_fields(order, exchange_id=_exchange_id(route.answers.latest_report(order_id)))
            seq = route.cancel_at_exchange(current_id, known, cancel_id, message.seq, now)
            self._note_cancel(seq, current_id, first, cancel_id, now)
            unanswered = [it for it in unanswered if it.request_id != cancel_id]
        for change in unanswered:
            route.answers.reject_unsent(message, change, now)
        if ticket is not None and ticket in self._guard.holds:
            self._cancel_hold(ticket, cancel_ids, now)

    def _name_cancels(self, ticket: Ticket, cancel_ids: dict[bytes, bytes | None]) -> None:
        for leg in ticket.unsent:
            if leg.desk is self._desk:
                leg.cancel_id = cancel_ids.get(leg.order.order_id)

    def _cancel_hold(self, ticket: Ticket, cancel_ids: dict[bytes, bytes | None], now: Instant) -> None:
        self._name_cancels(ticket, cancel_ids)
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


def _exchange_id(report: Message | bytes | None) -> bytes | None:
    return report.get(tags.ORDER_ID) if isinstance(report, Message) else None


def _is_linked_order(message: Message) -> bool:
    if message.msg_type not in msgtypes.NEW_ORDERS:
        return False
    return has_private_tags(message) or message.get(tags.SIDE) in CROSS_SIDES
