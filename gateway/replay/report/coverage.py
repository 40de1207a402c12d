"""What a replay read and what it did not, with which every report opens."""

from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from gateway.clock import rfc3339
from gateway.replay.read.survey.sequences import Gap
from gateway.replay.read.tally import Tally

MAX_GAPS_LISTED: Final = 1000

Span = tuple[int, int]


class Session(NamedTuple):
    route: str
    firm: str
    dialect: str
    first_ns: int
    last_ns: int
    has_answers: bool
    has_numbers: bool  # so a gap would have been noticed

    def to_json(self) -> dict[str, Any]:
        times = {"first": rfc3339(self.first_ns), "last": rfc3339(self.last_ns)}
        checks = {"has_answers": self.has_answers, "gaps_checked": self.has_numbers}
        return {"route": self.route, "firm": self.firm, "dialect": self.dialect, **times, **checks}


@dataclass(slots=True)
class Coverage:
    sessions: list[Session] = field(default_factory=list)
    hours: list[Span] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    limits: list[tuple[str, str]] = field(default_factory=list)  # what a session's record cannot show

    @property
    def gaps_checked(self) -> bool:
        return bool(self.sessions) and all(it.has_numbers for it in self.sessions)

    def to_json(self, tally: Tally) -> dict[str, Any]:
        unexamined = [*tally.unexamined.items(), *tally.skipped_parts()]
        return {
            "files": tally.files,
            "messages": tally.messages,
            "sessions": [session.to_json() for session in self.sessions],
            "hours": [{"from": rfc3339(start), "to": rfc3339(end)} for start, end in self.hours],
            "gap_count": len(self.gaps),
            "gaps": [_gap_to_json(gap) for gap in self.gaps[:MAX_GAPS_LISTED]],
            "not_examined": [{"what": what, "why": why} for what, why in unexamined],
            "limits": [{"route": route, "limit": limit} for route, limit in self.limits],
        }


def span_text(start_ns: int, end_ns: int) -> str:
    start, end = (rfc3339(it)[:19].replace("T", " ") for it in (start_ns, end_ns))
    return f"{start} to {end.removeprefix(start[:11])}"


def gap_text(gap: Gap) -> str:
    return f"{gap.sender}: {gap.messages}, {span_text(gap.from_ns, gap.to_ns)}"


def _gap_to_json(gap: Gap) -> dict[str, Any]:
    times = {"from": rfc3339(gap.from_ns), "to": rfc3339(gap.to_ns)}
    return {"sender": str(gap.sender), "first_missing": gap.first, "last_missing": gap.last, **times}
