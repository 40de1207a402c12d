"""When a cross may enter.

    RFQ sent    entered by            opens                               closes
       |------------|------- wait ------|=============== window =============|- margin -|
       |------------------------------------- longest wait -----------------------------|

A cross sent between `opens` and `closes` is lawful however the exchange timed the two messages. The guard
enforces that span. A cross that has already gone is a violation only if no timing could have made it lawful;
in between, it is undetermined.
"""

from bisect import bisect_left
from collections.abc import Container
from dataclasses import dataclass
from itertools import islice
from typing import Final

from gateway.clock import NEVER, SECOND, Instant, seconds
from gateway.guard.tables.basis import (
    ACKNOWLEDGEMENT_PAD_NS,
    Basis,
    FirstOrder,
    Rfq,
)
from gateway.guard.tables.cross import Cross
from gateway.guard.tables.ledger import InstrumentRfqs, Ledger
from gateway.rulebook.editions import Permission
from gateway.rulebook.reference import Reference
from gateway.rulebook.terms import CrossProtocol, Objection, Reason

_MINUTE: Final = 60 * SECOND
# A burst of RFQs in one instrument must not make each of its crosses look through them all.
_MAX_COMPARED: Final = 8
_MAX_EXPLAINED: Final = 64


@dataclass(slots=True)
class Finding:
    objection: Objection | None = None
    is_certain: bool = True
    basis: Basis | None = None
    wait_ns: int = 0
    opens_ns: int = 0  # at the soonest, while the basis is unacknowledged
    closes_ns: int = NEVER
    wake_ns: int | None = None  # when to look again, if waiting can cure the objection
    also_used: Rfq | None = None  # an older RFQ that may have backed the cross in place of `basis`


