"""Reading an order, and the instrument that a message names."""

import re
from collections.abc import Callable
from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.fix import tags
from gateway.fix.codec import decode
from gateway.fix.message import Message
from gateway.rules.ticket import Identifiers
from gateway.rules.watch import DAY_LIMIT, DORMANT, LONGER_LIMIT, Order, Style

Lookup = Callable[[int], bytes | None]

INSTRUMENT_TAGS: Final = frozenset({55, 48, 22, 65, 107, 167, 200, 201, 202, 207, 461, 541})
ORDER_TAGS: Final = INSTRUMENT_TAGS | {1, 11, 37, 38, 40, 41, 44, 54, 59}
BUYS: Final = {b"1": True, b"3": True, b"2": False, b"4": False, b"5": False, b"6": False}
CROSS_SIDES: Final = frozenset({b"8", b"9", b"A"})  # one order that is both sides of a trade
OPTION_TYPES: Final = (b"OPT", b"OOF", b"OOC")

_DECIMAL: Final = re.compile(rb"(-?)([0-9]{0,24})(?:\.([0-9]{0,24}))?")
_PRICE_DIGITS: Final = 9  # after the point
_MAX_PRICES: Final = 16_384
_prices: Final[dict[bytes, int]] = {}

_TERMS: Final = {
    tags.SYMBOL_SFX: "suffix",
    tags.MATURITY_MONTH_YEAR: "expiry",
    tags.MATURITY_DATE: "expiry date",
    tags.PUT_OR_CALL: "put or call",
}
_LIMIT_STYLES: Final = {
    b"0": DAY_LIMIT,
    b"1": LONGER_LIMIT,
    b"3": Style.FILL_AND_KILL,
    b"4": Style.IMMEDIATE,
    b"6": LONGER_LIMIT,
}


class UnreadableError(ValueError):
    """The gateway and the exchange might read the message differently. The text says what to correct."""


def parse_decimal(value: bytes) -> int | None:
    """A price or quantity as a fixed-point integer; None if it is not a number."""
    scaled = _prices.get(value)
    if scaled is not None:
        return scaled
    match = _DECIMAL.fullmatch(value)
    if match is None or not (match[2] or match[3]):
        return None
    scaled = int(match[1] + match[2] + (match[3] or b"").ljust(_PRICE_DIGITS, b"0")[:_PRICE_DIGITS])
    if len(_prices) >= _MAX_PRICES:
        _prices.clear()
    _prices[value] = scaled
    return scaled


def style_of(ord_type: bytes | None, time_in_force: bytes | None) -> Style:
    if ord_type == b"2":
        return DAY_LIMIT if time_in_force is None else _LIMIT_STYLES.get(time_in_force, DORMANT)
    return Style.IMMEDIATE if ord_type in (b"1", b"K") else DORMANT


def read_order(message: Message) -> Order | None:
    """None if it is not a buy or a sell with an ID, which is then the exchange's to refuse."""
    order_id, buys = message.get(tags.CL_ORD_ID), BUYS.get(message.get(tags.SIDE) or b"")
    if not order_id or buys is None:
        return None
    price = message.get(tags.PRICE)
    ord_type = message.get(tags.ORD_TYPE)
    if ord_type is None and price is not None:
        ord_type = b"2"
    style = style_of(ord_type, message.get(tags.TIME_IN_FORCE))
    if ord_type != b"2":
        return Order(order_id, buys, None, style)
    if price is None:
        return Order(order_id, buys, None, DORMANT)
    limit = parse_decimal(price)
    if limit is None:
        raise UnreadableError("Price (44) is not a number; correct it and send it again")
    return Order(order_id, buys, limit, style)


def check_unrepeated(message: Message, read_tags: frozenset[int]) -> None:
    repeated = message.layout.repeated
    if repeated and not repeated.isdisjoint(read_tags):
        raise UnreadableError(f"tag {min(repeated & read_tags)} appears more than once; send it once")


def read_identifiers(get: Lookup, dialect: Dialect) -> Identifiers:
    terms: list[tuple[str, str | int]] = [
        (term, decode(value)) for tag, term in _TERMS.items() if (value := get(tag))
    ]
    strike = parse_decimal(get(tags.STRIKE_PRICE) or b"")
    if strike:
        terms.append(("strike", strike))
    says_option = (
        bool(strike)
        or get(tags.SECURITY_TYPE) in OPTION_TYPES
        or (get(tags.CFI_CODE) or b"").startswith(b"O")
    )
    symbol, security_id = get(dialect.symbol_tag), get(tags.SECURITY_ID)
    return Identifiers(
        decode(symbol) if symbol else None,
        decode(security_id) if security_id else None,
        tuple(terms),
        says_option,
    )
