"""What a route tells the guard, in the rule's terms. IDs and accounts are opaque bytes."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Final, Protocol

from mypy_extensions import mypyc_attr

from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.terms import CrossProtocol


class Request(Protocol):
    """A route's own record of a message, or of one side of it. Actions hand it back."""

    @property
    def source(self) -> object:
        """Where a log reader found it, as evidence for a decision."""

    def stored(self) -> bytes:
        """What the route needs to answer it after a restart. It must hold no secret."""


class Style(Enum):
    DAY_LIMIT = "day limit"
    LONGER_LIMIT = "limit, good beyond the day"
    FILL_AND_KILL = "fill and kill"
    IMMEDIATE = "market, or fill or kill"
    DORMANT = "stop, or anything else that is not in the book on entry"


# Reading an enum's member is slow, and every order needs these.
DAY_LIMIT: Final = Style.DAY_LIMIT
LONGER_LIMIT: Final = Style.LONGER_LIMIT
DORMANT: Final = Style.DORMANT


@mypyc_attr(acyclic=True)
class Order:
    def __init__(self, order_id: bytes, buys: bool, price: int | None, style: Style) -> None:
        self.order_id = order_id
        self.buys = buys
        self.price = price  # a fixed-point integer; None takes any price
        self.style = style

    @property
    def rests(self) -> bool:
        return self.style is DAY_LIMIT or self.style is LONGER_LIMIT


@dataclass(frozen=True, slots=True)
class SideRequest:
    """One side of a cross, or one linked order."""

    order: Order
    account: bytes | None
    identifiers: Identifiers
    request: Request | None  # None for an order that entered before a restart, or through another gateway


class Form(Enum):
    RFC = "rfc"  # one message that the exchange takes whole
    WORKED = "worked"  # one message that the gateway enters as two orders
    FIRST = "first"  # the initiator's linked order
    SECOND = "second"  # the counterparty's
    PLAIN = "plain"  # an ordinary order that would meet one of the firm's own


@dataclass(slots=True)
class CrossRequest:
    """A cross, or one linked order of one. The initiator's side is first."""

    form: Form
    cross_id: bytes | None
    identifiers: Identifiers
    request: Request
    sides: list[SideRequest] = field(default_factory=list)
    declared: CrossProtocol | None = None  # what the trader has marked it as
    on_wire: CrossProtocol | None = None  # what the exchange will be asked for, if the message says
    defect: str | None = None  # why it is malformed
    auto_rfq_id: bytes = b""  # the ID to use, if the guard sends an RFQ for it


class Status(Enum):
    PENDING = "pending"
    LIVE = "live"
    REJECTED = "rejected"
    ENDED = "ended"  # filled, cancelled or expired


@dataclass(frozen=True, slots=True)
class Report:
    """The exchange's report on an order."""

    order_id: bytes
    original_id: bytes  # of the order that it replaces or cancels, if any
    exchange_id: bytes | None
    status: Status
    has_new_terms: bool  # it was replaced or restated
    price: int | None
