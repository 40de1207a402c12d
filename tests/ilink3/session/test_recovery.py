import random

import pytest

from gateway.engine.limits import Limits
from gateway.ilink3.wire import parse
from tests.ilink3.session.ends import Pair, business_reject, losing, names


def missed(count, **options):
    """A pair that is down, with reports waiting."""
    pair = Pair(**options).connect().drop()
    pair.reports(*names(count))
    return pair


def requests(pair):
    return [(it.get("FromSeqNo"), it.get("MsgCount")) for it in pair.client.wrote(508)]


def step_until(pair, condition):
    for _ in range(1000):
        if condition():
            return
        pair.step()
    raise AssertionError("it never happened")


def test_a_gap_over_2500_is_asked_for_in_chunks_while_live_reports_wait_their_turn():
    pair = missed(5200).dial()
    step_until(pair, lambda: pair.client.messages)
    pair.reports("live")
    assert pair.settle().client.got == [*names(5200), "live"]
    assert requests(pair) == [(1, 2500), (2501, 2500), (5001, 200)]
    assert not pair.server.wrote(510)
    flags = [it.poss_retrans for it in pair.server.wrote(522)]
    assert flags.count(False) == 1 and flags[-1]  # the live one went out among the resent


def test_a_gap_found_just_as_a_retransmission_ends():
    pair = missed(3).dial()
    step_until(pair, lambda: pair.server.wrote(509))
    pair.reports("lost", "live")
    pair.tamper = lambda frame: b"" if b"lost" in frame and not parse(frame).poss_retrans else frame
    assert pair.settle().client.got == [*names(3), "lost", "live"]
    assert requests(pair) == [(1, 3), (4, 1)]


def test_a_keep_alive_shows_that_the_last_report_was_lost():
    pair = Pair().connect()
    pair.tamper = losing(522)
    pair.reports("lost")
    pair.settle().tamper = losing()
    assert pair.wait(30).client.got == ["lost"]


def test_more_live_reports_than_may_wait_are_asked_for_later():
    pair = missed(200, client={"limits": Limits(messages_behind_gap=5)}).dial()
    step_until(pair, lambda: pair.client.messages)
    pair.reports(*names(20, 200))
    assert pair.settle().client.got == names(220)


def test_a_510_is_reported_and_the_session_goes_on():
    pair = missed(3)
    pair.settle().server.store._sent.clear()
    pair.connect().reports("live")
    assert pair.settle().client.got == ["live"]
    assert pair.client.missing == [(1, 3, "RetransmitReject with code 0: 1 is no longer stored")]


def test_a_request_that_brings_nothing_is_repeated_and_then_reported():
    pair = missed(3)
    pair.tamper = losing(508)
    pair.connect().reports("live")
    assert pair.wait(29).client.got == []
    assert pair.wait(1).client.got == ["live"]
    assert (requests(pair), pair.client.missing[0][:2]) == ([(1, 3)] * 3, (1, 3))


def test_a_513_during_a_retransmission():
    pair = missed(600).dial()
    step_until(pair, lambda: pair.client.messages)
    pair.tamper = lambda frame: b"" if b"lost" in frame else frame
    pair.orders("lost", "entered")
    step_until(pair, lambda: pair.client.not_applied)
    assert pair.client.session.is_behind
    pair.settle()
    assert (pair.client.not_applied, pair.server.got, pair.client.got) == (["lost"], ["entered"], names(600))
    assert [it.get("NextSeqNo") for it in pair.client.wrote(506)] == [3]


def test_keep_alives_go_on_while_a_long_retransmission_runs():
    pair = missed(2500, client={"keep_alive_ms": 1000}).dial()
    while pair.step():
        pair.now = pair.now.after(500_000_000 if pair.client.session.is_behind else 0)
    assert (pair.client.got, pair.client.session.logon_count, requests(pair)) == (names(2500), 2, [(1, 2500)])
    assert len(pair.client.wrote(506)) > 15


def test_a_retransmission_waits_for_a_slow_reader():
    pair = missed(200).dial()
    pair.server.connection.backlog_bytes = 1_000_000
    assert pair.wait(1).client.got == []
    pair.server.connection.backlog_bytes = 0
    assert pair.wait(1).client.got == names(200)


@pytest.mark.parametrize("lost", [(), (513,), (506,)])
def test_orders_lost_in_a_drop_are_named_once_across_restarts_and_never_resent(tmp_path, lost):
    pair = Pair(tmp_path).connect()
    pair.orders("entered")
    pair.settle().orders("in flight")
    pair.drop().orders("while down")
    pair.tamper = losing(*lost)
    pair.settle().restart(pair.client).connect().restart(pair.client).restart(pair.server)
    pair.tamper = losing()
    pair.connect().orders("later")
    assert pair.settle().server.got == ["entered", "later"]
    assert (pair.client.not_applied, pair.client.mismatches) == (["in flight", "while down"], [])


