"""The lease: the right to serve a group's routes, held by appending to the group's log in JetStream.

The log is one key, and each entry names the revision before it, so only one node can be appending. An entry
renews the lease, counted from when it was sent, and carries the journal's newest records. A node takes over
by appending an entry too, so it cannot take over without having seen all that the last primary sent.
That holds while NATS keeps what it acknowledged; `terms` covers the case that it does not.
"""

import asyncio
import itertools
import time
from typing import Final, NamedTuple

from nats.js.api import DiscardPolicy, StreamConfig

from gateway.cluster.nats.connection import RETRY_S, TIMEOUT_S, NatsConnection, UnavailableError
from gateway.cluster.nats.messages import LogEntry, Position, pack, unpack
from gateway.cluster.nats.presence import Presence
from gateway.cluster.nats.streams import StaleError, Stream
from gateway.cluster.standby.node_record import NodeRecord
from gateway.cluster.standby.terms import Terms

ENTRY: Final = "entry"

_MAX_ENTRIES: Final = 100_000
_MAX_BYTES: Final = 256 * 1024 * 1024

_serials = itertools.count(1)  # a serial and a run ID identify an entry


class LeaseLostError(Exception):
    """This node may serve no longer. The text says why."""


class Takeover(NamedTuple):
    position: Position  # the journal's records after this one are still to be replicated
    is_replicated: bool


def log_of(connection: NatsConnection, group: str) -> Stream:
    """A group's log. It has no age limit, since the last entry is the lease."""
    limits = StreamConfig(max_msgs=_MAX_ENTRIES, max_bytes=_MAX_BYTES, discard=DiscardPolicy.OLD)
    return Stream(connection, f"log-{group}", limits)


class Lease:
    """The right to append, from one attempt to take it until it is lost."""

    def __init__(
        self, stream: Stream, presence: Presence, node_record: NodeRecord, terms: Terms, lease_ns: int
    ) -> None:
        self.duration_ns = lease_ns
        self.ends_ns = 0
        self.trouble = ""
        self.stream = stream
        self.terms = terms
        self._presence = presence
        self._node_record = node_record
        self._term = 0
        self._revision = 0
        self._stored: LogEntry | None = None  # the last entry that was acknowledged
        self._is_log_behind = False

    async def take(self, revision: int, position: Position, is_replicated: bool) -> bool:
        """One try. If it is stored but its answer is lost, the log names this node, so the next works."""
        self._revision, self._term = revision, self.terms.next_number()
        try:
            await self._put(self.entry(position, is_replicated), time.monotonic_ns(), TIMEOUT_S)
        except (StaleError, UnavailableError):
            return False
        return True

    def take_without_nats(self) -> None:
        """Only for a node that had no standby, and so cannot have been replaced."""
        self._term = self.terms.continue_alone()

    def raise_if_replaced(self) -> None:
        if (latest := self.terms.latest).number > self._term:
            raise LeaseLostError(f"node {latest.node} has taken over")

    def entry(self, position: Position, is_replicated: bool) -> LogEntry:
        presence = self._presence
        return LogEntry(
            presence.node,
            self._node_record.id,
            presence.run,
            next(_serials),
            self.duration_ns,
            is_replicated,
            position,
            term=self._term,
            marker=self.terms.marker.value,
        )

    async def append(self, entry: LogEntry, by_ns: int) -> None:
        """Raises LeaseLostError if another node has appended, or at `by_ns`."""
        sent_ns = time.monotonic_ns()
        while time.monotonic_ns() < by_ns:
            try:
                try:
                    await self._confirm_log()
                    await self._put(entry, sent_ns, TIMEOUT_S / 2)
                    return
                except StaleError:
                    if await self._is_stored(entry):
                        self._renew(entry, sent_ns)
                        return
            except UnavailableError as error:
                self.trouble = str(error)
                self.stream.connection.leave_if_stuck(sent_ns)
            await asyncio.sleep(RETRY_S / 2)
        raise LeaseLostError(f"its lease could not be renewed: {self.trouble}")

    async def _confirm_log(self) -> None:
        """Once the lease has run out, another node may have taken over in entries that NATS has lost."""
        if self.trouble or not self._revision:
            await self.stream.state()  # makes the stream again if NATS has lost it
        if self._is_log_behind or time.monotonic_ns() >= self.ends_ns:
            marker = self._stored.marker if self._stored else None
            may_write = await self.terms.may_write(self._is_log_behind, marker)
            self.raise_if_replaced()
            if not may_write:
                raise UnavailableError(self.terms.doubt)

    async def _put(self, entry: LogEntry, sent_ns: int, timeout_s: float) -> None:
        self._revision = await self.stream.put(ENTRY, pack(entry), self._revision, timeout_s=timeout_s)
        self._renew(entry, sent_ns)

    def _renew(self, entry: LogEntry, sent_ns: int) -> None:
        self.ends_ns, self.trouble = sent_ns + self.duration_ns, ""
        self._stored, self._is_log_behind = entry, False
        self.terms.note(entry)

    async def _is_stored(self, entry: LogEntry) -> bool:
        """After a refused write: whether an earlier try was stored. Raises LeaseLostError."""
        stored = await self.stream.get(ENTRY)
        last = None if stored is None else unpack(stored.data, LogEntry)
        if stored is not None and last is None:
            raise LeaseLostError("a node of another release has taken over")
        is_ours = last and last.state_id == entry.state_id and (last.run == entry.run or not self._stored)
        is_behind = self.terms.is_behind(last)
        if last is not None and not (is_ours or is_behind):
            raise LeaseLostError(f"node {last.node} has taken over")
        if is_behind and not self._is_log_behind and (self._stored or not is_ours):
            self._is_log_behind = True
            self.stream.note_rollback("the entry that renewed this node's lease is gone")
        self._revision = stored.revision if stored else 0
        return last is not None and (last.run, last.serial) == (entry.run, entry.serial)
