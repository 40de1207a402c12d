"""NATS comes back without what it had acknowledged. `partitions` does the same with real hosts."""

import asyncio
from functools import reduce
from itertools import permutations

from structlog.testing import capture_logs

from gateway.cluster.ledger import halts
from gateway.cluster.standby import standby
from gateway.guard.policy import Halt
from tests.cluster.firm import CORN, until
from tests.support.rig import cross, order, rfq


def metric(node, name, **labels):
    samples = [sample for family in node.cluster_node.collect() for sample in family.samples]
    (value,) = [it.value for it in samples if it.name == f"crossgate_cluster_{name}" and it.labels == labels]
    return value


def test_in_any_order_a_resume_lifts_only_the_halts_that_it_knew_of():
    first = halts.halted({}, "a", Halt.ORDERS, 100)
    resume = halts.resumed(first)
    for unknown in (halts.halted({}, "b", Halt.CROSSES, 5), halts.halted(resume, "a", Halt.CROSSES, 5)):
        for news in permutations([{}, first, resume, unknown]):
            assert halts.in_force(reduce(halts.merged, news)) is Halt.CROSSES
    assert halts.in_force(halts.merged(resume, halts.halted(first, "a", Halt.ORDERS, 5))) is Halt.ORDERS
    assert halts.in_force(halts.merged(first, halts.halted({}, "b", Halt.CROSSES, 200))) is Halt.ORDERS
    assert halts.in_force(halts.merged(resume, first)) is None


async def test_a_halt_stays_and_an_rfq_backs_no_second_cross(fragile_firm):
    firm = fragile_firm
    a, b = await firm.serve("a", "b")
    first, second = a.node, b.node
    first.command(action="halt", scope="crosses")
    await until(lambda: second.guard.halts)
    first.command(action="resume")
    a.trader.send(rfq("Q1", CORN))
    await until(
        lambda: not second.guard.halts and any(it.is_acknowledged for it in second.guard.shared.rfqs())
    )
    firm.servers.copy_store(0)
    await first.crash()  # so it never learns that its RFQ is used
    b.trader.send(cross("X1", CORN))
    await b.exchange.hears("548=X1")
    second.command(action="halt", scope="crosses")
    await until(lambda: second.cluster_node._mirror.notices["halt"][1].halt)

    await asyncio.to_thread(firm.servers.roll_back, 0)
    first.start()
    await a.is_up()
    await until(lambda: first.guard.halts)
    assert second.guard.halts
    assert metric(second, "rollbacks_total", stream="ledger") == 1
    first.command(action="resume")
    a.trader.send(cross("X2", CORN))
    assert (await a.trader.hears("11=X2-B")).reason == "RFQ_ALREADY_USED"
    await until(lambda: not second.guard.halts)


async def test_a_standby_does_not_take_over_without_orders_that_only_nats_had(fragile_firm, monkeypatch):
    monkeypatch.setattr(standby, "_RENEWAL_GRACE_NS", 0)
    firm = fragile_firm
    ends, first, second = await firm.pair("a")
    await second.crash()
    firm.servers.copy_store(0)
    ends.trader.send(order("O1"))
    await ends.trader.hears("11=O1|39=0")
    await first.crash()
    await asyncio.to_thread(firm.servers.roll_back, 0)

    await second.start().says("only node a1, which served last, is sure to have every record")
    assert metric(second, "lease_in_doubt") == 1
    first.start()
    ends.trader.send(order("O2"))
    await ends.trader.hears("11=O2|39=0")
    assert [it[11] for it in ends.exchange.heard] == ["O1", "O2"]
    assert ends.node is first
    await until(lambda: not metric(second, "lease_in_doubt"))


async def test_a_replaced_node_does_not_take_its_lease_back_from_an_old_log(fragile_firm, monkeypatch):
    monkeypatch.setattr(standby, "_RENEWAL_GRACE_NS", 0)
    firm = fragile_firm
    ends, first, second = await firm.pair("a")
    await first.crash()
    firm.servers.copy_store(0)
    ends.trader.send(order("O1"))
    await ends.trader.hears("11=O1|39=0")
    await second.crash()
    await asyncio.to_thread(firm.servers.roll_back, 0)

    await first.start().says("node a2, which may have taken over, is not heard")
    second.start()
    await first.says("node a2 serves")
    assert metric(second, "rollbacks_total", stream="log") == 1


async def test_too_few_replicas_are_reported(firm):
    port = firm.servers.ports[0]
    with capture_logs() as logs:
        node = firm.node("a", urls=[f"nats://127.0.0.1:{port}", f"nats://localhost:{port}"]).start()
        await until(lambda: node.status["serving"])
    assert [metric(node, "missing_replicas", stream=stream) for stream in ("ledger", "log")] == [1, 1]
    assert f"nats stream edit crossgate_{firm.name}_ledger --replicas 2" in str(logs)
