"""Warns the trader and the operator when an order's fate is unknown, or reports are lost.

iLink 3 never sends an order twice, and its NotApplied names what was missed. That leaves three cases:
reports that cannot be had, requests that a new UUID has left unanswered, and numbers that disagree.
"""

from collections.abc import Iterable
from typing import Final, Protocol

import msgspec

from gateway.clock import Instant
from gateway.dialects.ilink3.sides import read_parts
from gateway.guard.route_guard import RouteGuard
from gateway.ilink3.session.initiator import Initiator
from gateway.ilink3.wire import Message, parse, templates
from gateway.journal import Journal
from gateway.journal.format import SessionTraffic
from gateway.proxy.ilink3.ends import RecoveryHooks
from gateway.proxy.route_status import IN_DOUBT, MISSING, RouteStatus, Stop
from gateway.saved import Saved

_ABOUT_AN_RFQ: Final = (templates.REQUEST_FOR_QUOTE, templates.REQUEST_FOR_QUOTE_ACK)
_STOPPED: Final = "stopped"  # as a cause of the exchange session being kept down
_CHECK: Final = "Check open orders and fills with the exchange"
_NEW_UUID: Final = "the exchange session has a new UUID"
_ADVICE: Final = "may or may not have entered, and will not be sent again. Ask the exchange for the status"


class _Doubt(msgspec.Struct):
    """A stored format: add fields with defaults, and rename none."""

    from_epoch: int  # of the exchange session: requests since then have yet to be looked through


class BinaryRoute(Protocol):
    """A route to an iLink 3 exchange, whatever its trader speaks."""

    @property
    def guard(self) -> RouteGuard: ...

    @property
    def may_have_open_orders(self) -> bool: ...

    def recover_with(self, hooks: RecoveryHooks) -> None: ...

    def lose_track_of_orders(self) -> None:
        """It may have missed the reports that accepted some."""

    def is_own_rfq(self, rfq: Message) -> bool: ...

    def say_in_doubt(self, request: Message, text: str, now: Instant) -> None:
        """Of an order, a cross, a replace or a cancel."""

    def advise(self, text: str, now: Instant) -> None: ...

    def cancel_abandoned_orders(self, now: Instant) -> None: ...


