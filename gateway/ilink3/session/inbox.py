"""The exchange's messages under one UUID that have come ahead of their turn, and the gap before them."""

from typing import Final

from gateway.ilink3.wire import Message

MAX_RETRANSMIT: Final = 2_500  # CME refuses a request for more


class Lost:
    """Stands in for a run of messages that cannot be had."""

    def __init__(self, last: int, reason: str) -> None:
        self.last = last
        self.reason = reason


class Inbox:
    def __init__(self, limit: int) -> None:
        self.last_known = 0  # the highest number that the exchange is known to have used
        self._limit = limit
        self._waiting: dict[int, Message | Lost] = {}

    def expect_through(self, seq: int) -> None:
        self.last_known = max(self.last_known, seq)

    def put(self, seq: int, item: Message | Lost, next_in: int) -> None:
        """Beyond the limit a message is dropped. Its number is known, so it is asked for in its turn."""
        self.expect_through(seq)
        if seq == next_in or (seq > next_in and len(self._waiting) < self._limit):
            self._waiting.setdefault(seq, item)

    def take(self, next_in: int) -> Message | Lost | None:
        return self._waiting.pop(next_in, None)

    def gap_end(self, next_in: int, at_most: int) -> int:
        """The last number of the unbroken run of absent messages that starts at `next_in`."""
        last, limit = next_in, min(self.last_known, at_most)
        while last < limit and last + 1 not in self._waiting:
            last += 1
        return last
