"""The venue's record of its messages, each with the venue's own time for it."""

from collections.abc import Callable, Iterator
from typing import Protocol

from gateway.clock import SECOND, Instant
from gateway.engine.store import MemoryStore, Numbers, Sent, Traffic
from gateway.fix.wire.timestamps import format_timestamp

Write = Callable[[bytes], object]  # may raise StoreError, and is then asked again


class TrafficLog(Protocol):
    def add(self, name: str, traffic: Traffic) -> None: ...

    def flush(self, now: Instant) -> None: ...


class FixLog:
    """In the layout of QuickFIX's message log."""

    def __init__(self, write: Write) -> None:
        self._write = write
        self._received: list[bytes] = []
        self._answers: list[bytes] = []

    def add(self, name: str, traffic: Traffic) -> None:
        self._received += traffic.received
        self._answers += traffic.sent

    def flush(self, now: Instant) -> None:
        if self._received or self._answers:
            stamp = b"%b.%09d" % (format_timestamp(now.wall_ns).partition(b".")[0], now.wall_ns % SECOND)
            self._write(b"".join([b"%b : %b\n" % (stamp, raw) for raw in self._received + self._answers]))
            self._received.clear()
            self._answers.clear()


class LoggingStore:
    """Keeps the sessions in memory, and writes their logs before any answer leaves."""

    def __init__(self, logs: dict[str, TrafficLog]) -> None:
        """`logs` is by session name. Sessions may share a log, or have none."""
        self._kept = MemoryStore()
        self._logs = logs
        self._distinct_logs = list(dict.fromkeys(logs.values()))

    def numbers(self, name: str, session_id: str) -> Numbers:
        return self._kept.numbers(name, session_id)

    def read(self, name: str, epoch: int, begin: int) -> Iterator[Sent | None]:
        return self._kept.read(name, epoch, begin)

    def protocol_state(self, name: str) -> bytes | None:
        return self._kept.protocol_state(name)

    def set_protocol_state(self, name: str, state: bytes) -> None:
        self._kept.set_protocol_state(name, state)

    def record(self, name: str, numbers: Numbers, traffic: Traffic) -> None:
        if log := self._logs.get(name):
            log.add(name, traffic)
        self._kept.record(name, numbers, traffic)

    def end_step(self, now: Instant) -> None:
        self.commit(now)

    def commit(self, now: Instant) -> None:
        for log in self._distinct_logs:
            log.flush(now)
