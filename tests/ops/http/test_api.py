import asyncio
import os
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from gateway.cli.run import _watching
from gateway.clock import read_clock
from gateway.engine.store import StoreError
from gateway.inputs.reference import load_reference
from gateway.journal import Journal
from gateway.ops.http import views
from gateway.ops.http.server import MAX_CONNECTIONS, http_server
from gateway.ops.node import Node
from gateway.proxy.service import Service
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.simulator.traders.trader import BUY
from tests.ops.live_gateway import CRUDE_OPTION, INDEX_OPTION, PRICE, QUANTITY, LiveGateway, ask, eventually


@pytest.fixture
def live(tmp_path):
    with LiveGateway(tmp_path) as live:
        yield live


@pytest.fixture(scope="module")
def shared_live(tmp_path_factory):
    with LiveGateway(tmp_path_factory.mktemp("live")) as live:
        yield live


def trades(live):
    order_id = live.do(live.east.order, "ESH7", BUY, 1, "10")
    return live.hears(live.east, {35: "8", 11: order_id}).text(39) == "0"


def test_a_hold_is_listed_with_none_of_its_terms_and_can_be_cancelled(live):
    first, second = live.hold(live.west), live.hold(live.east)
    holds = live.get("/api/holds").json
    assert [(it["route"], it["id"], it["awaits"]) for it in holds["holds"]] == [
        ("west", first, "window"),
        ("east", second, "window"),
    ]
    assert all(it["held_s"] + it["release_in_s"] <= 15.02 for it in holds["holds"])
    assert live.get("/api/holds?limit=1").json["total"] == 2
    assert [it["id"] for it in live.get("/api/holds?route=east").json["holds"]] == [second]
    assert [it["state"] for it in live.get("/api/rfqs").json["rfqs"]] == ["reserved"] * 2
    assert [(it["holds"], it["rfqs"]) for it in live.get("/api/status").json["routes"]] == [(1, 1)] * 2
    for path in ("/api/holds", "/api/rfqs", "/api/decisions", "/api/status", "/metrics"):
        text = live.get(path).text
        assert not any(term in text for term in (f":{QUANTITY}", f'"{QUANTITY}', PRICE, "BUYER", "SELLER"))

    assert live.post("cancel", route="east", id=second).status == 200
    assert live.hears(live.east, {39: "4"}).text(548) == second
    assert live.post("cancel", route="east", id=second).status == 404
    decisions = live.get("/api/decisions?limit=2").json
    assert (decisions["total"], [it["verdict"] for it in decisions["decisions"]]) == (
        3,
        ["cancelled", "held"],
    )


def test_a_reload_judges_holds_again_and_a_bad_file_leaves_the_old_ones_in_force(live):
    cross_id, register = live.hold(live.east), live.folder / "consent.csv"
    register.write_text("account,from,until\nBUYER,someday,\n")
    answer = live.post("reload")
    assert answer.status == 400
    assert "consent.csv" in answer.json["error"] and "someday" in answer.json["error"]
    assert "someday" in live.get("/api/status").json["reload_error"]
    assert live.get("/api/holds").json["total"] == 1
    assert live.cross(live.west, INDEX_OPTION)[1].text(39) == "0"

    register.write_text("account,from,until\nBUYER,2020-01-01,\n")
    assert live.post("reload").status == 200
    assert live.hears(live.east, {39: "8", 548: cross_id}).text(58).startswith("NO_CONSENT")
    assert live.get("/api/status").json["reload_error"] is None


def test_orders_flow_while_a_reload_waits_for_its_files(live):
    consent = live.config.rules.consent
    consent.unlink()
    os.mkfifo(consent)
    with ThreadPoolExecutor() as pool:
        reload = pool.submit(live.post, "reload")
        with consent.open("w") as slow_disk:  # opens once the reload has begun to read
            assert trades(live)
            slow_disk.write("account,from,until\n")
        assert reload.result().status == 200


