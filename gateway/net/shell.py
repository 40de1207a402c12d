"""The asyncio shell: sockets and one timer around an Engine. It knows no wire protocol."""

import asyncio
import contextlib
import ssl
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Final, NamedTuple, cast

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant, read_clock
from gateway.engine.connection import Connection, Output
from gateway.engine.engine import Engine
from gateway.engine.listener import Listener
from gateway.engine.session import Session
from gateway.errors import InputError
from gateway.net.backoff import Backoff
from gateway.net.half_open import HalfOpen
from gateway.net.link import Link, describe
from gateway.net.polling import Polling
from gateway.net.tls_listener import BACKLOG, TlsListener

_CONNECT_TIMEOUT_S: Final = 5.0
_STEADY_NS: Final = 2 * SECOND  # a connection that lasted this long was a success, so the backoff starts over
_STEP_BYTES: Final = 16 * 1024  # a longer read takes several steps, so that a timer can run between them
_DIAL_POLL_S: Final = 0.25  # nothing tells us when the wall clock enters a schedule


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Shell:
    def __init__(self, engine: Engine, clock: Callable[[], Instant] = read_clock) -> None:
        self.engine = engine
        self.clock = clock
        # When set, it is given each step's outputs, and passes them to `deliver` once they may leave.
        self.gate: Callable[[list[Output]], None] | None = None
        # Runs after the bytes have left, with the time at which the step began and whether it was a read.
        self.after_step: Callable[[Instant, bool], None] | None = None
        self.is_gate_full = False  # while true, no socket is read; it takes effect at the end of a step
        self.polling = Polling(0)
        self._has_read = False  # in this turn of the loop
        self._is_end_of_turn_due = False
        self._on_end_of_turn: Callable[[], None] = self._end_turn
        self._waiting_reads: list[Instant] = []  # steps that have ended, and wait for their commit
        self._waiting_bytes = 0
        self.on_sockets: Callable[[], None] | None = None  # told when `sockets` changes
        self._loop = asyncio.get_running_loop()
        self._links: set[Link] = set()
        self._servers: list[Any] = []  # uvloop's only resemble asyncio's, and compiled code checks types
        self._diallers: list[asyncio.Task[None]] = []
        self._timer: Any = None
        self._timer_ns = NEVER  # never later than the engine's wake_ns
        self._is_paused = False
        self._is_closed = False

    async def listen(
        self, listener: Listener, address: tuple[str, int], tls: ssl.SSLContext | None = None
    ) -> Address:
        """Returns the address that was bound, which matters when the port is 0."""

        def new_protocol() -> asyncio.Protocol:
            return _SocketEvents(self, partial(self.engine.accept, listener)).as_protocol()

        server: Any
        try:
            if tls is None:
                server = await self._loop.create_server(new_protocol, *address, backlog=BACKLOG)
            else:
                server = TlsListener(self.engine.limits, tls, new_protocol, self._notify)
                await server.bind(*address)
        except OSError as error:
            raise cannot_listen(address, error) from None
        self._servers.append(server)
        self._sockets_changed()
        bound = server.sockets[0].getsockname()
        return Address(bound[0], bound[1])

    def dial(
        self,
        session: Session,
        addresses: Sequence[tuple[str, int]],
        tls: ssl.SSLContext | None = None,
        server_name: str | None = None,
        backoff_s: tuple[float, float] = (0.25, 5.0),
    ) -> None:
        """Keep an initiator connected: each address in turn, with a pause between the two `backoff_s`."""
        self._diallers.append(
            self._loop.create_task(self._keep_dialling(session, addresses, tls, server_name, backoff_s))
        )

    async def close(self, reason: str) -> None:
        """Log every session out, and wait briefly for the answers."""
        self._stop_connecting()
        now = self.clock()
        self.engine.stop(reason, now)
        self.transmit(now)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.engine.limits.logout_timeout_ns / SECOND + 0.2):
                for link in list(self._links):
                    await link.closed.wait()
        await self.abort(reason)

    async def abort(self, reason: str) -> None:
        """Drop everything at once, sending nothing more."""
        self._stop_connecting()
        self._is_closed = True
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._timer_ns = None, NEVER
        links = list(self._links)
        for link in links:
            link.cut(reason)
        await asyncio.gather(*self._diallers, return_exceptions=True)
        for link in links:
            await link.closed.wait()

    def read(self, connection: Connection, data: bytes) -> None:
        if len(data) <= _STEP_BYTES:
            self._read_step(connection, data)
        else:
            for start in range(0, len(data), _STEP_BYTES):
                self._read_step(connection, data[start : start + _STEP_BYTES])

    def _read_step(self, connection: Connection, data: bytes) -> None:
        now = self.clock()
        # A busy loop runs its timers late, so what is due goes first, as a step of its own.
        if now.mono_ns >= self._timer_ns:
            self._tick(now)
            now = self.clock()
        self.engine.receive(connection, data, now)
        self.polling.note_read(now.mono_ns)
        self._waiting_reads.append(now)
        self._waiting_bytes += len(data)
        # A turn's first read may be its only one, so it waits for nothing. The rest share a journal write.
        if self._has_read and self._waiting_bytes < _STEP_BYTES:
            self.engine.end_step(now)
        else:
            self.transmit(now, True)
        self._has_read = True
        self._ask_for_end_of_turn()

    def transmit(self, now: Instant, is_for_reads: bool = False) -> None:
        """End a step, and send what it and any waiting steps led to. Call it after changing the engine."""
        engine = self.engine
        outputs = engine.collect(now)
        if self.gate is None:
            self.deliver(outputs)
        else:
            self.gate(outputs)
        if self._is_paused != (engine.stall is not None or self.is_gate_full):
            self._is_paused = not self._is_paused
            for link in list(self._links):
                link.set_reading(not self._is_paused)
        reads, self._waiting_reads, self._waiting_bytes = self._waiting_reads, [], 0
        if self.after_step is not None:
            for began in reads:
                self.after_step(began, True)
            if not is_for_reads:
                self.after_step(now, False)
        wake_ns = engine.wake_ns
        if wake_ns < self._timer_ns and not self._is_closed:
            self._arm(wake_ns)

    def deliver(self, outputs: list[Output]) -> None:
        for output in outputs:
            link = cast(Link, output.connection.handle)
            link.write(output)

    def opened(self, link: Link, now: Instant) -> None:
        self._links.add(link)
        self._sockets_changed()
        if self._is_paused:
            link.set_reading(False)
        self.transmit(now)

    def closed(self, link: Link, reason: str) -> None:
        now = self.clock()
        self._links.discard(link)
        self._sockets_changed()
        link.closed.set()
        self.engine.lost(link.connection, reason, now)
        self.transmit(now)

    def sockets(self) -> dict[object, int]:
        """The descriptor of each open connection and listener, under a key that is never used again."""
        found: dict[object, int] = {link: link.fileno() for link in self._links}
        for server in self._servers:
            found.update({(server, each.fileno()): each.fileno() for each in server.sockets or ()})
        return {owner: descriptor for owner, descriptor in found.items() if descriptor >= 0}

    def _notify(self, name: str, event: str, detail: str) -> None:
        """In a step of its own, since on an idle gateway the next one may be a long way off."""
        if not self.engine.is_stopping:
            self.engine.notify(name, event, detail)
            self.transmit(self.clock())

    def _sockets_changed(self) -> None:
        if self.on_sockets is not None:
            self.on_sockets()

    def _ask_for_end_of_turn(self) -> None:
        if not self._is_end_of_turn_due:
            self._is_end_of_turn_due = True
            self._loop.call_soon(self._on_end_of_turn)

    def _end_turn(self) -> None:
        """Runs once the loop has read every socket that was ready."""
        self._has_read = self._is_end_of_turn_due = False
        if self._is_closed:
            return
        if self._waiting_reads:
            self.transmit(self._waiting_reads[-1], True)
        if self.polling.is_polling(self.clock().mono_ns):
            self._ask_for_end_of_turn()  # the loop does not sleep while a callback is waiting

    def _arm(self, wake_ns: int) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer_ns = wake_ns
        self._timer = self._loop.call_later(sleep_ms(wake_ns - self.clock().mono_ns) / 1000, self._wake)

    def _wake(self) -> None:
        now = self.clock()
        if now.mono_ns < self._timer_ns:
            self._arm(self._timer_ns)
        else:
            self._tick(now)

    def _tick(self, now: Instant) -> None:
        self._timer.cancel()
        self._timer, self._timer_ns = None, NEVER
        self.engine.tick(now)
        self.transmit(now)

    def _stop_connecting(self) -> None:
        self.engine.is_stopping = True
        for server in self._servers:
            server.close()
        self._sockets_changed()
        for dialler in self._diallers:
            dialler.cancel()

    async def _keep_dialling(
        self,
        session: Session,
        addresses: Sequence[tuple[str, int]],
        tls: ssl.SSLContext | None,
        server_name: str | None,
        backoff_s: tuple[float, float],
    ) -> None:
        backoff, half_open = Backoff(addresses, *backoff_s), HalfOpen()
        while not self.engine.is_stopping:
            if not self.engine.may_dial(session, self.clock()):
                await asyncio.sleep(_DIAL_POLL_S)
                continue
            was_steady, logons, refusals = False, session.logon_count, session.refusal_count
            address = Address(*backoff.address)
            link = await self._connect(session, address, half_open.take_source(address), tls, server_name)
            if link is not None:
                began_ns = self.clock().mono_ns
                await link.closed.wait()
                if session.logon_count > logons:
                    was_steady = self.clock().mono_ns - began_ns > _STEADY_NS
                    half_open.session_ended(address, link.source if link.was_cut else None)
                elif half_open.turned_away(address) and session.refusal_count == refusals:
                    continue
            was_refused = session.refusal_count > refusals and not was_steady
            await self._pause(session, backoff.advance(was_steady, session.logon_count > logons, was_refused))

    async def _pause(self, session: Session, pause_s: float) -> None:
        """Ends early if an operator changes the numbers, which clears the session's refusal."""
        had_refusal = session.refusal is not None
        while pause_s > _DIAL_POLL_S:
            await asyncio.sleep(_DIAL_POLL_S)
            pause_s -= _DIAL_POLL_S
            if had_refusal and session.refusal is None:
                return
        await asyncio.sleep(pause_s)

    async def _connect(
        self,
        session: Session,
        address: Address,
        source: tuple[str, int] | None,
        tls: ssl.SSLContext | None,
        server_name: str | None,
    ) -> Link | None:
        options: dict[str, Any] = {"ssl": tls, "server_hostname": server_name or address.host} if tls else {}
        events = _SocketEvents(self, partial(self.engine.dialled, session))
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                await self._loop.create_connection(events.as_protocol, *address, local_addr=source, **options)
        except (OSError, UnicodeError) as error:  # the latter for a host name that DNS cannot carry
            self._notify(session.name, "cannot connect", f"{address}: {describe(error)}")
            return None
        return events.link


