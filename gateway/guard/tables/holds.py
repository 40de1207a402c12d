"""Tickets that wait at the gateway, indexed by every way in which they are looked for."""

from collections.abc import Callable, Iterator
from heapq import heapify, heappop, heappush
from itertools import count

from gateway.clock import NEVER
from gateway.guard.cross import Form, Ticket
from gateway.guard.tables.young_orders import Book


class Holds:
    def __init__(self, on_change: Callable[[Ticket, bool], None]) -> None:
        self._on_change = on_change
        self._books: dict[Ticket, Book | None] = {}  # every ticket, oldest first
        self._unpaired: dict[tuple[str, bytes | None], Ticket] = {}
        self._alarms: list[tuple[int, int, Ticket]] = []  # may hold entries that are out of date
        self._turn = count()

    def __contains__(self, ticket: Ticket) -> bool:
        return ticket in self._books

    def __iter__(self) -> Iterator[Ticket]:
        """Tickets may end meanwhile."""
        return (ticket for ticket in list(self._books) if ticket in self._books)

    def unpaired(self, firm: str, link_id: bytes | None) -> Ticket | None:
        """The A-Cross order that waits for this link's second."""
        return self._unpaired.get((firm, link_id))

    def keep(self, ticket: Ticket, wake_ns: int) -> None:
        if ticket not in self._books:
            self._add(ticket)
        if ticket.wake_ns != wake_ns:
            ticket.wake_ns = wake_ns
            heappush(self._alarms, (wake_ns, next(self._turn), ticket))
        if len(self._alarms) > 4 * len(self._books) + 1024:
            self._alarms = [alarm for alarm in self._alarms if alarm[0] == alarm[2].wake_ns]
            heapify(self._alarms)

    @property
    def wake_ns(self) -> int:
        alarms = self._alarms
        while alarms and alarms[0][0] != alarms[0][2].wake_ns:
            heappop(alarms)
        return alarms[0][0] if alarms else NEVER

    def take_due(self, now_ns: int) -> Ticket | None:
        """It stays held, with no alarm."""
        if self.wake_ns > now_ns:
            return None
        ticket = heappop(self._alarms)[2]
        ticket.wake_ns = NEVER
        return ticket

    def _add(self, ticket: Ticket) -> None:
        desk = ticket.desk
        desk.holds[ticket] = None
        if ticket.awaits_partner:
            self._unpaired[desk.firm, ticket.cross_id] = ticket
        if ticket.form in (Form.RFC, Form.WORKED) and ticket.cross_id is not None:
            desk.held_crosses[ticket.cross_id] = ticket
        for leg in ticket.unsent:
            leg.desk.held_legs[leg.order.order_id] = ticket

        is_secret = ticket.form is not Form.PLAIN and bool(ticket.unsent)
        book = desk.watch.book_of(ticket.instrument) if ticket.instrument and is_secret else None
        self._books[ticket] = book
        if book is not None:
            for account in _accounts(ticket):
                book.held.setdefault(account, []).append(ticket.cross_id)
        self._on_change(ticket, True)

    def remove(self, ticket: Ticket) -> None:
        if ticket not in self._books:
            return
        desk, book = ticket.desk, self._books.pop(ticket)
        ticket.wake_ns = NEVER
        del desk.holds[ticket]
        if self.unpaired(desk.firm, ticket.cross_id) is ticket:
            del self._unpaired[desk.firm, ticket.cross_id]
        if ticket.cross_id is not None and desk.held_crosses.get(ticket.cross_id) is ticket:
            del desk.held_crosses[ticket.cross_id]
        for leg in ticket.legs:
            if leg.desk.held_legs.get(leg.order.order_id) is ticket:
                del leg.desk.held_legs[leg.order.order_id]
        if book is not None:
            for account in _accounts(ticket):
                book.held[account].remove(ticket.cross_id)
                if not book.held[account]:
                    del book.held[account]
        self._on_change(ticket, False)


def _accounts(ticket: Ticket) -> set[bytes]:
    return {leg.account for leg in ticket.legs if leg.account}
