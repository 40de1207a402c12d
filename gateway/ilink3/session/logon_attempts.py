"""CME closes a firm's ports at the fifth bad logon in 60 s. This keeps an initiator short of that."""

from typing import Final

from gateway.clock import SECOND, Instant

MAX_FAILURES: Final = 4
WINDOW_NS: Final = 75 * SECOND  # CME counts from when a logon arrives, which can be seconds after it left


class LogonAttempts:
    """A logon counts as failed from before it is sent until it is accepted, so a crash cannot hide one."""

    def __init__(self, stored_wall_ns: list[int]) -> None:
        self._wall_ns = stored_wall_ns  # changed in place
        self._mono_ns: list[int] = []  # the same moments, on the clock that cannot be set

    def may_try(self, now: Instant) -> bool:
        times = self._times(now)
        return len(times) < MAX_FAILURES or now.mono_ns - times[-MAX_FAILURES] > WINDOW_NS

    def note_sent(self, now: Instant) -> None:
        self._times(now).append(now.mono_ns)
        self._wall_ns.append(now.wall_ns)
        del self._mono_ns[:-MAX_FAILURES], self._wall_ns[:-MAX_FAILURES]

    def note_accepted(self) -> None:
        del self._mono_ns[-1], self._wall_ns[-1]

    def _times(self, now: Instant) -> list[int]:
        if not self._mono_ns:
            self._mono_ns = [now.mono_ns - max(0, now.wall_ns - wall_ns) for wall_ns in self._wall_ns]
        return self._mono_ns
