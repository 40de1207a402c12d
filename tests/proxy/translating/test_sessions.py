"""The map of IDs through a restart and a new UUID, and what a drop does to orders."""

import json
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pytest

from gateway.proxy.translating.orders import MAX_IDS, MAX_UNTRADED
from tests.proxy.translating.messages import (
    LONG_ID,
    answer,
    cancel,
    cross,
    fill,
    order,
    replace,
    resting,
    rfq,
)


def new_uuid(rig):
    rig.exchange.drop()
    rig.exchange.session.renumber(None, None, rig.now)
    rig.exchange.log_on()


def facts(rig, kind):
    return [key for key in rig.gateway.journal.facts if key.startswith(f"{kind}/")]


@pytest.mark.parametrize("trouble", [lambda rig: rig.restart("another boot"), new_uuid])
def test_the_map_outlives(make, trouble):
    rig = make()
    request = resting(rig, LONG_ID, extra="59=1")
    rig.exchange.send(fill(request, 2, "7040", 2))
    trouble(rig)
    rig.trader.take()
    rig.exchange.send(fill(request, 2, "7050", 4))
    rig.trader.send(cancel(LONG_ID, f"{LONG_ID}!"))
    rig.exchange.send(answer(rig.request(), 534, OrderQty=10, CumQty=4))
    assert [it.pick(11, 41, 1, 14, 6) for it in rig.trader.take()] == [
        (LONG_ID, None, "FUND", "4", "7045"),
        (f"{LONG_ID}!", LONG_ID, "FUND", "4", "7045"),
    ]


def test_requests_are_answered_after_a_restart(make):
    rig = make()
    resting(rig)
    rig.trader.send(order(LONG_ID), replace("O1", "a replace"), rfq("an RFQ"))
    new, change, asked = rig.requests()
    rig.restart()
    rig.exchange.send(
        answer(new, OrderID=78), answer(change, 531, LeavesQty=12), answer(asked, 546, QuoteStatus=0)
    )
    heard = [it.pick(11, 41, 131) for it in rig.trader.take()]
    assert heard == [(LONG_ID, None, None), ("a replace", "O1", None), (None, None, "an RFQ")]
    assert not facts(rig, "request")


def test_the_first_stored_format_still_opens(make):
    """facts-1.json is an order with a fill, a replace of it that awaits its answer, and such an RFQ."""
    scribe, rig = make(), make()
    request = resting(scribe, LONG_ID, extra="59=1")
    scribe.trader.send(replace(LONG_ID, "a replace", "59=1"), rfq("an RFQ"))
    change, asked = scribe.requests()
    for key, value in json.loads(Path(__file__).with_name("facts-1.json").read_text()).items():
        rig.gateway.journal.set_fact(key, bytes.fromhex(value))
    rig.flush()
    rig.restart()
    rig.exchange.send(answer(change, 531, LeavesQty=10, CumQty=2), answer(asked, 546, QuoteStatus=0))
    busted = {"ExecType": "H", "OrdStatus": "H", "LastQty": 2, "LastPx": Decimal(7040)}
    rig.exchange.send(answer(request, 548, ExecRefID="F1", **busted))
    assert [it.pick(11, 41, 1, 14, 6, 131) for it in rig.trader.take()] == [
        ("a replace", LONG_ID, "FUND", "2", "7040", None),
        (None, None, None, None, None, "an RFQ"),
        ("a replace", None, "FUND", "0", "0", None),
    ]


def test_totals_of_over_64_bits_are_kept_too(make):
    rig = make()
    request = resting(rig, terms="54=1|38=90000|40=2|44=9000000000")
    rig.exchange.send(fill(request, 30000, "9000000000", 30000))
    rig.restart()
    rig.exchange.send(fill(request, 30000, "8000000000", 60000))
    assert rig.trader.take()[-1].pick(14, 6) == ("60000", "8500000000")


def test_an_id_that_is_used_again_is_the_open_orders_after_a_restart(make):
    rig = make()
    first = resting(rig, "O1", 1)
    rig.exchange.send(fill(first, 10, "7050", 10, OrderID=1))
    rig.trader.take()
    resting(rig.at(1), "O1", 2)
    rig.at(2).trader.send(cancel("O1", extra="37=1"))
    assert rig.request().get("OrderID") == 1
    rig.restart()
    rig.trader.send(cancel("O1"))
    assert rig.request().get("OrderID") == 2


