"""NATS goes away, or loses what it held."""

import asyncio

from gateway.clock import SECOND
from tests.cluster.firm import CORN, WAIT_S, accept, until
from tests.support.rig import INDEX_OPTION, cross, order, rfq


async def test_a_lone_node_goes_on_trading_and_recovers_by_itself(fragile_firm):
    firm = fragile_firm
    a, b = await firm.serve("a", "b")
    node = a.node
    firm.servers.kill(0)
    await node.says("NATS is out of reach")
    assert not node.status["healthy"]
    a.trader.send(rfq("Q1", CORN), cross("X1", CORN), order("O1"), cross("C1", INDEX_OPTION))
    assert (await a.trader.hears("11=X1-B")).reason == "CLUSTER_UNAVAILABLE"
    await a.trader.hears("11=O1|39=0")
    await a.trader.hears("11=C1-B|39=0")

    node.command(action="halt", scope="crosses")
    await node.crash()
    node.start()
    await a.is_up()
    a.trader.send(order("O2"))
    await a.trader.hears("11=O2|39=0")

    await asyncio.to_thread(firm.servers.start, 0)
    await until(lambda: b.node.guard.halts)
    b.node.command(action="resume")
    await until(lambda: not node.guard.halts and node.status["healthy"])
    a.trader.send(rfq("Q2", "ZSH7"))
    b.trader.send(cross("X2", "ZSH7"))
    await b.exchange.hears("548=X2")
    assert not a.exchange.got("548=X1")


async def test_an_rfq_that_nats_has_lost_backs_no_second_cross(fragile_firm):
    firm = fragile_firm
    a, b = await firm.serve("a", "b")
    a.node.cluster_node._mirror.on_copy, place = None, a.node.cluster_node._mirror.on_copy
    a.trader.send(rfq("Q1", CORN))
    await until(lambda: a.node.cluster_node._mirror.copies)
    a.node.service.step(lambda now: place(*a.node.cluster_node._mirror.copies))
    b.trader.send(cross("X1", CORN))
    await b.exchange.hears("548=X1")  # and node a's guard has not heard of the claim
    firm.servers.kill(0)
    firm.servers.wipe(0)
    await a.node.says("out of reach")
    await asyncio.to_thread(firm.servers.start, 0)
    await until(lambda: a.node.status["healthy"])
    a.trader.send(cross("X2", CORN))
    assert (await a.trader.hears("11=X2-B")).reason in ("RFQ_ALREADY_USED", "RFQ_EXPIRED")


async def test_with_a_standby_nothing_is_sent_until_it_is_replicated(fragile_firm):
    """The RFQ is not one that the exchange answers, so its wait must not run while it is held back."""
    firm = fragile_firm
    ends, first, second = await firm.pair("a", exchange="rfq_ack = false", rules="margin_ms = 2000")
    ends.exchange.answer = lambda heard: [] if heard[35] == "R" else accept(heard)
    firm.servers.kill(0)
    ends.trader.send(order("O1"), rfq("Q1", CORN))
    await first.says("sending nothing")
    (held_back,) = first.guard.shared.rfqs()
    assert ends.exchange.heard == []
    assert second.service is None

    await asyncio.to_thread(firm.servers.start, 0)
    await ends.trader.hears("11=O1|39=0")
    quoted = await ends.exchange.hears("131=Q1")
    assert held_back.entered_by_ns > quoted.at_ns + (2 - WAIT_S) * SECOND
    assert (ends.node, ends.trader.logon_count) == (first, 1)
