"""An audit trail's rows as the FIX messages that mean the same."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Final

from gateway.clock import SECOND
from gateway.fix.wire import tags
from gateway.replay.read.formats.audit_trail.columns import Column
from gateway.replay.read.formats.audit_trail.rows import Row
from gateway.replay.read.formats.built import (
    MULTI_LEG_REPORTING_TYPE,
    Ends,
    Fields,
    build,
    remember,
    sides_of_cross,
)
from gateway.replay.read.found import FoundFix, Lack

_LACKS: Final = Lack.CROSS_TYPE | Lack.SEQUENCE_NUMBERS | Lack.TRANSACT_TIME
_EXCHANGE: Final = b"CME"
_ON_DEMAND: Final = b"0"  # as the ID of party details: they came directly before
_LEG: Final = b"2"

_TERMS: Final = {
    tags.SIDE: Column.SIDE,
    tags.ORDER_QTY: Column.QUANTITY,
    tags.ORD_TYPE: Column.ORDER_TYPE,
    tags.PRICE: Column.PRICE,
    tags.TIME_IN_FORCE: Column.TIME_IN_FORCE,
}
_OUTCOME: Final = {
    tags.EXEC_ID: Column.EXEC_ID,
    tags.CROSS_ID: Column.CROSS_ID,
    tags.LAST_QTY: Column.FILL_QUANTITY,
    tags.LAST_PX: Column.FILL_PRICE,
    tags.TEXT: Column.REJECT_REASON,
}
# A replace or a cancel does not give the ClOrdID that it follows. Any of these may lead to its order.
_ORDER_KEYS: Final = (Column.ORDER_FLOW_ID, Column.ORDER_ID, Column.CL_ORD_ID)


@dataclass(slots=True)
class _Order:
    cl_ord_id: bytes
    instrument: bytes
    previous_id: bytes = b""


def as_fix(rows: Iterator[Row]) -> Iterator[FoundFix]:
    sessions: dict[bytes, _Session] = {}
    for _, group in groupby(rows, _message_key):
        row, *others = group
        name = _cell(row, Column.SESSION)
        if name not in sessions:
            sessions[name] = _Session(name + _cell(row, Column.FIRM) or b"firm")
        yield from sessions[name].messages(row, others)
    for session in sessions.values():
        yield from session.lone_sides()


def _message_key(row: Row) -> object:
    """An RFQ has a row for each of its instruments."""
    if row.msg_type == "R" and Column.QUOTE_REQUEST_ID in row.cells:
        return row.time_ns, row.is_to_cme, row.cells.get(Column.SESSION), row.cells[Column.QUOTE_REQUEST_ID]
    return row.line


class _Session:
    def __init__(self, name: bytes) -> None:
        self._ends = {True: Ends(name, _EXCHANGE), False: Ends(_EXCHANGE, name)}
        self._orders: dict[tuple[Column, bytes], _Order] = {}
        self._requests: dict[bytes, tuple[str, bytes]] = {}  # type and ID, by the ID that a reject gives
        self._first_sides: dict[bytes, tuple[Row, Fields]] = {}  # by Cross ID
        self._on_demand: list[bytes] = []  # the accounts in the party details since the last order

    def messages(self, row: Row, others: list[Row]) -> Iterator[FoundFix]:
        match row.is_to_cme, row.msg_type:
            case True, "CX" if _cell(row, Column.PARTY_DETAILS_ID) in (_ON_DEMAND, b""):
                self._on_demand = [*self._on_demand[-1:], _cell(row, Column.ACCOUNT)]
            case True, "s":
                yield from self._side_of_cross(row)
            case True, "R":
                yield self._found(row, self._rfq([row, *others]))
            case True, "D" | "G" | "F":
                yield self._found(row, self._request(row))
            case False, "8":
                yield self._found(row, self._report(row, row.status))
            case False, "BZ" if self._order_of(row):  # one of those that a mass action cancelled
                yield self._found(row._replace(msg_type="8"), self._report(row, "4"))
            case False, "9":
                yield self._found(row, self._cancel_reject(row))
            case False, "b" if rfq_id := _cell(row, Column.QUOTE_REQUEST_ID):
                status = row.status or ("5" if Column.REJECT_REASON in row.cells else "0")
                yield self._found(row, [(tags.QUOTE_REQ_ID, rfq_id), (tags.QUOTE_STATUS, status.encode())])
            case False, "j" | "3":
                yield self._found(row._replace(msg_type="j"), self._reject(row))
        if row.is_to_cme and row.msg_type not in ("CX", "s"):
            self._on_demand = []

    def lone_sides(self) -> Iterator[FoundFix]:
        return (self._cross(row, [side]) for row, side in self._first_sides.values())

    def _found(self, row: Row, fields: Fields) -> FoundFix:
        raw = build(row.msg_type.encode(), self._ends[row.is_to_cme], row.stamp, fields)
        return FoundFix(raw, row.line, b"", _LACKS)

    def _rfq(self, rows: list[Row]) -> Fields:
        rfq_id = _cell(rows[0], Column.QUOTE_REQUEST_ID) or b"row %d" % rows[0].line
        remember(self._requests, rfq_id, ("R", rfq_id))
        instruments = dict.fromkeys(map(_instrument, rows))
        return [(tags.QUOTE_REQ_ID, rfq_id), (tags.NO_RELATED_SYM, b"%d" % len(instruments)), *instruments]

    def _side_of_cross(self, row: Row) -> Iterator[FoundFix]:
        self._follow(row, _Order(_cell(row, Column.CL_ORD_ID), _cell(row, Column.INSTRUMENT)))
        cross_id = _cell(row, Column.CROSS_ID)
        self._note_request(row, cross_id)
        side = [
            (tags.SIDE, _cell(row, Column.SIDE)),
            (tags.CL_ORD_ID, _cell(row, Column.CL_ORD_ID)),
            (tags.ACCOUNT, self._account(row, 0)),
            (tags.ORDER_QTY, _cell(row, Column.QUANTITY)),
        ]
        del self._on_demand[:-1]  # with only one, it serves both sides
        first_row, first = self._first_sides.pop(cross_id, (row, []))
        if first and first[0] != side[0] and row.time_ns - first_row.time_ns < SECOND:
            self._on_demand = []
            yield self._cross(first_row, [first, side])
            return
        if first and (first, first_row.time_ns) != (side, row.time_ns):
            yield self._cross(first_row, [first])
        self._first_sides[cross_id] = row, side

    def _cross(self, row: Row, sides: list[Fields]) -> FoundFix:
        cross_id = _cell(row, Column.CROSS_ID) or _cell(row, Column.CL_ORD_ID)
        terms = [_instrument(row), (tags.PRICE, _cell(row, Column.PRICE))]
        return self._found(row, [(tags.CROSS_ID, cross_id), *sides_of_cross(sides), *terms])

    def _request(self, row: Row) -> Fields:
        cl_ord_id = _cell(row, Column.CL_ORD_ID)
        order = None if row.msg_type == "D" else self._order_of(row)
        order = order or _Order(cl_ord_id, _cell(row, Column.INSTRUMENT))
        if row.msg_type != "D":
            order.previous_id, order.cl_ord_id = order.cl_ord_id, cl_ord_id or order.cl_ord_id
        self._follow(row, order)
        self._note_request(row, order.cl_ord_id)
        return [*_ids(row, order), (tags.ACCOUNT, self._account(row, -1)), *_terms(row)]

    def _report(self, row: Row, status: str) -> Fields:
        known, instrument = self._order_of(row), _cell(row, Column.INSTRUMENT)
        order = known or _Order(_cell(row, Column.CL_ORD_ID), instrument)
        self._follow(row, order)
        is_fill = status in ("1", "2") and Column.FILL_QUANTITY in row.cells
        exec_type = "F" if is_fill else "I" if status in ("1", "2") else status
        is_leg = is_fill and instrument not in (order.instrument, b"")
        return [
            *_ids(row, order, with_previous=status in ("4", "5")),
            (tags.EXEC_TYPE, exec_type.encode()),
            (tags.ORD_STATUS, status.encode()),
            (tags.ACCOUNT, _cell(row, Column.ACCOUNT)),
            *_terms(row),
            *_fields(row, _OUTCOME),
            (tags.TRANSACT_TIME, row.stamp),
            (MULTI_LEG_REPORTING_TYPE, _LEG if is_leg else b""),
        ]

    def _cancel_reject(self, row: Row) -> Fields:
        order = self._order_of(row) or _Order(_cell(row, Column.CL_ORD_ID), b"")
        fields = [*_ids(row, order), (tags.CXL_REJ_RESPONSE_TO, row.status.encode())]
        order.cl_ord_id = order.previous_id or order.cl_ord_id
        return fields

    def _reject(self, row: Row) -> Fields:
        named = [_cell(row, it) for it in (Column.QUOTE_REQUEST_ID, Column.ORDER_REQUEST_ID)]
        unknown = "", _cell(row, Column.CROSS_ID) or _cell(row, Column.CL_ORD_ID)
        msg_type, ref_id = next((self._requests[it] for it in named if it in self._requests), unknown)
        if msg_type in ("G", "F") and (order := self._orders.get((Column.CL_ORD_ID, ref_id))):
            order.cl_ord_id = order.previous_id
        return [
            (tags.REF_MSG_TYPE, msg_type.encode()),
            (tags.BUSINESS_REJECT_REF_ID, ref_id),
            (tags.TEXT, _cell(row, Column.REJECT_REASON)),
        ]

    def _note_request(self, row: Row, its_id: bytes) -> None:
        if request_id := _cell(row, Column.ORDER_REQUEST_ID):
            remember(self._requests, request_id, (row.msg_type, its_id))

    def _account(self, row: Row, place: int) -> bytes:
        """As a binary route names it, where the row itself does not."""
        if account := _cell(row, Column.ACCOUNT):
            return account
        if (details := _cell(row, Column.PARTY_DETAILS_ID)) not in (_ON_DEMAND, b""):
            return b"list:" + details
        return self._on_demand[place] if self._on_demand else b""

    def _order_of(self, row: Row) -> _Order | None:
        orders = (self._orders.get((column, _cell(row, column))) for column in _ORDER_KEYS)
        return next(filter(None, orders), None)

    def _follow(self, row: Row, order: _Order) -> None:
        for column in _ORDER_KEYS:
            if (key := _cell(row, column)) not in (b"", b"0"):  # a rejected order's Order ID is 0
                remember(self._orders, (column, key), order)


def _cell(row: Row, column: Column) -> bytes:
    return row.cells.get(column, "").encode(errors="surrogateescape")


def _fields(row: Row, columns: dict[int, Column]) -> Fields:
    return [(tag, _cell(row, column)) for tag, column in columns.items() if column in row.cells]


def _instrument(row: Row) -> tuple[int, bytes]:
    name = _cell(row, Column.INSTRUMENT)
    return tags.SECURITY_ID if name.isdigit() else tags.SYMBOL, name


def _terms(row: Row) -> Fields:
    return [_instrument(row), *_fields(row, _TERMS)]


def _ids(row: Row, order: _Order, *, with_previous: bool = True) -> Fields:
    return [
        (tags.CL_ORD_ID, _cell(row, Column.CL_ORD_ID) or order.cl_ord_id),
        (tags.ORIG_CL_ORD_ID, order.previous_id if with_previous else b""),
        (tags.ORDER_ID, _cell(row, Column.ORDER_ID)),
    ]
