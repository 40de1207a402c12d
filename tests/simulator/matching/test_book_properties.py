"""Random orders, cancels, replaces and crosses, checked against a plain list of what should be resting."""

from collections import Counter
from decimal import Decimal

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from gateway.simulator.matching.book import Book, Match, Order, Side
from gateway.simulator.matching.crossing import Allocation, PreCross, match_cross

prices = st.integers(-3, 3).map(lambda ticks: Decimal(ticks) / 4)
quantities = st.integers(1, 12)
picks = st.integers(0, 50)


def cost(order):
    return -order.price if order.side is Side.BUY else order.price


class Trading(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.book = Book()
        self.orders = []
        self.queue = []  # resting orders, oldest first
        self.filled = Counter()
        self.pre_cross = None

    def new(self, *terms):
        self.orders.append(order := Order(*terms))
        return order

    def check(self, fills, *entered):
        for taker, maker in zip(fills[::2], fills[1::2], strict=True):
            assert taker.order.side is not maker.order.side
            assert (taker.quantity, taker.price) == (maker.quantity, maker.price)
            assert taker.quantity > 0
            if taker.match is Match.BOOK:
                assert maker.order is min((o for o in self.queue if o.side is maker.order.side), key=cost)
                assert maker.price == maker.order.price
            elif taker.match is Match.CROSS:
                assert all(cost(o) > cost(e) for e in entered for o in self.queue if o.side is e.side)
            for fill in (taker, maker):
                order = fill.order
                assert fill.price <= order.price if order.side is Side.BUY else fill.price >= order.price
                self.filled[order] += fill.quantity
                assert fill.filled == self.filled[order] <= order.quantity
            self.queue = [order for order in self.queue if self.filled[order] < order.quantity]
        self.queue += [order for order in entered if order.rests and self.filled[order] < order.quantity]

    @rule(side=st.sampled_from(Side), price=prices, quantity=quantities, rests=st.booleans())
    def enter(self, side, price, quantity, rests):
        order = self.new(side, price, quantity, rests)
        self.check(self.book.enter(order), order)

    @precondition(lambda self: self.queue)
    @rule(pick=picks)
    def cancel(self, pick):
        self.book.cancel(self.queue.pop(pick % len(self.queue)))

    @precondition(lambda self: self.queue)
    @rule(pick=picks, price=st.none() | prices, leaves=quantities)
    def replace(self, pick, price, leaves):
        order = self.queue[pick % len(self.queue)]
        price, quantity = order.price if price is None else price, order.filled + leaves
        keeps_place = price == order.price and quantity <= order.quantity
        if not keeps_place:
            self.queue.remove(order)
        self.check(self.book.replace(order, price, quantity), *[] if keeps_place else [order])

    @precondition(lambda self: not self.pre_cross)
    @rule(
        price=prices, sizes=st.tuples(quantities, quantities), rests=st.booleans(), percent=st.none() | picks
    )
    def cross(self, price, sizes, rests, percent):
        buy, sell = (self.new(side, price, size, rests) for side, size in zip(Side, sizes, strict=True))
        if percent is None:
            self.check(match_cross(self.book, buy, sell), buy, sell)
        else:
            self.pre_cross = PreCross(self.book, buy, sell, Allocation(percent, by_volume=rests))

    @precondition(lambda self: self.pre_cross)
    @rule()
    def end_pre_cross(self):
        self.check(self.pre_cross.match(), self.pre_cross.buy, self.pre_cross.sell)
        self.pre_cross = None

    @invariant()
    def quantity_is_conserved(self):
        assert all(order.filled == self.filled[order] for order in self.orders)
        bought, sold = (sum(order.filled for order in self.orders if order.side is side) for side in Side)
        assert bought == sold
        waiting = [self.pre_cross.buy, self.pre_cross.sell] if self.pre_cross else []
        assert {order for order in self.orders if order.leaves} == {*self.queue, *waiting}

    @invariant()
    def the_top_of_the_book_is_right_and_never_crossed(self):
        for side in Side:
            resting = [order for order in self.queue if order.side is side]
            level = self.book.best(side)
            assert bool(level) == bool(resting)
            if resting:
                assert level.price == min(resting, key=cost).price
                assert level.quantity == sum(order.leaves for order in resting if order.price == level.price)
        bid, offer = self.book.best(Side.BUY), self.book.best(Side.SELL)
        assert not (bid and offer) or bid.price < offer.price


TestTrading = Trading.TestCase
TestTrading.settings = settings(max_examples=60, stateful_step_count=50)
