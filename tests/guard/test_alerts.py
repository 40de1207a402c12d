"""UNDECLARED_CROSS and TRADED_AHEAD."""

from collections import defaultdict
from itertools import chain

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.guard.events import Order, Style
from gateway.guard.tables.books import Book, YoungOrders
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.terms import Kind
from tests.support.rig import (
    CORN_OPTION,
    CRUDE,
    INDEX_OPTION,
    cancel,
    cross,
    linked,
    ns,
    order,
    replace,
    report,
)

ALERT = ["alert UNDECLARED_CROSS"]


@pytest.mark.parametrize(("symbol", "exposure_s"), [(CRUDE, 5), (CORN_OPTION, 15)])
@pytest.mark.parametrize(("plus_ns", "verdicts"), [(-1, ALERT), (0, [])])
def test_how_long_an_order_has_to_rest(rig, symbol, exposure_s, plus_ns, verdicts):
    rig.trader.send(order("O1", symbol))
    rig.at(exposure_s, plus_ns).trader.send(order("O2", symbol, side=2))
    assert (rig.verdicts, len(rig.exchange.take())) == (verdicts, 2)


@pytest.mark.parametrize(
    ("messages", "verdicts"),
    [
        ([order(), order("O2", side=2, price="70.50")], ALERT),
        ([order(), order("O2", side=2, price="70.51")], []),
        ([order(price="-1"), order("O2", side=2, price="-1.5")], ALERT),
        ([order(price="-1"), order("O2", side=2, price="-.5")], []),
        ([order(), order("O2", side=2, price="99").replace("40=2", "40=1")], ALERT),
        ([order(), order("O2", side=2).replace("40=2", "40=4")], []),
        ([order(), order("O2")], []),
        ([order(), order("O2", "CLG7", side=2)], []),
        ([order(extra="59=3"), order("O2", side=2)], []),
        ([order(), cancel("O1"), order("O2", side=2)], []),
        ([order(), replace("O1", "O1b", "70"), order("O2", side=2)], []),
        ([order("O2", side=2, price="71"), order(), replace("O1", "O1b", "71")], ALERT),
        ([linked("G", 1), order("O2", side=2)], ALERT),
        ([order(symbol="NOSUCH"), order("O2", "NOSUCH", side=2)], ALERT),
        ([order(symbol="NOSUCH"), order("O2", "NOSUCH2", side=2)], []),
        ([order(symbol="NOSUCH", extra="207=XNYS"), order("O2", "NOSUCH", 2, extra="207=XNYS")], []),
        ([order(extra="202=70"), order("O2", side=2, extra="202=75")], []),
    ],
)
def test_which_orders_meet(rig, messages, verdicts):
    rig.trader.send(*messages)
    assert (rig.verdicts, len(rig.exchange.take())) == (verdicts, len(messages))


@pytest.mark.parametrize(("status", "verdicts"), [("1", ALERT), ("2", []), ("4", []), ("8", [])])
def test_an_order_that_has_ended_is_not_met(rig, status, verdicts):
    rig.trader.send(order())
    rig.exchange.send(report("O1", status))
    rig.trader.send(order("O2", side=2))
    assert rig.verdicts == verdicts


def test_a_firms_routes_share_a_book(make):
    rig = make(routes={"a": {}, "b": {}, "other": {"firm": "OTHER"}})
    rig.traders["a"].send(order())
    for name in ("other", "b"):
        rig.traders[name].send(order(side=2))
    assert [it.route for it in rig.decisions] == ["b"]


def test_undeclared_hold(make):
    rig = make(undeclared="hold")
    rig.trader.send(order())
    rig.at(1).trader.send(order("O2", side=2), order("O3", side=2), cancel("O3"))
    assert [it.pick(39, 548) for it in rig.trader.take()] == [("A", None), ("A", None), ("4", None)]
    assert [(it[11], it.at_ns) for it in rig.at(30).exchange.take()] == [("O1", 0), ("O2", ns(5.25))]
    assert rig.verdicts == ["held UNDECLARED_CROSS"] * 2 + ["cancelled", "released"]


def test_undeclared_reject_and_off(make):
    rig = make(routes={"a": {"undeclared": "reject"}, "b": {"undeclared": "off"}})
    rig.trader.send(order(), order("O2", side=2), order("O3", side=2, price="71"), replace("O1", "O1b", "71"))
    rig.traders["b"].send(order(side=2))
    assert [(it[35], it.reason) for it in rig.trader.take()] == [(kind, "UNDECLARED_CROSS") for kind in "8j"]
    assert [len(exchange.take()) for exchange in rig.exchanges.values()] == [2, 1]


def test_old_orders_are_let_go(rig):
    rig.trader.send(*[order(f"O{n}", price=n) for n in range(1200)])
    assert rig.at(6).guard.routes["desk"]._young_orders.by_id == {}


