"""What a session keeps beyond a connection, and the interface of whatever keeps it."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, Protocol

from gateway.clock import Instant

VOID_ORIGIN: Final = -1  # the origin of a message whose source session has since been renumbered

_MEMORY_STORE_MESSAGES: Final = 100_000
_MEMORY_STORE_EPOCHS: Final = 2  # iLink 3 retransmits from the previous UUID too


class Numbers:
    def __init__(self) -> None:
        self.epoch = 0  # rises at each reset, so that (epoch, seq) names one message for ever
        self.began_ns = 0  # wall time of the epoch's first logon
        self.next_in = 1
        self.next_out = 1
        self.undelivered_from = 0  # the first message numbered with no peer there, until it is resent


class Traffic:
    """A session's messages since the store last took them."""

    def __init__(self) -> None:
        self.received: list[bytes] = []  # accepted in sequence and handed on
        self.set_aside: list[bytes] = []  # rejected, or skipped by the peer's SequenceReset
        self.sent: list[bytes] = []  # newly numbered, up to next_out - 1
        self.marks: list[int] = []  # for each of `sent`: twice its origin, plus one if it is timed
        self.resent: list[bytes] = []


@dataclass(frozen=True)
class Sent:
    seq: int
    raw: bytes
    origin: int  # the number that it had on the session it came from; 0 if it began here
    timed: bool  # it had a deadline, so a later copy could break the rule

    @staticmethod
    def marked(seq: int, raw: bytes, mark: int) -> "Sent":
        return Sent(seq, raw, mark >> 1, bool(mark & 1))


class StoreError(Exception):
    """The store cannot be written just now. It keeps what it was given, and can be asked again."""


class Store(Protocol):
    def numbers(self, name: str, session_id: str) -> Numbers:
        """The session's numbers as last recorded. The session then changes them in place."""

    def record(self, name: str, numbers: Numbers, traffic: Traffic) -> None:
        """Take the traffic, leaving its lists empty."""

    def end_step(self, now: Instant) -> None:
        """What was recorded since the last step belongs together: it is kept whole or not at all."""

    def commit(self, now: Instant) -> None:
        """End the step and make every step so far durable, or raise StoreError."""

    def read(self, name: str, epoch: int, begin: int) -> Iterator[Sent | None]:
        """What was sent, from `begin` on. None marks a point at which to stop for other work."""

    def protocol_state(self, name: str) -> bytes | None:
        """Whatever else the session's protocol has asked to keep. Call `numbers` first."""

    def set_protocol_state(self, name: str, state: bytes) -> None:
        """It becomes durable in the same commit as the numbers."""


class MemoryStore:
    """For peers that need not outlive their process: the simulator and scripted traders."""

    def __init__(self) -> None:
        self._sent: dict[str, dict[int, list[Sent]]] = {}  # by session and epoch

    def numbers(self, name: str, session_id: str) -> Numbers:
        return Numbers()

    def record(self, name: str, numbers: Numbers, traffic: Traffic) -> None:
        epochs = self._sent.setdefault(name, {})
        kept = epochs.setdefault(numbers.epoch, []) if traffic.sent else []
        if len(epochs) > _MEMORY_STORE_EPOCHS:
            del epochs[min(epochs)]
        first = numbers.next_out - len(traffic.sent)
        for index, raw in enumerate(traffic.sent):
            kept.append(Sent.marked(first + index, raw, traffic.marks[index]))
        if len(kept) > _MEMORY_STORE_MESSAGES * 11 // 10:  # not one at a time, which would move the rest
            del kept[:-_MEMORY_STORE_MESSAGES]
        for taken in (traffic.received, traffic.set_aside, traffic.sent, traffic.marks, traffic.resent):
            taken.clear()

    def end_step(self, now: Instant) -> None:
        pass

    def commit(self, now: Instant) -> None:
        pass

    def read(self, name: str, epoch: int, begin: int) -> Iterator[Sent | None]:
        kept = self._sent.get(name, {}).get(epoch, [])
        first = bisect_left(kept, begin, key=lambda sent: sent.seq)
        return iter(kept[first:])

    def protocol_state(self, name: str) -> bytes | None:
        return None

    def set_protocol_state(self, name: str, state: bytes) -> None:
        pass
