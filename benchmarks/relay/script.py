"""The file from which the load generator plays a day: messages with slots, which it fills as it sends them.

script.h reads it.
"""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

ID_DIGITS = 12
STAMP_BYTES = len("20261223-16:00:00.000")


class Fill(IntEnum):
    ID_TEXT = 0  # the number of the request that was sent `argument` requests ago, in ID_DIGITS digits
    ID_NUMBER = 1  # the same, as a uint64
    STAMP_TEXT = 2
    STAMP_NUMBER = 3
    SEQ_NUM = 4
    UUID = 5
    ECHO = 6  # the uint64 at the offset `argument` of the request that is being answered
    KEPT = 7  # nothing is filled in: these `argument` bytes must arrive as they stand


class Slot(NamedTuple):
    fill: Fill
    offset: int
    argument: int = 0


class Message(NamedTuple):
    kind: int  # a template ID, or MsgType * 256 + ExecType
    content: bytes  # a whole frame, or the FIX fields between SendingTime and CheckSum
    slots: tuple[Slot, ...]


Step = Sequence[Message]  # a request, then its answers


def pack(steps: Sequence[Step], is_binary: bool, details_ack: Step = ()) -> bytes:
    """`details_ack` is the 519 for party details that a gateway sends. It is stored after the day."""
    parts = [struct.pack("<II", is_binary, len(steps))]
    for step in (*steps, details_ack):
        parts.append(struct.pack("<I", len(step)))
        for kind, content, slots in step:
            parts.append(struct.pack("<HHH", kind, len(content), len(slots)))
            parts += [struct.pack("<HHI", *slot) for slot in slots]
            parts.append(content)
    return b"".join(parts)
