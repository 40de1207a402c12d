"""FIX messages in text, whatever lies between them: any engine's log, or a captured TCP stream."""

import re
from collections.abc import Iterator, Sequence
from typing import Final

import numpy as np

from gateway.fix.wire import tags
from gateway.replay.read.files import LogFile
from gateway.replay.read.formats.fix_block import HEAD, Block, Places, type_code
from gateway.replay.read.formats.newest_first import is_newest_first, turned
from gateway.replay.read.found import FoundFix, Lack, Packets
from gateway.replay.read.selection import ORDER_TYPES, Selection
from gateway.replay.read.survey.batches import TextBatch
from gateway.replay.read.survey.fields import Fields, Hashes, Values
from gateway.replay.read.tally import MAX_PLACES, Flaw, Tally
from gateway.replay.read.text_blocks import as_utf8, unescaped
from gateway.replay.read.unpacking.streams import BLOCK_BYTES, DamagedFileError, peek

SOH: Final = b"\x01"
MAX_MESSAGE_BYTES: Final = 1 << 22
MAX_PREFIX_BYTES: Final = 200

_BEGIN: Final = b"8=FIX"
_DELIMITER: Final = re.compile(rb"8=FIXT?\.\d\.\d(?:\.?SP\d)?(\x01|[^=\n]{1,8}?(?=(?:9|35|34|49)=))")
_OTHER_DELIMITER: Final = re.compile(rb"8=FIXT?\.\d\.\d(?:\.?SP\d)?+[^\x01]")
_NO_DELIMITERS: Final = re.compile(rb"8=FIXT?\.\d\.\d9=\d")
_TRAILER: Final = re.compile(rb"\x0110=(\d{1,3})")
# A line's end anywhere but in free text or raw data.
_BROKEN_FIELD: Final = re.compile(rb"\x01(?!(?:58|96|147|213|355|357|359)=)[^\x01\n]*+\n")
_SCREEN_LOG_CAPTION: Final = re.compile(rb"<[^\n]*(?:incoming|outgoing)>\s*")
_CROSS_TYPES: Final = (b"R", b"s")
_NO_MESSAGE: Final = -1  # as the end of a piece


def recognises(first: bytes) -> bool:
    return True


def read(
    file: LogFile, first: bytes, blocks: Iterator[bytes], tally: Tally, selection: Selection
) -> Iterator[FoundFix]:
    # glibc gives freed memory back once it passes twice the largest buffer freed so far. Without this one,
    # every block's arrays would be faulted in again, which takes a third of the reading time.
    bytes(16 * BLOCK_BYTES)
    scanner = Scanner(file.name, tally, selection)
    start, blocks = peek(unescaped(as_utf8(first, blocks)))
    if is_newest_first(start):
        for block, line_numbers in turned(blocks):
            yield from scanner.take_lines(block, line_numbers)
        return
    try:
        for block in blocks:
            yield from scanner.feed(block)
    except DamagedFileError:
        yield from scanner.flush()
        raise
    yield from scanner.flush()


def why_empty(first: bytes) -> str:
    if _NO_DELIMITERS.search(first):
        return "Its fields have lost their delimiters, as happens on pasting; use the original file."
    return "A message runs from 8=FIX to its CheckSum (10)." if first else "The file is empty."


