"""Checking every record's digest, and that no record is missing at either end."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gateway.errors import InputError
from gateway.journal.disk import Disk, Folder, describe
from gateway.journal.format import DamageError
from gateway.journal.head import HEAD, read_head
from gateway.journal.reader import Reader, Record
from gateway.journal.segments import list_segments, segment_name


@dataclass(frozen=True)
class Verified:
    identity: str
    first: int
    last: int
    segments: int
    digest: bytes  # the last record's, which depends on every record before it
    torn_bytes: int  # of a record that is being written, or that a crash cut short


def verify(
    folder: Path, visit: Callable[[Record], None] | None = None, *, disk: Disk | None = None
) -> Verified:
    """Raises DamageError at the first record or segment that is altered, missing or out of place."""
    disk = disk or Folder(folder)
    try:
        return _verify(disk, visit)
    except OSError as error:
        raise InputError(f"cannot read the journal in {folder}: {describe(error)}") from None


def _verify(disk: Disk, visit: Callable[[Record], None] | None) -> Verified:
    segments = list_segments(disk)
    head = read_head(disk)  # after the listing, since retention moves the head before it removes a file
    if head is None:
        raise DamageError(disk.path(HEAD), None, "it is missing, so a loss at either end would not show")
    if head.last and (not segments or segments[0] > head.first):
        end = segments[0] - 1 if segments else head.last
        raise DamageError(
            disk.path(segment_name(head.first)), None, f"records {head.first} to {end} are missing"
        )

    reader = Reader(disk.path(), disk=disk)
    first = 0
    unseen = set(segments)
    for record in reader:
        first = first or record.number
        if record.number in unseen and record.path.name == segment_name(record.number):
            unseen.remove(record.number)
        if visit is not None:
            visit(record)
    head = read_head(disk) or head
    for segment in sorted(unseen):
        if segment >= head.first:
            raise DamageError(disk.path(segment_name(segment)), 0, "it is no part of the chain")
    return Verified(
        reader.identity, first, reader.last, reader.segments_read, reader.digest, reader.torn_bytes
    )
