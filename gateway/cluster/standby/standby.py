"""A node that does not serve: it keeps a replica of the journal, and takes the lease when it may."""

import asyncio
import time
from typing import Final, NamedTuple

import structlog

from gateway.clock import SECOND
from gateway.cluster.nats.connection import TIMEOUT_S, UnavailableError
from gateway.cluster.nats.follower import Follower
from gateway.cluster.nats.messages import CopyReply, CopyRequest, LogEntry, Position, Role, join, pack, unpack
from gateway.cluster.nats.presence import HEARTBEAT_S, Presence
from gateway.cluster.nats.streams import Stored
from gateway.cluster.standby.copying import holds, set_aside
from gateway.cluster.standby.lease import ENTRY, Lease, Takeover
from gateway.cluster.standby.node_record import NodeRecord
from gateway.cluster.tasks import alongside
from gateway.engine.store import StoreError
from gateway.inputs.config import Config
from gateway.journal import ChainError, Replica
from gateway.journal.disk import describe

_POLL_S: Final = 0.05
_COPY_TIMEOUT_S: Final = 5 * TIMEOUT_S  # the primary may have a segment to read through first
_DISCOVERY_NS: Final = int(0.6 * HEARTBEAT_S * SECOND)  # nodes answer a newcomer's heartbeat at once
_RENEWAL_GRACE_NS: Final = 3 * SECOND // 2  # after NATS has been down, the primary has this long to renew
_CONNECTING_NS: Final = SECOND
_DAY_NS: Final = 24 * 3600 * SECOND

log = structlog.get_logger()


class _LastEntry(NamedTuple):
    revision: int
    entry: LogEntry | None  # None if it cannot be read
    seen_ns: int


