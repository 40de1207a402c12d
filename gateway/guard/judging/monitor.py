"""Judging without interfering: everything enters, and each cross gets one verdict."""

from dataclasses import dataclass, replace
from typing import Final

from gateway.clock import Instant
from gateway.guard.decision import Decision, Verdict, lone_first_order
from gateway.guard.events import Form
from gateway.guard.judging.deciding import decide, entry_note, notes_on
from gateway.guard.judging.enforcer import Enforcer
from gateway.guard.judging.screening import apply_ruling, screen
from gateway.guard.judging.timing import CrossTiming, Finding
from gateway.guard.tables.basis import (
    Basis,
    Rfq,
)
from gateway.guard.tables.cross import Cross
from gateway.guard.tables.tables import Tables
from gateway.rulebook.terms import CrossProtocol, Objection, Reason

_UNJUDGEABLE: Final = (Reason.UNKNOWN_INSTRUMENT, Reason.NO_RULEBOOK)
_MAX_JUDGED_HALVES: Final = 10_000
_EITHER_PROTOCOL: Final = "It was lawful if it was a C-Cross, and this record does not say which it was"
_NOT_ON_RECORD: Final = "the log shows the request to work a G-Cross, but not when its two orders entered"


@dataclass(slots=True)
class _Judgement:
    """What one edition makes of a cross."""

    cross: Cross
    verdict: Verdict
    objection: Objection | None
    finding: Finding | None = None  # none if the cross failed before its timing was looked at

    @property
    def edition(self) -> str | None:
        return self.cross.ruling.edition if self.cross.ruling else None

    @property
    def used(self) -> Basis | None:
        if self.finding is None or self.objection is not None:
            return None
        return self.finding.also_used or self.finding.basis

    def decision(self, now: Instant) -> Decision:
        if self.objection is None:
            return decide(self.cross, self.finding, self.verdict, None, entry_note(self.cross, now), now)
        return decide(
            self.cross, self.finding, self.verdict, self.objection.reason, self.objection.detail, now
        )

    def summary(self, now: Instant) -> str:
        finding = str(self.objection or entry_note(self.cross, now))
        return f"{self.verdict} under edition {self.edition}: {finding.partition('; ')[0]}"  # less its advice


