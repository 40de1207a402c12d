"""The forms of a replay's result. Each takes decisions one at a time, in bounded memory."""

from typing import IO, Protocol

from gateway.guard.decision import Decision
from gateway.replay.report.summary import Summary


class Output(Protocol):
    def add(self, decision: Decision) -> None: ...

    def write(self, summary: Summary, out: IO[str]) -> None:
        """Nothing is written before this, so a replay that fails leaves no half of a result."""
