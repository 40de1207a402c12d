"""The HTML report: one file that needs no network, with a timeline and the log lines for each cross."""

import base64
import hashlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Final

import jinja2

from gateway.clock import SECOND, rfc3339
from gateway.guard.decision import Decision, Verdict, text_of
from gateway.replay.evidence import ONE_FIRM, LogLine, log_lines
from gateway.replay.read.tally import Flaw
from gateway.replay.report.coverage import MAX_GAPS_LISTED, gap_text, span_text
from gateway.replay.report.shortlist import Shortlist
from gateway.replay.report.summary import Summary
from gateway.replay.text import counted
from gateway.rulebook.terms import CrossProtocol

MAX_CARDS_PER_VERDICT: Final = 2000
MAX_QUOTING_CARDS: Final = 100
MAX_OPEN_HOLDS: Final = 10_000

_TEMPLATES: Final = Path(__file__).parent / "templates"
_MESSAGE_NAMES: Final = {
    b"R": "RFQ",
    b"b": "RFQ answer",
    b"AG": "RFQ refusal",
    b"s": "Cross",
    b"t": "Cross replace",
    b"u": "Cross cancel",
    b"D": "Order",
    b"AB": "Order",
    b"E": "Order list",
    b"G": "Replace",
    b"AC": "Replace",
    b"F": "Cancel",
    b"8": "Report",
    b"j": "Reject",
    b"3": "Reject",
}


@dataclass(frozen=True, slots=True)
class Chart:
    """A timeline, in seconds from the RFQ or first order."""

    basis: str
    opens_s: float
    closes_s: float | None
    decided_s: float
    held_s: float | None

    def x(self, seconds: float) -> str:
        span_s = max(self.closes_s or 2 * self.opens_s, self.decided_s, 1) * 1.1
        return f"{3 + 94 * max(seconds, 0) / span_s:.2f}%"


@dataclass(frozen=True, slots=True)
class Card:
    """One cross or alert: its last decision, and the hold before it if there was one."""

    decision: Decision
    hold: Decision | None

    @property
    def title(self) -> str:
        meeting = self.decision.meeting
        if meeting:
            return f"{text_of(meeting.resting[0][0])} and {text_of(meeting.order_id)}"
        return self.decision.cross_id or "\N{EN DASH}"

    @property
    def lines(self) -> list[LogLine]:
        return log_lines(self.decision, self.hold or self.decision)

    @property
    def chart(self) -> Chart | None:
        timeline = self.decision.timeline or (self.hold and self.hold.timeline)
        if not timeline:
            return None

        def since_basis(time_ns: int) -> float:
            return (time_ns - timeline.basis_ns) / SECOND

        from_order = self.decision.protocol is CrossProtocol.G or self.decision.verdict is Verdict.ALERT
        return Chart(
            basis="First order" if from_order else "RFQ",
            opens_s=since_basis(timeline.opens_ns),
            closes_s=None if timeline.closes_ns is None else since_basis(timeline.closes_ns),
            decided_s=since_basis(self.decision.time_ns),
            held_s=since_basis(self.hold.time_ns) if self.hold else None,
        )


class ReportOutput:
    def __init__(self) -> None:
        self._cards: Shortlist[Card] = Shortlist(MAX_CARDS_PER_VERDICT, MAX_QUOTING_CARDS)
        self._holds: dict[tuple[str, str | None], Decision] = {}

    def add(self, decision: Decision) -> None:
        key = (decision.route, decision.cross_id)
        if decision.verdict is Verdict.HELD and key not in self._holds and len(self._holds) < MAX_OPEN_HOLDS:
            self._holds[key] = decision
            return
        ends_hold = decision.verdict not in (Verdict.HELD, Verdict.ALERT)
        hold = self._holds.pop(key, None) if ends_hold else None
        self._cards.add(decision, Card(decision, hold))

    def write(self, summary: Summary, out: IO[str]) -> None:
        out.writelines(self._render(summary))

    def _render(self, summary: Summary) -> Iterator[str]:
        style, script = ((_TEMPLATES / name).read_text("utf-8") for name in ("report.css", "report.js"))
        cards = self._cards.items + [Card(hold, None) for hold in self._holds.values()]
        decisions = [card.decision for card in cards]
        return (
            _environment()
            .get_template("report.html")
            .generate(
                summary=summary,
                tally=summary.tally,
                flaws=[flaw for flaw in Flaw if summary.tally.flaws[flaw]],
                cards=cards,
                unnamed_firm=ONE_FIRM,
                left_out=self._cards.left_out,
                quoting_limit=MAX_QUOTING_CARDS,
                coverage=summary.coverage,
                gap_limit=MAX_GAPS_LISTED,
                card_limit=MAX_CARDS_PER_VERDICT,
                protocols=sorted({d.protocol for d in decisions if d.protocol}),
                reasons=sorted({d.reason for d in decisions if d.reason}),
                routes=sorted({d.route for d in decisions}),
                style=style,
                script=script,
                policy=f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'",
            )
        )


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "counted": counted,
        "gap": gap_text,
        "span": lambda span: span_text(*span),
        "thousands": lambda count: f"{count:,}",
        "day": lambda time_ns: time.strftime("%d %b %Y", time.gmtime(time_ns // SECOND)).lstrip("0"),
        "clock": lambda time_ns: rfc3339(time_ns)[11:23],
        "seconds": lambda seconds: f"{seconds:.3f}".rstrip("0").rstrip(".") + " s",
        "message_name": lambda msg_type: _MESSAGE_NAMES.get(msg_type, "Message"),
    }
    return environment
