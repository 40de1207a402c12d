"""What crosses are timed against: RFQs, and the first orders of G-Crosses.

The gateway never sees the exchange take a message in. It knows only that this happened between `sent_ns` and
`entered_by_ns`.
"""

from bisect import insort
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Final, NamedTuple

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.guard.cross import Leg, Ticket
from gateway.guard.policy import Desk
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers

ACKNOWLEDGEMENT_PAD_NS: Final = 10 * MILLISECOND  # the exchange's clock may run a little apart from ours
RETRY_NS: Final = 2 * MILLISECOND  # between looks at a connection that is backed up
_FORGET_SLICE: Final = 500  # RFQs in one turn, so that forgetting never makes a release late
_MAX_ALIASES: Final = 16
_ANSWER_NS: Final = SECOND  # how long a refusal is taken to be on its way, where nothing is acknowledged


class Name(NamedTuple):
    """What the ledger keeps of an instrument."""

    symbol: str
    identity: str
    product_group: str | None = None
    caveat: str | None = None

    @staticmethod
    def of(instrument: Instrument) -> "Name":
        return Name(instrument.symbol, instrument.identity, instrument.product_group, instrument.caveat)


class Basis:
    def __init__(self, desk: Desk, name: Name, identifiers: Identifiers, source: object, now_ns: int) -> None:
        self.desk = desk
        self.symbol, self.identity, self.product_group, self.caveat = name
        self.identifiers = identifiers
        self.source = source
        self.receipt = 0  # the number under which the desk sent it
        self.shared_as = ""  # its name in a cluster
        self.sent_ns = now_ns
        self.margin_ns = desk.margin_ns
        self.entered_by_ns = NEVER if desk.policy.rfq_ack else now_ns + desk.margin_ns
        self.not_before_ns = 0  # an acknowledgement cannot put `entered_by_ns` earlier than this
        self.is_acknowledged = False
        self.is_refused = False
        self.is_used = False
        self.is_forgotten = False
        self.holders: list[Ticket] = []

    @property
    def likely_entered_by_ns(self) -> int:
        """For a cross that is judged but cannot be made to wait for the acknowledgement."""
        return self.sent_ns + self.margin_ns if self.entered_by_ns == NEVER else self.entered_by_ns

    def acknowledge(self, now_ns: int) -> None:
        self.is_acknowledged = True
        if self.desk.policy.mode != "audit":
            assumed_ns = 0 if self.entered_by_ns == NEVER else self.entered_by_ns
            self.entered_by_ns = max(now_ns + ACKNOWLEDGEMENT_PAD_NS, assumed_ns, self.not_before_ns)


class Rfq(Basis):
    def __init__(
        self, desk: Desk, rfq_id: bytes, name: Name, identifiers: Identifiers, source: object, now_ns: int
    ) -> None:
        super().__init__(desk, name, identifiers, source, now_ns)
        self.rfq_id = rfq_id
        self.serial = 0  # tells apart RFQs that share an ID and an instant
        self.is_own = False  # the gateway sent it
        self.may_be_used = False  # by a cross whose verdict was undetermined
        self.is_free = False  # it is in its line's `free`
        self.is_retired = False  # too old for any cross
        self.unanswered_copies = 0  # resent by the trader; the exchange may refuse these as duplicates


@dataclass(frozen=True)
class SecondOrder:
    """A G-Cross's second order, once it has been sent. The journal stores it: rename no field."""

    route: str
    order_id: bytes
    price: int | None  # None takes any price
    asked_price: int | None  # by its latest replace, which the exchange may have accepted
    wait_ns: int
    has_ended: bool = False


