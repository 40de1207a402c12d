"""Each case is a cross of 500 at 7, run again in a mirror that swaps bids with offers about that price."""

from decimal import Decimal

import pytest

from gateway.simulator.matching.book import Book, Match, Order, Side
from gateway.simulator.matching.crossing import Allocation, PreCross, match_cross

BPM = Allocation(20, by_volume=False)
BPVM = Allocation(50, by_volume=True)


class Market:
    def __init__(self, mirrored):
        self.mirrored = mirrored
        self.book = Book()
        self.pre_cross = None
        self.bid = self.order(Side.BUY, 500, 7)
        self.offer = self.order(Side.SELL, 500, 7)

    def order(self, side, quantity, price, rests=True):
        if self.mirrored:
            side, price = side.opposite, 14 - price
        return Order(side, Decimal(price), quantity, rests)

    def quote(self, bids=(), offers=()):
        orders = [self.order(Side.BUY, *bid) for bid in bids] + [self.order(Side.SELL, *o) for o in offers]
        for order in orders:
            if self.pre_cross:
                self.pre_cross.notice(order.side, order.price)
            self.book.enter(order)
        return orders

    def sides(self):
        return (self.offer, self.bid) if self.mirrored else (self.bid, self.offer)

    def commit(self, allocation):
        self.pre_cross = PreCross(self.book, *self.sides(), allocation)

    def fills_of(self, order, fills):
        mine = [fill for fill in fills if fill.order is order]
        return [(f.match.value, f.quantity, 14 - f.price if self.mirrored else f.price) for f in mine]


@pytest.fixture(params=[False, True], ids=["plain", "mirrored"])
def market(request):
    return Market(request.param)


def allocated(fills):
    return sum(fill.quantity for fill in fills[::2] if fill.match is Match.ALLOCATION)


@pytest.mark.parametrize(
    ("at_entry", "added", "allocation", "offer_gets"),
    [
        (([(2000, 6)], [(2000, 7)]), ([], []), 0, 0),
        (([(200, 6)], [(200, 7)]), ([(100, 6)], [(100, 7)]), 150, 200),
        (([(2000, 6)], [(2000, 8)]), ([(3000, 6)], [(3000, 8)]), 250, 500),
        (([(2000, 6)], [(2000, 8)]), ([], [(1000, 7)]), 250, 250),
        (([(2000, 6)], [(2000, 8)]), ([], [(100, 7)]), 250, 400),
    ],
)
def test_cme_worked_examples(market, at_entry, added, allocation, offer_gets):
    market.quote(*at_entry)
    market.commit(BPVM)
    market.quote(*added)
    fills = market.pre_cross.match()
    assert (allocated(fills), market.bid.filled, market.offer.filled) == (allocation, 500, offer_gets)
    assert {fill.price for fill in fills} == {7}


# The R-Cross's steps, which are also those of a C-Cross with no allocation.
WITHOUT_ALLOCATION = {
    "no market": ([], [], [("cross", 500, 7)], 500),
    "no offer": ([(100, 6)], [], [("cross", 500, 7)], 500),
    "improves both": ([(100, 6)], [(100, 8)], [("cross", 500, 7)], 500),
    "matches the best": ([(100, 6)], [(100, 7), (100, 8)], [("book", 100, 7), ("cross", 400, 7)], 400),
    "outside": ([], [(100, 5), (50, 7), (9, 8)], [("book", 100, 5), ("book", 50, 7), ("cross", 350, 7)], 350),
    "the book takes all": ([], [(900, 6)], [("book", 500, 6)], 0),
}


@pytest.mark.parametrize("protocol", ["R", "C"])
@pytest.mark.parametrize("case", WITHOUT_ALLOCATION)
def test_the_book_goes_first_and_the_sides_cross_what_is_left(market, protocol, case):
    bids, offers, bid_fills, offer_gets = WITHOUT_ALLOCATION[case]
    if protocol == "C":
        market.commit(Allocation(0, by_volume=False))
    market.quote(bids, offers)
    fills = market.pre_cross.match() if protocol == "C" else match_cross(market.book, *market.sides())
    assert market.fills_of(market.bid, fills) == bid_fills
    assert (market.offer.filled, market.offer.leaves) == (offer_gets, 500 - offer_gets)