class Standby:
    def __init__(self, config: Config, lease: Lease, node_record: NodeRecord, presence: Presence) -> None:
        """It holds the journal's lock from here until `run` returns, or `close`."""
        self.reason = "starting"  # why it is not serving
        self.follower = Follower(lease.stream, self._on_stored, self._on_reset, from_last=True)
        self._config = config
        self._folder = config.state_dir / "journal"
        self._lease = lease
        self._terms = lease.terms
        self._node_record = node_record
        self._presence = presence
        self._replica: Replica | None = self._open()
        self._last: _LastEntry | None = None
        self._parts: list[bytes] = []
        self._matched_run = ""  # the primary's run ID, once our journal is known to be a prefix of its own
        self._disk_trouble = ""
        self._rewound_for = 0
        self._lacking: tuple[int, int] | None = None  # a log revision, and our last record, found too old
        self._behind_since_ns = 0
        self._began_ns = time.monotonic_ns()

    async def run(self) -> Takeover:
        """Until it has the lease."""
        async with alongside(self.follower.run(), self._keep_copying()):
            while (takeover := await self._try_to_take_over()) is None:  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
        return takeover

    def close(self) -> None:
        if self._replica is not None:
            self._replica.close()
            self._replica = None

    @property
    def _position(self) -> Position:
        assert self._replica is not None
        return Position(self._replica.last, self._replica.digest)

    def _open(self) -> Replica:
        journal = self._config.journal
        retention_ns = None if journal.retention_days is None else journal.retention_days * _DAY_NS
        replica = Replica(self._folder, fsync=journal.fsync, retention_ns=retention_ns)
        for warning in replica.warnings:
            log.warning("warning", subject="journal", detail=warning)
        return replica

    # Following

    def _on_stored(self, stored: Stored) -> None:
        entry = unpack(stored.data, LogEntry)
        self._last = _LastEntry(stored.revision, entry, time.monotonic_ns())
        if entry is None:
            return
        self._terms.note(entry)
        if not entry.part_count:
            return
        self._parts = [*self._parts, entry.part] if entry.part_index else [entry.part]
        if len(self._parts) == entry.part_count:
            if not self._append(join(self._parts)):
                self._matched_run = ""
            self._parts = []

    def _on_reset(self) -> None:
        self._last, self._lacking, self._rewound_for = None, None, 0

    def _append(self, batches: list[bytes]) -> bool:
        if self._replica is None:
            return False
        try:
            for batch in batches:
                self._replica.append(batch)
        except ChainError:
            return False
        except StoreError as error:
            self._disk_trouble = str(error)
            return False
        self._disk_trouble = ""
        return True

    def _is_up_to_date(self, entry: LogEntry) -> bool:
        """Until the primary replicates, having copied its journal once counts as up to date."""
        if self._replica is None or self._matched_run != entry.run:
            return False
        return not entry.is_replicated or self._replica.last >= entry.position.number

    async def _keep_copying(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            entry = self._last and self._last.entry
            if entry and self._is_serving(entry) and not self._is_up_to_date(entry):
                try:
                    await self._copy(entry)
                except UnavailableError:
                    await asyncio.sleep(TIMEOUT_S / 4)

    def _is_serving(self, primary: LogEntry) -> bool:
        """Not if it has been replaced, or following it would set its successor's records aside."""
        return not self._terms.is_behind(primary) and any(
            heartbeat.run == primary.run and heartbeat.role == "serving"
            for heartbeat in self._presence.others()
        )

    async def _copy(self, primary: LogEntry) -> None:
        connection, run = self._lease.stream.connection, self._presence.run
        subject = connection.subject("copy", primary.run)
        request = CopyRequest(run, self._position)
        parts: list[bytes] = []
        while reply := unpack(await connection.request(subject, pack(request), _COPY_TIMEOUT_S), CopyReply):
            request.after = None
            if reply.forks is not None:
                self._set_aside(reply.forks, primary)
                return
            parts.append(reply.part)
            if reply.is_whole:
                batches, parts = join(parts), []
                if not batches:
                    self._matched_run = primary.run
                    return
                if not self._append(batches):
                    break
        await asyncio.sleep(TIMEOUT_S)

    def _set_aside(self, forks: list[Position], primary: LogEntry) -> None:
        self._node_record.save("standby")
        self.close()
        try:
            aside = set_aside(self._folder, forks)
            log.warning(
                "records set aside", detail=f"node {primary.node} does not have them", folder=str(aside)
            )
        except OSError as error:
            self._disk_trouble = f"cannot set records aside: {describe(error)}"
        self._replica = self._open()

    # Taking over

    async def _try_to_take_over(self) -> Takeover | None:
        last, follower, node_record = self._last, self.follower, self._node_record
        if follower.trouble:
            if time.monotonic_ns() - self._began_ns < _CONNECTING_NS:
                return None
            self._set_role("waiting", f"NATS is out of reach: {follower.trouble}")
            if node_record.last_role != "alone":
                return None
            self._lease.take_without_nats()
            return Takeover(self._position, is_replicated=False)
        if last is not None and last.entry is None:
            self._set_role("waiting", "its group's log is in another release's format")
            return None
        entry = last.entry if last else None
        if self._terms.is_behind(entry):
            return await self._repair_log(last)
        self._behind_since_ns = 0
        if last is None or entry is None:
            return await self._take(None, self._position, False) if self._may_begin() else None
        if entry.state_id != node_record.id and node_record.last_role != "standby":
            node_record.save("standby")
        if not (self._may_replace(last, entry) and self._has_all_records(last.revision, entry)):
            self._terms.doubt = ""
            return None
        if not await self._trusts_log(False, entry.marker):
            return None
        # A replicated log stays marked so: if this node fails to start, another may still take over.
        return await self._take(
            last, entry.position if entry.is_replicated else self._position, entry.is_replicated
        )

    async def _repair_log(self, last: _LastEntry | None) -> Takeover | None:
        """The log ends before what some node has seen in it. The node that served last writes over it."""
        now_ns = time.monotonic_ns()
        self._behind_since_ns = self._behind_since_ns or now_ns
        # A heartbeat can tell of a takeover before the log has been read that far.
        if self.follower.current_ns < max(self._behind_since_ns, self.follower.well_since_ns + _DISCOVERY_NS):
            self.follower.look_now()
            return None
        if not await self._trusts_log(True, None):
            return None
        takeover = await self._take(last, self._position, bool(self._node_record.partners))
        if (
            takeover is not None and not self._lease.stream.rollback_count
        ):  # it was lost while this node was down
            self._lease.stream.note_rollback("it lacks this node's last term")
        return takeover

    async def _trusts_log(self, is_behind: bool, marker: str | None) -> bool:
        if await self._terms.may_write(is_behind, marker):
            return True
        self._set_role("waiting", self._terms.doubt)
        return False

    def _may_begin(self) -> bool:
        """Whether to serve though the log is empty: no node remembers a term, so the group is new."""
        presence = self._presence
        if time.monotonic_ns() - self.follower.well_since_ns < _DISCOVERY_NS:
            return False
        for other in presence.others():
            is_rival = other.role == "serving" or other.group != presence.group
            if is_rival and set(other.routes) & set(presence.routes):
                self._set_role(
                    "waiting", f"node {other.node} has some of its routes; give both the same, or none"
                )
                return False
        if self._node_record.last_role == "standby":
            self._set_role(
                "waiting", "NATS has no lease for its routes, and another node may have served since it did"
            )
        return self._node_record.last_role != "standby"

    def _may_replace(self, last: _LastEntry, entry: LogEntry) -> bool:
        now_ns, presence = time.monotonic_ns(), self._presence
        if (
            entry.state_id == self._node_record.id
        ):  # our own entry: we have the journal's lock, so its run is over
            if presence.node in presence.partners("serving"):
                self._set_role(
                    "waiting", "a node with its name is serving; give each its own, and its own state_dir"
                )
                return False
            if now_ns - self.follower.well_since_ns < _DISCOVERY_NS:
                return False
            if entry.is_replicated or self._node_record.last_role != "standby":
                return True
        ends_ns = last.seen_ns + entry.lease_ns + entry.lease_ns // 10
        if entry.lease_ns:
            ends_ns = max(ends_ns, self.follower.well_since_ns + _RENEWAL_GRACE_NS)
        # Only a read of the log made after the lease's end proves that it was not renewed.
        if self.follower.current_ns > ends_ns:
            if not entry.is_replicated:
                self._set_role(
                    "waiting", f"node {entry.node} served with no standby, so only it has the whole journal"
                )
            return entry.is_replicated
        if now_ns > ends_ns:
            self.follower.look_now()
        if self._disk_trouble:
            self._set_role("waiting", self._disk_trouble)
        elif not self._is_up_to_date(entry):
            # Once the primary replicates, it must go on until this node has the rest.
            self._set_role(
                "following" if entry.is_replicated else "copying", f"copying the journal of node {entry.node}"
            )
        else:
            self._set_role("ready" if entry.is_replicated else "following", f"node {entry.node} serves")
        return False

    def _has_all_records(self, revision: int, entry: LogEntry) -> bool:
        """Records beyond the entry's position were never sent, so the journal may have them or not."""
        position = self._position
        if not entry.is_replicated or position == entry.position:
            return True
        if self._lacking != (revision, position.number):
            if position.number > entry.position.number and holds(self._folder, entry.position):
                return True
            self._lacking = (revision, position.number)
        if revision > self._rewound_for:  # the log may still have what was missed
            self._rewound_for = revision
            self.follower.rewind()
        self._set_role(
            "waiting", f"node {entry.node} has stopped, and this journal lacks records that it sent"
        )
        return False

    async def _take(
        self, last: _LastEntry | None, position: Position, is_replicated: bool
    ) -> Takeover | None:
        node_record, entry = self._node_record, last.entry if last else None
        try:
            stored = await self._lease.stream.get(ENTRY)
        except UnavailableError:
            return None
        # A log that has gone back uses its revisions again, so the write alone would not show a change.
        if (stored and unpack(stored.data, LogEntry)) != entry:
            if stored is None or last is None or stored.revision <= last.revision:
                self.follower.start_again()
            return None
        if node_record.last_role == "new":
            node_record.save("new")  # so that it knows its own entry after a crash
        if entry is not None and is_replicated:
            former = node_record.partners if self._terms.latest.state_id == node_record.id else [entry.node]
            node_record.save_partners([*former, *self._presence.partners()])
        if not await self._lease.take(stored.revision if stored else 0, position, is_replicated):
            return None
        self._node_record.save("holder")
        return Takeover(position, is_replicated)

    def _set_role(self, role: Role, reason: str) -> None:
        self._presence.role = role
        if reason != self.reason:
            self.reason = reason
            (log.warning if role == "waiting" else log.info)("standing by", detail=reason)
