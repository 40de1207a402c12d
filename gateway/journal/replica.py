"""A standby's copy of a journal. Close it and open a Journal on its folder to take over."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gateway.clock import SECOND
from gateway.engine.store import StoreError
from gateway.errors import InputError
from gateway.journal.disk import Disk, Folder, describe
from gateway.journal.format import ALL_ONES, DIGEST_BYTES, MAGIC, RECORD_HEADER, SEGMENT_HEADER
from gateway.journal.segments import (
    OPENING_RECORDS,
    Cursor,
    list_segments,
    read_segment_header,
    split,
)
from gateway.journal.writer import Writer


class Batch(NamedTuple):
    """Whole records as they lie on disk, with the segment's header if they open one."""

    last: int  # the last record's number
    data: bytes

    @property
    def opens_segment(self) -> bool:
        """An empty replica can begin with such a batch."""
        return self.data.startswith(MAGIC)

    @property
    def digest(self) -> bytes:
        return self.data[-DIGEST_BYTES:]


class ChainError(Exception):
    """The bytes do not continue this replica's records. Nothing was written."""


class Replica:
    def __init__(
        self, folder: Path, *, fsync: bool = False, retention_ns: int | None = None, disk: Disk | None = None
    ) -> None:
        self._writer = writer = Writer(disk or Folder(folder), fsync)
        self._retention_ns = retention_ns
        self._maintained_second = 0
        try:
            self.warnings = writer.recover(lambda cursor, frame: None)
        except (OSError, InputError) as error:
            writer.disk.close()
            raise (writer.cannot_open(error) if isinstance(error, OSError) else error) from None

    @property
    def last(self) -> int:
        """The last record's number; 0 while empty."""
        return self._writer.number

    @property
    def digest(self) -> bytes:
        return self._writer.digest

    def append(self, data: bytes) -> None:
        """Add a batch's bytes, less any records that are here already. Raises ChainError or StoreError."""
        writer = self._writer
        opens_segment = data.startswith(MAGIC) and len(data) > SEGMENT_HEADER.size
        if opens_segment:
            previous = read_segment_header(writer.disk.path(), data)
            records = data[SEGMENT_HEADER.size :]
        elif writer.segments:
            previous, records = writer.digest, data
        else:
            raise ChainError("an empty replica must begin with the start of a segment")
        if writer.segments:
            fresh = self._without_known(records)
            if len(fresh) < len(records):
                if not fresh:
                    return
                opens_segment, previous, records = False, writer.digest, fresh
            if previous != writer.digest:
                raise ChainError(f"the segment does not follow this replica's record {writer.number}")

        frames, flaw = split(records, 0, previous, writer.number if writer.segments else None)
        is_whole = sum([len(frame.data) for frame in frames]) == len(records)
        if not is_whole or len(frames) < (OPENING_RECORDS if opens_segment else 1):
            raise ChainError(flaw.problem or "the batch is cut short")
        try:
            if opens_segment:
                writer.begin_segment(frames[0].number, data, len(frames))
            else:
                writer.append(records, len(frames))
            self._maintain(frames[-1].wall_ns)
        except OSError as error:
            raise StoreError(f"{writer.disk.path()}: {describe(error)}") from None

    def close(self) -> None:
        self._writer.close()

    def _without_known(self, records: bytes) -> bytes:
        writer, start = self._writer, 0
        while start + RECORD_HEADER.size <= len(records):
            length, complement, number, _, _ = RECORD_HEADER.unpack_from(records, start)
            if (
                number > writer.number
                or length ^ complement != ALL_ONES
                or not 0 < length <= len(records) - start
            ):
                break
            start += length
            if number == writer.number and records[start - DIGEST_BYTES : start] != writer.digest:
                raise ChainError(f"this replica has a different record {number}")
        return records[start:]

    def _maintain(self, wall_ns: int) -> None:
        if wall_ns // SECOND != self._maintained_second:
            self._maintained_second = wall_ns // SECOND
            self._writer.write_head()
            if self._retention_ns is not None:
                self._writer.expire(wall_ns - self._retention_ns)


def read_batches(folder: Path, after: int = 0, *, disk: Disk | None = None) -> Iterator[Batch]:
    """What a replica whose last record is `after` lacks. The journal may be in use meanwhile."""
    disk = disk or Folder(folder)
    segments = list_segments(disk)
    start = max([first for first in segments if first <= after + 1], default=0)
    for segment in segments:
        if segment < start:
            continue
        cursor = Cursor(disk, segment)
        parts = [disk.read(cursor.name, 0, SEGMENT_HEADER.size)] if segment > after else []
        while frames := cursor.read():
            parts += [frame.data for frame in frames if frame.number > after]
            if parts and cursor.number >= segment + OPENING_RECORDS - 1:
                yield Batch(cursor.number, b"".join(parts))
                parts = []
