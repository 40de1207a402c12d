import asyncio
import re
import time
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from gateway.clock import MILLISECOND, read_clock
from gateway.fix.session.listener import FixListener
from gateway.guard.policy import Halt
from gateway.inputs.config import Hours, Mqtt
from gateway.inputs.reference import load_reference
from gateway.ops.metrics.metrics import Metrics
from gateway.ops.metrics.page import Durations
from gateway.ops.mqtt.publisher import Publisher
from gateway.ops.node import Node
from tests.support import binary_rig
from tests.support.rig import CORN_OPTION, CRUDE_OPTION, INDEX_OPTION, Rig, cancel, cross, order, rfq, worked


class Watched(Rig):
    """Its news goes to a Metrics, as a Service's does."""

    def __init__(self, folder, **settings):
        self.service = None
        super().__init__(folder, **settings)
        self.service = SimpleNamespace(gateway=self.gateway, on_decision=[], on_notice=[])
        self.metrics = Metrics(self.service)

    def flush(self):
        decided, noticed = len(self.decisions), len(self.notices)
        super().flush()
        if self.service is not None:
            (on_decision,), (on_notice,) = self.service.on_decision, self.service.on_notice
            for decision in self.decisions[decided:]:
                on_decision(decision)
            for notice in self.notices[noticed:]:
                on_notice(notice)

    def samples(self):
        return [sample for metric in self.metrics.registry.collect() for sample in metric.samples]

    def series(self):
        return {(sample.name, *sample.labels.items()) for sample in self.samples()}

    def value(self, name, **labels):
        found = [
            sample.value
            for sample in self.samples()
            if sample.name == f"crossgate_{name}" and labels.items() <= sample.labels.items()
        ]
        assert found, f"there is no series {name} {labels}"
        return sum(found)


@pytest.fixture
def make(tmp_path):
    rigs = []
    yield lambda **settings: rigs.append(Watched(tmp_path, **settings)) or rigs[-1]
    for rig in rigs:
        rig.close()


def test_a_held_cross_from_rfq_to_release(make):
    rig = make()
    rig.quoted().at(1).trader.send(cross())
    assert (rig.value("holds", route="desk"), rig.value("live_rfqs", route="desk")) == (1, 1)
    rig.freeze_until(5.013).at(5.013)

    labels = {"verdict": "released", "reason": "none", "protocol": "R", "product_group": "cbot-agriculture"}
    assert rig.metrics.registry.get_sample_value("crossgate_decisions_total", labels) == 1
    assert rig.value("decisions_total", verdict="held", reason="TOO_EARLY") == 1
    assert rig.value("route_decisions_total", route="desk") == rig.value("decisions_total") == 2
    assert rig.value("holds") == 0
    assert rig.value("hold_duration_seconds_sum") == pytest.approx(4.013)
    assert rig.value("rfq_to_cross_seconds_sum", protocol="R") == pytest.approx(5.013)
    assert rig.value("window_margin_seconds_sum", edge="open") == pytest.approx(0.003)
    assert rig.value("window_margin_seconds_sum", edge="close") == pytest.approx(29.75 - 5.013)
    assert [rig.value("release_lateness_seconds_bucket", le=le) for le in ("0.002", "0.005")] == [0, 1]
    assert rig.at(61).value("live_rfqs") == 0


def test_only_a_cross_that_enters_counts_as_having_waited(make):
    rig = make(routes={"strict": {"early": "reject"}, "trial": {"mode": "monitor", "firm": "OTHER"}})
    for route in ("strict", "trial"):
        rig.quoted(route=route)
    for trader in rig.at(2).traders.values():
        trader.send(cross())
    assert rig.verdicts == ["rejected TOO_EARLY", "violation TOO_EARLY"]
    assert (rig.value("rfq_to_cross_seconds_count"), rig.value("rfq_to_cross_seconds_sum")) == (1, 2)
    assert rig.value("window_margin_seconds_count") == 0


