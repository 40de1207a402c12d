"""The whole gateway without I/O: routes, guard, engine and journal. A shell, or a test, drives `engine`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Final

from gateway.clock import MILLISECOND, SECOND, Instant, rfc3339
from gateway.engine.engine import Engine
from gateway.engine.session import Session
from gateway.fix.session.session import FixSession
from gateway.guard.decision import Decision
from gateway.guard.guard import Guard
from gateway.guard.policy import Policy
from gateway.ilink3.session.acceptor import Acceptor
from gateway.ilink3.session.initiator import Initiator
from gateway.inputs import config as settings
from gateway.inputs.sessions import (
    binary_exchange_settings,
    binary_trader_settings,
    exchange_settings,
    limits_of,
    trader_settings,
)
from gateway.inputs.translation import describe_translation, translation_settings
from gateway.journal import Journal
from gateway.journal.disk import Disk
from gateway.proxy.fix.recovery.exchange_observer import ExchangeObserver
from gateway.proxy.fix.recovery.recovery import Recovery
from gateway.proxy.fix.recovery.request_history import RequestHistories
from gateway.proxy.fix.recovery.trader_observer import TraderObserver
from gateway.proxy.fix.route import FixRoute
from gateway.proxy.ilink3.recovery import ILinkRecovery
from gateway.proxy.ilink3.route import ILinkRoute
from gateway.proxy.route_status import RouteStatus
from gateway.proxy.routes import Routes, RouteSettings
from gateway.proxy.translating.recovery import TranslatingRecovery
from gateway.proxy.translating.route import TranslatingRoute
from gateway.rulebook.reference import Reference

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


def route_settings(config: settings.Config, route: settings.Route) -> RouteSettings:
    disconnects = route.on_trader_disconnect, route.on_exchange_disconnect
    policy = policy_of(config, route)
    return RouteSettings(route.name, route.firm, route.dialect, policy, route.trader.refusals, *disconnects)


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
    named = {"firm": route.firm, "dialect": route.dialect, "edition": config.rules.edition}
    return named | policy | describe_translation(route)


class Gateway:
    def __init__(self, config: settings.Config, reference: Reference, journal: Journal, now: Instant) -> None:
        """Recovers from the journal. What that gives rise to is committed by the first `engine.collect`."""
        self.config = config
        self.journal = journal
        # What has happened since `take_news`. It is public only once its step is committed.
        self.news: list[Decision | Notice] = []
        self.engine = Engine(journal, limits_of(config), self.notify)
        self.guard = Guard(reference, self._decided)
        self.engine.timers = self.routes = Routes(self.guard)
        self.sessions: dict[str, Session] = {}  # as "ROUTE/trader" and "ROUTE/exchange"
        self.statuses = {route.name: RouteStatus(route.name, journal, self.notify) for route in config.routes}
        self.recoveries: dict[str, Recovery | ILinkRecovery] = {}
        with_fix_traders = [it.name for it in config.routes if not it.is_binary]
        translating = {it.name for it in config.routes if it.translates}
        self._histories = RequestHistories(journal, with_fix_traders, translating)
        for route in config.routes:
            if route.is_binary:
                self._add_binary_route(route)
            elif route.translates:
                self._add_translating_route(route)
            else:
                self._add_fix_route(route)
        self.record("start", {}, now)
        for recovery in self.recoveries.values():
            recovery.restore(now)
        self.routes.restore(journal, now)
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
        self.guard.reload(reference, now)
        self.routes.carry_out(now)

    def stop(self, now: Instant) -> None:
        """End every hold with a report. Stop the engine next, so that the reports go ahead of the Logouts."""
        self.routes.cancel_every_hold(now)
        self.record("stop", {}, now)

    def _add_fix_route(self, given: settings.Route) -> None:
        config, name = self.config, given.name
        trader = FixSession(trader_settings(config, given), self.engine)
        exchange = FixSession(exchange_settings(config, given), self.engine)
        route = FixRoute(route_settings(config, given), self.routes, trader, exchange, self.notify)
        recovery = Recovery(route, trader, exchange, self.statuses[name], self.journal, self._histories)
        trader.application, exchange.application = route.from_trader, route.from_exchange
        trader.observer, exchange.observer = TraderObserver(recovery), ExchangeObserver(recovery)
        self.recoveries[name] = recovery
        self.sessions |= {session.name: session for session in (trader, exchange)}

    def _add_binary_route(self, given: settings.Route) -> None:
        config, name = self.config, given.name
        trader = Acceptor(self.engine.group, binary_trader_settings(config, given))
        exchange = Initiator(self.engine.group, binary_exchange_settings(config, given))
        route = ILinkRoute(route_settings(config, given), self.routes, trader, exchange, self.notify)
        trader.application, trader.on_skipped = route.from_trader, route.from_trader.refuse_waiting_details
        exchange.attach(route.from_exchange)
        trader.join(exchange)
        self.recoveries[name] = ILinkRecovery(route, exchange, self.statuses[name], self.journal)
        self.sessions |= {session.name: session for session in (trader, exchange)}

    def _add_translating_route(self, given: settings.Route) -> None:
        config, name, status = self.config, given.name, self.statuses[given.name]
        trader = FixSession(trader_settings(config, given), self.engine)
        exchange = Initiator(self.engine.group, binary_exchange_settings(config, given))
        both = route_settings(config, given), translation_settings(given)
        route = TranslatingRoute(*both, self.routes, trader, exchange, self.notify)
        trader.application = route
        trader.observer = TraderObserver(TranslatingRecovery(route, trader, status, self._histories))
        exchange.attach(route.from_exchange)
        self.recoveries[name] = ILinkRecovery(route, exchange, status, self.journal)
        self.sessions |= {session.name: session for session in (trader, exchange)}

    def _decided(self, decision: Decision) -> None:
        self.journal.add_event("decision", decision.to_json())
        self.news.append(decision)