class ILinkRecovery(RecoveryHooks):
    def __init__(
        self, route: BinaryRoute, exchange: Initiator, status: RouteStatus, journal: Journal
    ) -> None:
        self._route = route
        self._exchange = exchange
        self._status = status
        self._journal = journal
        self._doubts = Saved(journal, "doubt", _Doubt)
        route.recover_with(self)
        exchange.on_caught_up, exchange.on_renumbered = self.on_caught_up, self.on_renumbered

    def restore(self, now: Instant) -> None:
        if self._exchange.uuid:
            self._route.lose_track_of_orders()
        if self._status.stop is not None:
            self._keep_stopped(self._status.stop, now)

    def on_new_uuid(self, is_scheduled: bool, now: Instant) -> None:
        name = self._status.name
        if self._doubts.get(name) is None:
            self._doubts.put(name, _Doubt(self._exchange.numbers.epoch - 1))
        if not is_scheduled and self._route.may_have_open_orders:
            why = f"{_NEW_UUID}, the old one was cut short, and orders may have been open"
            self._advise(MISSING, f"{why}. {_CHECK}", now)

    def on_caught_up(self, now: Instant) -> None:
        """All missed reports are in: report the unanswered requests, and cancel the abandoned orders."""
        if doubt := self._doubts.get(self._status.name):
            self._doubts.put(self._status.name, None)
            self._say_in_doubt(self._unanswered(doubt.from_epoch), now)
        self._route.cancel_abandoned_orders(now)

    def on_reports_missing(self, first: int, last: int, reason: str, now: Instant) -> None:
        self._route.lose_track_of_orders()
        numbers = f"message {first}" if first == last else f"messages {first} to {last or 'the end'}"
        self._advise(MISSING, f"the exchange's {numbers} cannot be had: {reason}. {_CHECK}", now)

    def on_mismatch(self, reason: str, now: Instant) -> None:
        command = f"crossgate ctl reset-sequence {self._status.name} exchange"
        why = "the exchange and the gateway disagree on sequence numbers"
        self._keep_stopped(self._status.set_stop(f"{why}: {reason}", command, now), now)
        self._advise(
            MISSING, f"{why}, and the route is stopped until its operator brings it back. {_CHECK}", now
        )

    def on_renumbered(self, old_next_in: int, now: Instant) -> None:
        next_in = self._exchange.numbers.next_in
        if next_in > old_next_in:
            self.on_reports_missing(old_next_in, next_in - 1, "the operator skipped them", now)
        self._exchange.allow_logon(_STOPPED)
        self._status.lift_stop()

    def _keep_stopped(self, stop: Stop, now: Instant) -> None:
        self._exchange.keep_down(_STOPPED, f"the route is stopped: {stop.reason}", now)
        self._status.notify("route stopped", str(stop))

    def _advise(self, code: str, detail: str, now: Instant) -> None:
        self._route.advise(f"{code}: {detail}", now)
        self._status.warn(code, detail, now)

    def _unanswered(self, from_epoch: int) -> list[Message]:
        exchange = self._exchange
        exchange.record()
        traffic = (it for it in self._journal.tail().read(lambda: None) if it.name == exchange.name)
        requests = _find_unanswered(traffic, range(from_epoch, exchange.numbers.epoch), exchange.uuid)
        return [it for it in requests if it.template != templates.REQUEST_FOR_QUOTE or self._is_awaited(it)]

    def _is_awaited(self, rfq: Message) -> bool:
        """Whether the trader expects an answer to this RFQ."""
        return self._route.guard.policy.rfq_ack and not self._route.is_own_rfq(rfq)

    def _say_in_doubt(self, requests: list[Message], now: Instant) -> None:
        """Their status is unknown, not rejected: the exchange may have taken them."""
        for request in (it for it in requests if it.template != templates.REQUEST_FOR_QUOTE):
            self._route.say_in_doubt(request, f"{IN_DOUBT}: {_NEW_UUID}. This request {_ADVICE}", now)
        if requests:
            self._advise(IN_DOUBT, f"{_NEW_UUID}. {len(requests):,} unanswered requests {_ADVICE}", now)


def _find_unanswered(traffic: Iterable[SessionTraffic], epochs: range, current_uuid: int) -> list[Message]:
    """The orders, crosses, replaces, cancels and RFQs of these epochs that nothing has answered."""
    unanswered: dict[tuple[int, int], Message] = {}  # by epoch and number
    by_ids: dict[tuple[int, bytes], list[tuple[int, int]]] = {}
    for step in traffic:
        for request in (parse(raw, True) for raw in step.sent if step.epoch in epochs):
            if _has_request_id(request):
                unanswered[step.epoch, request.seq_num] = request
                for ids in _ids_of(request):
                    by_ids.setdefault(ids, []).append((step.epoch, request.seq_num))
        for answer in (parse(raw, True) for raw in step.received if unanswered):
            if _has_request_id(answer):
                answered = [key for ids in _ids_of(answer) for key in by_ids.pop(ids, ())]
            else:
                epoch = min(step.epoch, epochs[-1])  # the old UUID's last messages come under the new one
                answered = [(epoch, seq) for seq in _refused_by(answer, current_uuid)]
            for key in answered:
                unanswered.pop(key, None)
    return list(unanswered.values())


def _has_request_id(message: Message) -> bool:
    return message.template in _ABOUT_AN_RFQ or message.has("OrderRequestID")


def _ids_of(message: Message) -> list[tuple[int, bytes]]:
    if message.template in _ABOUT_AN_RFQ:
        return [(message.integer("QuoteReqID"), b"")]
    return [(message.integer("OrderRequestID"), part.order_id) for part in read_parts(message)]


def _refused_by(answer: Message, current_uuid: int) -> range:
    """The numbers, under an earlier UUID, that a NotApplied or a BusinessReject names."""
    if answer.template == templates.NOT_APPLIED and answer.integer("UUID") != current_uuid:
        first = answer.integer("FromSeqNo")
        return range(first, first + answer.integer("MsgCount"))
    if answer.template == templates.BUSINESS_REJECT and answer.integer("UUID") != current_uuid:
        seq = answer.optional_integer("RefSeqNum") or 0
        return range(seq, seq + 1)
    return range(0)
