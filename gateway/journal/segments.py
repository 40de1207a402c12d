"""Reading one segment, with every record checked. A segment is named for its first record."""

import re
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Final, NamedTuple

import msgspec

from gateway.journal.disk import Disk
from gateway.journal.format import (
    ALL_ONES,
    DIGEST_BYTES,
    MAGIC,
    RECORD_HEADER,
    SEGMENT_HEADER,
    DamageError,
    Section,
    Snapshot,
    check_format,
    unpack_body,
)

SEGMENT_NAME: Final = re.compile(r"(?!0{16})([0-9]{16})\.journal")
OPENING_RECORDS: Final = 2  # the snapshot and the facts

_SLICE_BYTES: Final = 32 * 1024
_SECTOR_BYTES: Final = 512
_HEADER_BYTES: Final = RECORD_HEADER.size


class Frame(NamedTuple):
    """A record whose digest is right."""

    number: int
    wall_ns: int
    mono_ns: int
    offset: int
    data: bytes

    @property
    def digest(self) -> bytes:
        return self.data[-DIGEST_BYTES:]


class Flaw(NamedTuple):
    """Why the next bytes are not a record."""

    problem: str | None  # None if the bytes only end too soon
    length: int  # how many bytes the record is known to take


def segment_name(first: int) -> str:
    return f"{first:016}.journal"


def list_segments(disk: Disk) -> list[int]:
    return sorted([int(match[1]) for name in disk.names() if (match := SEGMENT_NAME.fullmatch(name))])


def split(data: bytes, offset: int, previous: bytes, number: int | None) -> tuple[list[Frame], Flaw]:
    """The good records at the start of `data`, which follow the record with that digest and number."""
    frames: list[Frame] = []
    start = 0
    while start + _HEADER_BYTES <= len(data):
        length, complement, found, wall_ns, mono_ns = RECORD_HEADER.unpack_from(data, start)
        if length ^ complement != ALL_ONES or length <= _HEADER_BYTES + DIGEST_BYTES:
            return frames, Flaw("a record's length is corrupt", _HEADER_BYTES)
        if number is not None and found != number + 1:
            return frames, Flaw(f"record {found} stands where record {number + 1} should", _HEADER_BYTES)
        if start + length > len(data):
            return frames, Flaw(None, length)
        record = data[start : start + length]
        previous = sha256(previous + record[:-DIGEST_BYTES]).digest()[:DIGEST_BYTES]
        if not record.endswith(previous):
            return frames, Flaw(f"record {found} does not match its digest", length)
        frames.append(Frame(found, wall_ns, mono_ns, offset + start, record))
        number = found
        start += length
    return frames, Flaw(None, _HEADER_BYTES)


def read_segment_header(path: Path, data: bytes) -> bytes:
    """Returns the digest that the segment builds on."""
    if len(data) < SEGMENT_HEADER.size or not data.startswith(MAGIC):
        raise DamageError(path, 0, "it does not begin as a segment does")
    _, version, previous = SEGMENT_HEADER.unpack_from(data)
    check_format(path, version)
    return bytes(previous)


class Cursor:
    """A place in a segment: its start, or the offset of a record."""

    def __init__(self, disk: Disk, segment: int, offset: int = 0) -> None:
        self._disk = disk
        self.segment = segment
        self.name = segment_name(segment)
        self.path = disk.path(self.name)
        self.offset = offset or SEGMENT_HEADER.size
        self.number = segment - 1  # the last one read
        self._knows_number = not offset
        if offset:
            self.digest = disk.read(self.name, offset - DIGEST_BYTES, DIGEST_BYTES)
        else:
            self.digest = read_segment_header(self.path, disk.read(self.name, 0, SEGMENT_HEADER.size))

    def __iter__(self) -> Iterator[Frame]:
        while frames := self.read():
            yield from frames

    def read(self) -> list[Frame]:
        """The next few records; none at the end, where one may be torn or still being written."""
        frames, flaw = self._split(_SLICE_BYTES)
        if not frames and flaw.problem is None and _SLICE_BYTES < flaw.length <= self.bytes_left():
            frames, flaw = self._split(flaw.length)
        if frames:
            last = frames[-1]
            self.offset, self.number, self.digest = last.offset + len(last.data), last.number, last.digest
            self._knows_number = True
        elif flaw.problem is not None and not self._ends_unwritten(flaw.length):
            raise self.damage(flaw.problem)
        elif self.number < self.segment + OPENING_RECORDS - 1 and self._knows_number:
            raise self.damage("the snapshot is cut short")  # no crash does this: a segment appears whole
        return frames

    def bytes_left(self) -> int:
        return self._disk.size(self.name) - self.offset

    def sections(self, frame: Frame) -> list[Section]:
        try:
            sections: list[Section] = unpack_body(frame.data[_HEADER_BYTES:-DIGEST_BYTES])
        except (msgspec.DecodeError, ValueError, RecursionError, MemoryError) as error:
            problem = f"record {frame.number} cannot be decoded ({error})"
            raise DamageError(self.path, frame.offset, problem) from None
        if frame.number == self.segment and not (sections and isinstance(sections[0], Snapshot)):
            raise DamageError(self.path, frame.offset, "the segment does not begin with a snapshot")
        return sections

    def damage(self, problem: str) -> DamageError:
        return DamageError(self.path, self.offset, problem)

    def _split(self, size: int) -> tuple[list[Frame], Flaw]:
        data = self._disk.read(self.name, self.offset, size)
        return split(data, self.offset, self.digest, self.number if self._knows_number else None)

    def _ends_unwritten(self, length: int) -> bool:
        """A power cut can leave a file at its new size, with zeros for the sectors that were not written."""
        written = len(self._disk.read(self.name, self.offset, max(0, self.bytes_left())).rstrip(b"\0"))
        to_next_sector = -(self.offset + written) % _SECTOR_BYTES
        return written == 0 or written + to_next_sector <= length - DIGEST_BYTES


def read_snapshot(disk: Disk, segment: int) -> tuple[Snapshot, int]:
    """A segment's snapshot, and the wall time at which it was taken."""
    cursor = Cursor(disk, segment)
    frame = cursor.read()[0]
    snapshot = cursor.sections(frame)[0]
    assert isinstance(snapshot, Snapshot)
    return snapshot, frame.wall_ns
