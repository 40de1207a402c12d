"""What each route has lately asked of its exchange, and what has come of it.

It is brought up to date from the journal when it is asked for, which is only in recovery.
"""

from collections import deque
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import Final

from gateway.clock import SECOND
from gateway.dialects.fix.decimals import parse_decimal
from gateway.dialects.fix.orders import ENDED, PENDING
from gateway.dialects.fix.writing import is_own_id
from gateway.engine.store import Sent
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import number
from gateway.fix.wire.message import Message
from gateway.journal import Journal, SessionTraffic
from gateway.proxy.fix.recovery.raw_fields import (
    NEW_ORDERS,
    REJECTS,
    REPLACES,
    REQUESTS,
    order_ids_in,
    sending_time_of,
    value_in,
)
from gateway.proxy.route_status import IN_DOUBT

_MAX_REQUESTS: Final = 20_000
_DAY_NS: Final = 24 * 3600 * SECOND
_OUTLIVES_THE_DAY: Final = (b"1", b"6")  # values of TimeInForce
_QUERIES: Final = (msgtypes.QUOTE_REQUEST, msgtypes.ORDER_STATUS_REQUEST)
_QUERY_IDS: Final = (tags.QUOTE_REQ_ID, 790, tags.CL_ORD_ID)  # 790 is OrdStatusReqID
_TERMS: Final = (tags.MSG_TYPE, tags.SYMBOL, tags.SIDE, tags.ORDER_QTY, tags.PRICE)
_SURELY_READ_NS: Final = 5 * SECOND  # a trader that still speaks this long after a report has had it


@dataclass(eq=False, slots=True)
class Request:
    order_id: bytes
    epoch: int
    sent: Sent
    is_open: bool  # it may yet trade
    is_answered: bool = False
    is_said_to_be_in_doubt: bool = False
    report: bytes = b""  # the one that shows it furthest on
    successor: "Request | None" = None  # the replace or cancel that has taken effect on it

    def latest_report(self) -> bytes:
        request = self
        while request.successor is not None:
            request = request.successor
        return request.report

    @property
    def has_entered(self) -> bool:
        """Whether the exchange itself has reported on it."""
        report = self.latest_report()
        return bool(report) and not is_own_id(value_in(report, tags.EXEC_ID))

    def note_report(self, raw: bytes) -> None:
        """Reports may come late, or twice. A rejection that follows another report is of some repeat."""
        status, known = value_in(raw, tags.ORD_STATUS), value_in(self.report, tags.ORD_STATUS)
        self.is_answered = True
        if known in (b"", *PENDING) or not (
            known in ENDED or status in (*PENDING, b"8") or _is_behind(raw, self.report)
        ):
            self.report = raw
            self.is_open = self.is_open and status not in ENDED


