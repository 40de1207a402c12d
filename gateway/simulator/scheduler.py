"""Actions that the simulator is to take later."""

import heapq
import itertools
from collections.abc import Callable

from gateway.clock import NEVER, Instant


class Scheduler:
    """Also the simulator's only source of time. It has no limit, so each caller sets its own."""

    def __init__(self, now: Instant) -> None:
        self.now = now
        self._due: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()

    @property
    def wake_ns(self) -> int:
        return self._due[0][0] if self._due else NEVER

    def after(self, delay_ns: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._due, (self.now.mono_ns + delay_ns, next(self._order), action))

    def advance(self, now: Instant) -> None:
        self.now = now
        while self.wake_ns <= now.mono_ns:
            heapq.heappop(self._due)[2]()
