"""One end loses its sequence numbers, and no order enters twice."""

import pytest

from gateway.journal import Replica, read_batches
from tests.proxy.fix.recovery.steps import ctl, entered, fill, filled, logged, may_dial, resting, told
from tests.support.quickfix_dictionary import STOCK_DIR, validate
from tests.support.rig import cross, order, replace, report, rfq

RESET = "crossgate ctl reset-sequence desk exchange"


def lose_numbers(rig):
    rig.exchange.drop()
    rig.exchange.next_out = 1
    rig.exchange.log_on()


def answer_logon(rig, text):
    exchange = rig.exchange
    exchange.drop()
    exchange.connection = rig.gateway.engine.dialled(exchange.session, "127.0.0.1", rig.now)
    exchange.connection.handle = exchange
    exchange.send(text)


@pytest.mark.parametrize("dialect", ["fix42", "fix44", "fix50sp2", "ilink2"])
def test_a_low_logon_stops_the_route_until_the_command_that_it_names(make, dialect):
    rig = make(dialect=dialect)
    filled(rig, "O1", "O2")
    lose_numbers(rig)
    assert not may_dial(rig)
    assert logged(rig, "route stopped") == [
        "the exchange has lost or changed its sequence numbers: it sent MsgSeqNum 1 when 4 was due. "
        f"To bring it back: {RESET}"
    ]
    assert told(rig) == ["REPORTS_MAY_BE_MISSING"]

    rig.restart(log_on=False)
    assert not may_dial(rig)
    assert len(logged(rig, "route stopped")) == 2
    ctl(rig, RESET)
    rig.restart(log_on=False)
    assert may_dial(rig)
    rig.exchange.take(), rig.trader.log_on()
    rig.exchange.next_out = 1
    rig.exchange.log_on("141=Y")
    assert [it.pick(35, 34, 141) for it in rig.exchange.take(True)] == [("A", "1", "Y")]
    rig.trader.send(order("O3"))
    assert entered(rig) == ["O1", "O2", "O3"]


@pytest.mark.parametrize("text", ["35=0", "35=2|7=1|16=0", fill("O1"), "35=A|98=0|108=30"])
def test_a_low_number_in_mid_session_stops_the_route(rig, text):
    filled(rig, "O1")
    rig.exchange.next_out = 1
    rig.exchange.send(text)
    assert (may_dial(rig), entered(rig)) == (False, ["O1"])


@pytest.mark.parametrize(
    ("answer", "command"),
    [
        ("35=5|58=MsgSeqNum too low, expecting 50 but received 3", "--next-out 50"),
        ("35=5|58=Sequence number received lower than expected. Expected (50) Received (3)", "--next-out 50"),
        ("35=5|789=50", "--next-out 50"),
        ("35=A|98=0|108=30|789=50", "--next-out 50"),
        ("35=5|58=MsgSeqNum too high, expecting 1 but received 3", RESET),
        ("35=5|58=seqnum too low", RESET),
    ],
)
def test_an_exchange_that_disputes_our_numbers_stops_the_route(rig, answer, command):
    filled(rig, "O1")
    answer_logon(rig, answer)
    (stop,) = logged(rig, "route stopped")
    assert stop.endswith(command)
    assert not may_dial(rig)
    ctl(rig, stop.partition("To bring it back: ")[2])
    assert may_dial(rig)
    assert rig.exchange.session.numbers.next_out == (1 if command == RESET else 50)


@pytest.mark.parametrize("text", ["Invalid password", "Unexpected error", "Price too low", ""])
def test_any_other_refusal_does_not(rig, text):
    filled(rig, "O1")
    rig.exchange.next_out = 1
    answer_logon(rig, f"35=5|58={text}" if text else "35=5")
    assert may_dial(rig)


@pytest.mark.parametrize("how", ["in mid-session", "after a logon", "after a restart", "by 789"])
def test_an_exchange_that_lost_only_its_count_gets_no_order_again(rig, how):
    filled(rig, "O1")
    rig.trader.send(order("O2"))
    if how == "after a restart":
        rig.restart()
    elif how != "in mid-session":
        rig.exchange.drop()
        rig.exchange.log_on("789=1" if how == "by 789" else "")
    if how != "by 789":
        rig.exchange.send("35=2|7=1|16=0")
    rig.at(1)
    assert entered(rig) == ["O1", "O2"]
    assert rig.exchange.history[-1].pick(35, 34, 123) == ("4", "1", "Y")
    assert [it.pick(35, 11, 39) for it in rig.trader.take()] == [("8", "O2", "A"), ("j", None, None)]
    assert "O2 may or may not have entered" in logged(rig, "orders in doubt")[0]

    rig.restart()
    rig.exchange.send("35=2|7=3|16=0")
    rig.at(2).trader.send(order("O3"))
    assert entered(rig) == ["O1", "O2", "O3"]
    assert told(rig) == ["OUTCOME_UNKNOWN"]


