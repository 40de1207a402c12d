"""Reading orders, crosses, RFQs and spreads into the guard's terms."""

from typing import Final

from gateway.dialects.ilink3.sides import Part, PartyDetails, read_parts
from gateway.guard.events import (
    DAY_LIMIT,
    DORMANT,
    LONGER_LIMIT,
    CrossRequest,
    Form,
    Order,
    SideRequest,
    Style,
)
from gateway.ilink3.wire import Block, Message
from gateway.rulebook.instruments.directory import Definition
from gateway.rulebook.instruments.identifiers import (
    MAX_LEGS,
    ONE,
    UNKNOWN_LEGS,
    Identifiers,
    InstrumentLeg,
    format_decimal,
    leg_names,
)
from gateway.rulebook.terms import CrossProtocol

Legs = tuple[InstrumentLeg, ...]

_BUY: Final = 1
_SELL: Final = 2
_NULL_PRICE: Final = 2**63 - 1
_LIMIT: Final = b"2"  # values of OrdType
_MARKET: Final = (b"1", b"K")
_LIMIT_STYLES: Final = {  # by TimeInForce
    None: DAY_LIMIT,
    0: DAY_LIMIT,
    1: LONGER_LIMIT,
    3: Style.FILL_AND_KILL,
    4: Style.IMMEDIATE,
    6: LONGER_LIMIT,
    99: DAY_LIMIT,
}
_CROSS_TYPES: Final = {3: None, 20: CrossProtocol.R, 21: CrossProtocol.C}
_MAX_REPORTED_SIDES: Final = 8
_ACCEPTED: Final = (1, 2)  # values of SecurityResponseType


def identifiers_of(security_id: int) -> Identifiers:
    return Identifiers(None, str(security_id))


def read_order(message: Message) -> Order | None:
    """A 514 or a 515. None if it neither buys nor sells, which is then the exchange's to refuse."""
    side = message.integer("Side")
    if side != _BUY and side != _SELL:
        return None
    order_id, ord_type = message.octets("ClOrdID"), message.octets("OrdType")
    if ord_type != _LIMIT:
        return Order(order_id, side == _BUY, None, Style.IMMEDIATE if ord_type in _MARKET else DORMANT)
    price = message.nanos("Price")
    style = DORMANT if price is None else _LIMIT_STYLES.get(message.optional_integer("TimeInForce"), DORMANT)
    return Order(order_id, side == _BUY, price, style)


def read_cross(message: Message, details: PartyDetails = ()) -> CrossRequest:
    """A 544 or a 566."""
    identifiers, parts = identifiers_of(message.integer("SecurityID")), read_parts(message, details)
    cross = CrossRequest(Form.RFC, b"%d" % message.integer("CrossID"), identifiers, Part(message, details))
    cross.on_wire = _CROSS_TYPES.get(_cross_type(message))
    cross.defect = _defect_of(message, parts)
    if len(parts) <= _MAX_REPORTED_SIDES and all(map(_can_be_reported, parts)):
        price = None if cross.defect else message.nanos("Price")
        for part in parts:
            style = _LIMIT_STYLES.get(part.fields.integer("SideTimeInForce"), DAY_LIMIT)
            order = Order(part.order_id, part.fields.integer("Side") == _BUY, price, style)
            cross.sides.append(SideRequest(order, part.account, identifiers, part))
    return cross


def read_rfq(message: Message) -> list[Identifiers]:
    return [identifiers_of(entry.integer("SecurityID")) for entry in message.group("NoRelatedSym")]


def rfq_id_of(message: Message) -> bytes:
    return b"%d" % message.integer("QuoteReqID")


def spread_request_id_of(message: Message) -> bytes:
    return b"%d" % message.integer("SecurityReqID")


def read_legs(message: Message) -> Legs:
    entries = message.group("NoLegs")
    return tuple(map(_read_leg, entries)) if len(entries) <= MAX_LEGS else UNKNOWN_LEGS


def read_definition(response: Message, asked_legs: Legs) -> Definition | None:
    """What a 561 teaches. None if the exchange refused the request."""
    security_id, legs = response.optional_integer("SecurityID"), read_legs(response) or asked_legs
    if response.integer("SecurityResponseType") not in _ACCEPTED or security_id is None or not legs:
        return None
    return Definition(response.text("Symbol") or None, str(security_id), leg_names(legs), legs)


def _cross_type(message: Message) -> int:
    return int(message.get("CrossType"))  # a constant character in a 544, and a number in a 566


def _can_be_reported(side: Part) -> bool:
    return bool(side.order_id) and side.fields.integer("Side") in (_BUY, _SELL)


def _defect_of(cross: Message, sides: list[Part]) -> str | None:
    if len(sides) != 2:
        return f"NoSides is {len(sides)}; send one buy and one sell"
    if not all(map(_can_be_reported, sides)):
        return "a side is incomplete; give each a ClOrdID, and a Side that buys or sells"
    if sides[0].fields.integer("Side") == sides[1].fields.integer("Side"):
        return "both sides buy, or both sell; send one of each"
    if not all(side.fields.integer("OrderQty") for side in sides):
        return "a side has no quantity; give each an OrderQty above zero"
    if cross.nanos("Price") == _NULL_PRICE:
        return "Price is null; give the agreed price"
    if _cross_type(cross) not in _CROSS_TYPES:
        return f"CrossType {_cross_type(cross)} names no protocol; send 3, 20 or 21"
    return None


def _read_leg(leg: Block) -> InstrumentLeg:
    delta, price = leg.get("LegOptionDelta"), leg.nanos("LegPrice")
    cover = "" if delta is None else f"{format_decimal(int(delta * ONE))} at {format_decimal(price or 0)}"
    ratio = str(leg.optional_integer("LegRatioQty") or 1)
    return InstrumentLeg(
        identifiers_of(leg.integer("LegSecurityID")), str(leg.integer("LegSide")), ratio, cover
    )
