"""This node's copy of the shared ledger. A standby keeps one too, and so takes over with the RFQs."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from nats.js.api import DiscardPolicy, StreamConfig

from gateway.clock import NEVER, SECOND
from gateway.cluster.ledger import halts
from gateway.cluster.nats.connection import NatsConnection
from gateway.cluster.nats.follower import Follower
from gateway.cluster.nats.messages import Notice, Shared, unpack
from gateway.cluster.nats.restart_marker import RestartMarker
from gateway.cluster.nats.streams import Stored, Stream

BASIS: Final = "basis."
HALT: Final = "halt"
LONG_LIFE_S: Final = 7 * 24 * 3600

_MAX_KEYS: Final = 1_000_000
_MAX_BYTES: Final = 512 * 1024 * 1024


@dataclass(slots=True)
class Copy:
    revision: int
    shared: Shared
    learned_ns: int  # when this node first saw it with its present times


class Mirror:
    def __init__(self, connection: NatsConnection, rfq_memory_ns: Callable[[], int]) -> None:
        limits = StreamConfig(
            max_msgs_per_subject=1,
            max_msgs=_MAX_KEYS,
            max_bytes=_MAX_BYTES,
            discard=DiscardPolicy.NEW,  # or a flood of RFQs could push out a halt
            allow_msg_ttl=True,
        )
        self.stream = Stream(connection, "ledger", limits)
        self.follower = Follower(self.stream, self.absorb, self._reset)
        self.marker = RestartMarker(connection)
        self.halt_counters: halts.Counters = {}  # all that NATS has ever shown, even if it has lost them
        self.halt_writer = ""  # the node that last added to them
        self.copies: dict[str, Copy] = {}
        self.notices: dict[str, tuple[int, Notice]] = {}  # with revisions, oldest first
        self.on_copy: Callable[[str], None] | None = None
        self.on_notice: Callable[[str], None] | None = None
        self.on_reset: Callable[[set[str]], None] | None = None  # given the keys that are still sound
        self._rollbacks_at_restart = -1
        self._rfq_memory_ns = rfq_memory_ns
        self._passing: deque[tuple[int, str]] = deque()  # what is of no use for long, and since when

    @property
    def short_life_s(self) -> int:
        """A server whose clock is wrong may drop a key early. That loses an RFQ, and never frees one."""
        return 2 * self._rfq_memory_ns() // SECOND + 60

    def absorb(self, stored: Stored) -> None:
        if stored.key.startswith(BASIS):
            if (shared := unpack(stored.data, Shared)) is not None:
                self.keep(stored.key, stored.revision, shared)
        elif (notice := unpack(stored.data, Notice)) is not None:
            self.keep_notice(stored.key, stored.revision, notice)

    async def refresh(self, key: str, revision: int) -> bool:
        """Read a key that was at that revision. Returns whether it is there, and has not gone back."""
        stored = await self.stream.get(key)
        if stored is not None and stored.revision >= revision:
            self.absorb(stored)
            return True
        if stored is not None or key == HALT:  # any other key may have expired
            self._rollbacks_at_restart = -1
            self.follower.start_again()
        return False

    def keep(self, key: str, revision: int, shared: Shared) -> None:
        now_ns, before = time.monotonic_ns(), self.copies.get(key)
        if before is not None and before.revision >= revision:
            return
        is_same = before is not None and _times(before.shared) == _times(shared)
        self.copies[key] = Copy(revision, shared, before.learned_ns if before and is_same else now_ns)
        if shared.first is None and (before is None or before.shared.first is not None):
            self._passing.append((now_ns, key))
        self._forget(now_ns - self.short_life_s * SECOND)
        if self.on_copy is not None:
            self.on_copy(key)

    def keep_notice(self, key: str, revision: int, notice: Notice) -> None:
        if key not in self.notices or self.notices[key][0] < revision:
            self.notices.pop(key, None)
            self.notices[key] = (revision, notice)
            if len(self.notices) > _MAX_KEYS:
                del self.notices[next(other for other in self.notices if other != HALT)]
            if key == HALT:
                self._count_halt(revision, notice)
            if self.on_notice is not None:
                self.on_notice(key)

    def _count_halt(self, revision: int, notice: Notice) -> None:
        counters = notice.counters
        if counters is None:  # from the first release: every node makes the same counter of it
            counters = halts.halted({}, f"{notice.node}/{revision}", notice.halt, 1) if notice.halt else {}
            self.halt_writer = notice.node
        if (counters := halts.merged(self.halt_counters, counters)) != self.halt_counters:
            self.halt_counters, self.halt_writer = counters, notice.node

    def _forget(self, before_ns: int) -> None:
        for _ in range(2):  # more than `keep` adds
            if self._passing and self._passing[0][0] < before_ns:
                self.copies.pop(self._passing.popleft()[1], None)
        if len(self.copies) > _MAX_KEYS:
            del self.copies[next(iter(self.copies))]

    def note_restart(self) -> None:
        self._rollbacks_at_restart = self.stream.rollback_count
        self.follower.start_again()

    def _reset(self) -> None:
        """A restart may be noticed late. If that is all, what was first written after it is sound."""
        is_only_restart, self._rollbacks_at_restart = (
            self._rollbacks_at_restart == self.stream.rollback_count,
            -1,
        )
        sound = {
            key
            for key, it in self.copies.items()
            if is_only_restart and it.shared.marker == self.marker.value
        }
        self.copies.clear()
        self.notices.clear()
        self._passing.clear()
        if self.on_reset is not None:
            self.on_reset(sound)


def _times(shared: Shared) -> tuple[int, int]:
    fact = shared.fact
    return (NEVER, NEVER) if fact is None else (fact.sent_ns, fact.entered_by_ns)