class _SocketEvents:
    """Passes one socket's events to the shell.

    It is an asyncio protocol by shape only, since a compiled class cannot inherit from asyncio.Protocol.
    """

    link: Link

    def __init__(self, shell: Shell, open_connection: Callable[[str, Instant], Connection]) -> None:
        self._shell = shell
        self._open_connection = open_connection

    def as_protocol(self) -> asyncio.Protocol:
        shape: Any = self
        return cast(asyncio.Protocol, shape)

    def connection_made(self, transport: Any) -> None:
        shell, now = self._shell, self._shell.clock()
        host = (transport.get_extra_info("peername") or ("unknown",))[0]
        self.link = Link(transport, self._open_connection(host, now), shell.clock)
        shell.opened(self.link, now)

    def data_received(self, data: bytes) -> None:
        self._shell.read(self.link.connection, data)

    def eof_received(self) -> None:
        self.link.cut_if_timed_is_unsent()

    def pause_writing(self) -> None:
        pass

    def resume_writing(self) -> None:
        self.link.update_backlog()

    def connection_lost(self, error: Exception | None) -> None:
        self._shell.closed(self.link, describe(error) if error else self.link.close_reason)


def sleep_ms(wait_ns: int) -> int:
    """How long to ask the loop to sleep, to be awake within a millisecond of `wait_ns` from now.

    Linux may overrun a sleep by a two-hundredth, so a long one stops short and is taken up again. The result
    is rounded up because uvloop takes less than half a millisecond as no wait at all, which would spin.
    """
    wait_ns -= wait_ns // 64
    return max(0, -(-wait_ns // MILLISECOND))


def cannot_listen(address: tuple[str, int], error: OSError) -> InputError:
    return InputError(
        f"cannot listen on {Address(*address)}: {describe(error)}. "
        "Stop what is using it, or choose another address."
    )
