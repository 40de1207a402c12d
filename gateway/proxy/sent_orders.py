"""Orders that a route may have to recognise or cancel later. The journal keeps them: rename no field."""

from collections.abc import Iterator
from typing import Final

import msgspec

from gateway.clock import SECOND
from gateway.saved import Saved, SavedState

_DAY_NS: Final = 24 * 3600 * SECOND


class SentOrder(msgspec.Struct, omit_defaults=True):
    wall_ns: int
    side: bytes
    header: bytes  # with `terms`, what a cancel has to repeat
    terms: bytes
    cross_id: bytes | None = None
    is_in_rfc: bool = False  # the exchange knows it as a side of a cross, and not as an order of its own
    exchange_id: bytes | None = None  # OrderID
    is_abandoned: bool = False  # its trader has gone, and it is to be cancelled

    def is_recent(self, wall_ns: int) -> bool:
        """Some traders start their IDs again each day."""
        return wall_ns - self.wall_ns < _DAY_NS


class SentOrders:
    """By ClOrdID, oldest first."""

    def __init__(self, limit: int) -> None:
        self.by_id: dict[bytes, SentOrder] = {}
        self._limit = limit
        self._saved: Saved[SentOrder] | None = None

    def restore(self, state: SavedState, prefix: str) -> None:
        self._saved = Saved(state, prefix, SentOrder)
        self.by_id.update((bytes.fromhex(key), order) for key, order in self._saved.items())

    def put(self, order_id: bytes, order: SentOrder) -> bytes | None:
        """Returns the ID of the oldest order, if it had to be forgotten to make room."""
        oldest = None
        if order_id not in self.by_id and len(self.by_id) >= self._limit:
            self.remove(oldest := next(iter(self.by_id)))
        self.by_id[order_id] = order
        if self._saved is not None:
            self._saved.put(order_id.hex(), order)
        return oldest

    def remove(self, order_id: bytes) -> None:
        if self.by_id.pop(order_id, None) is not None and self._saved is not None:
            self._saved.put(order_id.hex(), None)

    def of_cross(self, cross_id: bytes, wall_ns: int) -> Iterator[tuple[bytes, SentOrder]]:
        for order_id, order in reversed(self.by_id.items()):
            if order.cross_id == cross_id and order.is_recent(wall_ns):
                yield order_id, order