class RequestHistory:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._requests: dict[bytes, Request] = {}  # oldest first
        self._queries: dict[bytes, Request] = {}  # RFQs and status requests, until they are answered
        self._by_seq: dict[int, list[Request]] = {}  # of the latest epoch
        self._epoch = -1
        self._is_whole = False  # it has seen the latest epoch from its start
        self.ended_in_logout = False  # the exchange's last word
        self.unconfirmed: deque[bytes] = deque(maxlen=_MAX_REQUESTS)  # answers sent to the trader

    def knows(self, order_id: bytes) -> bool:
        return order_id in self._requests

    def find(self, order_id: bytes) -> Request | None:
        return self._requests.get(order_id)

    def original_of(self, copy: Message, wall_ns: int) -> Request | None:
        """Some traders start their IDs again each day, so the terms must match too."""
        request = self._requests.get(copy.get(tags.CL_ORD_ID) or b"")
        if request is None or wall_ns - sending_time_of(request.sent.raw) > _DAY_NS:
            return None
        is_same = all(value_in(request.sent.raw, tag) == (copy.get(tag) or b"") for tag in _TERMS)
        return request if is_same else None

    def with_origin(self, origin: int) -> Request | None:
        return next((it for it in reversed(self._requests.values()) if it.sent.origin == origin), None)

    def unanswered(self, epoch: int, first: int, last: int, is_final: bool) -> list[Request]:
        """An answer to one side of a cross shows that both have entered, unless no more answers can come."""
        everything = [*self._requests.values(), *self._queries.values()]
        asked = [it for it in everything if it.epoch == epoch and first <= it.sent.seq <= last]
        entered = set() if is_final else {it.sent.seq for it in asked if it.is_answered}
        return [it for it in asked if not it.is_answered and it.sent.seq not in entered]

    def may_have_open_orders(self, wall_ns: int) -> bool:
        return not self._is_whole or any(
            value_in(it.sent.raw, tags.TIME_IN_FORCE) in _OUTLIVES_THE_DAY
            or wall_ns - sending_time_of(it.sent.raw) < _DAY_NS
            for it in self._requests.values()
            if it.is_open
        )

    def add_exchange_traffic(self, traffic: SessionTraffic) -> None:
        if traffic.epoch != self._epoch:
            self._epoch, self._by_seq, self._queries = traffic.epoch, {}, {}
            self._is_whole = traffic.next_out - len(traffic.sent) == 1
        for raw in traffic.received:
            self._note_answer(raw)
        for sent in traffic.numbered():
            if (msg_type := value_in(sent.raw, tags.MSG_TYPE)) in REQUESTS:
                for order_id in order_ids_in(sent.raw):
                    self._add(Request(order_id, traffic.epoch, sent, msg_type in NEW_ORDERS | REPLACES))
            elif msg_type in _QUERIES and len(self._queries) < _MAX_REQUESTS:
                name = next(filter(None, [value_in(sent.raw, tag) for tag in _QUERY_IDS]), b"")
                query = self._queries[name] = Request(name, traffic.epoch, sent, False)
                self._by_seq[sent.seq] = [query]

    def add_trader_traffic(self, traffic: SessionTraffic, wall_ns: int) -> None:
        sent = self.unconfirmed
        for raw in traffic.received if sent else ():
            msg_type = value_in(raw, tags.MSG_TYPE)
            if msg_type == msgtypes.LOGOUT:
                sent.clear()
            # A message proves nothing if the clocks differ, or if we read it late and so wrote late too.
            elif msg_type != msgtypes.LOGON and abs(wall_ns - sending_time_of(raw)) < _SURELY_READ_NS:
                while sent and sending_time_of(raw) - sending_time_of(sent[0]) >= _SURELY_READ_NS:
                    sent.popleft()
        sent.extend(raw for raw in traffic.resent if subject_of(raw))
        for raw in traffic.sent:
            if subject_of(raw):
                sent.append(raw)
            self._note_own_answer(raw)

    def _add(self, request: Request) -> None:
        self._requests.pop(request.order_id, None)
        self._requests[request.order_id] = request
        self._by_seq.setdefault(request.sent.seq, []).append(request)
        if len(self._requests) > _MAX_REQUESTS * 11 // 10:
            self._requests = dict(list(self._requests.items())[-_MAX_REQUESTS:])
            self._by_seq = dict(list(self._by_seq.items())[-_MAX_REQUESTS:])
            self._is_whole = False

    def _note_answer(self, raw: bytes) -> None:
        msg_type = value_in(raw, tags.MSG_TYPE)
        self.ended_in_logout = msg_type == msgtypes.LOGOUT
        for tag in (*_QUERY_IDS, tags.BUSINESS_REJECT_REF_ID) if self._queries else ():
            self._queries.pop(value_in(raw, tag), None)
        if msg_type in REJECTS:
            self._refuse(self._by_seq.get(number(value_in(raw, tags.REF_SEQ_NUM))) or self._named_by(raw))
        elif (request := self._requests.get(value_in(raw, tags.CL_ORD_ID))) is None:
            return
        elif msg_type != msgtypes.EXECUTION_REPORT:
            self._refuse([request])
        else:
            request.note_report(raw)
            if value_in(raw, tags.ORD_STATUS) not in (*PENDING, b"8"):
                self._note_effect(request, value_in(raw, tags.ORIG_CL_ORD_ID) or _original_id(request))

    def _note_effect(self, change: Request, original_id: bytes) -> None:
        """A cancel or replace has taken effect, and so have those that it follows, reported yet or not."""
        while original := self._requests.get(original_id):
            if (original.epoch, original.sent.seq) >= (change.epoch, change.sent.seq):
                return
            if original.successor is change:
                return
            original.is_answered, original.is_open, original.successor = True, False, change
            change, original_id = original, _original_id(original)

    def _note_own_answer(self, raw: bytes) -> None:
        """The gateway may have told the trader that a request is void, or in doubt."""
        msg_type, request = value_in(raw, tags.MSG_TYPE), self._requests.get(value_in(raw, tags.CL_ORD_ID))
        if msg_type == msgtypes.BUSINESS_MESSAGE_REJECT:
            self._refuse(self._named_by(raw))
        elif request is None or request.is_answered:
            return
        elif msg_type == msgtypes.ORDER_CANCEL_REJECT:
            self._refuse([request])
        elif is_own_id(value_in(raw, tags.EXEC_ID)):
            if value_in(raw, tags.ORD_STATUS) in ENDED:
                request.report = raw
                self._refuse([request])
            elif value_in(raw, tags.TEXT).startswith(IN_DOUBT.encode()):
                request.is_said_to_be_in_doubt = True

    def _named_by(self, reject: bytes) -> list[Request]:
        named = value_in(reject, tags.BUSINESS_REJECT_REF_ID)
        if request := self._requests.get(named):  # a status request bears its order's ID too
            is_same_type = value_in(reject, tags.REF_MSG_TYPE) in (
                b"",
                value_in(request.sent.raw, tags.MSG_TYPE),
            )
            return [request] if is_same_type else []
        if not named or value_in(reject, tags.REF_MSG_TYPE) != msgtypes.NEW_ORDER_CROSS:
            return []
        cross = b"\x01548=%b\x01" % named
        return [it for it in self._requests.values() if not it.is_answered and cross in it.sent.raw]

    @staticmethod
    def _refuse(requests: Iterable[Request]) -> None:
        for request in requests:
            if not request.is_answered:
                request.is_answered, request.is_open = True, False


