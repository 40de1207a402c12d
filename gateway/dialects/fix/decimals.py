"""Prices, strikes and quantities as fixed-point integers."""

import re
from typing import Final

_DECIMAL: Final = re.compile(rb"(-?)([0-9]{0,24})(?:\.([0-9]{0,24}))?")
_DIGITS: Final = 9  # after the point
_MAX_REMEMBERED: Final = 16_384
_remembered: Final[dict[bytes, int]] = {}


def parse_decimal(value: bytes) -> int | None:
    """None if it is not a number."""
    scaled = _remembered.get(value)
    if scaled is not None:
        return scaled
    match = _DECIMAL.fullmatch(value)
    if match is None or not (match[2] or match[3]):
        return None
    scaled = int(match[1] + match[2] + (match[3] or b"").ljust(_DIGITS, b"0")[:_DIGITS])
    if len(_remembered) >= _MAX_REMEMBERED:
        _remembered.clear()
    _remembered[value] = scaled
    return scaled
