"""What becomes of a cross: it enters, waits, or ends with a report.

`settle` is the one path. It runs when a cross arrives, when its time comes and when anything that it rests
on changes, and each time it judges the cross afresh. So nothing enters on an old judgement.
"""

from collections.abc import Callable
from typing import Final

from gateway.clock import NEVER, Instant
from gateway.guard.actions import Action, Enter, EntryTerms, Refuse, SendRfq, Tell
from gateway.guard.decision import Decision, Verdict, lone_first_order
from gateway.guard.events import LONGER_LIMIT, Form
from gateway.guard.judging.claims import PATIENCE_NS, REFUSALS, Answer, Claims
from gateway.guard.judging.deciding import (
    decide,
    entry_note,
    halfway_note,
    hold_note,
    summary_of,
)
from gateway.guard.judging.screening import screen
from gateway.guard.judging.timing import CrossTiming, Finding
from gateway.guard.policy import HALTED, Halt
from gateway.guard.tables.basis import (
    Backing,
    FirstOrder,
    Name,
    Rfq,
)
from gateway.guard.tables.cross import Cross, Side
from gateway.guard.tables.ledger import RETRY_NS
from gateway.guard.tables.second_order import SecondOrder
from gateway.guard.tables.tables import Tables
from gateway.rulebook.terms import CrossProtocol, Objection, Reason

_NEEDS_AN_RFQ: Final = (Reason.NO_RFQ, Reason.RFQ_EXPIRED, Reason.RFQ_ALREADY_USED, Reason.RFQ_UNACKNOWLEDGED)
_ENTRY_ONLY: Final = (Form.RFC, Form.PLAIN)  # the message goes as it is


