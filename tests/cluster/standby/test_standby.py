"""Nodes with the same routes."""

import asyncio
import json
import shutil

import nats
import pytest

from gateway.cluster.standby import primary, standby
from gateway.errors import InputError
from gateway.journal import Reader, verify
from gateway.proxy import service
from tests.cluster.firm import CORN, until
from tests.support.rig import cross, linked, order, rfq


def journal(node):
    return node.state_dir / "journal"


def orders_in(folder):
    received = [raw for record in Reader(folder) for traffic in record.traffic for raw in traffic.received]
    return [raw.split(b"\x0111=")[1].split(b"\x01")[0].decode() for raw in received if b"\x0135=D\x01" in raw]


async def test_the_standby_takes_over_on_another_clock_with_numbers_resends_and_rfqs(firm, monkeypatch):
    ends, first, second = await firm.pair("a")
    long_text = "58=" + "x" * 30_000  # many times what the server takes in one message
    ends.trader.send(linked("G", 1), rfq("Q1", CORN), rfq("Q2", "ZSH7"), cross("X0", "ZSH7"))
    await ends.trader.hears("11=X0-B|39=0")
    ends.exchange.answer, answer = None, ends.exchange.answer
    ends.trader.send(order("O1", extra=long_text))
    unanswered = await ends.exchange.hears("11=O1")

    monkeypatch.setattr(service, "_clock_id", lambda: "another machine")
    await first.crash()
    ends.exchange.answer = answer
    ends.exchange.send(*answer(unanswered))
    ends.trader.send(order("O2"))
    await ends.is_up()
    assert ends.node is second
    ends.trader.send(cross("X1", CORN), cross("X2", "ZSH7"), linked("G", 2))
    for name in ("O1", "O2", "X1-B", "L1-2"):
        await ends.trader.hears(f"11={name}|39=0")
        assert len(ends.exchange.got(f"11={name}")) == len(ends.trader.got(f"11={name}|39=0")) == 1
    assert (await ends.trader.hears("11=X2-B")).reason == "RFQ_ALREADY_USED"


async def test_the_rfq_of_a_hold_that_a_takeover_ends_is_free_again(firm):
    other, (ends, first, second) = *await firm.serve("b"), await firm.pair("a")
    other.exchange.answer = None
    other.trader.send(rfq("Q1", CORN))
    ends.trader.send(cross("X1", CORN))
    await ends.trader.hears("11=X1-B|39=A")
    await first.crash()
    other.exchange.send("35=b|131=Q1|297=0")
    await ends.trader.hears("11=X1-B|39=4")
    ends.trader.send(cross("X2", CORN))
    await ends.exchange.hears("548=X2")

    await second.crash()
    second.start()
    await ends.is_up()
    ends.trader.send(cross("X3", CORN))
    assert (await ends.trader.hears("11=X3-B")).reason in ("RFQ_ALREADY_USED", "RFQ_EXPIRED")


async def test_a_deposed_node_sends_nothing_and_comes_back_with_its_tail_set_aside(firm, monkeypatch):
    ends, first, second = await firm.pair("a")
    ends.trader.send(order("O1"))
    await ends.trader.hears("11=O1|39=0")
    stream, is_back = first.cluster_node._log, asyncio.Event()
    put = stream.put

    async def cut_off(*arguments, **options):
        await is_back.wait()
        return await put(*arguments, **options)

    monkeypatch.setattr(stream, "put", cut_off)
    await first.says("sending nothing")
    ends.trader.send(order("O2"))
    await until(lambda: second.service and "O2" in orders_in(journal(first)))
    assert not ends.exchange.got("11=O2")

    is_back.set()
    await ends.trader.hears("11=O2|39=0")
    await second.says("with a1 standing by")
    assert [it[43] for it in ends.exchange.got("11=O2") if 43 in it] == []
    (aside,) = (first.state_dir / "set-aside").iterdir()
    assert orders_in(aside) == ["O1", "O2"]

    await second.stop()
    await ends.is_up()
    ends.trader.send(order("O3"))
    await ends.trader.hears("11=O3|39=0")
    assert [it[11] for it in ends.exchange.heard] == orders_in(journal(first)) == ["O1", "O2", "O3"]
    assert verify(journal(first)).last > verify(journal(second)).last


