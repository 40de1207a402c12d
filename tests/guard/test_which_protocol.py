"""An RFC is judged as the protocol that the exchange will run, whatever its mark says."""

import pytest

from tests.support.rig import (
    CORN_OPTION,
    CRUDE,
    CRUDE_OPTION,
    INDEX_OPTION,
    cross,
    linked,
    ns,
    report,
    worked,
)

MILK_OPTION, NOTE_OPTION, BITCOIN_OPTION = "DCH7 C1800", "OZNH7 C1120", "BTCH7 C90000"
NO = "PROTOCOL_INELIGIBLE"


def outcome(rig, symbol, cross_type, mark):
    """The protocol, and the wait in seconds or the reason for refusal."""
    rig.quoted(symbol=symbol).trader.send(
        cross("X1", symbol, mark and f"20539={mark}", cross_type=cross_type)
    )
    entered, last = rig.at(40).exchange.take(), rig.decisions[-1]
    assert all(it[549] == str(cross_type) for it in entered)
    return last.protocol, entered[0].at_ns // ns(1) if entered else last.reason


@pytest.mark.parametrize(
    ("symbol", "cross_type", "mark", "protocol", "result"),
    [
        (CORN_OPTION, 3, "", "C", 0),
        (CORN_OPTION, 21, "", "C", 0),
        (CORN_OPTION, 20, "", "R", 5),
        (CORN_OPTION, "020", "C", "R", 5),
        (CORN_OPTION, 3, "R", "R", 5),
        (CORN_OPTION, 21, "R", "R", 5),
        (MILK_OPTION, 3, "", "R", 5),
        (MILK_OPTION, 3, "C", "R", 5),
        (MILK_OPTION, 21, "", "C", 0),
        (NOTE_OPTION, 3, "", "C", 0),
        (NOTE_OPTION, 20, "", "R", 15),
        (BITCOIN_OPTION, 3, "", "C", 0),
        (CRUDE_OPTION, 3, "C", "R", 15),
        (CRUDE_OPTION, 21, "R", "C", NO),
        (INDEX_OPTION, 3, "R", "R", NO),
        (INDEX_OPTION, 20, "C", "R", NO),
    ],
)
def test_todays_rule(rig, symbol, cross_type, mark, protocol, result):
    assert outcome(rig, symbol, cross_type, mark) == (protocol, result)


def test_a_mark_that_differs_from_what_the_exchange_runs_is_noted(rig):
    rig.trader.send(cross("X1", MILK_OPTION, "20539=C"), cross("X2", CRUDE_OPTION, "20539=C"))
    milk, crude = (decision.notes[-1] for decision in rig.decisions)
    assert milk == "it is marked C-Cross, but the exchange runs it as R-Cross; 549=21 asks it for C-Cross"
    assert crude == "it is marked C-Cross, but the exchange runs it as R-Cross"


@pytest.mark.parametrize(
    ("symbol", "cross_type", "mark", "verdict"),
    [
        (CORN_OPTION, 3, "R", "compliant"),
        (INDEX_OPTION, 3, "R", "compliant"),
        (CORN_OPTION, 20, "C", "violation NO_RFQ"),
        (MILK_OPTION, 3, "C", "violation NO_RFQ"),
    ],
)
def test_a_verdict_is_on_what_the_exchange_ran(make, symbol, cross_type, mark, verdict):
    rig = make(mode="monitor")
    rig.trader.send(cross("X1", symbol, f"20539={mark}", cross_type=cross_type))
    assert rig.verdicts == [verdict]
    assert "it is marked" in rig.decisions[0].notes[-1]


def test_a_cross_is_gone(rig):
    rig.quoted(symbol=CRUDE).at(6).trader.send(worked("A"))
    assert (rig.verdicts, rig.exchange.take()) == ([f"rejected {NO}"], [])


# 16:01:50 in Chicago on a Saturday, and on the Saturday before crypto's hours changed.
@pytest.mark.parametrize(
    ("at", "verdict"), [("2026-05-30 21:01:50Z", "rejected NO_RFQ"), ("2026-05-23 21:01:50Z", "forwarded")]
)
def test_cryptos_session_opens_after_its_break(make, at, verdict):
    r_cross = (
        'format = 2\n[edition]\nname = "2026-02-23"\n[[permit]]\nprotocol = "R"\nkinds = ["option"]\n'
        'groups = ["cme-crypto"]\nmin_wait_s = 5\nmax_wait_s = 30\ndefault = true\n'
    )
    rig = make(at=at, files={"r.toml": r_cross}, rule_files=["r.toml"]).quoted(symbol=BITCOIN_OPTION)
    rig.at(20).trader.send(cross(symbol=BITCOIN_OPTION))
    assert rig.verdicts == [verdict]


@pytest.mark.parametrize(("symbol", "verdict"), [("BTCH7", "rejected NO_FIRST_ORDER"), (CRUDE, "forwarded")])
def test_a_day_order_in_crypto_ends_with_cryptos_trade_date(make, symbol, verdict):
    rig = make(at="2026-12-21 21:59:00Z")  # 15:59
    rig.trader.send(linked("G", 1, symbol=symbol))
    rig.exchange.send(report("L1-1"))
    rig.at(200).trader.send(linked("G", 2, symbol=symbol))
    assert rig.verdicts == [verdict]
