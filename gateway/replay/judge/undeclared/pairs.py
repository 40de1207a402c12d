"""Adds to an UNDECLARED_CROSS alert what only an audit knows: the two orders' fills and accounts."""

from collections import deque
from dataclasses import replace
from typing import Final, NamedTuple

from gateway.clock import MILLISECOND, SECOND, seconds
from gateway.guard.decision import Decision, Timeline, text_of
from gateway.replay.evidence import LogLine
from gateway.replay.judge.gaps import GapIndex
from gateway.replay.judge.recorded_routes import RecordedRoute
from gateway.replay.judge.undeclared.terms import OrderTerms, Report, orders_in, report_of
from gateway.replay.read.formats.built import FROM_A_FILL
from gateway.replay.read.found import Lack
from gateway.replay.read.reading import Logs
from gateway.replay.read.recording import MAX_SKEW_NS, Entry

# Where the exchange's own time of a trade is not on record, its two fills are stamped at most this far apart.
_NEARLY_AT_ONCE_NS: Final = 2 * MILLISECOND
_UNTIMED: Final = "and only fills are on record, so the time between the two is not known"
_REGISTERED: Final = b"list:"  # such an ID stands for an account, and cannot be compared with a name


class _Order(NamedTuple):
    route: RecordedRoute
    entry: Entry
    terms: OrderTerms


class Pair(NamedTuple):
    alert: Decision
    accounts: tuple[bytes, bytes] | None


class _Finding(NamedTuple):
    resting: _Order
    sent_ns: int
    traded: bool | None
    accounts: tuple[bytes, bytes] | None
    fills: tuple[Report, ...]
    exchange_rested_ns: int | None

    @property
    def accounts_differ(self) -> bool | None:
        return self.accounts and self.accounts[0] != self.accounts[1]


class Pairs:
    def __init__(self, logs: Logs, gaps: GapIndex, exposure_ns: int) -> None:
        """`exposure_ns` is the longest that any order stays young."""
        self._logs, self._gaps, self._exposure_ns = logs, gaps, exposure_ns
        self._young: dict[tuple[str, bytes, int], list[_Order]] = {}  # by firm, ClOrdID and time
        self._oldest_first: deque[tuple[str, bytes, int]] = deque()

    def note(self, route: RecordedRoute, entry: Entry, details: bytes | None, now_ns: int) -> None:
        """Call it with each watched order, before the guard sees it."""
        while self._oldest_first and self._oldest_first[0][2] + self._exposure_ns < now_ns:
            self._young.pop(self._oldest_first.popleft(), None)
        for terms in orders_in(entry, details):
            self._oldest_first.append(key := (route.firm, terms.order_id, now_ns))
            self._young.setdefault(key, []).append(_Order(route, entry, terms))

    def examine(self, alert: Decision) -> Pair | None:
        """Of the orders that the incoming one would meet, the alert is made to name the worst.

        None if an order is known only by its fill, and they did not trade: it may have entered at any time.
        """
        assert alert.meeting and alert.timeline
        namesakes = self._young[alert.firm, alert.meeting.order_id, alert.time_ns]
        incoming = namesakes[-1]
        reports = self._reports(incoming, incoming.entry.time_ns)
        findings = [
            self._compare(incoming, reports, resting, sent_ns)
            for order_id, sent_ns in alert.meeting.resting
            for resting in self._young.get((alert.firm, order_id, sent_ns), ())
            if resting.terms.buys != incoming.terms.buys
        ]
        worst = max(
            findings, key=lambda it: (it.traded is True, it.accounts_differ is True, it.traded is None)
        )
        rested_ns = (
            alert.time_ns - worst.sent_ns if worst.exchange_rested_ns is None else worst.exchange_rested_ns
        )
        exposure_ns, basis_ns = alert.timeline.opens_ns - alert.timeline.basis_ns, alert.time_ns - rested_ns
        entries = [worst.resting.entry, incoming.entry, *(fill.entry for fill in worst.fills)]
        # The guard's remark on an older edition is about the order that it named.
        is_same = alert.meeting.resting[0] == (worst.resting.terms.order_id, worst.sent_ns)
        remark = alert.detail.partition(f"less than {seconds(exposure_ns)}. ")[2] if is_same else ""
        clock = "" if worst.exchange_rested_ns is None else ", by the exchange's clock"
        timing = f"which had rested {seconds(rested_ns)} of the {seconds(exposure_ns)} required{clock}"
        examined = replace(
            alert,
            detail=_detail(incoming, worst, timing) + (remark and f". {remark}"),
            waited_ns=rested_ns,
            traded=worst.traded,
            accounts_differ=worst.accounts_differ,
            timeline=Timeline(basis_ns, basis_ns + exposure_ns, None),
            meeting=replace(alert.meeting, resting=((worst.resting.terms.order_id, worst.sent_ns),)),
            evidence=tuple(LogLine.of(entry, self._logs.tally) for entry in entries),
        )
        if all(FROM_A_FILL not in it.entry.raw for it in (incoming, worst.resting)):
            return Pair(examined, worst.accounts)
        untimed = replace(examined, detail=_detail(incoming, worst, _UNTIMED), waited_ns=None, timeline=None)
        return Pair(untimed, worst.accounts) if worst.traded else None

    def _reports(self, order: _Order, until_ns: int) -> list[Report]:
        session, from_ns = order.route.sender.session, order.entry.time_ns - MAX_SKEW_NS
        entries = self._logs.recording.answers(
            session, order.terms.order_id, from_ns, until_ns + 2 * MAX_SKEW_NS
        )
        return [report_of(entry) for entry in entries]

    def _compare(self, incoming: _Order, reports: list[Report], resting: _Order, sent_ns: int) -> _Finding:
        others, at_ns = self._reports(resting, incoming.entry.time_ns), incoming.entry.time_ns
        accounts = _accounts(_account(resting, others), _account(incoming, reports))
        is_exact = Lack.TRANSACT_TIME not in incoming.route.sender.lacks | resting.route.sender.lacks
        is_in_doubt = not (reports and others) or any(
            self._gaps.in_answers(it.route, at_ns - MAX_SKEW_NS, at_ns + MAX_SKEW_NS)
            for it in (incoming, resting)
        )
        for fill, other in ((a, b) for a in reports if a.is_fill for b in others if b.is_fill):
            if is_one := _is_one_trade(fill, other, is_exact):
                rested_ns = _rested_at_exchange(resting, others, fill) if is_exact else None
                return _Finding(resting, sent_ns, True, accounts, (other, fill), rested_ns)
            is_in_doubt = is_in_doubt or is_one is None
        return _Finding(resting, sent_ns, None if is_in_doubt else False, accounts, (), None)


