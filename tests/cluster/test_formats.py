"""What is kept in NATS and on disk must stay readable."""

import base64
import json
import shutil
from pathlib import Path

import nats as nats_py

from gateway.cluster.nats import messages
from gateway.cluster.nats.presence import Presence
from gateway.cluster.standby.node_record import NodeRecord
from gateway.guard.policy import Halt
from gateway.inputs.config import load_config
from tests.cluster.firm import until
from tests.support.quickfix_peer import ROOT

ENTRY = bytes.fromhex(
    "0187a46e6f6465a161a473656174a173a372756ea172a673657269616c01a86c656173655f6e73ce77359400ad69735f7265"
    "706c696361746564c3a8706f736974696f6e9207c406646967657374"
)
SHARED = bytes.fromhex(
    "0186a46669726da441434d45a567726f7570a167a372756ea172a372667187a5726f757465a164a673796d626f6ca45a4348"
    "37ab6964656e7469666965727384a673796d626f6ca45a434837ab73656375726974795f6964c0a57465726d7390ab736179"
    "735f6f7074696f6ec2a773656e745f6e7305ad656e74657265645f62795f6e7309a67266715f6964c4025131a67365726961"
    "6c00a67061645f6e730aa5636c61696da3622031"
)


def test_format_1_is_read():
    entry, shared = messages.unpack(ENTRY, messages.LogEntry), messages.unpack(SHARED, messages.Shared)
    assert (entry.node, entry.lease_ns, entry.is_replicated) == ("a", 2_000_000_000, True)
    assert entry.position == (7, b"digest")
    assert (shared.firm, shared.claim, shared.rfq.rfq_id, shared.rfq.sent_ns) == ("ACME", "b 1", b"Q1", 5)


def test_what_is_not_format_1_is_passed_over():
    for data in (b"", b"\x02" + ENTRY[1:], ENTRY[:-3], SHARED, b"\x01\x81\xa4node\xa1\xff"):
        assert messages.unpack(data, messages.LogEntry) is None


def test_a_group_keeps_its_name():
    """Or a release would find no lease for routes that another still serves."""
    a, b, c = (
        Presence(None, load_config(ROOT / f"deploy/cluster/{name}.toml"), name).group for name in "abc"
    )
    assert a == b == "4f1b34c96c3206c3" != c


def test_a_node_record_is_trusted_only_by_its_own_node_and_group(tmp_path):
    saved = '{"format":1,"id":"5eed","node":"a","group":"g","standing":"alone"}'
    (tmp_path / "cluster.json").write_text(saved)
    records = [NodeRecord(tmp_path, node, group) for node, group in ("ag", "ah", "bg")]
    assert [record.last_role for record in records] == ["alone", "holder", "standby"]
    assert [record.id == "5eed" for record in records] == [True, True, False]


async def test_a_standby_takes_over_from_what_the_first_release_stored(firm):
    """Its primary died after an order and an RFQ that only the log has. Another node then halted crosses."""
    sample, firm.name = Path(__file__).with_name("first-release"), "sample"
    async with await nats_py.connect(firm.servers.urls[0]) as client:
        for stream in json.loads((sample / "streams.json").read_text()):
            config = stream["config"]
            await client.request(f"$JS.API.STREAM.CREATE.{config['name']}", json.dumps(config).encode())
            for subject, data in stream["messages"]:
                await client.jetstream().publish(subject, base64.b64decode(data))
    _, node = firm.node("a"), firm.node("a")
    shutil.copytree(sample / "standby", node.state_dir)
    node.start()
    await until(lambda: node.status["serving"])
    assert node.service.gateway.sessions["a/trader"].numbers.next_in == 4
    assert list(node.guard.halts.values()) == [Halt.CROSSES]
    assert node.guard.shared.first_order("ACME", b"L1").is_acknowledged
    assert [definition.symbol for definition in node.guard.definitions] == ["UD:1"]
