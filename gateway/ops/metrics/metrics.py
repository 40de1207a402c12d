"""Prometheus metrics. The order path keeps plain integers, and a scrape reads them."""

import asyncio
import platform
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version
from time import monotonic_ns
from typing import Final

from prometheus_client import CollectorRegistry, Metric, ProcessCollector

from gateway.clock import MILLISECOND, SECOND, Instant, read_clock
from gateway.engine.schedule import Schedule
from gateway.engine.session import Session
from gateway.ilink3.session.initiator import Initiator
from gateway.ilink3.session.session import ILinkSession
from gateway.logs import dropped_logs
from gateway.ops.metrics.decisions import NONE, DecisionMetrics
from gateway.ops.metrics.page import CONTENT_TYPE, Durations, Rows, counter, gauge, histogram, only, render
from gateway.proxy.gateway import Notice
from gateway.proxy.route_status import IN_DOUBT, MISSING, RouteStatus, Stop
from gateway.proxy.routes import Route
from gateway.proxy.service import Service
from gateway.rulebook.editions import Edition

__all__ = ["CONTENT_TYPE", "Metrics", "render"]

_LATENCY_BOUNDS_S: Final = (1e-5, 2e-5, 3e-5, 5e-5, 7.5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.1, 1)
_LAG_BOUNDS_S: Final = (0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
_PROBE_NS: Final = 100 * MILLISECOND


class Metrics:
    """Make it before `service.start()`, so that it sees the decisions of its recovery too."""

    def __init__(self, service: Service) -> None:
        self._gateway = gateway = service.gateway
        self._build = {"version": version("crossgate"), "python": platform.python_version()}
        self._routes = [({"route": name}, route) for name, route in gateway.routes.by_name.items()]
        self._sessions = [
            (dict(zip(("route", "side"), name.split("/"), strict=True)), session)
            for name, session in gateway.sessions.items()
        ]
        self._notices: Counter[tuple[str, str]] = Counter()  # by session and event
        self._refused_connections = 0
        self._latency = Durations(_LATENCY_BOUNDS_S)
        self._lag = Durations(_LAG_BOUNDS_S)
        self._decisions = DecisionMetrics(gateway)
        self._expected = self._edition()
        list(self._decisions.expect(self._expected))

        self.registry = CollectorRegistry()
        self.registry.register(self._decisions)
        self.registry.register(self)
        ProcessCollector(namespace="crossgate", registry=self.registry)
        service.on_decision.append(self._decisions.count)
        service.on_notice.append(self._note)
        service.on_read = self._time_read

    async def render(self) -> bytes:
        """The page, of type CONTENT_TYPE."""
        return await render(self.registry)

    async def run(self) -> None:
        """Until cancelled: time the loop, and follow the edition in force."""
        while True:
            due_ns = monotonic_ns() + _PROBE_NS
            await asyncio.sleep(_PROBE_NS / SECOND)
            self._lag.observe(monotonic_ns() - due_ns)
            if (edition := self._edition()) is not self._expected:
                self._expected = edition
                for _ in self._decisions.expect(edition):
                    await asyncio.sleep(0)

    def collect(self) -> Iterator[Metric]:
        yield from self._of_routes()
        yield from self._of_recovery()
        yield from self._of_sessions()
        yield from self._of_ilink3()
        yield from self._of_journal()
        yield from self._of_process()

    def _time_read(self, began: Instant) -> None:
        # Durations.observe, spelled out: this runs for every read.
        latency = self._latency
        duration_ns = monotonic_ns() - began.mono_ns
        latency.counts[bisect_left(latency.bounds_ns, duration_ns)] += 1
        latency.sum_ns += duration_ns

    def _note(self, notice: Notice) -> None:
        if notice.subject in self._gateway.sessions:
            self._notices[notice.subject, notice.event] += 1
        elif notice.event == "connection refused":
            self._refused_connections += 1

    def _edition(self) -> Edition | None:
        return self._gateway.guard.reference.rulebook.edition_at(read_clock().wall_ns)

    def _of_routes(self) -> Iterator[Metric]:
        def each(read: Callable[[Route], int]) -> Rows:
            return ((labels, read(route)) for labels, route in self._routes)

        described = (({**labels, "mode": route.guard.policy.mode}, 1) for labels, route in self._routes)
        yield gauge("route_info", "Each route, and whether it enforces or monitors.", described)
        yield gauge("holds", "Crosses and orders held now.", each(lambda it: it.guard.hold_count))
        yield gauge("live_rfqs", "RFQs still remembered, used or not.", each(lambda it: it.guard.rfq_count))
        yield gauge("halted", "1 while the route is halted.", each(lambda it: int(it.guard.halt is not None)))
        yield counter(
            "business_rejects",
            "Messages that the gateway refused.",
            each(lambda it: it.refused_count),
        )

    def _of_recovery(self) -> Iterator[Metric]:
        statuses = [({"route": name}, status) for name, status in self._gateway.statuses.items()]

        def each(read: Callable[[RouteStatus], int]) -> Rows:
            return ((labels, read(status)) for labels, status in statuses)

        def why(labels: dict[str, str], stop: Stop | None) -> dict[str, str]:
            return {
                **labels,
                "reason": stop.reason if stop else NONE,
                "command": stop.command if stop else NONE,
            }

        stops = ((why(labels, it.stop), int(bool(it.stop))) for labels, it in statuses)
        yield gauge("route_stopped", "1 while it waits for an operator.", each(lambda it: int(bool(it.stop))))
        yield gauge("route_stop_info", "Why a route is stopped, and what brings it back.", stops)
        yield counter(
            "missing_report_warnings",
            "Times that a report may have been lost.",
            each(lambda it: it.warning_counts[MISSING]),
        )
        yield counter(
            "unknown_outcome_warnings",
            "Times that orders were left in doubt.",
            each(lambda it: it.warning_counts[IN_DOUBT]),
        )
        yield counter(
            "duplicate_orders",
            "Copies of orders that were not forwarded.",
            each(lambda it: it.duplicate_count),
        )
        yield counter(
            "irregular_messages",
            "Faulty messages from the exchange that were accepted.",
            each(lambda it: self._gateway.sessions[f"{it.name}/exchange"].irregular_count),
        )
        yield counter(
            "exchange_logouts",
            "Logouts that the exchange began, refused Logons too.",
            each(lambda it: self._gateway.sessions[f"{it.name}/exchange"].refusal_count),
        )

    def _of_sessions(self) -> Iterator[Metric]:
        def each(read: Callable[[Session], int]) -> Rows:
            return ((labels, read(session)) for labels, session in self._sessions)

        @cache  # many sessions share one schedule
        def is_open(schedule: Schedule | None) -> int:
            now_ns = read_clock().wall_ns
            return int(schedule is None or now_ns < schedule.latest_period(now_ns).end_ns)

        yield gauge("session_up", "1 while logged on.", each(lambda it: int(it.is_up)))
        yield gauge(
            "session_scheduled",
            "1 inside the session's hours, or if it has none.",
            each(lambda it: is_open(it.schedule)),
        )
        yield gauge(
            "session_unsent_bytes",
            "Bytes that the peer's connection has not taken yet.",
            each(lambda it: it.connection.backlog_bytes if it.connection else 0),
        )
        yield counter(
            "session_logouts", "Logons that ended.", each(lambda it: self._notices[it.name, "logged out"])
        )
        yield counter("session_rejects", "Messages refused with 35=3.", each(lambda it: it.reject_count))
        yield counter("messages_received", "Messages taken in sequence.", each(lambda it: it.received_count))
        yield counter("messages_sent", "Messages given a number.", each(lambda it: it.sent_count))
        yield counter("messages_resent", "Messages sent again.", each(lambda it: it.resent_count))
        yield counter("sequence_gaps", "Gaps in the peer's numbers.", each(lambda it: it.gap_count))
        yield counter("connections_refused", "Connections turned away.", only(self._refused_connections))

    def _of_ilink3(self) -> Iterator[Metric]:
        sessions = [(labels, it) for labels, it in self._sessions if isinstance(it, ILinkSession)]
        exchanges = [({"route": labels["route"]}, it) for labels, it in sessions if isinstance(it, Initiator)]
        yield counter(
            "ilink3_not_applied",
            "Times that a NotApplied named requests that never arrived.",
            [(labels, self._notices[it.name, "messages not applied"]) for labels, it in sessions],
        )
        yield counter(
            "ilink3_new_uuids",
            "Times that the exchange session left one UUID for another.",
            [(labels, self._notices[it.name, "new UUID"]) for labels, it in exchanges],
        )
        yield gauge(
            "ilink3_recovering",
            "1 while reports wait behind a gap that the exchange has yet to fill.",
            [(labels, int(it.is_behind)) for labels, it in exchanges],
        )
        yield gauge(
            "ilink3_key_expiry_timestamp_seconds",
            "When the exchange says that the route's key expires.",
            [(labels, it.key_expiry_ns // SECOND) for labels, it in exchanges if it.key_expiry_ns],
        )

    def _of_journal(self) -> Iterator[Metric]:
        journal, engine = self._gateway.journal, self._gateway.engine
        yield counter("journal_writes", "Writes to the journal.", only(journal.write_count))
        yield counter("journal_written_bytes", "Bytes written to the journal.", only(journal.bytes_written))
        yield counter("journal_errors", "Failures to write, read or tidy it.", only(journal.error_count))
        yield gauge("journal_stalled", "1 while it cannot be written.", only(int(engine.stall is not None)))

    def _of_process(self) -> Iterator[Metric]:
        yield histogram(
            "added_latency_seconds", "From a read to the last write that it causes.", ({}, self._latency)
        )
        yield histogram("event_loop_lag_seconds", "How late a 100 ms timer fires.", ({}, self._lag))
        yield counter("logs_dropped", "Log lines lost to a blocked stderr.", only(dropped_logs()))
        edition = self._edition()
        yield gauge(
            "rulebook_info", "The edition in force.", [({"edition": edition.name if edition else NONE}, 1)]
        )
        yield gauge("build_info", "The release, and the Python that runs it.", [(self._build, 1)])
