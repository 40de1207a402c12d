"""The rule on a binary route."""

from decimal import Decimal

import pytest

from gateway.ilink3.wire import parse
from gateway.proxy import control
from tests.support import rig as fix
from tests.support.binary_rig import (
    CORN_OPTION,
    CRUDE,
    CRUDE_OPTION,
    CRUDE_PUT,
    INDEX_OPTION,
    cancel,
    cross,
    frame,
    order,
    party_details,
    reason_of,
    report,
    rfq,
    rfq_ack,
)

HOP_FIELDS = {"SeqNum", "UUID", "SendingTimeEpoch"}


def terms(message):
    return {name: value for name, value in message.values().items() if name not in HOP_FIELDS}


def rejections(rig):
    return [(it.template, it.text("ClOrdID"), reason_of(it)) for it in rig.trader.take()]


def both(reason, cross_id=1):
    return [(523, f"X{cross_id}-{side}", reason) for side in "BS"]


def accounts(messages):
    return [
        it.group("NoPartyDetails")[1].text("PartyDetailID") if it.template == 518 else it.template
        for it in messages
    ]


@pytest.mark.parametrize("cross_type", [None, 3, 20])
def test_an_early_cross_is_held_in_silence_and_released_inside_its_window(rig, cross_type):
    rig.quoted().at(2).trader.send(cross(cross_type=cross_type))
    assert rig.at(15).exchange.take() == rig.trader.take() == []
    assert terms(rig.at(15.3).exchange.one()) == terms(parse(cross(cross_type=cross_type)))
    assert rig.verdicts == ["held TOO_EARLY", "released"]


@pytest.mark.parametrize("version", [5, 8, 9])
def test_a_cross_with_no_rfq_gets_a_523_for_each_side_in_the_traders_version(rig, version):
    rig.trader.drop()
    rig.trader.version = version
    rig.trader.log_on()
    rig.trader.send(cross(version=version))
    buy, sell = rig.trader.take()
    assert (buy.template, buy.version, reason_of(buy), reason_of(sell)) == (523, version, "NO_RFQ", "NO_RFQ")
    meant = {"ClOrdID": "X1-S", "Side": 2, "PartyDetailsListReqID": 8, "CrossID": 1, "OrderRequestID": 901}
    meant |= {"OrderQty": 73, "Price": Decimal("41.875"), "SecurityID": CRUDE_OPTION, "SenderID": "OP1"}
    assert {name: sell.get(name) for name in meant} == meant
    assert buy.text("ExecID") != sell.text("ExecID")
    assert rig.exchange.take() == []


def test_a_late_cross_is_rejected(rig):
    rig.quoted().at(31).trader.send(cross())
    assert rejections(rig) == both("RFQ_EXPIRED")


def test_a_refused_rfq_ends_the_cross_that_waits_for_it(rig):
    rig.trader.send(rfq(), cross())
    rig.exchange.send(rfq_ack(status=5))
    assert rig.trader.templates() == [546, 523, 523]
    assert rig.at(20).exchange.templates() == [543]


def test_an_rfq_that_gets_a_521_backs_no_cross(rig):
    rig.trader.send(party_details("A"), rfq(PartyDetailsListReqID=0), cross())
    rig.exchange.send(frame(521, RefSeqNum=2))
    assert rig.trader.templates() == [521, 523, 523]


def test_a_c_cross_needs_no_rfq(rig):
    rig.trader.send(cross(1, INDEX_OPTION), cross(2, CORN_OPTION, 21))
    assert rig.exchange.templates() == [544, 566]


def test_an_unlisted_security_id_and_a_wrong_protocol_are_named(rig):
    rig.trader.send(cross(1, 99), cross(2, CRUDE_OPTION, 21))
    assert rejections(rig) == both("UNKNOWN_INSTRUMENT") + both("PROTOCOL_INELIGIBLE", 2)


def with_byte(raw, name, value):
    at = 12 + parse(raw).layout.block.known[name].offset
    return raw[:at] + bytes([value]) + raw[at + 1 :]


