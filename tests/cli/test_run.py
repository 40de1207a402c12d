"""`crossgate run` as a real process."""

import asyncio
import errno
import json
import math
import re
import signal
import socket
import subprocess
import sys

import pytest
from structlog.testing import capture_logs
from typer.testing import CliRunner

from gateway.cli import run
from gateway.cli.main import app
from gateway.clock import read_clock
from gateway.errors import InputError
from gateway.journal import Reader
from gateway.ops.retrying import retrying
from gateway.proxy.gateway import open_journal
from tests.ops.live_gateway import CONSENT, PRICE, LiveGateway, eventually, write_config
from tests.ops.stack import DEPLOY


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
def test_a_port_that_stays_in_use_gets_a_plain_message(tmp_path, monkeypatch, taken):
    monkeypatch.setattr(run, "configure_logging", lambda: None)
    with socket.create_server(("127.0.0.1", 0)) as server, capture_logs():
        port = server.getsockname()[1]
        config = write_config(tmp_path, 0, **{taken: port})
        command = ["run", "--config", str(config.path), "--retry-s", "0.1"]
        result = CliRunner().invoke(app, command, catch_exceptions=False)
    assert result.exit_code == 2
    (line,) = result.stderr.splitlines()
    assert f"cannot listen on 127.0.0.1:{port}: address already in use" in line
    assert not config.state_dir.exists()


def test_the_units_command_waits_out_a_busy_port_and_then_a_locked_journal(tmp_path):
    unit = (DEPLOY / "crossgate.service").read_text()
    arguments = re.search(r"ExecStart=\S+ (.*)", unit)[1].replace("/etc/crossgate", str(tmp_path)).split()
    log = tmp_path / "log"

    def waits_for(cause):
        eventually(lambda: any(cause in it["detail"] for it in logged(log, "cannot start yet")), 60)

    with socket.create_server(("127.0.0.1", 0)) as server, log.open("w") as stderr:
        config = write_config(tmp_path, 0, fix_port=server.getsockname()[1])
        journal = open_journal(config, read_clock(), "boot")
        process = subprocess.Popen([sys.executable, "-m", "gateway", *arguments], stderr=stderr)
        try:
            waits_for("address already in use")
            server.close()
            waits_for("is using the journal")
            journal.close()
            eventually(lambda: logged(log, "gateway listening"))
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()
            process.wait()
    assert len(logged(log, "cannot start yet")) == 2


async def test_only_a_trouble_that_may_pass_is_tried_again_and_a_signal_ends_the_wait():
    stopping, causes = asyncio.Event(), [errno.ENOSPC, errno.EADDRNOTAVAIL, errno.EACCES, errno.EMFILE]

    async def attempt():
        if len(causes) == 1:
            stopping.set()
        try:
            raise OSError(causes.pop(0), "why")
        except OSError as error:
            raise InputError(errno.errorcode[error.errno]) from None

    with pytest.raises(InputError, match="EACCES"):
        await retrying(attempt, stopping, math.inf, 0)
    await asyncio.wait_for(retrying(attempt, stopping, math.inf, 60), 5)
    assert causes == []
