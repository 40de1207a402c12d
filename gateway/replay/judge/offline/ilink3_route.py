"""An iLink 3 route, offline."""

from gateway.clock import Instant
from gateway.dialects.ilink3.reading import identifiers_of
from gateway.dialects.ilink3.sides import ORDERS
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes
from gateway.ilink3.session.application import InitiatorApplication
from gateway.ilink3.wire import LATEST_VERSION, Message, parse, templates
from gateway.proxy.ilink3.from_exchange import FromExchange
from gateway.proxy.ilink3.from_trader import FromTrader
from gateway.proxy.ilink3.route import ILinkRoute
from gateway.proxy.routes import Routes, RouteSettings
from gateway.replay.evidence import LogLine
from gateway.replay.judge.offline.route import MAX_NUMBERS, Header, OfflineRoute, OfflineSession, Outgoing
from gateway.replay.read.ilink3_sessions import id_of, msg_type_of
from gateway.replay.read.senders import Party
from gateway.replay.read.tally import Tally


class OfflineILinkSession(OfflineSession):
    version = LATEST_VERSION

    def __init__(self, *, keeps_sent: bool = False) -> None:
        super().__init__(keeps_sent=keeps_sent)
        self.uuid = 0
        self._recent: dict[int, bytes] = {}  # by number, since a reject names what it refuses by that alone

    def forward(self, message: Message, now: Instant, deadline_ns: int = 0) -> int:
        return self.send(message.raw, now, message.seq_num)

    def send(self, frame: bytes, now: Instant, origin: int = 0, deadline_ns: int = 0) -> int:
        self.seq += 1
        self._recent[self.seq] = frame
        self._recent.pop(self.seq - MAX_NUMBERS, None)
        if self._keeps_sent:
            self._sent.append(Outgoing(frame_header_of(frame)._replace(seq_num=self.seq), frame, origin))
        return self.seq

    def find_sent(self, seq: int) -> Message | None:
        return parse(self._recent[seq], keep_unknown=True) if seq in self._recent else None

    def disconnect(self, reason: str, now: Instant) -> None:
        pass

    def deliver(self, message: Message, route: InitiatorApplication, now: Instant) -> None:
        """Hand a recorded message of the exchange's to the route, under our numbers."""
        if message.is_business or message.template == templates.ESTABLISHMENT_ACK:
            # Each UUID is greater than the last, and a report of an earlier one may be retransmitted.
            self.uuid = max(self.uuid, message.integer("UUID") if message.has("UUID") else 0)
        if message.template == templates.BUSINESS_REJECT:
            ours = self.number_of(message.optional_integer("RefSeqNum") or 0)
            message = parse(message.restamped(message.seq_num, ref_seq_num=ours))
        if message.is_business:
            route.on_message(message, now)
        elif message.template == templates.NOT_APPLIED:
            route.on_not_applied(self._take_not_applied(message), now)

    def _take_not_applied(self, not_applied: Message) -> list[Sent]:
        """What it names. Each is given once, though the exchange may repeat itself."""
        first, found = not_applied.integer("FromSeqNo"), []
        for recorded_seq in range(first, first + min(not_applied.integer("MsgCount"), MAX_NUMBERS)):
            seq = self.number_of(recorded_seq)
            self.match(recorded_seq, 0)
            if request := self.find_sent(seq):
                found.append(Sent(seq, request.raw, 0, timed=False))
        return found


class OfflineILinkRoute(OfflineRoute):
    exchange: OfflineILinkSession

    def __init__(
        self, settings: RouteSettings, routes: Routes, exchange: OfflineILinkSession, tally: Tally
    ) -> None:
        self._route = ILinkRoute(settings, routes, OfflineILinkSession(), exchange, lambda *notice: None)
        self.guard, self.exchange = self._route.guard, exchange
        self._routes, self._tally = routes, tally
        self._on_file: set[int] | None = set()  # SecurityIDs; None once one has been found missing

    def header_of(self, raw: bytes) -> Header:
        return frame_header_of(raw)

    def receive(self, party: Party, source: LogLine, now: Instant, raw: bytes | None = None) -> None:
        message = parse(raw or source.raw, keep_unknown=True)
        message.source = source
        if party is Party.EXCHANGE:
            self.exchange.deliver(message, self._route.from_exchange, now)
        elif message.is_business:
            if message.template in ORDERS:
                self._check_on_file(message.integer("SecurityID"), now)
            self._route.from_trader.on_message(message, now)

    def is_gateways_report(self, raw: bytes) -> bool:
        if b"XG-" not in raw:
            return False
        report = parse(raw, keep_unknown=True)
        return report.has("ExecID") and report.text("ExecID").startswith("XG-")

    def log_on(self, party: Party, now: Instant) -> None:
        self._side(party).on_logon(now)

    def log_out(self, party: Party, reason: str, now: Instant) -> None:
        self._side(party).on_logout(reason, True, now)

    def acknowledge(self, sent: Outgoing, now: Instant) -> None:
        if sent.header.msg_type == msgtypes.QUOTE_REQUEST and self.guard.policy.rfq_ack:
            self.guard.rfq_accepted(sent.header.id, now)
            self._route.parts.carry_out(now)

    def reset_exchange(self, now: Instant) -> None:
        self._route.from_exchange.on_new_uuid(True, now)

    def _side(self, party: Party) -> FromExchange | FromTrader:
        return self._route.from_exchange if party is Party.EXCHANGE else self._route.from_trader

    def _check_on_file(self, security_id: int, now: Instant) -> None:
        """The route passes an order that it cannot classify without a word, which a report must not."""
        if self._on_file is None or security_id in self._on_file:
            return
        if self._routes.guard.reference.instrument(identifiers_of(security_id), now.wall_ns):
            self._on_file.add(security_id)
        else:
            self._on_file = None
            self._tally.warn(
                f"{self.guard.name}: SecurityID {security_id} is not on file, and there may be others. Their "
                "crosses cannot be judged, and their orders count as options. Give --instruments or --config."
            )


def frame_header_of(frame: bytes) -> Header:
    message = parse(frame, keep_unknown=True)
    return Header(msg_type_of(message), message.seq_num, id_of(message))
