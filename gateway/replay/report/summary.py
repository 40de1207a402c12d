"""The totals of one replay."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Final

from gateway.clock import rfc3339
from gateway.guard.decision import Decision, Verdict
from gateway.replay.read.tally import Tally
from gateway.replay.report.coverage import Coverage
from gateway.replay.text import counted
from gateway.rulebook.terms import Reason


class Use(StrEnum):
    AUDIT = "audit"
    WHAT_IF = "what-if"
    PLAY = "play"


_JUDGING: Final = (Verdict.COMPLIANT, Verdict.VIOLATION, Verdict.UNDETERMINED)
_ENFORCING: Final = (Verdict.FORWARDED, Verdict.HELD, Verdict.RELEASED, Verdict.REJECTED, Verdict.CANCELLED)


def is_quoting(decision: Decision) -> bool:
    """An alert on two orders of one account that are not known to have traded, as a quoting system raises."""
    return decision.accounts_differ is False and not decision.traded


@dataclass(slots=True)
class Summary:
    use: Use
    tally: Tally = field(default_factory=Tally)
    coverage: Coverage = field(default_factory=Coverage)
    first_ns: int | None = None
    last_ns: int | None = None
    routes: list[dict[str, str]] = field(default_factory=list)  # route, firm, dialect
    alerts_checked: bool = False
    notices: dict[str, str] = field(default_factory=dict)  # by edition
    verdicts: Counter[Verdict] = field(default_factory=Counter)
    reasons: Counter[Reason] = field(default_factory=Counter)
    traded: int = 0  # of the alerts, as is the next
    quoting: int = 0
    sent: int = 0  # play only, as are the next two
    is_cut_short: bool = False
    replies: Counter[str] = field(default_factory=Counter)

    def count(self, decision: Decision) -> None:
        self.verdicts[decision.verdict] += 1
        self.traded += decision.traded is True
        self.quoting += is_quoting(decision)
        if decision.reason and decision.verdict not in (Verdict.HELD, Verdict.RELEASED):
            self.reasons[decision.reason] += 1

    @property
    def crosses(self) -> int:
        """Each cross has one final decision. A hold is not final, and an alert is about an order."""
        return self.verdicts.total() - self.verdicts[Verdict.HELD] - self.verdicts[Verdict.ALERT]

    @property
    def found_fault(self) -> bool:
        return bool(self.verdicts[Verdict.VIOLATION] or self.verdicts[Verdict.REJECTED])

    @property
    def is_complete(self) -> bool:
        """Whether all of the input was examined, and it misses no message."""
        return not (self.tally.unexamined or self.tally.skipped_parts() or self.coverage.gaps)

    @property
    def needs_a_look(self) -> bool:
        return (
            bool(self.verdicts[Verdict.UNDETERMINED] or self.verdicts[Verdict.ALERT]) or not self.is_complete
        )

    @property
    def failure(self) -> str | None:
        """Why this is no result at all, if it is none."""
        if self.use is Use.PLAY or self.crosses:
            return None
        if lost := self.tally.lost_crosses:
            lost_ones = counted(lost, "RFQ or cross was", "RFQs or crosses were")
            return f"no cross could be judged: {lost_ones} cut off or garbled"
        return (
            "no message has a readable time, so nothing was examined"
            if self.first_ns is None and self.tally.skipped
            else None
        )

    @property
    def conclusion(self) -> str | None:
        """A sentence on the alerts, or one that says how far "nothing found" goes."""
        if self.use is not Use.AUDIT or self.failure:
            return None
        if alerts := self.reasons[Reason.UNDECLARED_CROSS]:
            quoting = (
                f"; {self.quoting:,} more within one account, as in two-sided quoting" if self.quoting else ""
            )
            return f"{counted(alerts, 'undeclared pair')}: {self.traded:,} known to have traded{quoting}."
        if self.verdicts.total() > self.verdicts[Verdict.COMPLIANT]:
            return None
        examined = "declared crosses and ordinary orders" if self.alerts_checked else "declared crosses"
        if self.is_complete:
            return f"Nothing found among the {examined} in these logs."
        return f"Nothing found among the {examined} that could be examined. The coverage says what could not."

    @property
    def totals(self) -> dict[Verdict, int]:
        """Every verdict that this use can give, even at zero."""
        usual = (*(_JUDGING if self.use is Use.AUDIT else _ENFORCING), Verdict.ALERT)
        return {v: self.verdicts[v] for v in Verdict if v in usual or self.verdicts[v]}

    def to_json(self) -> dict[str, Any]:
        played = {"sent": self.sent, "replies": dict(self.replies)} if self.use is Use.PLAY else {}
        return {
            "use": self.use.value,
            "messages": self.tally.messages,
            "repeats": self.tally.repeats,
            "skipped": self.tally.skipped,
            "crosses": self.crosses,
            "verdicts": {verdict.value: count for verdict, count in self.totals.items()},
            "reasons": {reason.value: count for reason, count in self.reasons.most_common()},
            "traded": self.traded,
            "complete": self.is_complete,
            "alerts_checked": self.alerts_checked,
            "first": None if self.first_ns is None else rfc3339(self.first_ns),
            "last": None if self.last_ns is None else rfc3339(self.last_ns),
            "files": self.tally.files,
            "routes": self.routes,
            "flaws": self.tally.flaws_to_json(),
            "warnings": self.tally.warnings,
            **played,
        }
