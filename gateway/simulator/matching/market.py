"""One instrument's market: its book, its pre-cross period, and its last price."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Final

from gateway.rulebook.instruments.directory import Instrument
from gateway.simulator.matching.book import Book, Fill, Order, Side
from gateway.simulator.matching.crossing import Allocation, PreCross, match_cross
from gateway.simulator.matching.numbers import PRICE_PLACES

_ONE: Final = 10**PRICE_PLACES


class Market:
    def __init__(self, instrument: Instrument, on_fill: Callable[[Fill], None]) -> None:
        self.symbol = instrument.symbol
        self.identity = instrument.identity
        self.book = Book()
        self.pre_cross: PreCross | None = None
        self.last_price: Decimal | None = None
        self._on_fill = on_fill
        self._tick_units = _ONE

    @property
    def tick(self) -> Decimal:
        """The real tick is not known here: this is the widest step, up to 1, that fits every price shown."""
        return Decimal(self._tick_units) / _ONE

    def is_crossing(self, order: Order) -> bool:
        return self.pre_cross is not None and order in (self.pre_cross.buy, self.pre_cross.sell)

    def enter(self, order: Order) -> None:
        self._show(order.side, order.price)
        self._publish(self.book.enter(order))

    def replace(self, order: Order, price: Decimal, quantity: int) -> None:
        self._show(order.side, price)
        self._publish(self.book.replace(order, price, quantity))

    def cross(self, buy: Order, sell: Order) -> None:
        self._publish(match_cross(self.book, buy, sell))

    def start_pre_cross(self, buy: Order, sell: Order, allocation: Allocation) -> None:
        self.pre_cross = PreCross(self.book, buy, sell, allocation)

    def end_pre_cross(self) -> None:
        assert self.pre_cross
        pre_cross, self.pre_cross = self.pre_cross, None
        self._publish(pre_cross.match())

    def _show(self, side: Side, price: Decimal) -> None:
        self._fit_tick(price)
        if self.pre_cross:
            self.pre_cross.notice(side, price)

    def _fit_tick(self, price: Decimal) -> None:
        self._tick_units = math.gcd(self._tick_units, int(price * _ONE))

    def _publish(self, fills: list[Fill]) -> None:
        if fills:
            self.last_price = fills[-1].price
            self._fit_tick(self.last_price)
        for fill in fills:
            self._on_fill(fill)
