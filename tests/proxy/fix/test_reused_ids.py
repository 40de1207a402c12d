"""Traders repeat messages and reuse IDs. An answer about one message must not be taken for another's."""

import pytest

from tests.guard.test_two_orders import first_order_rests
from tests.support.instruments import resolve
from tests.support.rig import CRUDE, cancel, cross, linked, ns, order, replace, report, rfq, worked

DAY_S = 24 * 3600
COPY = rfq().replace("35=R|", "35=R|97=Y|")


def test_refusing_a_copy_of_an_rfq_leaves_the_original_good(rig):
    rig.quoted().at(2).trader.send(COPY)
    rig.exchange.send("35=b|131=Q1|297=5")
    rig.at(6).trader.send(cross())
    assert rig.verdicts == ["forwarded"]


def test_a_copy_of_a_refused_rfq_counts_once_it_is_acknowledged(rig):
    rig.trader.send(rfq())
    rig.exchange.send("35=b|131=Q1|297=5")
    rig.at(2).trader.send(COPY, cross())
    rig.at(3).exchange.send("35=b|131=Q1|297=0")
    assert rig.at(30).exchange.take()[-1].at_ns == ns(8.01)


@pytest.mark.parametrize(("at_s", "verdict"), [(29, "forwarded"), (34, "rejected RFQ_EXPIRED")])
def test_with_no_acknowledgements_a_refusal_is_of_the_newest_rfq(make, at_s, verdict):
    rig = make(rfq_ack=False)
    rig.trader.send(rfq())
    rig.at(28).trader.send(rfq())
    rig.exchange.send("35=b|131=Q1|297=5")
    rig.at(at_s).trader.send(cross())
    assert rig.verdicts == [verdict]


def test_only_so_many_rfqs_share_an_id(rig):
    rig.trader.send(*[rfq()] * 1001, rfq("Q2"))
    assert (rig.trader.one().reason, len(rig.exchange.take())) == ("LIMIT_EXCEEDED", 1001)


@pytest.mark.parametrize("refusal", [report("X1", "8"), "35=j|372=D|379=X1|380=0"])
def test_an_order_named_like_a_cross_does_not_free_its_rfq(rig, refusal):
    rig.quoted().at(6).trader.send(order("X1"), cross("X1"))
    rig.exchange.send(refusal)
    rig.trader.send(cross("X2"))
    assert rig.verdicts == ["forwarded", "rejected RFQ_ALREADY_USED"]


@pytest.mark.parametrize("again", [linked("G", 1), linked("G", 1).replace("20540=L1", "20540=L2")])
def test_a_repeat_of_a_live_first_order_is_not_reported_as_its_end(rig, again):
    first_order_rests(rig).trader.send(again)
    assert (rig.trader.one().pick(35, 379), rig.exchange.take()) == (("j", "L1-1"), [])
    rig.at(6).trader.send(linked("G", 2))
    assert rig.verdicts == ["forwarded"]


def test_a_repeat_of_a_held_order_does_not_outlive_its_cancel(make):
    rig = make(undeclared="hold")
    rig.trader.send(order("O1"), order("O2", side=2), order("O2", side=2), cancel("O2"))
    assert [it[11] for it in rig.at(30).exchange.take()] == ["O1"]


def test_a_refused_cancel_under_a_replaces_id_does_not_undo_the_replace(rig):
    first_order_rests(rig).at(10).trader.send(replace("L1-1", "NEW"))
    rig.exchange.send(report("NEW", "5", "41=L1-1"))
    rig.trader.send(cancel("NEW", "NEW"))
    rig.exchange.send("35=9|11=NEW|41=NEW|39=0|434=1")
    rig.trader.send(linked("G", 2))
    assert rig.at(30).exchange.take()[-1].pick(11) == ("L1-2",)
    assert rig.exchange.history[-1].at_ns == ns(15.01)


def test_a_replace_is_noticed_after_any_number_of_refused_cancels(rig):
    first_order_rests(rig).trader.send(replace("L1-1", "NEW"))
    rig.exchange.send(report("NEW", "5", "41=L1-1"))
    for count in range(40):
        rig.trader.send(cancel("NEW", f"K{count}"))
        rig.exchange.send(f"35=9|11=K{count}|41=NEW|39=0|434=1")
    rig.at(10).trader.send(replace("NEW", "NEWER"), linked("G", 2))
    assert rig.verdicts == ["held TOO_EARLY"]


def test_a_cancel_cannot_take_another_first_orders_id(rig):
    first_order_rests(first_order_rests(rig), linked("G", 1, "L2"), "L2-1")
    rig.at(10).trader.send(cancel("L2-1", "L1-1"), replace("L1-1", "NEW"), linked("G", 2))
    assert rig.verdicts == ["held TOO_EARLY"]


def test_a_message_with_no_id_names_no_first_order(rig):
    first_order_rests(rig).trader.send(replace("L1-1", "NEW").replace("11=NEW|", ""))
    rig.exchange.send(report("OTHER", "2"))
    assert not rig.guard.shared.first_order("ACME", b"L1").has_ended


@pytest.mark.parametrize(("time_in_force", "verdict"), [("0", "rejected NO_FIRST_ORDER"), ("1", "forwarded")])
def test_a_day_order_backs_nothing_on_the_next_trade_date(make, time_in_force, verdict):
    rig = first_order_rests(make(), linked("G", 1, time_in_force=time_in_force))
    rig.freeze_until(DAY_S).restart()
    rig.trader.send(linked("G", 2))
    assert rig.verdicts == [verdict]


@pytest.mark.parametrize("first", [linked("G", 1), worked("G")])
def test_yesterdays_ids_can_be_used_again(rig, first):
    rig.trader.send(first)
    rig.freeze_until(DAY_S).restart()
    rig.trader.send(first)
    assert rig.exchange.one()[55] == CRUDE


def test_an_answer_about_an_older_cross_leaves_its_link_ids_new_order_on_record(rig):
    first_order_rests(rig).at(6).trader.send(linked("G", 2))
    rig.exchange.take()
    first_order_rests(rig, linked("G", 1).replace("11=L1-1", "11=NEXT"), "NEXT")
    rig.exchange.send(report("L1-2", "8"))
    rig.at(12).restart()
    rig.trader.send(linked("G", 2).replace("11=L1-2", "11=LAST"))
    assert rig.verdicts == ["forwarded", "forwarded"]


def test_two_spreads_asked_for_under_one_id_stay_unknown(rig):
    rig.trader.send("35=c|320=C|555=1|600=OZCH7 C0450", "35=c|320=C|555=1|600=ZCH7")
    rig.exchange.send("35=d|320=C|323=2|48=1|55=UD:1")
    assert resolve(rig.guard.reference.instruments, "UD:1", None) is None
