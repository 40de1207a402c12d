"""Judging without interfering: everything enters, and each cross gets one verdict."""

from collections.abc import Callable
from dataclasses import replace
from typing import Final

from gateway.clock import Instant
from gateway.rules.decision import Decision, Verdict
from gateway.rules.enforcer import Enforcer, entry_note, lone_first_order
from gateway.rules.holds import Holds
from gateway.rules.judge import Finding, Judge
from gateway.rules.ledger import Ledger, Rfq
from gateway.rules.screening import screen
from gateway.rules.subject import decide
from gateway.rules.terms import CrossProtocol, Objection, Reason
from gateway.rules.ticket import Form, Ticket

_UNJUDGEABLE: Final = (Reason.UNKNOWN_INSTRUMENT, Reason.NO_RULEBOOK)
_MAX_JUDGED_HALVES: Final = 10_000
_NOT_ON_RECORD: Final = "the log shows the request to work a G-Cross, but not when its two orders entered"


class Monitor:
    def __init__(
        self, enforcer: Enforcer, ledger: Ledger, holds: Holds, emit: Callable[[Decision], None]
    ) -> None:
        self._enforcer = enforcer
        self._ledger = ledger
        self._holds = holds
        self._emit = emit
        # Half an A-Cross that has had its verdict: the other half, if it comes, gets no second one.
        self._judged_halves: dict[tuple[str, bytes | None, Form], int] = {}

    def observe(self, ticket: Ticket, now: Instant) -> None:
        enforcer = self._enforcer
        objection = screen(ticket, enforcer.reference, now)
        is_g_cross = ticket.protocol is CrossProtocol.G and ticket.defect is None
        if self._completes_a_judged_half(ticket, now):
            enforcer.enter(ticket, None, now)
        elif is_g_cross and ticket.form is Form.FIRST:
            enforcer.enter_first_order(ticket, now)
        elif ticket.awaits_partner and ticket.defect is None:
            enforcer.enter(ticket, None, now)
            gap_ns = enforcer.reference.rulebook.values.sequence_gap_ns
            self._holds.keep(ticket, now.mono_ns + gap_ns + ticket.desk.margin_ns + 1)
        elif objection is not None:
            enforcer.enter(ticket, None, now)
            self._condemn(ticket, objection, now)
        elif is_g_cross and ticket.form is Form.WORKED and ticket.desk.policy.mode == "audit":
            self._emit(decide(ticket, None, Verdict.UNDETERMINED, None, _NOT_ON_RECORD, now))
        elif is_g_cross and ticket.form is Form.WORKED:
            enforcer.settle(ticket, now)
        else:
            self._time(ticket, now)

    def give_up(self, ticket: Ticket, now: Instant) -> None:
        """An A-Cross's first order has entered, and its second has not followed."""
        self._holds.remove(ticket)
        reference = self._enforcer.reference
        objection = screen(ticket, reference, now)
        self._condemn(ticket, objection or lone_first_order(reference.rulebook.values.sequence_gap_ns), now)

    def _time(self, ticket: Ticket, now: Instant) -> None:
        finding = Judge(ticket, self._ledger, self._enforcer.reference, now).find()
        basis, objection = finding.basis, finding.objection
        ticket.basis = basis
        if objection is None:
            self._use(finding)
            self._enforcer.enter(ticket, replace(finding, basis=finding.also_used or basis), now)
            self._emit(decide(ticket, finding, Verdict.COMPLIANT, None, entry_note(ticket, now), now))
            return
        if isinstance(basis, Rfq) and not finding.is_certain:
            basis.may_be_used = True
        self._enforcer.enter(ticket, None, now)
        verdict = Verdict.VIOLATION if finding.is_certain else Verdict.UNDETERMINED
        self._emit(decide(ticket, finding, verdict, objection.reason, objection.detail, now))

    def _use(self, finding: Finding) -> None:
        if finding.also_used is not None and isinstance(finding.basis, Rfq):
            finding.basis.may_be_used = True
        if (used := finding.also_used or finding.basis) is not None:
            self._ledger.set_used(used, True)

    def _condemn(self, ticket: Ticket, objection: Objection, now: Instant) -> None:
        is_half = (
            ticket.protocol is CrossProtocol.A and ticket.form is not Form.WORKED and len(ticket.legs) == 1
        )
        is_certain = objection.reason not in _UNJUDGEABLE
        if is_half:
            if len(self._judged_halves) >= _MAX_JUDGED_HALVES:
                del self._judged_halves[next(iter(self._judged_halves))]
            self._judged_halves[ticket.desk.firm, ticket.cross_id, ticket.form] = now.mono_ns
            blind_before_ns = ticket.desk.blind_before_ns
            gap_ns = self._enforcer.reference.rulebook.values.sequence_gap_ns
            may_be_cut_off = ticket.form is Form.SECOND and objection.reason is Reason.BAD_SEQUENCE
            if may_be_cut_off and blind_before_ns is not None and now.mono_ns - gap_ns < blind_before_ns:
                is_certain = False
        verdict = Verdict.VIOLATION if is_certain else Verdict.UNDETERMINED
        self._emit(decide(ticket, None, verdict, objection.reason, objection.detail, now))

    def _completes_a_judged_half(self, ticket: Ticket, now: Instant) -> bool:
        if ticket.declared is not CrossProtocol.A or ticket.form is Form.WORKED or len(ticket.legs) != 1:
            return False
        other = Form.SECOND if ticket.form is Form.FIRST else Form.FIRST
        judged_ns = self._judged_halves.pop((ticket.desk.firm, ticket.cross_id, other), None)
        memory_ns = self._enforcer.reference.rulebook.values.rfq_memory_ns
        return judged_ns is not None and now.mono_ns - judged_ns <= memory_ns
