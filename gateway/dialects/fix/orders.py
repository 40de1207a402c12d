"""Reading an order."""

from typing import Final

from gateway.dialects.fix.decimals import parse_decimal
from gateway.dialects.fix.naming import INSTRUMENT_TAGS
from gateway.fix.wire import tags
from gateway.fix.wire.message import Message
from gateway.guard.events import DAY_LIMIT, DORMANT, LONGER_LIMIT, Order, Report, Status, Style

ORDER_TAGS: Final = INSTRUMENT_TAGS | {1, 11, 37, 38, 40, 41, 44, 54, 59, 100}
BUYS: Final = {
    b"1": True,
    b"3": True,
    b"2": False,
    b"4": False,
    b"5": False,
    b"6": False,
    b"B": True,
    b"C": False,
}
CROSS_SIDES: Final = frozenset({b"8", b"9", b"A"})  # one order that is both sides of a trade

BOTH_SIDES: Final = "one order cannot be both sides; send a cross (35=s), or two linked orders"
ENDED: Final = frozenset({b"2", b"3", b"4", b"8", b"C"})  # values of OrdStatus
PENDING: Final = frozenset({b"6", b"A", b"E"})  # of OrdStatus and ExecType alike

_NEW_TERMS: Final = (b"5", b"D")  # values of ExecType: replaced, restated
_EXEC_INST: Final = 18
_EFFECTIVE_TIME: Final = 168
_LIMIT_STYLES: Final = {
    b"0": DAY_LIMIT,
    b"1": LONGER_LIMIT,
    b"3": Style.FILL_AND_KILL,
    b"4": Style.IMMEDIATE,
    b"6": LONGER_LIMIT,
}


class UnreadableError(ValueError):
    """The gateway and the exchange might read the message differently. The text says what to correct."""


def style_of(ord_type: bytes | None, message: Message) -> Style:
    if message.has(_EFFECTIVE_TIME) or (message.has(_EXEC_INST) and _is_suspended(message)):
        return DORMANT
    time_in_force = message.get(tags.TIME_IN_FORCE)
    if ord_type == b"2":
        return DAY_LIMIT if time_in_force is None else _LIMIT_STYLES.get(time_in_force, DORMANT)
    return Style.IMMEDIATE if ord_type in (b"1", b"K") else DORMANT


def _is_suspended(message: Message) -> bool:
    return b"S" in (message.get(_EXEC_INST) or b"").split()


def read_order(message: Message) -> Order | None:
    """None if it is not a buy or a sell with an ID, which is then the exchange's to refuse."""
    order_id, buys = message.get(tags.CL_ORD_ID), BUYS.get(message.get(tags.SIDE) or b"")
    if not order_id or buys is None:
        return None
    price = message.get(tags.PRICE)
    ord_type = message.get(tags.ORD_TYPE)
    if ord_type is None and price is not None:
        ord_type = b"2"
    style = style_of(ord_type, message)
    if ord_type != b"2":
        return Order(order_id, buys, None, style)
    if price is None:
        return Order(order_id, buys, None, DORMANT)
    limit = parse_decimal(price)
    if limit is None:
        raise UnreadableError("Price (44) is not a number; correct it and send it again")
    return Order(order_id, buys, limit, style)


def read_report(message: Message) -> Report:
    exec_type = message.get(tags.EXEC_TYPE)
    ord_status = message.get(tags.ORD_STATUS) or exec_type
    if ord_status in PENDING or exec_type in PENDING:
        status = Status.PENDING
    elif ord_status in ENDED:
        status = Status.REJECTED if ord_status == b"8" else Status.ENDED
    else:
        status = Status.LIVE
    order_id, original_id = message.get(tags.CL_ORD_ID) or b"", message.get(tags.ORIG_CL_ORD_ID) or b""
    price = parse_decimal(message.get(tags.PRICE) or b"")
    return Report(order_id, original_id, message.get(tags.ORDER_ID), status, exec_type in _NEW_TERMS, price)


def check_unrepeated(message: Message, read_tags: frozenset[int]) -> None:
    repeated = message.repeated
    if repeated and not repeated.isdisjoint(read_tags):
        raise UnreadableError(f"tag {min(repeated & read_tags)} appears more than once; send it once")
