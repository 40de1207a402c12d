"""The gateway's own routes and guard on a recording's clock, with stand-ins for their sessions."""

import re
from collections.abc import Callable
from typing import Final, NamedTuple

from gateway.clock import Instant
from gateway.dialects.dialect import Dialect
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import encode, frame
from gateway.fix.wire.message import Message, parse
from gateway.guard.decision import Decision
from gateway.guard.guard import Guard
from gateway.guard.policy import Policy
from gateway.proxy.fix.route import FixRoute
from gateway.proxy.routes import Routes, RouteSettings
from gateway.rulebook.reference import Reference

MAX_NUMBERS: Final = 1 << 16  # how far back a Reject can refer

_REF_SEQ_NUM: Final = re.compile(rb"(?<=\x0145=)\d{1,18}(?=\x01)")
_REJECTS: Final = (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT)
_ID: Final = re.compile(rb"\x01(?:131|548|11)=([^\x01]*)")


class Outgoing(NamedTuple):
    seq: int
    msg_type: bytes
    payload: bytes
    origin: int

    @property
    def id(self) -> bytes:
        return id_in(b"\x01" + self.payload)


def id_in(fields: bytes) -> bytes:
    """The first QuoteReqID, CrossID or ClOrdID."""
    found = _ID.search(fields)
    return found[1] if found else b""


class StandIn:
    """A session that sends nothing anywhere. Its numbers never start again, whatever the recording's did."""

    def __init__(self, *, keeps: bool = False) -> None:
        self.is_up = True
        self.is_backed_up = False
        self.outgoing: list[Outgoing] = []  # for its owner to take, if it keeps any
        self.seq = 0
        self._keeps = keeps
        self._numbers: dict[int, int] = {}  # ours, by the recording's

    @property
    def is_clear(self) -> bool:
        return self.is_up and not self.is_backed_up

    @property
    def is_closing_gap(self) -> bool:
        return False

    @property
    def is_behind(self) -> bool:
        return False

    def forward(self, message: Message, now: Instant) -> int:
        return self.send(message.msg_type, message.payload() if self._keeps else b"", now, message.seq)

    def send(
        self, msg_type: bytes, payload: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0
    ) -> int:
        self.seq += 1
        if self._keeps:
            self.outgoing.append(Outgoing(self.seq, msg_type, payload, origin))
        return self.seq

    def mask_last(self) -> None:
        pass

    def leave_by(self, deadline_ns: int) -> None:
        pass

    def write_last(self) -> None:
        pass

    def origin_of(self, seq: int) -> int:
        return 0

    def log_out(self, reason: str, now: Instant) -> None:
        pass

    def keep_down(self, cause: str, reason: str, now: Instant) -> None:
        pass

    def let_up(self, cause: str) -> None:
        pass

    def find_sent(self, seq: int) -> Message | None:
        return None

    def take(self) -> list[Outgoing]:
        taken, self.outgoing = self.outgoing, []
        return taken

    def match(self, recorded_seq: int, seq: int) -> None:
        """Our message `seq` is the one that had that number in the recording."""
        self._numbers[recorded_seq % MAX_NUMBERS] = seq

    def number_of(self, recorded_seq: int) -> int:
        return self._numbers.get(recorded_seq % MAX_NUMBERS, 0)

    def forget_numbers(self) -> None:
        self._numbers.clear()

    def renumbered(self, msg_type: bytes, raw: bytes) -> bytes:
        """A recorded reject, with RefSeqNum as the route knows it. The parser mends its length."""
        if msg_type not in _REJECTS:
            return raw
        return _REF_SEQ_NUM.sub(lambda found: b"%d" % self.number_of(int(found[0])), raw, count=1)


class Stage:
    def __init__(self, reference: Reference, emit: Callable[[Decision], None]) -> None:
        self.guard = Guard(reference, emit)
        self.routes = Routes(self.guard)
        self.now = Instant(0, 0)

    def add_route(
        self, name: str, firm: str, dialect: Dialect, policy: Policy, exchange: StandIn
    ) -> FixRoute:
        settings = RouteSettings(name, firm, dialect.name, policy)
        return FixRoute(settings, self.routes, StandIn(), exchange, lambda subject, event, detail: None)

    def advance(self, time_ns: int, after_tick: Callable[[], None] | None = None) -> Instant:
        """Runs what is due by then, each at its own time. The clock never goes back."""
        while (wake_ns := self.routes.wake_ns) <= time_ns:
            self.routes.tick(self._move(wake_ns))
            if after_tick:
                after_tick()
        return self._move(time_ns)

    def run_out(self, after_tick: Callable[[], None] | None = None) -> None:
        """At the end of a log: nothing waits for longer than an RFQ is remembered."""
        self.advance(self.now.mono_ns + 2 * self.guard.reference.rulebook.values.rfq_memory_ns, after_tick)

    def _move(self, time_ns: int) -> Instant:
        if time_ns > self.now.mono_ns:
            self.now = Instant(time_ns, time_ns + self.now.wall_ns - self.now.mono_ns)
        return self.now


def acknowledge(route: FixRoute, sent: Outgoing, now: Instant) -> None:
    """Answers as an exchange would, where a recording has no answer and a wait would depend on one."""
    if sent.msg_type == msgtypes.QUOTE_REQUEST and route.guard.policy.rfq_ack:
        body = [(tags.MSG_TYPE, msgtypes.QUOTE_ACKNOWLEDGEMENT), (tags.QUOTE_REQ_ID, _value(b"131", sent))]
    elif sent.msg_type in (b"D", b"G", b"AB", b"AC") and route.guard.first_order_id(
        order_id := _value(b"11", sent)
    ):
        body = [
            (tags.MSG_TYPE, msgtypes.EXECUTION_REPORT),
            (tags.CL_ORD_ID, order_id),
            (tags.ORD_STATUS, b"0"),
        ]
    else:
        return
    if body[1][1]:
        route.from_exchange.on_message(
            parse(frame(route.parts.dialect.version.begin_string, encode(body))), now
        )


def _value(tag: bytes, sent: Outgoing) -> bytes:
    return (b"\x01" + sent.payload).partition(b"\x01%b=" % tag)[2].partition(b"\x01")[0]


def is_fill_by_held_order(route: FixRoute, message: Message) -> bool:
    """Whether this reports a trade of a G-Cross's first order while its second is held.

    Where nothing held the second, the two met. With a gateway they would not have yet.
    """
    if message.msg_type != msgtypes.EXECUTION_REPORT or message.get(tags.ORD_STATUS) not in (b"1", b"2"):
        return False
    return route.guard.has_held_second(message.get(tags.CL_ORD_ID) or b"")
