"""A verdict that something missing from the logs could change is undetermined."""

from collections import defaultdict
from dataclasses import replace
from typing import Final

from gateway.clock import SECOND
from gateway.fix.wire import msgtypes
from gateway.guard.decision import Decision, Verdict, lone_first_order
from gateway.replay.evidence import log_lines
from gateway.replay.judge.gaps import GapIndex
from gateway.replay.judge.mending import is_sorted
from gateway.replay.judge.recorded_routes import RecordedRoutes
from gateway.replay.read.formats.built import UNRECORDED
from gateway.replay.read.found import Lack
from gateway.replay.read.recording import MAX_SKEW_NS
from gateway.replay.read.survey.sequences import Gap
from gateway.rulebook.rulebook import Rulebook
from gateway.rulebook.terms import CrossProtocol, Reason

_ABOUT_THE_RFQ: Final = (Reason.NO_RFQ, Reason.TOO_EARLY, Reason.RFQ_EXPIRED, Reason.RFQ_ALREADY_USED)
_DAY_NS: Final = 86_400 * SECOND  # a first order lapses within it


class Doubts:
    def __init__(self, recorded: RecordedRoutes, gaps: GapIndex, rulebook: Rulebook) -> None:
        self._logs, self._gaps, self._values = recorded.logs, gaps, rulebook.values
        self._lone_order = lone_first_order(rulebook.values.sequence_gap_ns).detail.partition("; ")[0]
        self._longest_wait_ns = max(
            permission.max_wait_ns or 0
            for edition in rulebook.editions
            for permitted in edition.cells.values()
            for permission in permitted.values()
        )
        self._without_rfqs = {it.name for it in recorded.all if Lack.RFQS in it.sender.lacks}
        self._sessions: dict[str, list[int]] = defaultdict(list)
        self._unread_rfqs: dict[str, int] = {}  # the time of each firm's latest
        # A cross may rest on an RFQ of any of its firm's sessions.
        self._late_starts: dict[str, list[int]] = defaultdict(list)
        for it in recorded.all:
            self._sessions[it.firm].append(it.sender.session)
            if not it.sender.starts_at_one:
                self._late_starts[it.firm].append(recorded.logs.starts_ns[it.sender.first_file])

    def note_unread_rfq(self, firm: str, time_ns: int) -> None:
        self._unread_rfqs[firm] = time_ns

    def applied_to(self, decision: Decision) -> Decision:
        doubt = None
        if decision.verdict is Verdict.VIOLATION:
            doubt = self._about_violation(decision)
        elif decision.verdict is Verdict.COMPLIANT and self._logs.gaps:
            doubt = self._about_compliance(decision)
        return replace(decision, verdict=Verdict.UNDETERMINED, detail=doubt) if doubt else decision

    def _about_violation(self, decision: Decision) -> str | None:
        reason, time_ns, gap_ns = decision.reason, decision.time_ns, self._values.sequence_gap_ns
        if reason in _ABOUT_THE_RFQ and decision.protocol is not CrossProtocol.G:
            return self._about_rfq(decision)
        if reason is Reason.NO_FIRST_ORDER and decision.waited_ns is None:
            return self._late_start(decision, time_ns, "first order") or self._gap(
                decision, _DAY_NS, "first order"
            )
        if reason is Reason.BAD_SEQUENCE and decision.detail.startswith("no initiator's order"):
            return self._late_start(decision, gap_ns, "first order") or self._gap(
                decision, gap_ns, "first order"
            )
        if reason is Reason.BAD_SEQUENCE and decision.detail == self._lone_order:
            if time_ns > self._logs.last_ns:
                return "the log ends before the fill-and-kill was due"
            return self._gap(decision, gap_ns, "fill-and-kill")
        if reason is Reason.NO_CONSENT and UNRECORDED in decision.detail:
            return "only one side of this cross is on record, so the other's consent cannot be checked"
        if reason is Reason.MALFORMED_CROSS and any(is_sorted(line.raw) for line in log_lines(decision)):
            return (
                "the log has sorted this cross's tags by number, and its groups cannot be put together again"
            )
        return None

    def _about_rfq(self, decision: Decision) -> str | None:
        firm, time_ns, memory_ns = decision.firm, decision.time_ns, self._values.rfq_memory_ns
        if decision.route in self._without_rfqs:
            return "this record holds no RFQs, so it cannot show when the cross's was sent"
        if self._unread_rfqs.get(firm, -memory_ns) >= time_ns - self._longest_wait_ns:
            return "the log has sorted the tags of a recent RFQ by number, and its instruments cannot be read"
        for row_ns, place in self._logs.tally.lost_rfqs.items():
            if row_ns is None or 0 <= time_ns - row_ns <= self._longest_wait_ns:
                return f"the row at {place} cannot be read, and it could be the RFQ"
        is_used = decision.reason is Reason.RFQ_ALREADY_USED
        if is_used and (gap := self._gaps.in_answers(firm, time_ns - (decision.waited_ns or 0), time_ns)):
            return _in_gap(gap, "a refusal of the earlier cross")
        return self._late_start(decision, self._longest_wait_ns, "RFQ") or self._gap(
            decision, memory_ns, "RFQ"
        )

    def _about_compliance(self, decision: Decision) -> str | None:
        """The exchange may have refused the RFQ, unless its answer is on record."""
        basis = next((line for line in log_lines(decision) if line.msg_type == msgtypes.QUOTE_REQUEST), None)
        if basis is None:
            return None
        gap = self._gaps.in_answers(decision.firm, basis.time_ns, decision.time_ns)
        span = basis.time_ns - MAX_SKEW_NS, decision.time_ns + MAX_SKEW_NS
        answers = (self._logs.recording.answers(it, basis.ref, *span) for it in self._sessions[decision.firm])
        return _in_gap(gap, "a refusal of the RFQ") if gap and not any(answers) else None

    def _late_start(self, decision: Decision, reach_ns: int, missing: str) -> str | None:
        if any(0 <= decision.time_ns - start_ns < reach_ns for start_ns in self._late_starts[decision.firm]):
            return f"the log begins in mid-session, and the {missing} could lie before its start"
        return None

    def _gap(self, decision: Decision, reach_ns: int, missing: str) -> str | None:
        # A gap that begins with the cross itself came after it.
        gap = self._gaps.in_requests(decision.firm, decision.time_ns - reach_ns, decision.time_ns - 1)
        return gap and _in_gap(gap, f"the {missing}")


def _in_gap(gap: Gap, missing: str) -> str:
    return f"the logs lack {gap.messages} of {gap.sender}, and {missing} could be in that gap"
