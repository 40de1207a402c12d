"""A FIX route, offline."""

import re
from typing import Final

from gateway.clock import Instant
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import encode, frame, number
from gateway.fix.wire.message import Message, parse
from gateway.journal import SessionTraffic
from gateway.proxy.fix.from_exchange import FromExchange
from gateway.proxy.fix.from_trader import FromTrader
from gateway.proxy.fix.route import FixRoute
from gateway.proxy.routes import Routes, RouteSettings
from gateway.replay.evidence import LogLine
from gateway.replay.judge.offline.fix_parser import Parser
from gateway.replay.judge.offline.route import Header, OfflineRoute, OfflineSession, Outgoing
from gateway.replay.read.senders import Party
from gateway.replay.read.tally import Tally

_REF_SEQ_NUM: Final = re.compile(rb"(?<=\x0145=)\d{1,18}(?=\x01)")
_REJECTS: Final = (msgtypes.REJECT, msgtypes.BUSINESS_MESSAGE_REJECT)
_ID: Final = re.compile(rb"(?:^|\x01)(?:131|548|11)=([^\x01]*)")
_ORDERS_AND_REPLACES: Final = (b"D", b"G", b"AB", b"AC")


class OfflineFixSession(OfflineSession):
    is_closing_gap = False

    def __init__(self, *, keeps_sent: bool = False) -> None:
        super().__init__(keeps_sent=keeps_sent)
        self.unanswered_crosses: dict[int, bytes] = {}  # by our number

    def forward(self, message: Message, now: Instant) -> int:
        return self.send(message.msg_type, message.payload() if self._keeps_sent else b"", now, message.seq)

    def send(
        self, msg_type: bytes, payload: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0
    ) -> int:
        self.seq += 1
        if self._keeps_sent:
            self._sent.append(Outgoing(Header(msg_type, self.seq, _id_in(payload)), payload, origin))
        return self.seq

    def mask_last(self) -> None:
        pass

    def find_sent(self, seq: int) -> Message | None:
        return None


class OfflineFixRoute(OfflineRoute):
    exchange: OfflineFixSession

    def __init__(
        self, settings: RouteSettings, routes: Routes, exchange: OfflineFixSession, tally: Tally
    ) -> None:
        self._route = FixRoute(settings, routes, OfflineFixSession(), exchange, lambda *notice: None)
        self._parser = Parser(tally)
        self._begin_string = self._route.parts.dialect.version.begin_string
        self._unanswered = self._route.parts.to_exchange.unanswered
        self.guard, self.exchange = self._route.guard, exchange

    def header_of(self, raw: bytes) -> Header:
        return fix_header_of(raw)

    def receive(self, party: Party, source: LogLine, now: Instant, raw: bytes | None = None) -> None:
        if party is not Party.EXCHANGE:
            if message := self._parser.message(source, raw):
                self._route.from_trader.on_message(message, now)
            return
        if source.msg_type in _REJECTS:  # the parser mends the length
            raw = _REF_SEQ_NUM.sub(lambda it: b"%d" % self.exchange.number_of(int(it[0])), source.raw, 1)
        message = self._parser.message(source, raw)
        if message and not (self.ignores_early_fills and self._is_early_fill(message)):
            self._route.from_exchange.on_message(message, now)

    def is_gateways_report(self, raw: bytes) -> bool:
        return b"\x0117=XG-" in raw

    def log_on(self, party: Party, now: Instant) -> None:
        self._side(party).on_logon(now)

    def log_out(self, party: Party, reason: str, now: Instant) -> None:
        self._side(party).on_logout(reason, now)

    def acknowledge(self, sent: Outgoing, now: Instant) -> None:
        msg_type, body = sent.header.msg_type, b"\x01" + sent.data
        if msg_type == msgtypes.QUOTE_REQUEST:
            acknowledge_rfq(self._route, _value(b"131", body), now)
        elif msg_type in _ORDERS_AND_REPLACES:
            acknowledge_order(self._route, _value(b"11", body), now)

    def reset_exchange(self, now: Instant) -> None:
        self._route.from_exchange.on_reset([], now)

    def remember(self, sent: Outgoing) -> None:
        (msg_type, seq, _), kept = sent.header, self.exchange.unanswered_crosses
        unanswered = self._unanswered.by_seq
        if seq in unanswered:
            kept[seq] = frame(self._begin_string, b"35=%b\x01%b" % (msg_type, sent.data))
        if len(kept) > 2 * len(unanswered) + 64:
            self.exchange.unanswered_crosses = {seq: kept[seq] for seq in kept if seq in unanswered}

    def replay_resends(self, traffic: SessionTraffic, now: Instant) -> None:
        """The route is asked again about what the run resent, and about each cross that it gap-filled."""
        may_resend, crosses = self._route.from_exchange.may_resend, self.exchange.unanswered_crosses
        for copy in map(parse, traffic.resent):
            first = number(copy.get(tags.MSG_SEQ_NUM))
            is_gap_fill = copy.msg_type == msgtypes.SEQUENCE_RESET
            numbers = range(first, number(copy.get(tags.NEW_SEQ_NO)) if is_gap_fill else first + 1)
            for seq in map(self.exchange.number_of, numbers[-self.guard.policy.max_holds :]):
                if seq in self._unanswered.by_seq and seq in crosses:
                    may_resend(Sent(seq, b"", 0, timed=True), parse(crosses[seq]), now)
                elif not is_gap_fill:
                    may_resend(Sent(seq, b"", 0, timed=False), copy, now)

    def _side(self, party: Party) -> FromExchange | FromTrader:
        return self._route.from_exchange if party is Party.EXCHANGE else self._route.from_trader

    def _is_early_fill(self, message: Message) -> bool:
        """Whether this reports a trade of a G-Cross's first order while its second is held."""
        if message.msg_type != msgtypes.EXECUTION_REPORT or message.get(tags.ORD_STATUS) not in (b"1", b"2"):
            return False
        return self.guard.has_held_second(message.get(tags.CL_ORD_ID) or b"")


def acknowledge_rfq(route: FixRoute, rfq_id: bytes, now: Instant) -> None:
    if rfq_id and route.guard.policy.rfq_ack:
        _answer(route, msgtypes.QUOTE_ACKNOWLEDGEMENT, [(tags.QUOTE_REQ_ID, rfq_id)], now)


def acknowledge_order(route: FixRoute, order_id: bytes, now: Instant) -> None:
    if route.guard.first_order_id(order_id):
        _answer(route, msgtypes.EXECUTION_REPORT, [(tags.CL_ORD_ID, order_id), (tags.ORD_STATUS, b"0")], now)


def _answer(route: FixRoute, msg_type: bytes, fields: list[tuple[int, bytes]], now: Instant) -> None:
    body = encode([(tags.MSG_TYPE, msg_type), *fields])
    route.from_exchange.on_message(parse(frame(route.parts.dialect.version.begin_string, body)), now)


def fix_header_of(raw: bytes) -> Header:
    return Header(_value(b"35", raw), number(_value(b"34", raw)), _id_in(raw))


def _id_in(fields: bytes) -> bytes:
    found = _ID.search(fields)
    return found[1] if found else b""


def _value(tag: bytes, fields: bytes) -> bytes:
    return fields.partition(b"\x01%b=" % tag)[2].partition(b"\x01")[0]
