"""What becomes of a ticket: it enters, waits, or ends with a report.

`settle` is the one path. It runs when a ticket arrives, when its alarm rings and when anything that it rests
on changes, and each time it judges the ticket afresh. So nothing enters on an old judgement.
"""

from collections.abc import Callable
from typing import Final

from gateway.clock import NEVER, Instant, rfc3339
from gateway.guard.claims import PATIENCE_NS, REFUSALS, Answer, Claims
from gateway.guard.cross import Form, Leg, Ticket
from gateway.guard.decision import Decision, Verdict
from gateway.guard.policy import Halt
from gateway.guard.screening import screen
from gateway.guard.subject import decide, text_of
from gateway.guard.tables.holds import Holds
from gateway.guard.tables.ledger import RETRY_NS, FirstOrder, Ledger, Name, Rfq, SecondOrder, seconds
from gateway.guard.tables.young_orders import LONGER_LIMIT
from gateway.guard.timing import Finding, Judge
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import CrossProtocol, Objection, Reason

HALTED: Final = Objection(Reason.HALTED, "the gateway's operator has halted entry; ask when it will resume")
_NEEDS_AN_RFQ: Final = (Reason.NO_RFQ, Reason.RFQ_EXPIRED, Reason.RFQ_ALREADY_USED, Reason.RFQ_UNACKNOWLEDGED)
_ENTRY_ONLY: Final = (Form.RFC, Form.PLAIN)  # the message goes as it is


