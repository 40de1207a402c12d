"""Market makers. Like real ones they see the book, RFQs and pre-cross notices, and never a cross's price."""

from decimal import Decimal
from functools import partial
from random import Random
from typing import Final

from gateway.clock import MILLISECOND, SECOND
from gateway.simulator.matching.book import Order, Side
from gateway.simulator.matching.market import Market
from gateway.simulator.scheduler import Scheduler

MAX_MAKERS: Final = 50
MAX_QUOTES: Final = 10_000  # promised or resting; beyond it the makers stay silent
QUOTE_LIFE_NS: Final = 40 * SECOND  # outlasts the window that its RFQ opened


class Makers:
    def __init__(self, count: int, scheduler: Scheduler, random: Random) -> None:
        self._count = count
        self._scheduler = scheduler
        self._random = random
        self._quotes = 0

    def respond(self, market: Market) -> None:
        for _ in range(min(self._count, MAX_QUOTES - self._quotes)):
            self._quotes += 1
            self._scheduler.after(self._random.randint(200, 3000) * MILLISECOND, partial(self._quote, market))

    def _quote(self, market: Market) -> None:
        """A two-sided quote, one to three ticks from fair on each side, that takes no resting order."""
        orders = []
        if (fair := _fair_price(market)) is not None:
            for side, sign in ((Side.BUY, -1), (Side.SELL, 1)):
                price = (round(fair / market.tick) + sign * self._random.randint(1, 3)) * market.tick
                against = market.book.best(side.opposite)
                passive = against is None or side.rank(price) > side.rank(against.price)
                if passive and (price > 0 or fair <= 0):  # only a spread is quoted at zero or below
                    orders.append(Order(side, price, self._random.randint(1, 20) * 5))
                    market.enter(orders[-1])
        self._scheduler.after(QUOTE_LIFE_NS, partial(self._withdraw, market, orders))

    def _withdraw(self, market: Market, orders: list[Order]) -> None:
        self._quotes -= 1
        for order in orders:
            if order.leaves:
                market.book.cancel(order)


def _fair_price(market: Market) -> Decimal | None:
    best = [level.price for side in Side if (level := market.book.best(side))]
    if len(best) == 2:
        return (best[0] + best[1]) / 2
    return best[0] if best else market.last_price
