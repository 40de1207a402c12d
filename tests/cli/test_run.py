"""`crossgate run` as a real process."""

import json
import signal
import socket
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gateway.cli import run
from gateway.cli.main import app
from gateway.journal import Reader
from tests.ops.live_gateway import CONSENT, PRICE, LiveGateway, eventually, write_config


def logged(path, event):
    lines = [json.loads(line) for line in path.read_text().splitlines(keepends=True) if line.endswith("\n")]
    return [line for line in lines if line["event"].startswith(event)]


def address(text):
    return "127.0.0.1", int(text.rpartition(":")[2])


def test_sighup_reloads_and_sigterm_ends_holds_with_reports_and_logs_both_sides_out(tmp_path):
    log, command = tmp_path / "log", [sys.executable, "-m", "gateway", "run", "--config"]
    with LiveGateway(tmp_path, with_gateway=False) as live, log.open("w") as stderr:
        process = subprocess.Popen([*command, live.config.path], stderr=stderr)
        try:
            (listening,) = eventually(lambda: logged(log, "gateway listening"), 60)
            live.http = address(listening["http"])
            live.wait(live.connect_traders(address(listening["fix"])))
            assert live.get("/readyz")[::2] == (200, "ready\n")

            (tmp_path / "consent.csv").write_text("nonsense\n")
            process.send_signal(signal.SIGHUP)
            assert "consent.csv" in eventually(lambda: logged(log, "reload failed"))[0]["detail"]
            (tmp_path / "consent.csv").write_text(CONSENT)
            process.send_signal(signal.SIGHUP)
            eventually(lambda: live.get("/api/status").json["reload_error"] is None)
            assert live.post("halt", scope="orders", route="west").status == 200

            cross_id = live.hold(live.east)
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()
            process.wait()
        for side in "BS":
            report = live.hears(live.east, {39: "4", 11: cross_id + side})
            assert report.text(58).startswith("Cancelled because the gateway is stopping")

    at_exchange = b"".join(live.exchange_log)
    assert (at_exchange.count(b"\x0135=5\x01"), at_exchange.count(b"\x0135=s\x01")) == (4, 0)
    records = list(Reader(tmp_path / "state" / "journal"))
    to_trader = [
        raw for it in records for part in it.traffic if part.name == "east/trader" for raw in part.sent
    ]
    assert [raw.split(b"\x01")[2] for raw in to_trader[-3:]] == [b"35=8", b"35=8", b"35=5"]
    changes = [event.body for it in records for event in it.events if event.kind == "control"]
    assert [(it["action"], it["by"]) for it in changes] == [("reload", "SIGHUP"), ("halt", "127.0.0.1")]
    assert len(logged(log, "logged out")) == 4 and logged(log, "gateway stopped")
    assert PRICE not in log.read_text()
    for path in (log, *(tmp_path / "state" / "journal").iterdir()):
        assert live.token.encode() not in path.read_bytes()


@pytest.mark.parametrize("taken", ["http_port", "fix_port"])
def test_a_port_in_use_gets_a_plain_message(tmp_path, monkeypatch, taken):
    monkeypatch.setattr(run, "configure_logging", lambda: None)
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        config = write_config(tmp_path, 0, **{taken: port})
        result = CliRunner().invoke(app, ["run", "--config", str(config.path)], catch_exceptions=False)
    assert result.exit_code == 2
    (line,) = result.stderr.splitlines()
    assert f"cannot listen on 127.0.0.1:{port}: address already in use" in line
