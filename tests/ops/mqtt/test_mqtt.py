import asyncio
import json
import os
import signal
import ssl
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path

import pytest
import trustme
from structlog.testing import capture_logs

from gateway.clock import SECOND
from gateway.errors import InputError
from gateway.inputs.config import Mqtt
from gateway.journal import Event, Reader
from gateway.ops.mqtt import publisher as mqtt
from gateway.ops.mqtt.retained import Retained
from gateway.ops.mqtt.topics import Topics
from tests.ops.brokers import USERNAME, Mosquitto, Nats, Subscriber, free_port, until
from tests.support.rig import CORN_OPTION, INDEX_OPTION, Rig, cross, order, rfq

FORMAT_1 = b'{"format":1,"after":%d}'
ONLINE = {"status": "online", "sessions/desk/trader": "up", "sessions/desk/exchange": "up"}
OFFLINE = {"status": "offline", "sessions/desk/trader": "down", "sessions/desk/exchange": "down"}


@pytest.fixture(params=[Nats, pytest.param(Mosquitto, marks=pytest.mark.system)])
def broker(request, tmp_path):
    broker = request.param(tmp_path / "broker")
    yield broker
    broker.stop()


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.close()


def publisher_of(rig, port, **settings):
    table = Mqtt.model_validate({"broker": f"127.0.0.1:{port}", **settings})
    return mqtt.Publisher(rig.config.model_copy(update={"mqtt": table}), rig.gateway)


@asynccontextmanager
async def publishing(rig, port, **settings):
    publisher = publisher_of(rig, port, **settings)
    task = asyncio.create_task(publisher.run())
    try:
        yield publisher
    finally:
        task.cancel()
        await asyncio.wait([task])
    assert task.cancelled()


def figure(publisher, name):
    samples = [sample for metric in publisher.collect() for sample in metric.samples]
    return next(sample.value for sample in samples if sample.name == f"crossgate_mqtt_{name}")


def cross_ids(subscriber):
    return [body["cross_id"] for body in subscriber.bodies("decisions")]


def follower_pid():
    children = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    (pid,) = [pid for pid in children if b"mqtt.follower" in Path(f"/proc/{pid}/cmdline").read_bytes()]
    return int(pid)


async def test_decisions_alerts_and_states_reach_their_topics_without_secrets(broker, rig):
    await broker.start()
    async with Subscriber(broker.port) as subscriber:
        async with publishing(rig, broker.port) as publisher:
            rig.quoted().trader.send(cross(), order(symbol=CORN_OPTION, account="BUYER"))
            rig.at(6).trader.drop()
            await until(lambda: figure(publisher, "published_total") == 4)
            await until(lambda: subscriber.states() == ONLINE | {"sessions/desk/trader": "down"})
            assert (figure(publisher, "connected"), figure(publisher, "backlog_records")) == (1, 0)
        await until(lambda: subscriber.states() == OFFLINE)

    events = [message for message in subscriber.heard if "verdict" in message.body]
    assert [(message.topic.value, message.qos) for message in events] == [
        ("crossgate/decisions/desk/held", 1),
        ("crossgate/alerts/desk/TRADED_AHEAD", 1),
        ("crossgate/decisions/desk/released", 1),
    ]
    ids = [it.id for record in Reader(rig.config.state_dir / "journal") for it in record.events]
    for message, decision in zip(events, rig.decisions, strict=True):
        assert message.body.pop("id") in ids
        assert message.body == decision.to_json()
    text = json.dumps([message.body for message in events])
    assert not [secret for secret in ("BUYER", "SELLER", "41.875", "73") if secret in text]

    async with Subscriber(broker.port, "latecomer") as latecomer:
        await until(lambda: latecomer.states() == OFFLINE)
        assert all(message.retain for message in latecomer.heard) and len(latecomer.heard) == 3


