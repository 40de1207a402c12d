"""For a session's latest messages, the number that each had on the session it came from."""

from bisect import bisect_right
from typing import Final

_RECENT_MESSAGES: Final = 2048


class RecentOrigins:
    """Forwarded messages rise in step with their origins, so only a break in that step is kept."""

    def __init__(self, first_seq: int) -> None:
        self._seqs = [first_seq]  # where each run starts
        self._offsets = [0]  # from a number in that run to its origin
        self._offset = 0

    def add(self, seq: int, origin: int) -> None:
        """For each number in turn."""
        if origin - seq != self._offset:
            if len(self._seqs) == 2 * _RECENT_MESSAGES:
                del self._seqs[:_RECENT_MESSAGES], self._offsets[:_RECENT_MESSAGES]
            self._offset = origin - seq
            self._seqs.append(seq)
            self._offsets.append(self._offset)

    def find(self, seq: int, next_seq: int) -> int | None:
        """None if it is not one of the latest."""
        if not max(self._seqs[0], next_seq - _RECENT_MESSAGES) <= seq < next_seq:
            return None
        return seq + self._offsets[bisect_right(self._seqs, seq) - 1]
