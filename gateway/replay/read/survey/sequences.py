"""Gaps in each sender's sequence numbers: messages that were sent, and that the logs do not hold."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final, NamedTuple

from gateway.clock import SECOND
from gateway.replay.read.senders import Sender

MAX_RUNS: Final = 200_000
_MAX_DISORDER_NS: Final = SECOND  # several threads may write one log


@dataclass(slots=True)
class Run:
    """Messages with consecutive numbers."""

    first: int
    last: int
    first_ns: int
    last_ns: int
    is_resent: bool = False
    has_holes: bool = False  # there were too many runs to keep, so this stands for several


class Gap(NamedTuple):
    """The missing messages were sent between the two times."""

    sender: Sender
    first: int | None  # None where there are too many gaps to list
    last: int | None
    from_ns: int
    to_ns: int

    @property
    def messages(self) -> str:
        if self.first is None:
            return "many messages"
        return f"message {self.first}" if self.first == self.last else f"messages {self.first} to {self.last}"


class Sequences:
    def __init__(self) -> None:
        self._runs: dict[Sender, list[Run]] = defaultdict(list)
        self._count = 0
        self._starts: dict[Sender, list[int]] = {}

    @property
    def is_full(self) -> bool:
        return self._count >= MAX_RUNS

    def follows(self, sender: Sender) -> bool:
        """False if its messages have no numbers to go by."""
        return sender in self._runs

    def add(self, sender: Sender, run: Run) -> None:
        runs = self._runs[sender]
        latest = runs[-1] if runs else None
        follows = latest and run.first == latest.last + 1 and not latest.is_resent and not run.has_holes
        if latest and follows:
            latest.last, latest.last_ns = run.last, max(latest.last_ns, run.last_ns)
        elif latest and self.is_full:
            latest.first_ns = min(latest.first_ns, run.first_ns)
            latest.last, latest.last_ns, latest.has_holes = run.last, max(latest.last_ns, run.last_ns), True
        else:
            runs.append(run)
            self._count += 1

    def spans(self, sender: Sender) -> list[tuple[int, int]]:
        """From the first to the last message of each of its numberings."""
        numberings = [] if sender.journalled else _numberings(self._runs.get(sender, ()))
        return [(runs[0].first_ns, max(run.last_ns for run in runs)) for runs in numberings]

    def started_ns(self, sender: Sender, time_ns: int) -> int:
        """When the sender's numbers last started again, as of that time. Call it when all is read."""
        if sender not in self._starts:
            self._starts[sender] = [0, *(it[0].first_ns for it in _numberings(self._runs.get(sender, ())))]
        return max(start_ns for start_ns in self._starts[sender] if start_ns <= time_ns)

    def gaps(self) -> list[Gap]:
        """Call it once the senders have their final names. In time order."""
        by_direction: dict[int, tuple[Sender, list[Run]]] = {}
        for sender, runs in self._runs.items():
            if sender.journalled:  # a journal is whole, or is refused
                continue
            by_direction.setdefault(sender.direction, (sender, []))[1].extend(runs)
        gaps = [gap for sender, runs in by_direction.values() for gap in _gaps(sender, runs)]
        return sorted(gaps, key=lambda gap: gap.from_ns)


def _gaps(sender: Sender, runs: list[Run]) -> Iterator[Gap]:
    yield from (Gap(sender, None, None, run.first_ns, run.last_ns) for run in runs if run.has_holes)
    ended_ns = 0
    for numbering in _numberings(runs):
        # What lies before the start of a log is no gap. What lies between a reset and the next message is.
        last, last_ns = 0, ended_ns
        for run in sorted(numbering, key=lambda it: it.first):
            if run.first > last + 1 and last_ns:
                from_ns, to_ns = sorted((last_ns, run.first_ns))
                yield Gap(sender, last + 1, run.first - 1, from_ns, to_ns)
            if run.last > last:
                last = run.last
                last_ns = (last_ns or run.first_ns) if run.is_resent else run.last_ns
        ended_ns = max(run.last_ns for run in numbering)


def _numberings(runs: Iterable[Run]) -> list[list[Run]]:
    """Split wherever the numbers started again."""
    numberings: list[list[Run]] = []
    highest = latest_ns = 0
    for run in sorted(runs, key=lambda it: (it.first_ns, it.first)):
        is_later = run.first_ns > latest_ns + (_MAX_DISORDER_NS if run.first > 1 else 0)
        if not numberings or (run.first <= highest and is_later and not run.is_resent):
            numberings.append([])
            highest = 0
        numberings[-1].append(run)
        highest, latest_ns = max(highest, run.last), max(latest_ns, run.last_ns)
    return numberings