async def test_a_broker_that_restarts_in_mid_traffic_loses_no_decision(broker, rig):
    names = [f"X{number}" for number in range(400)]

    async def trade(part):
        for name in part:
            rig.trader.send(cross(name, INDEX_OPTION))
            assert rig.exchange.one()[548] == name
            await asyncio.sleep(0.001)

    await broker.start()
    async with Subscriber(broker.port) as subscriber, publishing(rig, broker.port) as publisher:
        await until(lambda: publisher.is_connected)
        await trade(names[:100])
        await asyncio.gather(trade(names[100:200]), asyncio.to_thread(broker.stop))
        await trade(names[200:300])
        await until(lambda: not publisher.is_connected)
        assert figure(publisher, "backlog_records") >= 100
        await asyncio.gather(trade(names[300:]), broker.start())
        await until(lambda: len(cross_ids(subscriber)) >= len(names))
        assert sorted(cross_ids(subscriber)) == sorted(names)
        await until(lambda: figure(publisher, "backlog_records") == 0)
        assert figure(publisher, "dropped_records_total") == 0


async def test_a_restarted_gateway_goes_on_from_its_position(broker, rig):
    rig.trader.send(cross("BEFORE-MQTT", INDEX_OPTION))
    await broker.start()
    async with Subscriber(broker.port) as subscriber:
        async with publishing(rig, broker.port) as publisher:
            rig.trader.send(cross("PUBLISHED", INDEX_OPTION))
            await until(lambda: figure(publisher, "published_total"))
        rig.trader.send(rfq(), cross("HELD-AT-THE-CRASH"))
        rig.restart(log_on=False)
        async with publishing(rig, broker.port):
            await until(lambda: subscriber.under("decisions/desk/cancelled"))
            await until(lambda: subscriber.states() == OFFLINE | {"status": "online"})
    assert [(it.body["cross_id"], it.body["verdict"]) for it in subscriber.under("decisions")] == [
        ("PUBLISHED", "forwarded"),
        ("HELD-AT-THE-CRASH", "held"),
        ("HELD-AT-THE-CRASH", "cancelled"),
    ]


async def test_a_killed_process_leaves_its_will_and_is_started_again(broker, rig, monkeypatch):
    monkeypatch.setattr(mqtt, "_RESTART_PAUSE_S", 0.1)
    await broker.start()
    async with Subscriber(broker.port) as subscriber, publishing(rig, broker.port):
        await until(lambda: subscriber.states() == ONLINE)
        os.kill(follower_pid(), signal.SIGKILL)
        rig.trader.send(cross("MEANWHILE", INDEX_OPTION))
        await until(lambda: cross_ids(subscriber) == ["MEANWHILE"])
        assert [it.body["state"] for it in subscriber.under("status")] == ["online", "offline", "online"]


@pytest.mark.parametrize("last_word", ["goodbye", "will"])
async def test_the_node_that_has_taken_over_outlasts_the_last_word_of_another_client_id(
    broker, rig, tmp_path_factory, monkeypatch, last_word
):
    monkeypatch.setattr(mqtt, "_RESTART_PAUSE_S", 60)
    await broker.start()
    with closing(Rig(tmp_path_factory.mktemp("standby"))) as standby:
        async with Subscriber(broker.port) as subscriber, AsyncExitStack() as old_node:
            await old_node.enter_async_context(publishing(rig, broker.port, client_id="a"))
            await until(lambda: subscriber.states() == ONLINE)
            old_pid = follower_pid()
            async with publishing(standby, broker.port, client_id="b") as publisher:
                await until(lambda: publisher.is_connected)
                if last_word == "will":
                    os.kill(old_pid, signal.SIGKILL)
                await old_node.aclose()
                await until(lambda: "offline" in [it.body["state"] for it in subscriber.under("status")])
                await until(lambda: subscriber.states() == ONLINE, 5)
                async with Subscriber(broker.port, "latecomer") as latecomer:
                    await until(lambda: latecomer.states() == ONLINE, 5)
            await until(lambda: subscriber.states() == OFFLINE)


def test_a_user_that_hears_nothing_repeats_its_states_once_the_old_will_is_due():
    topics = Topics("p", {"a/trader": True}, "first", 0)
    deaf, hearing = Retained(0), Retained(0)
    hearing.hear(*topics.status(True)[:2])
    assert [deaf.to_repeat(topics, at) for at in (29, 30, 60)] == [[], topics.retained(), []]
    assert hearing.to_repeat(topics, 30) == []


async def test_a_broker_that_has_lost_its_store_is_told_the_states_again(broker, rig):
    await broker.start()
    async with publishing(rig, broker.port) as publisher:
        await until(lambda: publisher.is_connected)
        broker.stop()
        broker.forget()
        await until(lambda: not publisher.is_connected)
        await broker.start()
        async with Subscriber(broker.port) as subscriber:
            await until(lambda: subscriber.states() == ONLINE)


