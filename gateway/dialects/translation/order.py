"""The route's record of an order, and what each of the exchange's reports does to it."""

from collections.abc import Mapping
from typing import Final

from mypy_extensions import mypyc_attr

from gateway.dialects.translation.prices import NULL_PRICE
from gateway.dialects.translation.records import Change, Fill, Sender, Totals
from gateway.dialects.translation.securities import Securities
from gateway.fix.wire import tags
from gateway.fix.wire.codec import encode
from gateway.ilink3.wire import Message

# Values of OrdStatus.
NEW: Final = b"0"
PARTIALLY_FILLED: Final = b"1"
FILLED: Final = b"2"
CANCELLED: Final = b"4"
REPLACED: Final = b"5"
PENDING_CANCEL: Final = b"6"
REJECTED: Final = b"8"
PENDING_NEW: Final = b"A"
EXPIRED: Final = b"C"
PENDING_REPLACE: Final = b"E"
ENDED: Final = frozenset({FILLED, CANCELLED, REJECTED, EXPIRED})


@mypyc_attr(acyclic=True)
class Order:
    """`records.StoredOrder` explains the fields, and has them in the same order."""

    def __init__(
        self,
        order_id: bytes,
        wire_ids: dict[bytes, int],
        wall_ns: int,
        header: bytes,
        names: bytes,
        terms: bytes,
        sender: Sender,
        security_id: int,
        side: int,
        factor: int,
        quantity: int,
        price: int | None,
        time_in_force: int,
        leaves: int,
        totals: Totals,
        changes: list[Change],
        status: bytes = PENDING_NEW,
        exchange_id: int = 0,
        key: int = 0,
        legs: dict[int, Totals] | None = None,
        is_abandoned: bool = False,
    ) -> None:
        self.order_id, self.wire_ids, self.wall_ns = order_id, wire_ids, wall_ns
        self.header, self.names, self.terms, self.sender = header, names, terms, sender
        self.security_id, self.side, self.factor = security_id, side, factor
        self.quantity, self.price, self.time_in_force, self.leaves = quantity, price, time_in_force, leaves
        self.totals, self.changes, self.status, self.exchange_id = totals, changes, status, exchange_id
        self.key, self.legs, self.is_abandoned = key, legs, is_abandoned

    def stored(self) -> list[object]:
        # fmt: off
        return [
            self.order_id, self.wire_ids, self.wall_ns,
            self.header, self.names, self.terms, self.sender,
            self.security_id, self.side, self.factor,
            self.quantity, self.price, self.time_in_force, self.leaves,
            self.totals, self.changes, self.status, self.exchange_id,
            self.key, self.legs, self.is_abandoned,
        ]
        # fmt: on


def cum_qty(totals: Totals) -> int:
    return max(totals.traded - totals.busted, 0)


def note_terms(order: Order, report: Message) -> None:
    """The exchange's word on its quantity and price, which for a market order are the exchange's choice."""
    price = report.nanos("Price")
    order.quantity, order.price = report.integer("OrderQty"), None if price == NULL_PRICE else price
    if report.has("CumQty"):
        order.totals.traded = max(order.totals.traded, report.integer("CumQty"))


def note_leaves(order: Order, leaves: int) -> None:
    """Globex never puts a busted quantity back in the book, so an order that lost some ends unfilled."""
    order.leaves = leaves
    if leaves:
        order.status = PARTIALLY_FILLED if cum_qty(order.totals) else NEW
    else:
        order.status = CANCELLED if order.totals.busted > 0 or not order.totals.traded else FILLED


def note_end(order: Order, status: bytes) -> None:
    order.status, order.leaves = status, 0


def note_change(order: Order, change: Change) -> None:
    """A cancel or a replace has taken effect."""
    order.order_id, order.header = change.request_id, change.header
    if change.terms is not None and change.sender is not None:
        order.terms, order.sender, order.time_in_force = change.terms, change.sender, change.time_in_force


def totals_of_leg(order: Order, security_id: int) -> Totals:
    if order.legs is None:
        order.legs = {}
    return order.legs.setdefault(security_id, Totals())


def read_fill(report: Message) -> Fill:
    ids = report.integer("OrderID"), report.integer("SecurityID"), report.integer("SecExecID")
    return Fill(ids[0], ids[1], ids[2], report.nanos("LastPx") or 0, report.integer("LastQty"))


def fill_key(exchange_id: int, exec_id: bytes) -> str:
    return f"{exchange_id}/{exec_id.decode('latin-1')}"


def find_original(addendum: Message, fills: Mapping[str, Fill]) -> tuple[bytes, Fill | None]:
    """The ExecID of the fill that a bust or a correction is about, and the fill if it is known.

    Before version 9 of the schema, an addendum names it only by its SecExecID.
    """
    exchange_id, exec_id = addendum.integer("OrderID"), text_in(addendum, "ExecRefID")
    if exec_id:
        return exec_id, fills.get(fill_key(exchange_id, exec_id))
    secondary_id = addendum.optional_integer("OrigSecondaryExecutionID") or addendum.integer("SecExecID")
    wanted = (exchange_id, addendum.integer("SecurityID"), secondary_id)
    for key, fill in fills.items():
        if (fill.exchange_id, fill.security_id, fill.secondary_id) == wanted:
            return key.partition("/")[2].encode("latin-1"), fill
    return b"%d" % secondary_id, None


def add_fill(totals: Totals, fill: Fill, stated_cum_qty: int) -> None:
    totals.traded = max(totals.traded + fill.quantity, stated_cum_qty)
    totals.priced += fill.quantity
    totals.notional += fill.quantity * fill.price


def amend_fill(totals: Totals, fill: Fill, correction: Fill | None) -> None:
    """With no correction, the fill is busted."""
    quantity, price = (0, 0) if correction is None else (correction.quantity, correction.price)
    totals.busted += fill.quantity - quantity
    totals.priced += quantity - fill.quantity
    totals.notional += quantity * price - fill.quantity * fill.price
    if totals.priced <= 0:
        totals.priced = totals.notional = 0


def blank_order(order_id: bytes, names: bytes, security_id: int, side: int, factor: int) -> Order:
    """It counts as cancelled, until a report says that it is open."""
    sender, ids = Sender(b"", b"", 0, {}), {order_id: 0}
    terms = 0, None, 0, 0  # no quantity, price, time in force or remainder
    return Order(
        order_id, ids, 0, b"", names, b"", sender, security_id, side, factor, *terms, Totals(), [], CANCELLED
    )


def order_from_report(report: Message, securities: Securities, wall_ns: int) -> Order:
    """As much of an order as a report says, for one that the route has no record of."""
    security_id, side = report.integer("SecurityID"), report.integer("Side")
    names = securities.fields_of(security_id) + encode([(tags.SIDE, side)])
    order = blank_order(
        text_in(report, "ClOrdID") or b"NONE", names, security_id, side, securities.factor_of(security_id)
    )
    list_id = report.integer("PartyDetailsListReqID")
    order.wall_ns, order.sender = (
        wall_ns,
        Sender(report.octets("SenderID"), report.octets("Location"), list_id, {}),
    )
    order.time_in_force = report.optional_integer("TimeInForce") or 0 if report.has("TimeInForce") else 0
    return order


def text_in(report: Message, name: str) -> bytes:
    """The exchange's text, made safe for a FIX field."""
    return report.octets(name).replace(b"\x01", b" ")
