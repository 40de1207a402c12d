"""What the guard asks when other gateways share its ledger. Every answer comes at once, from memory."""

from enum import Enum, auto
from typing import Final, Protocol

from gateway.clock import SECOND, Instant
from gateway.guard.judging.timing import Finding
from gateway.guard.tables.cross import Cross
from gateway.rulebook.terms import Objection, Reason

PATIENCE_NS: Final = 2 * SECOND


class Answer(Enum):
    YES = auto()
    PENDING = auto()  # the cross will be reconsidered when there is news
    TAKEN = auto()
    UNAVAILABLE = auto()


class Claims(Protocol):
    def is_current(self, cross: Cross) -> Answer:
        """Whether the ledger has all that the others had shared when the cross came."""

    def claim(self, cross: Cross, finding: Finding, now: Instant) -> Answer:
        """Whether the finding's basis is this gateway's to use. It may bring `closes_ns` forward."""


REFUSALS: Final = {
    Answer.TAKEN: Objection(
        Reason.NO_FIRST_ORDER, "another gateway has matched the first order; start the cross again"
    ),
    Answer.UNAVAILABLE: Objection(
        Reason.CLUSTER_UNAVAILABLE,
        "this gateway cannot agree with the others on the RFQ or first order, as NATS or the gateway that "
        "sent it is out of reach; send the cross again shortly",
    ),
}
