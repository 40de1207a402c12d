"""Reading the instrument that a message names: its symbol, components, ID and legs."""

import re
from collections.abc import Callable, Mapping
from math import gcd
from typing import Final, NamedTuple

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.decimals import parse_decimal
from gateway.fix.wire import tags
from gateway.fix.wire.codec import decode, number
from gateway.fix.wire.message import Field, Message
from gateway.rulebook.instruments.identifiers import (
    CALL,
    MAX_LEGS,
    PUT,
    UNKNOWN_LEGS,
    Identifiers,
    IdSource,
    InstrumentLeg,
    Term,
    format_decimal,
)

NO_LEGS: Final = tags.NO_LEGS
EX_DESTINATION: Final = 100
MATURITY_DAY: Final = 205
LEG_PRICE: Final = 566
LEG_RATIO_QTY: Final = 623
LEG_SIDE: Final = 624
LEG_QTY: Final = 687
LEG_OPTION_RATIO: Final = 1017


class _Tags(NamedTuple):
    """The same fields have other numbers in a leg."""

    symbol: int
    suffix: int
    security_id: int
    id_source: int
    cfi_code: int
    security_type: int
    month_year: int
    day: int
    date: int
    put_or_call: int
    strike: int
    exchange: int
    description: int


_INSTRUMENT: Final = _Tags(55, 65, 48, 22, 461, 167, 200, MATURITY_DAY, 541, 201, 202, 207, 107)
_LEG: Final = _Tags(600, 601, 602, 603, 608, 609, 610, 0, 611, 1358, 612, 616, 620)

# In the order of the dictionaries, which some engines insist on inside a group.
INSTRUMENT_ORDER: Final[tuple[int, ...]] = tuple(_INSTRUMENT)
INSTRUMENT_TAGS: Final = frozenset(_INSTRUMENT)
LEG_NAMING_TAGS: Final = frozenset(_LEG) - {0} | {LEG_RATIO_QTY, LEG_SIDE, LEG_OPTION_RATIO}
_LEG_TAGS: Final = LEG_NAMING_TAGS | {LEG_PRICE, LEG_QTY}

_BESIDE_THE_SYMBOL: Final = (*_INSTRUMENT[1:-1], EX_DESTINATION, NO_LEGS)
_SPELLINGS: Final = {tag: (tag, *_BESIDE_THE_SYMBOL) for tag in (_INSTRUMENT.symbol, _INSTRUMENT.description)}

_MAX_REMEMBERED: Final = 16_384
_MAX_REMEMBERED_BYTES: Final = 256
_remembered: Final[dict[tuple[int, bytes], Identifiers]] = {}

_OPTION_TYPES: Final = (b"OPT", b"OOF", b"OOC", b"OOP")
_OUTRIGHT_TYPES: Final = frozenset({None, b"FUT", *_OPTION_TYPES})
_PUT_OR_CALL: Final = {b"OP": PUT, b"OC": CALL}  # by the start of the CFI code
_MONTH_YEAR: Final = re.compile(r"([0-9]{6})(?:[wW]([1-5])|([0-9]{2}))?")


def read_identifiers(message: Message, dialect: Dialect) -> Identifiers:
    symbol_tag = dialect.symbol_tag
    if message.has(NO_LEGS):
        legs = read_legs(message.body(), dialect)
        return _read(message.get, _INSTRUMENT, symbol_tag, legs, message.get(EX_DESTINATION))
    key = symbol_tag, message.pick(_SPELLINGS[symbol_tag])
    identifiers = _remembered.get(key)
    if identifiers is None:
        identifiers = _read(message.get, _INSTRUMENT, symbol_tag, (), message.get(EX_DESTINATION))
        if len(_remembered) >= _MAX_REMEMBERED:
            _remembered.clear()
        if len(key[1]) <= _MAX_REMEMBERED_BYTES:
            _remembered[key] = identifiers
    return identifiers


def spelling_of(message: Message, symbol_tag: int) -> object:
    """A key that is cheap to make. Two messages with the same one have the same identifiers."""
    spelling = message.pick(_SPELLINGS[symbol_tag])
    if message.has(NO_LEGS):
        return symbol_tag, spelling, repr(_split_legs(message.body()))
    return spelling


def identifiers_in(fields: list[Field], dialect: Dialect) -> Identifiers:
    """For one entry of a group."""
    get = dict(reversed(fields)).get
    return _read(get, _INSTRUMENT, dialect.symbol_tag, read_legs(fields, dialect), get(EX_DESTINATION))


def read_legs(fields: list[Field], dialect: Dialect) -> tuple[InstrumentLeg, ...]:
    entries = _split_legs(fields)
    return UNKNOWN_LEGS if entries is None else tuple(_read_leg(entry, dialect) for entry in entries)