class Scanner:
    """Frames one stream of text. Counts and flaws go to the tally; selected messages are returned."""

    def __init__(self, file: str, tally: Tally, selection: Selection, direction: bytes = b"") -> None:
        """`direction`, "in" or "out", becomes the prefix of every message."""
        self._direction = direction
        self._file = file
        self._tally = tally
        self._selection = selection
        self._pending = b""
        self._line = 1
        self._packets: Packets = ()
        self._line_numbers: Places | None = None

    def feed(self, data: bytes) -> list[FoundFix]:
        text = self._pending + data
        cut = _safe_cut(text) if len(self._pending) < MAX_MESSAGE_BYTES else len(text)
        self._pending = text[cut:]
        return self._scan(text[:cut])

    def flush(self) -> list[FoundFix]:
        text, self._pending = self._pending, b""
        return self._scan(text)

    def take(self, data: bytes, packets: Packets, *, is_end: bool) -> tuple[list[FoundFix], int]:
        """For a TCP stream, in place of `feed`: its whole messages, and how many bytes they took."""
        size, self._packets = len(data) if is_end else _whole_bytes(data), packets
        return self._scan(data[:size]), size

    def take_lines(self, text: bytes, line_numbers: Sequence[int]) -> list[FoundFix]:
        """For whole lines that are not in the file's order, in place of `feed`."""
        self._line_numbers = np.array(line_numbers, np.intp)
        return self._scan(text)

    def _scan(self, text: bytes) -> list[FoundFix]:
        if not text:
            return []
        delimiter = _delimiter(text)
        block = Block(text.replace(delimiter, SOH) if delimiter != SOH else text)
        if any(_OTHER_DELIMITER.match(block.text, stray) for stray in block.strays):
            lines = (line.replace(_delimiter(line), SOH) for line in text.splitlines(keepends=True))
            block, delimiter = Block(b"".join(lines)), SOH
        for index in np.flatnonzero(~block.is_framed).tolist():
            if block.ends[index] != _NO_MESSAGE:
                self._examine(block, index)
        whole = np.flatnonzero(block.ends != _NO_MESSAGE)
        self._tally.messages += len(whole)
        self._note_all(Flaw.WRONG_CHECKSUM, block, block.starts[block.is_framed & ~block.sums_up])
        self._count_noise(block)
        found = list(self._selected(block, whole, delimiter)) if len(whole) else []
        self._line += len(block.newlines)
        return found

    def _lines_at(self, block: Block, positions: Places) -> Places:
        if self._line_numbers is not None:
            lines = self._line_numbers.take(block.lines_before(positions), mode="clip")
        elif not self._packets:
            lines = self._line + block.lines_before(positions)
        else:
            offsets, numbers = np.array(self._packets).T
            lines = numbers[offsets.searchsorted(positions, "right") - 1]
        return np.asarray(lines)

    def _note(self, flaw: Flaw, block: Block, position: int) -> None:
        line = int(self._lines_at(block, np.array([position]))[0]) if self._tally.has_room(flaw) else 0
        self._tally.note(flaw, self._file, line)

    def _note_all(self, flaw: Flaw, block: Block, positions: Places) -> None:
        for position in positions[:MAX_PLACES].tolist():
            self._note(flaw, block, position)
        if len(positions) > MAX_PLACES:
            self._tally.flaws[flaw] += len(positions) - MAX_PLACES

    def _examine(self, block: Block, index: int) -> None:
        """Finds the end of a message that is flawed, unusual, cut off, or has another inside it."""
        text, start, limit = block.text, int(block.starts[index]), int(block.limits[index])
        head = HEAD.match(text, start)
        if head is None:  # its MsgType or version is no word
            block.ends[index] = _NO_MESSAGE
            self._note(Flaw.CUT_OFF, block, start)
            return
        trailer = stated = _TRAILER.match(text, head.end(2) + int(head[1]) - 1) if head[1] else None
        if not (stated and sum(text[start : stated.start() + 1]) % 256 == int(stated[1])):
            trailer = _TRAILER.search(text, head.end() - 1, limit) or _trailer_after_drop_copy(block, index)
            if trailer and _BROKEN_FIELD.search(text, start, trailer.start()):
                trailer = None  # it belongs to another line's message, whose start is missing
            if trailer:
                in_place = stated and stated.start() == trailer.start()
                self._note(Flaw.WRONG_CHECKSUM if in_place else Flaw.WRONG_LENGTH, block, start)
        if trailer is None:
            block.ends[index] = _NO_MESSAGE
            self._note(Flaw.CUT_OFF_CROSS if head[3] in _CROSS_TYPES else Flaw.CUT_OFF, block, start)
            return
        block.ends[index] = trailer.end()
        if trailer.end() > limit:
            inside = slice(index + 1, block.piece_at(trailer.start()) + 1)
            block.ends[inside], block.is_framed[inside] = _NO_MESSAGE, False

    def _count_noise(self, block: Block) -> None:
        """Lines that hold no part of any message."""
        text = block.text
        if not len(block):
            self._note_lines(block, 0, len(text))
            return
        self._note_lines(block, 0, text.rfind(b"\n", 0, block.starts[0]) + 1)
        covered = np.maximum.accumulate(np.maximum(block.ends, block.starts))
        has_gap = block.lines_before(block.limits) - block.lines_before(covered) > 1
        for start, limit in zip(covered[has_gap].tolist(), block.limits[has_gap].tolist(), strict=True):
            self._note_lines(block, text.find(b"\n", start) + 1, text.rfind(b"\n", 0, limit))
        if (last_line := text.rfind(b"\n") + 1) > covered[-1]:
            self._note_lines(block, last_line, len(text))

    def _note_lines(self, block: Block, start: int, end: int) -> None:
        for line in block.text[start:end].split(b"\n"):
            if _BEGIN in line or _TRAILER.search(line):
                self._note(Flaw.CUT_OFF, block, start)
            elif line.strip(b" \t\r\x00\x01\x1a") and not _SCREEN_LOG_CAPTION.fullmatch(line):
                self._note(Flaw.NOISE, block, start)
            start += len(line) + 1

    def _selected(self, block: Block, whole: Places, delimiter: bytes) -> Iterator[FoundFix]:
        text, selection, survey = block.text, self._selection, self._selection.survey
        fields, codes = Fields(text, block.starts), block.type_codes
        if not codes[whole].all():  # the MsgType is not where it should be
            types = fields.first(tags.MSG_TYPE)
            codes = fields.heads(Values(types.starts, np.where(types.sizes > 2, 0, 2)))
        chosen = selection.wanted_codes.take(codes.astype(np.intp))
        for mark in selection.marks:
            for index in fields.messages_with(mark[1:]).tolist():
                chosen[index] = True
                selection.follow_if_declared(text[block.starts[index] : block.limits[index]])
        selection.saw_orders = selection.saw_orders or any(type_code(it) in codes for it in ORDER_TYPES)
        if selection.followed or selection.in_doubt:
            chosen[list(self._followed(block, codes))] = True
        batch, chosen = self._batch(block, whole, delimiter), chosen[whole]
        if survey is not None and survey.is_on:
            chosen |= survey.add_block(fields, whole, codes[whole], batch)
        return batch.messages(np.flatnonzero(chosen))

    def _followed(self, block: Block, codes: Hashes) -> Iterator[int]:
        types = {type_code(msg_type): msg_type for msg_type in self._selection.followed_types}
        pieces = zip(codes.tolist(), block.starts.tolist(), block.limits.tolist(), strict=True)
        for index, (code, start, limit) in enumerate(pieces):
            if code in types and self._selection.is_followed(types[code], block.text[start:limit]):
                yield index

    def _batch(self, block: Block, whole: Places, delimiter: bytes) -> TextBatch:
        starts, survey = block.starts[whole], self._selection.survey
        numbers = np.arange(len(whole)) + (survey.take_numbers(len(whole)) if survey else 0)
        prefixes_at = np.maximum(np.append(0, block.ends)[whole], starts - MAX_PREFIX_BYTES).clip(0)
        places = np.stack((numbers, self._lines_at(block, starts), prefixes_at, starts, block.ends[whole]), 1)
        return TextBatch(block.text, places, delimiter, self._direction, Lack.NOTHING)


