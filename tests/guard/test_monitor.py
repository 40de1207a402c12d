"""mode = "monitor": everything passes, and each cross gets one verdict."""

import pytest

from tests.support.rig import (
    CORN_OPTION,
    CRUDE,
    INDEX,
    WITH_A_CROSS,
    cross,
    linked,
    ns,
    order,
    replace,
    report,
    rfq,
    worked,
)

SETTINGS = {"mode": "monitor", "auto_rfq": True, "undeclared": "reject"}


@pytest.fixture
def rig(make):
    return make(**SETTINGS)


@pytest.mark.parametrize(
    ("at_s", "plus_ns", "verdict"),
    [
        (4.75, -1, "violation TOO_EARLY"),
        (4.75, 0, "undetermined TOO_EARLY"),
        (5.01, -1, "undetermined TOO_EARLY"),
        (5.01, 0, "compliant"),
        (29.75, 0, "compliant"),
        (29.75, 1, "undetermined RFQ_EXPIRED"),
        (30.01, 0, "undetermined RFQ_EXPIRED"),
        (30.01, 1, "violation RFQ_EXPIRED"),
        (61, 0, "violation NO_RFQ"),
    ],
)
def test_a_violation_is_a_cross_that_no_timing_could_make_lawful(rig, at_s, plus_ns, verdict):
    rig.quoted().at(at_s, plus_ns).trader.send(cross())
    assert (rig.verdicts, rig.exchange.one()[35], rig.trader.take()) == ([verdict], "s", [])


def test_an_rfq_that_was_not_refused_counts(rig):
    rig.trader.send(rfq())
    rig.at(6).trader.send(cross())
    assert rig.verdicts == ["compliant"]


def test_a_violation_uses_no_rfq_and_a_doubt_may(rig):
    rig.quoted().at(1).trader.send(cross("X1"))
    rig.at(6).trader.send(cross("X2"), cross("X3"))
    rig.exchange.take()
    rig.quoted("Q2").at(10.9).trader.send(cross("X4"))
    rig.at(12).trader.send(cross("X5"))
    assert rig.verdicts == [
        "violation TOO_EARLY",
        "compliant",
        "violation RFQ_ALREADY_USED",
        "undetermined TOO_EARLY",
        "undetermined RFQ_ALREADY_USED",
    ]


@pytest.mark.parametrize(
    ("messages", "verdicts", "entered"),
    [
        ([cross(symbol="NOSUCH")], ["undetermined UNKNOWN_INSTRUMENT"], "s"),
        ([cross().replace("54=2", "54=1")], ["violation MALFORMED_CROSS"], "s"),
        ([cross(symbol=INDEX, extra="20539=C")], ["violation PROTOCOL_INELIGIBLE"], "s"),
        ([cross().replace("35=s", "35=t")], ["violation NO_RFQ"], "t"),
        ([worked("A")], ["compliant"], "DD"),
        ([worked("G", symbol=CORN_OPTION)], ["violation PROTOCOL_INELIGIBLE"], "DD"),
        ([linked("A", 1), linked("A", 2)], ["compliant"], "DD"),
        ([linked("A", 1), linked("A", 2, time_in_force="0")], ["violation BAD_SEQUENCE"], "DD"),
        ([linked("A", 2), linked("A", 1)], ["violation BAD_SEQUENCE"], "DD"),
        ([linked("A", 1)], ["violation BAD_SEQUENCE"], "D"),
        ([linked("G", 1), linked("G", 2)], ["violation TOO_EARLY"], "DD"),
        ([linked("G", 2)], ["violation NO_FIRST_ORDER"], "D"),
        ([linked("G", role, symbol=CORN_OPTION) for role in (1, 2)], ["violation PROTOCOL_INELIGIBLE"], "DD"),
        ([linked("G", role, symbol="NOSUCH") for role in (1, 2)], ["undetermined UNKNOWN_INSTRUMENT"], "DD"),
        ([order("O1"), order("O2", side=2)], ["alert UNDECLARED_CROSS"], "DD"),
        ([order(extra="55=OTHER"), "35=E|66=L|20539=G"], [], "DE"),
    ],
)
def test_everything_passes_at_once(make, messages, verdicts, entered):
    rig = make(edition=WITH_A_CROSS, **SETTINGS)
    rig.quoted(symbol=CRUDE).at(6).trader.send(*messages)
    passed = rig.exchange.take()
    assert "".join(it[35] for it in passed) == entered
    assert not any(20539 in it for it in passed)
    assert (rig.at(100).verdicts, rig.trader.take()) == (verdicts, [])


def test_both_orders_of_an_a_cross_have_to_be_inside_the_window_and_close_together(make):
    rig = make(edition=WITH_A_CROSS, **SETTINGS)
    rig.quoted(symbol=CRUDE).at(4.6).trader.send(linked("A", 1, "EARLY"))
    rig.at(5.1).trader.send(linked("A", 2, "EARLY"), linked("A", 1, "SLOW"))
    rig.at(8).trader.send(linked("A", 2, "SLOW"))
    assert rig.at(100).verdicts == ["violation TOO_EARLY", "violation BAD_SEQUENCE"]


def test_a_g_cross_is_timed_from_its_latest_replace_and_its_first_order_may_have_filled(rig):
    rig.trader.send(linked("G", 1, "A"), linked("G", 1, "B"))
    rig.exchange.send(report("A-1", "2"), report("B-1"))
    rig.at(6).trader.send(replace("B-1", "NEW"), linked("G", 2, "A"), linked("G", 2, "B"))
    assert rig.verdicts == ["compliant", "violation TOO_EARLY"]


def test_a_g_cross_that_is_handed_over_is_still_worked(rig):
    rig.trader.send(worked("G"))
    rig.exchange.send(report("X1-B"))
    assert [it.at_ns for it in rig.at(30).exchange.take()] == [0, ns(5.01)]
    assert rig.verdicts == ["compliant"]
