"""What the venue writes. Every difference between the dialects' answers is here."""

from collections.abc import Iterator
from decimal import Decimal
from enum import Enum
from typing import Final, NamedTuple

from gateway.dialects.dialect import Dialect
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, encode
from gateway.fix.wire.message import Message
from gateway.fix.wire.timestamps import format_timestamp
from gateway.fix.wire.versions import FIX42, FIXT11
from gateway.simulator.fix.requests import DAY, FILL_AND_KILL, LIMIT
from gateway.simulator.matching.book import Fill, Order
from gateway.simulator.matching.markets import Interest
from gateway.simulator.matching.numbers import format_price
from gateway.simulator.matching.refusal import Cause, Refusal
from gateway.simulator.scheduler import Scheduler

Pairs = list[tuple[int, Value]]

QUOTE_REJECT_REASON: Final = 300
SECURITY_RESPONSE_ID: Final = 322
UNSOLICITED_INDICATOR: Final = 325
SECURITY_TRADING_STATUS: Final = 326
TOTAL_NUM_SECURITIES: Final = 393
MASS_CANCEL_RESPONSE: Final = 531
MASS_CANCEL_REJECT_REASON: Final = 532
TOTAL_AFFECTED_ORDERS: Final = 533
ORD_STATUS_REQ_ID: Final = 790
MASS_ACTION_REPORT_ID: Final = 1369
EXCHANGE_QUOTE_REQ_ID: Final = 9770

NO_ORDER_ID: Final = "NONE"
# Only codes that every version defines. Any other cause is "exchange option", and the text explains.
_ORD_REJ_REASONS: Final = {
    Cause.UNKNOWN_INSTRUMENT: 1,
    Cause.OVER_LIMIT: 3,
    Cause.UNKNOWN_ORDER: 5,
    Cause.DUPLICATE: 6,
}
_CXL_REJ_REASONS: Final = {Cause.TOO_LATE: 0, Cause.UNKNOWN_ORDER: 1}
_QUOTE_REJECT_REASONS: Final = {Cause.UNKNOWN_INSTRUMENT: 1, Cause.OVER_LIMIT: 3}


class ExecType(Enum):
    NEW = "0"
    CANCELED = "4"
    REPLACED = "5"
    PENDING_CANCEL = "6"
    REJECTED = "8"
    PENDING_NEW = "A"
    PENDING_REPLACE = "E"
    TRADE = "F"
    ORDER_STATUS = "I"


class Answer(NamedTuple):
    msg_type: bytes
    body: bytes


class OrderFields(NamedTuple):
    """The fields by which a report names its order."""

    cl_ord_id: bytes
    echoed: bytes  # account, instrument, side and CrossID, as in the request
    order_id: int | str = NO_ORDER_ID


def ord_status(order: Order) -> str:
    return "4" if order.cancelled else _status_after(order, order.filled)


def _status_after(order: Order, filled: int) -> str:
    return "2" if filled == order.quantity else "1" if filled else "0"


