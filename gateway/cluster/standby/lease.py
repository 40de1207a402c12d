"""The lease: the right to serve a group's routes, held by appending to the group's log in JetStream.

The log is one key, and each entry names the revision before it, so only one node can be appending. An entry
renews the lease, counted from when it was sent, and carries the journal's newest records. A node takes over
by appending an entry too, so it cannot take over without having seen all that the last primary sent.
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

    def __init__(self, stream: Stream, presence: Presence, node_record: NodeRecord, lease_ns: int) -> None:
        self.duration_ns = lease_ns
        self.ends_ns = 0
        self.trouble = ""
        self.stream = stream
        self._presence = presence
        self._node_record = node_record
        self._revision = 0
        self._has_appended = False

    async def take(self, revision: int, position: Position, is_replicated: bool) -> bool:
        """One try. If it is stored but its answer is lost, the log names this node, so the next works."""
        self._revision = revision
        try:
            await self._put(self.entry(position, is_replicated), time.monotonic_ns(), TIMEOUT_S)
        except (StaleError, UnavailableError):
            return False
        return True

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
        )

    async def append(self, entry: LogEntry, by_ns: int) -> None:
        """Raises LeaseLostError if another node has appended, or at `by_ns`."""
        sent_ns = time.monotonic_ns()
        while time.monotonic_ns() < by_ns:
            try:
                try:
                    await self._put(entry, sent_ns, TIMEOUT_S / 2)
                    return
                except StaleError:
                    if await self._is_stored(entry):
                        self._renew(sent_ns)
                        return
            except UnavailableError as error:
                self.trouble = str(error)
            await asyncio.sleep(RETRY_S / 2)
        raise LeaseLostError(f"its lease could not be renewed: {self.trouble}")

    async def _put(self, entry: LogEntry, sent_ns: int, timeout_s: float) -> None:
        if self.trouble or not self._revision:
            await self.stream.state()  # makes the stream again if NATS has lost it
        self._revision = await self.stream.put(ENTRY, pack(entry), self._revision, timeout_s=timeout_s)
        self._renew(sent_ns)

    def _renew(self, sent_ns: int) -> None:
        self.ends_ns, self.trouble, self._has_appended = sent_ns + self.duration_ns, "", True

    async def _is_stored(self, entry: LogEntry) -> bool:
        """After a refused write: whether an earlier try was stored. Raises LeaseLostError."""
        stored = await self.stream.get(ENTRY)
        last = None if stored is None else unpack(stored.data, LogEntry)
        is_ours = (
            last and last.state_id == entry.state_id and (last.run == entry.run or not self._has_appended)
        )
        if stored is not None and not is_ours:
            raise LeaseLostError(f"node {last.node if last else 'of another release'} has taken over")
        self._revision = stored.revision if stored else 0
        return last is not None and (last.run, last.serial) == (entry.run, entry.serial)
