"""What a firm must have sent on one session, to get the reports that it got."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from gateway.clock import SECOND
from gateway.dialects.fix.naming import INSTRUMENT_ORDER, naming_legs
from gateway.dialects.fix.orders import BUYS, ENDED
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.replay.read.formats.built import (
    FROM_A_FILL,
    FROM_A_REPORT,
    MULTI_LEG_REPORTING_TYPE,
    Ends,
    Fields,
    build,
    remember,
    sides_of_cross,
)
from gateway.replay.read.found import FoundFix, Lack
from gateway.replay.read.rebuilding.reports import Report

LACKS: Final = Lack.RFQS | Lack.SEQUENCE_NUMBERS

_NEW: Final = b"0"  # values of ExecType
_CANCELLED: Final = b"4"
_REPLACED: Final = b"5"
_REJECTED: Final = b"8"
_FILLS: Final = (b"F", b"1", b"2")
_LEG: Final = b"2"
_NO_ID: Final = (b"", b"0", b"NONE")
_SAME_CROSS_NS: Final = 60 * SECOND  # between the first reports on its two sides
_REUSE_NS: Final = 3600 * SECOND  # after an order's end, its IDs may be another's


@dataclass(slots=True)
class _Order:
    cl_ord_id: bytes
    time_ns: int  # of its latest report
    has_ended: bool = False


class Requests:
    """Give it the session's reports in order. It takes a resent one once."""

    def __init__(self, ends: Ends) -> None:
        self._ends = ends
        self._orders: dict[bytes, _Order] = {}
        self._first_sides: dict[bytes, Report] = {}  # by CrossID
        self._crosses: dict[bytes, int] = {}  # when each was sent

    def behind(self, report: Report) -> Iterator[FoundFix]:
        get, time_ns = report.get, time_of(report)
        exec_type, cl_ord_id = get(tags.EXEC_TYPE) or get(tags.ORD_STATUS), get(tags.CL_ORD_ID)
        is_copy = get(tags.EXEC_TRANS_TYPE) not in (b"", b"0") or get(MULTI_LEG_REPORTING_TYPE) == _LEG
        if is_copy or not cl_ord_id or get(tags.SIDE) not in BUYS:
            return
        key = cl_ord_id if get(tags.ORDER_ID) in _NO_ID else b"\x01" + get(tags.ORDER_ID)
        order = self._orders.get(key)
        if order and order.has_ended and time_ns - order.time_ns > _REUSE_NS:
            order = None
        if order and time_ns < order.time_ns:
            return
        is_entry = order is None and exec_type in (_NEW, _REJECTED, *_FILLS)
        if is_entry and get(tags.CROSS_ID):
            yield from self._side_of_cross(report)
        elif is_entry and exec_type != _REJECTED:
            yield self._found(msgtypes.NEW_ORDER_SINGLE, report, _order_fields(report))
        elif exec_type in (_REPLACED, _CANCELLED):
            given = get(tags.ORIG_CL_ORD_ID)
            original = given if given not in _NO_ID else order.cl_ord_id if order else cl_ord_id
            fields = [(tags.ORIG_CL_ORD_ID, original), *_order_fields(report)]
            if exec_type == _REPLACED:
                yield self._found(msgtypes.ORDER_CANCEL_REPLACE_REQUEST, report, fields)
            elif original not in (cl_ord_id, given):  # iLink 3's reports do not say which ClOrdID has ended
                yield self._found(msgtypes.ORDER_CANCEL_REQUEST, report, fields)
        elif order is None:
            return
        remember(self._orders, key, _Order(cl_ord_id, time_ns, get(tags.ORD_STATUS) in ENDED))

    def lone_sides(self) -> Iterator[FoundFix]:
        """Call at the end of each file."""
        while self._first_sides:
            yield self._cross([self._first_sides.popitem()[1]])

    def _side_of_cross(self, report: Report) -> Iterator[FoundFix]:
        cross_id, time_ns = report.get(tags.CROSS_ID), time_of(report)
        first = self._first_sides.pop(cross_id, None)
        if first and abs(time_ns - time_of(first)) > _SAME_CROSS_NS:
            yield self._cross([first])
            first = None
        if first and BUYS[first.get(tags.SIDE)] != BUYS[report.get(tags.SIDE)]:
            yield self._cross([first, report])
        elif abs(time_ns - self._crosses.get(cross_id, 0)) > _SAME_CROSS_NS:
            self._first_sides[cross_id] = first or report

    def _cross(self, reports: list[Report]) -> FoundFix:
        first = min(reports, key=time_of)
        remember(self._crosses, first.get(tags.CROSS_ID), time_of(first))
        sides = [[*_copied(it, tags.SIDE, tags.CL_ORD_ID, tags.ACCOUNT), _quantity(it)] for it in reports]
        fields = [*_copied(first, tags.CROSS_ID, tags.CROSS_TYPE), *sides_of_cross(sides)]
        found = self._found(msgtypes.NEW_ORDER_CROSS, first, [*fields, *_instrument(first), _price(first)])
        return found if first.get(tags.CROSS_TYPE) else found._replace(lacks=LACKS | Lack.CROSS_TYPE)

    def _found(self, msg_type: bytes, report: Report, fields: Fields) -> FoundFix:
        origin = (
            FROM_A_FILL
            if (report.get(tags.EXEC_TYPE) or report.get(tags.ORD_STATUS)) in _FILLS
            else FROM_A_REPORT
        )
        raw = build(msg_type, self._ends, _stamp(report), [(tags.TEXT, origin), *fields])
        return FoundFix(raw, report.line, b"", LACKS)


def time_of(report: Report) -> int:
    """When the exchange acted; 0 if it does not say."""
    return parse_timestamp(_stamp(report)) or 0


def _stamp(report: Report) -> bytes:
    stamp = report.get(tags.TRANSACT_TIME)
    return stamp if parse_timestamp(stamp) else report.get(tags.SENDING_TIME)


def _copied(report: Report, *wanted: int) -> Fields:
    return [(tag, report.values[tag]) for tag in wanted if tag in report.values]


def _instrument(report: Report) -> Fields:
    legs = naming_legs(report.fields) if tags.NO_LEGS in report.values else []
    return [*_copied(report, *INSTRUMENT_ORDER), *legs]


def _quantity(report: Report) -> tuple[int, bytes]:
    return tags.ORDER_QTY, report.get(tags.ORDER_QTY) or report.get(tags.LAST_QTY) or report.get(
        tags.LEAVES_QTY
    )


def _price(report: Report) -> tuple[int, bytes]:
    return tags.PRICE, report.get(tags.PRICE) or report.get(tags.LAST_PX)


def _order_fields(report: Report) -> Fields:
    terms = _copied(report, tags.CL_ORD_ID, tags.ACCOUNT, tags.SIDE, tags.ORD_TYPE, tags.TIME_IN_FORCE)
    return [*terms, _quantity(report), _price(report), *_instrument(report)]
