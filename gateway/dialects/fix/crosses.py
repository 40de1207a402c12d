"""Reading a cross (35=s) or a linked order (35=D or 35=AB) into the guard's terms."""

from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.decimals import parse_decimal
from gateway.dialects.fix.naming import read_identifiers
from gateway.dialects.fix.orders import (
    BOTH_SIDES,
    BUYS,
    CROSS_SIDES,
    ORDER_TAGS,
    UnreadableError,
    check_unrepeated,
    read_order,
    style_of,
)
from gateway.dialects.fix.private_tags import CROSS_LINK_ID, CROSS_PROTOCOL, CROSS_ROLE, PRIVATE_TAGS
from gateway.dialects.fix.sides import Part, can_be_reported, part_of, salvage_sides, split_sides
from gateway.dialects.fix.worked import check_workable
from gateway.fix.wire import tags
from gateway.fix.wire.groups import GroupError
from gateway.fix.wire.message import Message
from gateway.guard.events import DAY_LIMIT, DORMANT, CrossRequest, Form, Order, SideRequest, Style
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.terms import CrossProtocol

_PROTOCOLS: Final = {protocol.value.encode(): protocol for protocol in CrossProtocol}
_CROSS_TYPES: Final = {b"20": CrossProtocol.R, b"21": CrossProtocol.C}
_LINKED: Final = (CrossProtocol.G, CrossProtocol.A)
_MAX_REPORTED_SIDES: Final = 8
_ID_AND_SIDE: Final = "a ClOrdID (11), and a Side (54) that buys or sells"


def read_cross(message: Message, dialect: Dialect) -> CrossRequest:
    identifiers = read_identifiers(message, dialect)
    declared = _PROTOCOLS.get(message.get(CROSS_PROTOCOL) or b"")
    form = Form.WORKED if declared in _LINKED else Form.RFC
    cross = CrossRequest(form, message.get(tags.CROSS_ID), identifiers, Part(message), declared=declared)
    if form is Form.RFC:
        cross.on_wire = _CROSS_TYPES.get((message.get(tags.CROSS_TYPE) or b"").lstrip(b"0"))
    try:
        sides = split_sides(message)
        _check_terms(cross, message, dialect)
        cross.sides = [_read_side(side, cross) for side in sides]
        if cross.sides[0].order.buys == cross.sides[1].order.buys:
            raise UnreadableError("both sides buy, or both sell; send one of each")
        if form is Form.WORKED:
            _arrange(cross, message)
    except (UnreadableError, GroupError) as error:
        advice = "; correct it and send it again" if isinstance(error, GroupError) else ""
        cross.defect, cross.form = f"{error}{advice}", Form.RFC
        cross.sides = _salvage(message, cross)
    return cross


def read_linked_order(message: Message, dialect: Dialect) -> CrossRequest:
    """An order that says it is half of a cross, or all of one."""
    identifiers = read_identifiers(message, dialect)
    declared = _PROTOCOLS.get(message.get(CROSS_PROTOCOL) or b"")
    role, link_id = message.get(CROSS_ROLE), message.get(CROSS_LINK_ID)
    form = Form.SECOND if role == b"2" else Form.FIRST
    cross = CrossRequest(form, link_id or None, identifiers, Part(message), declared=declared)
    order = None
    try:
        check_unrepeated(message, ORDER_TAGS | PRIVATE_TAGS)
        if message.get(tags.SIDE) in CROSS_SIDES:
            raise UnreadableError(BOTH_SIDES)
        if declared not in _LINKED:
            raise UnreadableError("a linked order needs tag 20539 = G or A; an RFC is a 35=s")
        if not link_id or role not in (b"1", b"2"):
            raise UnreadableError(
                "the link is incomplete; give a link ID (20540), and a role (20541) of 1 or 2"
            )
        _check_named(identifiers, dialect)
        if (order := read_order(message)) is None:
            raise UnreadableError(f"the order is incomplete; give it {_ID_AND_SIDE}")
    except UnreadableError as error:
        cross.defect = str(error)
    if order is not None or can_be_reported(message.get(tags.CL_ORD_ID), message.get(tags.SIDE)):
        order = order or Order(message.get(tags.CL_ORD_ID) or b"", True, None, DORMANT)
        cross.sides = [SideRequest(order, message.get(tags.ACCOUNT), identifiers, cross.request)]
    return cross


def _check_terms(cross: CrossRequest, message: Message, dialect: Dialect) -> None:
    if not cross.cross_id:
        raise UnreadableError("CrossID (548) is missing; give the cross an ID")
    if message.has(CROSS_PROTOCOL) and cross.declared is None:
        raise UnreadableError("tag 20539 names no protocol; send G, A, C or R")
    _check_named(cross.identifiers, dialect)
    needs_price = message.has(tags.PRICE) or message.get(tags.ORD_TYPE) == b"2" or cross.form is Form.WORKED
    if needs_price and parse_decimal(message.get(tags.PRICE) or b"") is None:
        raise UnreadableError("Price (44) is missing or not a number; give the agreed price")


def _check_named(identifiers: Identifiers, dialect: Dialect) -> None:
    if identifiers.name is None and not identifiers.legs:
        raise UnreadableError(f"no instrument is named; give tag {dialect.symbol_tag} or SecurityID (48)")


def _read_side(side: Part, cross: CrossRequest) -> SideRequest:
    order_id, buys = side.get(tags.CL_ORD_ID), BUYS.get(side.get(tags.SIDE) or b"")
    if not order_id or buys is None:
        raise UnreadableError(f"a side is incomplete; give each {_ID_AND_SIDE}")
    if (parse_decimal(side.get(tags.ORDER_QTY) or b"") or 0) <= 0:
        raise UnreadableError("a side has no quantity; give each an OrderQty (38) above zero")
    message = side.message
    style = style_of(message.get(tags.ORD_TYPE) or b"2", message)
    order = Order(order_id, buys, parse_decimal(message.get(tags.PRICE) or b""), style)
    return SideRequest(order, side.get(tags.ACCOUNT), cross.identifiers, side)


def _arrange(cross: CrossRequest, message: Message) -> None:
    """Put the initiator first, and give each order the style in which it will enter."""
    initiator = message.get(tags.CROSS_PRIORITIZATION)
    if initiator not in (b"1", b"2"):
        raise UnreadableError("no initiator is named; set tag 550 to 1 for the buyer or 2 for the seller")
    cross.sides.sort(key=lambda side: side.order.buys != (initiator == b"1"))
    first, second = cross.sides
    if first.order.order_id == second.order.order_id:
        raise UnreadableError("the sides enter as two orders; give each its own ClOrdID (11)")
    if message.get(tags.ORD_TYPE) not in (None, b"2"):
        raise UnreadableError("the sides enter as limit orders; set OrdType (40) to 2")
    for side in cross.sides:
        check_workable(part_of(side.request))
    if cross.declared is CrossProtocol.A:
        first.order.style = DAY_LIMIT
    if cross.declared is CrossProtocol.A or part_of(second.request).get(tags.SIDE_TIME_IN_FORCE) == b"3":
        second.order.style = Style.FILL_AND_KILL


def _salvage(message: Message, cross: CrossRequest) -> list[SideRequest]:
    """Enough of a malformed cross to report on each side, if its sides can be told apart."""
    sides = salvage_sides(message)
    return [
        SideRequest(
            Order(side.get(tags.CL_ORD_ID) or b"", True, None, DORMANT), None, cross.identifiers, side
        )
        for side in (sides if len(sides) <= _MAX_REPORTED_SIDES else ())
    ]
