"""Metrics of the guard's decisions. No label names an instrument, an ID or an account."""

from collections.abc import Iterator
from itertools import product
from typing import Final

from prometheus_client import Metric
from prometheus_client.samples import Sample

from gateway.guard.decision import Decision, Verdict
from gateway.ops.metrics.page import PREFIX, Durations, family, histogram
from gateway.proxy.gateway import Gateway
from gateway.rulebook.editions import Edition
from gateway.rulebook.terms import CrossProtocol, Reason

NONE: Final = "none"  # Prometheus takes an empty label for a missing one

_ENTERED: Final = (Verdict.FORWARDED, Verdict.RELEASED, Verdict.COMPLIANT)
_ENFORCING: Final = (Verdict.FORWARDED, Verdict.HELD, Verdict.RELEASED, Verdict.REJECTED, Verdict.CANCELLED)
_JUDGING: Final = (Verdict.COMPLIANT, Verdict.VIOLATION, Verdict.UNDETERMINED)
_ALERTS: Final = (Reason.TRADED_AHEAD, Reason.UNDECLARED_CROSS)
_RFQ_FAULTS: Final = (Reason.TOO_EARLY, Reason.RFQ_ALREADY_USED, Reason.RFQ_EXPIRED, Reason.NO_RFQ)
_FAULTS: Final[dict[CrossProtocol, tuple[Reason, ...]]] = {
    CrossProtocol.G: (Reason.BAD_SEQUENCE, Reason.NO_FIRST_ORDER, Reason.TOO_EARLY),
    CrossProtocol.A: (Reason.BAD_SEQUENCE, *_RFQ_FAULTS),
    CrossProtocol.C: (),
    CrossProtocol.R: _RFQ_FAULTS,
}

_HOLD_BOUNDS_S: Final = (0.01, 0.1, 0.5, 1, 2, 3, 4, 5, 6, 10, 15, 16, 20, 30)
_WAIT_BOUNDS_S: Final = (1, 5, 5.1, 6, 10, 15, 15.1, 16, 20, 25, 29, 30, 60)
_MARGIN_BOUNDS_S: Final = (0.001, 0.002, 0.01, 0.1, 0.25, 0.5, 1, 2, 5, 10, 15, 20, 25)
_LATENESS_BOUNDS_S: Final = (0.0001, 0.00025, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.1, 0.5, 2)

Key = tuple[str | None, ...]


class _Counts:
    """A counter that keeps its samples ready, so that reading thousands takes microseconds."""

    def __init__(self, name: str, about: str, *label_names: str) -> None:
        self._name = name
        self._about = about
        self._label_names = label_names
        self._samples: dict[Key, Sample] = {}

    def add(self, key: Key, amount: int) -> None:
        old = self._samples.get(key)
        if old is None:
            labels = {name: str(value or NONE) for name, value in zip(self._label_names, key, strict=True)}
            old = Sample(f"{PREFIX}{self._name}_total", labels, 0)
        self._samples[key] = Sample(old.name, old.labels, old.value + amount)

    def read(self) -> Metric:
        return family(self._name, "counter", self._about, list(self._samples.values()))


