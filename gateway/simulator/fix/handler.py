"""One FIX session's requests: each is read, passed to order entry, and answered."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from random import Random
from typing import Final, NamedTuple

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
from gateway.simulator.fix.acceptor import FixAcceptor, FixCounterparty
from gateway.simulator.fix.reports import (
    NO_ORDER_ID,
    ORD_STATUS_REQ_ID,
    Answer,
    ExecType,
    OrderFields,
    Pairs,
    Reports,
    ord_status,
)
from gateway.simulator.fix.requests import SIDES, Fields, Malformed, read_order
from gateway.simulator.matching.book import Fill, Order
from gateway.simulator.matching.markets import MAX_LEGS, Interest, Markets
from gateway.simulator.matching.numbers import parse_price, parse_quantity
from gateway.simulator.matching.order_entry import NO_SUCH_ORDER, Event, OrderEntry
from gateway.simulator.matching.orders import SessionOrder
from gateway.simulator.matching.refusal import Cause, Refusal

_SECURITY_SUB_TYPE: Final = 762
_UNSUPPORTED_MESSAGE_TYPE: Final = 3
_ONE_INSTRUMENT: Final = b"1"
_ALL_ORDERS: Final = b"7"
_MASS_CANCEL_SCOPES: Final = (b"1", b"2", b"3", b"4", b"5", b"6", b"7")
_NEVER_ANSWERED: Final = (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT)
_EXEC_TYPES: Final = {
    Event.NEW: ExecType.NEW,
    Event.PENDING_REPLACE: ExecType.PENDING_REPLACE,
    Event.REPLACED: ExecType.REPLACED,
    Event.PENDING_CANCEL: ExecType.PENDING_CANCEL,
    Event.CANCELLED: ExecType.CANCELED,
    Event.ELIMINATED: ExecType.CANCELED,
}


class Echo(NamedTuple):
    """What an order's reports repeat from its request."""

    header: bytes
    body: bytes


