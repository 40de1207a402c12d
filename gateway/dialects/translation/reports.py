"""Execution reports (35=8) and cancel rejects (35=9) from the route's record of an order, as payloads."""

from typing import Final

from mypy_extensions import mypyc_attr

from gateway.dialects.dialect import Dialect
from gateway.dialects.translation.fields import write_date
from gateway.dialects.translation.order import (
    ENDED,
    FILLED,
    NEW,
    PARTIALLY_FILLED,
    PENDING_CANCEL,
    PENDING_REPLACE,
    REJECTED,
    REPLACED,
    Order,
    blank_order,
    cum_qty,
)
from gateway.dialects.translation.prices import write_average, write_price
from gateway.dialects.translation.records import Change, Fill, Totals
from gateway.dialects.translation.securities import Securities
from gateway.fix.wire import tags
from gateway.fix.wire.codec import digits, encode
from gateway.fix.wire.timestamps import format_timestamp
from gateway.fix.wire.versions import FIX42
from gateway.ilink3.wire import Message
from gateway.rulebook.instruments.identifiers import ONE

# The values of ExecType that are not also those of OrdStatus.
RESTATED: Final = b"D"
TRADE: Final = b"F"
TRADE_CORRECT: Final = b"G"
TRADE_CANCEL: Final = b"H"
ORDER_STATUS: Final = b"I"

_TRANS_TYPES: Final = {TRADE_CANCEL: b"1", TRADE_CORRECT: b"2", ORDER_STATUS: b"3"}  # FIX 4.2's tag 20
_TOO_LATE_TO_CANCEL: Final = 0  # values of CxlRejReason
_UNKNOWN_ORDER: Final = 1
_EXCHANGE_OPTION: Final = 2
_WHY_CANCELLED: Final = {  # by ExecRestatementReason
    100: "as the gateway's session with it dropped",
    103: "by self-match prevention",
    104: "by credit controls",
    105: "from FirmSoft",
    106: "from the risk management API",
    107: "by self-match prevention",
    110: "as the contract has expired",
}
_UNPRICED: Final = "Prices are left out, as the instrument's DisplayFactor (9787) is not known"


@mypyc_attr(acyclic=True)
class Execution:
    """What sets one report on an order apart from the others."""

    def __init__(self, exec_type: bytes, exec_id: bytes, time_ns: int) -> None:
        self.exec_type = exec_type
        self.exec_id = exec_id
        self.time_ns = time_ns
        self.order_id = b""  # with `original_id`, for the answer to a cancel or a replace
        self.original_id = b""
        self.header = b""  # if not the order's
        self.fields = b""  # any others
        self.text = ""


