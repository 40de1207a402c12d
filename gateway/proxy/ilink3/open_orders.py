"""A binary route's open orders: a replace or a cancel names only the OrderID, and a trader may drop.

They are kept in memory alone. Orders that are not known here, such as quotes and those from before a
restart, are left to the exchange, which cancels a session's day orders when it drops without a Terminate.
"""

from itertools import islice
from typing import Final, TypeVar

from gateway.ilink3.wire import Message, parse

T = TypeVar("T")
K = TypeVar("K")

MAX_OPEN_ORDERS: Final = 100_000

_FORGOTTEN_AT_ONCE: Final = 1_000  # few enough that forgetting them never makes a release late
_OUTLIVES_THE_DAY: Final = (1, 6)  # values of TimeInForce


class OpenOrder:
    def __init__(self, order_id: bytes, report: Message, details: Message | None) -> None:
        self.order_id = order_id  # its ClOrdID
        self.details = details  # its on-demand 518, which a cancel has to repeat
        self.is_day_order = report.optional_integer("TimeInForce") not in _OUTLIVES_THE_DAY
        self.is_abandoned = False  # its trader has dropped, and it is to be cancelled
        self.is_cancel_sent = False  # on the present connection to the exchange
        self._report = report.raw  # bytes take less room than a message, and the collector skips them

    @property
    def report(self) -> Message:
        """The latest that accepted or replaced it."""
        return parse(self._report)


class OpenOrders:
    def __init__(self) -> None:
        self.by_exchange_id: dict[int, OpenOrder] = {}
        self.may_have_untracked = False
        self.must_drop_exchange = False  # so that the exchange cancels the untracked orders
        self.is_trader_gone = False  # so an order that is accepted only now is abandoned too
        self._unanswered_details: dict[bytes, Message] = {}  # by ClOrdID

    def sent_with(self, order_id: bytes, details: Message) -> None:
        if len(self._unanswered_details) >= MAX_OPEN_ORDERS:
            self._forget_oldest(self._unanswered_details)
        self._unanswered_details[order_id] = details

    def refused(self, order_id: bytes) -> None:
        self._unanswered_details.pop(order_id, None)

    def accepted(self, order_id: bytes, report: Message) -> OpenOrder:
        """It is new, or has been replaced."""
        exchange_id = report.integer("OrderID")
        details = self._unanswered_details.pop(order_id, None) if self._unanswered_details else None
        earlier = self.by_exchange_id.get(exchange_id)
        if earlier is None and len(self.by_exchange_id) >= MAX_OPEN_ORDERS:
            self._forget_oldest(self.by_exchange_id)
        order = self.by_exchange_id[exchange_id] = OpenOrder(order_id, report, details)
        order.is_abandoned = self.is_trader_gone and order.is_day_order
        if earlier is not None:
            order.details, order.is_cancel_sent = details or earlier.details, earlier.is_cancel_sent
            order.is_abandoned |= earlier.is_abandoned and order.is_day_order
        return order

    def original_id(self, change: Message) -> bytes:
        """The ClOrdID of the order that a replace or a cancel is about."""
        order = self.by_exchange_id.get(change.optional_integer("OrderID") or 0)
        return change.octets("ClOrdID") if order is None else order.order_id

    def adopt(self, replace: Message) -> None:
        """A trader that is back and replaces an order wants to keep it."""
        if (order := self.by_exchange_id.get(replace.optional_integer("OrderID") or 0)) is not None:
            order.is_abandoned = order.is_cancel_sent = False

    def forget_cancels(self) -> None:
        """The exchange may have missed those of the last connection."""
        for order in self.by_exchange_id.values():
            order.is_cancel_sent = False

    def abandon_all(self) -> None:
        self.is_trader_gone = True
        self.must_drop_exchange = self.may_have_untracked
        for order in self.by_exchange_id.values():
            order.is_abandoned, order.is_cancel_sent = order.is_day_order, False

    def abandoned(self) -> list[OpenOrder]:
        return [
            order for order in self.by_exchange_id.values() if order.is_abandoned and not order.is_cancel_sent
        ]

    def _forget_oldest(self, table: dict[K, T]) -> None:
        self.may_have_untracked = True
        for key in list(islice(table, _FORGOTTEN_AT_ONCE)):
            del table[key]
