"""The answers that a route gives its trader itself, where the exchange will give none."""

from collections.abc import Container
from typing import Final, NamedTuple, Protocol

from gateway.clock import MILLISECOND, Instant
from gateway.dialects.dialect import Dialect
from gateway.dialects.fix import writing
from gateway.dialects.fix.refusals import Change, changes_in, orders_in
from gateway.dialects.fix.sides import Part
from gateway.dialects.fix.writing import BusinessRejectReason
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message
from gateway.guard.decision import Verdict
from gateway.proxy.fix import advisories
from gateway.proxy.fix.ends import End

_MAX_ENDED: Final = 10_000
_NEW: Final = b"0"  # as OrdStatus
_NO_ORDER_ID: Final = b"NONE"


class _Ended(NamedTuple):
    """An order that the gateway cancelled or rejected, and that the exchange never had."""

    part: Part
    cross_id: bytes | None
    verdict: Verdict
    was_held: bool


class History(Protocol):
    """What has become of the orders that the route has sent."""

    def latest_report(self, order_id: bytes) -> Message | None:
        """The exchange's, if one is known."""

    def was_refused(self, order_id: bytes) -> bool:
        """Whether it is known to have been refused before it could enter."""


class _NoHistory:
    def latest_report(self, order_id: bytes) -> Message | None:
        return None

    def was_refused(self, order_id: bytes) -> bool:
        return False