def test_with_a_full_disk_a_halt_takes_effect_and_says_that_it_is_not_on_record(live, monkeypatch):
    def refuse(journal, now):
        raise StoreError("no space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "commit", refuse)
        answer = live.post("halt", scope="crosses")
        assert (answer.status, "not on record yet" in answer.json["detail"]) == (202, True)
        assert live.get("/readyz")[::2] == (503, "the journal cannot be written\n")
        assert live.get("/healthz").status == 200
    eventually(lambda: live.get("/readyz").status == 200)
    assert live.cross(live.east, INDEX_OPTION)[1].text(58).startswith("HALTED")


def test_among_100_000_rfqs_many_clients_together_get_ten_rows_in_a_turn_of_the_loop(live, monkeypatch):
    def fill():
        guard, now = live.service.gateway.guard, read_clock()
        guard._tables.listeners.clear()
        identifiers = Identifiers(CRUDE_OPTION, None)
        for number in range(100_000):
            guard.routes["east"].rfq_sent(b"%d" % number, [identifiers], now, 0)

    rows_by_turn, turn, describe = Counter(), 0, views.rfq

    def counted(*arguments):
        rows_by_turn[turn] += 1
        return describe(*arguments)

    def count_turns():
        nonlocal turn
        turn += 1
        if rows_by_turn.total() < 2_000:
            asyncio.get_running_loop().call_soon(count_turns)

    live.do(fill)
    monkeypatch.setattr(views, "rfq", counted)
    live.do(count_turns)
    with ThreadPoolExecutor(4) as pool:
        answers = [it.json for it in pool.map(live.get, ["/api/rfqs?limit=500"] * 4)]
    assert {(it["total"], len(it["rfqs"]), it["rfqs"][0]["rfq_id"]) for it in answers} == {
        (100_000, 500, "99999")
    }
    assert max(rows_by_turn.values()) == 10


def test_clients_that_never_finish_or_never_read_hold_up_no_one(live):
    with ExitStack() as stack:
        clients = []
        for number in range(MAX_CONNECTIONS + 20):
            clients.append(stack.enter_context(socket.create_connection(live.http, 20)))
            clients[-1].sendall(
                b"GET /static/panels.js HTTP/1.1\r\nHost: x\r\n\r\n" * 20 if number % 2 else b"GET /"
            )
        assert live.get("/api/status").status == 200
        assert trades(live)
        with suppress(ConnectionResetError):
            assert clients[0].recv(1) == b""


def test_a_standby_answers_and_its_service_can_come_and_go(tmp_path):
    async def get(address, path):
        return await asyncio.to_thread(ask, address, "GET", path)

    async def come_and_go(live):
        node = Node(live.config, load_reference(live.config))
        node.cluster = lambda: {"summary": "b stands by for a", "healthy": True}
        async with http_server(node) as live.http:
            for _ in range(2):
                status = (await get(live.http, "/api/status")).json
                assert (status["role"], status["routes"]) == ("standby", [])
                assert status["cluster"]["summary"] == "b stands by for a"
                paths = ("/healthz", "/readyz", "/metrics", "/api/holds", "/api/rfqs", "/api/decisions")
                assert [(await get(live.http, path)).status for path in paths] == [200, 503, *[200] * 4]
                assert (await asyncio.to_thread(live.post, "halt", scope="orders")).status == 409
                before = node.reference
                assert (await asyncio.to_thread(live.post, "reload")).status == 200
                assert node.reference is not before
                async with _watching(node, service := Service(live.config, node.reference)):
                    await service.start()
                    assert (await get(live.http, "/api/status")).json["role"] == "serving"
                    assert (await get(live.http, "/metrics")).text.count("# TYPE crossgate_holds ") == 1
                    await service.stop()

    with LiveGateway(tmp_path, with_gateway=False) as live:
        live.wait(come_and_go(live))


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "message"),
    [
        ("GET", "/api/holds?limit=501", None, 400, "up to 500"),
        ("GET", "/api/rfqs?limit=-1", None, 400, "up to 500"),
        ("GET", "/api/decisions?limit=%C2%B2", None, 400, "up to 500"),
        ("GET", "/api/holds?rout=east", None, 400, "takes limit and route"),
        ("GET", "/api/holds?route=%ff", None, 404, "there is no route"),
        ("GET", "/api/explain", None, 400, "give a Globex symbol"),
        ("GET", "/api/nothing", None, 404, "not found"),
        ("POST", "/api/halt?route=east", '{"scope": "orders"}', 400, "takes none"),
        ("POST", "/api/halt", "scope=orders", 400, "a JSON object"),
        ("POST", "/api/halt", "[]", 400, "a JSON object"),
        ("POST", "/api/halt", b'{"scope": "\xff"}', 400, "a JSON object"),
        ("POST", "/api/halt", '{"scope": ' + "[" * 5000, 400, "a JSON object"),
        ("POST", "/api/halt", " " * 10_000, 413, "too large"),
        ("POST", "/api/reload", '{"only": "consent"}', 400, "takes no fields"),
        ("POST", "/api/reset-sequence", '{"route": "east", "side": "trader"}', 409, "is logged on"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_one_plain_message(shared_live, method, path, body, status, message):
    answer = ask(shared_live.http, method, path, body, {"Authorization": f"Bearer {shared_live.token}"})
    assert answer.status == status
    assert message in answer.json["error"]


def test_the_look_up_is_the_rulebooks(shared_live):
    answer = shared_live.get("/api/explain?symbol=LOF7+C7000").json
    assert [it["min_wait_s"] for it in answer["protocols"]] == [None, 5, None, 15]
    assert shared_live.get("/api/explain?symbol=%ff").json["reason"] == "UNKNOWN_INSTRUMENT"
