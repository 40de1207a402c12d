"""A message as a log format hands it on. `line` is a line, a packet, a record or a frame, counted from 1."""

from collections.abc import Sequence
from enum import Flag, auto
from typing import NamedTuple

from gateway.ilink3.wire import Message
from gateway.ilink3.wire.layout import MAGIC, uint16

Packets = Sequence[tuple[int, int]]  # where each begins in a stream's bytes, and its number in the capture


class Lack(Flag):
    """What a kind of recording never holds, so that its absence shows nothing."""

    NOTHING = 0
    RFQS = auto()
    CROSS_TYPE = auto()
    SEQUENCE_NUMBERS = auto()
    TRANSACT_TIME = auto()  # the two fills of one trade may have slightly different times


class FoundFix(NamedTuple):
    raw: bytes  # with SOH between its fields
    line: int
    prefix: bytes  # what the log wrote before it, which may say whether it came in or went out
    lacks: Lack = Lack.NOTHING
    number: int = 0  # in the order of reading, if a survey has given it one


class FoundFrame(NamedTuple):
    """An iLink 3 message. It has no CompIDs, so a capture adds the addresses of its TCP stream."""

    message: Message
    line: int
    source: str = ""
    destination: str = ""
    journal_ns: int = 0  # the time of its record, if it is from a journal


Found = FoundFix | FoundFrame


def is_frame(raw: bytes) -> bool:
    """Whether these bytes begin as an iLink 3 frame does. No FIX message can."""
    return len(raw) >= 4 and uint16(raw, 2) == MAGIC
