"""R-Cross and C-Cross: one 35=s."""

from collections import deque

import pytest

from gateway.clock import MILLISECOND
from tests.support.rig import (
    CORN_OPTION,
    CRUDE,
    CRUDE_OPTION,
    INDEX,
    INDEX_OPTION,
    cancel,
    cross,
    ns,
    order,
    replace,
    report,
    rfq,
)


def test_an_early_cross_is_held_and_then_released(rig):
    rig.quoted().at(1).trader.send(cross())
    pending = rig.trader.take()
    assert [it.pick(35, 39, 150, 11, 548) for it in pending] == [
        ("8", "A", "A", "X1-B", "X1"),
        ("8", "A", "A", "X1-S", "X1"),
    ]
    assert "2026-12-21T16:00:05.010000Z" in pending[0][58]
    assert rig.at(5.01, -1).exchange.take() == []
    assert cross()[5:] in rig.at(5.01).exchange.one().text
    assert rig.verdicts == ["held TOO_EARLY", "released"]
    assert rig.decisions[1].to_json() == {
        "time": "2026-12-21T16:00:05.010000Z",
        "route": "desk",
        "firm": "ACME",
        "cross_id": "X1",
        "instrument": CORN_OPTION,
        "product_group": "cbot-agriculture",
        "kind": "option",
        "protocol": "R",
        "edition": "2026-02-23",
        "verdict": "released",
        "reason": None,
        "detail": "R-Cross entered 5.01 s after its RFQ",
        "rfq_id": "Q1",
        "waited_s": 5.01,
        "notes": [],
        "traded": None,
        "accounts_differ": None,
    }


@pytest.mark.parametrize(
    ("symbol", "rfq_ack", "at_s", "plus_ns", "verdict"),
    [
        (CORN_OPTION, True, 5.11, -1, "rejected TOO_EARLY"),
        (CORN_OPTION, True, 5.11, 0, "forwarded"),
        (CORN_OPTION, True, 29.75, 0, "forwarded"),
        (CORN_OPTION, True, 29.75, 1, "rejected RFQ_EXPIRED"),
        (CORN_OPTION, True, 60, 0, "rejected RFQ_EXPIRED"),
        (CORN_OPTION, True, 60, 1, "rejected NO_RFQ"),
        (CRUDE_OPTION, True, 15.11, -1, "rejected TOO_EARLY"),
        (CRUDE_OPTION, True, 15.11, 0, "forwarded"),
        (CRUDE_OPTION, True, 29.75, 0, "forwarded"),
        (CRUDE_OPTION, True, 29.75, 1, "rejected RFQ_EXPIRED"),
        (CORN_OPTION, False, 5.25, -1, "rejected TOO_EARLY"),
        (CORN_OPTION, False, 5.25, 0, "forwarded"),
        (CORN_OPTION, False, 29.75, 0, "forwarded"),
        (CORN_OPTION, False, 29.75, 1, "rejected RFQ_EXPIRED"),
    ],
)
def test_both_ends_of_the_window(make, symbol, rfq_ack, at_s, plus_ns, verdict):
    rig = make(early="reject", rfq_ack=rfq_ack)
    rig.trader.send(rfq("Q1", symbol))
    if rfq_ack:
        rig.at(0.1).exchange.send("35=b|131=Q1|297=0")
    rig.at(at_s, plus_ns).trader.send(cross("X1", symbol))
    assert rig.verdicts == [verdict]
    assert len(rig.exchange.take()) == (2 if verdict == "forwarded" else 1)


def test_a_rejection_names_the_reason_and_what_to_do(rig):
    rig.trader.send(cross())
    buy, sell = rig.trader.take()
    assert [it.pick(39, 150, 11, 548) for it in (buy, sell)] == [
        ("8", "8", "X1-B", "X1"),
        ("8", "8", "X1-S", "X1"),
    ]
    assert (
        buy[58] == f"NO_RFQ: {CORN_OPTION} has no recent RFQ; send a new RFQ, then the cross 5 to 30 s later"
    )
    assert rig.exchange.take() == []


