"""Numbering the business messages that a session sends, and finding them again."""

from collections.abc import Iterator
from itertools import islice
from typing import Final

from gateway.engine.origins import RecentOrigins
from gateway.engine.store import VOID_ORIGIN, Numbers, Sent, Store, Traffic
from gateway.ilink3.session.stored import StoredState

_ORIGINS_IN_ONE_READ: Final = 256


class Outbox:
    def __init__(
        self, name: str, numbers: Numbers, traffic: Traffic, store: Store, stored: StoredState
    ) -> None:
        self._name = name
        self._numbers = numbers
        self._traffic = traffic
        self._store = store
        self._stored = stored
        self._origins = RecentOrigins(numbers.next_out)
        self._older_origins: dict[int, int] = {}

    def add(self, raw: bytes, origin: int, is_timed: bool) -> None:
        """Record a frame that carries the next number."""
        seq = self._numbers.next_out
        self._numbers.next_out = seq + 1
        self._origins.add(seq, origin)
        self._traffic.sent.append(raw)
        self._traffic.marks.append(origin * 2 + (1 if is_timed else 0))

    def start_at(self, seq: int) -> None:
        """A number that is used again needs a new epoch, so that the store tells its two messages apart."""
        numbers = self._numbers
        self._store.record(self._name, numbers, self._traffic)
        if seq < numbers.next_out or seq == 1:
            numbers.epoch += 1
            numbers.undelivered_from = 0
            self._stored.origins_valid_from = self._stored.not_applied_through = 0
        numbers.next_out = seq
        self._origins = RecentOrigins(seq)
        self._older_origins = {}

    def read(self, epoch: int, begin: int) -> Iterator[Sent | None]:
        self._store.record(self._name, self._numbers, self._traffic)
        return self._store.read(self._name, epoch, begin)

    def between(self, first: int, last: int) -> list[Sent]:
        """Those that the store still has."""
        found: list[Sent] = []
        for sent in self.read(self._numbers.epoch, first):
            if sent is None:
                continue
            if sent.seq <= last:
                is_void = sent.origin != 0 and sent.seq < self._stored.origins_valid_from
                found.append(Sent(sent.seq, sent.raw, VOID_ORIGIN, sent.timed) if is_void else sent)
            if sent.seq >= last:
                break
        return found

    def undelivered(self) -> list[Sent]:
        """The last messages, if they were numbered with no peer there and have not been written since."""
        first = self._numbers.undelivered_from
        return self.between(first, self._numbers.next_out - 1) if first else []

    def origin_of(self, seq: int) -> int:
        next_out = self._numbers.next_out
        if not max(1, self._stored.origins_valid_from) <= seq < next_out:
            return 0
        if (origin := self._origins.find(seq, next_out)) is not None:
            return origin
        if seq not in self._older_origins:  # rejects come in order, so read ahead
            ahead = islice(filter(None, self.read(self._numbers.epoch, seq)), _ORIGINS_IN_ONE_READ)
            self._older_origins = {seq: 0} | {sent.seq: sent.origin for sent in ahead}
        return self._older_origins[seq]
