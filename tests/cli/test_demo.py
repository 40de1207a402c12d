import asyncio
import json
import re
import subprocess
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from typer.testing import CliRunner

from gateway.cli import demo
from gateway.cli.main import app
from gateway.clock import SECOND
from gateway.errors import InputError
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.simulator.fix import handler
from gateway.simulator.service import Simulator, counterparties_of
from tests.guard import checker
from tests.support.quickfix_dictionary import DICTIONARIES
from tests.support.quickfix_peer import ROOT
from tests.support.quickfix_stage import crossgate, eventually, free_ports, route, side_by_side, write_config
from tests.support.rig import Heard

# Runs the demo with the wall clock set, with no QuickFIX to import, and with a copy of the exchange's log.
AT_ANOTHER_TIME = """
import sys, time
sys.modules["quickfix"] = None
from gateway.cli import demo, main
add = demo.ExchangeLog.add_lines
copy = open(sys.argv.pop(), "wb", buffering=0)
demo.ExchangeLog.add_lines = lambda record, lines: (copy.write(lines), add(record, lines))
real_ns, offset_ns = time.time_ns, int(sys.argv.pop()) - time.time_ns()
time.time_ns = lambda: real_ns() + offset_ns
main.main()
"""


@side_by_side
def transcript(folder):
    """Just before a session opens, on a date when the rule forbade crossing grains at this hour."""
    wall_ns = int(datetime(2015, 3, 4, 16, 59, 58, tzinfo=ZoneInfo("America/Chicago")).timestamp()) * SECOND
    command = [sys.executable, "-c", AT_ANOTHER_TIME, "demo", str(wall_ns), folder / "exchange.log"]
    environment = {"PYTHONPATH": str(ROOT), "TMPDIR": str(folder), "PYTHONIOENCODING": "ascii"}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=40)
    log = (folder / "exchange.log").read_bytes()
    (folder / "exchange.log").unlink()
    return result, list(folder.iterdir()), log


def test_the_demo_runs_on_any_date_and_leaves_nothing_behind(transcript):
    result, left, _ = transcript
    assert (result.returncode, result.stderr, left) == (0, "", [])
    verdicts = re.findall(r"gateway +([A-Z]+(?: with \w+)?)", result.stdout)
    assert verdicts == [
        *["HELD", "RELEASED", "FORWARDED", "HELD", "RELEASED"],
        *["REJECTED with NO_RFQ", "REJECTED with PROTOCOL_INELIGIBLE", "REJECTED with PROTOCOL_INELIGIBLE"],
    ]
    assert "fills the buyer: 250 at 12.5 (BPVM allocation) and 250 at 12.5" in result.stdout
    assert "3... 2... 1..." in result.stdout
    assert "\x1b" not in result.stdout


@side_by_side
def binary_transcript(folder):
    with crossgate(folder, "demo", "--ilink3") as process:
        return process.wait(40), (folder / "demo.err").read_text(), (folder / "demo.out").read_text()


def test_the_demo_tells_the_same_story_with_a_binary_exchange(transcript, binary_transcript):
    status, errors, story = binary_transcript
    assert (status, errors) == (0, "")
    verdict = re.compile(r"gateway +([A-Z]+(?: with \w+)?)")
    assert verdict.findall(story) == verdict.findall(transcript[0].stdout)
    assert re.findall(r"as a \w+ \((\d+)\)", " ".join(story.split())) == ["543", "544", "544"]
    assert "fills the seller: 50 at 0.42" in story


def test_no_cross_that_the_demo_enters_breaks_todays_rule(transcript):
    result, _, log = transcript
    assert "2026-02-23 edition" in result.stdout
    entries = []
    for line in log.splitlines():
        stamp, _, raw = line.partition(b" : ")
        message = Heard(raw, parse_timestamp(stamp), 0)
        if message[49] == "DESK" and message[35] in "RsD":
            message[55] = message[55].replace("CLF27", "CLF7")  # the checker's name for it
            if message[35] == "D":  # the demo's trader sends no order but as a side of a cross
                message[11] = f"G-{message[54]}"
            entries.append(checker.Entry(message.at_ns, "ACME", message, was_refused=False))
    assert [entry.message[35] for entry in entries] == list("RssDD")
    assert checker.violations("2026-02-23", entries) == {}
    assert list(checker.violations("2026-02-23", entries[1:]).values()) == ["no RFQ in the window"]