@pytest.mark.parametrize(
    ("text", "protocol", "verdict"),
    [
        (cross(symbol=INDEX_OPTION), "C", "forwarded"),
        (cross(symbol=INDEX_OPTION, extra="20539=C"), "C", "forwarded"),
        (cross(symbol=INDEX_OPTION, extra="20539=R"), "R", "rejected PROTOCOL_INELIGIBLE"),
        (cross(symbol=INDEX_OPTION, cross_type=20), "R", "rejected PROTOCOL_INELIGIBLE"),
        (cross(symbol=INDEX_OPTION, extra="20539=C", cross_type=20), "R", "rejected PROTOCOL_INELIGIBLE"),
        (cross(symbol=CRUDE_OPTION, cross_type=21), "C", "rejected PROTOCOL_INELIGIBLE"),
        (cross(), "R", "rejected NO_RFQ"),
        (cross(symbol=INDEX), "R", "rejected PROTOCOL_INELIGIBLE"),
        (cross(symbol="NOSUCH"), None, "rejected UNKNOWN_INSTRUMENT"),
    ],
)
def test_how_the_protocol_is_chosen(rig, text, protocol, verdict):
    rig.trader.send(text)
    assert (rig.decisions[0].protocol, rig.verdicts) == (protocol, [verdict])
    assert all(20539 not in message for message in (*rig.exchange.take(), *rig.trader.take()))


def test_a_c_cross_cannot_ask_the_exchange_for_an_r_cross_where_it_has_both(rig):
    rig.trader.send(cross(extra="20539=C", cross_type=20))
    assert rig.verdicts == ["rejected NO_RFQ"]


def test_the_wait_starts_at_the_acknowledgement(rig):
    rig.trader.send(rfq(), cross())
    assert "about" in rig.trader.take()[0][58]
    rig.at(7).exchange.send("35=b|131=Q1|297=0")
    assert [it.at_ns for it in rig.at(40).exchange.take() if it[35] == "s"] == [ns(12.01)]


@pytest.mark.parametrize("answer", ["35=S|131=Q1|117=P", "35=AI|131=Q1|117=P|297=0", "35=b|131=Q1"])
def test_other_acknowledgements(rig, answer):
    rig.trader.send(rfq(), cross())
    rig.exchange.send(answer)
    assert rig.at(5.01).verdicts[-1] == "released"


def test_a_hold_ends_as_soon_as_no_acknowledgement_could_save_it(rig):
    rig.trader.send(rfq(), cross())
    assert rig.at(24.74).verdicts == ["held TOO_EARLY"]
    assert rig.at(24.74, 1).verdicts[1:] == ["rejected RFQ_UNACKNOWLEDGED"]


def test_an_acknowledgement_at_the_last_instant_is_enough(rig):
    rig.trader.send(rfq(), cross())
    rig.at(24.74).exchange.send("35=b|131=Q1|297=0")
    assert rig.at(29.75).verdicts == ["held TOO_EARLY", "released"]


@pytest.mark.parametrize(
    "refusal",
    [
        "35=b|131=Q1|297=5",
        "35=AG|131=Q1|658=1",
        "35=j|372=R|379=Q1|380=0",
        "35=j|45=2|372=R|380=0",
        "35=3|45=2",
    ],
)
@pytest.mark.parametrize("rfq_ack", [True, False])
def test_a_refused_rfq_ends_its_hold(make, refusal, rfq_ack):
    rig = make(rfq_ack=rfq_ack)
    rig.trader.send(rfq(), cross())
    rig.exchange.send(refusal)
    assert rig.verdicts == ["held TOO_EARLY", "rejected NO_RFQ"]
    assert "refused by the exchange" in rig.trader.take()[-1][58]


def test_a_hold_moves_to_another_rfq_when_its_own_is_refused_or_slow(rig):
    rig.trader.send(rfq("Q1"), rfq("Q2"), cross("X1"), rfq("Q3"), cross("X2"))
    rig.exchange.send("35=b|131=Q1|297=5", "35=b|131=Q3|297=0")
    rig.at(2).exchange.send("35=b|131=Q2|297=0")
    released = [(it.rfq_id, it.waited_ns) for it in rig.at(40).decisions if it.verdict == "released"]
    assert released == [("Q3", ns(5.01)), ("Q2", ns(7.01))]


