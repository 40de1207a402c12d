"""Reading an iLink 3 request, and the checks that earn it a BusinessReject (521)."""

from enum import IntEnum
from typing import Final

from gateway.ilink3.wire import MAX_WRITE_BYTES, Block, Message
from gateway.ilink3.wire.layout import BlockLayout
from gateway.simulator.matching.book import Order, Side
from gateway.simulator.matching.numbers import MAX_QUANTITY
from gateway.simulator.matching.refusal import Cause, Refusal

SIDES: Final = {1: Side.BUY, 2: Side.SELL}
LIMIT: Final = "2"
DAY: Final = 0
GOOD_TILL_CANCEL: Final = 1
FILL_AND_KILL: Final = 3

# Ignoring these would give wrong fills.
_UNSIMULATED: Final = ("StopPx", "MinQty", "DisplayQty", "ExecInst", "DiscretionPrice", "ReservationPrice")


class Reason(IntEnum):
    """Values of BusinessRejectReason."""

    OTHER = 0
    UNKNOWN_ID = 1
    UNSUPPORTED_MESSAGE_TYPE = 3
    FIELD_MISSING = 5


class BusinessReject(Exception):
    def __init__(self, reason: Reason, text: str, field: str | None = None) -> None:
        super().__init__(text)
        self.reason = reason
        self.field = field  # its tag goes in RefTagID


def not_simulated(what: str, field: str) -> BusinessReject:
    return BusinessReject(Reason.OTHER, f"{what} is not simulated", field)


def check_frame(message: Message) -> None:
    """Its length, its required fields, and the values of its enums."""
    if len(message.raw) > MAX_WRITE_BYTES:
        text = f"The frame has {len(message.raw)} bytes, and the limit is {MAX_WRITE_BYTES}"
        raise BusinessReject(Reason.OTHER, text)
    _check_fields(message, message.layout.block)
    for group in message.layout.groups:
        for entry in message.group(group.name):
            _check_fields(entry, group)


def _check_fields(block: Block, layout: BlockLayout) -> None:
    for field in layout.fields:
        value, names = block.get(field.name), field.type.names
        if not field.optional and (value == "" or (isinstance(value, int) and value == field.type.highest)):
            raise BusinessReject(Reason.FIELD_MISSING, f"{field.name} is required", field.name)
        if names and value is not None and value not in names:
            text = f"{field.name} must be one of {', '.join(map(str, names))}"
            raise BusinessReject(Reason.OTHER, text, field.name)


def read_order(message: Message) -> Order:
    """From a new order or a replace."""
    if message.text("OrdType") != LIMIT:
        raise not_simulated("Any order but a limit order", "OrdType")
    time_in_force = message.optional_integer("TimeInForce") or DAY
    if time_in_force not in (DAY, GOOD_TILL_CANCEL, FILL_AND_KILL):
        raise not_simulated("Any order but a day, good-till-cancel or fill-and-kill order", "TimeInForce")
    for name in _UNSIMULATED:
        if message.has(name) and message.get(name):
            raise not_simulated(name, name)
    return _order(message, message, time_in_force)


def read_cross(message: Message) -> list[Order]:
    entries = message.group("NoSides")
    if [entry.integer("Side") for entry in entries] != list(SIDES):
        raise BusinessReject(Reason.OTHER, "A cross has two sides: the buy, and then the sell", "Side")
    if entries[0].integer("OrderQty") != entries[1].integer("OrderQty"):
        raise BusinessReject(Reason.OTHER, "Both sides of a cross have one quantity", "OrderQty")
    return [_order(entry, message, entry.integer("SideTimeInForce")) for entry in entries]


def read_side(block: Block, name: str = "Side") -> Side:
    side = SIDES.get(block.integer(name))
    if side is None:
        raise BusinessReject(Reason.OTHER, f"{name} must be 1 or 2", name)
    return side


def read_cl_ord_id(block: Block) -> bytes:
    return block.text("ClOrdID").encode("latin-1")


def _order(block: Block, message: Message, time_in_force: int) -> Order:
    side, price, quantity = read_side(block), message.price("Price"), block.integer("OrderQty")
    if price is None:
        raise BusinessReject(Reason.FIELD_MISSING, "A limit order needs a Price", "Price")
    if not 1 <= quantity <= MAX_QUANTITY:
        raise Refusal(Cause.OTHER, f"OrderQty (38) must be from 1 to {MAX_QUANTITY}")
    return Order(side, price, quantity, time_in_force != FILL_AND_KILL)