def _delimiter(text: bytes) -> bytes:
    found = _DELIMITER.search(text)
    return found[1] if found else SOH


def _trailer_after_drop_copy(block: Block, index: int) -> re.Match[bytes] | None:
    """For a drop copy with a wrong length: the trailer after that of the message in its XmlData."""
    if index + 1 == len(block) or block.text.find(b"\x01213=", block.starts[index], block.limits[index]) < 0:
        return None
    limit = block.limits[index + 1]
    inner = _TRAILER.search(block.text, block.starts[index + 1], limit)
    return inner and _TRAILER.search(block.text, inner.end(), limit)


def _whole_bytes(text: bytes) -> int:
    """How much of a TCP stream's text is whole messages."""
    at = len(text)
    while (at := text.rfind(b"\x0110=", 0, at)) >= 0:
        after = text[at + 7 : at + 9]
        if after in (b"\x018", b"\x01\r", b"\x01\n") or (after == SOH and not _is_in_drop_copy(text, at)):
            return at + 8
    return 0 if len(text) < MAX_MESSAGE_BYTES else len(text)


def _is_in_drop_copy(text: bytes, at: int) -> bool:
    """Whether the trailer there is that of the message inside a drop copy."""
    opened = text.rfind(b"\x01213=<", 0, at)
    return opened >= 0 and text.find(b"</", opened, at) < 0


def _safe_cut(text: bytes) -> int:
    """A place near the end to cut the text, which parts no message from its prefix or its end."""
    head = text.rfind(_BEGIN)
    if head < 0:
        return text.rfind(b"\n", 0, -MAX_PREFIX_BYTES) + 1
    while (previous := text.rfind(_BEGIN, 0, head)) >= 0:
        # With no trailer between two heads, the second may lie inside the first's message.
        trailer = re.compile(re.escape(_delimiter(text[previous:head])) + rb"10=\d{1,3}")
        if trailers := list(trailer.finditer(text, previous, head)):
            end = trailers[-1].end()
            return text.find(b"\n", end, head) + 1 or end
        head = previous
    return 0