async def test_tls_and_credentials(broker, rig, tmp_path, monkeypatch):
    authority = trustme.CA()
    leaf = authority.issue_cert("127.0.0.1")
    files = {name: str(tmp_path / f"{name}.pem") for name in ("certificate", "key", "ca", "stranger")}
    pems = leaf.cert_chain_pems[0], leaf.private_key_pem, authority.cert_pem, trustme.CA().cert_pem
    for pem, path in zip(pems, files.values(), strict=True):
        pem.write_to_path(path)
    stranger = files.pop("stranger")
    broker.tls, broker.password = list(files.values()), "right-secret"
    await broker.start()
    monkeypatch.setenv("RIGHT", "right-secret")
    monkeypatch.setenv("WRONG", "wrong-secret")
    good = {"username": USERNAME, "password": {"env": "RIGHT"}, "tls": files}

    for change, cause in (
        ({"password": {"env": "WRONG"}}, "Not authorized"),
        ({"tls": files | {"ca": stranger}}, "certificate verify failed"),
    ):
        with capture_logs() as logs:
            async with publishing(rig, broker.port, **good | change) as publisher:
                await until(lambda: logs)
                assert not publisher.is_connected
        assert cause in logs[0]["detail"] and "-secret" not in str(logs)

    context = ssl.create_default_context(cafile=files["ca"])
    leaf.configure_cert(context)
    options = {"username": USERNAME, "password": broker.password, "tls_context": context}
    async with Subscriber(broker.port, **options) as subscriber, publishing(rig, broker.port, **good):
        await until(lambda: subscriber.states() == ONLINE)


async def test_records_that_retention_takes_first_are_counted(rig):
    publisher_of(rig, 1)
    rig.trader.send(cross("LOST", INDEX_OPTION))
    rig.close()
    rig.config = rig.config.model_copy(
        update={"journal": rig.config.journal.model_copy(update={"retention_days": 1})}
    )
    for _ in range(2):
        rig.now = rig.now.after(2 * 24 * 3600 * SECOND)
        rig.restart()
        rig.now = rig.now.after(2 * SECOND)
        rig.trader.send(order())
    async with publishing(rig, free_port()) as publisher:
        await until(lambda: figure(publisher, "dropped_records_total") > 0)


def test_the_position_is_read_and_written_in_format_1(rig):
    journal = rig.gateway.journal
    publisher_of(rig, 1)
    assert journal.facts["mqtt/position"] == FORMAT_1 % journal.last
    journal.set_fact("mqtt/position", FORMAT_1 % 2)
    assert figure(publisher_of(rig, 1), "backlog_records") == journal.last - 2 > 0

    journal.set_fact("mqtt/position", b'{"format":2,"after":"elsewhere"}')
    with pytest.raises(InputError, match="format 2"):
        publisher_of(rig, 1)


def test_a_missing_secret_or_certificate_stops_the_start(rig, tmp_path):
    with pytest.raises(InputError, match="NO_SUCH_VARIABLE is not set"):
        publisher_of(rig, 1, username="u", password={"env": "NO_SUCH_VARIABLE"})
    with pytest.raises(InputError, match=r"absent\.pem"):
        publisher_of(rig, 1, tls={"ca": str(tmp_path / "absent.pem")})


def test_text_cannot_leave_its_topic_level_or_swell_a_message():
    body = {"route": "a/#+ \0b", "verdict": "rejected", "cross_id": "\ud800" * 1_000_000}
    (published,) = Topics("firm/gw", {}, "first", 0).messages(Event("id", "decision", body), 0)
    assert published.topic == "firm/gw/decisions/a%2F%23%2B%20%00b/rejected"
    assert json.loads(published.payload)["cross_id"] == "\ud800" * 2000


def test_a_start_takes_down_the_sessions_that_a_crash_left_up():
    topics = Topics("p", {"a/trader": True, "a/exchange": False}, "first", 0)
    (published,) = topics.messages(Event("id", "start", {}), 0)
    assert (published.topic, json.loads(published.payload)["state"], published.retain) == (
        "p/sessions/a/trader",
        "down",
        True,
    )
    assert topics.messages(Event("id", "control", {"action": "halt"}), 0) == []
