import re
from datetime import time

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.inputs.config import load_config

SETTINGS = """\
# R\xe9glages
[default]
ConnectionType=initiator
ReconnectInterval=7
StartTime=17:00:00 America/Chicago
EndTime=16:00:00 America/Chicago
FileStorePath=store
SenderCompID=DESK
socketconnecthost = fix.example

[SESSION]
BeginString=FIX.4.2
TargetCompID=BROKER
SocketConnectPort=9878
SocketConnectHost1=::1
SocketConnectPort1=5002
HeartBtInt=20
ResetOnLogon=Y
StartDay=Su
EndDay=Friday
SenderSubID=OP1
Username=me
Password=hunter2
SocketKeyStorePassword=hunter2
LogonTag=554=hunter2
CertificationAuthoritiesFile=ca.pem

[SESSION]
BeginString=FIX.4.0
TargetCompID=OLD

[SESSION]
ConnectionType=acceptor
BeginString=FIXT.1.1
DefaultApplVerID=FIX.5.0SP2
TargetCompID=CLIENT
SocketAcceptPort=6000
NonStopSession=Y
AllowedRemoteAddresses=192.0.2.1,192.0.2.2
"""


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def draft(folder, text, encoding="utf-8"):
    (folder / "desk.cfg").write_bytes(text.encode(encoding))
    return run("init", folder, "--from-quickfix", folder / "desk.cfg")


def test_the_starter_passes_check_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "crossgate run --config crossgate.toml" in run("init").stdout
    assert "desk1 (ACME, fix44, enforce): TRADER to EXCH at 127.0.0.1:9879" in run("check").stdout


def test_what_the_starter_comments_out_is_valid_too(tmp_path):
    path = tmp_path / "new/folder/crossgate.toml"
    run("init", path.parent)
    path.write_text(re.sub(r"(?m)^# (\[\w+\]$|\w+ = )", r"\1", path.read_text()))
    config = load_config(path)
    assert all([config.api.token, config.mqtt, config.rules.consent, config.routes[0].trader.password])


def test_nothing_is_overwritten(tmp_path):
    path = tmp_path / "crossgate.toml"
    path.write_text("mine")
    for result in (run("init", tmp_path), draft(tmp_path, SETTINGS)):
        assert (result.exit_code, path.read_text()) == (2, "mine")
        assert "exists and was left as it is" in result.stderr
    assert "name a folder" in run("init", tmp_path / "desk.cfg").stderr


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")])
def test_routes_are_drafted_from_quickfix_settings(tmp_path, encoding, newline):
    result = draft(tmp_path, SETTINGS.replace("\n", newline), encoding)
    config = load_config(tmp_path / "crossgate.toml")
    dialling, accepting = config.routes
    trader, exchange, hours = dialling.trader, dialling.exchange, dialling.schedule

    assert config.listen.fix == ("127.0.0.1", 9879)  # not a port that a route dials
    assert (dialling.name, dialling.dialect) == ("desk-broker", "fix42")
    assert (trader.sender_comp_id, trader.target_comp_id, trader.reset_on_logon) == ("BROKER", "DESK", True)
    assert (exchange.sender_comp_id, exchange.target_comp_id) == ("DESK", "BROKER")
    assert exchange.connect == (("fix.example", 9878), ("::1", 5002))
    assert (exchange.heartbeat_s, exchange.reconnect_s, exchange.sender_sub_id) == (20, 7, "OP1")
    assert (exchange.username, exchange.password.env) == ("me", "CROSSGATE_DESK_BROKER_PASSWORD")
    assert exchange.tls.ca == tmp_path / "ca.pem"
    assert tuple(hours.model_dump().values()) == ("America/Chicago", time(17), time(16), "sunday", "friday")

    assert (accepting.dialect, accepting.schedule) == ("fix50sp2", None)
    assert (accepting.trader.sender_comp_id, accepting.trader.target_comp_id) == ("DESK", "CLIENT")
    assert accepting.exchange.connect == (("127.0.0.1", 6000),)
    assert list(map(str, accepting.trader.allow)) == ["192.0.2.1/32", "192.0.2.2/32"]

    assert "desk-broker: not carried over: FileStorePath, SocketKeyStorePassword\n" in result.stdout
    assert "The session at line 28 is left out: BeginString must be" in result.stdout
    assert "hunter2" not in result.output + config.path.read_text()


def test_a_session_that_one_listener_cannot_tell_apart_is_left_out(tmp_path):
    twin = "[SESSION]\nBeginString=FIX.4.2\nTargetCompID=BROKER\nSocketConnectPort=1\nSenderSubID=OP1\n"
    assert "cannot tell it from desk-broker" in draft(tmp_path, SETTINGS + twin).stdout
    assert len(load_config(tmp_path / "crossgate.toml").routes) == 2


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "there is no [SESSION]"),
        ("[SESSION]\nPassword hunter2\n", "line 2: expected [DEFAULT], [SESSION], or Key=Value"),
        ("[SESSION]\nBeginString=FIX.4.4\n", "line 1 is left out: it has no ConnectionType"),
        (SETTINGS.replace("=DESK", "=${desk}"), "SenderCompID holds a variable"),
    ],
    ids=["empty", "no equals sign", "key missing", "variable"],
)
def test_settings_that_give_no_route_write_nothing(tmp_path, text, problem):
    result = draft(tmp_path, text)
    assert (result.exit_code, (tmp_path / "crossgate.toml").exists()) == (2, False)
    assert problem in result.stderr
    assert "hunter2" not in result.stderr
