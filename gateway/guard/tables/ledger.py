"""The RFQs and first orders that crosses can rest on, and which held cross has reserved each."""

from bisect import insort
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from typing import Final

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.guard.policy import RouteState
from gateway.guard.tables.basis import (
    Backing,
    Basis,
    FirstOrder,
    Rfq,
)
from gateway.guard.tables.cross import Cross
from gateway.guard.tables.second_order import SecondOrder

RETRY_NS: Final = 2 * MILLISECOND  # between looks at a connection that is backed up
_FORGET_SLICE: Final = 500  # RFQs in one turn, so that forgetting never makes a release late
_FORGET_PAUSE_NS: Final = 100 * MILLISECOND
_MAX_ALIASES: Final = 16
_ANSWER_NS: Final = SECOND  # with rfq_ack off, a refusal may be of any RFQ sent this recently


class InstrumentRfqs:
    """One firm's RFQs in one instrument, oldest first."""

    def __init__(self) -> None:
        self.rfqs: deque[Rfq] = deque()
        self.free: deque[Rfq] = deque()  # those that a cross could take
        self.entered_serial = 0  # no RFQ after this one is known to have entered
        self.unsettled: dict[Cross, None] = {}  # holds that await an acknowledgement


class RouteLedger:
    """What one route has sent."""

    def __init__(self) -> None:
        self.rfqs: dict[bytes, list[Rfq]] = {}  # by QuoteReqID
        self.rfq_count = 0
        self.first_orders: dict[FirstOrder, None] = {}  # oldest first
        self.first_orders_by_id: dict[bytes, FirstOrder] = {}  # under every ID that each has had
        self.seconds_by_id: dict[bytes, FirstOrder] = {}  # what each live second order follows


