from dataclasses import replace
from datetime import time
from zoneinfo import ZoneInfo

import pytest

from gateway.clock import SECOND, Instant
from gateway.engine.schedule import Schedule
from tests.ilink3.session.ends import KEY, KEY_ID, SETTINGS, Pair, losing

DAY_S = 24 * 3600


def test_negotiate_once_and_establish_after_each_drop():
    pair = Pair().connect().drop().connect()
    assert [it.template for it in pair.client.written] == [500, 503, 503]
    assert [it.template for it in pair.server.written] == [501, 504, 504]
    assert pair.client.session.is_up and pair.client.session.uuid == pair.server.session.uuid > 0
    assert pair.server.logouts == [("dropped", False)]


@pytest.mark.parametrize(
    ("wrong", "logged"),
    [
        ({"secret_key": b"other"}, "the signature is wrong"),
        ({"access_key_id": "OTHER"}, "the AccessKeyID is wrong"),
        ({"session_id": "XYZ"}, "no session is set up for Session XYZ, Firm 001"),
    ],
)
def test_wrong_credentials_get_a_reject_and_no_session(wrong, logged):
    pair = Pair(client=wrong).connect()
    assert [(it.template, it.get("ErrorCodes")) for it in pair.server.written] == [(502, 0)]
    assert logged in pair.server.notices[-1][2]
    assert (pair.server.session.connection, pair.server.session.uuid) == (None, 0)
    assert "NegotiationReject with code 0" in pair.client.session.refusal


def test_an_establish_with_a_wrong_signature_is_refused_after_a_good_negotiate():
    pair = Pair()
    pair.tamper = lambda frame: frame[:12] + bytes(32) + frame[44:] if frame[6:8] == b"\xf7\x01" else frame
    pair.connect()
    assert [it.template for it in pair.server.written] == [501, 505]
    assert pair.server.session.logon_count == 0


@pytest.mark.parametrize(("delay_s", "answer"), [(5, 501), (6, 502), (-6, 502)])
def test_a_timestamp_must_be_within_five_seconds(delay_s, answer):
    pair = Pair().dial()
    pair.now = Instant(pair.now.mono_ns, pair.now.wall_ns + delay_s * SECOND)
    assert pair.settle().server.written[0].template == answer


def test_a_recorded_establish_cannot_be_used_again():
    pair = Pair().connect().drop()
    pair.tamper = lambda frame: pair.client.wrote(503)[0].raw if frame[6:8] == b"\xf7\x01" else frame
    assert pair.connect().server.wrote(505)[0].get("ErrorCodes") == 3


def test_a_second_connection_leaves_the_first_alone():
    pair, other = Pair().connect(), Pair()
    other.server.engine, other.now = pair.server.engine, pair.now.after(SECOND)
    assert "already connected" in other.connect().client.session.refusal
    assert pair.server.session.is_up


def test_a_session_that_is_kept_down_says_why():
    pair = Pair().connect()
    pair.server.session.keep_down("exchange", "the exchange is away", pair.now)
    assert pair.settle().client.logouts == [("Terminate with code 0: the exchange is away", True)]
    assert pair.drop().connect().client.session.refusal.endswith("code 10: the exchange is away")
    pair.server.session.allow_logon("exchange")
    assert pair.drop().connect().client.session.is_up


def test_an_address_that_is_not_admitted_is_refused():
    pair = Pair(admit=lambda connection: "not an allowed address").connect()
    assert [it.template for it in pair.server.written] == [502]


@pytest.mark.parametrize("lost", [501, 503, 504])
def test_a_drop_during_the_logon_loses_nothing(lost):
    pair = Pair(acts_as_exchange=True).connect().drop()
    pair.reports("missed")
    pair.client.session.renumber(None, None, pair.now)
    pair.tamper = losing(lost)
    pair.connect().drop()
    pair.tamper = losing()
    pair.connect().reports("live")
    assert pair.settle().client.got == ["missed", "live"]
    assert pair.client.new_uuids == [False]


