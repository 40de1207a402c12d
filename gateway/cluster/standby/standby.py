"""A node that does not serve: it keeps a replica of the journal, and takes the lease when it may."""

import asyncio
import time
from typing import Final, NamedTuple

import structlog

from gateway.clock import SECOND
from gateway.cluster.nats.connection import TIMEOUT_S, UnavailableError
from gateway.cluster.nats.messages import Ask, Entry, Piece, Position, Role, join, pack, unpack
from gateway.cluster.nats.presence import BEAT_S, Presence
from gateway.cluster.nats.streams import Follower, Stored
from gateway.cluster.standby.copying import holds, set_aside
from gateway.cluster.standby.lease import Lease, Takeover
from gateway.cluster.standby.node_record import Seat
from gateway.cluster.tasks import alongside
from gateway.engine.store import StoreError
from gateway.inputs.config import Config
from gateway.journal import ChainError, Replica
from gateway.journal.disk import describe

_LOOK_S: Final = 0.05
_ASK_TIMEOUT_S: Final = 5 * TIMEOUT_S  # the holder may have a segment to read through first
_MEETING_NS: Final = int(0.6 * BEAT_S * SECOND)  # nodes answer a newcomer's beat at once
_HOLDER_FIRST_NS: Final = 3 * SECOND // 2  # after NATS has been down, the holder has this long to renew
_CONNECTING_NS: Final = SECOND
_DAY_NS: Final = 24 * 3600 * SECOND

log = structlog.get_logger()


class _Last(NamedTuple):
    revision: int
    entry: Entry | None  # None if it cannot be read
    seen_ns: int