class Enforcer:
    def __init__(
        self, reference: Reference, ledger: Ledger, holds: Holds, emit: Callable[[Decision], None]
    ) -> None:
        self.reference = reference
        self.claims: Claims | None = None  # only in a cluster
        self._ledger = ledger
        self._holds = holds
        self._emit = emit

    def settle(self, ticket: Ticket, now: Instant) -> None:
        self._ledger.release(ticket)
        if ticket.form is Form.PLAIN:
            self._settle_plain_order(ticket, now)
            return
        objection = screen(ticket, self.reference, now)
        if objection is None and any(leg.desk.halt for leg in ticket.unsent):
            objection = HALTED
        if objection is not None:
            self.reject(ticket, objection, now)
        elif ticket.awaits_partner:
            self._await_partner(ticket, now)
        elif ticket.form is Form.FIRST and ticket.protocol is CrossProtocol.G:
            self._settle_first_order(ticket, now)
        else:
            self._settle_cross(ticket, now)

    def reject(
        self, ticket: Ticket, objection: Objection, now: Instant, finding: Finding | None = None
    ) -> None:
        self.end(ticket, Verdict.REJECTED, objection.reason, objection.detail, now, finding)

    def end(
        self,
        ticket: Ticket,
        verdict: Verdict,
        reason: Reason | None,
        detail: str,
        now: Instant,
        finding: Finding | None = None,
    ) -> None:
        self._holds.remove(ticket)
        self._ledger.release(ticket)
        detail += halfway_note(ticket, now.wall_ns)
        text = f"{reason}: {detail}" if reason else detail
        for leg in ticket.unsent:
            leg.desk.port.report(ticket, leg, verdict, text, now)
        if not ticket.legs:
            ticket.desk.port.report(ticket, None, verdict, text, now)
        self._emit(decide(ticket, finding, verdict, reason, detail, now))

    def enter(self, ticket: Ticket, finding: Finding | None, now: Instant) -> None:
        """Send whatever has not gone, in one step."""
        if ticket.form in _ENTRY_ONLY or not ticket.legs:
            ticket.desk.port.enter(ticket, None, finding, now)
        else:
            for leg in ticket.unsent:
                self._enter_leg(ticket, leg, finding, now)

    def enter_first_order(self, ticket: Ticket, now: Instant) -> FirstOrder:
        leg = ticket.legs[0]
        # A worked cross has no link ID, and none that a trader sends can begin with SOH.
        prefix = b"\x01%b\x01" % ticket.desk.name.encode() if ticket.form is Form.WORKED else b""
        name = Name.of(ticket.instrument) if ticket.instrument else Name("", "")
        first = FirstOrder(prefix + (ticket.cross_id or b""), leg, name, now.mono_ns)
        if leg.order.style is not LONGER_LIMIT:
            first.lapses_wall_ns = self._day_end_ns(ticket, now)
        self._ledger.add_first_order(first, now)
        self._enter_leg(ticket, leg, None, now)
        return first

    def _day_end_ns(self, ticket: Ticket, now: Instant) -> int:
        """A day order that enters in the pre-open belongs to the session that is about to begin."""
        rulebook = self.reference.rulebook
        if ticket.instrument is None or ticket.ruling is None:
            return rulebook.calendar.trade_date_end_ns(now.wall_ns)
        return rulebook.ruling(
            ticket.instrument, ticket.ruling.pre_open_ends_ns or now.wall_ns
        ).trade_date_end_ns

    def _enter_leg(self, ticket: Ticket, leg: Leg, finding: Finding | None, now: Instant) -> None:
        leg.desk.port.enter(ticket, leg, finding, now)
        leg.entered_ns = now.mono_ns
        self._watch(ticket, leg, now)

    def _watch(self, ticket: Ticket, leg: Leg, now: Instant) -> None:
        desk = leg.desk
        if ticket.instrument is not None and desk.policy.undeclared != "off":
            desk.young_orders.add(leg.order, desk.watch.book_of(ticket.instrument), now.mono_ns)

    def _await_partner(self, ticket: Ticket, now: Instant) -> None:
        gap_ns = self.reference.rulebook.values.sequence_gap_ns
        if now.mono_ns > ticket.arrived_ns + gap_ns:
            self.reject(ticket, lone_first_order(gap_ns), now)
        elif self._has_room(ticket, now):
            self._holds.keep(ticket, ticket.arrived_ns + gap_ns + 1)

    def _settle_first_order(self, ticket: Ticket, now: Instant) -> None:
        other = self._ledger.first_order(ticket.desk.firm, ticket.cross_id or b"")
        if other is not None and other.awaits_second(now):
            self.reject(ticket, LINK_IN_USE, now)
        else:
            self.enter_first_order(ticket, now)

    def _settle_cross(self, ticket: Ticket, now: Instant) -> None:
        is_new = ticket not in self._holds
        if ticket.protocol is CrossProtocol.G and ticket.form is Form.WORKED and is_new:
            if not self._has_room(ticket, now):
                return
            ticket.basis, ticket.may_wait = self.enter_first_order(ticket, now), True
        finding = self._judge(ticket, now)
        is_fresh = not (ticket.is_announced or ticket.may_wait)
        claims = self.claims
        may_be_elsewhere = claims is not None and is_fresh and _lacks_basis(finding)
        if claims and may_be_elsewhere and not self._is_agreed(ticket, claims.is_current(ticket), None, now):
            return
        if is_fresh and self._should_request_quote(ticket, finding):
            if not self._has_room(ticket, now):
                return
            ticket.desk.port.request_quote(ticket, now)
            ticket.may_wait = True
            finding = self._judge(ticket, now)

        ticket.basis = finding.basis
        objection = finding.objection
        may_wait = ticket.may_wait or ticket.is_announced or ticket.desk.policy.early == "hold"
        goes_on = objection is None or (finding.wake_ns is not None and may_wait)
        if (
            claims
            and goes_on
            and not self._is_agreed(ticket, claims.claim(ticket, finding, now), finding, now)
        ):
            return
        if objection is None and self._is_clear(ticket, now):
            self._let_in(ticket, finding, now)
        elif objection is None:
            self._hold(ticket, finding, now.mono_ns + RETRY_NS, None, now)
        elif finding.wake_ns is not None and may_wait:
            self._hold(ticket, finding, finding.wake_ns, Reason.TOO_EARLY, now)
        else:
            self.reject(ticket, objection, now, finding)

    def _judge(self, ticket: Ticket, now: Instant) -> Finding:
        return Judge(ticket, self._ledger, self.reference, now).find()

    def _is_agreed(self, ticket: Ticket, answer: Answer, finding: Finding | None, now: Instant) -> bool:
        """If the cluster has not said yes, the ticket is rejected, or waits with no word to the trader."""
        if answer is Answer.YES:
            ticket.answer_by_ns = NEVER
            return True
        ticket.answer_by_ns = min(ticket.answer_by_ns, now.mono_ns + PATIENCE_NS)
        if answer is not Answer.PENDING or now.mono_ns >= ticket.answer_by_ns:
            self.reject(ticket, REFUSALS.get(answer, REFUSALS[Answer.UNAVAILABLE]), now, finding)
        elif self._has_room(ticket, now):
            if finding is not None and finding.basis is not None:
                self._ledger.reserve(finding.basis, ticket)
            ticket.due_ns = max(finding.opens_ns if finding else 0, ticket.arrived_ns)
            self._holds.keep(ticket, ticket.answer_by_ns)
        return False

    def _should_request_quote(self, ticket: Ticket, finding: Finding) -> bool:
        desk, objection = ticket.desk, finding.objection
        return (
            desk.policy.auto_rfq
            and ticket.protocol is not CrossProtocol.G
            and objection is not None
            and objection.reason in _NEEDS_AN_RFQ
            and finding.wake_ns is None
            and finding.is_certain
            and desk.rfq_count < desk.policy.max_rfqs
        )

    def _is_clear(self, ticket: Ticket, now: Instant) -> bool:
        # A C-Cross has no window to miss, so it takes its turn like any order.
        return ticket.protocol is CrossProtocol.C or all(leg.desk.port.is_clear(now) for leg in ticket.unsent)

    def _has_room(self, ticket: Ticket, now: Instant) -> bool:
        """If not, the ticket is rejected."""
        limit = ticket.desk.policy.max_holds
        if ticket in self._holds or len(ticket.desk.holds) < limit:
            return True
        text = f"this route already has {limit} holds (limits.holds_per_route); send it again when some end"
        self.reject(ticket, Objection(Reason.LIMIT_EXCEEDED, text), now)
        return False

    def _let_in(self, ticket: Ticket, finding: Finding, now: Instant) -> None:
        self._holds.remove(ticket)
        if finding.basis is not None:
            self._ledger.set_used(finding.basis, True)
        if isinstance(finding.basis, FirstOrder):
            leg = ticket.legs[-1]
            price = leg.order.price
            second = SecondOrder(leg.desk.name, leg.order.order_id, price, price, finding.wait_ns)
            self._ledger.set_second_order(finding.basis, second)
        self.enter(ticket, finding, now)
        detail = entry_note(ticket, now)
        if not ticket.desk.enforces:
            verdict = Verdict.COMPLIANT  # a monitor still works a G-Cross that it is handed
        else:
            verdict = Verdict.RELEASED if ticket.is_announced else Verdict.FORWARDED
        self._emit(decide(ticket, finding, verdict, None, detail, now))

    def _hold(
        self, ticket: Ticket, finding: Finding, wake_ns: int, reason: Reason | None, now: Instant
    ) -> None:
        if not self._has_room(ticket, now):
            return
        if finding.basis is not None:
            self._ledger.reserve(finding.basis, ticket)
        ticket.due_ns = max(finding.opens_ns, ticket.arrived_ns)
        self._holds.keep(ticket, wake_ns)
        if ticket.is_announced:
            return
        ticket.is_announced = True
        detail = hold_note(ticket, now)
        for leg in ticket.legs if ticket.form is Form.WORKED else ticket.unsent:
            leg.desk.port.report(ticket, leg, Verdict.HELD, detail, now)
        if ticket.desk.enforces:
            self._emit(decide(ticket, finding, Verdict.HELD, reason, detail, now))

    def _settle_plain_order(self, ticket: Ticket, now: Instant) -> None:
        assert ticket.instrument is not None
        desk, leg = ticket.desk, ticket.legs[0]
        met = desk.watch.book_of(ticket.instrument).met_by(leg.order, now.mono_ns)
        if desk.halt is Halt.ORDERS:
            self.reject(ticket, HALTED, now)
        elif met is not None:
            finding = Finding(opens_ns=met.exposed_ns + desk.margin_ns)
            self._hold(ticket, finding, finding.opens_ns, Reason.UNDECLARED_CROSS, now)
        else:
            self._let_in(ticket, Finding(), now)
            self._watch(ticket, leg, now)


