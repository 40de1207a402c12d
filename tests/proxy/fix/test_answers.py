"""The gateway's own answers: each is one that an order system acts on, and none contradicts the exchange."""

import pytest

from tests.support.quickfix_dictionary import STOCK_DIR, validate
from tests.support.rig import (
    CORN_OPTION,
    INDEX_OPTION,
    cancel,
    cross,
    linked,
    order,
    replace,
    report,
    rfq,
    worked,
)


def copy_of(text, flag="97=Y"):
    return text.replace("|", f"|{flag}|", 1)


def fill(rig, *order_ids):
    rig.exchange.send(
        *[report(it, "2", "14=73|151=0|6=41.875").replace("150=2", "150=F") for it in order_ids]
    )
    rig.trader.take(), rig.exchange.take()


@pytest.mark.parametrize("mode", ["enforce", "monitor"])
@pytest.mark.parametrize("flag", ["97=Y", "43=Y|122=<NOW>"])
@pytest.mark.parametrize("symbol", [CORN_OPTION, INDEX_OPTION])
def test_a_copy_of_a_filled_cross_gets_its_status_and_does_not_enter(make, mode, flag, symbol):
    rig = make(mode=mode).quoted().at(6)
    rig.trader.send(cross(symbol=symbol))
    fill(rig, "X1-B", "X1-S")
    rig.restart()
    rig.quoted("Q2").at(12).trader.send(copy_of(cross(symbol=symbol), flag))
    assert [it.pick(11, 150, 39, 14) for it in rig.trader.take()] == [
        ("X1-B", "I", "2", "73"),
        ("X1-S", "I", "2", "73"),
    ]
    assert (rig.exchange.take(), len(rig.decisions)) == ([], 1)


def test_a_copy_of_a_worked_cross_does_not_enter_even_when_the_journal_cannot_say_what_became_of_it(rig):
    rig.trader.send(worked("G"))
    rig.exchange.send(report("X1-B"))
    fill(rig.at(6), "X1-B", "X1-S")
    rig.gateway.recoveries["desk"].history().clear()
    rig.trader.send(copy_of(worked("G")))
    assert [(it[35], it.reason) for it in rig.trader.take()] == [("j", "DUPLICATE")] * 2
    assert rig.exchange.take() == []


def test_a_copy_of_a_filled_cross_is_not_rejected_while_the_exchange_is_away(make):
    rig = make(refusals="order")
    rig.trader.send(cross(symbol=INDEX_OPTION))
    fill(rig, "X1-B", "X1-S")
    rig.exchange.drop()
    rig.trader.send(copy_of(cross(symbol=INDEX_OPTION)))
    assert [it[39] for it in rig.trader.take()] == ["2", "2"]


def test_a_copy_of_a_cross_that_never_entered_is_a_new_try(rig):
    rig.trader.send(cross(symbol=INDEX_OPTION))
    rig.exchange.send(f"35=j|45={rig.exchange.one()[34]}|372=s|379=X1|380=4")
    rig.trader.send(copy_of(cross(symbol=INDEX_OPTION)))
    assert rig.exchange.one().pick(35, 97) == ("s", "Y")


def test_an_rfq_is_free_again_when_its_cross_is_refused_after_pending_new(rig):
    rig.quoted().at(6).trader.send(cross())
    rig.exchange.send(report("X1-B", "A"), report("X1-S", "A"), report("X1-B", "8"), report("X1-S", "8"))
    rig.trader.send(cross("X2"))
    assert rig.verdicts == ["forwarded", "forwarded"]


def test_a_cross_that_is_pending_is_neither_resent_nor_called_rejected(rig):
    rig.quoted().at(6).trader.send(cross())
    seq = rig.exchange.one()[34]
    rig.exchange.send(report("X1-B", "A"))
    rig.at(40).exchange.send(f"35=2|7={seq}|16=0")
    assert ([it[39] for it in rig.at(41).trader.take()], rig.exchange.take()) == (["A"], [])