class Monitor:
    def __init__(self, tables: Tables, enforcer: Enforcer) -> None:
        self._tables = tables
        self._enforcer = enforcer
        self._ledger = tables.ledger
        self._holds = tables.holds
        self._emit = enforcer.emit
        # Half an A-Cross that has had its verdict: the other half, if it comes, gets no second one.
        self._judged_halves: dict[tuple[str, bytes | None, Form], int] = {}
        # By edition, the RFQs that have backed a cross under it but not under the other of a transition.
        self._used_under: dict[str | None, dict[Rfq, None]] = {}

    def observe(self, cross: Cross, now: Instant) -> None:
        enforcer = self._enforcer
        objection = screen(cross, self._tables.reference, now)
        is_g_cross = cross.protocol is CrossProtocol.G and cross.defect is None
        if self._completes_a_judged_half(cross, now):
            enforcer.enter(cross, None, now)
        elif is_g_cross and cross.form is Form.FIRST:
            enforcer.enter_first_order(cross, now)
        elif cross.awaits_partner and cross.defect is None:
            enforcer.enter(cross, None, now)
            gap_ns = self._tables.reference.rulebook.values.sequence_gap_ns
            self._holds.keep(cross, now.mono_ns + gap_ns + cross.route.margin_ns + 1)
        elif objection is not None:
            self._judge(cross, objection, now)
        elif is_g_cross and cross.form is Form.WORKED and cross.route.policy.mode == "audit":
            self._emit(decide(cross, None, Verdict.UNDETERMINED, None, _NOT_ON_RECORD, now))
        elif is_g_cross and cross.form is Form.WORKED:
            enforcer.settle(cross, now)
        else:
            self._judge(cross, None, now)

    def give_up(self, cross: Cross, now: Instant) -> None:
        """An A-Cross's first order has entered, and its second has not followed."""
        self._holds.remove(cross)
        reference = self._tables.reference
        objection = screen(cross, reference, now)
        objection = objection or lone_first_order(reference.rulebook.values.sequence_gap_ns)
        self._emit(self._condemn(cross, objection, now).decision(now))

    def _judge(self, cross: Cross, objection: Objection | None, now: Instant) -> None:
        """Let the cross in, and give its verdict: under two editions, if either may have been in force."""
        other = cross.ruling.alternative if cross.ruling else None
        twin = cross if other is None else replace(cross)
        first = self._weigh(cross, objection, now)
        if other is None or (objection and objection.reason is Reason.MALFORMED_CROSS):
            self._enter(cross, first, now)
            self._emit(first.decision(now))
            return
        second = self._weigh(twin, apply_ruling(twin, other, self._tables.reference, now), now)
        # The ledger is for what both agree on. An edition that needs no RFQ has no view on its use.
        is_shared = first.used is second.used or (second.verdict is Verdict.COMPLIANT and not second.used)
        if is_shared:
            self._enter(cross, first, now)
        else:
            self._enforcer.enter(cross, None, now)
            self._use_under_one_edition(first)
            self._use_under_one_edition(second)
        self._emit(_reconcile(first, second, now))

    def _weigh(self, cross: Cross, objection: Objection | None, now: Instant) -> _Judgement:
        if objection is not None:
            return self._condemn(cross, objection, now)
        used = self._used_under.get(cross.ruling.edition, ()) if cross.ruling else ()
        finding = CrossTiming(cross, self._ledger, self._tables.reference, now, used).find()
        cross.basis = finding.basis
        if finding.objection is None:
            return _Judgement(cross, Verdict.COMPLIANT, None, finding)
        if _may_have_been_c_cross(cross):
            detail = f"{finding.objection.detail.partition('; ')[0]}. {_EITHER_PROTOCOL}"
            return _Judgement(
                cross, Verdict.UNDETERMINED, Objection(finding.objection.reason, detail), finding
            )
        verdict = Verdict.VIOLATION if finding.is_certain else Verdict.UNDETERMINED
        return _Judgement(cross, verdict, finding.objection, finding)

    def _enter(self, cross: Cross, judgement: _Judgement, now: Instant) -> None:
        finding, used = judgement.finding, judgement.used
        _mark_possible_use(judgement)
        if used is not None:
            self._ledger.set_used(used, True)
        is_lawful = finding is not None and finding.objection is None
        self._enforcer.enter(cross, replace(finding, basis=used) if finding and is_lawful else None, now)

    def _use_under_one_edition(self, judgement: _Judgement) -> None:
        rfq = judgement.used
        _mark_possible_use(judgement)
        if isinstance(rfq, Rfq) and rfq.route.policy.rfq_single_use:
            used = self._used_under.setdefault(judgement.edition, {})
            while used and (oldest := next(iter(used))).is_forgotten:
                del used[oldest]
            used[rfq] = None

    def _condemn(self, cross: Cross, objection: Objection, now: Instant) -> _Judgement:
        is_half = (
            cross.protocol is CrossProtocol.A and cross.form is not Form.WORKED and len(cross.sides) == 1
        )
        is_certain = objection.reason not in _UNJUDGEABLE
        if is_half:
            if len(self._judged_halves) >= _MAX_JUDGED_HALVES:
                del self._judged_halves[next(iter(self._judged_halves))]
            self._judged_halves[cross.route.firm, cross.cross_id, cross.form] = now.mono_ns
        return _Judgement(cross, Verdict.VIOLATION if is_certain else Verdict.UNDETERMINED, objection)

    def _completes_a_judged_half(self, cross: Cross, now: Instant) -> bool:
        if cross.declared is not CrossProtocol.A or cross.form is Form.WORKED or len(cross.sides) != 1:
            return False
        other = Form.SECOND if cross.form is Form.FIRST else Form.FIRST
        judged_ns = self._judged_halves.pop((cross.route.firm, cross.cross_id, other), None)
        memory_ns = self._tables.reference.rulebook.values.rfq_memory_ns
        return judged_ns is not None and now.mono_ns - judged_ns <= memory_ns


def _may_have_been_c_cross(cross: Cross) -> bool:
    is_unstated = (
        cross.protocol is CrossProtocol.R and cross.on_wire is None and not cross.route.knows_cross_type
    )
    return is_unstated and cross.ruling is not None and CrossProtocol.C in cross.ruling.permitted


def _mark_possible_use(judgement: _Judgement) -> None:
    finding = judgement.finding
    if finding and isinstance(finding.basis, Rfq) and (finding.also_used or not finding.is_certain):
        finding.basis.may_be_used = True


def _reconcile(first: _Judgement, second: _Judgement, now: Instant) -> Decision:
    """One decision from the two editions of a transition. It names the first, which has a known start."""
    decision, notes = first.decision(now), notes_on(first.cross, contrast=False)
    objection = first.objection or second.objection
    if first.verdict is not second.verdict and objection is not None:
        detail = (
            f"editions {first.edition} and {second.edition} disagree ({first.verdict}, {second.verdict}), "
            "and it is not known which was in force; choose an edition to settle it"
        )
        decision = replace(decision, verdict=Verdict.UNDETERMINED, reason=objection.reason, detail=detail)
        notes += (first.summary(now), second.summary(now))
    elif first.cross.protocol is not second.cross.protocol:
        notes += (second.summary(now),)
    return replace(decision, notes=notes)