def test_trading_ahead_of_a_held_cross(make):
    rig = make(undeclared="off", routes={"a": {}, "b": {}})
    rig.quoted().trader.send(cross())
    rig.traders["b"].send(
        order("O1", CORN_OPTION, account="SELLER"),
        order("O2", CORN_OPTION),
        order("O3", INDEX_OPTION, account="SELLER"),
    )
    rig.at(6).traders["b"].send(order("O4", CORN_OPTION, account="SELLER"))
    assert rig.verdicts == ["held TOO_EARLY", "alert TRADED_AHEAD", "released"]
    assert (rig.decisions[1].cross_id, len(rig.exchanges["b"].take())) == ("X1", 4)
    published = str([it.to_json() for it in rig.decisions])
    assert not any(secret in published for secret in ("BUYER", "SELLER", "41.875", "73"))


@given(
    st.lists(
        st.tuples(st.integers(0, 5), st.booleans(), st.integers(-3, 3), st.integers(0, 3), st.booleans())
    )
)
def test_the_book_agrees_with_a_plain_search(events):
    book, young = Book(Instrument("X", "group", Kind.FUTURE), 5), YoungOrders()
    resting, now = defaultdict(list), 0
    for name, buys, price, step, ends in events:
        now, order_id = now + step, b"%d" % name
        if now >= young.sweep_ns:
            young.sweep(now)
        if ends:
            young.remove(order_id)
            resting[order_id][-1:] = []
            continue
        order = Order(order_id, buys, price, Style.DAY_LIMIT)
        meets = any(
            other_buys != buys and now < at + 5 and (price >= other_price if buys else price <= other_price)
            for other_buys, other_price, at in chain(*resting.values())
        )
        assert (book.met_by(order, now) is not None) == meets
        young.add(order, book, now)
        resting[order_id] = [*resting[order_id][-8:], (buys, price, now)]


def prices_met_after(steps):
    """Steps such as "new A 1", "replace A B 2", "cancel A C", "refuse B", "accept B" and "end A"."""
    book, young = Book(Instrument("X", "group", Kind.FUTURE), 5), YoungOrders()
    for verb, *words in (step.encode().split() for step in steps.split(", ")):
        if verb in (b"replace", b"cancel"):
            young.withdraw(*words[:2])
        if verb in (b"new", b"replace"):
            young.add(Order(words[-2], True, int(words[-1]), Style.DAY_LIMIT), book, 0)
        elif verb != b"cancel":
            {b"refuse": young.undo, b"accept": young.confirm, b"end": young.remove}[verb](*words)
    return sorted(it.price for it in book.all_met_by(Order(b"", False, None, Style.IMMEDIATE), 0, 9))


@pytest.mark.parametrize(
    ("steps", "prices"),
    [
        ("new A 2, end A", [1]),
        ("new B 2, cancel B A, refuse A", [1, 2]),
        ("new B 2, replace B A 3, refuse A", [1, 2]),
        ("replace A B 2, replace B C 3, refuse B, refuse C", [1]),
        ("replace A B 2, replace B C 3, refuse C", [2]),
        ("replace A B 2, replace A C 3, refuse B", [3]),
        ("replace A B 2, cancel A C, refuse B, refuse C", [1]),
        ("replace A B 2, end A, refuse B", []),
        ("replace A A 2, replace A A 3, refuse A, refuse A", [1]),
        ("replace A A 2, replace A A 3, refuse A, accept A", [3]),
        ("replace A A 2, replace A A 3, accept A, refuse A", [2]),
        ("replace A A 2, cancel A A, refuse A, refuse A", [1]),
        ("replace A A 2, replace A A 3, end A, refuse A, refuse A", []),
        ("replace OLD B 2, refuse B", [1]),
    ],
)
def test_what_rests_after_reused_ids_and_overlapping_changes(steps, prices):
    assert prices_met_after(f"new A 1, {steps}") == prices


def test_an_order_outlives_the_refusal_of_another_with_its_id(rig):
    rig.trader.send(order(), order(price="60"))
    rig.exchange.send(report("O1", "8"))
    rig.trader.send(order("O2", side=2))
    assert rig.verdicts == ALERT


@pytest.mark.parametrize("policy", ["hold", "reject"])
def test_an_order_in_an_unclassified_instrument_is_never_stopped(make, policy):
    rig = make(undeclared=policy)
    rig.trader.send(order(symbol="NOSUCH"), order("O2", "NOSUCH", side=2))
    assert (rig.verdicts, len(rig.exchange.take())) == (ALERT, 2)
    assert (rig.decisions[0].instrument, rig.decisions[0].kind) == ("NOSUCH", None)
