"""What passes between a binary route's sessions, and what each side is told when one of them fails."""

import random

import pytest

from gateway.clock import SECOND
from gateway.ilink3.wire import encode, parse
from gateway.ilink3.wire.schema import LAYOUTS
from gateway.proxy import control
from gateway.proxy.ilink3 import open_orders
from tests.ilink3.samples import random_values
from tests.support.binary_rig import (
    KEY_ID,
    SECRET,
    cancel,
    cross,
    frame,
    order,
    party_details,
    reason_of,
    report,
    rfq,
)

FROM_TRADER = {514, 515, 516, 517, 518, 528, 529, 530, 533, 537, 539, 543, 544, 560, 566, 567, 568, 569, 570}
BUSINESS = [
    (version, it) for version in (5, 8, 9) for it, layout in LAYOUTS[version].items() if layout.seq_num_at
]


def unstamped(message):
    return message.restamped(0, 0, 0, 0, False)


def reset_exchange(rig):
    body = {"action": "reset-sequence", "route": "desk", "side": "exchange", "disconnect": True}
    done = control.perform(rig.gateway, body, "test", rig.now)
    rig.flush()
    return done


def test_every_business_message_passes_byte_for_byte_but_for_its_hop(make):
    rig = make(mode="monitor")
    for version, template in BUSINESS:
        sender, receiver = (
            (rig.trader, rig.exchange) if template in FROM_TRADER else (rig.exchange, rig.trader)
        )
        values = random_values(random.Random(template), template, version) | {"SeqNum": 1}
        values |= {"PartyDetailsListReqID": 7} if template == 518 else {}
        values |= {"PossRetransFlag": 0} if "PossRetransFlag" in values else {}
        raw = encode(template, values, version)
        sender.send(raw)
        assert unstamped(receiver.one()) == unstamped(parse(raw)), (version, template)


def test_a_report_from_a_trader_is_refused(rig):
    seq = rig.trader.send(report())
    refusal = rig.trader.one()
    assert (refusal.get("RefSeqNum"), refusal.get("BusinessRejectReason")) == (seq, 3)
    assert rig.exchange.take() == []


def test_an_unknown_template_passes_only_from_the_exchange(rig):
    def unknown(peer, raw):
        raw = peer.compose(raw)
        peer.write(raw[:6] + (599).to_bytes(2, "little") + raw[8:])

    unknown(rig.exchange, report())
    assert rig.trader.templates() == [599]
    unknown(rig.trader, cross())
    assert "599" in rig.trader.one().text("Text")
    assert rig.exchange.take() == []


def test_bad_bytes_end_one_session_and_no_other(make):
    rig = make(routes={"one": {}, "two": {}})
    rig.trader.write(b"8=FIX.4.4\x019=5\x01")
    assert "0xCAFE" in rig.trader.take(session_level=True)[-1].text("Reason")
    rig.traders["two"].send(order())
    assert rig.exchanges["two"].templates() == [514]


def test_the_exchanges_521_names_the_traders_own_number(rig):
    rig.trader.send(cross())
    seq = rig.trader.send(order())
    rig.trader.take()
    rig.exchange.send(frame(521, RefSeqNum=rig.exchange.one().seq_num), frame(521))
    assert [it.get("RefSeqNum") for it in rig.trader.take()] == [seq, 0]


def test_while_the_exchange_is_down_each_request_gets_its_own_kind_of_refusal(rig):
    rig.quoted().trader.send(cross())
    rig.exchange.drop()
    rig.trader.send(order(), cancel("O1", 1), order(template=515, OrderID=1), rfq(2), cross(2))
    heard = rig.trader.take()
    assert [it.template for it in heard] == [523, 523, 521, 535, 536, 521, 523, 523]
    assert {reason_of(it) for it in heard} == {"EXCHANGE_UNAVAILABLE"}
    assert [it.get("BusinessRejectRefID") for it in heard if it.template == 521] == [500, 2]
    rig.exchange.log_on()
    assert rig.at(20).exchange.take() == []


@pytest.mark.parametrize("restarts", [False, True])
def test_what_the_exchange_did_not_apply_is_refused_once_and_never_sent_again(rig, restarts):
    rig.quoted().at(16)
    seq = rig.trader.send(party_details("A"), order(PartyDetailsListReqID=0))
    rig.trader.send(cross(), cancel("O0", 9))
    rig.exchange.lose()
    if restarts:
        rig.restart(log_on=False)
        rig.trader.log_on()
    rig.exchange.log_on()
    heard = rig.trader.take()
    assert [it.template for it in heard] == [521, 523, 523, 535]
    assert heard[0].get("RefSeqNum") == seq
    assert rig.verdicts == ["forwarded", "rejected EXCHANGE_UNAVAILABLE"]
    rig.exchange.drop()
    rig.exchange.log_on()
    assert rig.trader.take() == rig.exchange.take() == []


def test_an_rfq_that_was_not_applied_backs_no_cross_even_with_no_acknowledgements(make):
    rig = make(rfq_ack=False)
    rig.trader.send(rfq())
    rig.exchange.lose()
    rig.exchange.log_on()
    rig.at(16).trader.send(cross())
    assert rig.trader.templates() == [521, 523, 523]


