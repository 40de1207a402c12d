"""A violation that a message missing from the logs could explain is undetermined."""

from collections import defaultdict
from dataclasses import replace
from typing import Final

from gateway.guard.decision import Decision, Verdict
from gateway.replay.judge.recorded_routes import RecordedRoutes
from gateway.replay.read.found import Lack
from gateway.rulebook.rulebook import Rulebook
from gateway.rulebook.terms import CrossProtocol, Reason

_ABOUT_THE_RFQ: Final = (Reason.NO_RFQ, Reason.TOO_EARLY, Reason.RFQ_EXPIRED, Reason.RFQ_ALREADY_USED)


class Doubts:
    def __init__(self, recorded: RecordedRoutes, rulebook: Rulebook) -> None:
        self._values = rulebook.values
        self._longest_wait_ns = max(
            permission.max_wait_ns or 0
            for edition in rulebook.editions
            for permitted in edition.cells.values()
            for permission in permitted.values()
        )
        self._without_rfqs = {it.name for it in recorded.all if Lack.RFQS in it.sender.lacks}
        # A cross may rest on an RFQ of any of its firm's sessions.
        self._late_starts: dict[str, list[int]] = defaultdict(list)
        for it in recorded.all:
            if not it.sender.starts_at_one:
                self._late_starts[it.firm].append(recorded.logs.starts_ns[it.sender.first_file])

    def applied_to(self, decision: Decision) -> Decision:
        doubt = self._doubt(decision) if decision.verdict is Verdict.VIOLATION else None
        return replace(decision, verdict=Verdict.UNDETERMINED, detail=doubt) if doubt else decision

    def _doubt(self, decision: Decision) -> str | None:
        reason, time_ns = decision.reason, decision.time_ns
        if reason in _ABOUT_THE_RFQ and decision.protocol is not CrossProtocol.G:
            if decision.route in self._without_rfqs:
                return "this record holds no RFQs, so it cannot show when the cross's was sent"
            missing, reach_ns = "RFQ", self._longest_wait_ns
        elif reason is Reason.NO_FIRST_ORDER and decision.timeline is None and not decision.waited_ns:
            missing, reach_ns = "first order", time_ns
        elif reason is Reason.BAD_SEQUENCE and decision.detail.startswith("no initiator's order"):
            missing, reach_ns = "first order", self._values.sequence_gap_ns
        else:
            return None
        if any(time_ns - reach_ns < start_ns <= time_ns for start_ns in self._late_starts[decision.firm]):
            return f"the log begins in mid-session, and the {missing} could lie before its start"
        return None
