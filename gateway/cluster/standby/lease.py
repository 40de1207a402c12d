"""The serving node's side of its group's log.

The log is one key, and each entry names the one before it, so only one node can be appending. An entry
renews the lease, from the moment when it was sent, and carries the journal's newest records. Taking over is
appending an entry too, which is why a node cannot take over without having seen all that was sent.
"""

import asyncio
import itertools
import time
from typing import Final, NamedTuple

import structlog
from nats.js.api import DiscardPolicy, StreamConfig

from gateway.clock import NEVER, SECOND
from gateway.cluster.nats.connection import RETRY_S, TIMEOUT_S, Bus, UnavailableError
from gateway.cluster.nats.messages import Entry, Position, pack, split, unpack
from gateway.cluster.nats.presence import Presence
from gateway.cluster.nats.streams import StaleError, Stream
from gateway.cluster.standby.copying import merged
from gateway.cluster.standby.node_record import Seat
from gateway.cluster.standby.output_gate import Gate
from gateway.cluster.tasks import wait
from gateway.journal import Batch, read_batches
from gateway.proxy.service import Service

ENTRY: Final = "entry"

_MAX_ENTRIES: Final = 100_000
_MAX_BYTES: Final = 256 * 1024 * 1024
_RENEWALS: Final = 4  # in each lease
_STANDBY_SILENCE_NS: Final = 5 * SECOND
_LONGEST_STALL_NS: Final = 15 * SECOND  # longer than JetStream takes to elect a leader

_serials = itertools.count(1)  # with the run, they name an entry

log = structlog.get_logger()


class DeposedError(Exception):
    """This node may serve no longer. The text says why."""


class Takeover(NamedTuple):
    position: Position  # the log has the journal up to this record, or need not have it
    is_replicated: bool


def log_of(bus: Bus, group: str) -> Stream:
    """It has no age limit, since the last entry is the lease."""
    limits = StreamConfig(max_msgs=_MAX_ENTRIES, max_bytes=_MAX_BYTES, discard=DiscardPolicy.OLD)
    return Stream(bus, f"log-{group}", limits)


class Lease:
    """The right to append, from one attempt to take it until it is lost."""

    def __init__(self, stream: Stream, presence: Presence, seat: Seat, lease_ns: int) -> None:
        self.duration_ns = lease_ns
        self.ends_ns = 0
        self.trouble = ""
        self.stream = stream
        self._presence = presence
        self._seat = seat
        self._revision = 0
        self._has_appended = False

    async def take(self, revision: int, position: Position, is_replicated: bool) -> bool:
        """One try. If it lands unknown to us, the log names this seat, and the next try works."""
        self._revision = revision
        try:
            await self._put(self.entry(position, is_replicated), time.monotonic_ns(), TIMEOUT_S)
        except (StaleError, UnavailableError):
            return False
        return True

    def entry(self, position: Position, is_replicated: bool) -> Entry:
        presence = self._presence
        return Entry(
            presence.node,
            self._seat.id,
            presence.run,
            next(_serials),
            self.duration_ns,
            is_replicated,
            position,
        )

    async def append(self, entry: Entry, by_ns: int) -> None:
        """Raises DeposedError if another node has appended, or at `by_ns`."""
        sent_ns = time.monotonic_ns()
        while time.monotonic_ns() < by_ns:
            try:
                try:
                    await self._put(entry, sent_ns, TIMEOUT_S / 2)
                    return
                except StaleError:
                    if await self._has_landed(entry):
                        self._renew(sent_ns)
                        return
            except UnavailableError as error:
                self.trouble = str(error)
            await asyncio.sleep(RETRY_S / 2)
        raise DeposedError(f"its lease could not be renewed: {self.trouble}")

    async def _put(self, entry: Entry, sent_ns: int, timeout_s: float) -> None:
        if self.trouble or not self._revision:
            await self.stream.state()  # makes the stream again if NATS has lost it
        self._revision = await self.stream.put(ENTRY, pack(entry), self._revision, timeout_s=timeout_s)
        self._renew(sent_ns)

    def _renew(self, sent_ns: int) -> None:
        self.ends_ns, self.trouble, self._has_appended = sent_ns + self.duration_ns, "", True

    async def _has_landed(self, entry: Entry) -> bool:
        stored = await self.stream.get(ENTRY)
        last = None if stored is None else unpack(stored.data, Entry)
        is_ours = last and last.seat == entry.seat and (last.run == entry.run or not self._has_appended)
        if stored is not None and not is_ours:
            raise DeposedError(f"node {last.node if last else 'of another release'} has taken over")
        self._revision = stored.revision if stored else 0
        return last is not None and (last.run, last.serial) == (entry.run, entry.serial)