class CrossTiming:
    """Times one screened cross at one instant."""

    def __init__(
        self, cross: Cross, ledger: Ledger, reference: Reference, now: Instant, used: Container[Rfq] = ()
    ) -> None:
        """`used` are RFQs that the ledger has as free, but that have backed a cross under this edition."""
        assert cross.instrument and cross.ruling and cross.protocol
        self._cross = cross
        self._edition = cross.ruling.edition
        self._used = used
        self._instrument = cross.instrument
        self._protocol = cross.protocol
        self._permission: Permission = cross.ruling.permitted[cross.protocol]
        self._session_open_ns = cross.ruling.session_open_ns - now.wall_ns + now.mono_ns
        self._ledger = ledger
        self._rulebook = reference.rulebook
        self._now = now
        self._margin_ns = cross.route.margin_ns
        self._wait_ns = self._permission.min_wait_ns
        self._longest_ns = self._permission.max_wait_ns or 0
        # The first order of an A-Cross may have gone already, and it too has to be inside the window.
        entered_ns = cross.sides[0].entered_ns if self._protocol is CrossProtocol.A else None
        self._began_ns = now.mono_ns if entered_ns is None else entered_ns
        self._shown_from_ns = 0  # the open, for a first order that entered in the pre-open
        self._can_wait = (cross.route.enforces or cross.may_wait) and entered_ns is None

    def find(self) -> Finding:
        if self._protocol is CrossProtocol.C:
            finding = Finding()
        elif self._protocol is CrossProtocol.G:
            first = self._cross.basis
            finding = self._time_by_first_order(first if isinstance(first, FirstOrder) else None)
        else:
            finding = self._find_rfq_to_wait_for() if self._can_wait else self._judge_as_sent()
        if finding.objection is None or finding.wake_ns is not None:
            self._apply_calendar(finding)
        return finding

    # G-Cross

    def _time_by_first_order(self, first: FirstOrder | None) -> Finding:
        now_ns = self._now.mono_ns
        again = "start the cross again, with the initiator's order first"
        if first is None:
            text = f"no initiator's order with this link ID is unmatched; {again}"
            return Finding(Objection(Reason.NO_FIRST_ORDER, text))
        if first.is_refused or (self._can_wait and not first.rests(self._now)):
            fate = "was refused" if first.is_refused else "no longer rests"
            return Finding(Objection(Reason.NO_FIRST_ORDER, f"the first order {fate}; {again}"), basis=first)
        if open_ns := self._rulebook.ruling(
            self._instrument, self._now.wall_at(first.sent_ns)
        ).pre_open_ends_ns:
            self._shown_from_ns = open_ns - self._now.wall_ns + now_ns
        if not self._can_wait:
            return self._judge_against(first)
        finding = self._wait_for(first, NEVER)
        if first.entered_by_ns == NEVER:
            finding.wake_ns = first.sent_ns + self._rulebook.values.rfq_memory_ns
            if now_ns >= finding.wake_ns:
                text = "the exchange never acknowledged the first order; check its status, then start again"
                return Finding(Objection(Reason.RFQ_UNACKNOWLEDGED, text), basis=first)
        return finding

    # A- and R-Cross, still to be sent

    def _find_rfq_to_wait_for(self) -> Finding:
        """An RFQ that has entered, or else one that yet may."""
        queue = self._queue()
        rfq = (self._soonest_entered(queue) or self._oldest_unacknowledged(queue)) if queue else None
        return self._explain_lack() if rfq is None else self._wait_for(rfq, self._closes_ns(rfq))

    def _soonest_entered(self, queue: InstrumentRfqs) -> Rfq | None:
        """Of the oldest few that can serve, the one that lets the cross enter soonest."""
        best: Rfq | None = None
        compared = 0
        for rfq in queue.free:
            if rfq.serial > queue.entered_serial or compared == _MAX_COMPARED:
                break
            if rfq.entered_by_ns != NEVER and self._can_serve(rfq):
                compared += 1
                if best is None or rfq.entered_by_ns < best.entered_by_ns:
                    best = rfq
                    if self._opens_ns(rfq) <= self._now.mono_ns:
                        break
        return best

    def _oldest_unacknowledged(self, queue: InstrumentRfqs) -> Rfq | None:
        opens_ns = self._now.mono_ns + ACKNOWLEDGEMENT_PAD_NS + self._wait_ns
        too_old = bisect_left(queue.free, opens_ns, key=self._closes_ns)
        return next(filter(self._can_serve, islice(queue.free, too_old, None)), None)

    def _can_serve(self, rfq: Rfq) -> bool:
        return max(self._opens_ns(rfq), self._now.mono_ns) <= self._closes_ns(rfq) and self._counts(rfq)

    def _closes_ns(self, basis: Basis) -> int:
        return basis.sent_ns + self._longest_ns - self._margin_ns if self._longest_ns else NEVER

    def _opens_ns(self, basis: Basis) -> int:
        is_acknowledged = basis.entered_by_ns != NEVER
        entered_by_ns = basis.entered_by_ns if is_acknowledged else self._now.mono_ns + ACKNOWLEDGEMENT_PAD_NS
        return max(entered_by_ns, self._shown_from_ns) + self._wait_ns

    def _wait_for(self, basis: Basis, closes_ns: int) -> Finding:
        opens_ns, now_ns = self._opens_ns(basis), self._now.mono_ns
        finding = Finding(None, True, basis, self._wait_ns, opens_ns, closes_ns)
        if now_ns >= opens_ns:
            return finding
        finding.objection, finding.wake_ns = self._too_early(basis, opens_ns), opens_ns
        if basis.entered_by_ns == NEVER:
            finding.wake_ns = closes_ns - (opens_ns - now_ns) + 1  # too late for an answer to help
            if now_ns - basis.sent_ns >= self._wait_ns:
                text = f"the exchange has not acknowledged the {_noun(basis)}; send this again once it has"
                finding.objection = Objection(Reason.RFQ_UNACKNOWLEDGED, text)
        return finding

    # A- and R-Cross, when it cannot be held

    def _judge_as_sent(self) -> Finding:
        possible: Finding | None = None
        early: Finding | None = None
        queue = self._queue()
        for rfq in filter(self._counts, queue.free) if queue else ():
            if rfq in self._used:
                continue
            finding = self._judge_against(rfq)
            if finding.objection is None:
                if possible is not None and isinstance(possible.basis, Rfq):
                    finding.also_used = possible.basis
                return self._check_gap(finding)
            if not finding.is_certain:
                possible = possible or finding
            elif finding.objection.reason is Reason.TOO_EARLY:
                early = finding
                break
        return self._check_gap(possible or early or self._explain_lack())

    def _judge_against(self, basis: Basis) -> Finding:
        entered_by_ns, now_ns = max(basis.likely_entered_by_ns, self._shown_from_ns), self._now.mono_ns
        closes_ns = self._closes_ns(basis)
        finding = Finding(None, True, basis, self._wait_ns, entered_by_ns + self._wait_ns, closes_ns)
        age = f"the {_noun(basis)} was about {seconds(self._began_ns - basis.sent_ns)} old"
        if self._began_ns + self._margin_ns < max(basis.sent_ns, self._shown_from_ns) + self._wait_ns:
            finding.objection = self._too_early(basis, finding.opens_ns)
        elif self._longest_ns and now_ns > entered_by_ns + self._longest_ns:
            finding.objection = self._expired(basis)
        elif self._began_ns < finding.opens_ns or now_ns > closes_ns:
            reason = Reason.RFQ_EXPIRED if now_ns > closes_ns else Reason.TOO_EARLY
            text = f"{age}, too near the limit for the times on record to settle it"
            finding.objection, finding.is_certain = Objection(reason, text), False
        elif isinstance(basis, Rfq) and basis.may_be_used and basis.route.policy.rfq_single_use:
            text = "its RFQ may have backed an earlier cross, whose timing is in doubt"
            finding.objection, finding.is_certain = Objection(Reason.RFQ_ALREADY_USED, text), False
        return finding

    def _check_gap(self, finding: Finding) -> Finding:
        gap_ns = self._rulebook.values.sequence_gap_ns
        apart_ns = self._now.mono_ns - self._began_ns
        if finding.objection is None and apart_ns + self._margin_ns > gap_ns:
            text = f"the orders were about {seconds(apart_ns)} apart, too near the limit to settle it"
            finding.objection, finding.is_certain = Objection(Reason.BAD_SEQUENCE, text), False
        return finding

    # Either

    def _queue(self) -> InstrumentRfqs | None:
        queue = self._ledger.rfqs_in(self._cross.route.firm, self._instrument.identity)
        if queue is None:
            return None
        assert self._cross.ruling is not None
        longest_ns = max(permission.max_wait_ns or 0 for permission in self._cross.ruling.permitted.values())
        self._ledger.retire(queue, self._now.mono_ns - longest_ns)
        return queue

    def _counts(self, rfq: Rfq) -> bool:
        return rfq.sent_ns >= self._session_open_ns and rfq.identifiers.agrees_with(self._cross.identifiers)

    def _explain_lack(self) -> Finding:
        """Why no RFQ can serve, with the one that came nearest."""
        queue = self._ledger.rfqs_in(self._cross.route.firm, self._instrument.identity)
        symbol, advice = self._instrument.symbol, self._advice()
        nearest: Finding | None = None
        flawed: Rfq | None = None
        for rfq in islice(reversed(queue.rfqs), _MAX_EXPLAINED) if queue else ():
            age_ns = self._now.mono_ns - rfq.sent_ns
            if age_ns > self._rulebook.values.rfq_memory_ns:
                break
            if rfq.is_refused or not self._counts(rfq):
                flawed = flawed or rfq
            elif age_ns > self._longest_ns:
                return nearest or self._lacking(rfq, self._expired(rfq))
            elif not rfq.is_free or rfq in self._used:
                text = f"the RFQ for {symbol} already backs another cross; {advice}"
                return self._lacking(rfq, Objection(Reason.RFQ_ALREADY_USED, text))
            elif self._opens_ns(rfq) > self._closes_ns(rfq):
                text = f"the exchange did not acknowledge the RFQ in time; {advice}"
                nearest = nearest or self._lacking(rfq, Objection(Reason.RFQ_UNACKNOWLEDGED, text))
            else:
                nearest = nearest or self._lacking(rfq, self._expired(rfq))
        if nearest is None and flawed is None and (doubt := self._doubt_about_naming()):
            text = f"{symbol} has no recent RFQ that is known to be for it ({doubt}); {advice}"
            return Finding(Objection(Reason.NO_RFQ, text), is_certain=False)
        problem = f"the RFQ for {symbol} {self._flaw(flawed)}" if flawed else f"{symbol} has no recent RFQ"
        return nearest or Finding(Objection(Reason.NO_RFQ, f"{problem}; {advice}"))

    def _doubt_about_naming(self) -> str | None:
        """What would show whether another of the firm's RFQs is for this instrument, if one might be."""
        firm, instrument = self._cross.route.firm, self._instrument
        since_ns = self._now.mono_ns - self._longest_ns
        for rfq in islice(self._ledger.newest_rfqs(), _MAX_EXPLAINED):
            is_candidate = rfq.sent_ns >= since_ns and rfq.is_free and rfq.route.firm == firm
            is_alike = rfq.product_group == instrument.product_group and self._counts(rfq)
            if is_candidate and is_alike and rfq.caveat != instrument.caveat:
                return instrument.caveat or rfq.caveat
        sent_ns, lack = self._ledger.unplaced_rfqs.get(firm, (-NEVER, ""))
        return f"in another RFQ, {lack}" if sent_ns >= since_ns else None

    def _lacking(self, rfq: Rfq, objection: Objection) -> Finding:
        opens_ns = rfq.likely_entered_by_ns + self._wait_ns
        return Finding(objection, True, rfq, self._wait_ns, opens_ns, self._closes_ns(rfq))

    def _flaw(self, rfq: Rfq) -> str:
        if rfq.is_refused:
            return "was refused by the exchange"
        if rfq.sent_ns < self._session_open_ns:
            return "is from before this trading session opened"
        return "gave another security ID, expiry or strike"

    def _apply_calendar(self, finding: Finding) -> None:
        """Close the window early if the hours end or a session opens first. Both fall on whole minutes."""
        now = self._now
        sent_ns = max(finding.opens_ns, now.mono_ns)
        until_ns = (sent_ns if finding.closes_ns == NEVER else finding.closes_ns) + self._margin_ns
        first_minute_ns = now.wall_ns + -now.wall_ns % _MINUTE
        for minute_ns in range(first_minute_ns, now.wall_at(until_ns) + 1, _MINUTE):
            for wall_ns in (minute_ns, minute_ns + 1):
                if (objection := self._objection_at(wall_ns, finding.basis)) is None:
                    continue
                closes_ns = wall_ns - 1 - now.wall_ns + now.mono_ns - self._margin_ns
                finding.closes_ns = min(finding.closes_ns, closes_ns)
                if sent_ns > closes_ns:
                    finding.objection, finding.wake_ns, finding.is_certain = objection, None, False
                return

    def _objection_at(self, wall_ns: int, basis: Basis | None) -> Objection | None:
        ruling = self._rulebook.ruling(self._instrument, wall_ns)
        if ruling.alternative is not None and ruling.alternative.edition == self._edition:
            ruling = ruling.alternative
        objection = ruling.objection(self._protocol)
        is_new_session = isinstance(basis, Rfq) and self._now.wall_at(basis.sent_ns) < ruling.session_open_ns
        if objection is None and is_new_session:
            text = "a new trading session opens before the cross can enter; send a new RFQ after the open"
            return Objection(Reason.NO_RFQ, text)
        return objection

    def _too_early(self, basis: Basis, opens_ns: int) -> Objection:
        age = (
            "entered in the pre-open"
            if self._shown_from_ns
            else f"is {seconds(max(0, self._began_ns - basis.sent_ns))} old"
        )
        text = (
            f"the {_noun(basis)} {age} and the wait is {seconds(self._wait_ns)}"
            f"{' from the open' if self._shown_from_ns else ''}; "
            f"send this {seconds(max(0, opens_ns - self._began_ns))} later"
        )
        return Objection(Reason.TOO_EARLY, text)

    def _expired(self, basis: Basis) -> Objection:
        text = (
            f"the RFQ is {seconds(self._now.mono_ns - basis.sent_ns)} old, too late to enter within "
            f"{seconds(self._longest_ns)} of it; {self._advice()}"
        )
        return Objection(Reason.RFQ_EXPIRED, text)

    def _advice(self) -> str:
        return (
            f"send a new RFQ, then the cross {self._wait_ns / SECOND:g} to {seconds(self._longest_ns)} later"
        )


def _noun(basis: Basis) -> str:
    return "RFQ" if isinstance(basis, Rfq) else "first order"
