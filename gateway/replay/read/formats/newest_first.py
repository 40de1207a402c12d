"""A log with its newest line first, as search tools export one. It is turned round before it is scanned.

Sorting by time would not do: messages with one SendingTime would stay back to front, and an order's
replaces would be read before the order.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from itertools import groupby, islice
from typing import IO, Final, NamedTuple

from gateway.replay.read.unpacking.streams import BLOCK_BYTES, DamagedFileError

_SAMPLE_BYTES: Final = 1 << 16
_MAX_TIED: Final = 10_000  # messages with one SendingTime that are put in order together

# Whatever the delimiter is. Each finds the header's field, since that comes first.
_SENDING_TIME: Final = re.compile(rb"52=(\d{8}-[\d:.]+)")
_SEQ_NUM: Final = re.compile(rb"(?:(?<!\d)|(?<=01)|(?<=[x\\]1))34=(\d{1,18})")
_SENDER: Final = re.compile(rb"(?:(?<!\d)|(?<=01)|(?<=[x\\]1))49=([\w.-]*)")


class _Record(NamedTuple):
    """A line with a message, and the lines without one that follow it."""

    line: int
    text: bytes


def is_newest_first(start: bytes) -> bool:
    lines = start[:_SAMPLE_BYTES].split(b"\n")
    return _runs_backwards([_Record(0, line) for line in lines if b"8=FIX" in line])


def turned(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, list[int]]]:
    """Blocks of whole lines, oldest first, each with the numbers that its lines have in the file."""
    with tempfile.TemporaryFile(prefix="crossgate-") as copy:
        lines, damage = 1, None
        try:
            for block in blocks:
                lines += block.count(b"\n")
                copy.write(block)
        except DamagedFileError as error:
            damage = error
        text, numbers = bytearray(), list[int]()
        for record in _in_order(_backwards(copy, lines)):
            text += record.text
            numbers += range(record.line, record.line + record.text.count(b"\n"))
            if len(text) >= BLOCK_BYTES:
                yield bytes(text), numbers
                text, numbers = bytearray(), []
        yield bytes(text), numbers
    if damage:
        raise damage


def _backwards(file: IO[bytes], line: int) -> Iterator[_Record]:
    at, cut_line, following = file.seek(0, os.SEEK_END), b"", b""
    while at:
        size = min(at, max(BLOCK_BYTES, len(cut_line)))
        at = file.seek(at - size)
        lines = (file.read(size) + cut_line).split(b"\n")
        cut_line = lines.pop(0) if at else b""
        for text in reversed(lines):
            following = text + b"\n" + following
            if b"8=FIX" in text or line == 1 or len(following) > _SAMPLE_BYTES:
                yield _Record(line, following)
                following = b""
            line -= 1


def _in_order(records: Iterator[_Record]) -> Iterator[_Record]:
    """A tool that sorts by time may leave the messages of one moment as they were."""
    for _, group in groupby(records, _stamp):
        while tied := list(islice(group, _MAX_TIED)):
            yield from reversed(tied) if len(tied) > 1 and _runs_backwards(tied) else tied


def _stamp(record: _Record) -> bytes:
    found = _SENDING_TIME.search(record.text)
    return found[1] if found else b""


def _runs_backwards(records: list[_Record]) -> bool:
    """Whether each sender's times mostly fall or, if they are level, its numbers.

    Two senders' clocks are not compared.
    """
    last: dict[bytes, tuple[bytes, int]] = {}
    later = higher = 0
    for record in records:
        if (sender := _SENDER.search(record.text)) and (found := _SEQ_NUM.search(record.text)):
            stamp, seq = _stamp(record), int(found[1])
            last_stamp, last_seq = last.get(sender[1], (stamp, seq))
            later += (stamp > last_stamp) - (stamp < last_stamp)
            higher += (seq > last_seq) - (seq < last_seq)
            last[sender[1]] = stamp, seq
    return (later or higher) < 0
