"""Crosses that have been sent and not yet answered.

If the exchange asks for one again, it may have missed it, and by then the window may have closed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from gateway.guard.subject import Subject
from gateway.guard.tables.ledger import Basis
from gateway.rulebook.terms import Objection, Reason

_MAX_FLIGHTS: Final = 10_000  # for each route, at least; the oldest is then taken to have been answered


@dataclass(eq=False, slots=True)
class Flight:
    seq: int  # on the exchange session
    order_ids: list[bytes]
    cross_id: bytes | None
    subject: Subject
    deadline_ns: int  # the last moment at which it may be sent again
    is_whole: bool  # an RFC, and not one of two orders
    follows: bytes | None = None  # the first order of the cross, if this is its second
    is_worked: bool = False
    is_pending: bool = False  # the exchange has it, and has yet to accept or refuse it
    basis: Basis | None = None  # unknown after a restart
    wait_ns: int = 0
    is_on_this_connection: bool = False  # so the exchange may be keeping it behind a gap

    def objection(self, now_ns: int, is_acknowledged_venue: bool) -> Objection | None:
        """Why it may not be sent again."""
        missed = "the exchange missed this and asked for it again"
        if now_ns > self.deadline_ns:
            return Objection(Reason.RFQ_EXPIRED, f"{missed} too late; send a new RFQ, then the cross")
        basis = self.basis
        # With no acknowledgement, what it was timed against may have been missed too.
        if not is_acknowledged_venue if basis is None else basis.entered_by_ns + self.wait_ns > now_ns:
            return Objection(
                Reason.TOO_EARLY, f"{missed}, and the wait may not be over; send the cross again"
            )
        return None


class Flights:
    def __init__(self, max_holds: int) -> None:
        self._limit = max(_MAX_FLIGHTS, 2 * max_holds)  # every hold may be released at once, as two orders
        self.by_seq: dict[int, Flight] = {}
        self.by_id: dict[bytes, Flight] = {}  # by ClOrdID
        self.by_cross_id: dict[bytes, Flight] = {}  # of RFCs
        self.on_change: Callable[[Flight, bool], None] | None = None

    def add(self, flight: Flight) -> None:
        if len(self.by_seq) >= self._limit:
            self.remove(next(iter(self.by_seq.values())))
        self.by_seq[flight.seq] = flight
        for order_id in flight.order_ids:
            self.by_id[order_id] = flight
        if flight.is_whole and flight.cross_id:
            self.by_cross_id[flight.cross_id] = flight
        if self.on_change is not None:
            self.on_change(flight, True)

    def remove(self, flight: Flight) -> None:
        del self.by_seq[flight.seq]
        for order_id in flight.order_ids:
            if self.by_id.get(order_id) is flight:
                del self.by_id[order_id]
        if flight.cross_id and self.by_cross_id.get(flight.cross_id) is flight:
            del self.by_cross_id[flight.cross_id]
        if self.on_change is not None:
            self.on_change(flight, False)

    def note_pending(self, flight: Flight) -> None:
        flight.is_pending = True
        if self.on_change is not None:
            self.on_change(flight, True)

    def second_of(self, first: Flight) -> Flight | None:
        following = self.by_seq.get(first.seq + 1)
        return following if following is not None and following.follows in first.order_ids else None
