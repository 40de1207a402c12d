"""Reading RFQs (35=R) and security definitions (35=c and 35=d)."""

from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.dialects.orders import (
    INSTRUMENT_TAGS,
    OPTION_TYPES,
    UnreadableError,
    check_unrepeated,
    parse_decimal,
    read_identifiers,
)
from gateway.fix import tags
from gateway.fix.codec import decode, number
from gateway.fix.groups import GroupError, split_group
from gateway.fix.message import Field, Message
from gateway.rules.instruments import Definition
from gateway.rules.ticket import Identifiers

Legs = tuple[tuple[str | None, str | None], ...]

UNKNOWN_LEGS: Final[Legs] = ((None, None),)  # they leave a spread unclassified

_ONCE: Final = frozenset({tags.QUOTE_REQ_ID, tags.NO_RELATED_SYM})
_REFUSALS: Final = (b"5", b"6")  # of SecurityResponseType
_LEG_CFI_CODE: Final = 608
_LEG_SECURITY_TYPE: Final = 609
_LEG_STRIKE_PRICE: Final = 612
_MAX_VALUE_BYTES: Final = 256  # an RFQ is remembered for a minute, and there may be very many
_MAX_LEGS: Final = 64


def read_rfq(message: Message, dialect: Dialect) -> list[Identifiers]:
    """The instruments that it asks about. Raises UnreadableError."""
    check_unrepeated(message, _ONCE)
    if len(message.raw) > _MAX_VALUE_BYTES:
        for tag, value in message.body():
            if len(value) > _MAX_VALUE_BYTES and (tag in _ONCE or tag in INSTRUMENT_TAGS):
                raise UnreadableError(f"tag {tag} is over {_MAX_VALUE_BYTES} bytes long; shorten it")
    if not message.has(tags.NO_RELATED_SYM) or number(message.get(tags.NO_RELATED_SYM)) == 1:
        check_unrepeated(message, INSTRUMENT_TAGS)
        return [read_identifiers(message.get, dialect)]
    try:
        entries, outside = split_group(message.body(), tags.NO_RELATED_SYM)
    except GroupError as error:
        raise UnreadableError(f"{error}; correct it and send it again") from None
    if _named(outside):
        raise UnreadableError("an instrument is named outside the group (146); put each inside it")
    if any(len(_named(entry)) != len(set(_named(entry))) for entry in entries):
        raise UnreadableError("an entry of the group (146) names two instruments; give each its own")
    return [read_identifiers(dict(entry).get, dialect) for entry in entries]


def read_legs(message: Message, dialect: Dialect) -> Legs:
    try:
        entries, _ = split_group(message.body(), tags.NO_LEGS)
    except GroupError:
        return UNKNOWN_LEGS
    if len(entries) > _MAX_LEGS:
        return UNKNOWN_LEGS
    symbol_tag = tags.LEG_SYMBOL if dialect.symbol_tag == tags.SYMBOL else tags.LEG_SECURITY_DESC
    return tuple(_read_leg(dict(entry), symbol_tag) for entry in entries)


def read_definition(message: Message, dialect: Dialect, asked_legs: Legs) -> Definition | None:
    """None if the exchange refused the request, or its answer teaches nothing."""
    if message.get(tags.SECURITY_RESPONSE_TYPE) in _REFUSALS:
        return None
    if not message.layout.repeated.isdisjoint((dialect.symbol_tag, tags.SECURITY_ID)):
        return None  # a list of securities
    legs = read_legs(message, dialect)
    # An answer may give only the legs' IDs, which mean nothing without an instruments file.
    is_by_id = not any(leg[0] for leg in legs) and len(legs) == len(asked_legs)
    if not legs or (is_by_id and all(leg[0] for leg in asked_legs)):
        legs = asked_legs
    symbol, security_id = message.text(dialect.symbol_tag), message.text(tags.SECURITY_ID)
    return Definition(symbol, security_id, legs) if security_id or (symbol and legs) else None


def _read_leg(fields: dict[int, bytes], symbol_tag: int) -> tuple[str | None, str | None]:
    symbol, security_id = (
        fields.get(symbol_tag, fields.get(tags.LEG_SYMBOL)),
        fields.get(tags.LEG_SECURITY_ID),
    )
    is_option = (
        fields.get(_LEG_SECURITY_TYPE) in OPTION_TYPES
        or fields.get(_LEG_CFI_CODE, b"")[:1] == b"O"
        or bool(parse_decimal(fields.get(_LEG_STRIKE_PRICE, b"")))
    )
    # The symbol of an option that is described by its fields would pass for its future's.
    if symbol == b"[N/A]" or (is_option and symbol and b" " not in symbol):
        symbol = None
    return decode(symbol) if symbol else None, decode(security_id) if security_id else None


def _named(fields: list[Field]) -> list[int]:
    return [tag for tag, _ in fields if tag in INSTRUMENT_TAGS]
