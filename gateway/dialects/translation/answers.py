"""The answers to requests that are not about one known order."""

from typing import Final

from gateway.dialects.dialect import Dialect
from gateway.dialects.fix.sides import Part
from gateway.dialects.fix.writing import execution_report
from gateway.dialects.translation.legs import write_legs
from gateway.dialects.translation.records import Request
from gateway.dialects.translation.securities import Securities
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value, encode
from gateway.fix.wire.message import Message as FixMessage
from gateway.fix.wire.replies import reverse_route
from gateway.fix.wire.versions import FIX42, FIX44, FIXT11
from gateway.guard.decision import Verdict
from gateway.ilink3.wire import Message

Answer = tuple[bytes, bytes]  # a MsgType and a payload
Fields = list[tuple[int, Value]]

_MASS_ACTION_REPORT: Final = b"BZ"
_ACCEPTED: Final = 0  # values of QuoteStatus
_REJECTED: Final = 5  # and of SecurityResponseType
_OTHER: Final = 99  # as the reason for refusing a mass cancel
_UNKNOWN_ORDER: Final = 1  # as CxlRejReason
_CANCEL_ORDERS: Final = 3  # as MassActionType


class Answers:
    def __init__(self, dialect: Dialect, securities: Securities) -> None:
        self._dialect = dialect
        self._securities = securities

    def refusal(self, request: Request, text: str) -> Answer:
        if request.msg_type == msgtypes.QUOTE_REQUEST:
            return _quote_acknowledgement(request, _REJECTED, [(tags.TEXT, text)])
        if request.msg_type == msgtypes.SECURITY_DEFINITION_REQUEST:
            return self._definition(request, "NONE", _REJECTED, encode([(tags.TEXT, text)]))
        if request.msg_type in (msgtypes.ORDER_MASS_CANCEL_REQUEST, msgtypes.ORDER_MASS_ACTION_REQUEST):
            return self._mass_cancel(request, "NONE", None, text)
        return _business_reject(request, text)

    def rfq_accepted(self, request: Request, ack: Message) -> Answer:
        public_id = ack.text("ExchangeQuoteReqID") if self._dialect.is_ilink2 else None
        return _quote_acknowledgement(request, _ACCEPTED, [(9770, public_id)])

    def spread_defined(self, request: Request, response: Message) -> Answer:
        dialect, symbol = self._dialect, response.text("Symbol") or "[N/A]"
        fields: Fields = [
            (tags.SYMBOL, response.text("SecurityGroup") or "UD" if dialect.is_ilink2 else symbol),
            (tags.SECURITY_ID, response.optional_integer("SecurityID")),
            (tags.SECURITY_ID_SOURCE, 8),
            (tags.SECURITY_DESC, symbol if dialect.is_ilink2 else None),
            (tags.TEXT, response.text("Text")),
        ]
        more = encode(fields) + write_legs(response.group("NoLegs"), dialect, self._securities)
        response_id, outcome = (
            response.integer("SecurityResponseID"),
            response.integer("SecurityResponseType"),
        )
        return self._definition(request, response_id, outcome, more)

    def mass_cancelled(self, request: Request, report: Message) -> Answer | None:
        """FIX 4.2 has no such report, so there the orders' own reports are the answer, if there are any."""
        count = report.integer("TotalAffectedOrders")
        if self._dialect.is_plain_42:
            return None if count else _business_reject(request, "no open order matched this mass cancel")
        return self._mass_cancel(request, report.integer("MassActionReportID"), count, "")

    def _definition(self, request: Request, response_id: Value, outcome: int, more: bytes) -> Answer:
        count = int(outcome != _REJECTED) if self._dialect.version is FIX42 else None
        fields: Fields = [
            (tags.SECURITY_REQ_ID, request.request_id),
            (322, response_id),
            (tags.SECURITY_RESPONSE_TYPE, outcome),
            (393, count),
        ]
        return msgtypes.SECURITY_DEFINITION, request.header + encode(fields) + more

    def _mass_cancel(self, request: Request, report_id: Value, count: int | None, text: str) -> Answer:
        """With no count, it was refused. The request's `terms` are its scope."""
        dialect, is_refused = self._dialect, count is None
        if dialect.is_plain_42:
            return _business_reject(request, text)
        fields: Fields
        if request.msg_type == msgtypes.ORDER_MASS_ACTION_REQUEST and dialect.version is not FIX44:
            msg_type = _MASS_ACTION_REPORT
            fields = [(1369, report_id), (1373, _CANCEL_ORDERS), (tags.MASS_ACTION_SCOPE, request.terms)]
            fields += [(1375, int(not is_refused)), (1376, _OTHER if is_refused else None)]
        else:
            msg_type = msgtypes.ORDER_MASS_CANCEL_REPORT
            fields = [(tags.ORDER_ID, report_id), (1369, report_id if dialect.version is FIXT11 else None)]
            fields += [
                (tags.MASS_CANCEL_REQUEST_TYPE, request.terms),
                (531, 0 if is_refused else request.terms),
            ]
            fields += [(532, _OTHER if is_refused else None)]
        fields = [(tags.CL_ORD_ID, request.request_id), *fields, (533, count), (tags.TEXT, text)]
        return msg_type, request.header + encode(fields)


def unknown_order_reject(change: FixMessage, request_id: bytes, order_id: bytes, text: str) -> bytes:
    """A 35=9."""
    return encode(
        [
            *reverse_route(change),
            (tags.ORDER_ID, "NONE"),
            (tags.CL_ORD_ID, request_id or "NONE"),
            (tags.ORIG_CL_ORD_ID, order_id or "NONE"),
            (tags.ORD_STATUS, 8),
            (tags.CXL_REJ_RESPONSE_TO, 1 if change.msg_type in msgtypes.CANCELS else 2),
            (tags.CXL_REJ_REASON, _UNKNOWN_ORDER),
            (tags.TEXT, text),
        ]
    )


def unknown_order_status(request: FixMessage, dialect: Dialect, text: str, wall_ns: int) -> bytes:
    """A 35=8."""
    return execution_report(
        Part(request),
        dialect,
        Verdict.REJECTED,
        text,
        cross_id=None,
        cancel_id=None,
        status_request=request,
        exec_id=b"0",
        wall_ns=wall_ns,
    )


def _quote_acknowledgement(request: Request, status: int, more: Fields) -> Answer:
    fields: Fields = [(tags.QUOTE_REQ_ID, request.request_id), (tags.QUOTE_STATUS, status), *more]
    return msgtypes.QUOTE_ACKNOWLEDGEMENT, request.header + encode(fields)


def _business_reject(request: Request, text: str) -> Answer:
    fields: Fields = [
        (tags.REF_MSG_TYPE, request.msg_type),
        (tags.BUSINESS_REJECT_REF_ID, request.request_id),
        (tags.BUSINESS_REJECT_REASON, 0),
        (tags.TEXT, text),
    ]
    return msgtypes.BUSINESS_MESSAGE_REJECT, request.header + encode(fields)