@pytest.mark.parametrize("order_id", ["", "|37=NONE"])
@pytest.mark.parametrize("restarts", [False, True])
def test_the_gateway_answers_for_the_other_side_of_a_cancelled_hold(rig, order_id, restarts):
    rig.quoted().trader.send(cross())
    rig.restart() if restarts else rig.trader.send(cancel("X1-B"))
    rig.trader.take()
    rig.trader.send(cancel("X1-S", "K2") + order_id, replace("X1-S", "R2"), "35=H|11=X1-S|790=ASK|54=2|55=X")
    cancelled, replaced, status = rig.trader.take()
    assert cancelled.pick(35, 11, 41, 39, 434, 102) == ("9", "K2", "X1-S", "4", "1", "0")
    assert replaced.pick(35, 11, 39, 434) == ("9", "R2", "4", "2")
    assert status.pick(150, 39, 790) == ("I", "4", "ASK")
    assert rig.exchange.take() == []


def test_a_cancel_still_reaches_a_live_order_whose_id_a_rejected_cross_reused(rig):
    rig.trader.send(order("X1-B"), cross(), cancel("X1-B"))
    assert [it[35] for it in rig.exchange.take()] == ["D", "F"]


@pytest.mark.parametrize("dialect", ["fix42", "fix44", "fix50sp2"])
def test_refusals_may_come_as_order_messages_with_the_orders_true_status(make, dialect):
    rig = make(dialect=dialect, refusals="order")
    rig.trader.send(order("LIVE"))
    rig.exchange.send(report("LIVE", "1", "14=3|151=70"))
    rig.exchange.drop()
    rig.trader.take()
    rig.trader.send(order("NEW"), cancel("LIVE"), replace("LIVE", "R1"), cancel("UNKNOWN", "K2"), rfq())
    answers = rig.trader.take()
    assert [it.pick(35, 11, 41, 39, 434) for it in answers] == [
        ("8", "NEW", None, "8", None),
        ("9", "K1", "LIVE", "1", "1"),
        ("9", "R1", "LIVE", "1", "2"),
        ("9", "K2", "UNKNOWN", "0", "1"),
        ("j", None, None, None, None),
    ]
    for answer in answers:
        assert answer.reason == "EXCHANGE_UNAVAILABLE"
        validate(dialect, answer.raw.decode(), STOCK_DIR)


def test_each_order_of_a_refused_cross_or_list_is_rejected(make):
    rig = make(refusals="order")
    rig.exchange.drop()
    rig.trader.send(cross(), "35=E|66=L|73=2|11=L1|55=ESH7|54=1|38=1|11=L2|55=ESH7|54=2|38=1")
    assert [it.pick(11, 39) for it in rig.trader.take()] == [
        ("X1-B", "8"),
        ("X1-S", "8"),
        ("L1", "8"),
        ("L2", "8"),
    ]


def test_a_repeat_of_a_held_cross_is_never_called_rejected(make):
    rig = make(refusals="order").quoted()
    rig.trader.send(cross(), cross(), replace("X1-B", "R1"))
    assert [it.pick(35, 150, 39) for it in rig.trader.take()[2:]] == [("8", "I", "A")] * 2 + [
        ("9", None, "A")
    ]


@pytest.mark.parametrize(
    ("dialect", "expected"),
    [("fix44", (None, "I")), ("fix50sp2", (None, "I")), ("fix42", ("3", "A")), ("ilink2", ("3", "I"))],
)
def test_the_status_of_a_held_side_is_a_status_report(make, dialect, expected):
    symbol = f"{CORN_OPTION}|107={CORN_OPTION}"
    rig = make(dialect=dialect).quoted(symbol=symbol)
    rig.trader.send(cross(symbol=symbol, cross_type=20), "35=H|11=X1-S|790=ASK|54=2|55=X")
    assert rig.trader.take()[2].pick(20, 150, 39, 790) == (*expected, "A", "ASK")


SPREAD = "CL|555=2|600=CLF7|624=1|600=CLG7|624=2"
MULTILEG = order("M", SPREAD, side=2).replace("35=D", "35=AB")
LIST = "35=E|66=L|73=2|11=L1|55=ESH7|54=1|38=1|40=2|44=1|11=M|55=CLF7-CLG7|54=2|38=1|40=2|44=70.5"


