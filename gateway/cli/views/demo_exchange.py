"""What reached the demo's exchange, and when, by the simulator's own record."""

from collections import deque
from typing import Final, NamedTuple

from gateway.clock import Instant
from gateway.dialects.ilink3.sides import CROSSES, read_parts
from gateway.dialects.translation.ids import wire_number, wire_order_id
from gateway.engine.store import Traffic
from gateway.fix.wire import tags
from gateway.fix.wire.message import parse
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.ilink3 import wire as ilink3
from gateway.ilink3.wire import templates

_MAX_ARRIVALS: Final = 10_000
_ID_TAGS: Final = (tags.CL_ORD_ID, tags.CROSS_ID, tags.QUOTE_REQ_ID)


class Arrival(NamedTuple):
    wall_ns: int
    ids: list[tuple[int, bytes]]  # by FIX tag, as they were on the wire
    template: str = ""  # in words, if it was a frame


class ExchangeLog:
    """Takes the simulator's FIX log as lines, and its iLink 3 traffic as a TrafficLog."""

    def __init__(self) -> None:
        self._arrivals: deque[Arrival] = deque(maxlen=_MAX_ARRIVALS)
        self._frames: list[bytes] = []

    def add_lines(self, lines: bytes) -> None:
        for line in lines.splitlines():
            stamp, _, raw = line.partition(b" : ")
            ids = [field for field in parse(raw).fields() if field[0] in _ID_TAGS]
            self._arrivals.append(Arrival(parse_timestamp(stamp) or 0, ids))

    def add(self, name: str, traffic: Traffic) -> None:
        self._frames += traffic.received

    def flush(self, now: Instant) -> None:
        for frame in map(ilink3.parse, self._frames):
            self._arrivals.append(Arrival(now.wall_ns, _ids_in(frame), f"{frame.name} ({frame.template})"))
        self._frames.clear()

    def find(self, tag: int, value: str) -> Arrival | None:
        """`value` is the trader's ID."""
        sent = value.encode()
        translated = wire_order_id(sent) if tag == tags.CL_ORD_ID else b"%d" % wire_number(sent)
        return next(
            (it for it in self._arrivals if (tag, translated if it.template else sent) in it.ids), None
        )


def _ids_in(frame: ilink3.Message) -> list[tuple[int, bytes]]:
    if frame.template == templates.REQUEST_FOR_QUOTE:
        return [(tags.QUOTE_REQ_ID, b"%d" % frame.integer("QuoteReqID"))]
    if frame.template not in (templates.NEW_ORDER_SINGLE, *CROSSES):
        return []
    ids = [(tags.CL_ORD_ID, part.order_id) for part in read_parts(frame)]
    return [*ids, (tags.CROSS_ID, b"%d" % frame.integer("CrossID"))] if frame.template in CROSSES else ids