@pytest.mark.parametrize("is_closed_by_the_exchange", [True, False])
def test_a_uuid_from_last_week_is_not_tried(is_closed_by_the_exchange):
    pair = Pair(acts_as_exchange=True).connect().drop().wait(2 * DAY_S).connect()
    old = pair.client.session.uuid
    assert len(pair.client.wrote(500)) == 1
    if is_closed_by_the_exchange:
        pair.server.session.log_out("the week is over", pair.now)
        pair.settle()
    refusals = pair.client.session.refusal_count  # the exchange's Terminate counts as one
    pair.drop().wait(3 * DAY_S).connect()
    assert pair.client.session.is_up and pair.client.session.uuid > old
    assert (pair.client.new_uuids, pair.client.session.refusal_count) == (
        [is_closed_by_the_exchange],
        refusals,
    )


def test_a_uuid_that_the_exchange_has_forgotten_is_replaced():
    pair = Pair().connect()
    pair.restart(pair.server).connect()
    assert "the next logon negotiates a new UUID" in pair.client.session.refusal
    assert pair.drop().connect().client.session.is_up
    assert pair.client.new_uuids == [False]


def test_an_operators_reset_makes_the_trader_negotiate():
    pair = Pair().connect().drop()
    pair.server.session.renumber(None, None, pair.now)
    assert pair.connect().server.wrote(507)[0].get("ErrorCodes") == 2
    assert pair.drop().connect().server.new_uuids == [False]


def test_each_scheduled_period_has_its_own_uuid():
    hours = Schedule(ZoneInfo("UTC"), time(14), time(15, 1))
    pair = Pair(client={"schedule": hours}).connect().wait(61)
    assert pair.client.logouts == [("the session's scheduled period is over", True)]
    assert pair.drop().wait(DAY_S - 120).connect().client.new_uuids == [True]


@pytest.mark.parametrize("lost", [(), (502,)], ids=["refused", "unanswered"])
def test_there_is_never_a_fifth_bad_logon_in_a_minute_even_across_restarts(tmp_path, lost):
    pair = Pair(tmp_path, client={"secret_key": b"other"})
    pair.tamper = losing(*lost)
    for _ in range(40):
        pair.connect().restart(pair.client).wait(5)
    times = [it.get("RequestTimestamp") for it in pair.client.wrote(500)]
    assert len(times) > 8
    assert min(fifth - first for first, fifth in zip(times, times[4:], strict=False)) > 60 * SECOND


def test_setting_the_clock_forward_does_not_shorten_the_wait():
    pair = Pair(client={"secret_key": b"other"})
    for _ in range(4):
        pair.connect().drop()
    assert not pair.client.session.may_dial(Instant(pair.now.mono_ns, pair.now.wall_ns + 3600 * SECOND))


def test_good_logons_are_not_held_back():
    pair = Pair()
    for _ in range(10):
        pair.connect().drop()
    assert pair.client.session.logon_count == 10


def test_an_idle_session_stays_up_without_a_lapse():
    pair = Pair().connect().wait(300)
    assert pair.client.session.is_up
    for end in (pair.client, pair.server):
        assert [it.get("KeepAliveIntervalLapsed") for it in end.wrote(506)] == [0] * 11


def test_a_silent_peer_is_warned_after_one_interval_and_given_up_after_two():
    pair = Pair().connect()
    pair.tamper = losing(506, 507)
    assert pair.wait(59).server.session.is_up
    assert [it.get("KeepAliveIntervalLapsed") for it in pair.server.wrote(506)] == [0, 1, 0]
    assert pair.wait(1).server.wrote(507)[0].get("ErrorCodes") == 20
    assert pair.server.logouts[0][1] is False


def test_a_terminate_is_answered_and_is_graceful_at_both_ends():
    pair = Pair().connect()
    pair.client.session.log_out("done for the day, and this reason is too long for its field", pair.now)
    pair.settle()
    assert [len(end.wrote(507)) for end in (pair.client, pair.server)] == [1, 1]
    assert [end.logouts[0][1] for end in (pair.client, pair.server)] == [True, True]


def test_an_acceptor_answers_in_its_peers_version():
    assert {it.version for it in Pair(client={"version": 5}).connect().wait(30).server.written} == {5}


def test_no_secret_reaches_a_journal_a_log_or_a_repr(tmp_path):
    pair = Pair(tmp_path).connect()
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*.journal"))
    assert b"ABC001" in kept
    kept += repr([replace(SETTINGS), pair.client.notices, pair.server.notices]).encode()
    for secret in [KEY, KEY_ID.encode(), *[it.get("HMACSignature") for it in pair.client.written]]:
        assert secret not in kept
