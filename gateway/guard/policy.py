"""A route as the guard sees it: its settings, its tables, and the port through which the guard acts."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Literal, Protocol

from gateway.clock import MILLISECOND, Instant
from gateway.guard.cross import Leg, Ticket
from gateway.guard.decision import Verdict
from gateway.guard.tables.young_orders import Watch, YoungOrders

if TYPE_CHECKING:
    from gateway.guard.tables.ledger import FirstOrder, Rfq
    from gateway.guard.timing import Finding


@dataclass(frozen=True)
class Policy:
    # An audit judges as "monitor" does, but knows that it cannot change what happened.
    mode: Literal["enforce", "monitor", "audit"] = "enforce"
    early: Literal["hold", "reject"] = "hold"
    auto_rfq: bool = False
    undeclared: Literal["alert", "hold", "reject", "off"] = "alert"
    rfq_single_use: bool = True
    rfq_ack: bool = True
    margin_ns: int = 250 * MILLISECOND
    max_holds: int = 10_000
    max_rfqs: int = 250_000
    max_messages_per_s: int = 1_000_000


class Halt(StrEnum):
    CROSSES = "crosses"
    ORDERS = "orders"  # crosses too


class Port(Protocol):
    def is_clear(self, now: Instant) -> bool:
        """Whether a message sent now would go straight to the exchange."""

    def enter(self, ticket: Ticket, leg: Leg | None, finding: "Finding | None", now: Instant) -> None:
        """Send one leg, or with none the whole message. `finding` is what its entry rests on."""

    def request_quote(self, ticket: Ticket, now: Instant) -> None:
        """Send an RFQ for the ticket's instrument, and put it in the ledger."""

    def report(self, ticket: Ticket, leg: Leg | None, verdict: Verdict, text: str, now: Instant) -> None:
        """Tell the trader about one leg, or with none about a message whose legs cannot be read."""


class Desk:
    def __init__(self, name: str, firm: str, policy: Policy, port: Port, watch: Watch) -> None:
        self.name = name
        self.firm = firm
        self.policy = policy
        self.port = port
        self.enforces = policy.mode == "enforce"
        self.halt: Halt | None = None
        # How long after its send a message may enter. An audit sets it for each message, from its stamp.
        self.margin_ns = policy.margin_ns
        # An audit of a log that begins in mid-session knows nothing of the time before this.
        self.blind_before_ns: int | None = None

        self.watch = watch
        self.young_orders = YoungOrders()
        self.holds: dict[Ticket, None] = {}
        self.held_legs: dict[bytes, Ticket] = {}
        self.held_crosses: dict[bytes, Ticket] = {}
        self.rfqs: dict[bytes, list[Rfq]] = {}
        self.rfq_count = 0
        self.first_orders: dict[FirstOrder, None] = {}
        self.first_orders_by_id: dict[bytes, FirstOrder] = {}
        self.seconds_by_id: dict[
            bytes, FirstOrder
        ] = {}  # the first order that each live second order follows
