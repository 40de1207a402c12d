"""Stands in front of an exchange's port, and notes when each gateway's connection brought bytes."""

import select
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass


@dataclass
class Visit:
    node: str
    first_ns: int
    last_ns: int


class Tap:
    def __init__(self, address, exchange_port, names):
        """`names` gives each address's host."""
        self.visits = []
        self._exchange_port, self._names = exchange_port, names
        threading.Thread(target=self._accept, args=[socket.create_server(address)], daemon=True).start()

    def _accept(self, listener):
        while True:
            gateway, (source, _) = listener.accept()
            threading.Thread(target=self._relay, args=[gateway, self._names[source]], daemon=True).start()

    def _relay(self, gateway, node):
        visit = None
        with (
            gateway,
            suppress(OSError),
            socket.create_connection(("127.0.0.1", self._exchange_port)) as exchange,
        ):
            for end in (gateway, exchange):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                source = select.select([gateway, exchange], [], [])[0][0]
                if not (data := source.recv(1 << 16)):
                    return
                if source is gateway:
                    if visit is None:
                        self.visits.append(visit := Visit(node, time.monotonic_ns(), 0))
                    visit.last_ns = time.monotonic_ns()
                (exchange if source is gateway else gateway).sendall(data)
