"""Putting what has become of a cross into words: its decision, and the text for its trader."""

from gateway.clock import NEVER, Instant, rfc3339, seconds
from gateway.guard.decision import Decision, Summary, Timeline, Verdict, text_of
from gateway.guard.events import Form
from gateway.guard.judging.timing import Finding
from gateway.guard.tables.basis import (
    FirstOrder,
    Rfq,
)
from gateway.guard.tables.cross import Cross
from gateway.rulebook.editions import CROSS_TYPES
from gateway.rulebook.terms import Reason


def summary_of(cross: Cross) -> Summary:
    instrument, basis = cross.instrument, cross.basis
    return Summary(
        cross.route.name,
        cross.route.firm,
        text_of(cross.cross_id),
        instrument.symbol if instrument else cross.identifiers.name,
        instrument.product_group if instrument else None,
        instrument.kind if instrument else None,
        cross.protocol,
        cross.ruling.edition if cross.ruling else None,
        text_of(basis.rfq_id) if isinstance(basis, Rfq) else None,
    )


def decide(
    cross: Cross,
    finding: Finding | None,
    verdict: Verdict,
    reason: Reason | None,
    detail: str,
    now: Instant,
) -> Decision:
    basis, now_ns = cross.basis, now.mono_ns
    timeline = None
    if basis is not None and finding is not None and finding.opens_ns:
        closes_ns = None if finding.closes_ns == NEVER else now.wall_at(finding.closes_ns)
        timeline = Timeline(now.wall_at(basis.sent_ns), now.wall_at(finding.opens_ns), closes_ns)
    requests = [*(side.asked.request for side in cross.sides), cross.request]
    sources = [basis.source if basis else None, *(it.source for it in requests if it is not None)]
    about = summary_of(cross)
    return Decision(
        now.wall_ns,
        about.route,
        about.firm,
        about.cross_id,
        about.instrument,
        about.product_group,
        about.kind,
        about.protocol,
        about.edition,
        verdict,
        reason,
        detail,
        about.rfq_id,
        waited_ns=None if basis is None else now_ns - basis.sent_ns,
        notes=notes_on(cross),
        timeline=timeline,
        held_ns=now_ns - cross.arrived_ns if cross.is_announced and verdict is not Verdict.HELD else None,
        late_ns=max(0, now_ns - cross.due_ns) if verdict is Verdict.RELEASED else None,
        evidence=tuple({id(source): source for source in sources if source is not None}.values()),
    )


def notes_on(cross: Cross, *, contrast: bool = True) -> tuple[str, ...]:
    ruling, marked = cross.ruling, cross.declared
    if ruling is None or cross.protocol is None:
        return ()
    notes, run = ruling.notes(cross.protocol, contrast=contrast), ruling.rfc_protocol(cross.on_wire)
    if marked in CROSS_TYPES and marked is not run and cross.defect is None:
        advice = (
            f"; 549={CROSS_TYPES[marked]} asks it for {marked.label}" if marked in ruling.permitted else ""
        )
        notes += (f"it is marked {marked.label}, but the exchange runs it as {run.label}{advice}",)
    return notes


def hold_note(cross: Cross, now: Instant) -> str:
    if cross.awaits_partner:
        return "Held until the other order of the A-Cross comes"
    basis, until = cross.basis, rfc3339(now.wall_at(cross.due_ns))
    if cross.form is Form.PLAIN:
        order_id = text_of(cross.sides[0].order.order_id)
        return f"Held until {until}: order {order_id} would meet one of the firm's own that has not rested"
    if basis is None or cross.due_ns <= now.mono_ns:
        return f"Held at {rfc3339(now.wall_ns)} until it can go straight to the exchange"
    noun = "RFQ" if isinstance(basis, Rfq) else "first order"
    if basis.entered_by_ns == NEVER:
        return f"Held until about {until}: the wait starts when the exchange acknowledges the {noun}"
    if isinstance(basis, FirstOrder) and cross.ruling and cross.ruling.pre_open_ends_ns:
        return f"Held until {until}: the market is in its pre-open, and the wait counts from the open"
    return f"Held until {until}, when the wait after the {noun} is over"


def entry_note(cross: Cross, now: Instant) -> str:
    basis = cross.basis
    if cross.protocol is None:
        return f"order {text_of(cross.sides[0].order.order_id)} entered once the resting order was exposed"
    if basis is None:
        return f"{cross.protocol.label} needs no RFQ and no wait"
    noun = "RFQ" if isinstance(basis, Rfq) else "first order"
    return f"{cross.protocol.label} entered {seconds(now.mono_ns - basis.sent_ns)} after its {noun}"


def halfway_note(cross: Cross, wall_ns: int = 0) -> str:
    """What is left at the exchange of a G-Cross that goes no further."""
    first = cross.basis
    if not isinstance(first, FirstOrder):
        return ""
    order_id = text_of(first.order_id)
    if first.is_refused or first.has_ended or wall_ns >= first.lapses_wall_ns:
        return f". Order {order_id} is not live"
    if first.is_withdrawn:
        return f". Order {order_id} is live until the exchange confirms its cancel"
    return f". Order {order_id} is still live at the exchange; cancel it if it is not wanted"
