"""From 2020-07-27 to 2024-04-18 either of two editions may have been in force, so both judge a cross."""

import pytest

from tests.replay.support import replayed
from tests.support.rig import CORN_OPTION, CRUDE, CRUDE_OPTION, cross, linked, report, worked

BEFORE, AFTER = "2020-04-06", "2024-04-19"


@pytest.fixture
def rig(make):
    return make(mode="monitor", at="2022-06-01 16:00Z")


def corn(cross_id="X1"):
    return cross(cross_id, cross_type=3)


@pytest.mark.parametrize(
    ("at", "verdict"),
    [
        ("2020-07-24 21:59Z", "violation NO_RFQ"),
        ("2020-07-24 22:00Z", "undetermined NO_RFQ"),
        ("2024-04-18 21:59Z", "undetermined NO_RFQ"),
        ("2024-04-18 22:00Z", "compliant"),
    ],
)
def test_the_span_is_in_trade_dates(make, at, verdict):
    rig = make(mode="monitor", at=at)
    rig.trader.send(corn())
    assert (rig.verdicts, rig.exchange.one()[35]) == ([verdict], "s")


def test_the_notes_give_both_findings(rig):
    rig.trader.send(corn())
    assert rig.decisions[0].notes == (
        f"violation under edition {BEFORE}: NO_RFQ: {CORN_OPTION} has no recent RFQ",
        f"compliant under edition {AFTER}: C-Cross needs no RFQ and no wait",
    )


@pytest.mark.parametrize(("edition", "verdict"), [(BEFORE, "violation NO_RFQ"), (AFTER, "compliant")])
def test_a_chosen_edition_settles_it(make, edition, verdict):
    rig = make(mode="monitor", at="2022-06-01 16:00Z", edition=edition)
    rig.trader.send(corn())
    assert rig.verdicts == [verdict]


def test_a_gateway_that_enforces_keeps_to_the_edition_whose_start_is_known(make):
    rig = make(at="2022-06-01 16:00Z")
    rig.trader.send(corn())
    assert rig.verdicts == ["rejected NO_RFQ"]
    assert f"{AFTER} may already have applied" in rig.decisions[0].notes[0]


@pytest.mark.parametrize(
    ("at_s", "messages", "verdicts"),
    [
        (16, [cross(symbol=CRUDE_OPTION)], ["compliant"]),
        (6, [cross(symbol=CRUDE_OPTION)], ["violation TOO_EARLY"]),
        (6, [cross(symbol=CRUDE_OPTION).replace("54=2", "54=1")], ["violation MALFORMED_CROSS"]),
        (6, [worked("A", symbol=CRUDE_OPTION)], ["undetermined PROTOCOL_INELIGIBLE"]),
        (1, [worked("A", symbol=CRUDE_OPTION)], ["violation TOO_EARLY"]),
        (6, [linked("A", n, symbol=CRUDE_OPTION) for n in (1, 2)], ["undetermined PROTOCOL_INELIGIBLE"]),
        (6, [linked("A", 1, symbol=CRUDE_OPTION)], ["violation BAD_SEQUENCE"]),
        (6, [linked("A", n, symbol=CRUDE_OPTION) for n in (2, 1)], ["violation BAD_SEQUENCE"]),
        (6, [linked("G", 1), linked("G", 2)], ["violation TOO_EARLY"]),
    ],
)
def test_each_cross_gets_one_verdict_and_enters_once(rig, at_s, messages, verdicts):
    rig.quoted(symbol=CRUDE_OPTION).at(at_s).trader.send(*messages)
    assert rig.at(100).verdicts == verdicts
    assert len(rig.exchange.take()) == len(messages) + ("35=s" in messages[0] and "20539=A" in messages[0])


def test_a_g_cross_uses_up_its_first_order(rig):
    rig.trader.send(linked("G", 1, symbol=CRUDE))
    rig.exchange.send(report("L1-1"))
    rig.at(6).trader.send(linked("G", 2), linked("G", 2).replace("L1-2", "AGAIN"))
    assert rig.verdicts == ["compliant", "violation NO_FIRST_ORDER"]


def test_an_rfq_is_used_up_under_the_edition_that_needs_it(rig):
    rig.quoted().at(6).trader.send(corn("X1"), corn("X2"))
    assert rig.verdicts == ["compliant", "undetermined RFQ_ALREADY_USED"]


def test_an_a_cross_uses_its_rfq_only_under_the_edition_that_permits_it(rig):
    rig.quoted(symbol=CRUDE_OPTION).at(16)
    rig.trader.send(worked("A", "A1", CRUDE_OPTION), worked("A", "A2", CRUDE_OPTION))
    rig.trader.send(cross("R1", CRUDE_OPTION), cross("R2", CRUDE_OPTION))
    assert rig.verdicts == [
        "undetermined PROTOCOL_INELIGIBLE",
        "violation RFQ_ALREADY_USED",  # and not permitted at all, under the later edition
        "undetermined RFQ_ALREADY_USED",  # the first to use it, under the later edition
        "violation RFQ_ALREADY_USED",
    ]


def test_the_later_editions_protocol_outlasts_the_turn_of_a_minute(make):
    rig = make(mode="monitor", at="2022-06-01 16:00:59Z")
    rig.at(0.9).trader.send(corn())
    assert rig.decisions[0].notes[1].startswith("compliant")


def test_the_firms_own_terms_are_not_in_doubt(make):
    ban = f'[edition]\nname = "{BEFORE}"\n[[prohibit]]\nkinds = ["option"]\ngroups = ["cbot-agriculture"]\n'
    rig = make(mode="monitor", at="2022-06-01 16:00Z", files={"ban.toml": ban}, rule_files=["ban.toml"])
    rig.trader.send(corn())
    assert rig.verdicts == ["violation PRODUCT_PROHIBITED"]


def test_an_audit_judges_the_same_way(rig):
    rig.quoted(symbol=CRUDE).at(6).trader.send(corn(), linked("A", 1), linked("A", 2))
    rig.at(10).close()
    journal = rig.config.state_dir
    assert replayed(journal).outcomes == ["X1 undetermined NO_RFQ", "L1 undetermined PROTOCOL_INELIGIBLE"]
    assert replayed(journal, "--edition", AFTER).outcomes == [
        "X1 compliant",
        "L1 violation PROTOCOL_INELIGIBLE",
    ]
