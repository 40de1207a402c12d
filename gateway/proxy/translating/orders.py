"""A translating route's orders, by each name that a request or a report may use. The journal keeps them."""

from collections import OrderedDict
from typing import Any, Final

from msgspec.structs import astuple

from gateway.clock import SECOND
from gateway.dialects.translation.ids import wire_order_id
from gateway.dialects.translation.order import ENDED, PENDING_NEW, Order
from gateway.dialects.translation.records import Change, StoredOrder
from gateway.saved import Saved, SavedState

MAX_OPEN: Final = 100_000
MAX_TRADED: Final = 20_000  # of those that have ended; a bust may yet name one
MAX_UNTRADED: Final = 5_000
MAX_IDS: Final = 16  # of one order: its first, and its latest

_DAY_NS: Final = 24 * 3600 * SECOND
_SURELY_EXPIRED_NS: Final = 3 * _DAY_NS  # a day order can last over a holiday
_OUTLIVES_THE_DAY: Final = (1, 6)  # values of TimeInForce


def is_day_order(order: Order) -> bool:
    return order.time_in_force not in _OUTLIVES_THE_DAY


def is_recent(order: Order, wall_ns: int) -> bool:
    """Some traders start their IDs again each day."""
    return wall_ns - order.wall_ns < _DAY_NS


class OrderTable:
    def __init__(self) -> None:
        self.open: dict[int, Order] = {}  # by key
        self.by_wire_id: dict[bytes, Order] = {}
        self.by_exchange_id: dict[int, Order] = {}
        self._by_change: dict[int, Order] = {}  # by OrderRequestID
        self._traded: OrderedDict[int, Order] = OrderedDict()
        self._untraded: OrderedDict[int, Order] = OrderedDict()
        self._last_key = 0
        self._swept_ns = 0
        self._saved: Saved[Any] | None = None

    def restore(self, state: SavedState, route: str) -> None:
        saved = Saved(state, f"order/{route}", StoredOrder, is_packed=True)
        orders = sorted([Order(*astuple(it)) for _, it in saved.items()], key=lambda order: order.wall_ns)
        for order in orders:
            self._last_key = max(self._last_key, order.key)
            self._index(order)
            self._by_change.update({change.number: order for change in order.changes})
            self._shelf_for(order)[order.key] = order
        self._saved = saved

    # Finding an order

    def find(self, order_id: bytes, exchange_id: int = 0) -> Order | None:
        """By a ClOrdID of the trader's. An OrderID tells apart two orders that have had the same one."""
        wire_id = wire_order_id(order_id)
        named, numbered = self.by_wire_id.get(wire_id), self.by_exchange_id.get(exchange_id)
        return numbered if numbered is not None and (named is None or wire_id in numbered.wire_ids) else named

    def find_live(self, order_id: bytes, wall_ns: int) -> Order | None:
        """The open order that has this ClOrdID now, or will have once its replace takes effect."""
        order = self.by_wire_id.get(wire_order_id(order_id))
        if order is None or order.status in ENDED or (is_day_order(order) and not is_recent(order, wall_ns)):
            return None
        is_current = order.order_id == order_id or any(it.request_id == order_id for it in order.changes)
        return order if is_current else None

    def find_unanswered(self, wire_id: bytes) -> Order | None:
        order = self.by_wire_id.get(wire_id)
        return order if order is not None and order.status == PENDING_NEW else None

    def find_changed(self, number: int) -> Order | None:
        return self._by_change.get(number)

    # Changing one. Each of these is followed by `save`.

    def add(self, order: Order) -> None:
        self._last_key += 1
        order.key = self._last_key
        self.open[order.key] = order
        self._index(order)

    def number(self, order: Order, exchange_id: int) -> None:
        order.exchange_id = exchange_id
        self.by_exchange_id[exchange_id] = order

    def add_id(self, order: Order, order_id: bytes, checksum: int) -> None:
        wire_id, wire_ids = wire_order_id(order_id), order.wire_ids
        wire_ids[wire_id] = checksum
        self._claim(wire_id, order)
        if len(wire_ids) > MAX_IDS:
            kept = {wire_order_id(it) for it in (order.order_id, *[it.request_id for it in order.changes])}
            for old_id in [it for it in list(wire_ids)[1 : 1 - MAX_IDS] if it not in kept]:
                del wire_ids[old_id]
                self._release(old_id, order)

    def add_change(self, order: Order, change: Change) -> None:
        order.changes.append(change)
        self._by_change[change.number] = order

    def take_change(self, order: Order, number: int, is_cancel: bool) -> Change | None:
        for place, change in enumerate(order.changes):
            if change.number == number and (change.terms is None) == is_cancel:
                del order.changes[place]
                if all(it.number != number for it in order.changes):
                    self._by_change.pop(number, None)
                return change
        return None

    def save(self, order: Order) -> None:
        key, shelf = order.key, self._shelf_for(order)
        if key not in shelf:
            if self.open.pop(key, None) is None:
                self._traded.pop(key, None)
                self._untraded.pop(key, None)
            shelf[key] = order
            if len(self._traded) > MAX_TRADED:
                self._forget(self._traded.popitem(False)[1])
            if len(self._untraded) > MAX_UNTRADED:
                self._forget(self._untraded.popitem(False)[1])
        if self._saved is not None:
            self._saved.put(str(key), order.stored())

    def has_room(self, wall_ns: int) -> bool:
        """An open order is forgotten only if it must have expired, in a report that never came."""
        if len(self.open) >= MAX_OPEN and abs(wall_ns - self._swept_ns) > 60 * SECOND:
            self._swept_ns = wall_ns
            for order in list(self.open.values()):
                if is_day_order(order) and wall_ns - order.wall_ns > _SURELY_EXPIRED_NS:
                    self._forget(self.open.pop(order.key))
        return len(self.open) < MAX_OPEN

    def _shelf_for(self, order: Order) -> dict[int, Order]:
        if order.status not in ENDED:
            return self.open
        return self._traded if order.totals.traded else self._untraded

    def _index(self, order: Order) -> None:
        for wire_id in order.wire_ids:
            self._claim(wire_id, order)
        if order.exchange_id:
            self.by_exchange_id[order.exchange_id] = order

    def _claim(self, wire_id: bytes, order: Order) -> None:
        """The latest order to use an ID has it, unless it is the present ID of one that is open."""
        holder = self.by_wire_id.get(wire_id)
        is_taken = holder is not None and holder.status not in ENDED and _has_now(holder, wire_id)
        if not is_taken or (order.status not in ENDED and _has_now(order, wire_id)):
            self.by_wire_id[wire_id] = order

    def _release(self, wire_id: bytes, order: Order) -> None:
        if self.by_wire_id.get(wire_id) is order:
            del self.by_wire_id[wire_id]

    def _forget(self, order: Order) -> None:
        for wire_id in order.wire_ids:
            self._release(wire_id, order)
        for change in order.changes:
            if self._by_change.get(change.number) is order:
                del self._by_change[change.number]
        if self.by_exchange_id.get(order.exchange_id) is order:
            del self.by_exchange_id[order.exchange_id]
        if self._saved is not None:
            self._saved.put(str(order.key), None)


def _has_now(order: Order, wire_id: bytes) -> bool:
    return wire_order_id(order.order_id) == wire_id
