"""Everything that a framer makes of a stream, in a form that can be compared."""

from unittest.mock import patch

from gateway.fix.wire.faults import GarbledError
from gateway.fix.wire.framing import Framer, OversizeError
from gateway.fix.wire.layout import TAG_KINDS

HEADER = "34=2|49=PEER|52=20270112-14:00:00|56=GW"
SHAPES = [
    f"35=D|{HEADER}|11=a|55=ES",
    f"35=D|50=desk|{HEADER}|57=G|43=N|11=a",
    f"35=s|{HEADER}|552=2|54=1|11=a|54=2|11=b",
    f"35=D|{HEADER}|354=1|355=x|55=ES",
    f"35=0|{HEADER}",
]


def read(chunks, limit=1000):
    framer, readings = Framer(limit), []
    for chunk in chunks:
        framer.feed(chunk)
        while True:
            try:
                message = framer.next()
            except GarbledError:
                readings.append(("garbled",))
                continue
            except OversizeError:
                return [*readings, ("oversize",)]
            if message is None:
                break
            readings.append(reading_of(message))
    return readings


def read_by_field(chunks, limit=1000):
    """The kernel is told of no FIX version, so it vouches for no message."""
    with patch.dict(TAG_KINDS, clear=True):
        return read(chunks, limit)


def reading_of(message):
    head = (message.begin_string, message.msg_type, message.seq, message.is_session_level)
    notes = (message.fault, message.repeated, message.highest_tag, message.has_secrets)
    firsts = [message.get(tag) for tag in message.tag_order]
    parts = message.payload(), message.fields(), message.fields(b"\1\0" * 25), message.pick((55, 11, 34))
    return message.raw, head, notes, firsts, *parts