class DecisionMetrics:
    def __init__(self, gateway: Gateway) -> None:
        self._guard = gateway.guard
        self._decisions = _Counts(
            "decisions", "Decisions, alerts among them.", "verdict", "reason", "protocol", "product_group"
        )
        self._by_route = _Counts("route_decisions", "Decisions by route, without alerts.", "route", "verdict")
        self._alerts = _Counts("alerts", "Alerts about ordinary orders.", "route", "reason")
        self._holds = Durations(_HOLD_BOUNDS_S)
        self._lateness = Durations(_LATENESS_BOUNDS_S)
        self._after_open = Durations(_MARGIN_BOUNDS_S)
        self._before_close = Durations(_MARGIN_BOUNDS_S)
        self._waits = {protocol: Durations(_WAIT_BOUNDS_S) for protocol in (CrossProtocol.A, CrossProtocol.R)}
        for route in self._guard.routes.values():
            for verdict in _ENFORCING if route.enforces else _JUDGING:
                self._by_route.add((route.name, verdict), 0)
            for reason in _ALERTS:
                self._alerts.add((route.name, reason), 0)

    def expect(self, edition: Edition | None) -> Iterator[None]:
        """Start at zero the series that this edition gives rise to. It pauses after each product group."""
        reference = self._guard.reference
        modes = {route.enforces for route in self._guard.routes.values()}
        for group in reference.rulebook.groups:
            cells = edition.cells.items() if edition else ()
            permitted = {protocol for (name, _), cell in cells if name == group for protocol in cell}
            for protocol, enforces in product(CrossProtocol, modes):
                outcomes = _outcomes(protocol, protocol in permitted, enforces, reference.consent is not None)
                for verdict, reason in outcomes:
                    self._decisions.add((verdict, reason, protocol, group), 0)
            for alert in _ALERTS:
                self._decisions.add((Verdict.ALERT, alert, None, group), 0)
            yield
        for declared, enforces in product([None, *CrossProtocol], modes):
            unknown = Verdict.REJECTED if enforces else Verdict.UNDETERMINED
            malformed = Verdict.REJECTED if enforces else Verdict.VIOLATION
            self._decisions.add((unknown, Reason.UNKNOWN_INSTRUMENT, declared, None), 0)
            self._decisions.add((malformed, Reason.MALFORMED_CROSS, declared, None), 0)

    def count(self, decision: Decision) -> None:
        verdict = decision.verdict
        self._decisions.add((verdict, decision.reason, decision.protocol, decision.product_group), 1)
        if verdict is Verdict.ALERT:
            self._alerts.add((decision.route, decision.reason), 1)
            return
        self._by_route.add((decision.route, verdict), 1)
        if decision.held_ns is not None:
            self._holds.observe(decision.held_ns)
        if decision.late_ns is not None:
            self._lateness.observe(decision.late_ns)
        has_entered = verdict in _ENTERED or verdict in _JUDGING  # a monitor stops nothing
        if has_entered and decision.waited_ns is not None and decision.protocol in self._waits:
            self._waits[decision.protocol].observe(decision.waited_ns)
        if verdict in _ENTERED and (window := decision.timeline) is not None:
            self._after_open.observe(decision.time_ns - window.opens_ns)
            if window.closes_ns is not None:
                self._before_close.observe(window.closes_ns - decision.time_ns)

    def collect(self) -> Iterator[Metric]:
        yield self._decisions.read()
        yield self._by_route.read()
        yield self._alerts.read()
        yield histogram("hold_duration_seconds", "How long holds lasted.", ({}, self._holds))
        yield histogram(
            "release_lateness_seconds", "From a hold's due time to its release.", ({}, self._lateness)
        )
        yield histogram(
            "rfq_to_cross_seconds",
            "From sending an RFQ to entering its cross.",
            *[({"protocol": protocol.value}, waits) for protocol, waits in self._waits.items()],
        )
        yield histogram(
            "window_margin_seconds",
            "How far inside each end of its window a cross entered.",
            ({"edge": "open"}, self._after_open),
            ({"edge": "close"}, self._before_close),
        )


def _outcomes(
    protocol: CrossProtocol, is_permitted: bool, enforces: bool, needs_consent: bool
) -> Iterator[tuple[Verdict, Reason | None]]:
    refused = Verdict.REJECTED if enforces else Verdict.VIOLATION
    yield refused, Reason.PROTOCOL_INELIGIBLE  # even if permitted: it may be so in one kind only
    if not is_permitted:
        return
    yield Verdict.FORWARDED if enforces else Verdict.COMPLIANT, None
    yield from ((refused, reason) for reason in _FAULTS[protocol])
    if needs_consent:
        yield refused, Reason.NO_CONSENT
    if enforces:
        yield Verdict.REJECTED, Reason.HALTED
    if enforces and protocol is not CrossProtocol.C:
        yield Verdict.HELD, Reason.TOO_EARLY
        yield Verdict.RELEASED, None
        yield Verdict.CANCELLED, None
        yield Verdict.CANCELLED, Reason.EXCHANGE_UNAVAILABLE
        yield Verdict.REJECTED, Reason.RFQ_UNACKNOWLEDGED
