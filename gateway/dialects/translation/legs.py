"""The legs of a request for a spread (35=c), and of its answer (35=d), in each dialect's form."""

from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.naming import LEG_NAMING_TAGS, LEG_PRICE, LEG_RATIO_QTY, NO_LEGS, read_legs
from gateway.dialects.translation.fields import UntranslatableError
from gateway.dialects.translation.prices import write_price
from gateway.dialects.translation.securities import Securities
from gateway.fix.wire import tags
from gateway.fix.wire.codec import Value, encode
from gateway.fix.wire.groups import split_group
from gateway.fix.wire.message import Field
from gateway.ilink3.wire import Block
from gateway.rulebook.instruments.identifiers import UNKNOWN_LEGS, Identifiers

# FIX 4.2 has no legs. It lists them as underlying instruments (146), under these tags.
_FROM_42: Final = {
    146: NO_LEGS,
    311: 600,
    309: 602,
    305: 603,
    310: 609,
    313: 610,
    315: 1358,
    316: 612,
    308: 616,
    307: 620,
    319: 623,
    54: 624,
}
_TO_42: Final = {tag: old for old, tag in _FROM_42.items()}
_IN_A_LEG: Final = LEG_NAMING_TAGS | {LEG_PRICE, 556, 604, 605, 606, 607, 614, 687}
_EXCHANGES_ID: Final = "8"


def split_legs(
    body: list[Field], dialect: Dialect
) -> tuple[list[tuple[Identifiers, list[Field]]], list[Field]]:
    """Each leg's instrument and fields, and the fields outside the legs. Raises GroupError too."""
    if any(tag == tags.NO_RELATED_SYM for tag, _ in body):
        body = [(_FROM_42.get(tag, tag), value) for tag, value in body]
    legs, (entries, outside) = read_legs(body, dialect), split_group(body, NO_LEGS, _IN_A_LEG)
    if not legs or legs == UNKNOWN_LEGS or len(legs) != len(entries):
        raise UntranslatableError("NoLegs (555) is missing, or its legs cannot be told apart; list each once")
    for leg, entry in zip(legs, entries, strict=True):
        if leg.ratio != "1" and all(tag != LEG_RATIO_QTY for tag, _ in entry):  # their quantities give it
            entry.append((LEG_RATIO_QTY, leg.ratio.encode()))
    return [(leg.identifiers, entry) for leg, entry in zip(legs, entries, strict=True)], outside


def write_legs(legs: list[Block], dialect: Dialect, securities: Securities) -> bytes:
    fields: list[tuple[int, Value]] = [(NO_LEGS, len(legs) or None)]
    for leg in legs:
        leg_id = leg.integer("LegSecurityID")
        symbol = securities.symbol_of(leg_id)
        fields += [
            (600, symbol),
            (602, leg_id),
            (603, _EXCHANGES_ID),
            (620, symbol if dialect.is_ilink2 else None),
        ]
        fields += [(623, leg.optional_integer("LegRatioQty")), (624, leg.integer("LegSide"))]
        if dialect.is_ilink2:  # the stock dictionaries of FIX have no place for a cover here
            price, delta, factor = (
                leg.nanos("LegPrice"),
                leg.get("LegOptionDelta"),
                securities.factor_of(leg_id),
            )
            fields.append((LEG_PRICE, write_price(price, factor) if price is not None and factor else None))
            fields.append((1017, None if delta is None else f"{delta:f}"))
    return encode([(_TO_42[tag], value) for tag, value in fields] if dialect.is_plain_42 else fields)
