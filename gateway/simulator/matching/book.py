"""One instrument's order book, matched by price and then time. It knows nothing of FIX or of clocks."""

import heapq
from collections import OrderedDict
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum
from typing import NamedTuple


class Side(Enum):
    BUY = "buy"
    SELL = "sell"

    @property
    def opposite(self) -> "Side":
        return Side.SELL if self is Side.BUY else Side.BUY

    def rank(self, price: Decimal) -> Decimal:
        """Orders this side's prices from best (lowest rank) to worst."""
        return price.copy_negate() if self is Side.BUY else price


class Match(Enum):
    """How a trade came about."""

    BOOK = "book"  # with a resting order
    ALLOCATION = "allocation"  # a C-Cross's two sides, ahead of the book
    CROSS = "cross"  # a cross's two sides, after the book


@dataclass(eq=False, slots=True)
class Order:
    side: Side
    price: Decimal
    quantity: int
    rests: bool = True  # False for fill-and-kill
    filled: int = 0
    notional: Decimal = Decimal(0)
    cancelled: bool = False

    @property
    def leaves(self) -> int:
        return 0 if self.cancelled else self.quantity - self.filled


class Fill(NamedTuple):
    """One order's half of a trade, with the order's totals as they stood just after it."""

    order: Order
    quantity: int
    price: Decimal
    match: Match
    filled: int
    notional: Decimal
    is_aggressor: bool  # it took a resting order


def trade(first: Order, second: Order, quantity: int, price: Decimal, match: Match) -> list[Fill]:
    if not quantity:
        return []
    fills = []
    for order in (first, second):
        order.filled += quantity
        order.notional += quantity * price
        is_aggressor = match is Match.BOOK and order is first
        fills.append(Fill(order, quantity, price, match, order.filled, order.notional, is_aggressor))
    return fills


@dataclass(slots=True)
class Level:
    price: Decimal
    quantity: int = 0
    # Oldest first. A plain dict would rescan its deleted entries to find the oldest.
    orders: OrderedDict[Order, None] = field(default_factory=OrderedDict)


class _Ladder:
    """One side's price levels. A level that empties stays in the heap until it surfaces or is swept out."""

    def __init__(self, side: Side) -> None:
        self._side = side
        self._levels: dict[Decimal, Level] = {}
        self._ranks: list[Decimal] = []
        self._order_count = 0

    def best(self) -> Level | None:
        while self._ranks:
            level = self._levels[self._ranks[0]]
            if level.orders:
                return level
            del self._levels[heapq.heappop(self._ranks)]
        return None

    def level_of(self, order: Order) -> Level:
        return self._levels[self._side.rank(order.price)]

    def add(self, order: Order) -> None:
        rank = self._side.rank(order.price)
        if rank not in self._levels:
            self._levels[rank] = Level(order.price)
            heapq.heappush(self._ranks, rank)
        level = self._levels[rank]
        level.orders[order] = None
        level.quantity += order.leaves
        self._order_count += 1

    def remove(self, order: Order) -> None:
        level = self.level_of(order)
        del level.orders[order]
        level.quantity -= order.leaves
        self._order_count -= 1
        if len(self._levels) > 2 * self._order_count + 16:  # most levels are empty, so drop those
            self._levels = {rank: level for rank, level in self._levels.items() if level.orders}
            self._ranks = sorted(self._levels)


class Book:
    def __init__(self) -> None:
        self._ladders = {side: _Ladder(side) for side in Side}

    def best(self, side: Side) -> Level | None:
        return self._ladders[side].best()

    def enter(self, order: Order) -> list[Fill]:
        fills = self.take(order)
        self.settle(order)
        return fills

    def take(self, order: Order) -> list[Fill]:
        """Trades `order` with the resting orders at its limit or better, each at the resting price."""
        side = order.side.opposite
        ladder, limit = self._ladders[side], side.rank(order.price)
        fills = []
        while order.leaves and (level := ladder.best()) and side.rank(level.price) <= limit:
            resting = next(iter(level.orders))
            quantity = min(order.leaves, resting.leaves)
            fills += trade(order, resting, quantity, level.price, Match.BOOK)
            level.quantity -= quantity
            if not resting.leaves:
                ladder.remove(resting)
        return fills

    def settle(self, order: Order) -> None:
        """Rests or kills what is left of an order that has taken all it can."""
        if order.leaves and order.rests:
            self._ladders[order.side].add(order)
        elif order.leaves:
            order.cancelled = True

    def cancel(self, order: Order) -> None:
        self._ladders[order.side].remove(order)
        order.cancelled = True

    def replace(self, order: Order, price: Decimal, quantity: int) -> list[Fill]:
        """`quantity` counts what has filled, and must exceed it. Only a cut in size keeps priority."""
        ladder = self._ladders[order.side]
        if price == order.price and quantity <= order.quantity:
            ladder.level_of(order).quantity -= order.quantity - quantity
            order.quantity = quantity
            return []
        ladder.remove(order)
        order.price, order.quantity = price, quantity
        return self.enter(order)