@pytest.mark.parametrize("mode", ["enforce", "monitor"])
def test_usual_series_start_at_zero_and_no_label_is_a_traders_text(make, mode):
    rig = make(mode=mode)
    before = rig.series()
    assert rig.value("decisions_total") == rig.value("alerts_total") == 0

    rig.quoted().trader.send(cross("HELD"), order("AHEAD", CORN_OPTION, account="BUYER"))
    rig.trader.send(cross("C", INDEX_OPTION), cross("BARE", CRUDE_OPTION), worked("G", "WRONG", INDEX_OPTION))
    rig.trader.send(order("B"), order("S", side=2), *[cross(f"U{n}", f'odd"\\{n}') for n in range(50)])
    rig.trader.send(rfq("Q2", CRUDE_OPTION), cross("GONE", CRUDE_OPTION), cancel("GONE-B"))
    rig.at(40).trader.send(cross("LATE", CRUDE_OPTION))

    assert len(set(rig.verdicts)) >= 7
    assert rig.series() == before
    assert rig.value("decisions_total") == len(rig.decisions)
    assert rig.value("alerts_total", route="desk", reason="UNDECLARED_CROSS") == 1


def test_sessions_halts_and_the_journal(make):
    rig = make()
    rig.trader.send(order())
    assert rig.value("messages_received_total", side="trader") == 2
    assert rig.value("messages_sent_total", side="exchange") == 2
    rig.exchange.send("35=2|7=2|16=0")
    assert rig.value("messages_resent_total", side="exchange") == 1
    rig.exchange.next_out += 1
    rig.exchange.send("35=0")
    rig.exchange.drop()
    rig.trader.send(order("O2"), "35=1")
    rig.guard.set_halt("desk", Halt.CROSSES, rig.now)
    rig.gateway.engine.receive(
        rig.gateway.engine.accept(FixListener(rig.gateway.engine), "127.0.0.1", rig.now),
        b"GET / HTTP/1.1",
        rig.now,
    )
    rig.at(60)

    for name, trader, exchange in (
        ("session_up", 1, 0),
        ("session_logouts_total", 0, 1),
        ("sequence_gaps_total", 0, 1),
        ("session_rejects_total", 1, 0),
    ):
        assert (rig.value(name, side="trader"), rig.value(name, side="exchange")) == (trader, exchange), name
    for name in ("business_rejects_total", "halted", "connections_refused_total"):
        assert rig.value(name) == 1, name
    files = (rig.config.state_dir / "journal").glob("*.journal")
    assert rig.value("journal_written_bytes_total") == sum(path.stat().st_size for path in files)

    assert rig.value("journal_stalled") == 0
    rig.gateway.journal.close()
    rig.trader.send(order("O3"))
    assert rig.value("journal_stalled") == 1


def test_a_binary_sessions_key_gaps_and_uuids(tmp_path):
    class WatchedBinary(Watched, binary_rig.BinaryRig):
        pass

    with closing(WatchedBinary(tmp_path)) as rig:
        node, exchange = Node(rig.config, rig.reference()), rig.exchange
        node.service = rig.service
        assert "ilink3_key_expiry" not in str(rig.series())  # until the exchange says

        rig.trader.send(binary_rig.order())
        exchange.lose()
        exchange.say = partial(say_with_key_days, exchange.say)
        exchange.log_on()
        assert (
            rig.value("ilink3_not_applied_total", side="exchange")
            == rig.value("ilink3_not_applied_total")
            == 1
        )
        assert rig.value("ilink3_key_expiry_timestamp_seconds") == rig.now.wall_ns // 10**9 + 9 * 86_400
        assert node.expiry_warnings(rig.now.wall_ns) == [
            "the iLink 3 key of desk/exchange expires on 2026-12-30"
        ]

        assert (rig.value("ilink3_recovering"), rig.value("ilink3_new_uuids_total")) == (0, 0)
        exchange.next_out += 1
        exchange.send(binary_rig.report())
        assert rig.value("ilink3_recovering", route="desk") == 1
        exchange.drop()
        exchange.session.renumber(None, None, rig.now)
        exchange.log_on()
        assert rig.value("ilink3_new_uuids_total", route="desk") == 1


