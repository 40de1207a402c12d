"""The limit on a trader's messages in each second."""

from gateway.clock import SECOND
from gateway.rulebook.terms import Objection, Reason


class RateLimit:
    def __init__(self, per_second: int) -> None:
        text = f"over {per_second} messages a second (limits.messages_per_s); slow down"
        self.objection = Objection(Reason.LIMIT_EXCEEDED, text)
        self._per_second = per_second
        self._left = 0
        self._ends_ns = 0

    def admits(self, now_ns: int) -> bool:
        """Count one message."""
        if now_ns >= self._ends_ns:
            self._left, self._ends_ns = self._per_second, now_ns + SECOND
        self._left -= 1
        return self._left >= 0