def test_a_reused_rfq_id_is_not_timed_by_an_answer_that_may_be_the_older_ones(rig):
    rig.quoted().at(6).trader.send(cross("X1"))
    rig.exchange.take()
    rig.quoted().trader.send(cross("X2"))
    assert rig.at(40).exchange.take()[-1].at_ns == ns(11.25)


def test_one_rfq_backs_one_cross_and_the_oldest_goes_first(rig):
    rig.quoted("Q1").at(1).quoted("Q2").at(10).trader.send(cross("X1"), cross("X2"), cross("X3"))
    assert rig.verdicts == ["forwarded", "forwarded", "rejected RFQ_ALREADY_USED"]
    assert [it.rfq_id for it in rig.decisions[:2]] == ["Q1", "Q2"]


def test_an_rfq_may_back_many_if_so_configured(make):
    rig = make(rfq_single_use=False)
    rig.quoted().trader.send(cross("X1"), cross("X2"))
    rig.at(10).trader.send(cross("X3"))
    assert rig.verdicts[2:] == ["released", "released", "forwarded"]


def test_a_newer_rfq_does_not_void_an_older_one(rig):
    rig.quoted("Q1").at(6).quoted("Q2").trader.send(cross())
    assert (rig.verdicts, rig.decisions[0].rfq_id) == (["forwarded"], "Q1")


def test_a_resent_rfq_is_not_a_new_one(rig):
    rig.quoted().at(31).trader.send(rfq().replace("35=R|", "35=R|43=Y|122=<NOW>|"), cross())
    assert rig.verdicts == ["rejected RFQ_EXPIRED"]


def test_a_cross_that_the_exchange_refuses_uses_no_rfq(rig):
    rig.quoted().at(6).trader.send(cross("X1"))
    rig.exchange.send(report("X1-B", "8"), report("X1-S", "8"))
    rig.trader.send(cross("X2"))
    rig.exchange.send(report("X2-B"), report("X2-S"))
    rig.trader.send(cross("X3"))
    assert rig.verdicts == ["forwarded", "forwarded", "rejected RFQ_ALREADY_USED"]


def test_an_rfq_counts_for_its_firm_on_any_route(make):
    rig = make(routes={"a": {}, "b": {}, "other": {"firm": "OTHER"}})
    rig.quoted(route="a").at(6).traders["other"].send(cross())
    rig.traders["b"].send(cross())
    assert rig.verdicts == ["rejected NO_RFQ", "forwarded"]


@pytest.mark.parametrize(
    "asked", [rfq(symbol="OZCH7 C0460"), rfq(symbol="OZCK7 C0450"), rfq(symbol="ZCH7"), rfq(extra="48=2")]
)
def test_an_rfq_for_anything_else_does_not_count(make, asked):
    rig = make(rfq_ack=False)
    rig.trader.send(asked)
    rig.at(6).trader.send(cross(extra="48=1"))
    assert rig.verdicts == ["rejected NO_RFQ"]


def test_the_exchanges_own_rfq_does_not_count(make):
    rig = make(rfq_ack=False)
    rig.exchange.send(rfq())
    rig.at(6).trader.send(cross())
    assert rig.verdicts == ["rejected NO_RFQ"]


def test_one_rfq_may_ask_about_several_instruments(rig):
    rig.trader.send(f"35=R|131=Q1|146=2|55={CORN_OPTION}|38=1|55=OZCK7 C0450|38=1")
    rig.exchange.send("35=b|131=Q1|297=0")
    rig.at(6).trader.send(cross("X1"), cross("X2", "OZCK7 C0450"))
    assert rig.verdicts == ["forwarded", "forwarded"]


def test_a_held_cross_delays_nothing_else(rig):
    rig.quoted().trader.send(cross(), order())
    assert rig.exchange.one()[11] == "O1"


