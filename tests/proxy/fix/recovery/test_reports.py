"""Every report reaches the trader, or the trader and the operator are both told."""

import pytest

from gateway.resources import FIX_SPECS_DIR
from tests.proxy.fix.recovery.steps import ctl, fill, filled, logged, resting, send_altered, told
from tests.support.rig import linked, order, report, worked

MISSING = "REPORTS_MAY_BE_MISSING"
STAMP = "52=20261221-16:00:00.000|"

IRREGULAR = {
    "a header tag in the body": ("55=", "57=DESK|55="),
    "43 and no 122": ("37=", "43=Y|37="),
    "122 after 52": ("37=", "43=Y|122=20261221-16:00:00.98765432|37="),
    "122 malformed": ("37=", "43=Y|122=yesterday|37="),
    "43 malformed": ("37=", "43=y|37="),
    "a header tag twice": ("37=", "50=A|50=A|37="),
    "an empty header tag": ("37=", "57=|37="),
    "no 52": (STAMP, ""),
    "52 malformed": (STAMP, "52=2026-12-21T16:00:00Z|"),
    "52 an hour out": (STAMP, "52=20261221-15:00:00|"),
    "no 49": ("49=E-desk|", ""),
    "another 49": ("49=E-desk|", "49=e-desk|"),
    "another 56": ("56=GW|", "56=GW2|"),
    "another version": ("8=FIX.4.4", "8=FIX.4.2"),
    "a padded tag": ("32=73", "032=73"),
    "a delimiter in a text": ("55=", "58=one|two|55="),
    "a length in characters": ("55=", "354=3|355=Zoë|55="),
}


def is_both_told(rig):
    return told(rig) == [MISSING] and len(logged(rig, "reports may be missing")) == 1


@pytest.mark.parametrize("kind", IRREGULAR)
def test_an_irregular_fill_is_delivered_in_good_order(rig, kind):
    resting(rig)
    send_altered(rig.exchange, fill(), *IRREGULAR[kind])
    delivered = rig.trader.one()
    assert delivered.pick(35, 11, 39, 32, 31, 43) == ("8", "O1", "2", "73", "70.5", None)
    tags = [tag for tag, _ in delivered.fields]
    assert len(tags) == len(set(tags))
    assert not {50, 57, 97} & set(tags[tags.index(37) :])
    assert all(value for _, value in delivered.fields)
    assert delivered.get(354) in (None, "4")
    assert rig.exchange.take(True) == []
    assert rig.exchange.session.irregular_count == len(logged(rig, "irregular message accepted")) == 1


@pytest.mark.parametrize("kind", [kind for kind in IRREGULAR if kind != "a padded tag"])
def test_a_trader_is_held_to_the_rules(rig, kind):
    old, new = IRREGULAR[kind]
    text = order().replace("35=D|", "35=D|37=1|")
    send_altered(rig.trader, text, old.replace("E-", "T-"), new)
    assert rig.exchange.take() == []
    assert rig.trader.take(True)[0][35] in "35"


def test_so_is_a_fill_that_the_dictionary_dislikes(make):
    rig = make(exchange=f'dictionaries = "{FIX_SPECS_DIR / "FIX44.xml"}"')
    rig.exchange.send(fill(extra="4999=new"))
    assert rig.trader.one().pick(11, 4999) == ("O1", "new")


def test_so_is_a_fill_of_another_application_version(make):
    rig = make(dialect="fix50sp2")
    send_altered(rig.exchange, fill(), "37=", "1128=7|37=")
    assert rig.trader.one().pick(11, 1128) == ("O1", None)


def test_an_irregular_gap_fill_closes_its_gap(rig):
    rig.exchange.next_out = 3
    rig.exchange.send(fill())
    rig.exchange.next_out = 2
    rig.exchange.send("35=4|123=Y|36=3|43=Y")
    assert rig.trader.one()[11] == "O1"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("32=73", "32=73|032=5"),
        ("32=73", "32=7|3|32=lots"),
        ("37=", "35=9|37="),
        ("56=GW|37=E-O1|11=O1", "56=OTHER|37=E-O1|11=THEIRS"),
        ("55=", f"58={'x' * 70_000}|55="),
    ],
    ids=["two quantities", "no quantity", "two types", "another firm's", "too large"],
)
def test_one_that_must_be_refused_is_reported_to_both(rig, old, new):
    resting(rig)
    send_altered(rig.exchange, fill(), old, new)
    assert rig.exchange.take()[0][35] == "3"
    assert "THEIRS" not in rig.trader.one().text
    assert is_both_told(rig)


@pytest.mark.parametrize("text", ["35=4|43=Y|123=Y|36=5", "35=4|36=5"])
def test_skipped_numbers_are_reported_and_a_fill_among_them_is_delivered(rig, text):
    resting(rig)
    rig.exchange.next_out = 4
    rig.exchange.send(fill())
    rig.exchange.next_out = 3
    rig.exchange.send(text)
    advisory, delivered = rig.trader.take()
    assert "its message 3" in advisory[58]
    assert delivered.pick(11, 39) == ("O1", "2")
    assert is_both_told(rig)


def test_a_gap_fill_is_routine_when_no_order_is_open(rig):
    filled(rig, "O1")
    rig.exchange.next_out = 5
    rig.exchange.send("35=0")
    rig.exchange.next_out = 3
    rig.exchange.send("35=4|43=Y|123=Y|36=6")
    assert told(rig) == []


