"""What a cluster needs of the guard's tables, to keep them the same on every gateway of a firm."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from gateway.clock import Instant
from gateway.guard.judging.claims import Answer, Claims
from gateway.guard.judging.crosses import Crosses
from gateway.guard.judging.enforcer import Enforcer
from gateway.guard.judging.timing import Finding
from gateway.guard.policy import RouteState
from gateway.guard.saving import SavedFirstOrder, SavedRfq, first_order_of, rfq_of
from gateway.guard.tables.basis import ACKNOWLEDGEMENT_PAD_NS, Basis, FirstOrder, Rfq
from gateway.guard.tables.cross import Cross
from gateway.guard.tables.tables import Listener, Tables

__all__ = [
    "ACKNOWLEDGEMENT_PAD_NS",
    "Answer",
    "Basis",
    "Cross",
    "Finding",
    "FirstOrder",
    "Rfq",
    "SharedTables",
]


class SharedTables:
    def __init__(self, tables: Tables, crosses: Crosses, enforcer: Enforcer) -> None:
        self._tables = tables
        self._ledger = tables.ledger
        self._crosses = crosses
        self._enforcer = enforcer
        self._elsewhere: dict[str, RouteState] = {}  # by firm: one route that stands for other gateways'

    def join(self, listener: Listener, claims: Claims) -> None:
        self._tables.listeners.insert(0, listener)  # first, as it names each RFQ before that is saved
        self._enforcer.claims = claims
        for route in self._tables.routes.values():
            policy = replace(route.policy, rfq_ack=True)
            self._elsewhere[route.firm] = RouteState(f"{route.firm} elsewhere", route.firm, policy)

    def wait_for_replication(self, unreplicated_since: Callable[[], int] | None) -> None:
        """The function returns a time before the oldest output that still waits for the standby."""
        self._ledger.unreplicated_since = unreplicated_since

    def rfqs(self) -> Iterator[Rfq]:
        return self._ledger.newest_rfqs()

    def own_first_orders(self) -> list[FirstOrder]:
        return [
            first for route in self._tables.routes.values() for first in self._ledger.of(route).first_orders
        ]

    def first_order(self, firm: str, link_id: bytes) -> FirstOrder | None:
        return self._ledger.first_order(firm, link_id)

    def serves(self, firm: str) -> bool:
        return firm in self._elsewhere

    def has_room_for_rfq(self, firm: str) -> bool:
        route = self._elsewhere[firm]
        return self._ledger.of(route).rfq_count < route.policy.max_rfqs

    def copy_of(self, saved: SavedRfq | SavedFirstOrder, firm: str, now: Instant) -> Basis:
        """Another gateway's RFQ or first order, ready for `add`."""
        route, reference = self._elsewhere[firm], self._tables.reference
        if isinstance(saved, SavedRfq):
            return rfq_of(saved, route, reference, now)
        return first_order_of(saved, route, reference, now)

    def add(self, basis: Basis, now: Instant) -> None:
        if isinstance(basis, Rfq):
            self._ledger.add_rfq(basis, now)
        elif isinstance(basis, FirstOrder):
            self._ledger.add_first_order(basis, now)

    def changed(self, basis: Basis, now: Instant) -> None:
        self._ledger.changed(basis, now)

    def is_held(self, cross: Cross) -> bool:
        return cross in self._tables.holds

    def reconsider(self, cross: Cross, now: Instant) -> None:
        self._crosses.reconsider(cross, now)
