"""What the guard tells a route to do."""

from dataclasses import dataclass

from gateway.guard.decision import Summary, Verdict
from gateway.guard.events import Form, Request, SideRequest
from gateway.guard.tables.basis import Backing

__all__ = ["Action", "Backing", "Enter", "EntryTerms", "Refuse", "SendRfq", "Tell", "TellOfRestart"]


@dataclass(frozen=True, slots=True)
class EntryTerms:
    """The terms on which a cross enters, where it rests on an RFQ or a first order."""

    summary: Summary
    backing: Backing
    deadline_ns: int  # the last moment at which it may leave; 0 if the guard only monitors
    follows: bytes | None  # the first order of the cross, if this is its second


@dataclass(frozen=True, slots=True)
class Enter:
    """Send the exchange a whole message, or one side of a cross as an order."""

    route: str
    form: Form
    cross_id: bytes | None
    request: Request
    sides: list[SideRequest]
    is_whole: bool
    timing: EntryTerms | None = None
    is_first_order: bool = False  # of a G-Cross: tell the guard its number once it has one
    follows_other_route: bool = False  # so it must be written after that route's order


@dataclass(frozen=True, slots=True)
class SendRfq:
    """Send an RFQ for the instrument of this cross, and tell the guard its number."""

    route: str
    request: Request
    rfq_id: bytes


@dataclass(frozen=True, slots=True)
class Tell:
    """Tell the trader that one side is held, rejected or cancelled."""

    route: str
    request: Request
    cross_id: bytes | None
    verdict: Verdict
    text: str
    cancel_id: bytes | None  # of the request that cancelled it
    was_held: bool


@dataclass(frozen=True, slots=True)
class Refuse:
    """Refuse a message whose sides cannot be read."""

    route: str
    request: Request
    text: str


@dataclass(frozen=True, slots=True)
class TellOfRestart:
    """Tell the trader that a restart has cancelled a held order."""

    route: str
    stored: bytes  # as `Request.stored` gave it
    order_id: bytes
    cross_id: bytes | None
    text: str


Action = Enter | SendRfq | Tell | Refuse | TellOfRestart
