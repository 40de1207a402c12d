"""MQTT as `crossgate run` has it, through a crash and a stop."""

import asyncio

from gateway.inputs.config import load_config
from gateway.journal import Reader
from gateway.simulator.traders.trader import Trader
from tests.ops.brokers import USERNAME, Nats, Subscriber, until
from tests.ops.stack import Stack
from tests.support.rig import CRUDE_OPTION, INDEX_OPTION


async def test_every_decision_is_published_through_a_crash_and_a_stop(tmp_path, monkeypatch):
    stack, broker = Stack(tmp_path / "stack"), Nats(tmp_path / "broker")
    broker.port, broker.password = stack.ports[1883], stack.secrets["MQTT_PASSWORD"]
    monkeypatch.setenv("TRADER_PASSWORD", stack.secrets["TRADER_PASSWORD"])
    config = load_config(stack.folder / "crossgate.toml")

    async def trade(trader):
        assert await trader.reaches_simulator()
        for _ in range(20):
            trader.cross(INDEX_OPTION, 1, "1")
        trader.rfq(CRUDE_OPTION)
        await trader.hears({548: trader.cross(CRUDE_OPTION, 1, "1").cross_id, 39: "A"})

    await broker.start()
    try:
        async with Subscriber(broker.port, username=USERNAME, password=broker.password) as subscriber:
            with stack:
                stack.start("simulator")
                for signal in ("kill", "terminate"):
                    stack.start("gateway")
                    async with Trader(config.routes[0], config.listen.fix) as trader:
                        await until(lambda: subscriber.states().get("status") == "online")
                        await trade(trader)
                        getattr(stack.processes["gateway"], signal)()
                        status = await asyncio.to_thread(stack.processes["gateway"].wait, 20)
                    await until(lambda: set(subscriber.states().values()) == {"offline", "down"})
    finally:
        broker.stop()

    assert status == 0
    events = [event for record in Reader(config.state_dir / "journal") for event in record.events]
    decisions = [{"id": event.id, **event.body} for event in events if event.kind == "decision"]
    assert subscriber.bodies("decisions") == decisions
    assert [it["verdict"] for it in decisions] == 2 * [*20 * ["forwarded"], "held", "cancelled"]
    assert "Traceback" not in (stack.folder / "gateway.log").read_text()
