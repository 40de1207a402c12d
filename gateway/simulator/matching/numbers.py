"""Prices and quantities as text. The limits keep every sum exact within Decimal's 28 digits."""

import re
from decimal import Decimal
from typing import Final

MAX_QUANTITY: Final = 999_999_999
PRICE_PLACES: Final = 9

_PRICE: Final = re.compile(r"-?(?=\.?\d)\d{0,9}(\.\d{0,9}0{0,20})?", re.ASCII)
_QUANTITY: Final = re.compile(r"0{0,20}([1-9]\d{0,8})(\.0*)?", re.ASCII)


def parse_price(text: str) -> Decimal | None:
    return Decimal(text) if _PRICE.fullmatch(text) else None


def parse_quantity(text: str) -> int | None:
    match = _QUANTITY.fullmatch(text)
    return int(match[1]) if match else None


def format_price(price: Decimal) -> str:
    """Never with an exponent, which FIX does not allow."""
    return f"{round(price, PRICE_PLACES).normalize():zf}"