class FixHandler:
    def __init__(
        self, counterparty: FixCounterparty, engine: Engine, markets: Markets, faults: Faults, random: Random
    ) -> None:
        self._counterparty = counterparty
        self._markets = markets
        self._faults = faults
        self._random = random
        self._acceptor = FixAcceptor(counterparty, engine, markets.scheduler, faults, random, self._handle)
        self._reports = Reports(counterparty.dialect, markets.scheduler, markets.ids)
        self._entry: OrderEntry[Echo] = OrderEntry(markets, self, faults, random)
        self._header = b""  # for answers to the request that is being handled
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

    def show_rfq(self, public_id: int, symbol: str, interest: Interest) -> None:
        if self._acceptor.session.is_up:
            self._acceptor.send(self._reports.public_rfq(public_id, symbol, interest))

    def show_pre_cross(self, symbol: str, begins: bool) -> None:
        if self._acceptor.session.is_up:
            for status in self._reports.pre_cross_status(symbol, begins):
                self._acceptor.send(status)

    def report(self, event: Event, entered: SessionOrder[Echo], orig_cl_ord_id: bytes | None) -> None:
        extra: Pairs = [(tags.ORIG_CL_ORD_ID, orig_cl_ord_id)]
        report = self._reports.execution(_EXEC_TYPES[event], _names_of(entered), entered.order, extra)
        is_for_owner = event in (Event.NEW, Event.CANCELLED, Event.ELIMINATED)
        self._acceptor.send(report, entered.echo.header if is_for_owner else self._header)

    def report_fill(self, entered: SessionOrder[Echo], fill: Fill, text: str | None) -> None:
        self._acceptor.send(self._reports.fill(_names_of(entered), fill, text), entered.echo.header)

    def _handle(self, message: Message) -> None:
        """A handler reads all that it needs before it changes anything, so a Reject leaves no trace."""
        self._header = encode(reverse_route(message))
        if handler := self._handlers.get(message.msg_type):
            try:
                handler(message, Fields(message.body()))
            except Malformed as error:
                reject = reject_payload(message, error.fault, self._counterparty.dialect.version)
                self._acceptor.send(Answer(msgtypes.REJECT, reject))
        elif message.msg_type not in _NEVER_ANSWERED:
            text = f"The simulator takes 35={', '.join(map(decode, self._handlers))}"
            self._answer(self._reports.business_reject(message, None, _UNSUPPORTED_MESSAGE_TYPE, text))

    # New orders

    def _new_order(self, message: Message, body: Fields) -> None:
        names = _read_names(body, body)
        try:
            new = self._new(read_order(body, body), self._instrument(body), names)
            self._entry.check_new(new)
        except Refusal as refusal:
            self._maybe_pending_new([names], [body])
            self._answer(self._reports.no_order(ExecType.REJECTED, names, refusal, []))
            return
        self._maybe_pending_new([names], [body])
        self._entry.enter(new)

    def _new_cross(self, message: Message, body: Fields) -> None:
        entries, shared = body.group(tags.NO_SIDES)
        cross_id, cross_type = shared.require(tags.CROSS_ID), shared.text(tags.CROSS_TYPE)
        names = [_read_names(entry, shared, cross_id) for entry in entries]
        try:
            orders = [read_order(entry, shared) for entry in entries]
            instrument = self._instrument(shared)
            sides = [self._new(order, instrument, it) for order, it in zip(orders, names, strict=True)]
            self._entry.check_cross(sides)
        except Refusal as refusal:
            self._maybe_pending_new(names, entries)
            self._answer(*self._reports.cross_refused(message, names, refusal))
            return
        self._maybe_pending_new(names, entries)
        self._entry.cross(sides, instrument, cross_type or "")

    def _new(self, order: Order, instrument: Instrument, names: OrderFields) -> SessionOrder[Echo]:
        market = self._markets.market(instrument)
        return SessionOrder(order, market, names.cl_ord_id, Echo(self._header, names.echoed))

    def _maybe_pending_new(self, sides: list[OrderFields], orders: list[Fields]) -> None:
        if strikes(self._faults.pending_percent, self._random):
            for names, order in zip(sides, orders, strict=True):
                quantity = parse_quantity(order.text(tags.ORDER_QTY) or "")
                self._answer(self._reports.pending_new(names, quantity or 0))

    # Live orders

    def _cancel(self, message: Message, body: Fields) -> None:
        self._cancel_one(body.require(tags.CL_ORD_ID), body.require(tags.ORIG_CL_ORD_ID))

    def _cancel_cross(self, message: Message, body: Fields) -> None:
        entries, _ = body.group(tags.NO_SIDES)
        for ids in [(entry.require(tags.CL_ORD_ID), entry.require(tags.ORIG_CL_ORD_ID)) for entry in entries]:
            self._cancel_one(*ids)

    def _cancel_one(self, cl_ord_id: bytes, orig_cl_ord_id: bytes) -> None:
        try:
            entered = self._entry.check_change(self._entry.orders.by_cl_ord_id(orig_cl_ord_id), cl_ord_id)
        except Refusal as refusal:
            self._refuse_change(cl_ord_id, orig_cl_ord_id, refusal, is_replace=False)
            return
        self._entry.cancel(entered, cl_ord_id)

    def _replace(self, message: Message, body: Fields) -> None:
        cl_ord_id, orig_cl_ord_id = body.require(tags.CL_ORD_ID), body.require(tags.ORIG_CL_ORD_ID)
        body.side()  # a bad side gets a Reject, whatever else is wrong
        try:
            wanted = read_order(body, body)
            entered = self._entry.check_change(self._entry.orders.by_cl_ord_id(orig_cl_ord_id), cl_ord_id)
            self._entry.check_replace(entered, wanted, self._instrument(body))
        except Refusal as refusal:
            self._refuse_change(cl_ord_id, orig_cl_ord_id, refusal, is_replace=True)
            return
        self._entry.replace(entered, cl_ord_id, wanted)

    def _status(self, message: Message, body: Fields) -> None:
        extra = self._reports.status_request_id(body.get(ORD_STATUS_REQ_ID))
        if entered := self._entry.orders.by_cl_ord_id(body.require(tags.CL_ORD_ID)):
            answer = self._reports.execution(ExecType.ORDER_STATUS, _names_of(entered), entered.order, extra)
        else:
            refusal = Refusal(Cause.UNKNOWN_ORDER, NO_SUCH_ORDER)
            answer = self._reports.no_order(ExecType.ORDER_STATUS, _read_names(body, body), refusal, extra)
        self._answer(answer)

    def _mass_cancel(self, message: Message, body: Fields) -> None:
        cl_ord_id, scope = body.require(tags.CL_ORD_ID), body.require(tags.MASS_CANCEL_REQUEST_TYPE)
        if scope not in _MASS_CANCEL_SCOPES:
            raise Malformed(SessionRejectReason.VALUE_IS_INCORRECT, tags.MASS_CANCEL_REQUEST_TYPE)
        side = body.side() if body.get(tags.SIDE) else None
        try:
            if scope not in (_ONE_INSTRUMENT, _ALL_ORDERS):
                raise Refusal(Cause.OTHER, "Only 530=1 (one instrument) and 530=7 (all orders) are simulated")
            instrument = self._instrument(body) if scope == _ONE_INSTRUMENT else None
        except Refusal as refusal:
            self._answer(self._reports.mass_cancel(cl_ord_id, scope, refusal))
            return
        orders = self._entry.cancellable(instrument, side)
        self._answer(self._reports.mass_cancel(cl_ord_id, scope, len(orders)))
        for entered in orders:
            self._entry.withdraw(entered, Event.CANCELLED)

    def _refuse_change(
        self, cl_ord_id: bytes, orig_cl_ord_id: bytes, refusal: Refusal, is_replace: bool
    ) -> None:
        entered = self._entry.orders.by_cl_ord_id(orig_cl_ord_id)
        order_id, status = (entered.order_id, ord_status(entered.order)) if entered else (NO_ORDER_ID, "8")
        ids: Pairs = [(tags.CL_ORD_ID, cl_ord_id), (tags.ORIG_CL_ORD_ID, orig_cl_ord_id)]
        self._answer(self._reports.cancel_reject(ids, order_id, status, is_replace, refusal))

    # RFQs and spreads

    def _rfq(self, message: Message, body: Fields) -> None:
        quote_req_id = body.require(tags.QUOTE_REQ_ID)
        entries, _ = body.group(tags.NO_RELATED_SYM)
        interests = [_public_interest(entry) for entry in entries]
        try:
            markets = self._entry.check_rfq([self._instrument(entry) for entry in entries])
        except Refusal as refusal:
            if self._counterparty.answers_rfqs:
                self._answer(self._reports.rfq_refused(quote_req_id, refusal))
            return
        public_ids = [next(self._markets.ids) for _ in markets]
        if self._counterparty.answers_rfqs:
            self._answer(self._reports.rfq_accepted(quote_req_id, public_ids[0]))
        for market, public_id, interest in zip(markets, public_ids, interests, strict=True):
            self._markets.request_quotes(market, public_id, interest, self)

    def _define_spread(self, message: Message, body: Fields) -> None:
        request_id = body.require(tags.SECURITY_REQ_ID)
        is_covered = body.get(_SECURITY_SUB_TYPE) == b"COVERED"
        entries, _ = body.group(tags.NO_LEGS)
        try:
            legs = tuple([self._leg(entry) for entry in entries[: MAX_LEGS + 1]])
            symbol, security_id = self._markets.define(legs, is_covered)
        except Refusal as refusal:
            self._answer(self._reports.definition_refused(request_id, refusal))
            return
        listed: Pairs = [(tags.NO_LEGS, len(legs))]
        for leg in legs:
            leg_symbol = self._markets.instrument(leg.identifiers).symbol
            listed += [(tags.LEG_SYMBOL, leg_symbol), (LEG_RATIO_QTY, leg.ratio), (LEG_SIDE, leg.side)]
        self._answer(self._reports.definition(request_id, symbol, security_id, listed))

    def _leg(self, entry: Fields) -> InstrumentLeg:
        side, ratio = entry.get(LEG_SIDE) or b"1", parse_price(entry.text(LEG_RATIO_QTY) or "1")
        if side not in SIDES or ratio is None or ratio <= Decimal(0):
            raise Refusal(Cause.OTHER, "A leg's side (624) is 1 or 2, and its ratio (623) is above 0")
        (leg,) = read_legs([(tags.NO_LEGS, b"1"), *entry.pairs], self._counterparty.dialect)
        named = leg.identifiers
        if name_of(named.symbol, None) is None:
            named = replace(named, symbol=entry.text(tags.LEG_SECURITY_DESC))
        return replace(leg, identifiers=named, side=decode(side))

    def _instrument(self, fields: Fields) -> Instrument:
        for tag in INSTRUMENT_ORDER:
            fields.get(tag)  # raises if it is repeated, empty or too long
        return self._markets.instrument(identifiers_in(fields.pairs, self._counterparty.dialect))

    def _answer(self, *answers: Answer) -> None:
        for answer in answers:
            self._acceptor.send(answer, self._header)


def _read_names(order: Fields, shared: Fields, cross_id: bytes | None = None) -> OrderFields:
    order.side()  # raises unless it is a buy or a sell
    echoed: Pairs = [
        (tags.CROSS_ID, cross_id),
        (tags.ACCOUNT, order.get(tags.ACCOUNT)),
        (tags.SYMBOL, shared.get(tags.SYMBOL) or "[N/A]"),
        *[(tag, shared.get(tag)) for tag in INSTRUMENT_ORDER[1:]],
        (tags.SIDE, order.get(tags.SIDE)),
    ]
    return OrderFields(order.require(tags.CL_ORD_ID), encode(echoed))


def _names_of(entered: SessionOrder[Echo]) -> OrderFields:
    return OrderFields(entered.cl_ord_id, entered.echo.body, entered.order_id)


def _public_interest(entry: Fields) -> Interest:
    """Side and size are shown only for a plain buy or sell, so an RFQ for a cross looks like any other."""
    side, quantity = entry.get(tags.SIDE), parse_quantity(entry.text(tags.ORDER_QTY) or "")
    return Interest(int(side), quantity) if side in SIDES else Interest()