class FirstOrder(Basis):
    def __init__(self, link_id: bytes, leg: Leg, name: Name, now_ns: int) -> None:
        super().__init__(leg.desk, name, leg.identifiers, leg.source, now_ns)
        self.link_id = link_id
        self.leg = leg
        self.order_id = leg.order.order_id  # the latest: a replace changes it
        self.aliases = [self.order_id]
        self.is_withdrawn = False  # a cancel is on its way
        self.has_ended = False
        self.lapses_wall_ns = NEVER  # a day order's report of expiry may never be seen
        self.promised_until_ns = 0  # another gateway's second order may be on its way until then
        self.price = leg.order.price
        self.second: SecondOrder | None = None
        self.before_replace: tuple[bytes, int, int, int | None] | None = None

    def rests(self, now: Instant) -> bool:
        is_over = self.is_refused or self.has_ended or self.is_withdrawn or self.is_forgotten
        return not is_over and now.wall_ns < self.lapses_wall_ns

    def awaits_second(self, now: Instant) -> bool:
        return not self.is_used and self.rests(now)


class Line:
    """One firm's RFQs in one instrument, oldest first."""

    def __init__(self) -> None:
        self.rfqs: deque[Rfq] = deque()
        self.free: deque[Rfq] = deque()  # those that a cross could take
        self.entered_serial = 0  # no RFQ after this one is known to have entered
        self.unsettled: dict[Ticket, None] = {}  # holds that await an acknowledgement