class RequestHistories:
    """One reading of the journal serves every route."""

    def __init__(self, journal: Journal, routes: Iterable[str], translating: Container[str] = ()) -> None:
        """Of the routes that are `translating`, only the trader's traffic is FIX."""
        self._translating = translating
        self._tail = journal.tail()
        self._histories = {name: RequestHistory() for name in routes}

    def of(self, route: str) -> RequestHistory:
        for traffic in self._tail.read(self._clear):
            name, _, side = traffic.name.rpartition("/")
            if (history := self._histories.get(name)) is None:
                continue
            if side == "trader":
                history.add_trader_traffic(traffic, self._tail.wall_ns)
            elif name not in self._translating:
                history.add_exchange_traffic(traffic)
        return self._histories[route]

    def _clear(self) -> None:
        for history in self._histories.values():
            history.clear()


def _original_id(change: Request) -> bytes:
    """Nothing for a request about a cross, which names two originals."""
    raw = change.sent.raw
    return b"" if value_in(raw, tags.NO_SIDES) else value_in(raw, tags.ORIG_CL_ORD_ID)


def _is_behind(report: bytes, other: bytes) -> bool:
    filled, others = (parse_decimal(value_in(it, tags.CUM_QTY) or b"0") or 0 for it in (report, other))
    return filled < others


def subject_of(answer: bytes) -> bytes:
    """The ID of the request that it answers, or nothing."""
    ids = (tags.CL_ORD_ID, tags.QUOTE_REQ_ID, tags.BUSINESS_REJECT_REF_ID)
    is_broadcast = value_in(answer, tags.MSG_TYPE) == msgtypes.QUOTE_REQUEST
    return b"" if is_broadcast else next(filter(None, [value_in(answer, tag) for tag in ids]), b"")
