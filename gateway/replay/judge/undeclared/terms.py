"""What an audit reads of an order and of its reports, in either protocol."""

import re
from contextlib import suppress
from typing import Final, NamedTuple

from gateway.dialects.dialect import DIALECTS
from gateway.dialects.fix.decimals import parse_decimal
from gateway.dialects.fix.naming import read_identifiers
from gateway.dialects.fix.orders import BUYS
from gateway.dialects.fix.refusals import listed_orders
from gateway.dialects.ilink3 import reading
from gateway.dialects.ilink3.sides import Part
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.groups import GroupError
from gateway.fix.wire.message import Message
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.ilink3 import wire
from gateway.replay.judge.offline.fix_parser import parse_leniently
from gateway.replay.read.found import is_frame
from gateway.replay.read.journals import msg_type_of
from gateway.replay.read.recording import Entry
from gateway.replay.read.survey.rows import BINARY_FILLS, FILL_EXEC_TYPES
from gateway.rulebook.instruments.identifiers import Identifiers

_ORDER_FIELD: Final = re.compile(rb"\x01(1|11|54)=([^\x01]*)")
_REPORT_FIELD: Final = re.compile(rb"\x01(1|31|32|60|150|442|880|1057|37711)=([^\x01]*)")
_ONE_LEG: Final = b"2"  # as MultiLegReportingType


class OrderTerms(NamedTuple):
    order_id: bytes
    buys: bool | None
    account: bytes | None


class Report(NamedTuple):
    entry: Entry
    exchange_ns: int | None  # its TransactTime, if that is finer than a second
    account: bytes | None = None
    is_fill: bool = False
    price: int | None = None
    quantity: int | None = None
    trade_id: object = None  # the same in both fills of a trade
    is_aggressor: bool | None = None


def identifiers_in(raw: bytes, part: int, dialect: str) -> Identifiers | None:
    """Of an order, or of one order of a list."""
    if is_frame(raw):
        return reading.identifiers_of(wire.parse(raw).integer("SecurityID"))
    orders = _fix_orders(raw)[part:]
    return read_identifiers(orders[0], DIALECTS[dialect]) if orders else None


def orders_in(entry: Entry, details: bytes | None) -> list[OrderTerms]:
    """`details` are the on-demand party details that came before a frame."""
    if is_frame(entry.raw):
        part = Part(wire.parse(entry.raw), (wire.parse(details),) if details else ())
        return [OrderTerms(part.order_id, part.message.integer("Side") == 1, part.account)]
    if entry.msg_type == msgtypes.NEW_ORDER_LIST:
        terms = [
            (it.get(tags.CL_ORD_ID), it.get(tags.SIDE), it.get(tags.ACCOUNT)) for it in _fix_orders(entry.raw)
        ]
    else:
        get = dict(_ORDER_FIELD.findall(entry.raw)[::-1]).get
        terms = [(get(b"11"), get(b"54"), get(b"1"))]
    return [
        OrderTerms(order_id or b"", BUYS.get(side or b""), account or None)
        for order_id, side, account in terms
    ]


def report_of(entry: Entry) -> Report:
    if is_frame(entry.raw):
        return _binary_report(entry, wire.parse(entry.raw, keep_unknown=True))
    get = dict(_REPORT_FIELD.findall(entry.raw)[::-1]).get
    stamp, account = get(b"60", b""), get(b"1") or None
    exchange_ns = parse_timestamp(stamp) if b"." in stamp else None
    if get(b"150") not in FILL_EXEC_TYPES or get(b"442") == _ONE_LEG:
        return Report(entry, exchange_ns, account)
    price, quantity = parse_decimal(get(b"31", b"")), parse_decimal(get(b"32", b""))
    is_aggressor = {b"Y": True, b"N": False}.get(get(b"1057", b""))
    return Report(
        entry, exchange_ns, account, True, price, quantity, get(b"37711") or get(b"880"), is_aggressor
    )


def _binary_report(entry: Entry, message: wire.Message) -> Report:
    exchange_ns = message.optional_integer("TransactTime") if message.has("TransactTime") else None
    if message.template not in BINARY_FILLS:
        return Report(entry, exchange_ns or None)
    terms = message.nanos("LastPx"), message.integer("LastQty"), message.integer("MDTradeEntryID") or None
    aggressor = message.optional_integer("AggressorIndicator")
    return Report(
        entry, exchange_ns or None, None, True, *terms, None if aggressor is None else bool(aggressor)
    )


def _fix_orders(raw: bytes) -> list[Message]:
    message = parse_leniently(raw, msg_type_of(raw))
    if message and message.msg_type == msgtypes.NEW_ORDER_LIST:
        with suppress(GroupError):
            return listed_orders(message)
        return []
    return [message] if message else []
