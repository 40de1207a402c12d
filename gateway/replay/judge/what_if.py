"""What if: the firm's side of a log goes through an enforcing gateway. The log answers for the exchange."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Final

from gateway.fix.wire import msgtypes
from gateway.guard.decision import Decision
from gateway.guard.policy import Policy
from gateway.inputs.config import Config
from gateway.inputs.config import Route as RouteSettings
from gateway.proxy.fix.route import FixRoute
from gateway.proxy.gateway import policy_of
from gateway.replay.judge.messages import Parser, is_for_route, is_from_gateway
from gateway.replay.judge.offline_gateway import Stage, StandIn, acknowledge, is_fill_by_held_order
from gateway.replay.judge.session_routes import Lane, Lanes
from gateway.replay.progress import Progress, counting
from gateway.replay.read.reading import Logs
from gateway.replay.read.recording import Entry
from gateway.replay.read.senders import Party
from gateway.rulebook.reference import Reference

# For each kind of request that a wait counts from, the kinds of answer.
_ANSWERS: Final = {b"R": {b"b", b"AG", b"AI"}, b"D": {b"8"}, b"G": {b"8"}}


@dataclass(frozen=True, slots=True)
class _Desk:
    route: FixRoute
    exchange: StandIn
    answered: frozenset[bytes]  # the kinds of request that the log holds the answers to


class Rehearsal:
    def __init__(
        self,
        logs: Logs,
        lanes: Lanes,
        config: Config | None,
        reference: Reference,
        emit: Callable[[Decision], None],
    ) -> None:
        self._logs, self._lanes = logs, lanes
        self._stage = Stage(reference, emit)
        self._parser = Parser(logs.tally)
        self._desks = {lane: self._add_desk(lane, enforcing_policy(config, lane.route)) for lane in lanes.all}

    def run(self, progress: Progress) -> None:
        senders = self._logs.senders.all
        for entry in counting(self._logs.recording, progress("Replaying", len(self._logs.recording))):
            if lane := self._lanes.of_sender.get(entry.sender):
                self._feed(self._desks[lane], entry, senders[entry.sender].party_of(entry.msg_type))
        self._stage.run_out(self._note_releases)

    def _add_desk(self, lane: Lane, policy: Policy) -> _Desk:
        exchange = StandIn(keeps=True)
        heard = (lane.answerer or lane.sender).msg_types
        answered = frozenset(request for request, answers in _ANSWERS.items() if answers & heard)
        if policy.rfq_ack and b"R" in lane.sender.msg_types and b"R" not in answered:
            self._logs.tally.warn(
                f"{lane.name}: the logs hold no answer to an RFQ, so each is taken as acknowledged."
            )
        return _Desk(
            self._stage.add_route(lane.name, lane.firm, lane.dialect, policy, exchange), exchange, answered
        )

    def _feed(self, desk: _Desk, entry: Entry, party: Party) -> None:
        route, now = desk.route, self._stage.advance(entry.time_ns, self._note_releases)
        if entry.msg_type == msgtypes.LOGOUT:
            (route.from_exchange if party is Party.EXCHANGE else route.from_trader).on_logout("", now)
        elif not is_for_route(entry.msg_type, party):
            return
        elif party is not Party.EXCHANGE:
            if message := self._parser.message(entry):
                route.from_trader.on_message(message, now)
        elif not is_from_gateway(entry.raw):
            message = self._parser.message(entry, desk.exchange.renumbered(entry.msg_type, entry.raw))
            if message and not is_fill_by_held_order(route, message):
                route.from_exchange.on_message(message, now)
        for sent in desk.exchange.take():
            if sent.origin:
                desk.exchange.match(sent.origin, sent.seq)
            if sent.msg_type != entry.msg_type or sent.msg_type not in desk.answered:
                acknowledge(route, sent, now)

    def _note_releases(self) -> None:
        for desk in self._desks.values():
            for sent in desk.exchange.take():
                desk.exchange.match(sent.origin, sent.seq)


def enforcing_policy(config: Config | None, route: RouteSettings | None) -> Policy:
    """A session that no route names gets the config's [rules]."""
    if config is None:
        return Policy()
    if route is None:
        first = config.routes[0]
        exchange = first.exchange.model_copy(update={"rfq_ack": True})
        route = first.model_copy(update={"rules": config.rules, "exchange": exchange})
    return replace(policy_of(config, route), mode="enforce")
