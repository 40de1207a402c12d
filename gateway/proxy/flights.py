"""Crosses that have been sent and not yet answered.

If the exchange asks for one again, it may have missed it, and by then the window may have closed.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.rules.ledger import Basis
from gateway.rules.subject import Subject
from gateway.rules.terms import Objection, Reason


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
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.by_seq: dict[int, Flight] = {}
        self.by_id: dict[bytes, Flight] = {}
        self.on_change: Callable[[Flight, bool], None] | None = None

    def add(self, flight: Flight) -> None:
        if len(self.by_seq) >= self._limit:
            self.remove(next(iter(self.by_seq.values())))
        self.by_seq[flight.seq] = flight
        for name in _names(flight):
            self.by_id[name] = flight
        if self.on_change is not None:
            self.on_change(flight, True)

    def remove(self, flight: Flight) -> None:
        del self.by_seq[flight.seq]
        for name in _names(flight):
            if self.by_id.get(name) is flight:
                del self.by_id[name]
        if self.on_change is not None:
            self.on_change(flight, False)

    def second_of(self, first: Flight) -> Flight | None:
        following = self.by_seq.get(first.seq + 1)
        return following if following is not None and following.follows in first.order_ids else None


def _names(flight: Flight) -> list[bytes]:
    return [*flight.order_ids, flight.cross_id] if flight.is_whole and flight.cross_id else flight.order_ids