def test_the_demo_fails_if_the_gateway_lets_the_early_cross_through(monkeypatch):
    monkeypatch.setattr(demo, "configure_logging", lambda *_: None)
    monkeypatch.setattr(demo, "_SCRIPT_ROUTES", tuple((*it[:3], "monitor") for it in demo._SCRIPT_ROUTES))
    result = CliRunner().invoke(app, ["demo"])
    assert result.exit_code == 1
    assert "the demo failed: the cross was not held" in result.output


EVERY_OUTCOME = {
    *[(verdict, None) for verdict in ("forwarded", "released", "cancelled", "compliant")],
    *[("held", "TOO_EARLY"), ("violation", "TOO_EARLY")],
    *[("rejected", "NO_RFQ"), ("rejected", "PROTOCOL_INELIGIBLE")],
    *[("alert", "UNDECLARED_CROSS"), ("alert", "TRADED_AHEAD")],
}


@side_by_side
def traffic(folder):
    fix_port, exchange_port = free_ports(2)
    routes = [
        route(name, name, exchange_port, 'rules.mode = "monitor"' * (name == "fix42"))
        for name in DICTIONARIES
    ]
    config = write_config(folder, fix_port, 0, *routes)
    config.write_text(config.read_text().replace("2020-04-06", "2026-02-23"))

    def decisions():
        events = map(json.loads, (folder / "run.err").read_text().split("\n")[:-1])
        return [event for event in events if event["event"] == "decision"]

    def is_varied():
        released = {it["protocol"] for it in decisions() if it["verdict"] == "released"}
        return (
            released == set("RG") and {(it["verdict"], it["reason"]) for it in decisions()} >= EVERY_OUTCOME
        )

    with (
        crossgate(folder, "demo", "--traffic", config) as sender,
        crossgate(folder, "run", "--config", config),
        crossgate(folder, "simulate", "--config", config, "--log", folder / "exchange.log"),
    ):
        eventually(is_varied, "full set of verdicts")
    return sender.returncode, decisions(), (folder / "exchange.log").read_text()


def test_traffic_brings_every_verdict_on_every_dialect(traffic):
    status, decisions, log = traffic
    assert status == 0
    assert {it["route"] for it in decisions} == set(DICTIONARIES)
    assert "UNKNOWN_INSTRUMENT" not in {it["reason"] for it in decisions}
    assert "\x0135=F\x01" in log
    assert "\x0135=3\x01" not in log


async def test_traffic_sends_no_order_to_an_exchange_that_is_not_the_simulator(tmp_path, monkeypatch):
    monkeypatch.setattr(handler, "NO_SUCH_ORDER", "Unknown order")
    fix_port, exchange_port = free_ports(2)
    config = load_config(write_config(tmp_path, fix_port, 0, route("DESK", "fix44", exchange_port)))
    log = []
    simulator = Simulator(load_reference(config), counterparties_of(config), demo.Options(log=log.append))
    async with simulator, demo.running(config):
        await simulator.listen(("127.0.0.1", exchange_port))
        with pytest.raises(InputError, match="route DESK leads to an exchange that is not"):
            await asyncio.wait_for(demo._send_traffic(config), 20)
    assert set(re.findall(rb"\x0135=(\w)", b"".join(log))) == {b"A", b"H", b"8", b"5"}


def test_traffic_says_that_it_cannot_use_a_binary_route(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "configure_logging", lambda *_: None)
    CliRunner().invoke(app, ["init", str(tmp_path), "--dialect", "ilink3"])
    result = CliRunner().invoke(app, ["demo", "--traffic", str(tmp_path / "crossgate.toml")])
    assert result.exit_code == 2
    assert "route desk1 speaks iLink 3" in result.output
