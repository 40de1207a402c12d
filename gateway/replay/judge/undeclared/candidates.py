"""Searches a whole log, a span of time at once, and records the messages that the guard has to see."""

from collections.abc import Callable
from itertools import pairwise
from typing import Final

import numpy as np

from gateway.clock import SECOND, rfc3339
from gateway.guard.policy import Policy
from gateway.replay.evidence import LogLine
from gateway.replay.judge.offline.gateway import OfflineGateway
from gateway.replay.judge.recorded_routes import RecordedRoute, RecordedRoutes
from gateway.replay.judge.undeclared.search import Books, search
from gateway.replay.judge.undeclared.terms import identifiers_in
from gateway.replay.progress import Progress
from gateway.replay.read.recording import MAX_SKEW_NS
from gateway.replay.read.survey.fields import MIXER, Integers
from gateway.replay.read.survey.rows import ORDER, Rows
from gateway.replay.read.survey.spools import picked
from gateway.replay.read.tally import Tally
from gateway.rulebook.reference import Reference

SPAN_ROWS: Final = 200_000
MAX_ROWS: Final = 1_000_000  # in a span and its margins; a search takes about 300 bytes for each

_DAY_NS: Final = 86_400 * SECOND
_MAX_SPELLINGS: Final = 200_000
_NO_BOOK: Final = ("", 0)


def record_candidates(
    recorded: RecordedRoutes,
    reference: Reference,
    fresh_reference: Callable[[], Reference],
    progress: Progress,
) -> None:
    """`fresh_reference` gives a copy that may be taught the logs' spreads ahead of the audit."""
    logs, routes = recorded.logs, [it for it in recorded.all if it.is_watched]
    spool, indexes = logs.survey.rows, {route: index for index, route in enumerate(routes)}
    route_of_sender = np.full(len(logs.senders.all), -1)
    for number, route in recorded.of_sender.items():
        route_of_sender[number] = indexes.get(route, -1)
    finder = _BookFinder(recorded, routes, reference, fresh_reference)
    margin_ns = max(reference.rulebook.values.exposure_ns.values()) + 2 * MAX_SKEW_NS
    spans = list(pairwise(spool.cuts(SPAN_ROWS, _DAY_NS)))
    advance, too_dense = progress("Searching", len(spans)), []
    for from_ns, to_ns in spans:
        advance(1)
        rows = spool.between(from_ns - margin_ns, to_ns + margin_ns, MAX_ROWS)
        if rows is None:
            too_dense += [from_ns, to_ns]
            continue
        rows = picked(rows, route_of_sender[rows["sender"]] >= 0)
        if (rows["flags"] & ORDER).any():
            books = finder.books_of(rows, route_of_sender[rows["sender"]], from_ns, to_ns)
            found = search(rows, books, from_ns, to_ns)
            logs.record(found.needed, set(found.watched.tolist()))
            logs.recording.move(found.moves)
    if too_dense:
        logs.tally.not_examined(
            f"Some ordinary orders from {rfc3339(too_dense[0])} to {rfc3339(too_dense[-1])}",
            f"over {MAX_ROWS:,} messages are stamped within about a minute; audit fewer sessions at a time",
        )


class _BookFinder:
    """Asks a guard of its own which instrument each spelling means, as the audit's will."""

    def __init__(
        self,
        recorded: RecordedRoutes,
        routes: list[RecordedRoute],
        reference: Reference,
        fresh_reference: Callable[[], Reference],
    ) -> None:
        self._recorded, self._logs, self._routes = recorded, recorded.logs, routes
        has_spreads = next(self._logs.recording.select("msg_type = ?", b"d"), None) is not None
        spreads = self._logs.recording.in_order("msg_type IN (x'63', x'64')") if has_spreads else iter(())
        self._spreads, self._next_spread = spreads, next(spreads, None)
        reference = fresh_reference() if has_spreads else reference
        self._gateway = OfflineGateway(reference, lambda decision: None, Tally(), keeps_sent=False)
        self._offline = {
            it: self._gateway.add_route(it.settings(Policy(mode="audit"))) for it in recorded.all
        }
        self._known: dict[int, tuple[str, int]] = {}  # each spelling's firm and instrument, and exposure
        self._unclassified: list[int] = []
        self._day = 0

    def books_of(self, rows: Rows, routes: Integers, from_ns: int, to_ns: int) -> Books:
        self._catch_up(from_ns, to_ns)
        orders = np.flatnonzero(rows["flags"] & ORDER)
        spellings = rows["subject"][orders] + routes[orders].astype(np.uint64) * MIXER
        distinct, which = np.unique(spellings, return_inverse=True)
        examples = np.empty(len(distinct), np.intp)
        examples[which[::-1]] = orders[::-1]
        new = [
            (key, at) for key, at in zip(distinct.tolist(), examples, strict=True) if key not in self._known
        ]
        self._learn(
            [(key, int(rows["number"][at]), int(rows["part"][at]), int(routes[at])) for key, at in new]
        )
        numbers = {"": -1}
        found = [self._known[key] for key in distinct.tolist()]
        table = np.array(
            [(numbers.setdefault(name, len(numbers)), exposure_ns) for name, exposure_ns in found]
        )
        books, exposures_ns = np.full(len(rows), -1), np.zeros(len(rows), np.int64)
        books[orders], exposures_ns[orders] = table[which].T
        return Books(routes, books, exposures_ns)

    def _catch_up(self, from_ns: int, to_ns: int) -> None:
        """A name may change its meaning from one day to the next, and gain one when a spread is defined."""
        if from_ns // _DAY_NS != self._day or len(self._known) > _MAX_SPELLINGS:
            self._day, self._known, self._unclassified = from_ns // _DAY_NS, {}, []
        while (entry := self._next_spread) and entry.time_ns < to_ns + 2 * MAX_SKEW_NS:
            if recorded := self._recorded.of_sender.get(entry.sender):
                party = self._logs.senders.all[entry.sender].party_of(entry.msg_type)
                line = LogLine.of(entry, self._logs.tally)
                self._offline[recorded].receive(party, line, self._gateway.advance(entry.time_ns))
            while self._unclassified:
                del self._known[self._unclassified.pop()]
            self._next_spread = next(self._spreads, None)
        self._gateway.advance(from_ns)

    def _learn(self, examples: list[tuple[int, int, int, int]]) -> None:
        """Each is a spelling, with the number, part and route of an order that has it."""
        by_number: dict[int, list[tuple[int, int, RecordedRoute]]] = {}
        for key, number, part, index in examples:
            by_number.setdefault(number, []).append((key, part, self._routes[index]))
        for _, found in self._logs.survey.fetch(np.array(sorted(by_number), np.int64)):
            for key, part, route in by_number[found.number]:
                identifiers, guard = (
                    identifiers_in(found.raw, part, route.dialect),
                    self._offline[route].guard,
                )
                book = identifiers and guard.find_book(key, identifiers, self._gateway.now)
                self._known[key] = (
                    (f"{route.firm}\0{book.instrument.identity}", book.exposure_ns) if book else _NO_BOOK
                )
                if book and not book.is_classified:
                    self._unclassified.append(key)
