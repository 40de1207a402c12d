"""The exchange's reports on orders: each changes the route's record, and is passed on from that."""

from typing import Final

from gateway.clock import Instant
from gateway.dialects.translation.ids import wire_order_id
from gateway.dialects.translation.order import (
    CANCELLED,
    ENDED,
    EXPIRED,
    FILLED,
    NEW,
    PENDING_CANCEL,
    PENDING_REPLACE,
    REJECTED,
    REPLACED,
    Order,
    add_fill,
    amend_fill,
    fill_key,
    find_original,
    note_change,
    note_end,
    note_leaves,
    note_terms,
    order_from_report,
    read_fill,
    text_in,
    totals_of_leg,
)
from gateway.dialects.translation.records import Change, Request
from gateway.dialects.translation.reports import (
    ORDER_STATUS,
    RESTATED,
    TRADE,
    TRADE_CANCEL,
    TRADE_CORRECT,
    Execution,
    why_cancelled,
)
from gateway.dialects.translation.requests import FILL_AND_KILL
from gateway.fix.wire import msgtypes
from gateway.ilink3.wire import Message, templates
from gateway.proxy.translating.parts import Translation
from gateway.proxy.translating.to_trader import ToTrader

OUTRIGHT: Final = b""  # values of MultiLegReportingType
LEG: Final = b"2"
SPREAD: Final = b"3"

_FIRST_ANSWERS: Final = (templates.EXECUTION_REPORT_NEW, templates.EXECUTION_REPORT_REJECT)
_UNDEFINED: Final = b"U"  # as OrdStatus
_TRADER_DROPPED: Final = "Cancelled because the trader's session dropped"
_NOT_OPEN: Final = "the exchange has no such open order, and no report said how it ended; check its fills"


