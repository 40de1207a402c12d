"""Engines under the shell, on loopback sockets and the real clock."""

import asyncio
import contextlib
import socket
import ssl
from types import SimpleNamespace

import pytest
import trustme

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant, read_clock
from gateway.engine.limits import Limits
from gateway.engine.store import MemoryStore
from gateway.errors import InputError
from gateway.fix.session.listener import FixListener
from gateway.net.backoff import Backoff
from gateway.net.shell import Shell, sleep_ms
from tests.fix.ends import Clock, End, unframed

LOOPBACK = ("127.0.0.1", 0)
BULK = b"58=" + b"x" * 30_000 + b"\x01"


@pytest.fixture
async def shelled():
    """Makes an End with a shell around it."""
    shells = []

    def make(role, clock=read_clock, **settings):
        us, them = ("I", "A") if role == "initiator" else ("A", "I")
        end = End(role, us=us, them=them, **settings)
        end.shell = Shell(end.engine, clock)
        shells.append(end.shell)
        return end

    yield make
    for shell in shells:
        await shell.abort("the test is over")


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture(params=["tcp", "tls"])
def tls(request, authority):
    """A context for the listener and one for the dialler."""
    if request.param == "tcp":
        return None, None
    server, client = (
        ssl.create_default_context(ssl.Purpose.CLIENT_AUTH),
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    )
    server.verify_mode = ssl.CERT_REQUIRED
    for context, name in [(server, "127.0.0.1"), (client, "desk.example")]:
        authority.configure_trust(context)
        authority.issue_cert(name).configure_cert(context)
    return server, client


@pytest.fixture
def closed_port():
    with socket.socket() as bound:
        bound.bind(LOOPBACK)
        yield bound.getsockname()


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():  # noqa: ASYNC110 - it watches state that has no event
            await asyncio.sleep(0.002)


async def joined(shelled, tls=(None, None), clock=read_clock, **settings):
    initiator, acceptor = shelled("initiator", clock, **settings), shelled("acceptor", **settings)
    address = await acceptor.shell.listen(FixListener(acceptor.engine), LOOPBACK, tls[0])
    initiator.shell.dial(initiator.session, [address], tls[1], backoff_s=(0.01, 0.01))
    await until(lambda: initiator.session.is_up)
    return initiator, acceptor


def send(end, payload, count=1, **options):
    now = read_clock()
    for _ in range(count):
        end.session.send(b"D", payload, now, **options)
    end.shell.transmit(now)


def stop_reading(end):
    end.session.connection.handle.set_reading(False)


async def test_log_on_trade_and_log_out(shelled, tls):
    initiator, acceptor = await joined(shelled, tls)
    assert acceptor.session.connection.certificate_names == (("desk.example",) if tls[0] else ())
    send(initiator, b"11=a\x01")
    await initiator.shell.close("bye")
    assert (acceptor.app.ids, acceptor.app.calls[-1]) == (["a"], "logout: the peer logged out: bye")
    assert initiator.numbers == (3, 4)


async def test_a_dropped_connection_is_made_again_and_nothing_is_lost(shelled):
    initiator, acceptor = await joined(shelled)
    acceptor.session.connection.handle.cut("dropped")
    send(initiator, b"11=a\x01")
    await until(lambda: acceptor.app.ids == ["a"])
    assert initiator.app.calls.count("logon") == 2


