"""TCP keep-alive. With HeartBtInt 0 nothing else would free the session of a peer that has vanished."""

import contextlib
import socket
from typing import Any, Final

# Each is set if the system has it. Together they give up on a peer after a minute.
_TCP_OPTIONS: Final = {
    "TCP_KEEPIDLE": 30,
    "TCP_KEEPALIVE": 30,  # the same, on macOS
    "TCP_KEEPINTVL": 10,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 60_000,  # no probe is sent while data awaits its acknowledgement
}


def keep_alive(connected: Any) -> None:
    with contextlib.suppress(OSError, AttributeError):  # the socket may be gone already
        connected.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _TCP_OPTIONS.items():
            if hasattr(socket, name):
                connected.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