class Executions:
    def __init__(self, translation: Translation, to_trader: ToTrader) -> None:
        self._translation = translation
        self._orders = translation.orders
        self._to_trader = to_trader

    def on_new(self, report: Message, now: Instant) -> None:
        order = self._order_of(report, now)
        self._note_open(order, report, report.integer("OrderQty") - order.totals.traded)
        self._to_trader.report(order, _execution(NEW, report), now)

    def on_reject(self, report: Message, now: Instant) -> None:
        order, execution = self._order_of(report, now), _execution(REJECTED, report)
        execution.text = f"{report.text('Text') or 'Rejected'} (Globex code {report.integer('OrdRejReason')})"
        note_end(order, REJECTED)
        self._to_trader.report(order, execution, now)

    def on_modify(self, report: Message, now: Instant) -> None:
        order = self._order_of(report, now)
        change = self._orders.take_change(order, report.integer("OrderRequestID"), False)
        execution = _execution(RESTATED if change is None else REPLACED, report)
        if change is not None:
            self._apply(order, change, execution)
        self._note_open(order, report, report.integer("LeavesQty"))
        self._to_trader.report(order, execution, now)

    def on_cancel(self, report: Message, now: Instant) -> None:
        order, execution = self._order_of(report, now), _execution(CANCELLED, report)
        # A cancel that the exchange makes itself bears the number of the order's last request.
        reason = report.optional_integer("ExecRestatementReason")
        change = None if reason else self._orders.take_change(order, report.integer("OrderRequestID"), True)
        if change is None:
            execution.text = why_cancelled(reason)
        elif change.request_id:
            self._apply(order, change, execution)
        else:
            execution.text = _TRADER_DROPPED
        note_terms(order, report)
        note_end(order, CANCELLED)
        self._to_trader.report(order, execution, now)

    def on_elimination(self, report: Message, now: Instant) -> None:
        """FIX calls the remainder of a fill-and-kill order cancelled, and iLink calls it expired."""
        order = self._order_of(report, now)
        note_terms(order, report)
        note_end(order, CANCELLED if order.time_in_force == FILL_AND_KILL else EXPIRED)
        self._to_trader.report(order, _execution(order.status, report), now)

    def on_pending(self, report: Message, now: Instant) -> None:
        order, number = self._order_of(report, now), report.integer("OrderRequestID")
        is_cancel = report.template == templates.EXECUTION_REPORT_PENDING_CANCEL
        execution = _execution(PENDING_CANCEL if is_cancel else PENDING_REPLACE, report)
        change = next((it for it in order.changes if it.number == number), None)
        if change is not None and change.request_id:
            execution.order_id, execution.original_id = change.request_id, order.order_id
            execution.header = change.header
        self._to_trader.report(order, execution, now)

    def on_mass_cancelled(self, report: Message, now: Instant) -> None:
        """Globex lists the orders in its one report, where FIX has a report for each."""
        for entry in report.group("NoAffectedOrders"):
            exchange_id = entry.integer("AffectedOrderID")
            order = self._orders.by_exchange_id.get(exchange_id)
            if order is None:
                self._translation.notify("a mass cancel took an unknown order", f"OrderID {exchange_id}")
            elif order.status not in ENDED:
                exec_id = b"%d-%d" % (report.integer("MassActionReportID"), exchange_id)
                execution = Execution(CANCELLED, exec_id, report.integer("TransactTime"))
                note_end(order, CANCELLED)
                self._to_trader.report(order, execution, now)

    # Trades

    def on_fill(self, report: Message, leg_type: bytes, now: Instant) -> None:
        fills, key = self._translation.fills, _fill_key(report, "ExecID")
        if key in fills.by_key:
            self._note_repeat(report)
            return
        order, fill = self._order_of(report, now), read_fill(report)
        fills.put(key, fill)
        if leg_type == LEG:
            add_fill(totals_of_leg(order, fill.security_id), fill, 0)
        else:
            add_fill(order.totals, fill, report.integer("CumQty"))
            self._note_open(order, report, report.integer("LeavesQty"))
        self._report_trade(order, _execution(TRADE, report), report, leg_type, now)

    def on_addendum(self, report: Message, leg_type: bytes, now: Instant) -> None:
        """A bust or a correction."""
        fills, key = self._translation.fills, _fill_key(report, "ExecID")
        if key in fills.by_key:
            self._note_repeat(report)
            return
        order, amendment = self._order_of(report, now), read_fill(report)
        is_bust = report.octets("ExecType") == TRADE_CANCEL
        execution = _execution(TRADE_CANCEL if is_bust else TRADE_CORRECT, report)
        reference, original = find_original(report, fills.by_key)
        execution.fields = b"19=" + reference + b"\x01"
        totals = totals_of_leg(order, amendment.security_id) if leg_type == LEG else order.totals
        if original is not None:
            amend_fill(totals, original, None if is_bust else amendment)
            original.price, original.quantity = amendment.price, 0 if is_bust else amendment.quantity
            fills.put(fill_key(amendment.exchange_id, reference), original)
        elif is_bust:
            amend_fill(totals, amendment, None)
        else:
            execution.text = (
                "The gateway no longer has the fill that this corrects, so 6 and 14 are unchanged"
            )
        fills.put(key, read_fill(report) if original is None else original)
        if leg_type != LEG and (order.status not in ENDED or order.status == FILLED):
            note_leaves(order, order.leaves)
        self._report_trade(order, execution, report, leg_type, now)

    def _report_trade(
        self, order: Order, execution: Execution, report: Message, leg_type: bytes, now: Instant
    ) -> None:
        translation, fill = self._translation, read_fill(report)
        factor = translation.securities.factor_of(fill.security_id) if leg_type == LEG else order.factor
        execution.fields += translation.reports.trade_fields(report, fill, factor, leg_type)
        if leg_type != LEG:
            self._to_trader.report(order, execution, now)
            return
        self._orders.save(order)
        totals = totals_of_leg(order, fill.security_id)
        payload = translation.reports.on_leg(order, execution, report, totals)
        self._to_trader.send_aside(msgtypes.EXECUTION_REPORT, payload, now)

    def _note_repeat(self, report: Message) -> None:
        detail = f"SeqNum {report.seq_num} repeats ExecID {report.text('ExecID')!a}"
        self._translation.notify("a repeated fill was not passed on", detail)

    # Status

    def on_status(self, report: Message, now: Instant) -> None:
        translation, is_last = self._translation, report.optional_integer("LastRptRequested") != 0
        mass_number = report.optional_integer("MassStatusReqID")
        if mass_number is None:
            number = report.optional_integer("OrdStatusReqID") or 0
            request = translation.awaited(templates.ORDER_STATUS_REQUEST, number)
        else:
            request = translation.awaited(templates.ORDER_MASS_STATUS_REQUEST, mass_number, is_last)
        execution, status = _execution(ORDER_STATUS, report), report.octets("OrdStatus")
        execution.text = report.text("Text")
        fields = b"" if mass_number is None else b"912=Y\x01" if is_last else b"912=N\x01"
        if request is not None:
            execution.header, fields = request.header, request.terms + fields
        execution.fields = translation.reports.allowed(fields)
        if status == _UNDEFINED:
            self._on_undefined(report, request, execution, now)
            return
        order = self._order_of(report, now)
        self._catch_up_with_replace(order, report)
        note_terms(order, report)
        if status in ENDED:
            note_end(order, status)
        else:
            note_leaves(order, report.integer("LeavesQty"))
        self._to_trader.report(order, execution, now)

    def _on_undefined(
        self, report: Message, request: Request | None, execution: Execution, now: Instant
    ) -> None:
        """The exchange has no open order that matches."""
        is_about_one = request is not None and request.msg_type == msgtypes.ORDER_STATUS_REQUEST
        order_id = request.request_id if request is not None and is_about_one else b""
        order = self._orders.find(order_id) if order_id else None
        if order is None:
            payload = self._translation.reports.no_order(order_id, execution)
            self._to_trader.send_aside(msgtypes.EXECUTION_REPORT, payload, now)
            return
        if order.status not in ENDED:
            note_end(order, REJECTED)
            execution.text = _NOT_OPEN
        self._to_trader.report(order, execution, now)

    def _catch_up_with_replace(self, order: Order, report: Message) -> None:
        """A replace whose answer was lost has taken effect, if the order bears its ClOrdID."""
        wire_id = report.octets("ClOrdID")
        for change in order.changes:
            if change.request_id != order.order_id and wire_order_id(change.request_id) == wire_id:
                if change.terms is not None and report.octets("OrdStatus") != PENDING_REPLACE:
                    self._orders.take_change(order, change.number, False)
                    note_change(order, change)
                return

    # The record

    def _order_of(self, report: Message, now: Instant) -> Order:
        orders, exchange_id = self._orders, report.integer("OrderID")
        order = orders.by_exchange_id.get(exchange_id)
        if order is not None and report.template not in _FIRST_ANSWERS:
            return order
        order = orders.find_unanswered(report.octets("ClOrdID")) or order
        if order is None:
            order = order_from_report(report, self._translation.securities, now.wall_ns)
            orders.add(order)
        if exchange_id and order.exchange_id != exchange_id:
            orders.number(order, exchange_id)
        return order

    def _apply(self, order: Order, change: Change, execution: Execution) -> None:
        execution.original_id = order.order_id
        note_change(order, change)
        self._orders.add_id(order, change.request_id, order.wire_ids.get(wire_order_id(change.request_id), 0))

    def _note_open(self, order: Order, report: Message, leaves: int) -> None:
        """A report that comes late or twice does not bring an order back."""
        has_ended = order.status in ENDED and order.status != REJECTED and order.quantity > 0
        note_terms(order, report)
        if not has_ended:
            note_leaves(order, max(leaves, 0))


def _execution(exec_type: bytes, report: Message) -> Execution:
    return Execution(exec_type, text_in(report, "ExecID"), report.integer("TransactTime"))


def _fill_key(report: Message, name: str) -> str:
    return fill_key(report.integer("OrderID"), text_in(report, name))
