"""The asyncio shell: sockets and one timer around an Engine. It holds no FIX logic."""

import asyncio
import contextlib
import itertools
import os
import socket
import ssl
import struct
import time
from collections.abc import Callable, Sequence
from typing import Any, Final, NamedTuple, cast

from gateway.clock import NEVER, SECOND, Instant, read_clock
from gateway.errors import InputError
from gateway.fix.connection import Connection, Output
from gateway.fix.engine import Engine
from gateway.fix.session import Session

_CONNECT_TIMEOUT_S: Final = 5.0
_CLOSE_TIMEOUT_S: Final = 2.0
_STEADY_S: Final = 2.0  # a connection that lasted this long was a success, so the backoff starts over


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Shell:
    def __init__(self, engine: Engine, clock: Callable[[], Instant] = read_clock) -> None:
        self.engine = engine
        self.clock = clock
        # Stands between the journal and the sockets when set, and calls `deliver` when it sees fit.
        self.gate: Callable[[list[Output]], None] | None = None
        # Runs after the bytes have left, with the time at which the step began and whether it was a read.
        self.after_step: Callable[[Instant, bool], None] | None = None
        self._loop = asyncio.get_running_loop()
        self._links: set[Link] = set()
        self._servers: list[asyncio.Server] = []
        self._diallers: list[asyncio.Task[None]] = []
        self._timer: asyncio.TimerHandle | None = None
        self._timer_ns = NEVER
        self._is_paused = False

    async def listen(self, address: tuple[str, int], tls: ssl.SSLContext | None = None) -> Address:
        """Returns the address that was bound, which matters when the port is 0."""
        timeout_s = self.engine.limits.logon_timeout_ns / SECOND
        options: dict[str, Any] = {"ssl": tls, "ssl_handshake_timeout": timeout_s} if tls else {}
        try:
            server = await self._loop.create_server(
                lambda: Link(self, None), *address, backlog=1024, **options
            )
        except OSError as error:
            raise cannot_listen(address, error) from None
        self._servers.append(server)
        return Address(*server.sockets[0].getsockname()[:2])

    def dial(
        self,
        session: Session,
        addresses: Sequence[tuple[str, int]],
        tls: ssl.SSLContext | None = None,
        server_name: str | None = None,
        backoff_s: tuple[float, float] = (0.25, 5.0),
    ) -> None:
        """Keep an initiator connected: each address in turn, with a pause that doubles after each round."""
        self._diallers.append(
            self._loop.create_task(self._keep_dialling(session, addresses, tls, server_name, backoff_s))
        )

    async def close(self, reason: str) -> None:
        """Log every session out, and wait briefly for the answers."""
        for server in self._servers:
            server.close()
        for dialler in self._diallers:
            dialler.cancel()
        now = self.clock()
        self.engine.stop(reason, now)
        self.transmit(now)
        if self._links:
            timeout_s = self.engine.limits.logout_timeout_ns / SECOND + 0.2
            await asyncio.wait([link.closed for link in self._links], timeout=timeout_s)
        await self.abort(reason)

    async def abort(self, reason: str) -> None:
        """Drop everything at once, sending nothing more."""
        self.engine.is_stopping = True
        for server in self._servers:
            server.close()
        for dialler in self._diallers:
            dialler.cancel()
        links = list(self._links)
        for link in links:
            link.cut(reason)
        await asyncio.gather(*self._diallers, *[link.closed for link in links], return_exceptions=True)
        if self._timer is not None:
            self._timer.cancel()

    def transmit(self, now: Instant, was_read: bool = False) -> None:
        """End a step. Call it after changing the engine from outside."""
        engine = self.engine
        outputs = engine.collect(now)
        if self.gate is None:
            self.deliver(outputs)
        else:
            self.gate(outputs)
        if self._is_paused != (engine.stall is not None):
            self._is_paused = not self._is_paused
            for link in self._links:
                link.set_reading(not self._is_paused)
        if self.after_step is not None:
            self.after_step(now, was_read)
        wake_ns = engine.wake_ns
        if wake_ns < self._timer_ns:
            self._arm(wake_ns)

    def deliver(self, outputs: list[Output]) -> None:
        for output in outputs:
            link: Link = output.connection.handle
            link.write(output)

    def opened(self, link: "Link") -> None:
        self._links.add(link)
        link.set_reading(not self._is_paused)

    def closed(self, link: "Link") -> None:
        self._links.discard(link)

    def _arm(self, wake_ns: int) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer_ns = wake_ns
        self._timer = self._loop.call_later(max(0, wake_ns - self.clock().mono_ns) / SECOND, self._wake)

    def _wake(self) -> None:
        self._timer, self._timer_ns = None, NEVER
        now = self.clock()
        self.engine.tick(now)
        self.transmit(now)

    async def _keep_dialling(
        self,
        session: Session,
        addresses: Sequence[tuple[str, int]],
        tls: ssl.SSLContext | None,
        server_name: str | None,
        backoff_s: tuple[float, float],
    ) -> None:
        pause_s = backoff_s[0]
        for turn in itertools.count():
            while not self.engine.may_dial(session, self.clock()):  # noqa: ASYNC110 - the wall clock gives no event
                await asyncio.sleep(0.25)
            began_s = time.monotonic()
            link = await self._connect(session, Address(*addresses[turn % len(addresses)]), tls, server_name)
            if link is not None:
                await asyncio.shield(link.closed)
                if time.monotonic() - began_s > _STEADY_S and link.was_heard:
                    pause_s = backoff_s[0]
            if (turn + 1) % len(addresses) == 0:
                await asyncio.sleep(pause_s)
                pause_s = min(pause_s * 2, backoff_s[1])

    async def _connect(
        self, session: Session, address: Address, tls: ssl.SSLContext | None, server_name: str | None
    ) -> "Link | None":
        options: dict[str, Any] = {"ssl": tls, "server_hostname": server_name or address.host} if tls else {}
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                _, link = await self._loop.create_connection(lambda: Link(self, session), *address, **options)
        except OSError as error:
            self.engine.notify(session.settings.name, "cannot connect", f"{address}: {_describe(error)}")
            return None
        return link


