"""Finding sent messages again: by the index if they are recent, else by the segments' snapshots."""

from bisect import bisect_right
from collections.abc import Callable, Iterator

from gateway.clock import NEVER
from gateway.engine.store import Sent
from gateway.errors import InputError
from gateway.journal.disk import describe
from gateway.journal.format import SessionTraffic, pack
from gateway.journal.segments import Cursor, read_snapshot
from gateway.journal.state import Place, SessionState
from gateway.journal.writer import Writer


def segment_of(writer: Writer, name: str, epoch: int, seq: int) -> int:
    """The last segment that began before the message was sent, or else the oldest."""

    def position(segment: int) -> tuple[int, int]:
        try:
            sessions = read_snapshot(writer.disk, segment)[0].sessions
        except (OSError, InputError):
            return NEVER, NEVER  # the scan then starts earlier, and reports the damage if it meets it
        for session in sessions:
            if session.name == name:
                return session.counts[0], session.counts[3]
        return 0, 0

    segments = writer.segments
    low, high = len(segments) - 1, len(segments)
    while low > 0 and position(segments[low]) > (epoch, seq):  # old segments are opened only for old messages
        low, high = max(0, 2 * low - len(segments)), low
    return segments[bisect_right(segments, (epoch, seq), low + 1, high, key=position) - 1]


def read_sent(
    writer: Writer,
    name: str,
    session: SessionState,
    epoch: int,
    seq: int,
    end: int,
    warn: Callable[[str], None],
) -> Iterator[Sent | None]:
    """Committed messages from `seq` until before `end`, with None after each slice of the file."""
    packed_name = pack(name)
    place: Place = (0, 0)
    cursor: Cursor | None = None
    while seq < end:
        indexed = session.find(epoch, seq)
        if indexed is not None and indexed > place:
            place, cursor = indexed, None
        elif indexed is None and cursor is None:
            place = max(place, (segment_of(writer, name, epoch, seq), 0))
        found: list[SessionTraffic] = []
        try:
            cursor = cursor or Cursor(writer.disk, *place)
            frames = cursor.read()
            for frame in frames:
                if packed_name in frame.data:
                    found += [it for it in cursor.sections(frame) if isinstance(it, SessionTraffic)]
        except (OSError, InputError) as error:
            frames = []
            if place[0] >= writer.segments[0]:  # an older segment was removed by retention, which is no fault
                problem = describe(error) if isinstance(error, OSError) else str(error)
                warn(f"{name}: messages from {seq} on may be left out of a resend: {problem}")

        for traffic in found:
            if traffic.name == name and traffic.epoch > epoch:
                return
            if traffic.name == name and traffic.epoch == epoch and traffic.next_out > seq:
                yield from [sent for sent in traffic.numbered(seq) if sent.seq < end]
                seq = traffic.next_out
        if frames and cursor is not None:
            place = cursor.segment, cursor.offset
        elif (following := bisect_right(writer.segments, place[0])) < len(writer.segments):
            place, cursor = (writer.segments[following], 0), None
        else:
            return
        if seq < end:
            yield None
