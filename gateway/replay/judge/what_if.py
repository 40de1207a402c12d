"""What if: the firm's side of a log goes through an enforcing gateway. The log answers for the exchange."""

from collections.abc import Callable
from dataclasses import replace
from typing import Final

from gateway.fix.wire import msgtypes
from gateway.guard.decision import Decision
from gateway.guard.policy import Policy
from gateway.inputs.config import Config, Route
from gateway.proxy.gateway import policy_of
from gateway.replay.evidence import LogLine
from gateway.replay.judge.offline.gateway import OfflineGateway, is_for_route
from gateway.replay.judge.offline.route import OfflineRoute
from gateway.replay.judge.recorded_routes import RecordedRoute, RecordedRoutes
from gateway.replay.progress import Progress, counting
from gateway.replay.read.senders import Party
from gateway.rulebook.reference import Reference

# For each kind of request that a wait counts from, the kinds of answer.
_ANSWERS: Final = {b"R": {b"b", b"AG", b"AI"}, b"D": {b"8"}, b"G": {b"8"}}


class WhatIf:
    def __init__(
        self,
        recorded: RecordedRoutes,
        config: Config | None,
        reference: Reference,
        emit: Callable[[Decision], None],
    ) -> None:
        self._logs = recorded.logs
        self._recorded = recorded
        self._gateway = OfflineGateway(reference, emit, self._logs.tally, keeps_sent=True)
        self._routes: dict[RecordedRoute, OfflineRoute] = {}
        self._answered: dict[RecordedRoute, set[bytes]] = {}  # the MsgTypes whose answers the log holds
        for route in recorded.all:
            self._add_route(route, enforcing_policy(config, route.configured))

    def run(self, progress: Progress) -> None:
        logs = self._logs
        for entry in counting(logs.recording, progress("Replaying", len(logs.recording))):
            if recorded := self._recorded.of_sender.get(entry.sender):
                party = logs.senders.all[entry.sender].party_of(entry.msg_type)
                self._feed(recorded, LogLine.of(entry, logs.tally), party)
        self._gateway.finish(self._match_released)

    def _add_route(self, recorded: RecordedRoute, policy: Policy) -> None:
        heard = (recorded.answerer or recorded.sender).msg_types
        answered = self._answered[recorded] = {it for it, answers in _ANSWERS.items() if answers & heard}
        if policy.rfq_ack and b"R" in recorded.sender.msg_types and b"R" not in answered:
            self._logs.tally.warn(
                f"{recorded.name}: the logs hold no answer to an RFQ, so each is taken as acknowledged."
            )
        route = self._routes[recorded] = self._gateway.add_route(recorded.settings(policy))
        route.ignores_early_fills = True

    def _feed(self, recorded: RecordedRoute, line: LogLine, party: Party) -> None:
        route, now = self._routes[recorded], self._gateway.advance(line.time_ns, self._match_released)
        if line.msg_type == msgtypes.LOGOUT:
            route.log_out(party, "", now)
        elif not is_for_route(line.msg_type, party):
            return
        elif party is not Party.EXCHANGE or not route.is_gateways_report(line.raw):
            route.receive(party, line, now)
        for sent in route.exchange.take_sent():
            if sent.origin:
                route.exchange.match(sent.origin, sent.header.seq_num)
            if sent.header.msg_type != line.msg_type or line.msg_type not in self._answered[recorded]:
                route.acknowledge(sent, now)

    def _match_released(self) -> None:
        for route in self._routes.values():
            for sent in route.exchange.take_sent():
                route.exchange.match(sent.origin, sent.header.seq_num)


def enforcing_policy(config: Config | None, route: Route | None) -> Policy:
    """A session that no route names gets the config's [rules]."""
    if config is None:
        return Policy()
    if route is None:
        first = config.routes[0]
        exchange = first.exchange.model_copy(update={"rfq_ack": True})
        route = first.model_copy(update={"rules": config.rules, "exchange": exchange})
    return replace(policy_of(config, route), mode="enforce")
