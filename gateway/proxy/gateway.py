"""The whole gateway without I/O: routes, guard, engine and journal. A shell, or a test, drives `engine`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Final

from gateway.clock import MILLISECOND, SECOND, Instant, rfc3339
from gateway.dialects.dialect import DIALECTS
from gateway.engine.engine import Engine
from gateway.engine.session import Session
from gateway.fix.session.session import FixSession
from gateway.guard.decision import Decision
from gateway.guard.guard import Guard
from gateway.guard.policy import Policy
from gateway.inputs import config as settings
from gateway.inputs.sessions import exchange_settings, limits_of, trader_settings
from gateway.journal import Journal
from gateway.journal.disk import Disk
from gateway.proxy.fix.recovery.exchange_observer import ExchangeObserver
from gateway.proxy.fix.recovery.recovery import Recovery
from gateway.proxy.fix.recovery.request_history import Blotters
from gateway.proxy.fix.recovery.trader_observer import TraderObserver
from gateway.proxy.fix.route import Options, Route
from gateway.proxy.stored import Facts
from gateway.rulebook.instruments.identity import learn
from gateway.rulebook.reference import Reference

STOPPING: Final = "Cancelled because the gateway is stopping; send it again if it is still wanted"

_DAY_NS: Final = 24 * 3600 * SECOND
_SESSION_CHANGES: Final = {"logged on": "up", "logged out": "down"}


@dataclass(frozen=True, slots=True)
class Notice:
    """Something for the log that is not a decision."""

    subject: str  # a session, a route, a peer's address or "journal"
    event: str
    detail: str


def policy_of(config: settings.Config, route: settings.Route) -> Policy:
    return Policy(
        mode=route.rules.mode,
        early=route.rules.early,
        auto_rfq=route.rules.auto_rfq,
        undeclared=route.rules.undeclared,
        rfq_single_use=config.rules.rfq_single_use,
        rfq_ack=route.exchange.rfq_ack,
        margin_ns=config.rules.margin_ms * MILLISECOND,
        max_holds=config.limits.holds_per_route,
        max_rfqs=config.limits.rfqs_per_route,
        max_messages_per_s=config.limits.messages_per_s,
    )


def open_journal(config: settings.Config, now: Instant, clock_id: str, disk: Disk | None = None) -> Journal:
    """Two runs share a `clock_id` exactly when their monotonic clocks are the same one."""
    retention_days = config.journal.retention_days
    return Journal(
        config.state_dir / "journal",
        now,
        routes={route.name: _describe(config, route) for route in config.routes},
        clock_id=clock_id,
        fsync=config.journal.fsync,
        segment_bytes=config.journal.segment_mb * 1024 * 1024,
        retention_ns=None if retention_days is None else retention_days * _DAY_NS,
        disk=disk,
    )


def _describe(config: settings.Config, route: settings.Route) -> dict[str, str]:
    """So that a journal can be replayed without the config that it was written under."""
    policy = {name: str(value) for name, value in asdict(policy_of(config, route)).items()}
    return {"firm": route.firm, "dialect": route.dialect, "edition": config.rules.edition, **policy}


class Gateway:
    def __init__(self, config: settings.Config, reference: Reference, journal: Journal, now: Instant) -> None:
        """Recovers from the journal. What that gives rise to is committed by the first `engine.collect`."""
        self.config = config
        self.journal = journal
        # What has happened since `take_news`. It is public only once its step is committed.
        self.news: list[Decision | Notice] = []
        self.engine = Engine(journal, limits_of(config), self.notify)
        self.guard = Guard(reference, self._decided)
        self.engine.timers = self.guard
        self.routes: dict[str, Route] = {}
        self.sessions: dict[str, Session] = {}  # as "ROUTE/trader" and "ROUTE/exchange"
        self.recoveries: dict[str, Recovery] = {}  # by route
        self._blotters = Blotters(journal, [route.name for route in config.routes])
        for route in config.routes:
            self._add_route(route)
        self.facts = Facts(journal, self.guard, self.routes)
        self.record("start", {}, now)
        for recovery in self.recoveries.values():
            recovery.recover(now)
        self.facts.recover(now)
        for each in self.routes.values():
            each.from_exchange.keep_trader_out(now)
        for warning in journal.warnings:
            self.notify("journal", "warning", warning)
        journal.on_warning = lambda warning: self.notify("journal", "warning", warning)

    def take_news(self) -> list[Decision | Notice]:
        news, self.news = self.news, []
        return news

    def notify(self, subject: str, event: str, detail: str) -> None:
        self.news.append(Notice(subject, event, detail))
        if event in _SESSION_CHANGES and subject in self.sessions:
            route, _, side = subject.rpartition("/")
            body = {"route": route, "side": side, "state": _SESSION_CHANGES[event], "detail": detail}
            self.journal.add_event("session", body)

    def record(self, kind: str, body: Mapping[str, Any], now: Instant) -> None:
        self.journal.add_event(kind, {"time": rfc3339(now.wall_ns), **body})

    def reload(self, reference: Reference, now: Instant) -> None:
        for definition in self.facts.definitions:
            learn(definition, reference.instruments, now.wall_ns)
        self.guard.reload(reference, now)

    def stop(self, now: Instant) -> None:
        """End every hold with a report. Stop the engine next, so that the reports go ahead of the Logouts."""
        for route in self.routes.values():
            self.guard.cancel_holds(route.desk, None, None, STOPPING, now)
        self.record("stop", {}, now)

    def _add_route(self, given: settings.Route) -> None:
        config = self.config
        policy = policy_of(config, given)
        options = Options(given.trader.refusals, given.on_trader_disconnect, given.on_exchange_disconnect)
        route = Route(
            given.name, given.firm, DIALECTS[given.dialect], policy, self.guard, self.notify, options
        )
        trader = FixSession(trader_settings(config, given), self.engine, route.from_trader)
        exchange = FixSession(exchange_settings(config, given), self.engine, route.from_exchange)
        route.trader, route.exchange = trader, exchange
        route.find_sent = exchange.find_sent
        recovery = Recovery(route.name, trader, exchange, route, self.journal, self._blotters, self.notify)
        trader.observer, exchange.observer = TraderObserver(recovery), ExchangeObserver(recovery)
        route.answers.latest_report = recovery.latest_report
        self.recoveries[route.name] = recovery
        self.routes[route.name] = route
        self.sessions |= {session.name: session for session in (trader, exchange)}

    def _decided(self, decision: Decision) -> None:
        self.journal.add_event("decision", decision.to_json())
        self.news.append(decision)