async def test_a_late_standby_copies_the_whole_journal_in_place_of_its_own(firm):
    (ends,) = await firm.serve("a", more="journal.segment_mb = 1")
    first, second = ends.node, firm.node("a")
    names = [f"O{number}" for number in range(40)]
    ends.trader.send(*[order(name, extra="58=" + "x" * 15_000) for name in names])
    await ends.trader.hears("11=O39|39=0")
    (other,) = await firm.serve("b")
    await other.node.stop()
    shutil.copytree(journal(other.nodes[0]), journal(second))

    second.start()
    await first.says("with a2 standing by")
    assert len(list(journal(second).glob("*.journal"))) > 1
    assert orders_in(journal(second)) == names
    assert len(list(second.state_dir.glob("set-aside/*/*.journal"))) == 1


async def test_only_a_node_that_served_alone_may_serve_next(firm, monkeypatch):
    monkeypatch.setattr(primary, "_STANDBY_SILENCE_NS", 600_000_000)
    monkeypatch.setattr(standby, "_RENEWAL_GRACE_NS", 0)
    ends, first, second = await firm.pair("a")
    await second.stop()
    await until(lambda: first.service.shell.gate is None)
    ends.trader.send(order("O1"))
    await ends.trader.hears("11=O1|39=0")
    await first.crash()

    second.start()
    await second.says("only it has the whole journal")
    first.start()
    await first.says("with a2 standing by")
    assert orders_in(journal(second)) == ["O1"]


async def test_a_node_is_started_by_hand_as_the_manual_says(firm, monkeypatch):
    monkeypatch.setattr(primary, "_STANDBY_SILENCE_NS", 600_000_000)
    monkeypatch.setattr(standby, "_RENEWAL_GRACE_NS", 0)
    ends, first, second = await firm.pair("a")
    await second.stop()
    await until(lambda: first.service.shell.gate is None)
    await first.crash()
    record = second.state_dir / "cluster.json"
    async with await nats.connect(firm.servers.urls[0]) as client:
        await client.jsm().delete_stream(
            f"crossgate_{firm.name}_log-{json.loads(record.read_text())['group']}"
        )
    await second.start().says("only node a1, which served last")
    await second.stop()

    record.unlink()
    second.start()
    await ends.is_up()
    ends.trader.send(order("O1"))
    await ends.trader.hears("11=O1|39=0")


async def test_a_standby_that_was_down_too_catches_up_from_the_log(firm, monkeypatch):
    monkeypatch.setattr(standby, "_RENEWAL_GRACE_NS", 0)
    ends, first, second = await firm.pair("a")
    await second.crash()
    for name in ("O1", "O2"):
        ends.trader.send(order(name))
        await ends.trader.hears(f"11={name}|39=0")
    await first.crash()
    second.start()
    await ends.is_up()
    assert orders_in(journal(second)) == ["O1", "O2"]


async def test_a_node_does_not_serve_some_of_another_groups_routes(firm):
    await firm.serve("a")
    extra = """[[route]]
        name = "z"
        firm = "ACME"
        trader = { sender_comp_id = "GW", target_comp_id = "T-z" }
        exchange = { connect = "%s", sender_comp_id = "GW", target_comp_id = "E-z" }"""
    rival = firm.node("a", exchange=extra % str(firm.exchange_address)).start()
    await rival.says("node a1 has some of its routes")


@pytest.mark.parametrize("text", ["", "{", json.dumps({"format": 2}), "\udcff"])
async def test_a_damaged_node_record_is_named(firm, text):
    node = firm.node("a")
    node.state_dir.mkdir()
    (node.state_dir / "cluster.json").write_text(text, errors="surrogateescape")
    with pytest.raises(InputError, match=r"cluster\.json is damaged"):
        await node.start().task
    node.task = None
