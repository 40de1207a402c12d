"""A decision: one shape for the log, the journal, MQTT, the API and replay."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from gateway.clock import SECOND, Instant, rfc3339, seconds
from gateway.rulebook.terms import CrossProtocol, Kind, Objection, Reason


class Verdict(StrEnum):
    # When enforcing.
    FORWARDED = "forwarded"
    HELD = "held"
    RELEASED = "released"
    REJECTED = "rejected"
    CANCELLED = "cancelled"
    # When judging: one per cross.
    COMPLIANT = "compliant"
    VIOLATION = "violation"
    UNDETERMINED = "undetermined"
    # Either.
    ALERT = "alert"


@dataclass(frozen=True, slots=True)
class Timeline:
    """What a cross was timed against: its RFQ, or the first order of a G-Cross. Wall-clock nanoseconds."""

    basis_ns: int
    opens_ns: int
    closes_ns: int | None  # a G-Cross has no end


@dataclass(frozen=True, slots=True)
class Meeting:
    """An order, and the firm's young orders that it would meet: each one's ClOrdID and when it was sent."""

    order_id: bytes
    resting: tuple[tuple[bytes, int], ...]


@dataclass(frozen=True, slots=True)
class Decision:
    """A held cross is non-public (539.C.2), so nothing here gives its side, price, quantity or accounts."""

    time_ns: int
    route: str
    firm: str
    cross_id: str | None
    instrument: str | None
    product_group: str | None
    kind: Kind | None
    protocol: CrossProtocol | None
    edition: str | None
    verdict: Verdict
    reason: Reason | None
    detail: str
    rfq_id: str | None = None
    waited_ns: int | None = None  # from the RFQ or first order to this decision
    notes: tuple[str, ...] = ()
    # Of the two orders of an undeclared cross. None where nothing shows it: only an audit sees their fills.
    traded: bool | None = None
    accounts_differ: bool | None = None
    # For metrics and reports; not part of the published shape.
    timeline: Timeline | None = None
    meeting: Meeting | None = None  # only in an audit
    held_ns: int | None = None
    late_ns: int | None = None  # how long after its due time a hold was released
    evidence: tuple[object, ...] = ()  # the `source` of each message that the decision rests on

    def to_json(self) -> dict[str, Any]:
        return {
            "time": rfc3339(self.time_ns),
            "route": self.route,
            "firm": self.firm,
            "cross_id": self.cross_id,
            "instrument": self.instrument,
            "product_group": self.product_group,
            "kind": self.kind and self.kind.value,
            "protocol": self.protocol and self.protocol.value,
            "edition": self.edition,
            "verdict": self.verdict.value,
            "reason": self.reason and self.reason.value,
            "detail": self.detail,
            "rfq_id": self.rfq_id,
            "waited_s": None if self.waited_ns is None else self.waited_ns / SECOND,
            "notes": list(self.notes),
            "traded": self.traded,
            "accounts_differ": self.accounts_differ,
        }


@dataclass(frozen=True, slots=True)
class Summary:
    """What a decision is about. It is small enough to store, so a decision can follow a restart."""

    route: str
    firm: str
    cross_id: str | None
    instrument: str | None
    product_group: str | None
    kind: Kind | None
    protocol: CrossProtocol | None
    edition: str | None
    rfq_id: str | None

    def decide(self, verdict: Verdict, reason: Reason | None, detail: str, now: Instant) -> Decision:
        return Decision(
            now.wall_ns,
            self.route,
            self.firm,
            self.cross_id,
            self.instrument,
            self.product_group,
            self.kind,
            self.protocol,
            self.edition,
            verdict,
            reason,
            detail,
            self.rfq_id,
        )


def text_of(value: bytes | None) -> str | None:
    return value.decode("utf-8", "backslashreplace") if value else None


def lone_first_order(gap_ns: int) -> Objection:
    """The objection to an A-Cross's first order whose second never came."""
    return Objection(
        Reason.BAD_SEQUENCE,
        f"the fill-and-kill did not follow within {seconds(gap_ns)}; send both orders together",
    )