class Reports:
    def __init__(self, dialect: Dialect, securities: Securities) -> None:
        self._dialect = dialect
        self._securities = securities
        self._is_42 = dialect.version is FIX42

    def on_order(self, order: Order, execution: Execution) -> bytes:
        fields = order.names + order.terms
        if order.quantity:
            fields += b"38=" + digits(order.quantity) + b"\x01"
        if order.price is not None and order.factor:
            fields += b"44=" + write_price(order.price, order.factor) + b"\x01"
        return self._write(order, execution, fields, order.leaves, order.totals, order.factor)

    def on_leg(self, order: Order, execution: Execution, report: Message, totals: Totals) -> bytes:
        """Its instrument, side, quantities and prices are the leg's own."""
        securities, leg_id = self._securities, report.integer("SecurityID")
        ratio = securities.ratio_of(order.security_id, leg_id) or totals.traded // max(order.totals.traded, 1)
        account = next((it for it in order.terms.split(b"\x01") if it.startswith(b"1=")), b"1=")[2:]
        own = [(tags.SIDE, report.integer("Side")), (tags.ORDER_QTY, order.quantity * ratio or None)]
        fields = securities.fields_of(leg_id) + encode([(tags.ACCOUNT, account), *own])
        return self._write(
            order, execution, fields, order.leaves * ratio, totals, securities.factor_of(leg_id)
        )

    def trade_fields(self, report: Message, fill: Fill, factor: int, leg_type: bytes) -> bytes:
        """For `Execution.fields`. `leg_type` is a MultiLegReportingType, or nothing for an outright."""
        fields = b"32=" + digits(fill.quantity) + b"\x01"
        if factor:
            fields += b"31=" + write_price(fill.price, factor) + b"\x01"
        if 527 not in self._dialect.not_in_reports:
            fields += b"527=" + digits(fill.secondary_id) + b"\x01"
        if (trade_date := report.optional_integer("TradeDate")) is not None:
            fields += b"75=" + write_date(trade_date) + b"\x01"
        return fields + b"442=" + leg_type + b"\x01" if leg_type else fields

    def allowed(self, fields: bytes) -> bytes:
        """Those of these fields that the trader's dictionary has in a report."""
        kept = [it for it in fields.split(b"\x01")[:-1] if _tag_of(it) not in self._dialect.not_in_reports]
        return b"".join([it + b"\x01" for it in kept])

    def no_order(self, order_id: bytes, execution: Execution) -> bytes:
        """The answer to a status request that matches nothing. A report must have a Side, so it has one."""
        order = blank_order(order_id or b"NONE", b"55=[N/A]\x0154=7\x01", 0, 0, ONE)
        order.status, execution.text = REJECTED, execution.text or "no open order matches"
        return self.on_order(order, execution)

    def cancel_reject(self, order: Order, change: Change, text: str) -> bytes:
        status = order.status
        reason = _TOO_LATE_TO_CANCEL if status in ENDED else _EXCHANGE_OPTION
        return change.header + encode(
            [
                (tags.ORDER_ID, order.exchange_id or "NONE"),
                (tags.CL_ORD_ID, change.request_id),
                (tags.ORIG_CL_ORD_ID, order.order_id),
                (tags.ORD_STATUS, status),
                (tags.CXL_REJ_RESPONSE_TO, 1 if change.terms is None else 2),
                (tags.CXL_REJ_REASON, _UNKNOWN_ORDER if status == REJECTED else reason),
                (tags.TEXT, text),
            ]
        )

    def _write(
        self, order: Order, execution: Execution, fields: bytes, leaves: int, totals: Totals, factor: int
    ) -> bytes:
        exec_type, status, text = execution.exec_type, order.status, execution.text
        if exec_type in (PENDING_CANCEL, PENDING_REPLACE):
            status = exec_type
        original_id = b"\x0141=" + execution.original_id if execution.original_id else b""
        trans_type = b""
        if self._is_42:
            trans_type = b"\x0120=" + _TRANS_TYPES.get(exec_type, b"0")
            exec_type = self._exec_type_in_42(exec_type, status)
            status = REPLACED if exec_type == REPLACED and status == NEW else status
        if not factor:
            text = f"{text}. {_UNPRICED}" if text else _UNPRICED
        # fmt: off
        return b"".join([
            execution.header or order.header,
            b"37=", digits(order.exchange_id) if order.exchange_id else b"NONE",
            b"\x0111=", execution.order_id or order.order_id, original_id,
            b"\x0117=", execution.exec_id or b"0", trans_type,
            b"\x01150=", exec_type,
            b"\x0139=", status,
            b"\x01", fields, execution.fields,
            b"151=", digits(leaves),
            b"\x0114=", digits(cum_qty(totals)),
            b"\x016=", write_average(totals.notional, totals.priced, factor),
            b"\x0160=", format_timestamp(execution.time_ns),
            b"\x01", encode([(tags.TEXT, text)]) if text else b"",
        ])
        # fmt: on

    def _exec_type_in_42(self, exec_type: bytes, status: bytes) -> bytes:
        """FIX 4.2 says with tag 20 what later versions say with ExecType. iLink 2 says it with both."""
        if exec_type == TRADE or (exec_type in _TRANS_TYPES and self._dialect.is_plain_42):
            return status if exec_type == ORDER_STATUS or status == FILLED else PARTIALLY_FILLED
        return exec_type


def why_cancelled(reason: int | None) -> str:
    """For a cancel that the trader did not ask for. `reason` is its ExecRestatementReason."""
    if reason is None:
        return "Cancelled by the exchange"
    return f"Cancelled by the exchange {_WHY_CANCELLED.get(reason, 'itself')} (Globex code {reason})"


def _tag_of(field: bytes) -> int:
    return int(field.partition(b"=")[0])
