"""When to send a Heartbeat, when to test a silent peer, and when to give it up."""

from enum import Enum, auto

from gateway.clock import NEVER, Instant


class Due(Enum):
    NOTHING = auto()
    HEARTBEAT = auto()
    TEST_REQUEST = auto()
    DISCONNECT = auto()


class Heartbeats:
    def __init__(self, interval_ns: int, heard_ns: int) -> None:
        """With an interval of 0, nothing is ever due."""
        self._interval_ns = interval_ns
        self._longest_silence_ns = interval_ns * 6 // 5  # a fifth more, for the time in transit
        self._silent_since_ns = heard_ns  # the peer's last message, or our TestRequest after it
        self._is_testing = False

    def hear(self, now: Instant) -> bool:
        """The peer has been heard from. True if that ends a test, so that `wake_ns` may be earlier."""
        self._silent_since_ns = now.mono_ns
        was_testing, self._is_testing = self._is_testing, False
        return was_testing

    def take_due(self, last_sent_ns: int, now: Instant) -> Due:
        if now.mono_ns < self.wake_ns(last_sent_ns):
            return Due.NOTHING
        if self._is_testing:
            return Due.DISCONNECT
        if now.mono_ns < self._silent_since_ns + self._longest_silence_ns:
            return Due.HEARTBEAT
        self._is_testing, self._silent_since_ns = True, now.mono_ns
        return Due.TEST_REQUEST

    def wake_ns(self, last_sent_ns: int) -> int:
        if not self._interval_ns:
            return NEVER
        silence_ends_ns = self._silent_since_ns + self._longest_silence_ns
        return silence_ends_ns if self._is_testing else min(silence_ends_ns, last_sent_ns + self._interval_ns)
