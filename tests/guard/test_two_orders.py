"""G-Cross and A-Cross, as linked orders and as a 35=s that the gateway works."""

import pytest

from tests.support.rig import (
    CORN_OPTION,
    CRUDE,
    INDEX,
    WITH_A_CROSS,
    cancel,
    linked,
    ns,
    replace,
    report,
    worked,
)


def first_order_rests(rig, text=None, order_id="L1-1"):
    rig.trader.send(text or linked("G", 1))
    assert rig.exchange.one()[11] == order_id
    rig.exchange.send(report(order_id))
    rig.trader.take()
    return rig


@pytest.mark.parametrize(
    ("rfq_ack", "at_s", "plus_ns", "verdict"),
    [
        (True, 5.01, -1, "rejected TOO_EARLY"),
        (True, 5.01, 0, "forwarded"),
        (True, 3000, 0, "forwarded"),
        (False, 5.25, -1, "rejected TOO_EARLY"),
        (False, 5.25, 0, "forwarded"),
    ],
)
def test_the_wait_between_a_g_crosss_orders(make, rfq_ack, at_s, plus_ns, verdict):
    rig = first_order_rests(make(early="reject", rfq_ack=rfq_ack))
    rig.at(at_s, plus_ns).trader.send(linked("G", 2))
    assert rig.verdicts == [verdict]


def test_a_second_order_is_held_and_leaves_without_private_tags(make):
    rig = first_order_rests(make(routes={"a": {}, "b": {}}))
    rig.at(1).traders["b"].send(linked("G", 2))
    assert rig.traders["b"].one().pick(11, 39, 548) == ("L1-2", "A", "L1")
    second = rig.at(30).exchanges["b"].one()
    assert second.at_ns == ns(5.01)
    assert linked("G", 2)[5:].partition("20539")[0] + "10=" in second.text
    assert [(it.route, it.cross_id, it.protocol) for it in rig.decisions] == [("b", "L1", "G")] * 2


def test_a_pending_report_is_no_acknowledgement(rig):
    rig.trader.send(linked("G", 1), linked("G", 2))
    rig.exchange.send(report("L1-1", "A"))
    rig.at(3).exchange.send(report("L1-1"))
    assert rig.at(30).exchange.take()[-1].at_ns == ns(8.01)


def test_a_first_order_that_is_never_acknowledged(rig):
    rig.trader.send(linked("G", 1), linked("G", 2))
    assert rig.at(60).verdicts == ["held TOO_EARLY", "rejected RFQ_UNACKNOWLEDGED"]


@pytest.mark.parametrize(
    "change",
    [
        replace("L1-1", "NEW"),
        replace("L1-1", "NEW", extra="20539=G|20540=L1|20541=1"),
        replace("?", "NEW", extra="37=E-L1-1"),
    ],
)
def test_replacing_the_first_order_starts_the_wait_again(rig, change):
    first_order_rests(rig).trader.send(linked("G", 2))
    rig.at(4).trader.send(change)
    rig.exchange.send(report("L1-1", "1"))
    rig.at(6).exchange.send(report("NEW", "5", "41=L1-1"))
    replaced, second = rig.at(30).exchange.take()
    assert (20539 in replaced, second.at_ns) == (False, ns(11.01))


@pytest.mark.parametrize("refusal", ["35=9|11=NEW|41=L1-1|39=0|434=2", "35=3|45=3"])
def test_a_refused_replace_leaves_the_wait_as_it_was(rig, refusal):
    first_order_rests(rig).trader.send(linked("G", 2), replace("L1-1", "NEW"))
    rig.at(1).exchange.send(refusal)
    assert rig.at(30).exchange.take()[-1].at_ns == ns(5.01)


def test_a_refused_cancel_leaves_the_first_order_good(rig):
    first_order_rests(rig).trader.send(cancel("L1-1"))
    rig.exchange.send("35=9|11=K1|41=L1-1|39=0|434=1")
    rig.at(6).trader.send(linked("G", 2))
    assert rig.verdicts == ["forwarded"]


@pytest.mark.parametrize("status", ["2", "4", "C"])
def test_a_hold_ends_when_its_first_order_does(rig, status):
    first_order_rests(rig).trader.send(linked("G", 2))
    rig.exchange.send(report("L1-1", status))
    assert rig.verdicts[1:] == ["rejected NO_FIRST_ORDER"]


def test_a_hold_ends_as_the_cancel_of_its_first_order_passes(rig):
    first_order_rests(rig).trader.send(linked("G", 2), cancel("L1-1"))
    assert (rig.verdicts[1:], rig.exchange.one()[35]) == (["rejected NO_FIRST_ORDER"], "F")


