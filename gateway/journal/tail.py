"""Reading back both directions of recent traffic, by scanning. This is too rare to need an index."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import Final

from gateway.errors import InputError
from gateway.journal.format import SessionTraffic, pack, unpack
from gateway.journal.segments import Cursor, Frame
from gateway.journal.state import Place
from gateway.journal.writer import Writer

TAIL_BYTES: Final = 8 * 1024 * 1024  # the most to read, since nothing else runs meanwhile
_TAIL_SEGMENTS: Final = 256


def traffic_in(packed: list[bytes]) -> list[SessionTraffic]:
    return [it for it in map(unpack, packed) if isinstance(it, SessionTraffic)]


def read_traffic(
    writer: Writer, name: str, place: Place, last: int, uncommitted: list[SessionTraffic]
) -> Iterator[SessionTraffic | None]:
    """One session's, from `place` through record `last`, with None after each slice of the file."""
    packed_name = pack(name)
    for cursor, frames in _slices(writer, place):
        for frame in frames:
            if frame.number <= last and packed_name in frame.data:
                yield from [it for it in _traffic_of(cursor, frame) if it.name == name]
        if frames[-1].number >= last:
            break
        yield None
    yield from [it for it in uncommitted if it.name == name]


class Tail:
    """Gives each piece of traffic once and in order, committed or not, from at most TAIL_BYTES back."""

    def __init__(self, writer: Writer, pending: list[bytes]) -> None:
        self.wall_ns = 0  # of the latest committed step that `read` has come to
        self._writer = writer
        self._pending = pending
        self._place: Place = (0, 0)
        self._pending_seen = 0  # how many uncommitted sections were given, and must not be given again

    def read(self, on_break: Callable[[], None]) -> Iterator[SessionTraffic]:
        """`on_break` is called where something is passed over."""
        writer = self._writer
        end = (writer.segment, writer.offset)
        try:
            if self._place != end:
                yield from self._read_committed(on_break)
        except (OSError, InputError):
            on_break()
            self._pending_seen = 0
        self._place = end
        unseen, self._pending_seen = self._pending[self._pending_seen :], len(self._pending)
        yield from traffic_in(unseen)

    def _read_committed(self, on_break: Callable[[], None]) -> Iterator[SessionTraffic]:
        place, earliest = self._place, self._earliest()
        if place < earliest:
            on_break()
            place, self._pending_seen = max(place, (earliest[0], 0)), 0
        for cursor, frames in _slices(self._writer, place):
            for frame in frames:
                # A segment's opening records were never pending.
                if (cursor.segment, frame.offset) >= earliest and frame.number > cursor.segment + 1:
                    sections, self.wall_ns = cursor.sections(frame), frame.wall_ns
                    seen = min(self._pending_seen, len(sections))
                    self._pending_seen -= seen
                    yield from [it for it in sections[seen:] if isinstance(it, SessionTraffic)]

    def _earliest(self) -> Place:
        writer, left = self._writer, TAIL_BYTES
        for segment in reversed(writer.segments[-_TAIL_SEGMENTS:]):
            size = writer.offset if segment == writer.segment else writer.size_of(segment)
            if size >= left or segment <= self._place[0]:
                break
            left -= size
        return segment, max(0, size - left)


def _slices(writer: Writer, place: Place) -> Iterator[tuple[Cursor, list[Frame]]]:
    while True:
        cursor = Cursor(writer.disk, *place)
        while frames := cursor.read():
            yield cursor, frames
        if (following := bisect_right(writer.segments, place[0])) == len(writer.segments):
            return
        place = (writer.segments[following], 0)


def _traffic_of(cursor: Cursor, frame: Frame) -> list[SessionTraffic]:
    return [it for it in cursor.sections(frame) if isinstance(it, SessionTraffic)]