@pytest.mark.parametrize("rests", [True, False])
def test_the_remainder_rests_or_is_cancelled(market, rests):
    market.offer.rests = rests
    market.quote(offers=[(100, 7)])
    match_cross(market.book, *market.sides())
    (later,) = market.quote(bids=[(999, 7)])
    assert (market.offer.cancelled, later.filled) == (not rests, 100 if rests else 0)


def test_sides_of_unequal_size_cross_the_smaller(market):
    market.bid.quantity = 300
    market.commit(BPM)
    fills = market.pre_cross.match()
    assert market.fills_of(market.offer, fills) == [("allocation", 60, 7), ("cross", 240, 7)]
    assert market.book.best(market.offer.side).quantity == 200


def test_bpm_goes_ahead_of_those_who_join_the_price(market):
    market.quote([(100, 6)], [(100, 8)])
    market.commit(BPM)
    market.quote(offers=[(1000, 7)])
    fills = market.pre_cross.match()
    assert market.fills_of(market.bid, fills) == [("allocation", 100, 7), ("book", 400, 7)]
    assert market.offer.filled == 100


@pytest.mark.parametrize("allocation", [BPM, BPVM])
@pytest.mark.parametrize("withdrawn", [False, True])
def test_a_better_price_in_the_pre_cross_ends_the_allocation_even_if_withdrawn(market, allocation, withdrawn):
    market.quote([(100, 5)], [(100, 8)])
    market.commit(allocation)
    (better,) = market.quote(offers=[(10, 6)])
    if withdrawn:
        market.book.cancel(better)
    expected = [("cross", 500, 7)] if withdrawn else [("book", 10, 6), ("cross", 490, 7)]
    assert market.fills_of(market.bid, market.pre_cross.match()) == expected


@pytest.mark.parametrize(("allocation", "price"), [(BPM, 7), (BPM, 6), (BPVM, 6)])
def test_no_allocation_without_a_new_best_price_at_entry(market, allocation, price):
    (offer,) = market.quote(offers=[(10, price)])
    market.commit(allocation)
    market.book.cancel(offer)
    assert market.fills_of(market.bid, market.pre_cross.match()) == [("cross", 500, 7)]


@pytest.mark.parametrize(("withdrawn", "expected"), [(False, 0), (True, 150)])
def test_bpvm_at_the_best_price_looks_only_at_the_final_market(market, withdrawn, expected):
    market.quote(offers=[(200, 7)])
    market.commit(BPVM)
    (better,) = market.quote(offers=[(10, 6)])
    if withdrawn:
        market.book.cancel(better)
    assert allocated(market.pre_cross.match()) == expected


def test_an_allocation_rounds_down_to_whole_contracts(market):
    market.commit(Allocation(45, by_volume=False))
    market.bid.quantity = market.offer.quantity = 15
    assert allocated(market.pre_cross.match()) == 6


@pytest.mark.parametrize(
    ("bids", "offers", "initiator_fills", "counterparty_gets"),
    [
        pytest.param([], [], [(500, 7)], 500, id="no market"),
        pytest.param([(100, 6)], [(100, 8)], [(500, 7)], 500, id="improves both"),
        pytest.param([], [(100, 6), (50, 7)], [(100, 6), (50, 7), (350, 7)], 350, id="book first"),
        pytest.param([], [(600, 7)], [(500, 7)], 0, id="the book takes all"),
        pytest.param([(200, 7)], [], [(300, 7)], 500, id="an equal bid came first"),
        pytest.param([(200, 8)], [], [(300, 7)], 500, id="a better bid came first"),
    ],
)
def test_a_cross(market, bids, offers, initiator_fills, counterparty_gets):
    market.quote(bids, offers)
    market.offer.rests = False
    fills = market.book.enter(market.bid) + market.book.enter(market.offer)
    assert [fill[1:] for fill in market.fills_of(market.bid, fills)] == initiator_fills
    assert (market.offer.filled, market.offer.leaves) == (counterparty_gets, 0)


def test_the_market_may_take_a_g_cross_while_it_waits(market):
    market.book.enter(market.bid)
    market.quote(offers=[(120, 7)])
    market.book.enter(market.offer)
    assert (market.bid.filled, market.offer.filled, market.offer.leaves) == (500, 380, 120)