@pytest.mark.parametrize("refusal", [report("L1-1", "8"), "35=j|372=D|379=L1-1|380=0", "35=3|45=2"])
def test_a_refused_first_order_backs_nothing(make, refusal):
    rig = make(rfq_ack=False)
    rig.trader.send(linked("G", 1))
    rig.exchange.send(refusal)
    rig.at(6).trader.send(linked("G", 2))
    assert rig.verdicts == ["rejected NO_FIRST_ORDER"]


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (linked("G", 2, link="OTHER"), "NO_FIRST_ORDER"),
        (linked("G", 2, side=1), "BAD_SEQUENCE"),
        (linked("G", 2, symbol="CLG7"), "BAD_SEQUENCE"),
        (linked("G", 2, symbol=CORN_OPTION), "PROTOCOL_INELIGIBLE"),
        (linked("G", 1).replace("11=L1-1", "11=AGAIN"), "BAD_SEQUENCE"),
        (linked("G", 2).replace("20541=2", "20541=3"), "MALFORMED_CROSS"),
        (linked("G", 2).replace("|20540=L1", ""), "MALFORMED_CROSS"),
        (linked("G", 2).replace("|20539=G", ""), "MALFORMED_CROSS"),
        (linked("R", 2), "MALFORMED_CROSS"),
    ],
)
def test_orders_that_do_not_pair_up(rig, second, reason):
    first_order_rests(rig).at(6).trader.send(second)
    assert (rig.trader.one().reason, rig.exchange.take()) == (reason, [])
    rig.trader.send(linked("G", 2))
    assert rig.verdicts[-1] == "forwarded"


def test_a_first_order_backs_one_second_from_its_own_firm(make):
    rig = first_order_rests(make(routes={"a": {}, "other": {"firm": "OTHER"}})).at(6)
    rig.traders["other"].send(linked("G", 2))
    rig.trader.send(linked("G", 2), linked("G", 2).replace("11=L1-2", "11=AGAIN"))
    assert rig.verdicts == ["rejected NO_FIRST_ORDER", "forwarded", "rejected NO_FIRST_ORDER"]


@pytest.mark.parametrize(("initiator", "ids"), [(1, ["X1-B", "X1-S"]), (2, ["X1-S", "X1-B"])])
def test_a_worked_g_cross(make, initiator, ids):
    rig = make(early="reject")
    rig.trader.send(worked("G", initiator=initiator))
    assert [it.pick(11, 39) for it in rig.trader.take()] == [(order_id, "A") for order_id in ids]
    rig.exchange.send(report(ids[0]))
    orders = rig.at(30).exchange.take()
    assert [(it[35], it[11], it.at_ns) for it in orders] == [("D", ids[0], 0), ("D", ids[1], ns(5.01))]
    for it in orders:
        side, account = ("1", "BUYER") if it[11] == "X1-B" else ("2", "SELLER")
        assert it.pick(54, 1, 38, 44, 55, 59) == (side, account, "73", "41.875", CRUDE, "0")
        assert not {548, 549, 550, 552, 20539} & it.keys()


def test_a_worked_cross_needs_an_initiator(rig):
    rig.trader.send(worked("G", initiator=0))
    assert [it.reason for it in rig.trader.take()] == ["MALFORMED_CROSS"] * 2
    assert rig.exchange.take() == []


def test_a_worked_cross_that_ends_halfway_names_the_live_order(rig):
    first_order_rests(rig, worked("G"), "X1-B").trader.send(cancel("X1-S"))
    ended = rig.trader.one()
    assert ended.pick(39, 54) == ("4", "2")
    assert "Order X1-B is still live" in ended[58]
    assert rig.at(30).exchange.take() == []


def test_cancelling_a_worked_crosss_first_order_cancels_the_second(rig):
    first_order_rests(rig, worked("G"), "X1-B").trader.send(cancel("X1-B"))
    assert rig.trader.one().pick(11, 39) == ("X1-S", "4")
    assert [it[35] for it in rig.at(30).exchange.take()] == ["F"]


def test_a_worked_cross_whose_first_order_is_taken_by_the_market(rig):
    first_order_rests(rig, worked("G"), "X1-B").exchange.send(report("X1-B", "2"))
    _, ended = rig.trader.take()
    assert (ended[11], ended.reason) == ("X1-S", "NO_FIRST_ORDER")
    assert "X1-B is not live" in ended[58]


def test_a_worked_cross_whose_second_order_the_exchange_refuses(rig):
    first_order_rests(rig, worked("G"), "X1-B").at(6).exchange.send(report("X1-S", "8"))
    _, notice = rig.trader.take()
    assert notice.pick(35, 379) == ("j", "X1")
    assert "Order X1-B is still live" in notice[58]


