"""Holds and RFQs as an operator sees them. Nothing here gives a side, price, quantity or account."""

from dataclasses import dataclass
from typing import Final

from gateway.clock import NEVER, SECOND, Instant
from gateway.guard.decision import Summary, text_of
from gateway.guard.events import Form
from gateway.guard.judging.deciding import summary_of
from gateway.guard.tables.basis import Rfq
from gateway.guard.tables.cross import Cross
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import CrossProtocol

_MINUTE: Final = 60 * SECOND
_AFTER_AN_RFQ: Final = (CrossProtocol.A, CrossProtocol.R)

Windows = dict[CrossProtocol, tuple[int, int]]  # when each opens and closes, after the RFQ was sent


@dataclass(frozen=True, slots=True)
class HoldView:
    name: str  # the cross's ID or, for an ordinary order, its ClOrdID
    summary: Summary
    awaits: str
    arrived_ns: int
    due_ns: int | None  # if that is known
    wake_ns: int
    has_unsent: bool  # a monitor keeps half an A-Cross among its holds, though that order has gone


@dataclass(frozen=True, slots=True)
class RfqView:
    rfq_id: str | None
    route: str
    firm: str
    symbol: str
    sent_ns: int
    state: str
    windows: Windows


def hold_id(cross: Cross) -> str:
    return text_of(cross.cross_id or cross.sides[0].order.order_id) or ""


def view_hold(cross: Cross, now: Instant) -> HoldView:
    awaits = _awaited(cross, now)
    due_ns = cross.due_ns if cross.due_ns != NEVER and awaits != "acknowledgement" else None
    return HoldView(
        hold_id(cross), summary_of(cross), awaits, cross.arrived_ns, due_ns, cross.wake_ns, bool(cross.unsent)
    )


def view_rfq(rfq: Rfq, reference: Reference, now: Instant) -> RfqView:
    windows = _windows(rfq, reference, now)
    state = _state(rfq, windows, now.mono_ns - rfq.sent_ns)
    return RfqView(
        text_of(rfq.rfq_id), rfq.route.name, rfq.route.firm, rfq.symbol, rfq.sent_ns, state, windows
    )


def _awaited(cross: Cross, now: Instant) -> str:
    if cross.awaits_partner:
        return "second_order"
    if cross.form is Form.PLAIN:
        return "exposure"
    if cross.basis is not None and cross.basis.entered_by_ns == NEVER:
        return "acknowledgement"
    return "window" if cross.due_ns > now.mono_ns else "connection"


def _windows(rfq: Rfq, reference: Reference, now: Instant) -> Windows:
    instrument = reference.instrument(rfq.identifiers, now.wall_ns)
    if instrument is None:
        return {}
    ruling = reference.rulebook.ruling(instrument, now.wall_ns)
    if now.wall_at(rfq.sent_ns) < ruling.session_open_ns:
        return {}
    entered_ns = (now.mono_ns if rfq.entered_by_ns == NEVER else rfq.entered_by_ns) - rfq.sent_ns
    sent_ns = now.wall_at(rfq.sent_ns)

    def longest_ns(protocol: CrossProtocol, max_wait_ns: int) -> int:
        """Less if the hours end or a session opens first. Both fall on whole minutes."""
        for minute_ns in range(now.wall_ns + -now.wall_ns % _MINUTE, sent_ns + max_wait_ns + 1, _MINUTE):
            for wall_ns in (minute_ns, minute_ns + 1):
                later = reference.rulebook.ruling(instrument, wall_ns)
                if later.objection(protocol) or sent_ns < later.session_open_ns:
                    return wall_ns - 1 - sent_ns
        return max_wait_ns

    return {
        protocol: (entered_ns + row.min_wait_ns, longest_ns(protocol, row.max_wait_ns or 0) - rfq.margin_ns)
        for protocol in _AFTER_AN_RFQ
        if (row := ruling.permitted.get(protocol))
    }


def _state(rfq: Rfq, windows: Windows, age_ns: int) -> str:
    if rfq.is_refused:
        return "refused"
    if rfq.is_used and rfq.route.policy.rfq_single_use:
        return "used"
    if rfq.is_reserved:
        return "reserved"
    if not windows:
        return "no_window"
    opens = [opens_ns for opens_ns, closes_ns in windows.values() if max(opens_ns, age_ns) <= closes_ns]
    if not opens:
        return "expired"
    if rfq.entered_by_ns == NEVER:
        return "unacknowledged"
    return "open" if age_ns >= min(opens) else "waiting"