@pytest.mark.parametrize(
    ("request_", "ids"),
    [
        (cancel("X1-B"), [("K1", "X1-B"), ("X1-S", None)]),
        (cancel("X1-S"), [("X1-B", None), ("K1", "X1-S")]),
        (
            "35=u|548=X2|551=X1|549=3|550=0|552=2|54=1|41=X1-B|11=K1|54=2|41=X1-S|11=K2",
            [("K1", "X1-B"), ("K2", "X1-S")],
        ),
        ("35=u|548=X1", [("X1-B", None), ("X1-S", None)]),
    ],
)
def test_a_cancel_while_held_goes_no_further_and_frees_the_rfq(rig, request_, ids):
    rig.quoted().trader.send(cross())
    rig.trader.take()
    rig.trader.send(request_)
    reports = rig.trader.take()
    assert [it.pick(39, 150, 548) for it in reports] == [("4", "4", "X1")] * 2
    assert [it.pick(11, 41) for it in reports] == ids
    assert rig.at(10).exchange.take() == []
    rig.trader.send(cross("X2"))
    assert rig.verdicts == ["held TOO_EARLY", "cancelled", "forwarded"]


def test_another_route_cannot_cancel_a_hold(make):
    rig = make(routes={"a": {}, "b": {}})
    rig.quoted().trader.send(cross())
    rig.traders["b"].send(cancel("X1-B"), "35=q|11=M|530=7")
    assert rig.at(6).verdicts[-1] == "released"


@pytest.mark.parametrize(
    ("request_", "left"),
    [
        ("35=q|11=M|530=7", []),
        ("35=CA|11=M|1373=3|1374=7", []),
        (f"35=q|11=M|530=1|55={CORN_OPTION}", ["X2"]),
        (f"35=q|11=M|530=1|55={CRUDE}", ["X1", "X2"]),
    ],
)
def test_a_mass_cancel_ends_holds_and_passes(rig, request_, left):
    rig.quoted("Q1").quoted("Q2", CRUDE_OPTION).trader.send(cross("X1"), cross("X2", CRUDE_OPTION), request_)
    passed, *crosses = rig.at(30).exchange.take()
    assert (passed[11], [it[548] for it in crosses]) == ("M", left)


@pytest.mark.parametrize(
    "request_", [replace("X1-B", "X1-B2"), cross("X2", extra="551=X1").replace("35=s", "35=t"), cross()]
)
def test_a_held_cross_stands_when_it_is_replaced_or_repeated(rig, request_):
    rig.quoted().trader.send(cross())
    rig.trader.take()
    seq = rig.trader.send(request_)
    assert rig.trader.one().pick(35, 45, 372) == ("j", str(seq), request_[3])
    assert rig.at(30).exchange.one()[548] == "X1"


def test_the_gateway_answers_for_the_status_of_a_held_order(rig):
    rig.quoted().trader.send(cross())
    rig.trader.take()
    rig.trader.send("35=H|11=X1-S|54=2")
    assert (rig.trader.one().pick(11, 39), rig.exchange.take()) == (("X1-S", "A"), [])


def test_auto_rfq_asks_on_the_traders_behalf_and_keeps_the_answer(make):
    rig = make(auto_rfq=True, early="reject")
    rig.trader.send(cross().replace("35=s|", "35=s|50=OPERATOR|"))
    asked = rig.exchange.one()
    assert asked.pick(35, 50, 55, 38, 44, 54) == ("R", "OPERATOR", CORN_OPTION, None, None, None)
    rig.exchange.send(f"35=b|131={asked[131]}|297=0")
    assert [it.pick(39, 57) for it in rig.trader.take()] == [("A", "OPERATOR")] * 2
    assert rig.at(30).exchange.one().at_ns == ns(5.01)
    assert rig.decisions[-1].rfq_id == asked[131]
    rig.at(100).exchange.send(f"35=b|131={asked[131]}|297=0")
    assert rig.trader.take() == []