class Reports:
    def __init__(self, dialect: Dialect, scheduler: Scheduler, ids: Iterator[int]) -> None:
        self._dialect = dialect
        self._scheduler = scheduler
        self._ids = ids
        self._is_42 = dialect.version is FIX42
        self._is_ilink = dialect.is_ilink2

    def execution(self, exec_type: ExecType, names: OrderFields, order: Order, extra: Pairs) -> Answer:
        status = ord_status(order)
        if exec_type is ExecType.REPLACED and self._is_42 and not order.filled:
            status = "5"
        elif exec_type in (ExecType.PENDING_CANCEL, ExecType.PENDING_REPLACE):
            status = exec_type.value
        totals = _totals(order.leaves, order.filled, order.notional)
        return self._report(exec_type, status, names, [*_terms(order), *totals, *extra])

    def pending_new(self, names: OrderFields, quantity: int) -> Answer:
        return self._report(ExecType.PENDING_NEW, "A", names, _totals(quantity, 0, Decimal(0)))

    def fill(self, names: OrderFields, fill: Fill, text: str | None) -> Answer:
        order = fill.order
        fields: Pairs = [
            *_terms(order),
            (tags.LAST_QTY, fill.quantity),
            (tags.LAST_PX, format_price(fill.price)),
            *_totals(order.quantity - fill.filled, fill.filled, fill.notional),
            (tags.TEXT, text),
        ]
        return self._report(ExecType.TRADE, _status_after(order, fill.filled), names, fields)

    def no_order(self, exec_type: ExecType, names: OrderFields, refusal: Refusal, extra: Pairs) -> Answer:
        """A rejection, or the status of an order that does not exist."""
        fields: Pairs = [
            *_totals(0, 0, Decimal(0)),
            (tags.ORD_REJ_REASON, _ORD_REJ_REASONS.get(refusal.cause, 0)),
            (tags.TEXT, str(refusal)),
            *extra,
        ]
        return self._report(exec_type, "8", names, fields)

    def cancel_reject(
        self, ids: Pairs, order_id: int | str, status: str, is_replace: bool, refusal: Refusal
    ) -> Answer:
        return _answer(
            msgtypes.ORDER_CANCEL_REJECT,
            (tags.ORDER_ID, order_id),
            *ids,
            (tags.ORD_STATUS, status),
            (tags.CXL_REJ_RESPONSE_TO, 2 if is_replace else 1),
            (tags.CXL_REJ_REASON, _CXL_REJ_REASONS.get(refusal.cause, 2)),
            (tags.TEXT, str(refusal)),
        )

    def mass_cancel(self, cl_ord_id: bytes, scope: bytes, outcome: int | Refusal) -> Answer:
        """`outcome` is the number of orders cancelled, or why none was."""
        report_id = next(self._ids)
        result: Pairs
        if isinstance(outcome, Refusal):
            reason = 1 if outcome.cause is Cause.UNKNOWN_INSTRUMENT else 0
            result = [
                (MASS_CANCEL_RESPONSE, 0),
                (MASS_CANCEL_REJECT_REASON, reason),
                (tags.TEXT, str(outcome)),
            ]
        else:
            result = [(MASS_CANCEL_RESPONSE, scope), (TOTAL_AFFECTED_ORDERS, outcome)]
        return _answer(
            msgtypes.ORDER_MASS_CANCEL_REPORT,
            (tags.CL_ORD_ID, cl_ord_id),
            (tags.ORDER_ID, report_id),
            (MASS_ACTION_REPORT_ID, report_id if self._dialect.version is FIXT11 else None),
            (tags.MASS_CANCEL_REQUEST_TYPE, scope),
            *result,
        )

    def rfq_accepted(self, quote_req_id: bytes, public_id: int) -> Answer:
        return _answer(
            msgtypes.QUOTE_ACKNOWLEDGEMENT,
            (tags.QUOTE_REQ_ID, quote_req_id),
            (tags.QUOTE_STATUS, 0),
            (EXCHANGE_QUOTE_REQ_ID, public_id if self._is_ilink else None),
        )

    def rfq_refused(self, quote_req_id: bytes, refusal: Refusal) -> Answer:
        other = None if self._is_42 and not self._is_ilink else 99
        return _answer(
            msgtypes.QUOTE_ACKNOWLEDGEMENT,
            (tags.QUOTE_REQ_ID, quote_req_id),
            (tags.QUOTE_STATUS, 5),
            (QUOTE_REJECT_REASON, _QUOTE_REJECT_REASONS.get(refusal.cause, other)),
            (tags.TEXT, str(refusal)),
        )

    def public_rfq(self, public_id: int, symbol: str, interest: Interest) -> Answer:
        return _answer(
            msgtypes.QUOTE_REQUEST,
            (tags.QUOTE_REQ_ID, public_id),
            (tags.NO_RELATED_SYM, 1),
            *self._instrument(symbol),
            (tags.SIDE, interest.side),
            (tags.ORDER_QTY, interest.quantity),
        )

    def pre_cross_status(self, symbol: str, begins: bool) -> list[Answer]:
        if not (self._is_ilink or self._dialect.version is FIXT11):
            return []  # FIX 4.2 and 4.4 have no status for a pre-cross
        status = _answer(
            msgtypes.SECURITY_STATUS,
            *self._instrument(symbol),
            (UNSOLICITED_INDICATOR, "Y"),
            (SECURITY_TRADING_STATUS, 24 if begins else 17),
            self._transact_time(),
        )
        return [status]

    def definition(self, request_id: bytes, symbol: str, security_id: str, legs: Pairs) -> Answer:
        return _answer(
            msgtypes.SECURITY_DEFINITION,
            *self._definition_head(request_id, accepted=True),
            (tags.SYMBOL, "UD" if self._is_ilink else symbol),
            (tags.SECURITY_ID, security_id),
            (tags.SECURITY_ID_SOURCE, 8),
            (tags.SECURITY_DESC, symbol),
            *legs,
        )

    def definition_refused(self, request_id: bytes, refusal: Refusal) -> Answer:
        head = self._definition_head(request_id, accepted=False)
        return _answer(msgtypes.SECURITY_DEFINITION, *head, (tags.TEXT, str(refusal)))

    def business_reject(self, message: Message, ref_id: bytes | None, reason: int, text: str) -> Answer:
        return _answer(
            msgtypes.BUSINESS_MESSAGE_REJECT,
            (tags.REF_SEQ_NUM, message.seq),
            (tags.REF_MSG_TYPE, message.msg_type),
            (tags.BUSINESS_REJECT_REF_ID, ref_id),
            (tags.BUSINESS_REJECT_REASON, reason),
            (tags.TEXT, text),
        )

    def cross_refused(self, message: Message, sides: list[OrderFields], refusal: Refusal) -> list[Answer]:
        if not self._is_ilink:
            return [self.no_order(ExecType.REJECTED, names, refusal, []) for names in sides]
        reason = 2 if refusal.cause is Cause.UNKNOWN_INSTRUMENT else 0
        return [self.business_reject(message, message.get(tags.CROSS_ID), reason, str(refusal))]

    def status_request_id(self, value: bytes | None) -> Pairs:
        return [] if self._is_42 and not self._is_ilink else [(ORD_STATUS_REQ_ID, value)]

    def _report(self, exec_type: ExecType, status: str, names: OrderFields, fields: Pairs) -> Answer:
        is_status = exec_type is ExecType.ORDER_STATUS
        # FIX 4.2 has no ExecType for a trade or a status. iLink 2 borrowed the one for a status.
        repeats_status = self._is_42 and (exec_type is ExecType.TRADE or (is_status and not self._is_ilink))
        head: Pairs = [
            (tags.ORDER_ID, names.order_id),
            (tags.CL_ORD_ID, names.cl_ord_id),
            (tags.EXEC_ID, 0 if is_status else next(self._ids)),
            (tags.EXEC_TRANS_TYPE, (3 if is_status else 0) if self._is_42 else None),
            (tags.EXEC_TYPE, status if repeats_status else exec_type.value),
            (tags.ORD_STATUS, status),
            self._transact_time(),
        ]
        return Answer(msgtypes.EXECUTION_REPORT, encode(head) + names.echoed + encode(fields))

    def _definition_head(self, request_id: bytes, accepted: bool) -> Pairs:
        return [
            (tags.SECURITY_REQ_ID, request_id),
            (SECURITY_RESPONSE_ID, next(self._ids)),
            (tags.SECURITY_RESPONSE_TYPE, 2 if accepted else 5),
            (TOTAL_NUM_SECURITIES, int(accepted) if self._is_42 else None),
        ]

    def _instrument(self, symbol: str) -> Pairs:
        if self._is_ilink:  # 55 should be the instrument's group, which the catalogue does not hold
            return [(tags.SYMBOL, "[N/A]"), (tags.SECURITY_DESC, symbol)]
        return [(tags.SYMBOL, symbol)]

    def _transact_time(self) -> tuple[int, Value]:
        return tags.TRANSACT_TIME, format_timestamp(self._scheduler.now.wall_ns)


def _answer(msg_type: bytes, *fields: tuple[int, Value]) -> Answer:
    return Answer(msg_type, encode(fields))


def _terms(order: Order) -> Pairs:
    return [
        (tags.ORDER_QTY, order.quantity),
        (tags.ORD_TYPE, LIMIT),
        (tags.PRICE, format_price(order.price)),
        (tags.TIME_IN_FORCE, DAY if order.rests else FILL_AND_KILL),
    ]


def _totals(leaves: int, filled: int, notional: Decimal) -> Pairs:
    average = format_price(notional / filled) if filled else 0
    return [(tags.LEAVES_QTY, leaves), (tags.CUM_QTY, filled), (tags.AVG_PX, average)]
