"""Prices, exactly. On the wire they are billionths of Globex's unit.

A `factor` is what a Globex price is multiplied by to give the trader's, as a fixed-point integer.
"""

import re
from typing import Final

from gateway.fix.wire.codec import digits
from gateway.rulebook.instruments.identifiers import ONE

NULL_PRICE: Final = 2**63 - 1

_DECIMAL: Final = re.compile(rb"(-?)(?=\.?[0-9])([0-9]{0,30})(?:\.([0-9]{0,30}))?")
_PLACES: Final = 18  # of a price in billionths, times a factor in billionths
_ZERO: Final = 0x30
_POINT: Final = 0x2E


def read_decimal(text: bytes) -> tuple[int, int]:
    """Its digits, and how many of them follow the point. Raises ValueError."""
    match = _DECIMAL.fullmatch(text)
    if match is None:
        raise ValueError("is not a number")
    decimals = (match[3] or b"").rstrip(b"0")
    return int(match[1] + b"0" + match[2] + decimals), len(decimals)


def read_price(text: bytes, factor: int) -> int:
    """Raises ValueError, whose text follows the field's name."""
    nanos = _usual_nanos(text) if factor == ONE else -1
    if nanos >= 0:
        return nanos
    significand, places = read_decimal(text)
    divisor: int = 10**places * factor
    nanos, remainder = divmod(significand * ONE * ONE, divisor)
    if remainder:
        raise ValueError("needs more than the nine decimals that a Globex price has")
    if abs(nanos) >= NULL_PRICE:
        raise ValueError("is too large")
    return nanos


def _usual_nanos(text: bytes) -> int:
    """Of a short price with no sign, which compiled code reads with no object made; -1 for any other."""
    value, unit = 0, 0  # `unit` is that of the last digit, once the point has been passed
    for place in range(len(text)):
        byte = text[place]
        if _ZERO <= byte <= _ZERO + 9 and place < 9:
            value, unit = value * 10 + byte - _ZERO, unit // 10
        elif byte == _POINT and place and not unit:
            unit = ONE
        else:
            return -1
    return value * (unit or ONE) if text else -1


def write_price(nanos: int, factor: int) -> bytes:
    if factor == ONE and nanos >= 0:  # as below, without numbers of over 64 bits
        fraction = nanos % ONE
        decimals = b"." + digits(ONE + fraction)[1:].rstrip(b"0") if fraction else b""
        return digits(nanos // ONE) + decimals
    whole, fraction = divmod(abs(nanos) * factor, 10**_PLACES)
    return (b"%b%d.%018d" % (b"-" if nanos < 0 else b"", whole, fraction)).rstrip(b"0").rstrip(b".")


def write_average(notional: int, quantity: int, factor: int) -> bytes:
    """The one price that is rounded: to nine decimals of Globex's unit, half to even."""
    if quantity <= 0:
        return b"0"
    nanos, twice_left = notional // quantity, 2 * (notional % quantity)
    rounds_up = twice_left > quantity or (twice_left == quantity and nanos % 2 == 1)
    return write_price(nanos + rounds_up, factor)
