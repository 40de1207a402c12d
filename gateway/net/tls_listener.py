"""Accepts TLS connections. The loop's own server neither bounds its handshakes nor says why one failed."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Callable
from typing import Final

from gateway.clock import SECOND
from gateway.engine.engine import TOO_MANY_AWAIT_LOGON
from gateway.engine.limits import Limits
from gateway.engine.session import Notify
from gateway.net.link import describe

BACKLOG: Final = 1024

_PAUSE_S: Final = 1.0


class TlsListener:
    def __init__(
        self, limits: Limits, tls: ssl.SSLContext, protocol: Callable[[], asyncio.Protocol], notify: Notify
    ) -> None:
        self.sockets: list[socket.socket] = []
        self._limits = limits
        self._notify = notify
        self._tls = tls
        self._protocol = protocol
        self._loop = asyncio.get_running_loop()
        self._handshakes: dict[socket.socket, str] = {}  # under way, with each peer's host; oldest first
        self._tasks: set[asyncio.Task[None]] = set()

    async def bind(self, host: str, port: int) -> None:
        found = await self._loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        with contextlib.ExitStack() as opened:
            self.sockets = [
                opened.enter_context(socket.create_server(address, family=family, backlog=BACKLOG))
                for family, *_, address in dict.fromkeys(found)
            ]
            opened.pop_all()
        for listener in self.sockets:
            listener.setblocking(False)
            self._watch(listener)

    def close(self) -> None:
        while self.sockets:
            listener = self.sockets.pop()
            self._loop.remove_reader(listener)
            listener.close()
        while self._handshakes:
            self._turn_oldest_away("shutting down")

    def _watch(self, listener: socket.socket) -> None:
        if listener in self.sockets:
            self._loop.add_reader(listener, self._accept, listener)

    def _accept(self, listener: socket.socket) -> None:
        try:
            peer, address = listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:  # out of descriptors, say, and the listener would stay readable
            self._notify("listener", "cannot accept", describe(error))
            self._loop.remove_reader(listener)
            self._loop.call_later(_PAUSE_S, self._watch, listener)
            return
        if len(self._handshakes) >= self._limits.pending_logons:
            self._turn_oldest_away(TOO_MANY_AWAIT_LOGON)
        self._handshakes[peer] = address[0]
        task = self._loop.create_task(self._run_handshake(peer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _run_handshake(self, peer: socket.socket) -> None:
        timeout_s = self._limits.logon_timeout_ns / SECOND
        try:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._loop.connect_accepted_socket(
                self._protocol, peer, ssl=self._tls, ssl_handshake_timeout=timeout_s
            )
        except ConnectionResetError:
            pass  # a port check, as load balancers make
        except OSError as error:
            if peer in self._handshakes:
                self._notify(self._handshakes[peer], "connection refused", f"TLS: {_explain(error)}")
        finally:
            self._handshakes.pop(peer, None)

    def _turn_oldest_away(self, reason: str) -> None:
        peer = next(iter(self._handshakes))
        self._notify(self._handshakes.pop(peer), "connection refused", reason)
        with contextlib.suppress(OSError):
            peer.shutdown(socket.SHUT_RDWR)  # its handshake fails, and that closes it


def _explain(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return str(error.reason or error).replace("_", " ").lower()
    if isinstance(error, ConnectionAbortedError):
        return "no handshake in time (limits.logon_timeout_s)"
    return describe(error)