class Ledger:
    def __init__(
        self,
        desks: Mapping[str, Desk],
        reconsider: Callable[[Ticket, Instant], None],
        on_change: Callable[[Basis], None],
    ) -> None:
        self._desks = desks
        self._reconsider = reconsider
        self._on_change = on_change
        self._lines: dict[tuple[str, str], Line] = {}
        self._rfqs: deque[Rfq] = deque()
        self._first_orders: dict[tuple[str, bytes], FirstOrder] = {}
        # Each firm's latest RFQ that could be for any instrument: when it was sent, and what it lacks.
        self.unplaced_rfqs: dict[str, tuple[int, str]] = {}
        self._serial = 0
        self._delayed: dict[Basis, int] = {}  # since when
        # In a cluster, output can wait for replication. This gives a time before the oldest that does.
        self.unreplicated_since: Callable[[], int] | None = None
        self.wake_ns = NEVER

    # RFQs

    def line(self, firm: str, identity: str) -> Line | None:
        return self._lines.get((firm, identity))

    def newest_rfqs(self) -> Iterator[Rfq]:
        return reversed(self._rfqs)

    def add_rfq(self, rfq: Rfq, now: Instant) -> None:
        desk = rfq.desk
        self._serial = rfq.serial = rfq.serial or self._serial + 1
        namesakes = desk.rfqs.setdefault(rfq.rfq_id, [])
        if namesakes and namesakes[0].sent_ns != rfq.sent_ns:
            rfq.not_before_ns = rfq.sent_ns + rfq.margin_ns  # the next answer may be to the older one
        namesakes.append(rfq)
        desk.rfq_count += 1
        self._rfqs.append(rfq)
        line = self._lines.get((desk.firm, rfq.identity))
        if line is None:
            line = self._lines[desk.firm, rfq.identity] = Line()
        line.rfqs.append(rfq)
        self._refile(rfq)
        self._check_departure(rfq, now)
        self._on_change(rfq)

    def answer_rfq(
        self, desk: Desk, rfq_id: bytes, accepted: bool, now: Instant, only: Collection[str] = ()
    ) -> None:
        """`only` gives the identities that the answer is about, where it is not about the whole RFQ."""
        namesakes = desk.rfqs.get(rfq_id, [])
        if only and {rfq.identity for rfq in namesakes}.issuperset(only):
            namesakes = [rfq for rfq in namesakes if rfq.identity in only]
        if not namesakes:
            return
        newest = namesakes[-1]
        unanswered = [rfq for rfq in namesakes if not (rfq.is_acknowledged or rfq.is_refused)]
        if unanswered and (accepted or desk.policy.rfq_ack):
            # Answers come in order, and one message may ask about several instruments.
            answered = [rfq for rfq in unanswered if rfq.sent_ns == unanswered[0].sent_ns]
        elif newest.unanswered_copies and (not unanswered or now.mono_ns - newest.sent_ns > _ANSWER_NS):
            newest.unanswered_copies -= 1
            answered = []
        elif accepted:
            answered = []
        else:  # nothing shows which is meant, so it is each that could be
            since_ns = min(newest.sent_ns, now.mono_ns - _ANSWER_NS)
            answered = [rfq for rfq in unanswered or namesakes if rfq.sent_ns >= since_ns] or [newest]
        for rfq in answered:
            if accepted:
                rfq.acknowledge(now.mono_ns)
            else:
                rfq.is_refused = True
            self.changed(rfq, now)

    def retire(self, line: Line, entered_before_ns: int) -> None:
        """Spare later crosses a search through RFQs that are past use."""
        while line.free and line.free[0].likely_entered_by_ns < entered_before_ns:
            line.free[0].is_retired = True
            self._refile(line.free[0])

    def forget_rfqs(self, sent_before_ns: int) -> int:
        """Returns when the oldest that is left was sent."""
        rfqs = self._rfqs
        for _ in range(_FORGET_SLICE):
            if not rfqs or rfqs[0].sent_ns >= sent_before_ns:
                break
            rfq = rfqs.popleft()
            desk = rfq.desk
            rfq.is_forgotten = True
            self._refile(rfq)
            line = self._lines[desk.firm, rfq.identity]
            line.rfqs.remove(rfq)
            if not line.rfqs:
                del self._lines[desk.firm, rfq.identity]
            desk.rfq_count -= 1
            desk.rfqs[rfq.rfq_id].remove(rfq)
            if not desk.rfqs[rfq.rfq_id]:
                del desk.rfqs[rfq.rfq_id]
            self._on_change(rfq)
        return rfqs[0].sent_ns if rfqs else NEVER

    def _refile(self, rfq: Rfq) -> None:
        line = self._lines.get((rfq.desk.firm, rfq.identity))
        if line is None:  # it has been forgotten
            return
        if rfq.entered_by_ns != NEVER and rfq.serial > line.entered_serial:
            line.entered_serial = rfq.serial
        is_taken = rfq.desk.policy.rfq_single_use and (rfq.is_used or bool(rfq.holders))
        is_free = not (is_taken or rfq.is_refused or rfq.is_retired or rfq.is_forgotten)
        if is_free == rfq.is_free:
            return
        rfq.is_free = is_free
        if not is_free:
            line.free.remove(rfq)
        elif not line.free or line.free[-1].serial < rfq.serial:
            line.free.append(rfq)
        else:
            insort(line.free, rfq, key=lambda other: other.serial)

    # First orders

    def first_order(self, firm: str, link_id: bytes) -> FirstOrder | None:
        return self._first_orders.get((firm, link_id))

    def add_first_order(self, first: FirstOrder, now: Instant) -> None:
        desk = first.desk
        if (previous := self.first_order(desk.firm, first.link_id)) is not None:
            self._forget_first_order(previous)
        if len(desk.first_orders) >= desk.policy.max_holds:
            self._make_room(desk, now)
        self._first_orders[desk.firm, first.link_id] = first
        desk.first_orders[first] = None
        for alias in first.aliases:
            desk.first_orders_by_id[alias] = first
        self._index_second(first, True)
        self._check_departure(first, now)
        self._on_change(first)

    def _make_room(self, desk: Desk, now: Instant) -> None:
        """Of the oldest first orders, forget one that is done with if there is any."""
        oldest = list(islice((first for first in desk.first_orders if not first.holders), _FORGET_SLICE))
        if oldest:
            self._forget_first_order(next((it for it in oldest if not it.awaits_second(now)), oldest[0]))

    def add_alias(self, first: FirstOrder, order_id: bytes) -> None:
        by_id = first.desk.first_orders_by_id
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
        desk = first.desk
        first.before_replace = (first.order_id, first.sent_ns, first.entered_by_ns, first.price)
        first.price = price
        first.order_id, first.sent_ns, first.margin_ns = order_id, now.mono_ns, desk.margin_ns
        first.entered_by_ns = NEVER if desk.policy.rfq_ack else now.mono_ns + desk.margin_ns
        first.is_acknowledged = False
        if order_id in first.aliases:
            first.not_before_ns = now.mono_ns + desk.margin_ns  # the next report may be on the older terms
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
        if second is None or second.route not in self._desks:
            return
        by_id = self._desks[second.route].seconds_by_id
        if is_wanted and not second.has_ended:
            by_id[second.order_id] = first
        elif by_id.get(second.order_id) is first:
            del by_id[second.order_id]

    def _forget_first_order(self, first: FirstOrder) -> None:
        desk = first.desk
        self._index_second(first, False)
        first.is_forgotten = True
        del self._first_orders[desk.firm, first.link_id]
        del desk.first_orders[first]
        for alias in first.aliases:
            if desk.first_orders_by_id.get(alias) is first:
                del desk.first_orders_by_id[alias]
        self._on_change(first)

    # Either

    def _check_departure(self, basis: Basis, now: Instant) -> None:
        """With no acknowledgement to come, a wait can count only from when the message really leaves."""
        if basis.desk.policy.rfq_ack or basis.is_acknowledged:
            return
        may_wait = self.unreplicated_since is not None or not basis.desk.port.is_clear(now)
        is_stuck = basis.sent_ns == now.mono_ns and may_wait
        if is_stuck or basis.entered_by_ns == NEVER:
            self._delay(basis, now)

    def _has_left(self, basis: Basis, written_ns: int, now: Instant) -> bool:
        is_replicated = self.unreplicated_since is None or self.unreplicated_since() > written_ns
        return is_replicated and basis.desk.port.is_clear(now)

    def _delay(self, basis: Basis, now: Instant) -> None:
        basis.entered_by_ns = NEVER
        self._delayed[basis] = now.mono_ns
        self.wake_ns = min(self.wake_ns, now.mono_ns + RETRY_NS)

    def tick(self, now: Instant) -> None:
        for basis, since_ns in list(self._delayed.items()):
            if basis.is_forgotten or basis.entered_by_ns != NEVER:
                del self._delayed[basis]
            elif self._has_left(basis, since_ns, now):
                del self._delayed[basis]
                basis.entered_by_ns = now.mono_ns + basis.margin_ns
                self.changed(basis, now)
        self.wake_ns = now.mono_ns + 10 * RETRY_NS if self._delayed else NEVER

    def resend(self, basis: Basis, now: Instant) -> None:
        """The exchange asked for it again, so it may be entering only now."""
        if not basis.is_acknowledged and (basis.entered_by_ns != NEVER or basis in self._delayed):
            basis.entered_by_ns = now.mono_ns + basis.margin_ns
            if self.unreplicated_since is not None or basis in self._delayed:
                self._delay(basis, now)
            self.changed(basis, now)

    def changed(self, basis: Basis, now: Instant) -> None:
        """Record a change, and have the holds that it touches judged again."""
        tickets = list(basis.holders)
        self._record(basis)
        if isinstance(basis, Rfq) and basis.is_free:
            unsettled = self._lines[basis.desk.firm, basis.identity].unsettled
            tickets += islice(unsettled, 1 if basis.desk.policy.rfq_single_use else None)
        for ticket in dict.fromkeys(tickets):
            self._reconsider(ticket, now)

    def reserve(self, basis: Basis, ticket: Ticket) -> None:
        ticket.basis = basis
        basis.holders.append(ticket)
        if isinstance(basis, Rfq):
            self._refile(basis)
            if basis.entered_by_ns == NEVER:
                self._lines[basis.desk.firm, basis.identity].unsettled[ticket] = None

    def release(self, ticket: Ticket) -> None:
        """Undo a reservation. The ticket goes on naming its basis."""
        basis = ticket.basis
        if basis is not None and ticket in basis.holders:
            basis.holders.remove(ticket)
            if isinstance(basis, Rfq) and not basis.is_forgotten:
                self._refile(basis)
                self._lines[basis.desk.firm, basis.identity].unsettled.pop(ticket, None)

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


def seconds(duration_ns: int) -> str:
    return f"{round(duration_ns / SECOND, 3):g} s"