def test_so_is_one_that_covers_only_the_logon(rig):
    resting(rig)
    rig.exchange.drop()
    rig.exchange.next_out = 4
    rig.exchange.log_on()
    rig.exchange.next_out = 3
    rig.exchange.send(report("O1", "1").replace("35=8", "35=8|43=Y|122=<NOW>"), "35=4|43=Y|123=Y|36=5")
    assert rig.trader.one().pick(11, 97) == ("O1", "Y")


def test_a_resend_that_never_comes_is_reported_with_the_way_past_it(rig):
    rig.exchange.next_out = 3
    rig.exchange.send(fill())
    rig.at(35)
    assert is_both_told(rig)
    assert logged(rig, "resend overdue")[0].endswith("set-sequence desk exchange --next-in 3 --disconnect")


@pytest.mark.parametrize("is_open", [True, False])
def test_a_reset_of_the_exchange_is_reported_if_an_order_was_open(make, is_open):
    rig = make(exchange="reset_on_logon = true")
    resting(rig) if is_open else filled(rig, "O1")
    for _ in range(2):
        rig.exchange.drop()
        rig.exchange.next_out = 1
        rig.exchange.log_on("141=Y")
    assert told(rig) == [MISSING] * 2 * is_open


def test_a_reset_in_mid_session_delivers_what_waited_behind_a_gap(rig):
    resting(rig)
    rig.exchange.next_out = 4
    rig.exchange.send(fill())
    rig.exchange.next_out = 1
    rig.exchange.send("35=A|98=0|108=30|141=Y")
    assert [it[35] for it in rig.trader.take()] == ["j", "8"]


def test_numbers_that_an_operator_skips_are_reported(rig):
    ctl(rig, "set-sequence desk exchange --next-in 9 --disconnect")
    assert is_both_told(rig)


@pytest.mark.parametrize("afterwards", [None, "35=0", "35=5"])
def test_a_fill_that_a_traders_reset_may_have_lost_is_reported(rig, afterwards):
    filled(rig, "O1")
    if afterwards:
        rig.at(30).trader.send(afterwards)
    rig.trader.drop()
    rig.trader.next_out = 1
    rig.trader.log_on("141=Y")
    assert told(rig) == ([] if afterwards else [MISSING])


def test_the_operator_hears_of_a_report_that_the_trader_rejects(rig):
    filled(rig, "O1")
    rig.trader.send("35=3|45=2|372=8|373=0")
    assert logged(rig, "reports may be missing") == ["the trader rejected the report that was its message 2"]


# Copies


@pytest.mark.parametrize("flags", ["43=Y|122=<NOW>", "43=Y|122=<NOW>|97=N", "43=Y|122=<NOW>|97=Y"])
@pytest.mark.parametrize("text", [order(), order(extra="20539=G|20540=L|20541=1"), worked("G")])
def test_a_resent_request_goes_on_as_a_possible_resend(rig, text, flags):
    rig.trader.send(f"{text[:5]}{flags}|{text[5:]}")
    sent = rig.exchange.one()
    assert [field for field in sent.fields if field[0] in (43, 97, 122)] == [(97, "Y")]


def test_so_does_one_that_was_held(rig):
    rig.trader.send(linked("G", 1), linked("G", 2).replace("35=D", "35=D|43=Y|122=<NOW>"))
    rig.exchange.send(report("L1-1"))
    assert [it.pick(11, 97) for it in rig.at(6).exchange.take()] == [("L1-1", None), ("L1-2", "Y")]


@pytest.mark.parametrize("text", [fill(), "35=9|11=K|41=O1|39=0", "35=3|45=2", "35=j|45=2|372=D|380=0"])
def test_so_does_a_resent_answer(rig, text):
    rig.trader.send(order())
    rig.exchange.send(f"{text[:5]}43=Y|122=<NOW>|{text[5:]}")
    assert rig.trader.one().pick(43, 97) == (None, "Y")


# Rejects across a reset


def reset_trader(rig):
    rig.trader.next_out = 1
    rig.trader.log_on("141=Y")


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("reject", ["35=3|45=2|58=off tick", "35=j|45=2|372=D|380=0|58=off tick"])
def test_a_reject_after_the_traders_reset_names_the_order(rig, reject, restarts):
    rig.trader.send(order("OLD"))
    rig.trader.drop()
    reset_trader(rig)
    seq = rig.trader.send(order("NEW"))
    if restarts:
        rig.restart()
    rig.exchange.send(reject, "35=3|45=3")
    old, new = rig.trader.take()
    assert old.pick(35, 45, 372, 379) == ("j", None, "D", "OLD")
    assert "off tick" in old[58]
    assert new.pick(35, 45) == ("3", str(seq))


def test_so_does_one_that_waited_through_the_reset(rig):
    rig.trader.send(order("OLD"))
    rig.trader.drop()
    rig.exchange.send("35=3|45=2|58=off tick")
    reset_trader(rig)
    assert rig.trader.one().pick(35, 45, 379) == ("j", None, "OLD")


def test_so_does_one_of_an_order_that_was_held_through_it(rig):
    rig.trader.send(linked("G", 1), linked("G", 2))
    rig.exchange.send(report("L1-1"))
    rig.trader.next_out = 1
    rig.trader.send("35=A|98=0|108=3600|141=Y")
    rig.at(6).trader.take()
    rig.exchange.send("35=3|45=3")
    assert rig.trader.one().pick(35, 45, 379) == ("j", None, "L1-2")


def test_the_exchange_is_given_no_number_from_before_its_own_reset(rig):
    filled(rig, "O1")
    rig.exchange.next_out = 1
    rig.exchange.send("35=A|98=0|108=3600|141=Y")
    rig.trader.send("35=3|45=2")
    assert rig.exchange.take() == []
