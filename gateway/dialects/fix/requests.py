"""Reading RFQs (35=R) and security definitions (35=c and 35=d)."""

from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.naming import (
    INSTRUMENT_TAGS,
    LEG_NAMING_TAGS,
    identifiers_in,
    read_identifiers,
    read_legs,
)
from gateway.dialects.fix.orders import UnreadableError, check_unrepeated
from gateway.fix.wire import tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.groups import GroupError, split_group
from gateway.fix.wire.message import Field, Message
from gateway.rulebook.instruments.directory import Definition
from gateway.rulebook.instruments.identifiers import Identifiers, InstrumentLeg, leg_names

Legs = tuple[InstrumentLeg, ...]

_ONCE: Final = frozenset({tags.QUOTE_REQ_ID, tags.NO_RELATED_SYM})
_KEPT: Final = _ONCE | INSTRUMENT_TAGS | LEG_NAMING_TAGS
_REFUSALS: Final = (b"5", b"6")  # of SecurityResponseType
_MAX_VALUE_BYTES: Final = 256  # an RFQ is remembered for a minute, and there may be very many


def read_rfq(message: Message, dialect: Dialect) -> list[Identifiers]:
    """The instruments that it asks about. Raises UnreadableError."""
    check_unrepeated(message, _ONCE)
    if len(message.raw) > _MAX_VALUE_BYTES:
        for tag, value in message.body():
            if len(value) > _MAX_VALUE_BYTES and tag in _KEPT:
                raise UnreadableError(f"tag {tag} is over {_MAX_VALUE_BYTES} bytes long; shorten it")
    if not message.has(tags.NO_RELATED_SYM) or number(message.get(tags.NO_RELATED_SYM)) == 1:
        check_unrepeated(message, INSTRUMENT_TAGS)
        return [read_identifiers(message, dialect)]
    try:
        entries, outside = split_group(message.body(), tags.NO_RELATED_SYM)
    except GroupError as error:
        raise UnreadableError(f"{error}; correct it and send it again") from None
    if _named(outside):
        raise UnreadableError("an instrument is named outside the group (146); put each inside it")
    if any(len(_named(entry)) != len(set(_named(entry))) for entry in entries):
        raise UnreadableError("an entry of the group (146) names two instruments; give each its own")
    return [identifiers_in(entry, dialect) for entry in entries]


def read_refused_instruments(reject: Message, dialect: Dialect) -> list[Identifiers]:
    """Those that a QuoteRequestReject (35=AG) lists. With none, it refuses the whole RFQ."""
    try:
        return read_rfq(reject, dialect)
    except UnreadableError:
        return []


def read_definition(message: Message, dialect: Dialect, asked_legs: Legs) -> Definition | None:
    """None if the exchange refused the request, or its answer teaches nothing."""
    if message.get(tags.SECURITY_RESPONSE_TYPE) in _REFUSALS:
        return None
    if not message.repeated.isdisjoint((dialect.symbol_tag, tags.SECURITY_ID)):
        return None  # a list of securities
    legs = read_legs(message.body(), dialect)
    # An answer may give only the legs' IDs, which mean nothing without an instruments file.
    is_by_id = not any(map(_has_symbol, legs)) and len(legs) == len(asked_legs)
    if not legs or (is_by_id and all(map(_has_symbol, asked_legs))):
        legs = asked_legs
    symbol, security_id = message.text(dialect.symbol_tag), message.text(tags.SECURITY_ID)
    return (
        Definition(symbol, security_id, leg_names(legs), legs) if security_id or (symbol and legs) else None
    )


def _has_symbol(leg: InstrumentLeg) -> bool:
    return Identifiers(leg.identifiers.symbol).name is not None


def _named(fields: list[Field]) -> list[int]:
    return [tag for tag, _ in fields if tag in INSTRUMENT_TAGS]