class Ledger:
    def __init__(
        self, routes: Mapping[str, RouteState], rfq_memory_ns: int, on_change: Callable[[Basis], None]
    ) -> None:
        self.rfq_memory_ns = rfq_memory_ns
        self.reconsider: Callable[[Cross, Instant], None] = lambda cross, now: None
        self._routes = routes
        self._by_route: dict[RouteState, RouteLedger] = {}
        self._reservers: dict[Basis, list[Cross]] = {}
        self._on_change = on_change
        self._by_instrument: dict[tuple[str, str], InstrumentRfqs] = {}
        self._rfqs: deque[Rfq] = deque()
        self._first_orders: dict[tuple[str, bytes], FirstOrder] = {}
        # Each firm's latest RFQ that could be for any instrument: when it was sent, and what it lacks.
        self.unplaced_rfqs: dict[str, tuple[int, str]] = {}
        self._serial = 0
        self._delayed: dict[Basis, int] = {}  # since when
        # In a cluster, output can wait for replication. All before the time that this gives has left.
        self.unreplicated_since: Callable[[], int] | None = None
        self._departures_ns = NEVER  # when to look at `_delayed` again
        self._forget_ns = NEVER

    @property
    def wake_ns(self) -> int:
        return min(self._departures_ns, self._forget_ns)

    def of(self, route: RouteState) -> RouteLedger:
        if route not in self._by_route:
            self._by_route[route] = RouteLedger()
        return self._by_route[route]

    # RFQs

    def rfqs_in(self, firm: str, identity: str) -> InstrumentRfqs | None:
        return self._by_instrument.get((firm, identity))

    def newest_rfqs(self) -> Iterator[Rfq]:
        return reversed(self._rfqs)

    def add_rfq(self, rfq: Rfq, now: Instant) -> None:
        route = rfq.route
        self._serial = rfq.serial = rfq.serial or self._serial + 1
        same_id = self.of(route).rfqs.setdefault(rfq.rfq_id, [])
        if same_id and same_id[0].sent_ns != rfq.sent_ns:
            rfq.not_before_ns = rfq.sent_ns + rfq.margin_ns  # the next answer may be to the older one
        same_id.append(rfq)
        self.of(route).rfq_count += 1
        self._rfqs.append(rfq)
        queue = self._by_instrument.get((route.firm, rfq.identity))
        if queue is None:
            queue = self._by_instrument[route.firm, rfq.identity] = InstrumentRfqs()
        queue.rfqs.append(rfq)
        self._refile(rfq)
        self._check_departure(rfq, now)
        self._forget_ns = min(self._forget_ns, rfq.sent_ns + self.rfq_memory_ns + _FORGET_PAUSE_NS)
        self._on_change(rfq)

    def answer_rfq(
        self, route: RouteState, rfq_id: bytes, accepted: bool, now: Instant, only: Collection[str] = ()
    ) -> None:
        """`only` gives the identities that the answer is about, where it is not about the whole RFQ."""
        same_id = self.of(route).rfqs.get(rfq_id, [])
        if only and {rfq.identity for rfq in same_id}.issuperset(only):
            same_id = [rfq for rfq in same_id if rfq.identity in only]
        if not same_id:
            return
        newest = same_id[-1]
        unanswered = [rfq for rfq in same_id if not (rfq.is_acknowledged or rfq.is_refused)]
        if unanswered and (accepted or route.policy.rfq_ack):
            # Answers come in order, and one message may ask about several instruments.
            answered = [rfq for rfq in unanswered if rfq.sent_ns == unanswered[0].sent_ns]
        elif newest.unanswered_copies and (not unanswered or now.mono_ns - newest.sent_ns > _ANSWER_NS):
            newest.unanswered_copies -= 1
            answered = []
        elif accepted:
            answered = []
        else:  # nothing shows which is meant, so it is each that could be
            since_ns = min(newest.sent_ns, now.mono_ns - _ANSWER_NS)
            answered = [rfq for rfq in unanswered or same_id if rfq.sent_ns >= since_ns] or [newest]
        for rfq in answered:
            if accepted:
                rfq.acknowledge(now.mono_ns)
            else:
                rfq.is_refused = True
            self.changed(rfq, now)

    def retire(self, queue: InstrumentRfqs, entered_before_ns: int) -> None:
        """Spare later crosses a search through RFQs that are past use."""
        while queue.free and queue.free[0].likely_entered_by_ns < entered_before_ns:
            queue.free[0].is_retired = True
            self._refile(queue.free[0])

    def forget_old_rfqs(self, now_ns: int) -> None:
        if now_ns < self._forget_ns:
            return
        rfqs, sent_before_ns = self._rfqs, now_ns - self.rfq_memory_ns
        for _ in range(_FORGET_SLICE):
            if not rfqs or rfqs[0].sent_ns >= sent_before_ns:
                break
            rfq = rfqs.popleft()
            route = rfq.route
            rfq.is_forgotten = True
            self._refile(rfq)
            queue = self._by_instrument[route.firm, rfq.identity]
            queue.rfqs.remove(rfq)
            if not queue.rfqs:
                del self._by_instrument[route.firm, rfq.identity]
            self.of(route).rfq_count -= 1
            self.of(route).rfqs[rfq.rfq_id].remove(rfq)
            if not self.of(route).rfqs[rfq.rfq_id]:
                del self.of(route).rfqs[rfq.rfq_id]
            self._on_change(rfq)
        self._forget_ns = rfqs[0].sent_ns + self.rfq_memory_ns + _FORGET_PAUSE_NS if rfqs else NEVER

    def _refile(self, rfq: Rfq) -> None:
        queue = self._by_instrument.get((rfq.route.firm, rfq.identity))
        if queue is None:  # it has been forgotten
            return
        if rfq.entered_by_ns != NEVER and rfq.serial > queue.entered_serial:
            queue.entered_serial = rfq.serial
        is_taken = rfq.route.policy.rfq_single_use and (rfq.is_used or rfq.is_reserved)
        is_free = not (is_taken or rfq.is_refused or rfq.is_retired or rfq.is_forgotten)
        if is_free == rfq.is_free:
            return
        rfq.is_free = is_free
        if not is_free:
            queue.free.remove(rfq)
        elif not queue.free or queue.free[-1].serial < rfq.serial:
            queue.free.append(rfq)
        else:
            insort(queue.free, rfq, key=lambda other: other.serial)

    # First orders

    def first_order(self, firm: str, link_id: bytes) -> FirstOrder | None:
        return self._first_orders.get((firm, link_id))

    def add_first_order(self, first: FirstOrder, now: Instant) -> None:
        route = first.route
        if (previous := self.first_order(route.firm, first.link_id)) is not None:
            self._forget_first_order(previous)
        if len(self.of(route).first_orders) >= route.policy.max_holds:
            self._make_room(route, now)
        self._first_orders[route.firm, first.link_id] = first
        self.of(route).first_orders[first] = None
        for alias in first.aliases:
            self.of(route).first_orders_by_id[alias] = first
        self._index_second(first, True)
        self._check_departure(first, now)
        self._on_change(first)

    def _make_room(self, route: RouteState, now: Instant) -> None:
        """Of the oldest first orders, forget one that is done with if there is any."""
        oldest = list(
            islice((first for first in self.of(route).first_orders if not first.is_reserved), _FORGET_SLICE)
        )
        if oldest:
            self._forget_first_order(next((it for it in oldest if not it.awaits_second(now)), oldest[0]))

    def add_alias(self, first: FirstOrder, order_id: bytes) -> None:
        by_id = self.of(first.route).first_orders_by_id
        if not order_id or order_id in first.aliases:
            return
        if len(first.aliases) == _MAX_ALIASES:
            # The original ID and the exchange's own come first, and never go stale.
            current = (first.order_id, first.before_replace[0] if first.before_replace else b"")
            stale = next(alias for alias in first.aliases[2:] if alias not in current)
            first.aliases.remove(stale)
            if by_id.get(stale) is first:
                del by_id[stale]
        first.aliases.append(order_id)
        other = by_id.get(order_id)
        if (
            other is None
            or other.order_id != order_id
            or other.is_used
            or other.has_ended
            or other.is_refused
        ):
            by_id[order_id] = first  # otherwise it is a duplicate, which the exchange will refuse

    def replace_first_order(
        self, first: FirstOrder, order_id: bytes, price: int | None, now: Instant
    ) -> None:
        route = first.route
        first.before_replace = (first.order_id, first.sent_ns, first.entered_by_ns, first.price)
        first.price = price
        first.order_id, first.sent_ns, first.margin_ns = order_id, now.mono_ns, route.margin_ns
        first.entered_by_ns = NEVER if route.policy.rfq_ack else now.mono_ns + route.margin_ns
        first.is_acknowledged = False
        if order_id in first.aliases:
            first.not_before_ns = now.mono_ns + route.margin_ns  # the next report may be on the older terms
        self.add_alias(first, order_id)
        self._check_departure(first, now)
        self.changed(first, now)

    def keep_first_order(self, first: FirstOrder, request_id: bytes, now: Instant) -> None:
        """The exchange refused to cancel or replace it, so it stands as it was."""
        if request_id == first.order_id and not first.is_acknowledged:
            if first.before_replace is not None:  # a restart forgets it, and the wait then starts again
                first.order_id, first.sent_ns, first.entered_by_ns, first.price = first.before_replace
                first.before_replace = None
            if first.entered_by_ns == NEVER:
                first.acknowledge(now.mono_ns)  # the exchange answers in order
            first.is_acknowledged = True
        else:
            first.is_withdrawn = False
        self.changed(first, now)

    def set_second_order(self, first: FirstOrder, second: SecondOrder | None) -> None:
        self._index_second(first, False)
        first.second = second
        if not first.is_forgotten:
            self._index_second(first, True)
            self._on_change(first)

    def _index_second(self, first: FirstOrder, is_wanted: bool) -> None:
        second = first.second
        if second is None or second.route not in self._routes:
            return
        by_id = self.of(self._routes[second.route]).seconds_by_id
        if is_wanted and not second.has_ended:
            by_id[second.order_id] = first
        elif by_id.get(second.order_id) is first:
            del by_id[second.order_id]

    def _forget_first_order(self, first: FirstOrder) -> None:
        route = first.route
        self._index_second(first, False)
        first.is_forgotten = True
        del self._first_orders[route.firm, first.link_id]
        del self.of(route).first_orders[first]
        for alias in first.aliases:
            if self.of(route).first_orders_by_id.get(alias) is first:
                del self.of(route).first_orders_by_id[alias]
        self._on_change(first)

    # Either

    def _check_departure(self, basis: Basis, now: Instant) -> None:
        """With no acknowledgement to come, a wait can count only from when the message really leaves."""
        if basis.route.policy.rfq_ack or basis.is_acknowledged:
            return
        may_wait = self.unreplicated_since is not None or not basis.route.is_clear(now)
        is_stuck = basis.sent_ns == now.mono_ns and may_wait
        if is_stuck or basis.entered_by_ns == NEVER:
            self._delay(basis, now)

    def _has_left(self, basis: Basis, written_ns: int, now: Instant) -> bool:
        is_replicated = self.unreplicated_since is None or self.unreplicated_since() > written_ns
        return is_replicated and basis.route.is_clear(now)

    def _delay(self, basis: Basis, now: Instant) -> None:
        basis.entered_by_ns = NEVER
        self._delayed[basis] = now.mono_ns
        self._departures_ns = min(self._departures_ns, now.mono_ns + RETRY_NS)

    def note_departures(self, now: Instant) -> None:
        if now.mono_ns < self._departures_ns:
            return
        for basis, since_ns in list(self._delayed.items()):
            if basis.is_forgotten or basis.entered_by_ns != NEVER:
                del self._delayed[basis]
            elif self._has_left(basis, since_ns, now):
                del self._delayed[basis]
                basis.entered_by_ns = now.mono_ns + basis.margin_ns
                self.changed(basis, now)
        self._departures_ns = now.mono_ns + 10 * RETRY_NS if self._delayed else NEVER

    def resend(self, basis: Basis, now: Instant) -> None:
        """The exchange asked for it again, so it may be entering only now."""
        if not basis.is_acknowledged and (basis.entered_by_ns != NEVER or basis in self._delayed):
            basis.entered_by_ns = now.mono_ns + basis.margin_ns
            if self.unreplicated_since is not None or basis in self._delayed:
                self._delay(basis, now)
            self.changed(basis, now)

    def changed(self, basis: Basis, now: Instant) -> None:
        """Record a change, and have the holds that it touches judged again."""
        crosses = self.reservers_of(basis)
        self._record(basis)
        if isinstance(basis, Rfq) and basis.is_free:
            unsettled = self._by_instrument[basis.route.firm, basis.identity].unsettled
            crosses += islice(unsettled, 1 if basis.route.policy.rfq_single_use else None)
        for cross in dict.fromkeys(crosses):
            self.reconsider(cross, now)

    def reserve(self, basis: Basis, cross: Cross) -> None:
        cross.basis = basis
        self._reservers.setdefault(basis, []).append(cross)
        basis.is_reserved = True
        if isinstance(basis, Rfq):
            self._refile(basis)
            if basis.entered_by_ns == NEVER:
                self._by_instrument[basis.route.firm, basis.identity].unsettled[cross] = None

    def release(self, cross: Cross) -> None:
        """Undo a reservation. The cross goes on naming its basis."""
        basis = cross.basis
        if basis is not None and cross in self._reservers.get(basis, ()):
            self._reservers[basis].remove(cross)
            if not self._reservers[basis]:
                del self._reservers[basis]
                basis.is_reserved = False
            if isinstance(basis, Rfq) and not basis.is_forgotten:
                self._refile(basis)
                self._by_instrument[basis.route.firm, basis.identity].unsettled.pop(cross, None)

    def reservers_of(self, basis: Basis) -> list[Cross]:
        return list(self._reservers.get(basis, ()))

    def set_receipt(self, basis: Basis, seq: int) -> None:
        basis.receipt = seq
        self._record(basis)

    def give_back(self, backing: Backing) -> None:
        """Free a refused cross's basis. An A-Cross's RFQ stays used, since one order may have entered."""
        if backing.is_whole or isinstance(backing.basis, FirstOrder):
            self.set_used(backing.basis, False)

    def void_unanswered(self, route: RouteState, now: Instant) -> None:
        sent = self.of(route)
        for rfq in [rfq for same_id in sent.rfqs.values() for rfq in same_id]:
            if not (rfq.is_acknowledged or rfq.is_refused):
                rfq.is_refused = True
                self.changed(rfq, now)
        for first in [first for first in sent.first_orders if not first.is_acknowledged]:
            first.has_ended = True
            self.changed(first, now)

    def set_used(self, basis: Basis, is_used: bool) -> None:
        basis.is_used = is_used
        if isinstance(basis, FirstOrder) and not is_used:
            self.set_second_order(basis, None)
        self._record(basis)

    def _record(self, basis: Basis) -> None:
        if isinstance(basis, Rfq):
            self._refile(basis)
        elif basis.is_forgotten:
            return  # its link ID may be another order's by now
        elif isinstance(basis, FirstOrder) and basis.is_used and basis.has_ended:
            self._forget_first_order(basis)
            return
        self._on_change(basis)
