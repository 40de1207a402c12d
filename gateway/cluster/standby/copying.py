"""Bringing a standby's journal up to date from the primary's disk, and setting aside what differs."""

import asyncio
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import structlog
from nats.aio.msg import Msg

from gateway.cluster.nats.connection import NatsConnection
from gateway.cluster.nats.messages import CopyReply, CopyRequest, Position, pack, split, unpack
from gateway.cluster.standby.node_record import sync
from gateway.errors import InputError
from gateway.journal import Batch, read_batches
from gateway.journal.disk import Folder
from gateway.journal.head import HEAD, Head
from gateway.journal.segments import Cursor, list_segments, segment_name

_MAX_COPIES: Final = 8
_MAX_FORKS: Final = 1000

log = structlog.get_logger()


@dataclass
class _Copy:
    batches: Iterator[Batch]
    parts: list[bytes] = field(default_factory=list)


class CopyServer:
    """The primary's side. It reads in a thread, so that orders do not wait for the disk."""

    def __init__(self, connection: NatsConnection, folder: Path) -> None:
        self._connection = connection
        self._folder = folder
        self._copies: dict[str, _Copy] = {}

    async def on_request(self, message: Msg) -> None:
        if (request := unpack(message.data, CopyRequest)) is None:
            return
        try:
            reply = await asyncio.to_thread(self._answer, request, self._connection.part_bytes)
        except (OSError, InputError) as error:
            log.warning("cannot copy the journal to a standby", detail=str(error))
            return
        if reply is not None:
            await self._connection.publish(message.reply, pack(reply))

    def _answer(self, request: CopyRequest, size: int) -> CopyReply | None:
        copy = self._copies.pop(request.run, None)
        if request.after is not None:
            if request.after.number and not holds(self._folder, request.after):
                return CopyReply(forks=_forks(self._folder, min(_MAX_FORKS, size // 32)))
            copy = _Copy(read_batches(self._folder, request.after.number))
        if copy is None:
            return None
        if len(self._copies) == _MAX_COPIES:
            del self._copies[next(iter(self._copies))]
        self._copies[request.run] = copy
        copy.parts = copy.parts or split(merged(_take(copy.batches, size // 2)), size)
        return CopyReply(copy.parts.pop(0), is_whole=not copy.parts)


def merged(batches: Iterable[Batch]) -> list[bytes]:
    """The batches joined into one for each segment, which is the fewest that a replica accepts."""
    runs: list[list[bytes]] = []
    for batch in batches:
        if batch.opens_segment or not runs:
            runs.append([])
        runs[-1].append(batch.data)
    return [b"".join(run) for run in runs]


def holds(folder: Path, position: Position) -> bool:
    """Whether the journal has that record, and so all that came before it."""
    disk, number = Folder(folder), position.number
    segment = max((first for first in list_segments(disk) if first <= number + 1), default=None)
    if segment is None:
        return not number
    cursor = Cursor(disk, segment)
    if segment == number + 1:
        return cursor.digest == position.digest
    return next((frame.digest for frame in cursor if frame.number == number), None) == position.digest


def set_aside(folder: Path, forks: list[Position]) -> Path:
    """Cut a journal back to the latest of `forks` that it has, or to nothing. Returns where the rest went.

    Each run of the gateway begins a segment, so two journals can diverge only where a segment begins. A
    segment that loses records is kept whole, so that `crossgate journal show` can read it. A crash at any
    point leaves a journal that opens.
    """
    disk = Folder(folder)
    segments = list_segments(disk)
    shared = (fork for fork in reversed(forks) if fork.number >= segments[0] and holds(folder, fork))
    fork = next(shared, None)
    later = [first for first in segments if fork is None or first > fork.number]
    straddling, end = None, 0
    if fork is not None and fork.number + 1 not in segments:
        straddling = max(first for first in segments if first <= fork.number)
        last = next(frame for frame in Cursor(disk, straddling) if frame.number == fork.number)
        end = last.offset + len(last.data)

    parent = folder.with_name("set-aside")
    parent.mkdir(mode=0o700, exist_ok=True)
    aside = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%dT%H%M%SZ-", time.gmtime()), dir=parent))
    try:
        disk.lock()
        if straddling is not None:
            sync(Path(shutil.copy(disk.path(segment_name(straddling)), aside)))
        for path in (aside, parent, parent.parent):
            sync(path)
        if fork is None:
            disk.remove(HEAD)
        else:
            disk.write(HEAD, 0, Head(segments[0], *fork).packed())
            disk.sync(HEAD)
        for first in reversed(later):
            shutil.move(disk.path(segment_name(first)), aside)
        sync(aside)
        disk.sync_folder()
        if straddling is not None:
            disk.truncate(segment_name(straddling), end)
    finally:
        disk.close()
    return aside


def _forks(folder: Path, limit: int) -> list[Position]:
    disk = Folder(folder)
    return [Position(first - 1, Cursor(disk, first).digest) for first in list_segments(disk)[-limit:]]


def _take(batches: Iterator[Batch], size: int) -> Iterator[Batch]:
    for batch in batches:
        yield batch
        if (size := size - len(batch.data)) <= 0:
            return
