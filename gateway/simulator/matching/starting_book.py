"""The orders that rest before anyone logs on: a CSV of symbol, side, price and quantity."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Final, NamedTuple

from gateway.errors import InputError
from gateway.inputs.table import read_table
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.reference import Reference
from gateway.simulator.matching.book import Book, Order, Side
from gateway.simulator.matching.numbers import MAX_QUANTITY, parse_price, parse_quantity

MAX_STARTING_ORDERS: Final = 100_000

_SIDES: Final = dict.fromkeys(("buy", "bid", "b", "1"), Side.BUY) | dict.fromkeys(
    ("sell", "offer", "ask", "s", "2"), Side.SELL
)
_MAY_BE_THOUSANDS: Final = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")


class StartingOrder(NamedTuple):
    symbol: str
    side: Side
    price: Decimal
    quantity: int


def read_starting_book(path: Path, reference: Reference, wall_ns: int) -> list[StartingOrder]:
    orders: list[StartingOrder] = []
    books: dict[str, Book] = {}
    for line, cells in read_table(path, ("symbol", "side", "price", "quantity")):
        try:
            instrument = _read_instrument(cells[0], reference, wall_ns)
            order = _read_order(instrument, *cells[1:])
            if books.setdefault(instrument.identity, Book()).enter(
                Order(order.side, order.price, order.quantity)
            ):
                raise ValueError(
                    f"this would trade with an earlier row; keep {order.symbol} bids below offers"
                )
            if len(orders) == MAX_STARTING_ORDERS:
                raise ValueError(f"a starting book holds at most {MAX_STARTING_ORDERS:,} orders")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        orders.append(order)
    return orders


def _read_instrument(symbol: str, reference: Reference, wall_ns: int) -> Instrument:
    instrument = reference.instrument(Identifiers(symbol), wall_ns)
    if instrument is None:
        raise ValueError(
            f"symbol {symbol!r} is not known; write a Globex symbol such as ESH7, or add it to `instruments`"
        )
    return instrument


def _read_order(instrument: Instrument, side: str, price: str, quantity: str) -> StartingOrder:
    if side.lower() not in _SIDES:
        raise ValueError(f"side must be buy or sell, not {side!r}")
    return StartingOrder(instrument.symbol, _SIDES[side.lower()], _price(price), _quantity(quantity))


def _price(cell: str) -> Decimal:
    text = cell.replace("\u2212", "-").removeprefix("+")
    if "," in text and _MAY_BE_THOUSANDS.fullmatch(text):
        raise ValueError(f"price {cell!r} could be read two ways; use a decimal point and no thousands mark")
    price = parse_price(text.replace(",", "."))
    if price is None:
        raise ValueError(f"price must be a number like 12.5 or -0.25 with no thousands mark, not {cell!r}")
    return price


def _quantity(cell: str) -> int:
    quantity = None if _MAY_BE_THOUSANDS.fullmatch(cell) else parse_quantity(cell.replace(",", "."))
    if quantity is None:
        raise ValueError(
            f"quantity must be a whole number from 1 to {MAX_QUANTITY} with no thousands mark, not {cell!r}"
        )
    return quantity