def test_an_order_numbered_during_the_logon_is_named_at_once():
    pair = Pair().connect().drop().dial()
    pair.orders("early")
    assert pair.settle().client.not_applied == ["early"]


def test_orders_that_were_never_sent_are_named_when_the_uuid_changes():
    pair = Pair().connect().drop()
    pair.orders("unsent")
    pair.client.session.renumber(None, None, pair.now)
    assert (pair.connect().client.not_applied, pair.server.got) == (["unsent"], [])


def test_a_521_with_no_ref_seq_num_leads_to_the_message_that_it_meant():
    pair = Pair().connect()
    pair.tamper = lambda frame: frame[:6] + b"\xe7\x03" + frame[8:] if b"spoilt" in frame else frame
    pair.orders("spoilt")
    assert pair.settle().client.messages[0].get("RefSeqNum") is None
    pair.orders("next")
    assert (pair.settle().client.not_applied, pair.server.got) == (["spoilt"], ["next"])


def test_a_trader_may_use_its_number_again_after_a_521_with_no_ref_seq_num():
    pair = Pair().connect()
    pair.orders("first")
    pair.settle().server.session.send(business_reject(None), pair.now)
    pair.tamper = losing(506)
    pair.settle().client.session.numbers.next_out = 1
    pair.orders("second")
    assert pair.settle().server.got == ["first", "second"]


@pytest.mark.parametrize("acts_as_exchange", [False, True])
def test_reports_that_waited_outlive_a_new_uuid(acts_as_exchange):
    pair = Pair(acts_as_exchange=acts_as_exchange).connect()
    old = pair.client.session.uuid
    pair.reports("seen")
    pair.settle().reports("in flight")
    pair.drop().reports("waited")
    pair.client.session.renumber(None, None, pair.now)
    pair.connect().reports("live")
    assert pair.settle().client.got == ["seen", "in flight", "waited", "live"]
    assert [it.get("LastUUID") for it in pair.client.wrote(508)] == [old]
    assert requests(pair) == [(2, 2 if acts_as_exchange else 1)]


def test_a_trader_that_lost_its_store_gets_what_waited_and_is_told_of_the_rest():
    pair = Pair().connect()
    pair.reports("seen")
    pair.settle().restart(pair.client).reports("waited")
    assert pair.connect().client.got == ["seen", "waited"]
    assert pair.client.missing[0][:2] == (1, 1)


@pytest.mark.parametrize("acts_as_exchange", [False, True])
def test_reports_from_before_the_first_logon_are_delivered(acts_as_exchange):
    pair = Pair(acts_as_exchange=acts_as_exchange)
    pair.reports("early")
    assert pair.connect().client.got == ["early"]
    for _ in range(2):
        pair.drop().client.session.renumber(None, None, pair.now)
        assert (pair.connect().client.got, pair.client.missing) == (["early"], [])


@pytest.mark.parametrize("forgetful", ["client", "server"])
def test_numbers_that_went_back_are_a_mismatch(forgetful):
    pair = Pair().connect()
    pair.orders("a")
    pair.reports("b")
    getattr(pair.settle().drop(), forgetful).session.renumber(None, 1, pair.now)
    assert "too low: expected 2, got 1" in pair.connect().client.mismatches[0]
    assert not pair.client.session.is_up


@pytest.mark.parametrize("role", ["client", "server"])
@pytest.mark.parametrize("steps", range(1, 14))
def test_a_restart_in_each_state(tmp_path, role, steps):
    pair = Pair(tmp_path, acts_as_exchange=bool(steps % 2)).connect()
    pair.reports(*names(3))
    pair.drop().reports(*names(2, 3))
    pair.client.session.renumber(None, None, pair.now)
    pair.settle().dial()
    for _ in range(steps):
        pair.step(most=1)
    pair.restart(getattr(pair, role)).connect().reports("live")
    assert (pair.settle().client.got, pair.client.missing) == ([*names(5), "live"], [])


@pytest.mark.parametrize("seed", range(20))
def test_drops_and_restarts_lose_and_double_nothing(tmp_path, seed):
    rng, orders, reports = random.Random(seed), [], []
    pair = Pair(tmp_path, acts_as_exchange=bool(seed % 2)).connect()
    for name in names(150):
        action = rng.random()
        if action < 0.6:
            sent, send = rng.choice([(orders, pair.orders), (reports, pair.reports)])
            sent.append(name)
            send(name)
        elif action < 0.7:
            (pair.drop() if action < 0.65 else pair.restart(rng.choice([pair.client, pair.server]))).wait(
                80
            ).dial()
        pair.step(most=rng.randrange(3))
    pair.drop().wait(80).connect()
    assert (pair.client.got, pair.client.missing, pair.client.mismatches) == (reports, [], [])
    assert sorted(pair.server.got + pair.client.not_applied, key=int) == orders
