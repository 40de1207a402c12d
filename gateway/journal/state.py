"""What the records add up to: each session's numbers, the facts, and where recent messages lie."""

from array import array
from bisect import bisect_right
from typing import Final

from gateway.journal.format import (
    AllFacts,
    ClockChange,
    Counts,
    FactChange,
    Routes,
    Section,
    SessionNamed,
    SessionTraffic,
    Snapshot,
)

Place = tuple[int, int]  # a segment, and an offset in it

_INDEX_STRIDE_BYTES: Final = 32 * 1024
_INDEX_ENTRIES: Final = 1024


class SessionState:
    """A session's numbers as last recorded, and a sparse index of what it sent in this epoch."""

    def __init__(self, session_id: str, counts: Counts) -> None:
        self.session_id = session_id
        self.counts = counts
        self.is_used = False  # whether this run's config has the session
        self.index_from = 0  # the offset in the open segment at which another entry is due
        self._seqs = array("q")
        self._segments = array("q")
        self._offsets = array("q")

    def advance(self, counts: Counts, sent_count: int, segment: int, offset: int) -> None:
        if counts[0] != self.counts[0]:
            self._forget(len(self._seqs))
            self.index_from = 0
        self.counts = counts
        if sent_count and offset >= self.index_from:
            if len(self._seqs) == _INDEX_ENTRIES:
                self._forget(_INDEX_ENTRIES // 8)
            self._seqs.append(counts[3] - sent_count)
            self._segments.append(segment)
            self._offsets.append(offset)
            self.index_from = offset + _INDEX_STRIDE_BYTES

    def find(self, epoch: int, seq: int) -> Place | None:
        """A place shortly before the message, if the index reaches back to it."""
        entry = bisect_right(self._seqs, seq) - 1
        if entry < 0 or epoch != self.counts[0]:
            return None
        return self._segments[entry], self._offsets[entry]

    def _forget(self, count: int) -> None:
        for column in (self._seqs, self._segments, self._offsets):
            del column[:count]


class State:
    def __init__(self) -> None:
        self.identity = ""
        self.facts_clock_id = ""
        self.sessions: dict[str, SessionState] = {}
        self.facts: dict[str, bytes] = {}

    def apply(self, section: Section, segment: int, offset: int) -> None:
        if isinstance(section, SessionTraffic):
            self.sessions[section.name].advance(section.counts, len(section.sent), segment, offset)
        elif isinstance(section, FactChange):
            if section.value is None:
                self.facts.pop(section.key, None)
            else:
                self.facts[section.key] = section.value
        elif isinstance(section, SessionNamed):
            self.sessions[section.name] = SessionState(section.session_id, section.counts)
        elif isinstance(section, ClockChange):
            self.facts_clock_id = section.clock_id
        elif isinstance(section, Snapshot):
            self.identity, self.facts_clock_id = section.identity, section.facts_clock_id
            self.sessions = {it.name: SessionState(it.session_id, it.counts) for it in section.sessions}
        elif isinstance(section, AllFacts):
            self.facts = section.facts

    def snapshot(self, routes: Routes, clock_id: str, is_start: bool) -> Snapshot:
        sessions = [SessionNamed(name, it.session_id, it.counts) for name, it in self.sessions.items()]
        return Snapshot(self.identity, is_start, clock_id, self.facts_clock_id, routes, sessions)