class ToTrader:
    def __init__(
        self, session: End, number: int, dialect: Dialect, as_orders: bool, held_ids: Container[bytes]
    ) -> None:
        """`number` keeps the routes' IDs apart. `as_orders` is `refusals = "order"`."""
        self.refused_count = 0
        self.ended: dict[bytes, _Ended] = {}  # by ClOrdID, oldest first
        self.session = session
        self.history: History = _NoHistory()
        self._number = number
        self._dialect = dialect
        self._as_orders = as_orders
        self._held_ids = held_ids
        self._id_count = 0
        self._refused_changes: dict[bytes, bytes] = {}  # the ID of each one's order, by its own

    def new_id(self, now: Instant) -> bytes:
        self._id_count += 1
        return b"XG-%x-%x-%x" % (self._number, now.wall_ns // MILLISECOND, self._id_count)

    def report(
        self,
        part: Part,
        cross_id: bytes | None,
        verdict: Verdict,
        text: str,
        now: Instant,
        *,
        cancel_id: bytes | None = None,
        status_request: Message | None = None,
    ) -> None:
        payload = writing.execution_report(
            part,
            self._dialect,
            verdict,
            text,
            cross_id=cross_id,
            cancel_id=cancel_id,
            status_request=status_request,
            exec_id=self.new_id(now),
            wall_ns=now.wall_ns,
        )
        self.session.send(msgtypes.EXECUTION_REPORT, payload, now)

    def tell(
        self,
        part: Part,
        cross_id: bytes | None,
        verdict: Verdict,
        text: str,
        now: Instant,
        cancel_id: bytes | None = None,
        was_held: bool = False,
    ) -> None:
        """Report a change in an order that the exchange does not have, and remember it if it is the last."""
        self.report(part, cross_id, verdict, text, now, cancel_id=cancel_id)
        if verdict is Verdict.HELD:
            return
        if len(self.ended) >= _MAX_ENDED:
            del self.ended[next(iter(self.ended))]
        self.ended[part.get(tags.CL_ORD_ID) or b""] = _Ended(part, cross_id, verdict, was_held)

    def refuse(
        self,
        message: Message,
        text: str,
        now: Instant,
        reason: BusinessRejectReason = BusinessRejectReason.OTHER,
    ) -> None:
        self.refused_count += 1
        if self._as_orders and (orders := orders_in(message)):
            for part in orders:
                self.report(part, message.get(tags.CROSS_ID), Verdict.REJECTED, text, now)
        elif self._as_orders and (changes := changes_in(message)):
            for change in changes:
                self._reject_change(message, change, self._status_of(change.order_id), text, now)
                self._note_refused(change)
        else:
            self._business_reject(message, text, now, reason)

    def refuse_repeat(
        self, message: Message, held: dict[bytes, Part], live: set[bytes], text: str, now: Instant
    ) -> None:
        """Its IDs are in use. A rejection would read as the end of the original, so each gets its status."""
        self.refused_count += 1
        orders = orders_in(message) if self._as_orders else []
        if not orders:
            self._business_reject(message, text, now, BusinessRejectReason.OTHER)
        for part in orders:
            order_id, cross_id = part.get(tags.CL_ORD_ID) or b"", message.get(tags.CROSS_ID)
            if order_id in held:
                self.report(held[order_id], cross_id, Verdict.HELD, text, now, status_request=message)
            elif order_id in live:
                self.repeat_status(part, now)
            else:
                self.report(part, cross_id, Verdict.REJECTED, text, now)

    def repeat_status(self, copy: Part, now: Instant) -> None:
        """Answer a copy of an order that has entered."""
        order_id = copy.get(tags.CL_ORD_ID) or b""
        report = self.history.latest_report(order_id)
        if report is not None:
            self.session.send(msgtypes.EXECUTION_REPORT, advisories.order_status(copy, report), now)
        else:
            detail = f"{advisories.listed([order_id])} was sent to the exchange before, and not again"
            self.session.send(
                msgtypes.BUSINESS_MESSAGE_REJECT, advisories.advisory(advisories.DUPLICATE, detail), now
            )

    def answer_copy_of_cancelled(self, copy: Message, order_ids: list[bytes], now: Instant) -> bool:
        """The trader has yet to read of the cancel, and would not expect the cross to enter after it."""
        orders = [it for it in map(self.ended.get, order_ids) if it and it.verdict is Verdict.CANCELLED]
        if not orders or len(orders) < len(order_ids):
            return False
        text = f"{advisories.DUPLICATE}: this was held and then cancelled; to send it again, give it new IDs"
        for order in orders:
            self.report(order.part, order.cross_id, order.verdict, text, now, status_request=copy)
        return True

    def answer_if_ended(self, message: Message, now: Instant) -> bool:
        """Answer a request about orders that never reached the exchange, which must not hear of them."""
        is_status_request = message.msg_type == msgtypes.ORDER_STATUS_REQUEST
        own_id = message.get(tags.CL_ORD_ID) or b""
        changes = [Change(own_id, own_id)] if is_status_request else changes_in(message)
        orders = [self.ended.get(change.order_id) for change in changes]
        # A rejected order may have had the ID of a live one, whose cancel has to get through.
        exchange_id = message.get(tags.ORDER_ID)
        ours = [
            it for it in orders if it and (exchange_id == _NO_ORDER_ID or (it.was_held and not exchange_id))
        ]
        if not ours or len(ours) < len(orders):
            return False
        for change, order in zip(changes, ours, strict=True):
            text = f"the order is already {order.verdict}, and never reached the exchange"
            if is_status_request:
                self.report(order.part, order.cross_id, order.verdict, text, now, status_request=message)
            else:
                self._reject_change(message, change, writing.ORD_STATUS[order.verdict], text, now)
        return True

    def reject_unsent(self, message: Message, change: Change, now: Instant) -> None:
        """Answer for one side of a cross cancel, whose order is neither held nor at the exchange."""
        ended = self.ended.get(change.order_id)
        status = writing.ORD_STATUS[ended.verdict if ended else Verdict.CANCELLED]
        self._reject_change(message, change, status, "this side of the cross never reached the exchange", now)

    def _note_refused(self, change: Change) -> None:
        """A trader may name the order by a replace's ID before it reads that the replace was refused."""
        changes = self._refused_changes
        if len(changes) >= _MAX_ENDED:
            del changes[next(iter(changes))]
        changes[change.request_id] = changes.get(change.order_id, change.order_id)

    def _status_of(self, order_id: bytes) -> bytes:
        """With no word of it, an order is called new: any final status could be wrong in a way that costs."""
        if order_id in self._refused_changes and self.history.latest_report(order_id) is None:
            order_id = self._refused_changes[order_id]
        if order_id in self._held_ids:
            return writing.ORD_STATUS[Verdict.HELD]
        if ended := self.ended.get(order_id):
            return writing.ORD_STATUS[ended.verdict]
        report = self.history.latest_report(order_id)
        return (report.get(tags.ORD_STATUS) if report is not None else None) or _NEW

    def _reject_change(
        self, message: Message, change: Change, status: bytes, text: str, now: Instant
    ) -> None:
        payload = writing.cancel_reject(message, change.request_id, change.order_id, status, text)
        self.session.send(msgtypes.ORDER_CANCEL_REJECT, payload, now)

    def _business_reject(
        self, message: Message, text: str, now: Instant, reason: BusinessRejectReason
    ) -> None:
        payload = writing.business_reject(message, message.seq, reason, text)
        self.session.send(msgtypes.BUSINESS_MESSAGE_REJECT, payload, now)
