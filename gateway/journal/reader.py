"""Records in order, with the chain checked on the way. It takes no lock and changes nothing."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.errors import InputError
from gateway.journal.disk import Disk, Folder, describe
from gateway.journal.format import (
    MAGIC,
    AllFacts,
    DamageError,
    EventSection,
    FactChange,
    Routes,
    SessionTraffic,
    Snapshot,
)
from gateway.journal.head import HEAD, Head, check_digest, read_head
from gateway.journal.segments import SEGMENT_NAME, Cursor, Frame, list_segments, segment_name


@dataclass(frozen=True, slots=True)
class Event:
    id: str  # unique for ever
    kind: str
    body: dict[str, Any]


@dataclass(frozen=True, slots=True)
class Record:
    """One step of the gateway."""

    number: int
    wall_ns: int
    mono_ns: int
    clock_id: str  # monotonic times can be compared only on one clock
    is_start: bool  # the first record of a run
    routes: Routes
    traffic: list[SessionTraffic]  # in the order recorded; a session may appear more than once
    events: list[Event]
    facts: dict[str, bytes | None]  # those that changed; None for one deleted
    all_facts: dict[str, bytes] | None  # in the second record of each segment
    path: Path
    offset: int


def find_journal(path: Path) -> Path | None:
    """The journal that `path` names: its folder, the state_dir above that, or one of its segments."""
    try:
        if path.is_file():
            is_segment = (
                SEGMENT_NAME.fullmatch(path.name)
                and Folder(path.parent).read(path.name, 0, len(MAGIC)) == MAGIC
            )
            return path if is_segment else None
        for folder in (path, path / "journal"):
            if folder.is_dir() and (list_segments(Folder(folder)) or _has_head(folder)):
                return folder
    except OSError as error:
        raise _cannot_read(path, error) from None
    return None


class Reader:
    """Iterating gives the records that are there now; iterating again gives those written since.

    `path` is a journal's folder, or one segment to read alone. To go on later, save `identity` and the last
    record's number, and pass that number as `after` if the identity is still the same. Raises DamageError.
    """

    def __init__(self, path: Path, after: int = 0, *, disk: Disk | None = None) -> None:
        self.identity = ""
        self.last = after  # the number of the last record given
        self.skipped = 0  # records after `after` that were gone before they were read
        self.segments_read = 0
        only = SEGMENT_NAME.fullmatch(path.name)
        self._disk = disk or Folder(path.parent if only else path)
        self._is_one_segment = only is not None
        self._frames: Iterator[Frame] = iter(())
        try:
            self._head = self._read_head()
            self._segments = [int(only[1])] if only else list_segments(self._disk)
            if not self._segments:
                raise InputError(f"there are no journal segments in {path}")
            self._open(max([it for it in self._segments if it <= after + 1], default=self._segments[0]))
        except OSError as error:
            raise _cannot_read(path, error) from None

    def __iter__(self) -> Iterator[Record]:
        while (record := self.next()) is not None:
            yield record

    def next(self) -> Record | None:
        """None when there is no more for now."""
        try:
            while (frame := next(self._frames, None)) is not None or self._fetch():
                if frame is None:
                    continue
                if self._head is not None and frame.number == self._head.last:
                    check_digest(self._disk, self._head, frame.digest)
                if frame.number > self.last:
                    record = self._decode(frame)
                    self.last = frame.number
                    return record
        except OSError as error:
            raise _cannot_read(self._disk.path(), error) from None
        return None

    @property
    def digest(self) -> bytes:
        """The last record's, once all have been read."""
        return self._cursor.digest

    @property
    def torn_bytes(self) -> int:
        """What follows the last whole record, once all have been read."""
        return self._cursor.bytes_left()

    def _read_head(self) -> Head | None:
        return None if self._is_one_segment else read_head(self._disk)

    def _open(self, segment: int) -> None:
        self._cursor = cursor = Cursor(self._disk, segment)
        frames = cursor.read()
        snapshot = cursor.sections(frames[0])[0]
        assert isinstance(snapshot, Snapshot)
        self.identity, self._snapshot = snapshot.identity, snapshot
        self.skipped += max(0, segment - 1 - self.last)
        self.segments_read += 1
        self._frames = iter(frames)

    def _fetch(self) -> bool:
        try:
            return self._read_on() or self._cross_over()
        except FileNotFoundError:
            head = self._read_head()
            if head is None or head.first <= self._cursor.segment:
                raise
            self._open(head.first)  # retention overtook this reader
            return True

    def _read_on(self) -> bool:
        frames = self._cursor.read()
        self._frames = iter(frames)
        return bool(frames)

    def _cross_over(self) -> bool:
        """At the end of a segment: go on to the next, if there is one."""
        if self._is_one_segment:
            return False
        cursor = self._cursor
        self._head = head = self._read_head()
        has_next = self._exists(cursor.number + 1)
        if self._read_on():  # it grew meanwhile; anything that the head names is there by now
            return True
        if has_next:
            if cursor.bytes_left():
                raise cursor.damage("a closed segment ends in part of a record")
            if Cursor(self._disk, cursor.number + 1).digest != cursor.digest:
                path = self._disk.path(segment_name(cursor.number + 1))
                raise DamageError(path, 0, f"it does not follow from record {cursor.number}")
            self._open(cursor.number + 1)
            return True
        later = [segment for segment in self._segments if segment > cursor.segment]
        if later and later[0] <= cursor.number:
            raise DamageError(self._disk.path(segment_name(later[0])), 0, f"it overlaps {cursor.name}")
        reaches = later[0] - 1 if later else head.last if head else 0
        if reaches > cursor.number:
            raise cursor.damage(f"records {cursor.number + 1} to {reaches} are missing after this place")
        return False

    def _exists(self, segment: int) -> bool:
        try:
            self._disk.size(segment_name(segment))
        except FileNotFoundError:
            return False
        return True

    def _decode(self, frame: Frame) -> Record:
        all_facts: dict[str, bytes] | None = None
        traffic: list[SessionTraffic] = []
        events: list[Event] = []
        facts: dict[str, bytes | None] = {}
        for section in self._cursor.sections(frame):
            if isinstance(section, SessionTraffic):
                traffic.append(section)
            elif isinstance(section, EventSection):
                # The ID includes the digest: after a failover or a power cut, a number can be used again.
                event_id = f"{self.identity}-{frame.number}-{frame.digest[:4].hex()}-{len(events)}"
                events.append(Event(event_id, section.kind, self._event_body(frame, section)))
            elif isinstance(section, FactChange):
                facts[section.key] = section.value
            elif isinstance(section, AllFacts):
                all_facts = section.facts
        return Record(
            number=frame.number,
            wall_ns=frame.wall_ns,
            mono_ns=frame.mono_ns,
            clock_id=self._snapshot.clock_id,
            is_start=self._snapshot.is_start and frame.number == self._cursor.segment,
            routes=self._snapshot.routes,
            traffic=traffic,
            events=events,
            facts=facts,
            all_facts=all_facts,
            path=self._cursor.path,
            offset=frame.offset,
        )

    def _event_body(self, frame: Frame, section: EventSection) -> dict[str, Any]:
        try:
            body = json.loads(section.json)
        except (ValueError, RecursionError):
            body = None
        if not isinstance(body, dict):
            raise DamageError(
                self._cursor.path, frame.offset, f"an event of record {frame.number} is no JSON object"
            )
        return body


def _has_head(folder: Path) -> bool:
    return (folder / HEAD).is_file() and Folder(folder).read(HEAD, 0, len(MAGIC)) == MAGIC


def _cannot_read(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot read the journal at {error.filename or path}: {describe(error)}")
