"""Reading a cross (35=s) or a linked order (35=D) into a ticket."""

from dataclasses import dataclass
from typing import Final

from gateway.dialects.decimals import parse_decimal
from gateway.dialects.dialect import Dialect
from gateway.dialects.naming import INSTRUMENT_TAGS, read_identifiers
from gateway.dialects.orders import (
    BUYS,
    CROSS_SIDES,
    ORDER_TAGS,
    UnreadableError,
    check_unrepeated,
    read_order,
    style_of,
)
from gateway.dialects.private import CROSS_LINK_ID, CROSS_PROTOCOL, CROSS_ROLE, PRIVATE_TAGS
from gateway.fix import msgtypes, tags
from gateway.fix.groups import GroupError, check_counts, split_group
from gateway.fix.message import Field, Message
from gateway.rules.desk import Desk
from gateway.rules.identifiers import Identifiers
from gateway.rules.terms import CrossProtocol
from gateway.rules.ticket import Form, Leg, Ticket
from gateway.rules.watch import DAY_LIMIT, DORMANT, Order, Style

# fmt: off
# What a side of a cross may hold, by FIX 4.4, FIX 5.0 and iLink 2.
SIDE_TAGS: Final = frozenset({
    1, 11, 12, 13, 38, 41, 47, 54, 58, 70, 75, 76, 77, 78, 79, 80, 109, 120, 121, 152, 203, 204, 229, 354,
    355, 377, 447, 448, 452, 453, 467, 468, 469, 479, 497, 516, 523, 524, 525, 526, 528, 529, 538, 539, 544,
    545, 581, 582, 583, 586, 589, 590, 591, 635, 659, 660, 661, 736, 775, 802, 803, 804, 805, 854, 962,
    1091, 9702, 9717,
})
# fmt: on
NESTED_GROUPS: Final = {78: 79, 453: 448, 454: 455, 539: 524, 555: 600, 711: 311, 802: 523, 804: 545}

_SHARED_TAGS: Final = INSTRUMENT_TAGS | PRIVATE_TAGS | {40, 44, 59, 100, 548, 549, 550, 551}
_ONCE_IN_A_SIDE: Final = (tags.ACCOUNT, tags.CL_ORD_ID, tags.ORDER_QTY, tags.SIDE, tags.SIDE_TIME_IN_FORCE)
_PROTOCOLS: Final = {protocol.value.encode(): protocol for protocol in CrossProtocol}
_CROSS_TYPES: Final = {b"20": CrossProtocol.R, b"21": CrossProtocol.C}
_LINKED: Final = (CrossProtocol.G, CrossProtocol.A)
_MAX_REPORTED_SIDES: Final = 8
_ID_AND_SIDE: Final = "a ClOrdID (11), and a Side (54) that buys or sells"


@dataclass(frozen=True, slots=True)
class Part:
    """A leg's share of a message: a whole order, or one side of a cross and the fields outside the group."""

    message: Message
    own: list[Field] | None = None
    shared: list[Field] | None = None

    def get(self, tag: int) -> bytes | None:
        if self.own is None:
            return self.message.get(tag)
        return next((value for it, value in (*self.own, *(self.shared or ())) if it == tag), None)


def read_cross(message: Message, dialect: Dialect, desk: Desk) -> Ticket:
    identifiers = read_identifiers(message, dialect)
    declared = _PROTOCOLS.get(message.get(CROSS_PROTOCOL) or b"")
    form = Form.WORKED if declared in _LINKED else Form.RFC
    ticket = Ticket(
        desk, form, message.get(tags.CROSS_ID), identifiers, [], message, message.source, declared
    )
    if form is Form.RFC:
        ticket.on_wire = _CROSS_TYPES.get((message.get(tags.CROSS_TYPE) or b"").lstrip(b"0"))
    try:
        sides = _split_sides(message)
        _check_terms(ticket, message, dialect)
        ticket.legs = [_read_side(side, ticket) for side in sides]
        if ticket.legs[0].order.buys == ticket.legs[1].order.buys:
            raise UnreadableError("both sides buy, or both sell; send one of each")
        if form is Form.WORKED:
            _arrange(ticket, message)
    except (UnreadableError, GroupError) as error:
        advice = "; correct it and send it again" if isinstance(error, GroupError) else ""
        ticket.defect, ticket.form = f"{error}{advice}", Form.RFC
        ticket.legs = _salvage_sides(message, ticket)
    return ticket


def read_linked_order(message: Message, dialect: Dialect, desk: Desk) -> Ticket:
    """An order that says it is half of a cross, or all of one."""
    identifiers = read_identifiers(message, dialect)
    declared = _PROTOCOLS.get(message.get(CROSS_PROTOCOL) or b"")
    role, link_id = message.get(CROSS_ROLE), message.get(CROSS_LINK_ID)
    form = Form.SECOND if role == b"2" else Form.FIRST
    ticket = Ticket(desk, form, link_id or None, identifiers, [], message, message.source, declared)
    order = None
    try:
        check_unrepeated(message, ORDER_TAGS | PRIVATE_TAGS)
        if message.get(tags.SIDE) in CROSS_SIDES:
            raise UnreadableError("one order cannot be both sides; send a cross (35=s), or two linked orders")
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
        ticket.defect = str(error)
    if order is not None or _can_be_reported(message.get(tags.CL_ORD_ID), message.get(tags.SIDE)):
        order = order or Order(message.get(tags.CL_ORD_ID) or b"", True, None, DORMANT)
        ticket.legs = [
            Leg(desk, order, message.get(tags.ACCOUNT), identifiers, Part(message), message.source)
        ]
    return ticket