@pytest.mark.parametrize("refusal", ["35=b|131={}|297=5", "35=j|372=R|379={}|380=0", "35=3|45=2"])
def test_auto_rfq_asks_once(make, refusal):
    rig = make(auto_rfq=True)
    rig.trader.send(cross())
    rig.exchange.send(refusal.format(rig.exchange.one()[131]))
    assert [it.pick(35, 39) for it in rig.trader.take()] == [("8", "A")] * 2 + [("8", "8")] * 2
    assert rig.at(60).exchange.take() == []


def test_auto_rfq_uses_the_traders_own_if_there_is_one_and_asks_nothing_for_a_lost_cause(make):
    rig = make(auto_rfq=True)
    rig.quoted().trader.send(cross("X1"), cross("X2", INDEX))
    assert [it[35] for it in rig.at(30).exchange.take()] == ["s"]


def test_a_late_timer_cannot_let_a_late_cross_out(rig):
    rig.quoted().trader.send(cross())
    assert rig.freeze_until(29.76).at(29.76).verdicts[1:] == ["rejected RFQ_EXPIRED"]
    assert rig.exchange.take() == []


def test_a_cross_waits_for_a_backed_up_connection_and_no_longer_than_its_window(rig):
    rig.quoted("Q1").at(1).quoted("Q2").at(29)
    rig.exchange.connection.backlog_bytes = 1
    rig.trader.send(cross("X1"), cross("X2"))
    rig.at(30).exchange.connection.backlog_bytes = 0
    assert rig.at(31).verdicts == ["held", "held", "rejected RFQ_ALREADY_USED", "released"]
    assert ns(30) <= rig.exchange.one().at_ns <= ns(30) + 2 * MILLISECOND


def test_with_no_acknowledgement_the_wait_starts_when_the_rfq_can_leave(make):
    rig = make(rfq_ack=False)
    rig.exchange.connection.backlog_bytes = 1
    rig.trader.send(rfq(), cross())
    rig.at(4).exchange.connection.backlog_bytes = 0
    assert ns(9.25) <= rig.at(30).exchange.take()[-1].at_ns <= ns(9.3)


def test_settings_are_by_route(make):
    rig = make(routes={"a": {}, "b": {"early": "reject"}, "c": {"mode": "monitor"}})
    for name, trader in rig.traders.items():
        rig.quoted(f"Q{name}", f"OZCH7 C04{ord(name)}", name)
        trader.send(cross(symbol=f"OZCH7 C04{ord(name)}", cross_type=20))
    assert rig.verdicts == ["held TOO_EARLY", "rejected TOO_EARLY", "violation TOO_EARLY"]


@pytest.mark.parametrize("answer", ["297=0", "297=5", None])
def test_a_burst_of_rfqs_is_not_searched_through_by_each_cross(rig, answer):
    class Counting(deque):
        visits = 0

        def __iter__(self):
            return map(self._visit, super().__iter__())

        def __reversed__(self):
            return map(self._visit, super().__reversed__())

        def _visit(self, rfq):
            Counting.visits += 1
            return rfq

    rig.trader.send(*[rfq(f"Q{count}") for count in range(500)])
    rig.exchange.send(*[f"35=b|131=Q{count}|{answer}" for count in range(500) if answer])
    line = rig.guard._tables.ledger.rfqs_in("ACME", next(rig.guard.shared.rfqs()).identity)
    line.rfqs, line.free = Counting(line.rfqs), Counting(line.free)
    rig.trader.send(cross())
    assert rig.verdicts == ["rejected NO_RFQ" if answer == "297=5" else "held TOO_EARLY"]
    assert 0 < Counting.visits < 100


def test_an_acknowledged_rfq_is_found_behind_any_number_that_are_not(make):
    rig = make(routes={"a": {}, "b": {}})
    rig.trader.send(*[rfq(f"Q{count}") for count in range(200)])
    rig.quoted("GOOD", route="b").at(6).traders["b"].send(cross())
    assert (rig.verdicts, rig.decisions[0].rfq_id) == (["forwarded"], "GOOD")
