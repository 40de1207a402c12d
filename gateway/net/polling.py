"""When to stay awake after a read. Waking from sleep costs more than relaying a message does.

Polling is wasted where reads are far apart, and where the peer shares the core it delays the very answer
that it waits for. Either way the polls come up empty, so after a few it stops, and only tries now and then.
"""

from typing import Final

_EMPTY_POLLS: Final = 3
_READS_BETWEEN_TRIES: Final = 255  # odd, so that the tries fall on orders and answers in turn


class Polling:
    def __init__(self, span_ns: int) -> None:
        self._span_ns = span_ns
        self._until_ns = 0
        self._misses = 0  # reads in a row that no poll caught

    def note_read(self, now_ns: int) -> None:
        self._misses = 0 if now_ns < self._until_ns else self._misses + 1
        if self._misses <= _EMPTY_POLLS or self._misses % _READS_BETWEEN_TRIES == 0:
            self._until_ns = now_ns + self._span_ns

    def is_polling(self, now_ns: int) -> bool:
        return now_ns < self._until_ns
