"""A gap in the peer's numbers: the messages that came ahead of their turn, and our request for the rest."""

from typing import Final, NamedTuple

from gateway.clock import SECOND, Instant
from gateway.engine.limits import Limits
from gateway.fix.wire.message import Message

_ASK_AGAIN_NS: Final = 10 * SECOND  # a ResendRequest that brings nothing for this long is repeated


class Skipped(NamedTuple):
    """What a SequenceReset passes over."""

    arrived: list[Message]  # in order
    missing: tuple[int, int] | None  # the first and last numbers that never came, if they are to be reported


class Gap:
    def __init__(self) -> None:
        self.waiting: dict[int, Message] = {}  # by number; empty when there is no gap
        self._waiting_bytes = 0
        self._asked_from = 0
        self._asked_through = 0  # no second request is due until the numbers pass this
        self._asked_ns = 0
        self._is_in_chunks = False  # the latest request left some of the gap for another
        self._has_reported_skip = False
        self._reported_overdue = 0

    def exceeded_limit(self, limits: Limits) -> str | None:
        """The name of the limit that forbids keeping another message, if one does."""
        if self._waiting_bytes > limits.unsent_bytes:
            return "unsent_bytes"
        return "messages_behind_gap" if len(self.waiting) >= limits.messages_behind_gap else None

    def keep(self, message: Message) -> None:
        if message.seq not in self.waiting:
            self.waiting[message.seq] = message
            self._waiting_bytes += len(message.raw)

    def take(self, seq: int) -> Message | None:
        message = self.waiting.pop(seq, None)
        if message is not None:
            self._waiting_bytes -= len(message.raw)
        return message

    def skip(self, expected: int, new_seq_no: int, is_gap_fill: bool) -> Skipped:
        """Take out all that waits below `new_seq_no`. Of a gap's gap fills, only the first is reported."""
        if new_seq_no - expected < len(self.waiting):
            numbers = [seq for seq in range(expected, new_seq_no) if seq in self.waiting]
        else:
            numbers = sorted(seq for seq in self.waiting if seq < new_seq_no)
        # A gap fill stands in for the message whose number it bears.
        first, last = expected - 1 if is_gap_fill else expected, new_seq_no - 1
        seen = set(numbers)
        while first in seen:
            first += 1
        while last in seen:
            last -= 1
        arrived = [message for seq in numbers if (message := self.take(seq)) is not None]
        if first > last or (is_gap_fill and self._has_reported_skip):
            return Skipped(arrived, None)
        self._has_reported_skip = bool(self.waiting)
        return Skipped(arrived, (first, last))

    def needs_request(self, expected: int) -> bool:
        return bool(self.waiting) and self._asked_through < expected

    def note_request(self, expected: int, seen: int, now: Instant) -> bool:
        """The peer is being asked for what comes before `seen`. False if that is only the next chunk."""
        self._asked_from, self._asked_through, self._asked_ns = expected, seen - 1, now.mono_ns
        if not self._is_in_chunks:
            self._has_reported_skip = False
        return not self._is_in_chunks

    def end_of_request(self, chunk: int) -> int:
        """EndSeqNo for the request just noted, which may ask for `chunk` messages at most (0: any number)."""
        begin, last_missing = self._asked_from, self._asked_through
        # With no end, a request takes in all that the peer has sent since, too.
        is_bounded = chunk > 0 and (self._is_in_chunks or max(self.waiting) - begin >= chunk)
        if is_bounded:
            self._asked_through = min(begin + chunk - 1, last_missing)
        self._is_in_chunks = self._asked_through < last_missing
        return self._asked_through if is_bounded else 0

    @property
    def wake_ns(self) -> int:
        return self._asked_ns + _ASK_AGAIN_NS

    def must_ask_again(self, expected: int, now: Instant) -> bool:
        """Whether a whole wait has brought nothing. A wait that has ended is started again."""
        if now.mono_ns < self.wake_ns:
            return False
        is_stuck = self._asked_from == expected
        self._asked_from, self._asked_ns = expected, now.mono_ns
        return is_stuck

    def note_overdue(self, seq: int) -> bool:
        """True the first time that `seq` is overdue."""
        is_first, self._reported_overdue = seq != self._reported_overdue, seq
        return is_first
