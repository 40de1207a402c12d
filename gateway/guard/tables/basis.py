"""A cross's *basis* is what it is timed against: an RFQ, or the first order of a G-Cross.

The gateway never sees the exchange take a message in. It knows only that this happened between `sent_ns` and
`entered_by_ns`.
"""

from typing import Final, NamedTuple

from gateway.clock import MILLISECOND, NEVER, Instant
from gateway.guard.events import SideRequest
from gateway.guard.policy import RouteState
from gateway.guard.tables.second_order import SecondOrder
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers

ACKNOWLEDGEMENT_PAD_NS: Final = 10 * MILLISECOND  # the exchange's clock may run a little apart from ours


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
    def __init__(
        self, route: RouteState, name: Name, identifiers: Identifiers, source: object, now_ns: int
    ) -> None:
        self.route = route
        self.symbol, self.identity, self.product_group, self.caveat = name
        self.identifiers = identifiers
        self.source = source
        self.receipt = 0  # the sequence number under which it was sent
        self.shared_as = ""  # its name in a cluster
        self.sent_ns = now_ns
        self.margin_ns = route.margin_ns
        self.entered_by_ns = NEVER if route.policy.rfq_ack else now_ns + route.margin_ns
        self.not_before_ns = 0  # an acknowledgement cannot put `entered_by_ns` earlier than this
        self.is_acknowledged = False
        self.is_refused = False
        self.is_used = False
        self.is_forgotten = False
        self.is_reserved = False  # by a held cross

    @property
    def likely_entered_by_ns(self) -> int:
        """For a cross that is judged but cannot be made to wait for the acknowledgement."""
        return self.sent_ns + self.margin_ns if self.entered_by_ns == NEVER else self.entered_by_ns

    def acknowledge(self, now_ns: int) -> None:
        self.is_acknowledged = True
        if self.route.policy.mode != "audit":
            assumed_ns = 0 if self.entered_by_ns == NEVER else self.entered_by_ns
            self.entered_by_ns = max(now_ns + ACKNOWLEDGEMENT_PAD_NS, assumed_ns, self.not_before_ns)


class Rfq(Basis):
    def __init__(
        self,
        route: RouteState,
        rfq_id: bytes,
        name: Name,
        identifiers: Identifiers,
        source: object,
        now_ns: int,
    ) -> None:
        super().__init__(route, name, identifiers, source, now_ns)
        self.rfq_id = rfq_id
        self.serial = 0  # tells apart RFQs that share an ID and an instant
        self.is_own = False  # the gateway sent it
        self.may_be_used = False  # by a cross whose verdict was undetermined
        self.is_free = False  # a cross could take it
        self.is_retired = False  # too old for any cross
        self.unanswered_copies = 0  # resent by the trader; the exchange may refuse these as duplicates


class FirstOrder(Basis):
    def __init__(
        self, link_id: bytes, route: RouteState, asked: SideRequest, name: Name, now_ns: int
    ) -> None:
        source = asked.request.source if asked.request else None
        super().__init__(route, name, asked.identifiers, source, now_ns)
        self.link_id = link_id
        self.asked = asked
        self.order_id = asked.order.order_id  # the latest: a replace changes it
        self.aliases = [self.order_id]
        self.is_withdrawn = False  # a cancel is on its way
        self.has_ended = False
        self.lapses_wall_ns = NEVER  # a day order's report of expiry may never be seen
        self.promised_until_ns = 0  # another gateway's second order may be on its way until then
        self.price = asked.order.price
        self.second: SecondOrder | None = None
        self.before_replace: tuple[bytes, int, int, int | None] | None = None

    def rests(self, now: Instant) -> bool:
        is_over = self.is_refused or self.has_ended or self.is_withdrawn or self.is_forgotten
        return not is_over and now.wall_ns < self.lapses_wall_ns

    def awaits_second(self, now: Instant) -> bool:
        return not self.is_used and self.rests(now)


class Backing:
    """The RFQ or first order that an entered cross has used. A route keeps it until the exchange answers."""

    def __init__(self, basis: Basis, wait_ns: int, is_whole: bool) -> None:
        self.basis = basis
        self.is_whole = is_whole  # the cross entered as one message
        self._wait_ns = wait_ns

    def is_wait_over(self, now: Instant) -> bool:
        """It may not be, if the exchange has since asked for the RFQ or first order again."""
        return self.basis.entered_by_ns + self._wait_ns <= now.mono_ns

    @property
    def first_order_has_ended(self) -> bool:
        return isinstance(self.basis, FirstOrder) and self.basis.has_ended