class Enforcer:
    def __init__(
        self, tables: Tables, act: Callable[[Action], None], emit: Callable[[Decision], None]
    ) -> None:
        self.claims: Claims | None = None  # only in a cluster
        self.emit = emit
        self._tables = tables
        self._ledger = tables.ledger
        self._holds = tables.holds
        self._act = act

    def settle(self, cross: Cross, now: Instant) -> None:
        self._ledger.release(cross)
        if cross.form is Form.PLAIN:
            self._settle_plain_order(cross, now)
            return
        objection = screen(cross, self._tables.reference, now)
        if objection is None and any(side.route.halt for side in cross.unsent):
            objection = HALTED
        if objection is not None:
            self.reject(cross, objection, now)
        elif cross.awaits_partner:
            self._await_partner(cross, now)
        elif cross.form is Form.FIRST and cross.protocol is CrossProtocol.G:
            self._settle_first_order(cross, now)
        else:
            self._settle_cross(cross, now)

    def reject(
        self, cross: Cross, objection: Objection, now: Instant, finding: Finding | None = None
    ) -> None:
        self._end(cross, Verdict.REJECTED, objection.reason, objection.detail, now, finding)

    def cancel(self, cross: Cross, reason: Reason | None, detail: str, now: Instant) -> None:
        self._end(cross, Verdict.CANCELLED, reason, detail, now)

    def _end(
        self,
        cross: Cross,
        verdict: Verdict,
        reason: Reason | None,
        detail: str,
        now: Instant,
        finding: Finding | None = None,
    ) -> None:
        self._holds.remove(cross)
        self._ledger.release(cross)
        detail += halfway_note(cross, now.wall_ns)
        text = f"{reason}: {detail}" if reason else detail
        for side in cross.unsent:
            self._tell(cross, side, verdict, text)
        if not cross.sides:
            self._act(Refuse(cross.route.name, cross.request, text))
        self.emit(decide(cross, finding, verdict, reason, detail, now))

    def enter(self, cross: Cross, finding: Finding | None, now: Instant) -> None:
        """Send whatever has not gone, in one step."""
        if cross.form in _ENTRY_ONLY or not cross.sides:
            sides, timing = [side.asked for side in cross.sides], self._timing(cross, None, finding, now)
            self._act(Enter(cross.route.name, cross.form, cross.cross_id, cross.request, sides, True, timing))
        else:
            for side in cross.unsent:
                self._enter_side(cross, side, finding, now)

    def enter_first_order(self, cross: Cross, now: Instant) -> FirstOrder:
        side = cross.sides[0]
        # A worked cross has no link ID, and none that a trader sends can begin with SOH.
        prefix = b"\x01%b\x01" % cross.route.name.encode() if cross.form is Form.WORKED else b""
        name = Name.of(cross.instrument) if cross.instrument else Name("", "")
        first = FirstOrder(prefix + (cross.cross_id or b""), side.route, side.asked, name, now.mono_ns)
        if side.order.style is not LONGER_LIMIT:
            first.lapses_wall_ns = self._day_end_ns(cross, now)
        self._ledger.add_first_order(first, now)
        self._enter_side(cross, side, None, now, is_first_order=True)
        return first

    def _day_end_ns(self, cross: Cross, now: Instant) -> int:
        """A day order that enters in the pre-open belongs to the session that is about to begin."""
        rulebook = self._tables.reference.rulebook
        if cross.instrument is None or cross.ruling is None:
            return rulebook.calendar.trade_date_end_ns(now.wall_ns)
        return rulebook.ruling(
            cross.instrument, cross.ruling.pre_open_ends_ns or now.wall_ns
        ).trade_date_end_ns

    def _enter_side(
        self, cross: Cross, side: Side, finding: Finding | None, now: Instant, is_first_order: bool = False
    ) -> None:
        assert side.asked.request is not None
        self._act(
            Enter(
                side.route.name,
                cross.form,
                cross.cross_id,
                side.asked.request,
                [side.asked],
                is_whole=False,
                timing=self._timing(cross, side, finding, now),
                is_first_order=is_first_order,
                follows_other_route=side.route is not cross.sides[0].route,
            )
        )
        side.entered_ns = now.mono_ns
        self._watch(cross, side, now)

    def _timing(
        self, cross: Cross, side: Side | None, finding: Finding | None, now: Instant
    ) -> EntryTerms | None:
        if finding is None or finding.basis is None:
            return None
        route, first = side.route if side else cross.route, cross.sides[0]
        deadline_ns = finding.closes_ns
        if cross.protocol is CrossProtocol.A:  # its two orders have to enter together
            gap_ns = self._tables.reference.rulebook.values.sequence_gap_ns
            deadline_ns = min(deadline_ns, now.mono_ns + max(gap_ns - route.margin_ns, gap_ns // 4))
        return EntryTerms(
            summary_of(cross),
            Backing(finding.basis, finding.wait_ns, is_whole=side is None),
            deadline_ns if route.enforces else 0,
            follows=None if side is None or side is first else first.order.order_id,
        )

    def _tell(self, cross: Cross, side: Side, verdict: Verdict, text: str) -> None:
        assert side.asked.request is not None
        about = side.route.name, side.asked.request, cross.cross_id
        self._act(Tell(*about, verdict, text, side.cancel_id, cross.is_announced))

    def _watch(self, cross: Cross, side: Side, now: Instant) -> None:
        books, route = self._tables.books, side.route
        if cross.instrument is not None and route.watches_orders:
            book = books.of_firm(route.firm).book_of(cross.instrument)
            books.add(books.young_orders_of(route), side.order, book, now.mono_ns)

    def _send_rfq(self, cross: Cross, now: Instant) -> None:
        assert cross.instrument is not None
        name = Name.of(cross.instrument)
        rfq = Rfq(cross.route, cross.auto_rfq_id, name, cross.identifiers, None, now.mono_ns)
        rfq.is_own = True
        self._ledger.add_rfq(rfq, now)
        self._act(SendRfq(cross.route.name, cross.request, rfq.rfq_id))

    def _await_partner(self, cross: Cross, now: Instant) -> None:
        gap_ns = self._tables.reference.rulebook.values.sequence_gap_ns
        if now.mono_ns > cross.arrived_ns + gap_ns:
            self.reject(cross, lone_first_order(gap_ns), now)
        elif self._has_room(cross, now):
            self._holds.keep(cross, cross.arrived_ns + gap_ns + 1)

    def _settle_first_order(self, cross: Cross, now: Instant) -> None:
        other = self._ledger.first_order(cross.route.firm, cross.cross_id or b"")
        if other is not None and other.awaits_second(now):
            self.reject(cross, LINK_IN_USE, now)
        else:
            self.enter_first_order(cross, now)

    def _settle_cross(self, cross: Cross, now: Instant) -> None:
        is_new = cross not in self._holds
        if cross.protocol is CrossProtocol.G and cross.form is Form.WORKED and is_new:
            if not self._has_room(cross, now):
                return
            cross.basis, cross.may_wait = self.enter_first_order(cross, now), True
        finding = self._judge(cross, now)
        is_fresh = not (cross.is_announced or cross.may_wait)
        claims = self.claims
        may_be_elsewhere = claims is not None and is_fresh and _lacks_basis(finding)
        if claims and may_be_elsewhere and not self._is_agreed(cross, claims.is_current(cross), None, now):
            return
        if is_fresh and self._should_request_quote(cross, finding):
            if not self._has_room(cross, now):
                return
            self._send_rfq(cross, now)
            cross.may_wait = True
            finding = self._judge(cross, now)

        cross.basis = finding.basis
        objection = finding.objection
        may_wait = cross.may_wait or cross.is_announced or cross.route.policy.early == "hold"
        goes_on = objection is None or (finding.wake_ns is not None and may_wait)
        if claims and goes_on and not self._is_agreed(cross, claims.claim(cross, finding, now), finding, now):
            return
        if objection is None and self._is_clear(cross, now):
            self._let_in(cross, finding, now)
        elif objection is None:
            self._hold(cross, finding, now.mono_ns + RETRY_NS, None, now)
        elif finding.wake_ns is not None and may_wait:
            self._hold(cross, finding, finding.wake_ns, Reason.TOO_EARLY, now)
        else:
            self.reject(cross, objection, now, finding)

    def _judge(self, cross: Cross, now: Instant) -> Finding:
        return CrossTiming(cross, self._ledger, self._tables.reference, now).find()

    def _is_agreed(self, cross: Cross, answer: Answer, finding: Finding | None, now: Instant) -> bool:
        """If the cluster has not said yes, the cross is rejected, or waits with no word to the trader."""
        if answer is Answer.YES:
            cross.answer_by_ns = NEVER
            return True
        cross.answer_by_ns = min(cross.answer_by_ns, now.mono_ns + PATIENCE_NS)
        if answer is not Answer.PENDING or now.mono_ns >= cross.answer_by_ns:
            self.reject(cross, REFUSALS.get(answer, REFUSALS[Answer.UNAVAILABLE]), now, finding)
        elif self._has_room(cross, now):
            if finding is not None and finding.basis is not None:
                self._ledger.reserve(finding.basis, cross)
            cross.due_ns = max(finding.opens_ns if finding else 0, cross.arrived_ns)
            self._holds.keep(cross, cross.answer_by_ns)
        return False

    def _should_request_quote(self, cross: Cross, finding: Finding) -> bool:
        route, objection = cross.route, finding.objection
        return (
            route.policy.auto_rfq
            and cross.protocol is not CrossProtocol.G
            and objection is not None
            and objection.reason in _NEEDS_AN_RFQ
            and finding.wake_ns is None
            and finding.is_certain
            and self._ledger.of(route).rfq_count < route.policy.max_rfqs
        )

    def _is_clear(self, cross: Cross, now: Instant) -> bool:
        # A C-Cross has no window to miss, so it takes its turn like any order.
        return cross.protocol is CrossProtocol.C or all(side.route.is_clear(now) for side in cross.unsent)

    def _has_room(self, cross: Cross, now: Instant) -> bool:
        """If not, the cross is rejected."""
        limit = cross.route.policy.max_holds
        if cross in self._holds or len(self._holds.of(cross.route).crosses) < limit:
            return True
        text = f"this route already has {limit} holds (limits.holds_per_route); send it again when some end"
        self.reject(cross, Objection(Reason.LIMIT_EXCEEDED, text), now)
        return False

    def _let_in(self, cross: Cross, finding: Finding, now: Instant) -> None:
        self._holds.remove(cross)
        if finding.basis is not None:
            self._ledger.set_used(finding.basis, True)
        if isinstance(finding.basis, FirstOrder):
            side = cross.sides[-1]
            price = side.order.price
            second = SecondOrder(side.route.name, side.order.order_id, price, price, finding.wait_ns)
            self._ledger.set_second_order(finding.basis, second)
        self.enter(cross, finding, now)
        detail = entry_note(cross, now)
        if not cross.route.enforces:
            verdict = Verdict.COMPLIANT  # a monitor still works a G-Cross that it is handed
        else:
            verdict = Verdict.RELEASED if cross.is_announced else Verdict.FORWARDED
        self.emit(decide(cross, finding, verdict, None, detail, now))

    def _hold(
        self, cross: Cross, finding: Finding, wake_ns: int, reason: Reason | None, now: Instant
    ) -> None:
        if not self._has_room(cross, now):
            return
        if finding.basis is not None:
            self._ledger.reserve(finding.basis, cross)
        cross.due_ns = max(finding.opens_ns, cross.arrived_ns)
        self._holds.keep(cross, wake_ns)
        if cross.is_announced:
            return
        cross.is_announced = True
        detail = hold_note(cross, now)
        for side in cross.sides if cross.form is Form.WORKED else cross.unsent:
            self._tell(cross, side, Verdict.HELD, detail)
        if cross.route.enforces:
            self.emit(decide(cross, finding, Verdict.HELD, reason, detail, now))

    def _settle_plain_order(self, cross: Cross, now: Instant) -> None:
        assert cross.instrument is not None
        route, side = cross.route, cross.sides[0]
        met = self._tables.books.of_firm(route.firm).book_of(cross.instrument).met_by(side.order, now.mono_ns)
        if route.halt is Halt.ORDERS:
            self.reject(cross, HALTED, now)
        elif met is not None:
            finding = Finding(opens_ns=met.rested_at_ns + route.margin_ns)
            self._hold(cross, finding, finding.opens_ns, Reason.UNDECLARED_CROSS, now)
        else:
            self._let_in(cross, Finding(), now)
            self._watch(cross, side, now)


LINK_IN_USE: Final = Objection(
    Reason.BAD_SEQUENCE, "another initiator's order already has this link ID; give each cross its own"
)


def _lacks_basis(finding: Finding) -> bool:
    if finding.objection is None or finding.wake_ns is not None:
        return False
    reason = finding.objection.reason
    return reason in _NEEDS_AN_RFQ or (reason is Reason.NO_FIRST_ORDER and finding.basis is None)
