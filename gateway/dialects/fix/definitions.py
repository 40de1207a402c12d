"""CME's security definition files: one 35=d a line, in the older layout or that of MDP 3.

These files run to a million lines of sixty fields, so the few fields that matter are searched for and the
rest are never split.
"""

import re
from collections.abc import Container
from functools import lru_cache
from itertools import zip_longest
from typing import Final, NamedTuple

from gateway.dialects.fix.decimals import parse_decimal
from gateway.rulebook.instruments.identifiers import ONE, format_decimal
from gateway.rulebook.instruments.listed import ListedLeg
from gateway.rulebook.terms import Kind

SOH: Final = "\x01"
DELIMITERS: Final = (SOH, "|", "^A")

_LEG_SYMBOL = re.compile("\x01600=([^\x01]*)")
_LEG_SECURITY_ID = re.compile("\x01602=([^\x01]*)")
_LEG_SIDE = re.compile("\x01624=([^\x01]*)")
_LEG_RATIO = re.compile("\x01623=([^\x01]*)")
_LAST_TRADE_DATE = re.compile("\x01865=7\x01(?:866|1145)=([0-9]{8})")
_DISPLAY_FACTOR = re.compile(r"[0-9]{0,9}(?:\.[0-9]{1,9}0*)?")
_OPTION_TYPES: Final = ("OOF", "OPT", "OOC")


class Listing(NamedTuple):
    """What a definition says of an instrument. A field that it lacks is empty."""

    symbol: str
    security_id: str
    product: str
    exchange: str
    kind: Kind | None
    legs: tuple[ListedLeg, ...]
    strikes: tuple[int, ...] = ()  # its strike, in each unit that an order might use
    expiry_date: str = ""
    asset_class: str = ""  # UnderlyingProduct, 462
    underlying: tuple[str, str] = ("", "")  # a symbol and a security ID
    display_factor: int = 0  # DisplayFactor, 9787, as a fixed-point integer


def delimiter_of(text: str) -> str | None:
    """What separates the fields of the definitions in this text, if it holds any."""
    return next(
        (d for d in DELIMITERS if re.search(rf"(^|{re.escape(d)})35=d{re.escape(d)}", text, re.M)), None
    )


def parse_definition(line: str, known: Container[tuple[str, Kind | None]] = ()) -> Listing | None:
    """None for a FIX message of another type. Raises ValueError for anything else that is no definition.

    The asset class and underlying are not looked for where legs, or a `known` product, make them needless.
    """
    line = f"{SOH}{line}{SOH}"
    count = line.count("\x0135=d\x01")
    if count > 1:
        raise ValueError("several definitions on one line; put each on its own")
    if not count:
        if "\x0135=" in line:
            return None
        raise ValueError("not a security definition (35=d)")
    product = _field(line, "\x016937=")
    if product:  # MDP 3
        symbol = _field(line, "\x0155=")
    else:  # 55 is only the group
        symbol = _field(line, "\x01107=") or _field(line, "\x0155=")
        product = _field(line, "\x011151=")
    security_id = _field(line, "\x0148=")
    if not symbol and not security_id:
        raise ValueError("the definition has no symbol (55 or 107) and no security ID (48)")
    kind, exchange = _kind(line), _field(line, "\x01207=")
    legs = _legs(line) if "\x01555=" in line else ()
    factor = display_factor_of(_field(line, "\x019787="))
    if legs:
        return Listing(symbol, security_id, product, exchange, kind, legs, display_factor=factor)
    expiry = _LAST_TRADE_DATE.search(line)
    terms = (_strikes(line, factor or ONE) if " " in symbol else (), expiry[1] if expiry else "")
    if (product, kind) in known:
        return Listing(symbol, security_id, product, exchange, kind, (), *terms, display_factor=factor)
    underlying = (_field(line, "\x01311="), _field(line, "\x01309="))
    return Listing(
        symbol, security_id, product, exchange, kind, (), *terms, _field(line, "\x01462="), underlying, factor
    )


@lru_cache(maxsize=256)
def display_factor_of(text: str) -> int:
    """0 unless it is a number above zero that a fixed-point integer holds exactly."""
    return (parse_decimal(text.encode()) or 0) if _DISPLAY_FACTOR.fullmatch(text) else 0


def _strikes(line: str, factor: int) -> tuple[int, ...]:
    """In Globex's own units, and times DisplayFactor (9787) as traders quote it."""
    strike = parse_decimal(_field(line, "\x01202=").encode())
    return () if strike is None else (strike,) if factor == ONE else (strike, strike * factor // ONE)


def _field(line: str, marker: str) -> str:
    return line.partition(marker)[2].partition(SOH)[0]


def _kind(line: str) -> Kind | None:
    category = _field(line, "\x01461=")[:1]  # of the CFI code
    if category == "O":
        return Kind.OPTION
    security_type = _field(line, "\x01167=")
    if security_type in _OPTION_TYPES:
        return Kind.OPTION
    return Kind.FUTURE if category == "F" or security_type == "FUT" else None


def _legs(line: str) -> tuple[ListedLeg, ...]:
    count = _field(line, "\x01555=")
    if count in ("", "0"):
        return ()
    symbols, security_ids = _LEG_SYMBOL.findall(line), _LEG_SECURITY_ID.findall(line)
    found = max(len(symbols), len(security_ids))
    if count.lstrip("0") != str(found):
        raise ValueError(f"NoLegs (555) is {count}, but {found} legs follow; the line may be cut short")
    if len(symbols) < found:  # then which leg a symbol belongs to is not known
        symbols = []
    elif len(security_ids) < found:
        security_ids = []
    sides, ratios = _LEG_SIDE.findall(line), _LEG_RATIO.findall(line)
    # With no sides a spread is known only by its own name, which is right for a covered one too.
    if len(sides) != found or len(ratios) != found or "\x011017=" in line:
        sides, ratios = [], []
    return tuple(zip_longest(symbols, security_ids, sides, map(_ratio, ratios), (), fillvalue=""))


def _ratio(text: str) -> str:
    return text if text == "1" else format_decimal(parse_decimal(text.encode()) or 0)
