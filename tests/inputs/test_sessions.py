import base64
import hashlib
import hmac
from datetime import time
from zoneinfo import ZoneInfo

import pytest

from gateway.clock import SECOND, read_clock
from gateway.dialects.fix import ilink2_logon as ilink
from gateway.engine.connection import Connection
from gateway.engine.engine import Engine
from gateway.engine.limits import Limits
from gateway.engine.schedule import Schedule
from gateway.engine.store import MemoryStore
from gateway.errors import InputError
from gateway.fix.session.session import FixSession
from gateway.fix.wire.message import parse
from gateway.inputs.sessions import exchange_settings, limits_of, trader_settings
from tests.inputs.support import load, route

KEY = bytes(range(224, 256))  # its base64url has both - and _
ILINK = route(
    top='dialect = "ilink2"',
    exchange='sender_sub_id = "OP1"\ntarget_sub_id = "G"\nsender_location_id = "US,IL"\nheartbeat_s = 20',
    more="""[route.exchange.ilink]
access_key_id = "KEYID"
secret_key = { env = "ILINK_KEY" }
system_name = "Desk"
system_version = "1.2"
system_vendor = "ACME"
""",
)


def logon_of(config):
    engine, now = Engine(MemoryStore()), read_clock()
    session = FixSession(exchange_settings(config, config.routes[0]), engine, None)
    engine.dialled(session, "127.0.0.1", now)
    (output,) = engine.collect(now)
    return parse(output.data)


def test_limits(tmp_path):
    assert limits_of(load(tmp_path)) == Limits()
    stated = "message_bytes = 600\npending_logons = 2\nlogon_timeout_s = 0.5\nmessages_behind_gap = 4\n"
    config = load(tmp_path, tables=f"[limits]\n{stated}unsent_bytes = 5\nclock_skew_s = 6")
    assert trader_settings(config, config.routes[0]).limits == Limits(
        message_bytes=600,
        pending_logons=2,
        logon_timeout_ns=SECOND // 2,
        messages_behind_gap=4,
        unsent_bytes=5,
        clock_skew_ns=6 * SECOND,
    )


def test_a_sessions_own_schedule_replaces_its_routes(tmp_path):
    daily = '[route.schedule]\ntime_zone = "UTC"\nstart = 07:00:00\nend = "21:30"\n'
    weekly = '[route.exchange.schedule]\ntime_zone = "America/Chicago"\nstart = "17:00"\nend = "16:00"\n'
    config = load(tmp_path, route(more=f'{daily}{weekly}start_day = "Sun"\nend_day = "friday"'))
    trader, exchange = (side(config, config.routes[0]) for side in (trader_settings, exchange_settings))
    assert (trader.name, trader.schedule) == (
        "desk1/trader",
        Schedule(ZoneInfo("UTC"), time(7), time(21, 30)),
    )
    assert exchange.name == "desk1/exchange"
    assert exchange.schedule == Schedule(ZoneInfo("America/Chicago"), time(17), time(16), 6, 4)


def test_the_exchange_gets_its_username_and_password(tmp_path, monkeypatch):
    monkeypatch.setenv("P", "hunter2")
    stated = 'username = "me"\npassword = { env = "P" }\nnext_expected_msg_seq_num = true'
    config = load(tmp_path, route(top='dialect = "fix50sp2"', exchange=stated))
    logon = logon_of(config)
    assert [logon.get(tag) for tag in (553, 554, 789, 1137, 369)] == [b"me", b"hunter2", b"1", b"9", None]
    assert "hunter2" not in repr(logon) + repr(exchange_settings(config, config.routes[0]))


@pytest.mark.parametrize("padding", ["", "="])
def test_cmes_signed_logon(tmp_path, monkeypatch, padding):
    monkeypatch.setenv("ILINK_KEY", base64.urlsafe_b64encode(KEY).decode().rstrip("=") + padding)
    sent = dict(logon_of(load(tmp_path, ILINK)).fields())
    signed = b"1\nGW-DESK1\nOP1\n%b\nG\n20\nUS,IL\n0\nDesk\n1.2\nACME" % sent[52]
    expected = base64.urlsafe_b64encode(hmac.new(KEY, signed, hashlib.sha256).digest())[:43]
    assert [sent[tag] for tag in (354, 355, 369)] == [b"5", b"KEYID", b"0"]
    assert [sent[tag] for tag in (1400, 1401, 1402)] == [b"CME-1-SHA-256", b"43", expected]
    assert ilink.is_signed(b"KEYID", KEY, sent)
    assert not ilink.is_signed(b"KEYID", KEY, sent | {34: b"2"})


def test_a_key_that_is_not_base64url_is_refused_without_being_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("ILINK_KEY", "hunter2!")
    with pytest.raises(InputError, match=r"route\[1\].exchange.ilink.secret_key: this is not a") as caught:
        logon_of(load(tmp_path, ILINK))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("host", "is_admitted"),
    [
        ("192.0.2.9", True),
        ("::ffff:192.0.2.9", True),
        ("2001:db8::1", True),
        ("192.0.3.9", False),
        ("?", False),
    ],
)
def test_allowed_addresses_of_either_family(tmp_path, host, is_admitted):
    config = load(tmp_path, route(trader='allow = ["192.0.2.0/24", "2001:db8::/32"]'))
    refusal = trader_settings(config, config.routes[0]).admit(logon_of(config), Connection(host))
    assert refusal == (None if is_admitted else f"{host} is not an allowed address")