def test_nor_when_its_answer_is_among_what_the_gateway_missed(rig):
    rig.trader.send(order("O1"))
    rig.exchange.drop()
    rig.exchange.next_out += 1
    rig.exchange.log_on()
    rig.exchange.send("35=2|7=1|16=0")
    assert entered(rig.at(1)) == ["O1"]


def test_nor_from_far_back(rig):
    filled(rig, "O1")
    for _ in range(3):
        rig.trader.send(*[order(f"N{it}", symbol="NOSUCH") for it in range(700)])
        rig.restart()
    rig.exchange.take()
    rig.exchange.send("35=2|7=2|16=0")
    assert rig.at(1).exchange.take() == []


def test_nor_after_an_operator_has_matched_the_exchanges_numbers(rig):
    rig.trader.send(order("O1"))
    lose_numbers(rig)
    ctl(rig, "set-sequence desk exchange --next-in 2")
    rig.exchange.log_on()
    rig.exchange.send("35=2|7=1|16=0")
    assert rig.exchange.session.is_up
    assert entered(rig.at(1)) == ["O1"]


def test_an_order_sent_since_the_logon_is_not_lost_with_the_old_ones(rig):
    filled(rig, "O1")
    rig.exchange.drop()
    rig.exchange.log_on()
    rig.trader.send(order("O2"))
    rig.exchange.take()
    rig.exchange.send("35=2|7=1|16=0")
    assert rig.exchange.one().pick(11, 43) == ("O2", "Y")


def test_nor_is_an_rfq_that_a_cross_may_rest_on(make):
    rig = make(rfq_ack=False)
    rig.trader.send(rfq("HAD"))
    filled(rig, "O1")
    rig.trader.send(rfq("MISSED"))
    rig.exchange.take()
    rig.at(3).exchange.send("35=2|7=1|16=0")
    assert rig.exchange.one().pick(131, 43) == ("MISSED", "Y")


def test_an_order_that_the_exchange_did_miss_is_resent(rig):
    resting(rig, "O1")
    rig.trader.send("35=H|11=O1|54=1|55=CLF7", order("O2"))
    rig.exchange.take()
    rig.exchange.send(fill("O1"), "35=2|7=3|16=0")
    assert [it.pick(35, 11, 43) for it in rig.exchange.take()] == [("H", "O1", "Y"), ("D", "O2", "Y")]
    assert told(rig) == []


@pytest.mark.parametrize("reject", ["35=3|45=2|58=throttled", "35=j|372=D|379=O1|380=0"])
def test_a_rejected_order_is_not_resent(rig, reject):
    rig.trader.send(order("O1"), order("O2"))
    rig.exchange.send(reject, "35=2|7=2|16=0")
    assert entered(rig) == ["O1", "O2", "O2"]


def test_a_reset_that_nobody_asked_for_leaves_no_order_unanswered(rig):
    resting(rig, "O1")
    rig.quoted().at(6).trader.send(cross())
    rig.exchange.drop()
    rig.exchange.next_out = 1
    rig.exchange.log_on("141=Y")
    assert rig.exchange.session.is_up
    assert [it.pick(11, 39) for it in rig.trader.take() if it[35] == "8"] == [("X1-B", "A"), ("X1-S", "A")]
    assert told(rig) == ["OUTCOME_UNKNOWN", "REPORTS_MAY_BE_MISSING"]
    rig.exchange.send("35=2|7=1|16=0")
    assert entered(rig) == ["O1", "X1-B"]


