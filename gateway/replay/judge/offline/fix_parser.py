"""From a recorded FIX message to the Message that a session would have handed on."""

import re
from contextlib import suppress
from typing import Final

from gateway.fix.wire.codec import SOH, frame
from gateway.fix.wire.faults import GarbledError
from gateway.fix.wire.framing import Framer, OversizeError
from gateway.fix.wire.message import Message, parse
from gateway.replay.evidence import LogLine
from gateway.replay.read.formats.fix_log import MAX_MESSAGE_BYTES
from gateway.replay.read.tally import Flaw, Tally

_FRAME_FIELD: Final = re.compile(rb"\x01(?:9|35)=[^\x01]*")


class Parser:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._framer = Framer(MAX_MESSAGE_BYTES)

    def message(self, source: LogLine, raw: bytes | None = None) -> Message | None:
        """`raw` replaces the recorded bytes, except as evidence. None if the message cannot be read."""
        message = self._parse(raw or source.raw, source.msg_type)
        if message is None:
            self._tally.note(Flaw.GARBLED, source.file, source.line, is_cross=source.msg_type == b"s")
            return None
        message.seq, message.source = source.seq_num, source
        return message

    def _parse(self, raw: bytes, msg_type: bytes) -> Message | None:
        self._framer.feed(raw)
        with suppress(GarbledError, OversizeError):
            if (message := self._framer.next()) and len(message.raw) == len(raw):
                return message
        self._framer = Framer(MAX_MESSAGE_BYTES)
        return parse_leniently(raw, msg_type)


def parse_leniently(raw: bytes, msg_type: bytes) -> Message | None:
    """A wrong length or checksum has been counted already, and is no reason to leave a cross unjudged."""
    begin_string = raw[2 : raw.find(SOH)]
    fields = _FRAME_FIELD.sub(b"", raw[raw.find(SOH) : raw.rfind(b"\x0110=") + 1], count=2)
    try:
        return parse(frame(begin_string, b"35=" + msg_type + fields))
    except GarbledError:
        return None
