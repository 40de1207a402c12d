"""Crosses that wait at the gateway, indexed by every way in which they are looked for."""

from collections.abc import Callable, Iterable, Iterator
from heapq import heapify, heappop, heappush
from itertools import count

from gateway.clock import NEVER
from gateway.guard.events import Form
from gateway.guard.policy import RouteState
from gateway.guard.tables.books import Book, Books
from gateway.guard.tables.cross import Cross


class RouteHolds:
    def __init__(self) -> None:
        self.crosses: dict[Cross, None] = {}  # oldest first
        self.by_order_id: dict[bytes, Cross] = {}  # also a cross that another route began
        self.by_cross_id: dict[bytes, Cross] = {}

    def find(self, order_ids: Iterable[bytes], cross_id: bytes | None) -> Cross | None:
        return self.by_cross_id.get(cross_id or b"") or next(
            filter(None, map(self.by_order_id.get, order_ids)), None
        )


class Holds:
    def __init__(self, books: Books, on_change: Callable[[Cross, bool], None]) -> None:
        self._books = books
        self._by_route: dict[RouteState, RouteHolds] = {}
        self._on_change = on_change
        self._crosses: dict[Cross, Book | None] = {}  # oldest first, each with its book
        self._unpaired: dict[tuple[str, bytes | None], Cross] = {}
        self._timers: list[tuple[int, int, Cross]] = []  # may hold entries that are out of date
        self._turn = count()

    def __contains__(self, cross: Cross) -> bool:
        return cross in self._crosses

    def __iter__(self) -> Iterator[Cross]:
        """Crosses may end meanwhile."""
        return (cross for cross in list(self._crosses) if cross in self._crosses)

    def of(self, route: RouteState) -> RouteHolds:
        if route not in self._by_route:
            self._by_route[route] = RouteHolds()
        return self._by_route[route]

    def unpaired(self, firm: str, link_id: bytes | None) -> Cross | None:
        """The A-Cross order that waits for this link's second."""
        return self._unpaired.get((firm, link_id))

    def keep(self, cross: Cross, wake_ns: int) -> None:
        if cross not in self._crosses:
            self._add(cross)
        if cross.wake_ns != wake_ns:
            cross.wake_ns = wake_ns
            heappush(self._timers, (wake_ns, next(self._turn), cross))
        if len(self._timers) > 4 * len(self._crosses) + 1024:
            self._timers = [timer for timer in self._timers if timer[0] == timer[2].wake_ns]
            heapify(self._timers)

    @property
    def wake_ns(self) -> int:
        timers = self._timers
        while timers and timers[0][0] != timers[0][2].wake_ns:
            heappop(timers)
        return timers[0][0] if timers else NEVER

    def take_due(self, now_ns: int) -> Cross | None:
        """It stays held, with no timer."""
        if self.wake_ns > now_ns:
            return None
        cross = heappop(self._timers)[2]
        cross.wake_ns = NEVER
        return cross

    def _add(self, cross: Cross) -> None:
        route = cross.route
        self.of(route).crosses[cross] = None
        if cross.awaits_partner:
            self._unpaired[route.firm, cross.cross_id] = cross
        if cross.form in (Form.RFC, Form.WORKED) and cross.cross_id is not None:
            self.of(route).by_cross_id[cross.cross_id] = cross
        for side in cross.unsent:
            self.of(side.route).by_order_id[side.order.order_id] = cross

        is_secret = cross.form is not Form.PLAIN and bool(cross.unsent)
        book = (
            self._books.of_firm(route.firm).book_of(cross.instrument)
            if cross.instrument and is_secret
            else None
        )
        self._crosses[cross] = book
        if book is not None:
            for account in _accounts(cross):
                book.held.setdefault(account, []).append(cross.cross_id)
        self._on_change(cross, True)

    def remove(self, cross: Cross) -> None:
        if cross not in self._crosses:
            return
        route, book = cross.route, self._crosses.pop(cross)
        cross.wake_ns = NEVER
        del self.of(route).crosses[cross]
        if self.unpaired(route.firm, cross.cross_id) is cross:
            del self._unpaired[route.firm, cross.cross_id]
        if cross.cross_id is not None and self.of(route).by_cross_id.get(cross.cross_id) is cross:
            del self.of(route).by_cross_id[cross.cross_id]
        for side in cross.sides:
            if self.of(side.route).by_order_id.get(side.order.order_id) is cross:
                del self.of(side.route).by_order_id[side.order.order_id]
        if book is not None:
            for account in _accounts(cross):
                book.held[account].remove(cross.cross_id)
                if not book.held[account]:
                    del book.held[account]
        self._on_change(cross, False)


def _accounts(cross: Cross) -> set[bytes]:
    return {side.asked.account for side in cross.sides if side.asked.account}
