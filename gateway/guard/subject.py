"""From a ticket and a finding to a decision."""

from dataclasses import dataclass, replace

from gateway.clock import NEVER, Instant
from gateway.guard.cross import Ticket
from gateway.guard.decision import Decision, Timeline, Verdict
from gateway.guard.tables.ledger import Rfq
from gateway.guard.timing import Finding
from gateway.rulebook.editions import CROSS_TYPES
from gateway.rulebook.terms import CrossProtocol, Kind, Reason


@dataclass(frozen=True, slots=True)
class Subject:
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


def subject_of(ticket: Ticket) -> Subject:
    instrument, basis = ticket.instrument, ticket.basis
    return Subject(
        ticket.desk.name,
        ticket.desk.firm,
        text_of(ticket.cross_id),
        instrument.symbol if instrument else ticket.identifiers.name,
        instrument.product_group if instrument else None,
        instrument.kind if instrument else None,
        ticket.protocol,
        ticket.ruling.edition if ticket.ruling else None,
        text_of(basis.rfq_id) if isinstance(basis, Rfq) else None,
    )


def decide(
    ticket: Ticket,
    finding: Finding | None,
    verdict: Verdict,
    reason: Reason | None,
    detail: str,
    now: Instant,
) -> Decision:
    basis, now_ns = ticket.basis, now.mono_ns
    timeline = None
    if basis is not None and finding is not None and finding.opens_ns:
        closes_ns = None if finding.closes_ns == NEVER else now.wall_at(finding.closes_ns)
        timeline = Timeline(now.wall_at(basis.sent_ns), now.wall_at(finding.opens_ns), closes_ns)
    sources = [basis.source if basis else None, *[leg.source for leg in ticket.legs], ticket.source]
    return replace(
        subject_of(ticket).decide(verdict, reason, detail, now),
        waited_ns=None if basis is None else now_ns - basis.sent_ns,
        notes=notes_on(ticket),
        timeline=timeline,
        held_ns=now_ns - ticket.arrived_ns if ticket.is_announced and verdict is not Verdict.HELD else None,
        late_ns=max(0, now_ns - ticket.due_ns) if verdict is Verdict.RELEASED else None,
        evidence=tuple({id(source): source for source in sources if source is not None}.values()),
    )


def notes_on(ticket: Ticket, *, contrast: bool = True) -> tuple[str, ...]:
    ruling, marked = ticket.ruling, ticket.declared
    if ruling is None or ticket.protocol is None:
        return ()
    notes, run = ruling.notes(ticket.protocol, contrast=contrast), ruling.rfc_protocol(ticket.on_wire)
    if marked in CROSS_TYPES and marked is not run and ticket.defect is None:
        advice = (
            f"; 549={CROSS_TYPES[marked]} asks it for {marked.label}" if marked in ruling.permitted else ""
        )
        notes += (f"it is marked {marked.label}, but the exchange runs it as {run.label}{advice}",)
    return notes


def text_of(value: bytes | None) -> str | None:
    return value.decode("utf-8", "backslashreplace") if value else None
