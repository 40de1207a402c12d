"""Cutting a byte stream into messages, by BodyLength and never by looking for the trailer."""

import re
from typing import Final

from gateway.fix.wire import tags
from gateway.fix.wire.codec import TRAILER_BYTES, number, sums_up
from gateway.fix.wire.faults import GarbledError
from gateway.fix.wire.message import Message, parse, read_regular

_START: Final = b"8=FIX"
_HEAD: Final = re.compile(rb"8=FIX[^\x01]{1,8}\x019=([0-9]{1,18})\x01(?=35=)")
_UNFINISHED_HEAD: Final = re.compile(rb"8=FIX[^\x01]{0,8}(\x01(9(=[0-9]{0,18}(\x01(35?)?)?)?)?)?")
_MSG_SEQ_NUM: Final = re.compile(rb"\x0134=([0-9]{1,18})\x01")


class OversizeError(ValueError):
    def __init__(self, size: int, limit: int, seq: int) -> None:
        super().__init__(f"a message of {size} bytes is over the limit of {limit} (limits.message_bytes)")
        self.seq = seq  # -1 if its header has not come yet


class Framer:
    """Feed it bytes, then call `next` until it gives None."""

    def __init__(self, max_message_bytes: int) -> None:
        self._max_message_bytes = max_message_bytes
        self._buffer = b""
        self._position = 0
        self._wanted = 1  # no use looking again until this many bytes are waiting
        self._in_noise = False

    def feed(self, data: bytes) -> None:
        self._buffer = data if self._position == len(self._buffer) else self._buffer[self._position :] + data
        self._position = 0

    def next(self) -> Message | None:
        """Raises GarbledError after skipping what is garbled, and OversizeError, which is final."""
        if len(self._buffer) - self._position < self._wanted:
            return None
        self._wanted = 1
        message = read_regular(self._buffer, self._position, self._max_message_bytes) or self._read_slowly()
        if message is not None:
            self._position += len(message.raw)
            self._in_noise = False
        return message

    def _read_slowly(self) -> Message | None:
        buffer = self._buffer
        if not self._skip_to_start():
            return None
        start = self._position
        head = _HEAD.match(buffer, start)
        if head is None:
            if _UNFINISHED_HEAD.fullmatch(buffer, start):
                return None
            raise self._garbled(start + 1, "a message starts with tags 8, 9 and 35")
        body_end = head.end() + int(head[1])
        size = body_end + TRAILER_BYTES - start
        if size > self._max_message_bytes:
            seq = _MSG_SEQ_NUM.search(buffer, start, start + 256)
            raise OversizeError(size, self._max_message_bytes, number(seq[1] if seq else None))
        if start + size > len(buffer):
            self._wanted = size
            return None
        raw = buffer[start : start + size]
        if not sums_up(raw):
            # Go on after the stated body: what lies inside it must never be taken for a message.
            raise self._garbled(body_end, "wrong BodyLength or CheckSum")
        try:
            message = parse(raw)
        except GarbledError:
            self._position, self._in_noise = start + size, False
            raise
        message.seq = number(message.get(tags.MSG_SEQ_NUM))
        return message

    def _skip_to_start(self) -> bool:
        buffer, position = self._buffer, self._position
        found = buffer.find(_START, position)
        start = found
        if found < 0:
            start = max(position, len(buffer) - len(_START) + 1)
            while not _START.startswith(buffer[start:]):
                start += 1
        if not self._in_noise and buffer[position:start].strip(b"\r\n"):
            raise self._garbled(start, "bytes between messages")
        self._position = start
        return found >= 0

    def _garbled(self, resume_at: int, why: str) -> GarbledError:
        self._position = resume_at
        self._in_noise = True
        return GarbledError(why)


def split_messages(data: bytes) -> list[bytes]:
    """Cut up messages that are known to be well framed, such as our own."""
    messages = []
    position = 0
    while head := _HEAD.match(data, position):
        end = head.end() + int(head[1]) + TRAILER_BYTES
        messages.append(data[position:end])
        position = end
    return messages
