"""One iLink 3 session's requests: each is read, passed to order entry, and answered."""

from collections.abc import Callable
from random import Random
from typing import Final

from gateway.engine.engine import Engine
from gateway.ilink3.wire import Block, Message, templates
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers, InstrumentLeg
from gateway.simulator.faults import Faults
from gateway.simulator.ilink3.acceptor import Firm, ILinkAcceptor, ILinkCounterparty
from gateway.simulator.ilink3.parties import PartyDetails
from gateway.simulator.ilink3.reports import Reports, Values
from gateway.simulator.ilink3.requests import (
    DAY,
    GOOD_TILL_CANCEL,
    LIMIT,
    SIDES,
    BusinessReject,
    Reason,
    check_frame,
    not_simulated,
    read_cl_ord_id,
    read_cross,
    read_order,
    read_side,
)
from gateway.simulator.matching.book import Order
from gateway.simulator.matching.markets import Interest, Markets
from gateway.simulator.matching.numbers import format_price
from gateway.simulator.matching.order_entry import Event, OrderEntry
from gateway.simulator.matching.orders import SessionOrder
from gateway.simulator.matching.refusal import Cause, Refusal

_ONE_INSTRUMENT: Final = 1
_ALL_ORDERS: Final = 7
_BY_OPERATOR: Final = 100
_PARTY_REQUESTS: Final = (templates.PARTY_DETAILS_DEFINITION_REQUEST, templates.PARTY_DETAILS_LIST_REQUEST)
# An order's reports carry these from the latest request that changed it.
_REQUEST_FIELDS: Final = (
    "OrderRequestID",
    "SenderID",
    "Location",
    "ManualOrderIndicator",
    "PartyDetailsListReqID",
)