LINK_IN_USE: Final = Objection(
    Reason.BAD_SEQUENCE, "another initiator's order already has this link ID; give each cross its own"
)


def _lacks_basis(finding: Finding) -> bool:
    if finding.objection is None or finding.wake_ns is not None:
        return False
    reason = finding.objection.reason
    return reason in _NEEDS_AN_RFQ or (reason is Reason.NO_FIRST_ORDER and finding.basis is None)


def lone_first_order(gap_ns: int) -> Objection:
    return Objection(
        Reason.BAD_SEQUENCE,
        f"the fill-and-kill did not follow within {seconds(gap_ns)}; send both orders together",
    )


def hold_note(ticket: Ticket, now: Instant) -> str:
    if ticket.awaits_partner:
        return "Held until the other order of the A-Cross comes"
    basis, until = ticket.basis, rfc3339(now.wall_at(ticket.due_ns))
    if ticket.form is Form.PLAIN:
        order_id = text_of(ticket.legs[0].order.order_id)
        return f"Held until {until}: order {order_id} would meet one of the firm's own that has not rested"
    if basis is None or ticket.due_ns <= now.mono_ns:
        return f"Held at {rfc3339(now.wall_ns)} until it can go straight to the exchange"
    noun = "RFQ" if isinstance(basis, Rfq) else "first order"
    if basis.entered_by_ns == NEVER:
        return f"Held until about {until}: the wait starts when the exchange acknowledges the {noun}"
    if isinstance(basis, FirstOrder) and ticket.ruling and ticket.ruling.pre_open_ends_ns:
        return f"Held until {until}: the market is in its pre-open, and the wait counts from the open"
    return f"Held until {until}, when the wait after the {noun} is over"


def entry_note(ticket: Ticket, now: Instant) -> str:
    basis = ticket.basis
    if ticket.protocol is None:
        return f"order {text_of(ticket.legs[0].order.order_id)} entered once the resting order was exposed"
    if basis is None:
        return f"{ticket.protocol.label} needs no RFQ and no wait"
    noun = "RFQ" if isinstance(basis, Rfq) else "first order"
    return f"{ticket.protocol.label} entered {seconds(now.mono_ns - basis.sent_ns)} after its {noun}"


def halfway_note(ticket: Ticket, wall_ns: int = 0) -> str:
    """What is left at the exchange of a G-Cross that goes no further."""
    first = ticket.basis
    if not isinstance(first, FirstOrder):
        return ""
    order_id = text_of(first.order_id)
    if first.is_refused or first.has_ended or wall_ns >= first.lapses_wall_ns:
        return f". Order {order_id} is not live"
    if first.is_withdrawn:
        return f". Order {order_id} is live until the exchange confirms its cancel"
    return f". Order {order_id} is still live at the exchange; cancel it if it is not wanted"
