"""Editions, hours, sessions and consent, as the live guard meets them."""

import pytest

from tests.support.rig import CORN_OPTION, CRUDE_OPTION, INDEX_OPTION, cross, linked, worked


@pytest.mark.parametrize(
    ("at", "text", "reason"),
    [
        ("2014-08-22 16:00Z", cross(), "NO_RULEBOOK"),
        ("2017-03-01 16:00Z", worked("G", symbol="ZCH7"), "PRODUCT_PROHIBITED"),
        ("2017-03-01 16:00Z", cross(), "PROHIBITED_HOURS"),
        ("2015-03-02 16:00Z", cross(symbol=INDEX_OPTION, cross_type=21), "PROTOCOL_INELIGIBLE"),
    ],
)
def test_the_edition_of_the_day_applies(make, at, text, reason):
    rig = make(at=at)
    rig.trader.send(text)
    assert [it.reason for it in rig.trader.take()] == [reason] * 2


def test_a_chosen_edition_applies(make):
    rig = make(edition="later-table")
    rig.trader.send(cross(cross_type=3))
    assert (rig.verdicts, rig.decisions[0].protocol) == (["forwarded"], "C")


# 07:44:40 in Chicago, on the Mondays after the clocks changed.
@pytest.mark.parametrize("at", ["2017-03-13 12:44:40Z", "2017-11-06 13:44:40Z"])
@pytest.mark.parametrize(("plus_ns", "verdict"), [(0, "forwarded"), (1, "rejected PROHIBITED_HOURS")])
def test_the_overnight_hours_end_a_margin_early(make, at, plus_ns, verdict):
    rig = make(at=at).quoted()
    rig.at(19.75, plus_ns).trader.send(cross())
    assert rig.verdicts == [verdict]


def test_a_hold_that_would_end_after_hours_is_rejected_at_once(make):
    rig = make(at="2017-03-13 12:44:50Z").quoted()
    rig.trader.send(cross())
    assert rig.verdicts == ["rejected PROHIBITED_HOURS"]


def test_a_hold_is_judged_again_after_the_wall_clock_jumps(make):
    rig = make(at="2017-03-13 12:44:00Z").quoted()
    rig.trader.send(cross())
    rig.now.wall_ns += 50 * 10**9
    assert rig.at(30).verdicts == ["held TOO_EARLY", "rejected PROHIBITED_HOURS"]


@pytest.mark.parametrize(
    ("at", "symbol", "verdict"),
    [
        ("2026-12-21 22:59:50Z", CRUDE_OPTION, "rejected NO_RFQ"),  # 17:00
        ("2026-12-21 22:59:50Z", CORN_OPTION, "forwarded"),
        ("2026-12-21 14:29:50Z", CORN_OPTION, "rejected NO_RFQ"),  # 08:30
        ("2026-12-21 14:29:50Z", CRUDE_OPTION, "forwarded"),
        ("2026-12-22 00:59:50Z", CORN_OPTION, "rejected NO_RFQ"),  # 19:00
        ("2026-12-22 01:00:00Z", CORN_OPTION, "forwarded"),
    ],
)
def test_an_rfq_from_before_the_open_does_not_count(make, at, symbol, verdict):
    rig = make(at=at).quoted(symbol=symbol)
    rig.at(20).trader.send(cross(symbol=symbol))
    assert rig.verdicts == [verdict]


def test_a_hold_that_would_span_the_open_is_rejected_at_once(make):
    rig = make(at="2026-12-21 14:29:58Z").quoted()
    rig.trader.send(cross())
    assert rig.verdicts == ["rejected NO_RFQ"]


def test_a_reload_ends_a_hold_that_the_new_rules_forbid(make):
    withdrawn = (
        'format = 1\n[edition]\nname = "2026-02-23"\n[[withdraw]]\nprotocol = "R"\nkinds = ["option"]\n'
    )
    withdrawn += 'groups = ["cbot-agriculture"]\n'
    rig, amended = make(), make(files={"no.toml": withdrawn}, rule_files=["no.toml"])
    rig.quoted().trader.send(cross())
    rig.gateway.reload(amended.reference(), rig.now)
    rig.flush()
    assert rig.verdicts == ["held TOO_EARLY", "rejected PROTOCOL_INELIGIBLE"]


@pytest.mark.parametrize(
    ("seller", "verdict"),
    [
        ("SELLER,2026-12-21,2026-12-21", "forwarded"),
        ("SELLER,2026-01-01,2026-12-20", "rejected NO_CONSENT"),
        ("SELLER,2026-12-22,", "rejected NO_CONSENT"),
        ("SOMEONE,2026-01-01,", "rejected NO_CONSENT"),
    ],
)
def test_each_account_needs_consent(make, seller, verdict):
    rig = make(
        consent="consent.csv", files={"consent.csv": f"account,from,until\nBUYER,2026-01-01,\n{seller}\n"}
    )
    rig.trader.send(cross(symbol=INDEX_OPTION))
    assert rig.verdicts == [verdict]
    assert "SELLER" not in str(rig.decisions[0].to_json())


def test_consent_is_checked_before_a_first_order_enters_and_needs_an_account(make):
    rig = make(consent="consent.csv", files={"consent.csv": "account,from,until\nSELLER,2026-01-01,\n"})
    rig.trader.send(linked("G", 1), worked("G"), cross(symbol=INDEX_OPTION).replace("1=BUYER|", ""))
    assert (rig.verdicts, rig.exchange.take()) == (["rejected NO_CONSENT"] * 3, [])
