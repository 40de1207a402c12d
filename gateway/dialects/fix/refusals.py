"""Reading a request that the gateway must answer itself: the orders in it, or those that it changes."""

from typing import NamedTuple

from gateway.dialects.fix.orders import UnreadableError
from gateway.dialects.fix.sides import Part, can_be_reported, salvage_sides, split_sides
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import encode, frame
from gateway.fix.wire.groups import GroupError, split_group
from gateway.fix.wire.message import Message, join, parse

_NO_ORDERS = 73


class Change(NamedTuple):
    """One order that a cancel or a replace is about."""

    request_id: bytes
    order_id: bytes  # OrigClOrdID
    side: bytes | None = None


def orders_in(message: Message) -> list[Part]:
    """Those of an order, a cross or a list. None where an execution report could not name them."""
    try:
        if message.msg_type == msgtypes.NEW_ORDER_CROSS:
            parts = split_sides(message)
        elif message.msg_type == msgtypes.NEW_ORDER_LIST:
            parts = [Part(order) for order in listed_orders(message)]
        else:
            parts = [Part(message)] if message.msg_type in msgtypes.NEW_ORDERS else []
    except (UnreadableError, GroupError):
        parts = salvage_sides(message)
    return parts if all(can_be_reported(it.get(tags.CL_ORD_ID), it.get(tags.SIDE)) for it in parts) else []


def listed_orders(message: Message) -> list[Message]:
    """Each order of a NewOrderList (35=E), as a 35=D. Raises GroupError."""
    entries, _ = split_group(message.body(), _NO_ORDERS)
    head = encode([(tags.MSG_TYPE, msgtypes.NEW_ORDER_SINGLE)]) + join(message.header())
    orders = [parse(frame(message.begin_string, head + join(entry))) for entry in entries]
    for order in orders:
        order.source = message.source
    return orders


def changes_in(message: Message) -> list[Change]:
    """Those of a cancel or a replace, of an order or of a cross. None where the IDs do not pair up."""
    if message.msg_type not in msgtypes.CANCELS_AND_REPLACES:
        return []
    fields = message.body()
    request_ids, order_ids, sides = (
        [value for tag, value in fields if tag == wanted and value]
        for wanted in (tags.CL_ORD_ID, tags.ORIG_CL_ORD_ID, tags.SIDE)
    )
    if len(request_ids) != len(order_ids):
        return []
    has_sides = len(sides) == len(order_ids)
    return [
        Change(*ids, sides[at] if has_sides else None)
        for at, ids in enumerate(zip(request_ids, order_ids, strict=True))
    ]
