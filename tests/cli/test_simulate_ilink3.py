"""Real processes, on the files that `init --dialect ilink3` writes."""

import asyncio
import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.clock import SECOND
from gateway.inputs.config import load_config
from gateway.inputs.sessions import binary_exchange_settings, binary_trader_settings
from gateway.simulator.traders.binary_trader import BinaryTrader
from tests.support.quickfix_peer import ROOT
from tests.support.quickfix_stage import crossgate, eventually, free_ports, route


def crossgate_says(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    return result.exit_code, result.stdout, result.output


@pytest.fixture
def config(tmp_path):
    assert crossgate_says("init", tmp_path, "--dialect", "ilink3")[0] == 0
    path = tmp_path / "crossgate.toml"
    text = path.read_text().replace('edition = "auto"', 'edition = "2026-02-23"')
    for usual, free in zip((9880, 9539, 9879), free_ports(3), strict=True):
        text = text.replace(f":{usual}", f":{free}")
    path.write_text(text)
    return load_config(path)


def wait_for(words, log):
    eventually(lambda: words in log.read_text(), words)


def decoded(capture):
    status, lines, _ = crossgate_says("decode", capture, "--json")
    assert status == 0
    return [json.loads(line) for line in lines.splitlines()]


async def cross_with_no_rfq(settings, address, ending):
    async with asyncio.timeout(20), BinaryTrader(settings, address) as trader:
        await trader.logged_on()
        cross_id = trader.cross(1002, 5, "12.5", 20)
        return [await trader.receives(ending, CrossID=cross_id, Side=side) for side in (1, 2)]


def test_the_capture_of_two_runs_is_decoded(config, tmp_path):
    (desk,) = config.routes
    for run in (1, 2):
        (tmp_path / "simulate.err").write_text("")
        with crossgate(
            tmp_path, "simulate", "--config", config.path, "--log", tmp_path / "cme.log", "--bad-122", 1
        ):
            wait_for("simulator listening", tmp_path / "simulate.err")
            asyncio.run(
                cross_with_no_rfq(binary_exchange_settings(config, desk), desk.exchange.connect[0], 525)
            )
        found = [it["template"] for it in decoded(tmp_path / "cme.pcap")]
        assert [found.count(it) for it in (500, 504, 518, 566, 525)] == [run, run, 2 * run, run, 2 * run]
    assert "do not apply to iLink 3" in (tmp_path / "simulate.err").read_text()
    assert not (tmp_path / "cme.log").exists()
    assert desk.exchange.ilink.access_key_id.encode() not in (tmp_path / "cme.pcap").read_bytes()


def test_an_early_r_cross_is_held_and_filled_and_one_with_no_rfq_never_arrives(config, tmp_path):
    settings, capture = binary_trader_settings(config, config.routes[0]), tmp_path / "cme.pcap"
    with (
        crossgate(tmp_path, "simulate", "--config", config.path, "--log", capture),
        crossgate(tmp_path, "run", "--config", config.path),
    ):
        wait_for("logged on", tmp_path / "run.err")
        rejects = asyncio.run(cross_with_no_rfq(settings, config.listen.ilink3, 523))
        command = [sys.executable, ROOT / "examples" / "ilink3_trader.py", config.path]
        example = subprocess.run(
            command, env={"PYTHONPATH": str(ROOT)}, capture_output=True, text=True, timeout=50
        )
    assert [it.text("Text").partition(":")[0] for it in rejects] == ["NO_RFQ", "NO_RFQ"]
    assert (example.returncode, example.stdout.count("ExecutionReportTradeOutright")) == (0, 2), example
    events = map(json.loads, (tmp_path / "run.err").read_text().splitlines())
    assert [it["verdict"] for it in events if it["event"] == "decision"] == ["rejected", "held", "released"]
    business = [it for it in decoded(capture) if it["template"] > 513]
    assert [it["template"] for it in business if it["template"] != 519] == [
        *[518, 543, 546],
        *[518, 518, 566, 522, 522, 525, 525],
    ]
    written_ns = {it["template"]: it["fields"]["SendingTimeEpoch"] for it in business}
    assert 5 * SECOND <= written_ns[522] - written_ns[546] <= 30 * SECOND


@pytest.mark.parametrize(
    ("has_own_port", "log", "message"),
    [
        (False, "cme.log", "a port speaks either FIX or iLink 3"),
        (True, "cme.pcap", "give the FIX log another suffix"),
        (True, "other.log", "other.pcap is not a capture that the simulator wrote"),
    ],
)
def test_bad_input_gets_one_plain_message(config, tmp_path, has_own_port, log, message):
    port = free_ports(1)[0] if has_own_port else config.routes[0].exchange.connect[0].port
    text = config.path.read_text().replace("[listen]", '[listen]\nfix = "127.0.0.1:0"')
    config.path.write_text(text + route("FIX", "fix44", port))
    (tmp_path / "other.pcap").write_text("something else")
    status, _, output = crossgate_says("simulate", "--config", config.path, "--log", tmp_path / log)
    assert (status, message in output) == (2, True), output
