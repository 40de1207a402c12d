"""From a recorded entry to the Message that a session would have handed on."""

import re
from contextlib import suppress
from typing import Final

from gateway.fix.wire import msgtypes
from gateway.fix.wire.codec import SOH, frame
from gateway.fix.wire.faults import GarbledError
from gateway.fix.wire.framing import Framer, OversizeError
from gateway.fix.wire.message import Message, parse
from gateway.replay.evidence import LogLine
from gateway.replay.read.formats.fix_log import MAX_MESSAGE_BYTES
from gateway.replay.read.recording import Entry
from gateway.replay.read.senders import Party
from gateway.replay.read.tally import Flaw, Tally

_FRAME_FIELD: Final = re.compile(rb"\x01(?:9|35)=[^\x01]*")


def is_for_route(msg_type: bytes, party: Party) -> bool:
    """A session keeps its own messages to itself, and an RFQ that the exchange shows is not the firm's."""
    if party is Party.EXCHANGE and msg_type == msgtypes.QUOTE_REQUEST:
        return False
    return msg_type == msgtypes.REJECT or msg_type not in msgtypes.SESSION_LEVEL


def is_from_gateway(raw: bytes) -> bool:
    """Whether Crossgate made this report, by its ExecID."""
    return b"\x0117=XG-" in raw


class Parser:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._framer = Framer(MAX_MESSAGE_BYTES)  # much faster than `parse`, on shapes that it has seen

    def message(self, entry: Entry, raw: bytes | None = None) -> Message | None:
        """`raw` stands in for the entry's bytes; the evidence keeps those. None if it cannot be read."""
        file = self._tally.files[entry.file]
        message = self.parse(raw or entry.raw, entry.msg_type)
        if message is None:
            self._tally.note(Flaw.GARBLED, file, entry.line)
            return None
        message.seq = entry.seq_num
        message.source = LogLine(file, entry.line, entry.time_ns, entry.msg_type, entry.raw)
        return message

    def parse(self, raw: bytes, msg_type: bytes) -> Message | None:
        self._framer.feed(raw)
        with suppress(GarbledError, OversizeError):
            if (message := self._framer.next()) and len(message.raw) == len(raw):
                return message
        self._framer = Framer(MAX_MESSAGE_BYTES)
        # A wrong length or checksum has been counted already, and is no reason to leave a cross unjudged.
        begin_string = raw[2 : raw.find(SOH)]
        fields = _FRAME_FIELD.sub(b"", raw[raw.find(SOH) : raw.rfind(b"\x0110=") + 1], count=2)
        try:
            return parse(frame(begin_string, b"35=" + msg_type + fields))
        except GarbledError:
            return None
