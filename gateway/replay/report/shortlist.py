"""The decisions that a table or a page has room for."""

from collections import Counter
from typing import Generic, TypeVar

from gateway.guard.decision import Decision
from gateway.replay.report.summary import is_quoting

T = TypeVar("T")


class Shortlist(Generic[T]):
    """The first so many of each verdict, and fewer of a quoting system's alerts. Pairs that traded lead."""

    def __init__(self, per_verdict: int, of_quoting: int) -> None:
        self.left_out = 0
        self._per_verdict, self._of_quoting = per_verdict, of_quoting
        self._leading: list[T] = []
        self._rest: list[T] = []
        self._seen: Counter[object] = Counter()

    def add(self, decision: Decision, item: T) -> None:
        kind = decision.verdict, bool(decision.traded), is_quoting(decision)
        self._seen[kind] += 1
        if self._seen[kind] > (self._of_quoting if is_quoting(decision) else self._per_verdict):
            self.left_out += 1
        else:
            (self._leading if decision.traded else self._rest).append(item)

    @property
    def items(self) -> list[T]:
        return self._leading + self._rest
