"""Against a real gateway and simulator, on real sockets and the real clock."""

import asyncio
import json
import socket
import sys
from contextlib import asynccontextmanager

import pytest
import trustme

from gateway.clock import SECOND
from gateway.inputs.config import load_config
from gateway.inputs.reference import load_reference
from gateway.proxy.service import Service
from gateway.replay.play.play import Pace
from gateway.replay.read.recording import Entry
from gateway.resources import CONFIG_DIR
from gateway.simulator.service import Simulator, counterparties_of
from gateway.simulator.venue import Options
from tests.replay.support import Log, crossgate_replay, replayed

CONFIG = """
state_dir = "state"
rules.files = "{always_open}"
[listen]
fix = "127.0.0.1:0"
{listen}
[[route]]
name = "desk"
firm = "ACME"
trader = {{ sender_comp_id = "GW", target_comp_id = "DESK"{trader} }}
exchange = {{ sender_comp_id = "GW", target_comp_id = "SIM", connect = "127.0.0.1:{port}" }}
"""
ALWAYS_OPEN = CONFIG_DIR / "always-open.toml"  # or the test would fail in Globex's daily pause
MILK, INDEX = "DCH7 C1800", "ESH7 C6000"  # R-Cross after 5 s; C-Cross


@asynccontextmanager
async def gateway(folder, listen="", trader=""):
    def configure(port):
        text = CONFIG.format(port=port, listen=listen, trader=trader, always_open=ALWAYS_OPEN)
        (folder / "crossgate.toml").write_text(text)
        return load_config(folder / "crossgate.toml")

    with (folder / "simulator.log").open("wb") as log:
        async with Simulator(
            load_reference(None), counterparties_of(configure(9)), Options(log=log.write)
        ) as simulator:
            config = configure((await simulator.listen(("127.0.0.1", 0))).port)
            service = Service(config, load_reference(config))
            service.decisions, is_up = [], asyncio.Event()
            service.on_decision.append(lambda decision: service.decisions.append(decision.to_json()))
            service.on_notice.append(lambda notice: notice.event == "logged on" and is_up.set())
            await service.start()
            await is_up.wait()
            try:
                yield service
            finally:
                await service.stop()


async def play(service, log, *options):
    # Not in a thread: the command would share stdout with the gateway's log.
    command = ["-m", "gateway", "replay", log, "--to", service.addresses["fix"], "--format", "json", *options]
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, *map(str, command), stdout=pipe, stderr=pipe
    )
    stdout, stderr = await process.communicate()
    return process.returncode, json.loads(stdout or "null"), stderr.decode()


def outcomes(decisions):
    return sorted((it["cross_id"], it["verdict"], it["reason"] or "") for it in decisions)


async def test_a_play_its_journal_and_the_simulators_log_all_agree(tmp_path):
    log = Log(exchange="GW")
    log.order(1, "MORNING", 1, "NQH7")
    log.rfq(3600, symbol=MILK)
    log.cross(3600.2, "EARLY", MILK)
    log.cross(3600.3, "NONE", "DCH7 C1900")
    log.cross(3600.3, "COMMITTED", INDEX)
    log.linked(3600.3, "LINKED", 1, symbol="ESH7")
    log.linked(3600.4, "LINKED", 2, symbol="ESH7")
    async with gateway(tmp_path) as service:
        status, result, _ = await play(service, log.save(tmp_path / "fix.log"), "--max-idle", "0.05")

    assert outcomes(result["decisions"]) == [
        ("COMMITTED", "forwarded", ""),
        ("EARLY", "held", "TOO_EARLY"),
        ("EARLY", "released", ""),
        ("LINKED", "held", "TOO_EARLY"),
        ("LINKED", "released", ""),
        ("NONE", "rejected", "NO_RFQ"),
    ]
    assert outcomes(service.decisions) == outcomes(result["decisions"])
    assert (status, result["summary"]["sent"], result["summary"]["replies"]["QuoteAcknowledgement"]) == (
        1,
        7,
        1,
    )
    rules = ("--config", tmp_path / "crossgate.toml")
    assert replayed(tmp_path / "state", "--enforce", *rules).decisions == service.decisions
    assert replayed(tmp_path / "state", *rules).outcomes == [
        "COMMITTED compliant",
        "EARLY compliant",
        "LINKED compliant",
    ]
    assert replayed(tmp_path / "simulator.log").outcomes == ["COMMITTED compliant", "EARLY compliant"]


async def test_the_config_supplies_comp_ids_password_and_certificate(tmp_path):
    certificate = trustme.CA().issue_cert("gateway.example")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    (tmp_path / "password").write_text("hunter2")
    log = Log(exchange="SOME-BROKER")
    log.cross(0, "X1", INDEX)
    tls = 'tls = { certificate = "cert.pem", key = "key.pem" }'
    async with gateway(tmp_path, tls, ', password = { file = "password" }') as service:
        refused = await play(service, log.save(tmp_path / "fix.log"))
        status, result, _ = await play(service, tmp_path / "fix.log", "--config", tmp_path / "crossgate.toml")
    assert refused[:2] == (2, None) and "--config supplies" in refused[2]
    assert (status, outcomes(result["decisions"])) == (0, [("X1", "forwarded", "")])


def test_no_gateway_there(tmp_path):
    log = Log()
    log.cross(0)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        result = crossgate_replay(
            log.save(tmp_path / "fix.log"), "--to", f"127.0.0.1:{unused.getsockname()[1]}"
        )
    assert result.exit_code == 2
    assert "connection refused. Start the gateway first." in result.stderr


@pytest.mark.parametrize(("max_idle", "due"), [(None, [0, 100, 140, 1000, 1001]), (2, [0, 2, 42, 64, 65])])
def test_only_time_in_which_no_rfq_is_remembered_is_idle(max_idle, due):
    pace = Pace(max_idle and max_idle * SECOND, 60 * SECOND)
    script = [(0, b"D"), (100, b"R"), (140, b"D"), (1000, b"D"), (1001, b"D")]
    entries = [Entry((5000 + at) * SECOND, True, 0, msg_type, 1, b"", 0, 1, b"") for at, msg_type in script]
    assert [pace.due_ns(entry) / SECOND for entry in entries] == due