@pytest.mark.parametrize(
    ("raw", "answers", "cause"),
    [
        (cross(sides=[]), [521], "NoSides is 0"),
        (cross(sides=[{"ClOrdID": "A", "Side": 1}]), [523], "NoSides is 1"),
        (cross(sides=[{"ClOrdID": it, "Side": 1} for it in "AB"]), [523, 523], "both sides buy"),
        (cross(sides=[{"ClOrdID": "A", "Side": 1}, {"ClOrdID": "", "Side": 2}]), [521], "incomplete"),
        (cross(sides=[{"ClOrdID": "A", "Side": 1}, {"ClOrdID": "B", "Side": 7}]), [521], "incomplete"),
        (
            cross(sides=[{"ClOrdID": str(it), "Side": it, "OrderQty": 0} for it in (1, 2)]),
            [523, 523],
            "quantity",
        ),
        (cross(Price="9223372036.854775807"), [523, 523], "Price is null"),
        (with_byte(cross(cross_type=20), "CrossType", 4), [523, 523], "CrossType 4"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_cross_is_refused_with_its_cause(rig, raw, answers, cause):
    rig.quoted().at(16).trader.send(raw)
    heard = rig.trader.take()
    assert [it.template for it in heard] == answers
    assert all(reason_of(it) == "MALFORMED_CROSS" and cause in it.text("Text") for it in heard)
    assert rig.exchange.take() == []


def test_a_value_that_no_report_can_hold_does_not_stop_the_answer(rig):
    rig.trader.send(with_byte(cross(CrossID=2**64 - 1), "ManualOrderIndicator", 9))
    assert rejections(rig) == both("NO_RFQ")


def test_a_held_cross_keeps_its_party_details_while_others_pass(rig):
    rig.quoted().trader.send(party_details("BUYER"), party_details("SELLER"), cross(parties=(0, 0)))
    rig.trader.send(party_details("OTHER"), order(PartyDetailsListReqID=0))
    assert accounts(rig.exchange.take()) == ["OTHER", 514]
    rig.at(15).trader.send(party_details("LAST"))  # its order is still on the way when the hold ends
    assert accounts(rig.at(16).exchange.take()) == ["BUYER", "SELLER", 544]
    rig.trader.send(order("O2", PartyDetailsListReqID=0))
    assert accounts(rig.exchange.take()) == ["LAST", 514]


def test_a_rejected_cross_takes_its_party_details_with_it(rig):
    rig.trader.send(party_details("BUYER"), party_details("SELLER"), cross(parties=(0, 0)), order())
    assert rig.exchange.templates() == [514]


def test_party_details_with_no_message_are_refused_and_not_left_for_the_next(rig):
    first = rig.trader.send(party_details("A"))
    rig.trader.send(party_details("B"), party_details("C"))
    assert rig.trader.one().get("RefSeqNum") == first
    rig.trader.terminate()
    assert rig.trader.templates() == [521, 521]
    rig.trader.log_on()
    rig.trader.send(order())
    assert rig.exchange.templates() == [514]


def test_consent_goes_by_the_on_demand_account_or_the_registered_id(make):
    rig = make(
        files={"consent.csv": "account,from,until\nBUYER,2026-01-01,\nlist:8,2026-01-01,\n"},
        consent="consent.csv",
    )
    rig.trader.send(party_details("BUYER"), cross(1, INDEX_OPTION, parties=(0, 8)))
    assert rig.exchange.templates() == [518, 544]
    rig.trader.send(party_details("BUYER"), party_details("SELLER"), cross(2, INDEX_OPTION, parties=(0, 0)))
    assert rejections(rig) == both("NO_CONSENT", 2)


def test_an_order_for_a_party_to_a_held_cross_raises_an_alert(rig):
    rig.quoted().trader.send(cross(), order(security_id=CRUDE_OPTION, PartyDetailsListReqID=8))
    assert rig.verdicts == ["held TOO_EARLY", "alert TRADED_AHEAD"]


def test_a_cancel_of_either_side_ends_a_hold_and_never_leaves(rig):
    rig.quoted().trader.send(cross(), cancel("X1-S"))
    heard = [(it.template, it.text("ClOrdID"), it.get("OrderRequestID")) for it in rig.trader.take()]
    assert heard == [(534, "X1-B", 600), (534, "X1-S", 600)]
    assert rig.at(20).exchange.take() == []


def test_a_cancel_with_an_order_id_is_for_the_exchange_whatever_is_held(rig):
    rig.quoted().trader.send(cross(), cancel("X1-S", 77))
    assert rig.at(20).exchange.templates() == [516, 544]


def test_a_hold_stands_through_a_repeat_and_a_replace(rig):
    rig.quoted().trader.send(cross())
    again = rig.trader.send(cross())
    rig.trader.send(order("X1-B", template=515))
    refusal, replace_reject = rig.trader.take()
    assert (refusal.template, refusal.get("RefSeqNum"), replace_reject.template) == (521, again, 536)
    assert rig.at(20).exchange.templates() == [544]


@pytest.mark.parametrize(
    ("security_id", "sent"), [(CRUDE_OPTION, [529]), (CRUDE, [529, 544]), (99, [529, 544])]
)
def test_a_mass_cancel_ends_the_holds_in_its_instrument(rig, security_id, sent):
    rig.quoted().trader.send(cross(), frame(529, MassActionScope=1, SecurityID=security_id))
    assert rig.at(20).exchange.templates() == sent


@pytest.mark.parametrize(
    "answer", [[report(f"X1-{it}", 0, 523, CrossID=1) for it in "BS"], [frame(521, RefSeqNum=2)]]
)
def test_a_cross_that_the_exchange_refuses_leaves_its_rfq_free(rig, answer):
    rig.quoted().at(16).trader.send(cross())
    rig.exchange.send(*answer)
    rig.trader.send(cross(2), cross(3))
    assert rig.verdicts == ["forwarded", "forwarded", "rejected RFQ_ALREADY_USED"]


def test_the_gateways_own_rfq_has_party_details_and_shows_no_terms(make):
    rig = make(auto_rfq=True)
    rig.trader.send(party_details("BUYER"), party_details("SELLER"), cross(parties=(0, 0)))
    details, own = rig.exchange.take()
    assert accounts([details, own]) == ["BUYER", 543]
    assert own.get("NoRelatedSym") == [{"SecurityID": CRUDE_OPTION, "OrderQty": None, "Side": None}]
    rig.exchange.send(rfq_ack(own.integer("QuoteReqID")))
    assert accounts(rig.at(16).exchange.take()) == ["BUYER", "SELLER", 544]
    assert rig.trader.take() == []


@pytest.mark.parametrize("repeats_legs", [True, False])
def test_a_user_defined_spread_is_learned_from_the_exchanges_answer(rig, repeats_legs):
    legs = [{"LegSecurityID": it, "LegSide": 1, "LegRatioQty": 1} for it in (CRUDE_OPTION, CRUDE_PUT)]
    rig.trader.send(frame(560, SecurityReqID=4, NoLegs=legs))
    rig.restart()
    rig.exchange.send(
        frame(
            561, SecurityReqID=4, SecurityID=5000, Symbol="UD:1N: SG 1", NoLegs=legs if repeats_legs else []
        )
    )
    assert rig.trader.templates() == [561]
    rig.quoted(1, 5000).trader.send(cross(1, 5000))
    assert rig.at(15).exchange.templates() == []
    assert rig.at(16).exchange.templates() == [544]


def test_an_undeclared_cross_is_held_with_its_details_until_the_first_order_has_rested(make):
    rig = make(undeclared="hold").resting("BUY")
    rig.at(1).trader.send(party_details("SELLER"), order("SELL", side=2, PartyDetailsListReqID=0))
    assert rig.at(5).exchange.take() == rig.trader.take() == []
    assert accounts(rig.at(5.3).exchange.take()) == ["SELLER", 514]


def test_a_replace_into_the_firms_own_order_gets_a_536(make):
    rig = make(undeclared="reject").resting("BUY").resting("SELL", 2, side=2, price="71")
    rig.trader.send(order("SELL2", side=2, template=515, OrderID=2))
    assert rejections(rig) == [(536, "SELL2", "UNDECLARED_CROSS")]


@pytest.mark.parametrize(
    "ending",
    [
        ("trader", cancel("ANY", 1)),
        ("trader", order("NEW", price="60", template=515, OrderID=1)),
        ("exchange", report("BUY", 1, 525, OrdStatus=2)),
        ("exchange", report("BUY", 1, 534)),
    ],
)
def test_an_order_that_has_left_the_book_is_no_longer_watched(rig, ending):
    getattr(rig.resting("BUY"), ending[0]).send(ending[1])
    rig.trader.send(order("SELL", side=2))
    assert rig.verdicts == []


def test_an_order_that_is_partly_filled_is_still_watched(rig):
    rig.resting("BUY").exchange.send(report("BUY", 1, 525, OrdStatus=1))
    rig.trader.send(order("SELL", side=2))
    assert rig.verdicts == ["alert UNDECLARED_CROSS"]


def test_a_fix_rfq_backs_a_binary_cross_of_the_same_firm(make):
    rig = make(routes={"fix": {"dialect": "fix44"}, "binary": {}})
    fix.Rig.quoted(rig, "Q1", "LOZ7 C7500", route="fix")
    rig.at(16).traders["binary"].send(cross())
    assert rig.exchanges["binary"].templates() == [544]


def test_a_full_halt_ends_holds_refuses_entry_and_lets_cancels_pass(rig):
    rig.quoted().trader.send(cross())
    control.perform(rig.gateway, {"action": "halt", "scope": "orders"}, "test", rig.now)
    rig.trader.send(
        order(), order(template=515, OrderID=1), frame(517), cross(2), cancel("O1", 1), frame(528)
    )
    heard = rig.trader.take()
    assert [it.template for it in heard] == [523, 523, 521, 536, 521, 523, 523]
    assert {reason_of(it) for it in heard} == {"HALTED"}
    assert rig.exchange.templates() == [516, 528]


def test_a_monitor_passes_a_bad_cross_with_its_details_and_records_it(make):
    rig = make(mode="monitor")
    rig.trader.send(party_details("A"), cross(parties=(0, 8)), cross(2, sides=[]))
    assert rig.exchange.templates() == [518, 544, 544]
    assert rig.verdicts == ["violation NO_RFQ", "violation MALFORMED_CROSS"]


def test_the_rejection_of_an_order_with_a_sides_id_frees_no_rfq(rig):
    rig.quoted().at(16).trader.send(order("X1-B"), cross())
    rig.exchange.send(report("X1-B", 0, 523))
    rig.trader.send(cross(2))
    assert rig.verdicts == ["forwarded", "rejected RFQ_ALREADY_USED"]


def test_a_copy_of_a_held_order_does_not_enter_once_the_way_is_clear(make):
    rig = make(undeclared="hold").resting("BUY")
    rig.trader.send(order("SELL", side=2))
    rig.exchange.send(report("BUY", 1, 534))
    rig.trader.send(order("SELL", side=2))
    assert (rig.trader.templates(), rig.at(6).exchange.templates()) == ([534, 521], [514])


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        (cancel("BUY", 1), report("BUY", 1, 535)),
        (cancel("K", 1), frame(521, RefSeqNum=2)),
        (order("BUY", price="60", template=515, OrderID=1), report("BUY", 1, 536)),
        (order("NEW", price="60", template=515, OrderID=1), report("NEW", 1, 536)),
    ],
    ids=["535", "521", "536 under the same ID", "536 under a new ID"],
)
@pytest.mark.parametrize("has_filled", [False, True])
def test_an_order_whose_change_is_refused_is_watched_again_if_it_still_rests(
    rig, change, refusal, has_filled
):
    rig.resting("BUY").trader.send(change)
    rig.exchange.send(*[report("BUY", 1, 525, OrdStatus=2)] * has_filled, refusal)
    rig.trader.send(order("SELL", side=2))
    assert rig.verdicts == ([] if has_filled else ["alert UNDECLARED_CROSS"])


@pytest.mark.parametrize("lost", ["unreadable", "skipped"])
def test_party_details_whose_message_is_lost_do_not_go_with_the_next(rig, lost):
    rig.trader.send(party_details("A"))
    raw = rig.trader.compose(order(PartyDetailsListReqID=0))
    if lost == "unreadable":
        rig.trader.write(raw[:6] + (599).to_bytes(2, "little") + raw[8:])
    rig.trader.send(party_details("B"), order("O2", PartyDetailsListReqID=0))
    assert accounts(rig.exchange.take()) == ["B", 514]
    assert rig.trader.take()[0].get("RefSeqNum") == 1
