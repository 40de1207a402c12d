"""Each checker fails on the fault that it is for."""

from types import SimpleNamespace

from tests.cluster.partitions import checkers
from tests.cluster.partitions.tap import Visit
from tests.recovery.invariants import SECOND, Seen


def seen(*timed):
    return [Seen(time_s * SECOND, text) for time_s, text in timed]


def test_two_servers():
    assert not list(checkers.one_server_at_a_time([Visit("a", 0, 5), Visit("a", 4, 6), Visit("b", 7, 9)]))
    assert list(checkers.one_server_at_a_time([Visit("a", 0, 9), Visit("b", 7, 7)]))


def test_a_second_cross_and_an_early_one():
    quote, cross = "35=R|55=Z|", "35=s|548=X|549=20|55=Z|"
    assert not list(checkers.one_cross_for_each_rfq(seen((0, quote), (5, cross))))
    assert list(checkers.one_cross_for_each_rfq(seen((0, quote), (5, cross), (6, cross))))
    assert list(checkers.one_cross_for_each_rfq(seen((0, quote), (4, cross))))


def test_a_halt_that_lifts_itself():
    asked = seen((2, "548=X|"), (4, "548=Y|"))
    route = SimpleNamespace(asked=asked, told=[], entered=asked[1:])
    here, elsewhere = ([checkers.HaltSpan(name, SECOND, 9 * SECOND)] for name in ("r", "other"))
    assert list(checkers.halts_stay(here, {"r": route}))
    assert not list(checkers.halts_stay(elsewhere, {"r": route}))
    route.told = seen((3, "548=X|58=HALTED|"))
    assert list(checkers.halts_stay(elsewhere, {"r": route}))


def test_a_pause_after_the_first_order_counts():
    trips = [(it * SECOND, it * SECOND) for it in (1, 2, 7, 8)]
    assert checkers.trading_since_ns(trips, 0, 8 * SECOND) == 7 * SECOND
    assert checkers.trading_since_ns(trips, 0, 10 * SECOND) is None