def naming_legs(fields: list[Field]) -> list[Field]:
    """The legs group with only what names the instrument: no leg's quantity, and no price but a cover's."""
    entries = _split_legs(fields) or []
    legs = [
        (tag, value)
        for entry in entries
        for tag, value in entry.items()
        if tag in LEG_NAMING_TAGS or (tag == LEG_PRICE and LEG_OPTION_RATIO in entry)
    ]
    return [(NO_LEGS, b"%d" % len(entries)), *legs] if entries else []


def _split_legs(fields: list[Field]) -> list[dict[int, bytes]] | None:
    """None where the exchange might count them differently."""
    places = [index for index, (tag, _) in enumerate(fields) if tag == NO_LEGS]
    if not places:
        return []
    rest = fields[places[0] + 1 :]
    entries: list[dict[int, bytes]] = []
    opening = rest[0][0] if rest and number(fields[places[0]][1]) else 0
    for tag, value in rest:
        if tag == opening:
            entries.append({})
        if tag in _LEG_TAGS:
            if not entries or tag in entries[-1]:
                return None
            entries[-1][tag] = value
    if len(places) > 1 or not number(fields[places[0]][1]) == len(entries) <= MAX_LEGS:
        return None
    # Where no leg gives a ratio, their quantities do.
    quantities = [parse_decimal(entry.get(LEG_QTY, b"")) or 0 for entry in entries]
    if all(quantities) and not any(LEG_RATIO_QTY in entry for entry in entries):
        for entry, quantity in zip(entries, quantities, strict=True):
            entry[LEG_RATIO_QTY] = b"%d" % (quantity // gcd(*quantities))
    return entries


def _read_leg(fields: Mapping[int, bytes], dialect: Dialect) -> InstrumentLeg:
    is_described = dialect.symbol_tag == _INSTRUMENT.description and _LEG.description in fields
    identifiers = _read(fields.get, _LEG, _LEG.description if is_described else _LEG.symbol, (), None)
    delta = fields.get(LEG_OPTION_RATIO)
    cover = f"{_decimal(delta)} at {_decimal(fields.get(LEG_PRICE, b''))}" if delta else ""
    ratio = _decimal(fields.get(LEG_RATIO_QTY) or b"1")
    return InstrumentLeg(identifiers, decode(fields.get(LEG_SIDE, b"")), ratio, cover)


def _read(
    get: Callable[[int], bytes | None],
    at: _Tags,
    symbol_tag: int,
    legs: tuple[InstrumentLeg, ...],
    destination: bytes | None,
) -> Identifiers:
    def text(tag: int) -> str:
        return decode(get(tag) or b"")

    security_type, cfi_code, strike_text = get(at.security_type), get(at.cfi_code) or b"", get(at.strike)
    strike = parse_decimal(strike_text or b"")
    # Many systems send a strike of 0 with every future. Options on spreads do have that strike.
    is_option = security_type in _OPTION_TYPES or cfi_code[:1] == b"O" or bool(strike_text and strike != 0)
    is_outright = security_type in _OUTRIGHT_TYPES and cfi_code[1:2] != b"M"
    rights = {text(at.put_or_call), _PUT_OR_CALL.get(cfi_code[:2], "")}
    terms: dict[Term, str | int] = {
        **_expiry(text(at.month_year), text(at.day), text(at.date)),
        Term.PUT_OR_CALL: "".join(sorted(rights)),
        Term.STRIKE: (text(at.strike) if strike is None else strike) if is_option else "",
        Term.SUFFIX: text(at.suffix),
        Term.TYPE: "" if is_outright else text(at.security_type) or "MLEG",
    }
    return Identifiers(
        text(symbol_tag) or None,
        text(at.security_id) or None,
        tuple([(term, value) for term, value in terms.items() if value != ""]),
        is_option,
        text(at.id_source) or IdSource.EXCHANGE.value,
        tuple(filter(None, (text(at.exchange), decode(destination or b"")))),
        legs,
    )


def _expiry(month_year: str, day: str, date: str) -> dict[Term, str]:
    terms = {Term.MONTH: month_year, Term.DAY: day and day.zfill(2), Term.DATE: date}
    match = _MONTH_YEAR.fullmatch(month_year)
    if match and match[2]:
        terms |= {Term.MONTH: match[1], Term.WEEK: match[2]}
    elif match and match[3] and date in ("", month_year):
        terms |= {Term.MONTH: "", Term.DATE: month_year}
    return terms


def _decimal(value: bytes) -> str:
    scaled = parse_decimal(value)
    return decode(value) if scaled is None else format_decimal(scaled)
