"""Works out what a replay has read of each session, and what it leaves unexamined."""

from collections.abc import Iterable, Iterator
from typing import Final

from gateway.clock import NEVER, SECOND
from gateway.replay.judge.recorded_routes import RecordedRoute, RecordedRoutes
from gateway.replay.read.found import Lack
from gateway.replay.read.survey.sequences import Gap
from gateway.replay.report.coverage import Coverage, Session, Span
from gateway.replay.text import counted

_MIN_BREAK_NS: Final = 300 * SECOND  # a shorter one between two sessions does not split the hours
_ORDERS: Final = frozenset({b"D", b"E", b"G", b"AB", b"AC"})
_QUOTES: Final = frozenset({b"S", b"i"})
_LACKS: Final = {
    Lack.RFQS: "the record holds no RFQs, so no cross can be timed against one",
    Lack.CROSS_TYPE: "the record does not say which protocol a cross asked for",
    Lack.TRANSACT_TIME: "the record lacks the exchange's own times, so fills are paired by their stamps",
}


def coverage_of(recorded: RecordedRoutes) -> Coverage:
    logs, coverage = recorded.logs, Coverage()
    sequences, spans = logs.survey.sequences, []
    for route in recorded.all:
        senders = [logs.senders.all[it] for it, its_route in recorded.of_sender.items() if its_route is route]
        timed = [it for it in senders if it.first_ns < NEVER]
        if not timed:
            continue
        spans += [span for it in timed for span in sequences.spans(it) or [(it.first_ns, it.last_ns)]]
        has_answers = any(it.msg_types & {b"8", b"b"} for it in senders) or route.answerer is not None
        has_numbers = bool(route.sender.journalled) or sequences.follows(route.sender)
        times = min(it.first_ns for it in timed), max(it.last_ns for it in timed)
        session = Session(route.name, route.firm, route.dialect, *times, has_answers, has_numbers)
        coverage.sessions.append(session)
        coverage.limits += [(route.name, limit) for limit in _limits(route, session, logs.gaps)]
    if not spans and logs.first_ns < NEVER:
        spans = [(logs.first_ns, logs.last_ns)]
    coverage.hours, coverage.gaps = _joined(spans), logs.gaps
    return coverage


def note_unexamined_orders(recorded: RecordedRoutes) -> None:
    """For a replay that looks for alerts."""
    logs, note = recorded.logs, recorded.logs.tally.not_examined
    for route in recorded.all:
        if not route.is_watched and route.sender.msg_types & _ORDERS:
            note(f"Ordinary orders of {route.name}", 'the config has undeclared = "off" for it')
        if route.sender.msg_types & _QUOTES:
            note(
                f"Quotes of {route.name}", "only orders are compared, not quotes (35=S) or mass quotes (35=i)"
            )
    if count := logs.survey.unreadable_orders:
        note(counted(count, "ordinary order"), "the price is masked or is no number, or the list is garbled")


def has_orders(recorded: RecordedRoutes) -> bool:
    return any(route.sender.msg_types & (_ORDERS | _QUOTES) for route in recorded.all)


def _limits(route: RecordedRoute, session: Session, gaps: list[Gap]) -> Iterator[str]:
    sender = route.sender
    yield from (text for lack, text in _LACKS.items() if lack in sender.lacks)
    if not session.has_numbers:
        yield "its sequence numbers cannot be followed, so a lost message would not be noticed"
    elif not sender.starts_at_one:
        yield "the log begins in mid-session"
    if not session.has_answers:
        yield "the exchange's side is not in the logs, so refusals and fills are not known"
    if not sender.is_binary and b"0" not in sender.msg_types and any(it.sender is sender for it in gaps):
        yield "the log holds no heartbeats; if its engine leaves them out, that alone makes gaps"


def _joined(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start_ns, end_ns in sorted(spans):
        if joined and start_ns - joined[-1][1] < _MIN_BREAK_NS:
            joined[-1] = joined[-1][0], max(joined[-1][1], end_ns)
        else:
            joined.append((start_ns, end_ns))
    return joined
