"""The primary is the node that serves. It renews the lease, and replicates its journal to the standbys."""

import asyncio
import time
from typing import Final

import structlog

from gateway.clock import NEVER, SECOND
from gateway.cluster.nats.messages import LogEntry, Position, split
from gateway.cluster.nats.presence import Presence
from gateway.cluster.standby.copying import merged
from gateway.cluster.standby.lease import Lease, LeaseLostError, Takeover
from gateway.cluster.standby.node_record import NodeRecord
from gateway.cluster.standby.output_gate import OutputGate
from gateway.cluster.tasks import wait
from gateway.journal import Batch, read_batches
from gateway.proxy.service import Service

_RENEWALS: Final = 4  # in each lease period
_STANDBY_SILENCE_NS: Final = 5 * SECOND
_LONGEST_STALL_NS: Final = 15 * SECOND  # longer than JetStream takes to elect a leader
_CUT_OFF_NS: Final = 2 * SECOND  # time enough to move from a silent server to the next
_WATCH_S: Final = 0.05

log = structlog.get_logger()


class Primary:
    def __init__(
        self, service: Service, lease: Lease, node_record: NodeRecord, presence: Presence, takeover: Takeover
    ) -> None:
        position, is_replicated = takeover
        self.has_left = False
        self.gate = OutputGate(service)
        self.gate.lease_ends_ns = lease.ends_ns
        self._lease = lease
        self._node_record = node_record
        self._presence = presence
        self._work = asyncio.Event()
        self._is_leaving = False
        self._responsive_since_ns = time.monotonic_ns()
        startup_batches = list(read_batches(service.config.state_dir / "journal", position.number))
        self._newest = startup_batches[-1]
        self._batches = startup_batches if is_replicated else []
        self._position = position
        if is_replicated:
            self.gate.install()
            self.gate.add_waiting(sum(len(batch.data) for batch in startup_batches))
        service.gateway.journal.on_commit = self._on_commit

    async def run(self) -> None:
        """Until `leave`. Raises LeaseLostError."""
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
                self._responsive_since_ns = time.monotonic_ns()  # the standby may have been cut off too
            await self._start_or_stop_replicating()
            if gate.may_send():
                await wait(self._work, lease.duration_ns / _RENEWALS / SECOND)
        if gate.is_in_use:
            release = lease.entry(self._position, True)
            release.lease_ns = 0
            gate.shut()
            self._node_record.save("standby")
            await self._append(release)
        self.has_left = True

    async def watch(self) -> None:
        """Raises LeaseLostError as soon as another node is likely to want the sessions.

        The exchange refuses that node's logon while this one is connected, and CME allows few refusals.
        """
        connection = self._lease.stream.connection
        while True:
            await asyncio.sleep(_WATCH_S)
            self._lease.raise_if_replaced()
            answered_ns = max(self._presence.echoed_ns, connection.refused_ns, connection.connected_ns)
            if (
                not (self.gate.may_send() or self._is_leaving)
                and time.monotonic_ns() - answered_ns > _CUT_OFF_NS
            ):
                raise LeaseLostError("its lease has run out, and it is cut off from NATS")

    def leave(self) -> None:
        """Once the journal is closed: replicate its end, and give up the lease."""
        self._is_leaving = True
        self._work.set()

    def _on_commit(self, batch: Batch) -> None:
        self._newest = batch
        if self.gate.is_in_use:
            self._batches.append(batch)
            self.gate.add_waiting(len(batch.data))
            self._work.set()

    async def _replicate(self) -> None:
        batches, self._batches = self._batches, []
        parts = split(merged(batches), self._lease.stream.connection.part_bytes)
        for index, part in enumerate(parts):
            if index == len(parts) - 1:
                self._position = _position_of(batches[-1])
                self.gate.add_waiting(-sum(len(batch.data) for batch in batches))
            entry = self._lease.entry(self._position, True)
            entry.part, entry.part_index, entry.part_count = part, index, len(parts)
            await self._append(entry)

    async def _append(self, entry: LogEntry) -> None:
        gate, lease = self.gate, self._lease
        await lease.append(entry, time.monotonic_ns() + _LONGEST_STALL_NS if gate.is_in_use else NEVER)
        if gate.is_in_use and entry.lease_ns:
            gate.lease_ends_ns = lease.ends_ns
            gate.release(entry.position.number)

    async def _start_or_stop_replicating(self) -> None:
        """Called just after an append, so NATS works, and a silent standby is really gone."""
        gate, presence = self.gate, self._presence
        standbys = presence.partners("following", "ready", within_ns=_STANDBY_SILENCE_NS)
        if self._is_leaving:
            return
        is_starting = not gate.is_in_use and presence.partners("following", "ready", within_ns=SECOND)
        if is_starting or (gate.is_in_use and standbys):
            self._node_record.save_partners(presence.partners(within_ns=_STANDBY_SILENCE_NS))
        if is_starting:
            self._node_record.save("holder")  # first: from here on, a restart must ask NATS before it serves
            self._position = _position_of(self._newest)
            gate.install()
            gate.lease_ends_ns = self._lease.ends_ns
            self._work.set()
            log.info("replicating to a standby", nodes=standbys)
        elif (
            gate.is_in_use
            and not standbys
            and time.monotonic_ns() - self._responsive_since_ns > _STANDBY_SILENCE_NS
        ):
            await self._append(self._lease.entry(self._position, False))
            self._batches.clear()
            gate.remove()
            log.warning("no standby: replication has stopped")
        if not gate.is_in_use and (self._node_record.last_role != "alone" or self._node_record.partners):
            self._node_record.save("alone")


def _position_of(batch: Batch) -> Position:
    return Position(batch.last, batch.digest)