@pytest.mark.parametrize("dialect", ["fix42", "fix44"])
@pytest.mark.parametrize("flag", ["97=Y", "43=Y|122=<NOW>"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_traders_copy_of_an_order_gets_its_status(make, dialect, flag, restarts):
    rig = make(dialect=dialect)
    filled(rig, "O1")
    rig.trader.drop()
    if restarts:
        rig.restart(log_on=False)
        rig.exchange.log_on()
    rig.trader.next_out = 1
    rig.trader.log_on("141=Y")
    rig.trader.take()
    rig.trader.send(order("O1").replace("35=D", f"35=D|{flag}"))
    assert entered(rig) == ["O1"]
    status = ("3", "2") if dialect == "fix42" else (None, "I")
    assert rig.trader.one().pick(11, 39, 14, 32, 20, 150) == ("O1", "2", "73", None, *status)


@pytest.mark.parametrize("dialect", ["fix42", "fix44", "fix50sp2"])
def test_what_the_trader_is_told_is_valid_in_our_dictionary_and_the_stock_one(make, dialect):
    rig = make(dialect=dialect)
    filled(rig, "O1")
    rig.trader.send(order("O2"), *[order(name).replace("35=D", "35=D|97=Y") for name in ("O1", "O2")])
    lose_numbers(rig)
    answers = rig.trader.take()
    assert [it.reason for it in answers] == [
        *["DUPLICATE"] * 2,
        *["OUTCOME_UNKNOWN"] * 2,
        "REPORTS_MAY_BE_MISSING",
    ]
    for answer in answers:
        validate(dialect, answer.raw.decode())
        validate(dialect, answer.raw.decode(), STOCK_DIR)


def test_a_copy_that_an_operator_asked_for_gets_the_status_too(rig):
    resting(rig, "O1")
    ctl(rig, "set-sequence desk trader --next-in 2 --disconnect")
    rig.trader.log_on()
    rig.trader.next_out = 2
    rig.trader.send(order("O1").replace("35=D", "35=D|43=Y|122=<NOW>"))
    assert rig.trader.one().pick(11, 150, 39) == ("O1", "I", "0")
    assert entered(rig) == ["O1"]


@pytest.mark.parametrize(
    ("answers", "status"),
    [
        ([fill("O1"), report("O1")], "2"),
        ([report("O1", "1", "14=5"), report("O1", "0", "14=0"), report("O1", "8")], "1"),
        ([report("O1"), report("O2", "0", "41=O1"), fill("O2")], "2"),
    ],
    ids=["a late acknowledgement", "and a stray rejection", "replaced"],
)
def test_that_status_is_the_furthest_that_the_order_has_come(rig, answers, status):
    rig.trader.send(order("O1"), replace("O1", "O2"))
    rig.exchange.send(*answers)
    rig.trader.take()
    rig.trader.send(order("O1").replace("35=D", "35=D|97=Y"))
    assert rig.trader.one().pick(11, 150, 39) == ("O1", "I", status)


def test_what_a_stop_may_have_cost_is_said_when_it_ends_too(rig):
    resting(rig)
    rig.trader.send(rfq("Q1"), "35=H|11=O1|790=S1|54=1|55=CLF7")
    lose_numbers(rig)
    assert "Q1, S1 may or may not" in logged(rig, "orders in doubt")[0]
    ctl(rig, RESET)
    rig.restart(log_on=False)
    rig.trader.log_on()
    rig.exchange.next_out = 1
    rig.exchange.log_on("141=Y")
    assert told(rig) == ["OUTCOME_UNKNOWN", "REPORTS_MAY_BE_MISSING", "REPORTS_MAY_BE_MISSING"]


def test_a_standby_takes_the_stop_over(rig):
    filled(rig, "O1")
    lose_numbers(rig)
    replica = Replica(rig.folder / "standby" / "journal")
    for batch in read_batches(rig.folder / "state" / "journal", 0):
        replica.append(batch.data)
    replica.close()
    rig.reconfigure(rig.config.path.read_text().replace('"state"', '"standby"'))
    assert (may_dial(rig), len(logged(rig, "route stopped"))) == (False, 2)


def test_a_copy_on_the_heels_of_its_original_does_not_enter(rig):
    copy = order("O1").replace("35=D", "35=D|97=Y")
    rig.trader.send(order("O1"), copy)
    rig.exchange.send(report("O1"))
    rig.trader.send(copy, copy.replace("O1", "O2"))
    assert entered(rig) == ["O1", "O2"]
    assert [it.pick(35, 150) for it in rig.trader.take()] == [("j", None), ("8", "0"), ("8", "I")]


def test_a_copy_of_an_order_that_was_refused_is_a_new_try(rig):
    rig.trader.send(order("O1"))
    rig.exchange.send("35=3|45=2|58=throttled")
    rig.trader.send(order("O1").replace("35=D", "35=D|97=Y"))
    assert entered(rig) == ["O1", "O1"]
