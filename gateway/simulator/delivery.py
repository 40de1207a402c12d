"""When one session's answers leave: at once, or as late as the faults say."""

from collections import deque
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Final

from gateway.clock import SECOND
from gateway.simulator.faults import Faults, strikes
from gateway.simulator.scheduler import Scheduler

MAX_DELAYED: Final = 100_000  # answers on one slow connection; beyond it the oldest leaves early
MAX_LATE: Final = 100_000  # answers held back; beyond it they leave in their turn

_LATE_NS: Final = (SECOND, 10 * SECOND)

Write = Callable[[], None]


class Delivery:
    def __init__(self, scheduler: Scheduler, faults: Faults, random: Random) -> None:
        self._scheduler = scheduler
        self._faults = faults
        self._random = random
        self._delayed: deque[tuple[int, Write]] = deque()
        self._is_draining = False
        self._late_count = 0

    def schedule(self, write: Write) -> None:
        """Calls `write` when its answer is due."""
        if self._late_count < MAX_LATE and strikes(self._faults.late_percent, self._random):
            self._late_count += 1
            self._scheduler.after(self._random.randint(*_LATE_NS), partial(self._write_late, write))
        elif self._faults.max_delay_ns:
            self._delay(write)
        else:
            write()

    def _write_late(self, write: Write) -> None:
        self._late_count -= 1
        write()

    def _delay(self, write: Write) -> None:
        if len(self._delayed) == MAX_DELAYED:
            self._delayed.popleft()[1]()
        due_ns = self._scheduler.now.mono_ns + self._random.randint(0, self._faults.max_delay_ns)
        self._delayed.append((due_ns, write))
        if not self._is_draining:
            self._drain()

    def _drain(self) -> None:
        now = self._scheduler.now
        while self._delayed and self._delayed[0][0] <= now.mono_ns:
            self._delayed.popleft()[1]()
        self._is_draining = bool(self._delayed)
        if self._delayed:
            self._scheduler.after(self._delayed[0][0] - now.mono_ns, self._drain)
