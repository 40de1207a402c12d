"""What happened: each cross judged at its SendingTime, with no margins and no acknowledgement needed."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Final

from gateway.clock import SECOND
from gateway.fix.wire import msgtypes
from gateway.guard.decision import Decision, Verdict
from gateway.guard.judging.deciding import lone_first_order
from gateway.guard.policy import Policy
from gateway.inputs.config import Config
from gateway.proxy.fix.route import FixRoute
from gateway.replay.judge.declarations import Declarations
from gateway.replay.judge.messages import Parser, is_for_route, is_from_gateway
from gateway.replay.judge.offline_gateway import Stage, StandIn
from gateway.replay.judge.session_routes import Lane, Lanes
from gateway.replay.progress import Progress, counting
from gateway.replay.read.reading import Logs
from gateway.replay.read.recording import Entry
from gateway.replay.read.senders import Party
from gateway.rulebook.reference import Reference

_NO_RATE_LIMIT: Final = 1 << 62
_IN_FRONT: Final = (
    "These logs were written in front of a gateway, and show crosses as the trader sent them, not as they "
    "were entered. Audit the gateway's journal to see that."
)


class Audit:
    def __init__(
        self,
        logs: Logs,
        lanes: Lanes,
        config: Config | None,
        reference: Reference,
        emit: Callable[[Decision], None],
    ) -> None:
        self._logs, self._lanes, self._emit = logs, lanes, emit
        self._stage = Stage(reference, self._decided)
        self._parser = Parser(logs.tally)
        self._declarations = Declarations()
        self._lone_order = lone_first_order(reference.rulebook.values.sequence_gap_ns)
        self._alerts = deque(logs.alerts)
        self._routes: dict[Lane, tuple[FixRoute, StandIn]] = {}
        for lane in lanes.all:
            policy, exchange = _policy(lane, config, alerts=logs.selection.everything), StandIn()
            self._routes[lane] = (
                self._stage.add_route(lane.name, lane.firm, lane.dialect, policy, exchange),
                exchange,
            )
        # Where a session's log begins in mid-session, any of its firm's crosses may rest on an RFQ before it.
        blind = [lane for lane in lanes.all if not lane.sender.starts_at_one]
        self._blind_starts = deque(
            sorted((logs.starts_ns[lane.sender.first_file], lane.firm) for lane in blind)
        )

    def run(self, progress: Progress) -> None:
        senders, recording, lanes = self._logs.senders.all, self._logs.recording, self._lanes
        for entry in counting(recording.entries(lanes.first_hops), progress("Judging", len(recording))):
            sender = senders[entry.sender]
            party = sender.party_of(entry.msg_type)
            if not is_for_route(entry.msg_type, party):
                continue
            if lane := lanes.of_sender.get(entry.sender):
                self._feed(lane, entry, party)
            elif entry.sender in lanes.first_hops and (message := self._parser.message(entry)):
                self._declarations.note(sender.scope, message)
        self._stage.advance(self._logs.last_ns)
        self._stage.run_out()
        for alert in self._alerts:
            self._emit(alert)

    def _feed(self, lane: Lane, entry: Entry, party: Party) -> None:
        route, exchange = self._routes[lane]
        now = self._stage.advance(entry.time_ns)
        while self._blind_starts and self._blind_starts[0][0] <= now.mono_ns:
            self._begin_blind(*self._blind_starts.popleft())
        while self._alerts and self._alerts[0].time_ns < now.mono_ns:
            self._emit(self._alerts.popleft())
        if party is Party.EXCHANGE:
            if entry.msg_type == msgtypes.EXECUTION_REPORT and is_from_gateway(entry.raw):
                self._logs.tally.warn(_IN_FRONT)
            if message := self._parser.message(entry, exchange.renumbered(entry.msg_type, entry.raw)):
                route.from_exchange.on_message(message, now)
        elif message := self._parser.message(entry, self._declarations.restored(lane.sender.scope, entry)):
            route.guard.set_margin(0 if entry.is_exact else SECOND - 1)
            route.from_trader.on_message(message, now)
            exchange.match(entry.seq_num, exchange.seq)

    def _decided(self, decision: Decision) -> None:
        if decision.time_ns > self._logs.last_ns and decision.detail == self._lone_order.detail:
            detail = "the log ends before the fill-and-kill was due"
            decision = replace(decision, verdict=Verdict.UNDETERMINED, detail=detail)
        # The guard goes on to tell a trader what to send, and it is too late for that.
        finding, advice, _ = decision.detail.partition("; send ")
        self._emit(replace(decision, detail=finding) if advice else decision)

    def _begin_blind(self, start_ns: int, firm: str) -> None:
        for route, _ in self._routes.values():
            if route.guard.firm == firm:
                route.guard.set_log_start(start_ns)


def _policy(lane: Lane, config: Config | None, *, alerts: bool) -> Policy:
    return Policy(
        mode="audit",
        undeclared="alert" if alerts and not (lane.route and lane.route.rules.undeclared == "off") else "off",
        rfq_single_use=config.rules.rfq_single_use if config else lane.policy.rfq_single_use,
        rfq_ack=False,
        margin_ns=0,
        max_messages_per_s=_NO_RATE_LIMIT,
    )
