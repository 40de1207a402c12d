import sys
from decimal import Decimal

from gateway.simulator.matching.book import Book, Order, Side


def buy(quantity, price, **options):
    return Order(Side.BUY, Decimal(price), quantity, **options)


def sell(quantity, price, **options):
    return Order(Side.SELL, Decimal(price), quantity, **options)


def book_of(*orders):
    book = Book()
    for order in orders:
        assert book.enter(order) == []
    return book


def resting_fills(fills):
    return [(fill.order, fill.quantity, fill.price) for fill in fills[1::2]]


def test_price_comes_before_time_and_trades_are_at_the_resting_price():
    dear, first, second = sell(5, 11), sell(5, 10), sell(5, 10)
    taker = buy(12, 12)
    fills = book_of(dear, first, second).enter(taker)
    assert resting_fills(fills) == [(first, 5, 10), (second, 5, 10), (dear, 2, 11)]
    assert [(fill.filled, fill.notional) for fill in fills[::2]] == [(5, 50), (10, 100), (12, 122)]
    assert (taker.leaves, dear.leaves) == (0, 3)


def test_a_day_order_rests_its_balance_and_a_fill_and_kill_does_not():
    book = book_of(sell(5, 10))
    killed = buy(8, 10, rests=False)
    book.enter(killed)
    assert (killed.filled, killed.cancelled, book.best(Side.BUY)) == (5, True, None)
    book = book_of(sell(5, 10))
    book.enter(buy(8, 10))
    assert (book.best(Side.BUY).quantity, book.best(Side.SELL)) == (3, None)


def test_negative_and_zero_spread_prices_sort_as_numbers():
    low, zero, high = buy(1, "-0.50"), buy(1, "0"), buy(1, "-0.25")
    fills = book_of(low, zero, high).enter(sell(3, "-0.25"))
    assert resting_fills(fills) == [(zero, 1, 0), (high, 1, Decimal("-0.25"))]


def test_a_cancelled_order_no_longer_trades():
    gone, left = sell(5, 10), sell(5, 11)
    book = book_of(gone, left)
    book.cancel(gone)
    assert resting_fills(book.enter(buy(9, 11))) == [(left, 5, 11)]


def test_only_a_cut_in_size_keeps_priority():
    grown, cut, plain = sell(5, 10), sell(5, 10), sell(5, 10)
    book = book_of(grown, cut, plain)
    book.replace(grown, Decimal(10), 6)
    book.replace(cut, Decimal("10.0"), 2)
    assert book.best(Side.SELL).quantity == 13
    assert resting_fills(book.enter(buy(13, 10))) == [(cut, 2, 10), (plain, 5, 10), (grown, 6, 10)]


def test_a_replace_can_trade():
    bid, offer = buy(5, 9), sell(3, 10)
    assert resting_fills(book_of(bid, offer).replace(bid, Decimal(10), 5)) == [(offer, 3, 10)]


def lines_run(action):
    count = 0

    def trace(frame, event, arg):
        nonlocal count
        count += event == "line"
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    finally:
        sys.settrace(previous)
    return count


def test_work_does_not_grow_with_the_resting_orders():
    def work(depth):
        offers = [sell(1, 10 + index % (depth // 10)) for index in range(depth)]
        book = book_of(*offers)
        return lines_run(lambda: (book.enter(buy(3, 10)), book.cancel(offers[-1]), book.enter(sell(1, 11))))

    assert work(5000) == work(50)


def test_emptied_levels_do_not_pile_up_behind_the_best():
    book = book_of(sell(1, 1))
    for price in range(2, 2000):
        book.enter(order := sell(1, price))
        book.cancel(order)
    assert len(book._ladders[Side.SELL]._levels) < 20
