"""A whole gateway on loopback sockets, and what its operator is shown."""

import asyncio
import itertools
import socket
import time
from contextlib import AsyncExitStack
from functools import partial

import pytest
from typer.testing import CliRunner

from gateway.cli.main import app
from gateway.cli.run import running
from gateway.fix.wire.codec import frame
from gateway.fix.wire.timestamps import format_timestamp
from gateway.inputs.config import load_config
from gateway.net.backoff import Backoff
from tests.inputs.support import route, toml, write
from tests.ops.live_gateway import ask
from tests.support.browser import chromium, console_errors

LOGON = "35=A|98=0|108=30"


def framed(text, seq, sender, target):
    stamp = format_timestamp(time.time_ns()).decode()
    body = f"{text[:5]}34={seq}|49={sender}|52={stamp}|56={target}|{text[5:]}|"
    return frame(b"FIX.4.4", body.replace("|", "\x01").encode())


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():  # noqa: ASYNC110 - nothing signals these conditions
            await asyncio.sleep(0.01)


class Venue:
    """It answers each Logon with `answer`, under one series of numbers at all its addresses."""

    def __init__(self):
        self.answer, self.numbers, self.calls, self.writer = LOGON, itertools.count(1), [], None

    async def serve(self, name, reader, writer):
        self.writer = writer
        await reader.readuntil(b"\x0110=")
        self.calls.append((name, time.monotonic()))
        writer.write(framed(self.answer, next(self.numbers), "EXCH", "GW-DESK1"))
        while (data := await reader.read(4096)) and b"\x0135=5\x01" not in data:
            pass
        writer.close()


@pytest.fixture
async def start(tmp_path):
    async with AsyncExitStack() as stack:

        async def start(venue, *names):
            addresses = []
            for name in names or ["primary"]:
                server = await asyncio.start_server(partial(venue.serve, name), "127.0.0.1", 0)
                stack.callback(server.close)
                addresses.append(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
            desk = route(connect=str(addresses), exchange="reconnect_s = 0.05")
            path = write(tmp_path, toml(desk, fix="127.0.0.1:0", listen='http = "127.0.0.1:0"'))
            gateway = await stack.enter_async_context(running(load_config(path)))
            return gateway, gateway.service.gateway.sessions

        yield start


async def get(gateway, path):
    return await asyncio.to_thread(ask, gateway.http, "GET", path)


async def status(gateway):
    result = await asyncio.to_thread(
        CliRunner().invoke, app, ["ctl", "status", "--url", f"http://{gateway.http}"]
    )
    return result.output


async def stopped(start):
    venue = Venue()
    gateway, sessions = await start(venue)
    await until(lambda: sessions["desk1/exchange"].is_up)
    venue.numbers = itertools.count(1)
    venue.writer.close()
    await until(lambda: len(venue.calls) == 2 and sessions["desk1/exchange"].connection is None)
    return gateway, venue


async def test_a_stopped_route_says_why_wherever_an_operator_looks(start):
    gateway, venue = await stopped(start)
    for text in (
        await status(gateway),
        *[(await get(gateway, path)).text for path in ("/readyz", "/api/status", "/metrics")],
    ):
        assert "the exchange has lost or changed its sequence numbers: it sent MsgSeqNum 1 when 2" in text
        assert "crossgate ctl reset-sequence desk1 exchange" in text
    assert (await get(gateway, "/readyz")).status == 503
    page = (await get(gateway, "/metrics")).text
    assert 'crossgate_route_stopped{route="desk1"} 1' in page
    assert 'crossgate_missing_report_warnings_total{route="desk1"} 1' in page
    assert "is stopped" in gateway.node.change({"action": "resume"}, "a test")
    await asyncio.sleep(0.5)
    assert len(venue.calls) == 2


@pytest.mark.system
async def test_so_does_the_console(start):
    gateway, _ = await stopped(start)

    def look():
        with chromium(1440, 900) as browser:
            browser.get(f"http://{gateway.http}/")
            browser.implicitly_wait(20)
            browser.find_element("css selector", "#banners > *")
            return browser.find_element("css selector", "body").text, console_errors(browser)

    text, errors = await asyncio.to_thread(look)
    assert errors == []
    for words in ("Route desk1 is stopped.", "crossgate ctl reset-sequence desk1 exchange", "may be missing"):
        assert words in text


async def test_a_refused_logon_is_tried_ever_less_often_and_its_text_is_shown(start):
    venue = Venue()
    venue.answer = "35=5|58=Invalid password"
    gateway, _ = await start(venue)
    await until(lambda: len(venue.calls) == 5)
    assert venue.calls[4][1] - venue.calls[3][1] >= 0.39
    assert (await get(gateway, "/api/status")).json["routes"][0]["exchange"][
        "logout_text"
    ] == "Invalid password"
    assert "Logged out: desk1, by the exchange: Invalid password" in await status(gateway)


def test_that_pause_outgrows_the_usual_one_until_a_session_lasts():
    backoff = Backoff([("a", 1)], 0.1, 5)
    assert [backoff.advance(False, was_refused=True) for _ in range(8)] == [1, 2, 4, 8, 16, 32, 60, 60]
    assert (backoff.advance(True), backoff.advance(False, was_refused=True)) == (0.1, 1)


async def test_after_a_drop_the_primary_is_dialled_first(start):
    venue = Venue()
    _, sessions = await start(venue, "primary", "backup")
    for count in (1, 2, 3):
        await until(lambda count=count: len(venue.calls) == count and sessions["desk1/exchange"].is_up)
        venue.writer.close()
    assert [name for name, _ in venue.calls[:3]] == ["primary"] * 3


async def test_the_system_watches_a_connection_that_has_no_heartbeats(start):
    gateway, sessions = await start(Venue())
    _, writer = await asyncio.open_connection(*gateway.fix)
    writer.write(framed("35=A|98=0|108=0", 1, "DESK1", "GW"))
    await until(lambda: sessions["desk1/trader"].is_up)
    with socket.fromfd(
        sessions["desk1/trader"].connection.handle.fileno(), socket.AF_INET, socket.SOCK_STREAM
    ) as ours:
        assert ours.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        interval_s, count = (
            ours.getsockopt(socket.IPPROTO_TCP, it) for it in (socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT)
        )
        assert interval_s * count == 30
    writer.close()
