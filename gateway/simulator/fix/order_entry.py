"""One session's requests, each turned into a change on the floor and the reports of it."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial
from random import Random
from typing import Final

from gateway.dialects.fix.naming import INSTRUMENT_ORDER, LEG_RATIO_QTY, LEG_SIDE, identifiers_in, read_legs
from gateway.engine.engine import Engine
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import decode, encode
from gateway.fix.wire.faults import SessionRejectReason
from gateway.fix.wire.message import Message
from gateway.fix.wire.replies import reject_payload, reverse_route
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import InstrumentLeg, name_of
from gateway.simulator.faults import Faults, strikes
from gateway.simulator.fix.orders import Blotter, Ticket
from gateway.simulator.fix.reports import (
    NO_ORDER_ID,
    ORD_STATUS_REQ_ID,
    Answer,
    ExecType,
    Label,
    Pairs,
    Reports,
    ord_status,
)
from gateway.simulator.fix.requests import SIDES, Cause, Fields, Malformed, Refusal, Terms, read_terms
from gateway.simulator.fix.session import Line, Seat
from gateway.simulator.matching.book import Fill, Order, Side
from gateway.simulator.matching.market import Market
from gateway.simulator.matching.markets import Floor
from gateway.simulator.matching.numbers import parse_price, parse_quantity

MAX_LEGS: Final = 40
NO_SUCH_ORDER: Final = "The simulator has no such order"  # scripted traders know the simulator by this

_SIMULATED_REFUSAL: Final = "Refused by a simulated fault"
_SECURITY_SUB_TYPE: Final = 762
_UNSUPPORTED_MESSAGE_TYPE: Final = 3
_ONE_INSTRUMENT: Final = b"1"
_ALL_ORDERS: Final = b"7"
_MASS_CANCEL_SCOPES: Final = (b"1", b"2", b"3", b"4", b"5", b"6", b"7")
_NEVER_ANSWERED: Final = (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT)


class Member:
    def __init__(self, seat: Seat, engine: Engine, floor: Floor, faults: Faults, random: Random) -> None:
        self._seat = seat
        self._floor = floor
        self._faults = faults
        self._random = random
        self._line = Line(seat, engine, floor.agenda, faults, random, self._handle)
        self._reports = Reports(seat.dialect, floor.agenda, floor.ids)
        self._blotter = Blotter()
        self._header = b""  # for answers to the message in hand
        self._handlers: dict[bytes, Callable[[Message, Fields], None]] = {
            msgtypes.NEW_ORDER_SINGLE: self._new_order,
            msgtypes.NEW_ORDER_MULTILEG: self._new_order,
            msgtypes.MULTILEG_ORDER_CANCEL_REPLACE: self._replace,
            msgtypes.NEW_ORDER_CROSS: self._new_cross,
            msgtypes.ORDER_CANCEL_REQUEST: self._cancel,
            msgtypes.CROSS_ORDER_CANCEL_REQUEST: self._cancel_cross,
            msgtypes.ORDER_CANCEL_REPLACE_REQUEST: self._replace,
            msgtypes.ORDER_STATUS_REQUEST: self._status,
            msgtypes.ORDER_MASS_CANCEL_REQUEST: self._mass_cancel,
            msgtypes.QUOTE_REQUEST: self._rfq,
            msgtypes.SECURITY_DEFINITION_REQUEST: self._define_spread,
        }

    def show_rfq(self, public_id: int, symbol: str, interest: Pairs) -> None:
        if self._line.session.is_up:
            self._line.send(self._reports.public_rfq(public_id, symbol, interest))

    def show_pre_cross(self, symbol: str, begins: bool) -> None:
        if self._line.session.is_up:
            for status in self._reports.pre_cross_status(symbol, begins):
                self._line.send(status)

    def _handle(self, message: Message) -> None:
        """A handler reads all that it needs before it changes anything, so a Reject leaves no trace."""
        self._header = encode(reverse_route(message))
        if handler := self._handlers.get(message.msg_type):
            try:
                handler(message, Fields(message.body()))
            except Malformed as error:
                reject = reject_payload(message, error.fault, self._seat.dialect.version)
                self._line.send(Answer(msgtypes.REJECT, reject))
        elif message.msg_type not in _NEVER_ANSWERED:
            text = f"The simulator takes 35={', '.join(map(decode, self._handlers))}"
            self._answer(self._reports.business_reject(message, None, _UNSUPPORTED_MESSAGE_TYPE, text))

    # New orders

    def _new_order(self, message: Message, body: Fields) -> None:
        side, label = body.side(), self._label(body, body)
        try:
            terms = read_terms(body, body)
            market = self._floor.market(self._instrument(body))
            self._blotter.check_unused(label.cl_ord_id)
            self._blotter.check_room(1)
            self._maybe_refuse()
        except Refusal as refusal:
            self._maybe_pending_new([label], [body])
            self._answer(self._reports.no_order(ExecType.REJECTED, label, refusal, []))
            return
        self._maybe_pending_new([label], [body])
        ticket = self._accept(side, terms, market, label)
        market.enter(ticket.order)
        self._report_kills(ticket)

    def _new_cross(self, message: Message, body: Fields) -> None:
        entries, shared = body.group(tags.NO_SIDES)
        cross_id, cross_type = shared.require(tags.CROSS_ID), shared.get(tags.CROSS_TYPE)
        sides = [entry.side() for entry in entries]
        labels = [self._label(entry, shared, cross_id) for entry in entries]
        try:
            if len(sides) != 2 or sides[0] is sides[1]:
                raise Refusal(Cause.OTHER, "A cross has one buy and one sell")
            if labels[0].cl_ord_id == labels[1].cl_ord_id:
                raise Refusal(Cause.DUPLICATE, "Each side needs a ClOrdID of its own")
            terms = [read_terms(entry, shared) for entry in entries]
            instrument = self._instrument(shared)
            market = self._floor.open_market(instrument)
            for label in labels:
                self._blotter.check_unused(label.cl_ord_id)
            self._blotter.check_room(2)
            self._maybe_refuse()
        except Refusal as refusal:
            self._maybe_pending_new(labels, entries)
            self._answer(*self._reports.cross_refused(message, labels, refusal))
            return
        self._maybe_pending_new(labels, entries)
        tickets = {side: self._accept(side, terms[i], market, labels[i]) for i, side in enumerate(sides)}
        buy, sell = tickets[Side.BUY], tickets[Side.SELL]
        self._floor.cross(
            instrument, cross_type, buy.order, sell.order, partial(self._report_kills, buy, sell)
        )

    def _accept(self, side: Side, terms: Terms, market: Market, label: Label) -> Ticket:
        label.order_id = next(self._floor.ids)
        ticket = Ticket(Order(side, terms.price, terms.quantity, terms.rests), market, label, self._header)
        self._blotter.add(ticket)
        self._floor.owners[ticket.order] = partial(self._report_fill, ticket)
        self._report(ExecType.NEW, ticket, [])
        return ticket

    # Live orders

    def _cancel(self, message: Message, body: Fields) -> None:
        self._cancel_one(body.require(tags.CL_ORD_ID), body.require(tags.ORIG_CL_ORD_ID))

    def _cancel_cross(self, message: Message, body: Fields) -> None:
        entries, _ = body.group(tags.NO_SIDES)
        for ids in [(entry.require(tags.CL_ORD_ID), entry.require(tags.ORIG_CL_ORD_ID)) for entry in entries]:
            self._cancel_one(*ids)

    def _cancel_one(self, cl_ord_id: bytes, orig_cl_ord_id: bytes) -> None:
        try:
            ticket = self._changeable(cl_ord_id, orig_cl_ord_id)
        except Refusal as refusal:
            self._refuse_change(cl_ord_id, orig_cl_ord_id, refusal, is_replace=False)
            return
        self._blotter.rename(ticket, cl_ord_id)
        extra: Pairs = [(tags.ORIG_CL_ORD_ID, orig_cl_ord_id)]
        self._maybe_pending_change(ExecType.PENDING_CANCEL, ticket, extra)
        self._withdraw(ticket, extra)

    def _replace(self, message: Message, body: Fields) -> None:
        cl_ord_id, orig_cl_ord_id = body.require(tags.CL_ORD_ID), body.require(tags.ORIG_CL_ORD_ID)
        side = body.side()
        try:
            terms = read_terms(body, body)
            ticket = self._changeable(cl_ord_id, orig_cl_ord_id)
            order = ticket.order
            if (
                side is not order.side
                or not terms.rests
                or self._instrument(body).identity != ticket.market.identity
            ):
                raise Refusal(Cause.OTHER, "A replace may change only price and quantity")
            if terms.quantity <= order.filled:
                raise Refusal(Cause.TOO_LATE, f"OrderQty (38) must exceed the {order.filled} already filled")
        except Refusal as refusal:
            self._refuse_change(cl_ord_id, orig_cl_ord_id, refusal, is_replace=True)
            return
        self._blotter.rename(ticket, cl_ord_id)
        # The report goes ahead of any fill that the new price brings, so it is written from a copy.
        replaced = Order(side, terms.price, terms.quantity, filled=order.filled, notional=order.notional)
        extra: Pairs = [(tags.ORIG_CL_ORD_ID, orig_cl_ord_id)]
        self._maybe_pending_change(ExecType.PENDING_REPLACE, ticket, extra)
        self._answer(self._reports.execution(ExecType.REPLACED, ticket.label, replaced, extra))
        ticket.market.replace(order, terms.price, terms.quantity)

    def _status(self, message: Message, body: Fields) -> None:
        extra = self._reports.status_request_id(body.get(ORD_STATUS_REQ_ID))
        if ticket := self._blotter.find(body.require(tags.CL_ORD_ID)):
            self._answer(self._reports.execution(ExecType.ORDER_STATUS, ticket.label, ticket.order, extra))
        else:
            refusal = Refusal(Cause.UNKNOWN_ORDER, NO_SUCH_ORDER)
            self._answer(
                self._reports.no_order(ExecType.ORDER_STATUS, self._label(body, body), refusal, extra)
            )

    def _mass_cancel(self, message: Message, body: Fields) -> None:
        cl_ord_id, scope = body.require(tags.CL_ORD_ID), body.require(tags.MASS_CANCEL_REQUEST_TYPE)
        if scope not in _MASS_CANCEL_SCOPES:
            raise Malformed(SessionRejectReason.VALUE_IS_INCORRECT, tags.MASS_CANCEL_REQUEST_TYPE)
        side = body.side() if body.get(tags.SIDE) else None
        try:
            if scope not in (_ONE_INSTRUMENT, _ALL_ORDERS):
                raise Refusal(Cause.OTHER, "Only 530=1 (one instrument) and 530=7 (all orders) are simulated")
            identity = self._instrument(body).identity if scope == _ONE_INSTRUMENT else None
        except Refusal as refusal:
            self._answer(self._reports.mass_cancel(cl_ord_id, scope, refusal))
            return
        tickets = [
            ticket
            for ticket in self._blotter.live.values()
            if identity in (None, ticket.market.identity)
            and side in (None, ticket.order.side)
            and not ticket.market.is_crossing(ticket.order)
        ]
        self._answer(self._reports.mass_cancel(cl_ord_id, scope, len(tickets)))
        for ticket in tickets:
            self._withdraw(ticket, [])

    def _changeable(self, cl_ord_id: bytes, orig_cl_ord_id: bytes) -> Ticket:
        ticket = self._blotter.find(orig_cl_ord_id)
        if ticket is None:
            raise Refusal(Cause.UNKNOWN_ORDER, NO_SUCH_ORDER)
        if not ticket.order.leaves:
            raise Refusal(Cause.TOO_LATE, "The order is no longer live")
        if ticket.market.is_crossing(ticket.order):
            raise Refusal(
                Cause.OTHER, "A committed cross cannot be cancelled or replaced in its pre-cross period"
            )
        if cl_ord_id != orig_cl_ord_id:
            self._blotter.check_unused(cl_ord_id)
        return ticket

    def _refuse_change(
        self, cl_ord_id: bytes, orig_cl_ord_id: bytes, refusal: Refusal, is_replace: bool
    ) -> None:
        ticket = self._blotter.find(orig_cl_ord_id)
        order_id, status = (ticket.label.order_id, ord_status(ticket.order)) if ticket else (NO_ORDER_ID, "8")
        ids: Pairs = [(tags.CL_ORD_ID, cl_ord_id), (tags.ORIG_CL_ORD_ID, orig_cl_ord_id)]
        self._answer(self._reports.cancel_reject(ids, order_id, status, is_replace, refusal))

    def _withdraw(self, ticket: Ticket, extra: Pairs) -> None:
        ticket.market.book.cancel(ticket.order)
        self._report(ExecType.CANCELED, ticket, extra)
        self._close(ticket)

    # RFQs and spreads

    def _rfq(self, message: Message, body: Fields) -> None:
        quote_req_id = body.require(tags.QUOTE_REQ_ID)
        entries, _ = body.group(tags.NO_RELATED_SYM)
        interests = [_public_interest(entry) for entry in entries]
        try:
            markets = [self._floor.open_market(self._instrument(entry)) for entry in entries]
            if self._random.randrange(100) < self._faults.rfq_refusal_percent:
                raise Refusal(Cause.OTHER, _SIMULATED_REFUSAL)
        except Refusal as refusal:
            if self._seat.answers_rfqs:
                self._answer(self._reports.rfq_refused(quote_req_id, refusal))
            return
        public_ids = [next(self._floor.ids) for _ in markets]
        if self._seat.answers_rfqs:
            self._answer(self._reports.rfq_accepted(quote_req_id, public_ids[0]))
        for market, public_id, interest in zip(markets, public_ids, interests, strict=True):
            self._floor.request_quotes(market, public_id, interest, self)

    def _define_spread(self, message: Message, body: Fields) -> None:
        request_id = body.require(tags.SECURITY_REQ_ID)
        is_covered = body.get(_SECURITY_SUB_TYPE) == b"COVERED"
        entries, _ = body.group(tags.NO_LEGS)
        try:
            legs = tuple([self._leg(entry) for entry in entries[: MAX_LEGS + 1]])
            instruments = [self._floor.instrument(leg.identifiers) for leg in legs]
            if not 2 <= len({it.identity for it in instruments}) == len(legs) <= MAX_LEGS:
                raise Refusal(Cause.OTHER, f"A spread has 2 to {MAX_LEGS} legs, each a different instrument")
            symbol, security_id = self._floor.define(legs, is_covered)
        except Refusal as refusal:
            self._answer(self._reports.definition_refused(request_id, refusal))
            return
        listed: Pairs = [(tags.NO_LEGS, len(legs))]
        for leg, instrument in zip(legs, instruments, strict=True):
            listed += [(tags.LEG_SYMBOL, instrument.symbol), (LEG_RATIO_QTY, leg.ratio), (LEG_SIDE, leg.side)]
        self._answer(self._reports.definition(request_id, symbol, security_id, listed))

    def _leg(self, entry: Fields) -> InstrumentLeg:
        side, ratio = entry.get(LEG_SIDE) or b"1", parse_price(entry.text(LEG_RATIO_QTY) or "1")
        if side not in SIDES or ratio is None or ratio <= Decimal(0):
            raise Refusal(Cause.OTHER, "A leg's side (624) is 1 or 2, and its ratio (623) is above 0")
        (leg,) = read_legs([(tags.NO_LEGS, b"1"), *entry.pairs], self._seat.dialect)
        named = leg.identifiers
        if name_of(named.symbol, None) is None:
            named = replace(named, symbol=entry.text(tags.LEG_SECURITY_DESC))
        return replace(leg, identifiers=named, side=decode(side))

    # Faults

    def _maybe_refuse(self) -> None:
        if strikes(self._faults.order_refusal_percent, self._random):
            raise Refusal(Cause.OTHER, _SIMULATED_REFUSAL)

    def _maybe_pending_new(self, labels: list[Label], orders: list[Fields]) -> None:
        if strikes(self._faults.pending_percent, self._random):
            for label, order in zip(labels, orders, strict=True):
                quantity = parse_quantity(order.text(tags.ORDER_QTY) or "")
                self._answer(self._reports.pending_new(label, quantity or 0))

    def _maybe_pending_change(self, exec_type: ExecType, ticket: Ticket, extra: Pairs) -> None:
        if strikes(self._faults.pending_percent, self._random):
            self._answer(self._reports.execution(exec_type, ticket.label, ticket.order, extra))

    # Reading and reporting

    def _instrument(self, fields: Fields) -> Instrument:
        for tag in INSTRUMENT_ORDER:
            fields.get(tag)  # raises if it is repeated, empty or too long
        return self._floor.instrument(identifiers_in(fields.pairs, self._seat.dialect))

    def _label(self, order: Fields, shared: Fields, cross_id: bytes | None = None) -> Label:
        order.side()
        echo: Pairs = [
            (tags.CROSS_ID, cross_id),
            (tags.ACCOUNT, order.get(tags.ACCOUNT)),
            (tags.SYMBOL, shared.get(tags.SYMBOL) or "[N/A]"),
            *[(tag, shared.get(tag)) for tag in INSTRUMENT_ORDER[1:]],
            (tags.SIDE, order.get(tags.SIDE)),
        ]
        return Label(order.require(tags.CL_ORD_ID), encode(echo))

    def _answer(self, *answers: Answer) -> None:
        for answer in answers:
            self._line.send(answer, self._header)

    def _report(self, exec_type: ExecType, ticket: Ticket, extra: Pairs) -> None:
        report = self._reports.execution(exec_type, ticket.label, ticket.order, extra)
        self._line.send(report, ticket.header)

    def _report_fill(self, ticket: Ticket, fill: Fill, text: str | None) -> None:
        report = self._reports.fill(ticket.label, fill, text)
        self._line.send(report, ticket.header)
        if fill.filled == ticket.order.quantity:
            self._close(ticket)

    def _report_kills(self, *tickets: Ticket) -> None:
        for ticket in tickets:
            if ticket.order.cancelled:
                self._report(ExecType.CANCELED, ticket, [])
                self._close(ticket)

    def _close(self, ticket: Ticket) -> None:
        self._blotter.close(ticket)
        del self._floor.owners[ticket.order]


def _public_interest(entry: Fields) -> Pairs:
    """Side and size are shown only for a plain buy or sell, so an RFQ for a cross looks like any other."""
    side, quantity = entry.get(tags.SIDE), parse_quantity(entry.text(tags.ORDER_QTY) or "")
    return [(tags.SIDE, side), (tags.ORDER_QTY, quantity)] if side in SIDES else []