@pytest.mark.parametrize("messages", [[worked("A")], [linked("A", 1), linked("A", 2)]])
def test_an_a_cross_leaves_in_one_write(make, messages):
    rig = make(edition=WITH_A_CROSS)
    rig.quoted(symbol=CRUDE)
    for message in messages:
        rig.trader.send(message)
    assert [it[39] for it in rig.trader.take()] == ["A", "A"]
    first, second = rig.at(30).exchange.take()
    assert [(it[35], it[54], it[59], it.at_ns) for it in (first, second)] == [
        ("D", "1", "0", ns(5.01)),
        ("D", "2", "3", ns(5.01)),
    ]
    assert first.write == second.write
    assert rig.verdicts == ["held TOO_EARLY", "released"]


@pytest.mark.parametrize(
    ("at_s", "plus_ns", "verdict"),
    [
        (5.01, -1, "rejected TOO_EARLY"),
        (5.01, 0, "forwarded"),
        (29.75, 0, "forwarded"),
        (29.75, 1, "rejected RFQ_EXPIRED"),
    ],
)
def test_both_ends_of_an_a_crosss_window(make, at_s, plus_ns, verdict):
    rig = make(early="reject", edition=WITH_A_CROSS).quoted(symbol=CRUDE)
    rig.at(at_s, plus_ns).trader.send(linked("A", 1), linked("A", 2))
    assert (rig.verdicts, len(rig.exchange.take())) == ([verdict], 2 if verdict == "forwarded" else 0)


def test_an_a_cross_over_two_routes_keeps_its_order(make):
    rig = make(routes={"a": {}, "b": {}}, edition=WITH_A_CROSS).quoted(symbol=CRUDE).at(6)
    rig.traders["a"].send(linked("A", 1))
    assert rig.exchanges["a"].take() == []
    rig.traders["b"].send("35=H|11=EARLIER", linked("A", 2))
    assert rig.exchanges["a"].one().write < rig.exchanges["b"].take()[-1].write


def test_an_a_cross_over_two_routes_ends_with_either(make):
    rig = make(routes={"a": {}, "b": {}}, edition=WITH_A_CROSS).quoted(symbol=CRUDE)
    rig.traders["a"].send(linked("A", 1))
    rig.traders["b"].send(linked("A", 2))
    rig.exchanges["b"].drop()
    assert [trader.take()[-1][39] for trader in rig.traders.values()] == ["4", "4"]
    assert rig.at(30).exchanges["a"].take() == []


@pytest.mark.parametrize("timers_run", [True, False])
@pytest.mark.parametrize(("plus_ns", "verdicts"), [(0, ["forwarded"]), (1, ["rejected BAD_SEQUENCE"] * 2)])
def test_the_second_order_has_a_second_to_come(make, plus_ns, verdicts, timers_run):
    rig = make(edition=WITH_A_CROSS)
    rig.quoted(symbol=CRUDE).at(6).trader.send(linked("A", 1))
    rig.at(7, plus_ns) if timers_run else rig.freeze_until(7 + plus_ns / 1e9)
    rig.trader.send(linked("A", 2))
    assert rig.verdicts == verdicts


@pytest.mark.parametrize(
    ("orders", "reason"),
    [
        ([linked("A", 1), linked("A", 2, time_in_force="0")], "BAD_SEQUENCE"),
        ([linked("A", 1), linked("A", 2, time_in_force="4")], "BAD_SEQUENCE"),
        ([linked("A", 1, time_in_force="1"), linked("A", 2)], "BAD_SEQUENCE"),
        ([linked("A", 1), linked("A", 2, side=1)], "BAD_SEQUENCE"),
        ([linked("A", 1), linked("A", 2, symbol="CLG7")], "BAD_SEQUENCE"),
        ([linked("A", 2), linked("A", 1)], "BAD_SEQUENCE"),
        ([linked("A", 1, symbol="CLG7"), linked("A", 2, symbol="CLG7")], "NO_RFQ"),
        ([linked("A", 1, symbol=INDEX), linked("A", 2, symbol=INDEX)], "PROTOCOL_INELIGIBLE"),
    ],
)
def test_a_bad_a_cross_sends_neither_order(make, orders, reason):
    rig = make(edition=WITH_A_CROSS)
    rig.quoted(symbol=CRUDE).at(6).trader.send(*orders)
    assert sorted((it[11], it.reason) for it in rig.at(30).trader.take()) == [
        ("L1-1", reason),
        ("L1-2", reason),
    ]
    assert rig.exchange.take() == []


def test_an_a_crosss_first_order_can_be_cancelled_while_it_waits(make):
    rig = make(edition=WITH_A_CROSS)
    rig.quoted(symbol=CRUDE).at(6).trader.send(linked("A", 1), cancel("L1-1"), linked("A", 2))
    assert (rig.verdicts, rig.exchange.take()) == (["cancelled", "rejected BAD_SEQUENCE"], [])
