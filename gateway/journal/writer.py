"""The files of a journal that is open for writing. It appends whole records without decoding them."""

import contextlib
import errno
from collections.abc import Callable
from typing import Final

from gateway.clock import NEVER
from gateway.errors import InputError
from gateway.journal.disk import Disk, describe
from gateway.journal.format import DIGEST_BYTES, FIRST_DIGEST, DamageError
from gateway.journal.head import HEAD, Head, check_digest, read_head
from gateway.journal.segments import Cursor, Frame, list_segments, read_snapshot, segment_name

_DRAFT: Final = "draft"
_REMOVALS_AT_ONCE: Final = 4  # removing a large file takes milliseconds, on the order path


class Writer:
    def __init__(self, disk: Disk, fsync: bool) -> None:
        self.disk = disk
        self.segments: list[int] = []
        self.segment = 0  # the open one
        self.offset = 0  # its size
        self.number = 0  # of the last record
        self.digest = FIRST_DIGEST
        self._name = ""
        self._fsync = fsync
        self._first = 1
        self._head: Head | None = None  # as last written
        self._is_folder_synced = True

    def recover(self, visit: Callable[[Cursor, Frame], None]) -> list[str]:
        """Lock, show `visit` each record of the last segment, and cut a torn tail. Returns warnings."""
        disk = self.disk
        disk.lock()
        self.segments = list_segments(disk)
        head = self._head = read_head(disk)
        self._first = head.first if head else min(self.segments, default=1)
        if not self.segments:
            if head is not None and head.last:
                raise self._missing(head)
            self.write_head()
            return []

        cursor = Cursor(disk, self.segments[-1])
        for frame in cursor:
            visit(cursor, frame)
            if head is not None and frame.number == head.last:
                check_digest(disk, head, frame.digest)
        self.segment, self._name, self.offset = cursor.segment, cursor.name, cursor.offset
        self.number, self.digest = cursor.number, cursor.digest
        torn_bytes = cursor.bytes_left()
        if head is not None and head.last > self.number + bool(torn_bytes):
            raise self._missing(head)

        self.write_head()
        warnings = [self._cut_tail(torn_bytes)] if torn_bytes else []
        if head is None:
            warnings.append(f"{disk.path(HEAD)} was missing, so a loss at either end would not show")
        if self._fsync:  # the last run may have died between a write and its sync
            disk.sync(self._name)
            disk.sync_folder()
        return warnings

    def append(self, data: bytes, count: int) -> None:
        """Add `count` records. After an OSError, try the same bytes again: a reader may have seen them."""
        disk = self.disk
        try:
            written = disk.write(self._name, self.offset, data)
            if written < len(data):
                self._write_all(self._name, self.offset + written, data[written:])
            if self._fsync:
                disk.sync(self._name)
                self._sync_folder()
        except OSError:
            with contextlib.suppress(
                OSError
            ):  # if this fails too, the next try overwrites the partial record
                disk.truncate(self._name, self.offset)
            raise
        self.offset += len(data)
        self.number += count
        self.digest = data[-DIGEST_BYTES:]

    def begin_segment(self, first: int, data: bytes, count: int) -> None:
        """Add a segment that starts with record `first`. It appears whole or not at all."""
        if not self.segments and first != self._first:
            self._first = first
            self.write_head()
        self._sync_folder()
        self._create(segment_name(first), data)
        self.disk.release(self._name)
        self.segments.append(first)
        self.segment, self._name, self.offset = first, segment_name(first), len(data)
        self.number, self.digest = first + count - 1, data[-DIGEST_BYTES:]

    def write_head(self) -> None:
        self._sync_folder()  # the head must never name a record that a power cut could take back
        head = Head(self._first, self.number, self.digest)
        if self._head is None:
            self._create(HEAD, head.packed())
        elif head != self._head:
            self._write_all(HEAD, 0, head.packed())
            if self._fsync and (head.first != self._head.first or head.last < self._head.last):
                self.disk.sync(HEAD)
        self._head = head

    def size_of(self, segment: int) -> int:
        return self.disk.size(segment_name(segment))

    def has_expired(self, before_ns: int) -> bool:
        """Whether the oldest segment ended before that wall time. The open one has not ended."""
        return len(self.segments) > 1 and read_snapshot(self.disk, self.segments[1])[1] < before_ns

    def expire(self, before_ns: int, keep_from: int = NEVER) -> list[str]:
        """Remove a few of the oldest segments that ended before that wall time. Returns their names."""
        removed: list[str] = []
        segments = self.segments
        while len(removed) < _REMOVALS_AT_ONCE and segments[0] < keep_from and self.has_expired(before_ns):
            self._first = max(self._first, segments[1])
            self.write_head()
            self.disk.remove(segment_name(segments[0]))
            removed.append(segment_name(segments.pop(0)))
        return removed

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a head that names an earlier record is still valid
            self.write_head()
        self.disk.close()

    def cannot_open(self, error: OSError) -> InputError:
        return InputError(
            f"cannot write the journal in {self.disk.path()}: {describe(error)}. "
            "state_dir must be a folder that this user can write to, on a disk with room."
        )

    def _cut_tail(self, size: int) -> str:
        aside = f"{self._name}.torn-{self.offset}"
        self._create(aside, self.disk.read(self._name, self.offset, size))
        self.disk.release(aside)
        self.disk.truncate(self._name, self.offset)
        return (
            f"{self.disk.path(self._name)} ended in a torn record at byte {self.offset}: "
            f"{size} bytes were cut, and are kept in {aside}"
        )

    def _missing(self, head: Head) -> DamageError:
        return DamageError(
            self.disk.path(self._name),
            self.offset or None,
            f"records {self.number + 1} to {head.last} are missing from its end. Restore them; or remove "
            f"{self.disk.path(HEAD)} to go on without them, and agree sequence numbers with each peer",
        )

    def _create(self, name: str, data: bytes) -> None:
        disk = self.disk
        try:
            disk.remove(_DRAFT)
            self._write_all(_DRAFT, 0, data)
            if self._fsync:
                disk.sync(_DRAFT)
            disk.rename(_DRAFT, name)
        except OSError:
            with contextlib.suppress(OSError):
                disk.remove(_DRAFT)
            raise
        # Left for the next write: failing here would leave a segment that the writer does not know of.
        self._is_folder_synced = not self._fsync

    def _sync_folder(self) -> None:
        if not self._is_folder_synced:
            self.disk.sync_folder()
            self._is_folder_synced = True

    def _write_all(self, name: str, offset: int, data: bytes) -> None:
        while data:
            written = self.disk.write(name, offset, data)
            if not written:
                raise OSError(errno.EIO, "the disk took nothing")
            offset, data = offset + written, data[written:]
