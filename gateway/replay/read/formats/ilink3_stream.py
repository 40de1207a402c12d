"""iLink 3 frames, one after another: in a file of their own, or in a captured TCP stream."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from typing import Final

from gateway.ilink3.wire import Cause, FrameError, parse, templates
from gateway.ilink3.wire.layout import HEADER_BYTES, uint16
from gateway.replay.read.files import LogFile
from gateway.replay.read.found import FoundFrame, Packets, is_frame
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import Flaw, Tally
from gateway.replay.read.unpacking.streams import DamagedFileError

# A header after its length: the magic number, any block length and template, schema 8, and a version.
_HEADER: Final = re.compile(rb"\xfe\xca....\x08\x00.\x00", re.DOTALL)
_LENGTH_BYTES: Final = 2
_RFQS_AND_CROSSES: Final = (
    templates.REQUEST_FOR_QUOTE,
    templates.NEW_ORDER_CROSS,
    templates.REQUEST_FOR_CROSS,
)


def recognises(first: bytes) -> bool:
    """Whether a frame's header comes before any FIX message."""
    fix_at = first.find(b"8=FIX")
    return _HEADER.search(first, _LENGTH_BYTES, len(first) if fix_at < 0 else fix_at) is not None


def read(
    file: LogFile, first: bytes, blocks: Iterator[bytes], tally: Tally, selection: Selection
) -> Iterator[FoundFrame]:
    scanner, rest = FrameScanner(file.name, tally), b""
    try:
        for block in blocks:
            rest += block
            found, size = scanner.take(rest, (), is_end=False)
            rest = rest[size:]
            yield from found
    except DamagedFileError:
        yield from scanner.take(rest, (), is_end=True)[0]
        raise
    yield from scanner.take(rest, (), is_end=True)[0]


def why_empty(first: bytes) -> str:
    return "It holds no whole frame."


class FrameScanner:
    """Cuts one stream into frames. Unlike a live session, it goes on from the next header after bad bytes."""

    def __init__(self, file: str, tally: Tally, source: str = "", destination: str = "") -> None:
        self._file, self._tally, self._addresses = file, tally, (source, destination)
        self._count = 0  # of frames, good or bad
        self._is_at_start = True  # of the stream or after a gap, where part of a frame is to be expected
        self._is_skipping = False  # bytes that have been noted, up to the next header

    def take(self, data: bytes, packets: Packets, *, is_end: bool) -> tuple[list[FoundFrame], int]:
        """The whole frames in `data`, and how many of its bytes are done with."""
        found, at = [], 0
        while at < len(data):
            if self._is_skipping:
                header = _HEADER.search(data, at + _LENGTH_BYTES)
                if header is None:
                    at = len(data) if is_end else max(at, len(data) - HEADER_BYTES)
                    break
                at, self._is_skipping = header.start() - _LENGTH_BYTES, False
            end = at + (uint16(data, at) if is_frame(data[at : at + 4]) else 0)
            if end + HEADER_BYTES > len(data) and not is_end:
                break  # the next header is needed too, to see that this frame's length is true
            self._count += 1
            line = packets[bisect_right(packets, at, key=_start) - 1][1] if packets else self._count
            try:
                if _is_cut_off(data, at, end):
                    self._note_cut_off(data[at : at + HEADER_BYTES], line)
                    self._is_skipping = True
                else:
                    message = parse(data[at : max(end, at + 4)], keep_unknown=True)
                    found.append(FoundFrame(message, line, *self._addresses))
            except FrameError as error:
                self._note_error(error, line)
                self._is_skipping = error.is_fatal
            at, self._is_at_start = at + 1 if self._is_skipping else end, False
        if is_end:
            self._is_at_start, self._is_skipping = True, False
        self._tally.messages += len(found)
        return found, at

    def _note_cut_off(self, header: bytes, line: int) -> None:
        is_cross = len(header) >= 8 and uint16(header, 6) in _RFQS_AND_CROSSES
        self._tally.note(Flaw.CUT_OFF_CROSS if is_cross else Flaw.CUT_OFF, self._file, line)

    def _note_error(self, error: FrameError, line: int) -> None:
        if self._is_at_start and error.cause is Cause.MAGIC:
            self._note_cut_off(b"", line)
        else:
            self._tally.note_bad_frame(str(error), self._file, line)


def _start(packet: tuple[int, int]) -> int:
    return packet[0]


def _is_cut_off(data: bytes, start: int, end: int) -> bool:
    """Whether the bytes run out, or another frame begins, before this one's stated end."""
    if end > len(data) or len(data) - start < 4:
        return True
    if end in (start, len(data)) or is_frame(data[end : end + 4]):
        return False
    inner = _HEADER.search(data, start + 4, end + HEADER_BYTES)
    return inner is not None and inner.start() - _LENGTH_BYTES < end
