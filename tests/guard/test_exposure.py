"""No second order of a G-Cross meets a first that has shown its present terms for less than the wait."""

import pytest

from tests.support.rig import linked, replace, report

TWO_ROUTES = {"a": {}, "b": {}}


def released_apart(rig):
    """The first order bids 70.4 on one route, and the second offers 70.5 on another."""
    rig.traders["a"].send(linked("G", 1).replace("70.5", "70.4"))
    rig.exchanges["a"].send(report("L1-1"))
    rig.traders["b"].send(linked("G", 2))
    rig.at(5.1)
    assert rig.verdicts == ["held TOO_EARLY", "released"]
    for peer in (*rig.traders.values(), *rig.exchanges.values()):
        peer.take()
    return rig


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("later_s", [5.1, 60])
def test_the_first_order_cannot_be_moved_onto_a_live_second(make, restarts, later_s):
    rig = released_apart(make(routes=TWO_ROUTES, undeclared="off")).at(later_s)
    if restarts:
        rig.restart()
    rig.trader.send(replace("L1-1", "UP", "70.5"))
    assert (rig.trader.one().reason, rig.exchange.take()) == ("TOO_EARLY", [])
    rig.exchanges["b"].send(report("L1-2", "4"))
    rig.trader.send(replace("L1-1", "UP", "70.5"))
    assert rig.exchange.one()[11] == "UP"


def test_the_second_order_cannot_be_moved_onto_a_first_that_has_just_changed(make):
    rig = released_apart(make(routes=TWO_ROUTES, undeclared="off"))
    rig.trader.send(replace("L1-1", "NEAR", "70.45"))
    rig.exchange.send(report("NEAR", "0", "41=L1-1").replace("150=0", "150=5"))
    down = replace("L1-2", "DOWN", "70.45").replace("54=1", "54=2")
    rig.at(9).traders["b"].send(down)
    assert (rig.traders["b"].one().reason, rig.exchanges["b"].take()) == ("TOO_EARLY", [])
    rig.at(10.2).traders["b"].send(down)
    assert rig.exchanges["b"].one()[11] == "DOWN"


@pytest.mark.parametrize(
    "change", [("40=2", "40=4|99=71"), ("54=1", "54=2"), ("40=2", "40=2|18=S"), ("40=2", "40=1")]
)
@pytest.mark.parametrize("msg_type", ["G", "AC"])
def test_a_first_order_cannot_be_taken_out_of_the_book_by_a_replace(rig, change, msg_type):
    rig.trader.send(linked("G", 1), linked("G", 2))
    rig.exchange.take(), rig.trader.take()
    rig.trader.send(replace("L1-1", "R").replace(*change).replace("35=G", f"35={msg_type}"))
    assert (rig.trader.one().reason, rig.exchange.take()) == ("BAD_SEQUENCE", [])


def test_the_wait_starts_again_when_the_exchange_reprices_the_first_order(rig):
    rig.trader.send(linked("G", 1), linked("G", 2))
    rig.exchange.send(report("L1-1"))
    rig.at(4).exchange.send(report("L1-1", "0", "44=70.6").replace("150=0", "150=D"))
    assert rig.at(9).verdicts == ["held TOO_EARLY"]
    assert rig.at(9.1).verdicts[-1] == "released"


@pytest.mark.parametrize(
    ("at", "symbol"),
    [
        ("2026-12-21 22:59:00Z", "CLF7"),  # 16:59 in Chicago
        ("2026-12-20 22:59:00Z", "CLF7"),  # on a Sunday
        ("2026-12-22 00:59:00Z", "ZCH7"),
        ("2026-12-21 14:29:00Z", "LEG7"),
        ("2026-12-21 22:01:00Z", "BTCF7"),
    ],
)
@pytest.mark.parametrize("second_s", [10, 62])
def test_a_first_order_from_the_pre_open_rests_and_waits_from_the_open(make, at, symbol, second_s):
    rig = make(at=at)
    rig.trader.send(linked("G", 1, symbol=symbol))
    rig.exchange.send(report("L1-1"))
    rig.at(second_s).trader.send(linked("G", 2, symbol=symbol))
    assert rig.at(64.9).verdicts == ["held TOO_EARLY"]
    assert rig.at(65.1).verdicts[-1] == "released"


@pytest.mark.parametrize(("second_s", "verdict"), [(30, "violation TOO_EARLY"), (66, "compliant")])
def test_a_monitor_counts_from_the_open_too(make, second_s, verdict):
    rig = make(at="2026-12-21 22:59:00Z", mode="monitor")
    rig.trader.send(linked("G", 1))
    rig.exchange.send(report("L1-1"))
    rig.at(second_s).trader.send(linked("G", 2))
    assert rig.verdicts == [verdict]