def test_what_a_new_uuid_leaves_unanswered_is_said_to_be_in_doubt(make):
    rig = make()
    request = resting(rig)
    rig.trader.send(order(LONG_ID), replace("O1", "O2"))
    new, change = rig.requests()
    new_uuid(rig)
    doubts = [it.pick(35, 11, 39) for it in rig.trader.take() if it.reason == "OUTCOME_UNKNOWN"]
    assert doubts == [("8", LONG_ID, "A"), ("8", "O1", "0"), ("j", None, None)]
    rig.trader.send("35=AF|584=M1|585=7")
    asked = {"MassStatusReqID": rig.request().integer("MassStatusReqID"), "OrdStatus": "0"}
    rig.exchange.send(
        answer(new, 532, OrderID=78, LeavesQty=10, LastRptRequested=0, **asked),
        answer(change, 532, LeavesQty=12, LastRptRequested=1, **asked),
    )
    assert [it.pick(11, 37, 39, 151) for it in rig.trader.take()] == [
        (LONG_ID, "78", "0", "10"),
        ("O2", "77", "0", "12"),
    ]
    assert request.text("ClOrdID") == "O1"


def test_a_cross_that_was_not_applied_has_a_decision_and_frees_its_rfq(make):
    rig = make()
    rig.trader.send(rfq())
    rig.exchange.send(answer(rig.request(), 546, QuoteStatus=0))
    rig.at(6).trader.send(cross())
    rig.exchange.lose()
    rig.exchange.log_on()
    rig.trader.send(cross("X2"))
    assert rig.verdicts == ["forwarded", "rejected EXCHANGE_UNAVAILABLE", "forwarded"]


def test_a_drop_cancels_the_day_orders_and_a_logout_does_not(make):
    rig = make()
    resting(rig, "DAY", 1)
    resting(rig, "GTC", 2, extra="59=1")
    rig.trader.send("35=5")
    assert not rig.requests()
    rig.trader.log_on()
    rig.trader.drop()
    own = rig.request()
    assert (own.template, own.get("OrderID")) == (516, 1)
    rig.trader.log_on()
    rig.exchange.send(answer(own, 534, OrderQty=10, Price=Decimal(7050)))
    report = rig.trader.one()
    assert report.pick(11, 41, 39, 58) == ("DAY", None, "4", "Cancelled because the trader's session dropped")


def test_the_gateways_cancel_goes_again_until_it_has_entered(make):
    rig = make()
    resting(rig)
    rig.trader.drop()
    rig.exchange.lose()
    rig.restart(log_on=False)
    rig.exchange.log_on()
    own = rig.request()
    rig.exchange.send(answer(own, 535))
    assert rig.notices[-1].event == "the gateway's cancel did not take effect"
    assert not rig.requests()


@pytest.mark.parametrize(
    ("leave", "expected"), [(lambda it: it.send("35=5"), [507]), (lambda it: it.drop(), [])]
)
def test_the_exchange_session_ends_as_the_traders_did(make, leave, expected):
    rig = make(on_trader_disconnect="logout")
    leave(rig.trader)
    assert [it.template for it in rig.exchange.take(True)] == expected
    assert not rig.exchange.session.is_up


def test_the_map_is_bounded(make):
    rig = make(undeclared="off")
    resting(rig, "OLDEST", 1)
    rig.trader.send(*[order(f"O{number}") for number in range(MAX_UNTRADED + 10)])
    rig.exchange.send(*[answer(it, 523, OrderID=0) for it in rig.requests()])
    assert len(facts(rig, "order")) == MAX_UNTRADED + 1
    names = ["OLDEST", *[f"R{number}" for number in range(3 * MAX_IDS)]]
    for old, new in pairwise(names):
        rig.trader.send(replace(old, new))
        rig.exchange.send(answer(rig.request(), 531, LeavesQty=12))
    assert len(rig.gateway.routes.by_name["desk"].translation.orders.by_wire_id) == MAX_UNTRADED + MAX_IDS
    rig.trader.send(cancel(names[-1]))
    assert rig.request().get("OrderID") == 1