def _is_one_trade(fill: Report, other: Report, has_exchange_times: bool) -> bool | None:
    """Whether a buy's fill and a sell's are the two sides of one trade. None if they may be."""
    if fill.price is not None and other.price is not None and fill.price != other.price:
        return False
    if fill.trade_id and other.trade_id:  # CME's is that of a price level, so the times must agree too
        is_timed = has_exchange_times and fill.exchange_ns and other.exchange_ns
        return fill.trade_id == other.trade_id and (not is_timed or fill.exchange_ns == other.exchange_ns)
    if fill.is_aggressor and other.is_aggressor:
        return False
    has_prices = fill.price is not None and other.price is not None
    if has_exchange_times and fill.exchange_ns and other.exchange_ns:
        return fill.exchange_ns == other.exchange_ns and (has_prices or None)
    apart_ns = abs(fill.entry.time_ns - other.entry.time_ns)
    if not (fill.entry.is_exact and other.entry.is_exact):
        return apart_ns <= SECOND and None
    # One fill of the incoming order may be for several resting ones, so unlike quantities settle nothing.
    return apart_ns <= _NEARLY_AT_ONCE_NS and ((has_prices and fill.quantity == other.quantity) or None)


def _rested_at_exchange(resting: _Order, reports: list[Report], fill: Report) -> int | None:
    """From the report that accepted its present terms to the trade, by the exchange's clock."""
    accepted = [it for it in reports if it.exchange_ns and not it.is_fill and it.entry.msg_type == b"8"]
    nearest = min(accepted, key=lambda it: abs(it.entry.time_ns - resting.entry.time_ns), default=None)
    if not (nearest and nearest.exchange_ns and fill.exchange_ns) or fill.exchange_ns < nearest.exchange_ns:
        return None
    return fill.exchange_ns - nearest.exchange_ns


def _account(order: _Order, reports: list[Report]) -> bytes | None:
    return order.terms.account or next((it.account for it in reports if it.account), None)


def _accounts(one: bytes | None, other: bytes | None) -> tuple[bytes, bytes] | None:
    if not (one and other) or one.startswith(_REGISTERED) != other.startswith(_REGISTERED):
        return None
    return min(one, other), max(one, other)


def _detail(incoming: _Order, finding: _Finding, timing: str) -> str:
    verb = {True: "traded with", False: "would have met", None: "may have traded with"}[finding.traded]
    route = f" on {finding.resting.route.name}" if finding.resting.route is not incoming.route else ""
    outcome = {True: "", False: "; the fills show no trade between them", None: "; no fills settle it"}
    accounts = {True: ". Their accounts differ", False: ". They are for one account", None: ""}
    return (
        f"order {text_of(incoming.terms.order_id)} {verb} the firm's own order "
        f"{text_of(finding.resting.terms.order_id)}{route}, {timing}"
        f"{outcome[finding.traded]}{accounts[finding.accounts_differ]}"
    )
