"""Logons, and requests for long gaps."""

import pytest

from gateway.errors import InputError
from gateway.fix.session.listener import FixListener
from tests.inputs.support import load, route
from tests.proxy.fix.recovery.steps import fill, logged, may_dial
from tests.support.rig import order


@pytest.mark.parametrize("side", ["trader", "exchange"])
@pytest.mark.parametrize("is_in_mid_session", [False, True])
def test_a_reset_must_have_number_one(rig, side, is_in_mid_session):
    peer = getattr(rig, side)
    peer.send("35=0")
    peer.next_out = 5
    if is_in_mid_session:
        peer.send("35=A|98=0|108=30|141=Y")
    else:
        peer.drop()
        peer.log_on("141=Y")
    logout = peer.take(True)[-1]
    assert logout.pick(35, 58) == ("5", "a Logon with ResetSeqNumFlag (141=Y) must have MsgSeqNum 1, not 5")
    assert (peer.session.numbers.epoch, peer.session.is_up) == (0, False)


@pytest.mark.parametrize(
    ("dialect", "key", "missed", "requests"),
    [
        ("ilink2", "", 5_200, [(2, 2501), (2502, 5001), (5002, 5201)]),
        ("ilink2", "", 2_499, [(2, 0)]),
        ("ilink2", "resend_chunk = 0", 2_600, [(3, 0)]),
        ("fix44", "", 2_600, [(2, 0)]),
        ("fix44", "resend_chunk = 4", 9, [(3, 6), (7, 10), (11, 11)]),
    ],
)
def test_a_long_gap_is_asked_for_in_chunks(make, dialect, key, missed, requests):
    rig = make(dialect=dialect, exchange=key)
    exchange = rig.exchange
    exchange.take()
    last = exchange.next_out = exchange.next_out + missed
    exchange.send(fill(f"O{last}"))
    for begin, end in requests:
        assert [it.pick(35, 7, 16) for it in exchange.take(True)] == [("2", str(begin), str(end))]
        exchange.next_out = begin
        copies = [fill(f"O{seq}") for seq in range(begin, (end or last) + 1)]
        exchange.send(*[copy.replace("35=8", "35=8|43=Y|122=<NOW>") for copy in copies])
    assert exchange.take(True) == []
    assert [it[11] for it in rig.trader.take()] == [f"O{seq}" for seq in range(requests[0][0], last + 1)]
    assert exchange.session.gap_count == 1


def test_the_logon_carries_further_tags_and_the_journal_keeps_no_secret(make, monkeypatch):
    monkeypatch.setenv("KEY", "open sesame")
    tags = '9001 = "Y", 9002 = 7, 9003 = true, 115 = "FIRM", 96 = { env = "KEY" }, 9004 = { env = "KEY" }'
    rig = make(exchange=f"logon_tags = {{ {tags} }}")
    rig.exchange.drop()
    rig.exchange.log_on("9004=open sesame")
    assert "|115=FIRM|98=0|108=3600|9001=Y|9002=7|9003=Y|95=11|96=open sesame|9004=open sesame|10=" in (
        rig.exchange.history[-1].text
    )
    rig.trader.send(order())
    assert 9001 not in rig.exchange.one()
    kept = b"".join(path.read_bytes() for path in (rig.folder / "state").rglob("*.journal"))
    assert b"9004=********" in kept
    assert b"sesame" not in kept


@pytest.mark.parametrize(
    ("tags", "complaint"),
    [
        ('Password = "x"', "logon_tags.Password: must be a tag's number"),
        ('34 = "1"', "logon_tags.34: the session writes tag 34 itself"),
        ('554 = "hunter2"', "logon_tags.554: tag 554 has a key of its own; set password"),
        ('9001 = "hunter2\\u000135=D"', "logon_tags.9001: must be 1 to 1024 printable ASCII"),
        ("9001 = 1.5", "logon_tags.9001: must be"),
        ('9001 = { value = "hunter2" }', "logon_tags.9001: a secret must be"),
    ],
)
def test_a_bad_logon_tag_is_named(tmp_path, tags, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        load(tmp_path, route(exchange=f"logon_tags = {{ {tags} }}"))
    assert "hunter2" not in str(caught.value)


def test_traders_that_share_comp_ids_are_told_apart_by_sub_id(make):
    rig = make(routes={"a": {}, "b": {}, "c": {}})
    text = rig.config.path.read_text().replace('"T-a"', '"FIRM"\ntarget_sub_id = "A"')
    rig.reconfigure(text.replace('"T-b"', '"FIRM"\ntarget_sub_id = "B"').replace('"T-c"', '"FIRM"'))
    for name, trader in rig.traders.items():
        rig.exchanges[name].log_on()
        trader.name, trader.next_out = "FIRM", 1
        trader.connection = rig.gateway.engine.accept(FixListener(rig.gateway.engine), "127.0.0.1", rig.now)
        trader.connection.handle = trader
        trader.send(f"35=A|50={name.upper()}|98=0|108=3600", order(name))
    for name, sub_id in (("a", "A"), ("b", "B"), ("c", None)):
        assert rig.exchanges[name].one()[11] == name
        rig.exchanges[name].send(fill(name))
        assert [it.pick(11, 57) for it in rig.traders[name].take(True)] == [(None, sub_id), (name, sub_id)]


def test_two_routes_cannot_share_sub_ids_too(tmp_path):
    first, second = (route(name, trader='target_sub_id = "A"') for name in ("one", "two"))
    with pytest.raises(InputError, match="the same two CompIDs and sub IDs"):
        load(tmp_path, first, second.replace('"TWO"', '"ONE"'))


def test_a_session_is_kept_down_until_every_cause_is_let_up(rig):
    trader, exchange = rig.trader, rig.exchange
    for session in (trader.session, exchange.session):
        session.keep_down("one", "first reason", rig.now)
        session.keep_down("two", "second reason", rig.now)
    trader.drop(), exchange.drop()
    trader.log_on()
    assert [it.pick(35, 58) for it in trader.take(True)] == [
        ("5", "first reason"),
        ("5", "first reason; second reason"),
    ]
    exchange.session.allow_logon("one")
    assert not may_dial(rig)
    for cause in ("one", "two"):
        trader.session.allow_logon(cause), exchange.session.allow_logon(cause)
    trader.log_on()
    assert may_dial(rig) and trader.session.is_up


def test_no_logout_takes_the_place_of_a_report_that_waits(rig):
    rig.trader.drop()
    rig.exchange.send(fill())
    rig.trader.session.keep_down("one", "a reason", rig.now)
    rig.trader.log_on()
    assert rig.trader.take(True) == []
    assert "a reason" in logged(rig, "connection refused")[0]