def test_a_restart_rejects_a_held_cross_and_keeps_its_rfq(rig):
    rig.quoted().trader.send(cross())
    rig.restart(log_on=False)
    rig.exchange.log_on()
    rig.trader.log_on()
    rig.trader.say(508, FromSeqNo=2, MsgCount=2)
    assert [(it.template, it.text("ClOrdID")) for it in rig.trader.take()] == [(523, "X1-B"), (523, "X1-S")]
    rig.at(16).trader.send(cross(2))
    assert rig.exchange.templates() == [544]


@pytest.mark.parametrize("restarts", [False, True])
def test_after_a_new_uuid_only_what_the_old_one_never_answered_is_in_doubt(rig, restarts):
    rig.resting("ANSWERED").trader.send(order("LATE"), order("REFUSED"), order("NEVER"))
    rig.exchange.send(frame(521, RefSeqNum=3))
    missed = parse(rig.exchange.compose(report("LATE", 2)))
    assert "new UUID" in reset_exchange(rig)
    rig.exchange.log_on()
    assert [reason_of(it) for it in rig.trader.take()[1:]] == ["REPORTS_MAY_BE_MISSING"]
    if restarts:
        rig.restart()
    rig.exchange.write(missed.restamped(missed.seq_num, poss_retrans=True))
    late, status, advisory = rig.trader.take()
    assert (late.template, status.template, status.text("ClOrdID"), status.text("OrdStatus")) == (
        522,
        532,
        "NEVER",
        "U",
    )
    assert (reason_of(status), reason_of(advisory), advisory.get("RefSeqNum")) == ("OUTCOME_UNKNOWN",) * 2 + (
        0,
    )
    rig.restart()
    assert rig.trader.session.numbers.next_out == advisory.seq_num + 1


@pytest.mark.parametrize(("rfq_ack", "said"), [(True, ["OUTCOME_UNKNOWN"]), (False, [])])
def test_an_rfq_that_a_new_uuid_leaves_unanswered_is_in_doubt(make, rfq_ack, said):
    rig = make(rfq_ack=rfq_ack).quoted(1)
    rig.trader.send(rfq(2))
    reset_exchange(rig)
    rig.exchange.log_on()
    told = rig.trader.take()
    assert [reason_of(it) for it in told] == said
    assert all("1 unanswered" in it.text("Text") for it in told)


@pytest.mark.parametrize(("ending", "said"), [("drop", ["REPORTS_MAY_BE_MISSING"]), ("terminate", [])])
def test_a_week_that_the_exchange_did_not_close_may_have_lost_reports(rig, ending, said):
    getattr(rig.resting().exchange, ending)()
    rig.now = rig.now.after(7 * 24 * 3600 * SECOND)
    rig.exchange.uuid, rig.exchange.next_out = 0, 1
    rig.restart(log_on=False)
    rig.trader.log_on()
    rig.exchange.log_on()
    assert [reason_of(it) for it in rig.trader.take()] == said


@pytest.mark.parametrize(("after_s", "is_repeated"), [(0, True), (0.1, False), (55, True)])
def test_a_keep_alive_is_not_taken_for_the_answer_to_a_not_applied(rig, after_s, is_repeated):
    rig.trader.next_out += 1
    rig.trader.send(order())
    assert [it.template for it in rig.trader.take(session_level=True)][-1] == 513
    rig.at(after_s).trader.say(506, NextSeqNo=rig.trader.next_out)
    rig.trader.drop()
    rig.trader.log_on()
    assert (513 in [it.template for it in rig.trader.take(session_level=True)]) == is_repeated


def test_no_cancel_goes_without_the_party_details_that_a_restart_lost(rig):
    rig.trader.send(party_details("A"), order(PartyDetailsListReqID=0))
    rig.restart()
    rig.exchange.send(report(PartyDetailsListReqID=0))
    rig.trader.drop()
    assert rig.exchange.templates() == []
    assert not rig.exchange.session.is_up


def test_reports_that_cannot_be_had_are_announced_to_the_trader_and_the_operator(rig):
    rig.exchange.next_out += 3
    rig.exchange.send(report())
    (request,) = rig.exchange.take(session_level=True)
    rig.exchange.say(510, RequestTimestamp=request.get("RequestTimestamp"))
    advisory, delivered = rig.trader.take()
    assert advisory.text("Text").startswith("REPORTS_MAY_BE_MISSING: the exchange's messages 1 to 3")
    assert delivered.template == 522
    assert "1 to 3" in rig.gateway.statuses["desk"].warning.text


def test_an_exchange_that_has_lost_count_stops_the_route_until_the_operator_resets_it(rig):
    rig.resting().exchange.drop()
    rig.exchange.next_out = 1
    rig.exchange.log_on()
    assert "the route is stopped" in rig.trader.one().text("Text")
    rig.restart(log_on=False)
    assert rig.gateway.statuses["desk"].stop.command == "crossgate ctl reset-sequence desk exchange"
    assert not rig.exchange.session.may_dial(rig.now)
    assert "no longer stopped" in reset_exchange(rig)
    assert rig.exchange.session.may_dial(rig.now)


