"""One socket under the shell."""

import asyncio
import contextlib
import fcntl
import os
import socket
import ssl
import struct
import sys
from typing import TYPE_CHECKING, Any, Final, cast

from gateway.clock import MILLISECOND, NEVER, SECOND
from gateway.engine.connection import Output
from gateway.engine.listener import Listener
from gateway.engine.session import Session
from gateway.net.keepalive import keep_alive

if TYPE_CHECKING:
    from gateway.net.shell import Shell

_STEP_BYTES: Final = 16 * 1024  # a longer read takes several steps, so that a timer can run between them
_CLOSE_TIMEOUT_S: Final = 2.0
_WATCH_NS: Final = 10 * MILLISECOND
_SIOCOUTQNSD: Final = 0x894B  # Linux: how many bytes the kernel has taken and not yet sent
_TOO_LATE: Final = "a timed message could not leave inside its window"


class Link:
    """An asyncio protocol by shape. It does not inherit from one, which a compiled class cannot."""

    def __init__(self, shell: "Shell", source: Session | Listener) -> None:
        self._shell = shell
        self._source = source
        self._loop = asyncio.get_running_loop()
        self._reason = "the connection closed"
        self._written_bytes = 0
        self._discards = False
        self._timed: list[tuple[int, int]] = []  # yet to leave: its deadline, and where it ends in the stream
        self.closed = asyncio.Event()

    def as_protocol(self) -> asyncio.Protocol:
        shape: Any = self
        return cast(asyncio.Protocol, shape)

    def connection_made(self, transport: Any) -> None:
        shell, now = self._shell, self._shell.clock()
        self._transport: asyncio.Transport = transport
        self._is_tls = transport.get_extra_info("sslcontext") is not None
        # Any backlog pauses, so resume_writing means "all gone". TLS pauses at its mark, TCP above it.
        transport.set_write_buffer_limits(high=1 if self._is_tls else 0, low=0)
        keep_alive(self._socket())
        host = (transport.get_extra_info("peername") or ("unknown",))[0]
        if isinstance(self._source, Session):
            self._connection = shell.engine.dialled(self._source, host, now)
        else:
            self._connection = shell.engine.accept(self._source, host, now)
        self._connection.handle = self
        self._connection.certificate_names = _names(transport.get_extra_info("peercert"))
        shell.opened(self)
        shell.transmit(now)

    def data_received(self, data: bytes) -> None:
        if len(data) <= _STEP_BYTES:
            self._shell.read(self._connection, data)
        else:
            for start in range(0, len(data), _STEP_BYTES):
                self._shell.read(self._connection, data[start : start + _STEP_BYTES])

    def eof_received(self) -> None:
        if self._timed:
            self.cut(_TOO_LATE)

    def pause_writing(self) -> None:
        pass

    def resume_writing(self) -> None:
        self._connection.backlog_bytes = self._transport.get_write_buffer_size()

    def connection_lost(self, error: Exception | None) -> None:
        shell, now = self._shell, self._shell.clock()
        shell.closed(self)
        self.closed.set()
        shell.engine.lost(self._connection, describe(error) if error else self._reason, now)
        shell.transmit(now)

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
        if is_timed and self._shell.clock().mono_ns > output.deadline_ns:
            self.cut(_TOO_LATE)
            return
        if output.data:
            transport.write(output.data)
            self._written_bytes += len(output.data)
            self._connection.backlog_bytes = transport.get_write_buffer_size()
        if is_timed:
            self._timed.append((output.deadline_ns, self._written_bytes))
            if len(self._timed) == 1:
                self._watch_timed()
        if output.close:
            self._close()

    def cut(self, reason: str) -> None:
        """Close now, discarding even what the operating system has not sent."""
        if not self.closed.is_set():
            self._reason = reason
            self._discard_on_close(True)
            self._transport.abort()

    def _discard_on_close(self, discards: bool) -> None:
        if discards != self._discards:
            self._discards = discards
            with contextlib.suppress(OSError, AttributeError):  # the socket may be gone already
                self._socket().setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", discards, 0))

    def _close(self) -> None:
        if self._timed:
            self.cut(_TOO_LATE)  # after a polite close, the kernel would go on sending with nobody watching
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
        if self._shell.clock().mono_ns + _WATCH_NS > min(self._timed)[0]:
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