class ILinkHandler:
    def __init__(
        self,
        counterparty: ILinkCounterparty,
        firm: Firm,
        engine: Engine,
        markets: Markets,
        faults: Faults,
        random: Random,
    ) -> None:
        self._answers_rfqs = counterparty.answers_rfqs
        self._markets = markets
        acceptor = ILinkAcceptor(
            counterparty,
            firm,
            engine,
            markets.scheduler,
            faults,
            random,
            self._handle,
            self._cancel_on_disconnect,
        )
        self._reports = Reports(markets, acceptor.send)
        self._entry: OrderEntry[Values] = OrderEntry(markets, self._reports, faults, random)
        self._parties = PartyDetails(firm.party_details)
        for list_id in counterparty.registered_ids:
            firm.party_details.setdefault(list_id, {"PartyDetailsListReqID": list_id})
        self._handlers: dict[int, Callable[[Message], None]] = {
            templates.NEW_ORDER_SINGLE: self._new_order,
            templates.ORDER_CANCEL_REPLACE_REQUEST: self._replace,
            templates.ORDER_CANCEL_REQUEST: self._cancel,
            templates.PARTY_DETAILS_DEFINITION_REQUEST: self._define_party_details,
            templates.ORDER_MASS_ACTION_REQUEST: self._mass_cancel,
            templates.ORDER_MASS_STATUS_REQUEST: self._mass_status,
            templates.ORDER_STATUS_REQUEST: self._status,
            templates.PARTY_DETAILS_LIST_REQUEST: self._list_party_details,
            templates.REQUEST_FOR_QUOTE: self._rfq,
            templates.NEW_ORDER_CROSS: self._new_cross,
            templates.SECURITY_DEFINITION_REQUEST: self._define_spread,
            templates.REQUEST_FOR_CROSS: self._new_cross,
        }

    def _handle(self, message: Message) -> None:
        """A handler reads all that it needs before it changes anything, so a 521 leaves no trace."""
        try:
            if message.template not in self._handlers:
                text = f"{message.name} is not simulated; send {', '.join(map(str, self._handlers))}"
                raise BusinessReject(Reason.UNSUPPORTED_MESSAGE_TYPE, text)
            for unused in self._parties.take_unused(message):
                text = "On-demand party details must come directly before a request that names ID 0"
                self._reports.business_reject(unused, BusinessReject(Reason.OTHER, text))
            if message.template not in _PARTY_REQUESTS:
                self._parties.use(message)
            check_frame(message)
            self._handlers[message.template](message)
        except BusinessReject as reject:
            self._reports.business_reject(message, reject)

    def _cancel_on_disconnect(self) -> None:
        for entered in self._entry.cancellable():
            if entered.echo["TimeInForce"] != GOOD_TILL_CANCEL:
                self._entry.withdraw(entered, Event.CANCELLED_ON_DISCONNECT)

    # New orders

    def _new_order(self, message: Message) -> None:
        values = message.values()
        try:
            new = self._new(read_order(message), self._instrument(message), message, values)
            self._entry.check_new(new)
        except Refusal as refusal:
            self._reports.order_reject(values, refusal)
            return
        self._entry.enter(new)

    def _new_cross(self, message: Message) -> None:
        entries, cross_type = message.group("NoSides"), int(message.get("CrossType"))
        shared = message.values() | {"CrossType": cross_type}
        echoes = [
            shared | entry.values() | {"TimeInForce": entry.get("SideTimeInForce")} for entry in entries
        ]
        try:
            orders, instrument = read_cross(message), self._instrument(message)
            sides = [
                self._new(order, instrument, entry, echo)
                for order, entry, echo in zip(orders, entries, echoes, strict=True)
            ]
            self._entry.check_cross(sides)
        except Refusal as refusal:
            for echo in echoes:
                self._reports.order_reject(echo, refusal)
            return
        self._entry.cross(sides, instrument, str(cross_type))

    def _new(self, order: Order, instrument: Instrument, block: Block, echo: Values) -> SessionOrder[Values]:
        return SessionOrder(order, self._markets.market(instrument), read_cl_ord_id(block), echo)

    # Live orders

    def _cancel(self, message: Message) -> None:
        side = read_side(message)
        try:
            entered = self._order_to_change(message)
            if (
                side is not entered.order.side
                or self._instrument(message).identity != entered.market.identity
            ):
                raise Refusal(Cause.OTHER, "A cancel has the Side and the SecurityID of its order")
        except Refusal as refusal:
            self._reports.cancel_reject(message, refusal)
            return
        entered.echo |= {name: message.get(name) for name in _REQUEST_FIELDS}
        self._entry.cancel(entered, read_cl_ord_id(message))

    def _replace(self, message: Message) -> None:
        try:
            wanted, entered = read_order(message), self._order_to_change(message)
            if entered.order.filled and not message.integer("OFMOverride"):
                raise not_simulated("Replacing a partly filled order without OFMOverride", "OFMOverride")
            self._entry.check_replace(entered, wanted, self._instrument(message))
        except Refusal as refusal:
            self._reports.cancel_reject(message, refusal)
            return
        entered.echo |= {name: message.get(name) for name in (*_REQUEST_FIELDS, "TimeInForce")}
        self._entry.replace(entered, read_cl_ord_id(message), wanted)

    def _order_to_change(self, message: Message) -> SessionOrder[Values]:
        """With no OrderID, the request finds its order by ClOrdID."""
        orders, order_id = self._entry.orders, message.optional_integer("OrderID")
        cl_ord_id = read_cl_ord_id(message)
        found = orders.by_cl_ord_id(cl_ord_id) if order_id is None else orders.by_order_id(order_id)
        return self._entry.check_change(found, cl_ord_id)

    def _status(self, message: Message) -> None:
        entered = self._entry.orders.by_order_id(message.integer("OrderID"))
        self._reports.statuses(message, [entered] if entered else [])

    def _mass_status(self, message: Message) -> None:
        try:
            is_wanted = self._read_filter(message, "MassStatusReqType", "OrdStatusReqType")
        except Refusal:
            self._reports.statuses(message, [])
            return
        self._reports.statuses(message, list(filter(is_wanted, self._entry.orders.live.values())))

    def _mass_cancel(self, message: Message) -> None:
        try:
            is_wanted = self._read_filter(message, "MassActionScope", "MassCancelRequestType")
        except Refusal:
            self._reports.mass_cancel_reject(message)
            return
        side = SIDES.get(message.optional_integer("Side") or 0)
        wants_limit_orders = message.text("OrdType") in ("", LIMIT)
        orders = list(filter(is_wanted, self._entry.cancellable(side=side))) if wants_limit_orders else []
        self._reports.mass_cancel(message, orders)
        for entered in orders:
            self._entry.withdraw(entered, None)

    def _read_filter(
        self, message: Message, scope_field: str, owner_field: str
    ) -> Callable[[SessionOrder[Values]], bool]:
        """Which orders a mass request is about."""
        scope, owner = message.integer(scope_field), message.optional_integer(owner_field)
        if scope not in (_ONE_INSTRUMENT, _ALL_ORDERS):
            raise not_simulated("Any scope but one instrument (1) or all orders (7)", scope_field)
        if owner not in (None, _BY_OPERATOR):
            raise not_simulated("Choosing orders by account", owner_field)
        identity = self._instrument(message).identity if scope == _ONE_INSTRUMENT else None
        operator = message.text("SenderID") if owner else None
        time_in_force = message.optional_integer("TimeInForce")
        return lambda entered: (
            time_in_force in (None, entered.echo["TimeInForce"] or DAY)
            and identity in (None, entered.market.identity)
            and operator in (None, entered.echo["SenderID"])
        )

    # RFQs and spreads

    def _rfq(self, message: Message) -> None:
        entries = message.group("NoRelatedSym")
        if not entries:
            raise BusinessReject(Reason.FIELD_MISSING, "NoRelatedSym has no entry")
        try:
            markets = self._entry.check_rfq([self._instrument(entry) for entry in entries])
        except Refusal as refusal:
            if self._answers_rfqs:
                self._reports.rfq_ack(message, refusal)
            return
        public_ids = [next(self._markets.ids) for _ in markets]
        if self._answers_rfqs:
            self._reports.rfq_ack(message, public_ids[0])
        for market, public_id, entry in zip(markets, public_ids, entries, strict=True):
            side = entry.optional_integer("Side")
            interest = Interest(side, entry.optional_integer("OrderQty")) if side in SIDES else Interest()
            self._markets.request_quotes(market, public_id, interest, None)

    def _define_spread(self, message: Message) -> None:
        sub_type = message.text("SecuritySubType")
        if sub_type not in ("COMBO", "COVERED") or message.group("NoBrokenDates"):
            raise not_simulated("Any definition but a COMBO or a COVERED spread", "SecuritySubType")
        legs = tuple([_read_leg(entry) for entry in message.group("NoLegs")])
        try:
            self._reports.definition(message, self._markets.define(legs, sub_type == "COVERED"))
        except Refusal as refusal:
            self._reports.definition(message, refusal)

    # Party details

    def _define_party_details(self, message: Message) -> None:
        self._parties.define(message)
        self._reports.party_details_ack(message)

    def _list_party_details(self, message: Message) -> None:
        ids = {entry.integer("PartyID") for entry in message.group("NoPartyIDs")}
        registered = self._parties.registered
        self._reports.party_details(message, [registered[it] for it in registered if it in ids or not ids])

    def _instrument(self, block: Block) -> Instrument:
        security_id = block.optional_integer("SecurityID")
        if security_id is None:
            raise BusinessReject(Reason.FIELD_MISSING, "SecurityID is required", "SecurityID")
        return self._markets.instrument(Identifiers(None, str(security_id)))


def _read_leg(entry: Block) -> InstrumentLeg:
    read_side(entry, "LegSide")
    ratio = entry.optional_integer("LegRatioQty")
    if ratio == 0:
        raise BusinessReject(Reason.OTHER, "LegRatioQty must be above 0", "LegRatioQty")
    delta, price = entry.get("LegOptionDelta"), entry.price("LegPrice")
    cover = f"{delta.normalize():f} at {'' if price is None else format_price(price)}" if delta else ""
    identifiers = Identifiers(None, str(entry.integer("LegSecurityID")))
    return InstrumentLeg(identifiers, str(entry.integer("LegSide")), str(ratio or 1), cover)