def test_a_trader_that_drops_has_its_open_day_orders_cancelled(rig):
    rig.resting("DAY", 1).resting("GTC", 2, TimeInForce=1).resting("FILLED", 3)
    rig.exchange.send(report("FILLED", 3, 525, OrdStatus=2))
    rig.trader.send(party_details("FUND"), order("IN-FLIGHT", PartyDetailsListReqID=0))
    rig.exchange.take()
    rig.trader.drop()
    assert (rig.exchange.one().get("OrderID"), rig.exchange.is_closed) == (1, False)
    rig.exchange.send(report("IN-FLIGHT", 4, PartyDetailsListReqID=0))
    details, late = rig.exchange.take()
    assert (unstamped(details), late.template, late.get("OrderID")) == (
        unstamped(parse(party_details("FUND"))),
        516,
        4,
    )
    rig.trader.log_on()
    rig.trader.take()
    rig.resting("NEXT", 5)
    assert rig.exchange.take() == []


def test_a_trader_that_terminates_keeps_its_orders_and_loses_its_holds(rig):
    rig.resting().quoted().trader.send(cross())
    rig.trader.terminate()
    assert rig.trader.templates() == [523, 523]
    assert rig.at(20).exchange.take() == []


def test_cancels_wait_for_the_exchange_and_for_the_reports_that_were_missed(rig):
    rig.resting("GONE", 1).resting("LIVE", 2).exchange.drop()
    missed = parse(rig.exchange.compose(report("GONE", 1, 534)))
    rig.trader.drop()
    rig.exchange.log_on()
    assert rig.exchange.take() == []
    rig.exchange.write(missed.restamped(missed.seq_num, poss_retrans=True))
    assert rig.exchange.one().get("OrderID") == 2


@pytest.mark.parametrize("cause", ["restart", "quotes", "too many"])
def test_orders_that_the_route_does_not_know_are_left_to_the_exchanges_own_cancel(rig, cause):
    rig.resting()
    if cause == "restart":
        rig.restart()
    elif cause == "quotes":
        rig.trader.send(frame(517))
    else:
        rig.exchange.send(*[report(str(it), it) for it in range(2, open_orders.MAX_OPEN_ORDERS + 2)])
    rig.trader.drop()
    assert rig.exchange.is_closed
    assert 507 not in [it.template for it in rig.exchange.take(session_level=True)]


@pytest.mark.parametrize(("end", "last_heard"), [("drop", []), ("terminate", [507])])
def test_under_logout_the_exchange_session_ends_as_the_traders_did(make, end, last_heard):
    rig = make(on_trader_disconnect="logout")
    getattr(rig.trader, end)()
    assert not rig.exchange.session.is_up
    assert [it.template for it in rig.exchange.take(session_level=True)] == last_heard


def test_under_keep_a_drop_changes_nothing_at_the_exchange(make):
    rig = make(on_trader_disconnect="keep").resting()
    rig.trader.drop()
    assert (rig.exchange.take(session_level=True), rig.exchange.is_closed) == ([], False)


def test_under_logout_a_trader_is_kept_out_while_the_exchange_is_down(make):
    rig = make(on_exchange_disconnect="logout")
    rig.exchange.drop()
    rig.trader.drop()
    rig.trader.log_on()
    assert [it.template for it in rig.trader.take(session_level=True)] == [507, 505]
    rig.exchange.log_on()
    rig.trader.log_on()
    assert rig.trader.session.is_up


def test_no_key_or_signature_reaches_the_journal_or_the_log(rig):
    signatures = [it.get("HMACSignature") for it in rig.exchange.history if it.template in (500, 503)]
    stored = b"".join(path.read_bytes() for path in (rig.folder / "state").rglob("*") if path.is_file())
    assert len(signatures) == 2 and b"Crossgate" in stored
    assert not [
        it for it in (SECRET, KEY_ID.encode(), *signatures) if it in stored + repr(rig.notices).encode()
    ]


def test_an_abandoned_order_is_cancelled_once_even_if_it_was_being_replaced(rig):
    rig.resting("OLD", 1).trader.send(order("NEW", template=515, OrderID=1))
    rig.exchange.take()
    rig.exchange.drop()
    missed = parse(rig.exchange.compose(report("NEW", 1, 531)))
    rig.trader.drop()
    rig.trader.log_on()
    rig.exchange.log_on()
    rig.exchange.write(missed.restamped(missed.seq_num, poss_retrans=True))
    assert (rig.exchange.one().text("ClOrdID")) == "NEW"


def test_the_operator_hears_if_a_dropped_traders_order_cannot_be_cancelled(rig):
    rig.resting().trader.drop()
    rig.exchange.send(report("O1", 1, 535, OrderRequestID=rig.exchange.one().get("OrderRequestID")))
    assert "OrderID 1 may still be open" in rig.notices[-1].detail
