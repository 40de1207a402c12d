"""A route's open day orders, followed so that `on_trader_disconnect = "cancel"` can cancel them."""

from collections.abc import Callable
from typing import Final

from gateway.dialects.fix.orders import ENDED
from gateway.dialects.fix.refusals import orders_in
from gateway.dialects.fix.sides import Part
from gateway.dialects.fix.writing import cancel_terms
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.message import Message
from gateway.proxy.sent_orders import SentOrder, SentOrders
from gateway.saved import SavedState

MAX_OPEN_ORDERS: Final = 100_000

_REPLACED: Final = b"5"  # as ExecType
_OUTLIVES_THE_DAY: Final = (b"1", b"6")  # values of TimeInForce


class OpenOrders:
    def __init__(self, on_overflow: Callable[[bytes], None]) -> None:
        self.orders = SentOrders(MAX_OPEN_ORDERS)
        self._on_overflow = on_overflow

    def restore(self, state: SavedState, route: str) -> None:
        self.orders.restore(state, f"open/{route}")
        self.abandon_all()  # the restart ended the trader's session

    def sent(self, message: Message, wall_ns: int) -> None:
        """Until a replace is answered, the order is followed under both its IDs."""
        for part in [Part(message)] if message.msg_type in msgtypes.REPLACES else orders_in(message):
            self.add(part, wall_ns)

    def add(self, part: Part, wall_ns: int) -> None:
        order_id = part.get(tags.CL_ORD_ID)
        if not order_id or order_id in self.orders.by_id or part.get(tags.TIME_IN_FORCE) in _OUTLIVES_THE_DAY:
            return
        order = SentOrder(wall_ns, part.get(tags.SIDE) or b"", *cancel_terms(part))
        if forgotten := self.orders.put(order_id, order):
            self._on_overflow(forgotten)

    def reported(self, report: Message) -> None:
        order_id, original_id = report.get(tags.CL_ORD_ID) or b"", report.get(tags.ORIG_CL_ORD_ID) or b""
        status, order = report.get(tags.ORD_STATUS), self.orders.by_id.get(order_id)
        if report.get(tags.EXEC_TYPE) == _REPLACED or (status in ENDED and status != b"8"):
            self.orders.remove(original_id)
        if status == b"8":
            self.refused(order_id)
        elif status in ENDED:
            self.orders.remove(order_id)
        elif (
            order is not None
            and order.exchange_id is None
            and report.get(tags.ORDER_ID) not in (None, b"NONE")
        ):
            order.exchange_id = report.get(tags.ORDER_ID)
            self.orders.put(order_id, order)

    def refused(self, order_id: bytes) -> None:
        """If the exchange has accepted an order under this ID, what it refuses is a duplicate of it."""
        order = self.orders.by_id.get(order_id)
        if order is not None and order.exchange_id is None:
            self.orders.remove(order_id)

    def abandon_all(self) -> None:
        for order_id, order in self.orders.by_id.items():
            order.is_abandoned = True
            self.orders.put(order_id, order)

    def abandoned(self) -> list[tuple[bytes, SentOrder]]:
        return [(order_id, order) for order_id, order in self.orders.by_id.items() if order.is_abandoned]