class Standby:
    def __init__(self, config: Config, lease: Lease, seat: Seat, presence: Presence) -> None:
        """It holds the journal's lock from here until `run` returns, or `close`."""
        self.reason = "starting"  # why it is not serving
        self.follower = Follower(lease.stream, self._on_stored, self._on_reset, from_last=True)
        self._config = config
        self._folder = config.state_dir / "journal"
        self._lease = lease
        self._seat = seat
        self._presence = presence
        self._replica: Replica | None = self._open()
        self._last: _Last | None = None
        self._parts: list[bytes] = []
        self._matched_run = ""  # the holder whose journal this one is known to be a beginning of
        self._disk_trouble = ""
        self._rewound_for = 0
        self._lacking: tuple[int, int] | None = None
        self._began_ns = time.monotonic_ns()

    async def run(self) -> Takeover:
        """Until it has the lease."""
        async with alongside(self.follower.run(), self._keep_copying()):
            while (takeover := await self._consider()) is None:  # noqa: ASYNC110
                await asyncio.sleep(_LOOK_S)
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
        entry = unpack(stored.data, Entry)
        self._last = _Last(stored.revision, entry, time.monotonic_ns())
        if entry is None or not entry.part_count:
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

    def _is_up_to_date(self, entry: Entry) -> bool:
        """While the holder does not replicate, one copy is as near as this node can come."""
        if self._replica is None or self._matched_run != entry.run:
            return False
        return not entry.is_replicated or self._replica.last >= entry.position.number

    async def _keep_copying(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            entry = self._last and self._last.entry
            if entry and self._is_there(entry) and not self._is_up_to_date(entry):
                try:
                    await self._copy(entry)
                except UnavailableError:
                    await asyncio.sleep(TIMEOUT_S / 4)

    def _is_there(self, holder: Entry) -> bool:
        return any(beat.run == holder.run and beat.role == "serving" for beat in self._presence.others())

    async def _copy(self, holder: Entry) -> None:
        bus, run = self._lease.stream.bus, self._presence.run
        subject = bus.subject("copy", holder.run)
        ask = Ask(run, self._position)
        parts: list[bytes] = []
        while piece := unpack(await bus.request(subject, pack(ask), _ASK_TIMEOUT_S), Piece):
            ask.after = None
            if piece.forks is not None:
                self._set_aside(piece.forks, holder)
                return
            parts.append(piece.part)
            if piece.is_whole:
                batches, parts = join(parts), []
                if not batches:
                    self._matched_run = holder.run
                    return
                if not self._append(batches):
                    break
        await asyncio.sleep(TIMEOUT_S)

    def _set_aside(self, forks: list[Position], holder: Entry) -> None:
        self._seat.save("standby")
        self.close()
        try:
            aside = set_aside(self._folder, forks)
            log.warning(
                "records set aside", detail=f"node {holder.node} does not have them", folder=str(aside)
            )
        except OSError as error:
            self._disk_trouble = f"cannot set records aside: {describe(error)}"
        self._replica = self._open()

    # Taking over

    async def _consider(self) -> Takeover | None:
        last, follower, seat = self._last, self.follower, self._seat
        if follower.trouble:
            if time.monotonic_ns() - self._began_ns < _CONNECTING_NS:
                return None
            self._say("waiting", f"NATS is out of reach: {follower.trouble}")
            return Takeover(self._position, is_replicated=False) if seat.standing == "alone" else None
        if last is None:
            return await self._take(0, None) if self._may_begin() else None
        if last.entry is None:
            self._say("waiting", "its group's log is in another release's format")
            return None
        if last.entry.seat != seat.id and seat.standing != "standby":
            seat.save("standby")
        if self._may_succeed(last, last.entry) and self._has_all(last.revision, last.entry):
            return await self._take(last.revision, last.entry)
        return None

    def _may_begin(self) -> bool:
        """The log is empty: the group is new, or NATS has lost it."""
        presence = self._presence
        if time.monotonic_ns() - self.follower.well_since_ns < _MEETING_NS:
            return False
        for other in presence.others():
            is_rival = other.role == "serving" or other.group != presence.group
            if is_rival and set(other.routes) & set(presence.routes):
                self._say("waiting", f"node {other.node} has some of its routes; give both the same, or none")
                return False
        if self._seat.standing == "standby":
            self._say(
                "waiting", "NATS has no lease for its routes, and another node may have served since it did"
            )
        return self._seat.standing != "standby"

    def _may_succeed(self, last: _Last, entry: Entry) -> bool:
        now_ns, presence = time.monotonic_ns(), self._presence
        if entry.seat == self._seat.id:  # it has the journal's lock, so that run is over
            if presence.node in presence.partners("serving"):
                self._say(
                    "waiting", "a node with its name is serving; give each its own, and its own state_dir"
                )
                return False
            if now_ns - self.follower.well_since_ns < _MEETING_NS:
                return False
            if entry.is_replicated or self._seat.standing != "standby":
                return True
        ends_ns = last.seen_ns + entry.lease_ns + entry.lease_ns // 10
        if entry.lease_ns:
            ends_ns = max(ends_ns, self.follower.well_since_ns + _HOLDER_FIRST_NS)
        if (
            self.follower.current_ns > ends_ns
        ):  # the log was seen to stand still, and did not merely go unseen
            if not entry.is_replicated:
                self._say(
                    "waiting", f"node {entry.node} served with no standby, so only it has the whole journal"
                )
            return entry.is_replicated
        if now_ns > ends_ns:
            self.follower.look_now()
        if self._disk_trouble:
            self._say("waiting", self._disk_trouble)
        elif not self._is_up_to_date(entry):
            # Once the holder replicates, it must go on until this node has the rest.
            self._say(
                "following" if entry.is_replicated else "copying", f"copying the journal of node {entry.node}"
            )
        else:
            self._say("ready" if entry.is_replicated else "following", f"node {entry.node} serves")
        return False

    def _has_all(self, revision: int, entry: Entry) -> bool:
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
        self._say("waiting", f"node {entry.node} has stopped, and this journal lacks records that it sent")
        return False

    async def _take(self, revision: int, entry: Entry | None) -> Takeover | None:
        """It stays replicated for now, so that if this node fails to start, another still may."""
        is_replicated = entry is not None and entry.is_replicated
        position = entry.position if entry and is_replicated else self._position
        if self._seat.standing == "new":
            self._seat.save("new")  # so that it knows its own entry after a crash
        if not await self._lease.take(revision, position, is_replicated):
            return None
        self._seat.save("holder")
        return Takeover(position, is_replicated)

    def _say(self, role: Role, reason: str) -> None:
        self._presence.role = role
        if reason != self.reason:
            self.reason = reason
            (log.warning if role == "waiting" else log.info)("standing by", detail=reason)