class Holder:
    def __init__(
        self, service: Service, lease: Lease, seat: Seat, presence: Presence, takeover: Takeover
    ) -> None:
        position, is_replicated = takeover
        self.has_left = False
        self.gate = Gate(service)
        self.gate.lease_ends_ns = lease.ends_ns
        self._lease = lease
        self._seat = seat
        self._presence = presence
        self._work = asyncio.Event()
        self._is_leaving = False
        self._well_since_ns = time.monotonic_ns()
        opening = list(read_batches(service.config.state_dir / "journal", position.number))
        self._newest = opening[-1]
        self._batches = opening if is_replicated else []
        self._position = position
        if is_replicated:
            self.gate.install()
            self.gate.count(sum(len(batch.data) for batch in opening))
        service.gateway.journal.on_commit = self._committed

    async def run(self) -> None:
        """Until `leave`. Raises DeposedError."""
        lease, gate = self._lease, self.gate
        while not self._is_leaving or self._batches:
            began_ns = time.monotonic_ns()
            if not gate.is_in_use:
                self._position = _position_of(self._newest)
                await self._append(lease.entry(self._position, False))
            elif self._batches:
                await self._replicate()
            else:
                await self._append(lease.entry(self._position, True))
            if time.monotonic_ns() - began_ns > lease.duration_ns // 2:
                self._well_since_ns = time.monotonic_ns()  # the standby may have been cut off too
            await self._review()
            if gate.may_speak():
                await wait(self._work, lease.duration_ns / _RENEWALS / SECOND)
        if gate.is_in_use:
            farewell = lease.entry(self._position, True)
            farewell.lease_ns = 0
            gate.shut()
            self._seat.save("standby")
            await self._append(farewell)
        self.has_left = True

    def leave(self) -> None:
        """Once the journal is closed: replicate its end, and give up the lease."""
        self._is_leaving = True
        self._work.set()

    def _committed(self, batch: Batch) -> None:
        self._newest = batch
        if self.gate.is_in_use:
            self._batches.append(batch)
            self.gate.count(len(batch.data))
            self._work.set()

    async def _replicate(self) -> None:
        batches, self._batches = self._batches, []
        parts = split(merged(batches), self._lease.stream.bus.part_bytes)
        for index, part in enumerate(parts):
            if index == len(parts) - 1:
                self._position = _position_of(batches[-1])
                self.gate.count(-sum(len(batch.data) for batch in batches))
            entry = self._lease.entry(self._position, True)
            entry.part, entry.part_index, entry.part_count = part, index, len(parts)
            await self._append(entry)

    async def _append(self, entry: Entry) -> None:
        gate, lease = self.gate, self._lease
        await lease.append(entry, time.monotonic_ns() + _LONGEST_STALL_NS if gate.is_in_use else NEVER)
        if gate.is_in_use and entry.lease_ns:
            gate.lease_ends_ns = lease.ends_ns
            gate.release(entry.position.number)

    async def _review(self) -> None:
        """Just after an append, so NATS is known to work: begin or end replication."""
        gate, presence = self.gate, self._presence
        standbys = presence.partners("following", "ready", within_ns=_STANDBY_SILENCE_NS)
        if self._is_leaving:
            return
        if not gate.is_in_use and presence.partners("following", "ready", within_ns=SECOND):
            self._seat.save("holder")  # first: from here on, a restart must ask NATS before it serves
            self._position = _position_of(self._newest)
            gate.install()
            gate.lease_ends_ns = self._lease.ends_ns
            self._work.set()
            log.info("replicating to a standby", nodes=standbys)
        elif (
            gate.is_in_use
            and not standbys
            and time.monotonic_ns() - self._well_since_ns > _STANDBY_SILENCE_NS
        ):
            await self._append(self._lease.entry(self._position, False))
            self._batches.clear()
            gate.remove()
            log.warning("no standby: replication has stopped")
        if not gate.is_in_use and self._seat.standing != "alone":
            self._seat.save("alone")


def _position_of(batch: Batch) -> Position:
    return Position(batch.last, batch.digest)