class Link:
    """One socket. It is an asyncio protocol by shape, not by inheritance, so that it can be compiled."""

    def __init__(self, shell: Shell, session: Session | None) -> None:
        self._shell = shell
        self._session = session
        self._loop = asyncio.get_running_loop()
        self._reason = "the connection closed"
        self._timed_ns = NEVER  # the earliest deadline among bytes that have not left
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self.was_heard = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        shell, now = self._shell, self._shell.clock()
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(high=1, low=0)  # so that resume_writing means "all gone"
        host = (transport.get_extra_info("peername") or ("unknown",))[0]
        if self._session is None:
            self._connection = shell.engine.accept(host, now)
        else:
            self._connection = shell.engine.dialled(self._session, host, now)
        self._connection.handle = self
        self._connection.certificate_names = _names(transport.get_extra_info("peercert"))
        shell.opened(self)
        shell.transmit(now)

    def data_received(self, data: bytes) -> None:
        shell = self._shell
        now = shell.clock()
        self.was_heard = True
        shell.engine.receive(self._connection, data, now)
        shell.transmit(now, True)

    def eof_received(self) -> None:
        pass

    def pause_writing(self) -> None:
        pass

    def resume_writing(self) -> None:
        self._connection.backlog_bytes = self._transport.get_write_buffer_size()
        self._timed_ns = NEVER

    def connection_lost(self, error: Exception | None) -> None:
        shell, now = self._shell, self._shell.clock()
        shell.closed(self)
        self.closed.set_result(None)
        shell.engine.lost(self._connection, _describe(error) if error else self._reason, now)
        shell.transmit(now)

    def set_reading(self, reading: bool) -> None:
        if not self._transport.is_closing():
            if reading:
                self._transport.resume_reading()
            else:
                self._transport.pause_reading()

    def write(self, output: Output) -> None:
        transport = self._transport
        if transport.is_closing():
            return
        # The journal, or replication, may have taken a while since the cross was judged.
        if output.deadline_ns != NEVER and self._shell.clock().mono_ns > output.deadline_ns:
            self.cut("a timed message could not leave inside its window")
            return
        if output.data:
            transport.write(output.data)
            self._connection.backlog_bytes = transport.get_write_buffer_size()
        if self._connection.backlog_bytes and output.deadline_ns < self._timed_ns:
            self._timed_ns = output.deadline_ns
            self._loop.call_later(
                (output.deadline_ns - self._shell.clock().mono_ns) / SECOND, self._check_timed
            )
        if output.close:
            transport.close()
            self._loop.call_later(_CLOSE_TIMEOUT_S, self.cut, "the peer would not close")

    def cut(self, reason: str) -> None:
        """Close now, discarding even what the operating system has not sent."""
        if not self.closed.done():
            self._reason = reason
            with contextlib.suppress(OSError, AttributeError):
                linger = struct.pack("ii", 1, 0)
                self._transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, linger
                )
            self._transport.abort()

    def _check_timed(self) -> None:
        if self._timed_ns != NEVER:
            self.cut("a timed message could not leave inside its window")


def cannot_listen(address: tuple[str, int], error: OSError) -> InputError:
    return InputError(
        f"cannot listen on {Address(*address)}: {_describe(error)}. Stop what is using it, or choose another address."
    )


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and (error.errno or 0) > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno or 0).lower()
    return str(error) or "timed out"


def _names(certificate: dict[str, Any] | None) -> tuple[str, ...]:
    if not certificate:
        return ()
    common = [value for part in certificate.get("subject", ()) for key, value in part if key == "commonName"]
    return (*common, *[value for _, value in certificate.get("subjectAltName", ())])