@pytest.mark.parametrize(
    ("text", "order_ids"), [(MULTILEG, ["M"]), (LIST, ["L1", "M"])], ids=["35=AB", "35=E"]
)
def test_multileg_orders_and_lists_are_watched_as_single_orders_are(make, text, order_ids):
    rig = make(undeclared="reject")
    rig.trader.send(order("RESTS", "CLF7-CLG7"), text)
    assert [it.pick(11, 39) for it in rig.trader.take()] == [(it, "8") for it in order_ids]
    assert (len(rig.exchange.take()), rig.verdicts) == (1, ["rejected UNDECLARED_CROSS"])
    rig.trader.send(order("OTHER", "ESH7", side=2, price="1"))  # nothing of the list is taken to rest
    rig.at(6).trader.send(text, order("TAKES", "CLF7-CLG7"))
    assert [it[35] for it in rig.exchange.take()] == ["D", text[3:].partition("|")[0]]


@pytest.mark.parametrize("second", ["RFQ", "first order"])
def test_what_may_have_been_lost_in_a_reset_backs_no_cross(make, second):
    rig = make(rfq_ack=False)
    rig.trader.send(rfq() if second == "RFQ" else linked("G", 1))
    rig.exchange.drop()
    rig.exchange.next_out = 1
    rig.exchange.log_on("141=Y")
    rig.at(8).trader.send(cross() if second == "RFQ" else linked("G", 2))
    assert rig.verdicts == ["rejected NO_RFQ" if second == "RFQ" else "rejected NO_FIRST_ORDER"]


@pytest.mark.parametrize("was_answered", [True, False])
def test_a_late_cross_is_called_rejected_only_once_the_exchanges_answers_have_been_read(rig, was_answered):
    rig.quoted().at(6).trader.send(cross())
    seq, missed = rig.exchange.one()[34], rig.exchange.next_out
    rig.exchange.next_out += 1
    rig.at(40).exchange.send(f"35=2|7={seq}|16=0")
    assert (rig.at(41).trader.take(), rig.exchange.take()) == ([], [])
    rig.exchange.next_out = missed
    rig.exchange.send(
        copy_of(report("X1-B", "2") if was_answered else f"35=4|123=Y|36={missed + 1}", "43=Y|122=<NOW>")
    )
    assert [it[39] for it in rig.trader.take() if it[35] == "8"] == (["2"] if was_answered else ["8", "8"])


def test_a_copy_of_a_held_order_does_not_enter_once_the_way_is_clear(make):
    rig = make(undeclared="hold")
    rig.trader.send(order("BUY"), order("SELL", side=2))
    rig.exchange.send(report("BUY", "4"))
    rig.trader.send(order("SELL", side=2))
    assert [it[11] for it in rig.at(6).exchange.take()] == ["BUY", "SELL"]


@pytest.mark.parametrize("change", [cancel("BUY", "K"), replace("BUY", "K", price="60")])
@pytest.mark.parametrize(("status", "verdicts"), [("0", ["alert UNDECLARED_CROSS"]), ("2", [])])
def test_an_order_whose_change_is_refused_is_watched_again_if_it_still_rests(rig, change, status, verdicts):
    rig.trader.send(order("BUY"), change)
    rig.exchange.send(f"35=9|37=E|11=K|41=BUY|39={status}|434=1")
    rig.trader.send(order("SELL", side=2))
    assert rig.verdicts == verdicts


def test_an_old_order_that_is_watched_again_does_not_hide_a_younger_one_at_its_price(rig):
    rig.trader.send(order("OLD"), cancel("OLD", "K"))
    rig.at(4).trader.send(order("YOUNG"))
    rig.exchange.send("35=9|37=E|11=K|41=OLD|39=0|434=1")
    rig.at(6).trader.send(order("SELL", side=2))
    assert rig.verdicts == ["alert UNDECLARED_CROSS"]
