"""The Journal: everything that one step changed becomes one record, and no record is split between writes."""

import json
import secrets
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Final

from gateway.clock import NEVER, SECOND, Instant
from gateway.engine.store import Numbers, Sent, StoreError, Traffic
from gateway.errors import InputError
from gateway.journal.disk import Disk, Folder, describe
from gateway.journal.format import (
    DIGEST_BYTES,
    FACT_TAG,
    FORMAT,
    MAGIC,
    SEGMENT_HEADER,
    TRAFFIC_TAG,
    AllFacts,
    ClockChange,
    DamageError,
    EventSection,
    Routes,
    SessionNamed,
    SessionTraffic,
    pack,
    unpack,
)
from gateway.journal.replica import Batch
from gateway.journal.resend import read_sent, segment_of
from gateway.journal.seal import seal
from gateway.journal.segments import OPENING_RECORDS, Cursor, Frame
from gateway.journal.state import State
from gateway.journal.tail import Tail, read_traffic, traffic_in
from gateway.journal.writer import Writer

_SEGMENT_BYTES: Final = 32 * 1024 * 1024
_SEGMENT_RECORDS: Final = 50_000  # start-up reads the last segment, and takes longer with each record
_SNAPSHOT_SHARE: Final = 16  # a segment is at least this many times its snapshot, so rewriting is rare
_SEGMENT_AGE_NS: Final = 24 * 3600 * SECOND  # with retention set; else a quiet journal would never expire
_EXPIRY_PERIOD_NS: Final = 60 * SECOND
_MAX_WARNINGS: Final = 100
_PROTOCOL_STATE: Final = "session/"  # with a session's name after it, the key of a fact