def say_with_key_days(say, template, **values):
    say(template, **values | ({"SecretKeySecureIDExpiration": 9} if template == 504 else {}))


def test_a_session_outside_its_hours_is_not_expected(make):
    rig = make()
    hour = time.gmtime().tm_hour
    hours = Hours(time_zone="UTC", start=f"{(hour + 6) % 24:02}:00", end=f"{(hour + 7) % 24:02}:00")
    (route,) = rig.config.routes
    route = route.model_copy(update={"exchange": route.exchange.model_copy(update={"schedule": hours})})
    rig.config = rig.config.model_copy(update={"routes": (route,)})
    rig.restart(log_on=False)
    rig.metrics = Metrics(SimpleNamespace(gateway=rig.gateway, on_decision=[], on_notice=[]))
    assert [rig.value("session_scheduled", side=side) for side in ("trader", "exchange")] == [1, 0]


def test_a_read_is_timed_from_its_start(make):
    rig = make()
    rig.service.on_read(read_clock().after(-200 * MILLISECOND))
    assert [rig.value("added_latency_seconds_bucket", le=le) for le in ("0.1", "+Inf")] == [0, 1]
    assert rig.value("added_latency_seconds_sum") >= 0.2


def test_a_bucket_includes_its_bound():
    durations = Durations([0.001, 0.002])
    for duration_ns in (-5, MILLISECOND, MILLISECOND + 1, 3 * MILLISECOND):
        durations.observe(duration_ns)
    assert [sample.value for sample in durations.samples("x", {})] == [2, 3, 4, 4, 0.005000001]


async def test_a_blocked_loop_shows_as_lag_and_a_reload_brings_its_edition(make):
    rig = make(edition="2014-08-25")
    assert rig.value("rulebook_info", edition="2014-08-25") == 1
    before = rig.series()
    task = asyncio.create_task(rig.metrics.run())
    await asyncio.sleep(0)
    rig.gateway.reload(load_reference(None, edition="later-table"), rig.now)
    time.sleep(0.2)  # noqa: ASYNC251
    for _ in range(100):
        await asyncio.sleep(0)
    task.cancel()

    assert rig.value("event_loop_lag_seconds_sum") >= 0.09
    assert rig.value("rulebook_info") == rig.value("rulebook_info", edition="later-table") == 1
    labels = {"verdict": "forwarded", "reason": "none", "protocol": "C", "product_group": "cbot-agriculture"}
    assert ("crossgate_decisions_total", *labels.items()) in rig.series() - before


async def test_the_page_is_the_librarys_own_but_lets_the_loop_run(make):
    rig = make(routes={f"desk{number}": {} for number in range(20)})
    rendering, turns = asyncio.create_task(rig.metrics.render()), 0
    while not rendering.done():
        await asyncio.sleep(0)
        turns += 1

    def steady(page):
        varying_or_empty = re.compile(r"crossgate_process_|# \w+ crossgate_ilink3_")
        return [line for line in page.decode().splitlines() if not varying_or_empty.match(line)]

    assert steady(rendering.result()) == steady(generate_latest(rig.metrics.registry))
    families = list(text_string_to_metric_families(rendering.result().decode()))
    assert Counter(family.name for family in families).most_common(1)[0][1] == 1
    assert all(family.name.startswith("crossgate_") for family in families)
    assert turns >= len(rig.samples()) / 50


def test_the_manual_lists_every_metric(make):
    rig = make()
    config = rig.config.model_copy(update={"mqtt": Mqtt(broker="127.0.0.1:1")})
    rig.metrics.registry.register(Publisher(config, rig.gateway))
    rig.metrics.registry.register(Node(config, rig.reference()))
    exported = set(
        re.findall(r"# TYPE crossgate_(?!process_)(\w+)", generate_latest(rig.metrics.registry).decode())
    )
    manual = (Path(__file__).parents[3] / "docs/monitoring.md").read_text()
    table = manual.partition("## Metrics")[2].partition("\n## ")[0]
    assert set(re.findall(r"^\| `(?!process_|cluster_)(\w+)`", table, re.MULTILINE)) == exported
