"""Writing to one socket, and making sure that a timed message leaves by its deadline or not at all."""

import asyncio
import contextlib
import fcntl
import os
import socket
import ssl
import struct
import sys
from collections.abc import Callable
from typing import Any, Final

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.engine.connection import Connection, Output
from gateway.net.keepalive import keep_alive

_CLOSE_TIMEOUT_S: Final = 2.0
_WATCH_NS: Final = 10 * MILLISECOND
_SIOCOUTQNSD: Final = 0x894B  # Linux: how many bytes the kernel has taken and not yet sent
_TOO_LATE: Final = "a timed message could not leave inside its window"


class Link:
    """The shell's end of a `Connection`, whose `handle` it becomes."""

    def __init__(self, transport: Any, connection: Connection, clock: Callable[[], Instant]) -> None:
        self.connection = connection
        self.closed = asyncio.Event()
        self.close_reason = "the connection closed"
        self.was_cut = False
        self.source: tuple[str, int] = (transport.get_extra_info("sockname") or ("", 0))[:2]
        self._transport: asyncio.Transport = transport
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._is_tls = transport.get_extra_info("sslcontext") is not None
        self._written_bytes = 0
        self._discards = False
        self._timed: list[tuple[int, int]] = []  # yet to leave: its deadline, and where it ends in the stream
        # Any backlog pauses, so resume_writing means "all gone". TLS pauses at its mark, TCP above it.
        transport.set_write_buffer_limits(high=1 if self._is_tls else 0, low=0)
        keep_alive(transport.get_extra_info("socket"))
        connection.handle = self
        connection.certificate_names = _names(transport.get_extra_info("peercert"))

    def update_backlog(self) -> None:
        self.connection.backlog_bytes = self._transport.get_write_buffer_size()

    def cut_if_timed_is_unsent(self) -> None:
        if self._timed:
            self.cut(_TOO_LATE)

    def fileno(self) -> int:
        """-1 once it is closed."""
        try:
            return int(self._socket().fileno())
        except (OSError, AttributeError):
            return -1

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
        is_timed = output.deadline_ns != NEVER
        # The journal, or replication, may have taken a while since the cross was judged.
        if is_timed and self._clock().mono_ns > output.deadline_ns:
            self.cut(_TOO_LATE)
            return
        if output.data:
            transport.write(output.data)
            self._written_bytes += len(output.data)
            self.update_backlog()
        if is_timed:
            self._timed.append((output.deadline_ns, self._written_bytes))
            if len(self._timed) == 1:
                self._watch_timed()
        if output.close:
            self._close()

    def cut(self, reason: str) -> None:
        """Close now, discarding even what the operating system has not sent."""
        if not self.closed.is_set():
            self.close_reason, self.was_cut = reason, True
            self._discard_on_close(True)
            self._transport.abort()

    def _discard_on_close(self, discards: bool) -> None:
        if discards != self._discards:
            self._discards = discards
            with contextlib.suppress(OSError, AttributeError):  # the socket may be gone already
                self._socket().setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", discards, 0))

    def _close(self) -> None:
        if self._timed:
            self.cut(_TOO_LATE)  # after an ordinary close, the kernel could still send it late
        else:
            self._transport.close()
            self._loop.call_later(_CLOSE_TIMEOUT_S, self.cut, "the peer would not close")

    def _watch_timed(self) -> None:
        if self._transport.is_closing():
            return
        unsent_bytes = self._transport.get_write_buffer_size() + self._kernel_unsent_bytes()
        # TLS hides a buffer and changes lengths, so there only an empty queue proves anything.
        gone_bytes = 0 if unsent_bytes and self._is_tls else self._written_bytes - unsent_bytes
        self._timed = [timed for timed in self._timed if timed[1] > gone_bytes]
        self._discard_on_close(bool(self._timed))  # were the process killed, the kernel would send it late
        if not self._timed:
            return
        if self._clock().mono_ns + _WATCH_NS > min(self._timed)[0]:
            self.cut(_TOO_LATE)
        else:
            self._loop.call_later(_WATCH_NS / SECOND, self._watch_timed)

    def _kernel_unsent_bytes(self) -> int:
        if sys.platform == "linux":
            with contextlib.suppress(OSError, ValueError):
                answer = fcntl.ioctl(self._socket().fileno(), _SIOCOUTQNSD, bytes(4))
                return int.from_bytes(answer, sys.byteorder)
        return 0

    def _socket(self) -> Any:
        return self._transport.get_extra_info("socket")


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and (error.errno or 0) > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno or 0).lower()
    return str(error) or ("timed out" if isinstance(error, TimeoutError) else "the connection closed")


def _names(certificate: dict[str, Any] | None) -> tuple[str, ...]:
    if not certificate:
        return ()
    common = [value for part in certificate.get("subject", ()) for key, value in part if key == "commonName"]
    return (*common, *[value for _, value in certificate.get("subjectAltName", ())])