class Journal:
    """An `engine.store.Store` that also keeps facts and events."""

    def __init__(
        self,
        folder: Path,
        now: Instant,
        *,
        routes: Routes,
        clock_id: str,
        fsync: bool = False,
        segment_bytes: int = _SEGMENT_BYTES,
        retention_ns: int | None = None,
        disk: Disk | None = None,
    ) -> None:
        self.warnings: list[str] = []
        self.write_count = 0
        self.error_count = 0
        self.bytes_written = 0
        self.on_commit: Callable[[Batch], None] | None = None  # after each write, in order
        self.on_warning: Callable[[str], None] | None = None
        self._routes = routes
        self._clock_id = clock_id
        self._segment_bytes = segment_bytes
        self._retention_ns = retention_ns
        self._state = state = State()
        self._writer = writer = Writer(disk or Folder(folder), fsync)
        self._pending: list[bytes] = []  # packed sections that are not on disk
        self._sealed: list[bytes] = []  # records made from the first of them
        self._sealed_sections = 0
        self._full_offset = self._full_number = self._full_ns = NEVER
        self._maintenance_ns = self._expiry_ns = now.mono_ns + SECOND
        self._is_closed = False
        try:
            warnings = writer.recover(self._recover)
            self.same_clock = state.facts_clock_id == clock_id
            state.identity = state.identity or secrets.token_hex(8)
            self._begin_segment(now, is_start=True)
            writer.write_head()
        except (OSError, InputError) as error:
            writer.disk.close()
            raise (writer.cannot_open(error) if isinstance(error, OSError) else error) from None
        if not self.same_clock:
            # This goes in the next record, together with the facts that are converted to the new clock.
            state.facts_clock_id = clock_id
            self._pending.append(pack(ClockChange(clock_id)))
        for warning in warnings:
            self._warn(warning)

    @property
    def facts(self) -> Mapping[str, bytes]:
        return self._state.facts

    @property
    def identity(self) -> str:
        """Made up when the folder was first used, and shared by its replicas."""
        return self._state.identity

    @property
    def last(self) -> int:
        """The number of the last record written."""
        return self._writer.number

    def set_fact(self, key: str, value: bytes | None) -> None:
        """A value of None deletes the fact."""
        facts = self._state.facts
        if value is None:
            if facts.pop(key, None) is None:
                return
        else:
            earlier = facts.get(key)
            if earlier is not None and earlier == value:
                return
            facts[key] = value
        self._pending.append(pack((FACT_TAG, key, value)))  # a FactChange, as a tuple for speed

    def add_event(self, kind: str, body: Mapping[str, Any]) -> None:
        self._pending.append(pack(EventSection(kind, json.dumps(body, separators=(",", ":")).encode())))

    def numbers(self, name: str, session_id: str) -> Numbers:
        known = self._state.sessions.get(name)
        if known is None or known.session_id != session_id:
            named = SessionNamed(name, session_id, (known.counts[0] + 1 if known else 0, 0, 1, 1, 0))
            self._pending.append(pack(named))
            self._state.apply(named, 0, 0)
            self.set_fact(_PROTOCOL_STATE + name, None)
        session = self._state.sessions[name]
        session.is_used = True
        numbers = Numbers()
        numbers.epoch, numbers.began_ns, numbers.next_in, numbers.next_out = session.counts[:4]
        numbers.undelivered_from = session.counts[4]
        return numbers

    def protocol_state(self, name: str) -> bytes | None:
        return self._state.facts.get(_PROTOCOL_STATE + name)

    def set_protocol_state(self, name: str, state: bytes) -> None:
        self.set_fact(_PROTOCOL_STATE + name, state)

    def record(self, name: str, numbers: Numbers, traffic: Traffic) -> None:
        session = self._state.sessions[name]
        counts = (
            numbers.epoch,
            numbers.began_ns,
            numbers.next_in,
            numbers.next_out,
            numbers.undelivered_from,
        )
        received, set_aside, sent, resent = traffic.received, traffic.set_aside, traffic.sent, traffic.resent
        if not (received or sent or set_aside or resent or counts != session.counts):
            return
        # A SessionTraffic, as a plain tuple because that is quicker to make.
        self._pending.append(
            pack((TRAFFIC_TAG, name, counts, received, set_aside, sent, traffic.marks, resent))
        )
        session.advance(counts, len(sent), self._writer.segment, self._writer.offset)
        received.clear()
        if sent:
            sent.clear()
            traffic.marks.clear()
        if set_aside or resent:
            set_aside.clear()
            resent.clear()

    def end_step(self, now: Instant) -> None:
        pending, sealed, writer = self._pending, self._sealed, self._writer
        if len(pending) > self._sealed_sections:
            previous = sealed[-1][-DIGEST_BYTES:] if sealed else writer.digest
            sections = pending[self._sealed_sections :] if sealed else pending
            sealed.append(seal(previous, writer.number + len(sealed) + 1, now, sections))
            self._sealed_sections = len(pending)

    def commit(self, now: Instant) -> None:
        if not self._pending:
            return
        if self._is_closed:
            raise StoreError("the journal is closed")
        writer = self._writer
        self.end_step(now)
        self._write_sealed()
        if (
            now.mono_ns >= self._maintenance_ns
            or writer.offset >= self._full_offset
            or writer.number >= self._full_number
        ):
            self._maintain(now)

    def read(self, name: str, epoch: int, begin: int) -> Iterator[Sent | None]:
        session = self._state.sessions[name]
        begin = max(begin, 1)
        uncommitted = [
            sent
            for section in map(unpack, self._pending)
            if isinstance(section, SessionTraffic) and section.name == name and section.epoch == epoch
            for sent in section.numbered(begin)
        ]
        end = session.counts[3] if session.counts[0] == epoch else NEVER
        if uncommitted:
            end = uncommitted[0].seq
        yield from read_sent(self._writer, name, session, epoch, begin, end, self._fail)
        yield from uncommitted

    def read_traffic(self, name: str, epoch: int, begin: int) -> Iterator[SessionTraffic | None]:
        """Both directions of a session, from shortly before it sent `begin` until this call."""
        writer = self._writer
        place = self._state.sessions[name].find(epoch, begin)
        if place is None or place[0] < writer.segments[0]:
            place = (segment_of(writer, name, epoch, begin), 0)
        return read_traffic(writer, name, place, writer.number, traffic_in(self._pending))

    def tail(self) -> Tail:
        return Tail(self._writer, self._pending)

    def close(self) -> None:
        """What was not committed is dropped, as in a crash."""
        if not self._is_closed:
            self._is_closed = True
            self._writer.close()

    def _recover(self, cursor: Cursor, frame: Frame) -> None:
        for section in cursor.sections(frame):
            try:
                self._state.apply(section, cursor.segment, frame.offset)
            except (KeyError, OverflowError):
                problem = f"record {frame.number} does not fit the sessions before it"
                raise DamageError(cursor.path, frame.offset, problem) from None

    def _write_sealed(self) -> None:
        data = b"".join(self._sealed)
        try:
            self._writer.append(data, len(self._sealed))
        except OSError as error:
            self.error_count += 1
            raise StoreError(f"{self._writer.disk.path()}: {describe(error)}") from None
        self._pending.clear()
        self._sealed.clear()
        self._sealed_sections = 0
        self._count(data)

    def _count(self, data: bytes) -> None:
        self.write_count += 1
        self.bytes_written += len(data)
        if self.on_commit is not None:
            self.on_commit(Batch(self._writer.number, data))

    def _maintain(self, now: Instant) -> None:
        """Start a new segment, write the head and expire old segments. A failure delays no message."""
        writer = self._writer
        self._maintenance_ns = now.mono_ns + SECOND
        is_full = writer.offset >= self._full_offset or writer.number >= self._full_number
        try:
            if (is_full or now.mono_ns >= self._full_ns) and not self._pending:
                # If this fails, it is tried again a second later and not at every step.
                self._full_offset = self._full_number = NEVER
                self._full_ns = now.mono_ns
                self._begin_segment(now, is_start=False)
            writer.write_head()
            if self._retention_ns is not None and now.mono_ns >= self._expiry_ns:
                self._expiry_ns = now.mono_ns + _EXPIRY_PERIOD_NS
                self._expire(now.wall_ns - self._retention_ns)
        except OSError as error:
            self._fail(f"cannot tidy the journal in {writer.disk.path()}: {describe(error)}")
        except InputError as error:
            self._fail(str(error))

    def _begin_segment(self, now: Instant, *, is_start: bool) -> None:
        writer, state = self._writer, self._state
        first = writer.number + 1
        snapshot = seal(
            writer.digest, first, now, [pack(state.snapshot(self._routes, self._clock_id, is_start))]
        )
        facts = seal(snapshot[-DIGEST_BYTES:], first + 1, now, [pack(AllFacts(state.facts))])
        data = b"".join([SEGMENT_HEADER.pack(MAGIC, FORMAT, writer.digest), snapshot, facts])
        writer.begin_segment(first, data, OPENING_RECORDS)
        self._full_offset = max(self._segment_bytes, _SNAPSHOT_SHARE * len(data))
        self._full_number = first + max(_SEGMENT_RECORDS, len(state.facts))
        self._full_ns = NEVER if self._retention_ns is None else now.mono_ns + _SEGMENT_AGE_NS
        for session in state.sessions.values():
            session.index_from = 0
        self._count(data)

    def _expire(self, before_ns: int) -> None:
        """A message that still waits for its peer is kept, whatever its age."""
        writer = self._writer
        if not writer.has_expired(before_ns):
            return
        waiting = [
            segment_of(writer, name, session.counts[0], session.counts[4])
            for name, session in self._state.sessions.items()
            if session.is_used and session.counts[4]
        ]
        if removed := writer.expire(before_ns, min(waiting, default=NEVER)):
            self._expiry_ns = self._maintenance_ns
            self.add_event("journal", {"detail": f"past retention, so removed: {', '.join(removed)}"})

    def _fail(self, warning: str) -> None:
        self.error_count += 1
        self._warn(warning)

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
            del self.warnings[:-_MAX_WARNINGS]
            self.add_event("journal", {"detail": warning})
            if self.on_warning is not None:
                self.on_warning(warning)
