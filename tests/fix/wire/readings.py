"""Everything that a framer makes of a stream, in a form that can be compared."""

from gateway.fix.wire.faults import GarbledError
from gateway.fix.wire.framing import Framer, OversizeError
from gateway.fix.wire.layout import SIGHTINGS_BEFORE_COMPILING
from gateway.fix.wire.message import parse
from tests.fix.ends import framed

HEADER = "34=2|49=PEER|52=20270112-14:00:00|56=GW"
SHAPES = [
    f"35=D|{HEADER}|11=a|55=ES",
    f"35=D|50=desk|{HEADER}|57=G|43=N|11=a",
    f"35=s|{HEADER}|552=2|54=1|11=a|54=2|11=b",
    f"35=D|{HEADER}|354=1|355=x|55=ES",
    f"35=0|{HEADER}",
]


def warm_framer(limit=1000):
    """One that has seen enough of each of SHAPES to match them whole."""
    for raw in map(framed, SHAPES):
        if parse(raw).layout.pattern is None:
            for _ in range(SIGHTINGS_BEFORE_COMPILING):
                parse(raw).layout.sighted()
    framer = Framer(limit)
    assert len(read(framer, [raw for raw in map(framed, SHAPES) if len(raw) <= limit])) > 0
    return framer


def slow_framer(limit=1000):
    """One that reads every message field by field."""
    return Framer(limit, recent_layouts=0)


def read(framer, chunks):
    readings = []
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
            firsts = [message.get(tag) for tag in message.layout.tags]
            readings.append(
                (message.raw, message.fault, firsts, message.payload(), message.detached().fields())
            )
    return readings
