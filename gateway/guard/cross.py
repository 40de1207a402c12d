"""What a trader hands in, in the rule's terms. IDs and accounts are opaque bytes."""

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any

from gateway.clock import NEVER
from gateway.guard.tables.young_orders import Order
from gateway.rulebook.instruments.directory import Instrument
from gateway.rulebook.instruments.identifiers import Identifiers
from gateway.rulebook.rulebook import Ruling
from gateway.rulebook.terms import CrossProtocol

if TYPE_CHECKING:
    from gateway.guard.policy import Desk
    from gateway.guard.tables.ledger import Basis


class Form(Enum):
    RFC = "rfc"  # one message that the exchange takes whole
    WORKED = "worked"  # one message that the gateway enters as two orders
    FIRST = "first"  # the initiator's linked order
    SECOND = "second"  # the counterparty's
    PLAIN = "plain"  # an ordinary order that would meet one of the firm's own


@dataclass(eq=False, slots=True)
class Leg:
    """One order, or one side of a cross."""

    desk: "Desk"
    order: Order
    account: bytes | None
    identifiers: Identifiers
    handle: Any  # the desk's own record of the message
    source: object = None  # where a log reader found it
    entered_ns: int | None = None
    cancel_id: bytes | None = None  # of the request that withdrew it


@dataclass(eq=False, slots=True)
class Ticket:
    """A cross, or as much of one as has come. The initiator's leg is first."""

    desk: "Desk"
    form: Form
    cross_id: bytes | None
    identifiers: Identifiers
    legs: list[Leg]
    handle: Any
    source: object = None
    declared: CrossProtocol | None = None
    on_wire: CrossProtocol | None = None  # what the exchange will be asked for, if the message says
    defect: str | None = None  # why it is malformed

    # What the guard has made of it.
    protocol: CrossProtocol | None = None
    instrument: Instrument | None = None
    ruling: Ruling | None = None
    basis: "Basis | None" = None  # the RFQ or first order that it has reserved
    arrived_ns: int = 0
    due_ns: int = NEVER  # when it is to enter, as far as is known
    wake_ns: int = NEVER
    answer_by_ns: int = NEVER  # how long it will wait for the cluster
    is_announced: bool = False  # the trader has been told that it is held
    may_wait: bool = False  # the wait is of the gateway's making, so `early = "reject"` does not apply

    @property
    def unsent(self) -> list[Leg]:
        return [leg for leg in self.legs if leg.entered_ns is None]

    @property
    def awaits_partner(self) -> bool:
        return self.form is Form.FIRST and self.declared is CrossProtocol.A and len(self.legs) == 1
