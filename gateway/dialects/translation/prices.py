"""Prices, exactly. On the wire they are billionths of Globex's unit.

A `factor` is what a Globex price is multiplied by to give the trader's, as a fixed-point integer.
"""

import re
from fractions import Fraction
from typing import Final

from gateway.rulebook.instruments.identifiers import ONE

NULL_PRICE: Final = 2**63 - 1

_DECIMAL: Final = re.compile(rb"(-?)(?=\.?[0-9])([0-9]{0,30})(?:\.([0-9]{0,30}))?")
_PLACES: Final = 18  # of a price in billionths, times a factor in billionths
_MAX_REMEMBERED: Final = 16_384
_read: Final[dict[tuple[bytes, int], int]] = {}
_written: Final[dict[tuple[int, int], bytes]] = {}


def read_decimal(text: bytes) -> tuple[int, int]:
    """Its digits, and how many of them follow the point. Raises ValueError."""
    match = _DECIMAL.fullmatch(text)
    if match is None:
        raise ValueError("is not a number")
    decimals = (match[3] or b"").rstrip(b"0")
    return int(match[1] + b"0" + match[2] + decimals), len(decimals)


def read_price(text: bytes, factor: int) -> int:
    """Raises ValueError, whose text follows the field's name."""
    nanos = _read.get((text, factor))
    if nanos is None:
        digits, places = read_decimal(text)
        nanos, remainder = divmod(digits * ONE * ONE, 10**places * factor)
        if remainder:
            raise ValueError("needs more than the nine decimals that a Globex price has")
        if abs(nanos) >= NULL_PRICE:
            raise ValueError("is too large")
        if len(_read) >= _MAX_REMEMBERED:
            _read.clear()
        _read[text, factor] = nanos
    return nanos


def write_price(nanos: int, factor: int) -> bytes:
    text = _written.get((nanos, factor))
    if text is None:
        whole, fraction = divmod(abs(nanos) * factor, 10**_PLACES)
        text = (b"%b%d.%018d" % (b"-" if nanos < 0 else b"", whole, fraction)).rstrip(b"0").rstrip(b".")
        if len(_written) >= _MAX_REMEMBERED:
            _written.clear()
        _written[nanos, factor] = text
    return text


def write_average(notional: int, quantity: int, factor: int) -> bytes:
    """The one price that is rounded: to nine decimals of Globex's unit, half to even."""
    if quantity <= 0:
        return b"0"
    nanos, remainder = divmod(notional, quantity)
    return write_price(round(Fraction(notional, quantity)) if remainder else nanos, factor)
