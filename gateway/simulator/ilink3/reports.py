"""What the venue writes in iLink 3. An answer repeats each field of its request that its template has."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, Final
from zlib import crc32

from gateway.ilink3.wire import Message, encode, find_layout, templates
from gateway.ilink3.wire.layout import Field
from gateway.rulebook.instruments.identifiers import InstrumentLeg
from gateway.simulator.ilink3.requests import DAY, FILL_AND_KILL, LIMIT, SIDES, BusinessReject
from gateway.simulator.matching.book import Fill, Side
from gateway.simulator.matching.markets import Markets
from gateway.simulator.matching.numbers import PRICE_PLACES
from gateway.simulator.matching.order_entry import NO_SUCH_ORDER, Event
from gateway.simulator.matching.orders import SessionOrder
from gateway.simulator.matching.refusal import Cause, Refusal

Values = dict[str, Any]

_TEMPLATES: Final = {
    Event.NEW: templates.EXECUTION_REPORT_NEW,
    Event.PENDING_REPLACE: templates.EXECUTION_REPORT_PENDING_REPLACE,
    Event.REPLACED: templates.EXECUTION_REPORT_MODIFY,
    Event.PENDING_CANCEL: templates.EXECUTION_REPORT_PENDING_CANCEL,
    Event.CANCELLED: templates.EXECUTION_REPORT_CANCEL,
    Event.CANCELLED_ON_DISCONNECT: templates.EXECUTION_REPORT_CANCEL,
    Event.ELIMINATED: templates.EXECUTION_REPORT_ELIMINATION,
}
# CME's codes. Any other cause is "order rejected", and the text explains.
_REJECT_CODES: Final = {
    Cause.UNKNOWN_INSTRUMENT: 2047,
    Cause.UNKNOWN_ORDER: 2045,
    Cause.TOO_LATE: 2045,
    Cause.IN_PRE_CROSS: 2500,
}
_ORDER_REJECTED: Final = 7000
_REFERENCE_IDS: Final = ("CrossID", "OrderRequestID", "QuoteReqID", "SecurityReqID", "OrdStatusReqID")
_AFFECTED_ORDERS_A_FRAME: Final = 30  # which keeps a 562 within 1,420 bytes
_MAX_UINT32: Final = 2**32 - 1
# For required fields that the request does not give.
_BLANKS: Final[Values] = {
    "SenderID": "",
    "ClOrdID": "",
    "OrderID": 0,
    "OrderRequestID": 0,
    "ExecInst": 0,
}


class Reports:
    """Each method writes the answer, and gives it to `send`. The session fills in its number and UUID."""

    def __init__(self, markets: Markets, send: Callable[[bytes], None]) -> None:
        self._markets = markets
        self._send = send

    # Orders

    def report(self, event: Event, entered: SessionOrder[Values], orig_cl_ord_id: bytes | None) -> None:
        reason = "CancelOnDisconnect" if event is Event.CANCELLED_ON_DISCONNECT else None
        self._write(_TEMPLATES[event], _state_of(entered), ExecRestatementReason=reason)

    def report_fill(self, entered: SessionOrder[Values], fill: Fill, text: str | None) -> None:
        leaves = fill.order.quantity - fill.filled
        level = f"{self._markets.scheduler.now.wall_ns} {fill.price.normalize()}"  # both sides have its ID
        values = _state_of(entered) | {
            "CumQty": fill.filled,
            "LeavesQty": leaves,
            "OrdStatus": "PartiallyFilled" if leaves else "Filled",
            "AggressorIndicator": int(fill.is_aggressor),
            "MDTradeEntryID": crc32(level.encode()) % _MAX_UINT32,
            "SecExecID": next(self._markets.ids),
            "Ownership": 0,
        }
        values |= self._trade(fill.quantity, fill.price)
        legs = self._markets.legs_of(str(values["SecurityID"]))
        if not legs:
            self._write(templates.EXECUTION_REPORT_TRADE_OUTRIGHT, values)
            return
        leg_fills = self._leg_fills(legs, fill)
        self._write(templates.EXECUTION_REPORT_TRADE_SPREAD, values, TotalNumSecurities=len(leg_fills))
        for leg_fill in leg_fills:
            self._write(templates.EXECUTION_REPORT_TRADE_SPREAD_LEG, values | leg_fill)

    def order_reject(self, request: Values, refusal: Refusal) -> None:
        self._write(
            templates.EXECUTION_REPORT_REJECT, request, OrdRejReason=_code(refusal), Text=str(refusal)
        )

    def cancel_reject(self, request: Message, refusal: Refusal) -> None:
        is_cancel = request.template == templates.ORDER_CANCEL_REQUEST
        template = templates.ORDER_CANCEL_REJECT if is_cancel else templates.ORDER_CANCEL_REPLACE_REJECT
        self._write(template, request.values(), CxlRejReason=_code(refusal), Text=str(refusal))

    def statuses(self, request: Message, orders: Sequence[SessionOrder[Values]]) -> None:
        """One report for each order, or one that says there is none."""
        template, asked = templates.EXECUTION_REPORT_STATUS, request.values()
        is_mass = "MassStatusReqID" in asked
        ids = {name: asked.get(name) for name in ("OrdStatusReqID", "MassStatusReqID")} | {"ExecID": "0"}
        for entered in orders:
            order = entered.order
            ended = "Cancelled" if order.rests else "Expired"
            working = "PartiallyFilled" if order.filled else "New"
            status = ended if order.cancelled else working if order.leaves else "Filled"
            is_last = int(entered is orders[-1]) if is_mass else None
            self._write(template, _state_of(entered) | ids, OrdStatus=status, LastRptRequested=is_last)
        if not orders:
            nothing = {"SecurityID": 0, "OrderQty": 0, "CumQty": 0, "LeavesQty": 0, "Side": "Undisclosed"}
            values = asked | ids | nothing | {"LastRptRequested": 1 if is_mass else None}
            self._write(template, values, OrdStatus="Undefined", Text=NO_SUCH_ORDER)

    def mass_cancel(self, request: Message, orders: Sequence[SessionOrder[Values]]) -> None:
        affected = [
            {
                "OrigCIOrdID": entered.cl_ord_id.decode("latin-1"),
                "AffectedOrderID": entered.order_id,
                "CxlQuantity": entered.order.leaves,
            }
            for entered in orders
        ]
        values = request.values() | {"MassActionReportID": next(self._markets.ids)}
        for first in range(0, max(1, len(affected)), _AFFECTED_ORDERS_A_FRAME):
            end = first + _AFFECTED_ORDERS_A_FRAME
            self._write(
                templates.ORDER_MASS_ACTION_REPORT,
                values,
                MassActionResponse="Accepted",
                TotalAffectedOrders=len(affected),
                LastFragment=int(end >= len(affected)),
                NoAffectedOrders=affected[first:end],
            )

    def mass_cancel_reject(self, request: Message) -> None:
        self._write(
            templates.ORDER_MASS_ACTION_REPORT,
            request.values(),
            MassActionReportID=next(self._markets.ids),
            MassActionResponse="Rejected",
            MassActionRejectReason=1,  # unknown security
            TotalAffectedOrders=0,
            LastFragment=1,
        )

    # RFQs, spreads and party details

    def rfq_ack(self, request: Message, outcome: int | Refusal) -> None:
        """`outcome` is the ID under which the market sees the RFQ, or why it was refused."""
        result: Values
        if isinstance(outcome, Refusal):
            reason = 1 if outcome.cause is Cause.UNKNOWN_INSTRUMENT else 99
            result = {"QuoteStatus": "Rejected", "QuoteRejectReason": reason, "Text": str(outcome)}
        else:
            result = {"QuoteStatus": "Accepted", "ExchangeQuoteReqID": str(outcome)}
        received_ns = self._markets.scheduler.now.wall_ns
        self._write(templates.REQUEST_FOR_QUOTE_ACK, request.values() | result, RequestTime=received_ns)

    def definition(self, request: Message, outcome: tuple[str, str] | Refusal) -> None:
        """`outcome` is the spread's symbol and security ID, or why it was refused."""
        result: Values
        if isinstance(outcome, Refusal):
            result = {"SecurityResponseType": 5, "Text": str(outcome), "NoLegs": []}
        else:
            result = {"SecurityResponseType": 2, "Symbol": outcome[0], "SecurityID": int(outcome[1])}
        values = request.values() | result | {"SecurityResponseID": next(self._markets.ids)}
        self._write(templates.SECURITY_DEFINITION_RESPONSE, values, AutoQuoteRequest=0)

    def party_details_ack(self, request: Message) -> None:
        template = templates.PARTY_DETAILS_DEFINITION_REQUEST_ACK
        self._write(template, request.values(), PartyDetailRequestStatus=0, PartyDetailDefinitionStatus=0)

    def party_details(self, request: Message, found: Sequence[Values]) -> None:
        """One report for each registration, or one that says there is none."""
        result = "ValidRequest" if found else "NoDataFoundThatMatchedSelectionCriteria"
        report_id = request.integer("PartyDetailsListReqID")
        for number, details in enumerate(found or [{"PartyDetailsListReqID": 0}], 1):
            self._write(
                templates.PARTY_DETAILS_LIST_REPORT,
                details,
                PartyDetailsListReportID=report_id,
                TotNumParties=len(found),
                RequestResult=result,
                LastFragment=int(number >= len(found)),
            )

    def business_reject(self, request: Message, reject: BusinessReject) -> None:
        layout, values = request.layout, request.values()
        blocks = (layout.block, *layout.groups)
        self._write(
            templates.BUSINESS_REJECT,
            values,
            Text=str(reject),
            BusinessRejectReason=reject.reason.value,
            BusinessRejectRefID=next((values[name] for name in _REFERENCE_IDS if name in values), None),
            RefSeqNum=request.seq_num,
            RefMsgType=layout.msg_type,
            RefTagID=next((it.known[reject.field].tag for it in blocks if reject.field in it.known), None),
        )

    def _trade(self, quantity: int, price: Decimal) -> Values:
        return {
            "LastQty": quantity,
            "LastPx": price,
            "SideTradeID": next(self._markets.ids) % _MAX_UINT32,
            "NoFills": [{"FillPx": price, "FillQty": quantity, "FillExecID": "1", "FillYieldType": 4}],
        }

    def _leg_fills(self, legs: Sequence[InstrumentLeg], fill: Fill) -> list[Values]:
        """Legs have no prices here, so the first takes the whole of the spread's. Empty if one has no ID."""
        fills: list[Values] = []
        for leg in legs:
            security_id, ratio = leg.identifiers.security_id or "", Decimal(leg.ratio)
            quantity, is_sold = int(fill.quantity * ratio), leg.side == "2"
            if not security_id.isdecimal() or not 0 < int(fill.filled * ratio) < _MAX_UINT32:
                return []
            price = Decimal(0) if fills else round(fill.price / (-ratio if is_sold else ratio), PRICE_PLACES)
            side = fill.order.side.opposite if is_sold else fill.order.side
            own = {
                "SecurityID": int(security_id),
                "Side": _side_code(side),
                "CumQty": int(fill.filled * ratio),
            }
            fills.append(self._trade(quantity, price) | own)
        return fills

    def _write(self, template: int, given: Values, **more: Any) -> None:
        layout = find_layout(template)
        assert layout is not None
        values = given | more | {"SeqNum": 0, "UUID": 0, "SendingTimeEpoch": 0, "PossRetransFlag": 0}
        values["TransactTime"] = self._markets.scheduler.now.wall_ns
        values.setdefault("ExecID", str(next(self._markets.ids)))
        fields = {
            field.name: _fitted(field, values.get(field.name))
            for field in layout.block.fields
            if field.constant is None
        }
        self._send(encode(template, fields | {name: values.get(name) for name in layout.known_groups}))


def _fitted(field: Field, value: object) -> object:
    """A request that is being rejected may hold what the answer's field cannot."""
    if not field.optional:
        return _BLANKS.get(field.name) if value is None else value
    names = field.type.names
    is_unlisted = bool(names) and value not in names and value not in names.values()
    return None if is_unlisted or (isinstance(value, int) and value == field.type.highest) else value


def _state_of(entered: SessionOrder[Values]) -> Values:
    order = entered.order
    return entered.echo | {
        "ClOrdID": entered.cl_ord_id.decode("latin-1"),
        "OrderID": entered.order_id,
        "Side": _side_code(order.side),
        "Price": order.price,
        "OrderQty": order.quantity,
        "CumQty": order.filled,
        "LeavesQty": order.leaves,
        "OrdType": LIMIT,
        "TimeInForce": DAY if order.rests else FILL_AND_KILL,
    }


def _side_code(side: Side) -> int:
    return next(code for code, it in SIDES.items() if it is side)


def _code(refusal: Refusal) -> int:
    return _REJECT_CODES.get(refusal.cause, _ORDER_REJECTED)