async def test_a_peer_that_missed_our_reset_is_dialled_once_from_the_old_port(shelled):
    initiator, acceptor, sources = shelled("initiator"), shelled("acceptor"), []
    address = await acceptor.shell.listen(FixListener(acceptor.engine), LOOPBACK)

    async def copy(reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(4096):
                writer.write(data)

    async def turn_away_three(reader, writer):
        sources.append(writer.get_extra_info("peername"))
        if 2 <= len(sources) <= 4:
            await reader.read(4096)
            writer.transport.abort()
        else:
            answers, onward = await asyncio.open_connection(*address)
            await asyncio.gather(copy(reader, onward), copy(answers, writer))

    with contextlib.closing(await asyncio.start_server(turn_away_three, *LOOPBACK)) as front:
        initiator.shell.dial(initiator.session, [front.sockets[0].getsockname()], backoff_s=(0.01, 0.01))
        await until(lambda: initiator.session.is_up)
        initiator.session.connection.handle.cut("too late")
        await until(lambda: initiator.app.calls.count("logon") == 2)
        await initiator.shell.close("bye")
    assert [source == sources[0] for source in sources[1:]] == [False, True, False, False]


async def test_the_backup_address_is_tried_without_a_pause(shelled, closed_port):
    initiator, acceptor = shelled("initiator"), shelled("acceptor")
    backup = await acceptor.shell.listen(FixListener(acceptor.engine), LOOPBACK)
    initiator.shell.dial(initiator.session, [closed_port, backup], backoff_s=(60, 60))
    await until(lambda: initiator.session.is_up)
    assert initiator.events[0] == f"cannot connect: 127.0.0.1:{closed_port[1]}: connection refused"


def test_the_pause_doubles_after_each_round_and_starts_over_after_a_steady_connection():
    backoff = Backoff([("a", 1), ("b", 2)], 1, 5)
    steps = [(backoff.address[0], backoff.advance(was_steady=index == 9)) for index in range(14)]
    assert steps[0::2] == [("a", 0)] * 7
    assert steps[1::2] == [("b", pause_s) for pause_s in (1, 2, 4, 5, 1, 2, 4)]


async def test_a_certificate_from_another_authority_is_refused(shelled, authority):
    server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(server)
    initiator, acceptor = shelled("initiator"), shelled("acceptor")
    address = await acceptor.shell.listen(FixListener(acceptor.engine), LOOPBACK, server)
    initiator.shell.dial(initiator.session, [address], ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    await until(lambda: initiator.events)
    assert "certificate verify failed" in initiator.events[0]


@pytest.mark.parametrize("tls", ["tls"], indirect=True)
@pytest.mark.parametrize(
    ("mistake", "reason"),
    [
        ("no TLS", "wrong version number"),
        ("no certificate", "peer did not return a certificate"),
        ("a stranger's", "its certificate is not trusted (unable to get local issuer certificate)"),
    ],
)
async def test_a_failed_handshake_is_explained(shelled, authority, tls, mistake, reason):
    client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.configure_trust(client)
    if mistake == "a stranger's":
        trustme.CA().issue_cert("desk.example").configure_cert(client)
    initiator, acceptor = shelled("initiator"), shelled("acceptor")
    address = await acceptor.shell.listen(FixListener(acceptor.engine), LOOPBACK, tls[0])
    initiator.shell.dial(initiator.session, [address], None if mistake == "no TLS" else client)
    await until(lambda: acceptor.events)
    assert acceptor.events[0] == f"connection refused: TLS: {reason}"


async def test_silent_connections_are_bounded_and_keep_no_trader_out(shelled, tls):
    initiator, acceptor = shelled("initiator"), shelled("acceptor", limits=Limits(pending_logons=2))
    address = await acceptor.shell.listen(FixListener(acceptor.engine), LOOPBACK, tls[0])
    silent = [await asyncio.open_connection(*address) for _ in range(3)]
    assert await silent[0][0].read() == b""
    assert acceptor.events == ["connection refused: too many await logon (limits.pending_logons)"]
    initiator.shell.dial(initiator.session, [address], tls[1])
    await until(lambda: initiator.session.is_up)
    await acceptor.shell.close("bye")
    for reader, writer in silent:
        assert await reader.read() == b""
        writer.close()


async def test_a_silent_connection_has_only_so_long(shelled, tls):
    acceptor = shelled("acceptor", limits=Limits(logon_timeout_ns=20 * MILLISECOND))
    _, writer = await asyncio.open_connection(
        *await acceptor.shell.listen(FixListener(acceptor.engine), LOOPBACK, tls[0])
    )
    await until(lambda: acceptor.events)
    assert acceptor.events[0].endswith("in time (limits.logon_timeout_s)")
    writer.close()


async def test_an_idle_shell_tells_at_once_that_it_cannot_connect(shelled, closed_port):
    initiator, told = shelled("initiator"), []
    initiator.shell.after_step = lambda *_: told.extend(initiator.events)
    initiator.shell.dial(initiator.session, [closed_port], backoff_s=(60, 60))
    await until(lambda: initiator.events)
    assert told == initiator.events


async def test_closing_ends_the_dialling(shelled, closed_port):
    initiator, tasks = shelled("initiator"), asyncio.all_tasks()
    initiator.shell.dial(initiator.session, [closed_port], backoff_s=(60, 60))
    await until(lambda: initiator.events)
    await initiator.shell.close("bye")
    assert asyncio.all_tasks() == tasks


async def test_closing_waits_only_so_long_for_a_logout(shelled):
    initiator, acceptor = await joined(shelled, limits=Limits(logout_timeout_ns=20 * MILLISECOND))
    stop_reading(acceptor)
    await initiator.shell.close("bye")
    assert initiator.events[-1] == "disconnected: no answer to our Logout"


async def test_a_port_in_use_gets_a_plain_message(shelled, tls):
    first, second = shelled("acceptor"), shelled("acceptor")
    address = await first.shell.listen(FixListener(first.engine), LOOPBACK)
    with pytest.raises(InputError, match=f"cannot listen on {address}: address already in use"):
        await second.shell.listen(FixListener(second.engine), address, tls[0])


async def test_one_peer_stops_reading_and_is_cut_off(shelled, tls):
    initiator, acceptor = await joined(shelled, tls, limits=Limits(unsent_bytes=100_000))
    stop_reading(initiator)
    for _ in range(1000):
        if acceptor.session.is_up:
            send(acceptor, BULK)
    assert acceptor.app.calls == ["logon", "logout: the peer is not reading (limits.unsent_bytes)"]


async def test_both_ends_flood_at_once_without_deadlock(shelled, tls):
    ends = await joined(shelled, tls)
    for end in ends:
        send(end, BULK, 200)
    await until(lambda: all(len(end.app.messages) == 200 and end.session.is_clear for end in ends))
    assert [end.app.calls for end in ends] == [["logon"]] * 2


async def test_a_timed_message_that_is_already_late_is_not_written(shelled):
    initiator, acceptor = await joined(shelled)
    initiator.app.withheld = {3}
    send(initiator, b"11=in-time\x01", deadline_ns=read_clock().mono_ns + SECOND)
    await until(lambda: acceptor.app.ids)
    send(initiator, b"11=late\x01", deadline_ns=read_clock().mono_ns - 1)
    await until(lambda: acceptor.numbers[0] > 4)
    assert acceptor.app.ids == ["in-time"]
    assert "logout: a timed message could not leave inside its window" in initiator.app.calls


async def test_a_timed_message_stuck_in_the_kernel_is_discarded_at_its_deadline(shelled, tls):
    initiator, acceptor = await joined(shelled, tls)
    stop_reading(acceptor)
    send(initiator, BULK, 400 if tls[0] else 50)  # more than the peer's buffers take
    send(initiator, b"11=cross\x01", deadline_ns=read_clock().mono_ns + 100 * MILLISECOND)
    await until(lambda: not initiator.session.is_up)
    assert initiator.app.calls[1] == "logout: a timed message could not leave inside its window"
    initiator.engine.is_stopping = True
    with contextlib.suppress(AttributeError):  # unless it has seen the reset already
        acceptor.session.connection.handle.set_reading(True)
    await until(lambda: not acceptor.session.is_up)
    assert "cross" not in acceptor.app.ids


async def test_a_timed_message_stuck_in_the_kernel_dies_with_the_process(shelled):
    initiator, acceptor = await joined(shelled)
    stop_reading(acceptor)
    send(initiator, BULK, 50)
    send(initiator, b"11=cross\x01", deadline_ns=read_clock().mono_ns + 30 * SECOND)
    initiator.engine.is_stopping = True
    initiator.session.connection.handle._transport.abort()  # a bare close(), which is what SIGKILL does
    await until(lambda: not initiator.session.is_up)
    with contextlib.suppress(AttributeError):  # unless it has seen the reset already
        acceptor.session.connection.handle.set_reading(True)
    await until(lambda: not acceptor.session.is_up)
    assert "cross" not in acceptor.app.ids


class Alarm:
    def __init__(self, wake_ns):
        self.wake_ns = wake_ns
        self.rang_ns = None

    def tick(self, now):
        self.wake_ns, self.rang_ns = NEVER, now.mono_ns


async def test_a_timer_is_never_early_and_never_spins(shelled):
    readings = []
    end = shelled("acceptor", lambda: readings.append(None) or read_clock())
    for wait_us in range(100, 4000, 300):
        now = read_clock()
        alarm = end.engine.timers = Alarm(now.mono_ns + wait_us * 1000)
        readings.clear()
        end.shell.transmit(now)
        await until(lambda alarm=alarm: alarm.rang_ns)
        assert alarm.rang_ns >= now.mono_ns + wait_us * 1000
        assert len(readings) <= 8


@pytest.mark.parametrize("wait_ns", [1, 400_000, MILLISECOND, 7_300_000, SECOND, 30 * SECOND + 1])
def test_sleeps_end_within_a_millisecond_though_the_kernel_overruns_each(wait_ns):
    sleeps = 0
    while wait_ns > 0:
        wait_ns -= sleep_ms(wait_ns) * MILLISECOND * 201 // 200
        sleeps += 1
    assert -wait_ns < 1.01 * MILLISECOND
    assert sleeps <= 4


async def test_a_due_timer_runs_in_the_middle_of_a_long_read(shelled):
    clock = Clock()
    end = shelled("acceptor", lambda: clock.now)
    _, writer = await asyncio.open_connection(*await end.shell.listen(FixListener(end.engine), LOOPBACK))
    writer.write(end.compose(end.logon()))
    await until(lambda: end.session.is_up)
    alarm = end.engine.timers = Alarm(clock.now.mono_ns + 10 * SECOND)
    end.shell.transmit(clock.now)
    handled = []

    def after_step(now, was_read):
        clock.now = Instant(alarm.wake_ns, now.wall_ns) if alarm.rang_ns is None else now
        handled.extend([] if was_read else [len(end.app.messages)])

    end.shell.after_step = after_step
    end.shell.read(end.session.connection, b"".join(end.compose(f"35=D|34={n}") for n in range(2, 1002)))
    assert alarm.rang_ns is not None
    assert 0 < handled[0] < 300 < len(end.app.messages)
    writer.close()


async def test_reads_of_one_turn_share_a_commit_and_none_is_answered_before_it(shelled):
    log, kept = [], MemoryStore()
    store = SimpleNamespace(numbers=kept.numbers, record=kept.record)
    store.end_step, store.commit = lambda now: log.append("step"), lambda now: log.append("commit")

    def send_on(outputs):
        log.extend(f"send {len(list(unframed(it.data)))}" for it in outputs)

    end = shelled("acceptor", lambda: end.clock.now, store=store)
    reader, writer = await asyncio.open_connection(*await end.shell.listen(FixListener(end.engine), LOOPBACK))
    writer.write(end.compose(end.logon()))
    await reader.readuntil(b"\x0110=")
    await asyncio.sleep(0.01)
    timed = []
    end.shell.gate, end.shell.after_step = send_on, lambda began, was_read: timed.append(was_read)
    log.clear()

    for seq in (2, 3, 4):
        end.shell.read(end.session.connection, end.compose(f"35=1|34={seq}|112=x"))
    assert log == ["commit", "send 1", "step", "step"]
    await asyncio.sleep(0)
    assert (log[4:], timed) == (["commit", "send 1", "send 1"], [True] * 3)
    writer.close()
