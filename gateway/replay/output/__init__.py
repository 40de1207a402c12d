"""The forms of a replay's result. Each takes decisions one at a time, in bounded memory."""

from typing import IO, Protocol

from gateway.replay.summary import Summary
from gateway.rules.decision import Decision


class Output(Protocol):
    def add(self, decision: Decision) -> None: ...

    def write(self, summary: Summary, out: IO[str]) -> None:
        """Nothing is written before this, so a replay that fails leaves no half of a result."""
