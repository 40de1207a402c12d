"""How Globex matches a Request for Cross (RA1602-5, section 3). G- and A-Crosses need only the book."""

from dataclasses import dataclass
from decimal import Decimal

from gateway.simulator.matching.book import Book, Fill, Match, Order, Side, trade


@dataclass(frozen=True, slots=True)
class Allocation:
    """The share of a C-Cross that its two sides trade with each other ahead of the book."""

    percent: int
    by_volume: bool  # BPVM rather than BPM


def match_cross(book: Book, buy: Order, sell: Order, allocated: int = 0) -> list[Fill]:
    """The allocation, then the book at the cross price or better, then the two sides with each other."""
    fills = trade(buy, sell, allocated, buy.price, Match.ALLOCATION)
    fills += book.take(buy) + book.take(sell)
    fills += trade(buy, sell, min(buy.leaves, sell.leaves), buy.price, Match.CROSS)
    book.settle(buy)
    book.settle(sell)
    return fills


class PreCross:
    """A C-Cross between its entry and its match, while the market may still take its allocation away."""

    def __init__(self, book: Book, buy: Order, sell: Order, allocation: Allocation) -> None:
        self.buy = buy
        self.sell = sell
        self._book = book
        self._allocation = allocation
        self._outside_at_entry = self._market_is_better()
        self._joined_at_entry = sum(
            level.quantity for side in Side if (level := book.best(side)) and level.price == buy.price
        )
        self._bettered = False

    def notice(self, side: Side, price: Decimal) -> None:
        """Takes note of an order entered or replaced during the pre-cross, whatever becomes of it."""
        self._bettered |= self._betters(side, price)

    def match(self) -> list[Fill]:
        allocated = self._eligible_quantity() * self._allocation.percent // 100
        return match_cross(self._book, self.buy, self.sell, allocated)

    def _eligible_quantity(self) -> int:
        quantity = min(self.buy.quantity, self.sell.quantity)
        if self._outside_at_entry:
            return 0
        if not self._joined_at_entry:
            return 0 if self._bettered else quantity
        if self._allocation.by_volume and not self._market_is_better():
            return max(0, quantity - self._joined_at_entry)
        return 0

    def _market_is_better(self) -> bool:
        return any((level := self._book.best(side)) and self._betters(side, level.price) for side in Side)

    def _betters(self, side: Side, price: Decimal) -> bool:
        return side.rank(price) < side.rank(self.buy.price)