def plain_ticket(message: Message, order: Order, dialect: Dialect, desk: Desk) -> Ticket:
    identifiers = read_identifiers(message, dialect)
    leg = Leg(desk, order, message.get(tags.ACCOUNT), identifiers, Part(message), message.source)
    return Ticket(desk, Form.PLAIN, None, identifiers, [leg], message, message.source)


def read_parts(message: Message) -> list[Part]:
    """The orders in a message that has been read before."""
    return [Part(message)] if message.msg_type == msgtypes.NEW_ORDER_SINGLE else _split_sides(message)


def _split_sides(message: Message) -> list[Part]:
    check_unrepeated(message, _SHARED_TAGS)
    # As the exchange will see it: a private tag must not end the group here and not there.
    body = [field for field in message.body() if field[0] not in PRIVATE_TAGS]
    entries, shared = split_group(body, tags.NO_SIDES, SIDE_TAGS)
    if len(entries) != 2:
        raise UnreadableError("a cross has two sides (552=2); send one buy and one sell")
    for fields in (*entries, shared):
        if any(tag in NESTED_GROUPS for tag, _ in fields):
            check_counts(fields, NESTED_GROUPS)
    for entry in entries:
        present = [tag for tag, _ in entry]
        if misplaced := _SHARED_TAGS.intersection(present):
            raise UnreadableError(f"tag {min(misplaced)} is inside a side; put it outside the group")
        if repeated := [tag for tag in _ONCE_IN_A_SIDE if present.count(tag) > 1]:
            raise UnreadableError(f"tag {repeated[0]} appears more than once in a side; send it once")
    outside = [tag for tag, _ in shared]
    for tag in _ONCE_IN_A_SIDE:
        if tag in outside and (tag in message.layout.repeated or tag in (tags.SIDE, tags.CL_ORD_ID)):
            raise UnreadableError(f"tag {tag} is outside the sides; give it once in each")
    return [Part(message, entry, shared) for entry in entries]


def _check_terms(ticket: Ticket, message: Message, dialect: Dialect) -> None:
    if not ticket.cross_id:
        raise UnreadableError("CrossID (548) is missing; give the cross an ID")
    if message.has(CROSS_PROTOCOL) and ticket.declared is None:
        raise UnreadableError("tag 20539 names no protocol; send G, A, C or R")
    _check_named(ticket.identifiers, dialect)
    needs_price = message.has(tags.PRICE) or message.get(tags.ORD_TYPE) == b"2" or ticket.form is Form.WORKED
    if needs_price and parse_decimal(message.get(tags.PRICE) or b"") is None:
        raise UnreadableError("Price (44) is missing or not a number; give the agreed price")


def _check_named(identifiers: Identifiers, dialect: Dialect) -> None:
    if identifiers.name is None and not identifiers.legs:
        raise UnreadableError(f"no instrument is named; give tag {dialect.symbol_tag} or SecurityID (48)")


def _read_side(side: Part, ticket: Ticket) -> Leg:
    order_id, buys = side.get(tags.CL_ORD_ID), BUYS.get(side.get(tags.SIDE) or b"")
    if not order_id or buys is None:
        raise UnreadableError(f"a side is incomplete; give each {_ID_AND_SIDE}")
    if (parse_decimal(side.get(tags.ORDER_QTY) or b"") or 0) <= 0:
        raise UnreadableError("a side has no quantity; give each an OrderQty (38) above zero")
    message = side.message
    style = style_of(message.get(tags.ORD_TYPE) or b"2", message.get(tags.TIME_IN_FORCE))
    order = Order(order_id, buys, parse_decimal(message.get(tags.PRICE) or b""), style)
    return Leg(ticket.desk, order, side.get(tags.ACCOUNT), ticket.identifiers, side, message.source)


def _arrange(ticket: Ticket, message: Message) -> None:
    """Put the initiator first, and give each order the style in which it will enter."""
    initiator = message.get(tags.CROSS_PRIORITIZATION)
    if initiator not in (b"1", b"2"):
        raise UnreadableError("no initiator is named; set tag 550 to 1 for the buyer or 2 for the seller")
    ticket.legs.sort(key=lambda leg: leg.order.buys != (initiator == b"1"))
    first, second = ticket.legs
    if first.order.order_id == second.order.order_id:
        raise UnreadableError("the sides enter as two orders; give each its own ClOrdID (11)")
    if message.get(tags.ORD_TYPE) not in (None, b"2"):
        raise UnreadableError("the sides enter as limit orders; set OrdType (40) to 2")
    if ticket.declared is CrossProtocol.A:
        first.order.style = DAY_LIMIT
    if ticket.declared is CrossProtocol.A or second.handle.get(tags.SIDE_TIME_IN_FORCE) == b"3":
        second.order.style = Style.FILL_AND_KILL


def _salvage_sides(message: Message, ticket: Ticket) -> list[Leg]:
    """Enough of a malformed cross to report on each side, if its sides can be told apart."""
    fields = message.body()
    sides = [value for tag, value in fields if tag == tags.SIDE]
    order_ids = [value for tag, value in fields if tag == tags.CL_ORD_ID]
    if len(sides) != len(order_ids) or len(sides) > _MAX_REPORTED_SIDES:
        return []
    if not all(map(_can_be_reported, order_ids, sides)):
        return []
    shared = [field for field in fields if field[0] in INSTRUMENT_TAGS]
    return [
        Leg(
            ticket.desk,
            Order(order_id, True, None, DORMANT),
            None,
            ticket.identifiers,
            Part(message, [(tags.CL_ORD_ID, order_id), (tags.SIDE, side)], shared),
            message.source,
        )
        for order_id, side in zip(order_ids, sides, strict=True)
    ]


def _can_be_reported(order_id: bytes | None, side: bytes | None) -> bool:
    return bool(order_id) and side is not None and len(side) == 1 and side in b"123456789"
