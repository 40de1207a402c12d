"""The desk's day in iLink 3: its orders, replaces and cancels, and their reports."""

from collections.abc import Iterable

from relay.day import Action, Event, Order, Report, Request
from relay.script import ID_DIGITS, Fill, Message, Slot, Step

from gateway.ilink3.wire import templates
from gateway.ilink3.wire.encoding import encode
from gateway.ilink3.wire.layout import HEADER_BYTES, LATEST_VERSION, Field
from gateway.ilink3.wire.schema import LAYOUTS

PARTY_DETAILS_ID = 7

_TEMPLATES = {
    Action.ORDER: templates.NEW_ORDER_SINGLE,
    Action.REPLACE: templates.ORDER_CANCEL_REPLACE_REQUEST,
    Action.CANCEL: templates.ORDER_CANCEL_REQUEST,
    Event.NEW: templates.EXECUTION_REPORT_NEW,
    Event.REPLACED: templates.EXECUTION_REPORT_MODIFY,
    Event.CANCELLED: templates.EXECUTION_REPORT_CANCEL,
    Event.TRADE: templates.EXECUTION_REPORT_TRADE_OUTRIGHT,
}

_KEPT = ("SecurityID", "Side", "OrderQty", "Price")
_SESSION_FILLS = {
    "SeqNum": (Fill.SEQ_NUM, 0),
    "UUID": (Fill.UUID, 0),
    "SendingTimeEpoch": (Fill.STAMP_NUMBER, 0),
}

Values = dict[str, object]
Fills = dict[str, tuple[Fill, int]]


def steps(requests: Iterable[Request]) -> list[Step]:
    return [_step(request) for request in requests]


def details_ack() -> Step:
    return [
        _message(templates.PARTY_DETAILS_DEFINITION_REQUEST_ACK, {"ListUpdateAction": "A"}, _SESSION_FILLS)
    ]


def _step(request: Request) -> Step:
    template = _TEMPLATES[request.action]
    fills: Fills = {
        "ClOrdID": (Fill.ID_TEXT, 0),  # first: the generator looks for the ID in a frame's first slot
        "ExecID": (Fill.ID_TEXT, 0),
        "OrderID": (Fill.ID_NUMBER, request.since_first),
        "OrderRequestID": (Fill.ID_NUMBER, 0),
        "SecExecID": (Fill.ID_NUMBER, 0),
        "TransactTime": (Fill.STAMP_NUMBER, 0),
        **_SESSION_FILLS,
    }
    echo = {"OrderRequestID": (Fill.ECHO, HEADER_BYTES + _fields(template)["OrderRequestID"].offset)}
    reports = [_message(_TEMPLATES[it.event], _reported(it), fills | echo) for it in request.reports]
    return [_message(template, _terms(request.order), fills), *reports]


def _terms(order: Order) -> Values:
    return {
        "ClOrdID": "0" * ID_DIGITS,
        "SecurityID": order.instrument.security_id,
        "Side": 1 if order.buys else 2,
        "OrderQty": order.quantity,
        "Price": order.price,
        "OrdType": "2",
        "TimeInForce": 0,
        "SenderID": "OPERATOR7",
        "Location": "US,IL",
        "PartyDetailsListReqID": PARTY_DETAILS_ID,
    }


def _reported(report: Report) -> Values:
    order = report.order
    values = _terms(order) | {
        "ExecID": "0" * ID_DIGITS + report.event.value,
        "CumQty": order.filled,
        "LeavesQty": order.quantity - order.filled,
    }
    if report.event is Event.TRADE:
        fill = {"FillPx": order.price, "FillQty": report.last_quantity, "FillExecID": "1", "FillYieldType": 4}
        values |= {"LastPx": order.price, "LastQty": report.last_quantity, "NoFills": [fill]}
        values["OrdStatus"] = 1 if order.filled < order.quantity else 2
    return values


def _fields(template: int) -> dict[str, Field]:
    return LAYOUTS[LATEST_VERSION][template].block.known


def _message(template: int, values: Values, fills: Fills) -> Message:
    """Of `values` and `fills`, it takes what the template has. Any other required field is zero."""
    fields = _fields(template)
    zeros = {name: 0 for name, field in fields.items() if field.offset >= 0 and not field.optional}
    given = {name: value for name, value in values.items() if name in fields or name == "NoFills"}
    slots = [
        Slot(fill, HEADER_BYTES + fields[name].offset, argument)
        for name, (fill, argument) in fills.items()
        if name in fields
    ]
    slots += [
        Slot(Fill.KEPT, HEADER_BYTES + fields[it].offset, fields[it].type.size)
        for it in _KEPT
        if it in fields
    ]
    return Message(template, encode(template, zeros | given), tuple(slots))
