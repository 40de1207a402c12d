"""A process that holds copies of the gateway's sockets, and disconnects its peers if the gateway freezes.

The kernel keeps a frozen process's connections open. Its traders would wait for their heartbeats to time
out, and the exchange would refuse the standby's logon until then.

It runs as a script, on the standard library alone. Its standard input is a Unix socket.
"""

import contextlib
import selectors
import socket
import struct
import sys
from typing import Final

COMMAND: Final = struct.Struct("Q")  # a socket's number: with a descriptor, keep it; without, let it go
STILL_ALIVE: Final = 0
FIRED: Final = b"!"


def watch(channel: socket.socket, patience_s: float) -> None:
    kept: dict[int, socket.socket] = {}
    channel.settimeout(patience_s)
    while True:
        try:
            command, descriptors, _, _ = socket.recv_fds(channel, COMMAND.size, 1)
        except TimeoutError:
            break
        if len(command) < COMMAND.size:  # the gateway has gone, or needs this no longer
            return
        (number,) = COMMAND.unpack(command)
        if descriptors:
            kept[number] = socket.socket(fileno=descriptors[0])
        elif number in kept:
            kept.pop(number).close()
    channel.send(FIRED)
    waiting = selectors.DefaultSelector()
    waiting.register(channel, selectors.EVENT_READ)
    for each in kept.values():
        with contextlib.suppress(OSError):
            # libuv would abort on waking to a listener that had been shut down.
            if each.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
                waiting.register(each, selectors.EVENT_READ, each)
            else:
                each.shutdown(socket.SHUT_RDWR)
    while True:
        for key, _ in waiting.select():
            if key.data is None:  # the gateway has woken, or gone
                return
            with contextlib.suppress(OSError):
                key.data.accept()[0].close()


if __name__ == "__main__":
    watch(socket.socket(fileno=0), float(sys.argv[1]))
